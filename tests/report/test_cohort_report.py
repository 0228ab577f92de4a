"""The cohort's report finds planted outliers, leaves conditions alone, and stays small."""

import json
import re
import tempfile

import numpy as np
import pytest

import quantplug
from helpers import refuse, succeed
from quantplug.report.cohort_report import cohort_page
from quantplug.report.comparison import Expression
from quantplug.results.result import Table
from quantplug.results.sample_summary import SampleSummary


def study(samples, rows=400):
    """Counts of two conditions, of which the second is a quarter of the samples."""
    rng = np.random.default_rng(samples)
    conditions = rng.normal(4, 2, rows) + rng.normal(0, 1, (2, rows))
    return 2 ** (conditions[(np.arange(samples) % 4 == 0) * 1] + rng.normal(0, 0.3, (samples, rows)))


def compared(counts):
    with tempfile.TemporaryFile() as spill:
        expression = Expression(spill)
        for number, row in enumerate(counts):
            order = np.roll(np.arange(len(row)), number % 2)
            expression.add(Table([f"t{at}" for at in order], row, row, row, row[order]))
        return expression.compare()


def apart(page):
    return dict(re.findall(r'<a href="#s\d+">(.*?)</a></th><td>(.*?)</td>', page))


def test_correlations_and_components_are_numpys():
    counts = study(12)
    depths = counts.sum(axis=1, keepdims=True)
    comparison, logs = compared(counts), np.log2(1e6 * counts / depths + 5e6 / np.median(depths))
    assert comparison.correlations == pytest.approx(np.corrcoef(logs), abs=1e-3)
    variances, vectors = np.linalg.eigh(np.cov(logs.T))
    assert comparison.explained == pytest.approx(variances[:-3:-1] / variances.sum(), abs=1e-3)
    assert abs(comparison.components[:, 0]) == pytest.approx(abs((logs - logs.mean(0)) @ vectors[:, -1]), abs=0.02)
    assert np.count_nonzero(np.diff(comparison.order % 4 == 0)) == 1


def test_planted_samples_stand_apart_in_a_folder_of_salmons(tmp_path):
    counts = study(12)
    counts[5] = counts[5, ::-1]
    for number, row in enumerate(counts):
        (aux := tmp_path / f"s<{number}>/aux_info").mkdir(parents=True)
        rows = "".join(f"t{at}\t900\t700\t{value}\t{value}\n" for at, value in enumerate(row))
        (aux.parent / "quant.sf").write_text(f"Name\tLength\tEffectiveLength\tTPM\tNumReads\n{rows}")
        meta = {"num_processed": 1000, "num_mapped": 400 if number == 2 else 850 + number, "frag_length_mean": 200}
        meta |= {"library_types": ["IU" if number == 7 else "ISR"]} | ({"num_mapped": "?"} if number == 9 else {})
        (aux / "meta_info.json").write_text(json.dumps(meta))
    merge = ["quantmerge", "--quants", *(tmp_path / f"s<{number}>" for number in range(12))]
    succeed(*merge, "-o", tmp_path / "all.tsv")
    found = apart((tmp_path / "all.report.html").read_text())
    assert list(found) == ["s&lt;2&gt;", "s&lt;5&gt;", "s&lt;7&gt;"]
    assert [reason.split()[:2] for reason in found.values()] == [
        ["assigned", "40.0%"],
        ["correlates", "at"],
        ["library", "type"],
    ]

    succeed(*merge, "-o", tmp_path / "all.tsv")  # its own report may be replaced
    (tmp_path / "mine.report.html").write_text("my notes")
    assert "not a report of quantplug's" in refuse(*merge, "-o", tmp_path / "mine.h5")
    succeed(*merge, "-o", tmp_path / "mine.h5", "--noReport")
    assert (tmp_path / "mine.report.html").read_text() == "my notes"


@pytest.mark.parametrize("samples", [1, 2, 1000])
def test_no_sound_sample_stands_apart_and_the_page_stays_small(samples):
    rng = np.random.default_rng(0)
    summaries = {
        f"s{at}": SampleSummary(
            10**7, int(rng.normal(8e6, 2e5)), "ISR", rng.normal(200, 10), {"GC bias": 1.5}, {"DNA": 0.01}
        )
        for at in range(samples)
    }
    page = cohort_page("all", summaries, compared(study(samples)))
    assert apart(page) == {}
    assert page.count('<tr id="s') == samples
    assert len(page) < 2_500_000


def test_a_cohort_keeps_summaries_and_the_arrays_of_outputs(example, tmp_path):
    options = {"index": example.index, "mates1": example.mates[0], "mates2": example.mates[1], "gene_map": example.gtf}
    first = quantplug.quantify(**options, output=tmp_path / "a", isoform_shares=True, gc_bias=True)
    second = quantplug.quantify(**options, output=tmp_path / "b")
    cohort = quantplug.open_cohort(quantplug.merge([first, second], tmp_path / "all.h5", report=tmp_path / "page.html"))
    shares, none = cohort.arrays("isoforms", "share")
    assert none is None
    np.testing.assert_array_equal(shares, first.outputs["isoforms"].arrays["share"])
    summary = cohort.info["summaries"][0]
    assert (summary["library_type"], summary["fragments"], list(summary["bias"])) == ("ISR", 10_000, ["GC bias"])
    assert summary["fragment_length"] == pytest.approx(200, abs=4)
    assert "GC bias" in (tmp_path / "page.html").read_text()
    with pytest.raises(quantplug.QuantplugError, match="no sample has the array 'x'"):
        cohort.arrays("isoforms", "x")
