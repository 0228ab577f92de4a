"""A hidden Markov chain whose level can only fall: the prior of a transcript's survival, from bin to bin outward.

At a border of group g, the level falls with the chance falls[g]. A share whole[g] of the falls is to the last level,
and the rest is spread evenly over the levels between.
"""

from typing import NamedTuple

import numpy as np

from quantplug.api import Floats, inline, leading_zeros, subroutine
from quantplug_builtin.rna.constants import PRIOR_BORDERS
from quantplug_builtin.rna.zones import END_BINS

# Borders are grouped by log2 of their distance from the annotated end, inward and outward.
AT_ANNOTATED = END_BINS.bit_length()
GROUPS = 2 * AT_ANNOTATED + 1
LEAST_CHANCE = 1e-200
LEAST_SCALE = 1e-30  # sums are scaled up only below this, since a division at every bin would hold up the next


class Chain(NamedTuple):
    levels: tuple[float, ...]  # their number is then known to the compiler
    falls: Floats
    whole: Floats
    transitions: Floats  # by group, level and next level


class Tally(NamedTuple):
    """By group of borders, the expected numbers from which a chain is learned."""

    chances: Floats
    falls: Floats
    choices: Floats  # falls from a level with more than one below it
    whole: Floats


class Scratch(NamedTuple):
    """Room for one transcript."""

    exposures: Floats
    emissions: Floats  # by bin and level, like the next
    posterior: Floats
    backward: Floats
    ahead: Floats


def new_chain(levels: tuple[float, ...], falls: Floats, whole: Floats) -> Chain:
    last = len(levels) - 1
    transitions = np.zeros((GROUPS, last + 1, last + 1))
    transitions[:, last, last] = 1
    for level in range(last):
        between = last - level - 1
        transitions[:, level, level] = 1 - falls
        transitions[:, level, level + 1 : last] = (falls * (1 - whole) / max(between, 1))[:, None]
        transitions[:, level, last] = falls * whole if between else falls
    return Chain(levels, falls, whole, transitions)


def learned_chain(guess: Chain, tally: Tally) -> Chain:
    falls = (tally.falls + PRIOR_BORDERS * guess.falls) / (tally.chances + PRIOR_BORDERS)
    whole = (tally.whole + PRIOR_BORDERS * guess.whole) / (tally.choices + PRIOR_BORDERS)
    return new_chain(guess.levels, falls, whole)


def new_tally() -> Tally:
    return Tally._make(np.zeros((len(Tally._fields), GROUPS)))


def new_scratch(levels: int) -> Scratch:
    emissions, posterior = np.empty((2, END_BINS, levels))
    return Scratch(np.empty(END_BINS), emissions, posterior, np.empty(levels), np.empty(levels))


@inline
def _group(number: int, annotated: int) -> int:
    """Of the border at which a bin closes."""
    doublings = 63 - leading_zeros(2 * abs(number - annotated) + 1)
    return AT_ANNOTATED + doublings if number > annotated else AT_ANNOTATED - doublings


@inline
def _forward(chain: Chain, annotated: int, last: int, scratch: Scratch) -> None:
    """f[j, l] ∝ emission[j, l] × Σ_k f[j − 1, k] × transition[k, l]. Bin 0 is at the top level."""
    forward, levels = scratch.posterior, len(chain.levels)
    for level in range(levels):
        forward[0, level] = level == 0
    for number in range(1, last + 1):
        group, total = _group(number - 1, annotated), 0.0
        for level in range(levels):
            arriving = 0.0
            for source in range(level + 1):
                arriving += forward[number - 1, source] * chain.transitions[group, source, level]
            forward[number, level] = arriving * scratch.emissions[number, level] + LEAST_CHANCE
            total += forward[number, level]
        if total < LEAST_SCALE:
            for level in range(levels):
                forward[number, level] /= total


@subroutine
def find_posterior(chain: Chain, annotated: int, last: int, weight: float, scratch: Scratch, tally: Tally) -> None:
    """The chance of each level in bins 0 to `last`, from their emissions. The falls join the tally with `weight`.

    b[j, k] ∝ Σ_l transition[k, l] × emission[j + 1, l] × b[j + 1, l], and the posterior is in proportion to f × b.
    """
    _forward(chain, annotated, last, scratch)
    posterior, backward, ahead, bottom = scratch.posterior, scratch.backward, scratch.ahead, len(chain.levels) - 1
    total = 0.0
    for level in range(bottom + 1):
        total += posterior[last, level]
    for level in range(bottom + 1):
        posterior[last, level], backward[level] = posterior[last, level] / total, 1.0
    for number in range(last - 1, -1, -1):
        group, total = _group(number, annotated), 0.0
        for level in range(bottom + 1):
            ahead[level] = backward[level] * scratch.emissions[number + 1, level]
        for source in range(bottom + 1):
            onward = 0.0
            for level in range(source, bottom + 1):
                onward += chain.transitions[group, source, level] * ahead[level]
            backward[source] = onward
            total += posterior[number, source] * onward
        scale = 1 / total
        for source in range(bottom + 1):
            forward = posterior[number, source] * scale
            posterior[number, source] = forward * backward[source]
            if weight and source < bottom:
                fallen = forward * (backward[source] - chain.transitions[group, source, source] * ahead[source])
                tally.chances[group] += weight * posterior[number, source]
                tally.falls[group] += weight * fallen
                if source < bottom - 1:
                    tally.choices[group] += weight * fallen
                    tally.whole[group] += weight * forward * chain.transitions[group, source, bottom] * ahead[bottom]
        if total < LEAST_SCALE**2:
            for level in range(bottom + 1):
                backward[level] *= scale
