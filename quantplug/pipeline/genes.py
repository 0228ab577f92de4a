"""The genes of a run: those of its index, unless -g gives others."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from quantplug.contracts.annotation import Genes
from quantplug.contracts.reference import Reference
from quantplug.contracts.targets import Targets
from quantplug.reference.assignment import GeneMap, Labels
from quantplug.reference.genes import read_gene_map
from quantplug.reference.labels import labelled_genes
from quantplug.support.arrays import Int64s


def genes_from_map(
    path: Path, transcripts: list[str], duplicates: Sequence[Sequence[str]], indexed: Genes | None, targets: Targets
) -> tuple[Genes, Int64s]:
    """The genes of all targets, and the transcripts that the map lacks.

    A map lists only transcripts. An added target follows its own transcript, or else one of its gene in the index.
    """
    gene_map = read_gene_map(path, transcripts, duplicates)
    follows = targets.transcript.copy()
    if indexed:
        member = np.full(len(indexed.names) + 1, -1)  # the last is for targets without a gene
        member[indexed.of_transcript[: len(transcripts)][::-1]] = np.arange(len(transcripts))[::-1]
        follows = np.where(follows >= 0, follows, member[indexed.of_transcript])
    of_target = np.where(follows >= 0, gene_map.of_transcript[follows], -1)
    return replace(labelled_genes(gene_map, _labels(gene_map, indexed)), of_transcript=of_target), gene_map.unlisted


def _labels(gene_map: GeneMap, indexed: Genes | None) -> Sequence[Labels]:
    """The map's own, with its gaps filled from the index. A gene takes the labels of the one that it came from."""
    labels = gene_map.labels or [Labels()] * len(gene_map.of_transcript)
    if not indexed:
        return labels
    old_genes = indexed.of_transcript[: len(labels)]
    one_source = np.zeros(len(gene_map.names), np.int64)
    one_source[gene_map.of_transcript] = old_genes
    is_joined = np.bincount(gene_map.of_transcript, one_source[gene_map.of_transcript] != old_genes) > 0
    sources = np.where(is_joined[gene_map.of_transcript], -1, old_genes).tolist()
    symbols, biotypes = [*indexed.symbols, ""], [*indexed.biotypes, ""]  # the last is for genes joined from several
    return [
        Labels(own.gene, own.symbol or symbols[source], own.gene_biotype or biotypes[source], own.biotype or biotype)
        for own, source, biotype in zip(labels, sources, indexed.transcript_biotypes, strict=False)
    ]


def unannotated(reference: Reference) -> Int64s:
    """The transcripts that the index's annotation lacks. Each has no exons, and is a gene under its own name."""
    genes, exons = reference.genes, reference.exons
    if not genes or not exons:
        return np.zeros(0, np.int64)
    unplaced = np.flatnonzero(exons.chromosome[: reference.targets.transcript_count] < 0)
    return np.array([at for at in unplaced if genes.names[genes.of_transcript[at]] == reference.names[at]], np.int64)
