"""The hit model that fills the table, and the arrays that it leaves. docs/explain.md describes them."""

import threading
from typing import Any

import numpy as np
from numpy.typing import NDArray

from quantplug.api import HitModel, Hits, Int32s, Int64s, Learned, ReadBatch, Reads, Reweighed, RunSetup
from quantplug_builtin.coverage.table import CELL, COLUMNS, axis_of, slot_of
from quantplug_builtin.coverage.tallying import ANCHOR, Library, add_up, additions

UNKNOWN_LENGTH = 1 << 30  # such a read covers its whole fragment


class Counter(HitModel):
    def __init__(self, setup: RunSetup) -> None:
        self._axis, self._exons = axis_of(setup.reference), setup.reference.exons
        self._transcript_count, edges = setup.reference.targets.transcript_count, self._axis.edges
        self._table = np.zeros((slot_of(edges[-1], len(edges) - 1) + 1) * COLUMNS, np.uint32)
        self._mates_are_opposite = not setup.library_type.startswith("M")
        packed = setup.reference.packed
        self._packed, self._has_bases = (packed.words.view(np.uint8), packed.starts), "unaligned reads" in setup.has
        self._reads = self._bases = 0
        self._lock = threading.Lock()

    def weigh(self, batch: ReadBatch, hits: Hits) -> Reweighed:
        mates = batch.mates if self._has_bases else [_without_bases(lengths) for lengths in _read_lengths(batch)]
        library = Library(mates[0], mates[-1], self._has_bases, self._mates_are_opposite, *self._packed)
        places, amounts, reads, bases = additions(hits, library, self._axis)
        with self._lock:
            add_up(self._table, places, amounts)
            self._reads, self._bases = self._reads + reads, self._bases + bases
        return Reweighed()

    def learned(self) -> Learned:
        exons, edges = self._exons, self._axis.edges
        assert exons
        places = np.flatnonzero(self._table != 0)
        slots, first_slots = places // COLUMNS, slot_of(edges, np.arange(len(edges)))
        exon = np.searchsorted(first_slots, slots, "right") - 1
        is_junction = slots == first_slots[exon + 1] - 1
        by_transcript = exons.offsets[: self._transcript_count + 1]

        def table(name: str, kept: Int64s, starts: Int64s, ends: Int64s) -> dict[str, NDArray[Any]]:
            columns = {
                "offsets": np.searchsorted(exon[kept], by_transcript),
                "start": starts,
                "size": ends - starts,
                "kind": places[kept] % COLUMNS,
                "count": self._table[places[kept]],
            }
            return {f"{name}_{title}": _narrowed(values) for title, values in columns.items()}

        junctions, cells = np.flatnonzero(is_junction), np.flatnonzero(~is_junction)
        junctions = junctions[exons.starts[exon[junctions] + 1] > exons.ends[exon[junctions]]]  # exons may touch
        before, own = exon[junctions], exon[cells]
        first, last = exons.starts[own], exons.ends[own]
        starts = first + (slots[cells] - 2 * own) * CELL - edges[own]
        return Learned(
            {
                **table("depth", cells, np.maximum(starts, first), np.minimum(starts + CELL, last)),
                **table("junction", junctions, exons.ends[before], exons.starts[before + 1]),
                "read_length": np.array([self._bases / max(self._reads, 1)]),
                "anchor": np.array([ANCHOR]),
            }
        )


def _narrowed(values: NDArray[Any]) -> NDArray[Any]:
    return values.astype(np.min_scalar_type(values.max(initial=0)))


def _without_bases(lengths: Int32s) -> Reads:
    """Read-only, as a batch's reads are, so that one compiled kernel serves both."""
    text = np.zeros(0, np.uint8)
    text.flags.writeable = lengths.flags.writeable = False
    return Reads(text, *[lengths] * 5)


def _read_lengths(batch: ReadBatch) -> Int32s:
    """By mate and fragment. The built-in mappers of alignments know them without keeping the reads."""
    if batch.mates:
        return np.array([batch.mates[0].length, batch.mates[-1].length])
    from quantplug_builtin.mappers.bam.reads import read_lengths
    from quantplug_builtin.mappers.bam.regroup import Batch

    own = getattr(batch, "alignments", None)
    return read_lengths(own) if isinstance(own, Batch) else np.full((2, len(batch)), UNKNOWN_LENGTH, np.int32)
