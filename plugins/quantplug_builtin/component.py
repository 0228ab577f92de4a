"""One connected component, copied into compact arrays that stay in cache while it is worked on."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from quantplug.api import Components, Floats, Int64s, Problem, inline

TASK_ENTRIES = 30_000
ZERO_BELOW = 1e-8  # of a count
LEAST_RATE = 1e-200  # so that a class always has a transcript to go to

Uint32s = NDArray[np.uint32]


class Table(NamedTuple):
    """A whole problem, as kernels take it."""

    components: Components
    offsets: Int64s
    transcripts: NDArray[np.int32]
    weights: Floats
    counts: Floats
    effective_lengths: Floats
    local_numbers: Uint32s  # each transcript's place among the members of its component


class Local(NamedTuple):
    """The classes of several members, with weights over effective length. `unique` holds the others."""

    ends: Uint32s
    members: Uint32s
    weights: Floats
    counts: Floats
    unique: Floats


def table_of(problem: Problem) -> Table:
    classes = problem.classes
    parts = classes.components
    numbers = np.zeros(classes.transcript_count, np.uint32)
    numbers[parts.members] = np.arange(len(parts.members)) - np.repeat(
        parts.member_offsets[:-1], np.diff(parts.member_offsets)
    )
    return Table(
        parts,
        classes.offsets,
        classes.transcripts,
        classes.weights,
        classes.counts,
        problem.effective_lengths,
        numbers,
    )


def tasks(components: Components) -> Iterator[tuple[int, int]]:
    """Runs of components of about equal work, the largest first. They do not depend on the threads."""
    entries = components.entry_offsets
    cuts = np.unique(np.searchsorted(entries, np.append(np.arange(0, entries[-1], TASK_ENTRIES), entries[-1])))
    return iter(sorted(pairwise(cuts.tolist()), key=lambda run: entries[run[0]] - entries[run[1]]))


def room_for(components: Components, first: int, last: int) -> Local:
    """Arrays large enough for any one of a run of components."""
    classes, entries, members = (
        int(np.diff(offsets[first : last + 1]).max())
        for offsets in (components.class_offsets, components.entry_offsets, components.member_offsets)
    )
    return Local(
        np.empty(classes, np.uint32),
        np.empty(entries, np.uint32),
        np.empty(entries),
        np.empty(classes),
        np.empty(members),
    )


@inline
def load_component(table: Table, component: int, local: Local) -> int:
    """Returns the number of local classes."""
    parts = table.components
    for member in range(parts.member_offsets[component + 1] - parts.member_offsets[component]):
        local.unique[member] = 0
    classes = entries = 0
    for row in parts.classes[parts.class_offsets[component] : parts.class_offsets[component + 1]]:
        first, last = table.offsets[row], table.offsets[row + 1]
        if last - first == 1:
            local.unique[table.local_numbers[table.transcripts[first]]] += table.counts[row]
        elif table.counts[row] > 0:
            for entry in range(first, last):
                transcript = table.transcripts[entry]
                local.members[entries] = table.local_numbers[transcript]
                local.weights[entries] = table.weights[entry] / table.effective_lengths[transcript]
                entries += 1
            local.ends[classes], local.counts[classes] = entries, table.counts[row]
            classes += 1
    return classes
