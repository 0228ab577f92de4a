"""From a read's text to its candidates: the places where one of its seeds occurs."""

from quantplug.api import (
    MAX_READ_LENGTH,
    Int64s,
    Reads,
    bases_at,
    first_bases,
    inline,
    pack_letters,
    popcount,
    prefetch,
    reverse_complement,
    subroutine,
    widen,
)
from quantplug_builtin.mappers.quasi.decoys import MOST_COPIES
from quantplug_builtin.mappers.quasi.index import BLOCK_BITS, Targets
from quantplug_builtin.mappers.quasi.scoring import Scoring, worst_penalty
from quantplug_builtin.mappers.quasi.seeds import (
    ENTRY_BYTES,
    PLACE_MASK,
    SeedTable,
    all_minimizers,
    bucket_of,
    entry_at,
    minimizer,
    occurrences,
    seed_key,
)
from quantplug_builtin.mappers.quasi.workspace import (
    ANCHOR_BITS,
    LAST_RESORT,
    QUICK_SEEDS,
    SPARE_WORDS,
    Cap,
    Workspace,
    candidate_of,
    diagonal_of,
    first_word,
    note_cap,
)

PAST_ALL = (1 << 63) - 1
TEXT_AHEAD = 3  # records
END_MARGIN = 4  # the first bases of a read are the likeliest to lie across a splice junction or be misprimed
FEW_OCCURRENCES = 64  # always worth following, even if another seed of the read has fewer
MAX_PERIOD = 6  # of a simple repeat


@inline
def pack_read(reads: Reads, record: int, work: Workspace, read: int, scoring: Scoring) -> None:
    ahead = reads.start[min(record + TEXT_AHEAD, len(reads.start) - 1)]
    for line in range(3):
        prefetch(reads.text, ahead + 64 * line)
    length, forward, reverse = widen(reads.length[record]), first_word(read, 0), first_word(read, 1)
    words, known_bases = (length + 31) >> 5, 0
    for word in range(words):
        bases, unknown = pack_letters(reads.text, reads.start[record] + 32 * word)
        work.bases[forward + word] = bases
        work.known[forward + word] = known = first_bases(length - 32 * word) & ~unknown
        known_bases += popcount(known)
    for word in range(SPARE_WORDS):
        work.known[forward + words + word] = work.known[reverse + words + word] = 0
    for word in range(words):
        at = 32 * (forward - word - 1) + length
        work.bases[reverse + word] = reverse_complement(bases_at(work.bases, at))
        work.known[reverse + word] = reverse_complement(~bases_at(work.known, at))
    state = work.reads[read]
    state["length"], state["unknown_bases"] = length, length - known_bases
    state["worst_penalty"] = worst_penalty(length, scoring)
    state["candidates"] = state["seeds"] = state["common_seeds"] = 0
    state["rarest_count"] = state["in_decoy_repeat"] = state["caps"] = 0


@inline
def _seed_at(work: Workspace, read: int, offset: int, table: SeedTable, k: int) -> tuple[int, int]:
    """The key and site of the seed of k bases of a read. The site is −1 if they are not all there."""
    at = 32 * first_word(read, 0) + offset
    if ~bases_at(work.known, at) & first_bases(k):
        return 0, -1
    ranked = minimizer(bases_at(work.bases, at), table.shape)
    return seed_key(ranked, table.shape), (offset << 1) + (ranked & PLACE_MASK)


@inline
def choose_quick_seeds(work: Workspace, read: int, table: SeedTable, k: int) -> None:
    """Two, apart if the read allows: then a place with one mismatch is sure to be found."""
    state = work.reads[read]
    last = max(state["length"] - k, 0)
    offset = min(END_MARGIN, max(last - k, 0) >> 1)
    for seed in range(QUICK_SEEDS):
        state["key"][seed], state["site"][seed] = _seed_at(work, read, min(offset + seed * k, last), table, k)


@inline
def prefetch_entries(table: SeedTable, key: int) -> None:
    bucket = bucket_of(key)
    prefetch(table.entries, table.buckets[bucket] * ENTRY_BYTES)
    prefetch(table.entries, table.buckets[bucket] * ENTRY_BYTES + 64)
    prefetch(table.entries, table.buckets[bucket + 1] * ENTRY_BYTES)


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
def _position(table: SeedTable, entry: int) -> int:
    return entry_at(table, entry) >> 1 & (1 << table.shape.position_bits) - 1


@inline
def _candidate(table: SeedTable, entry: int, site: int, read_length: int) -> int:
    strand, length = (entry_at(table, entry) ^ site) & 1, table.shape.length
    start = read_length - length - (site >> 1) if strand else site >> 1
    return candidate_of(_position(table, entry) - start, strand, start + (length >> 1))


@inline
def _is_too_common(
    work: Workspace, read: int, site: int, first: int, count: int, limit: int, table: SeedTable, scoring: Scoring
) -> bool:
    """Whether to skip a seed of `count` entries. The read keeps a record of what is skipped."""
    if count <= min(limit, FEW_OCCURRENCES):
        return False
    state, is_simple = work.reads[read], _is_simple_repeat(work, read, site, table.shape.length)
    is_skipped = count > limit or is_simple
    # Entries are in order of position, so those of decoys come last.
    in_decoys = 1 if is_skipped else MOST_COPIES
    if count >= in_decoys and _position(table, first + count - in_decoys) >= scoring.decoys_start:
        state["in_decoy_repeat"] = 1
    if is_skipped:
        state["common_seeds"] += 1
        note_cap(work, read, Cap.COMMON_SEED.value)
        if not is_simple and not 0 < state["rarest_count"] <= count:
            state["rarest_first"], state["rarest_count"], state["rarest_site"] = first, count, site
    return is_skipped


