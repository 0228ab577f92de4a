"""Mapping a batch: the stages that a group takes together, and then the search and the rules for each fragment."""

from quantplug.api import Fate, Hits, Reads, inline, kernel, widen
from quantplug_builtin.mappers.quasi.acceptance import fate_of, write_hits
from quantplug_builtin.mappers.quasi.group import find_candidates
from quantplug_builtin.mappers.quasi.hints import unlikely
from quantplug_builtin.mappers.quasi.index import Targets
from quantplug_builtin.mappers.quasi.lookup import SeedTable
from quantplug_builtin.mappers.quasi.scoring import EITHER_STRAND, FAILED, Scoring
from quantplug_builtin.mappers.quasi.search import Found, place_ordinary, search
from quantplug_builtin.mappers.quasi.workspace import (
    CAPS_MET,
    COUNTERS,
    FRAGMENT_NUMBER,
    GROUP,
    LOST_TO_COMMON_SEEDS,
    ON_STRAND,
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
        find_candidates(reads, leader, size, work, table, targets, scoring)
        for fragment in range(leader, leader + size):
            first = hits.offsets[fragment]
            if first + len(work.placements) > len(hits.transcript):
                return fragment
            work.counters[FRAGMENT_NUMBER] += 1
            read, last, strand = 2 * (fragment - leader), first, _likely_strand(work, scoring)
            found, is_settled = place_ordinary(work, read, mates, strand, targets, scoring)
            if unlikely(not is_settled):
                found = search(reads, fragment, work, read, strand, table, targets, scoring)
            fate = fate_of(work, read, mates, found, targets, scoring)
            if fate == Fate.ASSIGNED.value:
                last = write_hits(work, read, mates, found, targets, scoring, hits, first)
            hits.fate[fragment], hits.offsets[fragment + 1] = fate, last
            _tally(work, read, mates, found, fate)
    return total
