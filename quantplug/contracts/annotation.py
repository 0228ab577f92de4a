"""The genes of a reference, and where its transcripts lie on the genome."""

from dataclasses import dataclass

from quantplug.support.arrays import Bytes, Int32s, Int64s


@dataclass(frozen=True)
class Genes:
    """Every transcript has a gene. One that the annotation lacks is a gene of its own, under its own name.

    Here and in `Exons`, the targets that plugins add follow the transcripts. Such a target's gene may be −1.
    """

    names: list[str]
    of_transcript: Int64s
    symbols: list[str]  # such as TP53; empty where the annotation gives none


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
