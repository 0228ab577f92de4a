"""Numbered units of work, from read files or from a mapper that reads its own input."""

import threading
from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray


class Work(NamedTuple):
    number: int
    first_fragment: int  # how many came before it
    batch: Any
    unknown_mates: NDArray[np.bool_] | None = None  # the unpaired reads that may be mate 1 or mate 2


class Source(Protocol):
    def next(self) -> Work | None: ...
    def share_done(self) -> float | None: ...
    def close(self) -> None: ...


class IteratorSource:
    def __init__(self, batches: Iterator[Any]) -> None:
        self._batches = enumerate(batches)
        self._fragments = 0
        self._lock = threading.Lock()

    def next(self) -> Work | None:
        with self._lock:
            for number, batch in self._batches:
                self._fragments += len(batch)
                return Work(number, self._fragments - len(batch), batch)
            return None

    def share_done(self) -> float | None:
        return None

    def close(self) -> None:
        """The mapper closes what it opened."""
