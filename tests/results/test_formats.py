"""Every format opens whole. tests/formats holds files as each format wrote them, and they are never regenerated."""

import h5py
import numpy as np
import pytest

import quantplug
from helpers import ROOT, column, meta_info, succeed
from quantplug.reference.index import FORMAT_VERSION, load_index

STORED = ROOT / "tests/formats/2"


def test_the_newest_version_of_the_index_has_a_stored_file():
    with h5py.File(STORED.with_name(str(FORMAT_VERSION)) / "index-genome/index.h5") as file:
        assert file.attrs["format_version"] == FORMAT_VERSION


@pytest.mark.parametrize("version", ["2", "3", "4"])
def test_an_index_with_genes_exons_and_added_targets(tmp_path, version):
    stored = STORED.with_name(version)
    reads = ["-1", stored / "reads_1.fq.gz", "-2", stored / "reads_2.fq.gz"]
    succeed("quant", "-i", stored / "index-genome", *reads, "-o", tmp_path)
    assert column(tmp_path) == pytest.approx(column(stored), abs=25)
    assert list(column(tmp_path, "Mature", "nascent.tsv")) == ["gene1", "gene2"]


def test_an_index_with_biotypes_and_a_transcript_without_a_strand():
    reference = load_index(STORED.with_name("4") / "index-genome", 1).reference
    assert (reference.genes.symbols, reference.genes.biotypes) == (["AB1", ""], ["protein_coding", ""])
    assert reference.exons.is_unstranded.tolist() == [0, 0, 0, 1]


def test_a_result_with_targets_a_prior_and_outputs(tmp_path):
    succeed("export", STORED / "quant.h5", "--kallisto", "--dumpEq", "-o", tmp_path / "export")
    for name in ("quant.sf", "nascent.tsv"):
        assert (tmp_path / "export" / name).read_bytes() == (STORED / name).read_bytes()
    succeed("infer", STORED / "quant.h5", "-o", tmp_path / "infer")
    assert column(tmp_path / "infer") == pytest.approx(column(STORED), abs=1)
    with quantplug.open(STORED / "quant.h5") as result:
        assert (len(list(result.replicates())), len(result.learned["gc"].curves)) == (3, 1)
        assert result.targets.kinds == ("transcript", "unspliced")
        assert len(result.exons.offsets) - 1 == len(result.target_counts) == len(result.names) + 2
        assert result.genes.names == ["gene1", "gene2"]


def test_a_cohort_with_summaries_and_outputs():
    with quantplug.open(STORED / "quant.h5") as result, quantplug.open_cohort(STORED / "cohort.h5") as cohort:
        assert np.array_equal(cohort.matrix("count"), [result.counts] * 2)
        assert np.array_equal(
            cohort.arrays("rna-tables", "mature"), [result.outputs["rna-tables"].arrays["mature"]] * 2
        )
        assert [summary["fragments"] for summary in cohort.info["summaries"]] == [400, 400]


def test_a_cohort_with_columns_labels_and_variances():
    stored = STORED.with_name("3")
    with quantplug.open_cohort(stored / "cohort.h5") as cohort:
        assert (cohort.samples, cohort.columns) == (["a", "b"], {"condition": ["wt", "ko"]})
        genes = cohort.gene_map
        assert (genes.symbols, genes.biotypes) == (["Sym1", "Sym2"], ["protein_coding", "lncRNA"])
        assert genes.of_transcript.tolist() == [0, 0, 0, 1]
        expected = column(stored, "b", "cohort.gene_counts.tsv")
        assert cohort.matrix(genes=True)[1] == pytest.approx(list(expected.values()))
        assert np.isnan(cohort.matrix("variance")).all(axis=1).tolist() == [False, True]
        assert cohort.matrix("nascent", genes=True).shape == (2, 2)
    with quantplug.open_cohort(STORED / "cohort.h5") as earlier:
        assert (earlier.columns, earlier.gene_map) == ({}, None)


def test_the_files_of_format_1(tmp_path):
    stored = STORED.with_name("1")
    expected = column(stored, file="quant.sf")
    for kind in ("quasi", "fmd", "kmer"):
        succeed(
            "quant",
            "-i",
            stored / f"index-{kind}",
            "-1",
            stored / "reads_1.fq.gz",
            "-2",
            stored / "reads_2.fq.gz",
            "-o",
            tmp_path / kind,
        )
        assert column(tmp_path / kind) == pytest.approx(expected, abs=25)
        assert meta_info(tmp_path / kind)["percent_mapped"] > 95

    succeed("export", stored / "quant.h5", "--kallisto", "--dumpEq", "-o", tmp_path / "export")
    assert (tmp_path / "export/quant.sf").read_bytes() == (stored / "quant.sf").read_bytes()
    succeed("infer", stored / "quant.h5", "-o", tmp_path / "infer")
    assert column(tmp_path / "infer") == pytest.approx(expected, abs=1)
    with quantplug.open(stored / "quant.h5") as result, quantplug.open_cohort(stored / "cohort.h5") as merged:
        assert (len(list(result.replicates())), len(result.learned["gc"].curves)) == (3, 1)
        assert np.array_equal(merged.matrix("count"), [result.counts] * 2)
        assert np.array_equal(merged.matrix("tpm", genes=True), [result.genes.tpm] * 2)
