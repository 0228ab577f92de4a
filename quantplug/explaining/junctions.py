"""The annotated junctions with their observed and fitted counts, and how well the two agree in each gene."""

from typing import NamedTuple

import numpy as np

from quantplug.contracts.annotation import Exons
from quantplug.explaining.fitted import EvenFit, exon_rows, has_even_fragments
from quantplug.explaining.tallies import may_agree, read_rows, strands
from quantplug.results.result import Result
from quantplug.support.arrays import Floats, Int64s

LEAST_CROSSINGS = 30  # in a gene; fewer would hide even a gross misfit
MOST_SHARED = 0.25  # a junction is not judged if more of its fragments fit other places too
NOISE = 2.0  # standard deviations of counting


class Junctions(NamedTuple):
    """Each once, in the order of the genome. `start` and `end` are those of the intron."""

    start: Int64s
    end: Int64s
    strand: Int64s
    unique: Floats
    shared: Floats
    fitted: Floats  # NaN where fragments are not taken to lie evenly
    # For each use of a junction by a transcript.
    user: Int64s
    used: Int64s


def junctions_of(result: Result, exons: Exons, transcripts: Int64s, with_fit: bool = True) -> Junctions:
    rows, seen = exon_rows(exons, transcripts), read_rows(result, "junction", exons, transcripts)
    at = np.flatnonzero((rows.transcript[1:] == rows.transcript[:-1]) & (rows.start[1:] > rows.end[:-1]))
    seen = seen.only(may_agree(seen.strand, strands(exons, seen.transcript)))
    starts, ends = np.append(rows.end[at], seen.start), np.append(rows.start[at + 1], seen.end)
    order = np.lexsort((ends, starts))
    is_new = (np.diff(starts[order], prepend=-1) != 0) | (np.diff(ends[order], prepend=-1) != 0)
    numbers, firsts = np.empty(len(order), np.int64), order[is_new]
    numbers[order] = np.cumsum(is_new) - 1
    used, counted = np.split(numbers, [len(at)])
    unique, shared = (
        np.bincount(counted, seen.amount * (seen.is_shared == kind), len(firsts)).astype(float) for kind in (0, 1)
    )
    fitted = np.full(len(firsts), np.nan)
    if with_fit and has_even_fragments(result):
        present = np.flatnonzero(result.counts[rows.transcript[at]] > 0)
        fitted = np.bincount(used[present], EvenFit(result).junctions(rows, at[present]), len(firsts)).astype(float)
    strand = strands(exons, np.append(rows.transcript[at], seen.transcript)[firsts])
    return Junctions(starts[firsts], ends[firsts], strand, unique, shared, fitted, rows.transcript[at], used)


def misfits(junctions: Junctions, gene_of_transcript: Int64s, gene_count: int) -> tuple[Floats, Floats]:
    """For each gene, the crossings that are judged, and the share of them that the fit puts at other junctions.

    With the fitted counts e scaled to the gene's observed counts o, and no blame for the noise of counting:

        misfit = Σ max(|o − e| − NOISE × √max(o, e), 0) / (2 Σ o)
    """
    size = max(len(junctions.start), 1)
    gene, used = np.divmod(np.unique(gene_of_transcript[junctions.user] * size + junctions.used), size)
    observed = junctions.unique[used] + junctions.shared[used]
    is_judged = junctions.shared[used] <= MOST_SHARED * observed
    observed, fitted = observed * is_judged, junctions.fitted[used] * is_judged
    crossings, totals = (np.bincount(gene, values, gene_count).astype(float) for values in (observed, fitted))
    fitted *= (crossings / totals.clip(1e-9))[gene]
    excess = (np.abs(observed - fitted) - NOISE * np.sqrt(np.maximum(observed, fitted))).clip(0)
    shares = np.bincount(gene, excess, gene_count) / (2 * crossings.clip(1))
    return crossings, np.where(crossings >= LEAST_CROSSINGS, shares, np.nan)
