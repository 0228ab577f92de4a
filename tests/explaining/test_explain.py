"""The page of a gene, and the table of trust."""

import csv
import re
import shutil
import subprocess
import sys
from html.parser import HTMLParser
from types import SimpleNamespace

import numpy as np
import pytest

import quantplug
from coverage_helpers import count_by_hand, draw_fragments, isf_reads, write_reference
from genome_helpers import Transcript, write_gtf
from helpers import ROOT, refuse, succeed, write_fasta, write_reads
from quantplug.explaining.findings import findings_of, locus_of
from quantplug.explaining.samples import find_gene

SYMBOL = "=<script>&"
TRANSCRIPTS = {
    "plain.a": Transcript("chr1", "-", [(1000, 1400), (1600, 1900), (2100, 2600)]),
    "plain.b": Transcript("chr1", "-", [(1000, 1400), (2100, 2600)]),
    "twins.a": Transcript("chr1", "+", [(4000, 4600), (4800, 5600)]),
    "twins.b": Transcript("chr1", "+", [(4001, 4600), (4800, 5600)]),
    "gap.a": Transcript("chr1", "+", [(7000, 7400), (7600, 7900), (8100, 8400), (8600, 9000)]),
    "gap.hidden": Transcript("chr1", "+", [(7000, 7400), (7600, 7900), (8600, 9000)]),
    "copy.a": Transcript("chr1", "+", [(11000, 11600), (11800, 12400)]),
    "rival.a": Transcript("chr2", "+", [(11000, 11600), (11800, 12700)]),
    "silent.a": Transcript("chr2", "+", [(1000, 2000)]),
}
AMOUNTS = {
    "plain.a": 3000,
    "plain.b": 1000,
    "twins.a": 200,
    "gap.a": 50,
    "gap.hidden": 1500,
    "copy.a": 400,
    "rival.a": 400,
}


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.rows, self.tags, self.text, self._in_cell = [], set(), "", False
        self.feed(path.read_text())

    def handle_starttag(self, tag, attributes):
        assert not {"src", "href"} & dict(attributes).keys()
        self.tags.add(tag)
        self._in_cell = tag in ("td", "th")
        self.rows += [[]] if tag == "tr" else []
        if self._in_cell:
            self.rows[-1].append("")

    def handle_data(self, data):
        self.text += data
        if self._in_cell:
            self.rows[-1][-1] += data

    def starting(self, first):
        return [row[1:] for row in self.rows if row[0] == first]


def number(cell):
    return float(re.match(r"[\d,.]+", cell)[0].replace(",", ""))


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("explain")
    _, sequences = write_reference(folder, TRANSCRIPTS, copy=slice(11000, 12400))
    annotated = {name: one for name, one in TRANSCRIPTS.items() if name != "gap.hidden"}
    gtf = write_gtf(folder / "genes.gtf", annotated)
    gtf.write_text(gtf.read_text().replace('gene_id "plain";', f'gene_id "plain"; gene_name "{SYMBOL}";'))
    fasta = write_fasta(folder / "transcripts.fa", {name: sequences[name] for name in annotated})
    fragments = draw_fragments(sequences, AMOUNTS)
    reads = write_reads(folder, *isf_reads(sequences, fragments))
    succeed("index", "-t", fasta, "--gtf", gtf, "-i", folder / "index")
    succeed("quant", "-i", folder / "index", *reads, "--trust", "-o", folder / "one")
    return SimpleNamespace(folder=folder, result=folder / "one", fragments=fragments, reads=reads, fasta=fasta)


def findings(folder, name):
    result = quantplug.open(folder)
    isoforms = np.flatnonzero(result.gene_map.of_transcript[: len(result.names)] == result.gene_map.names.index(name))
    return findings_of(result, result.gene_map, isoforms, locus_of(result.exons, isoforms, len(result.names)))


def test_the_page_has_the_evidence(made, tmp_path):
    page = Page(quantplug.explain("plain", quantplug.open(made.result), tmp_path / "gene.html"))
    junctions = count_by_hand(TRANSCRIPTS, made.fragments)[1]
    for start, end in ((1400, 1600), (1900, 2100), (1400, 2100)):
        assert number(page.starting(f"{start + 1}-{end}")[0][1]) == junctions["chr1", start, end]
    ((_, count, interval, alone, *_),) = page.starting("plain.b")
    low, high = map(number, interval.split("–"))
    assert low < 1000 < high < 1.3 * low
    assert junctions["chr1", 1400, 2100] <= number(alone) < number(count) / 2
    assert SYMBOL in page.text
    assert "script" not in page.tags


