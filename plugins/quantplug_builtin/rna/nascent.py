"""The RNA on a locus that is not mature: the gene's own nascent RNA, and transcription that passes through it.

In piece p, its fragments have the density m[p] × (λ U[p] + β). The shape U is a mixture, with the same weights a for
all genes, of three kinds of molecule. For an isoform that spans [s, e), and a coordinate x in an intron that ends at b:

    still growing, and spliced as it grows:   (b − x) / (e − s) in introns, and (e − x) / (e − s) as if mature
    still growing, and not spliced:           (e − x) / (e − s)
    whole, and not spliced:                   1

The factor m has a gamma prior with mean 1, since introns go at different speeds.
"""

from typing import NamedTuple

import numpy as np

from quantplug.api import Bytes, Float32s, Floats, Int64s, inline, kernel, parallel_map
from quantplug_builtin.rna.layout import Layout, last_not_above
from quantplug_builtin.rna.lengths import Lengths, places_in

SPLICING, GROWING, WHOLE = range(3)
SHAPES = 3
EVENNESS = 2.0  # κ, the shape of the gamma prior of m
LOG_VARIANCE = 2.0  # of the log-normal prior of λ
SPREAD_SHARE = 0.02  # of a gene's nascent RNA follows all its isoforms alike
MOST_SPLICED = 5.0  # nascent RNA that looks mature is at most this many times as dense as that in introns
PASSING_COST = 0.5  # fragments
LEAST_MEDIAN = 1e-5  # of λ, for a gene without mature RNA
LEAST_DENSITY = 1e-12


class Pieces(NamedTuple):
    size: Floats
    exposure: Floats  # the places for the 3′ edge of a fragment that lies in one window
    in_exon: Bytes  # of any isoform
    shapes: Float32s  # by piece and kind of molecule
    mature: Floats  # the density of the gene's mature fragments
    density: Floats
    counts: Floats


class Loci(NamedTuple):
    nascent: Floats  # λ
    passing: Floats  # β
    mature: Floats  # the summed rates of the isoforms that have introns
    spliced_limit: Floats  # the most that a[SPLICING] counts for among fragments that look mature
    # From the last update: λ's fragments, and those expected for λ = 1, both weighted by what they tell.
    seen: Floats
    exposure: Floats


def new_pieces(layout: Layout, lengths: Lengths) -> Pieces:
    count = len(layout.piece_starts)
    size, exposure, mature, density, counts = np.zeros((5, count))
    shapes = np.zeros((count, SHAPES), np.float32)
    pieces = Pieces(size, exposure, np.zeros(count, np.uint8), shapes, mature, density, counts)
    _measure(layout, lengths, pieces)
    return pieces


@inline
def _piece_at(layout: Layout, locus: int, coordinate: int) -> int:
    return last_not_above(layout.piece_starts, layout.piece_offsets[locus], layout.piece_offsets[locus + 1], coordinate)


@kernel
def _measure(layout: Layout, lengths: Lengths, pieces: Pieces) -> None:
    starts = layout.piece_starts
    for locus, unspliced in enumerate(layout.unspliced):
        for piece in range(layout.piece_offsets[locus], layout.piece_offsets[locus + 1] - 1):
            pieces.size[piece] = starts[piece + 1] - starts[piece]
        for window in range(layout.exon_offsets[unspliced], layout.exon_offsets[unspliced + 1]):
            origin = layout.exon_starts[window]
            for piece in range(_piece_at(layout, locus, origin), _piece_at(layout, locus, layout.exon_ends[window])):
                before = places_in(lengths, starts[piece] - origin)
                pieces.exposure[piece] = places_in(lengths, starts[piece + 1] - origin) - before
    for transcript in layout.members:
        piece = _piece_at(layout, layout.locus[transcript], layout.start[transcript])
        for exon in range(layout.exon_offsets[transcript], layout.exon_offsets[transcript + 1]):
            while starts[piece] < layout.exon_ends[exon]:
                pieces.in_exon[piece] |= starts[piece] >= layout.exon_starts[exon]
                piece += 1


