"""Mapping a batch: the stages of the ring, and what is decided for each fragment."""

from quantplug.api import Fate, Hits, Reads, inline, kernel
from quantplug_builtin.mappers.quasi.align import forget_alignments
from quantplug_builtin.mappers.quasi.index import Targets
from quantplug_builtin.mappers.quasi.placing import (
    TOO_MANY,
    find_targets,
    place_alone,
    place_pairs,
    score_gapped,
    score_ungapped,
)
from quantplug_builtin.mappers.quasi.rescue import rescue_mate
from quantplug_builtin.mappers.quasi.scoring import FAILED, Scoring, worst_trusted_penalty
from quantplug_builtin.mappers.quasi.seeding import (
    choose_quick_seeds,
    follow_all_seeds,
    follow_quick_seeds,
    pack_read,
    prefetch_entries,
)
from quantplug_builtin.mappers.quasi.seeds import SeedTable
from quantplug_builtin.mappers.quasi.workspace import QUICK_SEEDS, REJECTED_HITS, SLOTS, Workspace

STAGE_GAP = 3  # fragments between one stage and the next
QUICK, THOROUGH, ORPHANS = range(3)


@inline
def _is_trusted(work: Workspace, read: int, mates: int, placed: int, scoring: Scoring) -> bool:
    placement = work.placements[placed]
    trusted = placement["total"] < FAILED
    for mate in range(mates):
        trusted &= placement["penalty"][mate] <= worst_trusted_penalty(work.reads[read + mate]["length"], scoring)
    return bool(trusted)


@inline
def _best_totals(work: Workspace, count: int, targets: Targets) -> tuple[int, int, bool]:
    """The least total on a transcript and on a decoy, and whether any placement is on a transcript."""
    best = best_decoy = FAILED
    on_transcript = False
    for placed in range(count):
        placement = work.placements[placed]
        if placement["target"] < targets.transcript_count:
            best, on_transcript = min(best, placement["total"]), True
        else:
            best_decoy = min(best_decoy, placement["total"])
    return best, best_decoy, on_transcript


@inline
def _write_hits(
    work: Workspace,
    count: int,
    best: int,
    worst: int,
    targets: Targets,
    scoring: Scoring,
    hits: Hits,
    first: int,
) -> int:
    """Each transcript's best placement, in transcript order. Among equals, inward and then shorter wins."""
    chosen, size = work.spare, 0
    for placed in range(count):
        placement = work.placements[placed]
        work.counters[REJECTED_HITS] += placement["total"] == FAILED
        if placement["total"] <= worst and placement["target"] < targets.transcript_count:
            at = size
            while at and work.placements[chosen[at - 1]]["target"] > placement["target"]:
                at -= 1
            if at and work.placements[chosen[at - 1]]["target"] == placement["target"]:
                rival = work.placements[chosen[at - 1]]
                if (placement["total"], placement["orientation"] >> 1, placement["length"]) < (
                    rival["total"],
                    rival["orientation"] >> 1,
                    rival["length"],
                ):
                    chosen[at - 1] = placed
                continue
            for later in range(size, at, -1):
                chosen[later] = chosen[later - 1]
            chosen[at] = placed
            size += 1
    for index in range(size):
        placement, hit = work.placements[chosen[index]], first + index
        hits.transcript[hit], hits.orientation[hit] = placement["target"], placement["orientation"]
        hits.start[hit], hits.length[hit] = placement["start"], placement["length"]
        hits.log_probability[hit] = scoring.score_exp * (best - placement["total"])
    return first + size


@inline
def _why_unplaced(work: Workspace, read: int, mates: int) -> int:
    first, last = work.reads[read], work.reads[read + mates - 1]
    if first["seeds"] + last["seeds"] == 0:
        return Fate.TOO_SHORT.value
    return Fate.TOO_REPETITIVE.value if first["common_seeds"] + last["common_seeds"] else Fate.NO_MATCH.value


