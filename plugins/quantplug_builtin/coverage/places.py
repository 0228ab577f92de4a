"""The places of the genome that each fragment fits best, each as one hit on a transcript."""

from typing import NamedTuple

import numpy as np

from quantplug.api import Bytes, Hits, Int32s, Int64s, inline, kernel, prefetch, widen
from quantplug_builtin.coverage.table import Axis

TIE = 1e-3  # hits whose log probabilities are this close fit equally well
LOOK_AHEAD = 8  # for each step of prefetching


class Placements(NamedTuple):
    hit: Int32s
    fragment: Int32s
    is_shared: Bytes
    position: Int64s  # room for those of one fragment


def placements_of(hits: Hits, axis: Axis) -> Placements:
    found = Placements._make(np.empty(len(hits.start), kind) for kind in (np.int32, np.int32, np.uint8, np.int64))
    count = _find(hits, axis, found)
    return Placements._make(column[:count] for column in found)


@inline
def low_edge(hits: Hits, hit: int, target: np.void, axis: Axis) -> int:
    """On the axis. It lies outside the transcript if the fragment overhangs."""
    start = widen(hits.start[hit])
    place = target["length"] - start - hits.length[hit] if target["strand"] & 1 else start
    return int(axis.edges[target["first_exon"]] + place)


@inline
def exon_at(place: int, target: np.void, axis: Axis) -> int:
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
        low = low_edge(hits, widen(found.hit[at]), target, axis)
        exon = exon_at(low, target, axis)
        position, is_new = (widen(target["strand"]) >> 1 << 36) + axis.starts[exon] + low - axis.edges[exon], True
        for earlier in found.position[: size - first]:
            is_new &= earlier != position
        if is_new:
            found.hit[size], found.position[size - first] = found.hit[at], position
            size += 1
    return size


@inline
def _is_inside(hits: Hits, hit: int, axis: Axis) -> bool:
    start = hits.start[hit]
    return bool((start >= 0) & (start + hits.length[hit] <= axis.targets[hits.transcript[hit]]["length"]))


@inline
def _one_for_each_gene(hits: Hits, first: int, last: int, least: float, axis: Axis, found: Placements, own: int) -> int:
    """The first of its best hits. Those that overhang count only if there are no others. Returns the new end."""
    size = own
    for may_overhang in range(2):
        latest_gene = -1
        for hit in range(first, last):
            gene = widen(axis.genes[hits.transcript[hit]])
            is_candidate = (gene != latest_gene) & (gene >= 0) & (hits.log_probability[hit] >= least)
            if is_candidate and (may_overhang or _is_inside(hits, hit, axis)):
                latest_gene, is_new = gene, True
                for earlier in found.hit[own:size]:
                    is_new &= axis.genes[hits.transcript[earlier]] != gene
                found.hit[size] = hit
                size += is_new
        if size > own:
            break
    return size


@kernel
def _find(hits: Hits, axis: Axis, found: Placements) -> int:
    size = 0
    for fragment in range(len(hits.fate)):
        first, last = hits.offsets[fragment], hits.offsets[fragment + 1]
        if first == last:
            continue
        ahead = hits.transcript[min(hits.offsets[min(fragment + LOOK_AHEAD, len(hits.fate))], len(hits.start) - 1)]
        prefetch(axis.genes, ahead)
        prefetch(axis.targets, ahead)
        gene, best = axis.genes[hits.transcript[first]], hits.log_probability[first]
        is_plain, enough = (gene >= 0) & _is_inside(hits, first, axis), best + TIE
        for hit in range(first + 1, last):
            other = axis.genes[hits.transcript[hit]]
            is_plain &= ((other == gene) | (other < 0)) & (hits.log_probability[hit] <= enough)
        if is_plain:  # most are: the first hit is a best one, and no other gene has any
            found.hit[size], found.fragment[size], found.is_shared[size] = first, fragment, 0
            size += 1
            continue
        for hit in range(first + 1, last):
            best = max(best, hits.log_probability[hit])
        own, size = size, _one_for_each_gene(hits, first, last, best - TIE, axis, found, size)
        if size - own > 1:
            size = _one_for_each_position(hits, axis, found, own, size)
        for at in range(own, size):
            found.fragment[at], found.is_shared[at] = fragment, size - own > 1
    return size
