"""A small simulator for the tests of plugins. It also makes the sample of the manual."""

import gzip
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from quantplug.support.errors import QuantplugError

COMPLEMENT = str.maketrans("ACGTacgt", "TGCAtgca")
LENGTH_SPREAD, LONGEST_FRAGMENT = 0.15, 1.75  # as multiples of the mean fragment length

Edit = Callable[[str, int, str, np.random.Generator], str | None]


@dataclass(frozen=True)
class Simulated:
    transcripts: Path
    genome: Path | None  # this and the annotation are None if the transcripts were given
    annotation: Path | None
    reads: dict[str, Any]  # the keywords that give the read files to `quantify`
    counts: dict[str, int]  # of the fragments that were written


def simulate(
    folder: str | os.PathLike[str],
    *,
    transcripts: Mapping[str, str] | None = None,
    genes: int = 30,
    fragments: int | Mapping[str, int] = 10_000,
    lib_type: str = "ISR",
    read_length: int = 75,
    fragment_length: int = 200,
    error_rate: float = 0.003,
    edit: Edit | None = None,
    seed: int = 1,
) -> Simulated:
    """Write reads, their reference and `truth.tsv` into a folder.

    Without `transcripts` it makes up `genes` genes, which are the same for any seed. `fragments` is a total, or the
    number for each transcript. `edit(transcript, start, bases, rng)` gets each fragment on its transcript's strand,
    and returns the bases to sequence, or None to lose it.
    """
    if not re.fullmatch("I?(SF|SR|U)", lib_type):
        raise QuantplugError(f"lib_type is {lib_type!r}. Give ISF, ISR or IU for pairs, or SF, SR or U.")
    (folder := Path(folder)).mkdir(parents=True, exist_ok=True)
    genome = annotation = None
    if transcripts is None:
        genome, annotation = folder / "genome.fa", folder / "annotation.gtf"
        chromosome, transcripts, gtf = make_reference(np.random.default_rng(0), genes)
        genome.write_text(f">chr1\n{chromosome}\n")
        annotation.write_text(gtf)

    rng, rng_of_edit = np.random.default_rng(seed), np.random.default_rng([seed, 1])
    counts = dict.fromkeys(transcripts, 0)
    mates: list[list[str]] = [[], []] if lib_type.startswith("I") else [[]]
    for number, name in enumerate(_sources(rng, transcripts, fragments, fragment_length)):
        drawn = rng.normal(fragment_length, LENGTH_SPREAD * fragment_length)
        length = min(int(np.clip(drawn, read_length, LONGEST_FRAGMENT * fragment_length)), len(transcripts[name]))
        start = int(rng.integers(len(transcripts[name]) - length + 1))
        bases = transcripts[name][start : start + length]
        if edit and not (bases := edit(name, start, bases, rng_of_edit) or ""):
            continue
        counts[name] += 1
        is_reverse = rng.random() < 0.5 if lib_type.endswith("U") else lib_type.endswith("R")
        strands = (reverse_complement(bases), bases) if is_reverse else (bases, reverse_complement(bases))
        for mate, records in enumerate(mates):
            read = _misread(rng, strands[mate][:read_length], error_rate)
            records.append(f"@read{number}/{mate + 1}\n{read}\n+\n{'F' * len(read)}\n")

    keywords = ("mates1", "mates2") if len(mates) == 2 else ("unmated_reads",)
    reads = {keyword: folder / f"reads_{mate}.fq.gz" for mate, keyword in enumerate(keywords, 1)}
    for path, records in zip(reads.values(), mates, strict=True):
        path.write_bytes(gzip.compress("".join(records).encode(), 1, mtime=0))
    (folder / "transcripts.fa").write_text("".join(f">{name}\n{bases}\n" for name, bases in transcripts.items()))
    (folder / "truth.tsv").write_text("Name\tNumReads\n" + "".join(f"{name}\t{n}\n" for name, n in counts.items()))
    return Simulated(folder / "transcripts.fa", genome, annotation, reads, counts)


def reverse_complement(bases: str) -> str:
    return bases.translate(COMPLEMENT)[::-1]


def _sources(
    rng: np.random.Generator, transcripts: Mapping[str, str], fragments: int | Mapping[str, int], mean_length: int
) -> list[str]:
    """Each fragment's transcript, in random order. A total is shared by log-normal abundances."""
    if isinstance(fragments, Mapping):
        if unknown := set(fragments) - set(transcripts):
            raise QuantplugError(f"`fragments` names {min(unknown)!r}, which is no transcript. Remove it.")
        names, drawn = list(fragments), rng.permutation(np.repeat(np.arange(len(fragments)), list(fragments.values())))
    else:
        places = [max(len(bases) - mean_length, 1) for bases in transcripts.values()]
        weights = rng.lognormal(0, 1.2, len(transcripts)) * places
        names, drawn = list(transcripts), rng.choice(len(transcripts), fragments, p=weights / weights.sum())
    return [names[at] for at in drawn]


def _misread(rng: np.random.Generator, bases: str, error_rate: float) -> str:
    """Each base is replaced by a random one at that rate."""
    letters = list(bases)
    for at in rng.integers(len(letters), size=rng.binomial(len(letters), error_rate)):
        letters[at] = "ACGT"[rng.integers(4)]
    return "".join(letters)


def make_reference(rng: np.random.Generator, genes: int) -> tuple[str, dict[str, str], str]:
    """A chromosome, its transcripts, and their GTF. Each isoform but a gene's first skips one exon."""
    genome, transcripts, gtf = "", {}, ""
    for gene in range(1, genes + 1):
        exons = []
        for _ in range(rng.integers(4, 8)):
            genome += _random_bases(rng, int(rng.integers(150, 500)))
            start = len(genome)
            genome += _random_bases(rng, int(rng.integers(120, 400)))
            exons.append((start, len(genome)))
        strand = rng.choice(["+", "-"])
        first, last = ("GT", "AG") if strand == "+" else ("CT", "AC")  # the ends of an intron
        for (_, left), (right, _) in pairwise(exons):
            genome = genome[:left] + first + genome[left + 2 : right - 2] + last + genome[right:]
        for isoform in range(rng.integers(1, 4)):
            name = f"tx{gene}.{isoform + 1}"
            kept = [exon for number, exon in enumerate(exons) if number != isoform or not isoform]
            spliced = "".join(genome[start:end] for start, end in kept)
            transcripts[name] = spliced if strand == "+" else reverse_complement(spliced)
            tags = f'gene_id "gene{gene}"; transcript_id "{name}";'
            gtf += "".join(f"chr1\texample\texon\t{a + 1}\t{b}\t.\t{strand}\t.\t{tags}\n" for a, b in kept)
    return genome, transcripts, gtf


def _random_bases(rng: np.random.Generator, length: int) -> str:
    gc = rng.uniform(0.35, 0.6)
    return "".join(rng.choice(list("ACGT"), length, p=[(1 - gc) / 2, gc / 2, gc / 2, (1 - gc) / 2]))
