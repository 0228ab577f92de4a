"""What a batch adds to the table. A fragment counts once at each place of the genome that it fits best.

It adds the bases of its reads to the cells, those that both mates cover once. It adds 1 to each junction that one of
its reads crosses with ANCHOR bases on both sides. Additions are whole numbers, so their order does not matter.

A mapper forgives a read's end that belongs to an unannotated exon, or to an intron. Such a read would vouch for a
junction that it does not have, so the bases next to the junction are compared on the read's shorter side.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from quantplug.api import (
    Bytes,
    Hits,
    Int64s,
    Orientation,
    Reads,
    inline,
    kernel,
    load_word,
    popcount,
    prefetch,
    widen,
)
from quantplug_builtin.coverage.places import LOOK_AHEAD, Placements, exon_at, low_edge, placements_of
from quantplug_builtin.coverage.table import CELL, CELL_BITS, COLUMNS, SHARED, Axis

ANCHOR = 8  # bases; fewer often fit another exon or the intron just as well. They are compared as one word.
MOST_MISMATCHES = 2  # among those; 1 in 240 random sequences has so few
FULL = 2**32 - 1
# A crossing's row: its place in the table, where its anchor starts in the reference and in the text of its read, the
# read's mate, and 1 if the read is on the transcript's other strand.
PLACE, IN_REFERENCE, IN_TEXT, MATE, IS_ANTISENSE = range(5)


class Library(NamedTuple):
    first: Reads
    second: Reads  # the same, for single reads
    has_bases: bool  # if not, only the reads' lengths are known
    mates_are_opposite: bool
    packed: Bytes  # the reference's bases, four to a byte
    starts: Int64s  # of its targets


class Read(NamedTuple):
    low: int  # on the axis
    high: int
    mate: int
    is_reverse: int  # on the genome


class Additions(NamedTuple):
    places: Int64s
    amounts: Bytes
    crossings: Int64s


def additions(hits: Hits, library: Library, axis: Axis) -> tuple[Int64s, Bytes, int, int]:
    """The places in the table with their amounts, and the number of the counted reads and of their bases."""
    found = placements_of(hits, axis)
    room = 8 * len(found.hit) + 64
    while True:
        out = Additions(np.empty(room, np.int64), np.empty(room, np.uint8), np.empty((room // 4, 5), np.int64))
        size, crossings, bases = _list_additions(hits, library, axis, found, out)
        if size >= 0:
            size = _add_crossings(library, crossings, out, size)
            return out.places[:size], out.amounts[:size], 2 * len(found.hit), bases
        room *= 4


@kernel
def add_up(table: NDArray[np.uint32], places: Int64s, amounts: Bytes) -> None:
    for at, place in enumerate(places):
        prefetch(table, places[min(at + 8 * LOOK_AHEAD, len(places) - 1)])
        table[place] = min(widen(table[place]) + widen(amounts[at]), FULL)


@inline
def _add_cell(start: int, end: int, exon: int, column: int, out: Additions, size: int) -> tuple[int, int]:
    """The first cell's part of a stretch, which may be empty. Returns the start of the rest, and the new size."""
    cell = start >> CELL_BITS
    stop = min((cell + 1) * CELL, end)
    out.places[size], out.amounts[size] = (cell + 2 * exon) * COLUMNS + column, stop - start
    return stop, size + (stop > start)


@inline
def _add_bases(start: int, end: int, exon: int, column: int, out: Additions, size: int) -> int:
    """Two cells are nearly always enough, and doing both costs less than a branch that cannot be foreseen."""
    start, size = _add_cell(start, end, exon, column, out, size)
    start, size = _add_cell(start, end, exon, column, out, size)
    while start < end:
        start, size = _add_cell(start, end, exon, column, out, size)
    return size


