"""The layout of a BAM record, and the checks that one must pass before anything else reads it."""

from typing import NamedTuple

from quantplug.api import Bytes, Int64s, inline, kernel, load_word, prefetch, shift_right, wrapping_multiply
from quantplug_builtin.mappers.bam.blocks import MAX_RECORD_BYTES

FIXED_BYTES = 36  # up to the name
BAM_MAGIC = int.from_bytes(b"BAM\1", "little")
MAX_LONG_READ = 10_000_000
GOLDEN_RATIO = -0x61C8864680B583EB  # 2**64 over it, as an int64: multiplying by this spreads a word's bits
PREFETCH_BYTES = 4096  # each record's size says where the next is, so a walk would wait for memory at every one

PAIRED, PROPER, UNMAPPED, MATE_UNMAPPED, REVERSE, MATE_REVERSE, MATE_1, MATE_2 = (1 << bit for bit in range(8))
SECONDARY, SUPPLEMENTARY = 0x100, 0x800

OPERATION_LETTERS = b"MIDNSHP=X"
INSERTION, DELETION, SKIP, SOFT_CLIP, HARD_CLIP = 1, 2, 3, 4, 5
# Sets of CIGAR operations, a bit for each.
ON_READ, ON_REFERENCE = (sum(1 << OPERATION_LETTERS.index(one) for one in ops) for ops in (b"MIS=X", b"MDN=X"))
BASE_LETTERS = b"=ACMGRSVTWYHKDBN"

(
    SOUND,
    CUT,
    TOO_LARGE,
    BAD_SIZES,
    NO_NAME,
    UNKNOWN_SEQUENCE,
    BAD_CIGAR,
    LOST_CIGAR,
    CIGAR_AGAINST_BASES,
    OFF_SEQUENCE,
    TOO_FEW_FIELDS,
    BAD_NUMBER,
    QUALITIES_AGAINST_BASES,
    LATE_HEADER,
) = range(14)
_AGAIN = "The file is cut or damaged; copy or write it again."
FAULTS = {
    CUT: f"the file ends within it. {_AGAIN}",
    TOO_LARGE: f"it has over {MAX_RECORD_BYTES >> 20} MB or {MAX_LONG_READ:,} bases. {_AGAIN}",
    BAD_SIZES: f"its parts do not fit its size. {_AGAIN}",
    NO_NAME: "it has no read name of 1 to 254 letters, by which to find its other records. Align with names kept.",
    UNKNOWN_SEQUENCE: "it names a sequence that the header lacks. Give the file the header that it was made with.",
    BAD_CIGAR: f"its CIGAR is not valid. {_AGAIN}",
    LOST_CIGAR: "its CIGAR stands in for a long one, and it has no valid CG tag with that. Write it with all its tags.",
    CIGAR_AGAINST_BASES: f"its CIGAR and its bases differ in length. {_AGAIN}",
    OFF_SEQUENCE: "it lies beyond the end of its sequence. Give the file the header that it was made with.",
    TOO_FEW_FIELDS: f"it lacks some of the 11 tab-separated fields of SAM. {_AGAIN}",
    BAD_NUMBER: f"its flag, a position, its quality or its length is not a number in range. {_AGAIN}",
    QUALITIES_AGAINST_BASES: f"its bases and qualities differ in length. {_AGAIN}",
    LATE_HEADER: "this is a header among the records, as when files are joined. Give each file to -a.",
}


class Record(NamedTuple):
    """The fixed fields, and where the others are."""

    sequence: int
    position: int
    flag: int
    mate_sequence: int
    mate_position: int
    operation_count: int
    base_count: int
    name: int
    name_end: int
    cigar: int
    bases: int
    end: int


@inline
def int32_at(data: Bytes, at: int) -> int:
    return load_word(data, at) << 32 >> 32


@inline
def operation_kind(operation: int) -> int:
    return operation & 15


@inline
def operation_length(operation: int) -> int:
    return operation >> 4 & 0xFFFFFFF


@inline
def mate_number(flag: int) -> int:
    """1 for mate 2, and 0 for mate 1 or a single read."""
    return int(flag & (PAIRED | MATE_1 | MATE_2) == PAIRED | MATE_2)


