"""A compressed file's text, inflated in parts by whichever threads are free, and read in order by one.

It has no threads of its own. A thread asks for a task, and runs it.
"""

import io
import threading
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from isal import isal_zlib

from quantplug.reads.gzip.bgzf import MAX_MEMBER_BYTES, READ_BYTES, BgzfRun, bgzf_runs
from quantplug.reads.gzip.cursor import FileFrom
from quantplug.reads.in_step import Task
from quantplug.support.arrays import Bytes

PART_BYTES = 4 << 20  # of text, roughly
EMPTY_MEMBER = bytes.fromhex("1f8b08000000000000ff03000000000000000000")


@dataclass
class Part:
    buffer: Bytes  # used again once the text has been read
    text: Bytes = field(default_factory=lambda: np.zeros(0, np.uint8))
    is_ready: bool = False
    check: Callable[[], None] | None = None  # called in order, after the text has been read


class Inflater:
    """What BGZF and plain gzip share. All fields are guarded by `changed`, and tasks run without it."""

    def __init__(self, file: io.FileIO, start: int, changed: threading.Condition, most_parts: int) -> None:
        self._file, self._changed, self._most_parts = file, changed, most_parts
        self._offset = start  # in the file, of what follows the parts
        self._parts: deque[Part] = deque()
        self._free_buffers: list[Bytes] = []
        self._front_in_use = False  # the front is where the next part starts
        self._has_last_part = False
        self._rest: Any = None  # reads what follows the last part
        self._rest_of_file: FileFrom | None = None
        self._error: BaseException | None = None

    def position(self) -> int:
        """How much of the file has been taken."""
        return self._rest_of_file.offset if self._rest_of_file else self._offset

    def task(self, may_guess: bool) -> Task | None:
        """Something to do, which the caller must then do. A guess costs more CPU time than other tasks."""
        with self._changed:
            action = None if self._error or self._has_last_part else self._next_action(may_guess)
        return partial(self._run, action) if action else None

    def has_ready(self, size: int) -> bool:
        """Whether so much text can be read at once, or else as much as there will be until some is read."""
        with self._changed:
            for part in self._parts:
                size -= len(part.text) if part.is_ready else 0
                if not part.is_ready or size <= 0:
                    return size <= 0 or self._error is not None
            return self._has_last_part or self._error is not None or len(self._parts) >= self._most_parts

    def readinto(self, target: Any) -> int:
        while part := self._first_part():
            if size := min(len(target), len(part.text)):
                np.frombuffer(target, np.uint8)[:size] = part.text[:size]  # numpy copies without the GIL
                part.text = part.text[size:]
                return size
            if part.check:
                part.check()
            with self._changed:
                self._free_buffers.append(self._parts.popleft().buffer)
                self._changed.notify_all()
        return int(self._rest.readinto(target))

    def _first_part(self) -> Part | None:
        while True:
            with self._changed:
                if self._parts and self._parts[0].is_ready:
                    return self._parts[0]
                if self._error:
                    raise self._error
                if self._rest and not self._parts:
                    return None
                if not (task := self.task(may_guess=False)):
                    self._changed.wait()
                    continue
            task()

    def _run(self, action: Task) -> None:
        try:
            action()
        except BaseException as error:  # the reader raises it, and can name the file
            self._error = self._error or error
        with self._changed:
            self._changed.notify_all()

    def _next_action(self, may_guess: bool) -> Task | None:
        raise NotImplementedError

    @property
    def _front_is_free(self) -> bool:
        return not self._front_in_use and len(self._parts) < self._most_parts

    def _buffer(self, size: int) -> Bytes:
        return self._free_buffers.pop() if self._free_buffers else np.empty(size, np.uint8)

    def _leave_rest_to_isal(self) -> None:
        """From the end of a member. So padding, stray bytes and odd members count just as they do on one thread."""
        self._has_last_part, self._rest_of_file = True, FileFrom(self._file, self._offset, before=EMPTY_MEMBER)
        self._rest = isal_zlib._GzipReader(self._rest_of_file, READ_BYTES)  # type: ignore[arg-type]


class BgzfInflater(Inflater):
    def __init__(self, file: io.FileIO, start: int, changed: threading.Condition, most_parts: int) -> None:
        super().__init__(file, start, changed, most_parts)
        self._runs: Iterator[BgzfRun] = bgzf_runs(FileFrom(file, start), 2 * PART_BYTES)

    def _next_action(self, may_guess: bool) -> Task | None:
        if not self._front_is_free:
            return None
        self._front_in_use = True
        return self._inflate_next_run

    def _inflate_next_run(self) -> None:
        try:
            run = next(self._runs, None)
        except ValueError:
            run = None
        with self._changed:
            self._front_in_use = False
            self._changed.notify_all()
            if run is None:
                self._leave_rest_to_isal()
                return
            self._offset += len(run.members)
            part = Part(self._buffer(2 * PART_BYTES + MAX_MEMBER_BYTES))
            self._parts.append(part)
        run.inflate_into(part.buffer)
        part.text, part.is_ready = part.buffer[: run.size], True
