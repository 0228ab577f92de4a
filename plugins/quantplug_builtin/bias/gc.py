"""Fragment GC bias. The log factor is linear between the centres of the bins.

Steps in place of lines would leave the slope within a bin unexplained, and flatten the whole curve.
"""

import numpy as np

from quantplug.api import (
    BiasModel,
    Curve,
    Evidence,
    Floats,
    Fragments,
    Int64s,
    Learned,
    PackedSequences,
    Reference,
    bases_at,
    first_bases,
    inline,
    kernel,
    popcount,
)
from quantplug_builtin.bias.smoothing import Basis, RatioRegression, block_diagonal, histogram, roughness, tents

STEPS = 201  # of GC content, which is measured to half a percent
CONTEXT_BASES = 6  # at each end


class GcBias(BiasModel):
    def __init__(self, reference: Reference, bins: int, contexts: int) -> None:
        self._packed, self._bins, self._contexts = reference.packed, bins, contexts
        at_ends = np.arange(2 * CONTEXT_BASES + 1)  # the possible counts of G and C
        self._context_of_count = ((at_ends + 0.5) * contexts / len(at_ends)).astype(np.int64)
        content, centres = np.linspace(0, 1, STEPS), (np.arange(bins) + 0.5) / bins
        # One curve for all contexts, and with several a more tightly held departure for each.
        scale = 25 / bins
        priors = [roughness(bins, 3.0, 0.2 * scale**0.5, 0.1 * scale**1.5)]
        membership = np.ones((contexts, 1))
        if contexts > 1:
            priors += [roughness(bins, 0.2, 0.02 * scale**0.5)] * contexts
            membership = np.hstack([membership, np.eye(contexts)])
        self._basis = Basis.of(np.kron(membership, tents(content, centres)).astype(float))
        self._precision = block_diagonal(priors)
        self._coefficients = np.zeros(len(self._precision))
        self._table = np.ones(contexts * STEPS)
        self._counts: list[Floats] = [self._table, self._table]

    def features(self, fragments: Fragments) -> Int64s:
        cells = np.empty(len(fragments.start), np.int64)
        _find_cells(self._packed, fragments, self._context_of_count, cells)
        return cells

    def fit(self, observed: Evidence, expected: Evidence) -> None:
        self._counts = [histogram(side.features, side.weights, len(self._table)) for side in (observed, expected)]
        seen, drawn = self._counts
        self._coefficients = RatioRegression(seen, drawn, self._basis).fit(self._precision, self._coefficients)
        self._table = self._basis.ratios(self._coefficients)
        self._table /= np.average(self._table, weights=drawn)

    def factors(self, features: Int64s) -> Floats:
        return self._table.take(features)

    def learned(self) -> Learned:
        bin_of_step = np.minimum(np.arange(STEPS) * self._bins // (STEPS - 1), self._bins - 1)
        observed, expected = (counts.reshape(-1, STEPS) @ np.eye(self._bins)[bin_of_step] for counts in self._counts)
        factors = self._table.reshape(-1, STEPS)
        share = np.cumsum(self._counts[1].reshape(-1, STEPS).sum(axis=0)) / self._counts[1].sum()
        shown = slice(np.searchsorted(share, 0.001), np.searchsorted(share, 0.999) + 1)
        edges = [f"{edge:.0%}" for edge in np.linspace(0, 1, self._contexts + 1)]
        lines = {f"ends {edges[at]}–{edges[at + 1]} GC": row[shown] for at, row in enumerate(factors)}
        return Learned(
            {"factors": factors, "observed": observed, "expected": expected},
            [Curve("GC bias", "fragment GC content, %", np.linspace(0, 100, STEPS)[shown], lines)],
            {"obs_gc.gz": _salmon_file(observed), "exp_gc.gz": _salmon_file(expected)},
        )


def _salmon_file(counts: Floats) -> bytes:
    totals = counts.sum(axis=1)
    shares = counts / np.maximum(totals, 1e-300)[:, None]
    is_log = np.zeros(1, "<i4")
    return b"".join([is_log.tobytes(), np.array(counts.shape, "<i8").tobytes(), totals.tobytes(), shares.tobytes("F")])


@inline
def _strong_bases(bases: int, count: int) -> int:
    """The number of G and C, which are the codes whose two bits differ, among the first `count` bases of a word."""
    return popcount((bases ^ (bases >> 1)) & first_bases(count))


@inline
def _strong_between(words: Int64s, start: int, end: int) -> int:
    """The number of G and C from position `start` up to `end`."""
    word, last_word = start // 32, end // 32
    count = _strong_bases(words[last_word], end % 32) - _strong_bases(words[word], start % 32)
    while word < last_word:
        count += _strong_bases(words[word], 32)
        word += 1
    return count


@kernel
def _find_cells(packed: PackedSequences, fragments: Fragments, context_of_count: Int64s, cells: Int64s) -> None:
    """cell = context × STEPS + round((STEPS − 1) × GC share), where the context is the class of GC at the ends."""
    words, previous_start, previous_length, strong = packed.words, 0, 0, 0
    for at in range(len(cells)):
        start = packed.starts[fragments.transcript[at]] + fragments.start[at]
        length = int(np.int64(fragments.length[at]))
        moved = start - previous_start
        if length == previous_length and 0 <= moved <= 32:  # as from one tile to the next
            strong += _strong_bases(bases_at(words, previous_start + length), moved)
            strong -= _strong_bases(bases_at(words, previous_start), moved)
        else:
            strong = _strong_between(words, start, start + length)
        previous_start, previous_length = start, length
        step = int(strong * (STEPS - 1) / length + 0.5)
        reach = min(length, CONTEXT_BASES)
        first, last = bases_at(words, start), bases_at(words, start + length - reach)
        cells[at] = context_of_count[_strong_bases(first, reach) + _strong_bases(last, reach)] * STEPS + step
