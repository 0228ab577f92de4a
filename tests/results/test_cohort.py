"""What a cohort file holds, the tables that are made from it, and its hook."""

import csv
import io
import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import quantplug
from helpers import read_fasta, refuse, succeed, write_fasta
from quantplug.api import text_cell
from quantplug.report.cohort_report import _groups

PLUGIN = """
import numpy as np
from quantplug import api

class Depths(api.Output):
    def __init__(self, options):
        self.name = options.file_name

    def publish(self, cohort):
        return api.Published(
            files={self.name: " ".join(cohort.columns["batch"]).encode()},
            arrays={"depth": cohort.matrix().sum(axis=1), "words": np.array(["é"])},
            sections=[api.Section("<Depths>")],
        )

class Settings(api.Options):
    file_name: str = api.option("depths.txt", "its file")

@api.hookimpl
def quantplug_cohort_outputs():
    return [api.CohortOutputPlugin(name="depths", summary="", create=Depths, options=Settings)]
"""


def rows(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file, delimiter="\t"))


@pytest.fixture(scope="module")
def merged(example, tmp_path_factory):
    """Sample a has a genome and labels, and b has replicates. Their tables have different orders."""
    folder = tmp_path_factory.mktemp("merged")
    labels = 'gene_name "=SUM(1)"; gene_biotype "lncRNA"; transcript_biotype "retained_intron"; gene_id "gene1";'
    (folder / "labelled.gtf").write_text(example.gtf.read_text().replace('gene_id "gene1";', labels))
    reads = ["-1", example.mates[0], "-2", example.mates[1]]
    succeed(
        "quant",
        "-t",
        example.fasta,
        "--genome",
        example.genome,
        "--gtf",
        folder / "labelled.gtf",
        *reads,
        "-o",
        folder / "a",
    )
    succeed(*example.quant, "-g", example.gtf, "--numBootstraps", 5, "--gcBias", "-o", folder / "b")
    (folder / "sheet.csv").write_text('Sample;batch;note\nb;2;"two\nlines\tand a ""tab"""\na;1;@home\nabsent;3;\n')
    words = ["quantmerge", "--quants", folder / "b", folder / "a", "--samples", folder / "sheet.csv"]
    log = succeed(*words, "--tables", "-o", folder / "all.h5").err
    return folder, words, log


def test_the_tables_have_labels_and_the_samples_values(merged):
    folder, _, _ = merged
    a = quantplug.open(folder / "a")
    genes = {row["Name"]: row for row in rows(folder / "all.gene_counts.tsv")}
    assert list(genes["gene1"].items())[:3] == [("Name", "gene1"), ("Symbol", "'=SUM(1)"), ("Biotype", "lncRNA")]
    assert [float(genes[name]["a"]) for name in a.genes.names] == pytest.approx(a.genes.counts)
    nascent = {row["Name"]: row for row in rows(folder / "all.gene_nascent.tsv")}
    assert {row["b"] for row in nascent.values()} == {"NA"}
    expected = a.outputs["rna-tables"].arrays["nascent"]
    assert [float(nascent[name]["a"]) for name in a.genes.names] == pytest.approx(expected, nan_ok=True)

    tx2gene = {row["Name"]: row for row in rows(folder / "all.tx2gene.tsv")}
    tpm = dict(zip(a.names, a.tpm, strict=True))
    for row in rows(folder / "all.isoform_shares.tsv"):
        assert f'gene_id "{row["Gene"]}"; transcript_id "{row["Name"]}"' in (folder / "labelled.gtf").read_text()
        assert (tx2gene[row["Name"]]["TranscriptBiotype"] == "retained_intron") == (row["Gene"] == "gene1")
        total = sum(tpm[name] for name in tpm if tx2gene[name]["Gene"] == row["Gene"])
        assert float(row["a"]) == pytest.approx(tpm[row["Name"]] / total) if total else row["a"] == "NA"
    assert rows(folder / "all.samples.tsv") == [
        {"sample": "b", "batch": "2", "note": 'two lines and a "tab"'},
        {"sample": "a", "batch": "1", "note": "'@home"},
    ]


def test_the_variance_is_that_of_the_replicates(merged):
    cohort, b = quantplug.open_cohort(merged[0] / "all.h5"), quantplug.open(merged[0] / "b")
    replicates = np.array(list(b.replicates()))
    sums = replicates @ np.eye(len(b.genes.names))[b.gene_map.of_transcript]
    for genes, values in ((False, replicates), (True, sums)):
        own, lacking = cohort.matrix("variance", genes=genes)
        assert own == pytest.approx(values.var(axis=0, ddof=1))
        assert np.isnan(lacking).all()


