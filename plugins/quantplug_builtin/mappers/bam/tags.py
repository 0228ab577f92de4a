"""The few optional fields of a record that matter here. A damaged one ends the search, as if the rest were absent."""

import numpy as np

from quantplug.api import Bytes, inline, load_word, subroutine
from quantplug_builtin.mappers.bam.records import PAIRED, SKIP, SOFT_CLIP, Record, int32_at, operation_kind

ABSENT = -1
HEAD_BYTES = 3  # two letters and a type
ARRAY_HEAD_BYTES = HEAD_BYTES + 5  # also the items' type and their number
TEXT_FOLLOWS = ord("\t")  # a record made from SAM may keep its tags as text; no tag's name starts so
VALUE_BYTES = np.zeros(256, np.int64)
VALUE_BYTES[list(b"AcCsSiIf")] = 1, 1, 1, 2, 2, 4, 4, 4


def tag_name(letters: bytes) -> int:
    return int.from_bytes(letters, "little")


LONG_CIGAR, SCORE, SEGMENT_SCORE, PLACES = map(tag_name, (b"CG", b"AS", b"ms", b"NH"))
NO_NUMBER = -(1 << 31)
BEST_BASE_SCORE = 2  # in minimap2's presets


@subroutine
def end_of_tag(data: Bytes, at: int, end: int) -> int:
    """Where the tag at `at` ends, or ABSENT if no whole one is there."""
    if at + HEAD_BYTES >= end or data[at] == TEXT_FOLLOWS:
        return ABSENT
    kind, stop = data[at + 2], at + HEAD_BYTES
    if kind == ord("Z") or kind == ord("H"):
        while stop < end and data[stop]:
            stop += 1
        stop += 1
    elif kind == ord("B") and at + ARRAY_HEAD_BYTES <= end and int32_at(data, at + 4) >= 0:
        stop = at + ARRAY_HEAD_BYTES + VALUE_BYTES[data[at + HEAD_BYTES]] * int32_at(data, at + 4)
    else:
        stop += VALUE_BYTES[kind]
    return stop if at + HEAD_BYTES < stop <= end else ABSENT


@inline
def _first_tag(record: Record) -> int:
    return record.bases + (record.base_count + 1) // 2 + record.base_count


@inline
def _find(data: Bytes, record: Record, name: int) -> int:
    at = _first_tag(record)
    while at != ABSENT:
        stop = end_of_tag(data, at, record.end)
        if stop != ABSENT and load_word(data, at) & 0xFFFF == name:
            return at
        at = stop
    return ABSENT


@inline
def score_and_places(data: Bytes, record: Record, read_length: int) -> tuple[int, int]:
    """The score by which the aligner ranks a record, and how many places it found for the read. Or NO_NUMBER.

    The score is AS, except in minimap2. Its AS charges for introns, and so favours processed pseudogenes, and it ranks
    by ms. In pairs, `samtools fixmate -m` uses that name for the sum of the mate's qualities, which is much larger.
    """
    score = segment_score = places = NO_NUMBER
    at = _first_tag(record)
    stop = end_of_tag(data, at, record.end)
    while stop != ABSENT:
        name = load_word(data, at) & 0xFFFF
        if name == SCORE:
            score = _integer(data, at)
        elif name == SEGMENT_SCORE:
            segment_score = _integer(data, at)
        elif name == PLACES:
            places = _integer(data, at)
        at, stop = stop, end_of_tag(data, stop, record.end)
    if record.flag & PAIRED and not 0 < segment_score <= BEST_BASE_SCORE * read_length:
        return score, places
    return score if segment_score == NO_NUMBER else segment_score, places


@inline
def _integer(data: Bytes, at: int) -> int:
    kind = data[at + 2]
    is_signed = kind == ord("c") or kind == ord("s") or kind == ord("i")
    if not (is_signed or kind == ord("C") or kind == ord("S") or kind == ord("I")):
        return NO_NUMBER
    values = 1 << 8 * VALUE_BYTES[kind]
    value = load_word(data, at + HEAD_BYTES) & values - 1
    return int(value - values if is_signed and 2 * value >= values else value)


@inline
def is_stand_in(data: Bytes, cigar: int, operation_count: int) -> bool:
    """Whether a CIGAR is the clip and skip that stand in for one of more operations than BAM can count."""
    return (
        operation_count == 2
        and operation_kind(int32_at(data, cigar)) == SOFT_CLIP
        and operation_kind(int32_at(data, cigar + 4)) == SKIP
    )


@inline
def with_real_cigar(data: Bytes, record: Record) -> Record:
    """The record with the CIGAR of its CG tag, if its own only stands in for that."""
    if not is_stand_in(data, record.cigar, record.operation_count):
        return record
    at = _find(data, record, LONG_CIGAR)
    if at == ABSENT or data[at + 2] != ord("B") or VALUE_BYTES[data[at + HEAD_BYTES]] != 4:
        return record
    return Record(
        record.sequence,
        record.position,
        record.flag,
        record.mate_sequence,
        record.mate_position,
        int32_at(data, at + 4),
        record.base_count,
        record.name,
        record.name_end,
        at + ARRAY_HEAD_BYTES,
        record.bases,
        record.end,
    )
