"""The loop's steps of EM against a dense matrix."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from quantplug.api import Classes
from quantplug.model import sharing
from quantplug.model.thinning import without_background
from quantplug.support.arrays import offsets_of


def random_classes(rng):
    matrix = rng.uniform(0.1, 1, (12, 20)) * (rng.random((12, 20)) < 0.1)
    matrix[np.arange(12), rng.integers(20, size=12)] = 1
    rows, columns = np.nonzero(matrix)
    offsets, fragments = offsets_of(np.bincount(rows)), rng.uniform(1, 100, 12)
    return matrix, Classes(offsets, columns.astype(np.int32), matrix[rows, columns], fragments, 20)


@settings(max_examples=20)
@given(st.integers(0, 2**32), st.sampled_from([1, 3]), st.sampled_from([0, 0.3]))
def test_steps_of_em_beside_a_background(seed, threads, background_share):
    rng = np.random.default_rng(seed)
    matrix, classes = random_classes(rng)
    lengths, counts, is_background = rng.uniform(20, 200, 20), rng.uniform(1, 9, 20), rng.random(20) < background_share
    expected = np.empty(len(classes.weights))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sharing, "TASK_ENTRIES", 5)
        found = sharing.Sharing(classes, is_background, threads).share(
            classes.weights, lengths, counts, 6, False, expected
        )
    for _ in range(6):
        joint = matrix * np.where(is_background, 1, counts / lengths)
        shares = joint / joint.sum(axis=1, keepdims=True) * classes.counts[:, None]
        counts = shares.sum(axis=0)
    assert found == pytest.approx(counts * ~is_background, abs=0.05)
    assert expected == pytest.approx(shares[matrix > 0], abs=0.05)


@given(st.integers(0, 2**32))
def test_thinned_classes_hold_all_that_is_not_background(seed):
    rng = np.random.default_rng(seed)
    _, classes = random_classes(rng)
    is_background, sizes = rng.random(20) < 0.3, np.diff(classes.offsets)
    shares = classes.weights / np.repeat(np.add.reduceat(classes.weights, classes.offsets[:-1]), sizes)
    expected = shares * np.repeat(classes.counts, sizes)
    zones = {"first": classes.transcripts + 1, "second": classes.transcripts * 2}
    thinned, kept_zones = without_background(classes, zones, expected, is_background, 1)
    by_target = np.bincount(
        thinned.transcripts, thinned.weights * np.repeat(thinned.counts, np.diff(thinned.offsets)), 20
    )
    assert by_target == pytest.approx(np.bincount(classes.transcripts, expected, 20) * ~is_background, abs=1e-4)
    assert kept_zones["first"].tolist() == (thinned.transcripts + 1).tolist()
    assert kept_zones["second"].tolist() == (thinned.transcripts * 2).tolist()
