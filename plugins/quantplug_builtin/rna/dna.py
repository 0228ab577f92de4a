"""Genomic DNA, which covers the genome evenly and so gives every silent gene a few fragments.

Its density δ is measured where no RNA is expected: in the flanks of exons, far from every gene that may be expressed.
A compact genome has no such places, and then DNA is not measured. Some flanks are transcribed all the same, so each
gene's are taken to hold either DNA alone or an outlier. The segments of the former are then judged in the same way,
since a repeat adds to only a few.
"""

from typing import NamedTuple

import numpy as np

from quantplug.api import Floats
from quantplug_builtin.rna.constants import FAR, LEAST_EVEN, LEAST_SILENT
from quantplug_builtin.rna.entries import Census
from quantplug_builtin.rna.layout import Layout

STEPS, TOLERANCE = 100, 1e-4
MOST_COUNTED = 1_000_000


class Dna(NamedTuple):
    density: float  # fragments for each base, of both strands
    loci: int  # from how many it was measured; 0 if it was not


def measure_dna(layout: Layout, census: Census, places: Floats) -> Dna:
    members, edges = layout.members, layout.segments.edges
    # DNA covers exons too, so a gene that has introns may be expressed only if it has spliced fragments.
    has_introns = np.diff(layout.exons.offsets)[layout.row.clip(0)] > 1
    signs = np.where(has_introns, census.spliced, census.inside) * (layout.row >= 0)
    is_expressed = np.bincount(layout.locus.clip(0), signs, len(layout.unspliced)) > 0
    expressed = members[is_expressed[layout.locus[members]]]
    lows, highs = np.sort(np.abs([layout.start[expressed], layout.end[expressed]]), axis=0)
    begun = np.searchsorted(np.sort(lows) - FAR, np.append(edges[1:], edges[-1]))
    is_far = begun == np.searchsorted(np.sort(highs) + FAR, edges, "right")
    quiet = np.flatnonzero(is_far & (layout.segments.isoforms == 0) & (places >= 1))

    counts, exposures = census.outside.reshape(-1, 2)[quiet].sum(axis=1), places[quiet]
    _, locus = np.unique(np.searchsorted(np.sort(layout.first_segment), quiet, "right"), return_inverse=True)
    if locus.max(initial=-1) + 1 < LEAST_SILENT:
        return Dna(0.0, 0)
    density, is_even = even_density(
        np.bincount(locus, counts).astype(float), np.bincount(locus, exposures).astype(float)
    )
    if (kept := is_even[locus] > LEAST_EVEN).any():
        density, _ = even_density(counts[kept], exposures[kept], density)
    return Dna(density, len(is_even))


def even_density(counts: Floats, exposures: Floats, guess: float = 0.0) -> tuple[float, Floats]:
    """The δ of the mixture  P(n) = π Poisson(n; δ × exposure) + (1 − π) / ((n + 1)(n + 2)),  by EM.

    With it comes each count's chance of being from the first part.
    """
    # Most have the same count and exposure as many others, and are fitted as one.
    keys = np.rint(exposures).astype(np.int64) * (MOST_COUNTED + 1) + np.rint(counts.clip(max=MOST_COUNTED)).astype(
        np.int64
    )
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
