"""Each optimizer against the paper's equation in numpy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components
from scipy.special import digamma

from quantplug.api import Classes, Problem
from quantplug.registry import Registry
from quantplug_builtin.optimizers.solver import exp_digamma

seeded = st.integers(0, 2**32).map(np.random.default_rng)
REGISTRY = Registry()


def optimizer(name, **options):
    plugin = REGISTRY.find("optimizer", name).plugin
    return plugin.create(plugin.options(**options))


def random_problem(rng):
    """Also the weights as a dense matrix of classes by transcripts."""
    transcripts, rows = rng.integers(2, 12), rng.integers(1, 15)
    dense = rng.uniform(0.05, 1, (rows, transcripts)) * (rng.random((rows, transcripts)) < 0.25)
    dense[np.arange(rows), rng.integers(transcripts, size=rows)] = 1
    offsets = np.append(0, np.cumsum((dense > 0).sum(axis=1)))
    counts = rng.integers(1, 200, rows).astype(float)
    classes = Classes(offsets, np.nonzero(dense)[1].astype(np.int32), dense[dense > 0], counts, int(transcripts))
    return Problem(classes, rng.uniform(50, 2000, transcripts), rng.uniform(1, 100, transcripts)), dense


def paper_update(problem, dense, alpha, prior=None):
    """Equation 11 of Patro et al. (2017), or with a prior equations 14 and 15."""
    share = alpha if prior is None else np.exp(digamma(prior + alpha) - digamma((prior + alpha).sum()))
    joint = share * dense / problem.effective_lengths
    return problem.classes.counts @ (joint / joint.sum(axis=1, keepdims=True))


def log_likelihood(problem, dense, alpha):
    return problem.classes.counts @ np.log(dense / problem.effective_lengths @ (alpha / alpha.sum()))


@given(seeded, st.sampled_from(["em", "rf-em"]), st.integers(1, 20))
def test_em_steps(rng, name, steps):
    problem, dense = random_problem(rng)
    expected = problem.start
    for _ in range(steps):
        expected = paper_update(problem, dense, expected)
    found = optimizer(name, max_iterations=steps, tolerance=1e-15).optimize(problem)
    np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-8)


@given(seeded, st.integers(1, 2))
def test_vbem_steps(rng, steps):
    problem, dense = random_problem(rng)
    expected = problem.start
    for _ in range(steps):
        expected = paper_update(problem, dense, expected, np.full(len(expected), 0.01))
    found = optimizer("vbem", max_iterations=steps, tolerance=1e-15).optimize(problem)
    np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-8)


@given(seeded, st.sampled_from([0.01, 1.0, 5.0]), st.booleans())
def test_vbem_ends_at_a_fixed_point_of_the_papers_update(rng, prior, per_base):
    problem, dense = random_problem(rng)
    given_prior = prior / 1000 if per_base else prior
    found = optimizer("vbem", vb_prior=given_prior, per_nucleotide_prior=per_base, tolerance=1e-10).optimize(problem)
    priors = given_prior * (problem.effective_lengths if per_base else np.ones(len(found)))
    np.testing.assert_allclose(paper_update(problem, dense, found, priors + 1e-300), found, rtol=1e-5, atol=1e-4)


@given(seeded)
def test_vbem_agrees_with_the_papers_iteration_where_there_is_one_optimum(rng):
    problem, dense = random_problem(rng)
    expected = problem.start
    for _ in range(4000):
        expected = paper_update(problem, dense, expected, np.full(len(expected), 2.0))
    found = optimizer("vbem", vb_prior=2.0, tolerance=1e-10).optimize(problem)
    np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-4)


@given(seeded, st.sampled_from(["em", "rf-em", "squarem"]))
def test_the_likelihood_never_falls_and_reaches_the_maximum(rng, name):
    problem, dense = random_problem(rng)
    runs = [
        optimizer(name, max_iterations=steps, tolerance=1e-12).optimize(problem) for steps in (*range(3, 40, 3), 10_000)
    ]
    likelihoods = [log_likelihood(problem, dense, counts) for counts in runs]
    assert (np.diff(likelihoods) > -1e-6).all()
    expected = problem.start
    for _ in range(2000):
        expected = paper_update(problem, dense, expected)
    assert likelihoods[-1] > log_likelihood(problem, dense, expected) - 1e-4


def test_squarem_needs_fewer_steps():
    dense = np.array([[1.0, 1], [1, 0], [0, 1]])
    classes = Classes(
        np.array([0, 2, 3, 4]), np.array([0, 1, 0, 1], np.int32), dense[dense > 0], np.array([960.0, 30, 10]), 2
    )
    problem = Problem(classes, np.ones(2), np.ones(2))
    assert optimizer("squarem", max_iterations=15, tolerance=1e-9).optimize(problem) == pytest.approx(
        [750, 250], abs=0.1
    )
    assert optimizer("em", max_iterations=15, tolerance=1e-9).optimize(problem)[0] < 700


@given(st.floats(0.005, 1e12))
def test_exp_digamma(x):
    assert exp_digamma.py_func(x) == pytest.approx(np.exp(digamma(x)), rel=1e-9)


@given(seeded)
def test_components(rng):
    problem, dense = random_problem(rng)
    labels = connected_components(dense.T @ dense > 0)[1]
    expected = {frozenset(np.flatnonzero(labels == labels[at]).tolist()) for at in np.flatnonzero(dense.any(axis=0))}
    parts = problem.classes.components
    found = [frozenset(members.tolist()) for members in np.split(parts.members, parts.member_offsets[1:-1])]
    assert set(found) == expected
    for members, rows in zip(found, np.split(parts.classes, parts.class_offsets[1:-1]), strict=True):
        assert set(np.flatnonzero(dense[rows].any(axis=0)).tolist()) == members