@inline
def _has_introns(layout: Layout, transcript: int) -> bool:
    return bool(layout.exon_offsets[transcript + 1] - layout.exon_offsets[transcript] > 1)


@kernel
def lay_shapes(layout: Layout, active: Int64s, rates: Floats, pieces: Pieces, loci: Loci, shares: Floats) -> None:
    """Each isoform's share of its gene's nascent RNA is that of its mature RNA. The shapes are summed by those."""
    starts = layout.piece_starts
    for locus in active:
        members = layout.members[layout.member_offsets[locus] : layout.member_offsets[locus + 1]]
        first, last = layout.piece_offsets[locus], layout.piece_offsets[locus + 1]
        for piece in range(first, last):
            pieces.mature[piece] = 0
            for shape in range(SHAPES):
                pieces.shapes[piece, shape] = 0
        total, isoforms = 0.0, 0
        for transcript in members:
            if _has_introns(layout, transcript):
                total, isoforms = total + rates[transcript], isoforms + 1
        loci.mature[locus] = total
        spread = SPREAD_SHARE * total + LEAST_DENSITY
        for transcript in members:
            share = (
                (rates[transcript] + spread / isoforms) / (total + spread) if _has_introns(layout, transcript) else 0
            )
            shares[transcript], end = share, layout.end[transcript]
            span, piece = end - layout.start[transcript], _piece_at(layout, locus, layout.start[transcript])
            for exon in range(layout.exon_offsets[transcript], layout.exon_offsets[transcript + 1]):
                while starts[piece] < layout.exon_ends[exon]:
                    middle = (starts[piece] + starts[piece + 1]) / 2
                    if middle < layout.exon_starts[exon]:
                        pieces.shapes[piece, SPLICING] += share * (layout.exon_starts[exon] - middle) / span
                    else:
                        pieces.mature[piece] += rates[transcript]
                    pieces.shapes[piece, GROWING] += share * (end - middle) / span
                    pieces.shapes[piece, WHOLE] += share
                    piece += 1


@inline
def shape_at(pieces: Pieces, piece: int, mixture: Floats) -> float:
    shape = 0.0
    for kind in range(SHAPES):
        shape += mixture[kind] * pieces.shapes[piece, kind]
    return shape


@inline
def _most_probable_level(seen: float, exposure: float, median: float, level: float) -> float:
    """Newton's steps on log λ, towards  seen − exposure × λ = (log λ − log median) / variance."""
    for _ in range(2):
        slope = seen - exposure * level - np.log(level / median) / LOG_VARIANCE
        level *= np.exp(min(max(slope / (exposure * level + 1 / LOG_VARIANCE), -2.0), 2.0))
    return level


class Library(NamedTuple):
    """What all genes share."""

    mixture: Floats  # a
    nascency: float  # the usual λ for each unit of mature rate; 0 for no nascent RNA


def update(layout: Layout, active: list[Int64s], library: Library, pieces: Pieces, loci: Loci, threads: int) -> Library:
    """The levels of the `active` loci, which come in tasks, and from those what they share."""

    def update_some(task: Int64s) -> Floats:
        sums = np.zeros((2, SHAPES))
        _update_levels(layout, task, library, pieces, loci, sums[0], sums[1])
        return sums

    seen, expected = sum(parallel_map(update_some, active, threads), np.zeros((2, SHAPES)))
    if not library.nascency:
        return library
    # One more fragment, spread over the kinds, keeps each of them possible. EM's step is slow, so it is taken twice.
    step = (library.mixture * seen + 1 / SHAPES) / (library.mixture * expected + 1 / SHAPES)
    mixture = library.mixture * step.clip(0.5, 2) ** 2
    return Library(mixture / mixture.sum(), _next_nascency(loci, library.nascency))


