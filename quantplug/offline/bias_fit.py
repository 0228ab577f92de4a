"""Fitting bias models together, to a fixed point.

A transcript's abundance is unknown, and bias has distorted any estimate of it. So each transcript's expected
fragments are scaled to its observed number under the current factors, and the models learn only from
where, within transcripts, fragments fall. Each model is then refitted against what the others explain.
For a drawn fragment j of transcript t, which has n[t] observed ones, model m is told to expect

    n[t] × Π_{k ≠ m} f_k(j) / Σ_{i in t} Π_k f_k(i)

where f_k is the factor of model k. Both sides are divided by the transcript's dispersion.
"""

from collections.abc import Sequence

import numpy as np

from quantplug.choices.checked import CheckedBiasModel
from quantplug.contracts.bias import FIVE_PRIME, THREE_PRIME, Evidence, Fragments
from quantplug.offline.background import Background
from quantplug.offline.dispersion import Coverage
from quantplug.offline.observed import FIT_FRAGMENTS
from quantplug.offline.yield_exponent import YieldExponent
from quantplug.support.arrays import Bytes, Floats

FEWEST_DRAWS, MOST_DRAWS = 2, 8  # for each observed fragment; a small sample can afford a smoother background
LEAST_TRIES = 48
MAX_ROUNDS = 30
SETTLED = 0.003  # the spread of the last round's change in log mean factor, across transcripts
SETTLED_EXPONENT = 0.02
FACTOR_LIMIT = 1e3  # on one model's factor for one fragment, over that model's mean


def fit_models(
    models: Sequence[CheckedBiasModel],
    observed: Fragments,
    known_ends: Bytes,
    background: Background,
    refit: bool,
) -> YieldExponent | None:
    """`observed` is grouped by transcript. `refit` says that the models already have factors to start from.

    Only then is the yield exponent fitted with them. It is returned if it applies to any.
    """
    transcripts, counts = np.unique(observed.transcript, return_counts=True)
    draws = np.clip(FIT_FRAGMENTS // len(known_ends), FEWEST_DRAWS, MOST_DRAWS)
    drawn, offsets = background.draw(transcripts.astype(np.int64), np.maximum(draws * counts, LEAST_TRIES))
    sizes, size = np.diff(offsets), len(drawn.start)
    coverage = Coverage(background.lengths[transcripts], observed, counts, drawn, sizes)
    seen = [model.features(observed) for model in models]
    features = [model.features(drawn) for model in models]
    both_ends = np.full(size, FIVE_PRIME | THREE_PRIME, np.uint8)

    def factors_of(at: int) -> Floats:
        factors = models[at].factors(features[at], size)
        return np.clip(factors / float(factors.mean()), 1 / FACTOR_LIMIT, FACTOR_LIMIT)

    factors = [factors_of(at) if refit else np.ones(size) for at in range(len(models))]
    exponent = YieldExponent(models, background, transcripts.astype(np.int64), coverage) if refit else None
    exponent = exponent if exponent and exponent.models else None
    product = np.prod(factors, axis=0)
    totals = np.add.reduceat(product, offsets[:-1])
    for _ in range(MAX_ROUNDS):
        before, exponent_before = totals, _value(exponent)
        expected = product * np.repeat(counts / totals, sizes)
        worth = 1 / coverage.dispersions(expected)
        weights = np.repeat(worth, counts)
        if exponent:
            product /= exponent.factors()
            exponent.fit(expected, worth)
            product *= exponent.factors()
            totals = np.add.reduceat(product, offsets[:-1])
        for at, model in enumerate(models):
            product /= factors[at]
            expected = product * np.repeat(worth * counts / totals, sizes)
            expected *= weights.sum() / expected.sum()
            model.fit(Evidence(seen[at], weights, known_ends), Evidence(features[at], expected, both_ends))
            factors[at] = factors_of(at)
            product *= factors[at]
            totals = np.add.reduceat(product, offsets[:-1])
        if np.log(totals / before).std() < SETTLED and abs(_value(exponent) - exponent_before) < SETTLED_EXPONENT:
            break
    return exponent


def _value(exponent: YieldExponent | None) -> float:
    return exponent.value if exponent else 1.0
