"""Where targets lie, in a form that kernels take.

All chromosomes lie on one axis, far apart. A *coordinate* rises from 5′ to 3′: it is the position on that axis for a
forward gene, and its negative for a reverse one. A *place* is a distance from a target's first base. A fragment's edges
lie between bases, so it is [5′ edge, 3′ edge).
"""

import weakref
from typing import NamedTuple

import numpy as np

from quantplug.api import Bytes, Exons, Int32s, Int64s, Reference, inline, kernel
from quantplug_builtin.rna.regions import KIND

CHROMOSOME_BITS = 34
NOBODY, SEVERAL = -1, -2  # as the owner of a segment


class Chains(NamedTuple):
    """The exons of each target, from 5′ to 3′. Those of an unspliced target are its windows."""

    offsets: Int64s
    starts: Int64s
    ends: Int64s
    places: Int64s


class Segments(NamedTuple):
    """The genome, cut at every edge of an exon or a window. All genes that overlap share them."""

    edges: Int64s  # segment s runs from edges[s] to edges[s + 1]
    isoforms: Int32s  # how many transcripts have an exon there, on either strand
    owners: Int32s  # by segment and strand: the one locus that has exons there, NOBODY or SEVERAL


class Layout(NamedTuple):
    """A locus is the transcripts of a gene on one strand of one chromosome, and their unspliced target."""

    # For each target.
    locus: Int32s  # −1 if it has none, as for a transcript whose sequence does not fit its exons
    row: Int32s  # the transcript whose exons it has: itself, or one of which it is a variant, such as an allele; or −1
    is_reverse: Bytes
    start: Int64s
    end: Int64s
    length: Int64s
    exons: Chains
    # For each locus.
    unspliced: Int64s  # the number of that target
    member_offsets: Int64s
    members: Int64s  # its transcripts
    first_segment: Int64s
    last_segment: Int64s  # one past its own
    window_offsets: Int64s  # the unspliced targets, laid end to end, make one axis for the table of coverage
    # For each exon of a member, where it starts on that axis.
    on_windows: Int64s
    segments: Segments


_LAYOUTS: dict[int, Layout] = {}


def offsets_of(sizes: Int64s) -> Int64s:
    return np.append(0, np.cumsum(sizes, dtype=np.int64))


def ranks_within(offsets: Int64s) -> Int64s:
    """For rows that are stored end to end, each item's place in its row."""
    return np.arange(offsets[-1]) - np.repeat(offsets[:-1], np.diff(offsets))


def layout_of(reference: Reference) -> Layout:
    """It is kept as long as the reference is, for the other parts of the run and for other samples."""
    key = id(reference)
    if key not in _LAYOUTS:
        weakref.finalize(reference, _LAYOUTS.pop, key, None)
        _LAYOUTS[key] = _new_layout(reference)
    return _LAYOUTS[key]


def chains_of(exons: Exons, is_reverse: Bytes) -> Chains:
    """With each target read on the given strand."""
    chains = Chains(exons.offsets.copy(), *np.empty((3, exons.offsets[-1]), np.int64))
    origins = (exons.chromosome.astype(np.int64) + 1) << CHROMOSOME_BITS
    _orient(origins, np.array(is_reverse, np.uint8), exons.starts.astype(np.int64), exons.ends.astype(np.int64), chains)
    return chains


