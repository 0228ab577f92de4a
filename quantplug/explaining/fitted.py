"""The depth and the junction counts that the estimates imply, if fragments lie evenly between a transcript's ends.

A fragment of length l starts at any of L − l + 1 places of a transcript of length L. So a point is spanned by

    count × Σ_l p(l) × (the starts from which a read spans it) / Σ_l p(l) × (L − l + 1)

fragments. Bias and unevenness are left out, so that the page shows them as a difference.
"""

from typing import NamedTuple

import numpy as np

from quantplug.contracts.annotation import Exons
from quantplug.explaining.tallies import ARRAYS, origins, spread
from quantplug.results.result import Result
from quantplug.support.arrays import Floats, Int64s, offsets_of

QUANTILES = 12  # of the fragment lengths, which stand for all
END_ARRAYS = "models/rna/arrays"


class ExonRows(NamedTuple):
    """The exons of some transcripts, each transcript's as they lie on the forward strand."""

    transcript: Int64s
    start: Int64s
    end: Int64s
    before: Int64s  # the bases of its transcript to its left
    length: Int64s  # of its transcript
    is_reverse: Int64s


def exon_rows(exons: Exons, transcripts: Int64s) -> ExonRows:
    items, owners = spread(exons.offsets, transcripts)
    edges = offsets_of(exons.ends[items] - exons.starts[items])
    first = np.arange(len(items)) - items + exons.offsets[owners]
    lengths = edges[first + np.diff(exons.offsets)[owners]] - edges[first]
    starts, ends = (origins(exons, owners) + places[items] for places in (exons.starts, exons.ends))
    return ExonRows(owners, starts, ends, edges[:-1] - edges[first], lengths, exons.is_reverse[owners].astype(np.int64))


def moved_ends(result: Result) -> Int64s:
    """For the start and the end of each transcript, the bases by which the fit made it longer there."""
    moves = np.zeros((2, len(result.lengths)), np.int64)
    for row, side in zip(moves, ("start", "end"), strict=True):
        if result._has(f"{END_ARRAYS}/{side}_offset"):
            row[result._read(f"{END_ARRAYS}/{side}_transcript")] = result._read(f"{END_ARRAYS}/{side}_offset")
    return moves


def has_even_fragments(result: Result) -> bool:
    """Not so for long reads and 3′ tags."""
    return "length correction" in result.info.get("has", ())


class EvenFit:
    def __init__(self, result: Result) -> None:
        self._counts, self._moves, self._type = result.counts, moved_ends(result), result.info["library"]["type"]
        self._read, self._anchor = (float(result._read(f"{ARRAYS}/{name}")[0]) for name in ("read_length", "anchor"))
        self._lengths = np.searchsorted(np.cumsum(result.fragment_lengths), (np.arange(QUANTILES) + 0.5) / QUANTILES)

    def junctions(self, rows: ExonRows, at: Int64s) -> Floats:
        """The fragments that cross the junction after each of the exons `at`."""
        return self._spanning(rows, at, (rows.before + rows.end - rows.start)[at].astype(float), self._anchor)

    def depth(self, rows: ExonRows, positions: Int64s) -> Floats:
        """At rising positions, from all the transcripts together."""
        bounds = np.searchsorted(positions, np.column_stack([rows.start, rows.end]).ravel())
        points, at = spread(bounds, 2 * np.flatnonzero(self._counts[rows.transcript] > 0))
        at //= 2
        depths = self._spanning(rows, at, rows.before[at] + positions[points] - rows.start[at] + 0.5, 0.5)
        return np.bincount(points, depths, len(positions)).astype(float)

    def _spanning(self, rows: ExonRows, at: Int64s, places: Floats, margin: float) -> Floats:
        """The fragments with a read that reaches `margin` bases to both sides of each place."""
        transcripts, moves = rows.transcript[at], self._moves[:, rows.transcript[at]]
        places = np.where(rows.is_reverse[at], rows.length[at] - places, places) + moves[0]
        lengths = (rows.length[at] + moves.sum(axis=0)).clip(1)
        spanning, possible = np.zeros((2, len(at)))
        for number, typical in enumerate(self._lengths.clip(1)):
            fragment = typical if number else np.minimum(typical, lengths)  # so that the shortest always fits
            read, last = np.minimum(self._read, fragment), lengths - fragment
            first_of_left, last_of_left = (places - read + margin).clip(0), np.minimum(places - margin, last)
            first_of_right = (places - fragment + margin).clip(0)
            last_of_right = np.minimum(places - fragment + read - margin, last)
            left, right = (last_of_left - first_of_left + 1).clip(0), (last_of_right - first_of_right + 1).clip(0)
            if self._type[0] in "IOM":
                spanning += left + right - (last_of_right - first_of_left + 1).clip(0)
            else:
                spanning += {"SF": left, "SR": right}.get(self._type, (left + right) / 2)
            possible += (last + 1).clip(0)
        return np.asarray(self._counts[transcripts] * spanning / possible, np.float64)
