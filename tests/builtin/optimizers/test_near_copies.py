"""Transcripts that hardly a fragment tells apart get a steady split, near the mean of the posterior."""

from dataclasses import replace

import numpy as np
import pytest

from helpers import optimizer
from quantplug.api import Classes, Problem
from quantplug_builtin.samplers.bootstrap import Bootstrap


def copies(shared, own, lengths=(535, 534)):
    """`own` fragments fit only the first transcript."""
    size = len(lengths)
    offsets, transcripts, counts = [0, size, size + 1], [*range(size), 0], [shared, own]
    if not own:
        offsets, transcripts, counts = offsets[:-1], transcripts[:-1], counts[:-1]
    classes = Classes(
        np.array(offsets), np.array(transcripts, np.int32), np.ones(offsets[-1]), np.array(counts, float), size
    )
    return Problem(classes, np.array(lengths, float), np.full(size, 100.0))


@pytest.mark.parametrize("name", ["vbem", "rf-em"])
@pytest.mark.parametrize("own", range(4))
def test_the_split_is_near_the_posterior_mean(name, own):
    shares = np.linspace(0, 1, 1001)
    likelihood = shares**own * (shares * 534 / 535 + 1 - shares) ** 400
    counts = optimizer(name).optimize(copies(400, own))
    assert counts.sum() == pytest.approx(400 + own)
    assert counts[0] / counts.sum() == pytest.approx(np.average(shares, weights=likelihood), abs=0.06)


def test_three_copies_share_by_their_priors():
    problem = replace(copies(2000, 0, (9000, 9000.1, 9000.2)), prior=np.array([1, 1, 0.5]))
    assert optimizer("vbem").optimize(problem) == pytest.approx([800, 800, 400], rel=0.06)


@pytest.mark.parametrize(
    ("problem", "right"),
    [(copies(4000, 8), [4008, 0]), (copies(4000, 0), [0, 4000]), (copies(20, 1), [21, 0])],
    ids=["fragments of its own", "none of the many expected", "a shallow gene"],
)
def test_a_zero_stays(problem, right):
    assert optimizer("vbem").optimize(problem) == pytest.approx(right)


def test_replicates_show_that_either_copy_could_have_it_all():
    problem, vbem = copies(400, 0), optimizer("vbem")
    draws = np.array(list(Bootstrap(reprojects=False).sample(problem, vbem.optimize(problem), vbem, 40, 0)))
    assert draws[:, 0].min() < 20
    assert draws[:, 0].max() > 380
