"""The sample from which bias is learned: millions of fragments with all their hits, in little memory.

As in `sample.py`, the fragments with the lowest random keys are kept. They are stored in strata, which are narrow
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


class PackedSample:
    def __init__(self, size: int) -> None:
        self._size = size
        # Stratum 0 has the highest keys. Those before the first are dropped.
        self._strata: list[list[Block]] = [[] for _ in range(STRATA)]
        self._counts = np.zeros(STRATA, np.int64)
        self._first_stratum = 0
        self._lock = threading.Lock()

    def add(self, numbers: Int64s, hits: Hits) -> None:
        """Takes a batch of mapped fragments, from any thread."""
        keys = uniforms(numbers, Stream.KEY)
        fragments = np.flatnonzero(keys <= HIGHEST_KEYS[self._first_stratum])
        strata = _strata_of(keys[fragments])
        fragments = fragments[stable_order(strata)]
        hit_offsets = offsets_of(hits.offsets[fragments + 1] - hits.offsets[fragments])
        words, word_offsets = pack_hits(numbers, hits, fragments)
        counts = np.bincount(strata, minlength=STRATA)
        edges = offsets_of(counts)
        word_edges, hit_counts = word_offsets[edges].tolist(), np.diff(hit_offsets[edges]).tolist()
        with self._lock:
            for stratum in np.flatnonzero(counts).tolist():
                blocks, own = self._strata[stratum], words[word_edges[stratum] : word_edges[stratum + 1]]
                if not blocks or not blocks[-1].has_room_for(own):
                    blocks.append(Block(np.empty(max(BLOCK_WORDS, len(own)), np.int32)))
                blocks[-1].append(own, int(counts[stratum]), hit_counts[stratum])
            self._counts += counts
            self._drop_spare_strata()

    def finish(self) -> SampleBlocks:
        blocks = [block for stratum in self._strata for block in stratum]
        spare = self._counts[self._first_stratum :].sum() - self._size
        if spare <= 0 and not self._first_stratum:
            return SampleBlocks(blocks, 1.0)
        highest_keys = np.concatenate([block.unpack().keys for block in self._strata[self._first_stratum]])
        return SampleBlocks(blocks, float(np.sort(highest_keys)[-1 - spare]))

    def _drop_spare_strata(self) -> None:
        while self._counts[self._first_stratum + 1 :].sum() >= self._size:
            self._first_stratum += 1
        for stratum in self._strata[: self._first_stratum]:
            stratum.clear()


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