@inline
def _reads_of(hits: Hits, hit: int, fragment: int, target: np.void, low: int, library: Library) -> tuple[Read, Read]:
    """The left read and the right one, either of which may reach past the fragment. A lone read is both."""
    orientation, high = widen(hits.orientation[hit]), low + hits.length[hit]
    is_reverse = (orientation ^ target["strand"]) & 1
    if orientation >= Orientation.SF.value:
        read = Read(low, high, widen(orientation >= Orientation.MATE2_F.value), is_reverse)
        return read, read
    left_mate = is_reverse ^ (orientation // 2 == Orientation.OSF.value // 2)
    are_opposite = widen(orientation < Orientation.MSF.value)
    first, second = widen(library.first.length[fragment]), widen(library.second.length[fragment])
    left, right = (second, first) if left_mate else (first, second)
    return (
        Read(low, low + left, left_mate, is_reverse ^ (left_mate & are_opposite)),
        Read(high - right, high, 1 - left_mate, is_reverse ^ ((1 - left_mate) & are_opposite)),
    )


@inline
def _prefetch_ahead(hits: Hits, library: Library, axis: Axis, found: Placements, at: int) -> None:
    """In two steps, since a target's record says where its exons are."""
    last = len(found.hit) - 1
    far, near = found.hit[min(at + 2 * LOOK_AHEAD, last)], found.hit[min(at + LOOK_AHEAD, last)]
    prefetch(axis.targets, hits.transcript[far])
    prefetch(library.starts, hits.transcript[far])
    first, end = axis.targets[hits.transcript[near]]["first_exon"], axis.targets[hits.transcript[near]]["last_exon"]
    for exon in (widen(first), widen(first + end) >> 1, widen(end)):
        prefetch(axis.edges, exon)


@kernel
def _list_additions(
    hits: Hits, library: Library, axis: Axis, found: Placements, out: Additions
) -> tuple[int, int, int]:
    """Returns the number of those to cells, or −1 if `out` is too small, that of crossings, and the reads' bases."""
    size = crossings = bases = 0
    for at in range(len(found.hit)):
        _prefetch_ahead(hits, library, axis, found, at)
        hit, fragment = widen(found.hit[at]), widen(found.fragment[at])
        target = axis.targets[hits.transcript[hit]]
        low, is_turned = low_edge(hits, hit, target, axis), widen(target["strand"] & 1)
        high, exon = low + hits.length[hit], exon_at(low, target, axis)
        left, right = _reads_of(hits, hit, fragment, target, low, library)
        column = (left.is_reverse ^ (left.mate & library.mates_are_opposite)) + SHARED * found.is_shared[at]
        bases += left.high - low + high - right.low

        while True:
            start, end = axis.edges[exon], axis.edges[exon + 1]
            if size + crossings + (high - low) // CELL + 8 > len(out.places) or crossings == len(out.crossings):
                return -1, 0, 0
            size = _add_bases(max(low, start), min(left.high, high, end), exon, column, out, size)
            size = _add_bases(max(right.low, left.high, start), min(high, end), exon, column, out, size)
            exon += 1
            if (end >= high) | (exon == target["last_exon"]):
                break
            # Of two reads that cross it, the one with more bases on its shorter side.
            by_left = min(end - low, min(left.high, high) - end)
            by_right = min(end - max(right.low, low), high - end)
            read = left if by_left >= by_right else right
            anchor = end - ANCHOR * (2 * end < read.low + read.high)
            in_transcript = anchor - axis.edges[target["first_exon"]]
            in_transcript = target["length"] - in_transcript - ANCHOR if is_turned else in_transcript
            in_text = library.second.start[fragment] if read.mate else library.first.start[fragment]
            row = out.crossings[crossings]
            row[PLACE] = ((end >> CELL_BITS) + 2 * exon - 1) * COLUMNS + column
            row[IN_REFERENCE] = library.starts[hits.transcript[hit]] + in_transcript
            row[IN_TEXT] = in_text + (read.high - anchor - ANCHOR if read.is_reverse else anchor - read.low)
            row[MATE], row[IS_ANTISENSE] = read.mate, read.is_reverse ^ is_turned
            crossings += max(by_left, by_right) >= ANCHOR
    return size, crossings, bases


@inline
def _mismatches(row: Int64s, first_text: Bytes, second_text: Bytes, words: Bytes) -> int:
    """Both sides become 16 bits: two for each base, the first base lowest."""
    text = second_text if row[MATE] else first_text
    letters = load_word(text, min(row[IN_TEXT], len(text) - ANCHOR))
    codes = (letters >> 1 ^ letters >> 2) & 0x0303030303030303  # of A, C, G and T, in either case
    read = turned = 0
    for base in range(ANCHOR):
        code = codes >> 8 * base & 3
        read, turned = read | code << 2 * base, turned << 2 | code ^ 3
    reference = load_word(words, row[IN_REFERENCE] >> 2) >> 2 * (row[IN_REFERENCE] & 3)
    differences = reference ^ (turned if row[IS_ANTISENSE] else read)
    return int(popcount((differences | differences >> 1) & 0x5555))


@kernel
def _add_crossings(library: Library, count: int, out: Additions, size: int) -> int:
    """Apart from the rest, so that the bases can be prefetched. Returns the new size."""
    first_text, second_text, words = library.first.text, library.second.text, library.packed
    for at in range(count):
        out.places[size], out.amounts[size], is_confirmed = out.crossings[at, PLACE], 1, True
        if library.has_bases:
            ahead = out.crossings[min(at + 2 * LOOK_AHEAD, count - 1)]
            prefetch(words, ahead[IN_REFERENCE] >> 2)
            prefetch(second_text if ahead[MATE] else first_text, ahead[IN_TEXT])
            is_confirmed = _mismatches(out.crossings[at], first_text, second_text, words) <= MOST_MISMATCHES
        size += is_confirmed
    return size
