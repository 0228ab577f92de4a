"""Terms behind checks, as the plugins of `checked.py` are."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from quantplug.choices.checked import frozen_problem
from quantplug.choices.checked_stages import CheckedHitModel
from quantplug.choices.request import Choice
from quantplug.contracts.bias import Fragments
from quantplug.contracts.inference import Problem
from quantplug.contracts.models import RunSetup
from quantplug.contracts.terms import Effect, Fit, Term
from quantplug.support.arrays import Floats, Int64s, read_only


class CheckedEffect(NamedTuple):
    weights: Floats | None  # None if all are 1
    lengths: Floats
    background: Int64s = np.zeros(0, np.int64)


class CheckedTerm(CheckedHitModel):
    def __init__(self, choice: Choice, setup: RunSetup) -> None:
        super().__init__(choice, setup)
        self._expect(self._inner, Term, "a term")
        self.sees_hits, self.has_factors, self.can_draw = (
            getattr(type(self._inner), method) is not getattr(Term, method) for method in ("weigh", "factors", "draw")
        )

    def start(self, problem: Problem, tallies: Mapping[str, NDArray[Any]]) -> CheckedEffect | None:
        effect = self._call("start", frozen_problem(problem), tallies)
        if effect is None:
            return None
        checked = self._effect(effect, problem)
        background = self._array(effect.background, np.int64, np.size(effect.background), "`background`")
        if not np.isin(background, np.flatnonzero(problem.targets.transcript < 0)).all():
            raise self.entry.fault("returned `background` with targets that are unknown or have a row in quant.sf")
        return checked._replace(background=background)

    def update(self, fit: Fit) -> CheckedEffect:
        return self._effect(self._call("update", _frozen_fit(fit)), fit.problem)

    def draw(self, fit: Fit, rng: np.random.Generator) -> CheckedEffect:
        return self._effect(self._call("draw", _frozen_fit(fit), rng), fit.problem)

    def factors(self, fragments: Fragments) -> Floats:
        factors = self._call("factors", Fragments._make(map(read_only, fragments)))
        return self._numbers(factors, len(fragments.start), "factors")

    def _effect(self, returned: Any, problem: Problem) -> CheckedEffect:
        effect: Effect = self._expect(returned, Effect, "an effect")
        entries, targets = len(problem.classes.weights), problem.classes.transcript_count
        with self.entry.blamed():
            is_one_number = np.ndim(effect.weights) == 0  # which cancels within each class
        weights = None if is_one_number else self._numbers(effect.weights, entries, "`weights`")
        lengths = self._numbers(self._for_each(effect.lengths, np.float64, targets, "`lengths`"), targets, "`lengths`")
        return CheckedEffect(weights, lengths.copy())


def _frozen_fit(fit: Fit) -> Fit:
    arrays: dict[str, Any] = {
        name: read_only(getattr(fit, name)) for name in ("counts", "effective_lengths", "expected")
    }
    return replace(fit, problem=frozen_problem(fit.problem), **arrays)
