"""From FASTA records to a `Reference`: names checked, tails clipped, duplicates found, digests taken."""

import hashlib
import logging
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from quantplug.contracts.reference import PackedSequences, Reference
from quantplug.reference.assignment import Labels
from quantplug.reference.fasta import Record
from quantplug.reference.labels import header_labels
from quantplug.reference.names import bare_name
from quantplug.support.arrays import Bytes, Int64s
from quantplug.support.errors import QuantplugError, examples, quoted

log = logging.getLogger("quantplug")

POLY_A_TAIL = 10
MAX_TRANSCRIPT_LENGTH = 10_000_000
EARLY_CHECK = 200_000  # records after which a file of reads is refused, without reading it all
CHROMOSOME_LENGTH = 500_000  # no known mature transcript is as long
SHORTEST_MASK = 20  # unknown bases in a row
MASKED_SHARE = 0.02  # of the transcripts; the gaps of a good assembly touch fewer
READ_NAME = re.compile(r"/[12]$|^[SED]RR\d+\.\d|(:\d+){3}|^(r|f|read|frag|fragment)[_.]?\d+$", re.IGNORECASE)
GENOME_REMEDY = "Give the transcripts' FASTA; a genome goes to --genome, or to -d as a list of decoy names."


class Digests:
    """salmon's digests of a reference, by which tximeta knows it."""

    def __init__(self) -> None:
        self._hashes = {
            "SeqHash": hashlib.sha256(),
            "NameHash": hashlib.sha256(),
            "SeqHash512": hashlib.sha512(),
            "NameHash512": hashlib.sha512(),
            "DecoySeqHash": hashlib.sha256(),
            "DecoyNameHash": hashlib.sha256(),
        }

    def add(self, kind: str, content: bytes) -> None:
        for key in (f"{kind}Hash", f"{kind}Hash512"):
            if key in self._hashes:
                self._hashes[key].update(content)

    def as_text(self) -> dict[str, str]:
        return {key: digest.hexdigest() for key, digest in self._hashes.items()}


@dataclass
class TranscriptReader:
    path: Path
    gencode: bool = False
    keep_duplicates: bool = False
    clip_tails: bool = True
    digests: Digests = field(default_factory=Digests)
    duplicates: list[tuple[str, str]] = field(default_factory=list)  # the first of its kind, and a copy
    labels: dict[str, Labels] = field(default_factory=dict)  # what headers say, by the transcripts' names

    def see_header(self, name: str, header: str) -> None:
        if labels := header_labels(header):
            self.labels[bare_name(name) if self.gencode else name] = labels

    def check_length(self, name: str, line: int, length: int) -> None:
        if length > MAX_TRANSCRIPT_LENGTH:
            raise QuantplugError(
                f"{self.path}, line {line:,}: {quoted(name)} is longer than {MAX_TRANSCRIPT_LENGTH:,} bases, "
                f"so this looks like a genome. {GENOME_REMEDY}"
            )

    def read(self, records: Iterable[Record]) -> Reference:
        names: list[bytes] = []
        lengths: list[int] = []
        packed = PackedSequences.of(self._kept(records, names, lengths))
        reference = Reference(np.array(names, np.bytes_), np.array(lengths, np.int64), packed)
        self._check_whole(reference)
        _report_masked(reference)
        if self.duplicates:
            log.info(
                "%s transcripts repeat the sequence of an earlier one (%s). %s",
                f"{len(self.duplicates):,}",
                examples(copy for _, copy in self.duplicates),
                "Copies share their reads equally."
                if self.keep_duplicates
                else "They are left out, and listed in duplicate_clusters.tsv; --keepDuplicates keeps them.",
            )
        return reference

    def _kept(self, records: Iterable[Record], names: list[bytes], lengths: list[int]) -> Iterator[Bytes]:
        lines: dict[str, int] = {}
        first_with: dict[bytes, str] = {}
        for record in records:
            name = bare_name(record.name) if self.gencode else record.name
            self._check_name(name, record.line, lines)
            codes = record.codes()
            first = first_with.setdefault(hashlib.sha256(codes.data).digest(), name) if len(codes) else name
            if self.clip_tails and len(codes) > POLY_A_TAIL and codes[-POLY_A_TAIL:].tobytes() == bytes(POLY_A_TAIL):
                codes = codes[: len(record.letters.rstrip(b"Aa"))]
            self.digests.add("Seq", record.letters)
            self.digests.add("Name", name.encode() if len(codes) else b"")
            if first != name:
                self.duplicates.append((first, name))
            if first == name or self.keep_duplicates:
                names.append(name.encode())
                lengths.append(len(record.letters))
                if len(names) == EARLY_CHECK:
                    self._check_not_reads(names[0].decode(), np.array(lengths))
                yield codes

    def _check_name(self, name: str, line: int, lines: dict[str, int]) -> None:
        if name in lines:
            raise QuantplugError(
                f"{self.path}, lines {lines[name]:,} and {line:,}: the name {quoted(name)} is used twice. "
                f"Rename or remove one; a name ends at its first blank{' or |' if self.gencode else ''}."
            )
        lines[name] = line

    def _check_whole(self, reference: Reference) -> None:
        lengths = reference.full_lengths
        if not lengths.sum():
            raise QuantplugError(f"{self.path}: it holds no transcript sequence. Give the transcripts' FASTA.")
        if lengths[lengths >= CHROMOSOME_LENGTH].sum() > lengths.sum() / 2:
            longest = int(lengths.argmax())
            raise QuantplugError(
                f"{self.path}: {quoted(reference.names[longest])} has {lengths[longest]:,} bases, and most of "
                f"the file is in such records, so this looks like a genome. {GENOME_REMEDY}"
            )
        self._check_not_reads(reference.names[0], lengths)

    def _check_not_reads(self, first_name: str, lengths: Int64s) -> None:
        is_uniform = len(lengths) >= 1000 and lengths.max() <= 301 and np.mean(lengths == lengths.max()) > 0.5
        if is_uniform and READ_NAME.search(first_name):
            raise QuantplugError(
                f"{self.path}: its records have the names and the one length of reads. "
                "Give the transcripts' FASTA to -t, and reads to -r, or -1 and -2."
            )


def _report_masked(reference: Reference) -> None:
    packed = reference.packed
    is_long = packed.unknown_ends - packed.unknown_starts >= SHORTEST_MASK
    # A run may go on from one transcript into the next.
    firsts = np.searchsorted(packed.starts, packed.unknown_starts[is_long] + SHORTEST_MASK // 2, "right") - 1
    lasts = np.searchsorted(packed.starts, packed.unknown_ends[is_long] - SHORTEST_MASK // 2, "right")
    masked = sorted({at for first, last in zip(firsts, lasts, strict=True) for at in range(first, last)})
    if masked:
        log.log(
            logging.WARNING if len(masked) > max(1, MASKED_SHARE * len(reference)) else logging.INFO,
            "%s of %s transcripts have runs of N (%s). No read maps there, so their counts and TPM will be too low. "
            "If the genome is hard-masked (Ensembl's dna_rm, UCSC's .masked), use the unmasked or soft-masked one.",
            f"{len(masked):,}",
            f"{len(reference):,}",
            examples(reference.names[at] for at in masked),
        )