def test_anndata(merged):
    pytest.importorskip("anndata")
    cohort, a = quantplug.open_cohort(merged[0] / "all.h5"), quantplug.open(merged[0] / "a")
    genes, transcripts = cohort.to_anndata(genes=True), cohort.to_anndata()
    assert list(genes.obs.loc["a"]) == ["1", "@home"]
    assert list(genes.var.loc["gene1"]) == ["=SUM(1)", "lncRNA"]
    assert np.array_equal(transcripts["a", a.names].X[0], a.counts)
    assert np.array_equal(genes["a", a.genes.names].layers["tpm"][0], a.genes.tpm)
    assert {"variance", "share"} <= set(transcripts.layers)
    transcripts.write_h5ad(merged[0] / "all.h5ad")


def test_samples_in_another_order_are_aligned(example, tmp_path):
    write_fasta(tmp_path / "reversed.fa", dict(reversed(read_fasta(example.fasta).items())))
    for name, fasta in (("a", example.fasta), ("b", tmp_path / "reversed.fa")):
        succeed("quant", "-t", fasta, *example.reads, "-g", example.gtf, "-o", tmp_path / name)
    (tmp_path / "b/quant.h5").unlink()  # its digest would tell the two references apart
    shutil.rmtree(tmp_path / "b/aux_info")
    cohort = quantplug.open_cohort(quantplug.merge([tmp_path / "b", tmp_path / "a"], tmp_path / "all.h5"))
    genes = cohort.gene_map
    assert cohort.names == list(read_fasta(tmp_path / "reversed.fa"))
    for name, gene in zip(cohort.names, genes.of_transcript, strict=True):
        assert f'gene_id "{genes.names[gene]}"; transcript_id "{name}"' in example.gtf.read_text()
    assert cohort.matrix(genes=True)[0] == pytest.approx(cohort.matrix(genes=True)[1], abs=0.1)


def test_different_models_are_warned_of(example, merged, tmp_path):
    folder, _, log = merged
    assert "the bias model: gc for 'b', but none for 'a'" in log
    assert "decoys: none for 'b', but yes for 'a'" in log
    assert "not quantified with the same models" in (folder / "all.report.html").read_text()
    succeed(*example.quant, "--numBootstraps", 2, "--kallisto", "-p", 1, "-o", tmp_path / "alike")
    succeed(*example.quant, "--vbPrior", 2, "-o", tmp_path / "prior")
    merge = ["quantmerge", "-o", tmp_path / "all.tsv", "--quants", example.result]
    assert "warning" not in succeed(*merge, tmp_path / "alike").err
    assert "the option vb_prior of vbem" in succeed(*merge, tmp_path / "prior").err


def test_a_third_party_output(merged, tmp_path):
    (tmp_path / "depths.py").write_text(PLUGIN)
    words = [*merged[1], "--plugin", tmp_path / "depths.py", "--extraCohortOutput", "depths"]
    assert "both use" in refuse(*words, "--fileName", "report.html", "-o", tmp_path / "all.h5")
    assert "needs a cohort file" in refuse(*words, "-o", tmp_path / "all.tsv")
    assert [path.name for path in tmp_path.glob("*all*")] == []
    succeed(*words, "-o", tmp_path / "all.h5")
    assert {path.name for path in tmp_path.glob("all*")} == {
        "all.h5",
        "all.report.html",
        "all.qc.tsv",
        "all.depths.txt",
    }
    assert (tmp_path / "all.depths.txt").read_text() == "2 1"
    assert "<h2>&lt;Depths&gt;</h2>" in (tmp_path / "all.report.html").read_text()
    stored = quantplug.open_cohort(tmp_path / "all.h5").cohort_arrays("depths")
    assert stored["depth"] == pytest.approx([10_000] * 2, rel=0.05)
    assert "no row for 'c'" in refuse(*merged[1], "--names", "b", "c", "-o", tmp_path / "other.h5")


@given(st.lists(st.text("=+-@ \t\r\n\"'a1.", max_size=5), min_size=2, max_size=2))
def test_any_text_stays_one_cell_and_is_no_formula(texts):
    (cells,) = csv.reader(io.StringIO("\t".join(map(text_cell, texts))), delimiter="\t")
    for text, cell in zip(texts, cells, strict=True):
        assert "".join(cell.split()).lstrip("'") == "".join(text.split()).lstrip("'")
        assert not cell.lstrip().startswith(tuple("=+-@")) or (cell[0] in "+-" and set(cell[1:]) <= {"1", "."})


def test_the_columns_that_colour_the_components():
    assert _groups(["a", "b", "a", ""]) == ["a", "b", "a", ""]
    assert _groups(["a"] * 4) is _groups(list("abcd")) is None
    ages = [*map(str, range(10, 90, 10)), ""]
    assert _groups(ages) == [*np.repeat(["10 to 20", "30 to 40", "50 to 60", "70 to 80"], 2), ""]
