"""A uniform sample of the assigned fragments, for the bias models.

Each fragment's number is hashed to a ticket, and the lowest tickets are kept. So the sample is spread over
the whole input, however that is sorted, and is the same whichever thread comes first.
"""

import threading
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from quantplug.contracts.mapping import Hits
from quantplug.online.hits import take_fragments
from quantplug.support.arrays import Float32s, Floats, Int64s


def uniforms(numbers: NDArray[np.integer], stream: int) -> Floats:
    """A value in [0, 1) for each number, by the SplitMix64 hash."""
    mixed = (numbers.astype(np.uint64) + np.uint64((stream << 44) + 1)) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        mixed = (mixed ^ mixed >> np.uint64(shift)) * np.uint64(factor)
    return (mixed >> np.uint64(11)) / 2.0**53


class Sampled(NamedTuple):
    numbers: Int64s
    hits: Hits
    probabilities: Float32s

    @property
    def tickets(self) -> Floats:
        return uniforms(self.numbers, 0)

    def up_to(self, ticket: float) -> "Sampled":
        kept = np.flatnonzero(self.tickets <= ticket)
        hits, places = take_fragments(self.hits, kept)
        return Sampled(self.numbers[kept], hits, self.probabilities[places])


class FragmentSample:
    def __init__(self, size: int) -> None:
        self._size = size
        self._parts: list[Sampled] = []
        self._held = 0
        self._last_ticket = 1.0
        self._lock = threading.Lock()

    def add(self, numbers: Int64s, hits: Hits, probabilities: Floats) -> None:
        part = Sampled(numbers, hits, probabilities.astype(np.float32)).up_to(self._last_ticket)
        with self._lock:
            self._parts.append(part)
            self._held += len(part.numbers)
            if self._held > 1.5 * self._size:
                self._trim()

    def finish(self) -> list[Sampled]:
        """In the order of the input."""
        self._trim()
        return sorted((part for part in self._parts if len(part.numbers)), key=lambda part: part.numbers[0])

    def _trim(self) -> None:
        if self._held > self._size:
            tickets = np.concatenate([part.tickets for part in self._parts])
            self._last_ticket = float(np.partition(tickets, self._size - 1)[self._size - 1])
            for at, part in enumerate(self._parts):
                self._parts[at] = part.up_to(self._last_ticket)
            self._held = sum(len(part.numbers) for part in self._parts)
