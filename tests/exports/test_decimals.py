"""The tables' numbers, against Python's own formatting."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from quantplug.exports.decimals import decimal_rows

near_ties = st.builds(lambda digits, places: (digits + 0.5) / 10**places, st.integers(0, 10**7), st.integers(0, 8))
numbers = st.lists(st.floats(0, 9e18) | st.floats(0, 1e3) | near_ties, min_size=1, max_size=40)


@given(numbers, st.integers(0, 17))
@example([0.0, 0.5, 1.5, 2.5, 9.5, 99.99], 0)
@example([9.9996, 0.0005, 0.0625, 0.9995, 1e-300], 3)
def test_numbers_are_written_as_printf_does(values, places):
    expected = "".join(f"{abs(value):.{places}f}\t{abs(value):.6f}\n" for value in values)
    assert decimal_rows([(np.array(values), places), (np.array(values), 6)]).decode() == expected


def test_rows_start_with_their_names():
    names = np.array([b"a", "gène|1".encode()])
    assert decimal_rows([(np.array([7, 120]), 0)], names).decode() == "a\t7\ngène|1\t120\n"


@pytest.mark.parametrize("value", [-1, np.nan, np.inf])
def test_a_number_that_no_table_may_hold(value):
    with pytest.raises(ValueError, match="negative or not finite"):
        decimal_rows([(np.array([value]), 3)])
