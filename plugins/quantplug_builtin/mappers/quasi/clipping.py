"""Reads with a damaged end: the part of a read that fits, and whether the rest has a harmless cause.

This is the fallback for a fragment that fits nowhere end to end. An end that parts from the transcript may be damage,
which says nothing against the transcript. It may also be an intron or another exon, which does.
"""

from typing import NamedTuple

from quantplug.api import (
    MAX_READ_LENGTH,
    Reads,
    bases_at,
    first_bases,
    inline,
    popcount,
    subroutine,
    trailing_zeros,
    widen,
)
from quantplug_builtin.mappers.quasi.index import Targets
from quantplug_builtin.mappers.quasi.memo import memo_slot, remember, task_digest
from quantplug_builtin.mappers.quasi.placing import worst_for
from quantplug_builtin.mappers.quasi.scoring import CLIP_OPENING, FAILED, Scoring, worst_good_penalty
from quantplug_builtin.mappers.quasi.verify import copy_window, mismatches_at, on_target, usable_span
from quantplug_builtin.mappers.quasi.workspace import (
    WINDOW_MARGIN,
    Workspace,
    diagonal_of,
    first_word,
    strand_of,
)

SLACK = 6  # bases: a clip this short needs no cause, and one may start this far before its cause
LONGEST_TAG = 24  # a UMI and its linker, at the start of a read
FEWEST_ALIGNED = 12  # bases, for a mate to be evidence against its fragment
LEAST_QUALITY = 20
PHRED_OFFSET = 33
ONE_BASE_SHARE = 0.8  # of a tail such as poly-G or poly-A
CLIPPING = MAX_READ_LENGTH + 1  # as a task in the memo, where those of alignments are their anchors

# What a mate says of its fragment: it fits but for harmless ends; it says nothing; it goes on as other sequence.
SOUND, UNINFORMATIVE, FOREIGN = range(3)


class Segment(NamedTuple):
    """The bases from `low` to `high` of the oriented read, and the penalty of the read if only they are aligned."""

    low: int
    high: int
    mismatches: int
    penalty: int


@inline
def legible_length(reads: Reads, record: int) -> int:
    """The length n without a tail of low quality q. It maximizes Σ (LEAST_QUALITY − q[i]) over i ≥ n."""
    first, legible = reads.quality_start[record], widen(reads.length[record])
    qualities, attainable = reads.text[max(first, 0) :], 0
    for at in range(legible if first >= 0 else 0):
        attainable += max(LEAST_QUALITY + PHRED_OFFSET - widen(qualities[at]), 0)
    at, shortfall, most = legible, 0, 0
    while shortfall + attainable > most:
        at -= 1
        lack = LEAST_QUALITY + PHRED_OFFSET - widen(qualities[at])
        shortfall, attainable = shortfall + lack, attainable - max(lack, 0)
        if shortfall > most:
            most, legible = shortfall, at
    return legible


@inline
def _clip_penalty(bases: int, scoring: Scoring) -> int:
    return CLIP_OPENING * scoring.mismatch + scoring.match * bases


@inline
def _if_positive(number: int, chosen: int, otherwise: int) -> int:
    """By a mask, since the compiler would make a branch of it, and in foreign sequence that is a toss-up."""
    return otherwise ^ (otherwise ^ chosen) & -number >> 63


@inline
def _best_segment(work: Workspace, read_at: int, low: int, high: int, scoring: Scoring) -> Segment:
    """The best local alignment without gaps of a read's bases from `low` to `high` with the window.

    With x the penalty of a mismatch, and c(n) that of clipping n bases, it minimizes over the segments from i to j

        c(i − low) + x · mismatches(i, j) + c(high − j)

    A segment ends only at a mismatch or at an end of the read, so it is enough to walk the mismatches.
    """
    best = Segment(low, low, 0, FAILED)
    start, mismatches, so_far = low, 0, 0  # the best segment that reaches the base in hand
    for offset in range(low, high, 32):
        found = mismatches_at(work, read_at + offset, WINDOW_MARGIN + offset) & first_bases(high - offset)
        while found:
            at = offset + (trailing_zeros(found) >> 1)
            found &= found - 1  # drops the lowest bit
            ended = so_far + _clip_penalty(high - at, scoring)
            gain = best.penalty - ended
            best = Segment(
                _if_positive(gain, start, best.low),
                _if_positive(gain, at, best.high),
                _if_positive(gain, mismatches, best.mismatches),
                min(ended, best.penalty),
            )
            continued, restarted = so_far + scoring.mismatch, _clip_penalty(at + 1 - low, scoring)
            start = _if_positive(continued - restarted, at + 1, start)
            mismatches, so_far = _if_positive(continued - restarted, 0, mismatches + 1), min(continued, restarted)
            if so_far > best.penalty:  # it only grows
                return best
    return Segment(start, high, mismatches, so_far) if so_far <= best.penalty else best


