"""Each planted fault gets its own flag, and sound samples get none."""

import csv

import numpy as np
import pytest

import quantplug
from helpers import random_bases, reverse_complement, succeed
from qc_helpers import FRAGMENT, TRANSCRIPTS, figures_of, fragments, made_up_rrna, quantified
from quantplug_builtin.qc.flags import flags_of
from quantplug_builtin.qc.identity import distances_of, repeats, swaps

SIZE = 4000
PLANTED = {
    "copied": "PCR duplicates",
    "decayed": "degradation",
    "ribosomal": "rRNA",
    "genomic": "DNA",
    "polluted": "foreign reads",
    "again": "repeat of =a1",
    "swapped": "likely swap of conditions (looks like <b>)",
}


def qc_table(path):
    with path.open(encoding="utf-8") as file:
        return {row["sample"]: row for row in csv.DictReader(file, delimiter="\t")}


@pytest.fixture(scope="module")
def planted(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("planted"), np.random.default_rng(1)
    effect = {"a": 1, "<b>": rng.lognormal(0, 0.5, len(TRANSCRIPTS))}

    def library(condition, count=SIZE, **more):
        return fragments(rng, count, effect[condition] * rng.lognormal(0, 0.1, len(TRANSCRIPTS)), **more)

    conditions = {"=a1": "a", "a2": "a", "a3": "a", "b1": "<b>", "b2": "<b>"}
    libraries = {name: library(condition) for name, condition in conditions.items()}
    libraries |= {
        "copied": library("a", SIZE // 2) * 2,
        "decayed": library("a", decay=1500),
        "ribosomal": library("a") + made_up_rrna(rng, SIZE // 3),
        "genomic": library("a") + fragments(rng, 400) + list(map(reverse_complement, fragments(rng, 400))),
        "polluted": library("a") + [random_bases(rng, FRAGMENT) for _ in range(SIZE // 4)],
        "again": libraries["=a1"][: SIZE * 3 // 4],
        "swapped": library("<b>"),
    }
    for name, own in libraries.items():
        quantified(folder / name, own, threads=1).close()
    rows = "".join(f"{name},{conditions.get(name, 'a')}\n" for name in libraries)
    (folder / "sheet.csv").write_text(f"sample,Condition\n{rows}")
    quants = [folder / name / "out" for name in libraries]
    succeed(
        "quantmerge",
        "--quants",
        *quants,
        "--names",
        *libraries,
        "--samples",
        folder / "sheet.csv",
        "-o",
        folder / "cohort.h5",
    )
    return folder


def test_each_fault_gets_its_own_flag(planted):
    flags = {name: row["flags"] for name, row in qc_table(planted / "cohort.qc.tsv").items()}
    assert flags == dict.fromkeys(["'=a1", "a2", "a3", "b1", "b2"], "") | PLANTED
    page = (planted / "cohort.report.html").read_text()
    assert "likely swap of conditions (looks like &lt;b&gt;)" in page
    assert "PCR duplicates: 50." in page or "PCR duplicates: 49." in page


def test_the_table_has_the_figures_of_the_sample(planted):
    row = qc_table(planted / "cohort.qc.tsv")["decayed"]
    for name, value in figures_of(quantplug.open(planted / "decayed/out")).items():
        if name in row:
            assert row[name] == "NA" if np.isnan(value) else float(row[name]) == pytest.approx(value, rel=1e-5)
    assert float(row["three_prime_bias"]) > 2


def test_bare_tables_are_not_measured_but_can_be_repeats(planted, tmp_path):
    quants = [planted / "a2/out", planted / "a3/out/quant.sf", planted / "a2/out/quant.sf"]
    succeed("quantmerge", "--quants", *quants, "--names", "x", "y", "z", "-o", tmp_path / "c.h5")
    rows = qc_table(tmp_path / "c.qc.tsv")
    assert [(row["flags"], row["rrna"]) for row in rows.values()] == [("", "0"), ("", "NA"), ("repeat of x", "NA")]


def test_a_sample_without_it_has_the_same_models(example, tmp_path):
    succeed(*example.quant, "--noQC", "-o", tmp_path / "without")
    outcome = succeed("quantmerge", "--quants", example.result, tmp_path / "without", "--noQC", "-o", tmp_path / "c.h5")
    assert "warning" not in outcome.err.lower()
    assert not (tmp_path / "c.qc.tsv").exists()


@pytest.mark.parametrize(
    ("shares", "conditions", "flagged"),
    [
        ([0.1, 0.5], "  ", []),  # neither is the usual one
        ([0.1, 0.12, 0.5], "   ", [2]),
        ([0.1, 0.12, 0.17], "   ", []),
        ([0.2, 0.22, 0.53, 0.56], "    ", []),  # as cytosol and nucleus
        ([0.2, 0.22, 0.21, 0.53, 0.56], "aaabb", []),
        ([0.2, 0.22, 0.21, 0.53, 0.56], "aabab", [3, 4]),
        ([0.2, np.nan, 0.21, 0.22, 0.56], "     ", [4]),
    ],
)
def test_a_figure_stands_out_only_against_a_majority(shares, conditions, flagged):
    flags = flags_of([{"unexplained": share} for share in shares], [word.strip() for word in conditions])
    assert [at for at, own in enumerate(flags) if own] == flagged


@pytest.mark.parametrize(("donor", "treatment"), [(0, 0), (0.5, 0), (0.5, 0.2), (0.2, 0.5)])
@pytest.mark.parametrize("donors", [2, 3, 6])
def test_paired_designs_and_conditions_without_effect_have_no_swaps_or_repeats(donor, treatment, donors):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        logs = np.repeat(rng.normal(0, donor, (donors, 500)), 2, axis=0) + rng.normal(4, 1.5, 500)
        logs[::2] += rng.normal(0, treatment, 500)
        counts = rng.poisson(np.exp(logs + rng.normal(0, 0.5, (2 * donors, 1)))).astype(float)
        distances = distances_of(counts)
        assert swaps(counts, distances, list("ab" * donors), np.ones(2 * donors, bool)) == {}
        assert repeats(counts, distances) == []


def test_two_samples_that_changed_places_are_both_found():
    rng = np.random.default_rng(1)
    logs = (
        rng.normal(4, 1.5, 500) + np.outer([0, 0, 1, 1, 1, 0], rng.normal(0, 0.3, 500)) + rng.normal(0, 0.1, (6, 500))
    )
    counts = rng.poisson(np.exp(logs)).astype(float)
    assert swaps(counts, distances_of(counts), list("aaabbb"), np.ones(6, bool)) == {2: "b", 5: "a"}


def test_real_samples_of_cytosol_and_nucleus_get_no_flags(data, tmp_path):
    names, folder = ["cytosol1", "cytosol2", "nucleus1", "nucleus2"], data / "gm12878"
    for name in names:
        reads = "-1", folder / f"{name}_1.fq.gz", "-2", folder / f"{name}_2.fq.gz"
        succeed("quant", "-t", folder / "transcripts.fa.gz", *reads, "-o", tmp_path / name)
    succeed("quantmerge", "--quants", *(tmp_path / name for name in names), "-o", tmp_path / "c.h5")
    assert [row["flags"] for row in qc_table(tmp_path / "c.qc.tsv").values()] == [""] * 4


def flags_in_cohort(folder, runs):
    """Each run has a library and its options. The first letter of its name is its condition."""
    for name, (library, options) in runs.items():
        quantified(folder / name, library, threads=1, min_assigned_frags=0, **options).close()
    (folder / "sheet.csv").write_text("sample,condition\n" + "".join(f"{name},{name[0]}\n" for name in runs))
    quants = "--quants", *(folder / name / "out" for name in runs), "--names", *runs
    succeed("quantmerge", *quants, "--samples", folder / "sheet.csv", "-o", folder / "c.h5")
    return {name: row["flags"] for name, row in qc_table(folder / "c.qc.tsv").items() if row["flags"]}


def test_samples_that_lost_their_counts_are_flagged_and_put_no_blame_on_others(tmp_path):
    rng = np.random.default_rng(4)
    runs = {name: (fragments(rng, 2000), {}) for name in ("a", "b1", "b2", "b3", "b4")}
    runs |= {
        "a-empty": ([], {}),
        "a-tiny": ([*fragments(rng, 3), random_bases(rng, FRAGMENT)], {}),
        "a-shallow": (fragments(rng, 150), {}),
        "a-turned": (fragments(rng, 2000), {"lib_type": "ISF"}),
    }
    few = dict.fromkeys(["a-empty", "a-tiny", "a-shallow"], "few fragments")
    assert flags_in_cohort(tmp_path, runs) == few | {"a-turned": "wrong library type"}


def test_single_reads_among_pairs_make_no_swap(tmp_path):
    rng = np.random.default_rng(5)
    runs = {name: (fragments(rng, 2000), {}) for name in ("a1", "b1", "b2")}
    runs["a2"] = fragments(rng, 2000, rng.lognormal(0, 0.3, len(TRANSCRIPTS))), {"mates": 1}
    assert flags_in_cohort(tmp_path, runs) == {}
