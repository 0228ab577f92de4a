"""The genes of a reference, and where its transcripts lie on the genome."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from quantplug.support.arrays import Bytes, Int32s, Int64s

_UCSC_SCAFFOLD = re.compile(r"chr[^_]+_([A-Z]+\d+)v(\d+)(?:_random|_alt|_fix)?")


@dataclass(frozen=True)
class Genes:
    """Every transcript has a gene. One that the annotation lacks is a gene of its own, under its own name.

    Here and in `Exons`, the targets that plugins add follow the transcripts. Such a target's gene may be −1.
    """

    names: list[str]
    of_transcript: Int64s
    symbols: list[str]  # such as TP53; empty where the annotation gives none, as are the biotypes
    biotypes: list[str] = field(default_factory=list)  # for each gene, such as protein_coding or rRNA
    transcript_biotypes: list[str] = field(default_factory=list)  # as long as `of_transcript`

    def __post_init__(self) -> None:
        for name, size in (("biotypes", len(self.names)), ("transcript_biotypes", len(self.of_transcript))):
            words = getattr(self, name)
            if len(words) != size:
                object.__setattr__(self, name, [*words[:size], *[""] * (size - len(words))])


@dataclass(frozen=True)
class Exons:
    """Transcript t has exons offsets[t] to offsets[t + 1], or none if the annotation lacks it.

    They are listed as they lie on the chromosome's forward strand, so a reverse transcript's last comes first.
    """

    chromosomes: list[str]
    chromosome: Int32s  # for each transcript; −1 if it has no exons
    is_reverse: Bytes  # for each transcript
    offsets: Int64s
    starts: Int64s  # from 0
    ends: Int64s  # one past the last base
    chromosome_lengths: Int64s | None = None  # for alignments to a genome: as in --genome, or −1 where it has none
    # 1 for each transcript whose strand is unknown, and is given as forward; None if there are none. It lacks the added
    # targets, and `Targets.either_strand` says the same of all.
    is_unstranded: Bytes | None = None


def match_chromosomes(chromosomes: Sequence[str]) -> Callable[[str], int]:
    """A function that gives the number of a sequence's name among `chromosomes`, or −1.

    UCSC's and Ensembl's spellings match, such as chr1 and 1, or chrM and MT.
    """
    exact = {name: number for number, name in enumerate(chromosomes)}
    plain = {_plain_name(name): number for name, number in exact.items()}
    return lambda name: exact.get(name, plain.get(_plain_name(name), -1))


def _plain_name(name: str) -> str:
    if scaffold := _UCSC_SCAFFOLD.fullmatch(name):
        return f"{scaffold[1]}.{scaffold[2]}"
    name = re.sub("^chr", "", name, flags=re.IGNORECASE)
    return "MT" if name in ("M", "Mt", "Mito", "MtDNA", "mitochondrion_genome") else name
