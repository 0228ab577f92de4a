"""Whether a bias that jumps from base to base changes how many fragments a stretch yields, or only where they start.

A primer that dislikes one site may well bind a few bases on. The bias is then strong from site to site, and yet
a stretch of poor sites yields nearly as many fragments as any other. Effective lengths depend on the yield alone.
So a stretch whose sites have the mean factor r is taken to yield in proportion to r^λ, and the exponent λ is
learned from the counts of whole stretches, by Newton's method on their quasi-likelihood:

    λ ← λ + Σ w (observed − expected) x / I,    I = Σ w × expected × x²

Here x is log r less its mean within the transcript, and w is 1 over the transcript's dispersion.
"""

from collections.abc import Sequence

import numpy as np

from quantplug.choices.checked import CheckedBiasModel
from quantplug.offline.background import TILING_LENGTHS, Background
from quantplug.offline.dispersion import STRETCH_BASES, Coverage
from quantplug.support.arrays import Floats, Int64s

CHANCE_VARIANCES = 2.0  # λ stays at 1 until its squared distance from there is so many times its variance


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
        """`expected` is for each drawn fragment under the present λ, and `worth` is each transcript's w."""
        coverage = self._coverage
        predicted, weights = coverage.sums(coverage.drawn_stretches, expected), coverage.for_stretches(worth)
        deviations = coverage.centred(self._log_means, predicted)
        information = np.sum(weights * predicted * deviations**2)
        if information > 0:
            shortfall = 1 - self.value - np.sum(weights * (coverage.observed - predicted) * deviations) / information
            beyond_chance = max(shortfall**2 - CHANCE_VARIANCES / information, 0)
            self.value = float(max(1 - beyond_chance / shortfall, 0)) if shortfall > 0 else 1.0
