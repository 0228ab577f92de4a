"""Local base composition: how the bases some way around a fragment's ends change its chance of being sequenced.

Priming, folding and copying depend on more than the few bases at the very end, and on more than GC: a stretch that is
rich in T may yield half the reads of one that is rich in A. Each end has three windows, read into the fragment: the 32
bases before it, its first 32 bases, and the next 160. With x the excess of A, of C and of G in each window,

    factor = exp(β · x)

An excess is the count less what the reference's own composition would give, over the root of the window's width. So the
part of a window that lies outside the transcript has none. β is fitted by Poisson regression within transcripts, one
step of Newton's method for each call of `fit`.
"""

from typing import NamedTuple

import numpy as np

from quantplug.api import (
    BiasModel,
    Bytes,
    Curve,
    Evidence,
    Float32s,
    Floats,
    Fragments,
    Int32s,
    Learned,
    PackedSequences,
    Reference,
    bases_at,
    first_bases,
    inline,
    kernel,
    popcount,
)
from quantplug_builtin.bias.smoothing import likeliest_prior

WORD = 32  # bases
WINDOWS = ((-WORD, 0), (0, WORD), (WORD, 6 * WORD))  # from the fragment's end
BASES = 3  # A, C and G; T is the rest
TERMS = len(WINDOWS) * BASES  # of one end
PRIOR_SDS = (
    0.001,
    0.1,
)  # of a coefficient: as good as none, and free. An excess varies by about 0.5 along a transcript.
GC_SLOPE, HELD = (-1, 1, 1), 1e9  # the coefficients of C and G less those of A and T, and a precision that keeps that 0
LONGEST_STEP = 0.3
CURVATURE_FRAGMENTS = 50_000  # are enough to give the direction of a step
SAMPLED_WORDS = 1 << 16  # for the reference's composition
STRIDE = 16  # bases between the ends at which a mean factor is taken
STORED_UNIT = 1 / 16  # of an excess, so that it fits in a byte


class Excesses(NamedTuple):
    transcript: Int32s
    values: np.ndarray  # in stored units: a row for each fragment, with the terms of the 5′ end and then of the 3′ end


