"""What splice sites and the ends of coding sequences show: whether an annotation fits a genome, and on which strand."""

import logging
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from itertools import groupby, pairwise
from pathlib import Path
from typing import NamedTuple

from isal import isal_zlib

from quantplug.reference.annotation import Annotation
from quantplug.reference.fasta import Record
from quantplug.reference.features import PIECE, Piece, unpack
from quantplug.reference.gene_models import Transcript
from quantplug.support.errors import QuantplugError, examples, quoted

log = logging.getLogger("quantplug")

SPLICE_SITES = {b"GTAG", b"GCAG", b"ATAC"}, {b"CTAC", b"CTGC", b"GTAT"}  # of forward and of reverse transcripts
START_CODONS, STOP_CODONS = {b"ATG", b"GTG", b"TTG"}, {b"TAA", b"TAG", b"TGA"}
COMPLEMENT = bytes.maketrans(b"ACGTURYKMBDHV", b"TGCAAYRMKVHDB")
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


def checked_genome(
    genome: Path, annotation: Annotation, records: Iterable[Record], *, gives_transcripts: bool
) -> Iterator[Record]:
    """The genome's records, each after the transcripts on it were checked and given the strand that it shows."""
    on_sequence = defaultdict(list)
    for transcript in annotation.transcripts:
        if transcript.is_collinear and not transcript.flaw:
            on_sequence[PIECE.unpack_from(transcript.exons)[0]].append(transcript)
    check = _AssemblyCheck(annotation.gene_biotypes)
    for record in _named_once(genome, annotation, records, gives_transcripts):
        for transcript in on_sequence.pop(annotation.sequence_numbers.get(record.name, -1), ()):
            if transcript.is_unstranded:
                _settle_strand(transcript, record.letters)
            check.add(transcript, record)
        yield record
    check.report(annotation.path, genome)


def _named_once(genome: Path, annotation: Annotation, records: Iterable[Record], refuse: bool) -> Iterator[Record]:
    """Point out two different sequences under a name that the annotation uses."""
    earlier: dict[str, tuple[int, tuple[int, int]]] = {}
    has_warned = False
    for record in records:
        if record.name in annotation.sequence_numbers and not has_warned:
            content = len(record.letters), isal_zlib.crc32(record.letters)
            line, first_content = earlier.setdefault(record.name, (record.line, content))
            if content != first_content:
                problem = (
                    f"{genome}, lines {line:,} and {record.line:,}: two different sequences are named "
                    f"{quoted(record.name)}, so the annotation could mean either. If genomes were joined, give each "
                    "one's names a prefix of its own, both in the FASTA and in the annotation."
                )
                if refuse:
                    raise QuantplugError(problem)
                log.warning("%s", problem)
                has_warned = True
        yield record


class _AssemblyCheck:
    def __init__(self, gene_biotypes: Mapping[str, str]) -> None:
        self._gene_biotypes = gene_biotypes
        self._genes: dict[str, dict[str, _Gene]] = defaultdict(dict)  # by sequence and name

    def add(self, transcript: Transcript, sequence: Record) -> None:
        """A gene fits if one of its transcripts does."""
        genes, name = self._genes[sequence.name], transcript.gene or transcript.name
        biotypes = transcript.biotype + self._gene_biotypes.get(name, "")
        if (name in genes and genes[name].fits) or "pseudogene" in biotypes or "tRNA" in biotypes:
            return
        exons = unpack(transcript.exons)
        sites = [ends in SPLICE_SITES[exons[0].is_reverse] for ends in _intron_ends(sequence.letters, exons)]
        if not sites and transcript.first_cds and not transcript.is_unstranded:
            start, end = transcript.first_cds
            if exons[0].start <= start < end <= exons[-1].end:  # or else it is of another copy of that name
                sites = [_has_start_or_stop(sequence.letters, start, end, exons[0].is_reverse)]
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
                "stop codons. If it is of another assembly, transcripts cut from that genome get wrong counts. Give a "
                "genome and an annotation of one assembly.",
                annotation,
                genome,
                f"{len(misfits):,}",
                f"{total:,}",
                examples(gene.name for gene in misfits),
            )


def _settle_strand(transcript: Transcript, letters: bytes) -> None:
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


def _has_start_or_stop(letters: bytes, start: int, end: int, is_reverse: int) -> bool:
    """The stop codon ends a CDS in GFF3, and follows it in GTF."""
    if is_reverse:
        bases = letters[max(start - 3, 0) : end].upper().translate(COMPLEMENT)[::-1]
    else:
        bases = letters[start : end + 3].upper()
    return bases[:3] in START_CODONS or bases[-6:-3] in STOP_CODONS or bases[-3:] in STOP_CODONS


def _in_rows(genes: list[_Gene], by_chance: float) -> list[_Gene]:
    """The misfits that lie in long rows."""
    fewest = by_chance if sum(gene.fits for gene in genes) >= by_chance else ROW_IN_AN_ORGANELLE
    rows = [list(row) for fits, row in groupby(genes, lambda gene: gene.fits) if not fits]
    long = [row for row in rows if len(row) >= fewest and sum(gene.sites for gene in row) >= FEWEST_SITES]
    return [gene for row in long for gene in row]
