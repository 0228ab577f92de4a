"""Newton's method on one block. Its step is the distance that is left, however flat the objective is.

The unknowns are the relative changes x[t] of the rates. With the symbols of update.py, and I the observed information:

    gradient    g[t] = N[t] − α[t]
    curvature   H = I + diag(k − α), where k[t] = dα[t] / d log r[t] is α[t] for EM and 1 / ψ′(α[t] + a[t]) for VBEM
    step        H x = g, and α[t] changes by k[t] x[t]
"""

from typing import NamedTuple

import numpy as np

from quantplug.api import Floats, Int64s, inline, subroutine
from quantplug_builtin.likelihood.blocks import Block
from quantplug_builtin.likelihood.information import (
    factorize,
    observed_information,
    substitute_back,
    substitute_forward,
)
from quantplug_builtin.likelihood.matrix import ZERO_BELOW
from quantplug_builtin.optimizers.update import is_within, objective, set_rates, share_out, trigamma

LEAST_COUNT = 1e-10  # under EM, from which a count can still return
RIDGE = 1e-11  # of a count, added to the curvature: a direction that is wholly flat is then not moved along
ROUNDING = 1e-14  # the relative error of a long sum
LARGEST_FALL = 0.9  # of a count, in one step
AIMED_FALL = 0.8  # by a count that is on its way to zero
DAMPING_ROUNDS = 4
SADDLE_CURVATURE = 0.25  # of the prior's own, with the sign turned, where that leaves the objective without a maximum
TRUSTED_CHANGE = 0.1  # a step that changes no rate by more is too short for its quadratic model to be wrong
HALVINGS = 12


class Rule(NamedTuple):
    variational: bool
    tolerance: float


class Workspace(NamedTuple):
    """For any one block. The vectors have a value for each member, but `totals` has one for each class."""

    information: Floats
    factors: Floats
    totals: Floats
    owners: Int64s
    rates: Floats
    expected: Floats  # N
    gradient: Floats
    slopes: Floats  # k, or 0 for a member that the step leaves out
    diagonal: Floats  # what is added to the information
    step: Floats  # x
    scratch: Floats


def workspace_for(members: int, classes: int) -> Workspace:
    information, factors = np.empty((2, members, members))
    return Workspace(information, factors, np.empty(classes), np.empty(members, np.int64), *np.empty((7, members)))


@inline
def _take_plain_step(block: Block, counts: Floats, prior: Floats, rule: Rule, work: Workspace) -> None:
    """It never loses ground, and it is what lets a transcript fade under VBEM."""
    set_rates(counts, prior, rule.variational, work.rates)
    share_out(block, work.rates, work.totals, work.expected)
    for member in range(len(counts)):
        counts[member] = work.expected[member] if rule.variational else max(work.expected[member], LEAST_COUNT)


@inline
def _differentiate(block: Block, counts: Floats, prior: Floats, rule: Rule, work: Workspace) -> None:
    """The gradient, the slopes and the information. A count at zero is left out, unless EM would raise it."""
    set_rates(counts, prior, rule.variational, work.rates)
    share_out(block, work.rates, work.totals, work.expected)
    moving_rates = work.step
    for member in range(len(counts)):
        count, gradient = counts[member], work.expected[member] - counts[member]
        if count < ZERO_BELOW and (rule.variational or gradient <= 0):
            work.gradient[member] = work.slopes[member] = moving_rates[member] = 0
        else:
            work.gradient[member] = gradient if abs(gradient) > ROUNDING * count else 0.0
            work.slopes[member] = 1 / trigamma(count + prior[member]) if rule.variational else count
            moving_rates[member] = work.rates[member]
    observed_information(block, moving_rates, work.totals, work.scratch, work.owners, work.information)


@subroutine
def _factorize_curvature(counts: Floats, at_saddle: bool, work: Workspace) -> bool:
    """A falling count gets the further curvature −g, so that its step ends short of zero (Coleman and Li, 1996).

    That term vanishes at the optimum, with the gradient.
    """
    for member in range(len(counts)):
        of_prior = work.slopes[member] - counts[member]
        if at_saddle and of_prior < 0:
            of_prior *= -SADDLE_CURVATURE
        of_bound = max(-work.gradient[member], 0.0) / AIMED_FALL
        ridge = RIDGE * max(counts[member], work.expected[member])
        work.diagonal[member] = of_prior + of_bound + ridge if work.slopes[member] else 1.0
    return factorize(work.information, work.diagonal, len(counts), work.factors)


