"""Mapping a batch: the stages of the ring, and what is decided for each fragment."""

from quantplug.api import Fate, Hits, Reads, inline, kernel, prefetch, subroutine
from quantplug_builtin.mappers.quasi.align import forget_alignments
from quantplug_builtin.mappers.quasi.decoys import MOST_COPIES
from quantplug_builtin.mappers.quasi.index import Targets
from quantplug_builtin.mappers.quasi.placing import (
    TOO_MANY,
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
    prefetch_sequence,
)
from quantplug_builtin.mappers.quasi.seeds import SeedTable, bucket_of
from quantplug_builtin.mappers.quasi.verify import has_exact_match, verify_candidates
from quantplug_builtin.mappers.quasi.workspace import GROUP, QUICK_SEEDS, REJECTED_HITS, SLOTS, STAGES, Workspace

QUICK, THOROUGH, ORPHANS = range(3)


@inline
def _is_trusted(work: Workspace, read: int, mates: int, placed: int, scoring: Scoring) -> bool:
    placement = work.placements[placed]
    trusted = placement["total"] < FAILED
    for mate in range(mates):
        trusted &= placement["penalty"][mate] <= worst_trusted_penalty(work.reads[read + mate]["length"], scoring)
    return bool(trusted)


@inline
def _fits_well(work: Workspace, read: int, total: int) -> bool:
    """Whether a fragment with more than ordinary errors is still unlikely to have a better place."""
    return bool(2 * total <= work.reads[read]["worst_penalty"])


@subroutine
def _is_credible(work: Workspace, read: int, mates: int, count: int, worst: int, targets: Targets, k: int) -> bool:
    """Whether a mate of a hit fits well or has k exact bases. Without either it is likely from an unknown repeat."""
    for placed in range(count):
        placement = work.placements[placed]
        is_hit = placement["total"] <= worst and placement["target"] < targets.transcript_count
        for mate in range(mates if is_hit else 0):
            index, penalty = placement["candidate"][mate] + 0, placement["penalty"][mate]
            if index >= 0 and (
                _fits_well(work, read + mate, penalty) or has_exact_match(work, read + mate, index, targets, k)
            ):
                return True
    return False


@inline
def _skipped_seeds(work: Workspace, read: int, mates: int) -> bool:
    return bool(work.reads[read]["common_seeds"] + work.reads[read + mates - 1]["common_seeds"])


@inline
def _is_in_repeat(work: Workspace, read: int, mates: int) -> bool:
    most = max(work.reads[read]["candidates"], work.reads[read + mates - 1]["candidates"])
    return bool(most >= MOST_COPIES) or _skipped_seeds(work, read, mates)


@inline
def _mates_to_seed(work: Workspace, read: int, mates: int, unfollowed: int) -> int:
    """A bit for each, of the `unfollowed`. If just one has no candidate, errors hit its seeds, and it goes first."""
    has_candidates, chosen = (work.reads[read]["candidates"] > 0, work.reads[read + mates - 1]["candidates"] > 0), 0
    for mate in range(mates):
        if has_candidates[1 - mate] or not has_candidates[mate] or work.reads[read + mate]["common_seeds"]:
            chosen |= 1 << mate
    return chosen & unfollowed or unfollowed


