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
from numpy.typing import NDArray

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
FACTOR_LIMIT = 1e3  # on one model's factor for one fragment, over that model's mean


def fit_models(
    models: Sequence[CheckedBiasModel],
    observed: Fragments,
    known_ends: Bytes,
    background: Background,
    unseen: NDArray[np.bool_] | None,
) -> YieldExponent | None:
    """`observed` is grouped by transcript. If the models were fitted before, `unseen` marks what that fit left out.

    Those transcripts then give the yield exponent, which is returned if it applies to any model.
    """
    refit = unseen is not None
    transcripts, counts = np.unique(observed.transcript.astype(np.int64), return_counts=True)
    draws = np.clip(FIT_FRAGMENTS // len(known_ends), FEWEST_DRAWS, MOST_DRAWS)
    drawn, offsets = background.draw(transcripts, np.maximum(draws * counts, LEAST_TRIES))
    sizes, size = np.diff(offsets), len(drawn.start)
    coverage = Coverage(background.lengths[transcripts], observed, counts, drawn, sizes)
    seen = [model.features(observed) for model in models]
    features = [model.features(drawn) for model in models]
    both_ends = np.full(size, FIVE_PRIME | THREE_PRIME, np.uint8)

    def factors_of(at: int) -> Floats:
        factors = models[at].factors(features[at], size)
        return np.clip(factors / float(factors.mean()), 1 / FACTOR_LIMIT, FACTOR_LIMIT)

    factors = [factors_of(at) if refit else np.ones(size) for at in range(len(models))]
    product = np.prod(factors, axis=0)
    totals = np.add.reduceat(product, offsets[:-1])
    exponent = None
    if unseen is not None and (found := YieldExponent(models, background, transcripts, coverage)).models:
        exponent, expected = found, product * np.repeat(counts / totals, sizes)
        judges = unseen[transcripts] | ~unseen[transcripts].any()  # a lone gene has to be its own judge
        exponent.fit(expected, judges / coverage.dispersions(expected))
        product *= exponent.factors()
        totals = np.add.reduceat(product, offsets[:-1])
    for _ in range(MAX_ROUNDS):
        before = totals
        worth = 1 / coverage.dispersions(product * np.repeat(counts / totals, sizes))
        weights = np.repeat(worth, counts)
        for at, model in enumerate(models):
            product /= factors[at]
            expected = product * np.repeat(worth * counts / totals, sizes)
            expected *= weights.sum() / expected.sum()
            model.fit(Evidence(seen[at], weights, known_ends), Evidence(features[at], expected, both_ends))
            factors[at] = factors_of(at)
            product *= factors[at]
            totals = np.add.reduceat(product, offsets[:-1])
        if np.log(totals / before).std() < SETTLED:
            break
    return exponent
