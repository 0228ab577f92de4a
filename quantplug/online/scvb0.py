"""Stochastic collapsed variational Bayes over the first fragments, in their order.

It gives the posterior weights by which the fragment length distribution is learned, and a first estimate.
"""

from collections.abc import Iterable, Iterator
from itertools import count

import numpy as np

from quantplug.arrays import Floats
from quantplug.contracts.mapping import Hits, Orientation
from quantplug.online.fragment_lengths import FragmentLengths
from quantplug.online.hits import join_hits, slice_fragments
from quantplug.online.weights import HitModel, posterior, weigh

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
    rest: list[Hits] = []
    for batch in batches:
        joined = join_hits([*rest, slice_fragments(batch, 0, min(fragments, len(batch.fate)))])
        fragments -= min(fragments, len(batch.fate))
        whole = len(joined.fate) // MINI_BATCH * MINI_BATCH
        yield from (slice_fragments(joined, first, first + MINI_BATCH) for first in range(0, whole, MINI_BATCH))
        rest = [slice_fragments(joined, whole, len(joined.fate))]
    yield from (part for part in rest if len(part.fate))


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
        rates = PRIOR_PER_BASE + mass[hits.transcript] / effective_lengths[hits.transcript]
        shares = posterior(hits, weigh(hits, current)[0], rates)
        np.add.at(mass, hits.transcript, step_weight * shares)
        is_pair = (hits.orientation < Orientation.SF) & (hits.length < len(observed))
        observed += np.bincount(hits.length[is_pair], shares[is_pair], len(observed))
        seen += len(hits.fate)
    return prior.updated(observed), mass * (seen / mass.sum() if mass.any() else 0)
