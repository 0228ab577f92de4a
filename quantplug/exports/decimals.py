"""Rows of numbers as text, as printf's %.Nf writes them and many times as fast."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from quantplug.jit.decorators import kernel
from quantplug.jit.digits import put_digits, put_whole
from quantplug.support.arrays import Bytes, Floats, Int64s

TAB, NEWLINE, POINT = b"\t\n."
WHOLE_DIGITS = 19  # of an int64


def decimal_rows(columns: Sequence[tuple[Floats | Int64s, int]], names: NDArray[np.bytes_] | None = None) -> bytes:
    """Tab-separated lines, each after its name if there are names. A column comes with its decimals, up to 18."""
    decimals = np.array([places for _, places in columns])
    wholes, fractions = np.empty((2, len(columns), len(columns[0][0])), np.int64)
    for column, (values, places) in enumerate(columns):
        wholes[column], fractions[column] = _rounded(np.asarray(values, float), places)
    rows = wholes.shape[1]
    letters = np.zeros((rows, 0), np.uint8) if names is None else names.view(np.uint8).reshape(rows, names.itemsize)
    text = np.empty(rows * (letters.shape[1] + 1 + (WHOLE_DIGITS + 2 + decimals).sum()), np.uint8)
    return text[: _write_rows(letters, wholes, fractions, decimals, text)].tobytes()


def _rounded(values: Floats, places: int) -> tuple[Int64s, Int64s]:
    """The digits before and after the point."""
    if not ((values >= 0) & (values < 2.0**63)).all():
        raise ValueError("a table holds a number that is negative or not finite")
    wholes, scale = values.astype(np.int64), 10**places
    scaled = (values - wholes) * scale
    fractions = np.rint(scaled).astype(np.int64)
    # The product was itself rounded, which may have moved it across a half. Python decides those few.
    for at in np.flatnonzero(0.5 - abs(scaled - fractions) <= scaled * 2.0**-52):
        wholes[at], fractions[at] = divmod(int(f"{values[at]:.{places}f}".replace(".", "")), scale)
    carried = fractions == scale
    return wholes + carried, np.where(carried, 0, fractions)


@kernel
def _write_rows(names: Bytes, wholes: Int64s, fractions: Int64s, decimals: Int64s, text: Bytes) -> int:
    end = 0
    for row in range(names.shape[0]):
        for at in range(names.shape[1]):
            text[end] = names[row, at]
            end += names[row, at] != 0  # short names are padded with zeros
        text[end] = TAB
        end += names.shape[1] > 0
        for column in range(len(decimals)):
            end = put_whole(text, end, wholes[column, row])
            if decimals[column]:
                text[end] = POINT
                end = put_digits(text, end + 1, fractions[column, row], decimals[column])
            text[end] = TAB
            end += 1
        text[end - 1] = NEWLINE
    return end
