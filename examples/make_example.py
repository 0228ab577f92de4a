#!/usr/bin/env python3
"""Write a small made-up sample into a folder: a genome, its genes and transcripts, reads, and the truth."""

import argparse
import gzip
from pathlib import Path

import numpy as np

COMPLEMENT = str.maketrans("ACGT", "TGCA")
READ_LENGTH = 75
ERROR_RATE = 0.003


def reverse_complement(bases: str) -> str:
    return bases.translate(COMPLEMENT)[::-1]


def random_bases(rng: np.random.Generator, length: int) -> str:
    gc = rng.uniform(0.35, 0.6)
    return "".join(rng.choice(list("ACGT"), length, p=[(1 - gc) / 2, gc / 2, gc / 2, (1 - gc) / 2]))


def make_reference(rng: np.random.Generator, genes: int) -> tuple[str, dict[str, str], str]:
    """A chromosome, its transcripts, and their GTF. Each isoform but a gene's first skips one exon."""
    genome, transcripts, gtf = "", {}, ""
    for gene in range(1, genes + 1):
        exons = []
        for _ in range(rng.integers(4, 8)):
            genome += random_bases(rng, rng.integers(150, 500))
            start = len(genome)
            genome += random_bases(rng, rng.integers(120, 400))
            exons.append((start, len(genome)))
        strand = rng.choice(["+", "-"])
        for isoform in range(rng.integers(1, 4)):
            name = f"tx{gene}.{isoform + 1}"
            kept = [exon for number, exon in enumerate(exons) if number != isoform or not isoform]
            spliced = "".join(genome[start:end] for start, end in kept)
            transcripts[name] = spliced if strand == "+" else reverse_complement(spliced)
            tags = f'gene_id "gene{gene}"; transcript_id "{name}";'
            gtf += "".join(f"chr1\texample\texon\t{a + 1}\t{b}\t.\t{strand}\t.\t{tags}\n" for a, b in kept)
    return genome, transcripts, gtf


def fastq_record(rng: np.random.Generator, name: str, bases: str) -> str:
    letters = list(bases)
    for at in rng.integers(len(letters), size=rng.binomial(len(letters), ERROR_RATE)):
        letters[at] = "ACGT"[rng.integers(4)]
    return f"@{name}\n{''.join(letters)}\n+\n{'F' * len(letters)}\n"


def write_example(folder: Path, pairs: int, genes: int, seed: int) -> None:
    """The reference depends on `genes` alone, so seeds give several samples of it. The library type is ISR."""
    genome, transcripts, gtf = make_reference(np.random.default_rng(0), genes)
    rng = np.random.default_rng(seed)
    weights = rng.lognormal(0, 1.2, len(transcripts)) * [len(bases) - 200 for bases in transcripts.values()]
    sources = rng.choice(len(transcripts), pairs, p=weights / weights.sum())
    sequences = list(transcripts.values())
    mates: tuple[list[str], list[str]] = [], []
    for number, source in enumerate(sources):
        length = int(np.clip(rng.normal(200, 30), READ_LENGTH, 350))
        start = rng.integers(len(sequences[source]) - length + 1)
        fragment = sequences[source][start : start + length]
        mates[0].append(fastq_record(rng, f"read{number}/1", reverse_complement(fragment)[:READ_LENGTH]))
        mates[1].append(fastq_record(rng, f"read{number}/2", fragment[:READ_LENGTH]))

    folder.mkdir(parents=True, exist_ok=True)
    (folder / "genome.fa").write_text(f">chr1\n{genome}\n")
    (folder / "annotation.gtf").write_text(gtf)
    (folder / "transcripts.fa").write_text("".join(f">{name}\n{bases}\n" for name, bases in transcripts.items()))
    for mate, records in enumerate(mates, 1):
        (folder / f"reads_{mate}.fq.gz").write_bytes(gzip.compress("".join(records).encode(), 1, mtime=0))
    counts = zip(transcripts, np.bincount(sources, minlength=len(transcripts)), strict=True)
    (folder / "truth.tsv").write_text("Name\tNumReads\n" + "".join(f"{name}\t{count}\n" for name, count in counts))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--pairs", type=int, default=10_000)
    parser.add_argument("--genes", type=int, default=30)
    parser.add_argument("--seed", type=int, default=1)
    write_example(**vars(parser.parse_args()))
