"""The parts of decoys that can compete with a transcript.

A fragment has a hit only through a seed of a transcript. So a decoy can take it only where the decoy has that
seed too. Those places are kept with their flanks, and only their shared seeds are listed. A mate that lies in a flank
is found by searching next to the other.

Where a read could fit the decoy and a transcript equally, its mate decides, so the flank has room for any fragment.
In a diverged copy of a repeat the read decides by itself, so a short flank will do. Much of a genome is near one.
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
    reverse_complement,
    shift_right,
    trailing_zeros,
    wrapping_multiply,
)
from quantplug_builtin.mappers.quasi.lookup import (
    SeedTable,
    look_up,
    occurrence_count,
    position_of,
    prefetch_slots,
)
from quantplug_builtin.mappers.quasi.scan import scan
from quantplug_builtin.mappers.quasi.seeds import HASH_FACTOR, position_in
from quantplug_builtin.mappers.quasi.table import sorted_keys

LONG_FLANK, SHORT_FLANK = 1000, 300
LONG_MATCH = 50  # exact bases around a seed, as many as a short read has, that earn it the long flank
SHORTEST_GAP = 64  # unknown bases, for a piece to end at them
SLICE_BASES = 1 << 25
LOOK_AHEAD = 16
SURROUNDINGS = 256  # bases on each side
MOST_COMPARED = 8  # entries, before a tag is taken to be a collision
MOST_COPIES = 200  # of one seed in the decoys; more would crowd out the transcripts that have it


def shared_keys(pieces: PackedSequences, own: PackedSequences, table: SeedTable, threads: int) -> Int64s:
    """The keys of those seeds of `pieces` that `own` has too, as its `table` shows. Common ones are thinned."""

    def keep(keys: Int64s) -> Int64s:
        return keys[_match_lengths(pieces, keys, own, table, table.shape.length) > 0]

    keys = sorted_keys(scan(pieces, table.shape, threads, keep), threads)
    tags = keys >> (table.shape.position_bits + 1)
    is_surplus = np.zeros(len(keys), bool)
    is_surplus[MOST_COPIES:] = tags[MOST_COPIES:] == tags[:-MOST_COPIES]
    # A hash of each copy's surroundings says which stay, so that the order of the decoys does not.
    firsts = np.flatnonzero(is_surplus[1:] & ~is_surplus[:-1]) + 1 - MOST_COPIES
    lasts = np.flatnonzero(is_surplus & ~np.append(is_surplus[1:], False)) + 1
    for first, last in zip(firsts.tolist(), lasts.tolist(), strict=True):
        copies, hashes = keys[first:last], np.empty(last - first, np.int64)
        _hash_surroundings(pieces.words, _positions(copies, table), hashes)
        copies[:MOST_COPIES] = copies[np.argsort(hashes, kind="stable")[:MOST_COPIES]]
    return keys[~is_surplus]


@kernel
def _hash_surroundings(words: Int64s, positions: Int64s, hashes: Int64s) -> None:
    for at in range(len(positions)):
        hashed = 0
        for position in range(positions[at] - SURROUNDINGS, positions[at] + SURROUNDINGS, 32):
            hashed = wrapping_multiply(hashed ^ shift_right(hashed, 31) ^ bases_at(words, position), HASH_FACTOR)
        hashes[at] = hashed


def competing_pieces(decoy: Bytes, own: PackedSequences, table: SeedTable, threads: int) -> Iterator[Bytes]:
    """The stretches around shared seeds, without the long runs of N."""
    near, gaps = [np.zeros((2, 0), np.int64)], [np.zeros((2, 0), np.int64)]
    for first in range(0, len(decoy), SLICE_BASES):
        part = PackedSequences.of([decoy[first : first + SLICE_BASES + 32]])
        shift = first - part.starts[0]
        near += [stretches + shift for stretches in _around_shared_seeds(part, own, table, threads)]
        runs = (np.array([part.unknown_starts, part.unknown_ends]) + shift).clip(max=first + SLICE_BASES)
        gaps.append(runs[:, runs[1] - runs[0] >= SHORTEST_GAP])
    (near_starts, near_ends), (gap_starts, gap_ends) = _union(*np.hstack(near)), np.hstack(gaps)
    # A base is kept if it is both near a seed and between gaps: after two starts, and before their ends.
    starts = np.sort(np.concatenate([near_starts, [0], gap_ends]))[1:]
    ends = np.sort(np.concatenate([near_ends, gap_starts, [len(decoy)]]))[:-1]
    for start, end in zip(starts[starts < ends].tolist(), ends[starts < ends].tolist(), strict=True):
        yield decoy[start:end]


def _around_shared_seeds(
    part: PackedSequences, own: PackedSequences, table: SeedTable, threads: int
) -> Iterator[Int64s]:
    def stretches(keys: Int64s) -> Int64s:
        matches = _match_lengths(part, keys, own, table, LONG_MATCH)
        shared = np.flatnonzero(matches)
        positions = _positions(keys[shared], table)
        flanks = np.where(matches[shared] >= LONG_MATCH, LONG_FLANK, SHORT_FLANK)
        return _union(positions - flanks, positions + table.shape.length + flanks)

    return scan(part, table.shape, threads, stretches)


def _union(starts: Int64s, ends: Int64s) -> Int64s:
    """The starts, and the ends, of the stretches that any of the given ones cover."""
    starts, ends = np.sort(starts), np.sort(ends)
    is_apart = starts[1:] > ends[:-1]
    return np.array([np.append(starts[:1], starts[1:][is_apart]), np.append(ends[:-1][is_apart], ends[-1:])])


def _positions(keys: Int64s, table: SeedTable) -> Int64s:
    return keys >> 1 & (1 << table.shape.position_bits) - 1


def _match_lengths(decoys: PackedSequences, keys: Int64s, own: PackedSequences, table: SeedTable, enough: int) -> Bytes:
    """For each seed, the longest exact match through it that is found in `own`, or 0 if it is not shared."""
    lengths = np.zeros(len(keys), np.uint8)
    _find_matches(decoys.words, keys, own.words, table, enough, lengths)
    return lengths


@inline
def _canonical(words: Int64s, position: int, length: int) -> int:
    bases = bases_at(words, position)
    return min(bases & (1 << 2 * length) - 1, shift_right(reverse_complement(bases), 64 - 2 * length))


@inline
def _outward(words: Int64s, position: int, length: int) -> tuple[int, int]:
    """The 32 bases on each side of a seed, read away from it. Their order is that of the canonical strand."""
    before, after = reverse_complement(bases_at(words, position - 32)), bases_at(words, position + length)
    is_canonical = bases_at(words, position) & (1 << 2 * length) - 1 == _canonical(words, position, length)
    return (before, after) if is_canonical else (after, before)


@inline
def _equal_bases(first: int, second: int) -> int:
    return 32 if first == second else trailing_zeros(first ^ second) // 2


@kernel
def _find_matches(words: Int64s, keys: Int64s, own_words: Int64s, table: SeedTable, enough: int, out: Bytes) -> None:
    length = table.shape.length
    for at in range(len(keys)):
        if at + LOOK_AHEAD < len(keys):
            prefetch_slots(table, keys[at + LOOK_AHEAD])
        found, position = look_up(table, keys[at]), position_in(keys[at], table.shape)
        for occurrence in range(min(occurrence_count(table, found), MOST_COMPARED)):
            own_position = position_of(table, found, occurrence)
            if _canonical(words, position, length) == _canonical(own_words, own_position, length):
                sides = _outward(words, position, length)
                own_sides = _outward(own_words, own_position, length)
                match = length + _equal_bases(sides[0], own_sides[0]) + _equal_bases(sides[1], own_sides[1])
                out[at] = max(out[at], match)
                if match >= enough:
                    break
