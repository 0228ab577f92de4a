"""What splice sites and the ends of coding sequences show: whether an annotation fits a genome, and on which strand."""

import logging
import math
from collections import defaultdict
from collections.abc import Mapping
from itertools import groupby, pairwise
from pathlib import Path
from typing import NamedTuple

from quantplug.reference.features import PIECE, Piece, unpack
from quantplug.reference.gene_models import Transcript
from quantplug.support.errors import examples

log = logging.getLogger("quantplug")

SPLICE_SITES = {b"GTAG", b"GCAG", b"ATAC"}, {b"CTAC", b"CTGC", b"GTAT"}  # of forward and of reverse transcripts
START_CODONS, STOP_CODONS = {b"ATG", b"GTG", b"TTG"}, {b"TAA", b"TAG", b"TGA"}
SHORTEST_INTRON = 30  # a shorter gap marks a frameshift or an error of the assembly
FEWEST_SITES = 10  # in the genes that do not fit, for a warning
FITTING_SHARE = 0.25  # of a transcript's sites; by chance, one intron in a hundred has the usual ends
NOTABLE_SHARE = 0.2  # of the genes; near a centromere, pseudogenes that are not marked as such can be a tenth
# An insertion moves all the genes after it, so misfits in a row count even where they are a small share. An organelle's
# introns have other ends, so a sequence on which little fits needs a longer row than an organelle has spliced genes.
ROW_IN_AN_ORGANELLE = 40


class _Gene(NamedTuple):
    start: int
    name: str
    sites: int
    fits: bool


class AssemblyCheck:
    def __init__(self, gene_biotypes: Mapping[str, str]) -> None:
        self._gene_biotypes = gene_biotypes
        self._genes: dict[str, dict[str, _Gene]] = defaultdict(dict)  # by sequence and name

    def add(self, transcript: Transcript, sequence: str, letters: bytes, exons: list[Piece], spliced: bytes) -> None:
        """A gene fits if one of its transcripts does. `exons` are in the order of the sequence's `letters`."""
        genes, name = self._genes[sequence], transcript.gene or transcript.name
        biotypes = transcript.biotype + self._gene_biotypes.get(name, "")
        if (name in genes and genes[name].fits) or "pseudogene" in biotypes or "tRNA" in biotypes:
            return
        sites = [ends in SPLICE_SITES[exons[0].is_reverse] for ends in _intron_ends(letters, exons)]
        if not sites and transcript.is_only_cds and not transcript.is_unstranded:
            sites = [spliced[:3] in START_CODONS or spliced[-3:] in STOP_CODONS]
        if sites:
            genes[name] = _Gene(exons[0].start, name, len(sites), sum(sites) >= FITTING_SHARE * len(sites))

    def report(self, annotation: Path, genome: Path) -> None:
        total = sum(map(len, self._genes.values()))
        misfits = [gene for genes in self._genes.values() for gene in genes.values() if not gene.fits]
        if len(misfits) < NOTABLE_SHARE * total:
            by_chance = 2 + 2 * math.log10(total)  # the longest row of pseudogenes grows with the log of their number
            misfits = [gene for genes in self._genes.values() for gene in _in_rows(sorted(genes.values()), by_chance)]
        if len(misfits) > 2 and sum(gene.sites for gene in misfits) >= FEWEST_SITES:
            log.warning(
                "%s does not fit %s: %s of %s genes that can be checked (%s) lack the usual splice sites, or start and "
                "stop codons. If it is of another assembly, their sequences and counts are wrong. Give a genome and an "
                "annotation of one assembly.",
                annotation,
                genome,
                f"{len(misfits):,}",
                f"{total:,}",
                examples(gene.name for gene in misfits),
            )


def settle_strand(transcript: Transcript, letters: bytes) -> None:
    """Give a transcript without a strand the one that its splice sites show, if they show one."""
    exons = unpack(transcript.exons)
    forward, reverse = (sum(ends in sites for ends in _intron_ends(letters, exons)) for sites in SPLICE_SITES)
    if forward != reverse:
        transcript.exons = b"".join(PIECE.pack(*exon._replace(is_reverse=reverse > forward)) for exon in exons)
        transcript.is_unstranded = False


def _intron_ends(letters: bytes, exons: list[Piece]) -> list[bytes]:
    """The first two bases and the last two of each intron, on the forward strand."""
    return [
        (letters[left.end : left.end + 2] + letters[right.start - 2 : right.start]).upper()
        for left, right in pairwise(exons)
        if right.start - left.end >= SHORTEST_INTRON
    ]


def _in_rows(genes: list[_Gene], by_chance: float) -> list[_Gene]:
    """The misfits that lie in long rows."""
    fewest = by_chance if sum(gene.fits for gene in genes) >= by_chance else ROW_IN_AN_ORGANELLE
    rows = [list(row) for fits, row in groupby(genes, lambda gene: gene.fits) if not fits]
    long = [row for row in rows if len(row) >= fewest and sum(gene.sites for gene in row) >= FEWEST_SITES]
    return [gene for row in long for gene in row]
