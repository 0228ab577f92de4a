"""The key of a fragment: a digest of its read's name, without whatever tells its two mates apart.

A name is a row of words, each a run of digits or of letters. Mates may differ in some of them, as SRR1.7.1 and
SRR1.7.2 do, or r7/1:ACGT and r7/2:ACGT. Which words those are is learned from a file's first records, since the
name alone cannot tell: SRR1.1 and SRR1.2 are two fragments.
"""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from quantplug.api import Bytes, Int64s, inline, kernel, subroutine
from quantplug_builtin.mappers.bam import records
from quantplug_builtin.mappers.bam.blocks import SLACK, Block
from quantplug_builtin.mappers.bam.records import PAIRED, Record, digest_of, mix

WORD = re.compile(rb"\d+|[A-Za-z]+")
OTHER, DIGIT, LETTER = range(3)
LETTER_KINDS = np.array([DIGIT * bytes([byte]).isdigit() + LETTER * bytes([byte]).isalpha() for byte in range(256)])
NO_MARKS = np.zeros((0, 2), np.int64)
SAMPLED_MATES = 500  # of each of the two, from a block
MARKED_SHARE = 0.9


class Mate(NamedTuple):
    name: bytes
    pair: tuple[int, ...]  # the sequences and positions of mate 1 and mate 2, as this one gives them


def sample_mates(block: Block, sequence_count: int) -> tuple[list[Mate], list[Mate]]:
    """The first primary records of mate 1, and those of mate 2."""
    rows, counts = np.empty((2, SAMPLED_MATES, 6), np.int64), np.zeros(2, np.int64)
    _sample(block.data, block.start, block.end, sequence_count, rows, counts)
    first, second = (
        [Mate(block.data[start:end].tobytes(), tuple(pair)) for start, end, *pair in rows[mate, :count].tolist()]
        for mate, count in enumerate(counts)
    )
    return first, second


@kernel
def _sample(data: Bytes, at: int, end: int, sequence_count: int, rows: Int64s, counts: Int64s) -> None:
    while at < end and not records.size_fault(data, at, end):
        record = records.record_at(data, at)
        if records.field_fault(data, record, sequence_count):
            return
        at, mate = record.end, records.mate_number(record.flag)
        is_primary = not record.flag & (records.SECONDARY | records.SUPPLEMENTARY)
        if record.flag & PAIRED and is_primary and counts[mate] < rows.shape[1]:
            row = rows[mate, counts[mate]]
            row[0], row[1] = record.name, _end_without_slash(data, record)
            row[2 + 2 * mate], row[3 + 2 * mate] = record.sequence, record.position
            row[4 - 2 * mate], row[5 - 2 * mate] = record.mate_sequence, record.mate_position
            counts[mate] += 1


def share_a_name(firsts: Sequence[Mate], seconds: Sequence[Mate]) -> bool:
    return not {mate.name for mate in firsts}.isdisjoint(mate.name for mate in seconds)


def learn_marks(firsts: Sequence[Mate], seconds: Sequence[Mate]) -> Int64s:
    """For each word from a name's end on: the digests of the marks of mate 1 and mate 2, or 0 where it is no mark.

    A word is a mark if it is the same in nearly all names of a mate, and another in those of the other. Marks count
    only if, without them, two records that point at each other get one name.
    """
    usual = zip(_usual_words(firsts), _usual_words(seconds), strict=False)
    marks = {number: words for number, words in enumerate(usual) if all(words) and words[0] != words[1]}

    def unmarked(mate: Mate) -> tuple[object, ...]:
        return mate.pair, *(word for number, word in enumerate(_words(mate)) if number not in marks)

    if not marks or not set(map(unmarked, firsts)) & set(map(unmarked, seconds)):
        return NO_MARKS
    digests = np.zeros((max(marks) + 1, 2), np.int64)
    for number, words in marks.items():
        digests[number] = [
            _digest(np.frombuffer(bytearray(word + bytes(SLACK)), np.uint8), len(word)) for word in words
        ]
    return digests


def _words(mate: Mate) -> list[bytes]:
    return WORD.findall(mate.name)[::-1]


def _usual_words(mates: Sequence[Mate]) -> list[bytes]:
    """From the end of the names on. A word is empty where they vary."""
    counts = Counter(numbered for mate in mates for numbered in enumerate(_words(mate)))
    usual = {number: word for (number, word), count in counts.items() if count >= MARKED_SHARE * len(mates)}
    return [usual.get(number, b"") for number in range(max(usual, default=-1) + 1)]


@kernel
def _digest(text: Bytes, length: int) -> int:
    return digest_of(text, 0, length)


@inline
def _end_without_slash(data: Bytes, record: Record) -> int:
    """In a pair, /1 and /2 never mean anything else."""
    end = record.name_end
    if record.flag & PAIRED and data[end - 2] == ord("/") and ord("1") <= data[end - 1] <= ord("2"):
        return max(end - 2, record.name)
    return end


@inline
def fragment_key(data: Bytes, record: Record, marks: Int64s) -> int:
    end = _end_without_slash(data, record)
    if len(marks) and record.flag & PAIRED:
        return _digest_without_marks(data, record.name, end, marks, records.mate_number(record.flag))
    return digest_of(data, record.name, end)


@subroutine
def _digest_without_marks(data: Bytes, start: int, end: int, marks: Int64s, mate: int) -> int:
    """A name that lacks a mark is taken whole, so that reads of another style in the same file stay apart."""
    digest, word_start, kept_end = 0, end, end
    for number in range(len(marks)):
        word_end = word_start
        while word_end > start and LETTER_KINDS[data[word_end - 1]] == OTHER:
            word_end -= 1
        word_start = word_end
        while word_start > start and LETTER_KINDS[data[word_start - 1]] == LETTER_KINDS[data[word_end - 1]]:
            word_start -= 1
        if marks[number, mate]:
            if digest_of(data, word_start, word_end) != marks[number, mate]:
                return digest_of(data, start, end)
            digest, kept_end = mix(digest, digest_of(data, word_end, kept_end)), word_start
    return mix(digest, digest_of(data, start, kept_end))
