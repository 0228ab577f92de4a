"""Smooth ratios of observed to expected counts, by penalized Poisson regression.

The penalty is a prior that the curve is flat. Many fragments outweigh it, and few do not.
"""

import numpy as np

from quantplug.api import Floats, Int64s

NEWTON_STEPS = 25
LONGEST_STEP = 1.0
CONVERGED = 1e-4


def histogram(cells: Int64s, weights: Floats, size: int) -> Floats:
    return np.asarray(np.bincount(cells, weights, size), np.float64)


def roughness(size: int, level_sd: float, slope_sd: float, bend_sd: float = np.inf) -> Floats:
    """The precision of a normal prior on values, on their differences, and on the differences of those."""
    differences = (np.diff(np.eye(size), order, axis=0) / sd for order, sd in enumerate((level_sd, slope_sd, bend_sd)))
    precision: Floats = np.sum([matrix.T @ matrix for matrix in differences], axis=0)
    return precision


def fit_log_ratio(observed: Floats, expected: Floats, basis: Floats, precision: Floats, start: Floats) -> Floats:
    """The coefficients c for which `expected` × exp(basis @ c) best explains `observed`, at any overall scale."""
    coefficients, total = start.copy(), observed.sum()
    for _ in range(NEWTON_STEPS if total and expected.any() else 0):
        shares = expected * np.exp(basis @ coefficients)
        shares /= shares.sum()
        mean = basis.T @ shares
        gradient = basis.T @ observed - total * mean - precision @ coefficients
        curvature = total * ((basis.T * shares) @ basis - np.outer(mean, mean)) + precision
        step = np.linalg.solve(curvature, gradient)
        coefficients += step / max(np.abs(step).max() / LONGEST_STEP, 1)
        if np.abs(step).max() < CONVERGED:
            break
    return coefficients
