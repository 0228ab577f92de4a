"""The genes of a run: those of its index, unless -g gives others."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from quantplug.contracts.annotation import Genes
from quantplug.contracts.reference import Reference
from quantplug.contracts.targets import Targets
from quantplug.reference.genes import read_gene_map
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
    return Genes(gene_map.names, of_target, [""] * len(gene_map.names)), gene_map.unlisted


def unannotated(reference: Reference) -> Int64s:
    """The transcripts that the index's annotation lacks. Each has no exons, and is a gene under its own name."""
    genes, exons = reference.genes, reference.exons
    if not genes or not exons:
        return np.zeros(0, np.int64)
    unplaced = np.flatnonzero(exons.chromosome[: reference.targets.transcript_count] < 0)
    return np.array([at for at in unplaced if genes.names[genes.of_transcript[at]] == reference.names[at]], np.int64)
