"""The optimizers' common loop. Each component runs until it has converged, however slow the others are."""

import logging
from typing import NamedTuple

import numpy as np

from quantplug.api import Floats, Optimizer, Problem, inline, kernel, parallel_each
from quantplug_builtin.component import ZERO_BELOW, Local, Table, load_component, room_for, table_of, tasks
from quantplug_builtin.optimizers.narrowing import Members, is_moving, narrow_classes, narrow_members
from quantplug_builtin.optimizers.update import Vectors, extrapolate, first_members, step

log = logging.getLogger("quantplug")

NARROW_EVERY = 4  # rounds
HELD_FROM_MEMBERS = 200  # a smaller component is solved whole
REST_SHARE = 0.1  # of the tolerance: a count that changes by less is at rest
STEP_GROWTH = 4.0
# A small prior drops a transcript for good if it starts behind. This one is about neutral: exp(ψ(x + ½)) ≈ x.
WARM_UP_PRIOR = 0.5
WARM_UP_DEPTH = 50.0  # with fewer fragments, that prior outweighs the few that tell isoforms apart
SETTLED, SETTLED_IN_PART, OUT_OF_STEPS = range(3)  # in part: with classes held, which must be tried again


class Rule(NamedTuple):
    tolerance: float
    max_steps: int
    variational: bool
    plain_steps: int  # before SQUAREM's leaps begin
    least_depth: float = 0.0  # a component with fewer fragments for each transcript is left as it is


class Room(NamedTuple):
    """Working memory for any one of a run of components."""

    local: Local
    vectors: Vectors
    members: Members


class Solver(Optimizer):
    def __init__(
        self,
        tolerance: float,
        max_steps: int,
        *,
        plain_steps: int = 0,
        prior: float | None = None,
        per_base: bool = False,
        warm_up_steps: int = 0,
    ) -> None:
        self._rule = Rule(tolerance, max_steps, prior is not None, plain_steps)
        self._warm_up = Rule(tolerance, warm_up_steps, True, 0, WARM_UP_DEPTH)
        self._prior, self._per_base = prior or 0.0, per_base
        self._has_warned = False  # replicates would repeat it

    def optimize(self, problem: Problem) -> Floats:
        table = table_of(problem)
        prior = self._prior * (problem.effective_lengths if self._per_base else np.ones(len(problem.start)))
        warm_up_prior, counts = np.maximum(prior, WARM_UP_PRIOR), np.zeros(len(problem.start))
        counts[table.components.members] = problem.start[table.components.members]
        unsettled: list[int] = []

        def solve(run: tuple[int, int]) -> None:
            local = room_for(table.components, *run)
            vectors = Vectors(*np.empty((len(Vectors._fields), len(local.unique))))
            members = Members(*np.empty((len(Members._fields), len(local.unique)), np.int64))
            room = Room(local, vectors, members)
            if self._warm_up.max_steps:
                _solve_run(table, *run, warm_up_prior, self._warm_up, room, counts)
            unsettled.append(_solve_run(table, *run, prior, self._rule, room, counts))

        parallel_each(solve, tasks(table.components), problem.threads)
        if any(unsettled) and not self._has_warned:
            self._has_warned = True
            message = "The counts of up to %s transcripts had not settled after %s steps. Raise --maxIterations."
            log.warning(message, f"{sum(unsettled):,}", f"{self._rule.max_steps:,}")
        counts[counts <= ZERO_BELOW] = 0
        return counts


@inline
def _has_settled(vectors: Vectors, tolerance: float) -> bool:
    moving = False
    for member in range(len(vectors.counts)):
        moving |= is_moving(vectors, member, tolerance)
    return not moving


@inline
def _copy(source: Floats, target: Floats) -> None:
    for member in range(len(source)):
        target[member] = source[member]


@inline
def _try_leap(local: Local, classes: int, vectors: Vectors, variational: bool, longest: float) -> float:
    """Two more steps, with a leap between them. Returns the longest leap to allow next."""
    objective = step(local, classes, vectors.once, vectors.twice, vectors, variational, True)
    length = extrapolate(vectors, longest)
    if step(local, classes, vectors.leap, vectors.counts, vectors, variational, True) >= objective:
        return longest * STEP_GROWTH if length == longest else longest
    _copy(vectors.twice, vectors.counts)  # the safeguard: a leap that loses ground is dropped for the plain steps
    return max(longest / STEP_GROWTH, 1.0)


@inline
def _settle(room: Room, classes: int, size: int, steps: int, rule: Rule, estimates: Floats) -> tuple[int, int]:
    """Step a loaded component on from `steps`. Returns the steps in all, and how it ended."""
    local, vectors = room.local, first_members(room.vectors, size)
    holds, rest_below = size >= HELD_FROM_MEMBERS, REST_SHARE * rule.tolerance
    rounds, longest, held_any, outcome = 0, 1.0, False, OUT_OF_STEPS
    while steps < rule.max_steps and outcome == OUT_OF_STEPS:
        step(local, classes, vectors.counts, vectors.once, vectors, rule.variational, False)
        steps, rounds = steps + 1, rounds + 1
        if _has_settled(vectors, rule.tolerance):
            outcome = SETTLED_IN_PART if held_any else SETTLED
        elif (rule.variational or holds) and rounds % NARROW_EVERY == 0:
            classes, held = narrow_classes(local, classes, vectors, rule.variational, holds, rest_below)
            vectors = first_members(vectors, narrow_members(local, classes, vectors, room.members, estimates))
            held_any |= held
        elif rule.plain_steps < steps <= rule.max_steps - 2:
            longest = _try_leap(local, classes, vectors, rule.variational, longest)
            steps += 2
            continue
        _copy(vectors.once, vectors.counts)
    for member in range(len(vectors.counts)):
        estimates[room.members.transcripts[member]] = vectors.counts[member]
    return steps, outcome


@inline
def _fragments_in(table: Table, component: int) -> float:
    parts, fragments = table.components, 0.0
    for row in parts.classes[parts.class_offsets[component] : parts.class_offsets[component + 1]]:
        fragments += table.counts[row]
    return fragments


@kernel
def _solve_run(table: Table, first: int, last: int, prior: Floats, rule: Rule, room: Room, estimates: Floats) -> int:
    """Takes `estimates` on from their start. Returns how many transcripts are in components that did not settle."""
    parts, unsettled = table.components, 0
    for component in range(first, last):
        transcripts = parts.members[parts.member_offsets[component] : parts.member_offsets[component + 1]]
        if _fragments_in(table, component) < rule.least_depth * len(transcripts):
            continue
        steps, outcome = 0, SETTLED_IN_PART
        while outcome == SETTLED_IN_PART:
            for member in range(len(transcripts)):
                room.members.transcripts[member] = transcript = transcripts[member]
                room.vectors.counts[member], room.vectors.prior[member] = estimates[transcript], prior[transcript]
            classes = load_component(table, component, room.local)
            steps, outcome = _settle(room, classes, len(transcripts), steps, rule, estimates)
        unsettled += len(transcripts) * (outcome == OUT_OF_STEPS)
    return unsettled
