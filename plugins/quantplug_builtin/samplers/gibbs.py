"""Gibbs sampling after Turro et al. (2011): draw the rates given the assignment of fragments, then the reverse.

That alone crawls in a deep gene, so some sweeps also move the rates along the directions where it does. Each run of
components has a chain of its own, with its own random stream, and takes many sweeps while it is in cache.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from quantplug.api import Floats, Int64s, Optimizer, Problem, Sampler, inline, kernel, parallel_each, parallel_map
from quantplug_builtin.likelihood.blocks import split
from quantplug_builtin.likelihood.matrix import LEAST_RATE, ClassMatrix, Run, Runs, class_totals
from quantplug_builtin.optimizers.solver import Solver
from quantplug_builtin.samplers import GIBBS_PRIOR as PRIOR
from quantplug_builtin.samplers.directions import slow_directions
from quantplug_builtin.samplers.draws import binomial, gamma, new_stream, start_stream, uniform
from quantplug_builtin.samplers.slices import Line, Posterior, line_for, move_along_directions

HELD_REPLICATES = 10
ONE_BY_ONE = 12  # fragments of a class, up to which each is drawn alone
SLICE_EVERY = 8  # sweeps
BURN_IN = 32  # sweeps
CENTRE_TOLERANCE, CENTRE_STEPS = 0.01, 10_000


class Chain(NamedTuple):
    transcripts: Int64s  # of its members
    posterior: Posterior
    assigned: Floats  # the fragments of each member
    rates: Floats
    totals: Floats  # of each class
    running: Floats  # working memory for the sums over one class
    line: Line
    stream: Int64s


class Gibbs(Sampler):
    def __init__(self, thinning: int, shot_noise: bool, prior: float = PRIOR) -> None:
        self._thinning, self._shot_noise, self._prior = thinning, shot_noise, prior

    def sample(
        self, problem: Problem, counts: Floats, optimizer: Optimizer, replicates: int, seed: int
    ) -> Iterator[Floats]:
        chains = _start_chains(problem, self._prior * problem.prior, seed)
        for first in range(0, replicates, HELD_REPLICATES):
            draws = np.zeros((min(HELD_REPLICATES, replicates - first), len(counts)))
            parallel_each(partial(self._advance, draws, 0 if first else BURN_IN), chains, problem.threads)
            for draw in draws:
                yield draw * (counts.sum() / draw.sum()) if draw.any() else counts

    def _advance(self, draws: Floats, burn_in: int, chain: Chain) -> None:
        _run_chain(chain, burn_in, self._thinning, self._shot_noise, draws)


def _start_chains(problem: Problem, prior: Floats, seed: int) -> list[Chain]:
    """Chains start at the posterior's centre, where r = α + a. VBEM finds it, since exp ψ(α + a + ½) ≈ α + a."""
    centre = Solver(CENTRE_TOLERANCE, CENTRE_STEPS, prior=1.0).optimize(replace(problem, prior=prior + 0.5))
    runs, own_seed = Runs(problem, 1 / problem.effective_lengths), int(np.random.default_rng(seed).integers(2**62))

    def start(run: Run) -> Chain:
        transcripts, matrix, stream = runs.transcripts(run), runs.matrix(run), new_stream()
        assigned, own_prior = centre[transcripts], prior[transcripts]
        directions = slow_directions(matrix, assigned + own_prior, own_prior)
        posterior = Posterior(matrix, split(matrix, np.arange(len(transcripts))), own_prior, directions)
        rates, running = np.ones((2, len(transcripts)))
        _seed(stream, own_seed, run[0])
        return Chain(
            transcripts, posterior, assigned, rates, np.empty_like(matrix.counts), running, line_for(matrix), stream
        )

    return list(parallel_map(start, runs, problem.threads))


@kernel
def _seed(stream: Int64s, seed: int, number: int) -> None:
    start_stream(stream, seed, number)


@inline
def _draw_rates(chain: Chain) -> None:
    """r[t] ~ Gamma(a[t] + z[t]), where z[t] fragments are assigned to t. A member that shares no class needs none."""
    rows = chain.posterior.columns.row_offsets
    for member in range(len(chain.rates)):
        if rows[member + 1] > rows[member]:
            shape = chain.posterior.prior[member] + chain.assigned[member]
            chain.rates[member] = gamma(chain.stream, shape) + LEAST_RATE


@inline
def _assign_class(matrix: ClassMatrix, row: int, fragments: int, chain: Chain) -> None:
    """A multinomial draw with the chances w[c, t] r[t] / T[c]: by binomials from the last member, then one by one."""
    first, total = matrix.offsets[row], 0.0
    size = matrix.offsets[row + 1] - first
    for at in range(size):
        total += matrix.weights[first + at] * chain.rates[matrix.members[first + at]]
        chain.running[at] = total
    at = size - 1
    while fragments > ONE_BY_ONE and at > 0:
        drawn = binomial(chain.stream, fragments, 1 - chain.running[at - 1] / chain.running[at])
        chain.assigned[matrix.members[first + at]] += drawn
        fragments, at = fragments - drawn, at - 1
    if at == 0:
        chain.assigned[matrix.members[first]] += fragments
        return
    for _ in range(fragments):
        point, chosen = uniform(chain.stream) * chain.running[at], 0
        for earlier in range(at):
            chosen += chain.running[earlier] < point
        chain.assigned[matrix.members[first + chosen]] += 1


@inline
def _assign_fragments(chain: Chain) -> None:
    matrix = chain.posterior.matrix
    for member in range(len(chain.assigned)):
        chain.assigned[member] = matrix.unique[member]
    for row in range(len(matrix.counts)):
        fragments = int(matrix.counts[row])
        if fragments < matrix.counts[row]:  # classes of k-mers hold fractions of fragments
            fragments = int(matrix.counts[row] + uniform(chain.stream))
        _assign_class(matrix, row, fragments, chain)


@kernel
def _run_chain(chain: Chain, burn_in: int, thinning: int, shot_noise: bool, draws: Floats) -> None:
    for replicate in range(len(draws)):
        for sweeps_left in range(thinning + (0 if replicate else burn_in) - 1, -1, -1):
            _draw_rates(chain)
            if sweeps_left % SLICE_EVERY == 0:
                class_totals(chain.posterior.matrix, chain.rates, chain.totals)
                move_along_directions(chain.posterior, chain.rates, chain.totals, chain.line, chain.stream)
            _assign_fragments(chain)
        for member, transcript in enumerate(chain.transcripts):
            count = chain.assigned[member]
            draws[replicate, transcript] = gamma(chain.stream, count) if shot_noise and count else count
