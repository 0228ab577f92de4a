"""Smooth ratios of observed to expected counts, by penalized Poisson regression.

Cell i has the observed count o[i], the expected count e[i], and the log ratio (B c)[i], for a basis B and
coefficients c. Cells belong to groups g, and each group's total N[g] is taken as given. The fit maximizes

    Σ_i o[i] (B c)[i]  −  Σ_g N[g] log Σ_{i in g} e[i] exp((B c)[i])  −  ½ cᵀ P c

The precision P is a prior that the curve is flat. Many fragments outweigh it, and few do not.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from quantplug.api import Floats, Int64s, kernel

NEWTON_STEPS = 25
LONGEST_STEP = 1.0
CONVERGED = 1e-4


def histogram(cells: Int64s, weights: Floats, size: int) -> Floats:
    return np.asarray(np.bincount(cells, weights, size), np.float64)


def tents(points: Floats, knots: Floats) -> Floats:
    """The basis of the curves that are straight between the knots: a row for each point, a column for each knot."""
    return np.array([np.interp(points, knots, unit) for unit in np.eye(len(knots))]).T


def roughness(size: int, level_sd: float, slope_sd: float, bend_sd: float = np.inf) -> Floats:
    """The precision of a normal prior on values, on their differences, and on the differences of those."""
    differences = (np.diff(np.eye(size), order, axis=0) / sd for order, sd in enumerate((level_sd, slope_sd, bend_sd)))
    precision: Floats = np.sum([matrix.T @ matrix for matrix in differences], axis=0)
    return precision


def block_diagonal(blocks: Sequence[Floats]) -> Floats:
    """The precision of independent priors on consecutive runs of coefficients."""
    ends = np.cumsum([len(block) for block in blocks])
    whole = np.zeros((ends[-1], ends[-1]))
    for block, end in zip(blocks, ends, strict=True):
        whole[end - len(block) : end, end - len(block) : end] = block
    return whole


def likeliest_prior(precisions: Sequence[Floats], near: Floats, gradient: Floats, information: Floats) -> Floats:
    """The prior with the highest marginal likelihood, by Laplace's approximation at the coefficients `near`.

    With the log likelihood's gradient g and information H there, and b = g + H near, that is up to a constant

        ½ bᵀ (H + P)⁻¹ b  −  ½ log det(H + P)  +  ½ log det P
    """
    pull = gradient + information @ near

    def log_marginal(prior: Floats) -> float:
        posterior = information + prior
        complexity = np.linalg.slogdet(posterior)[1] - np.linalg.slogdet(prior)[1]
        return float(pull @ np.linalg.solve(posterior, pull) - complexity) / 2

    return max(precisions, key=log_marginal)


class Basis(NamedTuple):
    """The matrix B by the few entries of each row that are not 0. The rest of a row is padded with zeros."""

    columns: Int64s
    values: Floats

    @classmethod
    def of(cls, matrix: Floats) -> "Basis":
        width = np.count_nonzero(matrix, axis=1).max()
        columns = np.ascontiguousarray(np.argsort(matrix == 0, axis=1, kind="stable")[:, :width])
        return cls(columns, np.take_along_axis(matrix, columns, axis=1))

    def ratios(self, coefficients: Floats) -> Floats:
        """exp(B c)"""
        ratios: Floats = np.exp(np.einsum("ij,ij->i", self.values, coefficients[self.columns]))
        return ratios


class RatioRegression:
    """The regression above, for one set of counts. Without `groups`, all cells are one group."""

    def __init__(self, observed: Floats, expected: Floats, basis: Basis, groups: Int64s | None = None) -> None:
        cells = np.flatnonzero(expected > 0)
        self._observed, self._expected = observed[cells], expected[cells]
        self._basis = Basis(basis.columns[cells], basis.values[cells])
        self._groups = np.zeros(len(cells), np.int64) if groups is None else groups[cells]
        self._totals = histogram(self._groups, self._observed, 1)

    def fit(self, precision: Floats, start: Floats) -> Floats:
        """The best coefficients, by Newton's method."""
        coefficients = start.copy()
        for _ in range(NEWTON_STEPS):
            gradient, information = self._derivatives(coefficients)
            step = np.linalg.solve(information + precision, gradient - precision @ coefficients)
            coefficients += step / max(np.abs(step).max() / LONGEST_STEP, 1)
            if np.abs(step).max() < CONVERGED:
                break
        return coefficients

    def likeliest_prior(self, precisions: Sequence[Floats], near: Floats) -> Floats:
        return likeliest_prior(precisions, near, *self._derivatives(near))

    def _derivatives(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """The gradient of the log likelihood, and its information matrix."""
        shares = self._expected * self._basis.ratios(coefficients)
        shares /= histogram(self._groups, shares, 1)[self._groups]
        size = len(coefficients)
        gradient, information, means = np.zeros(size), np.zeros((size, size)), np.zeros((len(self._totals), size))
        _differentiate(self._basis, self._groups, self._totals, self._observed, shares, gradient, information, means)
        return gradient, information


@kernel
def _differentiate(
    basis: Basis,
    groups: Int64s,
    totals: Floats,
    observed: Floats,
    shares: Floats,
    gradient: Floats,
    information: Floats,
    means: Floats,
) -> None:
    """With s[i] the share of its group that cell i is predicted to have, b[i] its row of B, and m[g] = Σ s[i] b[i]:

    gradient = Σ_i (o[i] − N[g] s[i]) b[i]
    information = Σ_i N[g] s[i] b[i] b[i]ᵀ − Σ_g N[g] m[g] m[g]ᵀ
    """
    for cell, group in enumerate(groups):
        predicted, columns, values = totals[group] * shares[cell], basis.columns[cell], basis.values[cell]
        for at, column in enumerate(columns):
            gradient[column] += (observed[cell] - predicted) * values[at]
            means[group, column] += shares[cell] * values[at]
            for other in range(len(columns)):
                information[column, columns[other]] += predicted * values[at] * values[other]
    for group, total in enumerate(totals):
        for row in range(len(gradient)):
            for column in range(len(gradient)):
                information[row, column] -= total * means[group, row] * means[group, column]
