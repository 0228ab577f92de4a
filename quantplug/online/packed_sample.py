"""The sample from which bias is learned: millions of fragments with all their hits, in little memory.

As in `sample.py`, the fragments with the lowest random keys are kept. They are stored in strata, which are narrow
ranges of keys. A stratum is dropped whole once those below it fill the sample, so nothing is ever copied or sorted.

A fragment is stored as 32-bit words: its number in two, its count of hits, and then the hits. Most hits differ from
the one before only in transcript and start, and take one word. The others take five, of which the first is negative.
"""

import threading
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from quantplug.contracts.mapping import Fate, Hits
from quantplug.jit.decorators import kernel
from quantplug.online.sample import Sampled, Stream, uniforms
from quantplug.support.arrays import Int32s, Int64s, offsets_of, stable_order

STRATA_PER_HALVING = 8  # of the key; so at most 9% more fragments are held than the sample needs
STRATA = 40 * STRATA_PER_HALVING
BLOCK_BYTES = 1 << 18  # a block is unpacked at once, and should then fit in the cache
HEADER_WORDS, LONG_HIT_WORDS = 3, 5
NUMBER_SPLIT = 1 << 31
# A hit of one word is: the step from the transcript before × SHORT_STARTS + its start.
SHORT_STARTS, SHORT_STEPS = 1 << 15, 1 << 16


@dataclass
class Block:
    """Some fragments of one stratum, in the order in which the threads brought them."""

    words: bytearray = field(default_factory=bytearray)
    fragments: int = 0
    hits: int = 0

    def unpack(self) -> Sampled:
        numbers = np.empty(self.fragments, np.int64)
        offsets, fates = np.zeros(self.fragments + 1, np.int64), np.full(self.fragments, Fate.ASSIGNED, np.uint8)
        columns = (np.empty(self.hits, kind) for kind in (np.int32, np.int32, np.int32, np.uint8, np.float32))
        hits = Hits._make((offsets, fates, *columns))
        _unpack(np.frombuffer(self.words, np.int32), numbers, hits, hits.log_probability.view(np.int32))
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
        strata = (-STRATA_PER_HALVING * np.log2(keys.clip(1e-300))).astype(np.int64).clip(max=STRATA - 1)
        fragments = np.flatnonzero(strata >= self._first_stratum)
        fragments = fragments[stable_order(strata[fragments])]
        hit_offsets = offsets_of(hits.offsets[fragments + 1] - hits.offsets[fragments])
        words = np.empty(HEADER_WORDS * len(fragments) + LONG_HIT_WORDS * hit_offsets[-1], np.int32)
        word_offsets = np.zeros(len(fragments) + 1, np.int64)
        _pack(numbers, hits, hits.log_probability.view(np.int32), fragments, words, word_offsets)
        counts = np.bincount(strata[fragments], minlength=STRATA)
        edges = offsets_of(counts)
        word_edges, hit_counts = word_offsets[edges].tolist(), np.diff(hit_offsets[edges]).tolist()
        with self._lock:
            for stratum in np.flatnonzero(counts).tolist():
                blocks = self._strata[stratum]
                if not blocks or len(blocks[-1].words) >= BLOCK_BYTES:
                    blocks.append(Block())
                blocks[-1].words += words[word_edges[stratum] : word_edges[stratum + 1]].data
                blocks[-1].fragments += int(counts[stratum])
                blocks[-1].hits += hit_counts[stratum]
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


@kernel
def _pack(numbers: Int64s, hits: Hits, score_bits: Int32s, fragments: Int64s, words: Int32s, offsets: Int64s) -> None:
    """`score_bits` are the bits of the hits' log probabilities."""
    used = 0
    for at, fragment in enumerate(fragments):
        first, last = hits.offsets[fragment], hits.offsets[fragment + 1]
        words[used], words[used + 1] = divmod(numbers[fragment], NUMBER_SPLIT)
        words[used + 2] = last - first
        used += HEADER_WORDS
        for hit in range(first, last):
            before = max(hit - 1, first)
            step, start = hits.transcript[hit] - hits.transcript[before], hits.start[hit]
            is_alike = (hits.length[hit] == hits.length[before]) & (score_bits[hit] == score_bits[before])
            is_alike &= hits.orientation[hit] == hits.orientation[before]
            fits = (step >= 0) & (step < SHORT_STEPS) & (start >= 0) & (start < SHORT_STARTS)
            if (hit > first) & is_alike & fits:
                words[used] = step * SHORT_STARTS + start
                used += 1
            else:
                words[used], words[used + 1], words[used + 2] = -1 - hits.orientation[hit], hits.transcript[hit], start
                words[used + 3], words[used + 4] = hits.length[hit], score_bits[hit]
                used += LONG_HIT_WORDS
        offsets[at + 1] = used


@kernel
def _unpack(words: Int32s, numbers: Int64s, hits: Hits, score_bits: Int32s) -> None:
    used = orientation = transcript = length = score = 0
    for fragment in range(len(numbers)):
        numbers[fragment] = words[used] * NUMBER_SPLIT + words[used + 1]
        hits.offsets[fragment + 1] = hits.offsets[fragment] + words[used + 2]
        used += HEADER_WORDS
        for hit in range(hits.offsets[fragment], hits.offsets[fragment + 1]):
            if words[used] >= 0:
                transcript, start = transcript + words[used] // SHORT_STARTS, words[used] % SHORT_STARTS
                used += 1
            else:
                orientation, transcript, start = -1 - words[used], words[used + 1], words[used + 2]
                length, score = words[used + 3], words[used + 4]
                used += LONG_HIT_WORDS
            hits.transcript[hit], hits.start[hit], hits.length[hit] = transcript, start, length
            hits.orientation[hit], score_bits[hit] = orientation, score
