"""Decoys: sequence that reads may come from, but that is not quantified."""

import logging
from collections import Counter, defaultdict
from collections.abc import Container, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import chain
from pathlib import Path

import numpy as np

from quantplug.contracts.reference import UNKNOWN, Reference
from quantplug.reference.fasta import Record, read_names
from quantplug.reference.names import bare_name
from quantplug.reference.tables import read_lines, split_rows
from quantplug.reference.transcripts import CHROMOSOME_LENGTH, Digests
from quantplug.support.arrays import Bytes
from quantplug.support.errors import QuantplugError, examples, quoted

log = logging.getLogger("quantplug")

OVERLAP = 400  # bases that a decoy shares with a target beside it, so that one of them holds all of a usual fragment
TITLE_ROWS = 4
HEADER_WORDS = {
    "decoy",
    "decoys",
    "name",
    "names",
    "id",
    "chr",
    "chrom",
    "chromosome",
    "chromosomes",
    "contig",
}
HEADER_WORDS |= {"contigs", "sequence", "sequences", "seqname", "seqnames", "seqid", "scaffold"}


def _may_be_title(words: list[str]) -> bool:
    """Prose or a usual column name. A mistyped decoy must not pass for one."""
    has_digit = any(letter.isdigit() for letter in words[0])
    return not has_digit and (len(words) > 1 or words[0].lower().split("_")[0] in HEADER_WORDS)


class DecoyList:
    """The names given to -d, which cut a joined FASTA into transcripts and decoys."""

    def __init__(self, path: Path, fastas: Sequence[Path], gencode: bool) -> None:
        self._path, self._fastas, self._gencode = path, fastas, gencode
        self._fasta = " + ".join(map(str, fastas))  # for messages
        self._lines: dict[str, int] = {}
        self._titles: set[str] = set()
        self._first_decoy: list[Record] = []
        self._spike_ins: list[str] = []
        rows = split_rows(path, list(read_lines(path)))
        for at, (line, cells) in enumerate(rows):
            words = " ".join(cells).removeprefix(">").split() or [">"]
            name = self._cut(words[0])
            self._lines.setdefault(name, line)
            if at < TITLE_ROWS and _may_be_title(words):
                self._titles.add(name)
        if not rows:
            raise QuantplugError(f"{path}: it names no decoys. List one name on each line, or leave out -d.")

    def __contains__(self, name: str) -> bool:
        return self._cut(name) in self._lines

    def transcripts(self, records: Iterator[Record]) -> Iterator[Record]:
        """Those before the first decoy. A spike-in is often added to both the transcripts and the genome, and so
        is in the list too: of two records with a listed name, the first is the transcript.
        """
        for record in records:
            if record.name in self:
                if not self._comes_again(record):
                    self._report_spike_ins(record)
                    self._first_decoy.append(record)
                    return
                self._spike_ins.append(self._cut(record.name))
            yield record
        self._check_all_found(set())

    def _comes_again(self, record: Record) -> bool:
        name = self._cut(record.name)
        are_files = all(str(fasta) != "-" and fasta.is_file() for fasta in self._fastas)
        if len(record.letters) >= CHROMOSOME_LENGTH or name in self._spike_ins or not are_files:
            return False
        return self._uses[name] > 1

    @cached_property
    def _uses(self) -> Counter[str]:
        """How many records have each listed name. This takes a pass of its own over the FASTA."""
        return Counter(self._cut(name) for fasta in self._fastas for name in read_names(fasta) if name in self)

    def _report_spike_ins(self, first_decoy: Record) -> None:
        if self._spike_ins:
            log.info(
                "%s: %s names in %s have two records (%s). The first is quantified, as a spike-in is.",
                self._fasta,
                f"{len(self._spike_ins):,}",
                self._path,
                examples(self._spike_ins),
            )
        elif first_decoy.name.startswith("ERCC-"):
            log.warning(
                "%s names the spike-in %s as a decoy, so it is not quantified. To count it, remove it from the list.",
                self._path,
                quoted(first_decoy.name),
            )

    def decoys(self, records: Iterator[Record]) -> Iterator[Record]:
        """The rest of the records that `transcripts` began on."""
        found: dict[str, int] = {}
        repeated = []
        for record in chain([self._first_decoy.pop()], records):
            if record.name not in self:
                raise QuantplugError(
                    f"{self._fasta}, line {record.line:,}: {quoted(record.name)} follows a decoy, but is not in "
                    f"{self._path}. Put all transcripts before the decoys, or add the name to the list."
                )
            name = self._cut(record.name)
            if found.setdefault(name, record.line) != record.line:
                repeated.append(name)
            yield record._replace(name=name)
        if repeated:
            log.warning(
                "%s has two decoys named %s, and neither is quantified. If one is a transcript, such as a "
                "spike-in, put it before the decoys and remove its name from %s.",
                self._fasta,
                examples(repeated),
                self._path,
            )
        self._check_all_found(set(found))

    def _cut(self, name: str) -> str:
        return bare_name(name) if self._gencode else name

    def _check_all_found(self, found: set[str]) -> None:
        absent = [name for name in self._lines if name not in found]
        if missing := [name for name in absent if not found or name not in self._titles]:
            raise QuantplugError(
                f"{self._path}, line {self._lines[missing[0]]:,}: the decoy {examples(missing)} is not in "
                f"{self._fasta}. Append the decoys' sequence to that FASTA, or remove the name."
            )
        if absent:
            log.info("%s: took %s for a title or header.", self._path, examples(absent))


