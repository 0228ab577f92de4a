"""The plain step of EM and of VBEM on one block, and the objective that it climbs.

The symbols are those of docs/methods.md: class c has n[c] fragments and the weights w[c, t]; member t has the count
α[t], the prior count a[t], the rate r[t], and u[t] fragments that fit it alone.
"""

import math

import numpy as np

from quantplug.api import Floats, inline, kernel, subroutine
from quantplug_builtin.likelihood.blocks import Block, inside_total
from quantplug_builtin.likelihood.matrix import LEAST_RATE, ZERO_BELOW

SERIES_FROM = 8  # ψ and ψ′ are taken up to here by their recurrences, and then from their asymptotic series
SMALL_COUNT = 0.01  # a change of a smaller count is measured against this one


@inline
def exp_digamma(x: float) -> float:
    """exp ψ(x), from ψ(x) = ψ(x + 1) − 1 / x and a series that needs no logarithm."""
    numerator, denominator = 0.0, 1.0
    while x < SERIES_FROM:
        numerator, denominator = numerator * x + denominator, denominator * x
        x += 1
    y = x - 0.5
    inverse = 1 / (y * y)
    value = y * (
        1 + inverse * (1 / 24 + inverse * (-37 / 5760 + inverse * (10313 / 2903040 - inverse * 5509121 / 1393459200)))
    )
    return float(value * np.exp(-numerator / denominator)) if numerator else value


@inline
def trigamma(x: float) -> float:
    """ψ′(x), from ψ′(x) = ψ′(x + 1) + 1 / x² and its series."""
    value = 0.0
    while x < SERIES_FROM:
        value += 1 / (x * x)
        x += 1
    inverse = 1 / (x * x)
    return value + inverse / 2 + (1 + inverse * (1 / 6 + inverse * (-1 / 30 + inverse / 42))) / x


@kernel
def set_rates(counts: Floats, prior: Floats, variational: bool, rates: Floats) -> None:
    """EM has r[t] = α[t], and VBEM has r[t] = exp ψ(α[t] + a[t])."""
    for member in range(len(counts)):
        rate = exp_digamma(counts[member] + prior[member]) if variational else counts[member]
        rates[member] = max(rate, LEAST_RATE)


@subroutine
def share_out(block: Block, rates: Floats, totals: Floats, expected: Floats) -> None:
    """Each member's expected fragments N, which a plain step takes as the new counts, and each class's total T.

    T[c] = Σ_t w[c, t] r[t]
    N[t] = u[t] + r[t] Σ_c n[c] w[c, t] / T[c]
    """
    for member in range(len(block.unique)):
        expected[member] = 0
    for row in range(len(block.counts)):
        totals[row] = total = block.outside[row] + inside_total(block, row, rates)
        per_weight = block.counts[row] / total
        for entry in range(block.offsets[row], block.offsets[row + 1]):
            expected[block.members[entry]] += per_weight * block.weights[entry]
    for member in range(len(block.unique)):
        expected[member] = block.unique[member] + rates[member] * expected[member]


@subroutine
def objective(block: Block, counts: Floats, prior: Floats, variational: bool, rates: Floats) -> float:
    """The log-likelihood, or VBEM's lower bound on the evidence, at the counts α and their rates r.

    F = Σ_c n[c] log T[c] + Σ_t (u[t] log r[t] + h[t])
    h[t] = −α[t] for EM, and log Γ(α[t] + a[t]) − α[t] log r[t] for VBEM
    """
    value = 0.0
    for row in range(len(block.counts)):
        value += block.counts[row] * np.log(block.outside[row] + inside_total(block, row, rates))
    for member in range(len(counts)):
        count, log_rate = counts[member], np.log(rates[member])
        value += block.unique[member] * log_rate
        value += math.lgamma(max(count + prior[member], ZERO_BELOW)) - count * log_rate if variational else -count
    return value


@inline
def is_within(change: float, count: float, tolerance: float) -> bool:
    return abs(change) <= tolerance * max(count, SMALL_COUNT)
