"""Depth as bedGraph, and junctions as the BED that TopHat brought in and IGV draws as arcs."""

import logging
from collections.abc import Iterator
from functools import partial

import numpy as np

from quantplug.contracts.annotation import Exons
from quantplug.contracts.outputs import Content, Output, OutputSetup, Published
from quantplug.explaining.junctions import Junctions, junctions_of
from quantplug.explaining.tallies import (
    ARRAYS,
    CHROMOSOME_BITS,
    FORWARD,
    REVERSE,
    WHY_NONE,
    Rows,
    depth_steps,
    has_tallies,
    is_stranded,
    read_rows,
)
from quantplug.results.result import Result

log = logging.getLogger("quantplug")

LINES = 1 << 16  # that are formatted at a time


class Tracks(Output):
    def __init__(self, setup: OutputSetup) -> None:
        """It has no settings."""

    def publish(self, result: Result) -> Published:
        if not (exons := result.exons) or not has_tallies(result):
            log.warning("No tracks are written, since the result has no depth or junction counts. %s", WHY_NONE)
            return Published()
        transcripts, anchor = np.arange(len(result.lengths)), int(result._read(f"{ARRAYS}/anchor")[0])
        rows, junctions = (
            read_rows(result, "depth", exons, transcripts),
            junctions_of(result, exons, transcripts, False),
        )
        parts = {"coverage": rows}
        if is_stranded(result):
            parts = {
                "coverage.forward": rows.only(rows.strand == FORWARD),
                "coverage.reverse": rows.only(rows.strand == REVERSE),
            }
        files: dict[str, Content] = {
            f"{name}.bedgraph": partial(_bedgraph, part, exons) for name, part in parts.items()
        }
        return Published(files=files | {"junctions.bed": partial(_bed, junctions, exons, anchor)})


def _bedgraph(rows: Rows, exons: Exons) -> Iterator[bytes]:
    positions, depths = depth_steps(rows)
    chromosomes, places = np.divmod(positions, 1 << CHROMOSOME_BITS)
    covered = np.flatnonzero(depths > 0)
    yield b"track type=bedGraph\n"
    for first in range(0, len(covered), LINES):
        at = covered[first : first + LINES]
        columns = (column.tolist() for column in (chromosomes[at], places[at], places[at + 1], depths[at]))
        yield "".join(
            f"{exons.chromosomes[chromosome]}\t{start}\t{end}\t{depth:.2f}\n"
            for chromosome, start, end, depth in zip(*columns, strict=True)
        ).encode()


def _bed(junctions: Junctions, exons: Exons, anchor: int) -> Iterator[bytes]:
    """Two blocks flank each intron, and the score is the number of fragments."""
    yield b"track name=junctions graphType=junctions\n"
    seen = np.flatnonzero(junctions.unique + junctions.shared)
    for start, end, strand, unique, shared in zip(*(column[seen].tolist() for column in junctions[:5]), strict=True):
        chromosome, place = divmod(start, 1 << CHROMOSOME_BITS)
        flank = min(anchor, place)
        low, high = place - flank, place + end - start + anchor
        yield (
            f"{exons.chromosomes[chromosome]}\t{low}\t{high}\tunique:{unique:.0f},shared:{shared:.0f}\t"
            f"{unique + shared:.0f}\t{'+-.'[strand]}\t{low}\t{high}\t0\t2\t{flank},{anchor}\t0,{high - low - anchor}\n"
        ).encode()
