"""A fragment's own random numbers. They are hashes of its place in the input, so no thread changes them."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from quantplug.contracts.mapping import Hits
from quantplug.jit.decorators import kernel
from quantplug.jit.intrinsics import shift_right, wrapping_multiply
from quantplug.online.hits import take_fragments
from quantplug.support.arrays import Floats, Int64s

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
