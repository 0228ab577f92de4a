"""Abundances that are good enough to place the bias sample, in a small part of the optimizer's time.

EM soon settles what the fragments decide clearly. It is slow only between transcripts that explain them about equally
well, and then either is a fair place for them.
"""

from itertools import pairwise

import numpy as np

from quantplug.contracts.inference import Components, Problem
from quantplug.jit.decorators import kernel
from quantplug.support.arrays import Floats, Int32s, Int64s
from quantplug.support.threads import parallel_each

STEPS = 30
TASK_ENTRIES = 1 << 16
LEAST_COUNT = 1e-100  # so that no class has the total 0


def rough_counts(problem: Problem) -> Floats:
    """The counts after STEPS steps of EM."""
    classes, components = problem.classes, problem.classes.components
    counts, rates = np.zeros(len(problem.start)), problem.start / problem.effective_lengths
    entries = components.entry_offsets
    cuts = np.unique(np.append(np.searchsorted(entries, np.arange(0, entries[-1], TASK_ENTRIES)), len(entries) - 1))
    arrays = classes.offsets, classes.transcripts, classes.weights, classes.counts, problem.effective_lengths

    def solve(run: tuple[int, int]) -> None:
        _take_steps(*arrays, components, *run, rates, counts)

    parallel_each(solve, pairwise(cuts.tolist()), problem.threads)
    return counts


@kernel
def _take_steps(
    offsets: Int64s,
    transcripts: Int32s,
    weights: Floats,
    class_counts: Floats,
    effective_lengths: Floats,
    components: Components,
    first: int,
    last: int,
    rates: Floats,
    counts: Floats,
) -> None:
    """α[t] ← r[t] Σ_c n[c] w[c, t] / Σ_u w[c, u] r[u], on the components from `first` up to `last`.

    α are the counts, r[t] = α[t] / E[t] the rates, n the classes' counts and w their weights.
    """
    for component in range(first, last):
        members = components.members[components.member_offsets[component] : components.member_offsets[component + 1]]
        rows = components.classes[components.class_offsets[component] : components.class_offsets[component + 1]]
        for _ in range(STEPS if len(members) > 1 else 1):
            for member in members:
                counts[member] = 0
            for row in rows:
                total = 0.0
                for entry in range(offsets[row], offsets[row + 1]):
                    total += weights[entry] * rates[transcripts[entry]]
                scale = class_counts[row] / total
                for entry in range(offsets[row], offsets[row + 1]):
                    counts[transcripts[entry]] += scale * weights[entry]
            for member in members:
                counts[member] = max(counts[member] * rates[member], LEAST_COUNT)
                rates[member] = counts[member] / effective_lengths[member]
