"""The kernels that find FASTQ and FASTA records in text, and compare the names of mates.

Blank lines, trailing white space and wrapped records are all taken. The lines of a wrapped record are
moved together in place, so that every read is one stretch of the text.
"""

from enum import IntEnum

from quantplug.contracts.mapping import MAX_READ_LENGTH, Reads
from quantplug.jit.decorators import inline, kernel, subroutine
from quantplug.jit.intrinsics import find_byte, load_word, prefetch, trailing_zeros
from quantplug.support.arrays import Bytes, Int32s

SPARE_BYTES = 128  # after the text, for vector loads
MAX_HEADER_LENGTH = 65_536
NAMES_AHEAD = 24
SEVEN_BYTES = 0x7F7F7F7F7F7F7F  # without their top bits
NEWLINE, SPACE, PLUS, AT, GREATER, SLASH = b"\n +@>/"


class Stop(IntEnum):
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
        at += 64


@inline
def _trimmed(text: Bytes, start: int, end: int) -> int:
    while end > start and text[end - 1] <= SPACE:
        end -= 1
    return end


@subroutine
def _join_lines(text: Bytes, start: int, length: int) -> None:
    source = target = start
    while target < start + length:
        line_end = _line_end(text, source)
        for at in range(source, _trimmed(text, source, line_end)):
            text[target] = text[at]
            target += 1
        source = line_end + 1


@kernel
def parse_records(reads: Reads, count: int, at: int, end: int, is_last: bool, marker: int) -> tuple[int, int, int]:
    """Add the records of text[at:end] to the `count` in `reads`. Returns the new count and place, and a Stop.

    `marker` starts a record: @ or >. The text ends in a newline if `is_last`.
    """
    text = reads.text
    text[end] = NEWLINE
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
        length = lines = 0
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

        reads.name_start[count] = at + 1
        reads.name_length[count] = _trimmed(text, at + 1, header_end) - at - 1
        reads.start[count] = start
        reads.length[count] = length
        reads.quality_start[count] = quality
        count += 1
        at = line
    return count, at, Stop.FULL.value


@inline
def _is_mate_mark(letter: int) -> bool:
    lower = letter | 0x20
    return ord("1") <= letter <= ord("4") or lower == ord("f") or lower == ord("r")


@inline
def _ends_name(text: Bytes, at: int) -> bool:
    """Whether nothing but a suffix such as /1 is left of a name."""
    return bool(text[at] <= SPACE or (text[at] == SLASH and _is_mate_mark(text[at + 1]) and text[at + 2] <= SPACE))


@inline
def _same_fragment(first: Bytes, a: int, second: Bytes, b: int) -> bool:
    """Whether two names are equal up to the first blank, but for a last mark such as /1 against /2."""
    while True:
        word = load_word(first, a)
        blanks = ~((word & SEVEN_BYTES) + 0x5F5F5F5F5F5F5F | word) & 0x80808080808080  # up to a space
        step = min(trailing_zeros(blanks | word ^ load_word(second, b)) >> 3, 7)
        a, b = a + step, b + step
        if step < 7:
            break
    if _ends_name(first, a) and _ends_name(second, b):
        return True
    before = first[a - 1]
    return bool(
        (before == SLASH or before == ord(".") or before == ord("_") or before == ord(":") or before == ord("-"))
        and _is_mate_mark(first[a])
        and _is_mate_mark(second[b])
        and first[a + 1] <= SPACE
        and second[b + 1] <= SPACE
    )


@kernel
def first_stray_mate(first: Bytes, first_names: Int32s, second: Bytes, second_names: Int32s) -> int:
    """The first pair whose names differ, or −1."""
    for pair in range(len(first_names)):
        ahead = min(pair + NAMES_AHEAD, len(first_names) - 1)
        prefetch(first, first_names[ahead])
        prefetch(second, second_names[ahead])
        if not _same_fragment(first, first_names[pair] + 0, second, second_names[pair] + 0):
            return pair
    return -1
