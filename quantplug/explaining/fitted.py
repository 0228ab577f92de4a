"""The depth and the junction counts that the estimates imply, if fragments lie evenly between a transcript's ends.

A fragment of length l starts at any of L − l + 1 places of a transcript of length L. So a point is spanned by

    count × Σ_l p(l) × (the starts from which a read spans it) / Σ_l p(l) × (L − l + 1)

fragments. Bias and unevenness are left out, so that the page shows them as a difference.

Where an end moved, so many molecules keep the annotated ends as give the transcript its fitted effective length.
"""

from typing import NamedTuple

import numpy as np

from quantplug.contracts.annotation import Exons
from quantplug.explaining.tallies import ARRAYS, origins, spread
from quantplug.results.result import Result
from quantplug.support.arrays import Floats, Int64s, offsets_of

QUANTILES = 12  # of the fragment lengths, which stand for all
MOST_STAYING = 0.5  # an end is listed as moved only if half of the molecules end elsewhere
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
        self._effective_lengths = result.effective_lengths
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
        transcripts, lengths = rows.transcript[at], rows.length[at]
        places = np.where(rows.is_reverse[at], lengths - places, places)
        starts = self._starts(places, lengths, margin)
        moved = np.flatnonzero(self._moves[:, transcripts].any(axis=0))
        moves, annotated = self._moves[:, transcripts[moved]], starts[:, moved]
        found = self._starts(places[moved] + moves[0], (lengths[moved] + moves.sum(axis=0)).clip(1), margin)
        gap = np.where(annotated[1] != found[1], annotated[1] - found[1], np.inf)
        staying = ((self._effective_lengths[transcripts[moved]] - found[1]) / gap).clip(0, MOST_STAYING)
        starts[:, moved] = found + staying * (annotated - found)
        return np.asarray(self._counts[transcripts] * starts[0] / starts[1], np.float64)

    def _starts(self, places: Floats, lengths: Int64s, margin: float) -> Floats:
        """The mean number of starts from which a fragment spans each place, and that of all its starts."""
        spanning, possible = np.zeros((2, len(places)))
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
        return np.array([spanning, possible]) / QUANTILES
