"""Entries: checked records, cut down to what is needed, end to end in an array of int32.

An entry is the fields below, the CIGAR, the bases at four bits each, and for --sampleOut the record itself.
Compared word by word from TRANSCRIPT on, two mates that point at each other come next to each other.
"""

from typing import NamedTuple

import numpy as np

from quantplug.api import MAX_READ_LENGTH, Bytes, Int32s, Int64s, inline, kernel, load_word, popcount
from quantplug_builtin.mappers.bam import records
from quantplug_builtin.mappers.bam.blocks import Block
from quantplug_builtin.mappers.bam.records import MATE_1, MATE_2, MATE_REVERSE, PAIRED, REVERSE, SECONDARY, Record

(
    SIZE,  # in words
    KEY_HIGH,  # a digest of the read's name, the same for all records of a fragment
    KEY_LOW,
    TRANSCRIPT,  # −1 unless the record is placed
    POSITION_1,  # of mate 1 and mate 2 on that transcript, or −1
    POSITION_2,
    ROLE,  # 2 × the mate, from 0, + the strand of mate 1
    FLAG,  # SAM's, and above it the mark of the read's bases
    SPAN,
    READ_LENGTH,
    OPERATION_COUNT,
    BASE_COUNT,
    CIGAR,
) = range(13)
MARK_SHIFT = 16
C_OR_G = 0x66666666  # in eight bases


class Reading(NamedTuple):
    """How the records of one file become entries."""

    transcripts: Int32s  # of the header's sequences
    lengths: Int64s  # of the transcripts
    file_number: int  # reads of different files are different, whatever their names
    keeps_bases: bool
    keeps_records: bool


class Tally(NamedTuple):
    records: int = 0
    placed: int = 0
    long: int = 0
    paired: int = 0


def to_entries(block: Block, reading: Reading) -> tuple[Int32s, Tally, int]:
    """The entries up to the first faulty record, their tally, and its fault."""
    # No entry has twice the bytes of its record, and the record itself may follow.
    entries = np.empty(3 * block.size // 4, np.int32)
    size, tally, fault = _to_entries(block.data, block.start, block.end, reading, entries)
    return entries[:size].copy(), tally, fault


@kernel
def _to_entries(data: Bytes, at: int, end: int, reading: Reading, entries: Int32s) -> tuple[int, Tally, int]:
    size = count = placed = long = paired = fault = 0
    while at < end:
        fault = records.size_fault(data, at, end)
        if fault:
            break
        record = records.record_at(data, at)
        fault = records.field_fault(data, record, len(reading.transcripts))
        if fault:
            break
        entry = entries[size:]
        _identify(entry, data, record, reading.file_number)
        words = CIGAR
        if records.is_placed(record):
            fault, span, read_length = records.measure(data, record, reading.transcripts, reading.lengths)
            if fault:
                break
            words = _place(entry, data, record, reading)
            entry[SPAN], entry[READ_LENGTH] = span, read_length
            placed, long = placed + 1, long + (read_length > MAX_READ_LENGTH)
        if not record.flag & SECONDARY and record.base_count == entry[READ_LENGTH] > 0:
            entry[FLAG] |= _mark(data, record) << MARK_SHIFT
        if reading.keeps_records:
            words += _copy(entry[words:], data, at, record.end)
        entry[SIZE] = words
        at, size, count, paired = record.end, size + words, count + 1, paired + (record.flag & PAIRED)
    return size, Tally(count, placed, long, paired), fault


@inline
def _identify(entry: Int32s, data: Bytes, record: Record, file_number: int) -> None:
    name_end = record.cigar - 1
    if record.flag & PAIRED and data[name_end - 2] == ord("/") and ord("1") <= data[name_end - 1] <= ord("2"):
        name_end = max(name_end - 2, record.name)
    key = records.digest_of(data, record.name, name_end) ^ file_number
    mate = record.flag & (PAIRED | MATE_1 | MATE_2) == PAIRED | MATE_2
    entry[KEY_HIGH], entry[KEY_LOW] = key >> 32, key
    entry[TRANSCRIPT] = entry[POSITION_1] = entry[POSITION_2] = -1
    entry[ROLE] = 2 * mate + (record.flag & (MATE_REVERSE if mate else REVERSE) != 0)
    entry[FLAG] = record.flag
    entry[SPAN] = entry[READ_LENGTH] = entry[OPERATION_COUNT] = entry[BASE_COUNT] = 0


@inline
def _place(entry: Int32s, data: Bytes, record: Record, reading: Reading) -> int:
    mate = mate_of(entry)
    entry[TRANSCRIPT] = reading.transcripts[record.sequence]
    entry[POSITION_1 + mate] = record.position
    if record.flag & (PAIRED | records.MATE_UNMAPPED) == PAIRED and record.mate_sequence == record.sequence:
        entry[POSITION_2 - mate] = record.mate_position
    if not reading.keeps_bases:
        return CIGAR
    entry[OPERATION_COUNT], entry[BASE_COUNT] = record.operation_count, record.base_count
    return CIGAR + _copy(entry[CIGAR:], data, record.cigar, record.bases + (record.base_count + 1) // 2)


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


def record_of(entries: Int32s, place: int) -> bytes:
    """The BAM record that an entry keeps, from its size field on."""
    fields = entries[place : place + CIGAR].tolist()
    start = place + CIGAR + fields[OPERATION_COUNT] + (fields[BASE_COUNT] + 7) // 8
    return entries[start : place + fields[SIZE]].tobytes()[: 4 + int(entries[start])]
