"""Equivalence classes over the rows of `quant.sf`, from those over all the targets of an index."""

from typing import NamedTuple

import numpy as np

from quantplug.contracts.inference import Classes
from quantplug.contracts.targets import Targets
from quantplug.jit.decorators import inline, kernel
from quantplug.support.arrays import Floats, Int32s, Int64s

LEAST_COUNT = 1e-8  # a class that leaves less to the rows is dropped


class _Table(NamedTuple):
    offsets: Int64s
    members: Int32s
    weights: Floats
    counts: Floats


def row_classes(classes: Classes, targets: Targets, counts: Floats, lengths: Floats) -> Classes:
    """Classes over transcripts that have the same estimates as these over targets.

    A class keeps the share of its fragments that goes to rows. A row's weight is the mean of its targets' weights,
    by their fragments for each base.
    """
    rates = counts / lengths + 1e-100  # so that targets without fragments still share by their weights
    offsets, row_counts = np.zeros_like(classes.offsets), np.empty(len(classes))
    out = _Table(offsets, np.empty_like(classes.transcripts), np.empty(len(classes.weights)), row_counts)
    given = _Table(classes.offsets, classes.transcripts, classes.weights, classes.counts)
    kept = _sum_by_row(given, targets.transcript, rates, targets.by_transcript(rates), out)
    entries = slice(offsets[kept])
    return Classes(
        offsets[: kept + 1], out.members[entries], out.weights[entries], row_counts[:kept], targets.transcript_count
    )


@inline
def _add_entry(out: _Table, first: int, last: int, row: int, weight: float) -> int:
    """To the entries from `first` to `last`, which are in the order of their rows. Returns their new end."""
    at = last
    while at > first and out.members[at - 1] >= row:
        at -= 1
    if at < last and out.members[at] == row:
        out.weights[at] += weight
        return last
    for later in range(last, at, -1):
        out.members[later], out.weights[later] = out.members[later - 1], out.weights[later - 1]
    out.members[at], out.weights[at] = row, weight
    return last + 1


@kernel
def _sum_by_row(classes: _Table, rows: Int64s, rates: Floats, row_rates: Floats, out: _Table) -> int:
    """weight[c, row] ∝ Σ weight[c, t] × rate[t] / Σ rate[t], over the row's targets. Returns the number of classes."""
    kept = 0
    for number in range(len(classes.counts)):
        first = last = out.offsets[kept]
        total = reported = weights = 0.0
        for entry in range(classes.offsets[number], classes.offsets[number + 1]):
            target = classes.members[entry]
            joint = classes.weights[entry] * rates[target]
            total += joint
            if rows[target] >= 0:
                last = _add_entry(out, first, last, rows[target], joint / row_rates[rows[target]])
                reported, weights = reported + joint, weights + joint / row_rates[rows[target]]
        out.counts[kept] = reported / total * classes.counts[number]
        if out.counts[kept] > LEAST_COUNT:
            for entry in range(first, last):
                out.weights[entry] /= weights
            kept += 1
            out.offsets[kept] = last
    return kept