class CompositionBias(BiasModel):
    def __init__(self, reference: Reference, beside_gc: bool) -> None:
        self._packed, self._transcripts = reference.packed, len(reference)
        self._longest = int(reference.lengths.max())
        first, last = self._packed.starts[[0, reference.targets.transcript_count]] // WORD
        words = self._packed.words[first : last + 1 : (last - first) // SAMPLED_WORDS + 1]
        codes = words[:, None] >> np.arange(0, 2 * WORD, 2) & 3
        self._usual = np.bincount(codes.ravel(), minlength=4) / codes.size
        self._coefficients = np.zeros(2 * TERMS)
        # Inside the fragment, GC is left to a model of its own if there is one: that can bend, and a line cannot.
        is_left = np.tile([beside_gc and near >= 0 for near, _ in WINDOWS], 2)
        held = np.kron(np.diag(is_left), HELD * np.outer(GC_SLOPE, GC_SLOPE))
        self._priors = [np.eye(2 * TERMS) / sd**2 + held for sd in PRIOR_SDS]

    def features(self, fragments: Fragments) -> Excesses:
        values = np.empty((len(fragments.start), 2 * TERMS), np.int8)
        _find_excesses(self._packed, self._usual, fragments, values)
        return Excesses(fragments.transcript, values)

    def fit(self, observed: Evidence, expected: Evidence) -> None:
        seen, drawn = observed.features, expected.features
        predicted = expected.weights * self.factors(drawn)
        predicted_totals = np.bincount(drawn.transcript, predicted, self._transcripts).clip(1e-300)
        gradient, sequenced = np.zeros(2 * TERMS), np.zeros(2 * TERMS)
        for end in range(2):  # each learns only from the fragments in which it was sequenced
            weights, terms = observed.weights * (observed.known_ends >> end & 1), slice(end * TERMS, (end + 1) * TERMS)
            if weights.any():
                scales = np.bincount(seen.transcript, weights, self._transcripts) / predicted_totals
                _add_rows(seen.values, terms.start, weights, gradient[terms])
                _add_rows(drawn.values, terms.start, predicted * -scales.take(drawn.transcript), gradient[terms])
                sequenced[terms] = weights.sum()
        gradient *= STORED_UNIT
        information = np.sqrt(np.outer(sequenced, sequenced)) * _covariance_within(drawn, predicted)
        prior = likeliest_prior(self._priors, self._coefficients, gradient, information)
        step = np.linalg.solve(information + prior, gradient - prior @ self._coefficients)
        self._coefficients = self._coefficients + step / max(np.abs(step).max() / LONGEST_STEP, 1)

    def factors(self, features: Excesses) -> Floats:
        logs = np.empty(len(features.transcript), np.float32)
        _multiply_rows(features.values, (self._coefficients * STORED_UNIT).astype(np.float32), logs)
        return np.exp(logs).astype(np.float64)

    def mean_factors(self, fragments: Fragments, spans: Int32s) -> Floats:
        means, sums = np.empty(len(spans)), np.empty((2, self._longest // STRIDE + 3))
        row = np.empty((1, 2 * TERMS), np.int8)
        _mean_factors(self._packed, self._usual, self._coefficients * STORED_UNIT, fragments, spans, row, sums, means)
        return means

    def learned(self) -> Learned:
        """By end, window and base: the factor if a tenth of the window changes from the usual mix to that base."""
        slopes = np.pad(self._coefficients.reshape(2, len(WINDOWS), BASES), ((0, 0), (0, 0), (0, 1)))
        widths = np.diff(WINDOWS).astype(float)
        factors = np.exp(0.1 * np.sqrt(widths) * (slopes - (slopes @ self._usual)[..., None]))
        places, label = np.ravel(WINDOWS).astype(float), "position from the fragment's end"
        curves = [
            Curve(f"A tenth more of a base near the {end}′ end", label, places, dict(zip("ACGT", rows.T, strict=True)))
            for end, rows in zip("53", factors.repeat(2, axis=1), strict=True)
        ]
        return Learned({"factors": factors}, curves)


def _covariance_within(drawn: Excesses, weights: Floats) -> Floats:
    """Of the excesses about their transcripts' means: half the mean square of the difference between two fragments."""
    rows = np.arange(0, len(weights), len(weights) // CURVATURE_FRAGMENTS + 1)
    # Drawn fragments are grouped by transcript. Each is compared with one that is some way on in its group.
    firsts = np.flatnonzero(np.diff(drawn.transcript, prepend=-1))
    groups = np.searchsorted(firsts, rows, "right") - 1
    first, size = firsts[groups], np.diff(firsts, append=len(weights))[groups]
    partners = first + (np.random.default_rng(0).random(len(rows)) * size).astype(np.int64)
    differences = (drawn.values[rows].astype(float) - drawn.values[partners]) * STORED_UNIT
    covariance: Floats = (differences.T * weights[rows]) @ differences / (2 * weights[rows].sum())
    return covariance


@inline
def _set_excesses(packed: PackedSequences, usual: Floats, transcript: int, place: int, end: int, row: Bytes) -> None:
    """The terms of one end, 0 for the 5′ and 1 for the 3′, of a fragment that has that end at `place`."""
    lowest, highest = packed.starts[transcript], packed.starts[transcript + 1]
    for window, (near, far) in enumerate(WINDOWS):
        first = lowest + place + (-far if end else near)
        first, last = max(first, lowest), min(first + far - near, highest)
        width, odd, high, both = max(last - first, 0), 0, 0, 0
        while first < last:
            bases, mask = bases_at(packed.words, first), first_bases(last - first)
            odd, high = odd + popcount(bases & mask), high + popcount(bases >> 1 & mask)
            both, first = both + popcount(bases & bases >> 1 & mask), first + WORD
        at, scale = end * TERMS + window * BASES, 1 / (STORED_UNIT * np.sqrt(far - near))
        for base, count in enumerate((width - odd - high + both, odd - both, high - both)):
            row[at + base] = min(max(np.rint((count - width * usual[base]) * scale), -127), 127)


@kernel
def _find_excesses(packed: PackedSequences, usual: Floats, fragments: Fragments, values: np.ndarray) -> None:
    for at in range(len(values)):
        _set_excesses(packed, usual, fragments.transcript[at], fragments.start[at], 0, values[at])
        _set_excesses(
            packed, usual, fragments.transcript[at], fragments.start[at] + fragments.length[at], 1, values[at]
        )


@kernel
def _add_rows(values: np.ndarray, first_term: int, weights: Floats, sums: Floats) -> None:
    for at in range(len(weights)):
        for term in range(TERMS):
            sums[term] += weights[at] * values[at, first_term + term]


@kernel
def _multiply_rows(values: np.ndarray, coefficients: Float32s, products: Float32s) -> None:
    for at in range(len(products)):
        product = np.float32(0)
        for term in range(2 * TERMS):
            product += coefficients[term] * np.float32(values[at, term])
        products[at] = product


@inline
def _sum_up_to(sums: Floats, place: int) -> float:
    stride = place // STRIDE
    return float(sums[stride] + (sums[stride + 1] - sums[stride]) * (place % STRIDE / STRIDE))


@kernel
def _mean_factors(
    packed: PackedSequences,
    usual: Floats,
    coefficients: Floats,
    fragments: Fragments,
    spans: Int32s,
    row: np.ndarray,
    sums: Floats,
    means: Floats,
) -> None:
    """The product of the two ends' mean factors. sums[end, k] is the total factor of that end before stride k."""
    summed = -1
    for at in range(len(means)):
        if fragments.transcript[at] != summed:
            summed = fragments.transcript[at]
            for end in range(2):
                sums[end, 0] = 0
                for stride in range((packed.starts[summed + 1] - packed.starts[summed] + 1) // STRIDE + 1):
                    _set_excesses(packed, usual, summed, stride * STRIDE + STRIDE // 2, end, row[0])
                    log_factor = 0.0
                    for term in range(end * TERMS, (end + 1) * TERMS):
                        log_factor += coefficients[term] * row[0, term]
                    sums[end, stride + 1] = sums[end, stride] + STRIDE * np.exp(log_factor)
        span, means[at] = spans[at], 1.0
        for end in range(2):
            first = fragments.start[at] - span // 2 + end * fragments.length[at]
            means[at] *= (_sum_up_to(sums[end], first + span) - _sum_up_to(sums[end], first)) / span
