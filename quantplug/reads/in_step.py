"""Reading the mates' files in step, on whichever threads are free.

A file is read by one thread at a time. A thread that finds one in use reads ahead in the other. Where a file can be
inflated by several threads, it helps with that. So reading needs no threads of its own, and -p counts them all.
"""

import threading
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from typing import Generic, Protocol, TypeVar

Piece = TypeVar("Piece", covariant=True)
Task = Callable[[], None]

READ_AHEAD = 2  # pieces of each file


class Reader(Protocol[Piece]):
    def read(self) -> Piece | None:
        """The next piece, or None at the end."""

    def is_ready(self) -> bool:
        """False while there are tasks to do before the next `read`, or under way."""

    def task(self, may_guess: bool) -> Task | None:
        """Work for later pieces that any thread may do. It raises nothing, and announces its end."""


class _Queue(Generic[Piece]):
    """The pieces that one reader has read ahead."""

    def __init__(self, reader: Reader[Piece]) -> None:
        self.reader = reader
        self.pieces: deque[Piece] = deque()
        self.in_use = self.ended = False

    @property
    def is_open(self) -> bool:
        return not (self.in_use or self.ended) and len(self.pieces) < READ_AHEAD and self.reader.is_ready()


class InStep(Generic[Piece]):
    def __init__(self, readers: Sequence[Reader[Piece]], changed: threading.Condition) -> None:
        """`changed` is where the readers' tasks announce their ends."""
        self._queues = [_Queue(reader) for reader in readers]
        self._changed = changed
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
                if not (task := self._task()):
                    self._changed.wait()
                    continue
            task()

    def _task(self) -> Task | None:
        """The cheapest kind of work that there is, for the file that is furthest behind."""
        queues = sorted(self._queues, key=lambda queue: len(queue.pieces))
        for queue in queues:
            if queue.is_open:
                queue.in_use = True
                return partial(self._advance, queue)
        tasks = (queue.reader.task(may_guess) for may_guess in (False, True) for queue in queues)
        return next(filter(None, tasks), None)

    def _advance(self, queue: _Queue[Piece]) -> None:
        piece = None
        try:
            piece = queue.reader.read()
        except BaseException as error:
            self._error = self._error or error
        with self._changed:
            queue.in_use, queue.ended = False, piece is None
            if piece is not None:
                queue.pieces.append(piece)
            self._changed.notify_all()
