"""Sharing each class's fragments among its targets, by steps of EM.

Class c has n[c] fragments and the weights w[c, t]. Target t has the count α[t] and the effective length E[t].

    expected[c, t] = n[c] w[c, t] r[t] / Σ_u w[c, u] r[u]        α[t] ← Σ_c expected[c, t]

The rate r[t] is α[t] / E[t], or 1 for a background target, whose level is in its weights. EM soon settles what the
fragments decide clearly, which is all that a term needs. The optimizer finishes the work.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from quantplug.contracts.inference import Classes, Components
from quantplug.jit.decorators import inline, kernel
from quantplug.support.arrays import Floats, Int32s, Int64s
from quantplug.support.threads import parallel_each

TASK_ENTRIES = 1 << 16
LEAST_COUNT = 1e-30  # so that no class has the total 0
STILL = 1e-4  # a component needs no more steps once one moves less than this share of its fragments


class _Table(NamedTuple):
    offsets: Int64s
    targets: Int32s
    weights: Floats
    counts: Floats
    is_background: NDArray[np.bool_]  # for each target


class _Step(NamedTuple):
    """For each target."""

    lengths: Floats
    counts: Floats
    rates: Floats
    sums: Floats


class Sharing:
    def __init__(self, classes: Classes, is_background: NDArray[np.bool_], threads: int) -> None:
        self._classes, self._is_background, self._threads = classes, is_background, threads
        self._components = _without_links(classes, is_background).components
        entries = self._components.entry_offsets
        cuts = np.unique(np.append(np.searchsorted(entries, np.arange(0, entries[-1], TASK_ENTRIES)), len(entries) - 1))
        self._runs = sorted(pairwise(cuts.tolist()), key=lambda run: entries[run[0]] - entries[run[1]])

    def share(
        self, weights: Floats, lengths: Floats, counts: Floats, steps: int, is_sparse: bool, expected: Floats
    ) -> Floats:
        """The counts after some more steps, and 0 for background targets. It fills `expected`, which may be `weights`.

        With `is_sparse`, a target fades unless it explains fragments that nothing else does, as under VBEM's prior.
        """
        classes = self._classes
        table = _Table(classes.offsets, classes.transcripts, weights, classes.counts, self._is_background)
        step = _Step(lengths, np.array(counts), np.ones(len(counts)), np.zeros(len(counts)))

        def solve(run: tuple[int, int]) -> None:
            _share(table, self._components, *run, steps, is_sparse, step, expected)

        parallel_each(solve, self._runs, self._threads)
        is_shared = np.zeros(len(counts), np.bool_)
        is_shared[self._components.members] = True
        return np.where(is_shared & ~self._is_background, step.counts, 0.0)


def _without_links(classes: Classes, is_background: NDArray[np.bool_]) -> Classes:
    """Background is not estimated here, so it joins no components: another entry of its class stands in for it."""
    if not is_background.any():
        return classes
    targets = classes.transcripts.copy()
    _stand_in(classes.offsets, is_background, targets)
    return Classes(classes.offsets, targets, classes.weights, classes.counts, classes.transcript_count)


@kernel
def _stand_in(offsets: Int64s, is_background: NDArray[np.bool_], targets: Int32s) -> None:
    for row in range(len(offsets) - 1):
        chosen = targets[offsets[row]]
        for entry in range(offsets[row], offsets[row + 1]):
            chosen = targets[entry] if is_background[chosen] else chosen
        for entry in range(offsets[row], offsets[row + 1]):
            targets[entry] = chosen if is_background[targets[entry]] else targets[entry]


@inline
def _set_rates(table: _Table, members: Int64s, is_sparse: bool, step: _Step) -> None:
    """VBEM puts exp ψ(α) in place of α, and α³ / (α² + α / 2 + 1 / 4) is close to that."""
    for member in members:
        count = max(step.counts[member], LEAST_COUNT)
        if is_sparse:
            count = count**3 / (count * count + count / 2 + 1 / 4)
        if not table.is_background[member]:
            step.rates[member], step.sums[member] = count / step.lengths[member], 0.0


@inline
def _total(table: _Table, row: int, rates: Floats) -> float:
    total = 0.0
    for entry in range(table.offsets[row], table.offsets[row + 1]):
        total += table.weights[entry] * rates[table.targets[entry]]
    return total


@kernel
def _share(
    table: _Table, components: Components, first: int, last: int, steps: int, sparse: bool, step: _Step, out: Floats
) -> None:
    for component in range(first, last):
        members = components.members[components.member_offsets[component] : components.member_offsets[component + 1]]
        rows = components.classes[components.class_offsets[component] : components.class_offsets[component + 1]]
        is_last = False
        for taken in range(steps):
            is_last |= taken == steps - 1
            _set_rates(table, members, sparse, step)
            for row in rows:
                scale = table.counts[row] / _total(table, row, step.rates)
                for entry in range(table.offsets[row], table.offsets[row + 1]):
                    target = table.targets[entry]
                    share = scale * table.weights[entry] * step.rates[target]
                    if not table.is_background[target]:
                        step.sums[target] += share
                    if is_last:
                        out[entry] = share
            moved = fragments = 0.0
            for member in members:
                moved += abs(step.sums[member] - step.counts[member])
                fragments += step.sums[member]
                step.counts[member] = step.sums[member]
            if is_last:
                break
            is_last = moved <= STILL * min(fragments, 1 / STILL**0.5)
