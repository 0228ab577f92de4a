"""The result, its exports, merging, the report and the Python API."""

import gzip
import json
import shutil
from html.parser import HTMLParser

import numpy as np
import pytest

import quantplug
from helpers import (
    column,
    log_correlation,
    meta_info,
    random_bases,
    read_fasta,
    refuse,
    succeed,
    write_fasta,
    write_reads,
)
from helpers import reverse_complement as rc


def test_the_example_comes_out_near_its_truth(example):
    counts = column(example.result)
    assert list(counts) == list(example.truth)
    assert log_correlation(example.truth, counts) > 0.9
    assert sum(abs(counts[name] - count) for name, count in example.truth.items()) < 700
    assert sum(column(example.result, "TPM").values()) == pytest.approx(1e6)


def test_salmons_files_by_hand(tmp_path):
    rng = np.random.default_rng(0)
    shared, first, second, foreign = (random_bases(rng, 400) for _ in range(4))
    fasta = write_fasta(tmp_path / "t.fa", {"a": shared + first, "b": shared + second})
    pairs = [(bases[:50], rc(bases[150:200])) for bases in [first] * 30 + [second] * 10 + [shared] * 20 + [foreign]]
    pairs += [(first[:50], foreign[:50]), (first[:50], rc(second[:50])), (rc(first[150:200]), first[:50])]
    flags = ["-t", fasta, *write_reads(tmp_path, *zip(*pairs, strict=True)), "-l", "ISF", "-o", tmp_path, "--useEM"]
    succeed(
        "quant", *flags, "--dumpEq", "--writeUnmappedNames", "--writeOrphanLinks", "--sigDigits", 1, "--auxDir", "aux"
    )
    aux = tmp_path / "aux"
    assert column(tmp_path) == {"a": 46.9, "b": 15.1}
    assert (aux / "ambig_info.tsv").read_text() == "UniqueCount\tAmbigCount\n31\t21\n10\t21\n"
    lines = gzip.decompress((aux / "eq_classes.txt.gz").read_bytes()).decode().splitlines()
    assert (lines[:4], sorted(lines[4:])) == (["2", "3", "a", "b"], ["1\t0\t31", "1\t1\t10", "2\t0\t1\t21"])
    assert (aux / "unmapped_names.txt").read_text() == "r60 u\nr61 m1\nr62 m12\n"
    assert (aux / "orphan_links.txt").read_text() == "0,400\t:1,400\t\n"
    assert np.frombuffer(gzip.decompress((aux / "fld.gz").read_bytes()), "<i4").sum() == 10_000
    counts = json.loads((tmp_path / "lib_format_counts.json").read_text())
    assert [counts[key] for key in ("ISF", "ISR", "SF", "SR", "num_assigned_fragments")] == [60, 1, 2, 0, 62]
    assert json.loads((tmp_path / "cmd_info.json").read_text())["useEM"] == []
    meta = json.loads((aux / "meta_info.json").read_text())
    assert (meta["salmon_version"], meta["quantplug_version"]) == ("1.10.1", quantplug.__version__)
    assert {reason: n for reason, n in meta["unassigned_fragments"].items() if n} == {"no_match": 1, "wrong_strand": 1}


def files_of(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("[!.]*") if path.is_file()}


def test_export_writes_the_same_files_again(example, tmp_path):
    succeed(
        *example.quant,
        "-g",
        example.gtf,
        "--seqBias",
        "--numBootstraps",
        3,
        "-d",
        "--sigDigits",
        5,
        "-o",
        tmp_path / "run",
    )
    moved = shutil.move(tmp_path / "run/quant.h5", tmp_path / "kept.h5")
    succeed("export", moved, "-o", tmp_path / "again")
    assert files_of(tmp_path / "again") == files_of(tmp_path / "run")
    succeed("export", moved, "-o", tmp_path / "some", "--files", "fld.gz", "abundance.h5")
    assert sorted(path.name for path in files_of(tmp_path / "some")) == ["abundance.h5", "fld.gz"]
    assert "it has no 'x'" in refuse("export", moved, "-o", tmp_path / "none", "--files", "x")
    assert "another run's" in refuse("export", moved, "--output", example.result)


@pytest.fixture(scope="module")
def cohort(example, tmp_path_factory):
    folder = tmp_path_factory.mktemp("cohort")
    for name, reads in (("paired", example.reads), ("single", ["-r", example.mates[0]])):
        succeed("quant", "-i", example.index, *reads, "-g", example.gtf, "-o", folder / name)
    return [folder / "paired", folder / "single"]


@pytest.mark.parametrize(
    ("flag", "name"), [("len", "Length"), ("ELEN", "EffectiveLength"), ("TPM", "TPM"), ("NumReads", "NumReads")]
)
@pytest.mark.parametrize("genes", [False, True])
def test_merged_tables(cohort, tmp_path, flag, name, genes):
    succeed("quantmerge", "--quants", *cohort, "-c", flag, *["--genes"] * genes, "-o", tmp_path / "all.tsv")
    for sample in cohort:
        expected = column(sample, name, "quant.genes.sf" if genes else "quant.sf")
        assert column(tmp_path, sample.name, "all.tsv") == pytest.approx(expected, rel=1e-5, abs=1e-3)


