"""Nascent RNA: molecules that still hold introns, and whose fragments in exons look like mature RNA.

Its only evidence is a gene's own introns, where no exon of any gene lies. So a gene without introns has none, and a
spliced fragment is never nascent. From the introns, the gene's level λ is carried to its exons by a shape U. That is a
mixture, with the same weights a for all genes, of three kinds of molecule. For an isoform that spans [s, e), and a
coordinate x in an intron that ends at b, their densities are

    still growing, and spliced as it grows:   (b − x) / (e − s), and 0 in exons
    still growing, and not spliced:           (e − x) / (e − s)
    whole, and not spliced:                   1

The density at a site is m × Σ λ U, over the genes that span it. The factor m has a gamma prior with the mean 1 and the
shape κ, since introns go at different speeds. The prior of log λ is normal, around the library's usual ratio of nascent
to mature RNA.
"""

from typing import NamedTuple

import numpy as np

from quantplug.api import Floats, Int64s, inline, kernel
from quantplug_builtin.rna.constants import (
    DOUBTED_DEVIATIONS,
    EVENNESS,
    FIRST_NASCENCY,
    INTRON_ERROR,
    LEAST_MEDIAN,
    LOG_VARIANCE,
    MOST_EXCESS,
    SPREAD_SHARE,
)
from quantplug_builtin.rna.layout import Layout, last_not_above, offsets_of, ranks_within

SPLICING, GROWING, WHOLE = range(3)
SHAPES = 3
FIRST_STEPS, STEPS = 12, 2  # on the levels, in the first update and in later ones
TINY = 1e-12


class Pieces(NamedTuple):
    """The segments that some loci span, from 5′ to 3′. The last piece of each is empty, and marks its end."""

    loci: Int64s
    offsets: Int64s
    starts: Int64s  # coordinates
    shapes: Floats  # by piece and kind of molecule
    mature: Floats  # the density of the locus's mature fragments


