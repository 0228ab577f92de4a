"""Transcripts spliced from a genome by its annotation."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

from quantplug.reference.annotation import Annotation
from quantplug.reference.attributes import decode_value
from quantplug.reference.fasta import Record, read_fasta
from quantplug.reference.features import PIECE, Piece, unpack
from quantplug.support.errors import QuantplugError, examples, quoted

log = logging.getLogger("quantplug")

COMPLEMENT = bytes.maketrans(b"ACGTURYKMBDHVacgturykmbdhv", b"TGCAAYRMKVHDBtgcaayrmkvhdb")


def extract_transcripts(
    genome: Path, annotation: Annotation, records: Iterable[Record] | None = None
) -> Iterator[Record]:
    """In the order of the annotation. A record's line is that of its first exon there.

    `records` are the genome's, if the caller reads it.
    """
    transcripts = annotation.transcripts
    if not transcripts or not annotation.has_exon_lines:
        raise QuantplugError(f"{annotation.path}: it has no exon or CDS lines. Give a GTF or GFF3 with exons.")
    wanted = defaultdict(list)  # the transcripts with exons on each sequence
    for at, transcript in enumerate(transcripts):
        for sequence in {exon[0] for exon in PIECE.iter_unpack(transcript.exons)}:
            wanted[sequence].append(at)
    numbers = {spell(name): at for spell in (decode_value, str) for at, name in enumerate(annotation.chromosomes)}
    flaws = {flaw.sequence: flaw for flaw in reversed(annotation.flaws)}
    spliced: dict[int, bytes] = {}
    scattered: dict[Piece, bytes] = {}  # exons of the transcripts that are not collinear
    seen = []
    for record in read_fasta(genome) if records is None else records:
        seen.append(record.name)
        if record.name in flaws:
            raise annotation.refusal(flaws[record.name])
        sequence = numbers.get(record.name, -1)
        for at in wanted.pop(sequence, ()):
            if flaw := transcripts[at].flaw:
                raise annotation.refusal(flaw)
            exons = [exon for exon in unpack(transcripts[at].exons) if exon.sequence == sequence]
            letters = [_letters(annotation, genome, record, exon) for exon in exons]
            if transcripts[at].is_collinear:
                spliced[at] = b"".join(letters[::-1] if exons[0].is_reverse else letters)
            else:
                scattered.update(zip(exons, letters, strict=True))
    absent = [annotation.chromosomes[sequence] for sequence in wanted]
    left_out = {at for lacking in wanted.values() for at in lacking}
    if len(left_out) == len(transcripts):
        raise QuantplugError(
            f"{annotation.path}: none of its sequences ({examples(absent)}) is in {genome} ({examples(seen)}). "
            "Give a genome and an annotation from one source."
        )
    if left_out:
        log.warning(
            "%s transcripts of %s are left out: %s lacks their sequences (%s).",
            f"{len(left_out):,}",
            annotation.path,
            genome,
            examples(absent),
        )
    for at, transcript in enumerate(transcripts):
        if at not in left_out:
            whole = spliced.pop(at, b"") or b"".join(scattered[exon] for exon in unpack(transcript.exons))
            yield Record(transcript.name, transcript.line, whole)


def _letters(annotation: Annotation, genome: Path, record: Record, exon: Piece) -> bytes:
    """An exon from 5′ to 3′. On a circular sequence, positions past the end go on from the start."""
    length = len(record.letters)
    letters = record.letters[exon.start : exon.end]
    if exon.end > length:
        if exon.sequence not in annotation.circular or exon.end > 2 * length:
            raise QuantplugError(
                f"{annotation.path}, line {exon.line:,}: the exon is not within the {length:,} bases of "
                f"{quoted(record.name)} in {genome}. Give a genome and an annotation of one assembly; a circular "
                "sequence needs a GFF3 line with Is_circular=true."
            )
        letters += record.letters[max(exon.start - length, 0) : exon.end - length]
    return letters.translate(COMPLEMENT)[::-1] if exon.is_reverse else letters
