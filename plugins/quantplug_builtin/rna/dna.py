"""The density of DNA, from where no RNA is expected.

That is the flanks of exons that lie outside every gene with spliced fragments. In a stranded library it is their wrong
strand, and only genes on that strand matter. Some are transcribed all the same, so a locus is DNA alone or an outlier.
The pieces of the other loci are then judged in the same way, since a repeat or a neighbour's RNA adds to only a few.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from quantplug.api import Floats, Int64s, kernel
from quantplug_builtin.rna.layout import COORDINATE_BITS, Layout
from quantplug_builtin.rna.nascent import Pieces
from quantplug_builtin.rna.sharing import Table

STEPS, TOLERANCE = 100, 1e-4
LEAST_EVEN = 0.01  # a locus that is less likely to be DNA alone is left out
MOST_COUNTED = 1_000_000
LEAST_LOCI = 20
LEAST_WEIGHT = 0.1  # of a class's best, for an entry to count


class Dna(NamedTuple):
    density: float  # fragments for each base: of one strand in a stranded library, and else of both
    loci: int  # from how many it was measured; 0 if there were too few


def measure_dna(table: Table, layout: Layout, pieces: Pieces, antisense: int) -> Dna:
    """`antisense` is the strand, as zones have it, that RNA is not on; or −1 in an unstranded library."""
    counts, spliced = np.zeros(len(pieces.size)), np.zeros(len(layout.unspliced))
    _count(table, layout, antisense, counts, spliced)
    is_quiet = (pieces.in_exon == 0) & ~_is_transcribed(layout, pieces, np.flatnonzero(spliced), antisense >= 0)
    exposures = pieces.exposure * is_quiet
    locus_counts, locus_exposures = (
        np.add.reduceat(values, layout.piece_offsets[:-1]) for values in (counts * is_quiet, exposures)
    )
    usable = locus_exposures >= 1
    if usable.sum() < LEAST_LOCI:
        return Dna(0.0, 0)
    density, is_even = even_density(locus_counts[usable], locus_exposures[usable])
    usable[usable] = is_even > LEAST_EVEN
    kept = np.repeat(usable, np.diff(layout.piece_offsets)) & (exposures >= 1)
    if kept.any():
        density, _ = even_density(counts[kept], exposures[kept], density)
    return Dna(density, len(is_even))


def _is_transcribed(layout: Layout, pieces: Pieces, expressed: Int64s, is_stranded: bool) -> NDArray[np.bool_]:
    """Whether each piece's middle is inside an expressed locus: one of the other strand, if the library is stranded."""
    targets, is_reverse = layout.unspliced[expressed], layout.end[layout.unspliced] <= 0
    own_strand = (2 * layout.chromosome + is_stranded * is_reverse) << COORDINATE_BITS
    other_strand = (2 * layout.chromosome + is_stranded * ~is_reverse) << COORDINATE_BITS
    lows, highs = np.sort(np.abs([layout.start[targets], layout.end[targets]]), axis=0) + own_strand[expressed]
    middles = np.abs(layout.piece_starts + pieces.size.astype(np.int64) // 2)
    middles += np.repeat(other_strand, np.diff(layout.piece_offsets))
    return np.asarray(np.searchsorted(np.sort(lows), middles) > np.searchsorted(np.sort(highs), middles), np.bool_)


def even_density(counts: Floats, exposures: Floats, guess: float = 0.0) -> tuple[float, Floats]:
    """The δ of the mixture  P(n) = π Poisson(n; δ × exposure) + (1 − π) / ((n + 1)(n + 2)),  by EM.

    With it comes each count's chance of being from the first part.
    """
    # Most have the same count and exposure as many others, and are fitted as one.
    keys = np.rint(exposures).astype(np.int64) * (MOST_COUNTED + 1) + np.minimum(counts, MOST_COUNTED).astype(np.int64)
    distinct, repeats = np.unique(keys, return_counts=True)
    places, whole = np.divmod(distinct, MOST_COUNTED + 1)
    log_factorials = np.append(0, np.cumsum(np.log(np.arange(1, whole.max() + 1))))[whole]
    outlier = 1 / ((whole + 1.0) * (whole + 2.0))
    density, share = guess or float(np.median((counts + 0.1) / exposures)), 0.5
    for _ in range(STEPS):
        means = density * places
        even = share * np.exp(whole * np.log(means) - means - log_factorials)
        is_even = even / (even + (1 - share) * outlier)
        weights, previous = is_even * repeats, (density, share)
        density = float(np.sum(weights * whole) / (np.sum(weights * places) + 1))
        share = float(np.sum(weights) + 1) / (len(counts) + 2)
        if density < 1e-12 or np.allclose((density, share), previous, rtol=TOLERANCE, atol=0):
            break
    return density, is_even[np.searchsorted(distinct, keys)]


@kernel
def _count(table: Table, layout: Layout, antisense: int, in_pieces: Floats, spliced: Floats) -> None:
    """By piece, the fragments on a strand that could be DNA alone; and by locus, those that only a transcript fits."""
    offsets, targets, zones, weights, counts, _ = table
    for row in range(len(counts)):
        best, is_unspliced = 0.0, False
        for entry in range(offsets[row], offsets[row + 1]):
            best = max(best, weights[entry])
            is_unspliced |= targets[entry] >= layout.transcript_count
        for entry in range(offsets[row], offsets[row + 1]):
            locus = layout.locus[targets[entry]]
            if locus < 0 or weights[entry] < LEAST_WEIGHT * best:
                continue
            if targets[entry] < layout.transcript_count:
                spliced[locus] += 0 if is_unspliced else counts[row]
            elif antisense < 0 or zones[entry] % 2 == antisense:
                in_pieces[layout.piece_offsets[locus] + zones[entry] // 2] += counts[row]
