"""Plain threads. Kernels release the GIL, so threads are all the parallelism there is.

Each runs in a copy of its caller's context, so that what it logs reaches the journal of its own run.
"""

import math
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from pathlib import Path
from typing import TypeVar

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

TICK_SECONDS = 0.2


def available_cpus() -> int:
    """The CPUs that this job may use: its affinity mask, cut to any control group's quota."""
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, min([cpus, *_cgroup_quotas()]))


def _cgroup_quotas() -> Iterator[int]:
    root = Path("/sys/fs/cgroup")
    own = Path(_text(Path("/proc/self/cgroup")).rpartition("0::/")[2].strip())
    limits = [_text(root / folder / "cpu.max") for folder in (own, *own.parents)]
    limits.append(f"{_text(root / 'cpu/cpu.cfs_quota_us')} {_text(root / 'cpu/cpu.cfs_period_us')}")
    for limit in limits:
        words = limit.split()
        if len(words) == 2 and all(word.isdigit() for word in words):
            yield math.ceil(int(words[0]) / int(words[1]))


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""


def parallel_map(function: Callable[[Item], Outcome], items: Iterable[Item], threads: int) -> Iterator[Outcome]:
    """`function` of each item, in order, with only a few results in memory at a time."""
    if threads == 1:
        yield from map(function, items)
        return
    pool = ThreadPoolExecutor(threads)
    pending: deque[Future[Outcome]] = deque()
    try:
        for item in items:
            pending.append(pool.submit(copy_context().run, function, item))
            if len(pending) > 2 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def parallel_each(action: Callable[[Item], object], items: Iterable[Item], threads: int) -> None:
    """`action` on each item, started in order. All items are taken at once, so a slow one holds up no other."""
    pool = ThreadPoolExecutor(threads)
    try:
        if threads == 1:
            for item in items:
                action(item)
        else:
            for future in [pool.submit(copy_context().run, action, item) for item in items]:
                future.result()
    finally:
        pool.shutdown(cancel_futures=True)


def run_workers(step: Callable[[], bool], threads: int, tick: Callable[[], None]) -> None:
    """Call `step` on each thread until it returns False, and `tick` now and then on this one.

    The first error is raised at once. It does not wait for the others, which may be blocked on a pipe.
    """
    errors: list[BaseException] = []
    ended = threading.Semaphore(0)

    def work() -> None:
        try:
            while not errors and step():
                pass
        except BaseException as error:
            errors.append(error)
        finally:
            ended.release()

    for _ in range(threads):
        threading.Thread(target=copy_context().run, args=(work,), daemon=True).start()
    try:
        while threads and not errors:
            threads -= ended.acquire(timeout=TICK_SECONDS)
            tick()
    except BaseException as error:
        errors.append(error)
    if errors:
        raise errors[0]


class Turns:
    """Lets threads through one at a time, in the order of their numbers: 0, 1, 2, …"""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._next = 0
        self._error: BaseException | None = None

    def take(self, number: int, action: Callable[[], Outcome]) -> Outcome:
        with self._changed:
            self._changed.wait_for(lambda: self._next == number or self._error is not None)
            if self._error is not None:
                raise self._error
        try:
            outcome = action()
        except BaseException as error:
            self.abandon(error)
            raise
        with self._changed:
            self._next += 1
            self._changed.notify_all()
        return outcome

    def abandon(self, error: BaseException) -> None:
        """Raise `error` in every thread that waits, now or later."""
        with self._changed:
            self._error = self._error or error
            self._changed.notify_all()
