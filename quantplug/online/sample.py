"""A uniform sample of the mapped fragments, from which fragment lengths are learned.

Each fragment's number is hashed to a random key, and the fragments with the lowest keys are kept. So the sample is
spread over the whole input, however that is sorted, and is the same whichever thread comes first.
"""

import threading
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from quantplug.contracts.mapping import Hits
from quantplug.jit.decorators import kernel
from quantplug.jit.intrinsics import shift_right, wrapping_multiply
from quantplug.online.hits import take_fragments
from quantplug.support.arrays import Floats, Int64s

SLACK = 1.5  # the sample is cut back to its size when it has grown to so many times that
STREAM_SPACING = 1 << 44  # more than any input has fragments
# SplitMix64's constants, as signed words.
INCREMENT, FIRST_MIXER, SECOND_MIXER = (
    word - 2**64 for word in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB)
)
FLOAT_BITS = 53


class Stream(IntEnum):
    """The independent random numbers that each fragment has."""

    KEY = 0
    LENGTH = 1  # of a lone read's fragment
    HIT = 2


def uniforms(numbers: NDArray[np.integer], stream: Stream) -> Floats:
    """A value in [0, 1) for each number, by the SplitMix64 hash."""
    values = np.empty(len(numbers))
    _split_mix(np.asarray(numbers, np.int64), stream * STREAM_SPACING + 1, values)
    return values


@kernel
def _split_mix(numbers: Int64s, offset: int, values: Floats) -> None:
    for at in range(len(numbers)):
        mixed = wrapping_multiply(numbers[at] + offset, INCREMENT)
        mixed = wrapping_multiply(mixed ^ shift_right(mixed, 30), FIRST_MIXER)
        mixed = wrapping_multiply(mixed ^ shift_right(mixed, 27), SECOND_MIXER)
        values[at] = shift_right(mixed, 64 - FLOAT_BITS) / 2.0**FLOAT_BITS


class Sampled(NamedTuple):
    numbers: Int64s  # the fragments' places in the input
    keys: Floats
    hits: Hits

    def up_to(self, key: float) -> "Sampled":
        kept = np.flatnonzero(self.keys <= key)
        return Sampled(self.numbers[kept], self.keys[kept], take_fragments(self.hits, kept))


class FragmentSample:
    def __init__(self, size: int) -> None:
        self._size = size
        self._parts: list[Sampled] = []
        self._held = 0
        self._last_key = 1.0
        self._lock = threading.Lock()

    def candidates(self, numbers: Int64s, hits: Hits) -> Sampled:
        """A copy of those fragments of a batch that may still belong to the sample."""
        return Sampled(numbers, uniforms(numbers, Stream.KEY), hits).up_to(self._last_key)

    def add(self, candidates: Sampled) -> None:
        with self._lock:
            self._parts.append(candidates)
            self._held += len(candidates.numbers)
            if self._held > SLACK * self._size:
                self._trim()

    def parts(self) -> list[Sampled]:
        """The sample of all that was added so far, in the order of the input."""
        with self._lock:
            self._trim()
            return sorted((part for part in self._parts if len(part.numbers)), key=lambda part: part.numbers[0])

    def _trim(self) -> None:
        if self._held > self._size:
            keys = np.concatenate([part.keys for part in self._parts])
            self._last_key = float(np.partition(keys, self._size - 1)[self._size - 1])
            for at, part in enumerate(self._parts):
                self._parts[at] = part.up_to(self._last_key)
            self._parts = [part for part in self._parts if len(part.numbers)]
            self._held = sum(len(part.numbers) for part in self._parts)
