"""The read depth and the junction counts that the hit model `coverage` left in a result."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from quantplug.contracts.annotation import Exons
from quantplug.results.result import REMEDY, Result
from quantplug.support.arrays import Floats, Int64s, offsets_of
from quantplug.support.hdf5 import reading

ARRAYS = "models/coverage/arrays"
WHY_NONE = "Run quant with --keepCoverage, on an index that was built with --gtf."
FORWARD, REVERSE, EITHER = 0, 1, -1
CHROMOSOME_BITS = 36  # a position is the number of the chromosome, shifted by these, plus the place on it


class Rows(NamedTuple):
    """Stretches of the genome with the bases of reads in them, or introns with the fragments that cross them."""

    transcript: Int64s  # the one through which they were counted
    start: Int64s
    end: Int64s
    strand: Int64s  # of the RNA; EITHER in a library without strands
    is_shared: NDArray[np.bool_]  # these fragments fit other places just as well
    amount: Floats

    def only(self, kept: NDArray[np.bool_]) -> "Rows":
        return Rows._make(column[kept] for column in self)


def has_tallies(result: Result) -> bool:
    return result._has(f"{ARRAYS}/anchor")


def is_stranded(result: Result) -> bool:
    return result.info["library"]["type"][-1] in "FR"


def spread(offsets: Int64s, rows: Int64s) -> tuple[Int64s, Int64s]:
    """For rows that are stored end to end: the items of those that are asked for, and the row of each."""
    sizes = offsets[rows + 1] - offsets[rows]
    return np.arange(sizes.sum()) + np.repeat(offsets[rows] - offsets_of(sizes)[:-1], sizes), np.repeat(rows, sizes)


def origins(exons: Exons, transcripts: Int64s) -> Int64s:
    """The position of the first base of each one's chromosome."""
    return exons.chromosome[transcripts].astype(np.int64) << CHROMOSOME_BITS


def strands(exons: Exons, transcripts: Int64s) -> Int64s:
    known = exons.is_reverse[transcripts].astype(np.int64)
    return known if exons.is_unstranded is None else np.where(exons.is_unstranded[transcripts], EITHER, known)


def may_agree(first: Int64s, second: Int64s | int) -> NDArray[np.bool_]:
    """Of strands."""
    return np.asarray((first == second) | (first == EITHER) | (second == EITHER))


def read_rows(result: Result, table: str, exons: Exons, transcripts: Int64s) -> Rows:
    """Those of "depth" or of "junction". Only the part of the file between the transcripts is read."""
    with reading(result.path, REMEDY):
        items, owners = spread(result._read(f"{ARRAYS}/{table}_offsets").astype(np.int64), transcripts)
        part = slice(items.min(), items.max() + 1) if len(items) else slice(0, 0)
        start, size, kind, count = (
            result._read(f"{ARRAYS}/{table}_{name}", part)[items - part.start].astype(np.int64)
            for name in ("start", "size", "kind", "count")
        )
    start += origins(exons, owners)
    strand = (kind & 1) ^ (result.info["library"]["type"][-1] == "R") if is_stranded(result) else kind * 0 + EITHER
    return Rows(owners, start, start + size, strand, kind > 1, count.astype(float))


def depth_steps(rows: Rows) -> tuple[Int64s, Floats]:
    """The mean depth is depths[i] from positions[i] to positions[i + 1], and 0 after the last."""
    positions, places = np.unique(np.append(rows.start, rows.end), return_inverse=True)
    heights = np.rint(rows.amount / (rows.end - rows.start) * 1024)  # whole numbers, so that sums return to exactly 0
    return positions, np.cumsum(np.bincount(places, np.append(heights, -heights), len(positions))) / 1024


def depth_at(rows: Rows, positions: Int64s) -> Floats:
    edges, depths = depth_steps(rows)
    return np.asarray(np.append(0.0, depths)[np.searchsorted(edges, positions, "right")], np.float64)
