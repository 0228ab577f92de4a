"""The fragments that transcripts would give without bias, and their mean bias factor.

A transcript of length L gives a fragment of length l at each of its L − l + 1 starts with a chance in proportion
to p(l), the distribution of fragment lengths.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from quantplug.contracts.bias import Fragments
from quantplug.jit.decorators import inline, kernel
from quantplug.online.fragment_lengths import FragmentLengths
from quantplug.support.arrays import Floats, Int32s, Int64s, offsets_of
from quantplug.support.threads import parallel_map

QUANTILES = 1 << 13
SHORTEST_SHARE = 0.005  # of the fragments: starts that only shorter ones could have are not drawn
GOLDEN = 0.6180339887498949  # its multiples fill the unit interval evenly
ROOT_TWO = 2**0.5
TASK_FRAGMENTS = 1 << 15  # few enough for their arrays to stay in the cache
WIDE_TILE = 128  # bases
TILING_LENGTHS = 4  # the fragment lengths with which each transcript is tiled


class Tiles(NamedTuple):
    """Fragments that stand for all of their transcripts' fragments."""

    fragments: Fragments
    spans: Int32s  # each stands for this many consecutive starts around its own
    shares: Floats  # and so for this share of its transcript's fragments
    offsets: Int64s  # of each transcript's tiles

    def sums(self, values: Floats) -> Floats:
        """Each transcript's total of a value that is given for each tile."""
        return np.add.reduceat(values, self.offsets[:-1])


