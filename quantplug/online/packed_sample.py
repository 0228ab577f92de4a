"""A uniform sample of the mapped fragments with all their hits, in little memory, to learn lengths or bias from.

Each fragment has a random key, and the fragments with the lowest keys are kept. So the sample is spread over the whole
input, however that is sorted, and is the same whichever thread comes first. It is stored in strata, which are narrow
ranges of keys. A stratum is dropped whole once those below it fill the sample, so nothing is ever copied or sorted.
"""

import threading
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from quantplug.contracts.mapping import Hits
from quantplug.jit.decorators import kernel
from quantplug.online.packed_hits import pack_hits, unpack_hits
from quantplug.online.sample import Sampled, Stream, uniforms
from quantplug.support.arrays import Floats, Int32s, Int64s, offsets_of, stable_order

STRATA_PER_HALVING = 8  # of the key; so at most 9% more fragments are held than the sample needs
STRATA = 32 * STRATA_PER_HALVING  # a power of two
HIGHEST_KEYS = 2 ** (-np.arange(STRATA) / STRATA_PER_HALVING)  # of each stratum
BLOCK_WORDS = 1 << 16  # a block is unpacked at once, and should then fit in the cache
HITS_PER_FRAGMENT, LEAST_HITS = 24, 1_000_000


class Room(NamedTuple):
    """How much may be kept. Memory goes by hits, and in a gene of hundreds of isoforms each fragment has hundreds."""

    fragments: int
    hits: int

    @classmethod
    def of(cls, fragments: int) -> "Room":
        return cls(fragments, max(HITS_PER_FRAGMENT * fragments, LEAST_HITS))

    def is_filled_by(self, fragments: int, hits: int) -> bool:
        return fragments >= self.fragments or hits >= self.hits


@dataclass
class Block:
    """Some fragments of one stratum, in the order in which the threads brought them."""

    words: Int32s
    used: int = 0
    fragments: int = 0
    hits: int = 0

    def has_room_for(self, words: Int32s) -> bool:
        return self.used + len(words) <= len(self.words)

    def append(self, words: Int32s, fragments: int, hits: int) -> None:
        self.words[self.used : self.used + len(words)] = words
        self.used, self.fragments, self.hits = self.used + len(words), self.fragments + fragments, self.hits + hits

    def unpack(self) -> Sampled:
        numbers, hits = unpack_hits(self.words, self.fragments, self.hits)
        return Sampled(numbers, uniforms(numbers, Stream.KEY), hits)


class SampleBlocks(NamedTuple):
    """The sample is those fragments of the blocks whose keys are at most `last_key`. Their order is arbitrary."""

    blocks: list[Block]
    last_key: float

    def unpack(self) -> list[Sampled]:
        parts = (block.unpack().up_to(self.last_key) for block in self.blocks)
        return [part for part in parts if len(part.numbers)]


class Candidates(NamedTuple):
    """Those fragments of a batch that may still belong to the sample, by stratum."""

    words: Int32s
    word_offsets: Int64s  # of each stratum
    fragments: Int64s  # in each stratum
    hits: Int64s


class PackedSample:
    def __init__(self, size: int) -> None:
        self._room = Room.of(size)
        # Stratum 0 has the highest keys. Those before the first are dropped.
        self._strata: list[list[Block]] = [[] for _ in range(STRATA)]
        self._fragments, self._hits = np.zeros((2, STRATA), np.int64)
        self._first_stratum = 0
        self._lock = threading.Lock()

    def add(self, numbers: Int64s, hits: Hits) -> None:
        """Takes a batch of mapped fragments, from any thread."""
        self.add_candidates(self.candidates(numbers, hits))

    def candidates(self, numbers: Int64s, hits: Hits) -> Candidates:
        keys = uniforms(numbers, Stream.KEY)
        fragments = np.flatnonzero(keys <= HIGHEST_KEYS[self._first_stratum])
        strata = _strata_of(keys[fragments])
        fragments = fragments[stable_order(strata)]
        hit_offsets = offsets_of(hits.offsets[fragments + 1] - hits.offsets[fragments])
        words, word_offsets = pack_hits(numbers, hits, fragments)
        counts = np.bincount(strata, minlength=STRATA)
        edges = offsets_of(counts)
        return Candidates(words, word_offsets[edges], counts, np.diff(hit_offsets[edges]))

    def add_candidates(self, candidates: Candidates) -> None:
        edges, fragments, hits = (column.tolist() for column in candidates[1:])
        with self._lock:
            for stratum in np.flatnonzero(candidates.fragments).tolist():
                blocks, own = self._strata[stratum], candidates.words[edges[stratum] : edges[stratum + 1]]
                if not blocks or not blocks[-1].has_room_for(own):
                    blocks.append(Block(np.empty(max(BLOCK_WORDS, len(own)), np.int32)))
                blocks[-1].append(own, fragments[stratum], hits[stratum])
            self._fragments += candidates.fragments
            self._hits += candidates.hits
            while self._room.is_filled_by(*self._held_from(self._first_stratum + 1)):
                self._first_stratum += 1
            for dropped in self._strata[: self._first_stratum]:
                dropped.clear()

    def finish(self) -> SampleBlocks:
        """The sample of all that was added so far."""
        blocks = [block for stratum in self._strata for block in stratum]
        if not self._room.is_filled_by(*self._held_from(self._first_stratum)):
            return SampleBlocks(blocks, 1.0)
        highest = [block.unpack() for block in self._strata[self._first_stratum]]
        keys = np.concatenate([part.keys for part in highest])
        sizes, order = np.concatenate([np.diff(part.hits.offsets) for part in highest]), np.argsort(keys)
        fragments, hits = self._held_from(self._first_stratum + 1)
        last_by_hits = int(np.searchsorted(np.cumsum(sizes[order]), self._room.hits - hits))
        return SampleBlocks(blocks, float(keys[order[min(self._room.fragments - fragments - 1, last_by_hits)]]))

    def _held_from(self, stratum: int) -> tuple[int, int]:
        return int(self._fragments[stratum:].sum()), int(self._hits[stratum:].sum())


def _strata_of(keys: Floats) -> Int64s:
    strata = np.zeros(len(keys), np.int64)
    _find_strata(keys, HIGHEST_KEYS, strata)
    return strata


@kernel
def _find_strata(keys: Floats, highest_keys: Floats, strata: Int64s) -> None:
    """The last stratum whose highest key is not below each key, by a binary search without branches."""
    for at, key in enumerate(keys):
        stratum, step = 0, STRATA // 2
        while step:
            stratum += step * (key <= highest_keys[stratum + step])
            step //= 2
        strata[at] = stratum
