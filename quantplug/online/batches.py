"""Batches of mapped fragments, and putting them back in the order of the input."""

from typing import Generic, NamedTuple, TypeVar

from quantplug.contracts.mapping import Hits
from quantplug.online.hits import take_fragments
from quantplug.support.arrays import Floats, Int32s, Int64s, take_rows

Item = TypeVar("Item")


class Batch(NamedTuple):
    """The mapped fragments of one batch."""

    numbers: Int64s  # their places in the input
    hits: Hits
    weights: Floats | None  # how many fragments each counts for
    zones: Int32s | None  # of each hit

    def take(self, fragments: Int64s) -> "Batch":
        """A copy of some of the fragments."""
        weights = None if self.weights is None else self.weights[fragments]
        zones = None if self.zones is None else self.zones[take_rows(self.hits.offsets, fragments)[1]]
        return Batch(self.numbers[fragments], take_fragments(self.hits, fragments), weights, zones)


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
