"""The layout and the bins as records, so that placing a hit reads one line of memory and not one for each field."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from quantplug.api import Int32s, Int64s
from quantplug_builtin.rna.layout import Layout
from quantplug_builtin.rna.zones import Bins, origins_of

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
        ("end_reach", np.int32),
    ]
)
LOCUS = np.dtype(
    [
        ("start", np.int64),
        ("end", np.int64),
        ("first_member", np.int32),
        ("last_member", np.int32),
        ("first_piece", np.int32),
        ("last_piece", np.int32),
    ]
)


class Edges(NamedTuple):
    """One end of every isoform, by locus as in `Layout.members`, and within a locus from the innermost outward."""

    outward: Int64s  # the coordinate of an end, or the negative of that of a start
    transcripts: Int32s


class Records(NamedTuple):
    transcript_count: int
    targets: NDArray[np.void]
    loci: NDArray[np.void]
    starts: Edges
    ends: Edges
    # As in `Layout`.
    exon_starts: Int64s
    exon_places: Int64s
    piece_starts: Int64s


def records_of(layout: Layout, starts: Bins, ends: Bins) -> Records:
    targets, loci = np.zeros(len(layout.locus), TARGET), np.empty(len(layout.unspliced), LOCUS)
    targets["locus"], targets["length"] = layout.locus, layout.length
    targets["first_exon"], targets["last_exon"] = layout.exon_offsets[:-1], layout.exon_offsets[1:]
    transcripts = targets[: layout.transcript_count]
    for side, bins in (("start", starts), ("end", ends)):
        transcripts[f"{side}_origin"] = origins_of(bins)
        transcripts[f"{side}_last"], transcripts[f"{side}_reach"] = bins.last, bins.reach
    loci["start"], loci["end"] = layout.start[layout.unspliced], layout.end[layout.unspliced]
    loci["first_member"], loci["last_member"] = layout.member_offsets[:-1], layout.member_offsets[1:]
    loci["first_piece"], loci["last_piece"] = layout.piece_offsets[:-1], layout.piece_offsets[1:]
    return Records(
        transcript_count=layout.transcript_count,
        targets=targets,
        loci=loci,
        starts=_edges(layout, -layout.start),
        ends=_edges(layout, layout.end),
        exon_starts=layout.exon_starts,
        exon_places=layout.exon_places,
        piece_starts=layout.piece_starts,
    )


def _edges(layout: Layout, outward: Int64s) -> Edges:
    members = layout.members[np.lexsort((outward[layout.members], layout.locus[layout.members]))]
    return Edges(outward[members], members.astype(np.int32))