class Background:
    def __init__(self, lengths: Int64s, fragment_lengths: FragmentLengths) -> None:
        self.lengths = lengths
        self.cdf = np.cumsum(fragment_lengths.pmf)
        self._partial_means = np.cumsum(fragment_lengths.pmf * np.arange(len(self.cdf)))
        middles = (np.arange(QUANTILES) + 0.5) / QUANTILES
        self.quantiles = np.searchsorted(self.cdf, middles).clip(1).astype(np.int32)

    def draw(self, transcripts: Int64s, tries: Int64s) -> tuple[Fragments, Int64s]:
        """From 1 to `tries` fragments of each transcript, and their offsets. Equal transcripts get equal ones."""
        out = Fragments(*np.empty((3, tries.sum()), np.int32))
        offsets = np.zeros(len(transcripts) + 1, np.int64)
        _draw(transcripts, tries, self.lengths, self.cdf, self.quantiles, out, offsets)
        return Fragments._make(column[: offsets[-1]] for column in out), offsets

    def tile(self, transcripts: Int64s, widths: Int64s, shifts: Int64s | None = None) -> Tiles:
        """For each of a few lengths, a tile for the fragments whose middles lie in each run of `widths` bases.

        A transcript's runs for one length are `shifts` bases ahead of those for the length before.
        """
        most = TILING_LENGTHS * (self.lengths[transcripts] // widths + 2).sum()
        fragments, spans = Fragments(*np.empty((3, most), np.int32)), np.empty(most, np.int32)
        out = Tiles(fragments, spans, np.empty(most), np.zeros(len(transcripts) + 1, np.int64))
        _tile(
            transcripts,
            widths,
            np.zeros_like(widths) if shifts is None else shifts,
            self.lengths,
            self.cdf,
            self._partial_means,
            out,
        )
        used = slice(out.offsets[-1])
        return Tiles(Fragments._make(column[used] for column in fragments), spans[used], out.shares[used], out.offsets)

    def per_transcript(self, summary: Callable[[Tiles], Floats], tries: Int64s, threads: int) -> Floats:
        """What `summary` makes of about `tries` tiles of each transcript; NaN where `tries` is 0."""
        # Powers of two, so that isoforms mostly have the same tiles, and the same errors, where they start alike.
        widths = 2 ** np.log2((TILING_LENGTHS * self.lengths / tries.clip(1)).clip(1)).round().astype(np.int64)
        # Wide tiles would all miss what lies between their middles, so each length takes other middles.
        shifts = np.where(widths >= WIDE_TILE, widths // TILING_LENGTHS, 0)
        transcripts = np.flatnonzero(tries)
        work = offsets_of(tries[transcripts])
        cuts = np.unique(np.searchsorted(work, np.append(np.arange(0, work[-1], TASK_FRAGMENTS), work[-1])))
        parts = (transcripts[first:last] for first, last in pairwise(cuts))
        summaries = parallel_map(lambda part: summary(self.tile(part, widths[part], shifts[part])), parts, threads)
        values = np.full(len(tries), np.nan)
        values[transcripts] = np.concatenate([np.zeros(0), *summaries])
        return values


@inline
def length_within(limit: int, uniform: float, cdf: Floats, quantiles: Int32s) -> int:
    """A draw from p(l) given that l ≤ limit, by a uniform number."""
    fitting = cdf[min(limit, len(cdf) - 1)]
    return int(min(quantiles[min(int(uniform * fitting * QUANTILES), QUANTILES - 1)], limit))


@kernel
def _draw(
    transcripts: Int64s,
    tries: Int64s,
    lengths: Int64s,
    cdf: Floats,
    quantiles: Int32s,
    out: Fragments,
    offsets: Int64s,
) -> None:
    """Evenly spaced starts, each with a length drawn from p(l), kept if the fragment fits."""
    drawn = 0
    for at, transcript in enumerate(transcripts):
        whole = lengths[transcript]
        fitting = min(cdf[min(whole, len(cdf) - 1)] * QUANTILES, QUANTILES - 1)
        spacing = (whole - min(quantiles[int(SHORTEST_SHARE * fitting)], whole) + 1) / tries[at]
        # Were the grids of all transcripts in step, they would miss the same places. Equal lengths stay alike.
        phase, uniform = whole * GOLDEN % 1, whole * ROOT_TWO % 1
        for attempt in range(tries[at]):
            start, length = int((attempt + phase) * spacing), min(quantiles[int(uniform * fitting)], whole)
            if attempt == 0:  # so that every transcript has a fragment
                start = min(start, whole - length)
            out.transcript[drawn], out.start[drawn], out.length[drawn] = transcript, start, length
            drawn += start + length <= whole
            uniform += GOLDEN - (uniform + GOLDEN >= 1)
        offsets[at + 1] = drawn


@inline
def _length_quantile(whole: int, share: float, cdf: Floats, partial_means: Floats) -> int:
    """The least l for which W(l) ≥ share × W(L), where W(l) = Σ_{k ≤ l} p(k) (L − k + 1) and L is `whole`."""
    low, high = 1, min(whole, len(cdf) - 1)
    wanted = share * ((whole + 1) * cdf[high] - partial_means[high])
    while low < high and wanted > 0:
        middle = (low + high) // 2
        if (whole + 1) * cdf[middle] - partial_means[middle] >= wanted:
            high = middle
        else:
            low = middle + 1
    return high


@kernel
def _tile(
    transcripts: Int64s, widths: Int64s, shifts: Int64s, lengths: Int64s, cdf: Floats, partial_means: Floats, out: Tiles
) -> None:
    """The midpoint rule, over quantiles of a transcript's fragment lengths and over runs of their starts."""
    used = 0
    for at, transcript in enumerate(transcripts):
        for quantile in range(TILING_LENGTHS):
            length = _length_quantile(lengths[transcript], (quantile + 0.5) / TILING_LENGTHS, cdf, partial_means)
            starts = lengths[transcript] - length + 1
            first, span = 0, widths[at] - (length // 2 + quantile * shifts[at]) % widths[at]
            share_of_a_start = 1 / (starts * TILING_LENGTHS)
            while first < starts:
                span = min(span, starts - first)
                out.fragments.transcript[used], out.fragments.length[used] = transcript, length
                out.fragments.start[used] = first + span // 2
                out.spans[used], out.shares[used] = span, span * share_of_a_start
                first, span, used = first + span, widths[at], used + 1
        out.offsets[at + 1] = used