@kernel
def end_of_whole_records(data: Bytes, at: int, end: int) -> int:
    while at + 4 <= end:
        size = 4 + int32_at(data, at)
        if size < FIXED_BYTES or at + size > end:
            break
        for ahead in range(at + PREFETCH_BYTES, at + PREFETCH_BYTES + size, 64):
            prefetch(data, ahead)
        at += size
    return at


@inline
def size_fault(data: Bytes, at: int, end: int) -> int:
    if at + 4 > end:
        return CUT
    if int32_at(data, at) == BAM_MAGIC:
        return LATE_HEADER
    size = 4 + int32_at(data, at)
    return BAD_SIZES if size < FIXED_BYTES else TOO_LARGE if size > MAX_RECORD_BYTES else CUT * (at + size > end)


@inline
def record_at(data: Bytes, at: int) -> Record:
    cigar = at + FIXED_BYTES + (load_word(data, at + 12) & 0xFF)
    operations = load_word(data, at + 16) & 0xFFFF
    return Record(
        int32_at(data, at + 4),
        int32_at(data, at + 8),
        load_word(data, at + 18) & 0xFFFF,
        int32_at(data, at + 24),
        int32_at(data, at + 28),
        operations,
        int32_at(data, at + 20),
        at + FIXED_BYTES,
        cigar - 1,
        cigar,
        cigar + 4 * operations,
        at + 4 + int32_at(data, at),
    )


@inline
def field_fault(data: Bytes, record: Record, sequence_count: int) -> int:
    if record.base_count < 0 or record.bases + (record.base_count + 1) // 2 + record.base_count > record.end:
        return BAD_SIZES
    name_length = record.name_end - record.name
    if name_length < 0 or data[record.name_end] != 0:
        return BAD_SIZES
    if name_length == 0 or (name_length == 1 and data[record.name] == ord("*")):
        return NO_NAME
    if min(record.sequence, record.mate_sequence) < -1 or max(record.sequence, record.mate_sequence) >= sequence_count:
        return UNKNOWN_SEQUENCE
    return SOUND


@inline
def is_aligned(record: Record, long_reads: bool) -> bool:
    """Whether it says where a fragment may come from. Of a short read, a supplementary record does not."""
    ruled_out = UNMAPPED if long_reads else UNMAPPED | SUPPLEMENTARY
    return record.flag & ruled_out == 0 and record.sequence >= 0 and record.position >= 0


@inline
def mapping_quality(data: Bytes, record: Record) -> int:
    return load_word(data, record.name - FIXED_BYTES + 13) & 0xFF


@inline
def measure(data: Bytes, record: Record, lengths: Int64s) -> tuple[int, int, int]:
    """For an aligned record: a fault, the bases that it spans, and its read's length with all clips."""
    span = on_read = hard_clipped = 0
    for at in range(record.cigar, record.cigar + 4 * record.operation_count, 4):
        operation, count = operation_kind(int32_at(data, at)), operation_length(int32_at(data, at))
        if operation >= len(OPERATION_LETTERS):
            return BAD_CIGAR, 0, 0
        span += count * (ON_REFERENCE >> operation & 1)
        on_read += count * (ON_READ >> operation & 1)
        hard_clipped += count * (operation == HARD_CLIP)
    if record.operation_count == 0:
        span = on_read = record.base_count
    if record.base_count and record.base_count != on_read:
        return CIGAR_AGAINST_BASES, 0, 0
    if on_read + hard_clipped > MAX_LONG_READ:
        return TOO_LARGE, 0, 0
    # Some aligners let a read hang over the end.
    length = lengths[record.sequence]
    if record.position >= length or record.position + span > length + on_read:
        return OFF_SEQUENCE, 0, 0
    return SOUND, span, on_read + hard_clipped


@inline
def mix(digest: int, word: int) -> int:
    digest = wrapping_multiply(digest ^ word, GOLDEN_RATIO)
    digest = wrapping_multiply(digest ^ shift_right(digest, 32), -0x40A7B892E31B1A47)
    return digest ^ shift_right(digest, 29)


@inline
def digest_of(data: Bytes, start: int, end: int) -> int:
    digest = mix(0, end - start)
    for at in range(start, end, 8):
        digest = mix(digest, load_word(data, at) << 8 * max(at + 8 - end, 0))
    return digest
