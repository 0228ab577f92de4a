"""The reads of a batch as they were sequenced, for read filters and hit models. The entries must keep their records."""

import numpy as np

from quantplug.api import Bytes, Int32s, Int64s, ReadBatch, Reads, inline, kernel
from quantplug_builtin.mappers.bam import records
from quantplug_builtin.mappers.bam.entries import FLAG, READ_LENGTH, mate_of, precedes, record_start
from quantplug_builtin.mappers.bam.pairing import ABSENT
from quantplug_builtin.mappers.bam.records import Record
from quantplug_builtin.mappers.bam.regroup import Batch

PADDING = 64  # bytes after the last read, as `Reads` promises
NO_QUALITY, BEST_QUALITY = 0xFF, ord("~") - ord("!")
LETTERS = np.frombuffer(records.BASE_LETTERS + b"=TGKCYSBAWRDMHVN", np.uint8)  # BAM's codes, then their complements


def reads_of(batch: Batch, mate_count: int) -> ReadBatch:
    """A mate that has no record is an empty read with the other's name."""
    data, mates = batch.entries.view(np.uint8), []
    for mate in range(mate_count):
        sources = np.empty(len(batch), np.int64)
        size = _choose(batch.entries, data, batch.members, batch.offsets, mate, sources)
        reads = Reads(np.zeros(size + PADDING, np.uint8), *np.empty((5, len(batch)), np.int32))
        _spell(batch.entries, data, sources, mate, reads)
        mates.append(reads)
    return ReadBatch(tuple(mates))


def read_lengths(batch: Batch) -> Int32s:
    """By mate and fragment. For these, the entries need not keep their records."""
    lengths = np.zeros((2, len(batch)), np.int32)
    _measure(batch.entries, batch.members, batch.offsets, lengths)
    return lengths


@kernel
def _measure(entries: Int32s, members: Int64s, offsets: Int64s, lengths: Int32s) -> None:
    for fragment in range(len(offsets) - 1):
        for member in members[offsets[fragment] : offsets[fragment + 1]]:
            mate = mate_of(entries[member:])
            lengths[mate, fragment] = max(lengths[mate, fragment], entries[member + READ_LENGTH])


@inline
def _record(entries: Int32s, data: Bytes, member: int) -> Record:
    return records.record_at(data, 4 * (member + record_start(entries[member:])))


@inline
def _length(entry: Int32s, record: Record, mate: int) -> int:
    """A primary record without bases still says how long its read is."""
    if mate_of(entry) != mate:
        return 0
    return record.base_count if record.base_count or entry[FLAG] & records.SECONDARY else int(entry[READ_LENGTH])


@kernel
def _choose(entries: Int32s, data: Bytes, members: Int64s, offsets: Int64s, mate: int, sources: Int64s) -> int:
    """For each fragment, the entry with the most of this mate's bases. Returns the bytes that their text takes."""
    size = 0
    for fragment in range(len(sources)):
        best, best_rank = ABSENT, -1
        for member in members[offsets[fragment] : offsets[fragment + 1]]:
            record = _record(entries, data, member)
            is_primary = record.flag & (records.SECONDARY | records.SUPPLEMENTARY) == 0
            rank = (mate_of(entries[member:]) == mate) * (1 + is_primary + 2 * record.base_count)
            if rank > best_rank or (rank == best_rank and precedes(entries[member:], entries[best:])):
                best, best_rank = member, rank
        sources[fragment], record = best, _record(entries, data, best)
        size += record.name_end - record.name + 2 * _length(entries[best:], record, mate)
    return size


@kernel
def _spell(entries: Int32s, data: Bytes, sources: Int64s, mate: int, reads: Reads) -> None:
    at, text = 0, reads.text
    for read, member in enumerate(sources):
        record = _record(entries, data, member)
        reads.name_start[read], reads.name_length[read] = at, record.name_end - record.name
        for letter in data[record.name : record.name_end]:
            text[at], at = letter, at + 1
        length = _length(entries[member:], record, mate)
        reads.start[read], reads.length[read], reads.quality_start[read] = at, length, at + length
        if record.base_count:
            is_turned, qualities = record.flag & records.REVERSE != 0, record.bases + (record.base_count + 1) // 2
            for base in range(length):
                place = at + (length - 1 - base if is_turned else base)
                code = data[record.bases + (base >> 1)] >> 4 * (~base & 1) & 15
                text[place] = LETTERS[16 * is_turned + code]
                text[place + length] = ord("!") + min(data[qualities + base], BEST_QUALITY)
            if length and data[qualities] == NO_QUALITY:
                reads.quality_start[read] = -1
        elif length:
            text[at : at + length], reads.quality_start[read] = ord("N"), -1
        at += 2 * length
