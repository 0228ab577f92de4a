"""Mapping a batch: the stages of the ring, and then the search and the rules for each fragment."""

from quantplug.api import Fate, Hits, Reads, inline, kernel, prefetch, widen
from quantplug_builtin.mappers.quasi.acceptance import fate_of, write_hits
from quantplug_builtin.mappers.quasi.index import Targets
from quantplug_builtin.mappers.quasi.scoring import EITHER_STRAND, FAILED, Scoring
from quantplug_builtin.mappers.quasi.search import Found, search
from quantplug_builtin.mappers.quasi.seeding import (
    choose_quick_seeds,
    follow_quick_seeds,
    pack_read,
    prefetch_entries,
    prefetch_sequence,
)
from quantplug_builtin.mappers.quasi.seeds import SeedTable, bucket_of
from quantplug_builtin.mappers.quasi.verify import verify_candidates
from quantplug_builtin.mappers.quasi.workspace import (
    CAPS_MET,
    COUNTERS,
    FRAGMENT_NUMBER,
    GROUP,
    LOST_TO_COMMON_SEEDS,
    ON_STRAND,
    QUICK_SEEDS,
    SLOTS,
    STAGES,
    Cap,
    Workspace,
)

STRAND_ODDS = 3  # a batch looks stranded with this many times as many fragments on one strand,
STRAND_LEAD = 20  # and this many more


@inline
def _likely_strand(work: Workspace, scoring: Scoring) -> int:
    """The strand to search hardest. Under -l A the batch so far shows it, which is the same for any thread count."""
    if scoring.library_strand != EITHER_STRAND or not scoring.may_be_stranded:
        return scoring.library_strand
    forward, reverse = work.counters[ON_STRAND], work.counters[ON_STRAND + 1]
    if max(forward, reverse) < STRAND_ODDS * min(forward, reverse) + STRAND_LEAD:
        return EITHER_STRAND
    return 1 if reverse > forward else 0


@inline
def _tally(work: Workspace, read: int, mates: int, found: Found, fate: int) -> None:
    work.counters[ON_STRAND] += (found.best_forward < FAILED) & (found.best_reverse == FAILED)
    work.counters[ON_STRAND + 1] += (found.best_reverse < FAILED) & (found.best_forward == FAILED)
    last = read + mates - 1
    caps = work.reads[read]["caps"] | work.reads[last]["caps"]
    if caps:
        for cap in range(COUNTERS - CAPS_MET):
            work.counters[CAPS_MET + cap] += caps >> cap & 1
        if caps >> Cap.PLACES.value & 1:
            work.counters[LOST_TO_COMMON_SEEDS] += fate != Fate.ASSIGNED.value and fate != Fate.DECOY.value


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
    total, mates = len(hits.fate), widen(len(reads))  # compiled apart for single reads and for pairs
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
            work.counters[FRAGMENT_NUMBER] += 1
            read, last = _read_of(fragment, 0), first
            found = search(reads, fragment, work, read, _likely_strand(work, scoring), table, targets, scoring)
            fate = fate_of(work, read, mates, found, targets, scoring)
            if fate == Fate.ASSIGNED.value:
                last = write_hits(work, read, mates, found, targets, scoring, hits, first)
            hits.fate[fragment], hits.offsets[fragment + 1] = fate, last
            _tally(work, read, mates, found, fate)
    return total
