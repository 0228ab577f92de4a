"""Aligning a candidate with gaps: outward from its seed on each side, and once for the isoforms that share it."""

from quantplug.api import first_bases, inline, leading_zeros, shift_right, subroutine, trailing_zeros, wrapping_multiply
from quantplug_builtin.mappers.quasi.band import Side, align_in_band
from quantplug_builtin.mappers.quasi.index import Targets
from quantplug_builtin.mappers.quasi.scoring import FAILED, Scoring
from quantplug_builtin.mappers.quasi.verify import both_bits, copy_window, mismatches_at, on_target, usable_span
from quantplug_builtin.mappers.quasi.workspace import (
    BAND_TURNS,
    FRAGMENT_NUMBER,
    MEMO_SIZE,
    WINDOW_MARGIN,
    Workspace,
    anchor_of,
    diagonal_of,
    first_word,
    strand_of,
)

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
    work: Workspace, read: int, strand: int, anchor: int, backward: bool, bases: int, bound: int, scoring: Scoring
) -> int:
    """The least penalty at which `bases` of the oriented read align from its anchor, or FAILED above `bound`."""
    # No alignment gains by leaving a run of matches, so the band starts where the first one ends.
    matched = _slide(work, 32 * first_word(read, strand) + anchor, WINDOW_MARGIN + anchor, backward, bases)
    if matched == bases:
        return 0
    start = anchor - matched if backward else anchor + matched
    on_other_strand = 32 * first_word(read, 1 - strand) + work.reads[read]["length"] - start
    own = Side(work.bases, work.known, on_other_strand, scoring.inserted_base)
    window = Side(work.window, work.window_known, WINDOW_MARGIN + start, scoring.deleted_base)
    first, second = (own, window) if backward else (window, own)
    penalty, turns = align_in_band(first, second, backward, bases - matched, bound, scoring)
    work.counters[BAND_TURNS] += turns
    return penalty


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

    for side in range(2):
        if penalty <= bound:
            bases = anchor - low if side else high - anchor
            penalty += _extend(work, read, strand, anchor, side == 1, bases, bound - penalty, scoring)
    penalty = penalty if penalty <= bound else FAILED
    memo["fragment"], memo["digest"], memo["bound"], memo["penalty"] = fragment, digest, bound, penalty
    return penalty
