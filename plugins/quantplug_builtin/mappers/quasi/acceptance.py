"""The rules that turn a search's placements into a fragment's fate and its hits."""

from quantplug.api import Fate, Hits, inline, subroutine, widen
from quantplug_builtin.mappers.quasi.hints import unlikely
from quantplug_builtin.mappers.quasi.index import Targets
from quantplug_builtin.mappers.quasi.placing import LEFT_OUT, TOO_MANY, fits_well
from quantplug_builtin.mappers.quasi.scoring import FAILED, Scoring, gap_penalty
from quantplug_builtin.mappers.quasi.search import (
    END_TO_END,
    TRUSTED,
    Found,
    best_on_reference,
    skipped_seeds,
)
from quantplug_builtin.mappers.quasi.verify import has_exact_match
from quantplug_builtin.mappers.quasi.workspace import REJECTED_HITS, Workspace, diagonal_of

DUPLICATE = FAILED + 1  # the total of a placement that another stands for


@inline
def _decoy_limit(work: Workspace, read: int, mates: int, found: Found, scoring: Scoring) -> int:
    """The worst total that the decoys leave to a hit: score ≥ --decoyThreshold × the best decoy's score."""
    if found.best_decoy == FAILED:
        return FAILED - 1
    perfect = scoring.match * (work.reads[read]["length"] + (mates - 1) * work.reads[read + 1]["length"])
    return int(perfect - scoring.decoy_threshold * (perfect - found.best_decoy))


@inline
def _margin_limits(work: Workspace, read: int, mates: int, found: Found, scoring: Scoring) -> tuple[int, int]:
    """The worst total that is kept on each strand.

    The library's strand is the model's to apply, so a strand whose best fits well has a margin of its own.
    """
    best, good = best_on_reference(found), 0
    for mate in range(mates if scoring.may_be_stranded and not scoring.sketch else 0):
        good += work.reads[read + mate]["worst_penalty"] // 2
    if found.is_orphan:
        good = best + good // 2 if good else 0
    forward = found.best_forward if found.best_forward <= good else best
    reverse = found.best_reverse if found.best_reverse <= good else best
    return forward + scoring.margin, reverse + scoring.margin


@subroutine
def _has_firm_mate(work: Workspace, read: int, mates: int, found: Found, targets: Targets, scoring: Scoring) -> bool:
    """Whether a mate of a best hit fits well or has k exact bases.

    With neither, the fragment is likely from a repeat outside the reference. An orphan must fit well, since its
    missing mate already speaks for an intron.
    """
    worst = min(best_on_reference(found) + scoring.margin, FAILED - 1)
    for placed in range(found.placements):
        placement = work.placements[placed]
        is_hit = placement["total"] <= worst and placement["target"] < targets.first_decoy
        for mate in range(mates if is_hit else 0):
            index = widen(placement["candidate"][mate])
            if index == LEFT_OUT:
                continue
            if fits_well(work, read + mate, widen(placement["penalty"][mate])):
                return True
            if not found.is_orphan and has_exact_match(work, read + mate, index, targets, scoring.k):
                return True
    return False


@inline
def _may_be_from_unlisted_decoy(work: Workspace, read: int, mates: int, found: Found) -> bool:
    """Not every copy of a repeat in the decoys is listed, and a poor fit is likelier from one that is not."""
    in_decoy_repeat = work.reads[read]["in_decoy_repeat"] | work.reads[read + mates - 1]["in_decoy_repeat"]
    return bool(in_decoy_repeat) and not fits_well(work, read, best_on_reference(found))


@inline
def _why_unplaced(work: Workspace, read: int, mates: int, found: Found, scoring: Scoring) -> int:
    if found.placements and not scoring.sketch:
        return Fate.LOW_SCORE.value
    if work.reads[read]["seeds"] + work.reads[read + mates - 1]["seeds"] == 0:
        return Fate.TOO_SHORT.value
    return Fate.TOO_REPETITIVE.value if skipped_seeds(work, read, mates) else Fate.NO_MATCH.value


