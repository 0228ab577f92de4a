"""Whether two reads are mates by their names, and which mate a read says that it is.

A name is a header up to its first blank. Most mates have equal names but for a last mark, such as /1 and /2.
Other tools leave marks elsewhere: `read7/1:ACGT`, `read7_forward/1`, `R1_read7`. So the names of a file's first
records are cut into tokens, which are runs of letters or of digits, to find the stem that the mates share.
"""

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import pairwise, takewhile
from typing import NamedTuple

import numpy as np

from quantplug.contracts.mapping import Reads
from quantplug.jit.decorators import inline, kernel
from quantplug.jit.intrinsics import find_parting, prefetch, trailing_zeros, widen
from quantplug.support.arrays import Bytes

Names = tuple[bytes, ...]

TOKEN = re.compile(rb"[0-9]+|[A-Za-z]+")
MARK_OR_UMI = re.compile(
    rb"""(?ix) (?<![a-z0-9]) (
        (r|read|mate|end|pair|pe|f)? 0?[1-5] (?![0-9])
        | ([abflprs]|fw|fwd|forward|rv|rev|reverse|left|right|first|second|bc|umi|[acgtn]{4,}) (?![a-z0-9])
    )"""
)
MOST_TOKENS_AROUND = 16  # on each side of a stem
CONVINCING_PAIRS = 20  # so many equal and varied stems are no accident, whatever follows them

SPACE, SLASH, COLON = b" /:"
SEPARATOR, DIGIT, LETTER = range(3)
LOWER_CASE_BIT = 0x20
NAMES_AHEAD = 24  # how far the prefetches run ahead
LINE_BYTES = 64


class NameStyle(NamedTuple):
    """How many tokens stand before and after the stem, in the names of mate 1 and of mate 2."""

    before_first: int = 0
    after_first: int = 0
    before_second: int = 0
    after_second: int = 0


@lru_cache(maxsize=16)
def learn_style(first: Names, second: Names) -> NameStyle:
    """The style that holds for the most pairs from the start. Among equals, that of the longest stem."""
    pairs = list(zip(first, second, strict=False))
    best, most_pairs = NameStyle(), 0
    for style in _styles_of(*pairs[0]) if pairs else ():
        if (agreeing := _pairs_in_style(pairs, style)) > most_pairs:
            best, most_pairs = style, agreeing
        if most_pairs == len(pairs):
            break
    return best


def are_mates(first: Names, second: Names) -> bool:
    """Whether names differ from record to record, and agree one for one."""
    pairs = list(zip(first, second, strict=False))
    return len(pairs) > 2 and _pairs_in_style(pairs, learn_style(first, second)) == len(pairs)


def _styles_of(first: bytes, second: bytes) -> Iterator[NameStyle]:
    """Each way in which two names share a stem, the longest stem first."""
    tokens, mate_tokens = TOKEN.findall(first), TOKEN.findall(second)
    found = []
    for start in range(min(len(tokens), MOST_TOKENS_AROUND + 1)):
        for mate_start in range(min(len(mate_tokens), MOST_TOKENS_AROUND + 1)):
            for end in range(max(start + 1, len(tokens) - MOST_TOKENS_AROUND), len(tokens) + 1):
                mate_end = mate_start + end - start
                if tokens[start:end] == mate_tokens[mate_start:mate_end]:
                    style = NameStyle(start, len(tokens) - end, mate_start, len(mate_tokens) - mate_end)
                    found.append((start - end, style))
    return (style for _, style in sorted(found))


def _pairs_in_style(pairs: Sequence[tuple[bytes, bytes]], style: NameStyle) -> int:
    """How many pairs in a row have equal stems. None count if the style would hide a slip."""
    first, second = pairs[0]
    before, _, after = _cut(first, style.before_first, style.after_first)
    mate_before, _, mate_after = _cut(second, style.before_second, style.after_second)
    if not _differ_by_marks(before, mate_before):  # SRR001.7 and SRR002.7 are reads of two samples
        return 0
    stems = [_cut(name, style.before_first, style.after_first)[1] for name, _ in pairs]
    if 2 * sum(stem == following for stem, following in pairwise(stems)) >= max(len(stems) - 1, 1):
        return 0
    mate_stems = (_cut(name, style.before_second, style.after_second)[1] for _, name in pairs)
    agreeing = sum(takewhile(bool, (stem == mate != b"" for stem, mate in zip(stems, mate_stems, strict=True))))
    return agreeing if agreeing >= CONVINCING_PAIRS or _differ_by_marks(after, mate_after) else 0


def _cut(name: bytes, before: int, after: int) -> tuple[bytes, bytes, bytes]:
    """What stands before the stem, the stem, and what follows it."""
    tokens = list(TOKEN.finditer(name))
    if before + after >= len(tokens):
        return name, b"", b""
    start, end = tokens[before].start(), tokens[-1 - after].end()
    return name[:start], name[start:end], name[end:]