@pytest.mark.parametrize("lib_type", ["ISF", "SF", "SR", "U"])
def test_even_coverage_is_fitted(made, tmp_path, lib_type):
    reads = {
        "ISF": made.reads,
        "SF": ["-r", made.reads[1]],
        "SR": ["-r", made.reads[3]],
        "U": ["-r", *made.reads[1::2]],
    }
    lengths = [] if lib_type == "ISF" else ["--fldMean", 200, "--fldSD", 30]
    succeed(
        "quant",
        "-i",
        made.folder / "index",
        *reads[lib_type],
        *lengths,
        "--keepCoverage",
        "-l",
        lib_type,
        "-o",
        tmp_path / "out",
    )
    found = findings(tmp_path / "out", "plain")
    assert found.junctions.fitted == pytest.approx(found.junctions.unique, rel=0.2)
    assert found.depth.fitted.sum() == pytest.approx(found.depth.unique.sum(), rel=0.02)
    assert np.abs(found.depth.fitted - found.depth.unique).sum() < 0.12 * found.depth.unique.sum()


def test_an_end_that_most_molecules_share_is_shown_and_fitted(tmp_path):
    transcripts = {
        "g.a": Transcript("chr1", "-", [(1000, 3500), (4000, 4600)]),
        "g.cut": Transcript("chr1", "-", [(2500, 3500), (4000, 4600)]),
    }
    # These show that the library's coverage is even. In one gene alone, a step could be its unevenness.
    transcripts |= {f"even{at}.a": Transcript("chr2", "+", [(5000 * at, 5000 * at + 3000)]) for at in range(4)}
    _, sequences = write_reference(tmp_path, transcripts)
    fragments = draw_fragments(sequences, dict.fromkeys(sequences, 2000) | {"g.cut": 4000})
    reads = write_reads(tmp_path, *isf_reads(sequences, fragments))
    gtf = write_gtf(tmp_path / "genes.gtf", {name: one for name, one in transcripts.items() if name != "g.cut"})
    succeed("quant", "--genome", tmp_path / "genome.fa", "--gtf", gtf, *reads, "-o", tmp_path / "out")
    moved = Page(quantplug.explain("g", tmp_path / "out", tmp_path / "gene.html")).starting("g.a")[0][-1]
    assert number(moved.removeprefix("3′ −")) == pytest.approx(1500, abs=60)
    depth = findings(tmp_path / "out", "g").depth
    assert np.abs(depth.fitted - depth.unique).sum() < 0.12 * depth.unique.sum()


@pytest.mark.parametrize("gene", ["plain", "copy"])
def test_approximate_intervals_are_like_the_bootstrap(made, tmp_path, gene):
    succeed("infer", made.result, "--numBootstraps", 200, "-o", tmp_path / "out")
    approximate, drawn = findings(made.result, gene), findings(tmp_path / "out", gene)
    assert approximate.interval is None
    assert np.sqrt(approximate.variances) == pytest.approx(np.sqrt(drawn.variances), rel=0.25)
    assert np.array_equal(approximate.depth.unique, drawn.depth.unique)


def test_the_table_of_trust_names_each_doubt(made):
    with (made.result / "trust.tsv").open() as file:
        rows = {row["Name"]: row for row in csv.DictReader(file, delimiter="\t")}
    assert {name: row["Doubts"] for name, row in rows.items()} == {
        "plain": "",
        "twins": "isoforms alike",
        "gap": "junctions fit poorly",
        "copy": "mostly shared",
        "rival": "mostly shared",
        "silent": "few fragments",
    }
    assert rows["plain"]["Symbol"] == f"'{SYMBOL}"
    assert float(rows["plain"]["JunctionMisfit"]) < 0.02
    assert rows["twins"]["AlikeIsoforms"] == "twins.a,twins.b"
    assert (rows["copy"]["SharedWith"], rows["copy"]["SharedFraction"]) == ("rival", "1.000")


def test_reads_of_an_unannotated_junction_vouch_for_no_other(made):
    true = count_by_hand(TRANSCRIPTS, made.fragments)[1]
    expected = [true["chr1", *intron] for intron in ((7400, 7600), (7900, 8100), (8400, 8600))]
    assert findings(made.result, "gap").junctions.unique == pytest.approx(expected, abs=2)


def test_a_rival_is_named_with_or_without_an_annotation(made, tmp_path):
    both = sum(name in ("copy.a", "rival.a") and end <= 1200 for name, _, end in made.fragments)
    succeed("quant", "-t", made.fasta, *made.reads, "-o", tmp_path / "bare")
    for result, rival in ((made.result, "rival"), (tmp_path / "bare", "rival.a")):
        page = Page(quantplug.explain("copy.a", result, tmp_path / "gene.html"))
        ((fits_both, here, there),) = (row[2:] for row in page.rows if row[1] == rival)
        assert number(fits_both) == pytest.approx(both, abs=10)
        assert number(here) + number(there) == pytest.approx(number(fits_both), abs=1)
    assert "svg" not in page.tags


