"""Samplers against distributions that are known in closed form."""

import gzip
import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import quantplug
from helpers import column, meta_info, optimizer, refuse, run, succeed
from quantplug.api import Classes, Problem, kernel
from quantplug_builtin.samplers import draws
from quantplug_builtin.samplers.bootstrap import Bootstrap
from quantplug_builtin.samplers.gibbs import PRIOR, Gibbs


@kernel
def fill(stream, trials, value, out):
    draws.start_stream(stream, 7, 0)
    for at in range(len(out)):
        out[at] = draws.binomial(stream, trials, value) if trials else draws.gamma(stream, value)


def drawn(trials, value):
    out = np.empty(50_000)
    fill(np.zeros(1, np.int64), trials, value, out)
    return out


@pytest.mark.parametrize("shape", [0.3, 1.0, 4.5, 1e9])
def test_gamma_draws(shape):
    assert stats.kstest(drawn(0, shape), stats.gamma(shape).cdf).pvalue > 0.001


@pytest.mark.parametrize(
    ("trials", "chance"),
    [(1, 0.5), (13, 0.01), (40, 0.7), (500, 0.3), (10**6, 0.99999), (2**33, 0.4), (9, 0.0), (9, 1.0)],
)
def test_binomial_draws(trials, chance):
    values, counts = np.unique(drawn(trials, chance), return_counts=True)
    assert np.abs(np.cumsum(counts) / counts.sum() - stats.binom(trials, chance).cdf(values)).max() < 0.009


# 30 fragments fit only transcript 0, 10 only transcript 1, and 60 both.
PROBLEM = Problem(
    Classes(
        np.array([0, 1, 2, 4]),
        np.array([0, 1, 0, 1], np.int32),
        np.array([1, 1, 0.5, 0.5]),
        np.array([30.0, 10, 60]),
        2,
    ),
    np.ones(2),
    np.ones(2),
)


def replicates(sampler, count=3000):
    return np.array(list(sampler.sample(PROBLEM, np.array([75.0, 25]), optimizer("em", tolerance=1e-7), count, 1)))


def test_gibbs_draws_from_the_exact_posterior():
    found = replicates(Gibbs(16, shot_noise=False))
    exact = stats.betabinom(60, 30 + PRIOR, 10 + PRIOR, loc=30)
    assert (found.sum(axis=1) == 100).all()
    assert (found[:, 0].mean(), found[:, 0].std()) == pytest.approx((exact.mean(), exact.std()), abs=0.3)
    noisy = replicates(Gibbs(16, shot_noise=True))[:, 0]
    assert noisy.var() == pytest.approx(exact.var() + 0.75 * 0.25 * 100, rel=0.12)


def deep_gene(dense, counts):
    dense = np.asarray(dense, float)
    offsets, size = np.append(0, np.cumsum((dense > 0).sum(axis=1))), dense.shape[1]
    classes = Classes(offsets, np.nonzero(dense)[1].astype(np.int32), dense[dense > 0], np.array(counts, float), size)
    return Problem(classes, np.ones(size), np.full(size, 100.0))


def drawn_shares(sampler, problem, count):
    vbem = optimizer("vbem")
    found = np.array(list(sampler.sample(problem, vbem.optimize(problem), vbem, count, 1)))
    return found / found.sum(axis=1, keepdims=True)


@pytest.mark.parametrize("shared", [1e5, 1e8])
@pytest.mark.parametrize("deciding", [[30, 20], [12, 40, 3, 7], [8, 0, 2]], ids=str)
def test_gibbs_draws_independent_dirichlet_shares_at_any_depth(shared, deciding):
    problem = deep_gene([np.ones(len(deciding)), *np.eye(len(deciding))], [shared, *deciding])
    shapes = np.array(deciding) + PRIOR
    for shares, shape in zip(drawn_shares(Gibbs(16, False), problem, 1000).T, shapes, strict=True):
        exact = stats.beta(shape, shapes.sum() - shape).cdf
        levels = np.arange(0.15, 1, 0.1)  # below these, whole fragments make steps in a sparse isoform's share
        assert np.abs((exact(shares)[:, None] < levels).mean(axis=0) - levels).max() < 0.06
        assert np.corrcoef(exact(shares[1:]), exact(shares[:-1]))[0, 1] < 0.3


