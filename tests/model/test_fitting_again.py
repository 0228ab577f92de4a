"""`infer` fits the stored evidence again, with any terms, and replicates draw the terms too."""

import numpy as np
import pytest

import quantplug
from helpers import ROOT, column, succeed
from molecules import Sample, transcript

STORED = ROOT / "tests/formats/result-3"
TABLES = ("quant.sf", "nascent.tsv", "ends.tsv")
MAIN, RETAINED = [(0, 300), (1100, 1300), (2100, 3000)], [(0, 1300), (2100, 3000)]


def gene(number, *exons):
    return transcript(*exons, at=3000 + 8000 * number)


@pytest.fixture(scope="module")
def sample(tmp_path_factory):
    """With nascent RNA, and with ends that are earlier or later than annotated."""
    isoforms = {"main": MAIN, "retained": RETAINED}
    genes = {f"g{at}.{name}": gene(at, *exons) for at in range(12) for name, exons in isoforms.items()}
    sample = Sample(tmp_path_factory.mktemp("again"), genes)
    for at in range(12):
        sample.shear("main", gene(at, *MAIN[:-1], (2100, 2500 + 500 * (at % 3))), 0.3)
        sample.shear("retained", gene(at, *RETAINED), 0.1)
        sample.shear("nascent", gene(at, (0, 3000)), 0.1)
    sample.given = [*sample.indexed(), *sample.reads()]
    sample.default = sample.quantify(*sample.given, name="default")
    return sample


def tables(folder):
    return {name: (folder / name).read_text() for name in TABLES}


@pytest.mark.parametrize("flags", [[], ["--noEnds"], ["--noNascent"], ["--noDNA"], ["--useEM"]], ids=str)
def test_infer_gives_what_quant_gives_with_the_same_flags(sample, flags, tmp_path):
    succeed("infer", sample.default, *flags, "-o", tmp_path)
    assert tables(tmp_path) == tables(sample.quantify(*sample.given, *flags))
    assert (tables(tmp_path) == tables(sample.default)) == (flags in ([], ["--noDNA"]))


def test_a_run_that_skipped_the_fit_is_fitted_later(sample, tmp_path):
    succeed("infer", sample.quantify(*sample.given, "--skipQuant", name="skipped"), "-o", tmp_path)
    assert tables(tmp_path) == tables(sample.default)


def replicates(sample, folder, *flags):
    succeed("infer", sample.default, *flags, "-o", folder)
    with quantplug.open(folder) as result:
        return np.array(list(result.replicates()))


@pytest.mark.parametrize("flag", ["--numBootstraps", "--numGibbsSamples"])
def test_replicates_are_the_same_for_any_thread_count(sample, flag, tmp_path):
    one, many = (replicates(sample, tmp_path / str(threads), flag, 12, "-p", threads) for threads in (1, 3))
    assert one.tobytes() == many.tobytes()
    assert one.sum(axis=1).mean() == pytest.approx(sum(column(sample.default).values()), rel=0.05)


@pytest.mark.parametrize("flag", ["--numBootstraps", "--numGibbsSamples"])
def test_drawn_terms_widen_the_replicates(sample, flag, tmp_path, monkeypatch):
    drawn = replicates(sample, tmp_path / "drawn", flag, 60)
    monkeypatch.delattr("quantplug_builtin.rna.term.RnaTerm.draw")
    fixed = replicates(sample, tmp_path / "fixed", flag, 60)
    assert drawn.std(axis=0).mean() > 1.1 * fixed.std(axis=0).mean()


def test_a_stored_result_with_evidence_opens_exports_and_is_fitted_again(tmp_path):
    """It is of 1,400 pairs, with --gcBias and 3 replicates. g0.main ends 400 bases after its annotated end."""
    with quantplug.open(STORED) as result:
        classes, expected = result.evidence("rna")
        assert classes.counts.sum() == sum(result.info["fates"].get(fate, 0) for fate in ("assigned", "unspliced"))
        assert expected.sum() == pytest.approx(classes.counts.sum())
        assert (len(classes.zones), len(list(result.replicates()))) == (len(expected), 3)
    succeed("export", STORED / "quant.h5", "--dumpEq", "-o", tmp_path / "export")
    assert tables(tmp_path / "export") == tables(STORED)

    succeed("infer", STORED / "quant.h5", "-o", tmp_path / "infer")
    assert column(tmp_path / "infer") == pytest.approx(column(STORED), rel=0.05, abs=1)
    assert column(tmp_path / "infer", "LengthChange", "ends.tsv") == {"g0.main": pytest.approx(400, abs=45)}
    succeed("infer", STORED / "quant.h5", "--noEnds", "-o", tmp_path / "annotated")
    assert column(tmp_path / "annotated", "EffectiveLength")["g0.main"] == pytest.approx(1400 - 200, rel=0.03)
