"""The loop: abundances given the terms, and each term given the abundances, until nothing moves.

1. The opening. The abundances settle while the terms keep to what is safe, such as the annotated ends.
2. The terms are fitted freely. Bias is dear to fit, so it is fitted only before this stage and after it.
3. Targets that explain nothing of their own fade, and the terms settle closely without them.

The last share of each class that is not background makes an ordinary `Problem`, for any optimizer and sampler.
"""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from quantplug.choices.checked_terms import CheckedEffect, CheckedTerm
from quantplug.contracts.bias import Fragments
from quantplug.contracts.inference import Classes, Problem
from quantplug.contracts.terms import Fit, SampleEvidence
from quantplug.model.sharing import Sharing
from quantplug.model.thinning import without_background
from quantplug.support.arrays import Float32s, Floats, Int32s

log = logging.getLogger("quantplug")

STEPS = 20  # of EM in a round, which then cost about as much as the updates of the terms
ROUGH_STEPS = 30  # in a run whose only term is bias, which takes no part in the rounds
MOST_ROUNDS = 30  # of a stage; 3 to 6 are usual
# A target moves if a round changes its count, or what its effective length stands for, by more than this share of its
# counting noise. A stage is over when at most so many of the targets with fragments do.
NOTABLE_CHANGE, OPENED, SETTLED = 0.5, 0.2, 0.03
UNSETTLED = 0.1  # with more after the last round, the run warns
LEAST_EXPECTED, DROPPED_BITS = 1e-5, 10
BIAS = "bias"  # its key among the effects

Factors = Callable[[Fragments], Floats]


class Bias(Protocol):
    def first_fit(self, fit: Fit) -> CheckedEffect: ...

    def second_fit(self, fit: Fit) -> CheckedEffect: ...

    def factors(self, fragments: Fragments) -> Floats: ...


class Fitted(NamedTuple):
    problem: Problem
    zones: Mapping[str, Int32s]  # of the problem's entries, for the hit models that gave some
    background: Floats  # for each target, its fragments that are not in the problem


