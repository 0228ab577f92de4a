#!/usr/bin/env python3
"""Simulate long reads, with their truth, from a folder with genome.fa and annotation.gtf.

Each transcript breaks at a rate of its own, so no one distribution of read ends holds for all. With --ends, its real
start and poly-A site also differ from the annotated ones.
"""

import argparse
import re
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

from make_reads import BASES, molecule_shares, read_fasta


class Protocol(NamedTuple):
    errors: float  # per base
    unbroken_bases: float  # the mean distance from the 3' end to a break
    lost_start: float  # the mean number of bases that a whole molecule's read lacks at its 5' end
    primed_within: float  # the share of reads that start at a random base, not at the 3' end
    adapter: int  # bases at each end
    is_stranded: bool


PROTOCOLS = {
    "rna": Protocol(0.08, 1500, 14, 0.03, 0, True),
    "cdna": Protocol(0.04, 2000, 3, 0.15, 50, False),
    "pacbio": Protocol(0.003, 6000, 1, 0.05, 0, True),
}
SHORTEST_READ = 150


class Transcript(NamedTuple):
    gene: str
    chromosome: str
    is_reverse: bool
    exons: list[list[int]]


def read_transcripts(path: Path) -> dict[str, Transcript]:
    found: dict[str, Transcript] = {}
    for fields in (line.split("\t") for line in path.open()):
        if len(fields) == 9 and fields[2] == "exon":
            tags = defaultdict(str, re.findall(r'(gene_id|transcript_id) "([^"]+)"', fields[8]))
            new = Transcript(tags["gene_id"], fields[0], fields[6] == "-", [])
            found.setdefault(tags["transcript_id"], new).exons.append([int(fields[3]) - 1, int(fields[4])])
    return found


def molecule(rng: np.random.Generator, transcript: Transcript, chromosome: np.ndarray, real_ends: bool) -> np.ndarray:
    exons = sorted(map(list, transcript.exons))
    if real_ends:
        at_start, at_end = rng.normal(0, 40), rng.normal(0, 300 if rng.random() < 0.4 else 5)
        left, right = (at_end, at_start) if transcript.is_reverse else (at_start, at_end)
        exons[0][0] = max(min(exons[0][0] - int(left), exons[0][1] - 30), 0)
        exons[-1][1] = max(exons[-1][1] + int(right), exons[-1][0] + 30)
    bases = np.concatenate([chromosome[start:end] for start, end in exons])
    return 3 - bases[::-1] if transcript.is_reverse else bases


def sequenced(rng: np.random.Generator, bases: np.ndarray, protocol: Protocol, unbroken_bases: float) -> bytes:
    end = len(bases) - int(rng.exponential(3))
    if len(bases) > SHORTEST_READ and rng.random() < protocol.primed_within:
        end = rng.integers(SHORTEST_READ, len(bases))
    start = max(int(rng.gamma(3, protocol.lost_start / 3)), end - SHORTEST_READ - int(rng.exponential(unbroken_bases)))
    adapters = rng.integers(4, size=(2, protocol.adapter))
    read = np.concatenate([adapters[0], bases[start:end], np.zeros(rng.integers(25), int), adapters[1]])
    # Of the errors, 30% are substitutions, 45% deletions and 25% insertions.
    draws = rng.random(len(read)) / (protocol.errors * rng.lognormal(0, 0.3))
    read = np.where(draws < 0.3, (read + rng.integers(1, 4, len(read))) % 4, read)
    copies = np.select([draws < 0.3, draws < 0.75, draws < 1], [1, 0, 2], 1)
    read = np.repeat(read, copies)
    inserted = np.cumsum(copies)[copies == 2] - 1
    read[inserted] = rng.integers(4, size=len(inserted))
    return BASES[read if protocol.is_stranded or rng.random() < 0.5 else 3 - read[::-1]].tobytes()


def simulate(reference: Path, folder: Path, protocol: Protocol, reads: int, real_ends: bool, seed: int) -> None:
    rng, transcripts = np.random.default_rng(seed), read_transcripts(reference / "annotation.gtf")
    names, bases, offsets = read_fasta(reference / "genome.fa")
    genome = {name: bases[offsets[at] : offsets[at + 1]] for at, name in enumerate(names)}
    counts = rng.multinomial(reads, molecule_shares(rng, [transcript.gene for transcript in transcripts.values()]))
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / "reads.fa").open("wb") as out, (folder / "truth.tsv").open("w") as truth:
        truth.write("Name\tNumReads\tTPM\n")
        for (name, transcript), count in zip(transcripts.items(), counts, strict=True):
            truth.write(f"{name}\t{count}\t{1e6 * count / reads}\n")
            whole = molecule(rng, transcript, genome[transcript.chromosome], real_ends)
            unbroken_bases = protocol.unbroken_bases * rng.lognormal(0, 0.5)
            for number in range(count):
                out.write(b">%s:%d\n%s\n" % (name.encode(), number, sequenced(rng, whole, protocol, unbroken_bases)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("reference", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--protocol", choices=PROTOCOLS, default="rna")
    parser.add_argument("--reads", type=int, default=20_000)
    parser.add_argument("--ends", action="store_true")
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    simulate(args.reference, args.folder, PROTOCOLS[args.protocol], args.reads, args.ends, args.seed)
