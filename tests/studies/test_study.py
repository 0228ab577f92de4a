"""A study gives what `quant` gives, does only what is missing, and survives a bad sample and a kill."""

import gzip
import os
import shutil
import signal
import subprocess
import time

import pytest

import quantplug
from helpers import COMMAND, ROOT, column, refuse, run, succeed
from quantplug.pipeline import plan
from quantplug.studies.schedule import rounds

SHEET = """sample,fastq_1,fastq_2,strandedness,condition
two lanes,0_1.fq,0_2.fq,reverse,<b>wt</b>
paired,1_1.fq,1_2.fq,,=1+1
single,2_1.fq,,reverse,<b>wt</b>
two lanes,3_1.fq,3_2.fq,reverse,
"""
DIRECT = {
    "two lanes": "-l ISR -1 0_1.fq 3_1.fq -2 0_2.fq 3_2.fq",
    "paired": "-1 1_1.fq -2 1_2.fq",
    "single": "-l SR -r 2_1.fq",
}
TINY = ROOT / "galaxy/test-data"


@pytest.fixture
def study(example, tmp_path, monkeypatch):
    """The words of a study of the example's reads, cut in four, in the working folder."""
    monkeypatch.chdir(tmp_path)
    for mate, path in enumerate(example.mates, 1):
        lines = gzip.decompress(path.read_bytes()).splitlines(keepends=True)
        for part in range(4):
            (tmp_path / f"{part}_{mate}.fq").write_bytes(b"".join(lines[part * 8000 :][:8000]))
    (tmp_path / "sheet.csv").write_text(SHEET)
    return ["study", "--samples", "sheet.csv", "-i", example.index, "-g", example.gtf, "-p", 2, "-o", "out"]


def rewritten(folder, action):
    """The samples, and the cohort, whose files `action` wrote."""

    def states():
        return {path.parent.name: (path.stat().st_ino, path.stat().st_mtime_ns) for path in folder.rglob("*.h5")}

    before = states()
    action()
    return {name for name, state in states().items() if before.get(name) != state}


def test_each_sample_has_the_bytes_of_quant_and_the_index_is_loaded_once(example, study, tmp_path, monkeypatch):
    loads, load = [], plan.load_index
    monkeypatch.setattr(plan, "load_index", lambda *arguments: loads.append(1) or load(*arguments))
    log = succeed(*study, "--useEM", "--validateMappings").err
    assert len(loads) == 1
    assert log.count("--validateMappings is ignored") == 1
    assert "two lanes: 4,000 fragments, 100.0% assigned, library type ISR." in log
    for name, words in DIRECT.items():
        succeed("quant", "-i", example.index, "-g", example.gtf, "--useEM", *words.split(), "-o", "direct")
        for table in ("quant.sf", "quant.genes.sf"):
            assert (tmp_path / "out/samples" / name / table).read_bytes() == (tmp_path / "direct" / table).read_bytes()
        counts = column(tmp_path / "out/cohort", name, "cohort.gene_counts.tsv")
        assert counts == pytest.approx(column(tmp_path / "direct", file="quant.genes.sf"), abs=1e-3)
    with quantplug.open_cohort("out/cohort/cohort.h5") as cohort:
        assert (cohort.samples, cohort.columns) == (list(DIRECT), {"condition": ["<b>wt</b>", "=1+1", "<b>wt</b>"]})
    page = (tmp_path / "out/cohort/cohort.report.html").read_text()
    assert "Principal components, by condition" in page
    assert "&lt;b&gt;wt" in page
    assert "<b>wt" not in page


def test_a_second_call_does_only_what_is_missing_or_changed(study, tmp_path):
    def again(*more):
        return rewritten(tmp_path / "out", lambda: succeed(*study, *more))

    assert again() == {*DIRECT, "cohort"}
    assert again("--jobs", 1, "-q") == set()
    (tmp_path / "sheet.csv").write_text(SHEET.replace("=1+1", "ko"))
    assert again() == {"cohort"}
    (tmp_path / "out/cohort/cohort.gene_tpm.tsv").unlink()
    assert again() == {"cohort"}
    (tmp_path / "out/samples/paired/quant.sf").write_text("cut")
    assert again() == {"paired", "cohort"}
    shutil.copy("2_2.fq", "2_1.fq")
    (tmp_path / "sheet.csv").write_text(SHEET.replace("2_1.fq,,reverse", "2_1.fq,,forward"))
    assert again() == {"single", "cohort"}
    os.utime("3_2.fq", (1, 1))
    assert again() == {"two lanes", "cohort"}
    assert again("--maxIterations", 900) == {*DIRECT, "cohort"}
    options = {"index": study[4], "gene_map": study[6], "max_iterations": 900}
    assert rewritten(tmp_path / "out", lambda: quantplug.study("sheet.csv", "out", **options)) == set()

    succeed(*study[:5], "-o", "out")  # without genes
    assert list((tmp_path / "out/cohort").glob("*gene*")) == []


