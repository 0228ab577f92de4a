"""What a run says as it goes: its log, its warnings, the time of each stage, and its progress."""

import logging
import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Self

log = logging.getLogger("quantplug")

LOG_EVERY_SECONDS = 10
CLEAR_LINE = "\r\033[K"


class Journal(logging.Handler):
    """Keeps the log for the result, while it is entered."""

    def __init__(self) -> None:
        super().__init__()
        self.lines: list[str] = []
        self.warnings: list[str] = []
        self.seconds: dict[str, float] = {}
        self.start_time = time.ctime()
        self.setFormatter(logging.Formatter("[%(asctime)s] [%(levelname)s] %(message)s"))

    def __enter__(self) -> Self:
        log.addHandler(self)
        if log.level == logging.NOTSET:
            log.setLevel(logging.INFO)
        return self

    def __exit__(self, *_: object) -> None:
        log.removeHandler(self)

    def emit(self, record: logging.LogRecord) -> None:
        self.lines.append(self.format(record))
        if record.levelno >= logging.WARNING:
            self.warnings.append(record.getMessage())
            # This handler's presence must not silence a warning that Python would otherwise print.
            if log.handlers == [self] and not logging.root.handlers and logging.lastResort:
                logging.lastResort.handle(record)

    def record(self) -> dict[str, object]:
        times = {"start_time": self.start_time, "end_time": time.ctime(), "seconds": self.seconds}
        return {**times, "warnings": self.warnings, "log": self.lines}

    @contextmanager
    def timed(self, stage: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.seconds[stage] = round(self.seconds.get(stage, 0) + time.perf_counter() - start, 3)


class Console(logging.Handler):
    """Prints the log on standard error, while it is entered."""

    def __init__(self, quiet: bool) -> None:
        super().__init__(logging.WARNING if quiet else logging.INFO)

    def __enter__(self) -> Self:
        log.addHandler(self)
        log.setLevel(logging.INFO)
        return self

    def __exit__(self, *_: object) -> None:
        log.removeHandler(self)

    def emit(self, record: logging.LogRecord) -> None:
        self.say(("warning: " if record.levelno >= logging.WARNING else "") + record.getMessage())

    @staticmethod
    def say(message: str) -> None:
        printable = "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in message)
        print((CLEAR_LINE if sys.stderr.isatty() else "") + printable, file=sys.stderr, flush=True)


class Progress:
    """A bar on a terminal, and a log line now and then elsewhere."""

    def __init__(self) -> None:
        shown = any(isinstance(handler, Console) and handler.level <= logging.INFO for handler in log.handlers)
        self._draws = shown and sys.stderr.isatty()
        self._start = self._last_line = time.monotonic()

    def update(self, fragments: int, assigned: int, share_done: float | None) -> None:
        now = time.monotonic()
        text = f"{fragments:,} fragments, {assigned / max(fragments, 1):.1%} assigned"
        text += f", {fragments / max(now - self._start, 1e-3):,.0f} a second"
        if self._draws:
            if share_done is not None:
                text = f"[{'#' * int(20 * share_done):<20}] {share_done:4.0%}  {text}"
            print(
                CLEAR_LINE + text[: shutil.get_terminal_size().columns - 1],
                end="",
                file=sys.stderr,
                flush=True,
            )
        elif fragments and now - self._last_line >= LOG_EVERY_SECONDS:
            self._last_line = now
            log.info("%s.", text)