def test_gibbs_moves_four_isoforms_at_once():
    """Two cassette exons, each known to be in half of the RNA. Only 40 fragments tell whether they go together."""
    dense = [[1, 1, 0, 0], [0, 0, 1, 1], [1, 0, 1, 0], [0, 1, 0, 1], *np.eye(4)]
    shares = drawn_shares(Gibbs(16, False), deep_gene(dense, [1e7] * 4 + [15, 4, 6, 15]), 1000)
    exact = stats.beta(30 + 2 * PRIOR - 1, 10 + 2 * PRIOR - 1)
    assert stats.kstest(shares[:, 0] + shares[:, 3], exact.cdf).statistic < 0.06


def test_gibbs_multiplies_its_prior_by_the_problems():
    problem = replace(deep_gene([[1, 1]], [1e6]), prior=np.array([1, 0.25]))
    shares = drawn_shares(Gibbs(16, False, prior=2.0), problem, 1000)[:, 0]
    assert stats.kstest(shares, stats.beta(2, 0.5).cdf).statistic < 0.06


def test_the_gibbs_prior_can_be_set(example, tmp_path):
    succeed("infer", example.result, "--numGibbsSamples", 20, "--gibbsPrior", 1e6, "-o", tmp_path / "even")
    succeed("infer", example.result, "--numGibbsSamples", 20, "-o", tmp_path / "sparse")
    even, sparse = (quantplug.open(tmp_path / name).uncertainty.mean for name in ("even", "sparse"))
    counts = quantplug.open(example.result).counts
    assert np.abs(even - counts).sum() > 3 * np.abs(sparse - counts).sum()


@pytest.mark.parametrize("shared", [1e3, 1e7])
def test_the_bootstrap_has_the_spread_of_the_deciding_fragments_at_any_depth(shared):
    shares = drawn_shares(Bootstrap(False), deep_gene([[1, 1], [1, 0], [0, 1]], [shared, 30, 20]), 400)[:, 0]
    assert (shares.mean(), shares.std()) == pytest.approx((0.6, np.sqrt(0.6 * 0.4 / 50)), abs=0.01)


def test_the_bootstrap_allows_for_deciding_fragments_that_were_missed():
    """None of 50 is the second isoform's, as happens in one sample of three if it has a share of 2%."""
    problem = deep_gene([[1, 1], [1, 0]], [1e6, 50])
    assert not drawn_shares(Bootstrap(False, prior=0), problem, 20)[:, 1].any()
    low, median, high = np.quantile(drawn_shares(Bootstrap(False), problem, 200)[:, 1], [0.025, 0.5, 0.975])
    assert low == median == 0
    assert 0.01 < high < 0.06


@pytest.mark.parametrize("sampler", [Bootstrap(False), Gibbs(16, True)], ids=["bootstrap", "gibbs"])
@pytest.mark.parametrize(("depth", "deciding"), [(30, 0.2), (1e6, 1e-4)], ids=["shallow", "deep"])
def test_intervals_hold_the_truth(sampler, depth, deciding):
    """Genes of three isoforms. A fragment fits its own isoform alone by the chance `deciding`, or else all three."""
    rng, genes = np.random.default_rng(1), 150
    truth = rng.poisson(depth * rng.dirichlet(np.ones(3), genes))
    own = rng.binomial(truth, deciding)
    dense = np.vstack([np.kron(np.eye(genes), np.ones(3)), np.eye(3 * genes)])
    counts = np.append((truth - own).sum(axis=1), own)
    problem, vbem = deep_gene(dense[counts > 0], counts[counts > 0]), optimizer("vbem")
    found = np.array(list(sampler.sample(problem, vbem.optimize(problem), vbem, 300, 1)))
    low, high = np.quantile(found, [0.025, 0.975], axis=0)
    held = (low <= truth.ravel()) & (truth.ravel() <= high)
    held = held[truth.ravel() > 0]
    assert stats.binomtest(held.sum(), len(held), 0.95, alternative="less").pvalue > 0.001


def test_the_bootstrap_resamples_the_classes():
    unique = np.random.default_rng(0).multinomial(100, [0.3, 0.1, 0.6], 50_000)[:, :2]
    share = unique[:, 0] / unique.sum(axis=1)
    for reprojects, expected in ((False, 100 * share), (True, 30 + 60 * share)):
        found = replicates(Bootstrap(reprojects, prior=0), 1500)[:, 0]
        assert (found.mean(), found.std()) == pytest.approx((expected.mean(), expected.std()), abs=0.45)


