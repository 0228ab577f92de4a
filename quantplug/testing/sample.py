"""The made-up sample on which plugins are checked. It has the awkward cases that real ones have."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from quantplug.support.arrays import Floats
from quantplug.testing.simulation import reverse_complement

FRAGMENTS = 6000
READ_LENGTH = 60
UNMAPPABLE = ("", "ACGTAC", "N" * READ_LENGTH)
GENES, TWIN, INTRON = 12, 2, 300
AWKWARD = ("ACGTTGCA", "A" * 50, "ACGT" * 10 + "N" * 30 + "TGCA" * 10)
UMIS = ("ACGTACGT", "TTGACCAG", "GGCATCAA")
_QUALITIES = np.frombuffer(b"#5?" + b"F" * 12 + b"I" * 15, np.uint8)  # mostly good, and a few as poor as 2

Transcript = tuple[int, list[tuple[int, int]]]  # its gene, and its exons


@dataclass(frozen=True)
class Sample:
    transcripts: Path
    genome: Path
    annotation: Path
    mates: tuple[Path, Path]
    alignments: Path
    genome_alignments: Path
    truth: Floats
    twins: tuple[int, int]  # two transcripts with the same sequence


def write_sample(folder: Path) -> Sample:
    """Unbiased ISF pairs without errors, from genes of two isoforms each."""
    rng = np.random.default_rng(1)
    genome, transcripts = _genes(rng)
    sequences = ["".join(genome[start:end] for start, end in exons) for _, exons in transcripts]
    weights = rng.uniform(0.2, 1, len(sequences)) * (np.arange(len(sequences)) % 5 > 0)
    weights[2 * GENES :] = 0
    sources = rng.choice(len(sequences), FRAGMENTS, p=weights / weights.sum())
    twins = TWIN, 2 * GENES
    truth = np.bincount(sources, minlength=len(sequences)).astype(float)
    truth[list(twins)] = truth[TWIN] / 2

    fragments, spliced = [], [f"@SQ\tSN:chr\tLN:{len(genome)}\n"]
    for source in sources:
        length = int(np.clip(rng.normal(180, 20), 100, 250))
        start = rng.integers(len(sequences[source]) - length + 1)
        fragments.append(sequences[source][start : start + length])
        spliced += _genome_records(len(fragments), fragments[-1], int(start), transcripts[source][1])
    # Few different UMIs, so that some fragments share one and their place too.
    names = [f"r{number}_{umi}" for number, umi in enumerate(rng.choice(UMIS, FRAGMENTS + len(UNMAPPABLE)))]
    reads = (
        [fragment[:READ_LENGTH] for fragment in fragments],
        [reverse_complement(fragment[-READ_LENGTH:]) for fragment in fragments],
    )

    sample = Sample(
        transcripts=folder / "transcripts.fa",
        genome=folder / "genome.fa",
        annotation=folder / "annotation.gtf",
        mates=(folder / "1.fq", folder / "2.fq"),
        alignments=folder / "all.sam",
        genome_alignments=folder / "genome.sam",
        truth=truth,
        twins=twins,
    )
    sample.transcripts.write_text("".join(f">t{at}\n{bases}\n" for at, bases in enumerate(sequences)))
    sample.genome.write_text(f">chr\n{genome}\n")
    sample.annotation.write_text(_gtf(transcripts))
    sample.genome_alignments.write_text("".join(spliced))
    for path, own in zip(sample.mates, reads, strict=True):
        path.write_text("".join(map(partial(_fastq_record, rng), names, [*own, *UNMAPPABLE])))
    header = [f"@SQ\tSN:t{at}\tLN:{len(bases)}\n" for at, bases in enumerate(sequences)]
    records = [record for at, fragment in enumerate(fragments) for record in _sam_records(at, fragment, sequences)]
    sample.alignments.write_text("".join(header + records))
    return sample


def _genes(rng: np.random.Generator) -> tuple[str, list[Transcript]]:
    """A chromosome, and the transcripts: two for each gene, then a twin of one, then the awkward ones."""
    pieces = [_bases(rng, INTRON)]

    def exon(bases: str) -> tuple[int, int]:
        start = sum(map(len, pieces))
        pieces.extend([bases, _bases(rng, INTRON)])
        return start, start + len(bases)

    transcripts = []
    for gene in range(GENES):
        exons = [exon(_bases(rng, rng.integers(250, 500))) for _ in range(4)]
        transcripts += [(gene, exons[:3]), (gene, [*exons[:2], exons[3]])]
    transcripts += [transcripts[TWIN], *((GENES + at, [exon(bases)]) for at, bases in enumerate(AWKWARD))]
    return "".join(pieces), transcripts


def _gtf(transcripts: list[Transcript]) -> str:
    return "".join(
        f'chr\tsample\texon\t{start + 1}\t{end}\t.\t+\t.\tgene_id "g{gene}"; transcript_id "t{number}";\n'
        for number, (gene, exons) in enumerate(transcripts)
        for start, end in exons
    )


def _bases(rng: np.random.Generator, length: int | np.integer) -> str:
    return rng.choice(np.frombuffer(b"ACGT", np.uint8), length).tobytes().decode()


def _fastq_record(rng: np.random.Generator, name: str, bases: str) -> str:
    qualities = _QUALITIES[rng.integers(len(_QUALITIES), size=len(bases))].tobytes().decode()
    return f"@{name}\n{bases}\n+\n{qualities}\n"


def _sam_records(number: int, fragment: str, sequences: list[str]) -> list[str]:
    records: list[str] = []
    for transcript, bases in enumerate(sequences):
        if left := bases.find(fragment) + 1:
            right, secondary = left + len(fragment) - READ_LENGTH, 256 * bool(records)
            for flag, own, other, span, read in (
                (99, left, right, len(fragment), fragment[:READ_LENGTH]),
                (147, right, left, -len(fragment), fragment[-READ_LENGTH:]),
            ):
                place = f"t{transcript}\t{own}\t255\t{READ_LENGTH}M\t=\t{other}\t{span}"
                records.append(f"r{number}\t{flag + secondary}\t{place}\t{read}\t*\n")
    return records


def _genome_records(number: int, fragment: str, start: int, exons: list[tuple[int, int]]) -> list[str]:
    """A spliced pair, whose fragment starts at `start` on the transcript."""
    on_genome = np.concatenate([np.arange(*exon) for exon in exons])[start : start + len(fragment)]
    left, right, span = on_genome[:READ_LENGTH], on_genome[-READ_LENGTH:], on_genome[-1] + 1 - on_genome[0]
    records = []
    for flag, own, other, length, read in (
        (99, left, right, span, fragment[:READ_LENGTH]),
        (147, right, left, -span, fragment[-READ_LENGTH:]),
    ):
        gaps = np.diff(own) - 1
        before = int(gaps.argmax()) + 1  # exons are longer than reads, so there is at most one junction
        cigar = f"{before}M{gaps.max()}N{READ_LENGTH - before}M" if gaps.any() else f"{READ_LENGTH}M"
        records.append(f"r{number}\t{flag}\tchr\t{own[0] + 1}\t255\t{cigar}\t=\t{other[0] + 1}\t{length}\t{read}\t*\n")
    return records
