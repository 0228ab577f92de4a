"""Making the seed table from keys: one sort, and one pass."""

from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from quantplug.api import (
    Bytes,
    Int64s,
    QuantplugError,
    inline,
    kernel,
    load_word,
    parallel_each,
    prefetch,
    shift_right,
    widen,
    wrapping_multiply,
)
from quantplug_builtin.mappers.quasi.lanes import WINDOW
from quantplug_builtin.mappers.quasi.lookup import (
    COPY_BYTES,
    COPY_MASK,
    FLAG_BITS,
    IS_LIST,
    LINE,
    OFFSET_BITS,
    OFFSET_MASK,
    SeedTable,
    home_slot,
    payload_bits,
    stored_copy,
)
from quantplug_builtin.mappers.quasi.seeds import (
    HASH_FACTOR,
    LOW_KEY_BITS,
    SeedShape,
    hash_of,
    position_in,
    seed_length_and_window,
)

MAX_POSITION_BITS = 37
LOAD = 0.87  # the share of slots in use; above this, many seeds lie past the first window
# A slot's bits of hash tell 64 neighbouring lines apart, if there is a line for every 256 buckets.
MOST_LINES_AWAY, LINE_BUCKET_BITS = 24, 8
PART_KEYS = 1 << 20
PROBES = 4  # for a list that may be stored already; after these it is stored again
LOOK_AHEAD = 16
NEXT_SLOT, NEXT_COPY = range(2)


def seed_shape(k: int, seeded_bases: int, last_position: int) -> SeedShape:
    """About one bucket for every 16 bases, as far as a key has room."""
    if last_position.bit_length() > MAX_POSITION_BITS:
        raise QuantplugError(f"the reference has over {2**MAX_POSITION_BITS:,} bases. Index a part of it.")
    bucket_bits = min(max(seeded_bases.bit_length() - 3, 12), 64 - LOW_KEY_BITS)
    return SeedShape(*seed_length_and_window(k), bucket_bits, last_position.bit_length())


