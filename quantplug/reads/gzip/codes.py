"""The Huffman codes of a deflate block (RFC 1951): reading them from its header, and tables to decode them by.

A place in the compressed data is counted in bits. Kernels may load up to `SPARE_BYTES` past the data's end.
"""

from typing import NamedTuple

import numpy as np

from quantplug.jit.decorators import inline, subroutine
from quantplug.jit.intrinsics import load_word, reverse_bits, shift_right, widen
from quantplug.support.arrays import Bytes, Int32s, Int64s

SPARE_BYTES = 1024  # more than the longest header of a block
WINDOW = 1 << 15  # the furthest that a match reaches back
LONGEST_CODE = 15
END_OF_BLOCK = 256
LETTER_SYMBOLS, DISTANCE_SYMBOLS, HEADER_SYMBOLS = 286, 30, 19  # "letters" are literals, the end, and match lengths
HEADER_ORDER = (16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15)
FIXED_LETTERS, FIXED_DISTANCES = 288, 32
STEP_BITS, DISTANCE_BITS = 11, 9  # looked up at once

# A step is up to four literals and then perhaps a match's length. Its fields, by their lowest bits:
# all its bits (0), those before the length's extra bits, its literals' count, the least length, a flag, the literals.
CODE_BITS, LITERAL_COUNT, LEAST_LENGTH, HAS_MATCH, LITERALS = 8, 16, 20, 31, 32
MOST_LITERALS = 4
# An entry for a distance has the first two fields of a step, and then WINDOW less the least distance.
NEARNESS = 14
UNLISTED_DISTANCE = WINDOW << NEARNESS  # takes no bits, and gives the distance 0


class Code(NamedTuple):
    """A canonical Huffman code."""

    counts: Int32s  # of the codes of each length
    symbols: Int32s  # in the order of their codes
    ends: Int32s  # of each length's symbols

    @classmethod
    def blank(cls) -> "Code":
        return cls(*(np.zeros(size, np.int32) for size in (LONGEST_CODE + 1, FIXED_LETTERS, LONGEST_CODE + 1)))


class Codes(NamedTuple):
    lengths: Bytes  # of each symbol's code, as the header lists them
    letters: Code
    distances: Code
    steps: Int64s  # from 2ʷ on, the step that each w bits start with, or 0 if its first code is longer
    distance_entries: Int32s

    @classmethod
    def blank(cls) -> "Codes":
        lengths = np.zeros(FIXED_LETTERS + FIXED_DISTANCES, np.uint8)
        tables = np.zeros(2 << STEP_BITS, np.int64), np.zeros(1 << DISTANCE_BITS, np.int32)
        return cls(lengths, Code.blank(), Code.blank(), *tables)


@inline
def low_bits(word: int, count: int) -> int:
    return word & ((1 << count) - 1)


@inline
def peek(data: Bytes, bit: int) -> int:
    """At least 57 bits from a place on."""
    return shift_right(load_word(data, bit >> 3), bit & 7)


@inline
def length_range(symbol: int) -> tuple[int, int]:
    """The least match length of a symbol, and the number of extra bits that are added to it."""
    rank = symbol - END_OF_BLOCK - 1
    if rank < 8 or rank == 28:
        return 258 if rank == 28 else rank + 3, 0
    extra = rank // 4 - 1
    return 3 + ((4 + rank % 4) << extra), extra


@inline
def distance_range(symbol: int) -> tuple[int, int]:
    if symbol < 4:
        return symbol + 1, 0
    extra = symbol // 2 - 1
    return 1 + ((2 + symbol % 2) << extra), extra


@inline
def decode(code: Code, bits: int) -> tuple[int, int]:
    """The symbol that the bits start with, and its length. The symbol is −1 if there is none."""
    rank = passed = 0  # among the codes of this length, and the symbols of shorter ones
    for length in range(1, LONGEST_CODE + 1):
        rank = 2 * rank + (shift_right(bits, length - 1) & 1)
        if rank < code.counts[length]:
            return widen(code.symbols[passed + rank]), length
        rank -= code.counts[length]
        passed += code.counts[length]
    return -1, LONGEST_CODE


@subroutine
def _make_code(lengths: Bytes, code: Code) -> int:
    """Returns the share of all bit strings that start with no code, in units of 2⁻¹⁵. Below 0, codes collide."""
    for length in range(LONGEST_CODE + 1):
        code.counts[length] = 0
    for length in lengths:
        code.counts[length] += 1
    unused, listed = 1 << LONGEST_CODE, 0
    for length in range(1, LONGEST_CODE + 1):
        code.ends[length] = listed
        listed += code.counts[length]
        unused -= code.counts[length] << (LONGEST_CODE - length)
    for symbol, length in enumerate(lengths):
        if length:
            code.symbols[code.ends[length]] = symbol
            code.ends[length] += 1
    return unused


