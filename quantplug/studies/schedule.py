"""Running many samples in one process, so that no core waits.

Only the mapping of a sample uses many threads well. So a few samples run at once, each with its share of the
threads, and the serial steps of one overlap the mapping of another.
"""

import logging
import math
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from contextvars import ContextVar
from functools import partial
from queue import Empty, SimpleQueue

from quantplug.support.journal import StatusLine, progress_goes_to
from quantplug.support.threads import run_workers

log = logging.getLogger("quantplug")

SLOW_STEPS = ("Compiling", "Indexing")  # how the messages start that explain a wait
CLEAN_UP_SECONDS = 3  # after Ctrl-C, for each sample. What one leaves is removed by the next call.


Work = Callable[[str, int], str]  # given a sample's name and its threads, it says how the sample went


class Stopped(BaseException):
    """Ends a sample when its study is interrupted."""


def default_jobs(threads: int) -> int:
    """Each job takes the memory of a run, less the index. So there are few: 2 for 8 threads, and 8 for 64."""
    return max(2, math.isqrt(threads))


def rounds(names: Sequence[str], threads: int, jobs: int) -> list[tuple[Sequence[str], list[int]]]:
    """The samples of each round, with the threads of each job. A job that ends takes the round's next sample.

    Samples that would be left over at the end, with cores idle, go first and share all the threads.
    """
    jobs = min(jobs, threads)
    odd = len(names) % jobs
    return [
        (part, [(threads + job) // count for job in reversed(range(count))])
        for part, count in ((names[:odd], odd), (names[odd:], jobs))
        if part
    ]


class Schedule:
    def __init__(self, sizes: dict[str, int], threads: int, jobs: int | None) -> None:
        """`sizes` has the bytes of each sample's input. The largest start first, so that all jobs end together."""
        self._sizes, self._line = sizes, StatusLine()
        self._rounds = rounds(sorted(sizes, key=lambda name: -sizes[name]), threads, jobs or default_jobs(threads))
        self._shares = dict.fromkeys(sizes, 0.0)
        self._running: list[str] = []
        self._ended: list[str] = []
        self._is_stopped = False
        self._sample_of_thread: ContextVar[str | None] = ContextVar("sample", default=None)
        self._first_said_by: dict[str, str] = {}

    def run(self, work: Work) -> None:
        log.addFilter(self._label)
        try:
            for names, shares in self._rounds:
                self._run_round(deque(names), shares, work)
        finally:
            log.removeFilter(self._label)

    def check_stopped(self, _: object = None) -> None:
        if self._is_stopped:
            raise Stopped

    def _run_round(self, waiting: deque[str], shares: list[int], work: Work) -> None:
        free: SimpleQueue[int] = SimpleQueue()
        for share in shares:
            free.put(share)

        def run_next() -> bool:
            try:
                name = waiting.popleft()
            except IndexError:
                return False
            threads = free.get()
            self._running.append(name)
            try:
                self.check_stopped()
                self._sample_of_thread.set(name)
                with progress_goes_to(partial(self._shares.__setitem__, name)):
                    outcome = work(name, threads)
            finally:
                self._shares[name] = 1.0
                self._running.remove(name)
                self._ended.append(name)
                free.put(threads)
                self._sample_of_thread.set(None)
            log.info("%s: %s", name, outcome)
            return True

        try:
            run_workers(run_next, len(shares), self._show)
        except BaseException:
            self._is_stopped = True
            with suppress(Empty):
                for _ in shares:
                    free.get(timeout=CLEAN_UP_SECONDS)
            raise

    def _show(self) -> None:
        done = sum(self._sizes[name] * share for name, share in self._shares.items()) / max(
            sum(self._sizes.values()), 1
        )
        text = f"{len(self._ended):,} of {len(self._sizes):,} samples done"
        self._line.show(text + "".join(f", {name} at {self._shares[name]:.0%}" for name in list(self._running)), done)

    def _label(self, record: logging.LogRecord) -> bool:
        """Of what samples say, show each warning once, with a sample's name. Each sample's own log has it all."""
        if (name := self._sample_of_thread.get()) is None:
            return True
        message = record.getMessage()
        if record.levelno < logging.WARNING:
            return message.startswith(SLOW_STEPS)
        record.msg, record.args = f"{name}: {message}", ()
        return self._first_said_by.setdefault(message, name) == name