def sorted_keys(chunks: Iterable[Int64s], threads: int) -> Int64s:
    gathered = bytearray()  # grows in place, where a list and its concatenation would take twice the memory
    for chunk in chunks:
        gathered += chunk.data
    keys = np.frombuffer(gathered, np.uint64)
    cuts = [0, len(keys) // 2, len(keys)] if threads > 1 and len(keys) else [0, len(keys)]
    if len(cuts) > 2:
        keys.partition(cuts[1])
    parallel_each(np.ndarray.sort, (keys[first:last] for first, last in pairwise(cuts)), threads)
    return keys.view(np.int64)


def seed_table(keys: Int64s, shape: SeedShape) -> SeedTable:
    """`keys` are sorted as unsigned numbers."""
    if len(keys) >= 2**32:
        raise QuantplugError(f"the reference has over {2**32:,} seeds. Raise -k, or index a part of it.")
    unsigned, places = keys.view(np.uint64), np.uint64((2 << shape.position_bits) - 1)
    cuts = [0, *np.searchsorted(unsigned, unsigned[PART_KEYS::PART_KEYS] & ~places), len(keys)]
    return _table_of_parts(lambda: (keys[first:last] for first, last in pairwise(cuts)), shape)


def converted_table(buckets: NDArray[np.uint32], entries: Bytes, shape: SeedShape) -> SeedTable:
    """From an earlier index, which lists the low five bytes of every key, and where each bucket starts among them."""
    marks = np.arange(PART_KEYS, int(buckets[-1]), PART_KEYS).astype(np.uint32)
    cuts = [0, *np.searchsorted(buckets, marks), len(buckets) - 1]

    def parts() -> Iterator[Int64s]:
        for first, last in pairwise(cuts):
            keys = np.empty(buckets[last] - buckets[first], np.int64)
            _restore_keys(buckets, entries, int(first), int(last), keys)
            yield keys

    return _table_of_parts(parts, shape)


def _table_of_parts(parts: Callable[[], Iterable[Int64s]], shape: SeedShape) -> SeedTable:
    """`parts` gives the sorted keys, cut only between seeds."""
    keys = seeds = 0
    for part in parts():
        keys, seeds = keys + len(part), seeds + len(_seed_starts(part, shape)) - 1
    lines = max(int(seeds / LOAD / LINE), 1 << shape.bucket_bits - LINE_BUCKET_BITS)
    while True:
        # The room for copies is that of the worst case. What is not written takes no memory.
        slots = np.zeros((lines + MOST_LINES_AWAY) * LINE + 2 * WINDOW, np.int64)
        table = SeedTable(shape, lines, slots, np.zeros((2 * (keys - seeds) + seeds + 3) * COPY_BYTES, np.uint8))
        stored, cursors = np.zeros(1 << (seeds // 4).bit_length(), np.int64), np.array([0, 1])
        if all(_add(part, table, stored, cursors) for part in parts()):
            break
        lines += lines // 2
    copies = table.copies[: (cursors[NEXT_COPY] + 2) * COPY_BYTES]  # a copy is loaded as eight bytes
    slots.flags.writeable = copies.flags.writeable = False
    return table._replace(copies=copies)


def _seed_starts(keys: Int64s, shape: SeedShape) -> Int64s:
    starts = np.empty(len(keys) + 1, np.int64)
    return starts[: _find_seed_starts(keys, shape, starts) + 1]


def _add(keys: Int64s, table: SeedTable, stored: Int64s, cursors: Int64s) -> bool:
    starts = _seed_starts(keys, table.shape)
    return _fill(keys, starts, np.empty(len(starts) - 1, np.int64), table, stored, cursors)


@kernel
def _restore_keys(buckets: NDArray[np.uint32], entries: Bytes, first: int, last: int, keys: Int64s) -> None:
    for bucket in range(first, last):
        for entry in range(buckets[bucket], buckets[bucket + 1]):
            low = load_word(entries, entry * (LOW_KEY_BITS // 8)) & (1 << LOW_KEY_BITS) - 1
            keys[entry - buckets[first]] = bucket << LOW_KEY_BITS | low


@kernel
def _find_seed_starts(keys: Int64s, shape: SeedShape, starts: Int64s) -> int:
    """Where the keys of each seed start, and where the last end. Returns the number of seeds."""
    seeds, previous = 0, -1
    for at in range(len(keys)):
        starts[seeds] = at
        seeds += hash_of(keys[at], shape) != previous
        previous = hash_of(keys[at], shape)
    starts[seeds] = len(keys)
    return seeds


@inline
def _copy_of(keys: Int64s, at: int, shape: SeedShape) -> int:
    """The stored form of one of a seed's keys. The first copy's point is a multiple of 2^OFFSET_BITS."""
    offset, is_flipped = position_in(keys[0], shape) & OFFSET_MASK, (keys[at] ^ keys[0]) & 1
    return widen((position_in(keys[at], shape) + (offset if is_flipped else -offset)) << 1 | is_flipped)


@inline
def _digest(keys: Int64s, shape: SeedShape) -> int:
    digest = 0
    for at in range(len(keys)):
        digest = wrapping_multiply(digest ^ _copy_of(keys, at, shape), HASH_FACTOR)
        digest ^= shift_right(digest, 32)
    return digest


@inline
def _is_list_of(keys: Int64s, start: int, table: SeedTable) -> bool:
    differences = stored_copy(table.copies, start) ^ len(keys)
    for at in range(0 if differences else len(keys)):
        differences |= stored_copy(table.copies, start + 1 + at) ^ _copy_of(keys, at, table.shape)
    return differences == 0


@inline
def _list_for(keys: Int64s, digest: int, table: SeedTable, stored: Int64s, cursors: Int64s) -> int:
    """Where the list of a seed's copies starts. `stored` is a hash table of such starts, under the top of a digest."""
    at = 0
    for probe in range(PROBES):
        at = digest + probe & len(stored) - 1
        if stored[at] == 0:
            break
        if (stored[at] ^ digest) & ~COPY_MASK == 0 and _is_list_of(keys, stored[at] & COPY_MASK, table):
            return int(stored[at] & COPY_MASK)
    start = int(cursors[NEXT_COPY])
    for copy in range(len(keys) + 1):
        value = _copy_of(keys, copy - 1, table.shape) if copy else len(keys)
        for byte in range(COPY_BYTES):
            table.copies[(start + copy) * COPY_BYTES + byte] = value >> 8 * byte
    stored[at], cursors[NEXT_COPY] = digest & ~COPY_MASK | start, start + len(keys) + 1
    return start


@kernel
def _fill(keys: Int64s, starts: Int64s, digests: Int64s, table: SeedTable, stored: Int64s, cursors: Int64s) -> bool:
    """Give each seed the next free slot from its home on. Returns False if one is too far from home."""
    shape, mask = table.shape, len(stored) - 1
    for seed in range(len(digests)):
        own = keys[starts[seed] : starts[seed + 1]]
        digests[seed] = _digest(own, shape) if len(own) > 1 else 0
    for seed in range(len(digests)):
        if seed + 2 * LOOK_AHEAD < len(digests):
            prefetch(stored, digests[seed + 2 * LOOK_AHEAD] & mask)
            prefetch(table.copies, (stored[digests[seed + LOOK_AHEAD] & mask] & COPY_MASK) * COPY_BYTES)
        own = keys[starts[seed] : starts[seed + 1]]
        payload = position_in(own[0], shape) << FLAG_BITS
        if len(own) > 1:
            start = _list_for(own, digests[seed], table, stored, cursors)
            payload = (start << OFFSET_BITS | position_in(own[0], shape) & OFFSET_MASK) << FLAG_BITS | IS_LIST
        home = home_slot(table, own[0])
        slot = max(home, cursors[NEXT_SLOT])
        if slot >= home + MOST_LINES_AWAY * LINE:
            return False
        table.slots[slot] = hash_of(own[0], shape) << payload_bits(shape) | payload | own[0] & 1
        cursors[NEXT_SLOT] = slot + 1
    return True
