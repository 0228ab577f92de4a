"""SAM lines to BAM records, so that all formats take one path from there.

Only some tags are converted: the aligner's scores, NH, and CG, which holds a CIGAR of more operations than BAM can
count. In a record that is kept in full, all tags follow them as text, after a tab, which no BAM tag starts with.
"""

from typing import NamedTuple

import numpy as np

from quantplug.api import Bytes, Int64s, find_byte, inline, kernel, load_word, subroutine, trailing_zeros
from quantplug_builtin.mappers.bam import records, tags
from quantplug_builtin.mappers.bam.blocks import MAX_RECORD_BYTES, SLACK, Block
from quantplug_builtin.mappers.bam.records import BASE_LETTERS, FIXED_BYTES, OPERATION_LETTERS, SOUND, digest_of

NAME, FLAG, SEQUENCE, POSITION, QUALITY, CIGAR, MATE_SEQUENCE, MATE_POSITION, LENGTH, BASES, QUALITIES, TAGS = range(12)
TAB, NEWLINE, BLANK, STAR = b"\t\n *"
NOT_A_NUMBER = -(1 << 40)
UNKNOWN_NAME = -2
MAX_NAME_LENGTH, MAX_OPERATIONS, MAX_OPERATION_LENGTH, MAX_INT32 = 254, 0xFFFF, (1 << 28) - 1, (1 << 31) - 1

LONG_CIGAR_TYPE = int.from_bytes(b"BI", "little")

BASE_CODES = np.array([BASE_LETTERS.find(bytes([byte]).upper().replace(b"U", b"T")) & 15 for byte in range(256)])
OPERATION_CODES = np.array([OPERATION_LETTERS.find(byte) for byte in range(256)])


class NameTable(NamedTuple):
    """The header's sequences by the digests of their names, with open addressing."""

    digests: Int64s
    numbers: Int64s  # UNKNOWN_NAME in a free slot

    @classmethod
    def of(cls, names: list[bytes]) -> "NameTable":
        slots = 2 << len(names).bit_length()
        table = cls(np.zeros(slots, np.int64), np.full(slots, UNKNOWN_NAME))
        text = np.frombuffer(bytearray(b"".join(names) + bytes(SLACK)), np.uint8)
        _fill(table, text, np.cumsum([0, *map(len, names)]))
        return table


@inline
def _slot(table: NameTable, digest: int) -> int:
    slot = digest & len(table.digests) - 1
    while table.numbers[slot] != UNKNOWN_NAME and table.digests[slot] != digest:
        slot = slot + 1 & len(table.digests) - 1
    return slot


@kernel
def _fill(table: NameTable, text: Bytes, starts: Int64s) -> None:
    for number in range(len(starts) - 1):
        digest = digest_of(text, starts[number], starts[number + 1])
        slot = _slot(table, digest)
        table.digests[slot], table.numbers[slot] = digest, number


@kernel
def end_of_whole_lines(text: Bytes, start: int, end: int) -> int:
    while end > start and text[end - 1] != NEWLINE:
        end -= 1
    return end


def to_bam(lines: Block, names: NameTable, in_full: bool) -> tuple[Block, int]:
    """The records up to the first faulty line, and its fault. Qualities and tags are filled in only `in_full`."""
    out = Block.blank(3 * lines.size + SLACK)  # no record has three times the bytes of its line
    fields = np.empty(TAGS + 1, np.int64)
    end, fault = _to_bam(lines.data, lines.start, lines.end, names, in_full, fields, out.data, out.start)
    return out._replace(end=end), fault


@kernel
def _to_bam(
    text: Bytes, at: int, end: int, names: NameTable, in_full: bool, fields: Int64s, out: Bytes, filled: int
) -> tuple[int, int]:
    while at < end:
        line_end = stop = _find(text, at, end, NEWLINE)
        if line_end - at > MAX_RECORD_BYTES:
            return filled, records.TOO_LARGE
        while stop > at and text[stop - 1] <= BLANK:
            stop -= 1
        if stop > at:
            record = out[filled:]
            fault = _split(text, at, stop, fields) or _fixed_fields(text, fields, names, record)
            fault = fault or _other_fields(text, fields, stop, in_full, record)
            if fault:
                return filled, fault
            filled += 4 + records.int32_at(record, 0)
        at = line_end + 1
    return filled, SOUND


@inline
def _find(text: Bytes, start: int, end: int, byte: int) -> int:
    for at in range(start, end, 64):
        found = find_byte(text, at, byte)
        if found:
            return min(at + trailing_zeros(found), end)
    return end


