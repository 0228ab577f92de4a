"""How far an end may move: not into another gene, and not so as to turn one annotated isoform into another.

The kernels speak of 3′ ends. For starts they are given the exons as the other strand reads them.
"""

from typing import NamedTuple

import numpy as np

from quantplug.api import Int64s, inline, kernel
from quantplug_builtin.rna.constants import ALONG_ISOFORM, INTO_NEIGHBOUR, START_REACH, TAIL
from quantplug_builtin.rna.layout import NOBODY, Chains, Layout, last_not_above

NO_LIMIT = 1 << 40


class Limits(NamedTuple):
    """For each target, in bases from its annotated end."""

    inward: Int64s
    outward: Int64s
    shared: Int64s  # up to here some isoform has the same exon, so spliced fragments can be mapped
    partner: Int64s  # that isoform, or else the target itself
    partner_rest: Int64s  # how many bases it has past the target's end
    exon_size: Int64s  # of the outer exon, or NO_LIMIT if there is no other


def limits_of(layout: Layout, exons: Chains, loci: Int64s, is_start: bool, is_stranded: bool) -> Limits:
    """Of the members of some `loci`. `exons` are those in which the end in question is the last."""
    inward, exon_size = np.full((2, len(layout.row)), NO_LIMIT)
    outward, (shared, rest) = room_outward(layout, is_start, is_stranded), np.zeros((2, len(inward)), np.int64)
    limits = Limits(inward, outward, shared, np.arange(len(inward)), rest, exon_size)
    _keep_isoforms_apart(exons, layout.member_offsets, layout.members, loci, limits)
    return limits


def room_outward(layout: Layout, is_start: bool, is_stranded: bool) -> Int64s:
    """How far each target's end may grow: a little into another gene's exon, and a little along those of its own.

    An isoform that grew far along the exon of another could stand in for it, and take its fragments.
    """
    room = np.zeros(len(layout.row), np.int64)
    _find_room(layout, -layout.start if is_start else layout.end, is_stranded, room)
    return room[layout.row] * (layout.row >= 0)


@inline
def _is_anothers(layout: Layout, segment: int, transcript: int, is_stranded: bool) -> bool:
    strand, owners = layout.is_reverse[transcript], layout.segments.owners
    on_own_strand = owners[segment, strand] != NOBODY and owners[segment, strand] != layout.locus[transcript]
    return bool(on_own_strand or (not is_stranded and owners[segment, 1 - strand] != NOBODY))


@kernel
def _find_room(layout: Layout, ends: Int64s, is_stranded: bool, room: Int64s) -> None:
    edges = layout.segments.edges
    for transcript in layout.members:
        locus, end, way = layout.locus[transcript], abs(ends[transcript]), 1 if ends[transcript] > 0 else -1
        first, last = layout.first_segment[locus], layout.last_segment[locus]
        edge, behind = last_not_above(edges, first, last + 1, end), int(way < 0)  # segment edge − behind lies ahead
        room[transcript], along = TAIL, 0
        while first <= edge - behind < last and abs(edges[edge] - end) < TAIL:
            if _is_anothers(layout, edge - behind, transcript, is_stranded):
                while (  # the other gene may have begun before this one ends
                    first <= edge - behind - way < last
                    and (edges[edge] - end) * way > -INTO_NEIGHBOUR
                    and _is_anothers(layout, edge - behind - way, transcript, is_stranded)
                ):
                    edge -= way
                room[transcript] = min(max((edges[edge] - end) * way + INTO_NEIGHBOUR, 0), TAIL)
                break
            if layout.segments.owners[edge - behind, layout.is_reverse[transcript]] == locus:
                along += abs(edges[edge + way] - edges[edge])
                if along > ALONG_ISOFORM:
                    room[transcript] = min(abs(edges[edge + way] - end) - along + ALONG_ISOFORM, TAIL)
                    break
            edge += way


@inline
def _matching_exon(exons: Chains, transcript: int, other: int) -> int:
    """The exon of `other` that begins as the transcript's last does, or that holds an intronless one's start; or −1."""
    first, last = exons.offsets[transcript], exons.offsets[transcript + 1] - 1
    start = exons.starts[last] + (START_REACH if first == last else 0)
    exon = last_not_above(exons.starts, exons.offsets[other], exons.offsets[other + 1], start)
    is_matching = exons.starts[exon] <= start < exons.ends[exon] if first == last else exons.starts[exon] == start
    return exon if is_matching else -1


@inline
def _lies_within(exons: Chains, transcript: int, other: int, exon: int) -> bool:
    """Whether, up to its last exon, the transcript has only the introns and the sequence of `other`."""
    own, first = exons.offsets[transcript + 1] - 1, exons.offsets[transcript]
    while own > first:
        if exon == exons.offsets[other] or exons.starts[exon] != exons.starts[own]:
            return False
        own, exon = own - 1, exon - 1
        if exons.ends[exon] != exons.ends[own]:
            return False
    return bool(exons.starts[own] + START_REACH >= exons.starts[exon])


@kernel
def _keep_isoforms_apart(exons: Chains, offsets: Int64s, members: Int64s, loci: Int64s, limits: Limits) -> None:
    """An end goes at most half way to where its isoform would be another, or only a part of another."""
    for locus in loci:
        for transcript in members[offsets[locus] : offsets[locus + 1]]:
            first, last = exons.offsets[transcript], exons.offsets[transcript + 1] - 1
            if last > first:
                limits.exon_size[transcript] = exons.ends[last] - exons.starts[last]
            for other in members[offsets[locus] : offsets[locus + 1]]:
                exon = _matching_exon(exons, transcript, other)
                if exon < 0:
                    continue
                longer_by = exons.ends[exon] - exons.ends[last]
                if longer_by > limits.shared[transcript]:
                    final = exons.offsets[other + 1] - 1
                    length = exons.places[final] + exons.ends[final] - exons.starts[final]
                    limits.shared[transcript], limits.partner[transcript] = longer_by, other
                    limits.partner_rest[transcript] = (
                        length - exons.places[exon] - (exons.ends[last] - exons.starts[exon])
                    )
                if abs(longer_by) <= START_REACH or not _lies_within(exons, transcript, other, exon):
                    continue
                has_same_introns = exon == exons.offsets[other + 1] - 1 and exon - exons.offsets[other] == last - first
                if longer_by < 0:
                    limits.inward[transcript] = min(limits.inward[transcript], -longer_by // 2)
                elif has_same_introns:
                    limits.outward[transcript] = min(limits.outward[transcript], longer_by // 2)
