"""Batches of hits: counting their orientations, cutting and joining them."""

from collections.abc import Sequence

import numpy as np

from quantplug.contracts.mapping import Hits, Orientation
from quantplug.jit.decorators import kernel
from quantplug.support.arrays import Bytes, Int64s, offsets_of

ORIENTATIONS = len(Orientation)


def orientation_sets(hits: Hits, either_strand: Bytes) -> Int64s:
    """How many fragments have each set of orientations. Bit o of an index stands for orientation o.

    Hits on targets that `either_strand` marks are no evidence. It is empty if there are none.
    """
    sets = np.zeros(1 << ORIENTATIONS, np.int64)
    _count_orientation_sets(hits, either_strand, sets)
    return sets


@kernel
def _count_orientation_sets(hits: Hits, either_strand: Bytes, sets: Int64s) -> None:
    for fragment in range(len(hits.fate)):
        present = 0
        for hit in range(hits.offsets[fragment], hits.offsets[fragment + 1]):
            if not (len(either_strand) and either_strand[hits.transcript[hit]]):
                present |= 1 << hits.orientation[hit]
        sets[present] += 1


def take_fragments(hits: Hits, fragments: Int64s) -> Hits:
    """A copy of some of the fragments."""
    offsets = offsets_of(hits.offsets[fragments + 1] - hits.offsets[fragments])
    taken = Hits._make((offsets, hits.fate[fragments], *(np.empty(offsets[-1], column.dtype) for column in hits[2:])))
    _copy_hits(hits, fragments, taken)
    return taken


@kernel
def _copy_hits(hits: Hits, fragments: Int64s, out: Hits) -> None:
    copied = 0
    for fragment in fragments:
        for hit in range(hits.offsets[fragment], hits.offsets[fragment + 1]):
            out.transcript[copied], out.orientation[copied] = hits.transcript[hit], hits.orientation[hit]
            out.start[copied], out.length[copied] = hits.start[hit], hits.length[hit]
            out.log_probability[copied] = hits.log_probability[hit]
            copied += 1


def slice_fragments(hits: Hits, first: int, last: int) -> Hits:
    offsets = hits.offsets[first : last + 1]
    columns = (column[offsets[0] : offsets[-1]] for column in hits[2:])
    return Hits._make((offsets - offsets[0], hits.fate[first:last], *columns))


def join_hits(parts: Sequence[Hits]) -> Hits:
    offsets = offsets_of(np.concatenate([np.diff(part.offsets) for part in parts]))
    return Hits._make((offsets, *(np.concatenate(column) for column in list(zip(*parts, strict=True))[1:])))
