"""Whether a bias that jumps from base to base changes how many fragments a stretch yields, or only where they start.

A primer that dislikes one site may well bind a few bases on. The bias is then strong from site to site, and yet
a stretch of poor sites yields nearly as many fragments as any other. Effective lengths depend on the yield alone.
And a model that was fitted on few genes has learned their lumps as well. So a stretch whose sites have the mean
factor r is taken to yield in proportion to r^λ. Each model's exponent λ is judged on transcripts that it has not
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
from quantplug.offline.dispersion import STRETCH_BASES, Coverage, stretch_offsets, stretches_of
from quantplug.support.arrays import Floats, Int32s, Int64s
from quantplug.support.threads import parallel_map

TRIED_TRANSCRIPTS = 200
TASK_TRANSCRIPTS = 1000
EXPONENTS = np.linspace(0, 1, 21)
PRIOR = np.append(np.full(20, 0.75 / 20), 0.25)  # any exponent may hold, and the plain product more than any other


def site_models(models: Sequence[CheckedBiasModel], background: Background, observed: Int32s) -> list[CheckedBiasModel]:
    """The fitted models that give their own `mean_factors`. They are tried on some of the `observed` transcripts."""
    transcripts = np.unique(observed[:: len(observed) // TRIED_TRANSCRIPTS + 1]).astype(np.int64)
    fragments, spans, *_ = background.tile(transcripts, np.full(len(transcripts), STRETCH_BASES))

    def has_own_means(model: CheckedBiasModel) -> bool:
        return not np.array_equal(
            model.mean_factors(fragments, spans), model.factors(model.features(fragments), len(spans))
        )

    return list(filter(has_own_means, models))


class YieldExponent:
    """For one site model."""

    def __init__(
        self,
        model: CheckedBiasModel,
        background: Background,
        transcripts: Int64s,
        coverage: Coverage,
        threads: int,
    ) -> None:
        self.value = 1.0  # λ
        self._coverage = coverage

        def log_means_of(part: Int64s) -> Floats:
            tiles = background.tile(part, np.full(len(part), STRETCH_BASES))
            factors = model.mean_factors(tiles.fragments, tiles.spans)
            own = stretch_offsets(background.lengths[part])
            stretches = stretches_of(tiles.fragments, tiles.offsets, own)
            # Near an end the tiles are cut short, and their means say little of the fragments that are there.
            is_whole = np.bincount(stretches, tiles.spans, own[-1]) == TILING_LENGTHS * STRETCH_BASES
            log_means = np.log(np.where(is_whole, np.bincount(stretches, factors, own[-1]), 1))
            centres = np.add.reduceat(log_means, own[:-1]) / np.add.reduceat(is_whole, own[:-1], dtype=int).clip(1)
            return np.where(is_whole, log_means - np.repeat(centres, np.diff(own)), 0)

        parts = np.array_split(transcripts, len(transcripts) // TASK_TRANSCRIPTS + 1)
        self._log_means = np.concatenate(list(parallel_map(log_means_of, parts, threads)))

    def factors(self) -> Floats:
        """r^(λ − 1) for each drawn fragment: what takes back the share of the model's effect that is not yield."""
        of_stretches: Floats = np.exp((self.value - 1) * self._log_means)
        return of_stretches.take(self._coverage.drawn_stretches)

    def fit(self, predicted: Floats, worth: Floats) -> None:
        """`predicted` is for each stretch under λ = 1, and `worth` is w, or 0 for a transcript that was seen."""
        coverage = self._coverage
        counts = coverage.for_stretches(worth) * coverage.observed
        totals, slope = coverage.totals(counts), float(np.sum(counts * self._log_means))
        predicted = predicted.clip(1e-100)

        def quasi_likelihood(exponent: float) -> float:
            """Q(λ) without its terms that are the same for every λ."""
            normalizers = coverage.totals(predicted * np.exp((exponent - 1) * self._log_means))
            return (exponent - 1) * slope - float(np.sum(totals * np.log(normalizers)))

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
