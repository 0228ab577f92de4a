"""What a run says as it goes: its log, its warnings, the time of each stage, and its progress."""

import logging
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Self

LOG_EVERY_SECONDS = 10
CLEAR_LINE = "\r\033[K"
FORMAT = logging.Formatter("[%(asctime)s] [%(levelname)s] %(message)s")


class Journal:
    """Keeps what is logged while it is entered: by this thread, and by those that work for it."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self.warnings: list[str] = []
        self.seconds: dict[str, float] = {}
        self.start_time = time.ctime()

    def __enter__(self) -> Self:
        self._token = _journal_of_thread.set(self)
        _open_journals.append(self)
        return self

    def __exit__(self, *_: object) -> None:
        _open_journals.remove(self)
        _journal_of_thread.reset(self._token)

    def keep(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.INFO:
            self.lines.append(FORMAT.format(record))
        if record.levelno >= logging.WARNING:
            self.warnings.append(record.getMessage())

    def add_to_current(self) -> None:
        """Give what was kept to the calling thread's run, without showing it again."""
        if journal := _current_journal():
            journal.lines += self.lines
            journal.warnings += self.warnings

    def record(self) -> dict[str, object]:
        times = {"start_time": self.start_time, "end_time": time.ctime(), "seconds": self.seconds}
        return {**times, "warnings": self.warnings, "log": self.lines}

    @contextmanager
    def timed(self, stage: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.seconds[stage] = round(self.seconds.get(stage, 0) + time.perf_counter() - start, 3)


_journal_of_thread: ContextVar[Journal | None] = ContextVar("journal", default=None)
_open_journals: list[Journal] = []


def _current_journal() -> Journal | None:
    """A thread that a plugin started by itself is known to belong to a run only while there is just one."""
    running = list(_open_journals)
    return _journal_of_thread.get() or (running[0] if len(running) == 1 else None)


class _JournalledLogger(logging.Logger):
    """Hands each message to its run before levels and filters apply, since those only say what is shown."""

    def isEnabledFor(self, level: int) -> bool:
        return (level >= logging.INFO and _current_journal() is not None) or super().isEnabledFor(level)

    def handle(self, record: logging.LogRecord) -> None:
        if journal := _current_journal():
            journal.keep(record)
        if super().isEnabledFor(record.levelno):
            super().handle(record)


class _FromChildren(logging.Handler):
    """For loggers such as `quantplug.my_plugin`, whose messages reach only this logger's handlers."""

    def emit(self, record: logging.LogRecord) -> None:
        if record.name != log.name and (journal := _current_journal()):
            journal.keep(record)
        # This handler's presence must not silence a warning that Python would otherwise print.
        is_alone = log.handlers == [self] and not logging.root.handlers
        if is_alone and logging.lastResort and record.levelno >= logging.WARNING:
            logging.lastResort.handle(record)


# The user may have made and set up this logger already, so the object stays and only its class changes.
log = logging.getLogger("quantplug")
log.__class__ = _JournalledLogger
log.addHandler(_FromChildren())


class Console(logging.Handler):
    """Prints the log on standard error, while it is entered."""

    def __init__(self, quiet: bool, progress: bool = True) -> None:
        super().__init__(logging.WARNING if quiet else logging.INFO)
        self.progress = progress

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
        with suppress(OSError):  # a run outlives the reader of its messages, since its result keeps them too
            print((CLEAR_LINE if sys.stderr.isatty() else "") + printable, file=sys.stderr, flush=True)


class StatusLine:
    """A bar on a terminal, and a log line now and then elsewhere."""

    def __init__(self) -> None:
        consoles = [handler for handler in log.handlers if isinstance(handler, Console)]
        self._is_wanted = all(console.progress for console in consoles)
        self._draws = any(console.level <= logging.INFO for console in consoles) and sys.stderr.isatty()
        self._last_line = time.monotonic()

    def show(self, text: str, share_done: float | None) -> None:
        if self._is_wanted and self._draws:
            if share_done is not None:
                text = f"[{'#' * int(20 * share_done):<20}] {share_done:4.0%}  {text}"
            print(CLEAR_LINE + text[: shutil.get_terminal_size().columns - 1], end="", file=sys.stderr, flush=True)
        elif self._is_wanted and (now := time.monotonic()) - self._last_line >= LOG_EVERY_SECONDS:
            self._last_line = now
            log.info("%s.", text)


_progress_listener: ContextVar[Callable[[float], None] | None] = ContextVar("progress", default=None)


@contextmanager
def progress_goes_to(listener: Callable[[float], None]) -> Iterator[None]:
    """A run within the block shows nothing, and tells `listener` the share that is done. For the samples of a study."""
    token = _progress_listener.set(listener)
    try:
        yield
    finally:
        _progress_listener.reset(token)


class Progress:
    """Of one run's pass over its reads."""

    def __init__(self) -> None:
        self._line, self._listener = StatusLine(), _progress_listener.get()
        self._start = time.monotonic()
        self._fragments = self._mapped = 0
        self._lock = threading.Lock()

    def add(self, fragments: int, mapped: int) -> None:
        """Those that are mapped, and not those assigned: that is known only once the library type is."""
        with self._lock:
            self._fragments += fragments
            self._mapped += mapped

    def show(self, share_done: float | None) -> None:
        with self._lock:
            fragments, mapped = self._fragments, self._mapped
        if self._listener:
            self._listener(share_done or 0.0)
        elif fragments:
            rate = fragments / max(time.monotonic() - self._start, 1e-3)
            self._line.show(
                f"{fragments:,} fragments, {mapped / fragments:.1%} mapped, {rate:,.0f} a second", share_done
            )
