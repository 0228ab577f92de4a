"""A thread's working memory, and the layout of the records in it.

Groups of fragments pass through a ring of slots, a stage at a time, so that what one stage prefetches has
arrived for the next. Each mate of a slot is a `read`, numbered 2 × slot + mate.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from quantplug.api import MAX_READ_LENGTH, Int32s, Int64s, inline
from quantplug_builtin.mappers.quasi.scoring import Scoring

GROUP = 4  # fragments that take a stage together
STAGES = 4
SLOTS = GROUP * STAGES
READS = 2 * SLOTS
STRAND_WORDS = MAX_READ_LENGTH // 32 + 6  # a spare word before a read, and SPARE_WORDS after
SPARE_WORDS = 3
QUICK_SEEDS = 2
WINDOW_MARGIN = 64  # bases of target on each side of a read
MEMO_SIZE = 32
MIN_CAPACITY = 4096

# A candidate is an int64: the target position of the oriented read's first base (its diagonal), the strand,
# and the offset of a seed in the oriented read (its anchor). So candidates sort by position.
ANCHOR_BITS = 10
ANCHOR_MASK = (1 << ANCHOR_BITS) - 1

READ = np.dtype(
    [
        ("length", np.int64),
        ("worst_penalty", np.int64),
        ("unknown_bases", np.int64),
        ("candidates", np.int64),
        ("seeds", np.int64),  # looked up so far
        ("common_seeds", np.int64),  # of those, skipped as too common
        ("key", np.int64, QUICK_SEEDS),
        ("place", np.int64, QUICK_SEEDS),  # offset in the read, above the seed's strand; −1 for no seed
    ]
)
# One way to place a fragment: a candidate for each mate, or −1 for a mate that is left out.
PLACEMENT = np.dtype(
    [
        ("candidate", np.int32, 2),
        ("penalty", np.int32, 2),
        ("total", np.int32),
        ("target", np.int32),
        ("start", np.int32),
        ("length", np.int32),
        ("orientation", np.int32),
        ("usable", np.int32),  # bases of each mate before it runs past the other
    ]
)


class Workspace(NamedTuple):
    reads: NDArray[np.void]
    bases: Int64s  # both strands of each read
    known: Int64s  # alongside: the low bit of each base that exists and is not N
    capacity: int  # candidates for each read
    candidates: Int64s
    targets: Int32s  # alongside
    penalties: Int32s  # alongside: of the whole read without gaps, or UNSCORED where that needs more care
    spare: Int64s
    placements: NDArray[np.void]
    window: Int64s  # a copy of the target around a candidate
    window_known: Int64s
    wavefronts: Int32s
    memo: Int64s  # pairs: the digest of an aligned window, and its penalty
    counters: Int64s


MEMO_USED, CELLS_LEFT, REJECTED_HITS = range(3)


def wavefront_rows(scoring: Scoring) -> int:
    """A power of two above the largest step that an alignment takes."""
    return 1 << (max(scoring.mismatch, scoring.gap_open + scoring.inserted_base) // scoring.unit).bit_length()


def new_workspace(scoring: Scoring) -> Workspace:
    capacity = max(MIN_CAPACITY, 4 * scoring.max_occurrences) + 8  # the 8 spreads reads over the cache's sets
    window_words = STRAND_WORDS + 2 * WINDOW_MARGIN // 32
    return Workspace(
        reads=np.zeros(READS, READ),
        bases=np.zeros(2 * READS * STRAND_WORDS, np.int64),
        known=np.zeros(2 * READS * STRAND_WORDS, np.int64),
        capacity=capacity,
        candidates=np.zeros(READS * capacity, np.int64),
        targets=np.zeros(READS * capacity, np.int32),
        penalties=np.zeros(READS * capacity, np.int32),
        spare=np.zeros(2 * capacity + 2 * MAX_READ_LENGTH, np.int64),
        placements=np.zeros(2 * capacity, PLACEMENT),
        window=np.zeros(window_words, np.int64),
        window_known=np.zeros(window_words, np.int64),
        wavefronts=np.zeros(3 * 64 * wavefront_rows(scoring), np.int32),
        memo=np.zeros(2 * MEMO_SIZE, np.int64),
        counters=np.zeros(3, np.int64),
    )


@inline
def first_word(read: int, strand: int) -> int:
    """Where one strand of a read starts in `bases` and `known`."""
    return ((2 * read + strand) & 2 * READS - 1) * STRAND_WORDS + 1


@inline
def candidate_of(diagonal: int, strand: int, anchor: int) -> int:
    return (diagonal << 1 | strand) << ANCHOR_BITS | anchor


@inline
def diagonal_of(candidate: int) -> int:
    return candidate >> ANCHOR_BITS + 1


@inline
def strand_of(candidate: int) -> int:
    return candidate >> ANCHOR_BITS & 1
