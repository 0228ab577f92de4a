"""postSample.bam: for each assigned fragment, one of its hits, drawn by its posterior and made the primary."""

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from quantplug.api import Bytes, Floats, Int64s, QuantplugError, kernel, quoted
from quantplug_builtin.mappers.bam import records as sam
from quantplug_builtin.mappers.bam import tags as bam_tags
from quantplug_builtin.mappers.bam.blocks import SLACK
from quantplug_builtin.mappers.bam.entries import ROLE, record_of
from quantplug_builtin.mappers.bam.pairing import ABSENT, Paired
from quantplug_builtin.mappers.bam.regroup import Batch

FILE_NAME = "postSample.bam"
FIXED = struct.Struct("<iiiBBHHHiiii")
MAX_OPERATIONS = 0xFFFF
LONG_CIGAR_HEAD = b"CGBI"
CONVERTED_TAGS = re.compile(rb"^(?:..i....)+(?=\t)", re.DOTALL)  # of a SAM line, before all its tags as text
OWN_FLAGS = 0xFFFF ^ (sam.MATE_UNMAPPED | sam.MATE_REVERSE | sam.SECONDARY | sam.SUPPLEMENTARY)
NUMBER_FORMATS = {b"c": "b", b"C": "B", b"s": "h", b"S": "H", b"i": "i", b"I": "I", b"f": "f"}
# The bits of a base's code, reversed, are its complement's.
REVERSED_BITS = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


