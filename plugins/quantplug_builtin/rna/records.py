"""The layout and the bins as records, so that placing a hit reads one line of memory and not one for each field."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from quantplug.api import Int32s, Int64s
from quantplug_builtin.rna.layout import Layout, offsets_of
from quantplug_builtin.rna.zones import bins_of, origins_of

TARGET = np.dtype(
    [
        ("locus", np.int32),
        ("length", np.int32),
        ("first_exon", np.int32),
        ("last_exon", np.int32),  # one past its own
        ("start_origin", np.int16),  # the rest is of its `Bins`
        ("start_last", np.int16),
        ("start_reach", np.int16),
        ("end_last", np.int16),
        ("end_origin", np.int32),
        ("end_reach", np.int16),
        ("is_unspliced", np.int16),
    ]
)
LOCUS = np.dtype([(name, np.int32) for name in ("first_member", "last_member", "first_segment", "last_segment")])


class Edges(NamedTuple):
    """One end of every isoform and variant, by locus, and within a locus from the innermost outward."""

    outward: Int64s  # the coordinate of an end, or the negative of that of a start
    targets: Int32s


class Records(NamedTuple):
    transcript_count: int
    targets: NDArray[np.void]
    loci: NDArray[np.void]
    starts: Edges
    ends: Edges
    # As in `Layout`.
    exon_starts: Int64s
    exon_places: Int64s
    on_windows: Int64s
    segment_edges: Int64s
    segment_isoforms: Int32s


def records_of(layout: Layout, transcript_count: int) -> Records:
    targets, loci = np.zeros(len(layout.locus), TARGET), np.empty(len(layout.unspliced), LOCUS)
    like, exons = np.where(layout.row >= 0, layout.row, np.arange(len(targets))), layout.exons
    targets["locus"], targets["length"] = layout.locus, layout.length
    targets["first_exon"], targets["last_exon"] = exons.offsets[like], exons.offsets[like + 1]
    targets["is_unspliced"][layout.unspliced] = 1
    for side, bins in zip(("start", "end"), bins_of(layout), strict=True):
        targets[f"{side}_origin"] = origins_of(bins)
        targets[f"{side}_last"], targets[f"{side}_reach"] = bins.last, bins.reach
    placed = np.flatnonzero(layout.row >= 0)
    offsets = offsets_of(np.bincount(layout.locus[placed], minlength=len(loci)))
    loci["first_member"], loci["last_member"] = offsets[:-1], offsets[1:]
    loci["first_segment"], loci["last_segment"] = layout.first_segment, layout.last_segment

    def edges(outward: Int64s) -> Edges:
        ordered = placed[np.lexsort((outward[placed], layout.locus[placed]))]
        return Edges(outward[ordered], ordered.astype(np.int32))

    ends = edges(-layout.start), edges(layout.end)
    segments = layout.segments.edges, layout.segments.isoforms
    return Records(transcript_count, targets, loci, *ends, exons.starts, exons.places, layout.on_windows, *segments)
