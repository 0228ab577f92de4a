"""Headers of SAM and BAM, and whether they fit the FASTA."""

import logging
import re
import struct
from collections.abc import Iterable
from itertools import count
from pathlib import Path
from typing import NamedTuple

import numpy as np

from quantplug.api import Int32s, QuantplugError, Reference, examples, match_names, quoted
from quantplug_builtin.mappers.bam.blocks import Stream

log = logging.getLogger("quantplug")

MAX_HEADER_BYTES = 1 << 30
MAX_LINE_BYTES = 16 << 20
MAX_NAME_BYTES = 1 << 16
CHROMOSOME_LENGTH = 500_000
SAME_FASTA = "Give -t the FASTA that the reads were aligned to."

_RECORD_LINE = re.compile(rb"^[^@\s]", re.MULTILINE)
_SEQUENCE_LINE = re.compile(rb"^@SQ(\t.*)", re.MULTILINE)
_READ_GROUP_LINE = re.compile(rb"\n(@RG(?=.*\tID:([^\t\r\n]*))\t[^\r\n\0]*)")
_PROGRAM_LINE = re.compile(rb"\n(@PG\t[^\r\n\0]*)")


class Header(NamedTuple):
    names: list[bytes]
    lengths: list[int]
    text: bytes

    def read_groups(self) -> dict[bytes, bytes]:
        """Lines by their ID."""
        return {name: line for line, name in _READ_GROUP_LINE.findall(b"\n" + self.text)}

    def programs(self) -> list[bytes]:
        return _PROGRAM_LINE.findall(b"\n" + self.text)


def joined_programs(known: list[bytes], added: list[bytes]) -> list[bytes]:
    """The @PG lines of one more file after those of others. An ID that is taken gets a number, in PP fields too."""
    if set(added) <= set(known):
        return known
    taken = {field_of(line, b"ID") for line in known}
    names = [field_of(line, b"ID") for line in added]
    renamed = {}
    for name in filter(taken.__contains__, names):
        numbered = (b"%s.%d" % (name, number) for number in count(1))
        renamed[name] = next(free for free in numbered if free not in taken and free not in names)

    def rename(field: re.Match[bytes]) -> bytes:
        return field[1] + renamed.get(field[2], field[2])

    return known + [re.sub(rb"(\t(?:ID|PP):)([^\t]*)", rename, line) for line in added]


def program_names(programs: Iterable[bytes]) -> set[str]:
    """Of @PG lines, in lower case."""
    return {name.decode().lower() for line in programs for name in re.findall(rb"\t(?:ID|PN):(\w+)", line)}


def damaged_header(path: Path) -> QuantplugError:
    return QuantplugError(f"{path}: the header is cut or damaged. Copy or download the file again.")


def read_bam_header(stream: Stream, path: Path) -> Header:
    def take(size: int, least: int = 0, most: int = MAX_HEADER_BYTES) -> bytes:
        if not least <= size <= most or len(taken := stream.take(size)) < size:
            raise damaged_header(path)
        return taken

    def number() -> int:
        return int.from_bytes(take(4), "little")

    take(len(b"BAM\1"))
    header = Header([], [], take(number()))
    for _ in range(number()):
        name_and_length = take(number() + 4, 5, MAX_NAME_BYTES)
        header.names.append(name_and_length[:-5])
        header.lengths.append(int.from_bytes(name_and_length[-4:], "little"))
    return header


def bam_header(names: list[bytes], lengths: list[int], other_lines: list[bytes]) -> bytes:
    sequences = list(zip(names, lengths, strict=True))
    lines = [b"@HD\tVN:1.6\tSO:unsorted\tGO:query", *(b"@SQ\tSN:%s\tLN:%d" % pair for pair in sequences), *other_lines]
    text = b"\n".join(lines) + b"\n"
    listed = (struct.pack(f"<I{len(name) + 1}sI", len(name) + 1, name, length) for name, length in sequences)
    return struct.pack(f"<4sI{len(text)}sI", b"BAM\1", len(text), text, len(names)) + b"".join(listed)


