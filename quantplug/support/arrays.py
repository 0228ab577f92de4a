"""Names for the array types, and helpers for rows stored end to end (CSR)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Bytes = NDArray[np.uint8]
Int32s = NDArray[np.int32]
Int64s = NDArray[np.int64]
Float32s = NDArray[np.float32]
Floats = NDArray[np.float64]


def offsets_of(sizes: NDArray[np.integer] | NDArray[np.bool_]) -> Int64s:
    """Where each row starts, and where the last one ends."""
    offsets = np.zeros(len(sizes) + 1, np.int64)
    np.cumsum(sizes, out=offsets[1:])
    return offsets


def take_rows(offsets: Int64s, rows: NDArray[np.integer]) -> tuple[Int64s, Int64s]:
    """The offsets of a table made of `rows` alone, and the old place of each of its entries."""
    starts = offsets[rows]
    sizes = offsets[rows + 1] - starts
    taken = offsets_of(sizes)
    return taken, np.repeat(starts - taken[:-1], sizes) + np.arange(taken[-1])


def are_offsets(offsets: NDArray[np.integer], total: int) -> bool:
    """Whether `offsets` cuts exactly `total` entries into rows."""
    if offsets.ndim != 1 or len(offsets) == 0:
        return False
    return bool(offsets[0] == 0 and offsets[-1] == total and (offsets[1:] >= offsets[:-1]).all())


def stable_order(groups: Int64s) -> Int64s:
    """As a stable argsort of numbers below 2**31, and several times as fast."""
    order: Int64s = np.sort(groups << 32 | np.arange(len(groups))) & 0xFFFFFFFF
    return order


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    view = array.view()
    view.flags.writeable = False
    return view