@inline
def _seed_thoroughly(
    work: Workspace, read: int, mates: int, chosen: int, table: SeedTable, targets: Targets, scoring: Scoring
) -> None:
    for mate in range(mates):
        if chosen >> mate & 1:
            follow_all_seeds(work, read + mate, table, scoring)
    for mate in range(2 * (mates - 1)):
        rescue_mate(work, read + mate, targets, scoring)
    for mate in range(mates):
        verify_candidates(work, read + mate, targets, scoring)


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
    if work.reads[read]["seeds"] + work.reads[read + mates - 1]["seeds"] == 0:
        return Fate.TOO_SHORT.value
    return Fate.TOO_REPETITIVE.value if _skipped_seeds(work, read, mates) else Fate.NO_MATCH.value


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
    effort, unfollowed = QUICK, (1 << mates) - 1  # a bit for each mate that has more seeds
    while True:
        if effort == THOROUGH:
            chosen = _mates_to_seed(work, read, mates, unfollowed)
            _seed_thoroughly(work, read, mates, chosen, table, targets, scoring)
            unfollowed ^= chosen
        alone = mates == 1 or effort == ORPHANS
        count = place_alone(work, read, mates, targets) if alone else place_pairs(work, read, targets, scoring)
        if count == TOO_MANY:
            return Fate.TOO_REPETITIVE.value, first
        leader = score_ungapped(work, read, mates, count, targets, scoring)
        trusted = leader >= 0 and _is_trusted(work, read, mates, leader, scoring)
        if leader >= 0 and not trusted and not scoring.sketch:
            forget_alignments(work)
            score_gapped(work, read, mates, count, leader, targets, scoring)
        best, best_decoy, on_transcript = _best_totals(work, count, targets)
        if unfollowed:
            if trusted or (_fits_well(work, read, min(best, best_decoy)) and not _skipped_seeds(work, read, mates)):
                break
        # A pair with a failing mate is dropped. Only where no pair forms may a mate stand alone.
        elif alone or min(best, best_decoy) < FAILED or (on_transcript and not scoring.sketch):
            break
        effort = THOROUGH if unfollowed else ORPHANS

    worst = min(best + scoring.margin, FAILED - 1)
    if best_decoy < FAILED:
        perfect = scoring.match * (work.reads[read]["length"] + (mates - 1) * work.reads[read + 1]["length"])
        worst = min(worst, int(perfect - scoring.decoy_threshold * (perfect - best_decoy)))
    if best > worst:
        if best_decoy < FAILED:
            return Fate.DECOY.value, first
        return Fate.LOW_SCORE.value if count and not scoring.sketch else _why_unplaced(work, read, mates), first
    if not trusted and not _is_credible(work, read, mates, count, worst, targets, scoring.k):
        return Fate.LOW_SCORE.value, first
    # A repeat's copies in the decoys are not all listed. A poor fit is likelier from one of those.
    is_doubtful = not trusted and len(targets.sequences.starts) - 1 > targets.transcript_count
    if effort == ORPHANS and (is_doubtful or not scoring.keeps_orphans):
        return Fate.ORPHAN.value, first
    if is_doubtful and not _fits_well(work, read, best) and _is_in_repeat(work, read, mates):
        return Fate.TOO_REPETITIVE.value, first
    return Fate.ASSIGNED.value, _write_hits(work, count, best, worst, targets, scoring, hits, first)


@inline
def _group(lead: int, stage: int, done: int, total: int) -> range:
    """The fragments that are at a stage."""
    return range(max(lead - stage * GROUP, done), min(lead - (stage - 1) * GROUP, total))


@inline
def _read_of(fragment: int, mate: int) -> int:
    return 2 * (fragment & SLOTS - 1) + mate


@kernel
def map_fragments(
    reads: tuple[Reads, ...],
    done: int,
    work: Workspace,
    table: SeedTable,
    targets: Targets,
    scoring: Scoring,
    hits: Hits,
) -> int:
    """Map the fragments from `done` on, while `hits` has room for any. Returns how many are then done."""
    total, mates = len(hits.fate), len(reads)  # compiled apart for single reads and for pairs
    for lead in range(done, total + (STAGES - 1) * GROUP, GROUP):
        # Prefetches come in bursts of their own, so that their walks of the page table overlap.
        for fragment in _group(lead, 0, done, total):
            for mate in range(mates):
                pack_read(reads[mate], fragment, work, _read_of(fragment, mate), scoring)
                choose_quick_seeds(work, _read_of(fragment, mate), table, scoring.k)
        for fragment in _group(lead, 0, done, total):
            for mate in range(mates):
                for seed in range(QUICK_SEEDS):
                    prefetch(table.buckets, bucket_of(work.reads[_read_of(fragment, mate)]["key"][seed]))
        for fragment in _group(lead, 1, done, total):
            for mate in range(mates):
                for seed in range(QUICK_SEEDS):
                    prefetch_entries(table, work.reads[_read_of(fragment, mate)]["key"][seed])
        for fragment in _group(lead, 2, done, total):
            for mate in range(mates):
                follow_quick_seeds(work, _read_of(fragment, mate), table, scoring)
        for fragment in _group(lead, 2, done, total):
            for mate in range(mates):
                prefetch_sequence(work, _read_of(fragment, mate), targets)
        for fragment in _group(lead, 3, done, total):
            for mate in range(mates):
                verify_candidates(work, _read_of(fragment, mate), targets, scoring)
        for fragment in _group(lead, 3, done, total):
            first = hits.offsets[fragment]
            if first + len(work.placements) > len(hits.transcript):
                return fragment
            hits.fate[fragment], hits.offsets[fragment + 1] = _map_fragment(
                work, _read_of(fragment, 0), mates, table, targets, scoring, hits, first
            )
    return total
