"""Zones: as much of a fragment's position as the model needs, and so little that fragments still share classes.

On a transcript, a zone holds the bin of each edge that is near an end of the transcript. On an unspliced target, it
holds the fragment's segment of the genome, and the strand of the genome that its first mate is on.
"""

from typing import NamedTuple

import numpy as np

from quantplug.api import Int64s, inline
from quantplug_builtin.rna.constants import (
    END_WIDTH,
    LEAST_EXON,
    SHORTEST_MOVED,
    START_DEPTH,
    START_REACH,
    START_WIDTH,
    TAIL,
)
from quantplug_builtin.rna.layout import Layout

END_BINS, START_BINS, SEGMENTS = 1024, 32, 1 << 19  # the most that a zone can tell apart


class Bins(NamedTuple):
    """The bins at one end of each target, numbered outward. Bin 0 is all that is further in than the others.

    Their borders lie on a grid of the genome, so isoforms cut their shared fragments alike, and at the annotated end.
    An offset is a distance outward from that end.
    """

    width: int
    phase: Int64s  # from the last line of the grid inside the transcript to its end: 1 to `width`
    annotated: Int64s  # the bin that closes at the annotated end
    last: Int64s
    reach: Int64s  # the offset at which the last bin closes


def bins_of(layout: Layout) -> tuple[Bins, Bins]:
    """Those of starts and of ends. A start moves within the first exon, and an end within the last, or outward."""
    row, lengths, exons = layout.row.clip(0), layout.length, layout.exons
    moves = (layout.row >= 0) & (lengths >= SHORTEST_MOVED)
    sizes = np.append(exons.ends - exons.starts, 0) - LEAST_EXON
    start_depth = np.minimum(sizes[exons.offsets[row]], lengths // 4).clip(0, START_DEPTH)
    end_depth = np.minimum(sizes[exons.offsets[row + 1] - 1], lengths - start_depth - SHORTEST_MOVED // 2)
    end_depth = end_depth.clip(0, (END_BINS - 4) * END_WIDTH - TAIL)
    return (
        bins_around(-layout.start, START_WIDTH, moves * start_depth, moves * START_REACH),
        bins_around(layout.end, END_WIDTH, moves * end_depth, moves * TAIL),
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
def transcript_zone(start_bin: int, end_bin: int) -> int:
    return end_bin * START_BINS + start_bin


@inline
def split_zone(zone: int) -> tuple[int, int]:
    """The inverse of `transcript_zone`."""
    return zone % START_BINS, zone // START_BINS
