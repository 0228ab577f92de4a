"""Bias correction: abundances, bias factors and effective lengths, each from the last, twice over."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from quantplug.choices.checked import CheckedBiasModel
from quantplug.choices.options import QuantOptions
from quantplug.contracts.bias import Fragments
from quantplug.contracts.inference import Classes, Optimizer, Problem
from quantplug.contracts.reference import Reference
from quantplug.jit.decorators import kernel
from quantplug.offline.background import Background, Tiles
from quantplug.offline.bias_fit import Judging, fit_models
from quantplug.offline.observed import Observer
from quantplug.offline.rough_counts import rough_counts
from quantplug.offline.yield_exponent import held_out, site_models
from quantplug.online.class_table import fragments_hitting
from quantplug.online.phase import Mapped
from quantplug.reference.names import match_names
from quantplug.reference.tables import read_lines, split_rows
from quantplug.support.arrays import Floats, Int64s
from quantplug.support.errors import QuantplugError, examples
from quantplug.support.threads import parallel_each

FIRST_TILES = 24  # of each transcript after the first fit
# The rest of the numbers of tiles are for the final lengths, and are divided by --biasSpeedSamp.
TILES_PER_FRAGMENT = 20  # a transcript with more reads needs a more exact length
LEAST_TILES = 120
SPARE_TILES = 5_000_000  # a small reference shares these out, if that gives each transcript more
# The most tiles for each base: what the reference can afford, within a range.
AFFORDABLE_TILES, TILES_PER_BASE = 100_000_000, (0.625, 2.5)
LEAST_RATE = 1e-100  # so that a fragment whose transcripts all have the count 0 is still placed
TASK_CLASSES = 1 << 12
FACTOR_RANGE = 1e150  # products of factors are held within this of 1, so that their sums and ratios are finite
LENGTH_LIMIT = 50.0  # the most that correction multiplies or divides an effective length by
LENGTH_THRESHOLD = 20.0  # by default, correction shortens no effective length to less


def read_exempt(path: Path | None, reference: Reference) -> Int64s:
    """The transcripts of --auxTargetFile."""
    if not path:
        return np.zeros(0, np.int64)
    names = list(dict.fromkeys(row.cells[0] for row in split_rows(path, list(read_lines(path)))))
    places = match_names(names, reference.names).places
    if unknown := [name for name, place in zip(names, places, strict=True) if place < 0]:
        raise QuantplugError(f"{path}: {examples(unknown)} is not a transcript. List one name on each line.")
    return places


def bounded_lengths(
    plain: Floats, factors: Floats, counts: Floats, is_exempt: NDArray[np.bool_], threshold: float
) -> Floats:
    """Corrected effective lengths, on the scale of the plain ones. A factor of NaN leaves a length as it is."""
    factors = np.where(is_exempt, np.nan, factors)
    weights = np.where(np.isnan(factors), 0, counts)
    if not weights.any():
        return plain
    scale = np.exp(np.average(np.log(np.nan_to_num(factors, nan=1)), weights=weights))
    ratios = np.nan_to_num(factors / scale, nan=1).clip(1 / LENGTH_LIMIT, LENGTH_LIMIT)
    corrected: Floats = np.maximum(plain * ratios, np.minimum(plain, threshold))
    return corrected


class BiasCorrection:
    def __init__(
        self, models: Sequence[CheckedBiasModel], reference: Reference, options: QuantOptions, threads: int
    ) -> None:
        self.models = models
        self.fragment_models = [model for model in models if model.sees_fragments]
        self._applied = [model for model in self.fragment_models if model.is_applied]
        self._not_applied = [model for model in self.fragment_models if not model.is_applied]
        self._abundance_models = [model for model in models if not model.sees_fragments]
        self._hit_models = [model for model in self._applied if model.weighs_hits]
        self._lengths, self._options, self._threads = reference.lengths, options, threads
        self._is_exempt = reference.targets.transcript < 0
        self._is_exempt[read_exempt(options.aux_target_file, reference)] = True
        self._threshold = 0.0 if options.no_bias_length_threshold else LENGTH_THRESHOLD
        self._is_corrected = (self._lengths > 0) & ~self._is_exempt
        self._site_models: list[CheckedBiasModel] = []  # those to which the yield exponent applies
        self.fitted: list[CheckedBiasModel] = []  # and applied

    @property
    def weighs_hits(self) -> bool:
        """Whether it needs to know where the fragments of each class lie."""
        return bool(self._hit_models)

    def correct(self, plain: Problem, mapped: Mapped, optimizer: Optimizer) -> Problem:
        """The problem with corrected effective lengths, and weights where a model has a say in them."""
        if not self._applied or not len(plain.classes):
            return plain
        background = Background(self._lengths, mapped.models.fragment_lengths)
        assert mapped.sample is not None
        observer = Observer(mapped.models, background, self._is_exempt, self._threads)
        # Covariates go first, so that they have the first claim to what two models could both explain.
        models = sorted(self.fragment_models, key=lambda model: not model.entry.plugin.covariate)
        sharing = fragments_hitting(plain.classes)
        typical_length = round(mapped.models.fragment_lengths.mean)

        def corrected(tile_counts: Int64s, counts: Floats, exponent: float) -> Problem:
            summary = partial(self._mean_factors, exponent=exponent)
            means = background.per_transcript(summary, tile_counts, self._threads)
            lengths = bounded_lengths(plain.effective_lengths, means, counts, self._is_exempt, self._threshold)
            return replace(plain, effective_lengths=lengths, classes=self._reweighted(plain.classes, typical_length))

        def estimate(problem: Problem) -> Floats:
            """Only the optimizer knows what to make of priors that differ between targets."""
            return optimizer.optimize(problem) if np.ptp(problem.prior) else rough_counts(problem)

        # The first fit only has to place the sample better. It leaves half of the genes to judge it by.
        counts = estimate(plain)
        observed, known_ends = observer.observe(mapped.sample, _rates(counts, plain), None)
        if not len(known_ends):
            return plain
        unseen = held_out(plain.classes, observed.transcript)
        kept = ~unseen[observed.transcript]
        half = Fragments._make(column[kept] for column in observed)
        fit_models(models, half, known_ends[kept], background, None, self._threads)
        self._site_models = site_models(models, background, observed.transcript)
        # Sums over every base are the dearest part of a length, and the exponent is not yet known.
        problem = corrected(np.where(self._is_corrected & (sharing > 0), FIRST_TILES, 0), counts, exponent=0.0)

        counts = estimate(problem)
        hit_factors = self._hit_factors if self._hit_models else None
        observed, known_ends = observer.observe(mapped.sample, _rates(counts, problem), hit_factors)
        if not len(known_ends):
            return plain
        judging = Judging(unseen, self._site_models)
        exponent = fit_models(models, observed, known_ends, background, judging, self._threads)
        self.fitted = list(self._applied)
        return corrected(self._tile_counts(sharing), counts, exponent)

    def adjust(self, counts: Floats, lengths: Floats) -> Floats:
        """Effective lengths after the models that look at finished estimates."""
        for model in self._abundance_models if counts.any() else ():
            factors = model.length_factors(counts, lengths)
            lengths = bounded_lengths(lengths, factors, counts, self._is_exempt, self._threshold)
            self.fitted.append(model)
        return lengths

    def _tile_counts(self, sharing: Floats) -> Int64s:
        """How many tiles each transcript's mean factor is taken over, or 0 if it is not needed."""
        wanted = np.maximum(TILES_PER_FRAGMENT * sharing, SPARE_TILES / len(sharing))
        per_base = np.clip(AFFORDABLE_TILES / self._lengths.sum(where=self._is_corrected, initial=1), *TILES_PER_BASE)
        wanted = np.minimum(wanted, per_base * self._lengths).clip(LEAST_TILES)
        return np.where(self._is_corrected, np.ceil(wanted / self._options.bias_speed_samp).astype(np.int64), 0)

    def _mean_factors(self, tiles: Tiles, exponent: float) -> Floats:
        """mean(f c) / mean(c) × (mean(s f c) / mean(f c))^λ, for each transcript.

        s is the factor of the applied models that have the yield exponent λ, and f that of the other applied ones.
        c is that of covariates that were not asked for. They only say where the fragments come from.
        """
        weights = tiles.shares.copy()

        def mean_with(models: Sequence[CheckedBiasModel]) -> Floats:
            """Multiplies `weights` by the models' factors too."""
            for model in models:
                _multiply(weights, model.mean_factors(tiles.fragments, tiles.spans))
            return tiles.sums(weights)

        covered = mean_with(self._not_applied)
        smooth = mean_with([model for model in self._applied if model not in self._site_models])
        if not exponent:
            return smooth / covered
        with_sites = mean_with([model for model in self._applied if model in self._site_models])
        return smooth / covered * (with_sites / smooth) ** exponent

    def _hit_factors(self, fragments: Fragments) -> Floats:
        product = np.ones(len(fragments.start))
        for model in self._hit_models if len(product) else ():
            _multiply(product, model.factors(model.features(fragments), len(product)))
        return product

    def _reweighted(self, classes: Classes, typical_length: int) -> Classes:
        """Each entry's weight, times the factor of a typical fragment at the mean place of the entry's own."""
        centres = classes.centres
        if not self._hit_models or centres is None:
            return classes
        weights = np.empty(len(classes.weights))

        def reweigh(first_class: int) -> None:
            offsets = classes.offsets[first_class : first_class + TASK_CLASSES + 1]
            entries, firsts, sizes = slice(offsets[0], offsets[-1]), offsets[:-1] - offsets[0], np.diff(offsets)
            transcripts = classes.transcripts[entries]
            limit = self._lengths[transcripts]
            length = np.minimum(limit, max(typical_length, 1))
            start = (centres[entries] - length / 2).clip(0, limit - length)
            factors, usable = np.ones(len(limit)), self._is_corrected[transcripts]
            columns = (column[usable].astype(np.int32) for column in (transcripts, start, length))
            factors[usable] = self._hit_factors(Fragments._make(columns))
            if not usable.all():  # an exempt target is as likely as the others of its class are on average
                means = np.add.reduceat(factors * usable, firsts) / np.add.reduceat(usable, firsts, dtype=int).clip(1)
                factors = np.where(usable, factors, np.repeat(np.where(means > 0, means, 1), sizes))
            factors *= classes.weights[entries]
            weights[entries] = factors / np.repeat(np.add.reduceat(factors, firsts), sizes)

        parallel_each(reweigh, range(0, len(classes), TASK_CLASSES), self._threads)
        return replace(classes, weights=weights)


def _rates(counts: Floats, problem: Problem) -> Floats:
    return (counts / problem.effective_lengths).clip(LEAST_RATE)


@kernel
def _multiply(products: Floats, factors: Floats) -> None:
    for at in range(len(products)):
        products[at] = min(max(products[at] * factors[at], 1 / FACTOR_RANGE), FACTOR_RANGE)
