"""Which placements are aligned with gaps, and within what bound. The choice never goes by their order."""

from quantplug.api import Orientation, inline, widen
from quantplug_builtin.mappers.quasi.align import gapped_penalty
from quantplug_builtin.mappers.quasi.index import Targets
from quantplug_builtin.mappers.quasi.placing import LEFT_OUT, is_wrong_strand, total_penalty, worst_for
from quantplug_builtin.mappers.quasi.scoring import FAILED, Scoring, worst_good_penalty
from quantplug_builtin.mappers.quasi.workspace import BAND_TURNS, Cap, Workspace, note_cap

ROUNDS = 3
LEADERS, GOOD_FITS, POOR_FITS = range(ROUNDS)
# The turns of the band that one round may take, which bounds the work on a repeat. A poor fit takes 30 to 80.
MOST_TURNS, MOST_TURNS_FOR_FEW = 1200, 4000
FEW = 32  # placements
HANDFUL = 12  # so few placements need no round of good fits first
UNLIMITED = 1 << 62


@inline
def _budget(round_number: int, count: int) -> int:
    if round_number == LEADERS:
        return UNLIMITED
    return MOST_TURNS_FOR_FEW if count <= FEW else MOST_TURNS


@inline
def _summed(work: Workspace, placed: int, mates: int) -> int:
    penalties = work.placements[placed]["penalty"]
    return widen(penalties[0]) + (widen(penalties[1]) if mates == 2 else 0)


@inline
def _left_out_penalty(work: Workspace, read: int, mates: int, placed: int, scoring: Scoring) -> int:
    penalty = 0
    for mate in range(mates):
        if work.placements[placed]["candidate"][mate] == LEFT_OUT:
            penalty += scoring.match * work.reads[read + mate]["length"]
    return penalty


@inline
def _first_bar(work: Workspace, read: int, mates: int, leader: int, scoring: Scoring) -> int:
    """The highest total that could matter. An orphan counts only if it fits well."""
    if mates == 1 or work.placements[leader]["orientation"] < Orientation.SF.value:
        return FAILED
    lengths = work.reads[read]["length"], work.reads[read + 1]["length"]
    first_alone = worst_good_penalty(lengths[0], scoring) + scoring.match * lengths[1]
    second_alone = worst_good_penalty(lengths[1], scoring) + scoring.match * lengths[0]
    return int(max(first_alone, second_alone))


@inline
def _adopt(work: Workspace, read: int, mates: int, placed: int, scoring: Scoring) -> None:
    placement = work.placements[placed]
    for mate in range(mates):
        placement["penalty"][mate] = placement["gapped"][mate]
    placement["total"] = total_penalty(work, read, mates, placed, scoring)


@inline
def _lowered(work: Workspace, bar: int, placed: int, strand: int, targets: Targets, scoring: Scoring) -> int:
    """The bar after a placement. One that may yet be set aside, for its strand or as a decoy, leaves it as it is."""
    placement = work.placements[placed]
    is_weak_decoy = placement["target"] >= targets.first_decoy and scoring.decoy_threshold < 1
    if is_weak_decoy or is_wrong_strand(work, placed, strand, targets):
        return bar
    return min(bar, widen(placement["total"]) + scoring.margin)


@inline
def score_gapped(
    work: Workspace, read: int, mates: int, count: int, leader: int, strand: int, targets: Targets, scoring: Scoring
) -> None:
    """Align each placement that gaps could bring within the margin of the best, in three rounds.

    Each round lowers the bar for the next. The leaders, which without gaps are within a mismatch of the best, are
    always aligned. A later round counts for all placements or, if it runs over its budget, for none.
    """
    lead, bar = _summed(work, leader, mates), _first_bar(work, read, mates, leader, scoring)
    for placed in range(count):
        bar = _lowered(work, bar, placed, strand, targets, scoring)
        work.placements[placed]["is_leader"] = _summed(work, placed, mates) <= lead + scoring.mismatch
    cheapest_gap = min(scoring.gap_open + scoring.deleted_base, scoring.match if scoring.softclip else FAILED)
    # More candidates would only overrun the budget again. Orphans are another matter, and get their own chance.
    is_orphan = mates == 2 and work.placements[leader]["orientation"] >= Orientation.SF.value
    has_overrun = work.reads[read]["caps"] >> Cap.GAPPED_PLACES.value & 1
    for round_number in range(GOOD_FITS if has_overrun and not is_orphan else ROUNDS):
        if is_orphan and round_number > LEADERS and count > FEW:  # a lone mate in a repeat, which seldom counts anyway
            note_cap(work, read, Cap.GAPPED_PLACES.value)
            return
        work.counters[BAND_TURNS], was_held_back = 0, False
        for placed in range(count):
            placement = work.placements[placed]
            if placement["is_leader"] != (round_number == LEADERS):
                continue
            usable, target = widen(placement["usable"]), widen(placement["target"])
            is_strong_decoy = target >= targets.first_decoy and scoring.decoy_threshold > 1  # it wins from behind
            allowance = (FAILED if is_strong_decoy else bar) - _left_out_penalty(work, read, mates, placed, scoring)
            worse = 1 if mates == 2 and placement["penalty"][1] > placement["penalty"][0] else 0
            for order in range(mates):
                mate = order ^ worse  # if the worse mate fails, the other needs no alignment
                penalty, worst = widen(placement["penalty"][mate]), worst_for(work, read + mate, usable, scoring)
                bound = min(worst, allowance, penalty - 1)
                if round_number == GOOD_FITS and count > HANDFUL and bound > worst // 2:
                    bound, was_held_back = worst // 2, True
                if bound >= cheapest_gap:
                    candidate = work.candidates[placement["candidate"][mate]]
                    aligned = gapped_penalty(work, read + mate, candidate, usable, target, bound, targets, scoring)
                    penalty = min(penalty, aligned)
                placement["gapped"][mate] = penalty
                allowance = allowance - penalty if penalty <= worst else -1
            if work.counters[BAND_TURNS] > _budget(round_number, count):
                note_cap(work, read, Cap.GAPPED_PLACES.value)
                return
        for placed in range(count):
            if work.placements[placed]["is_leader"] == (round_number == LEADERS):
                _adopt(work, read, mates, placed, scoring)
                bar = _lowered(work, bar, placed, strand, targets, scoring)
        if round_number == GOOD_FITS and not was_held_back:
            return
