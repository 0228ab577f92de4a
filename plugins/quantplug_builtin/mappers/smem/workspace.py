"""The settings as kernels take them, and a thread's working memory.

Fragments are mapped a group at a time. Each mate of a group is a `read`, numbered mates × fragment + mate.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from quantplug.api import MAX_READ_LENGTH, Bytes, Int64s

GROUP_READS = 128
SEED_BITS = 7
MAX_SEEDS = 1 << SEED_BITS  # for each read
MIN_CAPACITY = 4096


class Settings(NamedTuple):
    min_length: int
    coverage: float
    split_width: int
    max_occurrences: int
    max_fragment: int
    keeps_orphans: bool
    faces_outward: bool


def _record(*fields: str) -> np.dtype[np.void]:
    return np.dtype([(name, np.int64) for name in fields])


READ = _record("length", "known_run", "seeds")  # known_run: its longest stretch without an N
SEED = _record("start", "end", "row", "size")  # bases `start` to `end` of a read, and their rows in the index
# A search holds a match and its bi-interval. `row` is that of the strand which is growing at its front.
SEARCH = _record("read", "start", "end", "row", "other_row", "size", "rightward", "least_size", "last_start")
LINK = _record("start", "end", "diagonal", "covered", "drift", "first_diagonal")  # a match, and the best chain to it
CHAIN = _record("transcript", "strand", "start", "end", "covered", "drift")  # start and end are the whole read's


class Workspace(NamedTuple):
    reads: NDArray[np.void]
    codes: Bytes  # a row for each read
    seeds: NDArray[np.void]  # likewise
    searches: NDArray[np.void]
    active: Int64s  # the searches that have not ended
    matches: Int64s  # of one read
    spare: Int64s
    links: NDArray[np.void]
    chains: NDArray[np.void]  # a row for each mate of one fragment
    ranks: Int64s  # of that fragment's hits, before the best are chosen
    strands: Bytes  # likewise


def new_workspace(settings: Settings) -> Workspace:
    capacity = max(MIN_CAPACITY, 4 * settings.max_occurrences)
    return Workspace(
        reads=np.zeros(GROUP_READS, READ),
        codes=np.zeros((GROUP_READS, MAX_READ_LENGTH + 1), np.uint8),
        seeds=np.zeros((GROUP_READS, MAX_SEEDS + 1), SEED),  # the 1 spreads reads over the cache's sets
        searches=np.zeros(GROUP_READS * MAX_SEEDS, SEARCH),
        active=np.zeros(GROUP_READS * MAX_SEEDS, np.int64),
        matches=np.zeros(capacity, np.int64),
        spare=np.zeros(capacity, np.int64),
        links=np.zeros(capacity, LINK),
        chains=np.zeros((2, capacity), CHAIN),
        ranks=np.zeros(2 * capacity, np.int64),
        strands=np.zeros(2 * capacity, np.uint8),
    )
