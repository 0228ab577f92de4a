"""The kernel that finds FASTQ and FASTA records in text.

Blank lines, trailing white space and wrapped records are all taken. The lines of a wrapped record are
moved together in place, so that every read is one stretch of the text.
"""

from enum import IntEnum

from quantplug.contracts.mapping import MAX_READ_LENGTH, Reads
from quantplug.jit.decorators import inline, kernel, subroutine
from quantplug.jit.intrinsics import find_byte, trailing_zeros
from quantplug.support.arrays import Bytes

SPARE_BYTES = 128  # after the text, for vector loads
SEARCHED_BYTES = 64  # by one `find_byte`
MAX_HEADER_LENGTH = 65_536
NEWLINE, SPACE, PLUS, AT, GREATER = b"\n +@>"


class Stop(IntEnum):
    """Why parsing stopped. All after NEEDS_TEXT are faults of the file."""

    FULL = 0
    NEEDS_TEXT = 1
    BAD_HEADER = 2
    NO_PLUS = 3
    QUALITY_LENGTH = 4
    LONG_READ = 5
    LONG_HEADER = 6
    CUT = 7


@inline
def _line_end(text: Bytes, at: int) -> int:
    """The next newline. There is always one, just past the end of the text."""
    while True:
        found = find_byte(text, at, NEWLINE)
        if found:
            return at + trailing_zeros(found)
        at += SEARCHED_BYTES


@inline
def _trimmed(text: Bytes, start: int, end: int) -> int:
    """The end of a line without its trailing white space."""
    while end > start and text[end - 1] <= SPACE:
        end -= 1
    return end


@inline
def _is_whole_line(text: Bytes, start: int, length: int) -> bool:
    """Whether a line of so many letters starts here, without trailing white space."""
    end = start + length
    return bool(text[end] == NEWLINE and text[end - 1] > SPACE and _line_end(text, start) >= end)


@inline
def _plain_length(text: Bytes, start: int, end: int, likely: int) -> int:
    """The read's length, if a line of bases, a bare + and a line of qualities follow. Otherwise 0.

    Trying the `likely` length first lets the CPU go on to the next record while it still checks this one.
    """
    if start + 2 * likely + 3 >= end or text[start] <= AT:
        return 0
    length = likely if text[start + likely] == NEWLINE else _line_end(text, start) - start
    plus = start + length + 1
    if length > MAX_READ_LENGTH or plus + 2 + length >= end or text[plus] != PLUS or text[plus + 1] != NEWLINE:
        return 0
    return length if _is_whole_line(text, start, length) and _is_whole_line(text, plus + 2, length) else 0


@inline
def _note(reads: Reads, read: int, header: int, start: int, length: int, quality: int) -> None:
    reads.name_start[read] = header + 1
    reads.name_length[read] = _trimmed(reads.text, header + 1, start - 1) - header - 1
    reads.start[read] = start
    reads.length[read] = length
    reads.quality_start[read] = quality


@subroutine
def _join_lines(text: Bytes, start: int, length: int) -> None:
    """Move the `length` letters that are spread over the lines from `start` on into one stretch."""
    source = target = start
    while target < start + length:
        line_end = _line_end(text, source)
        for at in range(source, _trimmed(text, source, line_end)):
            text[target] = text[at]
            target += 1
        source = line_end + 1


@kernel
def parse_records(reads: Reads, count: int, at: int, end: int, is_last: bool, marker: int) -> tuple[int, int, int]:
    """Add the records of text[at:end] to the `count` in `reads`. Returns the new count and `at`, and a Stop.

    `marker` starts a record: @ or >. The text ends in a newline if `is_last`.
    """
    text = reads.text
    text[end] = NEWLINE
    length = 0
    while count < len(reads.start):
        while at < end and text[at] <= SPACE:
            at += 1
        if at == end:
            return count, at, Stop.NEEDS_TEXT.value
        if text[at] != marker:
            return count, at, Stop.BAD_HEADER.value
        short_of_text = Stop.CUT.value if is_last else Stop.NEEDS_TEXT.value
        header_end = _line_end(text, at)
        if header_end - at > MAX_HEADER_LENGTH:
            return count, at, Stop.LONG_HEADER.value

        start = line = header_end + 1
        length = _plain_length(text, start, end, length) if marker == AT else 0
        if length:
            quality = start + length + 3  # after two newlines and the +
            _note(reads, count, at, start, length, quality)
            count, at = count + 1, quality + length + 1
            continue

        lines = 0
        while line < end and text[line] != PLUS and text[line] != AT and text[line] != GREATER:
            line_end = _line_end(text, line)
            length += _trimmed(text, line, line_end) - line
            lines += 1
            line = line_end + 1
            if length > MAX_READ_LENGTH:
                return count, at, Stop.LONG_READ.value
        if line >= end and not (is_last and marker == GREATER):
            return count, at, short_of_text

        quality = -1
        if marker == AT:
            if text[line] != PLUS:
                return count, at, Stop.NO_PLUS.value
            quality = line = _line_end(text, line) + 1
            found = quality_lines = 0
            while found < length and line < end:
                line_end = _line_end(text, line)
                found += _trimmed(text, line, line_end) - line
                quality_lines += 1
                line = line_end + 1
            if found > length:
                return count, at, Stop.QUALITY_LENGTH.value
            if found < length or line > end:
                return count, at, short_of_text
            if quality_lines > 1:
                _join_lines(text, quality, length)
        if lines > 1:
            _join_lines(text, start, length)

        _note(reads, count, at, start, length, quality)
        count, at = count + 1, line
    return count, at, Stop.FULL.value
