"""A sample of bounded size that does not depend on the order in which batches come.

Each item has a level, which is the number of leading zeros of a hash. So 2⁻ⁿ of all items have level n or more. The
sample is all the items at or above the lowest level at which they fit (Gibbons, 2001).
"""

import threading

import numpy as np

from quantplug.api import Int64s

LEVEL_SHIFT, TOP_LEVEL = 58, 31  # an item is an int64 with its level in these highest bits
MOST_COPIES = 3  # for each item of the capacity. Copies take no room, but they take time


class Sample:
    def __init__(self, capacity: int) -> None:
        self.least_level = 0  # it only rises, so an item below it need not be added
        self._capacity = capacity
        self._items = self._counts = np.zeros(0, np.int64)
        self._waiting: list[Int64s] = []
        self._waiting_size = 0
        self._lock = threading.Lock()

    def add(self, items: Int64s) -> None:
        with self._lock:
            self._waiting.append(items.copy())
            self._waiting_size += len(items)
            if self._waiting_size > self._capacity:
                self._merge()

    def counted(self) -> tuple[Int64s, Int64s]:
        """The distinct items in order, and how often each was added."""
        self._merge()
        return self._items, self._counts

    def _merge(self) -> None:
        if not self._waiting_size:
            return
        items, counts = np.unique(np.concatenate(self._waiting), return_counts=True)
        self._waiting, self._waiting_size = [], 0
        if len(self._items):
            items, counts = np.append(self._items, items), np.append(self._counts, counts)
            order = np.argsort(items, kind="stable")  # which is quick for two sorted runs
            items = items[order]
            firsts = np.flatnonzero(np.diff(items, prepend=-1))
            items, counts = items[firsts], np.add.reduceat(counts[order], firsts)
        starts = np.searchsorted(items, np.arange(TOP_LEVEL + 1) << LEVEL_SHIFT)
        copies = np.append(np.cumsum(counts[::-1])[::-1], 0)[starts]
        is_full = (len(items) - starts > self._capacity) | (copies > MOST_COPIES * self._capacity)
        too_many = int(np.count_nonzero(is_full[:-1]))
        self.least_level = max(self.least_level, too_many)
        self._items, self._counts = items[starts[self.least_level] :], counts[starts[self.least_level] :]
