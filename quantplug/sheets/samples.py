"""A sheet to samples, with every fault found before any work starts."""

import gzip
import logging
import re
import struct
import unicodedata
import zlib
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import Enum
from pathlib import Path

from quantplug.reads.streams import check_readable
from quantplug.sheets.columns import (
    FILE_COLUMNS,
    STRAND_WORDS,
    Columns,
    Record,
    is_alignments,
    other_columns,
    read_records,
)
from quantplug.support.errors import QuantplugError, quoted

log = logging.getLogger("quantplug")

LIBRARY_TYPE = re.compile(r"A|[IOM]?(U|SF|SR)")
SINGLE_TYPES = {"forward": "SF", "reverse": "SR", "unstranded": "U"}
MAX_NAME_BYTES = 200  # a file system allows 255


class Kind(Enum):
    PAIRS = "pairs"
    SINGLE = "single reads"
    ALIGNMENTS = "alignments"
    GENOME_ALIGNMENTS = "genome alignments"

    @property
    def is_aligned(self) -> bool:
        return self in (Kind.ALIGNMENTS, Kind.GENOME_ALIGNMENTS)


@dataclass(frozen=True)
class SheetSample:
    name: str
    line: int  # of its first lane
    kind: Kind
    long_reads: bool
    lib_type: str  # for a lane that is yet to be joined, this may be a word such as `reverse`
    files: tuple[Path, ...]  # mate 1 and mate 2 of each lane in turn


def read_samples(sheet: Path) -> tuple[list[SheetSample], Columns]:
    """In the sheet's order."""
    records = read_records(sheet)
    lanes = [_lane(sheet, record) for record in records]
    _refuse_repeated_files(sheet, lanes)
    by_name = defaultdict(list)
    for lane in lanes:
        by_name[lane.name.lower()].append(lane)  # on some file systems, these names would be one folder
    samples = [_joined(sheet, own) for own in by_name.values()]
    _warn_of_like_names(sheet, samples)
    return samples, other_columns(sheet, records, [sample.name for sample in samples])


def _warn_of_like_names(sheet: Path, samples: list[SheetSample]) -> None:
    """A slip in one lane's name would make two samples of one."""
    seen: dict[str, SheetSample] = {}
    for sample in samples:
        look = unicodedata.normalize("NFKC", sample.name).lower().replace(" ", "").rstrip(".")
        if (other := seen.setdefault(look, sample)) is not sample:
            log.warning(
                "%s, lines %s and %s: %s and %s are taken as two samples. If they are lanes of one, spell them alike.",
                *(sheet, other.line, sample.line, quoted(other.name), quoted(sample.name)),
            )


def _lane(sheet: Path, record: Record) -> SheetSample:
    place, cells = f"{sheet}, line {record.line}", record.own
    name = _folder_name(cells["sample"], place)
    given = tuple(column for column in FILE_COLUMNS if cells[column])
    kinds = {
        ("fastq_1", "fastq_2"): Kind.PAIRS,
        ("fastq_1",): Kind.SINGLE,
        ("bam",): Kind.ALIGNMENTS,
        ("genome_bam",): Kind.GENOME_ALIGNMENTS,
    }
    if not (kind := kinds.get(given)):
        raise QuantplugError(
            f"{place}: sample {quoted(name)} needs fastq_1 (with fastq_2 for pairs), bam or genome_bam, "
            "and only one of them."
        )
    if is_alignments(cells["fastq_1"]) or is_alignments(cells["fastq_2"]):
        raise QuantplugError(
            f"{place}: sample {quoted(name)} has alignments in a fastq column. Put them in a column called bam, "
            "or genome_bam if they are to the genome."
        )
    strandedness = cells["strandedness"].lower() or "auto"
    if strandedness not in STRAND_WORDS and not LIBRARY_TYPE.fullmatch(strandedness.upper()):
        raise QuantplugError(
            f"{place}: the strandedness is {quoted(cells['strandedness'])}. Give auto, forward, reverse, unstranded, "
            "or a library type such as ISR."
        )
    long_reads = cells["long_reads"].lower() in ("yes", "true", "1")
    if not long_reads and cells["long_reads"].lower() not in ("no", "false", "0", ""):
        raise QuantplugError(f"{place}: long_reads is {quoted(cells['long_reads'])}. Give yes or no.")
    if long_reads and not kind.is_aligned:
        raise QuantplugError(
            f"{place}: long reads must be aligned first, as by minimap2. Give that file as bam or genome_bam."
        )
    files = tuple(_existing_file(cells[column], sheet, place) for column in given)
    return SheetSample(name, record.line, kind, long_reads, strandedness, files)


