"""The optimizers' common loop. Each component runs until it has converged, however slow the others are."""

import math
from typing import NamedTuple

import numpy as np

from quantplug.api import Floats, Optimizer, Problem, inline, kernel, parallel_map, subroutine
from quantplug_builtin.component import Local, Table, load_component, room_for, table_of, tasks

CHECKED_ABOVE = 0.01  # smaller counts need not settle
ZERO_BELOW = 1e-8
LEAST_RATE = 1e-200  # so that a class always has a transcript to go to
FADED = 1e-12  # a transcript with less of every class can never come back under VBEM
PRUNE_EVERY = 4
STEP_GROWTH = 4.0


class Rule(NamedTuple):
    tolerance: float
    max_steps: int
    variational: bool
    plain_steps: int  # before SQUAREM's leaps begin


class Vectors(NamedTuple):
    """One value for each member of a component."""

    counts: Floats
    once: Floats  # after one step
    twice: Floats
    leap: Floats
    prior: Floats
    rates: Floats


class Solver(Optimizer):
    def __init__(
        self,
        tolerance: float,
        max_steps: int,
        *,
        plain_steps: int = 0,
        prior: float | None = None,
        per_base: bool = False,
    ) -> None:
        self._rule = Rule(tolerance, max_steps, prior is not None, plain_steps)
        self._prior, self._per_base = prior or 0.0, per_base

    def optimize(self, problem: Problem) -> Floats:
        table = table_of(problem)
        prior = self._prior * (problem.effective_lengths if self._per_base else np.ones(len(problem.start)))
        counts = np.zeros(len(problem.start))

        def solve(run: tuple[int, int]) -> None:
            local = room_for(table.components, *run)
            vectors = Vectors(*np.empty((len(Vectors._fields), len(local.unique))))
            _solve_run(table, run[0], run[1], problem.start, prior, self._rule, local, vectors, counts)

        list(parallel_map(solve, tasks(table.components), problem.threads))
        counts[counts <= ZERO_BELOW] = 0
        return counts


@inline
def exp_digamma(x: float) -> float:
    """exp(ψ(x)), by the recurrence up to 8 and then a series that needs no logarithm."""
    numerator, denominator = 0.0, 1.0
    while x < 8:
        numerator, denominator = numerator * x + denominator, denominator * x
        x += 1
    y = x - 0.5
    inverse = 1 / (y * y)
    value = y * (
        1 + inverse * (1 / 24 + inverse * (-37 / 5760 + inverse * (10313 / 2903040 - inverse * 5509121 / 1393459200)))
    )
    return float(value * np.exp(-numerator / denominator)) if numerator else value


@subroutine
def _step(
    local: Local,
    classes: int,
    source: Floats,
    target: Floats,
    vectors: Vectors,
    variational: bool,
    scored: bool,
) -> float:
    """One update (equations 11 and 14 of Patro et al., 2017).

    If `scored`, it returns what the update climbs, at `source`: the log-likelihood, or VBEM's lower bound on it.
    """
    rates = vectors.rates
    for member in range(len(source)):
        rates[member] = max(
            exp_digamma(source[member] + vectors.prior[member]) if variational else source[member], LEAST_RATE
        )
        target[member] = 0
    likelihood, first = 0.0, np.uint32(0)
    for row in range(classes):
        last, total = local.ends[row], 0.0
        for entry in range(first, last):
            total += local.weights[entry] * rates[local.members[entry]]
        share = local.counts[row] / total
        for entry in range(first, last):
            target[local.members[entry]] += share * local.weights[entry]
        if scored:
            likelihood += local.counts[row] * np.log(total)
        first = last
    for member in range(len(source)):
        target[member] = target[member] * rates[member] + local.unique[member]
        if scored and local.unique[member] > 0:
            likelihood += local.unique[member] * np.log(rates[member])
        if scored and variational and source[member] > ZERO_BELOW:
            prior = max(vectors.prior[member], ZERO_BELOW)
            likelihood += (
                math.lgamma(source[member] + prior) - math.lgamma(prior) - source[member] * np.log(rates[member])
            )
    return likelihood


