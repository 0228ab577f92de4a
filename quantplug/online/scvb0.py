"""Stochastic collapsed variational Bayes over the first fragments, in their order.

It gives the posterior weights by which the fragment length distribution is learned, and a first estimate.
"""

from collections.abc import Iterable, Iterator
from itertools import count

import numpy as np

from quantplug.contracts.mapping import Hits, Orientation
from quantplug.jit.decorators import kernel
from quantplug.online.fragment_lengths import FragmentLengths
from quantplug.online.hits import join_hits, slice_fragments
from quantplug.online.weights import HitModel, weigh
from quantplug.support.arrays import Floats

MINI_BATCH = 1000
PRIOR_PER_BASE = 1e-3


def step_weights(forgetting_factor: float) -> Iterator[float]:
    """Growing weights for the mini-batches: the same as a step size of k^−factor on a running mean."""
    weight = 1.0
    for k in count(1):
        yield weight
        weight *= k**forgetting_factor / ((k + 1) ** forgetting_factor - 1)


def mini_batches(batches: Iterable[Hits], fragments: int) -> Iterator[Hits]:
    """The first `fragments`, cut by their number alone."""
    parts: list[Hits] = []
    lacking = MINI_BATCH
    for batch in batches:
        first, end = 0, min(fragments, len(batch.fate))
        fragments -= end
        while first < end:
            last = min(first + lacking, end)
            parts.append(slice_fragments(batch, first, last))
            lacking, first = lacking - (last - first), last
            if not lacking:
                yield join_hits(parts) if len(parts) > 1 else parts[0]
                parts, lacking = [], MINI_BATCH
    if parts:
        yield join_hits(parts)


def learn(
    batches: Iterable[Hits],
    model: HitModel,
    prior: FragmentLengths,
    effective_lengths: Floats,
    forgetting_factor: float,
    unweighed_fragments: int,
) -> tuple[FragmentLengths, Floats]:
    """The fragment lengths, and each transcript's count among the fragments seen."""
    mass = np.zeros(len(effective_lengths))
    observed = np.zeros(len(prior.pmf))
    current = model._replace(weighs_pairs=False, weighs_lone_reads=False)
    seen, next_refresh = 0, unweighed_fragments
    for hits, step_weight in zip(batches, step_weights(forgetting_factor), strict=False):
        if seen >= next_refresh:
            current, next_refresh = model.with_lengths(prior.updated(observed)), seen + seen // 5
        _absorb(hits, weigh(hits, current)[0], effective_lengths, step_weight, mass, observed)
        seen += len(hits.fate)
    return prior.updated(observed), mass * (seen / mass.sum() if mass.any() else 0)


@kernel
def _absorb(
    hits: Hits, shares: Floats, effective_lengths: Floats, step_weight: float, mass: Floats, observed: Floats
) -> None:
    """Turn `shares` from conditional into posterior probabilities, and then add them to the masses and lengths."""
    for fragment in range(len(hits.fate)):
        first, last, total = hits.offsets[fragment], hits.offsets[fragment + 1], 0.0
        for hit in range(first, last):
            shares[hit] *= PRIOR_PER_BASE + mass[hits.transcript[hit]] / effective_lengths[hits.transcript[hit]]
            total += shares[hit]
        for hit in range(first, last if total > 0 else first):
            shares[hit] /= total
    for hit in range(len(shares)):
        mass[hits.transcript[hit]] += step_weight * shares[hit]
        if hits.orientation[hit] < Orientation.SF.value and hits.length[hit] < len(observed):
            observed[hits.length[hit]] += shares[hit]
