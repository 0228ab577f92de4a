"""Each optimizer against the paper's equation in numpy."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components
from scipy.special import digamma, polygamma

from quantplug.api import Classes, Problem
from quantplug_builtin.optimizers import quantplug_optimizers
from quantplug_builtin.optimizers.solver import WARM_UP_PRIOR
from quantplug_builtin.optimizers.update import exp_digamma, trigamma

seeded = st.integers(0, 2**32).map(np.random.default_rng)
PLUGINS = {plugin.name: plugin for plugin in quantplug_optimizers()}


def optimizer(name, **options):
    return PLUGINS[name].create(PLUGINS[name].options(**options))


def random_problem(rng):
    """Also the weights as a dense matrix of classes by transcripts."""
    transcripts, rows = rng.integers(2, 12), rng.integers(1, 15)
    dense = rng.uniform(0.05, 1, (rows, transcripts)) * (rng.random((rows, transcripts)) < 0.25)
    dense[np.arange(rows), rng.integers(transcripts, size=rows)] = 1
    offsets = np.append(0, np.cumsum((dense > 0).sum(axis=1)))
    counts = rng.integers(1, 200, rows).astype(float)
    classes = Classes(offsets, np.nonzero(dense)[1].astype(np.int32), dense[dense > 0], counts, int(transcripts))
    return Problem(classes, rng.uniform(50, 2000, transcripts), rng.uniform(1, 100, transcripts)), dense


def problem_of(dense, counts):
    dense = np.asarray(dense, float)
    offsets, size = np.append(0, np.cumsum((dense > 0).sum(axis=1))), dense.shape[1]
    classes = Classes(offsets, np.nonzero(dense)[1].astype(np.int32), dense[dense > 0], np.array(counts, float), size)
    return Problem(classes, np.ones(size), np.full(size, 100.0))


def paper_update(problem, dense, alpha, prior=None):
    """Equation 11 of Patro et al. (2017), or with a prior equations 14 and 15."""
    share = alpha if prior is None else np.exp(digamma(prior + alpha) - digamma((prior + alpha).sum()))
    density = share / problem.effective_lengths
    return density * ((problem.classes.counts / (dense @ density)) @ dense)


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
    found = optimizer("vbem", vb_warm_up=0, max_iterations=steps, tolerance=1e-15).optimize(problem)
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


@pytest.mark.parametrize("fragments", [8, 1000])
def test_vbem_warms_up_at_any_depth(fragments):
    dense = np.array([[0.6, 0.4], [0.1, 0.9]])
    problem = replace(problem_of(dense, [fragments - 5, 5]), start=np.array([1.0, 3]))
    start = paper_update(problem, dense, problem.start, np.full(2, WARM_UP_PRIOR))
    found = optimizer("vbem", vb_warm_up=1, max_iterations=1).optimize(problem)
    np.testing.assert_allclose(found, paper_update(problem, dense, start, np.full(2, 0.01)), rtol=1e-8)


@given(seeded)
def test_vbem_multiplies_its_prior_by_the_problems_and_em_has_none(rng):
    problem, dense = random_problem(rng)
    weighted = replace(problem, prior=10 ** rng.uniform(-3, 3, len(problem.start)))
    found = optimizer("vbem", tolerance=1e-10).optimize(weighted)
    np.testing.assert_allclose(paper_update(problem, dense, found, 0.01 * weighted.prior), found, rtol=1e-5, atol=1e-4)
    assert np.array_equal(optimizer("em").optimize(weighted), optimizer("em").optimize(problem))


def chained_problem(rng):
    """One component of 400 transcripts: genes of four isoforms, each sharing a class with the next."""
    rows = [4 * gene + np.flatnonzero(rng.random(4) < 0.7) for gene in range(100) for _ in range(8)]
    rows = [row for row in rows if len(row)] + [np.arange(first, first + 5) for first in range(0, 396, 4)]
    dense = np.zeros((len(rows), 400))
    for at, row in enumerate(rows):
        dense[at, row] = rng.uniform(0.5, 1, len(row))
    counts = rng.integers(1, 300, len(rows)) * (rng.random(len(rows)) < 0.9) * 1.0
    offsets = np.append(0, np.cumsum([len(row) for row in rows]))
    classes = Classes(offsets, np.concatenate(rows).astype(np.int32), dense[dense > 0], counts, 400)
    assert len(classes.components.member_offsets) == 2
    return Problem(classes, rng.uniform(500, 2000, 400), np.full(400, 100.0)), dense


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("name", "prior"), [("rf-em", None), ("squarem", None), ("vbem", 0.01), ("vbem", 2.0)])
def test_a_large_component_settles_as_a_whole(seed, name, prior):
    problem, dense = chained_problem(np.random.default_rng(seed))
    found = optimizer(name, tolerance=1e-6, **({"vb_prior": prior} if prior else {})).optimize(problem)
    assert found.sum() == pytest.approx(problem.classes.counts.sum(), rel=1e-9)
    stepped = paper_update(problem, dense, found + 1e-100, np.full(400, prior) if prior else None)
    np.testing.assert_allclose(stepped, found, rtol=1e-5, atol=1e-3)
    if prior != 0.01:  # there is one optimum
        expected = problem.start
        for _ in range(1000):
            expected = paper_update(problem, dense, expected + 1e-100, np.full(400, prior) if prior else None)
        assert np.abs(found - expected).sum() < 1e-3 * found.sum()


@pytest.mark.parametrize("name", PLUGINS)
@pytest.mark.parametrize("shared", [100, 1e4, 1e7, 1e9])
@pytest.mark.parametrize("deciding", [[90, 10], [60, 25, 10, 5], [40, 0, 30], [20] * 40 + [200] * 40], ids=len)
def test_a_few_deciding_fragments_split_any_number_of_shared_ones(name, shared, deciding, caplog):
    """The shares are those of the deciding fragments, of which VBEM's prior takes about half a one each."""
    dense = np.vstack([np.ones(len(deciding)), np.eye(len(deciding))])
    found = optimizer(name).optimize(problem_of(dense, [shared, *deciding]))
    shares = np.maximum(np.array(deciding) - 0.49 * (name == "vbem"), 0)
    np.testing.assert_allclose(found, deciding + shared * shares / shares.sum(), rtol=2e-3, atol=1e-3 + 1e-9 * shared)
    assert not caplog.records