@pytest.mark.parametrize(("flag", "kind"), [("--numBootstraps", "bootstrap"), ("--numGibbsSamples", "gibbs")])
def test_replicates_are_stored_summarized_and_exported(example, tmp_path, flag, kind):
    succeed(*example.quant, flag, 100, "-o", tmp_path)
    result = quantplug.open(tmp_path)
    matrix = np.array(list(result.replicates()))
    exported = gzip.decompress((tmp_path / "aux_info/bootstrap/bootstraps.gz").read_bytes())
    assert exported == matrix.tobytes()
    assert gzip.decompress((tmp_path / "aux_info/bootstrap/names.tsv.gz").read_bytes()).decode().split() == result.names
    assert (meta_info(tmp_path)["samp_type"], meta_info(tmp_path)["num_bootstraps"]) == (kind, 100)
    expected = matrix.mean(axis=0), matrix.var(axis=0, ddof=1), *np.quantile(matrix, [0.025, 0.975], axis=0)
    np.testing.assert_allclose(result.uncertainty, expected)
    truth = np.array(list(example.truth.values()))
    assert np.mean((result.uncertainty.low <= truth) & (truth <= result.uncertainty.high)) > 0.85


@pytest.mark.parametrize(
    "flags", [["--numGibbsSamples", 5, "--seed", 3], ["--useEM", "--numBootstraps", 4], ["--vbPrior", 2]], ids=str
)
def test_infer_equals_a_run_from_the_reads(example, tmp_path, flags):
    bias = ["--gcBias"] * ("--seed" in flags)
    succeed(*example.quant, *flags, *bias, "-o", tmp_path / "direct")
    succeed(*example.quant, *bias, "--skipQuant", "-o", tmp_path / "mapped")
    succeed("infer", tmp_path / "mapped/quant.h5", *flags, "-o", tmp_path / "inferred")
    direct, inferred = quantplug.open(tmp_path / "direct"), quantplug.open(tmp_path / "inferred")
    assert (tmp_path / "inferred/quant.sf").read_bytes() == (tmp_path / "direct/quant.sf").read_bytes()
    assert np.array_equal(list(inferred.replicates()), list(direct.replicates()))
    assert meta_info(tmp_path / "inferred")["opt_type"] == meta_info(tmp_path / "direct")["opt_type"]


def test_infer_keeps_bias_correction_and_genes_even_in_place(example, tmp_path):
    succeed(*example.quant, "--posBias", "--gcBias", "-g", example.gtf, "-o", tmp_path)
    before = column(tmp_path, "TPM"), column(tmp_path, file="quant.genes.sf")
    succeed("infer", tmp_path / "quant.h5", "-o", tmp_path)
    assert (column(tmp_path, "TPM"), column(tmp_path, file="quant.genes.sf")) == before
    assert (tmp_path / "aux_info/obs_gc.gz").exists()
    assert json.loads((tmp_path / "aux_info/meta_info.json").read_text())["gc_bias_correct"]


@pytest.mark.parametrize("flags", [["--useEM"], ["--vbPrior", 2]], ids=str)
def test_infer_keeps_the_optimizer_unless_another_is_named(example, tmp_path, flags):
    succeed(*example.quant, *flags, "-o", tmp_path / "first")
    succeed("infer", tmp_path / "first", "--numBootstraps", 2, "-o", tmp_path / "kept")
    succeed("infer", tmp_path / "kept", "--useVBOpt", "-o", tmp_path / "named")
    assert column(tmp_path / "kept") == column(tmp_path / "first") != column(example.result)
    assert column(tmp_path / "named") == column(example.result)
    assert "mates1" in quantplug.open(tmp_path / "named").info["inferred_from"]


def test_a_failed_run_stays_failed(example, tmp_path, caplog):
    assert run(*example.quant, "--minAssignedFrags", 10**6, "-o", tmp_path / "failed").status == 1
    assert "its run failed" in refuse("infer", tmp_path / "failed", "-o", tmp_path / "inferred")
    assert "its run failed" in succeed("export", tmp_path / "failed", "--kallisto", "-o", tmp_path / "exported").err
    caplog.clear()
    quantplug.open(tmp_path / "failed").close()
    assert "its counts are all 0" in caplog.text


def test_infer_refuses_what_is_no_result(example, tmp_path):
    assert "not a quantplug result" in refuse("infer", example.result / "quant.sf", "-o", tmp_path)
    assert "needs other classes" in refuse("infer", example.result, "--meta", "-o", tmp_path)
    whole = (example.result / "quant.h5").read_bytes()
    at = whole.index(quantplug.open(example.result).classes.weights.tobytes())
    for damaged in (whole[:5000], whole[:at] + b"\xff" + whole[at + 1 :]):
        (tmp_path / "bad.h5").write_bytes(damaged)
        assert "damaged" in refuse("infer", tmp_path / "bad.h5", "-o", tmp_path)