@subroutine
def is_blank(work: Workspace, read_at: int, low: int, high: int) -> bool:
    """Whether the read's bases from `low` to `high` are nearly all N or one base."""
    a = c = g = t = 0  # each with the N
    for offset in range(low, high, 32):
        bases, inside = bases_at(work.bases, read_at + offset), first_bases(high - offset)
        unknown, is_odd, is_high = ~bases_at(work.known, read_at + offset), bases, bases >> 1
        a += popcount((~is_odd & ~is_high | unknown) & inside)
        c += popcount((is_odd & ~is_high | unknown) & inside)
        g += popcount((~is_odd & is_high | unknown) & inside)
        t += popcount((is_odd & is_high | unknown) & inside)
    return max(a, c, g, t) >= ONE_BASE_SHARE * (high - low)


@inline
def _is_noisy_copy(work: Workspace, read_at: int, low: int, high: int) -> bool:
    """Whether most of the read's bases from `low` to `high` match the window. By chance a quarter do."""
    mismatches = 0
    for offset in range(low, high, 32):
        mismatches += popcount(
            mismatches_at(work, read_at + offset, WINDOW_MARGIN + offset) & first_bases(high - offset)
        )
    return 2 * mismatches < high - low


@inline
def _judge_ends(
    work: Workspace, read: int, index: int, usable: int, targets: Targets, scoring: Scoring
) -> tuple[int, int]:
    """The penalty of a candidate with its ends clipped, and what it says of the fragment."""
    length, candidate, target = work.reads[read]["length"], work.candidates[index], widen(work.targets[index])
    strand, diagonal = strand_of(candidate), diagonal_of(candidate)
    read_at = 32 * first_word(read, strand)
    low, high = usable_span(length, usable, strand)
    copy_window(work, diagonal, length, widen(0), target, targets)
    segment = _best_segment(work, read_at, low, high, scoring)
    aligned = segment.high - segment.low
    if aligned == high - low:
        return segment.penalty, SOUND if segment.penalty <= worst_for(work, read, usable, scoring) else UNINFORMATIVE

    first, last = on_target(low, high, diagonal, target, targets)
    informative, is_excused, is_foreign = high - low, True, False
    for side in range(2):
        clip_low, clip_high = (segment.high, high) if side else (low, segment.low)
        clipped, on_record = clip_high - clip_low, last - segment.high if side else segment.low - first
        is_read_start = side == strand
        is_tag = is_read_start and clipped <= LONGEST_TAG
        is_illegible = not is_read_start and high - low - clipped + SLACK >= work.reads[read]["legible"]
        if is_blank(work, read_at, clip_low, clip_high) or (is_illegible and clipped > SLACK):
            informative -= clipped
        elif on_record > SLACK and not is_tag:
            is_excused = False
            is_foreign |= not _is_noisy_copy(work, read_at, clip_low, clip_high)
    fits_well = scoring.mismatch * segment.mismatches <= worst_good_penalty(aligned, scoring)
    if is_excused and fits_well and aligned >= max(scoring.k, informative / 2):
        return segment.penalty, SOUND
    return segment.penalty, FOREIGN if is_foreign and aligned >= FEWEST_ALIGNED else UNINFORMATIVE


@inline
def _judge_mate(
    work: Workspace, read: int, index: int, usable: int, targets: Targets, scoring: Scoring
) -> tuple[int, int]:
    """As `_judge_ends`, which is spared where no clip could pay, and for isoforms that are alike there."""
    state, whole = work.reads[read], widen(work.penalties[index])
    if usable >= state["length"] and 0 <= whole <= CLIP_OPENING * scoring.mismatch and not scoring.softclip_overhangs:
        return whole, SOUND if whole <= state["worst_penalty"] else UNINFORMATIVE
    candidate, target = work.candidates[index], widen(work.targets[index])
    digest = task_digest(work, read, candidate, usable, target, widen(CLIPPING), widen(0), targets)
    slot, is_known = memo_slot(work, digest)
    if not is_known:
        penalty, verdict = _judge_ends(work, read, index, usable, targets, scoring)
        remember(work, slot, digest, penalty, verdict)
    return work.memo[slot]["penalty"], work.memo[slot]["remark"]


@inline
def score_clipped(work: Workspace, read: int, mates: int, count: int, targets: Targets, scoring: Scoring) -> int:
    """Score the placements again with clipped ends. Returns the verdict on the fragment.

    It is that of the placements that fit best, since a worse one must not pass for having an excuse. A placement is
    SOUND if one mate is, or FOREIGN if the other mate then is that. Among equals FOREIGN prevails: the end of a short
    isoform is no excuse for a read that leaves a longer one at the same base.
    """
    best, is_sound, is_foreign = FAILED, False, False
    for placed in range(count):
        placement, total, sound_mates, foreign_mates = work.placements[placed], 0, 0, 0
        for mate in range(mates):
            index = widen(placement["candidate"][mate])
            penalty, verdict = _judge_mate(work, read + mate, index, widen(placement["usable"]), targets, scoring)
            placement["penalty"][mate] = penalty
            total += penalty
            sound_mates += verdict == SOUND
            foreign_mates += verdict == FOREIGN
        placement["total"] = total
        if total < best:
            best, is_sound, is_foreign = total, False, False
        if total == best:
            is_sound |= sound_mates >= (1 if scoring.keeps_orphans else mates) and not foreign_mates
            is_foreign |= foreign_mates > 0 and sound_mates > 0
    return FOREIGN if is_foreign else SOUND if is_sound else UNINFORMATIVE
