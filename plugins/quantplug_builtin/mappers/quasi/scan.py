"""All the seeds of stored sequences, as keys that sort into the order of the seed table."""

from collections.abc import Callable, Iterator

import numpy as np

from quantplug.api import (
    Int64s,
    PackedSequences,
    bases_at,
    inline,
    kernel,
    parallel_map,
    reverse_complement,
    shift_right,
)
from quantplug_builtin.mappers.quasi.seeds import PLACE_MASK, SeedShape, rank, seed_key

TASK_BASES = 1 << 21
BLOCK = 1024  # seeds ranked at a time: few enough to stay in the nearest cache
MARGIN = 16  # at least a window
LOWEST = -(1 << 63)


def scan(
    sequences: PackedSequences, shape: SeedShape, threads: int, keep: Callable[[Int64s], Int64s] = np.asarray
) -> Iterator[Int64s]:
    """Keys with their positions and strands, a few hundred thousand at a time, as `keep` leaves them."""
    # A stretch ends where a sequence or a run of unknown bases does.
    span = sequences.starts[0], sequences.starts[-1]
    starts = np.sort(np.concatenate([sequences.starts[:-1], sequences.unknown_ends.clip(*span)]))
    ends = np.sort(np.concatenate([sequences.starts[1:], sequences.unknown_starts.clip(*span)]))
    usable = ends - starts >= shape.length + shape.window - 1
    starts, ends = starts[usable], ends[usable]

    def task(first: int) -> Int64s:
        low, high = np.searchsorted(ends, first), np.searchsorted(starts, first + TASK_BASES)
        keys, work = np.empty(TASK_BASES + 1, np.int64), np.empty((3, BLOCK + 4 * MARGIN), np.int64)
        found = _scan(sequences.words, starts[low:high], ends[low:high], first, shape, keys, work[0], work[1], work[2])
        return keep(keys[:found]).copy()

    return parallel_map(task, range(span[0], span[1], TASK_BASES), threads)


@inline
def _rank_block(words: Int64s, first: int, shape: SeedShape, ranks: Int64s) -> None:
    mask = (1 << 2 * shape.length) - 1
    for at in range(len(ranks)):
        bases = bases_at(words, first + at)
        ranks[at] = rank(bases & mask, shift_right(reverse_complement(bases), 64 - 2 * shape.length))


@kernel
def _scan(
    words: Int64s,
    starts: Int64s,
    ends: Int64s,
    first: int,
    shape: SeedShape,
    keys: Int64s,
    ranks: Int64s,
    lowest: Int64s,
    highest: Int64s,
) -> int:
    """A position has a seed if its rank is the lowest of some window, ties included.

    That is so where its rank equals the highest of the minima of the windows that cover it.
    """
    found, reach = 0, shape.window - 1
    for stretch in range(len(starts)):
        start, end = starts[stretch], ends[stretch] - shape.length + 1
        stop = min(end, first + TASK_BASES)
        for block in range(max(start, first), stop, BLOCK):
            size = min(BLOCK, stop - block)
            _rank_block(words, block - reach, shape, ranks[: size + 2 * reach])
            # A window that leaves the stretch gets the lowest minimum, and so counts for nothing.
            for at in range(start - block + reach):
                ranks[at] = LOWEST
            for at in range(end - block + reach, size + 2 * reach):
                ranks[at] = LOWEST
            for at in range(size + reach):
                lowest[at], highest[at] = ranks[at], LOWEST
            for shift in range(1, shape.window):
                shifted = ranks[shift:]
                for at in range(size + reach):
                    lowest[at] = min(lowest[at], shifted[at])
            for shift in range(shape.window):
                shifted = lowest[shift:]
                for at in range(size):
                    highest[at] = max(highest[at], shifted[at])
            own = ranks[reach:]
            for at in range(size):
                keys[found] = seed_key(own[at], shape) | (block + at) << 1 | own[at] & 1
                found += (own[at] ^ highest[at]) & ~PLACE_MASK == 0
    return found
