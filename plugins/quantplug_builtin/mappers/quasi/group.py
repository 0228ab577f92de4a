"""The stages that a group of fragments takes together: from their text to their verified candidates."""

from quantplug.api import Reads, inline, subroutine, trailing_zeros, widen
from quantplug_builtin.mappers.quasi.candidates import follow_seeds
from quantplug_builtin.mappers.quasi.index import Targets
from quantplug_builtin.mappers.quasi.lookup import SeedTable
from quantplug_builtin.mappers.quasi.packing import add_other_strand, pack_read
from quantplug_builtin.mappers.quasi.placing import fits_well
from quantplug_builtin.mappers.quasi.scoring import Scoring
from quantplug_builtin.mappers.quasi.seeding import list_all_seeds, list_quick_seeds, look_up_seeds
from quantplug_builtin.mappers.quasi.verify import enqueue, verify_queue
from quantplug_builtin.mappers.quasi.workspace import SEEDS_LISTED, Workspace, diagonal_of, strand_of


@inline
def _follow_listed(
    work: Workspace, first_seed: int, chosen: int, table: SeedTable, targets: Targets, scoring: Scoring
) -> None:
    """Follow the seeds from `first_seed` on, and verify the candidates. `chosen` has a bit for each read of them."""
    look_up_seeds(work, first_seed, table)
    queued = widen(0)
    while chosen:
        read, chosen = trailing_zeros(chosen), chosen & chosen - 1
        had = work.reads[read]["candidates"]
        follow_seeds(work, read, table, scoring)
        queued_with = enqueue(work, read, queued)
        queued = queued_with if work.reads[read]["candidates"] > had else queued
    verify_queue(work, queued, targets, scoring)


@inline
def _may_hold_adapter(work: Workspace, read: int) -> bool:
    """Whether the first candidates of two mates run past each other. Then a poor fit of whole reads says nothing."""
    first, second = work.candidates[read * work.capacity], work.candidates[(read + 1) * work.capacity]
    overhang = (diagonal_of(first) - diagonal_of(second)) * (strand_of(second) - strand_of(first))
    has_both = work.reads[read]["candidates"] > 0 and work.reads[read + 1]["candidates"] > 0
    return bool(has_both and 0 < overhang < work.reads[read]["length"])


@inline
def _fits_poorly(work: Workspace, read: int, mates: int) -> bool:
    is_good = True
    for own in range(read, read + mates):
        is_good &= fits_well(work, own, work.reads[own]["least_penalty"])
    return not (is_good or (mates == 2 and _may_hold_adapter(work, read)))


@subroutine
def find_candidates(
    reads: tuple[Reads, ...],
    first: int,
    size: int,
    work: Workspace,
    table: SeedTable,
    targets: Targets,
    scoring: Scoring,
) -> None:
    """Those of the quick seeds, and those of all seeds for the fragments that fit poorly by these."""
    mates, chosen = widen(len(reads)), widen(0)
    work.counters[SEEDS_LISTED] = 0
    for member in range(size):
        for mate in range(mates):
            pack_read(reads[mate], first + member, work, 2 * member + mate, scoring)
    for read in range(0, 2 * size, 3 - mates):  # single reads have the even numbers
        list_quick_seeds(work, read, table.shape, scoring.k)
        add_other_strand(work, read)
        chosen |= 1 << read
    _follow_listed(work, widen(0), chosen, table, targets, scoring)

    quick_seeds, chosen = work.counters[SEEDS_LISTED], widen(0)
    for read in range(0, 2 * size, 2):
        chosen |= _fits_poorly(work, read, mates) * ((1 << mates) - 1) << read
    unlisted = chosen
    while unlisted:
        list_all_seeds(work, trailing_zeros(unlisted), table.shape, scoring.k)
        unlisted &= unlisted - 1
    _follow_listed(work, quick_seeds, chosen, table, targets, scoring)
