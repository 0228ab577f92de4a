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
    Int32s,
    Int64s,
    Orientation,
    PackedSequences,
    Reads,
    inline,
    kernel,
    prefetch,
    widen,
)
from quantplug_builtin.coverage.table import CELL, COLUMNS, SHARED, Axis

ANCHOR = 8  # bases; fewer often fit another exon or the intron just as well
MOST_MISMATCHES = 2  # among those; 1 in 240 random sequences has so few
TIE = 1e-3  # hits whose log probabilities are this close fit equally well
FULL = 2**32 - 1
LOOK_AHEAD = 12


class Placements(NamedTuple):
    hit: Int32s
    fragment: Int32s
    is_shared: Bytes
    position: Int64s  # room for those of one fragment


class Library(NamedTuple):
    first: Reads
    second: Reads  # the same, for single reads
    has_bases: bool  # if not, only the reads' lengths are known
    mates_are_opposite: bool
    packed: PackedSequences


class Read(NamedTuple):
    low: int  # on the axis
    high: int
    mate: int
    is_reverse: int  # on the genome


class Additions(NamedTuple):
    places: Int64s
    amounts: Bytes


def additions(hits: Hits, library: Library, axis: Axis) -> tuple[Int64s, Bytes, int, int]:
    """The places in the table with their amounts, and the number of the counted reads and of their bases."""
    most = len(hits.transcript)
    found = Placements._make(np.empty(most, kind) for kind in (np.int32, np.int32, np.uint8, np.int64))
    count = _find_placements(hits, axis, found)
    room = 8 * count + 64
    while True:
        out = Additions(np.empty(room, np.int64), np.empty(room, np.uint8))
        size, reads, bases = _list_additions(hits, library, axis, found, count, out)
        if size >= 0:
            return out.places[:size], out.amounts[:size], reads, bases
        room *= 4


@kernel
def add_up(table: NDArray[np.uint32], places: Int64s, amounts: Bytes) -> None:
    for at, place in enumerate(places):
        prefetch(table, places[min(at + 4 * LOOK_AHEAD, len(places) - 1)])
        table[place] = min(widen(table[place]) + widen(amounts[at]), FULL)


@inline
def _low_edge(hits: Hits, hit: int, target: np.void, axis: Axis) -> int:
    """On the axis. It lies outside the transcript if the fragment overhangs."""
    start = widen(hits.start[hit])
    place = target["length"] - start - hits.length[hit] if target["strand"] & 1 else start
    return int(axis.edges[target["first_exon"]] + place)


@inline
def _exon_at(place: int, target: np.void, axis: Axis) -> int:
    exon, size = widen(target["first_exon"]), widen(target["last_exon"] - target["first_exon"])
    while size > 1:
        half = size // 2
        exon += half if axis.edges[exon + half] <= place else 0
        size -= half
    return exon


@inline
def _one_for_each_position(hits: Hits, axis: Axis, found: Placements, first: int, last: int) -> int:
    """Genes that overlap give the same placement. Returns the new end."""
    size = first
    for at in range(first, last):
        target = axis.targets[hits.transcript[found.hit[at]]]
        low = _low_edge(hits, widen(found.hit[at]), target, axis)
        exon = _exon_at(low, target, axis)
        position, is_new = (widen(target["strand"]) >> 1 << 36) + axis.starts[exon] + low - axis.edges[exon], True
        for earlier in found.position[: size - first]:
            is_new &= earlier != position
        if is_new:
            found.hit[size], found.position[size - first] = found.hit[at], position
            size += 1
    return size


@kernel
def _find_placements(hits: Hits, axis: Axis, found: Placements) -> int:
    """Of each gene, the first of the best hits. Hits that overhang count only if there are no others."""
    size = 0
    for fragment in range(len(hits.fate)):
        first, last, own, best = hits.offsets[fragment], hits.offsets[fragment + 1], size, np.float32(-np.inf)
        for hit in range(first, last):
            prefetch(axis.targets, hits.transcript[min(hit + 4 * LOOK_AHEAD, len(hits.transcript) - 1)])
            best = max(best, hits.log_probability[hit])
        for may_overhang in range(2):
            latest_gene = -1
            for hit in range(first, last):
                target = axis.targets[hits.transcript[hit]]
                gene = widen(target["gene"])
                if gene == latest_gene or gene < 0 or hits.log_probability[hit] < best - TIE:
                    continue
                if may_overhang or (hits.start[hit] >= 0 and hits.start[hit] + hits.length[hit] <= target["length"]):
                    latest_gene, is_new = gene, True
                    for earlier in found.hit[own:size]:
                        is_new &= axis.targets[hits.transcript[earlier]]["gene"] != gene
                    found.hit[size] = hit
                    size += is_new
            if size > own:
                break
        if size - own > 1:
            size = _one_for_each_position(hits, axis, found, own, size)
        for at in range(own, size):
            found.fragment[at], found.is_shared[at] = fragment, size - own > 1
    return size