class Decoys:
    """The base codes of each decoy. It counts them and takes their digests as they go by.

    A stretch that a target of the `reference` holds for both strands competes as that target. It is blanked here,
    or every read from it would be found twice.
    """

    def __init__(
        self,
        records: Iterable[Record],
        digests: Digests,
        reference: Reference | None = None,
        alternates: Container[str] = (),
    ) -> None:
        self._records, self._digests, self._reference = iter(records), digests, reference
        self._alternates = alternates
        self.left_out: list[str] = []
        self._targets_on: dict[str, list[int]] = defaultdict(list)
        if reference and (exons := reference.exons):
            for target in np.flatnonzero(reference.targets.either_strand & (exons.chromosome >= 0)).tolist():
                self._targets_on[exons.chromosomes[exons.chromosome[target]]].append(target)
        self.count = 0

    def __iter__(self) -> "Decoys":
        return self

    def __next__(self) -> Bytes:
        record = next(self._records)
        self._digests.add("DecoySeq", record.letters)
        self._digests.add("DecoyName", record.name.encode())
        self.count += 1
        if record.name in self._alternates:
            self.left_out.append(record.name)
            return np.full(1, UNKNOWN, np.uint8)
        codes = record.codes()
        held = [stretch for target in self._targets_on.get(record.name, ()) for stretch in self._held_by(target, codes)]
        codes = codes.copy() if held else codes
        for start, end in held:
            codes[start + OVERLAP : max(end - OVERLAP, 0)] = UNKNOWN
        return codes

    def report(self) -> None:
        if self.left_out:
            log.info(
                "%s ALT contigs and patches are not used as decoys (%s), since they would take their own genes' reads.",
                f"{len(self.left_out):,}",
                examples(self.left_out),
            )

    def _held_by(self, target: int, chromosome: Bytes) -> list[tuple[int, int]]:
        """Its exons, if it has the chromosome's own bases there."""
        assert self._reference and self._reference.exons
        exons, own = self._reference.exons, self._reference.codes(target)
        rows = slice(exons.offsets[target], exons.offsets[target + 1])
        stretches = list(zip(exons.starts[rows].tolist(), exons.ends[rows].tolist(), strict=True))
        if exons.is_reverse[target]:
            own = np.where(own < UNKNOWN, 3 - own, own)[::-1]
        is_copy = np.array_equal(own, np.concatenate([chromosome[start:end] for start, end in stretches]))
        return stretches if is_copy else []
