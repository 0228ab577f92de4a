"""The search for a fragment's placements, with rising effort until one fits well."""

from typing import NamedTuple

from quantplug.api import Reads, inline, subroutine, widen
from quantplug_builtin.mappers.quasi.candidates import follow_rarest_common_seed, follow_seeds, is_in_large_family
from quantplug_builtin.mappers.quasi.clipping import FOREIGN, SOUND, legible_length, score_clipped
from quantplug_builtin.mappers.quasi.gapped import score_gapped
from quantplug_builtin.mappers.quasi.hints import unlikely
from quantplug_builtin.mappers.quasi.index import Targets
from quantplug_builtin.mappers.quasi.lookup import SeedTable
from quantplug_builtin.mappers.quasi.placing import (
    TOO_MANY,
    fits_well,
    place_alone,
    place_pairs,
)
from quantplug_builtin.mappers.quasi.rescue import rescue_mate
from quantplug_builtin.mappers.quasi.scoring import FAILED, Scoring, worst_trusted_penalty
from quantplug_builtin.mappers.quasi.seeding import list_all_seeds, look_up_seeds
from quantplug_builtin.mappers.quasi.verify import enqueue, verify_queue
from quantplug_builtin.mappers.quasi.workspace import LOST_TO_POOR_MATE, Cap, Workspace, note_cap

# The steps, in their order. The first five add candidates. The last two are for what fits nowhere end to end.
STEPS = 7
FIRST_SEEDS, ALL_SEEDS, COMMON_SEEDS, NEXT_TO_GOOD_MATE, NEXT_TO_POOR_MATE, CLIPPED_ENDS, ORPHANS = range(STEPS)
# How a fragment was placed: with ordinary errors and no gaps, end to end with more, or with clipped ends.
TRUSTED, END_TO_END, CLIPPED = range(3)


class Found(NamedTuple):
    """The outcome of a search. The placements themselves are in the workspace. A best total may be FAILED."""

    placements: int  # how many, or TOO_MANY
    manner: int
    is_orphan: bool
    best_forward: int  # on the reference, with mate 1 on the target's strand
    best_reverse: int
    best_decoy: int


@inline
def best_on_reference(found: Found) -> int:
    return min(found.best_forward, found.best_reverse)


@inline
def _passes(found: Found) -> bool:
    return min(best_on_reference(found), found.best_decoy) < FAILED


@inline
def _summary(work: Workspace, count: int, manner: int, is_orphan: bool, targets: Targets) -> Found:
    forward = reverse = decoy = FAILED
    for placed in range(count):
        placement = work.placements[placed]
        total = widen(placement["total"])
        is_decoy, is_reverse = placement["target"] >= targets.first_decoy, placement["strand"] == 1
        # Adding FAILED takes a total out of the running without a branch.
        decoy = min(decoy, total + FAILED * (not is_decoy))
        forward = min(forward, total + FAILED * (is_decoy | is_reverse))
        reverse = min(reverse, total + FAILED * (is_decoy | (not is_reverse)))
    return Found(count, manner, is_orphan, forward, reverse, decoy)


@inline
def _has_ordinary_errors(work: Workspace, read: int, mates: int, placed: int, scoring: Scoring) -> bool:
    placement = work.placements[placed]
    ordinary = placement["total"] < FAILED
    for mate in range(mates):
        ordinary &= placement["penalty"][mate] <= worst_trusted_penalty(work.reads[read + mate]["length"], scoring)
    return bool(ordinary)


@inline
def skipped_seeds(work: Workspace, read: int, mates: int) -> bool:
    return bool(work.reads[read]["common_seeds"] + work.reads[read + mates - 1]["common_seeds"])


@inline
def _best_on_strand(found: Found, strand: int) -> int:
    """A fit on the wrong strand settles nothing."""
    forward, reverse = FAILED if strand == 1 else found.best_forward, FAILED if strand == 0 else found.best_reverse
    return min(forward, reverse, found.best_decoy)


@inline
def _is_settled(work: Workspace, read: int, mates: int, found: Found, step: int, strand: int) -> bool:
    """Whether more effort is unlikely to find a better place."""
    best = _best_on_strand(found, strand)
    is_trusted = found.manner == TRUSTED and best < FAILED
    if step == NEXT_TO_GOOD_MATE:  # what is left has a mate that alone fits worse than this whole fragment
        return is_trusted or fits_well(work, read, best)
    if found.best_decoy < best_on_reference(found) and work.reads[read]["has_all_seeds"]:
        return False  # a decoy may win only against transcripts that were searched as hard
    return is_trusted or (fits_well(work, read, best) and not skipped_seeds(work, read, mates))


