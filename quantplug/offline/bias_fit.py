"""Fitting bias models together, to a fixed point.

A transcript's abundance is unknown, and bias has distorted any estimate of it. So each transcript's expected
fragments are scaled to its observed number under the current factors, and the models learn only from
where, within transcripts, fragments fall. Each model is then refitted against what the others explain.
For a drawn fragment j of transcript t, which has n[t] observed ones, model m is told to expect

    n[t] × Π_{k ≠ m} f_k(j) / Σ_{i in t} Π_k f_k(i)

where f_k is the factor of model k. Both sides are divided by the transcript's dispersion.

A covariate that was not asked for guards models of sequence from taking the blame for position. A model of position
that was asked for is fitted as if that guard were absent, so the guard learns only what the model leaves over.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from quantplug.choices.checked import CheckedBiasModel
from quantplug.contracts.bias import FIVE_PRIME, THREE_PRIME, Evidence, Fragments
from quantplug.jit.decorators import kernel
from quantplug.offline.background import Background
from quantplug.offline.claims import goes_by_position
from quantplug.offline.dispersion import Coverage
from quantplug.offline.observed import FIT_FRAGMENTS
from quantplug.offline.yield_exponent import YieldExponent
from quantplug.support.arrays import Bytes, Floats, Int64s
from quantplug.support.threads import parallel_map

FEWEST_DRAWS, MOST_DRAWS = 2, 8  # for each observed fragment; a small sample can afford a smoother background
LEAST_TRIES = 48
WIDEST_SPACING = 64  # bases between drawn starts, or a very long transcript's background would have gaps
MAX_ROUNDS = 30
SETTLED = 0.003  # the spread of the last round's change in log mean factor, across transcripts
FACTOR_LIMIT = 1e3  # on one model's factor for one fragment, over that model's mean
LEAST_OTHER_FACTOR = 1e-9  # so that a transcript's drawn fragments never add up to 0


class Judging(NamedTuple):
    """What a second fit needs in order to find the yield exponents."""

    unseen: NDArray[np.bool_]  # for each transcript, whether the first fit left it out
    site_models: Sequence[CheckedBiasModel]


class _DrawnFactors:
    """The models' factors for the drawn fragments, which `offsets` groups by transcript."""

    def __init__(self, models: int, offsets: Int64s) -> None:
        self._offsets = offsets
        self._of_models = np.ones((models, offsets[-1]))
        self.product = np.ones(offsets[-1])
        self.totals = np.diff(offsets).astype(np.float64)  # of the product, for each transcript

    def set(self, model: int, factors: Floats) -> None:
        self.totals = np.empty_like(self.totals)
        _exchange(self._of_models[model], factors, 1 / factors.mean(), self._offsets, self.product, self.totals)

    def multiply(self, factors: Floats) -> None:
        self.product *= factors
        self.totals = np.add.reduceat(self.product, self._offsets[:-1])

    def expected(self, model: int, observed_totals: Floats, absent: Sequence[int] = ()) -> Floats:
        """The formula above, scaled to the total of the observed weights, which are given by transcript."""
        expected, product, totals = np.empty(len(self.product)), self.product, self.totals
        if absent:
            product = product / self._of_models[list(absent)].prod(axis=0)
            totals = np.add.reduceat(product, self._offsets[:-1])
        _without_own(self._of_models[model], product, observed_totals / totals, self._offsets, expected)
        expected *= observed_totals.sum() / expected.sum()
        return expected


