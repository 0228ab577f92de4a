"""Making the seed table from keys: one sort, and one pass."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from quantplug.api import Bytes, Int64s, QuantplugError, kernel, parallel_each
from quantplug_builtin.mappers.quasi.seeds import (
    ENTRY_BITS,
    ENTRY_BYTES,
    SeedShape,
    SeedTable,
    bucket_of,
    seed_length_and_window,
)

MAX_POSITION_BITS = 37


def seed_shape(k: int, seeded_bases: int, last_position: int) -> SeedShape:
    """About one bucket for every 16 bases, as far as a key has room."""
    if last_position.bit_length() > MAX_POSITION_BITS:
        raise QuantplugError(f"the reference has over {2**MAX_POSITION_BITS:,} bases. Index a part of it.")
    bucket_bits = min(max(seeded_bases.bit_length() - 3, 12), 64 - ENTRY_BITS)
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
    buckets = np.zeros((1 << shape.bucket_bits) + 1, np.uint32)
    entries = np.zeros(len(keys) * ENTRY_BYTES + 8, np.uint8)  # an entry is loaded as eight bytes
    _fill(keys, buckets, entries)
    buckets.flags.writeable = entries.flags.writeable = False
    return SeedTable(shape, buckets, entries)


@kernel
def _fill(keys: Int64s, buckets: NDArray[np.uint32], entries: Bytes) -> None:
    for entry in range(len(keys)):
        buckets[bucket_of(keys[entry]) + 1] += 1
        for byte in range(ENTRY_BYTES):
            entries[entry * ENTRY_BYTES + byte] = keys[entry] >> 8 * byte
    for bucket in range(1, len(buckets)):
        buckets[bucket] += buckets[bucket - 1]
