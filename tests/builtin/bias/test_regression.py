"""--bias regression removes a planted trend, and leaves alone what has none."""

import sys
from collections import Counter

import numpy as np
import pytest

import quantplug
from helpers import column, refuse, succeed, write_fasta, write_reads
from mapping_helpers import reference_of
from quantplug_builtin.bias.regression import RegressionBias, composition


@pytest.fixture(scope="module")
def transcripts():
    rng = np.random.default_rng(7)
    shapes = zip(rng.uniform(0.3, 0.7, 800), np.exp(rng.uniform(5.7, 8, 800)).astype(int), strict=True)
    return ["".join(rng.choice(list("GCAT"), size, p=np.repeat([gc, 1 - gc], 2) / 2)) for gc, size in shapes]


def gc_of(transcripts):
    return np.array([(bases.count("G") + bases.count("C")) / len(bases) for bases in transcripts])


def log_factors(transcripts, log_rates):
    reference = reference_of(transcripts)
    counts = np.random.default_rng(8).poisson(np.exp(log_rates) * reference.lengths)
    return np.log(RegressionBias(reference).length_factors(counts * 1.0, reference.lengths * 1.0))


def test_features_equal_a_count_of_letters():
    rows = composition(reference_of(["AACGNGT", "", "G", "NN"]))
    pairs = Counter(["AA", "AC", "CG", "GT"])
    assert rows[0].tolist() == [np.log(7), 3 / 6, *(pairs[a + b] / 4 for a in "ACGT" for b in "ACGT")]
    assert rows[1:].tolist() == [[0] * 18, [0, 1] + [0] * 16, [np.log(2)] + [0] * 17]


@pytest.mark.parametrize("feature", ["gc", "length"])
def test_a_planted_trend_is_found(transcripts, feature):
    trend = 6 * gc_of(transcripts) if feature == "gc" else np.log([len(bases) for bases in transcripts])
    trend -= trend.mean()
    own_levels = np.random.default_rng(9).normal(0, 0.7, len(trend))
    assert np.std(log_factors(transcripts, trend + own_levels) - trend) < 0.3 * np.std(trend)


@pytest.mark.parametrize("level", [0, -5])
def test_no_trend_is_invented_in_deep_or_shallow_samples(transcripts, level):
    assert not log_factors(transcripts, np.random.default_rng(9).normal(level, 1.5, len(transcripts))).any()


def test_few_expressed_transcripts_are_not_corrected(transcripts):
    assert not log_factors(transcripts, np.where(np.arange(800) < 90, 6 * gc_of(transcripts), -50)).any()


def test_identical_transcripts_get_one_factor(transcripts):
    factors = log_factors(transcripts * 2, 6 * gc_of(transcripts * 2) - 3)
    assert factors.any()
    assert (factors[:800] == factors[800:]).all()


@pytest.mark.parametrize("index_type", ["quasi", "kmer"])
def test_it_moves_tpm_and_not_counts(transcripts, index_type, tmp_path):
    rng, transcripts = np.random.default_rng(10), [bases[:300] for bases in transcripts[:400]]
    gc = gc_of(transcripts)
    counts = rng.poisson(np.exp(5 * gc + 1.5 + rng.normal(0, 0.3, len(gc))))
    reads = [
        bases[at : at + 40]
        for bases, count in zip(transcripts, counts, strict=True)
        for at in rng.integers(50, size=count)
    ]
    fasta = write_fasta(tmp_path / "t.fa", {f"t{number}": bases for number, bases in enumerate(transcripts)})
    quant = ["quant", "-t", fasta, "--type", index_type, "--fldMean", 100, *write_reads(tmp_path, reads)]
    succeed(*quant, "-o", tmp_path / "plain")
    for threads in (1, 3):
        succeed(*quant, "-o", tmp_path / f"{threads}", "-p", threads, "--bias", "regression")

    assert (tmp_path / "1" / "quant.sf").read_bytes() == (tmp_path / "3" / "quant.sf").read_bytes()
    assert column(tmp_path / "1") == column(tmp_path / "plain")
    before, after = (np.polyfit(gc, np.log([*column(tmp_path / run, "TPM").values()]), 1)[0] for run in ("plain", "1"))
    assert before > 4.5
    assert abs(after) < 0.5
    with quantplug.open(tmp_path / "1") as result:
        by_gc = result.learned["regression"].curves[0].lines["factor"]
    assert by_gc[-1] > 3 * by_gc[0]


def test_without_scikit_learn_it_is_refused_before_any_read(example, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn", None)
    broken = tmp_path / "broken.fq"
    broken.write_text("@cut\nACGT\n")
    error = refuse("quant", "-i", example.index, "-r", broken, "-o", tmp_path / "out", "--bias", "regression")
    assert "quantplug[regression]" in error
