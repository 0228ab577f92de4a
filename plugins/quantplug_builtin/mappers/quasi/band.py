"""Banded affine alignment from a fixed point to the end of a read, one anti-diagonal at a time.

Cell (u, v) has aligned u bases of one sequence with v of the other. With x the penalty of a mismatch, o that of opening
a gap, and e and f those of a base that only the first or only the second sequence has,

    E[u, v] = min(H[u − 1, v] + o, E[u − 1, v]) + e
    F[u, v] = min(H[u, v − 1] + o, F[u, v − 1]) + f
    H[u, v] = min(H[u − 1, v − 1] + x · [the bases differ], E[u, v], F[u, v])

The cells with one sum u + v do not depend on each other, so they are the lanes of one vector. Turn s computes two such
sums. Lane l holds (s − 15 + l, s + 16 − l) for the odd sum 2s + 1, and (s − 15 + l, s + 17 − l) for the even one.
Since v falls along the lanes, the first sequence is read forward and the second backward. The other strand of the read
is the read backward, so one sequence is always that strand and the other the window, and a match is a complement.
"""

from typing import NamedTuple

from quantplug.api import Int64s, bases_at, first_bases, inline
from quantplug_builtin.mappers.quasi.lanes import (
    FULL,
    LANES,
    Lanes,
    at_most,
    from_next_lane,
    from_previous_lane,
    in_each_lane,
    lane_numbers,
    least,
    minus,
    plus,
    smallest,
    times,
    where_bases,
)
from quantplug_builtin.mappers.quasi.scoring import FAILED, Scoring

MIDDLE = LANES // 2
HIGHEST_BOUND = FULL - 128  # more than a clipped base below what a lane can hold


class Side(NamedTuple):
    """One of the two sequences."""

    bases: Int64s
    known: Int64s
    origin: int  # the first is read from here on, and the second from before here backward
    gap_base: int  # the penalty of a base that only this one has


@inline
def full_outside(lowest: int, highest: int) -> Lanes:
    """0 in the lanes from `lowest` to `highest`, and FULL in the others."""
    distance = plus(minus(in_each_lane(lowest), lane_numbers()), minus(lane_numbers(), in_each_lane(highest)))
    return times(least(distance, in_each_lane(1)), in_each_lane(FULL))


@inline
def _word_at(side: Side, offset: int) -> tuple[int, int]:
    return bases_at(side.bases, side.origin + offset), bases_at(side.known, side.origin + offset)


@inline
def _mismatch_penalties(first: tuple[int, int], second: tuple[int, int], mismatch: Lanes) -> Lanes:
    """Each word comes with the low bits of its known bases."""
    return where_bases(first[0] ^ ~second[0] | ~(first[1] & second[1]) & first_bases(32), mismatch)


@inline
def align_in_band(
    first: Side, second: Side, read_is_first: bool, bases: int, bound: int, scoring: Scoring
) -> tuple[int, int]:
    """The least penalty at which `bases` of the read align, or FAILED above `bound`; and the turns that it took."""
    bound, band = min(bound, HIGHEST_BOUND), scoring.bandwidth
    outside_odd = full_outside(MIDDLE - (band + 1) // 2, MIDDLE + (band + 1) // 2 - 1)
    outside_even = full_outside(MIDDLE - band // 2, MIDDLE + band // 2)
    e, f = in_each_lane(first.gap_base), in_each_lane(second.gap_base)
    e_odd, f_odd = plus(e, outside_odd), plus(f, outside_odd)
    e_even, f_even = plus(e, outside_even), plus(f, outside_even)
    opening, mismatch, limit = in_each_lane(scoring.gap_open), in_each_lane(scoring.mismatch), in_each_lane(bound)

    # An alignment may end at any cell, by paying for the bases of the read that are left. Without --softclip it cannot.
    clip = scoring.match if scoring.softclip else FULL
    clipped_base, most_clipped = in_each_lane(clip), in_each_lane(FULL // clip)
    if read_is_first:
        left = minus(in_each_lane(bases + MIDDLE), lane_numbers())
    else:
        left = minus(plus(in_each_lane(bases), lane_numbers()), in_each_lane(MIDDLE))
    first_ending = 0 if scoring.softclip else bases - band // 2 - 2

    h_even = full_outside(MIDDLE, MIDDLE)
    h_odd = gap_e = gap_f = in_each_lane(FULL)
    ended, turn, second_word = (
        plus(h_even, times(least(left, most_clipped), clipped_base)),
        0,
        _word_at(second, -MIDDLE),
    )
    while turn <= bases + band // 2 and at_most(least(h_odd, h_even), limit):
        first_word, opened = _word_at(first, turn - MIDDLE), plus(h_even, opening)
        gap_e, gap_f = plus(least(opened, gap_e), e_odd), plus(from_next_lane(least(opened, gap_f)), f_odd)
        h_odd = least(least(plus(h_odd, _mismatch_penalties(first_word, second_word, mismatch)), gap_e), gap_f)

        second_word, opened = _word_at(second, -turn - MIDDLE - 1), plus(h_odd, opening)
        gap_e, gap_f = plus(from_previous_lane(least(opened, gap_e)), e_even), plus(least(opened, gap_f), f_even)
        h_even = least(least(plus(h_even, _mismatch_penalties(first_word, second_word, mismatch)), gap_f), gap_e)

        if turn >= first_ending:
            for penalties, taken in ((h_odd, turn + read_is_first), (h_even, turn + 1)):
                clipped = least(minus(left, in_each_lane(taken)), most_clipped)
                ended = least(ended, plus(penalties, times(clipped, clipped_base)))
        turn += 1
    best = smallest(ended)
    return best if best <= bound else FAILED, turn