@inline
def _split(text: Bytes, start: int, end: int, fields: Int64s) -> int:
    """Field i runs from fields[i] to the byte before fields[i + 1]."""
    fields[0] = start
    for field in range(TAGS):
        fields[field + 1] = _find(text, fields[field], end, TAB) + 1
        if fields[field + 1] <= fields[field] + 1:
            return records.LATE_HEADER if text[start] == ord("@") else records.TOO_FEW_FIELDS
    return SOUND


@inline
def _size(fields: Int64s, field: int) -> int:
    return int(fields[field + 1] - fields[field] - 1)


@inline
def _is_only(text: Bytes, fields: Int64s, field: int, byte: int) -> bool:
    return _size(fields, field) == 1 and text[fields[field]] == byte


@inline
def _number(text: Bytes, fields: Int64s, field: int, least: int, most: int) -> int:
    return _number_between(text, fields[field], fields[field + 1] - 1, least, most)


@inline
def _number_between(text: Bytes, start: int, end: int, least: int, most: int) -> int:
    sign = -1 if text[start] == ord("-") else 1
    start += sign < 0 or text[start] == ord("+")
    value = 0
    for at in range(start, end):
        if not ord("0") <= text[at] <= ord("9") or value > MAX_INT32:
            return NOT_A_NUMBER
        value = 10 * value + (text[at] & 15)
    return sign * value if start < end and least <= sign * value <= most else NOT_A_NUMBER


@inline
def _sequence(text: Bytes, fields: Int64s, field: int, names: NameTable) -> int:
    if _is_only(text, fields, field, STAR):
        return -1
    return int(names.numbers[_slot(names, digest_of(text, fields[field], fields[field + 1] - 1))])


@inline
def _put(record: Bytes, at: int, value: int, size: int) -> None:
    for byte in range(size):
        record[at + byte] = value >> 8 * byte


@inline
def _fixed_fields(text: Bytes, fields: Int64s, names: NameTable, record: Bytes) -> int:
    flag, quality = _number(text, fields, FLAG, 0, 0xFFFF), _number(text, fields, QUALITY, 0, 0xFF)
    position = _number(text, fields, POSITION, 0, MAX_INT32)
    mate_position = _number(text, fields, MATE_POSITION, 0, MAX_INT32)
    length = _number(text, fields, LENGTH, -MAX_INT32, MAX_INT32)
    if min(flag, quality, position, mate_position, length) == NOT_A_NUMBER:
        return records.BAD_NUMBER
    if _size(fields, NAME) > MAX_NAME_LENGTH:
        return records.NO_NAME
    sequence = mate_sequence = _sequence(text, fields, SEQUENCE, names)
    if not _is_only(text, fields, MATE_SEQUENCE, ord("=")):
        mate_sequence = _sequence(text, fields, MATE_SEQUENCE, names)
    _put(record, 4, sequence, 4)
    _put(record, 8, position - 1, 4)
    _put(record, 12, _size(fields, NAME) + 1 | quality << 8, 4)
    _put(record, 18, flag, 2)
    _put(record, 24, mate_sequence, 4)
    _put(record, 28, mate_position - 1, 4)
    _put(record, 32, length, 4)
    return SOUND


@inline
def _copy(source: Bytes, size: int, target: Bytes, less: int) -> int:
    for at in range(size):
        target[at] = source[at] - less
    return size


@inline
def _cigar(letters: Bytes, out: Bytes) -> int:
    """Returns the number of operations, or −1."""
    operations = length = digits = 0
    for letter in letters:
        if ord("0") <= letter <= ord("9"):
            length, digits = 10 * length + (letter & 15), digits + 1
            if length > MAX_OPERATION_LENGTH:
                return -1
        elif digits and OPERATION_CODES[letter] >= 0:
            _put(out, 4 * operations, length << 4 | OPERATION_CODES[letter], 4)
            operations, length, digits = operations + 1, 0, 0
        else:
            return -1
    return -1 if digits else operations


@inline
def _pack_bases(letters: Bytes, count: int, out: Bytes) -> int:
    for pair in range(count >> 1):
        out[pair] = BASE_CODES[letters[2 * pair]] << 4 | BASE_CODES[letters[2 * pair + 1]]
    if count & 1:
        out[count >> 1] = BASE_CODES[letters[count - 1]] << 4
    return (count + 1) >> 1