def read_sam_header(stream: Stream, path: Path) -> Header:
    text = bytearray()
    while stream.extend():
        unread = stream.unread.content.tobytes()
        first_record = _RECORD_LINE.search(unread)
        text += stream.take(first_record.start() if first_record else unread.rfind(b"\n") + 1)
        if first_record:
            return parse_header(bytes(text), path)
        if len(text) > MAX_HEADER_BYTES or stream.unread.size > MAX_LINE_BYTES:
            raise damaged_header(path)
    return parse_header(bytes(text) + stream.take(stream.unread.size), path)


def parse_header(text: bytes, path: Path) -> Header:
    header = Header([], [], text)
    for line in _SEQUENCE_LINE.finditer(text):
        name, length = field_of(line[1], b"SN"), field_of(line[1], b"LN")
        if not name or not length.isdigit() or len(length) > 10:
            raise QuantplugError(
                f"{path}: the header line {quoted(line[0])} lacks a name or a length. Write the file again."
            )
        header.names.append(name)
        header.lengths.append(int(length))
    return header


def field_of(line: bytes, tag: bytes) -> bytes:
    return line.partition(b"\t%s:" % tag)[2].partition(b"\t")[0].strip()


def checksums(header: Header) -> list[bytes]:
    """The MD5 of each sequence of a header that was parsed from text, or nothing where it states none."""
    return [field_of(line[1], b"M5").lower() for line in _SEQUENCE_LINE.finditer(header.text)]


class HeaderMatcher:
    """Finds the transcript of each sequence of a header."""

    def __init__(self, reference: Reference, fasta: Path) -> None:
        self._reference, self._fasta = reference, fasta

    def sequences(self, header: Header, path: Path) -> Int32s:
        names, lengths = [name.decode(errors="replace") for name in header.names], np.array(header.lengths, np.int64)
        known = self._reference.names
        numbers = match_names(names, known).places
        if (numbers < 0).any():
            raise QuantplugError(f"{path}: {self._why_unknown(names, lengths, np.flatnonzero(numbers < 0).tolist())}")
        expected = self._reference.lengths[numbers]
        if differing := np.flatnonzero(lengths != expected).tolist():
            shown = ", ".join(
                f"{quoted(names[at])} has {lengths[at]:,} against {expected[at]:,}" for at in differing[:3]
            )
            raise QuantplugError(
                f"{path}: {len(differing):,} of the header's lengths differ from those in {self._fasta}: {shown}. "
                f"Another release, or added or clipped poly-A tails, cause this. {SAME_FASTA}"
            )
        if absent := np.setdiff1d(np.arange(len(known)), numbers).tolist():
            log.warning(
                "%s: its header lacks %s of the transcripts in %s (%s). They get no reads from it.",
                *(path, f"{len(absent):,}", self._fasta, examples(known[at] for at in absent)),
            )
        return numbers.astype(np.int32)

    def _why_unknown(self, names: list[str], lengths: np.ndarray, unknown: list[int]) -> str:
        known = self._reference.names
        if lengths[unknown].max() >= CHROMOSOME_LENGTH and len(unknown) > len(names) / 2:
            longest = max(unknown, key=lambda at: lengths[at])
            return (
                f"these are alignments to a genome: {quoted(names[longest])} has {lengths[longest]:,} bases, and is "
                f"not in {self._fasta}. Give --annotation the genome's GTF or GFF3, in place of -t."
            )
        seen: set[str] = set()
        for name in names:
            if name in seen:
                return f"its header lists {quoted(name)} twice. Align to a FASTA in which each name is used once."
            seen.add(name)
        by_version = match_names(names, known, ignore_versions=True).by_dropping_versions
        return (
            f"{len(unknown):,} of the header's {len(names):,} names are not in {self._fasta}: "
            f"{examples(names[at] for at in unknown)}, where the FASTA has {examples(known)}. "
            f"{f'{by_version:,} differ only in their version. ' if by_version else ''}{SAME_FASTA}"
            f"{' For alignments to a genome, give --annotation in its place.' if len(unknown) == len(names) else ''}"
        )
