"""The manual's commands run, and its links lead somewhere."""

import csv
import gzip
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import quantplug
from helpers import (
    ROOT,
    column,
    fastq,
    log_correlation,
    read_fasta,
    reverse_complement,
    rscript,
    succeed,
    tool,
    write_fasta,
    write_reads,
)
from quantplug.testing.simulation import make_reference

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
INTERPRETERS = {"sh": ["bash", "-eo", "pipefail", "-c"], "python": [sys.executable, "-c"], "r": ["Rscript", "-e"]}
INSTALLING = re.compile(r"^(make|source|pip) .*", re.MULTILINE)  # .ci/run and tests/install.sh run these
CODE = re.compile(r"^```.*?^```|^    [^\n]*", re.MULTILINE | re.DOTALL)  # where `U[g](x)` is no link
EXAMPLE_PLUGIN = ROOT / "plugins/example/quantplug_homopolymer.py"


def blocks(page, *languages):
    return re.findall(rf"```({'|'.join(languages)})\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def follow(page, folder, *languages):
    environment = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for language, code in blocks(page, *languages):
        command = [*INTERPRETERS[language], INSTALLING.sub("", code)]
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr


@pytest.fixture
def demo(example, tmp_path):
    folder = tmp_path / "build/demo"
    shutil.copytree(example.index, folder / "index")
    for path in (example.fasta, example.genome, example.gtf, *example.mates):
        shutil.copy(path, folder)
    return folder


def test_the_readme(example, demo):
    follow("README.md", demo, "sh")
    assert log_correlation(example.truth, column(demo / "sample")) > 0.9


def test_the_usage_page(demo):
    follow("docs/usage.md", demo, "sh", "python")
    assert quantplug.open_cohort(demo / "cohort.h5").samples == ["sample1", "sample2"]
    rscript("tximport", "jsonlite")
    follow("docs/usage.md", demo, "r")


def write_study(folder, sheet):
    """In the knockout, gene5 has six times the RNA, and the first gene with two isoforms switches between them."""
    genome, transcripts, gtf = make_reference(np.random.default_rng(0), 40)
    write_fasta(folder / "genome.fa", {"chr1": genome})
    (folder / "annotation.gtf").write_text(gtf)
    (folder / "samples.csv").write_text(sheet)
    rng, names, sequences = np.random.default_rng(1), list(transcripts), list(transcripts.values())
    second = next(at for at, name in enumerate(names) if name.endswith(".2") and not name.startswith("tx5."))
    usual = rng.lognormal(0, 0.5, len(names))
    for row in csv.DictReader(sheet.splitlines()):
        weights, is_knockout = usual * rng.lognormal(0, 0.1, len(names)), row["condition"] == "knockout"
        weights[[second - 1, second]] = (0.5, 6) if is_knockout else (6, 0.5)
        weights[[name.startswith("tx5.") for name in names]] *= 6 if is_knockout else 1
        sources = [sequences[at] for at in rng.choice(len(names), 8000, p=weights / weights.sum())]
        fragments = [bases[(start := rng.integers(len(bases) - 200)) : start + 200] for bases in sources]
        mates = [reverse_complement(bases)[:75] for bases in fragments], [bases[:75] for bases in fragments]
        for reads, name in zip(mates, (row["fastq_1"], row["fastq_2"]), strict=True):
            (folder / name).write_bytes(gzip.compress(fastq(reads).encode(), 1))
    return "gene5", names[second].replace("tx", "gene").removesuffix(".2")


def test_the_page_of_a_study_finds_a_planted_gene_and_a_planted_switch(tmp_path):
    changed, switched = write_study(tmp_path, blocks("docs/study.md", "csv")[0][1])
    follow("docs/study.md", tmp_path, "sh", "python")
    rscript("tximport", "DESeq2", "edgeR", "statmod", "jsonlite", "readr")
    follow("docs/study.md", tmp_path, "r")
    genes, switches = (list(csv.DictReader((tmp_path / name).open())) for name in ("genes.csv", "switches.csv"))
    top = min(genes, key=lambda row: float(row["pvalue"]))
    assert (top[""], float(top["log2FoldChange"])) == (changed, pytest.approx(np.log2(6), abs=0.4))
    assert [row["Gene"] for row in switches if float(row["FDR"]) < 0.01] == [switched]


def test_the_page_of_other_mappers(demo):
    follow("docs/other-mappers.md", demo, "sh")
    assert {plugin["name"] for plugin in quantplug.open(demo / "sample").info["plugins"]} >= {"kmer", "regression"}


def test_the_page_of_alignments(example, demo):
    tool("bowtie2")
    tool("minimap2")
    succeed(*example.quant, f"--writeMappings={demo / 'Aligned.toTranscriptome.out.bam'}", "-o", demo / "mapped")
    molecules = [bases for bases in read_fasta(example.fasta).values() if len(bases) > 500]
    write_reads(demo, molecules)[-1].rename(demo / "long.fq.gz")
    follow("docs/alignments.md", demo, "sh")
    assert sum(column(demo / "out").values()) == pytest.approx(len(molecules), abs=0.1)


def test_the_plugin_tutorial(demo, tmp_path, monkeypatch):
    (tmp_path / "plugins").symlink_to(ROOT / "plugins")
    follow("docs/plugins.md", tmp_path, "sh")
    assert "homopolymer" in quantplug.open(demo / "homopolymer").learned
    *listings, test = (code for _, code in blocks("docs/plugins.md", "python"))
    assert "\n\n".join(listings) == EXAMPLE_PLUGIN.read_text()
    monkeypatch.syspath_prepend(EXAMPLE_PLUGIN.parent)
    exec(test, names := {})
    names["test_it_conforms"]()


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_links():
    broken = []
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", CODE.sub("", page.read_text())):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append((page.name, path, anchor))
    assert broken == []