class Nascent:
    def __init__(self, layout: Layout, loci: Int64s, strands: Int64s, places: Floats, dna: float) -> None:
        """`loci` are those with fragments, and `strands` says on which strand of a site each has its RNA."""
        self._layout, self._dna = layout, dna
        offsets = offsets_of(layout.last_segment[loci] - layout.first_segment[loci] + 1)
        self._locus = locus = np.repeat(np.arange(len(loci)), np.diff(offsets))
        is_reverse, rank = layout.is_reverse[layout.unspliced[loci]][locus].astype(bool), ranks_within(offsets)
        edges = np.where(is_reverse, layout.last_segment[loci][locus] - rank, layout.first_segment[loci][locus] + rank)
        starts = layout.segments.edges[edges] * np.where(is_reverse, -1, 1)
        self._pieces = Pieces(loci, offsets, starts, np.zeros((len(starts), SHAPES)), np.zeros(len(starts)))
        segments = (edges - is_reverse).clip(0)
        self._sizes, self._places = np.diff(starts, append=0).astype(float), places[segments]
        self._sizes[offsets[1:] - 1] = self._places[offsets[1:] - 1] = 0
        self._sites, self._site_of = np.unique(2 * segments + strands[locus], return_inverse=True)
        self._site_places, self._site_count = places[self._sites // 2], 2 * len(places)
        self._introns = np.flatnonzero((layout.segments.isoforms[segments] == 0) & (self._places > 0))

        self.mixture, self.nascency = np.full(SHAPES, 1 / SHAPES), FIRST_NASCENCY
        self.isoform_shares = np.zeros(len(layout.row))  # of their locus's nascent RNA
        self.levels = np.zeros(0)  # λ
        self._mature, self._information = np.zeros((2, len(loci)))

    @property
    def measured_loci(self) -> int:
        """How many have introns of their own in the index."""
        return len(np.unique(self._locus[self._introns[self._pieces.shapes[self._introns, WHOLE] > 0]]))

    def update(self, background: Floats, rates: Floats) -> None:
        """From the fragments that are background at each site, and the transcripts' fragments for each base."""
        _lay_shapes(self._layout, rates, self._pieces, self._mature, self.isoform_shares)
        introns, steps = self._introns, STEPS
        locus, site, places = self._locus[introns], self._site_of[introns], self._places[introns]
        shapes, counts = self._pieces.shapes[introns], background[self._sites[site]]

        def by_locus(values: Floats) -> Floats:
            return np.bincount(locus, values, len(self._mature)).astype(float)

        if not len(self.levels):
            whole = shapes[:, WHOLE]
            self.levels, steps = (by_locus(counts * whole) + 0.1) / (by_locus(places * whole) + 1), FIRST_STEPS
        for _ in range(steps):
            # The negative binomial's score weighs an intron that expects μ fragments by 1 / (1 + μ / κ).
            shape, level = np.einsum("ij,j->i", shapes, self.mixture), self.levels[locus]
            density = np.bincount(site, level * shape)[site] + self._dna + TINY
            weight = 1 / (1 + places * density / EVENNESS)
            per_density = weight * np.minimum(counts, MOST_EXCESS * places * density + 2) / density
            seen, exposure = by_locus(per_density * level * shape), by_locus(weight * places * shape)
            self.mixture = _next_mixture(self.mixture, shapes, per_density * level, weight * places * level)
            self.nascency = _next_nascency(self.nascency, seen, exposure * self._mature)
            median = self.nascency * self._mature + LEAST_MEDIAN
            self.levels = _most_probable_levels(seen, exposure, median, self.levels)
            self._information = exposure * self.levels + 1 / LOG_VARIANCE

    def densities(self, background: Floats, rng: np.random.Generator | None = None) -> Floats:
        """At each site, as fitted or drawn.

            m = (i n + κ) / (i μ + κ)

        n is the site's nascent fragments, μ is what the levels expect, and i is their share beside mature RNA. Up to μ,
        nascent RNA has the first claim, or an isoform that retains an intron could push m below 1. Where the main
        isoforms have an intron, it also claims an excess that chance could give, and less and less of a larger one.
        """
        levels = self.levels if rng is None else self.levels * rng.lognormal(0, self._information**-0.5)
        density = np.bincount(self._site_of, self._piece_densities(levels), len(self._sites))
        mature = np.bincount(self._site_of, self._pieces.mature, len(self._sites))
        expected, counts = self._site_places * density, background[self._sites] * density / (density + self._dna + TINY)
        excess = counts + self._site_places * mature - expected
        of_genes = np.bincount(self._site_of, self._mature[self._locus], len(self._sites))
        doubt = (
            DOUBTED_DEVIATIONS
            * np.sqrt(expected + (INTRON_ERROR * expected) ** 2)
            * (1 - mature / (of_genes + TINY)).clip(0)
        )
        counts = np.maximum(counts, expected + np.minimum(excess, ((3 * doubt - excess) / 2).clip(0)))
        share = density / (density + mature + TINY)
        shape = share * counts + EVENNESS
        densities = np.zeros(self._site_count)
        densities[self._sites] = density * (shape if rng is None else rng.gamma(shape)) / (share * expected + EVENNESS)
        return densities

    def by_locus(self, background: Floats) -> tuple[Floats, Floats]:
        """The fragments that were credited to it, and those that it must have where the index has no sequence."""
        own, size = self._piece_densities(self.levels), len(self._layout.unspliced)
        share = own / (np.bincount(self._site_of, own)[self._site_of] + self._dna + TINY)
        locus = self._pieces.loci[self._locus]
        credited = np.bincount(locus, background[self._sites[self._site_of]] * share, size)
        return credited.astype(float), np.bincount(locus, own * (self._sizes - self._places), size).clip(0).astype(
            float
        )

    def _piece_densities(self, levels: Floats) -> Floats:
        return np.asarray(levels[self._locus] * np.einsum("ij,j->i", self._pieces.shapes, self.mixture), np.float64)


def _most_probable_levels(seen: Floats, exposure: Floats, median: Floats, levels: Floats) -> Floats:
    """Newton's steps on log λ, towards  seen − exposure × λ = (log λ − log median) / variance."""
    for _ in range(2):
        slope = seen - exposure * levels - np.log(levels / median) / LOG_VARIANCE
        levels = levels * np.exp((slope / (exposure * levels + 1 / LOG_VARIANCE)).clip(-2, 2))
    return levels


def _next_mixture(mixture: Floats, shapes: Floats, seen: Floats, expected: Floats) -> Floats:
    """One more fragment, spread over the kinds, keeps each of them possible. EM is slow, so its step is doubled."""
    above, below = (mixture * np.einsum("i,ij->j", values, shapes) + 1 / SHAPES for values in (seen, expected))
    stepped: Floats = mixture * (above / below).clip(0.5, 2) ** 2
    return stepped / float(stepped.sum())


def _next_nascency(nascency: float, seen: Floats, exposure: Floats) -> float:
    """The mean of λ over the mature rate, in which no gene counts for much more than any other."""
    expected = exposure * nascency
    seen = np.minimum(seen, 10 * expected + 1) * (expected > 0)
    ratio = (np.sum(seen / (1 + expected)) + TINY) / (np.sum(expected / (1 + expected)) + 1e-3)
    return max(nascency * float(ratio), TINY)


@inline
def _has_introns(layout: Layout, transcript: int) -> bool:
    return bool(layout.exons.offsets[transcript + 1] - layout.exons.offsets[transcript] > 1)


@kernel
def _lay_shapes(layout: Layout, rates: Floats, pieces: Pieces, of_loci: Floats, shares: Floats) -> None:
    """Each isoform's share of its gene's nascent RNA is that of its mature RNA. The shapes are summed by those."""
    starts, exons = pieces.starts, layout.exons
    for at, locus in enumerate(pieces.loci):
        members = layout.members[layout.member_offsets[locus] : layout.member_offsets[locus + 1]]
        first, last = pieces.offsets[at], pieces.offsets[at + 1]
        for piece in range(first, last):
            pieces.mature[piece] = 0
            for shape in range(SHAPES):
                pieces.shapes[piece, shape] = 0
        total, isoforms = 0.0, 0
        for transcript in members:
            if _has_introns(layout, transcript):
                total, isoforms = total + rates[transcript], isoforms + 1
        of_loci[at], spread = total, SPREAD_SHARE * total + TINY
        for transcript in members:
            share = (
                (rates[transcript] + spread / isoforms) / (total + spread) if _has_introns(layout, transcript) else 0
            )
            shares[transcript], end = share, layout.end[transcript]
            span, piece = end - layout.start[transcript], last_not_above(starts, first, last, layout.start[transcript])
            for exon in range(exons.offsets[transcript], exons.offsets[transcript + 1]):
                while starts[piece] < exons.ends[exon] and piece < last - 1:
                    middle = starts[piece] + (starts[piece + 1] - starts[piece]) // 2
                    if middle < exons.starts[exon]:
                        pieces.shapes[piece, SPLICING] += share * (exons.starts[exon] - middle) / span
                    else:
                        pieces.mature[piece] += rates[transcript]
                    pieces.shapes[piece, GROWING] += share * (end - middle) / span
                    pieces.shapes[piece, WHOLE] += share
                    piece += 1
