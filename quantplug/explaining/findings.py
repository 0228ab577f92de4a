"""All that the page says of one gene in one sample."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from quantplug.contracts.annotation import Exons, Genes
from quantplug.explaining.fitted import EvenFit, ExonRows, exon_rows, has_even_fragments, moved_ends
from quantplug.explaining.junctions import Junctions, junctions_of
from quantplug.explaining.sharing import Ledger, Rival
from quantplug.explaining.tallies import EITHER, depth_at, has_tallies, is_stranded, may_agree, read_rows, strands
from quantplug.results.result import Result
from quantplug.support.arrays import Floats, Int64s

POINTS = 900  # at which depth is drawn


@dataclass(frozen=True)
class Locus:
    """Where a gene is drawn: on the chromosome of most of its isoforms."""

    exons: Exons
    rows: ExonRows
    chromosome: str
    strand: int  # EITHER if it is unknown, or if the isoforms differ
    starts: Int64s  # of the stretches that its exons cover together
    ends: Int64s
    points: Int64s
    neighbours: Int64s  # all transcripts that overlap it, and its own


def locus_of(exons: Exons | None, isoforms: Int64s, transcript_count: int) -> Locus | None:
    if not exons or not len(placed := isoforms[np.diff(exons.offsets)[isoforms] > 0]):
        return None
    chromosome = int(np.bincount(exons.chromosome[placed]).argmax())
    placed = placed[exons.chromosome[placed] == chromosome]
    rows, (strand, *others) = exon_rows(exons, placed), set(strands(exons, placed).tolist())
    starts, ends = np.sort(rows.start), np.sort(rows.end)
    gaps = np.flatnonzero(starts[1:] > ends[:-1])
    starts, ends = starts[np.append(0, gaps + 1)], ends[np.append(gaps, -1)]
    step = max(int((ends - starts).sum()) // POINTS, 1)
    regular = [np.arange(start, end, step) for start, end in zip(starts, ends, strict=True)]
    points = np.unique(np.concatenate([*regular, rows.start, rows.end - 1]))

    near = np.flatnonzero(((exons.chromosome == chromosome) & (np.diff(exons.offsets) > 0))[:transcript_count])
    lows, highs = exons.starts[exons.offsets[near]], exons.ends[exons.offsets[near + 1] - 1]
    is_own = np.isin(near, placed)
    near = near[(lows < highs[is_own].max()) & (highs > lows[is_own].min())]
    return Locus(exons, rows, exons.chromosomes[chromosome], EITHER if others else strand, starts, ends, points, near)


class Depth(NamedTuple):
    """At the points of the locus."""

    unique: Floats
    shared: Floats
    fitted: Floats  # NaN where fragments are not taken to lie evenly


@dataclass(frozen=True)
class Findings:
    # For each isoform.
    counts: Floats
    tpm: Floats
    variances: Floats
    interval: Floats | None  # the low and the high ends, from replicates
    alone: Floats
    moves: Int64s  # of starts and of ends
    # For the gene.
    shared: float
    rivals: list[Rival]
    look_alikes: list[list[int]]
    depth: Depth | None
    junctions: Junctions | None


def findings_of(result: Result, genes: Genes, isoforms: Int64s, locus: Locus | None) -> Findings:
    gene, ledger = genes.of_transcript[isoforms[0]], Ledger(result, genes.of_transcript, isoforms)
    entries, replicates = np.flatnonzero(ledger.gene == gene), result.uncertainty
    locus = locus if has_tallies(result) else None
    return Findings(
        counts=result.counts[isoforms],
        tpm=result.tpm[isoforms],
        variances=replicates.variance[isoforms] if replicates else ledger.variances(isoforms),
        interval=np.array([replicates.low[isoforms], replicates.high[isoforms]]) if replicates else None,
        alone=ledger.alone()[isoforms],
        moves=moved_ends(result)[:, isoforms],
        shared=float(ledger.shared(len(genes.names))[gene]),
        rivals=ledger.rivals(entries),
        look_alikes=ledger.look_alikes(entries),
        depth=_depth(result, locus) if locus else None,
        junctions=junctions_of(result, locus.exons, locus.neighbours) if locus else None,
    )


def _depth(result: Result, locus: Locus) -> Depth:
    """Genes that overlap it are in both the observed and the fitted depth, unless the library tells their strand."""
    rows, sources = read_rows(result, "depth", locus.exons, locus.neighbours), locus.neighbours
    rows = rows.only(may_agree(rows.strand, locus.strand))
    if is_stranded(result):
        sources = sources[may_agree(strands(locus.exons, sources), locus.strand)]
    fitted = np.full(len(locus.points), np.nan)
    if has_even_fragments(result):
        fitted = EvenFit(result).depth(exon_rows(locus.exons, sources), locus.points)
    unique, shared = (depth_at(rows.only(kept), locus.points) for kept in (~rows.is_shared, rows.is_shared))
    return Depth(unique, shared, fitted)