@inline
def _add_bases(start: int, end: int, exon: int, column: int, out: Additions, size: int) -> int:
    while start < end:
        stop = min((start // CELL + 1) * CELL, end)
        out.places[size], out.amounts[size] = (start // CELL + 2 * exon) * COLUMNS + column, stop - start
        start, size = stop, size + 1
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
def _has_anchor(read: Read, junction: int, fragment: int, origin: int, is_turned: int, library: Library) -> bool:
    """The axis's place x is the reference's base origin + x, or origin − x if the transcript is turned."""
    reads = library.second if read.mate else library.first
    first = junction - ANCHOR if 2 * junction < read.low + read.high else junction
    if not library.has_bases or read.high - read.low > reads.length[fragment] + ANCHOR:
        return True
    mismatches, complement = 0, 3 * (read.is_reverse ^ is_turned)
    for place in range(first, first + ANCHOR):
        in_read = read.high - 1 - place if read.is_reverse else place - read.low
        letter = widen(reads.text[reads.start[fragment] + in_read]) >> 1 & 3  # A, C, T and G, in either case
        at = origin - place if is_turned else origin + place
        mismatches += letter ^ letter >> 1 ^ complement != library.packed.words[at >> 5] >> 2 * (at & 31) & 3
    return mismatches <= MOST_MISMATCHES


@kernel
def _list_additions(
    hits: Hits, library: Library, axis: Axis, found: Placements, count: int, out: Additions
) -> tuple[int, int, int]:
    """Returns their number, or −1 if `out` is too small, and the number of reads and of their bases."""
    size = reads = bases = 0
    for at in range(count):
        _prefetch_ahead(hits, library, axis, found, at, count)
        hit, fragment = widen(found.hit[at]), widen(found.fragment[at])
        target = axis.targets[hits.transcript[hit]]
        low, is_turned = _low_edge(hits, hit, target, axis), widen(target["strand"] & 1)
        high, exon = low + hits.length[hit], _exon_at(low, target, axis)
        left, right = _reads_of(hits, hit, fragment, target, low, library)
        column = (left.is_reverse ^ (left.mate & library.mates_are_opposite)) + SHARED * found.is_shared[at]
        reads, bases = reads + 2, bases + left.high - low + high - right.low
        origin = library.packed.starts[hits.transcript[hit]]
        origin += axis.edges[target["last_exon"]] - 1 if is_turned else -axis.edges[target["first_exon"]]

        while exon < target["last_exon"] and axis.edges[exon] < high:
            start, end = axis.edges[exon], axis.edges[exon + 1]
            if size + hits.length[hit] // CELL + 6 > len(out.places):
                return -1, 0, 0
            size = _add_bases(max(low, start), min(left.high, high, end), exon, column, out, size)
            size = _add_bases(max(right.low, left.high, start), min(high, end), exon, column, out, size)
            out.places[size], out.amounts[size] = (end // CELL + 2 * exon + 1) * COLUMNS + column, 1
            exon += 1
            if exon < target["last_exon"] and low + ANCHOR <= end <= high - ANCHOR:
                for read in (left, right):
                    is_across = read.low + ANCHOR <= end <= read.high - ANCHOR
                    if is_across and _has_anchor(read, end, fragment, origin, is_turned, library):
                        size += 1
                        break
    return size, reads, bases


@inline
def _prefetch_ahead(hits: Hits, library: Library, axis: Axis, found: Placements, at: int, count: int) -> None:
    """In two steps, since a target's record says where its exons are."""
    far, near = found.hit[min(at + 2 * LOOK_AHEAD, count - 1)], found.hit[min(at + LOOK_AHEAD, count - 1)]
    prefetch(axis.targets, hits.transcript[far])
    prefetch(library.packed.starts, hits.transcript[far])
    target = axis.targets[hits.transcript[near]]
    for exon in (target["first_exon"], target["last_exon"]):
        prefetch(axis.edges, exon)
    first = library.packed.starts[hits.transcript[near]] + hits.start[near]
    for place in (first, first + hits.length[near]):
        prefetch(library.packed.words, max(place, 0) >> 5)
