"""A thread's working memory, and the layout of the records in it.

A group of fragments takes each stage together, so that their waits for memory overlap. Each mate of the group is a
`read`, numbered 2 × the fragment's place in the group + the mate.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from quantplug.api import MAX_READ_LENGTH, Int32s, Int64s, inline
from quantplug_builtin.mappers.quasi.lanes import LANE_WORDS
from quantplug_builtin.mappers.quasi.scoring import Scoring

GROUP = 16
READS = 2 * GROUP
SPARE_WORDS = LANE_WORDS  # before and after a read, for whole vectors
STRAND_WORDS = MAX_READ_LENGTH // 32 + 2 + SPARE_WORDS
QUICK_SEEDS = 2
WINDOW_MARGIN = 64  # bases of target on each side of a read
MEMO_SIZE = 512  # a power of two
MIN_CAPACITY = 4096
LAST_RESORT = 16  # times --maxOccsPerHit: the most places of a read that has only common seeds

# A candidate is an int64: the target position of the oriented read's first base (its diagonal), the strand,
# and the offset of a seed in the oriented read (its anchor). So candidates sort by position.
ANCHOR_BITS = 10
ANCHOR_MASK = (1 << ANCHOR_BITS) - 1


class Cap(IntEnum):
    """The limits on effort. None favours a target for its place in the FASTA."""

    COMMON_SEED = 0
    PLACES = 1
    MATE_SEARCHES = 2
    GAPPED_PLACES = 3


READ = np.dtype(
    [
        ("length", np.int64),
        ("worst_penalty", np.int64),
        ("unknown_bases", np.int64),
        ("candidates", np.int64),
        ("least_penalty", np.int64),  # of those, without gaps
        ("legible", np.int64),  # its length without a tail of low quality; set only before clipping
        ("seeds", np.int64),  # looked up so far
        ("common_seeds", np.int64),  # of those, skipped as too common
        ("rarest_seed", np.int64),  # the rarest of the skipped that is no simple repeat,
        ("rarest_count", np.int64),  # and its number of occurrences, or 0 if there is no such seed
        ("in_decoy_repeat", np.int64),  # 1 if a seed has copies in the decoys that are not among the candidates
        ("caps", np.int64),  # a bit for each `Cap` that it met
        ("first_seed", np.int64),  # the range of the seeds that it listed last:
        ("last_seed", np.int64),
        ("has_all_seeds", np.int64),  # 1 if those are all its seeds, and 0 if they are the quick ones
        ("followed_list", np.int64),  # the last list of copies that gave candidates,
        ("followed_shift", np.int64),  # and how the read lay against them
    ]
)
SEED = np.dtype(
    [
        ("key", np.int64),
        ("site", np.int64),  # 2 × its offset in the read + its strand
        ("found", np.int64),  # what the table says of it
        ("count", np.int64),  # of its occurrences
    ]
)
# One way to place a fragment: a candidate for each mate, or −1 for a mate that is left out.
PLACEMENT = np.dtype(
    [
        ("candidate", np.int32, 2),
        ("penalty", np.int32, 2),
        ("gapped", np.int32, 2),  # the penalties with gaps, until they are known for all placements
        ("is_leader", np.int32),  # 1 if without gaps it is nearly the best
        ("total", np.int32),
        ("target", np.int32),
        ("start", np.int32),
        ("length", np.int32),
        ("orientation", np.int32),
        ("strand", np.int32),  # that of mate 1, also where only mate 2 is placed
        ("usable", np.int32),  # bases of each mate before it runs past the other
    ]
)

# An outcome that isoforms may share. The remark is the bound of an alignment, or the verdict on a clipped read.
MEMO = np.dtype([("fragment", np.int64), ("digest", np.int64), ("remark", np.int64), ("penalty", np.int64)])


class Workspace(NamedTuple):
    reads: NDArray[np.void]
    bases: Int64s  # both strands of each read
    known: Int64s  # alongside: the low bit of each base that exists and is not N
    capacity: int  # candidates for each read
    candidates: Int64s
    targets: Int32s  # alongside
    penalties: Int32s  # alongside: of the whole read without gaps, or UNSCORED where that needs more care
    queue: Int64s  # the candidates that are to be verified next: each one's index, and above that its read
    spare: Int64s
    seeds: NDArray[np.void]  # of the whole group
    placements: NDArray[np.void]
    window: Int64s  # a copy of the target around a candidate
    window_known: Int64s
    memo: NDArray[np.void]
    counters: Int64s


# The counters. From REJECTED_HITS on they are of one batch. The last two are followed by one for each strand or `Cap`.
FRAGMENT_NUMBER, SEEDS_LISTED, BAND_TURNS, REJECTED_HITS, LOST_TO_COMMON_SEEDS, LOST_TO_POOR_MATE, ON_STRAND = range(7)
CAPS_MET = ON_STRAND + 2
COUNTERS = CAPS_MET + len(Cap)


def new_workspace(scoring: Scoring, is_large: bool) -> Workspace:
    """A large one has room for the last resort of a read with only common seeds. The other is faster."""
    last_resort = min(LAST_RESORT * scoring.max_occurrences, 1 << 16) if is_large else 0
    capacity = max(MIN_CAPACITY, 4 * scoring.max_occurrences, last_resort)
    capacity = -(-capacity // 1024) * 1024 + 8  # the 8 spreads reads over the cache's sets
    window_words = STRAND_WORDS + 2 * WINDOW_MARGIN // 32
    reads = np.zeros(READS, READ)
    reads["length"] = -1  # so that the first read in each place counts as unlike the one before
    return Workspace(
        reads=reads,
        bases=np.zeros(2 * READS * STRAND_WORDS + SPARE_WORDS, np.int64),
        known=np.zeros(2 * READS * STRAND_WORDS + SPARE_WORDS, np.int64),
        capacity=capacity,
        candidates=np.zeros(READS * capacity, np.int64),
        targets=np.zeros(READS * capacity, np.int32),
        penalties=np.zeros(READS * capacity, np.int32),
        queue=np.zeros(READS * capacity, np.int64),
        spare=np.zeros(2 * capacity, np.int64),
        seeds=np.zeros(READS * (QUICK_SEEDS + MAX_READ_LENGTH), SEED),
        placements=np.zeros(2 * capacity, PLACEMENT),
        window=np.zeros(window_words, np.int64),
        window_known=np.zeros(window_words, np.int64),
        memo=np.zeros(MEMO_SIZE, MEMO),
        counters=np.zeros(COUNTERS, np.int64),
    )


@inline
def note_cap(work: Workspace, read: int, cap: int) -> None:
    work.reads[read]["caps"] |= 1 << cap


@inline
def first_word(read: int, strand: int) -> int:
    """Where one strand of a read starts in `bases` and `known`."""
    return ((2 * read + strand) & 2 * READS - 1) * STRAND_WORDS + SPARE_WORDS


@inline
def candidate_of(diagonal: int, strand: int, anchor: int) -> int:
    return (diagonal << 1 | strand) << ANCHOR_BITS | anchor


@inline
def diagonal_of(candidate: int) -> int:
    return candidate >> ANCHOR_BITS + 1


@inline
def anchor_of(candidate: int) -> int:
    return candidate & ANCHOR_MASK


@inline
def strand_of(candidate: int) -> int:
    return candidate >> ANCHOR_BITS & 1