def test_one_bad_sample_does_not_cost_the_others(study, tmp_path):
    succeed(*study)
    whole = (tmp_path / "1_2.fq").read_bytes()
    (tmp_path / "1_2.fq").write_bytes(whole[:-100])
    assert "1 of 3 samples failed: 'paired'" in refuse(*study)
    with quantplug.open_cohort("out/cohort/cohort.h5") as cohort:  # its earlier result is not taken for the new one
        assert (cohort.samples, cohort.columns) == (["two lanes", "single"], {"condition": ["<b>wt</b>"] * 2})
        assert "1_2.fq" in cohort.info["left_out"]["paired"]
    assert "<th>paired</th>" in (tmp_path / "out/cohort/cohort.report.html").read_text()
    (tmp_path / "1_2.fq").write_bytes(whole)
    assert rewritten(tmp_path / "out", lambda: succeed(*study)) == {"paired", "cohort"}


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGTERM])
def test_a_study_that_is_killed_and_started_again_gives_the_same_files(study, tmp_path, stop):
    def files():
        paths = (path for path in (tmp_path / "out").rglob("*") if path.is_file())
        return {path: path.read_bytes() if path.suffix == ".sf" or "cohort." in path.name else None for path in paths}

    succeed(*study)
    expected = files()
    shutil.rmtree("out")
    with subprocess.Popen([*COMMAND, *map(str, study), "-q"]) as process:
        while process.poll() is None and not list(tmp_path.glob("out/samples/*/.quantplug-receipt")):
            time.sleep(0.002)
        process.send_signal(stop)
    succeed(*study)
    assert files() == expected


def test_faults_are_found_before_any_sample_starts(example, study, tmp_path):
    assert "sheet.csv, line 3: -l SR is a type for single reads" in refuse(*study, "-l", "SR")
    assert "there is no cohort output 'x'" in refuse(*study, "--extraCohortOutput", "x")
    assert "has no flag '-1'" in refuse(*study, "-1", "0_1.fq")
    assert "no such index" in refuse(*study[:3], "-i", "absent", "-o", "out")
    with pytest.raises(quantplug.QuantplugError, match="named in its sheet"):
        quantplug.study("sheet.csv", "out", index=example.index, mates1="0_1.fq")
    (tmp_path / "sheet.csv").write_text(SHEET + "late,absent.fq\n")
    assert "line 6: there is no file" in refuse(*study)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("rows", "reference"),
    [
        ("bam,long_reads\nshort,,,@alignments.bam,\nlong,,,@long.bam,yes", {"transcripts": "transcripts.fa"}),
        ("genome_bam,long_reads\nshort,,,@genome.bam,\nlong,,,@genome_long.bam,yes", {"genome": "annotated_genome.fa"}),
    ],
    ids=["to transcripts", "to a genome"],
)
def test_reads_and_alignments_in_one_sheet(tmp_path, caplog, rows, reference):
    sheet = f"sample,fastq_1,fastq_2,{rows}\nreads,@reads_1.fq.gz,@reads_2.fq.gz\n".replace("@", f"{TINY}/")
    (tmp_path / "sheet.csv").write_text(sheet)
    files = {key: TINY / name for key, name in {**reference, "gtf": "annotation.gtf"}.items()}
    with quantplug.study(tmp_path / "sheet.csv", tmp_path / "out", **files) as cohort:
        assert cohort.matrix().round().tolist() == [[30, 20, 10]] * 3
        assert cohort.matrix(genes=True).round().tolist() == [[50, 10]] * 3
    assert "No effect" not in caplog.text
    assert "They differ in the mapper" in caplog.text
    assert run("study", "--samples", tmp_path / "sheet.csv", "-i", "index", "-o", tmp_path / "other").status == 1


@pytest.mark.parametrize(
    ("samples", "threads", "jobs", "expected"),
    [
        ("abc", 2, 2, [("a", [2]), ("bc", [1, 1])]),
        ("abcdefgh", 11, 3, [("ab", [6, 5]), ("cdefgh", [4, 4, 3])]),
        ("ab", 1, 2, [("ab", [1])]),
        ("ab", 64, 8, [("ab", [32, 32])]),
        ("", 2, 2, []),
    ],
)
def test_every_round_uses_all_the_threads(samples, threads, jobs, expected):
    assert rounds(samples, threads, jobs) == expected
