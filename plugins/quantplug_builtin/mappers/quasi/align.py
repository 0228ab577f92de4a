"""Banded affine alignment, outward from a seed, by wavefronts (Marco-Sola et al., 2021).

For each penalty in turn, and each diagonal, it keeps how far along the read that penalty can get. Runs of
matches are crossed 32 bases at a time, so the work grows with the penalty and hardly with the read.
"""

from quantplug.api import inline, leading_zeros, shift_right, subroutine, trailing_zeros, wrapping_multiply
from quantplug_builtin.mappers.quasi.index import Targets
from quantplug_builtin.mappers.quasi.scoring import FAILED, Scoring
from quantplug_builtin.mappers.quasi.verify import copy_window, mismatches_at, on_target, usable_span
from quantplug_builtin.mappers.quasi.workspace import (
    ANCHOR_MASK,
    CELLS_LEFT,
    MEMO_SIZE,
    MEMO_USED,
    WINDOW_MARGIN,
    Workspace,
    diagonal_of,
    first_word,
    strand_of,
)

CELLS_PER_FRAGMENT = 8000  # bounds the work on a repeat
UNREACHED = -(1 << 20)
BEST, INSERTING, DELETING = 0, 64, 128  # the parts of a row, each with a cell for every diagonal
ROW, MIDDLE = 192, 32
MIX = 0x2545F4914F6CDD1D


@inline
def _slide(work: Workspace, read_at: int, window_at: int, backward: bool, most: int) -> int:
    """How many bases match from here on."""
    matched = 0
    while matched < most:
        if backward:
            run = leading_zeros(mismatches_at(work, read_at - matched - 32, window_at - matched - 32)) >> 1
        else:
            run = trailing_zeros(mismatches_at(work, read_at + matched, window_at + matched)) >> 1
        matched += run
        if run < 32:
            break
    return min(matched, most)


@inline
def _extend(
    work: Workspace, read_at: int, window_at: int, backward: bool, bases: int, bound: int, scoring: Scoring
) -> int:
    """The least penalty at which `bases` of the read align from an anchor, or FAILED above `bound`."""
    unit, fronts, way = scoring.unit, work.wavefronts, -1 if backward else 1
    mismatch, gap_open = scoring.mismatch // unit, scoring.gap_open // unit
    deleted, inserted = scoring.deleted_base // unit, scoring.inserted_base // unit
    row_mask = len(fronts) // ROW - 1
    best = bound // unit + 1
    widest = min(scoring.bandwidth, max(best - gap_open, 0) // deleted)
    for row in range(row_mask + 1):
        cells = fronts[row * ROW + MIDDLE - widest - 1 :]
        for cell in range(2 * widest + 3):
            cells[BEST + cell] = cells[INSERTING + cell] = cells[DELETING + cell] = UNREACHED

    penalty = 0
    while penalty < best:
        here = (penalty & row_mask) * ROW + MIDDLE
        after_mismatch = (penalty - mismatch & row_mask) * ROW + MIDDLE
        insertion_opened = (penalty - gap_open - inserted & row_mask) * ROW + MIDDLE
        insertion_extended = (penalty - inserted & row_mask) * ROW + MIDDLE + INSERTING
        deletion_opened = (penalty - gap_open - deleted & row_mask) * ROW + MIDDLE
        deletion_extended = (penalty - deleted & row_mask) * ROW + MIDDLE + DELETING
        gap = max(penalty - gap_open, 0)
        for diagonal in range(-min(widest, gap // inserted), min(widest, gap // deleted) + 1):
            inserting = max(fronts[insertion_opened + diagonal + 1], fronts[insertion_extended + diagonal + 1]) + 1
            deleting = max(fronts[deletion_opened + diagonal - 1], fronts[deletion_extended + diagonal - 1])
            reach = max(fronts[after_mismatch + diagonal] + 1, inserting, deleting) if penalty else 0
            if reach >= 0:
                reach += _slide(
                    work, read_at + way * reach, window_at + way * (reach + diagonal), backward, bases - reach
                )
                if reach >= bases or scoring.softclip:
                    best = min(best, penalty + (bases - reach) * (scoring.match // unit))
            fronts[here + diagonal] = reach
            fronts[here + INSERTING + diagonal], fronts[here + DELETING + diagonal] = inserting, deleting
        work.counters[CELLS_LEFT] -= 1 + 3 * min(widest, gap // deleted) // 2
        penalty += 1
    return best * unit if best * unit <= bound else FAILED


@inline
def forget_alignments(work: Workspace) -> None:
    work.counters[MEMO_USED], work.counters[CELLS_LEFT] = 0, CELLS_PER_FRAGMENT


@subroutine
def gapped_penalty(
    work: Workspace,
    read: int,
    candidate: int,
    usable: int,
    target: int,
    bound: int,
    targets: Targets,
    scoring: Scoring,
) -> int:
    """The penalty of the best alignment through the candidate's seed, or FAILED above `bound`.

    Isoforms repeat the same window, which is aligned once: `bound` must not rise until that is forgotten.
    """
    length, diagonal, strand = work.reads[read]["length"], diagonal_of(candidate), strand_of(candidate)
    low, high = usable_span(length, usable, strand)
    penalty = scoring.match * (high - low)
    if scoring.softclip_overhangs:
        low, high = on_target(low, high, diagonal, target, targets)
    penalty -= scoring.match * (high - low)
    anchor = min(max(candidate & ANCHOR_MASK, low), high)
    copy_window(work, diagonal, length, target, targets)

    digest = (((2 * read + strand << 12) + low << 12) + high << 12) + anchor
    for word in range(1, (length + WINDOW_MARGIN >> 5) + 2):
        known = work.window_known[word]
        digest = wrapping_multiply(digest ^ work.window[word] & (known | known << 1), MIX)
        digest = wrapping_multiply(digest ^ shift_right(digest, 31) ^ known, MIX)
        digest ^= shift_right(digest, 31)
    used = work.counters[MEMO_USED]
    for entry in range(used):
        if work.memo[2 * entry] == digest:
            return int(work.memo[2 * entry + 1])
    if used == MEMO_SIZE or work.counters[CELLS_LEFT] <= 0:
        return FAILED

    read_at = 32 * first_word(read, strand) + anchor
    for side in range(2):
        if penalty <= bound:
            bases = anchor - low if side else high - anchor
            penalty += _extend(work, read_at, WINDOW_MARGIN + anchor, side == 1, bases, bound - penalty, scoring)
    penalty = penalty if penalty <= bound else FAILED
    work.memo[2 * used], work.memo[2 * used + 1] = digest, penalty
    work.counters[MEMO_USED] += 1
    return penalty
