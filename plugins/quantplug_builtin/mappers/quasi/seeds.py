"""Seeds: canonical minimizers.

Of the `window` overlapping `length`-mers in any k bases, the one that ranks lowest is their seed. An occurrence of a
seed is a key: from the top, the seed's hash, its position, and its strand. So sorted keys are grouped by seed.
"""

from typing import NamedTuple

from quantplug.api import Int64s, bases_at, inline, reverse_complement, shift_right, wrapping_multiply

LOW_KEY_BITS = 40  # a key has these, and above them the bits of its bucket
RANK_SALT, RANK_FACTOR, HASH_FACTOR = 0x1B873593CC9E2D51, 0x2545F4914F6CDD1D, 0x5851F42D4C957F2D
PLACE_BITS = 5  # a rank leaves room for a seed's place in its window, and its strand
PLACE_MASK = (1 << PLACE_BITS) - 1
MAX_WINDOW = 11
VECTOR_TURNS = 16  # at least MAX_WINDOW; a power of two compiles to vector instructions
WORD_BASES = 32


class SeedShape(NamedTuple):
    length: int  # odd, so that no seed is its own reverse complement
    window: int
    bucket_bits: int
    position_bits: int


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
def _shifted_pair(high: int, low: int, bits: int) -> int:
    """The low word of two that are shifted right as one, by 0 to 63 bits."""
    return shift_right(low, bits) | high << 1 << 63 - bits


@inline
def _ahead(ranks: Int64s, at: int, offset: int) -> int:
    """A later rank, with its distance added to its place."""
    return int(ranks[at + offset]) + (offset << 1)


@inline
def all_minimizers(words: Int64s, position: int, count: int, shape: SeedShape, ranks: Int64s, lowest: Int64s) -> None:
    """Fill `lowest` with the `minimizer` of `count` offsets from `position` on.

    `count` is rounded up to whole words. `ranks` is room for twice that and three words more.
    """
    mask, unused_bits = (1 << 2 * shape.length) - 1, 2 * (WORD_BASES + 1 - shape.length)
    for first in range(0, count + shape.window - 1, WORD_BASES):
        low, high = bases_at(words, position + first), bases_at(words, position + first + WORD_BASES)
        # The other strand of both words, from where the last of their seeds starts on it.
        reverse_low = _shifted_pair(reverse_complement(low), reverse_complement(high), unused_bits)
        reverse_high = shift_right(reverse_complement(low), unused_bits)
        for at in range(WORD_BASES):
            reverse = _shifted_pair(reverse_high, reverse_low, 2 * (WORD_BASES - 1 - at))
            ranks[first + at] = rank(_shifted_pair(high, low, 2 * at) & mask, reverse & mask)
    # The least of four neighbours, and then of three such runs. Where the window is shorter, they overlap.
    rounded, run = (count + WORD_BASES - 1) // WORD_BASES * WORD_BASES, min(shape.window, 4)
    runs, rest = ranks[rounded + 2 * WORD_BASES :], shape.window - run
    for at in range(rounded + (WORD_BASES if count + rest > rounded else 0)):
        runs[at] = min(
            ranks[at], _ahead(ranks, at, min(1, run - 1)), _ahead(ranks, at, run // 2), _ahead(ranks, at, run - 1)
        )
    for at in range(rounded):
        lowest[at] = min(runs[at], _ahead(runs, at, min(run, rest)), _ahead(runs, at, rest))


@inline
def hash_bits(shape: SeedShape) -> int:
    return shape.bucket_bits + LOW_KEY_BITS - (shape.position_bits + 1)


@inline
def seed_key(ranked: int, shape: SeedShape) -> int:
    """A key whose position and strand are zero."""
    # Minimizers all have low ranks, so the hash mixes them again.
    mixed = ranked >> PLACE_BITS
    hashed = wrapping_multiply(mixed ^ mixed >> 31, HASH_FACTOR)
    return shift_right(hashed, 64 - hash_bits(shape)) << shape.position_bits + 1


@inline
def hash_of(key: int, shape: SeedShape) -> int:
    return shift_right(key, shape.position_bits + 1)


@inline
def position_in(key: int, shape: SeedShape) -> int:
    return key >> 1 & (1 << shape.position_bits) - 1
