"""Super-maximal exact matches (SMEMs), and re-seeding within long ones.

A search grows a match leftward from some end until it no longer occurs. If it is long enough, it then grows
rightward, which makes it an SMEM; the next one must end later. If it is too short, no long match can start
before it, so the next try ends a least length after its start.

Every step is a cache miss. So the searches of a group take steps in turn, each prefetching for its next.
"""

from typing import Any

import numpy as np

from quantplug.api import Reads, inline, subroutine
from quantplug_builtin.mappers.smem.index import SEPARATOR, FmdIndex, prefetch_ranks, prepend
from quantplug_builtin.mappers.smem.workspace import MAX_SEEDS, Settings, Workspace

SPLIT_FACTOR = 1.5  # an SMEM is long if it exceeds this many least lengths

CODES = np.full(256, SEPARATOR, np.uint8)
CODES[list(b"ACGTUacgtu")] = [0, 1, 2, 3, 3] * 2


@inline
def load_read(reads: Reads, number: int, work: Workspace, read: int) -> None:
    letters, codes = reads.text[reads.start[number] :], work.codes[read]
    length, run, longest = reads.length[number], 0, 0
    for at in range(length):
        codes[at] = CODES[letters[at]]
        run = 0 if codes[at] == SEPARATOR else run + 1
        longest = max(longest, run)
    codes[length] = SEPARATOR
    work.reads[read]["length"], work.reads[read]["known_run"], work.reads[read]["seeds"] = length, longest, 0


@inline
def _restart(search: Any, end: int, index: FmdIndex) -> None:
    """With the empty match, which every row has."""
    search["start"] = search["end"] = end
    search["row"] = search["other_row"] = search["rightward"] = 0
    search["size"] = len(index.suffixes)


@inline
def _turn(search: Any, work: Workspace, index: FmdIndex, settings: Settings) -> bool:
    """Decide what follows once a match can grow no further one way. Returns False if the search has ended."""
    read = work.reads[search["read"]]
    if search["rightward"]:
        if read["seeds"] == MAX_SEEDS:
            return False
        seed = work.seeds[search["read"], read["seeds"]]
        seed["start"], seed["end"] = search["start"], search["end"]
        seed["row"], seed["size"] = search["other_row"], search["size"]
        read["seeds"] += 1
        _restart(search, search["end"] + 1, index)
    elif search["start"] > search["last_start"]:
        return False
    elif search["end"] - search["start"] < settings.min_length:
        _restart(search, search["start"] + settings.min_length, index)
    else:
        search["row"], search["other_row"], search["rightward"] = search["other_row"], search["row"], 1
    return bool(search["end"] <= read["length"])


@inline
def _grow(search: Any, work: Workspace, index: FmdIndex) -> bool:
    """Add one base, if the match then still occurs often enough."""
    rightward = search["rightward"]
    at = search["end"] if rightward else search["start"] - 1
    base = work.codes[search["read"], at] if at >= 0 else SEPARATOR
    if base == SEPARATOR:
        return False
    row, other_row, size = prepend(index, search["row"], search["other_row"], search["size"], base ^ 3 * rightward)
    if size < search["least_size"]:
        return False
    search["row"], search["other_row"], search["size"] = row, other_row, size
    search["start"] -= 1 - rightward
    search["end"] += rightward
    return True


@subroutine
def _run_searches(count: int, work: Workspace, index: FmdIndex, settings: Settings) -> None:
    for number in range(count):
        work.active[number] = number
    while count:
        kept = 0
        for number in work.active[:count]:
            search = work.searches[number]
            if _grow(search, work, index) or _turn(search, work, index, settings):
                prefetch_ranks(index, search["row"])
                prefetch_ranks(index, search["row"] + search["size"])
                work.active[kept] = number
                kept += 1
        count = kept


@inline
def find_smems(reads: int, work: Workspace, index: FmdIndex, settings: Settings) -> None:
    count = 0
    for read in range(reads):
        if work.reads[read]["known_run"] >= settings.min_length:
            search = work.searches[count]
            search["read"], search["least_size"], search["last_start"] = read, 1, work.reads[read]["length"]
            _restart(search, settings.min_length, index)
            count += 1
    _run_searches(count, work, index, settings)


@subroutine
def reseed(first: int, last: int, whole: bool, work: Workspace, index: FmdIndex, settings: Settings) -> bool:
    """Add the longest matches that cover the middle of a long SMEM and occur more often than it does.

    This is done either in the SMEMs that span their whole read, or in the others. Returns whether there were any.
    """
    count = 0
    for read in range(first, last):
        for seed in work.seeds[read, : work.reads[read]["seeds"]]:
            length = seed["end"] - seed["start"]
            splits = length > SPLIT_FACTOR * settings.min_length and seed["size"] <= settings.split_width
            if splits and whole == (length == work.reads[read]["length"]):
                search, middle = work.searches[count], (seed["start"] + seed["end"]) // 2
                search["read"], search["least_size"], search["last_start"] = read, seed["size"] + 1, middle
                _restart(search, middle + 1, index)
                count += 1
    _run_searches(count, work, index, settings)
    return count > 0
