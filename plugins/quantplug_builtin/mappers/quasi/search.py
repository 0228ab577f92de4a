"""The search for a fragment's placements, with rising effort until one fits well."""

from typing import NamedTuple

from quantplug.api import Reads, inline, subroutine, widen
from quantplug_builtin.mappers.quasi.candidates import follow_rarest_common_seed, follow_seeds, is_in_large_family
from quantplug_builtin.mappers.quasi.clipping import FOREIGN, SOUND, legible_length, score_clipped
from quantplug_builtin.mappers.quasi.gapped import score_gapped
from quantplug_builtin.mappers.quasi.hints import likely, unlikely
from quantplug_builtin.mappers.quasi.index import Targets
from quantplug_builtin.mappers.quasi.lookup import SeedTable
from quantplug_builtin.mappers.quasi.placing import (
    TOO_MANY,
    place_alone,
    place_pairs,
    score_ungapped,
)
from quantplug_builtin.mappers.quasi.rescue import rescue_mate
from quantplug_builtin.mappers.quasi.scoring import FAILED, Scoring, worst_trusted_penalty
from quantplug_builtin.mappers.quasi.seeding import list_all_seeds, look_up_seeds
from quantplug_builtin.mappers.quasi.verify import verify_again
from quantplug_builtin.mappers.quasi.workspace import LOST_TO_POOR_MATE, Cap, Workspace, note_cap

# The steps, in their order. The first five add candidates. The last two are for what fits nowhere end to end.
STEPS = 7
QUICK_SEEDS, SEEDS_OF_ONE_MATE, SEEDS_OF_OTHER_MATE, COMMON_SEEDS, NEXT_TO_MATE, CLIPPED_ENDS, ORPHANS = range(STEPS)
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
def fits_well(work: Workspace, read: int, total: int) -> bool:
    """Whether a total is at most half of what one mate may have."""
    return bool(2 * total <= work.reads[read]["worst_penalty"])


@inline
def skipped_seeds(work: Workspace, read: int, mates: int) -> bool:
    return bool(work.reads[read]["common_seeds"] + work.reads[read + mates - 1]["common_seeds"])


@inline
def _is_settled(work: Workspace, read: int, mates: int, found: Found, step: int, strand: int) -> bool:
    """Whether more effort is unlikely to find a better place. A fit on the wrong strand settles nothing."""
    if step != QUICK_SEEDS and found.best_decoy < best_on_reference(found):
        return False  # a decoy may win only against transcripts that were searched as hard
    forward, reverse = FAILED if strand == 1 else found.best_forward, FAILED if strand == 0 else found.best_reverse
    best = min(forward, reverse, found.best_decoy)
    if found.manner == TRUSTED and best < FAILED:
        return True
    return fits_well(work, read, best) and not skipped_seeds(work, read, mates)


@subroutine
def _follow_all_seeds(work: Workspace, read: int, table: SeedTable, scoring: Scoring) -> None:
    if not work.reads[read]["has_all_seeds"]:
        list_all_seeds(work, read, table.shape, scoring.k)
        look_up_seeds(work, work.reads[read]["first_seed"], table)
    follow_seeds(work, read, table, scoring)


@inline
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
    """Place a fragment whose quick seeds have been followed. `strand` is the library's, or EITHER_STRAND.

    The steps share one loop, since each further call of the scoring would be compiled anew.
    """
    mates = widen(len(reads))
    # If a mate has no candidate, errors hit its quick seeds, and its other seeds are the likeliest to help.
    first_mate = mates - 1 if work.reads[read]["candidates"] else 0
    found = Found(0, END_TO_END, False, FAILED, FAILED, FAILED)
    for step in range(STEPS if mates == 2 else ORPHANS):
        if unlikely(step == CLIPPED_ENDS):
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

        if unlikely(QUICK_SEEDS < step < ORPHANS):
            has_grown = False
            for mate in range(mates):
                had = work.reads[read + mate]["candidates"]
                if step == (SEEDS_OF_ONE_MATE if mate == first_mate else SEEDS_OF_OTHER_MATE):
                    _follow_all_seeds(work, read + mate, table, scoring)
                elif step == COMMON_SEEDS and is_in_large_family(work, read + mate):
                    follow_rarest_common_seed(work, read + mate, table, scoring)
                elif step == NEXT_TO_MATE and mates == 2 and work.reads[read + 1 - mate]["candidates"]:
                    rescue_mate(work, read + 1 - mate, targets, scoring)
                if work.reads[read + mate]["candidates"] > had:
                    verify_again(work, read + mate, targets, scoring)
                    has_grown = True
            if not has_grown:
                continue

        if mates == 1 or step == ORPHANS:
            count = place_alone(work, read, mates, targets, scoring)
        else:
            count = place_pairs(work, read, targets, scoring)
        if count == TOO_MANY:
            note_cap(work, read, Cap.PLACES.value)
            return Found(TOO_MANY, END_TO_END, False, FAILED, FAILED, FAILED)
        leader = score_ungapped(work, read, mates, count, strand, targets, scoring)
        is_trusted = leader >= 0 and _has_ordinary_errors(work, read, mates, leader, scoring)
        if unlikely(leader >= 0 and not is_trusted and not scoring.sketch):
            score_gapped(work, read, mates, count, leader, strand, targets, scoring)
        found = _summary(work, count, TRUSTED if is_trusted else END_TO_END, step == ORPHANS, targets)
        if likely(_is_settled(work, read, mates, found, step, strand)):
            break
    return found