@inline
def place_ordinary(
    work: Workspace, read: int, mates: int, strand: int, targets: Targets, scoring: Scoring
) -> tuple[Found, bool]:
    """The straight path: the placements of the quick seeds without gaps, and whether that settles the fragment."""
    if work.reads[read]["has_all_seeds"]:
        has_leads = work.reads[read]["candidates"] + work.reads[read + mates - 1]["candidates"]
        return Found(0, END_TO_END, False, FAILED, FAILED, FAILED), not (has_leads or skipped_seeds(work, read, mates))
    if mates == 1:
        count, leader = place_alone(work, read, mates, strand, targets, scoring)
    else:
        count, leader = place_pairs(work, read, strand, targets, scoring)
    found = _summary(work, count, widen(TRUSTED), False, targets)
    is_ordinary = leader >= 0 and _has_ordinary_errors(work, read, mates, leader, scoring)
    return found, is_ordinary and _best_on_strand(found, strand) < FAILED


@inline
def _add_candidates(
    work: Workspace, read: int, mates: int, step: int, table: SeedTable, targets: Targets, scoring: Scoring
) -> bool:
    """Take one of the steps that add candidates. Returns whether there are new ones."""
    if step == ALL_SEEDS and work.reads[read]["has_all_seeds"]:
        return False
    has_grown = False
    for own in range(read, read + mates):
        had = work.reads[own]["candidates"]
        if step == ALL_SEEDS:
            list_all_seeds(work, own, table.shape, scoring.k)
            look_up_seeds(work, work.reads[own]["first_seed"], table)
            follow_seeds(work, own, table, scoring)
        elif step == COMMON_SEEDS:
            if unlikely(is_in_large_family(work, own)):
                follow_rarest_common_seed(work, own, table, scoring)
        elif mates == 2 and work.reads[own ^ 1]["candidates"]:
            rescue_mate(work, own ^ 1, step == NEXT_TO_GOOD_MATE, targets, scoring)
        if work.reads[own]["candidates"] > had:
            verify_queue(work, enqueue(work, own, widen(0)), targets, scoring)
            has_grown = True
    return has_grown


@subroutine
def search(
    reads: tuple[Reads, ...],
    fragment: int,
    work: Workspace,
    read: int,
    strand: int,
    table: SeedTable,
    targets: Targets,
    scoring: Scoring,
) -> Found:
    """Place a fragment that is not ordinary. `strand` is the library's, or EITHER_STRAND.

    The steps share one loop, since each further call of the scoring would be compiled anew.
    """
    mates = widen(len(reads))
    found = Found(0, END_TO_END, False, FAILED, FAILED, FAILED)
    for step in range(STEPS if mates == 2 else ORPHANS):
        if step == CLIPPED_ENDS:
            if _passes(found):
                break
            if found.placements and scoring.clips_damage:
                for mate in range(mates):
                    work.reads[read + mate]["legible"] = legible_length(reads[mate], fragment)
                verdict = score_clipped(work, read, mates, found.placements, targets, scoring)
                if verdict == SOUND:
                    return _summary(work, found.placements, widen(CLIPPED), found.is_orphan, targets)
                if verdict == FOREIGN:
                    work.counters[LOST_TO_POOR_MATE] += 1
                    break
            continue

        if not FIRST_SEEDS < step < ORPHANS or _add_candidates(work, read, mates, step, table, targets, scoring):
            if mates == 1 or step == ORPHANS:
                count, leader = place_alone(work, read, mates, strand, targets, scoring)
            else:
                count, leader = place_pairs(work, read, strand, targets, scoring)
            if count == TOO_MANY:
                note_cap(work, read, Cap.PLACES.value)
                return Found(TOO_MANY, END_TO_END, False, FAILED, FAILED, FAILED)
            is_trusted = leader >= 0 and _has_ordinary_errors(work, read, mates, leader, scoring)
            if leader >= 0 and not is_trusted and not scoring.sketch:
                score_gapped(work, read, mates, count, leader, strand, targets, scoring)
            found = _summary(work, count, TRUSTED if is_trusted else END_TO_END, step == ORPHANS, targets)
        if _is_settled(work, read, mates, found, step, strand):
            break
    return found
