"""Transcripts spliced from a genome by its annotation."""

import logging
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from quantplug.reference.annotation import Feature, read_features
from quantplug.reference.fasta import Record, read_fasta
from quantplug.reference.tables import read_lines
from quantplug.support.errors import QuantplugError, examples, quoted

log = logging.getLogger("quantplug")

COMPLEMENT = bytes.maketrans(b"ACGTURYKMBDHVacgturykmbdhv", b"TGCAAYRMKVHDBtgcaayrmkvhdb")


def extract_transcripts(genome: Path, annotation: Path) -> Iterator[Record]:
    """In the order of the annotation. A record's line is that of its first exon there."""
    exons = _exons_by_transcript(annotation)
    wanted = defaultdict(list)
    for name, parts in exons.items():
        wanted[parts[0].sequence].append(name)
    spliced: dict[str, bytes] = {}
    sequences = []
    for record in read_fasta(genome):
        sequences.append(record.name)
        for name in wanted.pop(record.name, ()):
            spliced[name] = _splice(annotation, genome, record, exons[name])
    if not spliced:
        raise QuantplugError(
            f"{annotation}: none of its sequences ({examples(wanted)}) is in {genome} ({examples(sequences)}). "
            "Give a genome and an annotation from one source."
        )
    if wanted:
        log.warning(
            "%s transcripts of %s are left out: %s lacks their sequences (%s).",
            f"{len(exons) - len(spliced):,}",
            annotation,
            genome,
            examples(wanted),
        )
    for name, parts in exons.items():
        if name in spliced:
            yield Record(name, parts[0].line, spliced.pop(name))


def _exons_by_transcript(path: Path) -> dict[str, list[Feature]]:
    exons: dict[str, list[Feature]] = defaultdict(list)
    for feature in read_features(path, read_lines(path)):
        if feature.kind == "exon":
            parts = exons[feature.transcript]
            if parts and parts[0].sequence != feature.sequence:
                raise QuantplugError(
                    f"{path}, lines {parts[0].line:,} and {feature.line:,}: {quoted(feature.transcript)} has "
                    "exons on two sequences. Give each copy a name of its own, or give the transcripts with -t."
                )
            parts.append(feature)
    if not exons:
        raise QuantplugError(f"{path}: it has no exon lines. Give a GTF or GFF3 with exons.")
    return exons


def _splice(annotation: Path, genome: Path, record: Record, exons: list[Feature]) -> bytes:
    pieces, reached = [], 0
    for exon in sorted(exons, key=lambda exon: exon.start):
        if not 0 <= exon.start < exon.end <= len(record.letters):
            raise QuantplugError(
                f"{annotation}, line {exon.line:,}: the exon is not within the {len(record.letters):,} bases of "
                f"{quoted(record.name)} in {genome}. Give a genome and an annotation of one assembly."
            )
        pieces.append(record.letters[max(exon.start, reached) : exon.end])  # overlapping exons merge
        reached = max(reached, exon.end)
    if len({exon.strand == "-" for exon in exons}) > 1:  # trans-spliced: only the file knows the order
        return b"".join(_on_strand(record.letters[exon.start : exon.end], exon.strand) for exon in exons)
    return _on_strand(b"".join(pieces), exons[0].strand)


def _on_strand(letters: bytes, strand: str) -> bytes:
    return letters.translate(COMPLEMENT)[::-1] if strand == "-" else letters
