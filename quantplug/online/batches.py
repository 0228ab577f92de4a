"""Batches of mapped fragments, and putting them back in the order of the input."""

from typing import Generic, NamedTuple, TypeVar

import numpy as np

from quantplug.contracts.mapping import Hits
from quantplug.online.packed_hits import pack_hits, unpack_hits
from quantplug.support.arrays import Floats, Int32s, Int64s, take_rows

Item = TypeVar("Item")


class Batch(NamedTuple):
    """The mapped fragments of one batch."""

    numbers: Int64s  # their places in the input
    hits: Hits
    weights: Floats | None  # how many fragments each counts for
    zones: Int32s | None  # of each hit, in a column for each plugin that gives some

    def packed(self, fragments: Int64s) -> "PackedBatch":
        """A copy of some of the fragments."""
        weights = None if self.weights is None else self.weights[fragments]
        zones = None if self.zones is None else self.zones[take_rows(self.hits.offsets, fragments)[1]]
        words = pack_hits(self.numbers, self.hits, fragments)[0].copy()
        return PackedBatch(words, len(fragments), int(np.diff(self.hits.offsets)[fragments].sum()), weights, zones)


class PackedBatch(NamedTuple):
    words: Int32s
    fragment_count: int
    hit_count: int
    weights: Floats | None
    zones: Int32s | None

    def unpacked(self) -> Batch:
        return Batch(*unpack_hits(self.words, self.fragment_count, self.hit_count), self.weights, self.zones)


class InOrder(Generic[Item]):
    """Takes items that are numbered from 0 in any order, and releases each once all before it have come."""

    def __init__(self) -> None:
        self.early: dict[int, Item] = {}
        self._next = 0

    def put(self, number: int, item: Item) -> list[Item]:
        self.early[number] = item
        released = []
        while self._next in self.early:
            released.append(self.early.pop(self._next))
            self._next += 1
        return released