@inline
def _follow_seed(work: Workspace, read: int, site: int, first: int, count: int, table: SeedTable) -> None:
    """Make candidates of the `count` entries from `first` on."""
    state, own = work.reads[read], work.candidates[read * work.capacity :]
    if state["candidates"] == 0:
        for index in range(count):
            insert_sorted(own, 0, index, _candidate(table, first + index, site, state["length"]))
        state["candidates"] = count
        return
    # Most seeds of a read lead to the same places.
    differences = count ^ state["candidates"]
    for index in range(count):
        candidate = _candidate(table, first + index, site, state["length"])
        insert_sorted(work.spare, 0, index, candidate)
        differences |= (candidate ^ own[index]) >> ANCHOR_BITS
    if differences and count:
        merge_spare(work, read, count)


@inline
def _occurrence_limit(fewest: int, scoring: Scoring) -> int:
    return min(max(FEW_OCCURRENCES, 4 * fewest), scoring.max_occurrences)


@inline
def follow_quick_seeds(work: Workspace, read: int, table: SeedTable, scoring: Scoring) -> None:
    state = work.reads[read]
    ranges = occurrences(table, state["key"][0]), occurrences(table, state["key"][1])
    for seed in range(QUICK_SEEDS):
        if state["site"][seed] >= 0:
            first, last = ranges[seed]
            other = ranges[1 - seed][1] - ranges[1 - seed][0]
            limit = (
                _occurrence_limit(other, scoring) if other and state["site"][1 - seed] >= 0 else scoring.max_occurrences
            )
            state["seeds"] += 1
            if not _is_too_common(work, read, state["site"][seed], first, last - first, limit, table, scoring):
                _follow_seed(work, read, state["site"][seed], first, last - first, table)


@inline
def prefetch_sequence(work: Workspace, read: int, targets: Targets) -> None:
    state = work.reads[read]
    for index in range(state["candidates"]):
        diagonal = diagonal_of(work.candidates[read * work.capacity + index])
        prefetch(targets.of_block, diagonal >> BLOCK_BITS)
        prefetch(targets.sequences.words, diagonal >> 5)
        prefetch(targets.sequences.words, (diagonal + state["length"] >> 5) + 1)


@subroutine
def follow_all_seeds(work: Workspace, read: int, table: SeedTable, scoring: Scoring) -> None:
    """Add the candidates of every seed of the read, but for seeds far more common than its rarest."""
    state, seeds = work.reads[read], work.seeds
    first_base, offsets = 32 * first_word(read, 0), state["length"] - scoring.k + 1
    if offsets <= 0:
        return
    lowest = work.spare[:offsets]
    all_minimizers(work.bases, first_base, table.shape, work.spare[MAX_READ_LENGTH:], lowest)
    count, previous = 0, -1
    for offset in range(offsets):
        site = (offset << 1) + (lowest[offset] & PLACE_MASK)
        if state["unknown_bases"] and ~bases_at(work.known, first_base + offset) & first_bases(scoring.k):
            previous = -1
        elif site != previous:
            key, previous = seed_key(lowest[offset], table.shape), site
            # In a simple repeat one seed recurs at every turn, and once is enough.
            if not (count and key == seeds[count - 1]["key"]):
                seeds[count]["key"], seeds[count]["site"] = key, site
                count += 1
    for index in range(count):
        prefetch(table.buckets, bucket_of(seeds[index]["key"]))
    for index in range(count):
        prefetch_entries(table, seeds[index]["key"])
    fewest = scoring.max_occurrences
    for index in range(count):
        first, last = occurrences(table, seeds[index]["key"])
        seeds[index]["first"], seeds[index]["count"] = first, last - first
        if last > first:
            fewest = min(fewest, last - first)
    limit = _occurrence_limit(fewest, scoring)
    state["seeds"] += count
    for index in range(count):
        seed = seeds[index]
        if not _is_too_common(work, read, seed["site"], seed["first"], seed["count"], limit, table, scoring):
            _follow_seed(work, read, seed["site"], seed["first"], seed["count"], table)


@inline
def is_in_large_family(work: Workspace, read: int) -> bool:
    """Whether most seeds of a read were too common, as in one of very many alleles. A diverged repeat has few such."""
    state = work.reads[read]
    return bool(state["rarest_count"] > 0 and 2 * state["common_seeds"] > state["seeds"])


@subroutine
def follow_rarest_common_seed(work: Workspace, read: int, table: SeedTable, scoring: Scoring) -> None:
    """The last resort of a read in a large family."""
    state = work.reads[read]
    if state["rarest_count"] < min(LAST_RESORT * scoring.max_occurrences, work.capacity):
        _follow_seed(work, read, state["rarest_site"], state["rarest_first"], state["rarest_count"], table)
    else:
        note_cap(work, read, Cap.PLACES.value)
