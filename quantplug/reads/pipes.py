"""Pipes and FIFOs. Each is opened once and drained by a thread of its own.

One writer may feed both mates, and block on either. So a pipe is read ahead only a little, and that
allowance doubles for each second that the run starves on one pipe while another is full.
"""

import fcntl
import io
import threading
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import Any

CHUNK_BYTES = 1 << 20
READ_AHEAD_BYTES = 8 << 20
STARVED_AFTER_SECONDS = 1.0


class PipeGroup:
    """Pipes that may share a writer."""

    def __init__(self) -> None:
        self.changed = threading.Condition()
        self.read_ahead = READ_AHEAD_BYTES
        self.full_pipes = 0

    def allow_more(self) -> None:
        if self.full_pipes:
            self.read_ahead *= 2
            self.changed.notify_all()


class Pipe(io.RawIOBase):
    def __init__(self, path: Path, group: PipeGroup) -> None:
        self._group = group
        self._chunks: deque[memoryview] = deque()
        self._waiting_bytes = 0
        self._ended = False
        self._error: OSError | None = None
        threading.Thread(target=self._drain, args=(path,), daemon=True).start()

    def readable(self) -> bool:
        return True

    def readinto(self, target: Any) -> int:
        with self._group.changed:
            self._wait_for_data()
            if self._error and not self._chunks:
                raise self._error
            filled = 0
            while self._chunks and filled < len(target):
                chunk = self._chunks.popleft()
                size = min(len(chunk), len(target) - filled)
                target[filled : filled + size] = chunk[:size]
                filled += size
                if size < len(chunk):
                    self._chunks.appendleft(chunk[size:])
            self._waiting_bytes -= filled
            self._group.changed.notify_all()
            return filled

    def close(self) -> None:
        with self._group.changed:
            super().close()
            self._group.changed.notify_all()

    def _wait_for_data(self) -> None:
        def ready() -> bool:
            return bool(self._chunks) or self._ended

        # A slow writer is no stuck writer: while it delivers at all, the other pipes stay bounded.
        while not self._group.changed.wait_for(ready, STARVED_AFTER_SECONDS):
            self._group.allow_more()

    def _drain(self, path: Path) -> None:
        def may_read() -> bool:
            return self._waiting_bytes < self._group.read_ahead or self.closed

        try:
            with path.open("rb", buffering=0) as source:
                _enlarge_buffer(source.fileno())
                while not self.closed and (chunk := source.read(CHUNK_BYTES)):
                    with self._group.changed:
                        self._chunks.append(memoryview(chunk))
                        self._waiting_bytes += len(chunk)
                        self._group.changed.notify_all()
                        self._group.full_pipes += 1
                        self._group.changed.wait_for(may_read)
                        self._group.full_pipes -= 1
        except OSError as error:
            self._error = error
        with self._group.changed:
            self._ended = True
            self._group.changed.notify_all()


def _enlarge_buffer(descriptor: int) -> None:
    """A larger pipe buffer means fewer hand-overs of the GIL."""
    with suppress(AttributeError, OSError):
        fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, CHUNK_BYTES)