@inline
def _has_settled(before: Floats, after: Floats, tolerance: float) -> bool:
    moving = False
    for member in range(len(after)):
        moving |= (after[member] > CHECKED_ABOVE) & (abs(after[member] - before[member]) > tolerance * after[member])
    return not moving


@inline
def _copy(source: Floats, target: Floats) -> None:
    for member in range(len(source)):
        target[member] = source[member]


@inline
def _prune(local: Local, classes: int, rates: Floats) -> int:
    """Drop the entries of transcripts that have faded. A class with one entry left becomes unique counts."""
    kept_classes = kept = first = 0
    for row in range(classes):
        last, start, total = local.ends[row] + 0, kept, 0.0
        for entry in range(first, last):
            total += local.weights[entry] * rates[local.members[entry]]
        for entry in range(first, last):
            local.members[kept], local.weights[kept] = local.members[entry], local.weights[entry]
            rate = rates[local.members[entry]]
            kept += rate > FADED or local.weights[entry] * rate > FADED * total
        if kept - start == 1:
            local.unique[local.members[start]] += local.counts[row]
            kept = start
        else:
            local.ends[kept_classes], local.counts[kept_classes] = kept, local.counts[row]
            kept_classes += 1
        first = last
    return kept_classes


@inline
def _leap(vectors: Vectors, longest: float) -> float:
    """SQUAREM's extrapolation from three iterates (Varadhan and Roland, 2008). Returns its step length."""
    counts, once, twice, leap = vectors.counts, vectors.once, vectors.twice, vectors.leap
    change = curvature = 0.0
    for member in range(len(counts)):
        change += (once[member] - counts[member]) ** 2
        curvature += (twice[member] - 2 * once[member] + counts[member]) ** 2
    length = min(max(np.sqrt(change / curvature), 1.0), longest) if curvature > 0 else 1.0
    total = leap_total = 0.0
    for member in range(len(counts)):
        slope, bend = once[member] - counts[member], twice[member] - 2 * once[member] + counts[member]
        # A count that reached zero could never return, so a leap takes it only part of the way.
        leap[member] = max(counts[member] + 2 * length * slope + length * length * bend, 0.1 * twice[member])
        total, leap_total = total + twice[member], leap_total + leap[member]
    for member in range(len(counts)):
        leap[member] *= total / leap_total
    return float(length)


@inline
def _solve(local: Local, classes: int, vectors: Vectors, rule: Rule) -> None:
    counts, once, twice = vectors.counts, vectors.once, vectors.twice
    steps, rounds, longest = 0, 0, 1.0
    while steps < rule.max_steps:
        _step(local, classes, counts, once, vectors, rule.variational, False)
        steps, rounds = steps + 1, rounds + 1
        if _has_settled(counts, once, rule.tolerance):
            _copy(once, counts)
            return
        if rule.variational and rounds % PRUNE_EVERY == 0:
            classes = _prune(local, classes, vectors.rates)
        if not rule.plain_steps < steps <= rule.max_steps - 2:
            _copy(once, counts)
            continue
        objective = _step(local, classes, once, twice, vectors, rule.variational, True)
        length = _leap(vectors, longest)
        steps += 2
        if _step(local, classes, vectors.leap, counts, vectors, rule.variational, True) >= objective:
            longest *= STEP_GROWTH if length == longest else 1
        else:  # the safeguard: a leap that loses ground is dropped for the plain steps
            _copy(twice, counts)
            longest = max(longest / STEP_GROWTH, 1.0)


@kernel
def _solve_run(
    table: Table,
    first: int,
    last: int,
    start: Floats,
    prior: Floats,
    rule: Rule,
    local: Local,
    room: Vectors,
    counts: Floats,
) -> None:
    parts = table.components
    for component in range(first, last):
        members = parts.members[parts.member_offsets[component] : parts.member_offsets[component + 1]]
        size = len(members)
        vectors = Vectors(
            room.counts[:size],
            room.once[:size],
            room.twice[:size],
            room.leap[:size],
            room.prior[:size],
            room.rates[:size],
        )
        for member in range(size):
            vectors.counts[member], vectors.prior[member] = start[members[member]], prior[members[member]]
        _solve(local, load_component(table, component, local), vectors, rule)
        for member in range(size):
            counts[members[member]] = vectors.counts[member]