@dataclass
class _Read:
    name: bytes
    flag: int
    position: int
    quality: int
    cigar: bytes
    bases: bytes
    qualities: bytes
    tags: bytes

    @classmethod
    def of(cls, record: bytes) -> "_Read":
        _, _, position, name_size, quality, _, operations, flag, count, *_ = FIXED.unpack_from(record)
        cigar = FIXED.size + name_size
        bases = cigar + 4 * operations
        qualities = bases + (count + 1) // 2
        long_cigar, tags = _split_tags(record[qualities + count :])
        parts = long_cigar or record[cigar:bases], record[bases:qualities], record[qualities:][:count], tags
        return cls(record[FIXED.size : cigar], flag, position, quality, *parts)

    @property
    def end(self) -> int:
        return self.position + max(self.length(sam.ON_REFERENCE) if self.cigar else len(self.qualities), 1)

    def length(self, operations: int) -> int:
        return sum(word >> 4 for (word,) in struct.iter_unpack("<I", self.cigar) if operations >> (word & 15) & 1)

    def with_bases_of(self, other: "_Read") -> "_Read":
        bases, qualities = other.bases, other.qualities
        if (self.flag ^ other.flag) & sam.REVERSE:
            turned = int.from_bytes(bases[::-1].translate(REVERSED_BITS)) << 4 * (len(qualities) & 1)
            bases, qualities = turned.to_bytes(len(bases) + 1)[1:], qualities[::-1]
        return replace(self, bases=bases, qualities=qualities)

    def unmapped(self) -> "_Read":
        return replace(self, flag=self.flag & ~sam.PROPER | sam.UNMAPPED, position=-1, quality=0, cigar=b"")

    def encode(self, mate: "_Read | None", transcript: int, length: int) -> bytes:
        flag, mate_place = self.flag & OWN_FLAGS, (-1, -1)
        if mate and not mate.flag & sam.UNMAPPED:
            flag, mate_place = flag | sam.MATE_REVERSE * bool(mate.flag & sam.REVERSE), (transcript, mate.position)
        elif flag & sam.PAIRED:
            flag = flag & ~sam.PROPER | sam.MATE_UNMAPPED
        cigar, tags = self.cigar, CONVERTED_TAGS.sub(b"", self.tags)
        if tags.startswith(b"\t"):
            tags = b"".join(_binary_tag(text) for text in tags.split(b"\t")[1:] if not text.startswith(b"CG:B:"))
        if len(cigar) > 4 * MAX_OPERATIONS:
            tags += LONG_CIGAR_HEAD + struct.pack("<I", len(cigar) // 4) + cigar
            clip, skip = len(self.qualities), self.end - self.position
            cigar = struct.pack("<II", clip << 4 | sam.SOFT_CLIP, skip << 4 | sam.SKIP)
        body = b"".join((self.name, cigar, self.bases, self.qualities, tags))
        index_bin = _index_bin(self.position, self.end - 1 if self.cigar else self.position)
        fixed = FIXED.pack(
            FIXED.size - 4 + len(body), -1 if flag & sam.UNMAPPED else transcript, self.position, len(self.name),
            self.quality, index_bin, len(cigar) // 4, flag, len(self.qualities), *mate_place, length,
        )  # fmt: skip
        return fixed + body


def _split_tags(tags: bytes) -> tuple[bytes, bytes]:
    """The CIGAR of the CG tag, if there is one, and the other tags."""
    if LONG_CIGAR_HEAD in tags:
        data, start = np.frombuffer(bytearray(tags + bytes(SLACK)), np.uint8), 0
        while (end := _end_of_tag(data, start, len(tags))) != bam_tags.ABSENT:
            if tags.startswith(LONG_CIGAR_HEAD, start):
                return tags[start + bam_tags.ARRAY_HEAD_BYTES : end], tags[:start] + tags[end:]
            start = end
    return b"", tags


@kernel
def _end_of_tag(data: Bytes, at: int, end: int) -> int:
    return bam_tags.end_of_tag(data, at, end)


def _index_bin(first: int, last: int) -> int:
    for shift, offset in ((14, 4681), (17, 585), (20, 73), (23, 9), (26, 1)):
        if first >> shift == last >> shift:
            return offset + (first >> shift)
    return 0


def _binary_tag(text: bytes) -> bytes:
    def numbers(kind: bytes, words: list[bytes]) -> bytes:
        return struct.pack(f"<{len(words)}{NUMBER_FORMATS[kind]}", *map(float if kind == b"f" else int, words))

    name, kind, value = text[:2], text[2:5].strip(b":"), text[5:]
    try:
        if kind in (b"Z", b"H") or (kind == b"A" and len(value) == 1):
            return name + kind + value + b"\0" * (kind != b"A")
        if kind == b"B":
            item, *words = value.split(b",")
            return name + kind + item + struct.pack("<I", len(words)) + numbers(item, words)
        kind = b"I" if kind == b"i" and int(value) >= 1 << 31 else kind
        return name + kind + numbers(kind, [value])
    except (KeyError, ValueError, OverflowError, struct.error):
        raise QuantplugError(
            f"the SAM tag {quoted(text)} is not valid, so it cannot go into {FILE_NAME}. Mend it, or leave out -s."
        ) from None


def draw(offsets: Int64s, posterior: Floats, uniforms: Floats) -> Int64s:
    """A hit for each fragment, or ABSENT where none has any weight."""
    running = np.append(0, np.cumsum(posterior))
    before, through = running[offsets[:-1]], running[offsets[1:]]
    targets = np.minimum(before + uniforms * (through - before), np.nextafter(through, 0))
    return np.where(through > before, np.searchsorted(running, targets, "right") - 1, ABSENT)


def sampled_records(batch: Batch, paired: Paired, drawn: Int64s, with_unassigned: bool) -> Iterator[bytes]:
    offsets, transcripts = batch.offsets.tolist(), paired.hits.transcript.tolist()
    for fragment, hit in enumerate(drawn.tolist()):
        if hit == ABSENT and not with_unassigned:
            continue
        own = batch.members[offsets[fragment] : offsets[fragment + 1]]
        members = [ABSENT, ABSENT] if hit == ABSENT else paired.mates[hit].tolist()
        first, second = (_read(batch, own, mate, member, with_unassigned) for mate, member in enumerate(members))
        transcript, length = -1 if hit == ABSENT else transcripts[hit], 0
        if first and second and ABSENT not in members:
            length = _template_length(first, second)
        if first:
            yield first.encode(second, transcript, length)
        if second:
            yield second.encode(first, transcript, -length)


def _template_length(first: _Read, second: _Read) -> int:
    """SAM's TLEN of mate 1: from the leftmost aligned base to the rightmost, and positive for the leftmost mate.

    For mates that run past each other's starts, this is longer than the fragment.
    """
    length = max(first.end, second.end) - min(first.position, second.position)
    is_leftmost = (first.position, first.flag & sam.REVERSE) <= (second.position, second.flag & sam.REVERSE)
    return length if is_leftmost else -length


def _read(batch: Batch, own: Int64s, mate: int, member: int, with_unassigned: bool) -> _Read | None:
    """One mate of a fragment as it is written: at `member`, or unmapped."""

    def fullest() -> _Read | None:
        reads = (_Read.of(record_of(batch.entries, at)) for at in own.tolist() if batch.entries[at + ROLE] >> 1 == mate)
        return max(reads, key=lambda read: len(read.qualities), default=None)

    if member == ABSENT:
        return source.unmapped() if with_unassigned and (source := fullest()) else None
    read = _Read.of(record_of(batch.entries, member))
    if not read.bases and (source := fullest()) and len(source.qualities) == read.length(sam.ON_READ):
        return read.with_bases_of(source)
    return read
