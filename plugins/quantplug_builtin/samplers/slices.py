"""Slice sampling (Neal, 2003) of the rates along one direction, with the assignment of fragments summed out."""

from typing import NamedTuple

import numpy as np

from quantplug.api import Floats, Int64s, inline, subroutine
from quantplug_builtin.likelihood.blocks import Blocks
from quantplug_builtin.likelihood.matrix import ClassMatrix
from quantplug_builtin.samplers.directions import Directions
from quantplug_builtin.samplers.draws import uniform

WINDOW = 16.0  # in spreads of the direction. Too wide a window costs only a trial for each doubling.
WIDEST_WINDOW = 32.0
MOST_TRIALS = 40  # by then the window has shrunk to nothing
NO_END = 1e15  # stands for the end of a line along which no rate falls


class Posterior(NamedTuple):
    """The density of the rates r is in proportion to Π_c T[c]^n[c] × Π_t r[t]^(u[t] + a[t] − 1) exp(−r[t])."""

    matrix: ClassMatrix
    columns: Blocks  # a block for each member
    prior: Floats  # a
    directions: Directions


class Line(NamedTuple):
    """Working memory for the classes whose totals change along one direction."""

    classes: Int64s
    slopes: Floats  # dT[c] / ds = Σ_t w[c, t] v[t], for every class; 0 between uses
    is_listed: np.ndarray


def line_for(matrix: ClassMatrix) -> Line:
    classes = len(matrix.counts)
    return Line(np.empty(classes, np.int64), np.zeros(classes), np.zeros(classes, bool))


@inline
def _list_classes(columns: Blocks, members: Int64s, changes: Floats, line: Line) -> int:
    """Fill `line`, and return its number of classes."""
    listed = 0
    for at, member in enumerate(members):
        for entry in range(columns.row_offsets[member], columns.row_offsets[member + 1]):
            row = columns.joined.classes[entry]
            line.slopes[row] += columns.joined.weights[entry] * changes[at]
            if not line.is_listed[row]:
                line.classes[listed], line.is_listed[row] = row, True
                listed += 1
    return listed


@inline
def _ends(members: Int64s, changes: Floats, rates: Floats) -> tuple[float, float]:
    """How far the line goes back and forth before a rate reaches zero."""
    back = forth = NO_END
    for at, member in enumerate(members):
        if changes[at] > 0:
            back = min(back, rates[member] / changes[at])
        else:
            forth = min(forth, rates[member] / -changes[at])
    return back, forth


@inline
def _log_density(
    posterior: Posterior,
    members: Int64s,
    changes: Floats,
    classes: Int64s,
    slopes: Floats,
    rates: Floats,
    totals: Floats,
    distance: float,
) -> float:
    """At r + s v, relative to that at r.

    Σ_c n[c] log(1 + s T′[c] / T[c]) + Σ_t ((u[t] + a[t] − 1) log(1 + s v[t] / r[t]) − s v[t])
    """
    value = 0.0
    for at, member in enumerate(members):
        change = distance * changes[at]
        if rates[member] + change <= 0:
            return -np.inf
        exponent = posterior.matrix.unique[member] + posterior.prior[member] - 1
        value += exponent * np.log(1 + change / rates[member]) - change
    for row in classes:
        value += posterior.matrix.counts[row] * np.log(1 + distance * slopes[row] / totals[row])
    return value


@subroutine
def move_along_directions(posterior: Posterior, rates: Floats, totals: Floats, line: Line, stream: Int64s) -> None:
    """One update along each direction v. `totals` must be those of `rates`, and are kept so.

    The prior has a spike where a rate is zero, at each end of the line. So the variable is the log-odds of the place
    between the ends, y = log((back + s) / (forth − s)), whose density has the further factor (back + s)(forth − s).
    """
    directions = posterior.directions
    for direction in range(len(directions.spreads)):
        first, last = directions.offsets[direction], directions.offsets[direction + 1]
        members, changes = directions.members[first:last], directions.changes[first:last]
        classes = line.classes[: _list_classes(posterior.columns, members, changes, line)]
        back, forth = _ends(members, changes, rates)

        level, width = np.log(uniform(stream)), min(WINDOW * directions.spreads[direction], WIDEST_WINDOW)
        low = -width * uniform(stream)
        high, accepted = low + width, 0.0
        for _ in range(MOST_TRIALS):
            shift = low + (high - low) * uniform(stream)  # of y
            odds_ratio = np.exp(shift)
            scale = (back + forth) / (back * odds_ratio + forth)
            distance = back * (odds_ratio - 1) * (forth / (back * odds_ratio + forth))
            density = _log_density(posterior, members, changes, classes, line.slopes, rates, totals, distance)
            if density + shift + 2 * np.log(scale) > level:
                accepted = distance
                break
            low, high = (shift, high) if shift < 0 else (low, shift)

        for at, member in enumerate(members):
            rates[member] += accepted * changes[at]
        for row in classes:
            totals[row] += accepted * line.slopes[row]
            line.slopes[row], line.is_listed[row] = 0, False