def _differ_by_marks(text: bytes, mate_text: bytes) -> bool:
    return TOKEN.findall(MARK_OR_UMI.sub(b"", text)) == TOKEN.findall(MARK_OR_UMI.sub(b"", mate_text))


@inline
def _is_mate_mark(letter: int) -> bool:
    lower = letter | LOWER_CASE_BIT
    return ord("1") <= letter <= ord("4") or lower == ord("f") or lower == ord("r")


@inline
def _ends_name(text: Bytes, at: int) -> bool:
    """Whether nothing but a suffix such as /1 is left of a name."""
    return bool(text[at] <= SPACE or (text[at] == SLASH and _is_mate_mark(text[at + 1]) and text[at + 2] <= SPACE))


@inline
def _shared_length(first: Bytes, start: int, second: Bytes, mate_start: int) -> int:
    """How many letters two names have in common, up to the first blank."""
    length = 0
    while True:
        parting = find_parting(first, start + length, second, mate_start + length)
        length += trailing_zeros(parting)
        if parting:
            return length


@inline
def _only_marks_are_left(first: Bytes, at: int, second: Bytes, mate_at: int) -> bool:
    """From where two names start to differ."""
    if _ends_name(first, at) and _ends_name(second, mate_at):
        return True
    before = first[at - 1]
    return bool(
        (before == SLASH or before == ord(".") or before == ord("_") or before == COLON or before == ord("-"))
        and _is_mate_mark(first[at])
        and _is_mate_mark(second[mate_at])
        and first[at + 1] <= SPACE
        and second[mate_at + 1] <= SPACE
    )


@inline
def _kind(letter: int) -> int:
    if ord("0") <= letter <= ord("9"):
        return DIGIT
    return LETTER if ord("a") <= letter | LOWER_CASE_BIT <= ord("z") else SEPARATOR


@inline
def _skip_tokens(text: Bytes, at: int, limit: int, step: int, tokens: int) -> int:
    """Walk from `at` towards `limit` by `step`, over so many tokens, up to the edge of the next."""
    for skipped in range(tokens + 1):
        while at != limit and _kind(text[at]) == SEPARATOR:
            at += step
        kind = _kind(text[at])
        while skipped < tokens and at != limit and _kind(text[at]) == kind:
            at += step
    return at


@inline
def _stem(text: Bytes, start: int, known_length: int, before: int, after: int) -> tuple[int, int]:
    """Its start and length, in a name that has at least `known_length` letters."""
    end = start + known_length + _shared_length(text, start + known_length, text, start + known_length)
    first = _skip_tokens(text, start, end, 1, before)
    return first, _skip_tokens(text, end - 1, first - 1, -1, after) + 1 - first


@kernel
def first_stray_mate(first: Reads, second: Reads, style: NameStyle) -> int:
    """The first pair whose names differ by more than a last mark, and in their stems too. −1 if there is none."""
    pairs = min(len(first.start), len(second.start))
    for pair in range(pairs):
        ahead = min(pair + NAMES_AHEAD, pairs - 1)
        for line in (0, LINE_BYTES):
            prefetch(first.text, first.name_start[ahead] + line)
            prefetch(second.text, second.name_start[ahead] + line)
        name, mate_name = widen(first.name_start[pair]), widen(second.name_start[pair])
        shared = _shared_length(first.text, name, second.text, mate_name)
        if _only_marks_are_left(first.text, name + shared, second.text, mate_name + shared):
            continue
        stem, length = _stem(first.text, name, shared, style.before_first, style.after_first)
        mate_stem, mate_length = _stem(second.text, mate_name, shared, style.before_second, style.after_second)
        if stem != name or mate_stem != mate_name:
            shared = _shared_length(first.text, stem, second.text, mate_stem)
        if length == 0 or length != mate_length or shared < length:
            return pair
    return -1


def mate_numbers(reads: Reads) -> Bytes:
    """1 or 2 for each read whose header says which mate it is, and 0 for the rest.

    Only /1 and Illumina's ` 1:N:` are trusted. A last .1 or _1 may as well be the read's serial number.
    """
    numbers = np.zeros(len(reads.start), np.uint8)
    _find_mate_numbers(reads, numbers)
    return numbers


@kernel
def _find_mate_numbers(reads: Reads, numbers: Bytes) -> None:
    text = reads.text
    for read in range(len(numbers)):
        start = reads.name_start[read]
        for at in range(start + 1, start + reads.name_length[read]):
            if text[at] != ord("1") and text[at] != ord("2"):
                continue
            follows_slash = text[at - 1] == SLASH and _kind(text[at + 1]) == SEPARATOR and text[at + 1] != SLASH
            starts_comment = text[at - 1] <= SPACE and text[at + 1] == COLON and text[at + 3] == COLON
            if follows_slash or (starts_comment and (text[at + 2] == ord("N") or text[at + 2] == ord("Y"))):
                numbers[read] = text[at] - ord("0")
                break