@inline
def fate_of(work: Workspace, read: int, mates: int, found: Found, targets: Targets, scoring: Scoring) -> int:
    """The first rule that objects names the fate."""
    if found.placements == TOO_MANY:
        return Fate.TOO_REPETITIVE.value
    if best_on_reference(found) > _decoy_limit(work, read, mates, found, scoring):
        return Fate.DECOY.value if found.best_decoy < FAILED else _why_unplaced(work, read, mates, found, scoring)
    if unlikely(found.manner == END_TO_END) and not _has_firm_mate(work, read, mates, found, targets, scoring):
        return Fate.LOW_SCORE.value
    if found.is_orphan and not scoring.keeps_orphans:
        return Fate.ORPHAN.value
    if found.manner != TRUSTED and _may_be_from_unlisted_decoy(work, read, mates, found):
        return Fate.TOO_REPETITIVE.value
    return Fate.ASSIGNED.value


@inline
def _are_one_alignment(work: Workspace, first: int, second: int, mate: int, scoring: Scoring) -> bool:
    """Whether two placements of one orientation put a mate within the band, or as far apart as a gap that both have."""
    one, other = work.placements[first], work.placements[second]
    indices = one["candidate"][mate], other["candidate"][mate]
    if indices[0] == LEFT_OUT or indices[1] == LEFT_OUT:
        return True
    shift = abs(diagonal_of(work.candidates[indices[0]]) - diagonal_of(work.candidates[indices[1]]))
    if shift <= scoring.bandwidth:
        return True
    return bool(scoring.bandwidth and min(one["penalty"][mate], other["penalty"][mate]) >= gap_penalty(shift, scoring))


@subroutine
def _drop_duplicates(work: Workspace, count: int, worst: int, scoring: Scoring) -> None:
    """Seeds on the two sides of a gap lead to one alignment twice. The better stays, or else the shorter."""
    for placed in range(count):
        placement, earlier = work.placements[placed], placed - 1
        while placement["total"] <= worst and earlier >= 0:
            rival = work.placements[earlier]
            if rival["target"] != placement["target"]:
                break
            is_alike = rival["total"] <= worst and rival["orientation"] == placement["orientation"]
            for mate in range(2):
                is_alike = is_alike and _are_one_alignment(work, placed, earlier, mate, scoring)
            if is_alike:
                is_better = (placement["total"], placement["length"]) < (rival["total"], rival["length"])
                work.placements[earlier if is_better else placed]["total"] = DUPLICATE
            earlier -= 1


@inline
def write_hits(
    work: Workspace, read: int, mates: int, found: Found, targets: Targets, scoring: Scoring, hits: Hits, hit: int
) -> int:
    """Write from `hit` on every placement within the limits, and return where they end.

    With t a placement's total penalty and t* the least on the reference, log P(alignment) = −scoreExp · (t − t*).
    """
    best, decoy_limit = best_on_reference(found), _decoy_limit(work, read, mates, found, scoring)
    forward, reverse = _margin_limits(work, read, mates, found, scoring)
    forward, reverse = min(forward, decoy_limit), min(reverse, decoy_limit)
    if unlikely(found.manner != TRUSTED):
        _drop_duplicates(work, found.placements, max(forward, reverse), scoring)
    rejected = 0
    for placed in range(found.placements):
        placement = work.placements[placed]
        rejected += placement["total"] == FAILED
        hits.transcript[hit], hits.orientation[hit] = placement["target"], placement["orientation"]
        hits.start[hit], hits.length[hit] = placement["start"], placement["length"]
        hits.log_probability[hit] = scoring.score_exp * (best - placement["total"])
        # What is not kept is overwritten, which is faster than a branch that cannot be foreseen.
        worst = reverse if placement["strand"] else forward
        hit += (placement["total"] <= worst) & (placement["target"] < targets.first_decoy)
    work.counters[REJECTED_HITS] += rejected
    return hit
