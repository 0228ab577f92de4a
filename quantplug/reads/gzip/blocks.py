"""The kernel that inflates deflate blocks (RFC 1951). It can stop and go on anywhere.

Its output is bytes, or 16-bit symbols where the text before is not known yet. Either way the output starts with a
whole window, so no match can reach outside it.
"""

from enum import IntEnum
from typing import Any

from numpy.typing import NDArray

from quantplug.jit.decorators import inline, kernel, subroutine
from quantplug.jit.intrinsics import shift_right
from quantplug.jit.moves import MOVED, move_block, store_four
from quantplug.reads.gzip.codes import (
    CODE_BITS,
    DISTANCE_BITS,
    DISTANCE_SYMBOLS,
    END_OF_BLOCK,
    HAS_MATCH,
    LEAST_LENGTH,
    LETTER_SYMBOLS,
    LITERAL_COUNT,
    LITERALS,
    NEARNESS,
    STEP_BITS,
    WINDOW,
    Codes,
    decode,
    distance_range,
    fill_tables,
    length_range,
    low_bits,
    peek,
    read_codes,
    use_fixed_codes,
)
from quantplug.support.arrays import Bytes

Output = NDArray[Any]

SPARE_OUTPUT = 512  # more than one step writes
STORED, FIXED, DYNAMIC = range(3)  # the types of block


class Phase(IntEnum):
    """What comes next in the data."""

    BLOCK_HEADER = 0
    CODED = 1
    STORED = 2
    MEMBER_TRAILER = 3
    MEMBER_HEADER = 4
    DAMAGE = 5
    CUT = 6
    OTHER = 7  # the file's end, or anything after a member that is not an ordinary member


@inline
def _copy_match(out: Output, at: int, length: int, distance: int) -> None:
    end = at + length
    while distance < MOVED and at < end:  # the match repeats itself, so each move doubles what can be moved
        move_block(out, at - distance, at)
        at += distance
        distance *= 2
    while at < end:
        move_block(out, at - distance, at)
        at += MOVED


@inline
def _read_distance(data: Bytes, bit: int, codes: Codes) -> tuple[int, int]:
    """A distance, or 0 if there is none, and the place after it."""
    bits = peek(data, bit)
    symbol, used = decode(codes.distances, bits)
    if not 0 <= symbol < DISTANCE_SYMBOLS:
        return 0, bit
    least, extra = distance_range(symbol)
    return least + low_bits(bits >> used, extra), bit + used + extra


@inline
def _after(bits: int, entry: int) -> int:
    """The bits that follow those of a step or a distance."""
    return shift_right(bits, low_bits(entry, 6))


@inline
def _extra_bits(bits: int, entry: int) -> int:
    """What is added to the least length or distance."""
    return shift_right(low_bits(bits, low_bits(entry, CODE_BITS)), low_bits(entry >> CODE_BITS, 6))


@subroutine
def _take_steps(data: Bytes, bit: int, end_bit: int, codes: Codes, out: Output, at: int) -> tuple[int, int, int]:
    """Decode for as long as the tables suffice. Returns `bit`, `at`, and a length whose distance is yet to be read.

    Literals and matches alternate at random in reads, so the loop does not branch on which comes. Every step stores
    four literals and moves a block, and then advances by as much as was meant.
    """
    steps, entries, full = codes.steps[1 << STEP_BITS :], codes.distance_entries, len(out) - SPARE_OUTPUT
    bits = peek(data, bit)
    step = steps[low_bits(bits, STEP_BITS)]
    while step and bit < end_bit and at < full:
        store_four(out, at, step >> LITERALS)
        at += low_bits(step >> LITERAL_COUNT, 3)
        length = low_bits(step >> LEAST_LENGTH, 9) + _extra_bits(bits, step)
        bits = _after(bits, step)

        ones_if_match = step << (63 - HAS_MATCH) >> 63
        entry = entries[low_bits(bits, DISTANCE_BITS)] & ones_if_match
        distance = WINDOW - (entry >> NEARNESS) + _extra_bits(bits, entry)
        bit += low_bits(step, CODE_BITS) + low_bits(entry, CODE_BITS)
        step = steps[low_bits(_after(bits, entry), STEP_BITS)]  # enough bits are left, so this need not wait for more
        bits = peek(data, bit)

        move_block(out, at - distance, at)
        if length > min(distance, MOVED):
            if distance == 0:
                return bit, at, length
            _copy_match(out, at, length, distance)
        at += length
    return bit, at, 0


