"""What can be told of a gapped alignment without computing it.

Nearly all reads that fit poorly have no gap: they have scattered errors, or go on as an intron or another exon. A real
gap shows itself, since the bases after it match on another diagonal.
"""

from typing import NamedTuple

from quantplug.api import Int64s, bases_at, inline, leading_zeros, trailing_zeros
from quantplug_builtin.mappers.quasi.band import full_outside
from quantplug_builtin.mappers.quasi.lanes import (
    BASES_IN_LANE,
    LANES,
    Lanes,
    at_most,
    differing_bases,
    half_lanes_at,
    in_each_lane,
    lanes_at,
    lanes_from_each_base,
    least,
    minus,
    plus,
    smallest,
    summed,
)
from quantplug_builtin.mappers.quasi.scoring import Scoring
from quantplug_builtin.mappers.quasi.verify import mismatches_at
from quantplug_builtin.mappers.quasi.workspace import WINDOW_MARGIN, Workspace

BLOCK = BASES_IN_LANE
REACH = LANES // 2  # the diagonals on each side on which a block is sought
COARSE_SLACK = 4  # halves of a mismatch; with fewer, the coarse alignment gave up some real reads that pass
SURE_RUN = 10  # matches in a row, which show that a read is still on its diagonal
MOST_PASSED = 3  # mismatches before such a run; leaving the diagonal and coming back costs no less


class Rest(NamedTuple):
    """What is left of one side of a read, from where a gap may first pay."""

    start: int  # as an offset in the oriented read; a backward side lies before it
    bases: int
    paid: int  # the penalty from the anchor to here


@inline
def _slide(work: Workspace, read_at: int, offset: int, backward: bool, most: int) -> int:
    """How many bases match from here on."""
    matched = 0
    while matched < most:
        at = offset - matched - 32 if backward else offset + matched
        found = mismatches_at(work, read_at + at, WINDOW_MARGIN + at)
        run = (leading_zeros(found) if backward else trailing_zeros(found)) >> 1
        matched += run
        if run < 32:
            break
    return min(matched, most)


@inline
def rest_of_side(work: Workspace, read_at: int, anchor: int, backward: bool, bases: int, scoring: Scoring) -> Rest:
    """Walk from the anchor over runs of matches, which no alignment gains by leaving, and over lone errors."""
    step = -1 if backward else 1
    walked = at = _slide(work, read_at, anchor, backward, bases)
    passed = pending = 0
    while at < bases and pending < MOST_PASSED * scoring.has_dear_gaps:
        run = _slide(work, read_at, anchor + step * (at + 1), backward, bases - at - 1)
        at, pending = at + 1 + run, pending + 1
        if run >= SURE_RUN or (at == bases and pending == 1):
            walked, passed, pending = at, passed + pending, 0
    return Rest(anchor + step * walked, bases - walked, passed * scoring.mismatch)


@inline
def _on_each_diagonal(work: Workspace, read_at: int, words: Int64s, position: int) -> Lanes:
    """The mismatches of one block of the read. Lane REACH has those at `position`."""
    return differing_bases(lanes_from_each_base(words, position - REACH), in_each_lane(bases_at(work.bases, read_at)))


@inline
def _coarse_halves(work: Workspace, read_at: int, words: Int64s, position: int, blocks: int, enough: int) -> int:
    """An alignment that takes a whole block at a step, in halves of a mismatch. It stops above `enough`.

    With m[d] a block's mismatches on diagonal d, a change of diagonal costs a short gap and forgives all but one:

        H′[d] = min(H[d] + 2 m[d], min H + 3 + min(2 m[d], 2))
    """
    halves, lowest = in_each_lane(0), 0
    for offset in range(0, BLOCK * blocks, BLOCK):
        mismatches = _on_each_diagonal(work, read_at + offset, words, position + offset)
        doubled = plus(mismatches, mismatches)
        halves = least(plus(halves, doubled), plus(in_each_lane(lowest + 3), least(doubled, in_each_lane(2))))
        lowest = smallest(halves)
        if lowest > enough:
            break
    return lowest


@inline
def is_hopeless(
    work: Workspace, read_at: int, span: tuple[int, int], words: Int64s, diagonal: int, bound: int, scoring: Scoring
) -> bool:
    """Whether a `span` of the oriented read is very unlikely to align within `bound`, whatever gaps the band allows.

    It is cut into blocks of eight bases. Unless one with several mismatches fits on another diagonal, gaps can only
    pick up chance matches. Those save a block with m mismatches no more than half of all after the second, so with
    x the penalty of a mismatch,

        penalty ≥ x · Σ min(m, 1 + m / 2)

    A gap in an outermost block has too few bases after it to show, so such a block counts for one mismatch at most.
    Where a block does fit elsewhere, a coarse alignment decides.
    """
    (low, high), one, two = span, in_each_lane(1), in_each_lane(2)
    blocks = min((high - low) // BLOCK, LANES)
    if blocks < 2 or not scoring.has_dear_gaps:
        return False
    if blocks <= LANES // 2:  # the other half would have to be fetched from memory
        own = differing_bases(half_lanes_at(work.bases, read_at + low), half_lanes_at(words, diagonal + low))
    else:
        own = differing_bases(lanes_at(work.bases, read_at + low), lanes_at(words, diagonal + low))
    own = minus(own, full_outside(0, blocks - 1))
    if summed(plus(minus(own, full_outside(1, blocks - 2)), least(own, two))) * scoring.mismatch <= 2 * bound:
        return False
    poor = ~at_most(own, one) & (1 << blocks) - 1 | 1 << blocks  # one more block ends with the span
    while poor:
        offset, poor = min(low + BLOCK * trailing_zeros(poor), high - BLOCK), poor & poor - 1
        fitting = at_most(_on_each_diagonal(work, read_at + offset, words, diagonal + offset), one)
        if (fitting != 0) & (fitting >> REACH & 1 == 0):
            enough = 2 * bound // scoring.mismatch + COARSE_SLACK
            return _coarse_halves(work, read_at + low, words, diagonal + low, blocks, enough) > enough
    return True
