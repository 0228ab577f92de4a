"""Banded affine alignment, outward from a seed, by wavefronts (Marco-Sola et al., 2021).

For each penalty in turn, and each diagonal, it keeps how far along the read that penalty can get. Runs of
matches are crossed 32 bases at a time, so the work grows with the penalty and hardly with the read.

With s a penalty, d a diagonal, x the penalty of a mismatch, o that of opening a gap, and i and e those of an inserted
and a deleted base, the furthest offsets in the read are

    I[s, d] = max(M[s − o − i, d + 1], I[s − i, d + 1]) + 1      ending in an insertion
    D[s, d] = max(M[s − o − e, d − 1], D[s − e, d − 1])          ending in a deletion
    M[s, d] = max(M[s − x, d] + 1, I[s, d], D[s, d]) + the matches that follow
"""

from quantplug.api import first_bases, inline, leading_zeros, shift_right, subroutine, trailing_zeros, wrapping_multiply
from quantplug_builtin.mappers.quasi.index import Targets
from quantplug_builtin.mappers.quasi.scoring import FAILED, Scoring
from quantplug_builtin.mappers.quasi.verify import both_bits, copy_window, mismatches_at, on_target, usable_span
from quantplug_builtin.mappers.quasi.workspace import (
    CELLS_USED,
    FRAGMENT_NUMBER,
    MEMO_SIZE,
    WINDOW_MARGIN,
    Workspace,
    anchor_of,
    diagonal_of,
    first_word,
    strand_of,
)

UNREACHED = -(1 << 20)
BEST, INSERTING, DELETING = 0, 64, 128  # the parts of a row, each with a cell for every diagonal
ROW, MIDDLE = 192, 32
MEMO_PROBES = 16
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
        work.counters[CELLS_USED] += 1 + 3 * min(widest, gap // deleted) // 2
        penalty += 1
    return best * unit if best * unit <= bound else FAILED


@inline
def _window_digest(work: Workspace, length: int, digest: int, scoring: Scoring) -> int:
    """Adds to a hash the bases of the window that an alignment within the band can reach."""
    first, last = WINDOW_MARGIN - scoring.bandwidth, WINDOW_MARGIN + length + scoring.bandwidth
    for word in range(first >> 5, (last >> 5) + 1):
        known = work.window_known[word] & first_bases(last - 32 * word) & ~first_bases(first - 32 * word)
        digest = wrapping_multiply(digest ^ work.window[word] & both_bits(known), MIX)
        digest = wrapping_multiply(digest ^ shift_right(digest, 31) ^ known, MIX)
        digest ^= shift_right(digest, 31)
    return digest


@inline
def _memo_slot(work: Workspace, digest: int) -> int:
    """The slot that holds this fragment's `digest`, or a free one. Only a crowded memo gives up an entry."""
    slot = digest & MEMO_SIZE - 1
    for _ in range(MEMO_PROBES):
        if work.memo[slot]["fragment"] != work.counters[FRAGMENT_NUMBER] or work.memo[slot]["digest"] == digest:
            break
        slot = (slot + 1) % MEMO_SIZE
    return slot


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

    Isoforms repeat the same window, and so do the steps of a search. The memo spares aligning it again.
    """
    length, diagonal, strand = work.reads[read]["length"], diagonal_of(candidate), strand_of(candidate)
    low, high = usable_span(length, usable, strand)
    penalty = scoring.match * (high - low)
    if scoring.softclip_overhangs:
        low, high = on_target(low, high, diagonal, target, targets)
    penalty -= scoring.match * (high - low)
    anchor = min(max(anchor_of(candidate), low), high)
    copy_window(work, diagonal, length, target, targets)

    task = (((2 * read + strand << 12) + low << 12) + high << 12) + anchor  # each is below 2¹²
    digest = _window_digest(work, length, wrapping_multiply(task, MIX), scoring)
    memo, fragment = work.memo[_memo_slot(work, digest)], work.counters[FRAGMENT_NUMBER]
    if memo["fragment"] == fragment and memo["digest"] == digest:
        if memo["penalty"] <= bound:
            return int(memo["penalty"])
        if memo["penalty"] < FAILED or bound <= memo["bound"]:
            return FAILED

    read_at = 32 * first_word(read, strand) + anchor
    for side in range(2):
        if penalty <= bound:
            bases = anchor - low if side else high - anchor
            penalty += _extend(work, read_at, WINDOW_MARGIN + anchor, side == 1, bases, bound - penalty, scoring)
    penalty = penalty if penalty <= bound else FAILED
    memo["fragment"], memo["digest"], memo["bound"], memo["penalty"] = fragment, digest, bound, penalty
    return penalty