def _folder_name(name: str, place: str) -> str:
    """The rule is the Nextflow pipeline's, so that a sheet's names serve both."""
    is_plain = all(letter in " ._+-" or unicodedata.category(letter)[0] in "LMN" for letter in name)
    if not (is_plain and name[0].isalnum() and len(name.encode()) <= MAX_NAME_BYTES):
        raise QuantplugError(
            f"{place}: the name {quoted(name)} cannot be used. Start it with a letter or digit, go on with those, "
            f"spaces and . _ + -, and keep it within {MAX_NAME_BYTES} bytes."
        )
    return name


def _existing_file(name: str, sheet: Path, place: str) -> Path:
    """A relative path is looked for beside the sheet, and in the working folder."""
    candidates = list(dict.fromkeys(path.absolute() for path in (sheet.parent / name, Path(name))))
    try:
        found = {path.resolve(): path for path in candidates if path.exists()}
    except OSError as error:
        raise QuantplugError(f"{place}: {quoted(name)}: {error.strerror}. Check the path.") from None
    if not found:
        raise QuantplugError(f"{place}: there is no file {' or '.join(map(str, candidates))}. Check the path.")
    if len(found) > 1:
        raise QuantplugError(f"{place}: {quoted(name)} could be {' or '.join(map(str, found))}. Give its whole path.")
    (path,) = found.values()
    if path.is_dir():
        raise QuantplugError(f"{place}: {path} is a folder. Give a row for each file or pair of files in it.")
    if not path.is_file():
        raise QuantplugError(f"{place}: {path} is a pipe or a device. Give a file, or use `quantplug quant`.")
    check_readable(path)
    return path


def _refuse_repeated_files(sheet: Path, lanes: list[SheetSample]) -> None:
    first_lines: dict[tuple[int, int], int] = {}
    for lane in lanes:
        for path in lane.files:
            status = path.stat()
            if earlier := first_lines.get(identity := (status.st_dev, status.st_ino)):
                raise QuantplugError(
                    f"{sheet}, line {lane.line}: {path} is already given on line {earlier}. Give each file once."
                )
            first_lines[identity] = lane.line


def _joined(sheet: Path, lanes: list[SheetSample]) -> SheetSample:
    def traits(lane: SheetSample) -> tuple[str, ...]:
        return lane.name, lane.kind.value, "long reads" if lane.long_reads else "short reads", lane.lib_type

    first = lanes[0]
    for lane in lanes:
        for own, other in zip(traits(first), traits(lane), strict=True):
            if own != other:
                raise QuantplugError(
                    f"{sheet}, lines {first.line} and {lane.line}: lanes of {quoted(first.name)} differ, with "
                    f"{quoted(own)} and {quoted(other)}. Make them agree, or give the samples different names."
                )
    files = tuple(path for lane in lanes for path in lane.files)
    return replace(first, files=files, lib_type=_library_type(first, f"{sheet}, line {first.line}"))


def _library_type(lane: SheetSample, place: str) -> str:
    word = lane.lib_type
    if word in ("auto", "a"):
        return "A"
    paired = _holds_pairs(lane.files[0]) if lane.kind.is_aligned and not lane.long_reads else lane.kind is Kind.PAIRS
    if word in SINGLE_TYPES:
        if paired is None:
            raise QuantplugError(
                f"{place}: {quoted(word)} depends on whether {lane.files[0].name} holds pairs, and it has no BAM "
                "record to tell. Give auto, or a library type such as ISR or SR."
            )
        return "I" * paired + SINGLE_TYPES[word]
    if paired not in (None, word[0] in "iom"):
        raise QuantplugError(
            f"{place}: {word.upper()} is not a library type for {'pairs' if paired else 'single reads'}. "
            "Give auto, forward, reverse or unstranded."
        )
    return word.upper()


def _holds_pairs(path: Path) -> bool | None:
    """Whether the first record of a BAM file is one of a pair. Not by pysam, which may fetch a CRAM's reference."""
    with suppress(OSError, EOFError, IndexError, struct.error, zlib.error), gzip.open(path) as file:

        def number() -> int:
            return int(struct.unpack("<I", file.read(4))[0])

        if file.read(4) == b"BAM\1":
            file.seek(number(), 1)  # the header's text
            for _ in range(number()):
                file.seek(number() + 4, 1)  # a reference's name and length
            return bool(file.read(19)[18] & 1)  # the low byte of the record's flags
    return None
