"""Entries: checked records, cut down to what is needed, end to end in an array of int32.

An entry is the fields below, the CIGAR, the bases at four bits each, and where it is needed the record itself.
Compared word by word from SEQUENCE on, two mates that point at each other come next to each other.
"""

from typing import NamedTuple

import numpy as np

from quantplug.api import MAX_READ_LENGTH, Bytes, Int32s, Int64s, inline, kernel, load_word, popcount
from quantplug_builtin.mappers.bam import records, tags
from quantplug_builtin.mappers.bam.blocks import Block
from quantplug_builtin.mappers.bam.mate_names import NO_MARKS, fragment_key
from quantplug_builtin.mappers.bam.records import MATE_REVERSE, PAIRED, REVERSE, SECONDARY, Record
from quantplug_builtin.mappers.bam.sorting import shell_sort

(
    SIZE,  # in words
    KEY_HIGH,  # a digest of the read's name, the same for all records of a fragment
    KEY_LOW,
    SEQUENCE,  # the transcript or chromosome; −1 unless the record is aligned
    POSITION_1,  # of mate 1 and mate 2 on that sequence, or −1
    POSITION_2,
    ROLE,  # 2 × the mate, from 0, + the strand of mate 1
    FLAG,  # SAM's; above it the places that the aligner found, IS_AMBIGUOUS, and the mark of the read's bases
    SPAN,
    READ_LENGTH,
    MOLECULE_LENGTH,  # less than the read's, if that holds several
    OPERATION_COUNT,
    BASE_COUNT,
    SCORE,  # the aligner's
    CIGAR,
) = range(15)
PLACES_SHIFT, MOST_PLACES = 12, 7
IS_AMBIGUOUS = 1 << 15  # the aligner does not count places, and gives the mapping quality 0
MARK_SHIFT = 16
NO_SCORE = tags.NO_NUMBER
C_OR_G = 0x66666666  # in eight bases


class Reading(NamedTuple):
    """How the records of one file become entries."""

    sequences: Int32s  # the mapper's number for each sequence of the header
    lengths: Int64s  # of the header's sequences
    file_number: int  # reads of different files are different, whatever their names
    keeps_bases: bool
    keeps_records: bool
    long_reads: bool
    mate_marks: Int64s = NO_MARKS


class Tally(NamedTuple):
    records: int = 0
    aligned: int = 0
    long: int = 0
    paired: int = 0
    primary: int = 0


