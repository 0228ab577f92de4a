"""The observed fragments that bias models learn from: one hit of each sampled fragment, drawn by its posterior."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from quantplug.contracts.bias import FIVE_PRIME, THREE_PRIME, Fragments
from quantplug.contracts.mapping import Hits, Orientation
from quantplug.offline.background import Background
from quantplug.online.phase import Mapped
from quantplug.online.sample import Sampled, Stream, uniforms
from quantplug.online.weights import OTHER_STRAND, draw_hits, weigh
from quantplug.support.arrays import Bytes, Floats, Int64s, stable_order
from quantplug.support.threads import parallel_map

FIT_FRAGMENTS = 500_000  # more adds time, and no accuracy that an effective length would show
MOST_OF_ONE_TRANSCRIPT = 0.01  # so that a few abundant or misannotated transcripts do not set the curves


class Observer:
    def __init__(self, mapped: Mapped, background: Background, is_exempt: NDArray[np.bool_], threads: int) -> None:
        self._mapped, self._background, self._is_exempt, self._threads = mapped, background, is_exempt, threads

    def observe(self, rates: Floats, hit_factors: Callable[[Fragments], Floats] | None) -> tuple[Fragments, Bytes]:
        """The fragments, grouped by transcript, and which of their ends were sequenced."""

        def choose(part: Sampled) -> tuple[NDArray[np.generic], ...]:
            hits, length_draws = part.hits, uniforms(part.numbers, Stream.LENGTH)
            probabilities = weigh(hits, self._mapped.models.hit_model).probabilities
            if hit_factors:
                inside, fragments, _ = self._fragments(hits, slice(None), length_draws[hits.fragments()])
                probabilities[inside] *= hit_factors(fragments)
            chosen = draw_hits(hits, probabilities, rates, uniforms(part.numbers, Stream.HIT))
            usable = np.flatnonzero((chosen >= 0) & ~self._is_exempt[hits.transcript[chosen]])
            inside, fragments, known_ends = self._fragments(hits, chosen[usable], length_draws[usable])
            return part.keys[usable[inside]], *fragments, known_ends

        parts = list(parallel_map(choose, self._mapped.sample, self._threads))
        if not parts:
            return Fragments(*np.zeros((3, 0), np.int32)), np.zeros(0, np.uint8)
        keys, transcripts, starts, lengths, known_ends = map(np.concatenate, zip(*parts, strict=True))
        shuffled = np.argsort(keys)
        kept = shuffled[_thinned(transcripts[shuffled].astype(np.int64))]
        return Fragments(transcripts[kept], starts[kept], lengths[kept]), known_ends[kept]

    def _fragments(self, hits: Hits, which: Int64s | slice, draws: Floats) -> tuple[Int64s, Fragments, Bytes]:
        """Which of some hits lie inside their transcripts, as the background does, and their fragments and ends.

        A lone read's fragment is given a length that fits.
        """
        transcript, start, length = hits.transcript[which], hits.start[which], hits.length[which]
        to_end = self._background.lengths[transcript] - start
        inside = np.flatnonzero((start >= 0) & (length <= to_end))
        start, length, orientation = start[inside], length[inside], hits.orientation[which][inside]
        known_ends = np.full(len(inside), FIVE_PRIME | THREE_PRIME, np.uint8)
        if not self._mapped.models.merged_reads:
            lone = np.flatnonzero(orientation >= Orientation.SF)
            is_reverse, end = orientation[lone] & OTHER_STRAND > 0, start[lone] + length[lone]
            ahead = np.where(is_reverse, end, to_end[inside[lone]])
            length[lone] = self._background.lengths_within(ahead, draws[inside[lone]])
            start[lone] = np.where(is_reverse, end - length[lone], start[lone])
            known_ends[lone] = np.where(is_reverse, THREE_PRIME, FIVE_PRIME)
        return inside, Fragments(transcript[inside], start, length), known_ends


def _thinned(transcripts: Int64s) -> Int64s:
    """Which of some fragments in random order to fit on, grouped by transcript."""
    order = stable_order(transcripts)
    counts = np.bincount(transcripts)
    cap = max(int(MOST_OF_ONE_TRANSCRIPT * len(transcripts)), 2000)
    while np.minimum(counts, cap).sum() > FIT_FRAGMENTS and cap > 16:
        cap = int(0.9 * cap)
    # With plenty to go on, transcripts with a handful of fragments cost more than they tell.
    least = 8 if counts[counts >= 8].sum() > FIT_FRAGMENTS else 1
    grouped = transcripts[order]
    ranks = np.arange(len(order)) - (np.cumsum(counts) - counts)[grouped]
    kept: Int64s = order[(ranks < cap) & (counts[grouped] >= least)]
    return kept
