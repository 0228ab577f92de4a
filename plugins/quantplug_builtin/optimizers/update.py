"""The steps of EM and VBEM on one component, and SQUAREM's leap."""

import math
from typing import NamedTuple

import numpy as np

from quantplug.api import Floats, inline, subroutine
from quantplug_builtin.component import LEAST_RATE, ZERO_BELOW, Local


class Vectors(NamedTuple):
    """One value for each member of a component."""

    counts: Floats
    once: Floats  # after one step
    twice: Floats
    leap: Floats
    prior: Floats
    rates: Floats


@inline
def first_members(room: Vectors, size: int) -> Vectors:
    return Vectors(
        room.counts[:size], room.once[:size], room.twice[:size], room.leap[:size], room.prior[:size], room.rates[:size]
    )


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
def step(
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
def extrapolate(vectors: Vectors, longest: float) -> float:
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