@inline
def _fall(counts: Floats, member: int, work: Workspace) -> float:
    """The share of its count that the step takes from a member."""
    return float(-work.slopes[member] * work.step[member] / counts[member]) if work.slopes[member] else 0.0


@inline
def _damp_steep_falls(counts: Floats, work: Workspace) -> bool:
    """Add curvature to each member that would fall too far, and return whether there was one.

    To cut its step alone would not do, since the others' steps count on its fragments. Its curvature when they follow
    it is 1 / H⁻¹[t, t], so adding a multiple of that shortens its step by a known factor.
    """
    size, found = len(counts), False
    for member in range(size):
        fall = _fall(counts, member, work)
        if fall > LARGEST_FALL:
            for other in range(size):
                work.scratch[other] = other == member
            substitute_forward(work.factors, size, work.scratch)
            variance = 0.0
            for other in range(member, size):
                variance += work.scratch[other] ** 2 / work.factors[other, other]
            work.diagonal[member] += (fall / AIMED_FALL - 1) / variance
            found = True
    return found


@inline
def _solve_for_step(counts: Floats, work: Workspace) -> None:
    """x = U⁻¹ D⁻¹ U⁻ᵀ g"""
    size = len(counts)
    for damped in range(DAMPING_ROUNDS + 1):
        for member in range(size):
            work.step[member] = work.gradient[member]
        substitute_forward(work.factors, size, work.step)
        for member in range(size):
            work.step[member] /= work.factors[member, member]
        substitute_back(work.factors, size, work.step)
        if damped == DAMPING_ROUNDS or not _damp_steep_falls(counts, work):
            return
        factorize(work.information, work.diagonal, size, work.factors)


@inline
def _move(block: Block, counts: Floats, prior: Floats, rule: Rule, work: Workspace) -> None:
    """Take the step, or half of it, or a quarter and so on: the first that does not lower the objective."""
    length, largest_change, fragments = 1.0, 0.0, 0.0
    for member in range(len(counts)):
        length = min(length, LARGEST_FALL / max(_fall(counts, member, work), LARGEST_FALL))
        largest_change = max(largest_change, abs(work.step[member]))
        fragments += counts[member]
    trial, least = work.scratch[: len(counts)], -np.inf
    if largest_change > TRUSTED_CHANGE:
        least = objective(block, counts, prior, rule.variational, work.rates)
        least -= ROUNDING * (abs(least) + fragments)
    for _ in range(HALVINGS):
        for member in range(len(counts)):
            trial[member] = counts[member] + length * work.slopes[member] * work.step[member]
        if length * largest_change > TRUSTED_CHANGE:
            set_rates(trial, prior, rule.variational, work.rates)
            if not objective(block, trial, prior, rule.variational, work.rates) >= least:
                length /= 2
                continue
        for member in range(len(counts)):
            counts[member] = trial[member]
        return


@subroutine
def converge(block: Block, counts: Floats, prior: Floats, rule: Rule, most_steps: int, work: Workspace) -> int:
    """Move `counts` to the block's optimum. Returns the steps taken, or `most_steps` + 1 if it is not reached.

    It takes two short steps in a row to stop. The first clears the steep directions, whose gradient can hide that of a
    flat one. A short step from a saddle says nothing of the distance, unless the gradient there is nil.
    """
    short_steps = 0
    for steps in range(1, most_steps + 1):
        _take_plain_step(block, counts, prior, rule, work)
        _differentiate(block, counts, prior, rule, work)
        at_saddle = not _factorize_curvature(counts, False, work)
        if at_saddle and not _factorize_curvature(counts, True, work):
            continue
        _solve_for_step(counts, work)
        is_short, gain, fragments = not at_saddle, 0.0, 0.0
        for member in range(len(counts)):
            is_short &= is_within(work.slopes[member] * work.step[member], counts[member], rule.tolerance)
            gain += work.gradient[member] * work.step[member]
            fragments += counts[member]
        _move(block, counts, prior, rule, work)
        is_rounding_error = gain <= fragments * ROUNDING**2 / RIDGE
        short_steps = short_steps + 1 if is_short or is_rounding_error else 0
        if short_steps == 2:
            return steps
    return most_steps + 1
