"""Where long reads start and end on a transcript, learned from the sample.

A read lacks a bases of its transcript's 5′ end and b of its 3′ end, and covers the n = L − a − b between them:

    P(a, b | L) = f(a) g(b) h(n) / Z(L)        Z(L) = Σ f(a) g(b) h(n), over all a + b + n = L

f and g have peaks where reads reach the ends, and h falls as molecules break. So a read that covers all of a short
isoform is far likelier to be from it than from a long one that contains it. The three factors are step functions,
fitted together with the abundances by expectation maximization.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from quantplug.api import Curve, Floats, Hits, Int64s, Learned

TRAINING_READS = 50_000
ROUNDS = 20
LONGEST = 16_383  # longer transcripts and distances count as this
# Within this of an end, f and g are level: isoforms' annotated ends often differ by a few bases that mean nothing, and
# thousands of reads that each favour one a little would outvote the few that really tell them apart.
NEAR = 20
STEP_STARTS = np.append(0, np.geomspace(NEAR, LONGEST, 30)[:-1].round()).astype(np.int64)
STEPS = len(STEP_STARTS)
# Further from an end than this, f and g are level. Else they could stand in for h, and all three would be noisy.
FAR = 300
STEP_OF = np.searchsorted(STEP_STARTS, np.minimum(np.arange(LONGEST + 1), [[FAR], [FAR], [LONGEST]]), "right") - 1
# The reads of one transcript share its real ends, which may not be the annotated ones. With no limit on their
# weight, a few abundant transcripts would set the factors for all.
MOST_READS_OF_A_TRANSCRIPT = 10.0
# Imagined reads, whose ends only tend towards the transcript's. They keep every step well above 0.
PRIOR_READS, PRIOR_SHARE = 3.0, 0.01
PRIOR_FACTORS = np.array([*2 * [1 / (STEP_STARTS + NEAR)], np.ones(STEPS)])


class _Sample(NamedTuple):
    """The hits of the reads that are learned from."""

    read: Int64s
    transcript: Int64s
    is_reverse: Int64s
    likelihood: Floats  # of the alignment
    steps: Int64s  # of a, b and n


class ReadEnds:
    def __init__(self, lengths: Int64s) -> None:
        self._lengths, self._capped_lengths = lengths, np.minimum(lengths, LONGEST)
        self._longest = int(self._capped_lengths.max())
        self._use(PRIOR_FACTORS)
        self._shares = np.zeros((3, STEPS))

    def learn(self, batches: Iterable[Hits]) -> None:
        """From the first reads, whose hits have the probabilities of their alignments."""
        observed, reads = [], 0
        for hits in batches:
            observed.append(hits)
            reads += int(np.count_nonzero(np.diff(hits.offsets)))
            if reads >= TRAINING_READS:
                break
        if reads:
            self._fit(self._sample(observed))

    def score(self, hits: Hits) -> None:
        """Add the log of the chance of its ends to each hit."""
        hits.log_probability[:] += np.log(self._chances(self._steps(hits), self._capped_lengths[hits.transcript]))

    def learned(self) -> Learned:
        within = np.cumsum(self._shares[:2], axis=1)[:, : STEP_OF[0, -1]]
        lines, distances = {"5′ end": within[0], "3′ end": within[1]}, STEP_STARTS[1:][: within.shape[1]].astype(float)
        curve = Curve("Ends of long reads", "bases from the transcript's end", distances, lines, "share of the reads")
        return Learned({"read_end_steps": STEP_STARTS, "read_end_factors": self._factors}, [curve])

    def _use(self, factors: Floats) -> None:
        f, g, h = self._by_distance(factors)
        self._factors, self._totals = factors, _convolution(_convolution(f, g), h)

    def _steps(self, hits: Hits) -> Int64s:
        after = self._lengths[hits.transcript] - hits.start - hits.length
        return np.take_along_axis(STEP_OF, np.clip([hits.start, after, hits.length], 0, LONGEST), axis=1)

    def _chances(self, steps: Int64s, lengths: Int64s) -> Floats:
        f, g, h = self._factors
        return f[steps[0]] * g[steps[1]] * h[steps[2]] / self._totals[lengths]  # type: ignore[no-any-return]

    def _sample(self, batches: Sequence[Hits]) -> _Sample:
        sizes = np.concatenate([np.diff(hits.offsets) for hits in batches])
        sizes = sizes[sizes > 0][:TRAINING_READS]
        read = np.repeat(np.arange(len(sizes)), sizes)
        rows = [(hits.transcript, hits.orientation, hits.log_probability, self._steps(hits)) for hits in batches]
        transcript, orientation, scores, steps = (
            np.concatenate(parts, axis=-1)[..., : len(read)] for parts in zip(*rows, strict=True)
        )
        likelihood = np.exp(scores - np.maximum.reduceat(scores, np.cumsum(sizes) - sizes)[read], dtype=np.float64)
        return _Sample(read, transcript.astype(np.int64), orientation.astype(np.int64) % 2, likelihood, steps)

    def _fit(self, sample: _Sample) -> None:
        """A hit's posterior is ∝ its transcript's reads × its strand's × P(alignment) P(a, b | L)."""
        steps, lengths = sample.steps, self._capped_lengths[sample.transcript]
        counts, strands = np.ones(len(self._lengths)), np.ones(2)
        for _ in range(ROUNDS):
            posterior = counts[sample.transcript] * strands[sample.is_reverse] * sample.likelihood
            posterior *= self._chances(steps, lengths)
            posterior /= _sums(sample.read, posterior)[sample.read]
            counts, strands = _sums(sample.transcript, posterior), _sums(sample.is_reverse, posterior)
            weights = posterior / np.maximum(counts[sample.transcript] / MOST_READS_OF_A_TRANSCRIPT, 1)
            observed = np.array([_sums(row, weights, STEPS) for row in steps])
            self._shares = observed / weights.sum()
            self._scale_factors(observed, _sums(lengths, weights, self._longest + 1))

    def _scale_factors(self, observed: Floats, by_length: Floats) -> None:
        """One round of iterative proportional fitting: each factor × its steps' observed reads / their expected."""
        imagined = by_length * (PRIOR_SHARE + PRIOR_READS / by_length.sum())
        factors = self._factors.copy()
        for which in range(3):
            wanted = observed[which] + self._expected(PRIOR_FACTORS, which, imagined)
            expected = self._expected(factors, which, by_length + imagined)
            least = 1e-9 * wanted.sum()  # a step that no transcript reaches stays as it is
            factors[which] *= (wanted + least) / (expected + least)
        self._use(factors / factors.max(axis=1, keepdims=True))

    def _expected(self, factors: Floats, which: int, by_length: Floats) -> Floats:
        """Reads in each step of one factor. For f, those at a are f(a) Σ_L reads(L) (g * h)(L − a) / Z(L)."""
        values = self._by_distance(factors)
        others = _convolution(*np.delete(values, which, axis=0))
        weights = _convolution((by_length / _convolution(others, values[which]))[::-1], others)[::-1]
        return _sums(STEP_OF[which, : self._longest + 1], values[which] * weights, STEPS)

    def _by_distance(self, factors: Floats) -> Floats:
        return np.take_along_axis(factors, STEP_OF[:, : self._longest + 1], axis=1)


def _sums(groups: Int64s, weights: Floats, group_count: int = 0) -> Floats:
    return np.asarray(np.bincount(groups, weights, group_count), np.float64)


def _convolution(first: Floats, second: Floats) -> Floats:
    """Its first values, as many as either has. They stay above the transform's rounding errors."""
    size = 2 << (len(first) - 1).bit_length()
    values = np.fft.irfft(np.fft.rfft(first, size) * np.fft.rfft(second, size), size)
    return np.maximum(values[: len(first)], 1e-14 * values.max())  # type: ignore[no-any-return]
