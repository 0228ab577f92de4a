"""The fragments of each biotype, of rRNA and of the mitochondrion, by whatever labels the reference has."""

import re
from typing import NamedTuple

import numpy as np

from quantplug.api import Result, match_chromosomes

NAMED = 3000  # the transcripts with the most fragments, whose names are searched. The rest add next to nothing
RRNA_BIOTYPES = ("rRNA", "rRNA_pseudogene", "Mt_rRNA")
# Symbols, alone or inside a name: MT-CO1, mt-Nd1, mt:CoI; RNA45SN1, Rn18s-rs5, RN5S1, 5_8S_rRNA, RDN25-1, MT-RNR2.
MITOCHONDRIAL = re.compile(r"(?<![a-z0-9])mt[-:][a-z]", re.IGNORECASE)
RIBOSOMAL = re.compile(
    r"(?<![a-z0-9])(rna?(5|5-8|18|28|45)s|n-r5s|(5|5[._]8|18|28)s_?rrna|rdn(5|58|18|25|37)-|mt-rnr|mt:[ls]rrna)",
    re.IGNORECASE,
)


class Composition(NamedTuple):
    """Fragments. NaN means that the reference has no such transcripts, or does not say which they are."""

    biotypes: dict[str, float]  # the largest first
    mitochondrial: float
    nuclear_rrna: float
    mitochondrial_rrna: float


def composition_of(result: Result) -> Composition:
    counts, genes, exons = result.counts, result.gene_map, result.exons
    seen = np.flatnonzero(counts >= 0.5)
    top = seen[np.argsort(-counts[seen], kind="stable")[:NAMED]]
    symbols = [""] * len(top)
    is_mitochondrial, is_rrna = np.zeros((2, len(counts)), bool)
    biotypes: dict[str, float] = {}
    if genes:
        gene = genes.of_transcript[: len(counts)]
        symbols = [genes.symbols[own] for own in gene[top].tolist()]
        if any(genes.biotypes):
            numbers = {word: number for number, word in enumerate(sorted(set(genes.biotypes)))}
            biotype = np.array([numbers[word] for word in genes.biotypes])[gene]
            sums = np.bincount(biotype, counts, len(numbers)).tolist()
            biotypes = {
                word or "unknown": sums[at] for word, at in sorted(numbers.items(), key=lambda one: -sums[one[1]])
            }
            is_rrna = np.array([word in RRNA_BIOTYPES for word in numbers])[biotype]
            is_mitochondrial = np.array([word.startswith("Mt_") for word in numbers])[biotype]
    if exons and (chromosome := match_chromosomes(exons.chromosomes)("MT")) >= 0:
        is_mitochondrial |= exons.chromosome[: len(counts)] == chromosome
    labels = symbols if any(symbols) else [result.names[at] for at in top.tolist()]
    for at, label in zip(top.tolist(), map(str.lower, labels), strict=True):
        if "mt" in label or "rn" in label or "r5s" in label or "rdn" in label:  # much quicker than the patterns
            is_mitochondrial[at] |= bool(MITOCHONDRIAL.search(label))
            is_rrna[at] |= bool(RIBOSOMAL.search(label))
    parts = is_mitochondrial, is_rrna & ~is_mitochondrial, is_rrna & is_mitochondrial
    return Composition(biotypes, *(float(counts[part].sum()) if part.any() else np.nan for part in parts))