@inline
def _factor(pieces: Pieces, piece: int, density: float) -> float:
    """m = (i n + κ) / (i μ + κ), where i is the share of the piece's fragments that are not mature.

    Up to μ, nascent RNA has the first claim on them. Else an isoform that retains an intron could push m below 1.
    """
    expected, mature = pieces.exposure[piece] * density, pieces.exposure[piece] * pieces.mature[piece]
    count = max(pieces.counts[piece], min(expected, pieces.counts[piece] + mature))
    share = density / (density + pieces.mature[piece] + LEAST_DENSITY)
    return float((share * count + EVENNESS) / (share * expected + EVENNESS))


@kernel
def _update_levels(
    layout: Layout, active: Int64s, library: Library, pieces: Pieces, loci: Loci, seen: Floats, expected: Floats
) -> None:
    """λ, β and m from the pieces' counts n, and by kind of molecule, the sums for the next mixture.

    With μ = exposure × (λ U + β), the negative binomial's score weighs a piece by 1 / (1 + μ / κ). It also weighs
    by the square of its share that is not mature, since n is only a guess where most is.
    """
    mixture = library.mixture
    for locus in active:
        first, last = layout.piece_offsets[locus], layout.piece_offsets[locus + 1]
        nascent, passing = loci.nascent[locus], loci.passing[locus]
        nascent_seen = nascent_exposure = passing_seen = passing_exposure = 0.0
        for piece in range(first, last):
            exposure = pieces.exposure[piece]
            if exposure == 0 or (pieces.in_exon[piece] and not library.nascency):
                continue
            shape = shape_at(pieces, piece, mixture)
            density = nascent * shape + passing + LEAST_DENSITY
            weight = (density / (density + pieces.mature[piece])) ** 2 / (1 + exposure * density / EVENNESS)
            per_density = weight * pieces.counts[piece] / density
            nascent_seen += per_density * nascent * shape
            nascent_exposure += weight * exposure * shape
            passing_seen += per_density * passing
            passing_exposure += weight * exposure
            for kind in range(SHAPES):
                seen[kind] += per_density * nascent * pieces.shapes[piece, kind]
                expected[kind] += weight * exposure * nascent * pieces.shapes[piece, kind]

        if library.nascency and nascent_exposure > 0:
            median = library.nascency * loci.mature[locus] + LEAST_MEDIAN
            nascent = _most_probable_level(nascent_seen, nascent_exposure, median, max(nascent, LEAST_DENSITY))
        else:
            nascent = 0.0
        # As under a sparse prior, β fades unless it explains fragments that nothing else does.
        passing = passing_seen**2 / (passing_seen + PASSING_COST) / (passing_exposure + LEAST_DENSITY)
        loci.nascent[locus], loci.passing[locus] = nascent, passing
        loci.seen[locus], loci.exposure[locus] = nascent_seen, nascent_exposure

        in_introns = growing = 0.0
        for piece in range(first, last):
            shape = shape_at(pieces, piece, mixture)
            density = nascent * shape + passing if library.nascency or not pieces.in_exon[piece] else 0.0
            pieces.density[piece] = _factor(pieces, piece, density) * density + LEAST_DENSITY
            in_introns += pieces.exposure[piece] * shape
            growing += pieces.exposure[piece] * pieces.shapes[piece, GROWING]
        loci.spliced_limit[locus] = MOST_SPLICED * in_introns / (growing + LEAST_DENSITY)


def _next_nascency(loci: Loci, nascency: float) -> float:
    """The mean of λ over the mature rate, in which no gene counts for much more than any other."""
    expected = loci.exposure * loci.mature * nascency
    seen = np.minimum(loci.seen, 10 * expected + 1) * (expected > 0)
    return nascency * float((np.sum(seen / (1 + expected)) + 1e-3) / (np.sum(expected / (1 + expected)) + 1e-3))