@inline
def _inflate_coded(data: Bytes, bit: int, end_bit: int, codes: Codes, out: Output, at: int) -> tuple[int, int, int]:
    """Returns `bit`, `at` and a Phase."""
    while bit < end_bit and at < len(out) - SPARE_OUTPUT:
        bit, at, length = _take_steps(data, bit, end_bit, codes, out, at)
        if length == 0:
            if bit >= end_bit or at >= len(out) - SPARE_OUTPUT:
                break
            bits = peek(data, bit)
            symbol, used = decode(codes.letters, bits)
            bit += used
            if not 0 <= symbol < LETTER_SYMBOLS:
                return bit, at, Phase.DAMAGE.value
            if symbol == END_OF_BLOCK:
                return bit, at, Phase.BLOCK_HEADER.value
            if symbol < END_OF_BLOCK:
                out[at] = symbol
                at += 1
                continue
            least, extra = length_range(symbol)
            length = least + low_bits(bits >> used, extra)
            bit += extra
        distance, bit = _read_distance(data, bit, codes)
        if distance == 0:
            return bit, at, Phase.DAMAGE.value
        _copy_match(out, at, length, distance)
        at += length
    return bit, at, Phase.CODED.value


@inline
def _start_block(data: Bytes, bit: int, codes: Codes) -> tuple[int, int, int]:
    """Read a header from its type on. Returns the place after it, a Phase, and the size of a stored block."""
    kind = low_bits(peek(data, bit), 2)
    bit += 2
    if kind == STORED:
        bit = (bit + 7) // 8 * 8
        size, complement = low_bits(peek(data, bit), 16), low_bits(peek(data, bit + 16), 16)
        return bit + 32, Phase.STORED.value if size + complement == 0xFFFF else Phase.DAMAGE.value, size
    if kind == FIXED:
        use_fixed_codes(codes)
    else:
        is_valid, bit = read_codes(data, bit, codes) if kind == DYNAMIC else (False, bit)
        if not is_valid:
            return bit, Phase.DAMAGE.value, 0
    fill_tables(codes)
    return bit, Phase.CODED.value, 0


@kernel
def inflate_blocks(
    data: Bytes, state: tuple[int, int, int, int], stop_bit: int, end_bit: int, codes: Codes, out: Output, at: int
) -> tuple[tuple[int, int, int, int], int]:
    """Inflate into out[at:]. Returns the new state and `at`.

    The state is the place, the Phase, whether the block is its member's last, and the bytes left of a stored block.
    It stops at the first block that starts from `stop_bit` on, at `end_bit`, at a member's end, or when `out` is full.
    """
    bit, phase, is_last, stored = state
    while phase <= Phase.STORED.value and bit < end_bit and at < len(out) - SPARE_OUTPUT:
        if phase == Phase.BLOCK_HEADER.value:
            if bit >= stop_bit:
                break
            is_last = peek(data, bit) & 1
            bit, phase, stored = _start_block(data, bit + 1, codes)
            continue
        if phase == Phase.CODED.value:
            bit, at, phase = _inflate_coded(data, bit, end_bit, codes, out, at)
        else:
            size = min(stored, (end_bit - bit) >> 3, len(out) - SPARE_OUTPUT - at)
            for offset in range(size):
                out[at + offset] = data[(bit >> 3) + offset]
            bit, at, stored = bit + 8 * size, at + size, stored - size
            phase = Phase.STORED.value if stored else Phase.BLOCK_HEADER.value
        if phase == Phase.BLOCK_HEADER.value and is_last:
            phase = Phase.MEMBER_TRAILER.value
    return (bit, phase, is_last, stored), at