def fit_models(
    models: Sequence[CheckedBiasModel],
    observed: Fragments,
    known_ends: Bytes,
    background: Background,
    judging: Judging | None,
    threads: int,
    others: Callable[[Fragments], Floats] | None = None,
) -> dict[CheckedBiasModel, float]:
    """`observed` is grouped by transcript, and `judging` is given if the models were fitted before.

    `others` gives the factor of the model's other terms, such as moved ends, for any fragments.
    Returns the yield exponents that were judged.
    """
    counts = np.bincount(observed.transcript)
    transcripts = np.flatnonzero(counts)
    counts = counts[transcripts]
    draws = np.clip(FIT_FRAGMENTS // len(known_ends), FEWEST_DRAWS, MOST_DRAWS)
    lengths = background.lengths[transcripts]
    tries = np.maximum(draws * counts, lengths // WIDEST_SPACING).clip(LEAST_TRIES)
    drawn, offsets = background.draw(transcripts, tries)
    size = len(drawn.start)
    coverage = Coverage(lengths, observed, counts, drawn, offsets)
    seen, features = zip(
        *parallel_map(lambda model: (model.features(observed), model.features(drawn)), models, threads), strict=True
    )
    both_ends = np.full(size, FIVE_PRIME | THREE_PRIME, np.uint8)
    factors, exponents = _DrawnFactors(len(models), offsets), {}
    if others:
        factors.multiply(others(drawn).clip(LEAST_OTHER_FACTOR))
    if judging:
        for at, model in enumerate(models):
            factors.set(at, model.factors(features[at], size))
        unseen = judging.unseen[transcripts]
        judges = unseen | ~unseen.any()  # a lone gene has to be its own judge
        for model in judging.site_models:
            yields = YieldExponent(model, background, transcripts, coverage, threads)
            predicted = coverage.predicted(factors.product)
            yields.fit(predicted, judges / coverage.dispersions(predicted))
            factors.multiply(yields.factors())
            exponents[model] = yields.value

    def fit(at: int, worth: Floats, absent: Sequence[int] = ()) -> None:
        expected = Evidence(features[at], factors.expected(at, worth * counts, absent), both_ends)
        models[at].fit(Evidence(seen[at], np.repeat(worth, counts), known_ends), expected)

    def current_worth() -> Floats:
        return 1 / coverage.dispersions(coverage.predicted(factors.product))

    def is_positional(at: int) -> bool:
        if models[at].weighs_hits:
            return True
        if not judging:
            fit(at, current_worth())
        return goes_by_position(models[at], transcripts, lengths, int(observed.length.mean()))

    guards = [at for at, model in enumerate(models) if model.weighs_hits and not model.is_applied]
    applied = [at for at, model in enumerate(models) if model.is_applied]
    positional = list(filter(is_positional, applied)) if guards else []
    order = positional + [at for at in range(len(models)) if at not in positional]
    if positional == applied:  # there is nothing to guard, so the guards are shown a sample without bias
        order = [at for at in order if at not in guards]
        for at in guards:
            models[at].fit(*[Evidence(seen[at], np.ones(len(known_ends)), known_ends)] * 2)
    for _ in range(MAX_ROUNDS):
        before, worth = factors.totals, current_worth()
        for at in order:
            fit(at, worth, guards if at in positional else ())
            factors.set(at, models[at].factors(features[at], size))
        if np.log(factors.totals / before).std() < SETTLED:
            break
    return exponents


@kernel
def _exchange(own: Floats, new: Floats, scale: float, offsets: Int64s, product: Floats, totals: Floats) -> None:
    """Puts a model's new factors, scaled and limited, in the place of its `own`, in the product too."""
    for at in range(len(own)):
        factor = min(max(new[at] * scale, 1 / FACTOR_LIMIT), FACTOR_LIMIT)
        product[at] *= factor / own[at]
        own[at] = factor
    for transcript in range(len(totals)):
        total = 0.0
        for at in range(offsets[transcript], offsets[transcript + 1]):
            total += product[at]
        totals[transcript] = total


@kernel
def _without_own(own: Floats, product: Floats, scales: Floats, offsets: Int64s, expected: Floats) -> None:
    """expected[j] = scale[t] × Π_{k ≠ m} f_k(j), where m's factors are `own`."""
    for transcript, scale in enumerate(scales):
        for at in range(offsets[transcript], offsets[transcript + 1]):
            expected[at] = scale * product[at] / own[at]
