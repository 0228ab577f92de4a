"""Uneven coverage. Real coverage has peaks and dips that belong to the sequence, and that isoforms therefore share.

Each cell of the table of coverage has a factor u, with a gamma prior of the mean 1 and the variance φ:

    u = (1 / φ + w × observed) / (1 / φ + w × expected)

It is the same for all isoforms there, so it cancels in the weights of a class, and changes only effective lengths. A
peak in an exon that one isoform lacks is then weak evidence, and the fragments that cross its junctions count for more.
φ is learned from the sample. On even coverage it comes out near 0, and the term does nothing.

w = 1 / (1 + φ max(observed, expected) / MOST_ABSORBED) keeps the deepest cells from outweighing the prior altogether.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from quantplug.api import Floats, Fragments, Int32s, Int64s
from quantplug_builtin.rna.constants import (
    CELL,
    LEAST_CELLS,
    MOST_ABSORBED,
    MOST_SHARED,
    NO_UNEVENNESS,
    TELLING_CELL,
    USUAL_UNEVENNESS,
)
from quantplug_builtin.rna.layout import Layout, offsets_of, ranks_within
from quantplug_builtin.rna.lengths import Lengths, places_of

MEDIAN_OF_CHI_SQUARED = 0.455


class Reads(NamedTuple):
    """How hits lie in their fragments."""

    lengths: Lengths
    single_length: int  # of single reads, or 0 for pairs
    forward_share: float  # of single reads; one that points forward ends short of its fragment's 3′ edge


class Pieces(NamedTuple):
    """The parts of transcripts that lie in one exon and one cell. The room past an annotated end counts as an exon."""

    fragments: Fragments  # a typical one whose 3′ edge is there
    cell: Int64s
    is_outside: NDArray[np.bool_]
    places: Floats  # for the edge of a hit
    unspliced_places: Floats  # for that of one which lies wholly in the exon
    coordinate: Int64s


def pieces_of(layout: Layout, transcripts: Int64s, room: Int64s, reads: Reads) -> Pieces:
    exons, exon_counts = layout.exons, np.diff(layout.exons.offsets)[transcripts]
    transcript, rank = np.repeat(transcripts, exon_counts + 1), ranks_within(offsets_of(exon_counts + 1))
    is_outside = rank == np.repeat(exon_counts, exon_counts + 1)
    exon = exons.offsets[transcript] + rank - is_outside
    size = exons.ends[exon] - exons.starts[exon]
    # All distances here are from the start of the exon.
    origin, first, last = layout.on_windows[exon], size * is_outside, size + room[transcript] * is_outside
    crossed = ((origin + last - 1) // CELL - (origin + first) // CELL + 1) * (last > first)
    transcript, exon, is_outside, origin, first, last = (
        np.repeat(values, crossed) for values in (transcript, exon, is_outside, origin, first, last)
    )
    cell = (origin + first) // CELL + ranks_within(offsets_of(crossed))
    first, last = np.maximum(cell * CELL - origin, first), np.minimum((cell + 1) * CELL - origin, last)

    def between(low: Int64s, high: Int64s) -> Floats:
        return places_of(reads.lengths, high) - places_of(reads.lengths, low)

    low, high, read = exons.places[exon] + first, exons.places[exon] + last, reads.single_length
    places, unspliced = between(low, high), between(first, last)
    if read:
        before = read - 1  # bases, that a read needs before its last
        forward = between(*(layout.length[transcript] + before - edge.clip(before) for edge in (high, low)))
        places += reads.forward_share * (forward - places) * ~is_outside
        unspliced = (last.clip(before) - first.clip(before)).astype(float)
    end = (low + high + 1) // 2
    length = np.minimum(end, round(reads.lengths.mean))
    fragments = Fragments(*np.array([transcript, end - length, length], np.int32))
    return Pieces(
        fragments, cell, is_outside, places, unspliced * ~is_outside, exons.starts[exon] + (first + last) // 2
    )


class Unevenness:
    def __init__(self, layout: Layout, pieces: Pieces, own: Int32s, shared: Int32s, strands: Int64s) -> None:
        """`own` and `shared` are each cell's fragments that lie inside a transcript of one gene, and of several."""
        self._size, self._pieces = len(layout.row), pieces
        is_used = np.bincount(pieces.cell, minlength=1) > 0
        cells, self._cell = np.flatnonzero(is_used), (np.cumsum(is_used) - 1)[pieces.cell]
        self._observed = own.take(cells, mode="clip").astype(float)
        self._is_measured = shared.take(cells, mode="clip") <= MOST_SHARED * self._observed
        self._locus = np.searchsorted(layout.window_offsets, cells * CELL + CELL // 2, "right")
        # The piece with the most room for unspliced fragments stands for its cell.
        self._unspliced_places, widest = np.zeros(len(cells)), np.zeros(len(cells), np.int64)
        np.maximum.at(self._unspliced_places, self._cell, pieces.unspliced_places)
        is_widest = pieces.unspliced_places == self._unspliced_places[self._cell]
        np.maximum.at(widest, self._cell[is_widest], np.flatnonzero(is_widest))
        segments = np.searchsorted(layout.segments.edges, np.abs(2 * pieces.coordinate[widest] + 1) // 2, "right") - 1
        self._site = 2 * segments + strands[pieces.fragments.transcript[widest]]
        self.variance = USUAL_UNEVENNESS  # φ
        self._weights = self._expected = np.zeros(0)

    def update(self, densities: Floats, background: Floats, factors: Callable[[Fragments], Floats], anew: bool) -> None:
        """From each transcript's fragments for each place, the background's at each site, and all other factors.

        With u in the fit, abundances follow the coverage less. So unless it is measured `anew`, φ can only fall.
        """
        pieces, observed = self._pieces, self._observed
        self._weights = pieces.places * factors(pieces.fragments)
        mature = self._weights * densities[pieces.fragments.transcript]
        inside, outside = np.bincount(2 * self._cell + pieces.is_outside, mature, 2 * len(observed)).reshape(-1, 2).T
        expected = inside + self._unspliced_places * background[self._site]
        # Fragments past a transcript's annotated end are in the table only if another isoform holds them.
        expected = observed.clip(expected, expected + outside)
        # The table knows nothing of fragments that were weighed or dropped later, so only the shape in a gene counts.
        totals = [np.bincount(self._locus, values * self._is_measured) + 1 for values in (observed, expected)]
        self._expected = expected * (totals[0] / totals[1])[self._locus]
        telling = self._is_measured & (self._expected >= TELLING_CELL) & (outside <= MOST_SHARED * inside)
        if np.count_nonzero(telling) >= LEAST_CELLS:
            found = variance_of(observed[telling], self._expected[telling])
            self.variance = found if anew else min(found, self.variance)

    def length_factors(self, rng: np.random.Generator | None = None) -> Floats:
        """For each target, the mean of u over its fragments, as fitted or drawn."""
        variance, pieces = self.variance, self._pieces
        if not variance:
            return np.ones(self._size)
        worth = 1 / (1 + variance * np.maximum(self._observed, self._expected) / MOST_ABSORBED)
        factors = (1 / variance + worth * self._observed) / (1 / variance + worth * self._expected)
        if rng is not None:
            shape = 1 / variance + self._observed
            factors *= rng.gamma(shape) / shape
        of_pieces = np.where(self._is_measured[self._cell] & ~pieces.is_outside, factors[self._cell], 1)
        sums = [np.bincount(pieces.fragments.transcript, self._weights * u, self._size) + 1 for u in (of_pieces, 1)]
        return np.asarray(sums[0] / sums[1], np.float64)


def variance_of(observed: Floats, expected: Floats) -> float:
    """The φ at which half of the cells are as near their expected count μ as the variance μ + φ μ² has them.

    Each cell has a φ at which it is just that near, and the answer is the median of those. So it ignores the few cells
    that a moved end or an unannotated isoform sets apart.
    """
    squares = (observed - expected) ** 2 / MEDIAN_OF_CHI_SQUARED
    return max(float(np.median((squares - expected) / expected**2)) - NO_UNEVENNESS, 0.0)
