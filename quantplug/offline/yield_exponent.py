"""Whether a bias that jumps from base to base changes how many fragments a stretch yields, or only where they start.

A primer that dislikes one site may well bind a few bases on. The bias is then strong from site to site, and yet
a stretch of poor sites yields nearly as many fragments as any other. Effective lengths depend on the yield alone.
And a model that was fitted on few genes has learned their lumps as well. So a stretch whose sites have the mean
factor r is taken to yield in proportion to r^λ. The exponent λ is judged on transcripts that the models have not
seen, by the quasi-likelihood of the counts of their stretches:

    Q(λ) = Σ over stretches of w × observed × log(the stretch's predicted share of its transcript, given λ)

w is 1 over the transcript's dispersion. The estimate is the mean of λ under the posterior, prior × exp(Q).
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from quantplug.choices.checked import CheckedBiasModel
from quantplug.contracts.inference import Classes
from quantplug.offline.background import TILING_LENGTHS, Background
from quantplug.offline.dispersion import STRETCH_BASES, Coverage
from quantplug.support.arrays import Floats, Int32s, Int64s

EXPONENTS = np.linspace(0, 1, 21)
PRIOR = np.append(np.full(20, 0.75 / 20), 0.25)  # any exponent may hold, and the plain product more than any other


class YieldExponent:
    """For the product of those models that give their own `mean_factors`."""

    def __init__(
        self, models: Sequence[CheckedBiasModel], background: Background, transcripts: Int64s, coverage: Coverage
    ) -> None:
        self.value = 1.0  # λ
        self.models: list[CheckedBiasModel] = []
        self._coverage = coverage
        tiles = background.tile(transcripts, np.full(len(transcripts), STRETCH_BASES))
        factors = np.ones(len(tiles.spans))
        for model in models:
            means = model.mean_factors(tiles.fragments, tiles.spans)
            if not np.array_equal(means, model.factors(model.features(tiles.fragments), len(means))):
                self.models.append(model)
                factors *= means
        stretches = coverage.stretches_of(tiles.fragments, np.diff(tiles.offsets))
        # Near an end the tiles are cut short, and their means say little of the fragments that are there.
        is_whole = coverage.sums(stretches, tiles.spans / STRETCH_BASES) == TILING_LENGTHS
        log_means = np.log(np.where(is_whole, coverage.sums(stretches, factors), 1))
        self._log_means = np.where(is_whole, coverage.centred(log_means, is_whole.astype(float)), 0)

    def factors(self) -> Floats:
        """r^(λ − 1) for each drawn fragment: what takes back the share of the models' effect that is not yield."""
        return np.exp((self.value - 1) * self._log_means).take(self._coverage.drawn_stretches)

    def fit(self, expected: Floats, worth: Floats) -> None:
        """`expected` is for each drawn fragment under λ = 1, and `worth` is w, or 0 for a transcript that was seen."""
        coverage = self._coverage
        predicted = coverage.sums(coverage.drawn_stretches, expected).clip(1e-100)
        counts = coverage.for_stretches(worth) * coverage.observed

        def quasi_likelihood(exponent: float) -> float:
            return float(np.sum(counts * np.log(coverage.shares(predicted * np.exp((exponent - 1) * self._log_means)))))

        log_likelihoods = np.array([quasi_likelihood(exponent) for exponent in EXPONENTS])
        self.value = float(np.average(EXPONENTS, weights=PRIOR * np.exp(log_likelihoods - log_likelihoods.max())))


def held_out(classes: Classes, observed: Int32s) -> NDArray[np.bool_]:
    """For each transcript, whether it is in the half that the first fit leaves out.

    Transcripts that share fragments stay together. Their groups go to the halves in turn, by their numbers of
    `observed` fragments.
    """
    components = classes.components
    sizes = np.diff(components.member_offsets)
    component = np.full(classes.transcript_count, len(sizes))  # the last is for transcripts of no class
    component[components.members] = np.repeat(np.arange(len(sizes)), sizes)
    counts = np.bincount(component[observed], minlength=len(sizes) + 1)
    is_held_out = np.zeros(len(counts), np.bool_)
    is_held_out[np.argsort(-counts, kind="stable")[1::2]] = True
    return is_held_out.take(component)
