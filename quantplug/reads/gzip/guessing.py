"""The kernels for starting in the middle of a gzip file (Kerbiriou and Chikhi, 2019).

A block's start is guessed from the look of its header. The window before it is unknown, so it is filled with
placeholders, which matches copy like any letter. They are replaced once the text before has been inflated.
"""

import numpy as np
from numpy.typing import NDArray

from quantplug.jit.decorators import inline, kernel
from quantplug.jit.intrinsics import trailing_zeros, widen
from quantplug.jit.moves import store_four
from quantplug.reads.gzip.codes import LONGEST_CODE, WINDOW, Code, Codes, low_bits, peek, read_codes
from quantplug.support.arrays import Bytes

Symbols = NDArray[np.uint16]

BYTE_VALUES = np.arange(256, dtype=np.uint8)
PLACEHOLDERS = np.arange(256, 256 + WINDOW, dtype=np.uint16)
TRIED_AT_ONCE = 40  # places, in one word that also holds the 13 bits after each
# A code of l bits takes the share 2⁻ˡ of all bit strings. These are the sums for four lengths of 3 bits, in 128ths.
_SHARES = np.array([0, 64, 32, 16, 8, 4, 2, 1], np.int16)
SHARES_OF_FOUR = sum(np.ix_(*[_SHARES] * 4), np.int16(0)).ravel()


@inline
def _header_code_is_complete(data: Bytes, bit: int) -> bool:
    """Whether the shares of the code in which a header is written add up to 1."""
    lengths = low_bits(peek(data, bit + 17), 3 * (4 + low_bits(peek(data, bit + 13), 4)))
    total = 0
    for group in range(5):
        total += SHARES_OF_FOUR[low_bits(lengths >> 12 * group, 12)]
    return total == 128


@inline
def _is_complete(code: Code) -> bool:
    total = 0
    for length in range(1, LONGEST_CODE + 1):
        total += code.counts[length] << (LONGEST_CODE - length)
    return total == 1 << LONGEST_CODE


@kernel
def find_block(data: Bytes, end_bit: int, may_be_last: bool, codes: Codes) -> int:
    """The first place that looks like the start of a block with codes of its own, or −1.

    Leaving out the blocks that are their member's last halves the work.
    """
    for first in range(0, end_bit, TRIED_AT_ONCE):
        # Bit i of each of these words says what holds for a block that would start at first + i.
        bits = peek(data, first)
        is_dynamic = ~(bits >> 1) & (bits >> 2) & (-1 if may_be_last else ~bits)
        too_many_letters = (bits >> 4) & (bits >> 5) & (bits >> 6) & (bits >> 7)
        too_many_distances = (bits >> 9) & (bits >> 10) & (bits >> 11) & (bits >> 12)
        untried = low_bits(is_dynamic & ~too_many_letters & ~too_many_distances, TRIED_AT_ONCE)
        while untried:
            bit = first + trailing_zeros(untried)
            untried &= untried - 1  # clears the lowest bit
            if not _header_code_is_complete(data, bit) or bit >= end_bit:
                continue
            if read_codes(data, bit + 3, codes)[0] and _is_complete(codes.letters):
                return bit
    return -1


def meanings(window: Bytes) -> Bytes:
    """The byte that each symbol stands for, after this window."""
    return np.concatenate([BYTE_VALUES, window])


@kernel
def replace_placeholders(symbols: Symbols, meaning: Bytes, text: Bytes) -> None:
    """`text` may lie in the memory of `symbols`, if it starts no later."""
    whole = len(symbols) // 4 * 4
    for at in range(0, whole, 4):
        four = 0
        for place in range(4):
            four |= widen(meaning[symbols[at + place]]) << 8 * place
        store_four(text, at, four)
    for at in range(whole, len(symbols)):
        text[at] = meaning[symbols[at]]
