"""Aligning a candidate with gaps: outward from its seed on each side, and once for the isoforms that share it."""

from quantplug.api import inline, widen
from quantplug_builtin.mappers.quasi.band import Side, align_in_band
from quantplug_builtin.mappers.quasi.index import Targets
from quantplug_builtin.mappers.quasi.long_gaps import long_gap_penalty
from quantplug_builtin.mappers.quasi.memo import memo_slot, remember, task_digest
from quantplug_builtin.mappers.quasi.scoring import FAILED, Scoring
from quantplug_builtin.mappers.quasi.screening import Rest, is_hopeless, rest_of_side
from quantplug_builtin.mappers.quasi.verify import copy_window, on_target, usable_span
from quantplug_builtin.mappers.quasi.workspace import (
    BAND_TURNS,
    WINDOW_MARGIN,
    Workspace,
    anchor_of,
    diagonal_of,
    first_word,
    strand_of,
)

TURNS_FOR_SCREENING = 8  # the turns of the band that take as long


@inline
def _extend(work: Workspace, read: int, strand: int, rest: Rest, backward: bool, bound: int, scoring: Scoring) -> int:
    """The least penalty at which the rest of a side aligns, or FAILED above `bound`."""
    on_other_strand = 32 * first_word(read, 1 - strand) + work.reads[read]["length"] - rest.start
    own = Side(work.bases, work.known, on_other_strand, scoring.inserted_base)
    window = Side(work.window, work.window_known, WINDOW_MARGIN + rest.start, scoring.deleted_base)
    first, second = (own, window) if backward else (window, own)
    penalty, turns = align_in_band(first, second, backward, rest.bases, bound, scoring)
    work.counters[BAND_TURNS] += turns
    return penalty


@inline
def _penalty_in_band(
    work: Workspace, read: int, strand: int, span: tuple[int, int], anchor: int, bound: int, scoring: Scoring
) -> int:
    """That of a `span` of the oriented read against the window, or FAILED above `bound`."""
    read_at = 32 * first_word(read, strand)
    penalty = 0
    for side in range(2):
        if penalty <= bound:
            rest = rest_of_side(
                work, read_at, anchor, side == 1, anchor - span[0] if side else span[1] - anchor, scoring
            )
            penalty += rest.paid
            if penalty <= bound and rest.bases:
                penalty += _extend(work, read, strand, rest, side == 1, bound - penalty, scoring)
    return penalty if penalty <= bound else FAILED


@inline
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
    """The penalty of the best alignment through the candidate's seed, or FAILED or more above `bound`."""
    length, diagonal, strand = work.reads[read]["length"], diagonal_of(candidate), strand_of(candidate)
    low, high = usable_span(length, usable, strand)
    clipped = scoring.match * (high - low)
    if scoring.softclip_overhangs:
        low, high = on_target(low, high, diagonal, target, targets)
    clipped -= scoring.match * (high - low)
    anchor, bound = min(max(anchor_of(candidate), low), high), bound - clipped

    digest = task_digest(work, read, candidate, usable, target, anchor, scoring.bandwidth, targets)
    slot, is_known = memo_slot(work, digest)
    penalty = work.memo[slot]["penalty"]
    if not is_known or (penalty == FAILED and bound > work.memo[slot]["remark"]):
        inside, words = on_target(low, high, diagonal, target, targets), targets.sequences.words
        overhang = (inside[0] - low) * min(scoring.inserted_base, scoring.mismatch)  # nothing matches before a target
        work.counters[BAND_TURNS], penalty = work.counters[BAND_TURNS] + TURNS_FOR_SCREENING, FAILED
        if not is_hopeless(work, 32 * first_word(read, strand), inside, words, diagonal, bound - overhang, scoring):
            copy_window(work, diagonal, length, widen(WINDOW_MARGIN), target, targets)
            penalty = _penalty_in_band(work, read, strand, (low, high), anchor, bound, scoring)
        remember(work, slot, digest, penalty, bound)
    with_long_gap = long_gap_penalty(work, read, candidate, (low, high), target, min(bound, penalty), targets, scoring)
    return clipped + min(with_long_gap, penalty if penalty <= bound else FAILED)