def test_a_study_by_condition_and_by_sample(made, tmp_path):
    lines = []
    for name, group in (("a", "<b>"), ("b", "<b>"), ("c", "ko")):
        first, second = (shutil.copy(path, tmp_path / f"{name}_{path.name}") for path in made.reads[1::2])
        lines.append(f"{name},{first},{second},{group}")
    (tmp_path / "sheet.csv").write_text("\n".join(["sample,fastq_1,fastq_2,Condition", *lines]))
    succeed(
        "study", "--samples", tmp_path / "sheet.csv", "-i", made.folder / "index", "--tracks", "-o", tmp_path / "study"
    )
    out = tmp_path / "gene.html"
    succeed("explain", SYMBOL, tmp_path / "study", "-o", out)
    assert [Page(out).starting(group)[0][0] for group in ("<b>", "ko")] == ["8,000", "4,000"]
    succeed("explain", "-o", out, "PLAIN", tmp_path / "study", "--by", "sample")
    assert [Page(out).starting(name)[0][0] for name in "abc"] == ["4,000"] * 3
    files = [tmp_path / f"study/samples/{name}/quant.h5" for name in "ab"]
    succeed("explain", "plain", *files, "--names", "x", "y", "--conditions", "wt", "wt", "-o", out)
    assert Page(out).starting("y")[0][:2] == ["wt", "4,000"]
    assert "no sample has that column" in refuse("explain", "plain", tmp_path / "study", "--by", "batch", "-o", out)


@pytest.mark.parametrize("release", ["1", "2", "a5bf5c6"])
def test_old_results_show_what_they_have(tmp_path, release):
    result = quantplug.open(ROOT / f"tests/formats/{release}/quant.h5")
    top = int(result.counts.argmax())
    page = Page(quantplug.explain(result.names[top], result, tmp_path / "gene.html"))
    assert number(page.starting(result.names[top])[0][1]) == pytest.approx(result.counts[top], abs=0.5)
    assert ("svg" in page.tags) == bool(result.exons)


def test_a_gene_without_fragments(made, tmp_path):
    page = Page(quantplug.explain("silent", made.result, tmp_path / "gene.html"))
    assert page.starting("one") == [["0", "0", "–", "–", "few fragments"]]
    assert "nan" not in (tmp_path / "gene.html").read_text()


def test_names_are_matched_without_case_or_version():
    names = ["ENSG01.5", "ENSG02.1", "ENSG03.1"]
    genes = quantplug.api.Genes(names, np.array([0, 1, 2]), ["AC01.1", "U6", "U6"])
    result = SimpleNamespace(names=["t0", "ENST07.2|ENSG02.1|", "t2"], path="r", info={"reference": {}}, gene_map=genes)
    assert [find_gene(word, result, genes) for word in ("ENSG01", "ensg03.9", "ac01.1", "ENST07")] == [0, 2, 0, 1]
    for word, message in (("U6", "names 2 genes"), ("AC01.2", "Did you mean AC01.1")):
        with pytest.raises(quantplug.QuantplugError, match=message):
            find_gene(word, result, genes)


def test_a_symbol_means_the_annotated_gene_before_transcripts_that_the_annotation_lacks():
    genes = quantplug.api.Genes(["t0", "ENSG01.5", "t2"], np.array([0, 1, 2]), ["GPI"] * 3)
    result = SimpleNamespace(names=["t0", "t1", "t2"], path="r", info={"reference": {}}, gene_map=genes)
    assert [find_gene(word, result, genes) for word in ("GPI", "gpi", "t2")] == [1, 1, 2]


def test_bad_input(made, example, tmp_path):
    out, stored = tmp_path / "gene.html", made.result / "quant.h5"
    for words, message in {
        ("plain",): "needs a gene and a result",
        ("plian", made.result): "Did you mean plain?",
        ("plain", tmp_path): "holds no quant.h5",
        ("plain", made.result, made.result): "given twice",
        ("plain", made.result, example.result): "Give results of one index",
        ("plain", made.result, "--names", "a", "b"): "2 words for 1 samples",
    }.items():
        assert message in refuse("explain", *words, "-o", out)
    assert not out.exists()
    for kept in (stored, made.result / "quant.sf"):
        assert "take the place of this result" in refuse("explain", "plain", stored, "-o", kept)


def test_it_does_not_load_numba(made, tmp_path):
    code = "import quantplug, sys; quantplug.explain('plain', *sys.argv[1:]); assert 'numba' not in sys.modules"
    subprocess.run([sys.executable, "-c", code, made.result, tmp_path / "gene.html"], check=True)
