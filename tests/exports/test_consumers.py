"""The real downstream tools read our output, and give our numbers."""

import csv
import json
import subprocess

import numpy as np
import pytest

import quantplug
from helpers import meta_info, rscript, succeed, tool

TXIMPORT = """
suppressMessages(library(tximport))
read <- function(...) suppressMessages(tximport(...))
genes <- read.delim("genes.tsv", header = FALSE)
bootstrap <- read("bootstrap/quant.sf", "salmon", txOut = TRUE)
kallisto <- read("bootstrap/abundance.h5", "kallisto", txOut = TRUE)
jsonlite::write_json(digits = NA, path = "read.json", list(
  counts = bootstrap$counts[, 1], tpm = bootstrap$abundance[, 1], bootstrap = t(bootstrap$infReps[[1]]),
  gibbs = t(read("gibbs/quant.sf", "salmon", txOut = TRUE)$infReps[[1]]),
  genes = as.list(read("bootstrap/quant.sf", "salmon", tx2gene = genes)$counts[, 1]),
  kallisto_names = rownames(kallisto$counts), kallisto_counts = kallisto$counts[, 1],
  kallisto_tpm = kallisto$abundance[, 1], kallisto_replicates = t(kallisto$infReps[[1]])
))
"""


@pytest.fixture(scope="module")
def runs(example, tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    succeed(*example.quant, "-g", example.gtf, "--numBootstraps", 5, "-o", folder / "bootstrap")
    succeed(*example.quant, "--numGibbsSamples", 4, "-o", folder / "gibbs")
    succeed("export", folder / "bootstrap/quant.h5", "--kallisto", "-o", folder / "bootstrap")
    rows = "".join(f"{name}\tgene{name[2:-2]}\n" for name in example.truth)
    (folder / "genes.tsv").write_text(rows)
    (folder / "headed.tsv").write_text(f"transcript_id\tgene_id\n{rows}")
    return folder


def test_tximport(runs):
    subprocess.run([rscript("tximport", "jsonlite", "rhdf5"), "-e", TXIMPORT], cwd=runs, check=True)
    read, ours = json.loads((runs / "read.json").read_text()), quantplug.open(runs / "bootstrap")
    for prefix in ("", "kallisto_"):
        np.testing.assert_allclose(read[f"{prefix}counts"], ours.counts, atol=1e-3)
        np.testing.assert_allclose(read[f"{prefix}tpm"], ours.tpm, atol=1e-3)
    for key, result in (("bootstrap", ours), ("kallisto_replicates", ours), ("gibbs", quantplug.open(runs / "gibbs"))):
        np.testing.assert_allclose(read[key], list(result.replicates()), atol=1e-8)
    assert read["kallisto_names"] == ours.names
    assert [read["genes"][name][0] for name in ours.genes.names] == pytest.approx(ours.genes.counts, abs=0.01)


def test_pytximport(runs):
    words = ["-i", "bootstrap/quant.sf", "-t", "salmon", "-m", "headed.tsv", "-o", "py.csv", "--output_format", "csv"]
    words += ["--ignore_transcript_version", "false"]  # here the suffix tells isoforms apart
    subprocess.run([tool("pytximport"), *words], cwd=runs, check=True, capture_output=True)
    read = dict(csv.reader((runs / "py.csv").read_text().splitlines()))
    genes = quantplug.open(runs / "bootstrap").genes
    assert [float(read[name]) for name in genes.names] == pytest.approx(genes.counts, abs=0.01)


def test_multiqc(runs, tmp_path):
    subprocess.run([tool("multiqc"), "--no-version-check", "-o", tmp_path, runs], check=True, capture_output=True)
    report = json.loads((tmp_path / "multiqc_data/multiqc_data.json").read_text())
    section = report["report_saved_raw_data"]["multiqc_salmon"]
    assert {name: values["num_mapped"] for name, values in section.items()} == {
        name: meta_info(runs / name)["num_mapped"] for name in ("bootstrap", "gibbs")
    }
    assert "salmon_plot" in report["report_plot_data"]
