"""Kernel helpers that write whole numbers of 0 or more as text. Each returns where its text ends."""

import numpy as np

from quantplug.jit.decorators import inline
from quantplug.support.arrays import Bytes


@inline
def put_digits(text: Bytes, at: int, number: int, digits: int) -> int:
    """With zeros in front, up to `digits`."""
    rest, ten = np.uint64(number), np.uint64(10)
    for place in range(at + digits - 1, at - 1, -1):
        text[place] = ord("0") + rest % ten
        rest //= ten
    return at + digits


@inline
def put_whole(text: Bytes, at: int, number: int) -> int:
    digits, rest = 1, number
    while rest >= 10:
        digits, rest = digits + 1, rest // 10
    return put_digits(text, at, number, digits)
