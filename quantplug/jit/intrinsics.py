"""Machine instructions that numba has no name for. They work inside kernels only.

Words are int64 throughout, because numba makes a float of an int64 and a uint64. Loads honour NUMBA_BOUNDSCHECK.
"""

from collections.abc import Callable
from typing import Any

from quantplug.jit.decorators import intrinsic
from quantplug.support.arrays import Bytes, Int64s

CODE = "quantplug.jit.instructions"

widen: Callable[[Any], int] = intrinsic(CODE, "widen")  # any integer as an int64
popcount: Callable[[int], int] = intrinsic(CODE, "popcount")
trailing_zeros: Callable[[int], int] = intrinsic(CODE, "trailing_zeros")  # 64 for 0
leading_zeros: Callable[[int], int] = intrinsic(CODE, "leading_zeros")  # 64 for 0
reverse_bits: Callable[[int], int] = intrinsic(CODE, "reverse_bits")
shift_right: Callable[[int, int], int] = intrinsic(CODE, "shift_right")  # fills with zeros; 0 to 63 bits
# For hashes: numba lets the compiler assume that `*` and `+` never overflow.
wrapping_multiply: Callable[[int, int], int] = intrinsic(CODE, "wrapping_multiply")
# low 64 of (high, low) >> bits % 64
funnel_right: Callable[[int, int, int], int] = intrinsic(CODE, "funnel_right")
prefetch: Callable[[Any, int], None] = intrinsic(CODE, "prefetch")  # any index is safe
load_word: Callable[[Bytes, int], int] = intrinsic(CODE, "load_word")  # 8 bytes, little-endian
find_byte: Callable[[Bytes, int, int], int] = intrinsic(CODE, "find_byte")  # a bit for each match in 64 bytes
# A bit for each of 64 bytes that differs between two texts, or is a space or a control character.
find_parting: Callable[[Bytes, int, Bytes, int], int] = intrinsic(CODE, "find_parting")
# Of 128 packed bases from a position, how many differ from bases[at : at + 4], where known[at : at + 4] has a low bit.
mismatches_in_128: Callable[[Int64s, int, Int64s, Int64s, int], int] = intrinsic(CODE, "mismatches_in_128")
# 32 letters as packed bases, and a word with the low bit of each that is not A, C, G, T or U.
pack_letters: Callable[[Bytes, int], tuple[int, int]] = intrinsic(CODE, "pack_letters")