@subroutine
def read_codes(data: Bytes, bit: int, codes: Codes) -> tuple[bool, int]:
    """Read the codes of a dynamic block, from after its type. Returns whether they are valid, and how far it read."""
    bits, lengths = peek(data, bit), codes.lengths
    letters, distances, listed = 257 + low_bits(bits, 5), 1 + low_bits(bits >> 5, 5), 4 + low_bits(bits >> 10, 4)
    bits = peek(data, bit + 14)
    for rank in range(HEADER_SYMBOLS):
        lengths[HEADER_ORDER[rank]] = low_bits(bits >> 3 * rank, 3) if rank < listed else 0
    bit += 14 + 3 * listed
    header_code = codes.letters
    if (
        letters > LETTER_SYMBOLS
        or distances > DISTANCE_SYMBOLS
        or _make_code(lengths[:HEADER_SYMBOLS], header_code) < 0
    ):
        return False, bit
    filled, unused = 0, 2 << LONGEST_CODE  # of both codes together, as in `_make_code`
    while filled < letters + distances:
        bits = peek(data, bit)
        symbol, used = decode(header_code, bits)
        if symbol < 0 or (symbol == 16 and filled == 0):
            return False, bit
        length, times, extra = symbol, 1, 0
        if symbol == 16:
            length, times, extra = widen(lengths[filled - 1]), 3, 2
        elif symbol > 16:
            length, times, extra = (0, 3, 3) if symbol == 17 else (0, 11, 7)
        times += low_bits(bits >> used, extra)
        unused -= times << (LONGEST_CODE - length) if length else 0
        if filled + times > letters + distances or unused < 0:  # the second ends most wrong guesses early
            return False, bit
        for at in range(filled, filled + times):
            lengths[at] = length
        filled += times
        bit += used + extra
    if lengths[END_OF_BLOCK] == 0 or _make_code(lengths[:letters], codes.letters) < 0:
        return False, bit
    return _make_code(lengths[letters:filled], codes.distances) >= 0, bit


@subroutine
def use_fixed_codes(codes: Codes) -> None:
    for symbol in range(FIXED_LETTERS):
        codes.lengths[symbol] = 9 if 144 <= symbol < 256 else 7 if 256 <= symbol < 280 else 8
    for symbol in range(FIXED_DISTANCES):
        codes.lengths[FIXED_LETTERS + symbol] = 5
    _make_code(codes.lengths[:FIXED_LETTERS], codes.letters)
    _make_code(codes.lengths[FIXED_LETTERS:], codes.distances)


@inline
def _as_read(code: int, length: int) -> int:
    """Codes are packed from their highest bit, and all else from the lowest."""
    return shift_right(reverse_bits(code), 64 - length)


@inline
def _after_literal(literal: int, length: int, step: int) -> int:
    """The step that has one more literal, with a code of this length, in front."""
    rest = step if low_bits(step >> LITERAL_COUNT, 3) < MOST_LITERALS else 0
    literals = (rest >> LITERALS << 8 | literal) << LITERALS
    return literals | low_bits(rest, LITERALS) + length + (length << CODE_BITS) + (1 << LITERAL_COUNT)


@subroutine
def _fill_steps(letters: Code, steps: Int64s, width: int) -> None:
    """The table for `width` bits, from those for fewer."""
    table = steps[1 << width : 2 << width]
    for at in range(len(table)):
        table[at] = 0
    code = listed = 0
    for length in range(1, width + 1):
        rests = steps[1 << (width - length) : 2 << (width - length)]
        for symbol in letters.symbols[listed : listed + letters.counts[length]]:
            first = _as_read(code, length)
            if symbol < END_OF_BLOCK:
                for rest in range(len(rests)):
                    table[first + (rest << length)] = _after_literal(widen(symbol), length, rests[rest])
            elif END_OF_BLOCK < symbol < LETTER_SYMBOLS:
                least, extra = length_range(widen(symbol))
                step = length + extra | length << CODE_BITS | least << LEAST_LENGTH | 1 << HAS_MATCH
                for rest in range(len(rests)):
                    table[first + (rest << length)] = step
            code += 1
        listed += letters.counts[length]
        code *= 2


@subroutine
def fill_tables(codes: Codes) -> None:
    for width in range(1, STEP_BITS + 1):
        _fill_steps(codes.letters, codes.steps, width)
    distances, entries = codes.distances, codes.distance_entries
    for at in range(len(entries)):
        entries[at] = UNLISTED_DISTANCE
    code = listed = 0
    for length in range(1, DISTANCE_BITS + 1):
        for symbol in distances.symbols[listed : listed + distances.counts[length]]:
            least, extra = distance_range(widen(symbol))
            for rest in range(1 << (DISTANCE_BITS - length) if symbol < DISTANCE_SYMBOLS else 0):
                entry = length + extra | length << CODE_BITS | (WINDOW - least) << NEARNESS
                entries[_as_read(code, length) + (rest << length)] = entry
            code += 1
        listed += distances.counts[length]
        code *= 2
