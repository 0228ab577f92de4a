"""From a read's seeds to its candidates: the places where one of them occurs."""

from quantplug.api import Int64s, bases_at, inline
from quantplug_builtin.mappers.quasi.decoys import MOST_COPIES
from quantplug_builtin.mappers.quasi.hints import likely, unlikely
from quantplug_builtin.mappers.quasi.lookup import (
    FLAG_BITS,
    IS_LIST,
    SeedTable,
    list_of,
    offset_of,
    position_of,
    stored_copy,
)
from quantplug_builtin.mappers.quasi.scoring import Scoring
from quantplug_builtin.mappers.quasi.workspace import (
    ANCHOR_BITS,
    LAST_RESORT,
    Cap,
    Workspace,
    candidate_of,
    first_word,
    note_cap,
)

PAST_ALL = (1 << 63) - 1
FEW_OCCURRENCES = 64  # always worth following, even if another seed of the read has fewer
MAX_PERIOD = 6  # of a simple repeat


@inline
def insert_sorted(values: Int64s, first: int, last: int, value: int) -> None:
    """Add to values[first:last], which is sorted. Values come nearly in order, so little moves."""
    while last > first and values[last - 1] > value:
        values[last] = values[last - 1]
        last -= 1
    values[last] = value


@inline
def merge_spare(work: Workspace, read: int, count: int) -> None:
    """Add the first `count` spare values, which are sorted candidates, to those that the read has."""
    state, own = work.reads[read], work.candidates[read * work.capacity :]
    had, merged = state["candidates"], work.spare[work.capacity :]
    if had + count >= work.capacity:
        state["common_seeds"] += 1
        note_cap(work, read, Cap.PLACES.value)
        return
    own[had] = work.spare[count] = PAST_ALL
    old = new = size = 0
    while old < had or new < count:  # without branches inside, since their outcome is a toss-up
        first, second = own[old], work.spare[new]
        keeps_old = first >> ANCHOR_BITS <= second >> ANCHOR_BITS
        merged[size] = first if keeps_old else second
        old, new, size = old + keeps_old, new + (second >> ANCHOR_BITS <= first >> ANCHOR_BITS), size + 1
    state["candidates"] = size
    for index in range(size if size > had else 0):
        own[index] = merged[index]


@inline
def _is_simple_repeat(work: Workspace, read: int, site: int, length: int) -> bool:
    bases = bases_at(work.bases, 32 * first_word(read, 0) + (site >> 1))
    for period in range(1, MAX_PERIOD + 1):
        if (bases ^ bases >> 2 * period) & (1 << 2 * (length - period)) - 1 == 0:
            return True
    return False


@inline
def _is_too_common(work: Workspace, read: int, at: int, limit: int, table: SeedTable, scoring: Scoring) -> bool:
    """Whether to skip a seed. The read keeps a record of what is skipped."""
    state, seed = work.reads[read], work.seeds[at]
    count = seed["count"]
    if likely(count <= min(limit, FEW_OCCURRENCES)):
        return False
    is_simple = _is_simple_repeat(work, read, seed["site"], table.shape.length)
    is_skipped = count > limit or is_simple
    # Occurrences are in order of position, so those in decoys come last.
    in_decoys = 1 if is_skipped else MOST_COPIES
    if count >= in_decoys and position_of(table, seed["found"], count - in_decoys) >= scoring.decoys_start:
        state["in_decoy_repeat"] = 1
    if is_skipped:
        state["common_seeds"] += 1
        note_cap(work, read, Cap.COMMON_SEED.value)
        if not is_simple and not 0 < state["rarest_count"] <= count:
            state["rarest_seed"], state["rarest_count"] = at, count
    return bool(is_skipped)


@inline
def _candidate(position: int, strand: int, site: int, read_length: int, seed_length: int) -> int:
    """For a seed at `position`, where `strand` is that of its canonical form there."""
    strand = (strand ^ site) & 1
    start = read_length - seed_length - (site >> 1) if strand else site >> 1
    return candidate_of(position - start, strand, start + (seed_length >> 1))


@inline
def _follow_seed(work: Workspace, read: int, at: int, table: SeedTable) -> None:
    """Make candidates of a seed's occurrences. Most seeds of a read lead to the same places."""
    state, own, seed = work.reads[read], work.candidates[read * work.capacity :], work.seeds[at]
    found, site, count, had = seed["found"], seed["site"], seed["count"], state["candidates"]
    new = work.spare if had else own
    if found & IS_LIST:
        # A copy's candidate is that of a copy whose point is 0, moved along.
        unflipped = _candidate(offset_of(found), found, site, state["length"], table.shape.length)
        flipped = _candidate(-offset_of(found), ~found, site, state["length"], table.shape.length)
        if list_of(found) == state["followed_list"] and unflipped >> ANCHOR_BITS == state["followed_shift"]:
            return
        state["followed_list"], state["followed_shift"] = list_of(found), unflipped >> ANCHOR_BITS
        highest = -1
        for index in range(count):
            copy = stored_copy(table.copies, list_of(found) + 1 + index)
            new[index] = candidate = candidate_of(copy >> 1, 0, 0) + (flipped if copy & 1 else unflipped)
            if unlikely(candidate < highest):
                insert_sorted(new, 0, index, candidate)
            highest = max(highest, candidate)
    else:
        new[0] = _candidate(found >> FLAG_BITS, found, site, state["length"], table.shape.length)
    if had == 0:
        state["candidates"] = count
        return
    differences = count ^ had
    for index in range(count):
        differences |= (new[index] ^ own[index]) >> ANCHOR_BITS
    if differences:
        merge_spare(work, read, count)


@inline
def follow_seeds(work: Workspace, read: int, table: SeedTable, scoring: Scoring) -> None:
    """Add the candidates of the seeds that the read listed last, but for seeds far more common than its rarest."""
    state, fewest = work.reads[read], scoring.max_occurrences
    seeds = range(state["first_seed"], state["last_seed"])
    for at in seeds:
        count = work.seeds[at]["count"]
        fewest = min(fewest, count if count else fewest)
    limit = min(max(FEW_OCCURRENCES, 4 * fewest), scoring.max_occurrences)
    state["seeds"] += len(seeds)
    for at in seeds:
        if work.seeds[at]["count"] and not _is_too_common(work, read, at, limit, table, scoring):
            _follow_seed(work, read, at, table)


@inline
def is_in_large_family(work: Workspace, read: int) -> bool:
    """Whether most seeds of a read were too common, as in one of very many alleles. A diverged repeat has few such."""
    state = work.reads[read]
    return bool(state["rarest_count"] > 0 and 2 * state["common_seeds"] > state["seeds"])


@inline
def follow_rarest_common_seed(work: Workspace, read: int, table: SeedTable, scoring: Scoring) -> None:
    """The last resort of a read in a large family."""
    state = work.reads[read]
    if state["rarest_count"] < min(LAST_RESORT * scoring.max_occurrences, work.capacity):
        _follow_seed(work, read, state["rarest_seed"], table)
    else:
        note_cap(work, read, Cap.PLACES.value)