class Loop:
    def __init__(self, plain: Problem, evidence: SampleEvidence, terms: Sequence[CheckedTerm]) -> None:
        """`plain` has the evidence's classes and effective lengths."""
        self._plain, self._evidence = plain, evidence
        starts = {term: term.start(self._as_seen_by(term), evidence.tallies.get(term.name, {})) for term in terms}
        self._effects: dict[object, CheckedEffect] = {term: start for term, start in starts.items() if start}
        self.terms = [term for term in terms if term in self._effects]
        self._bias: Bias | None = None
        self._is_background = np.zeros(len(plain.start), np.bool_)
        for effect in self._effects.values():
            self._is_background[effect.background] = True
        self._counts, self._expected = plain.start, np.zeros(0)
        self._sharing: Sharing | None = None
        self.rounds = 0

    def run(self, bias: Bias | None) -> Fitted:
        if self.terms:
            self._settle(OPENED, is_opening=True)
        if bias:
            self._fit_bias(bias, bias.first_fit)
        if self.terms:
            self._settle(OPENED)
        if bias:
            self._fit_bias(bias, bias.second_fit)
        if self.terms:
            self._settle(SETTLED, is_sparse=True)
            self._counts = self._share(self._effects, STEPS, is_sparse=True)
        return self._fitted(self._effects)

    @property
    def bias_effect(self) -> CheckedEffect | None:
        return self._effects.get(BIAS)

    @property
    def can_draw(self) -> bool:
        return any(term.can_draw for term in self.terms)

    def drawn(self, rng: np.random.Generator) -> Problem:
        """The problem as it would be with other parameters of the terms that are about as likely."""
        self._share(self._effects, 1, is_sparse=True)
        effects = self._effects | {term: term.draw(self._fit_for(term), rng) for term in self.terms if term.can_draw}
        self._share(effects, STEPS, is_sparse=True)
        return self._fitted(effects).problem

    def expected(self, counts: Floats) -> Float32s:
        """For each entry of the evidence, its fragments under the final counts."""
        self._share(self._effects, 1, is_sparse=False, counts=counts)
        # Four digits are plenty, and the others would be most of what a result stores.
        expected = self._expected.astype(np.float32)
        expected[expected < LEAST_EXPECTED] = 0
        bits = expected.view(np.uint32)
        bits += 1 << DROPPED_BITS - 1
        bits &= ~np.uint32((1 << DROPPED_BITS) - 1)
        return expected

    def _settle(self, tolerance: float, is_opening: bool = False, is_sparse: bool = False) -> None:
        for _ in range(MOST_ROUNDS):
            counts, lengths = self._counts, self._lengths(self._effects)
            self._counts = self._share(self._effects, STEPS, is_sparse)
            for term in self.terms:
                self._effects[term] = term.update(self._fit_for(term, is_opening))
            self.rounds += 1
            stretched = self._counts * np.abs(np.log(self._lengths(self._effects) / lengths))
            change = np.maximum(np.abs(self._counts - counts), stretched)
            moving = np.count_nonzero(change > NOTABLE_CHANGE * np.sqrt(self._counts + 1))
            if moving <= tolerance * (expressed := np.count_nonzero(self._counts >= 1)):
                return
        if is_sparse and moving > UNSETTLED * expressed + 2:
            names = " and ".join(str(term.entry) for term in self.terms)
            log.warning("After %d rounds with %s, the estimates of %d targets still moved.", self.rounds, names, moving)

    def _fit_bias(self, bias: Bias, fit: Callable[[Fit], CheckedEffect]) -> None:
        self._counts = self._share(self._effects, STEPS if self.terms else ROUGH_STEPS, is_sparse=False)
        self._effects[BIAS], self._bias = fit(self._fit_for(None)), bias

    def _share(
        self, effects: Mapping[object, CheckedEffect], steps: int, is_sparse: bool, counts: Floats | None = None
    ) -> Floats:
        """The new counts. Their shares of the classes are left in `_expected`."""
        if self._sharing is None:
            self._sharing = Sharing(self._plain.classes, self._is_background, self._plain.threads)
            self._expected = np.empty(len(self._plain.classes.weights))
        weights = self._weights(effects, self._expected)
        counts = self._counts if counts is None else counts
        return self._sharing.share(weights, self._lengths(effects), counts, steps, is_sparse, self._expected)

    def _weights(self, effects: Mapping[object, CheckedEffect], out: Floats | None = None) -> Floats:
        weights = self._plain.classes.weights
        for effect in effects.values():
            if effect.weights is not None:
                weights = out = np.multiply(weights, effect.weights, out)
        return weights

    def _lengths(self, effects: Mapping[object, CheckedEffect]) -> Floats:
        lengths = self._plain.effective_lengths
        for effect in effects.values():
            lengths = lengths * effect.lengths
        return lengths

    def _as_seen_by(self, term: CheckedTerm | None) -> Problem:
        zones = self._evidence.zones.get(term.name) if term else None
        return replace(self._plain, classes=replace(self._plain.classes, zones=zones))

    def _fit_for(self, term: CheckedTerm | None, is_opening: bool = False) -> Fit:
        """For a term, or for bias, which also needs to know how much is background."""
        others: list[Factors] = [self._scaled(other) for other in self.terms if other is not term and other.has_factors]
        others += [self._bias.factors] if term and self._bias else []

        def product(fragments: Fragments) -> Floats:
            return np.asarray(np.prod([factors(fragments) for factors in others], axis=0), np.float64)

        counts = self._counts if term else self._counts + self._background()
        lengths = self._lengths(self._effects)
        return Fit(self._as_seen_by(term), counts, lengths, self._expected, is_opening, product if others else None)

    def _scaled(self, term: CheckedTerm) -> Factors:
        return lambda fragments: term.factors(fragments) / self._effects[term].lengths[fragments.transcript]

    def _background(self) -> Floats:
        if not self._is_background.any():
            return np.zeros(len(self._counts))
        totals = np.bincount(self._plain.classes.transcripts, self._expected, len(self._counts))
        return np.where(self._is_background, totals, 0.0)

    def _fitted(self, effects: Mapping[object, CheckedEffect]) -> Fitted:
        """The zones of terms have done their work, so classes that differ only in those become one."""
        classes, weights, lengths = self._plain.classes, self._weights(effects), self._lengths(effects)
        fitted_by = {term.name for term in self.terms}
        zones = {name: values for name, values in self._evidence.zones.items() if name not in fitted_by}
        background = self._background()
        if background.any() or len(zones) < len(self._evidence.zones):
            given = replace(classes, weights=weights)
            classes, zones = without_background(given, zones, self._expected, self._is_background, self._plain.threads)
        elif weights is not classes.weights:
            classes = _normalized(classes, weights)
        return Fitted(replace(self._plain, classes=classes, effective_lengths=lengths), zones, background)


def _normalized(classes: Classes, weights: Floats) -> Classes:
    totals = np.add.reduceat(weights, classes.offsets[:-1])
    return replace(classes, weights=weights / np.repeat(totals, np.diff(classes.offsets)))