@pytest.mark.parametrize("name", ["em", "squarem"])
def test_a_flat_direction_of_four_isoforms(name):
    """Two cassette exons make four isoforms. Many fragments see one exon, and only 100 see both."""
    shares = np.array([0.4, 0.1, 0.2, 0.3])
    dense = np.vstack([[[1, 1, 0, 0], [0, 0, 1, 1], [1, 0, 1, 0], [0, 1, 0, 1]], np.eye(4)])
    found = optimizer(name).optimize(problem_of(dense, dense @ shares * np.repeat([1e7, 100], 4)))
    np.testing.assert_allclose(found / found.sum(), shares, rtol=1e-3)


@pytest.mark.parametrize("name", PLUGINS)
@pytest.mark.parametrize("isoforms", [3, 300])
def test_flat_directions_within_a_giant_component(name, isoforms, caplog):
    """Deep genes, chained by a repeat's fragments. The counts are what a known truth would give on average."""
    rng, genes = np.random.default_rng(isoforms), 900 // isoforms
    gene_of = np.repeat(np.arange(genes), isoforms)
    of_gene = 1.0 * (gene_of == np.arange(genes)[:, None])
    dense = np.vstack([of_gene, 1e-3 * (of_gene[1:] + of_gene[:-1]), 1e-4 * np.eye(len(gene_of))])
    truth = rng.uniform(1e6, 1e7, len(gene_of))
    problem = replace(problem_of(dense, dense @ truth), effective_lengths=dense.sum(axis=0))
    assert len(problem.classes.components.member_offsets) == 2
    found = optimizer(name).optimize(problem)
    np.testing.assert_allclose(found, truth * dense.sum(axis=0), rtol=0.006 if name == "vbem" else 1e-3)
    assert not caplog.records


@given(seeded, st.sampled_from(list(PLUGINS)), st.sampled_from([0.01, 0.001]))
def test_the_tolerance_bounds_the_distance_that_is_left(rng, name, tolerance):
    problem, _ = random_problem(rng)
    problem = problem.with_counts(problem.classes.counts * 10.0 ** rng.integers(0, 6, len(problem.classes)))
    found, strict = (optimizer(name, tolerance=value).optimize(problem) for value in (tolerance, 1e-9))
    np.testing.assert_allclose(found, strict, rtol=tolerance, atol=0.01)


@pytest.mark.parametrize("name", PLUGINS)
def test_twins_share_equally(name):
    problem = problem_of([[0.3, 0.3, 0.3, 0.1], [1, 1, 1, 0], [0, 0, 0, 1]], [1e6, 30, 2000])
    found = optimizer(name, tolerance=1e-9).optimize(problem)
    assert found[0] == found[1] == found[2] > 3e5


def test_twins_share_by_their_priors_under_vbem():
    problem = replace(problem_of([[1, 1]], [1000]), prior=np.array([1, 0.25]))
    assert optimizer("vbem").optimize(problem) == pytest.approx([800, 200])


def test_running_out_of_steps_gets_one_warning(caplog):
    problem, short = chained_problem(np.random.default_rng(0))[0], optimizer("vbem", vb_warm_up=0, max_iterations=20)
    optimizer("vbem").optimize(problem)
    assert not caplog.records
    for _ in range(2):
        assert short.optimize(problem).sum() == pytest.approx(problem.classes.counts.sum())
    assert caplog.text.count(" transcripts had not settled after 20 steps") == 1


def test_a_changed_copy_of_a_problem_is_safe_for_kernels():
    classes = Classes(np.array([0, 2]), np.array([0, 1], np.int32), np.ones(2), np.ones(1), 2)
    assert replace(classes, counts=np.zeros(1)).components is classes.components
    apart = replace(classes, offsets=np.arange(3), counts=np.ones(2))
    assert apart.components.member_offsets.tolist() == [0, 1, 2]
    assert classes.components.member_offsets.tolist() == [0, 2]
    for counts in ([1, 2], [-1], [np.nan]):
        with pytest.raises(ValueError, match="each of 1 classes"):
            Problem(classes, np.ones(2), np.ones(2)).with_counts(counts)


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
def test_exp_digamma_and_trigamma(x):
    assert exp_digamma.py_func(x) == pytest.approx(np.exp(digamma(x)), rel=1e-9)
    assert trigamma.py_func(x) == pytest.approx(polygamma(1, x), rel=1e-8)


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
