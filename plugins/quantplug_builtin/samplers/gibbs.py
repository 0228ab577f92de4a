"""Gibbs sampling after Turro et al. (2011): draw abundances given the assignment of fragments, then the reverse.

Each component has a chain of its own, with its own random stream, and runs many sweeps while it is in cache.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from quantplug.api import Floats, Int64s, Optimizer, Problem, Sampler, inline, kernel, parallel_each
from quantplug_builtin.component import LEAST_RATE, Local, Table, load_component, room_for, table_of, tasks
from quantplug_builtin.samplers.draws import binomial, gamma, start_stream, uniform

PRIOR = 0.3  # a count for each transcript: sparse, yet large enough for a chain to leave zero
BLOCK = 10  # replicates held at a time
ONE_BY_ONE = 12  # fragments of a class, up to which each is drawn alone


class Schedule(NamedTuple):
    seed: int
    burn_in: int
    thinning: int
    shot_noise: bool


class Chain(NamedTuple):
    assigned: Floats  # fragments of each member
    rates: Floats
    running: Floats  # sums over one class
    stream: Int64s


class Gibbs(Sampler):
    def __init__(self, thinning: int, shot_noise: bool) -> None:
        self._thinning, self._shot_noise = thinning, shot_noise

    def sample(
        self, problem: Problem, counts: Floats, optimizer: Optimizer, replicates: int, seed: int
    ) -> Iterator[Floats]:
        table, state = table_of(problem), counts.copy()
        for first in range(0, replicates, BLOCK):
            block = np.zeros((min(BLOCK, replicates - first), len(counts)))
            block_seed = int(np.random.default_rng([seed, first]).integers(2**62))
            schedule = Schedule(block_seed, 0 if first else 2 * self._thinning, self._thinning, self._shot_noise)
            parallel_each(partial(_advance, table, schedule, state, block), tasks(table.components), problem.threads)
            for draw in block:
                yield draw * (counts.sum() / draw.sum()) if draw.any() else counts


def _advance(table: Table, schedule: Schedule, state: Floats, block: Floats, run: tuple[int, int]) -> None:
    local = room_for(table.components, *run)
    assigned, rates, running = np.empty((3, len(local.unique)))
    _run_chains(
        table, run[0], run[1], schedule, local, Chain(assigned, rates, running, np.zeros(1, np.int64)), state, block
    )


@inline
def _assign_class(local: Local, first: int, last: int, fragments: int, chain: Chain) -> None:
    total = 0.0
    for at in range(last - first):
        total += local.weights[first + at] * chain.rates[local.members[first + at]]
        chain.running[at] = total
    at = last - first - 1
    while fragments > ONE_BY_ONE and at > 0:
        drawn = binomial(chain.stream, fragments, 1 - chain.running[at - 1] / chain.running[at])
        chain.assigned[local.members[first + at]] += drawn
        fragments, at = fragments - drawn, at - 1
    if at == 0:
        chain.assigned[local.members[first]] += fragments
        return
    for _ in range(fragments):
        point, chosen = uniform(chain.stream) * chain.running[at], 0
        for earlier in range(at):
            chosen += chain.running[earlier] < point
        chain.assigned[local.members[first + chosen]] += 1


@inline
def _sweep(local: Local, classes: int, members: int, chain: Chain) -> None:
    for member in range(members):
        chain.rates[member] = gamma(chain.stream, PRIOR + chain.assigned[member]) + LEAST_RATE
        chain.assigned[member] = local.unique[member]
    first = 0
    for row in range(classes):
        fragments = int(local.counts[row])
        if fragments < local.counts[row]:  # classes of k-mers hold fractions of fragments
            fragments = int(local.counts[row] + uniform(chain.stream))
        _assign_class(local, first, local.ends[row] + 0, fragments, chain)
        first = local.ends[row] + 0


@kernel
def _run_chains(
    table: Table, first: int, last: int, schedule: Schedule, local: Local, chain: Chain, state: Floats, block: Floats
) -> None:
    parts = table.components
    for component in range(first, last):
        members = parts.members[parts.member_offsets[component] : parts.member_offsets[component + 1]]
        classes = load_component(table, component, local)
        start_stream(chain.stream, schedule.seed, component)
        for member, transcript in enumerate(members):
            chain.assigned[member] = state[transcript]
        for replicate in range(len(block)):
            for _ in range(schedule.thinning + schedule.burn_in * (replicate == 0) if classes else 1):
                _sweep(local, classes, len(members), chain)
            for member, transcript in enumerate(members):
                state[transcript] = count = chain.assigned[member]
                block[replicate, transcript] = gamma(chain.stream, count) if schedule.shot_noise and count else count
