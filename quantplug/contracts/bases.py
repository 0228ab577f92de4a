"""Kernel helpers for packed bases: A, C, G, T as 0 to 3, 32 to a word, the first in the lowest bits."""

from quantplug.contracts.reference import PackedSequences
from quantplug.jit.decorators import inline
from quantplug.jit.intrinsics import funnel_right, reverse_bits, shift_right
from quantplug.support.arrays import Int64s

LOW_BITS = 0x5555555555555555  # the low bit of every base


@inline
def bases_at(words: Int64s, position: int) -> int:
    """The 32 bases from `position` on."""
    word = position >> 5
    return funnel_right(words[word + 1], words[word], 2 * position)


@inline
def reverse_complement(bases: int) -> int:
    """The other strand of all 32 bases of a word."""
    mirrored = reverse_bits(~bases)
    return (mirrored & LOW_BITS) << 1 | shift_right(mirrored, 1) & LOW_BITS


@inline
def first_bases(count: int) -> int:
    """The low bit of each of the first `count` bases of a word, for any `count`."""
    return 0 if count <= 0 else shift_right(LOW_BITS, 64 - 2 * min(count, 32))


@inline
def first_unknown_run(sequences: PackedSequences, position: int) -> int:
    """The first run of unknown bases that ends after `position`."""
    low, high = 0, len(sequences.unknown_ends)
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if sequences.unknown_ends[middle] <= position else (low, middle)
    return low
