"""Stochastic collapsed variational Bayes (SCVB0) over a sample of the fragments.

It gives the abundances by which the sample's fragments are placed when their lengths are learned, and a first
estimate for the optimizer.
"""

from collections.abc import Iterator
from itertools import count

import numpy as np

from quantplug.contracts.mapping import Hits
from quantplug.jit.decorators import kernel
from quantplug.support.arrays import Floats, Int64s

MINI_BATCH = 1000
PRIOR_PER_BASE = 1e-3


def step_weights(forgetting_factor: float) -> Iterator[float]:
    """Growing weights for the mini-batches: the same as a step size of k^−factor on a running mean."""
    weight = 1.0
    for k in count(1):
        yield weight
        weight *= k**forgetting_factor / ((k + 1) ** forgetting_factor - 1)


def estimate_counts(
    hits: Hits, shares: Floats, order: Int64s, effective_lengths: Floats, forgetting_factor: float
) -> Floats:
    """Each transcript's count among the fragments, which are taken in the given order.

    `shares` are the hits' conditional probabilities, and are overwritten.
    """
    mass = np.zeros(len(effective_lengths))
    for first, step_weight in zip(range(0, len(order), MINI_BATCH), step_weights(forgetting_factor), strict=False):
        _absorb(hits, order[first : first + MINI_BATCH], shares, effective_lengths, step_weight, mass)
    return mass * (len(order) / mass.sum() if mass.any() else 0)


@kernel
def _absorb(
    hits: Hits, fragments: Int64s, shares: Floats, effective_lengths: Floats, step_weight: float, mass: Floats
) -> None:
    """One mini-batch. `shares` come in as conditional probabilities P(f | t), and leave as posterior ones.

    share[f, t] ∝ P(f | t) × (prior + mass[t] / effective length[t]), and then mass[t] += step weight × share[f, t]
    """
    for fragment in fragments:
        first, last, total = hits.offsets[fragment], hits.offsets[fragment + 1], 0.0
        for hit in range(first, last):
            shares[hit] *= PRIOR_PER_BASE + mass[hits.transcript[hit]] / effective_lengths[hits.transcript[hit]]
            total += shares[hit]
        for hit in range(first, last if total > 0 else first):
            shares[hit] /= total
    for fragment in fragments:
        for hit in range(hits.offsets[fragment], hits.offsets[fragment + 1]):
            mass[hits.transcript[hit]] += step_weight * shares[hit]
