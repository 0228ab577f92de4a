"""The observed fragments that bias models learn from: one hit of each sampled fragment, drawn by its posterior."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from quantplug.contracts.bias import FIVE_PRIME, THREE_PRIME, Fragments
from quantplug.contracts.mapping import Hits, Orientation
from quantplug.jit.decorators import kernel
from quantplug.offline.background import Background, length_within
from quantplug.online.length_model import Models
from quantplug.online.packed_sample import Block, SampleBlocks
from quantplug.online.sample import Stream, uniforms
from quantplug.online.weights import OTHER_STRAND, draw_hits, weigh
from quantplug.support.arrays import Bytes, Floats, Int32s, Int64s, stable_order
from quantplug.support.threads import parallel_map

FIT_FRAGMENTS = 500_000  # more adds time, and no accuracy that an effective length would show
MOST_OF_ONE_TRANSCRIPT = 0.01  # so that a few abundant or misannotated transcripts do not set the curves
CAP_OF_A_SMALL_SAMPLE, LEAST_CAP = 2000, 16  # fragments of one transcript
HANDFUL = 8

Factors = Callable[[Fragments], Floats]


class _Drawn(NamedTuple):
    """Sampled fragments, each on the one transcript that was drawn for it."""

    numbers: Int64s
    keys: Floats
    transcript: Int32s
    start: Int32s
    length: Int32s
    known_ends: Bytes

    def take(self, rows: Int64s) -> "_Drawn":
        return _Drawn._make(column.take(rows) for column in self)


class Observer:
    def __init__(self, models: Models, background: Background, is_exempt: NDArray[np.bool_], threads: int) -> None:
        self._models, self._background, self._is_exempt, self._threads = models, background, is_exempt, threads

    def observe(
        self, sample: SampleBlocks, rates: Floats, hit_factors: Factors | None, other_factors: Factors | None = None
    ) -> tuple[Fragments, Bytes]:
        """The fragments, grouped by transcript, and which of their ends were sequenced.

        The bias models' `hit_factors` are only for fragments inside their transcripts, and the other terms' for any.
        """

        def draw(block: Block) -> _Drawn:
            return self._draw(block, sample.last_key, rates, hit_factors, other_factors)

        parts, counts = [], np.zeros(len(rates), np.int64)
        for part in parallel_map(draw, sample.blocks, self._threads):
            _count(part.transcript, counts)
            parts.append(part)
        if not parts:
            return Fragments(*np.zeros((3, 0), np.int32)), np.zeros(0, np.uint8)
        last_keys = sample.last_key * _shares_to_fit(counts)

        def thinned(part: _Drawn) -> _Drawn:
            return part.take(np.flatnonzero(part.keys <= last_keys.take(part.transcript)))

        kept = _Drawn._make(map(np.concatenate, zip(*parallel_map(thinned, parts, self._threads), strict=True)))
        in_input_order = np.argsort(kept.numbers)  # the order of the blocks depends on the threads
        order = in_input_order[stable_order(kept.transcript[in_input_order].astype(np.int64))]
        return Fragments(kept.transcript[order], kept.start[order], kept.length[order]), kept.known_ends[order]

    def _draw(
        self, block: Block, last_key: float, rates: Floats, hit_factors: Factors | None, other_factors: Factors | None
    ) -> _Drawn:
        numbers, keys, hits = block.unpack()
        probabilities = weigh(hits, self._models.hit_model).probabilities
        length_draws = uniforms(numbers, Stream.LENGTH)
        if other_factors:
            probabilities *= other_factors(Fragments(hits.transcript, hits.start, hits.length))
        if hit_factors:
            every_hit = np.arange(len(probabilities))
            inside, fragments, _ = self._fragments(hits, every_hit, np.repeat(length_draws, np.diff(hits.offsets)))
            _multiply_at(probabilities, inside, hit_factors(fragments))
        chosen = draw_hits(hits, probabilities, rates, uniforms(numbers, Stream.HIT))
        usable = np.flatnonzero((keys <= last_key) & (chosen >= 0) & ~self._is_exempt[hits.transcript[chosen]])
        inside, fragments, known_ends = self._fragments(hits, chosen[usable], length_draws[usable])
        return _Drawn(numbers[usable[inside]], keys[usable[inside]], *fragments, known_ends)

    def _fragments(self, hits: Hits, which: Int64s, length_draws: Floats) -> tuple[Int64s, Fragments, Bytes]:
        """Which of some hits lie inside their transcripts, as the background does, and their fragments and ends."""
        size, background = len(which), self._background
        inside, ends = np.empty(size, np.int64), np.empty(size, np.uint8)
        fragments = Fragments(*np.empty((3, size), np.int32))
        lengths = background.lengths, background.cdf, background.quantiles
        found = _find_fragments(hits, which, length_draws, self._models.merged_reads, *lengths, inside, fragments, ends)
        return inside[:found], Fragments._make(column[:found] for column in fragments), ends[:found]


def _shares_to_fit(counts: Int64s) -> Floats:
    """The share of each transcript's sampled fragments that is fitted on: about FIT_FRAGMENTS in all, at most."""
    present = counts[counts > 0]
    cap = max(int(MOST_OF_ONE_TRANSCRIPT * present.sum()), CAP_OF_A_SMALL_SAMPLE)
    while np.minimum(present, cap).sum() > FIT_FRAGMENTS and cap > LEAST_CAP:
        cap = int(0.9 * cap)
    # With plenty to go on, transcripts with a handful of fragments cost more than they tell.
    least = HANDFUL if present[present >= HANDFUL].sum() > FIT_FRAGMENTS else 1
    return np.where(counts >= least, cap / counts.clip(cap), 0)


@kernel
def _count(transcripts: Int32s, counts: Int64s) -> None:
    for transcript in transcripts:
        counts[transcript] += 1


@kernel
def _multiply_at(values: Floats, rows: Int64s, factors: Floats) -> None:
    for at in range(len(rows)):
        values[rows[at]] *= factors[at]


@kernel
def _find_fragments(
    hits: Hits,
    which: Int64s,
    length_draws: Floats,
    reads_are_fragments: bool,
    transcript_lengths: Int64s,
    cdf: Floats,
    quantiles: Int32s,
    inside: Int64s,
    out: Fragments,
    known_ends: Bytes,
) -> int:
    """Returns how many hits lie inside. A lone read's fragment is given a length that fits."""
    found = 0
    for at in range(len(which)):
        hit = which[at]
        transcript, start, length = hits.transcript[hit], hits.start[hit], hits.length[hit]
        to_end = transcript_lengths[transcript] - start
        if start < 0 or length > to_end:
            continue
        known_ends[found] = FIVE_PRIME | THREE_PRIME
        if hits.orientation[hit] >= Orientation.SF.value and not reads_are_fragments:
            is_reverse, end = hits.orientation[hit] & OTHER_STRAND, start + length
            length = length_within(end if is_reverse else to_end, length_draws[at], cdf, quantiles)
            start = end - length if is_reverse else start
            known_ends[found] = THREE_PRIME if is_reverse else FIVE_PRIME
        inside[found], out.transcript[found], out.start[found], out.length[found] = at, transcript, start, length
        found += 1
    return found
