"""The optimizers' common loop. Each component runs until it has converged, however slow the others are."""

from typing import NamedTuple

import numpy as np

from quantplug.api import Floats, Optimizer, Problem, inline, kernel, parallel_each
from quantplug_builtin.component import Local, Table, load_component, room_for, table_of, tasks
from quantplug_builtin.optimizers.narrowing import Members, is_moving, narrow_classes, narrow_members
from quantplug_builtin.optimizers.update import ZERO_BELOW, Vectors, extrapolate, first_members, step

NARROW_EVERY = 4  # rounds
HELD_FROM_MEMBERS = 200  # a smaller component is solved whole
STILL_SHARE = 0.1  # of the tolerance: a count that changes by less does not keep its classes from being held
STEP_GROWTH = 4.0


class Rule(NamedTuple):
    tolerance: float
    max_steps: int
    variational: bool
    plain_steps: int  # before SQUAREM's leaps begin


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
    ) -> None:
        self._rule = Rule(tolerance, max_steps, prior is not None, plain_steps)
        self._prior, self._per_base = prior or 0.0, per_base

    def optimize(self, problem: Problem) -> Floats:
        table = table_of(problem)
        prior = self._prior * (problem.effective_lengths if self._per_base else np.ones(len(problem.start)))
        counts = np.zeros(len(problem.start))
        counts[table.components.members] = problem.start[table.components.members]

        def solve(run: tuple[int, int]) -> None:
            local = room_for(table.components, *run)
            vectors = Vectors(*np.empty((len(Vectors._fields), len(local.unique))))
            members = Members(*np.empty((len(Members._fields), len(local.unique)), np.int64))
            _solve_run(table, run[0], run[1], prior, self._rule, Room(local, vectors, members), counts)

        parallel_each(solve, tasks(table.components), problem.threads)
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
def _settle(room: Room, classes: int, size: int, steps: int, rule: Rule, counts: Floats) -> tuple[int, bool]:
    """Step a loaded component on from `steps`. Returns the steps in all, and whether any class was held."""
    local, vectors = room.local, first_members(room.vectors, size)
    still = STILL_SHARE * rule.tolerance if size >= HELD_FROM_MEMBERS else 0.0
    rounds, longest, held_any = 0, 1.0, False
    while steps < rule.max_steps:
        step(local, classes, vectors.counts, vectors.once, vectors, rule.variational, False)
        steps, rounds = steps + 1, rounds + 1
        if _has_settled(vectors, rule.tolerance):
            _copy(vectors.once, vectors.counts)
            break
        if (rule.variational or still > 0) and rounds % NARROW_EVERY == 0:
            classes, held = narrow_classes(local, classes, vectors, rule.variational, still)
            vectors = first_members(vectors, narrow_members(local, classes, vectors, room.members, counts))
            held_any |= held
        elif rule.plain_steps < steps <= rule.max_steps - 2:
            longest = _try_leap(local, classes, vectors, rule.variational, longest)
            steps += 2
            continue
        _copy(vectors.once, vectors.counts)
    for member in range(len(vectors.counts)):
        counts[room.members.transcripts[member]] = vectors.counts[member]
    return steps, held_any


@kernel
def _solve_run(table: Table, first: int, last: int, prior: Floats, rule: Rule, room: Room, counts: Floats) -> None:
    """`counts` goes from the start to the estimate. A component is done once it settles with no class held."""
    parts = table.components
    for component in range(first, last):
        transcripts = parts.members[parts.member_offsets[component] : parts.member_offsets[component + 1]]
        steps, held_any = 0, True
        while held_any:
            for member in range(len(transcripts)):
                room.members.transcripts[member] = transcript = transcripts[member]
                room.vectors.counts[member], room.vectors.prior[member] = counts[transcript], prior[transcript]
            classes = load_component(table, component, room.local)
            steps, held_any = _settle(room, classes, len(transcripts), steps, rule, counts)
