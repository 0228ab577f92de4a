"""Seeds: canonical minimizers, and the table that lists where each occurs.

Of the `window` overlapping `length`-mers in any k bases, the one that ranks lowest is their seed. The table
has a bucket for the top bits of each seed's tag. A bucket's entries are sorted, and take five bytes each:
the rest of the tag, the position, and the strand. Tags may collide, since every candidate is verified.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from quantplug.api import (
    Bytes,
    Int64s,
    bases_at,
    inline,
    load_word,
    reverse_complement,
    shift_right,
    widen,
    wrapping_multiply,
)

ENTRY_BYTES = 5
ENTRY_BITS = 8 * ENTRY_BYTES
ENTRY_MASK = (1 << ENTRY_BITS) - 1
RANK_SALT, RANK_FACTOR, TAG_FACTOR = 0x1B873593CC9E2D51, 0x2545F4914F6CDD1D, 0x5851F42D4C957F2D
PLACE_BITS = 5  # a rank leaves room for a seed's place in its window, and its strand
PLACE_MASK = (1 << PLACE_BITS) - 1
MAX_WINDOW = 11
VECTOR_TURNS = 16  # at least MAX_WINDOW; a power of two compiles to vector instructions
SCAN_LIMIT = 16  # a bucket of more entries is searched by halves


class SeedShape(NamedTuple):
    length: int  # odd, so that no seed is its own reverse complement
    window: int
    bucket_bits: int
    position_bits: int


class SeedTable(NamedTuple):
    shape: SeedShape
    buckets: NDArray[np.uint32]  # where each starts in the entries
    entries: Bytes


def seed_length_and_window(k: int) -> tuple[int, int]:
    window = min(MAX_WINDOW, (k - 9) // 2 | 1)
    return k - window + 1, window


@inline
def rank(forward: int, reverse: int) -> int:
    """The order of seeds, the same on both strands. The lowest bit says that the reverse is canonical."""
    return wrapping_multiply(min(forward, reverse) ^ RANK_SALT, RANK_FACTOR) & ~PLACE_MASK | (reverse < forward)


@inline
def minimizer(bases: int, shape: SeedShape) -> int:
    """The rank of the seed of the first k bases, with its offset among them in bits 1 to 4."""
    mask = (1 << 2 * shape.length) - 1
    reverse = shift_right(reverse_complement(bases), 2 * (33 - shape.length - shape.window))
    lowest = (1 << 63) - 1
    for turn in range(VECTOR_TURNS):  # a window that is shorter repeats its last
        offset = min(turn, shape.window - 1)
        other_strand = reverse >> 2 * (shape.window - 1 - offset) & mask
        lowest = min(lowest, rank(bases >> 2 * offset & mask, other_strand) | offset << 1)
    return lowest


@inline
def all_minimizers(words: Int64s, position: int, shape: SeedShape, ranks: Int64s, lowest: Int64s) -> None:
    """Fill `lowest` with the `minimizer` of each offset from `position` on. `ranks` is room for window − 1 more."""
    mask = (1 << 2 * shape.length) - 1
    for at in range(len(lowest) + shape.window - 1):
        bases = bases_at(words, position + at)
        ranks[at] = rank(bases & mask, shift_right(reverse_complement(bases), 64 - 2 * shape.length))
    for at in range(len(lowest)):
        lowest[at] = ranks[at]
    for offset in range(1, shape.window):
        shifted = ranks[offset:]
        for at in range(len(lowest)):
            lowest[at] = min(lowest[at], shifted[at] | offset << 1)


@inline
def seed_key(ranked: int, shape: SeedShape) -> int:
    """The bucket, above an entry whose position and strand are zero."""
    # Minimizers all have low ranks, so the tag mixes them again.
    mixed = ranked >> PLACE_BITS
    tag = wrapping_multiply(mixed ^ mixed >> 31, TAG_FACTOR)
    below = shape.position_bits + 1
    return shift_right(tag, 64 - (shape.bucket_bits + ENTRY_BITS - below)) << below


@inline
def bucket_of(key: int) -> int:
    return shift_right(key, ENTRY_BITS)


@inline
def entry_at(table: SeedTable, entry: int) -> int:
    return load_word(table.entries, entry * ENTRY_BYTES) & ENTRY_MASK


@inline
def _first_from(table: SeedTable, low: int, high: int, value: int) -> int:
    while high - low > SCAN_LIMIT:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if entry_at(table, middle) < value else (low, middle)
    while low < high and entry_at(table, low) < value:
        low += 1
    return low


@inline
def occurrences(table: SeedTable, key: int) -> tuple[int, int]:
    """The range of entries with this seed's tag."""
    bucket, tag = bucket_of(key), key & ENTRY_MASK
    low, high = widen(table.buckets[bucket]), widen(table.buckets[bucket + 1])
    next_tag = tag + (2 << table.shape.position_bits)
    first = _first_from(table, low, high, tag)
    if first < high and entry_at(table, high - 1) < next_tag:
        return first, high
    return first, _first_from(table, first, high, next_tag)
