"""Fragments on made-up genes, with their depth and junctions counted base by base."""

from collections import Counter
from itertools import pairwise

import numpy as np

from genome_helpers import random_genes, write_gtf
from helpers import random_bases, reverse_complement, write_fasta

ANCHOR = 8


def write_reference(folder, transcripts=None, copy=None):
    """`copy` is a stretch of chr1 that chr2 has at the same place. Returns the flags, and the transcripts."""
    rng = np.random.default_rng(3)
    transcripts = transcripts or random_genes(rng, 6)
    genome = {name: random_bases(rng, 20_000) for name in ("chr1", "chr2")}
    if copy:
        genome["chr2"] = genome["chr2"][: copy.start] + genome["chr1"][copy] + genome["chr2"][copy.stop :]
    sequences = {}
    for name, one in transcripts.items():
        bases = "".join(genome[one.chromosome][start:end] for start, end in one.exons)
        sequences[name] = bases if one.strand == "+" else reverse_complement(bases)
    write_fasta(folder / "genome.fa", genome)
    write_fasta(folder / "transcripts.fa", sequences)
    write_gtf(folder / "genes.gtf", transcripts)
    return transcripts, sequences


def draw_fragments(sequences, amounts, seed=0):
    """Each as its transcript, start and end."""
    rng, fragments = np.random.default_rng(seed), []
    for name, count in amounts.items():
        for length in rng.normal(200, 30, count).astype(int).clip(90, len(sequences[name])).tolist():
            start = int(rng.integers(len(sequences[name]) - length + 1))
            fragments.append((name, start, start + length))
    return [fragments[at] for at in rng.permutation(len(fragments))]


def isf_reads(sequences, fragments, sizes=(70, 70)):
    first = [sequences[name][start:end][: sizes[0]] for name, start, end in fragments]
    return first, [reverse_complement(sequences[name][start:end])[: sizes[1]] for name, start, end in fragments]


def introns_of(positions):
    """Those that a read with these positions crosses with enough bases on both sides."""
    positions = sorted(positions)
    steps = list(pairwise(positions))[ANCHOR - 1 : max(len(positions) - ANCHOR, 0)]
    return {(left + 1, right) for left, right in steps if right > left + 1}


def count_by_hand(transcripts, fragments, sizes=(70, 70)):
    """The depth of each base, and the fragments of each junction."""
    depth, junctions = Counter(), Counter()
    for name, start, end in fragments:
        one = transcripts[name]
        positions = one.positions[start:end]
        reads = positions[: sizes[0]], positions[::-1][: sizes[1]]
        depth.update((one.chromosome, at) for at in {*reads[0], *reads[1]})
        junctions.update((one.chromosome, *intron) for intron in introns_of(reads[0]) | introns_of(reads[1]))
    return depth, junctions


def read_junctions(path):
    """As a browser takes them: the gap between the two blocks. Each has its score, name and strand."""
    found = {}
    for chromosome, low, high, name, score, strand, *_, sizes, starts in map(
        str.split, path.read_text().splitlines()[1:]
    ):
        (left, right), second = map(int, sizes.split(",")), int(starts.split(",")[1])
        assert int(low) + second + right == int(high)
        found[chromosome, int(low) + left, int(low) + second] = int(score), name, strand
    return found
