"""Mapping a batch: the stages that a group takes together, and then the search and the rules for each fragment."""

from quantplug.api import Fate, Hits, Reads, inline, kernel, widen
from quantplug_builtin.mappers.quasi.acceptance import fate_of, write_hits
from quantplug_builtin.mappers.quasi.candidates import follow_seeds
from quantplug_builtin.mappers.quasi.index import Targets
from quantplug_builtin.mappers.quasi.lookup import SeedTable
from quantplug_builtin.mappers.quasi.packing import pack_read
from quantplug_builtin.mappers.quasi.scoring import EITHER_STRAND, FAILED, Scoring
from quantplug_builtin.mappers.quasi.search import Found, fits_well, search
from quantplug_builtin.mappers.quasi.seeding import list_all_seeds, list_quick_seeds, look_up_seeds
from quantplug_builtin.mappers.quasi.verify import prefetch_sequence, prefetch_starts, verify_candidates
from quantplug_builtin.mappers.quasi.workspace import (
    CAPS_MET,
    COUNTERS,
    FRAGMENT_NUMBER,
    GROUP,
    LOST_TO_COMMON_SEEDS,
    ON_STRAND,
    SEEDS_LISTED,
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
def _find_candidates(
    reads: tuple[Reads, ...],
    first: int,
    size: int,
    work: Workspace,
    table: SeedTable,
    targets: Targets,
    scoring: Scoring,
) -> None:
    """Follow and verify the quick seeds of a group, and look up the other seeds of those that will likely need them."""
    mates = widen(len(reads))
    group = range(0, 2 * size, 3 - mates)  # single reads have the even numbers
    work.counters[SEEDS_LISTED] = 0
    for member in range(size):
        for mate in range(mates):
            pack_read(reads[mate], first + member, work, 2 * member + mate, scoring)
    for read in group:
        list_quick_seeds(work, read, table.shape, scoring.k)
    look_up_seeds(work, widen(0), table)
    for read in group:
        follow_seeds(work, read, table, scoring)
    for read in group:
        prefetch_sequence(work, read, targets)
    for read in group:
        prefetch_starts(work, read, targets)
    quick_seeds = work.counters[SEEDS_LISTED]
    for read in range(0, 2 * size, 2):
        is_doubtful = False
        for mate in range(mates):
            is_doubtful |= not fits_well(work, read + mate, verify_candidates(work, read + mate, targets, scoring))
        for mate in range(mates if is_doubtful else 0):
            list_all_seeds(work, read + mate, table.shape, scoring.k)
    look_up_seeds(work, quick_seeds, table)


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
    for leader in range(done, total, GROUP):
        size = min(GROUP, total - leader)
        _find_candidates(reads, leader, size, work, table, targets, scoring)
        for fragment in range(leader, leader + size):
            first = hits.offsets[fragment]
            if first + len(work.placements) > len(hits.transcript):
                return fragment
            work.counters[FRAGMENT_NUMBER] += 1
            read, last = 2 * (fragment - leader), first
            found = search(reads, fragment, work, read, _likely_strand(work, scoring), table, targets, scoring)
            fate = fate_of(work, read, mates, found, targets, scoring)
            if fate == Fate.ASSIGNED.value:
                last = write_hits(work, read, mates, found, targets, scoring, hits, first)
            hits.fate[fragment], hits.offsets[fragment + 1] = fate, last
            _tally(work, read, mates, found, fate)
    return total
