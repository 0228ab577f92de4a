"""Comparing the samples of a cohort: principal components, correlations, and the samples that stand apart."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import BinaryIO, NamedTuple

import numpy as np

from quantplug.results.result import Table
from quantplug.results.sample_summary import SampleSummary
from quantplug.support.arrays import Floats, Int64s

PSEUDO_FRAGMENTS = 5
CORRELATED_ROWS = 10_000  # the most abundant
PCA_ROWS = 1000  # the most variable of those
LEAST_TO_JUDGE = 4  # samples; among fewer, none can be said to differ from the rest
DEVIATIONS = 4.0
MAD_TO_SD = 1.4826


class Comparison(NamedTuple):
    correlations: Floats  # samples × samples
    components: Floats  # samples × 2
    explained: Floats  # the share of the variance in each of the two
    order: Int64s  # of the samples, so that like stands next to like

    @property
    def nearest(self) -> Floats:
        """Each sample's highest correlation with another."""
        return np.asarray(np.where(np.eye(len(self.order), dtype=bool), -1, self.correlations).max(axis=1))


class Expression:
    """Each sample's counts per million (CPM). They wait on disk until the rows that matter are known.

    Samples are compared by log₂(CPM + c), where c is the CPM of five fragments at the median depth, and at least 1.
    Without c, the rows that have a fragment or two would decide everything.
    """

    def __init__(self, spill: BinaryIO) -> None:
        self._spill = spill
        self._names: list[str] = []
        self._depths: list[float] = []
        self._sums = np.zeros(0)

    def add(self, table: Table) -> None:
        """Rows are those of the first sample. One that another sample lacks counts as 0 there."""
        counts = table.counts
        if not self._depths:
            self._names, self._sums = table.names, np.zeros(len(counts))
        elif table.names != self._names:
            by_name = dict(zip(table.names, counts.tolist(), strict=True))
            counts = np.array([by_name.get(name, 0.0) for name in self._names])
        self._depths.append(max(counts.clip(0).sum(), 1))
        logs = np.log2(counts.clip(0) * (1e6 / self._depths[-1]) + 1)
        self._sums += logs
        self._spill.write(logs.astype(np.float16).data)

    def compare(self) -> Comparison:
        abundant = np.argsort(-self._sums, kind="stable")[: min(CORRELATED_ROWS, max(np.count_nonzero(self._sums), 1))]
        pseudocount = max(PSEUDO_FRAGMENTS * 1e6 / float(np.median(self._depths)), 1)
        logs = np.empty((len(self._depths), len(abundant)))
        self._spill.seek(0)
        for row in logs:
            stored = np.frombuffer(self._spill.read(2 * len(self._sums)), np.float16)[abundant]
            row[:] = np.log2(2 ** stored.astype(float) - 1 + pseudocount)
        correlations = _correlations(logs)
        variable = np.argsort([-column.var() for column in logs.T], kind="stable")[:PCA_ROWS]
        components, explained = _principal_components(logs[:, variable])
        return Comparison(correlations, components, explained, _chain(correlations, int(components[:, 0].argmin())))


def _correlations(values: Floats) -> Floats:
    """Pearson's. A sample whose values are all alike has 0 with every other."""
    values = values - values.mean(axis=1, keepdims=True)
    values /= np.linalg.norm(values, axis=1, keepdims=True).clip(1e-9)
    correlations: Floats = values @ values.T
    np.fill_diagonal(correlations, 1)
    return correlations


def _principal_components(values: Floats) -> tuple[Floats, Floats]:
    left, sizes, _ = np.linalg.svd(values - values.mean(axis=0), full_matrices=False)
    components, explained, found = np.zeros((len(values), 2)), np.zeros(2), min(len(sizes), 2)
    components[:, :found] = left[:, :found] * sizes[:found]
    explained[:found] = sizes[:found] ** 2 / max((sizes**2).sum(), 1e-9)
    return components * np.where(components[0] > 0, -1, 1), explained  # a component's sign is arbitrary


def _chain(correlations: Floats, first: int) -> Int64s:
    """From the first sample on, always to the most similar one that is left."""
    order, is_left = [first], np.ones(len(correlations), bool)
    for _ in range(len(correlations) - 1):
        is_left[order[-1]] = False
        order.append(int(np.where(is_left, correlations[order[-1]], -2).argmax()))
    return np.array(order)


class Measure(NamedTuple):
    """One figure of every sample; NaN where it is not known."""

    name: str
    values: Floats
    style: str  # a format, such as "{:.1%}"
    notable: float  # the least difference from the median that matters; with `by_ratio`, the least ratio
    by_ratio: bool = False

    def outliers(self) -> Int64s:
        """Those that differ notably from the median, and by four robust standard deviations."""
        values = np.log(self.values.clip(1e-9)) if self.by_ratio else self.values
        if np.count_nonzero(~np.isnan(values)) < LEAST_TO_JUDGE:
            return np.zeros(0, np.int64)
        distances = np.abs(values - np.nanmedian(values))
        notable = np.log(self.notable) if self.by_ratio else self.notable
        return np.flatnonzero(distances > max(notable, DEVIATIONS * MAD_TO_SD * np.nanmedian(distances)))


def measures_of(summaries: Sequence[SampleSummary]) -> list[Measure]:
    """Those that any sample has."""

    def column(values: list[float | None]) -> Floats:
        return np.array([np.nan if value is None else value for value in values], float)

    fragments = column([summary.fragments for summary in summaries])
    assigned = column([summary.assigned for summary in summaries]) / np.maximum(fragments, 1)
    measures = [
        Measure("fragments", fragments, "{:,.0f}", 4, by_ratio=True),
        Measure("assigned", assigned, "{:.1%}", 0.1),
        Measure("fragment length", column([one.fragment_length for one in summaries]), "{:.0f}", 1.25, by_ratio=True),
    ]
    for title in dict.fromkeys(title for summary in summaries for title in summary.bias):
        measures.append(Measure(title, column([one.bias.get(title) for one in summaries]), "{:.1f}-fold", 2, True))
    for part in dict.fromkeys(part for summary in summaries for part in summary.composition):
        measures.append(Measure(part, column([one.composition.get(part) for one in summaries]), "{:.1%}", 0.05))
    return [measure for measure in measures if not np.isnan(measure.values).all()]


def samples_apart(
    summaries: Sequence[SampleSummary], measures: Sequence[Measure], comparison: Comparison
) -> dict[int, list[str]]:
    """The reasons for each sample that has any. A group of like samples is a condition, and does not stand apart."""
    reasons = defaultdict(list)
    unlikeness = Measure("", 1 - comparison.nearest, "", 2, by_ratio=True)
    usual = np.median(comparison.nearest)
    for sample in unlikeness.outliers().tolist():
        if comparison.nearest[sample] < usual - 0.01:
            reasons[sample].append(
                f"correlates at most {comparison.nearest[sample]:.2f} with another (usual: {usual:.2f})"
            )
    types = Counter(summary.library_type for summary in summaries if summary.library_type)
    for common, count in types.most_common(1):
        for sample, summary in enumerate(summaries):
            if summary.library_type not in (None, common) and 2 * count > types.total():
                reasons[sample].append(f"library type {summary.library_type} (usual: {common})")
    for measure in measures:
        for sample in measure.outliers().tolist():
            own, median = (
                measure.style.format(value) for value in (measure.values[sample], np.nanmedian(measure.values))
            )
            reasons[sample].append(f"{measure.name} {own} (usual: {median})")
    return dict(sorted(reasons.items()))