def _new_layout(reference: Reference) -> Layout:
    genes, exons, targets = reference.indexed_genes or reference.genes, reference.exons, reference.targets
    assert genes and exons
    count, unspliced = targets.transcript_count, targets.of_kind(KIND)
    chains = chains_of(exons, exons.is_reverse)
    has_exons = np.diff(chains.offsets) > 0
    first, last = chains.offsets[:-1].clip(max=len(chains.starts) - 1), chains.offsets[1:] - 1
    lengths = chains.places[last] + chains.ends[last] - chains.starts[last]

    keys = (genes.of_transcript * len(exons.chromosomes) + exons.chromosome) * 2 + exons.is_reverse
    by_key = np.argsort(keys[unspliced])
    locus = by_key[np.searchsorted(keys[unspliced][by_key], keys).clip(max=len(unspliced) - 1)]
    # A clipped or an added poly-A tail may stand between a transcript's length and that of its exons.
    fits = has_exons & (lengths >= reference.lengths) & (lengths <= reference.full_lengths)
    members = np.flatnonzero((fits & (keys[unspliced][locus] == keys))[:count])
    row = targets.transcript.clip(0)
    is_as_long = (reference.lengths >= reference.lengths[row]) & (reference.lengths <= reference.full_lengths[row])
    row = np.where((targets.transcript >= 0) & is_as_long & np.isin(row, members), row, -1)
    like = np.where(row >= 0, row, np.arange(len(row)))
    locus = np.where(row >= 0, locus[like], -1)
    locus[unspliced] = np.arange(len(unspliced))

    edges = np.abs(np.column_stack([chains.starts, chains.ends]).ravel())
    edges.sort(kind="stable")  # it gains from the runs that are already in order
    edges = edges[np.append(True, edges[1:] != edges[:-1])]
    start, end = chains.starts[first][like], chains.ends[last][like]
    lows, highs = np.searchsorted(edges, np.sort(np.abs([start[unspliced], end[unspliced]]), axis=0))
    layout = Layout(
        locus=locus.astype(np.int32),
        row=row.astype(np.int32),
        is_reverse=exons.is_reverse[like].astype(np.uint8),
        start=start,
        end=end,
        length=np.where(locus >= 0, lengths[like], reference.lengths),
        exons=chains,
        unspliced=unspliced,
        member_offsets=offsets_of(np.bincount(locus[members], minlength=len(unspliced))),
        members=members[np.argsort(locus[members], kind="stable")],
        first_segment=lows,
        last_segment=highs,
        window_offsets=offsets_of(lengths[unspliced]),
        on_windows=np.zeros(len(chains.starts), np.int64),
        segments=Segments(edges, np.zeros(len(edges), np.int32), np.full((len(edges), 2), NOBODY, np.int32)),
    )
    _mark_exons(layout, count)
    return layout


@kernel
def _orient(origins: Int64s, is_reverse: Bytes, lows: Int64s, highs: Int64s, chains: Chains) -> None:
    for target, origin in enumerate(origins):
        first, last, place = chains.offsets[target], chains.offsets[target + 1], 0
        for exon in range(first, last):
            if is_reverse[target]:
                mirror = first + last - 1 - exon
                chains.starts[exon], chains.ends[exon] = -origin - highs[mirror], -origin - lows[mirror]
            else:
                chains.starts[exon], chains.ends[exon] = origin + lows[exon], origin + highs[exon]
            chains.places[exon] = place
            place += chains.ends[exon] - chains.starts[exon]


@kernel
def _mark_exons(layout: Layout, transcript_count: int) -> None:
    """Fills in the segments' isoforms and owners, and where each exon lies on its locus's windows."""
    exons, (edges, isoforms, owners) = layout.exons, layout.segments
    for transcript in range(transcript_count):
        locus, strand = layout.locus[transcript], layout.is_reverse[transcript]
        first, last = (layout.first_segment[locus], layout.last_segment[locus]) if locus >= 0 else (0, len(edges))
        for exon in range(exons.offsets[transcript], exons.offsets[transcript + 1]):
            low, high = on_genome(exons.starts[exon], exons.ends[exon])
            segment = last_not_above(edges, first, last, low)
            while edges[segment] < high:
                isoforms[segment] += 1
                is_own = locus >= 0 and (owners[segment, strand] == NOBODY or owners[segment, strand] == locus)
                owners[segment, strand] = locus if is_own else SEVERAL
                segment += 1
            if locus >= 0:
                target = layout.unspliced[locus]
                at = last_not_above(exons.starts, exons.offsets[target], exons.offsets[target + 1], exons.starts[exon])
                in_window = exons.starts[exon] - exons.starts[at]
                layout.on_windows[exon] = layout.window_offsets[locus] + exons.places[at] + in_window


@inline
def on_genome(start: int, end: int) -> tuple[int, int]:
    """Two coordinates as positions, the lower first."""
    return (start, end) if start > 0 else (-end, -start)


@inline
def last_not_above(values: Int64s, first: int, last: int, value: int) -> int:
    """The last of the rising values[first:last] that is at most `value`, or else the first."""
    size = last - first
    while size > 1:
        half = size // 2
        first += half if values[first + half] <= value else 0
        size -= half
    return first
