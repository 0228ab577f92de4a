"""Listing the seeds of reads, and looking them up. The reads of a group share one list."""

from quantplug.api import bases_at, first_bases, inline, trailing_zeros, widen
from quantplug_builtin.mappers.quasi.hints import unlikely
from quantplug_builtin.mappers.quasi.lookup import (
    SeedTable,
    look_up,
    occurrence_count,
    prefetch_list,
    prefetch_list_end,
    prefetch_slots,
)
from quantplug_builtin.mappers.quasi.seeds import PLACE_MASK, WORD_BASES, SeedShape, all_minimizers, minimizer, seed_key
from quantplug_builtin.mappers.quasi.workspace import QUICK_SEEDS, SEEDS_LISTED, Workspace, first_word

NO_SEED = PLACE_MASK  # in place of a minimizer, for k bases with an N; no window is so long
END_MARGIN = 4  # the first bases of a read are the likeliest to lie across a splice junction or be misprimed


@inline
def _is_known(work: Workspace, read: int, offset: int, k: int) -> bool:
    return not ~bases_at(work.known, 32 * first_word(read, 0) + offset) & first_bases(k)


@inline
def _site(offset: int, ranked: int) -> int:
    return (offset << 1) + (ranked & PLACE_MASK)


@inline
def list_quick_seeds(work: Workspace, read: int, shape: SeedShape, k: int) -> None:
    """Two, apart if the read allows: then a place with one mismatch is sure to be found."""
    state, listed = work.reads[read], work.counters[SEEDS_LISTED]
    last = max(state["length"] - k, 0)
    first = min(END_MARGIN, max(last - k, 0) >> 1)
    state["first_seed"] = listed
    for seed in range(QUICK_SEEDS):
        offset = min(first + seed * k, last)
        ranked = minimizer(bases_at(work.bases, 32 * first_word(read, 0) + offset), shape)
        work.seeds[listed]["key"], work.seeds[listed]["site"] = seed_key(ranked, shape), _site(offset, ranked)
        listed += _is_known(work, read, offset, k)
    state["last_seed"] = work.counters[SEEDS_LISTED] = listed


@inline
def list_all_seeds(work: Workspace, read: int, shape: SeedShape, k: int) -> None:
    state, first = work.reads[read], work.counters[SEEDS_LISTED]
    seeds, before, lowest = work.seeds[first:], work.spare, work.spare[1:]
    offsets = max(state["length"] - k + 1, 0)
    all_minimizers(work.bases, 32 * first_word(read, 0), offsets, shape, work.spare[work.capacity :], lowest)
    for offset in range(offsets if unlikely(state["unknown_bases"] > 0) else 0):
        lowest[offset] = lowest[offset] if _is_known(work, read, offset, k) else NO_SEED
    distinct, previous = 0, -1
    for start in range(0, offsets, WORD_BASES):
        changes = 0  # a bit for each offset whose seed lies elsewhere than that of the offset before
        for at in range(WORD_BASES):
            changes |= widen(lowest[start + at] + 2 != before[start + at]) << at
        changes = (changes | (start == 0)) & (1 << min(offsets - start, WORD_BASES)) - 1
        while changes:
            offset, changes = start + trailing_zeros(changes), changes & changes - 1
            if unlikely(lowest[offset] == NO_SEED):
                continue
            # In a simple repeat one seed recurs at every turn, and once is enough.
            key = seed_key(lowest[offset], shape)
            seeds[distinct]["key"], seeds[distinct]["site"] = key, _site(offset, lowest[offset])
            distinct, previous = distinct + (key != previous), key
    state["first_seed"], state["last_seed"], state["has_all_seeds"] = first, first + distinct, 1
    work.counters[SEEDS_LISTED] = first + distinct


@inline
def look_up_seeds(work: Workspace, first: int, table: SeedTable) -> None:
    """Those listed from `first` on. Prefetches come in bursts, so that their walks of the page table overlap."""
    seeds = work.seeds[first : work.counters[SEEDS_LISTED]]
    for at in range(len(seeds)):
        prefetch_slots(table, seeds[at]["key"])
    for at in range(len(seeds)):
        seeds[at]["found"] = look_up(table, seeds[at]["key"])
    for at in range(len(seeds)):
        prefetch_list(table, seeds[at]["found"])
    for at in range(len(seeds)):
        seeds[at]["count"] = occurrence_count(table, seeds[at]["found"])
        prefetch_list_end(table, seeds[at]["found"], seeds[at]["count"])
