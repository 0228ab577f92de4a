"""The parts of decoys that can compete with a transcript.

A fragment has a hit only through a seed of a transcript. So a decoy can take it only where the decoy has that
seed too. Those places are kept, with enough on each side for the rest of a fragment, and only their shared
seeds are listed. A mate that lies in a flank is found by searching next to the other.
"""

from collections.abc import Iterator

import numpy as np

from quantplug.api import (
    Bytes,
    Int64s,
    PackedSequences,
    bases_at,
    inline,
    kernel,
    prefetch,
    reverse_complement,
    shift_right,
    wrapping_multiply,
)
from quantplug_builtin.mappers.quasi.scan import scan
from quantplug_builtin.mappers.quasi.seeds import ENTRY_BYTES, TAG_FACTOR, SeedTable, bucket_of, entry_at, occurrences
from quantplug_builtin.mappers.quasi.table import sorted_keys

FLANK = 1000
SLICE_BASES = 1 << 25
LOOK_AHEAD = 16
SURROUNDINGS = 256  # bases on each side
MOST_COMPARED = 8  # entries, before a tag is taken to be a collision
MOST_COPIES = 200  # of one seed in the decoys; more would crowd out the transcripts that have it


def shared_keys(pieces: PackedSequences, own: PackedSequences, table: SeedTable, threads: int) -> Int64s:
    """The keys of those seeds of `pieces` that `own` has too, as its `table` shows. Common ones are thinned."""
    keys = sorted_keys(_shared(pieces, own, table, threads), threads)
    tags = keys >> (table.shape.position_bits + 1)
    is_surplus = np.zeros(len(keys), bool)
    is_surplus[MOST_COPIES:] = tags[MOST_COPIES:] == tags[:-MOST_COPIES]
    # A hash of each copy's surroundings says which stay, so that the order of the decoys does not.
    common = np.flatnonzero(np.isin(tags, np.unique(tags[is_surplus])))
    hashes = np.empty(len(common), np.int64)
    _hash_surroundings(pieces.words, keys[common] >> 1 & (1 << table.shape.position_bits) - 1, hashes)
    keys[common] = keys[common[np.lexsort((hashes, tags[common].view(np.uint64)))]]
    return keys[~is_surplus]


@kernel
def _hash_surroundings(words: Int64s, positions: Int64s, hashes: Int64s) -> None:
    for at in range(len(positions)):
        hashed = 0
        for position in range(positions[at] - SURROUNDINGS, positions[at] + SURROUNDINGS, 32):
            hashed = wrapping_multiply(hashed ^ shift_right(hashed, 31) ^ bases_at(words, position), TAG_FACTOR)
        hashes[at] = hashed


def _shared(sequences: PackedSequences, own: PackedSequences, table: SeedTable, threads: int) -> Iterator[Int64s]:
    def keep(keys: Int64s) -> Int64s:
        return keys[: _keep_shared(sequences.words, keys, own.words, table)]

    return scan(sequences, table.shape, threads, keep)


def competing_pieces(decoy: Bytes, own: PackedSequences, table: SeedTable, threads: int) -> Iterator[Bytes]:
    near = np.zeros(len(decoy) // FLANK + 2, bool)  # blocks of FLANK bases that hold a shared seed
    for first in range(0, len(decoy), SLICE_BASES):
        part = PackedSequences.of([decoy[first : first + SLICE_BASES + 32]])
        for keys in _shared(part, own, table, threads):
            positions = keys >> 1 & (1 << table.shape.position_bits) - 1
            near[(positions + (first - part.starts[0])) // FLANK] = True
    kept = near | np.roll(near, 1) | np.append(near[1:], False)
    edges = np.flatnonzero(np.diff(kept, prepend=False, append=False)) * FLANK
    for start, end in edges.reshape(-1, 2).tolist():
        yield decoy[start:end]


@inline
def _canonical(words: Int64s, position: int, length: int) -> int:
    bases = bases_at(words, position)
    return min(bases & (1 << 2 * length) - 1, shift_right(reverse_complement(bases), 64 - 2 * length))


@kernel
def _keep_shared(words: Int64s, keys: Int64s, own_words: Int64s, table: SeedTable) -> int:
    """Move the keys of shared seeds to the front, and count them."""
    found, below = 0, (2 << table.shape.position_bits) - 1
    for at in range(len(keys)):
        if at + 2 * LOOK_AHEAD < len(keys):
            prefetch(table.buckets, bucket_of(keys[at + 2 * LOOK_AHEAD]))
            prefetch(table.entries, table.buckets[bucket_of(keys[at + LOOK_AHEAD])] * ENTRY_BYTES)
        first, last = occurrences(table, keys[at] & ~below)
        position = (keys[at] & below) >> 1
        for entry in range(first, min(last, first + MOST_COMPARED)):
            own_position = (entry_at(table, entry) & below) >> 1
            if _canonical(words, position, table.shape.length) == _canonical(
                own_words, own_position, table.shape.length
            ):
                keys[found] = keys[at]
                found += 1
                break
    return found
