"""From a read's seeds to δ-consistent chains, each with the number of the read's bases that it covers.

A match's diagonal is where it puts the read's leftmost base on a transcript. A chain's drift is the sum of the
changes of diagonal between its matches, and is at most δ.
"""

from typing import Any

from quantplug.api import MAX_READ_LENGTH, Int64s, inline, subroutine
from quantplug_builtin.mappers.smem.index import FmdIndex, on_first_strand, transcript_at
from quantplug_builtin.mappers.smem.workspace import MAX_SEEDS, SEED_BITS, Settings, Workspace

DELTA = 10
# A match is an int64 that sorts by transcript, strand, diagonal (made positive) and seed.
DIAGONAL_BITS = 31
STRAND_SHIFT = DIAGONAL_BITS + SEED_BITS
SORTED_RUN = 8


@inline
def rank_of(covered: int, drift: int) -> int:
    """Higher is better: coverage decides, and then drift, which for two mates is at most 2δ."""
    return covered * (2 * DELTA + 1) + 2 * DELTA - drift


@inline
def _sort(values: Int64s, spare: Int64s) -> None:
    """Insertion in short runs, and then merges: kernels cannot call numpy's sort, which allocates."""
    for at in range(1, len(values)):
        value, place = values[at], at
        while place % SORTED_RUN and values[place - 1] > value:
            values[place] = values[place - 1]
            place -= 1
        values[place] = value
    width = SORTED_RUN
    while width < len(values):
        for first in range(0, len(values) - width, 2 * width):
            for at in range(width):
                spare[at] = values[first + at]
            left, right, out, end = 0, first + width, first, min(first + 2 * width, len(values))
            while left < width and right < end:
                takes_right = values[right] < spare[left]
                values[out] = min(values[right], spare[left])
                left, right, out = left + 1 - takes_right, right + takes_right, out + 1
            for at in range(width - left):
                values[out + at] = spare[left + at]
        width *= 2


@inline
def _locate(read: int, work: Workspace, index: FmdIndex, settings: Settings) -> tuple[int, bool]:
    """The number of matches, and whether a seed was skipped. A seed is used everywhere or nowhere."""
    count, skipped = 0, False
    for number in range(work.reads[read]["seeds"]):
        seed = work.seeds[read, number]
        if seed["size"] > min(settings.max_occurrences, len(work.matches) - count):
            skipped = True
            continue
        for row in range(seed["row"], seed["row"] + seed["size"]):
            position, strand = on_first_strand(index, row, seed["end"] - seed["start"])
            transcript = transcript_at(index, position)
            offset = work.reads[read]["length"] - seed["end"] if strand else seed["start"]
            diagonal = position - index.starts[transcript] - offset + MAX_READ_LENGTH
            work.matches[count] = (2 * transcript + strand) << STRAND_SHIFT | diagonal << SEED_BITS | number
            count += 1
    return count, skipped


@inline
def _set_links(matches: Int64s, read: int, work: Workspace) -> None:
    """In the order of their starts, measured along the transcript's strand."""
    length, strand = work.reads[read]["length"], matches[0] >> STRAND_SHIFT & 1
    for count, match in enumerate(matches):
        seed = work.seeds[read, match & MAX_SEEDS - 1]
        start, end = (length - seed["end"], length - seed["start"]) if strand else (seed["start"], seed["end"])
        at = count
        while at and work.links[at - 1]["start"] > start:
            work.links[at] = work.links[at - 1]
            at -= 1
        link = work.links[at]
        link["start"], link["end"], link["covered"], link["drift"] = start, end, end - start, 0
        link["diagonal"] = link["first_diagonal"] = (match >> SEED_BITS & (1 << DIAGONAL_BITS) - 1) - MAX_READ_LENGTH


@inline
def _best_link(count: int, work: Workspace) -> Any:
    """Extend the best chain to each link with each later one. Returns the last link of the best of all."""
    best = work.links[0]
    for at in range(1, count):
        link = work.links[at]
        for earlier in work.links[:at]:
            shift = link["diagonal"] - earlier["diagonal"]
            # A base of the read, or of the transcript, that both matches hold counts once.
            gain = link["end"] - max(link["start"], earlier["end"] + max(-shift, 0))
            covered, drift = earlier["covered"] + gain, earlier["drift"] + abs(shift)
            if gain > 0 and drift <= DELTA and rank_of(covered, drift) > rank_of(link["covered"], link["drift"]):
                link["covered"], link["drift"], link["first_diagonal"] = covered, drift, earlier["first_diagonal"]
        if rank_of(link["covered"], link["drift"]) > rank_of(best["covered"], best["drift"]):
            best = link
    return best


@subroutine
def find_chains(read: int, mate: int, work: Workspace, index: FmdIndex, settings: Settings) -> tuple[int, bool]:
    """The best chain at each locus, in transcript order. Returns how many, and whether a seed was skipped."""
    count, skipped = _locate(read, work, index, settings)
    matches = work.matches[:count]
    _sort(matches, work.spare)
    chains = first = 0
    while first < count:
        last = first + 1
        while last < count and (matches[last] >> SEED_BITS) - (matches[first] >> SEED_BITS) <= DELTA:
            last += 1
        _set_links(matches[first:last], read, work)
        link, chain = _best_link(last - first, work), work.chains[mate, chains]
        chain["transcript"], chain["strand"] = matches[first] >> STRAND_SHIFT + 1, matches[first] >> STRAND_SHIFT & 1
        chain["start"], chain["end"] = link["first_diagonal"], link["diagonal"] + work.reads[read]["length"]
        chain["covered"], chain["drift"] = link["covered"], link["drift"]
        chains, first = chains + 1, last
    return chains, skipped
