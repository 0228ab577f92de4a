"""The density of DNA, from where no RNA is expected.

That is the flanks of exons: on the wrong strand if the library is stranded, and otherwise in genes without spliced
fragments. Some of those are transcribed all the same, so each locus is either DNA alone or an outlier.
"""

from typing import NamedTuple

import numpy as np

from quantplug.api import Floats, kernel
from quantplug_builtin.rna.layout import Layout
from quantplug_builtin.rna.nascent import Pieces
from quantplug_builtin.rna.sharing import Table

STEPS = 100
MOST_COUNTED = 1_000_000
LEAST_LOCI = 20


class Dna(NamedTuple):
    density: float  # fragments for each base: of one strand in a stranded library, and else of both
    loci: int  # from how many it was measured; 0 if there were too few


def measure_dna(table: Table, layout: Layout, pieces: Pieces, antisense: int) -> Dna:
    """`antisense` is the strand, as zones have it, that RNA is not on; or −1 in an unstranded library."""
    in_flanks, spliced = np.zeros((2, len(layout.unspliced)))
    _count(table, layout, pieces, antisense, in_flanks, spliced)
    exposures = np.add.reduceat(pieces.exposure * (pieces.in_exon == 0), layout.piece_offsets[:-1])
    usable = (exposures > 0) & ((spliced == 0) | (antisense >= 0))
    if usable.sum() < LEAST_LOCI:
        return Dna(0.0, 0)
    return Dna(even_density(in_flanks[usable], exposures[usable]), int(usable.sum()))


def even_density(counts: Floats, exposures: Floats) -> float:
    """The δ of the mixture  P(n) = π Poisson(n; δ × exposure) + (1 − π) / ((n + 1)(n + 2)),  by EM."""
    whole = np.minimum(counts, MOST_COUNTED).astype(np.int64)
    log_factorials = np.append(0, np.cumsum(np.log(np.arange(1, whole.max() + 1))))[whole]
    outlier = 1 / ((whole + 1.0) * (whole + 2.0))
    density, share = float(np.median((whole + 0.1) / exposures)), 0.5
    for _ in range(STEPS):
        means = density * exposures
        even = share * np.exp(whole * np.log(means) - means - log_factorials)
        is_even = even / (even + (1 - share) * outlier)
        previous, density = density, float(np.sum(is_even * whole) / (np.sum(is_even * exposures) + 1))
        share = (np.sum(is_even) + 1) / (len(whole) + 2)
        if density < 1e-12 or abs(density - previous) < 1e-3 * density:
            break
    return density


@kernel
def _count(table: Table, layout: Layout, pieces: Pieces, antisense: int, in_flanks: Floats, spliced: Floats) -> None:
    offsets, targets, zones, weights, counts, _ = table
    for row in range(len(counts)):
        best, is_unspliced = 0.0, False
        for entry in range(offsets[row], offsets[row + 1]):
            best = max(best, weights[entry])
            is_unspliced |= targets[entry] >= layout.transcript_count
        for entry in range(offsets[row], offsets[row + 1]):
            locus = layout.locus[targets[entry]]
            if locus < 0 or weights[entry] < 0.1 * best:
                continue
            if targets[entry] < layout.transcript_count:
                spliced[locus] += 0 if is_unspliced else counts[row]
            elif antisense < 0 or zones[entry] % 2 == antisense:
                in_flanks[locus] += (
                    0 if pieces.in_exon[layout.piece_offsets[locus] + zones[entry] // 2] else counts[row]
                )
