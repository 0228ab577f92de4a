"""Vectors of 32 small numbers that kernels keep in registers, such as a penalty for each base of a packed word.

A lane holds 0 to FULL, and sums stop at FULL.
"""

from collections.abc import Callable
from typing import NewType

from quantplug.api import Bytes, Int64s, intrinsic

CODE = "quantplug_builtin.mappers.quasi.instructions"
LANES, LANE_BITS = 32, 16
FULL = (1 << LANE_BITS) - 1
BASES_IN_LANE = LANE_BITS // 2
LANE_WORDS = LANES * LANE_BITS // 64  # the words that fill all lanes
LETTERS = 64  # that `store_letters` packs
WINDOW = 16  # words that `word_with_top` searches

Lanes = NewType("Lanes", object)

in_each_lane: Callable[[int], Lanes] = intrinsic(CODE, "in_each_lane")
lane_numbers: Callable[[], Lanes] = intrinsic(CODE, "lane_numbers")  # 0, 1, 2, …
plus: Callable[[Lanes, Lanes], Lanes] = intrinsic(CODE, "plus")  # at most FULL
minus: Callable[[Lanes, Lanes], Lanes] = intrinsic(CODE, "minus")  # at least 0
least: Callable[[Lanes, Lanes], Lanes] = intrinsic(CODE, "least")
times: Callable[[Lanes, Lanes], Lanes] = intrinsic(CODE, "times")  # the products must not pass FULL
from_next_lane: Callable[[Lanes], Lanes] = intrinsic(CODE, "from_next_lane")  # FULL comes in at the edge
from_previous_lane: Callable[[Lanes], Lanes] = intrinsic(CODE, "from_previous_lane")
# The values in the lanes whose base of a packed word has a bit set, and 0 in the others.
where_bases: Callable[[int, Lanes], Lanes] = intrinsic(CODE, "where_bases")
at_most: Callable[[Lanes, Lanes], int] = intrinsic(CODE, "at_most")  # a bit for each lane in which it holds
equal: Callable[[Lanes, Lanes], int] = intrinsic(CODE, "equal")
smallest: Callable[[Lanes], int] = intrinsic(CODE, "smallest")
summed: Callable[[Lanes], int] = intrinsic(CODE, "summed")  # it must not pass FULL
# Pack LETTERS of a text into the words from an index on. Returns a bit for each that is not A, C, G, T or U.
store_letters: Callable[[Int64s, int, Bytes, int], int] = intrinsic(CODE, "store_letters")
# Write the reverse complement of all the packed bases of the lanes to LANE_WORDS words from an index on.
store_other_strand: Callable[[Int64s, int, Lanes], None] = intrinsic(CODE, "store_other_strand")
# The packed bases from a position on, eight to a lane.
lanes_at: Callable[[Int64s, int], Lanes] = intrinsic(CODE, "lanes_at")
half_lanes_at: Callable[[Int64s, int], Lanes] = intrinsic(CODE, "half_lanes_at")  # half as many, and then 0
# Lane l holds the eight packed bases from a position + l on.
lanes_from_each_base: Callable[[Int64s, int], Lanes] = intrinsic(CODE, "lanes_from_each_base")
differing_bases: Callable[[Lanes, Lanes], Lanes] = intrinsic(CODE, "differing_bases")  # how many of each lane's eight
# Of the WINDOW words from an index on, the one that is `top` above its `low_bits`, or 0. There must not be two.
word_with_top: Callable[[Int64s, int, int, int], int] = intrinsic(CODE, "word_with_top")
