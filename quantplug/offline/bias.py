"""Bias correction: abundances, bias factors and effective lengths, each from the last, in turn."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from quantplug.choices.checked import CheckedBiasModel
from quantplug.choices.options import QuantOptions
from quantplug.contracts.bias import FIVE_PRIME, THREE_PRIME, Fragments
from quantplug.contracts.inference import Classes, Optimizer, Problem
from quantplug.contracts.mapping import Hits, Orientation
from quantplug.contracts.reference import Reference
from quantplug.offline.background import TASK_FRAGMENTS, Background
from quantplug.offline.bias_fit import fit_models, thinned
from quantplug.online.phase import Mapped
from quantplug.online.sample import Sampled, uniforms
from quantplug.online.weights import posterior
from quantplug.reference.names import match_names
from quantplug.reference.tables import read_lines, split_rows
from quantplug.support.arrays import Bytes, Floats, Int64s
from quantplug.support.errors import QuantplugError, examples
from quantplug.support.threads import parallel_map

EFFORTS = (0.25, 1.0)  # of each pass, in fragments tried; the first only has to place the sample better
TRIES_PER_FRAGMENT = 50  # over --biasSpeedSamp; a transcript with more reads needs a more exact length
LEAST_TRIES, MOST_TRIES = 24, 20_000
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


def bounded_lengths(plain: Floats, factors: Floats, counts: Floats, exempt: Int64s, threshold: float) -> Floats:
    """Corrected effective lengths, on the scale of the plain ones. A factor of NaN leaves a length as it is."""
    factors[exempt] = np.nan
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
        self._abundance_models = [model for model in models if not model.sees_fragments]
        self._hit_models = [model for model in self.fragment_models if model.weighs_hits]
        self._lengths, self._options, self._threads = reference.lengths, options, threads
        self._exempt = read_exempt(options.aux_target_file, reference)
        self._threshold = 0.0 if options.no_bias_length_threshold else LENGTH_THRESHOLD
        self.fitted: list[CheckedBiasModel] = []

    def correct(self, plain: Problem, mapped: Mapped, optimizer: Optimizer) -> Problem:
        """The problem with corrected effective lengths, and weights where a model has a say in them."""
        if not self.fragment_models or not len(plain.classes):
            return plain
        background = Background(self._lengths, mapped.models.fragment_lengths)
        problem = plain
        for effort in EFFORTS:
            counts = optimizer.optimize(problem)
            observed, known_ends = self._observe(mapped.sample, counts / problem.effective_lengths, background)
            if not len(known_ends):
                break
            fit_models(self.fragment_models, observed, known_ends, background, refit=bool(self.fitted))
            self.fitted = list(self.fragment_models)
            means = background.mean_factors(
                lambda fragments: _factors(self.fragment_models, fragments),
                self._tries(plain.classes, effort),
                self._threads,
            )
            lengths = bounded_lengths(plain.effective_lengths, means, counts, self._exempt, self._threshold)
            problem = replace(plain, effective_lengths=lengths, classes=self._reweighted(plain.classes, mapped))
        return problem

    def adjust(self, counts: Floats, lengths: Floats) -> Floats:
        """Effective lengths after the models that look at finished estimates."""
        for model in self._abundance_models if counts.any() else ():
            factors = model.length_factors(counts, lengths).copy()
            lengths = bounded_lengths(lengths, factors, counts, self._exempt, self._threshold)
            self.fitted.append(model)
        return lengths

    def _tries(self, classes: Classes, effort: float) -> Int64s:
        sharing = np.bincount(
            classes.transcripts, np.repeat(classes.counts, np.diff(classes.offsets)), len(self._lengths)
        )
        wanted = (TRIES_PER_FRAGMENT * sharing).clip(
            5 * LEAST_TRIES, 5 * np.minimum(MOST_TRIES, 4 * self._lengths).clip(LEAST_TRIES)
        )
        tries = np.ceil(wanted * effort / self._options.bias_speed_samp).astype(np.int64)
        return np.where(self._lengths > 0, tries, 0)

    def _observe(self, sample: list[Sampled], rates: Floats, background: Background) -> tuple[Fragments, Bytes]:
        """One hit of each sampled fragment, drawn by its posterior."""

        def choose(part: Sampled) -> tuple[NDArray[np.generic], ...]:
            hits, sizes = part.hits, np.diff(part.hits.offsets)
            fragments, known_ends = self._fragments(hits, np.repeat(uniforms(part.numbers, 1), sizes), background)
            probabilities = part.probabilities.astype(float) * (fragments.length > 0)
            if self.fitted and self._hit_models:
                probabilities[fragments.length > 0] *= _factors(
                    self._hit_models, Fragments._make(column[fragments.length > 0] for column in fragments)
                )
            running = np.append(0, np.cumsum(posterior(hits, probabilities, rates[hits.transcript])))
            low, high = running[hits.offsets[:-1]], running[hits.offsets[1:]]
            chosen = np.searchsorted(running, low + uniforms(part.numbers, 2) * (high - low), "right") - 1
            chosen = chosen.clip(hits.offsets[:-1], hits.offsets[1:] - 1)
            usable = (probabilities[chosen] > 0) & ~np.isin(hits.transcript[chosen], self._exempt)
            return part.tickets[usable], *(column[chosen[usable]] for column in (*fragments, known_ends))

        parts = list(parallel_map(choose, sample, self._threads))
        if not parts:
            return Fragments(*np.zeros((3, 0), np.int32)), np.zeros(0, np.uint8)
        tickets, transcripts, starts, lengths, known_ends = map(np.concatenate, zip(*parts, strict=True))
        shuffled = np.argsort(tickets)
        kept = shuffled[thinned(transcripts[shuffled].astype(np.int64))]
        return Fragments(transcripts[kept], starts[kept], lengths[kept]), known_ends[kept]

    def _fragments(self, hits: Hits, draws: Floats, background: Background) -> tuple[Fragments, Bytes]:
        """The fragment of each hit, cut to its transcript. A lone read's is given a length that fits."""
        limit = self._lengths[hits.transcript]
        start = hits.start.clip(0, limit)
        end = (hits.start.astype(np.int64) + hits.length).clip(0, limit)
        known_ends = np.full(len(start), FIVE_PRIME | THREE_PRIME, np.uint8)
        lone = np.flatnonzero(hits.orientation >= Orientation.SF)
        is_reverse = hits.orientation[lone] & 1 == 1
        length = background.lengths_within(np.where(is_reverse, end[lone], limit[lone] - start[lone]), draws[lone])
        start[lone] = np.where(is_reverse, end[lone] - length, start[lone])
        end[lone] = start[lone] + length
        known_ends[lone] = np.where(is_reverse, THREE_PRIME, FIVE_PRIME)
        return Fragments(hits.transcript, start.astype(np.int32), (end - start).astype(np.int32)), known_ends

    def _reweighted(self, classes: Classes, mapped: Mapped) -> Classes:
        """Each entry's weight, times the factor of a typical fragment at the mean place of the entry's own."""
        if not self._hit_models or mapped.centres is None:
            return classes
        centres, typical = mapped.centres, round(mapped.models.fragment_lengths.mean)

        def factors_from(first: int) -> Floats:
            transcripts = classes.transcripts[first : first + TASK_FRAGMENTS]
            limit = self._lengths[transcripts]
            length = np.minimum(limit, max(typical, 1))
            start = (centres[first : first + TASK_FRAGMENTS] - length / 2).clip(0, limit - length)
            factors, usable = np.ones(len(limit)), limit > 0
            columns = (column[usable].astype(np.int32) for column in (transcripts, start, length))
            factors[usable] = _factors(self._hit_models, Fragments._make(columns))
            return factors

        factors = np.concatenate(
            list(parallel_map(factors_from, range(0, len(centres), TASK_FRAGMENTS), self._threads))
        )
        sizes, firsts = np.diff(classes.offsets), classes.offsets[:-1]
        exempt = np.isin(classes.transcripts, self._exempt)
        factors[exempt] = np.repeat(np.add.reduceat(factors, firsts) / sizes, sizes)[exempt]
        weights = classes.weights * factors
        return replace(classes, weights=weights / np.repeat(np.add.reduceat(weights, firsts), sizes))


def _factors(models: Sequence[CheckedBiasModel], fragments: Fragments) -> Floats:
    product = np.ones(len(fragments.start))
    for model in models:
        product *= model.factors(model.features(fragments), len(product))
    return product.clip(1e-150, 1e150)