def to_entries(block: Block, reading: Reading) -> tuple[Int32s, Tally, int]:
    """The entries up to the first faulty record, their tally, and its fault."""
    # No entry has twice the bytes of its record, and the record itself may follow.
    entries = np.empty(3 * block.size // 4, np.int32)
    size, tally, fault = _to_entries(block.data, block.start, block.end, reading, entries)
    return entries[:size].copy(), tally, fault


@kernel
def _to_entries(data: Bytes, at: int, end: int, reading: Reading, entries: Int32s) -> tuple[int, Tally, int]:
    size = count = aligned = long = paired = primary = fault = 0
    while at < end:
        fault = records.size_fault(data, at, end)
        if fault:
            break
        record = records.record_at(data, at)
        fault = records.field_fault(data, record, len(reading.sequences))
        if fault:
            break
        entry = entries[size:]
        _identify(entry, data, record, reading)
        words = CIGAR
        if records.is_aligned(record, reading.long_reads):
            record = tags.with_real_cigar(data, record)
            fault, span, read_length = records.measure(data, record, reading.lengths)
            if tags.is_stand_in(data, record.cigar, record.operation_count):
                fault = records.LOST_CIGAR
            if fault:
                break
            words = _add_alignment(entry, data, record, reading)
            entry[SPAN], entry[READ_LENGTH], entry[MOLECULE_LENGTH] = span, read_length, read_length
            _add_tags(entry, data, record, read_length)
            aligned, long = aligned + 1, long + (read_length > MAX_READ_LENGTH)
        if not record.flag & SECONDARY and record.base_count == entry[READ_LENGTH] > 0:
            entry[FLAG] |= _mark(data, record) << MARK_SHIFT
        if reading.keeps_records:
            words += _copy(entry[words:], data, at, record.end)
        entry[SIZE] = words
        at, size, count, paired = record.end, size + words, count + 1, paired + (record.flag & PAIRED)
        primary += not record.flag & SECONDARY
    return size, Tally(count, aligned, long, paired, primary), fault


@inline
def _identify(entry: Int32s, data: Bytes, record: Record, reading: Reading) -> None:
    key = fragment_key(data, record, reading.mate_marks) ^ reading.file_number
    mate = records.mate_number(record.flag)
    entry[KEY_HIGH], entry[KEY_LOW] = key >> 32, key
    entry[SEQUENCE] = entry[POSITION_1] = entry[POSITION_2] = -1
    entry[ROLE] = 2 * mate + (record.flag & (MATE_REVERSE if mate else REVERSE) != 0)
    entry[FLAG] = record.flag & (1 << PLACES_SHIFT) - 1
    for field in range(SPAN, CIGAR):
        entry[field] = 0


@inline
def _add_alignment(entry: Int32s, data: Bytes, record: Record, reading: Reading) -> int:
    mate = mate_of(entry)
    entry[SEQUENCE] = reading.sequences[record.sequence]
    entry[POSITION_1 + mate] = record.position
    if record.flag & (PAIRED | records.MATE_UNMAPPED) == PAIRED and record.mate_sequence == record.sequence:
        entry[POSITION_2 - mate] = record.mate_position
    entry[OPERATION_COUNT] = _copy(entry[CIGAR:], data, record.cigar, record.cigar + 4 * record.operation_count)
    words = CIGAR + record.operation_count
    if not reading.keeps_bases:
        return words
    entry[BASE_COUNT] = record.base_count
    return words + _copy(entry[words:], data, record.bases, record.bases + (record.base_count + 1) // 2)


@inline
def _add_tags(entry: Int32s, data: Bytes, record: Record, read_length: int) -> None:
    entry[SCORE], places = tags.score_and_places(data, record, read_length)
    entry[FLAG] |= min(max(places, 0), MOST_PLACES) << PLACES_SHIFT
    if places == tags.NO_NUMBER and records.mapping_quality(data, record) == 0:
        entry[FLAG] |= IS_AMBIGUOUS


@inline
def _copy(words: Int32s, data: Bytes, start: int, end: int) -> int:
    count = (end - start + 3) >> 2
    for word in range(count):
        words[word] = load_word(data, start + 4 * word)
    if (end - start) & 3:
        words[count - 1] &= (1 << 8 * ((end - start) & 3)) - 1
    return count


@inline
def _mark(data: Bytes, record: Record) -> int:
    """A number above 0 that is the same for a read on either strand, and mostly differs between reads."""
    strong, end = 0, record.bases + record.base_count // 2
    for at in range(record.bases, end, 4):
        strong += popcount(load_word(data, at) & C_OR_G >> 8 * max(at + 4 - end, 0))
    if record.base_count & 1:
        strong += popcount(load_word(data, end) & C_OR_G & 0xF0)
    return 1 + (strong + 251 * record.base_count) % 32767


@inline
def mate_of(entry: Int32s) -> int:
    return int(entry[ROLE] >> 1 & 1)


@inline
def position_of(entry: Int32s) -> int:
    return int(entry[POSITION_1 + mate_of(entry)])


@inline
def is_reverse(entry: Int32s) -> bool:
    return bool(entry[FLAG] & REVERSE)


@inline
def clipped_bases(entry: Int32s) -> tuple[int, int]:
    """Before the alignment and after it, soft or hard."""
    before = after = 0
    has_begun = False
    for operation in entry[CIGAR : CIGAR + entry[OPERATION_COUNT]]:
        kind = records.operation_kind(operation)
        if kind != records.SOFT_CLIP and kind != records.HARD_CLIP:
            has_begun = True
        elif has_begun:
            after += records.operation_length(operation)
        else:
            before += records.operation_length(operation)
    return before, after


@inline
def precedes(entry: Int32s, other: Int32s) -> bool:
    """An order by content, in which that of the file leaves no trace."""
    for word in range(SEQUENCE, min(entry[SIZE], other[SIZE])):
        if entry[word] != other[word]:
            return bool(entry[word] < other[word])
    return False


@inline
def _member_precedes(items: tuple[Int32s, Int64s], one: int, other: int) -> bool:
    entries, members = items
    return precedes(entries[members[one] :], entries[members[other] :])


@inline
def _swap_members(items: tuple[Int32s, Int64s], one: int, other: int) -> None:
    members = items[1]
    members[one], members[other] = members[other], members[one]


sort_members = shell_sort(_member_precedes, _swap_members)


@inline
def record_start(entry: Int32s) -> int:
    """The word at which an entry keeps its BAM record."""
    return int(CIGAR + entry[OPERATION_COUNT] + (entry[BASE_COUNT] + 7) // 8)


def record_of(entries: Int32s, member: int) -> bytes:
    """The BAM record that an entry keeps, from its size field on."""
    fields = entries[member : member + CIGAR].tolist()
    start = member + record_start.py_func(fields)  # type: ignore[attr-defined]
    return entries[start : member + fields[SIZE]].tobytes()[: 4 + int(entries[start])]
