"""Zones: as much of a fragment's place as the model needs, and so little that fragments still share classes.

On a transcript, a zone holds the bin of each edge near that end of the transcript, and the part of the locus that the
fragment is in. On an unspliced target, it holds the piece that the 3′ edge is in, and the strand.
"""

from typing import NamedTuple

import numpy as np

from quantplug.api import Int64s, inline
from quantplug_builtin.rna.layout import Layout
from quantplug_builtin.rna.regions import TAIL

END_BINS, START_BINS, PARTS = 1024, 32, 16  # the most that a zone can tell apart
END_WIDTH, START_WIDTH = 40, 16
START_REACH, START_DEPTH = 96, 256
LEAST_EXON = 20  # what a moved end leaves of its exon
SHORTEST_MOVED = 200  # a shorter transcript has too few fragments of its own to vouch for an extension


class Bins(NamedTuple):
    """The bins at one end of each transcript, numbered outward. Bin 0 is all that is further in than the others.

    Their borders lie on a grid of the genome, so isoforms cut their shared fragments alike, and at the annotated end.
    An offset is a distance outward from that end.
    """

    width: int
    phase: Int64s  # from the last line of the grid inside the transcript to its end: 1 to `width`
    annotated: Int64s  # the bin that closes at the annotated end
    last: Int64s
    reach: Int64s  # the offset at which the last bin closes


def bins_of(layout: Layout, learns_ends: bool) -> tuple[Bins, Bins]:
    """Those of starts and of ends. A start moves within the first exon, and an end within the last, or outward."""
    rows = slice(layout.transcript_count)
    lengths, offsets = layout.length[rows], layout.exon_offsets[: layout.transcript_count + 1]
    moves = (layout.locus[rows] >= 0) & (lengths >= SHORTEST_MOVED) & learns_ends
    sizes = np.append(layout.exon_ends - layout.exon_starts, 0) - LEAST_EXON
    start_depth = np.minimum(sizes[offsets[:-1]], lengths // 4).clip(0, START_DEPTH)
    end_depth = np.minimum(sizes[offsets[1:] - 1], lengths - start_depth - SHORTEST_MOVED // 2)
    end_depth = end_depth.clip(0, (END_BINS - 4) * END_WIDTH - TAIL)
    return (
        bins_around(-layout.start[rows], START_WIDTH, moves * start_depth, moves * START_REACH),
        bins_around(layout.end[rows], END_WIDTH, moves * end_depth, moves * TAIL),
    )


def bins_around(ends: Int64s, width: int, depth: Int64s, reach: Int64s) -> Bins:
    """As many as fit within `depth` bases inward of each end, and `reach` outward."""
    phase = (ends - 1) % width + 1
    annotated = (depth - phase + width) // width
    outside = np.where(reach > 0, (reach + phase) // width, 0)
    return Bins(width, phase, annotated, annotated + outside, np.where(outside > 0, outside * width - phase, 0))


def origins_of(bins: Bins) -> Int64s:
    """How far inside each end the grid is counted from."""
    return bins.phase + bins.annotated * bins.width


@inline
def bin_at(offset: int, origin: int, last: int, width: int) -> int:
    """The bin of a fragment's edge."""
    lines = max(offset + origin - 1, 0) // width
    return min(lines + (offset > 0), last)


@inline
def outer_offset(bins: Bins, transcript: int, number: int) -> int:
    """Where a bin closes."""
    beyond = number - bins.annotated[transcript]
    return int((beyond + (beyond < 0)) * bins.width - bins.phase[transcript]) if beyond else 0


@inline
def transcript_zone(start_bin: int, end_bin: int, part: int) -> int:
    return (end_bin * START_BINS + start_bin) * PARTS + part


@inline
def split_zone(zone: int) -> tuple[int, int, int]:
    """The inverse of `transcript_zone`."""
    return zone // PARTS % START_BINS, zone // (PARTS * START_BINS), zone % PARTS
