"""The classes of a run of connected components, as a sparse matrix that stays in cache while it is worked on."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from quantplug.api import Classes, Components, Floats, Int32s, Int64s, Problem, kernel

RUN_ENTRIES = 30_000
ZERO_BELOW = 1e-8  # of a count
LEAST_RATE = 1e-200  # so that a class always has a transcript to go to

Run = tuple[int, int]  # the first component, and the one after the last


class ClassMatrix(NamedTuple):
    """A row for each class that several members share, and a column for each member."""

    offsets: Int64s  # row c has the entries offsets[c] : offsets[c + 1]
    members: Int32s
    weights: Floats  # w[c, t]: the class's weight over the member's effective length
    counts: Floats  # n[c]
    unique: Floats  # u[t]: the fragments that fit no other member


class Runs:
    """A problem, cut into runs of components of about equal work. The cuts do not depend on the threads."""

    def __init__(self, problem: Problem, column_scales: Floats) -> None:
        """Each transcript's weights are multiplied by its scale, and a scale of 0 leaves it out."""
        self._classes: Classes = problem.classes
        self._components: Components = problem.classes.components
        self._column_scales = column_scales
        self._columns = np.zeros(self._classes.transcript_count, np.int32)
        self._columns[self._components.members] = np.arange(len(self._components.members))

    def __iter__(self) -> Iterator[Run]:
        """The largest comes first, so that no thread is left with it at the end."""
        entries = self._components.entry_offsets
        cuts = np.unique(np.searchsorted(entries, np.append(np.arange(0, entries[-1], RUN_ENTRIES), entries[-1])))
        return iter(sorted(pairwise(cuts.tolist()), key=lambda run: entries[run[0]] - entries[run[1]]))

    def transcripts(self, run: Run) -> Int64s:
        """The transcript of each member."""
        offsets = self._components.member_offsets
        return self._components.members[offsets[run[0]] : offsets[run[1]]]

    def components(self, run: Run) -> Int64s:
        """The component of each member, counted from the run's first."""
        sizes = np.diff(self._components.member_offsets[run[0] : run[1] + 1])
        return np.repeat(np.arange(len(sizes)), sizes)

    def matrix(self, run: Run) -> ClassMatrix:
        classes, components, (first, last) = self._classes, self._components, run
        rows = components.classes[components.class_offsets[first] : components.class_offsets[last]]
        entries = components.entry_offsets[last] - components.entry_offsets[first]
        source = ClassMatrix(classes.offsets, classes.transcripts, classes.weights, classes.counts, np.zeros(0))
        unique = np.zeros(len(self.transcripts(run)))
        first_column = components.member_offsets[first]
        return _copied(source, rows, entries, self._columns, first_column, self._column_scales, unique)


def without_members(matrix: ClassMatrix, dropped: np.ndarray) -> ClassMatrix:
    """The matrix with some columns emptied. A class that has one member left joins that member's unique fragments."""
    rows, columns = np.arange(len(matrix.counts)), np.arange(len(dropped), dtype=np.int32)
    return _copied(matrix, rows, len(matrix.members), columns, 0, np.where(dropped, 0.0, 1.0), matrix.unique.copy())


def _copied(
    source: ClassMatrix, rows: Int64s, entries: int, columns: Int32s, first_column: int, scales: Floats, unique: Floats
) -> ClassMatrix:
    offsets, counts = np.zeros(len(rows) + 1, np.int64), np.empty(len(rows))
    target = ClassMatrix(offsets, np.empty(entries, np.int32), np.empty(entries), counts, unique)
    # Arrays that differ only in being writable would each have the kernel compiled for them.
    source = ClassMatrix._make(_read_only(np.asarray(array)) for array in source)
    kept = _copy_rows(source, _read_only(rows), columns, int(first_column), scales, target)
    entries = offsets[kept]
    return ClassMatrix(offsets[: kept + 1], target.members[:entries], target.weights[:entries], counts[:kept], unique)


def _read_only(array: np.ndarray) -> np.ndarray:
    view = array.view()
    view.flags.writeable = False
    return view


@kernel
def _copy_rows(
    source: ClassMatrix, rows: Int64s, columns: Int32s, first_column: int, scales: Floats, target: ClassMatrix
) -> int:
    """Returns the number of rows that the target has."""
    kept = 0
    for row in rows:
        start = end = target.offsets[kept]
        for entry in range(source.offsets[row], source.offsets[row + 1]):
            member = source.members[entry]
            target.members[end] = columns[member] - first_column
            target.weights[end] = source.weights[entry] * scales[member]
            end += scales[member] > 0
        if end - start == 1:
            target.unique[target.members[start]] += source.counts[row]
        elif end > start and source.counts[row] > 0:
            target.counts[kept], target.offsets[kept + 1] = source.counts[row], end
            kept += 1
    return kept


@kernel
def class_totals(matrix: ClassMatrix, rates: Floats, totals: Floats) -> None:
    """T[c] = Σ_t w[c, t] r[t], where r are the members' rates."""
    for row in range(len(matrix.counts)):
        total = 0.0
        for entry in range(matrix.offsets[row], matrix.offsets[row + 1]):
            total += matrix.weights[entry] * rates[matrix.members[entry]]
        totals[row] = total