def test_missing_rows_and_bare_tables(tmp_path):
    header = "Name\tLength\tEffectiveLength\tTPM\tNumReads\n"
    for name, rows in (("x", "a\t9\t5\t1.5\t2\nb\t9\t5\t3\t4\n"), ("y", "c\t9\t5\t7\t8\na\t9\t5\t5\t6\n")):
        (tmp_path / name).mkdir()
        (tmp_path / name / "quant.sf").write_text(header + rows)
    words = ["quantmerge", "--quants", tmp_path / "x", tmp_path / "y/quant.sf", "--output", tmp_path / "all"]
    succeed(*words, "--names", "X", "Y", "--missing", "-1")
    assert (tmp_path / "all").read_text() == "Name\tX\tY\na\t1.5\t5\nb\t3\t-1\nc\t-1\t7\n"
    assert "no quant.genes.sf" in refuse("quantmerge", "--genes", "--quants", tmp_path / "y/quant.sf", *words[-2:])
    (tmp_path / "y/quant.sf").write_text(header + "a\t9\t5\n")
    assert "line 2" in refuse(*words)
    assert (tmp_path / "all").read_text().startswith("Name\tX")


def test_a_cohort_file(cohort, example, tmp_path):
    succeed("quantmerge", "--quants", *cohort, "-o", tmp_path / "all.h5")
    with quantplug.open_cohort(tmp_path / "all.h5") as merged:
        results = [quantplug.open(sample) for sample in cohort]
        assert (merged.samples, merged.names, merged.gene_names) == (
            ["paired", "single"],
            results[0].names,
            results[0].genes.names,
        )
        assert np.array_equal(merged.matrix("count"), [result.counts for result in results])
        assert np.array_equal(merged.matrix("effective_length"), [result.effective_lengths for result in results])
        assert np.array_equal(merged.matrix("tpm", genes=True), [result.genes.tpm for result in results])

    def said(*samples):
        return refuse("quantmerge", "--quants", *samples, "--output", tmp_path / "bad.h5")

    sequences = {name: bases[::-1] if name == "tx1.1" else bases for name, bases in read_fasta(example.fasta).items()}
    succeed(
        "quant",
        "-t",
        write_fasta(tmp_path / "t.fa", sequences),
        *example.reads,
        "-g",
        example.gtf,
        "-o",
        tmp_path / "other",
    )
    assert "its reference is not that of" in said(cohort[0], tmp_path / "other")
    assert "its gene map is not that of" in said(cohort[0], example.result)
    assert "both named 'paired'" in said(cohort[0], cohort[0])
    assert not (tmp_path / "bad.h5").exists()


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.attributes, self.text = set(), set(), ""
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes |= {name for name, _ in attributes}

    def handle_data(self, data):
        self.text += data


def test_the_report_keeps_names_as_text_and_loads_nothing(example, tmp_path):
    fasta = write_fasta(
        tmp_path / "t.fa", {f"<script>{name}</script>": bases for name, bases in read_fasta(example.fasta).items()}
    )
    output = tmp_path / '<img src="x">'
    succeed("quant", "-t", fasta, *example.reads, "--gcBias", "--numBootstraps", 5, "-o", output)
    page = Page(output / "report.html")
    assert not page.tags & {"script", "img", "link"}
    assert not page.attributes & {"src", "href"}
    for expected in ("<script>tx", output.name, "GC bias", "95% interval", "Fragment lengths", "ISR, detected"):
        assert expected in page.text


def test_a_bad_sample_gets_its_likely_causes(example, tmp_path):
    rng, transcript = np.random.default_rng(0), next(iter(read_fasta(example.fasta).values()))
    reads = (
        [transcript[:25]] * 200 + [transcript[:70]] * 250 + [rc(transcript[:70])] * 20 + [random_bases(rng, 70)] * 500
    )
    succeed("quant", "-i", example.index, *write_reads(tmp_path, reads), "-l", "SR", "-o", tmp_path)
    for cause in ("smaller -k", "try -l SF", "mapping rate is low"):
        assert cause in Page(tmp_path / "report.html").text
        assert cause in " ".join(meta_info(tmp_path)["warnings"])


def test_the_python_api(example, tmp_path):
    index = quantplug.index(str(example.fasta), tmp_path / "index", kmer_len=31)
    with quantplug.quantify(
        index=index,
        mates1=example.mates[0],
        mates2=[example.mates[1]],
        output=tmp_path,
        gene_map=example.gtf,
        gc_bias=False,
        num_bootstraps=2,
    ) as result:
        assert isinstance(result, quantplug.Result)
        assert (tmp_path / "quant.sf").read_bytes() == (example.result / "quant.sf").read_bytes()
        assert result.to_pandas()["NumReads"].to_dict() == pytest.approx(column(tmp_path), abs=1e-3)
        assert result.genes.to_pandas().shape == (30, 4)
        assert len(list(result.replicates())) == 2
    with pytest.raises(quantplug.QuantplugError, match="no option 'gcBias'"):
        quantplug.quantify(index=index, unmated_reads=example.mates[0], output=tmp_path, gcBias=True)
