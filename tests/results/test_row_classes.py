"""Classes over rows, against sums in dictionaries."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from quantplug.api import Classes, Targets
from quantplug.results.row_classes import row_classes

ROWS = np.array([0, 1, 2, 0, -1, 1, -1])  # three transcripts, two variants of them, and two targets without a row
TARGETS = Targets(("transcript", "other"), np.array([0, 0, 0, 1, 1, 1, 1], np.uint8), ROWS, np.zeros(7, np.uint8))
RATES = np.array([1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0])


@given(st.lists(st.dictionaries(st.integers(0, 6), st.floats(0.1, 1), min_size=1), max_size=6))
def test_a_row_takes_the_fragments_of_its_targets(weights_by_class):
    entries = [entry for weights in weights_by_class for entry in sorted(weights.items())]
    classes = Classes(
        np.cumsum([0, *map(len, weights_by_class)]),
        np.array([target for target, _ in entries], np.int32),
        np.array([weight for _, weight in entries], float),
        np.full(len(weights_by_class), 10.0),
        len(ROWS),
    )
    expected = []
    for weights in weights_by_class:
        total, by_row = sum(weight * RATES[target] for target, weight in weights.items()), Counter()
        for target, weight in weights.items():
            by_row[ROWS[target]] += 10 * weight * RATES[target] / total
        by_row.pop(-1, None)
        expected += [dict(sorted(by_row.items()))] * bool(by_row)

    found = row_classes(classes, TARGETS, 100 * RATES, np.full(len(ROWS), 100.0))
    assert len(found) == len(expected)
    for number, fragments in enumerate(expected):
        own = slice(*found.offsets[number : number + 2])
        joint = found.weights[own] * TARGETS.by_transcript(RATES)[found.transcripts[own]]
        assert found.transcripts[own].tolist() == list(fragments)
        assert found.counts[number] * joint / joint.sum() == pytest.approx(list(fragments.values()))
