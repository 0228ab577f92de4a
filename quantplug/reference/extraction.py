"""Transcripts spliced from a genome by its annotation."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

from quantplug.reference.annotation import Annotation
from quantplug.reference.assembly import COMPLEMENT, checked_genome
from quantplug.reference.fasta import Record, read_fasta
from quantplug.reference.features import PIECE, Piece, unpack
from quantplug.support.errors import QuantplugError, examples, quoted

log = logging.getLogger("quantplug")


def extract_transcripts(
    genome: Path, annotation: Annotation, records: Iterable[Record] | None = None
) -> Iterator[Record]:
    """In the order of the annotation. A record's line is that of its first exon there.

    The letters are in upper case, as in published FASTA files of transcripts, so that the digests are theirs. The
    annotation's transcripts without a strand get the one that their splice sites show.
    `records` are the genome's, if the caller reads it.
    """
    transcripts = annotation.transcripts
    if not transcripts or not annotation.has_exon_lines:
        raise QuantplugError(f"{annotation.path}: it has no exon or CDS lines. Give a GTF or GFF3 with exons.")
    wanted = defaultdict(list)  # the transcripts with exons on each sequence
    for at, transcript in enumerate(transcripts):
        for sequence in {exon[0] for exon in PIECE.iter_unpack(transcript.exons)}:
            wanted[sequence].append(at)
    flaws = {flaw.sequence: flaw for flaw in reversed(annotation.flaws) if not flaw.is_stray}
    spliced: dict[int, bytes] = {}
    scattered: dict[Piece, bytes] = {}  # exons of the transcripts that are not collinear
    seen = []
    for record in checked_genome(genome, annotation, records or read_fasta(genome), gives_transcripts=True):
        seen.append(record.name)
        if record.name in flaws:
            raise annotation.refusal(flaws[record.name])
        sequence = annotation.sequence_numbers.get(record.name, -1)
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
    _report_strays(annotation, set(seen))
    for at, transcript in enumerate(transcripts):
        if at not in left_out:
            whole = spliced.pop(at, b"") or b"".join(scattered[exon] for exon in unpack(transcript.exons))
            yield Record(transcript.name, transcript.line, whole)


def _report_strays(annotation: Annotation, sequences: set[str]) -> None:
    """A few lines may well belong to no transcript. If most do, the file is of a kind that was not understood."""
    strays = [flaw for flaw in annotation.flaws if flaw.is_stray and flaw.sequence in sequences]
    if strays and len(strays) > sum(len(one.exons) for one in annotation.transcripts) // PIECE.size:
        raise annotation.refusal(strays[0])
    if strays:
        log.warning(
            "%s, line %s: %s, and is left out (%s such lines in all). If it belongs to a transcript, name that there.",
            annotation.path,
            f"{strays[0].line:,}",
            strays[0].problem,
            f"{len(strays):,}",
        )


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
    return letters.upper().translate(COMPLEMENT)[::-1] if exon.is_reverse else letters.upper()
