"""The made-up sample on which plugins are checked. It has the awkward cases that real ones have."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from quantplug.support.arrays import Floats

FRAGMENTS = 6000
READ_LENGTH = 60
_COMPLEMENT = str.maketrans("ACGT", "TGCA")
UNMAPPABLE = ("", "ACGTAC", "N" * READ_LENGTH)


@dataclass(frozen=True)
class Sample:
    transcripts: Path
    mates: tuple[Path, Path]
    alignments: Path
    truth: Floats
    twins: tuple[int, int]  # two transcripts with the same sequence


def write_sample(folder: Path) -> Sample:
    """Unbiased ISF pairs without errors, from genes of two isoforms each."""
    rng = np.random.default_rng(1)
    sequences = []
    for _ in range(12):
        exons = ["".join(rng.choice(list("ACGT"), rng.integers(250, 500))) for _ in range(4)]
        sequences += ["".join(exons[:3]), exons[0] + exons[1] + exons[3]]
    weights = rng.uniform(0.2, 1, len(sequences)) * (np.arange(len(sequences)) % 5 > 0)
    sources = rng.choice(len(sequences), FRAGMENTS, p=weights / weights.sum())
    twins = 2, len(sequences)
    sequences += [sequences[twins[0]], "ACGTTGCA", "A" * 50, "ACGT" * 10 + "N" * 30 + "TGCA" * 10]
    truth = np.bincount(sources, minlength=len(sequences)).astype(float)
    truth[list(twins)] = truth[twins[0]] / 2

    reads: tuple[list[str], list[str]] = [], []
    records = [f"@SQ\tSN:t{at}\tLN:{len(bases)}\n" for at, bases in enumerate(sequences)]
    for number, source in enumerate(sources):
        length = int(np.clip(rng.normal(180, 20), 100, 250))
        start = rng.integers(len(sequences[source]) - length + 1)
        fragment = sequences[source][start : start + length]
        reads[0].append(fragment[:READ_LENGTH])
        reads[1].append(fragment[-READ_LENGTH:].translate(_COMPLEMENT)[::-1])
        records += _sam_records(number, fragment, sequences)

    sample = Sample(folder / "transcripts.fa", (folder / "1.fa", folder / "2.fa"), folder / "all.sam", truth, twins)
    sample.transcripts.write_text("".join(f">t{at}\n{bases}\n" for at, bases in enumerate(sequences)))
    for path, own in zip(sample.mates, reads, strict=True):
        path.write_text("".join(f">r{at}\n{bases}\n" for at, bases in enumerate([*own, *UNMAPPABLE])))
    sample.alignments.write_text("".join(records))
    return sample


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
