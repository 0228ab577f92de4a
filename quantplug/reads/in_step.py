"""Reading the mates' files in step, on whichever threads are free.

A file is read by one thread at a time. A thread that finds one in use reads ahead in the other, and so
waits only when inflating is what holds the run back.
"""

import threading
from collections import deque
from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

Piece = TypeVar("Piece")

READ_AHEAD = 2  # pieces of each file


class _Queue(Generic[Piece]):
    """The pieces that one reader has read ahead."""

    def __init__(self, read: Callable[[], Piece | None]) -> None:
        self.read = read
        self.pieces: deque[Piece] = deque()
        self.in_use = self.ended = False

    @property
    def is_open(self) -> bool:
        return not (self.in_use or self.ended) and len(self.pieces) < READ_AHEAD


class InStep(Generic[Piece]):
    def __init__(self, readers: Sequence[Callable[[], Piece | None]]) -> None:
        """A reader returns None at its end."""
        self._queues = [_Queue(read) for read in readers]
        self._changed = threading.Condition()
        self.taken = 0
        self._error: BaseException | None = None

    def next(self) -> tuple[int, list[Piece]] | None:
        """A number, and the piece of that number from each reader. None once any reader has run out."""
        while True:
            with self._changed:
                if self._error:
                    raise self._error
                if all(queue.pieces for queue in self._queues):
                    self.taken += 1
                    self._changed.notify_all()
                    return self.taken - 1, [queue.pieces.popleft() for queue in self._queues]
                if any(queue.ended and not queue.pieces for queue in self._queues):
                    return None
                if not (open_queues := [queue for queue in self._queues if queue.is_open]):
                    self._changed.wait()
                    continue
                behind = min(open_queues, key=lambda queue: len(queue.pieces))
                behind.in_use = True
            self._advance(behind)

    def _advance(self, queue: _Queue[Piece]) -> None:
        piece = None
        try:
            piece = queue.read()
        except BaseException as error:
            self._error = self._error or error
        with self._changed:
            queue.in_use, queue.ended = False, piece is None
            if piece is not None:
                queue.pieces.append(piece)
            self._changed.notify_all()
