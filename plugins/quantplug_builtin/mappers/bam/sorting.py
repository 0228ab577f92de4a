"""A sort for kernels, which cannot allocate."""

from collections.abc import Callable
from typing import TypeVar

from quantplug.api import inline

Items = TypeVar("Items")


def shell_sort(
    precedes: Callable[[Items, int, int], bool], swap: Callable[[Items, int, int], None]
) -> Callable[[Items, int, int], None]:
    """Makes Shell's sort of the items from `start` to `end`, out of two functions of the items and two places."""

    @inline
    def sort(items: Items, start: int, end: int) -> None:
        gap = 1
        while 9 * gap < end - start:
            gap = 3 * gap + 1
        while gap:
            for last in range(start + gap, end):
                at = last
                while at - gap >= start and precedes(items, at, at - gap):
                    swap(items, at, at - gap)
                    at -= gap
            gap //= 3

    return sort
