"""What all the optimizers do: some opening steps on each component, then Newton's method to the optimum."""

import logging

import numpy as np

from quantplug.api import Floats, Optimizer, Problem, parallel_each
from quantplug_builtin.likelihood.blocks import split
from quantplug_builtin.likelihood.matrix import ZERO_BELOW, ClassMatrix, Run, Runs, without_members
from quantplug_builtin.optimizers.near_copies import share_among_near_copies
from quantplug_builtin.optimizers.newton import Rule
from quantplug_builtin.optimizers.opening import Opening, take_steps
from quantplug_builtin.optimizers.passes import settle
from quantplug_builtin.optimizers.twins import Twins
from quantplug_builtin.optimizers.update import set_rates

log = logging.getLogger("quantplug")

OPENING_STEPS = 20
OPENING_TOLERANCE = 0.001  # not the user's, so that a stricter one leads to the same local optimum
STAGE_STEPS = 10  # of VBEM's opening, after which faded members are dropped
FADED = 1e-12  # a member whose count and rate are both smaller can never come back under VBEM
# A small prior drops a transcript for good if it starts behind. This one is about neutral: exp ψ(x + ½) ≈ x.
WARM_UP_PRIOR = 0.5


class Solver(Optimizer):
    """EM if there is no prior, and VBEM if there is."""

    def __init__(
        self,
        tolerance: float,
        max_steps: int,
        *,
        leaps: bool = False,
        prior: float | None = None,
        per_base: bool = False,
        warm_up_steps: int = 0,
    ) -> None:
        self._rule, self._max_steps = Rule(prior is not None, tolerance), max_steps
        self._leaps, self._warm_up_steps = leaps, warm_up_steps
        self._prior, self._per_base = prior or 0.0, per_base
        self._has_warned = False  # replicates would repeat it

    def optimize(self, problem: Problem) -> Floats:
        twins = Twins(problem)
        weights = problem.prior if self._rule.variational else np.ones(len(problem.start))
        prior = twins.summed(self._prior * weights * (problem.effective_lengths if self._per_base else 1))
        warm_up_prior = np.maximum(prior, WARM_UP_PRIOR * np.minimum(twins.summed(weights), 1))
        runs = Runs(problem, twins.is_first / problem.effective_lengths)
        start, counts = twins.summed(problem.start), np.zeros(len(problem.start))
        unsettled: list[int] = []
        split_weights = twins.summed(weights)
        # Only resampling leaves a class empty. Replicates must flip, to show how little the fragments say.
        steadies = self._max_steps > OPENING_STEPS and problem.classes.counts.all()

        def solve(run: Run) -> None:
            transcripts, matrix = runs.transcripts(run), runs.matrix(run)
            own = start[transcripts]
            unsettled.append(
                self._solve(matrix, runs.components(run), own, prior[transcripts], warm_up_prior[transcripts])
            )
            if steadies:
                share_among_near_copies(matrix, own, problem.effective_lengths[transcripts], split_weights[transcripts])
            counts[transcripts] = own

        parallel_each(solve, runs, problem.threads)
        if any(unsettled) and not self._has_warned:
            self._has_warned = True
            message = "The counts of up to %s transcripts had not settled after %s steps. Raise --maxIterations."
            log.warning(message, f"{sum(unsettled):,}", f"{self._max_steps:,}")
        counts = twins.shared(counts, problem.start * weights)
        counts[counts <= ZERO_BELOW] = 0
        return counts

    def _solve(
        self, matrix: ClassMatrix, labels: np.ndarray, counts: Floats, prior: Floats, warm_up_prior: Floats
    ) -> int:
        """Move a run's counts to the optimum. Returns how many did not get there."""
        variational = self._rule.variational
        tolerance = OPENING_TOLERANCE if self._max_steps > OPENING_STEPS else self._rule.tolerance
        components = split(matrix, labels)
        if self._warm_up_steps:
            warm_up = Opening(self._warm_up_steps, variational=True, leaps=True, tolerance=tolerance)
            take_steps(components, counts, warm_up_prior, warm_up)
        opening_steps = min(OPENING_STEPS, self._max_steps)
        stage_steps = STAGE_STEPS if variational else opening_steps
        for taken in range(0, opening_steps, stage_steps):
            if taken:
                components = split(matrix, labels)
            steps = min(stage_steps, opening_steps - taken)
            take_steps(components, counts, prior, Opening(steps, variational, self._leaps, tolerance))
            if variational:
                matrix = _without_faded(matrix, counts, prior)
        if opening_steps == self._max_steps:
            return len(np.unique(matrix.members))
        return settle(matrix, counts, prior, self._rule, self._max_steps - opening_steps)


def _without_faded(matrix: ClassMatrix, counts: Floats, prior: Floats) -> ClassMatrix:
    rates = np.empty_like(counts)
    set_rates(counts, prior, True, rates)
    return without_members(matrix, (counts < FADED) & (rates < FADED))
