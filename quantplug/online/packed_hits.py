"""Mapped fragments with all their hits, in about a quarter of the memory, for as long as they are only kept.

A fragment is stored as 32-bit words: its number in two, its count of hits, and then the hits. Most hits differ from
the one before only in transcript and start, and take one word. The others take five, of which the first is negative.
"""

import numpy as np

from quantplug.contracts.mapping import Fate, Hits
from quantplug.jit.decorators import kernel
from quantplug.support.arrays import Int32s, Int64s

HEADER_WORDS, LONG_HIT_WORDS = 3, 5
NUMBER_SPLIT = 1 << 31
# A hit of one word is: the step from the transcript before × SHORT_STARTS + its start.
SHORT_STARTS, SHORT_STEPS = 1 << 15, 1 << 16


def pack_hits(numbers: Int64s, hits: Hits, fragments: Int64s) -> tuple[Int32s, Int64s]:
    """The words of some fragments, and where each one's start."""
    hit_count = (hits.offsets[fragments + 1] - hits.offsets[fragments]).sum()
    words = np.empty(HEADER_WORDS * len(fragments) + LONG_HIT_WORDS * hit_count, np.int32)
    offsets = np.zeros(len(fragments) + 1, np.int64)
    _pack(numbers, hits, hits.log_probability.view(np.int32), fragments, words, offsets)
    return words[: offsets[-1]], offsets


def unpack_hits(words: Int32s, fragment_count: int, hit_count: int) -> tuple[Int64s, Hits]:
    """The fragments' numbers, and their hits."""
    numbers = np.empty(fragment_count, np.int64)
    offsets, fates = np.zeros(fragment_count + 1, np.int64), np.full(fragment_count, Fate.ASSIGNED, np.uint8)
    columns = (np.empty(hit_count, kind) for kind in (np.int32, np.int32, np.int32, np.uint8, np.float32))
    hits = Hits._make((offsets, fates, *columns))
    _unpack(words, numbers, hits, hits.log_probability.view(np.int32))
    return numbers, hits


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
