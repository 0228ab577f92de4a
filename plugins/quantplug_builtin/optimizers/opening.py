"""The first steps on each component: plain ones, or SQUAREM's.

They are cheap, settle all that the fragments decide clearly, and choose which of VBEM's local optima is reached.
"""

from typing import NamedTuple

import numpy as np

from quantplug.api import Floats, inline, kernel, subroutine
from quantplug_builtin.likelihood.blocks import Block, Blocks, block_at
from quantplug_builtin.optimizers.update import is_within, objective, set_rates, share_out

STEPS_OF_A_LEAP = 3
LEAP_GROWTH = 4.0
LEAST_KEPT = 0.1  # of a count, by a leap: one that reached zero could never return


class Opening(NamedTuple):
    steps: int
    variational: bool
    leaps: bool
    tolerance: float  # a component whose steps are smaller than this needs no more of them


class Iterates(NamedTuple):
    """Working memory: a value for each member, but `totals` has one for each class."""

    rates: Floats
    once: Floats  # the counts after one step
    twice: Floats
    leap: Floats
    totals: Floats


def take_steps(components: Blocks, counts: Floats, prior: Floats, opening: Opening) -> None:
    """Move `counts` on. The components' members must be in the matrix's own order."""
    rates, once, twice, leap = np.empty((4, len(counts)))
    iterates = Iterates(rates, once, twice, leap, np.empty_like(components.joined.counts))
    _take_steps(components, counts, prior, opening, iterates)


@subroutine
def _step(block: Block, counts: Floats, prior: Floats, opening: Opening, iterates: Iterates, stepped: Floats) -> bool:
    """One plain step from `counts` to `stepped`. Returns whether it was small."""
    set_rates(counts, prior, opening.variational, iterates.rates)
    share_out(block, iterates.rates, iterates.totals, stepped)
    small = True
    for member in range(len(counts)):
        small &= is_within(stepped[member] - counts[member], stepped[member], opening.tolerance)
    return small


@inline
def _copy(source: Floats, target: Floats) -> None:
    for member in range(len(target)):
        target[member] = source[member]


@inline
def _extrapolate(counts: Floats, iterates: Iterates, longest: float) -> float:
    """SQUAREM's leap from α through its next two iterates α₁ and α₂ (Varadhan and Roland, 2008). Returns its length s.

    leap = α + 2 s d + s² b, where d = α₁ − α, b = α₂ − 2 α₁ + α, and s = |d| / |b|
    """
    once, twice = iterates.once, iterates.twice
    change = curvature = 0.0
    for member in range(len(counts)):
        change += (once[member] - counts[member]) ** 2
        curvature += (twice[member] - 2 * once[member] + counts[member]) ** 2
    length = min(max(np.sqrt(change / curvature), 1.0), longest) if curvature > 0 else 1.0
    for member in range(len(counts)):
        slope, bend = once[member] - counts[member], twice[member] - 2 * once[member] + counts[member]
        iterates.leap[member] = max(counts[member] + 2 * length * slope + length**2 * bend, LEAST_KEPT * twice[member])
    return float(length)


@inline
def _leap(block: Block, counts: Floats, prior: Floats, opening: Opening, iterates: Iterates, longest: float) -> float:
    """Two more steps after `iterates.once`, with a leap between them. Returns the longest leap to allow next."""
    once, leap = iterates.once[: len(counts)], iterates.leap[: len(counts)]
    _step(block, once, prior, opening, iterates, iterates.twice)
    before = objective(block, once, prior, opening.variational, iterates.rates)
    length = _extrapolate(counts, iterates, longest)
    _step(block, leap, prior, opening, iterates, counts)
    if objective(block, leap, prior, opening.variational, iterates.rates) >= before:
        return longest * LEAP_GROWTH if length == longest else longest
    _copy(iterates.twice, counts)  # a leap that loses ground is dropped for the plain steps
    return max(longest / LEAP_GROWTH, 1.0)


@kernel
def _take_steps(components: Blocks, counts: Floats, prior: Floats, opening: Opening, iterates: Iterates) -> None:
    for number in range(len(components.row_offsets) - 1):
        first, last = components.member_offsets[number], components.member_offsets[number + 1]
        block, steps_left, longest = block_at(components, number), opening.steps, 1.0
        while steps_left > 0:
            small = _step(block, counts[first:last], prior[first:last], opening, iterates, iterates.once)
            if small or not opening.leaps or steps_left < STEPS_OF_A_LEAP:
                _copy(iterates.once, counts[first:last])
                steps_left = 0 if small else steps_left - 1
            else:
                longest = _leap(block, counts[first:last], prior[first:last], opening, iterates, longest)
                steps_left -= STEPS_OF_A_LEAP
