#!/usr/bin/env python3
"""Give make_reference.py's genome the size of a human one, by lengthening its introns and the gaps between genes.

Sequence is put only where no transcript has an exon, so the transcripts and any reads from them stay valid. A tenth
of it is copies of the reference's own Alu-like repeat. The defaults give 1.7 Gb of genes in 3 Gb.
"""

import argparse
from collections import defaultdict
from pathlib import Path

import numpy as np

from make_reads import read_fasta
from make_reference import fasta_record, mutated, random_bases

REPEAT_SPACING, REPEAT_VARIANTS, INTRON_SPREAD = 3000, 20_000, 1.5


def filler(rng: np.random.Generator, size: int, repeats: np.ndarray) -> np.ndarray:
    bases = random_bases(rng, size // REPEAT_SPACING * REPEAT_SPACING + REPEAT_SPACING, 0.41)
    blocks = bases.reshape(-1, REPEAT_SPACING)
    blocks[:, : repeats.shape[1]] = repeats[rng.integers(len(repeats), size=len(blocks))]
    return bases[:size]


def lengthen(source: Path, folder: Path, in_introns: float, between_genes: float, seed: int) -> None:
    rng = np.random.default_rng(seed)
    alu = np.concatenate([random_bases(rng, 282, 0.6), np.zeros(18, np.uint8)])  # the first draw of make_reference.py
    repeats = np.array([mutated(rng, alu, rng.uniform(0.02, 0.14)) for _ in range(REPEAT_VARIANTS)])
    repeats[::2] = 3 - repeats[::2, ::-1]
    lines = defaultdict(list)
    for line in (source / "annotation.gtf").open():
        lines[line[: line.index("\t")]].append(line)
    names, genome, offsets = read_fasta(source / "genome.fa")
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / "genome.fa").open("wb") as fasta, (folder / "annotation.gtf").open("w") as gtf:
        for number, name in enumerate(names):
            bases, rows = genome[offsets[number] : offsets[number + 1]], [line.split("\t") for line in lines[name]]
            edges = np.array([(int(row[3]), int(row[4])) for row in rows])
            order = np.argsort(edges[:, 0])
            genes = np.array([row[8].split('"')[1] for row in rows])[order]
            starts, ends = edges[order, 0][1:], np.maximum.accumulate(edges[order, 1])[:-1]
            is_gap = starts > ends + 2
            cuts, in_gene = (starts + ends)[is_gap] // 2, (genes[1:] == genes[:-1])[is_gap]
            sizes = rng.lognormal(0, INTRON_SPREAD, len(cuts))
            for chosen, total in ((in_gene, in_introns), (~in_gene, between_genes)):
                sizes[chosen] *= total * len(bases) / len(genome) / sizes[chosen].sum()
            added = np.append(0, np.cumsum(sizes.astype(int)))
            fillers = np.split(filler(rng, added[-1], repeats), added[1:])
            parts = [part for pair in zip(np.split(bases, cuts), fillers, strict=True) for part in pair]
            fasta.write(fasta_record(name, np.concatenate(parts)))
            for row, (start, end) in zip(rows, edges + added[np.searchsorted(cuts, edges[:, :1])], strict=True):
                gtf.write("\t".join([*row[:3], str(start), str(end), *row[5:]]))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--in-introns", type=float, default=1.4e9, help="bases to add")
    parser.add_argument("--between-genes", type=float, default=1.2e9, help="bases to add")
    parser.add_argument("--seed", type=int, default=1, help="that of make_reference.py")
    args = parser.parse_args()
    lengthen(args.source, args.folder, args.in_introns, args.between_genes, args.seed)