@inline
def _text_tag(text: Bytes, at: int, line_end: int, name: int) -> tuple[int, int]:
    """Where the value of a tag starts and ends. It is empty if the line has no such tag."""
    while at + len("XX:i:") < line_end:
        end = _find(text, at, line_end, TAB)
        if load_word(text, at) & 0xFFFF == name:
            return min(at + len("XX:i:"), end), end
        at = end + 1
    return line_end, line_end


@subroutine
def _operations_of_tag(text: Bytes, at: int, line_end: int, out: Bytes) -> int:
    """Those of the CG tag, which is a list of numbers after its type. Returns how many, or 0 if it is not valid."""
    at, end = _text_tag(text, at, line_end, tags.LONG_CIGAR)
    at, count = at + len("I,"), 0
    while at < end:
        stop = _find(text, at, end, ord(","))
        operation = _number_between(text, at, stop, 0, 2 * MAX_INT32 + 1)
        if operation == NOT_A_NUMBER:
            return 0
        _put(out, 4 * count, operation, 4)
        at, count = stop + 1, count + 1
    return count


@subroutine
def _long_cigar(text: Bytes, fields: Int64s, line_end: int, is_in_tag: bool, out: Bytes) -> int:
    """Write a CG tag, from the line's own tag or from its CIGAR. Returns its size."""
    items = out[tags.ARRAY_HEAD_BYTES :]
    if is_in_tag:
        count = _operations_of_tag(text, fields[TAGS], line_end, items)
    else:
        count = _cigar(text[fields[CIGAR] : fields[CIGAR + 1] - 1], items)
    _put(out, 0, tags.LONG_CIGAR, 2)
    _put(out, 2, LONG_CIGAR_TYPE, 2)
    _put(out, 4, count, 4)
    return tags.ARRAY_HEAD_BYTES + 4 * count if count else 0


@inline
def _number_tags(text: Bytes, at: int, line_end: int, out: Bytes) -> int:
    size = 0
    while at + len("XX:i:") < line_end:
        end, name = _find(text, at, line_end, TAB), load_word(text, at) & 0xFFFF
        if name == tags.SCORE or name == tags.SEGMENT_SCORE or name == tags.PLACES:
            value = _number_between(text, at + len("XX:i:"), end, -MAX_INT32, MAX_INT32)
            if value != NOT_A_NUMBER:
                _put(out, size, name | ord("i") << 16, tags.HEAD_BYTES)
                _put(out, size + tags.HEAD_BYTES, value, 4)
                size += tags.HEAD_BYTES + 4
        at = end + 1
    return size


@inline
def _other_fields(text: Bytes, fields: Int64s, line_end: int, in_full: bool, record: Bytes) -> int:
    size = FIXED_BYTES + _copy(text[fields[NAME] :], _size(fields, NAME), record[FIXED_BYTES:], 0) + 1
    record[size - 1] = operations = 0
    if not _is_only(text, fields, CIGAR, STAR):
        operations = _cigar(text[fields[CIGAR] : fields[CIGAR + 1] - 1], record[size:])
    if operations < 0:
        return records.BAD_CIGAR
    is_in_tag, is_long = tags.is_stand_in(record, size, operations), operations > MAX_OPERATIONS
    if is_long:  # only the kinds of the stand-in are read
        _put(record, size, records.SOFT_CLIP, 4)
        _put(record, size + 4, records.SKIP, 4)
        operations = 2
    bases = 0 if _is_only(text, fields, BASES, STAR) else _size(fields, BASES)
    has_qualities = not _is_only(text, fields, QUALITIES, STAR)
    if has_qualities and _size(fields, QUALITIES) != bases:
        return records.QUALITIES_AGAINST_BASES
    size += 4 * operations
    size += _pack_bases(text[fields[BASES] :], bases, record[size:]) + bases
    if in_full:
        record[size - bases : size] = 0xFF
        _copy(text[fields[QUALITIES] :], bases * has_qualities, record[size - bases :], ord("!"))
    if is_in_tag or is_long:
        size += _long_cigar(text, fields, line_end, is_in_tag, record[size:])
    size += _number_tags(text, fields[TAGS], line_end, record[size:])
    if in_full:
        size += _copy(text[fields[TAGS] - 1 :], line_end - fields[TAGS] + 1, record[size:], 0)
    _put(record, 0, size - 4, 4)
    _put(record, 16, operations, 2)
    _put(record, 20, bases, 4)
    return SOUND