@inline
def _map_fragment(
    work: Workspace,
    read: int,
    mates: int,
    table: SeedTable,
    targets: Targets,
    scoring: Scoring,
    hits: Hits,
    first: int,
) -> tuple[int, int]:
    """Try with rising effort until the fragment is settled. Returns its fate, and where its hits end."""
    count = 0
    best = best_decoy = FAILED
    effort = QUICK
    while True:
        for mate in range(mates if effort == THOROUGH else 0):
            follow_all_seeds(work, read + mate, table, scoring)
        for mate in range(2 if effort == THOROUGH and mates == 2 else 0):
            rescue_mate(work, read + mate, targets, scoring)
        for mate in range(mates):
            find_targets(work, read + mate, targets)
        alone = mates == 1 or effort == ORPHANS
        count = place_alone(work, read, mates, targets) if alone else place_pairs(work, read, targets, scoring)
        if count == TOO_MANY:
            return Fate.TOO_REPETITIVE.value, first
        leader = score_ungapped(work, read, mates, count, targets, scoring)
        trusted = leader >= 0 and _is_trusted(work, read, mates, leader, scoring)
        if effort == QUICK and not trusted:
            effort = THOROUGH
            continue
        if leader >= 0 and not trusted and not scoring.sketch:
            forget_alignments(work)
            score_gapped(work, read, mates, count, leader, targets, scoring)
        best, best_decoy, on_transcript = _best_totals(work, count, targets)
        # A pair with a failing mate is dropped. Only where no pair forms may a mate stand alone.
        if alone or min(best, best_decoy) < FAILED or (on_transcript and not scoring.sketch):
            break
        effort = ORPHANS

    worst = min(best + scoring.margin, FAILED - 1)
    if best_decoy < FAILED:
        perfect = scoring.match * (work.reads[read]["length"] + (mates - 1) * work.reads[read + 1]["length"])
        worst = min(worst, int(perfect - scoring.decoy_threshold * (perfect - best_decoy)))
    if best > worst:
        if best_decoy < FAILED:
            return Fate.DECOY.value, first
        return Fate.LOW_SCORE.value if count and not scoring.sketch else _why_unplaced(work, read, mates), first
    if effort == ORPHANS and not scoring.keeps_orphans:
        return Fate.ORPHAN.value, first
    return Fate.ASSIGNED.value, _write_hits(work, count, best, worst, targets, scoring, hits, first)


@kernel
def map_fragments(
    reads: tuple[Reads, Reads],
    mates: int,
    done: int,
    work: Workspace,
    table: SeedTable,
    targets: Targets,
    scoring: Scoring,
    hits: Hits,
) -> int:
    """Map the fragments from `done` on, while `hits` has room for any. Returns how many are then done."""
    total = len(hits.fate)
    for lead in range(done, total + 3 * STAGE_GAP):
        for mate in range(mates if lead < total else 0):
            read = 2 * (lead & SLOTS - 1) + mate
            pack_read(reads[mate], lead, work, read)
            choose_quick_seeds(work, read, table, scoring.k)
        fragment = lead - STAGE_GAP
        for mate in range(mates if done <= fragment < total else 0):
            for seed in range(QUICK_SEEDS):
                prefetch_entries(table, work.reads[2 * (fragment & SLOTS - 1) + mate]["key"][seed])
        fragment -= STAGE_GAP
        for mate in range(mates if done <= fragment < total else 0):
            follow_quick_seeds(work, 2 * (fragment & SLOTS - 1) + mate, table, targets, scoring)
        fragment -= STAGE_GAP
        if fragment >= done:
            first = hits.offsets[fragment]
            if first + len(work.placements) > len(hits.transcript):
                return fragment
            hits.fate[fragment], hits.offsets[fragment + 1] = _map_fragment(
                work, 2 * (fragment & SLOTS - 1), mates, table, targets, scoring, hits, first
            )
    return total
