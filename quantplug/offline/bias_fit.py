"""Fitting bias models together, to a fixed point.

A transcript's abundance is unknown, and bias has distorted any estimate of it. So each transcript's expected
fragments are scaled to its observed number under the current factors, and the models learn only from
where, within transcripts, fragments fall. Each model is then refitted against what the others explain.
"""

from collections.abc import Sequence

import numpy as np

from quantplug.choices.checked import CheckedBiasModel
from quantplug.contracts.bias import FIVE_PRIME, THREE_PRIME, Evidence, Fragments
from quantplug.offline.background import Background
from quantplug.support.arrays import Bytes, Floats, Int64s, stable_order

FIT_FRAGMENTS = 500_000  # more adds time, and no accuracy that an effective length would show
MOST_OF_ONE_TRANSCRIPT = 0.01  # so that a few abundant or misannotated transcripts do not set the curves
BACKGROUND_TRIES = 2  # for each observed fragment
LEAST_TRIES = 48
MAX_ROUNDS = 30
SETTLED = 0.003  # the spread of the last round's change in log mean factor, across transcripts
FACTOR_LIMIT = 1e3  # on one model's factor for one fragment, over that model's mean


def thinned(transcripts: Int64s) -> Int64s:
    """The places of the fragments to fit on, grouped by transcript. They come in random order."""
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


def fit_models(
    models: Sequence[CheckedBiasModel],
    observed: Fragments,
    known_ends: Bytes,
    background: Background,
    refit: bool,
) -> None:
    """`observed` is grouped by transcript. `refit` says that the models already have factors to start from."""
    transcripts, counts = np.unique(observed.transcript, return_counts=True)
    drawn, offsets = background.draw(transcripts.astype(np.int64), np.maximum(BACKGROUND_TRIES * counts, LEAST_TRIES))
    sizes, size = np.diff(offsets), len(drawn.start)
    seen = [Evidence(model.features(observed), np.ones(len(known_ends)), known_ends) for model in models]
    features = [model.features(drawn) for model in models]
    both_ends = np.full(size, FIVE_PRIME | THREE_PRIME, np.uint8)

    def factors_of(at: int) -> Floats:
        factors = models[at].factors(features[at], size)
        return np.clip(factors / float(factors.mean()), 1 / FACTOR_LIMIT, FACTOR_LIMIT)

    factors = [factors_of(at) if refit else np.ones(size) for at in range(len(models))]
    product = np.prod(factors, axis=0)
    totals = np.add.reduceat(product, offsets[:-1])
    for _ in range(MAX_ROUNDS):
        before = totals
        for at, model in enumerate(models):
            product /= factors[at]
            expected = product * np.repeat(counts / totals, sizes)
            expected *= counts.sum() / expected.sum()
            model.fit(seen[at], Evidence(features[at], expected, both_ends))
            factors[at] = factors_of(at)
            product *= factors[at]
            totals = np.add.reduceat(product, offsets[:-1])
        if np.log(totals / before).std() < SETTLED:
            break
