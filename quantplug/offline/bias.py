"""The bias models as one term of the loop. It is fitted twice, each time from the abundances and the other terms."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from quantplug.choices.checked import CheckedBiasModel
from quantplug.choices.checked_terms import CheckedEffect
from quantplug.choices.options import QuantOptions
from quantplug.contracts.bias import Fragments
from quantplug.contracts.inference import Classes
from quantplug.contracts.reference import Reference
from quantplug.contracts.terms import Fit
from quantplug.jit.decorators import kernel
from quantplug.offline.background import Background, Tiles
from quantplug.offline.bias_fit import Judging, fit_models
from quantplug.offline.bias_profiles import Profiles
from quantplug.offline.observed import Observer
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
LEAST_ENTRY_FACTOR = 1e-30
TASK_CLASSES = 1 << 12
FACTOR_RANGE = 1e150  # products of factors are held within this of 1, so that their sums and ratios are finite
LENGTH_LIMIT = 50.0  # the most that correction multiplies or divides an effective length by
LENGTH_THRESHOLD = 20.0  # by default, correction shortens no effective length to less

Exponents = Mapping[CheckedBiasModel, float]  # of yield, for the site models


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
        # Covariates go first, so that they have the first claim to what two models could both explain.
        self._ordered = sorted(self.fragment_models, key=lambda model: not model.entry.plugin.covariate)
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

    def begin(self, mapped: Mapped, with_profiles: bool) -> bool:
        """Whether there is anything to fit. Other terms need `with_profiles`."""
        if not self._applied or not len(mapped.classes):
            return False
        assert mapped.sample is not None
        self._sample, self._with_profiles = mapped.sample, with_profiles
        self._background = Background(self._lengths, mapped.models.fragment_lengths)
        self._observer = Observer(mapped.models, self._background, self._is_exempt, self._threads)
        self._sharing = fragments_hitting(mapped.classes)
        self._typical_length = round(mapped.models.fragment_lengths.mean)
        self._effect, self._unseen = CheckedEffect(None, np.ones(len(self._lengths))), np.zeros(0, np.bool_)
        self.profiles = Profiles(np.zeros(len(self._lengths) + 1, np.int64), np.ones(1, np.float16))
        return True

    def first_fit(self, fit: Fit) -> CheckedEffect:
        """It only has to place the sample better, and leaves half of the genes to judge it by."""
        observed, known_ends = self._observer.observe(self._sample, self._rates(fit), None, fit.other_factors)
        if not len(known_ends):
            return self._effect
        self._unseen = held_out(fit.problem.classes, observed.transcript)
        kept = ~self._unseen[observed.transcript]
        half = Fragments._make(column[kept] for column in observed)
        fit_models(self._ordered, half, known_ends[kept], self._background, None, self._threads, fit.other_factors)
        self._site_models = site_models(self._ordered, self._background, observed.transcript)
        # Sums over every base are the dearest part of a length, and the exponents are not yet known.
        return self._corrected(fit, np.where(self._is_corrected & (self._sharing > 0), FIRST_TILES, 0), exponents={})

    def second_fit(self, fit: Fit) -> CheckedEffect:
        hit_factors = self._hit_factors if self._hit_models and len(self._unseen) else None
        observed, known_ends = self._observer.observe(self._sample, self._rates(fit), hit_factors, fit.other_factors)
        if not (len(known_ends) and len(self._unseen)):
            return CheckedEffect(None, np.ones(len(self._lengths)))
        judging, others = Judging(self._unseen, self._site_models), fit.other_factors
        exponents = fit_models(self._ordered, observed, known_ends, self._background, judging, self._threads, others)
        self.fitted = list(self._applied)
        return self._corrected(fit, self._tile_counts(self._sharing), exponents)

    def factors(self, fragments: Fragments) -> Floats:
        return self.profiles.factors(fragments)

    def _rates(self, fit: Fit) -> Floats:
        """The other terms' factors have a mean of 1, so their share in the effective lengths is left out."""
        return (fit.counts / (fit.problem.effective_lengths * self._effect.lengths)).clip(LEAST_RATE)

    def _corrected(self, fit: Fit, tile_counts: Int64s, exponents: Exponents) -> CheckedEffect:
        plain, threads = fit.problem.effective_lengths, self._threads
        means = self._background.per_transcript(partial(self._mean_factors, exponents=exponents), tile_counts, threads)
        lengths = bounded_lengths(plain, means, fit.counts, self._is_exempt, self._threshold)
        if self._with_profiles:
            factors = partial(self._local_factors, exponents=exponents)
            self.profiles = Profiles.of(factors, self._background, self._sharing * self._is_corrected, threads)
        self._effect = CheckedEffect(self._entry_factors(fit.problem.classes), lengths / plain)
        return self._effect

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

    def _mean_factors(self, tiles: Tiles, exponents: Exponents) -> Floats:
        """mean(f c) / mean(c) × (mean(s f c) / mean(f c))^λ, for each transcript.

        s is the factor of an applied model that has a yield exponent λ, and f that of the models before it.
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
        means = smooth / covered
        for model, exponent in exponents.items():
            if model.is_applied:
                before, smooth = smooth, mean_with([model])
                means *= (smooth / before) ** exponent
        return means

    def _hit_factors(self, fragments: Fragments) -> Floats:
        product = np.ones(len(fragments.start))
        for model in self._hit_models if len(product) else ():
            _multiply(product, model.factors(model.features(fragments), len(product)))
        return product

    def _local_factors(self, tiles: Tiles, exponents: Exponents) -> Floats:
        """f s^λ for each tile, in the symbols of `_mean_factors`.

        c is left out. It corrects no length, so the other terms must stay free to explain what it would.
        """
        product = np.ones(len(tiles.spans))
        for model in self._applied:
            if power := exponents.get(model, 0.0) if model in self._site_models else 1.0:
                _multiply(product, model.mean_factors(tiles.fragments, tiles.spans) ** power)
        return product

    def _entry_factors(self, classes: Classes) -> Floats | None:
        """For each entry, the factor of a typical fragment at the mean place of the entry's own."""
        centres = classes.centres
        if not self._hit_models or centres is None:
            return None
        of_entries = np.empty(len(classes.weights))

        def find(first_class: int) -> None:
            offsets = classes.offsets[first_class : first_class + TASK_CLASSES + 1]
            entries, firsts, sizes = slice(offsets[0], offsets[-1]), offsets[:-1] - offsets[0], np.diff(offsets)
            transcripts = classes.transcripts[entries]
            limit = self._lengths[transcripts]
            length = np.minimum(limit, max(self._typical_length, 1))
            start = (centres[entries] - length / 2).clip(0, limit - length)
            factors, usable = np.ones(len(limit)), self._is_corrected[transcripts]
            columns = (column[usable].astype(np.int32) for column in (transcripts, start, length))
            factors[usable] = self._hit_factors(Fragments._make(columns))
            # Over the mean of the class, which is also what an exempt target gets.
            means = np.add.reduceat(factors * usable, firsts) / np.add.reduceat(usable, firsts, dtype=int).clip(1)
            relative = np.where(usable, factors / np.repeat(np.where(means > 0, means, 1), sizes), 1)
            of_entries[entries] = relative.clip(LEAST_ENTRY_FACTOR).astype(np.float32)  # as a result stores them

        parallel_each(find, range(0, len(classes), TASK_CLASSES), self._threads)
        return of_entries


@kernel
def _multiply(products: Floats, factors: Floats) -> None:
    for at in range(len(products)):
        products[at] = min(max(products[at] * factors[at], 1 / FACTOR_RANGE), FACTOR_RANGE)
