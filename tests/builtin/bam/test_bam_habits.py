"""The habits of aligners and archives: marked mates, primary alignments alone, and very long CIGARs."""

import random

import numpy as np
import pysam
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bam_helpers import (
    FIRST,
    MATE_REVERSE,
    PAIRED,
    REVERSE,
    SECOND,
    SECONDARY,
    convert,
    line,
    map_alignments,
    ordinary_lines,
    pair,
    transcripts,
    write_sam,
)
from helpers import meta_info, random_bases, refuse, succeed, write_fasta
from quantplug_builtin.mappers.bam import blocks


@pytest.fixture
def words(tmp_path):
    def make(lines, sequences=None, form="sam"):
        fasta = write_fasta(tmp_path / "t.fa", sequences or transcripts())
        path = write_sam(tmp_path / "a.sam", lines, sequences)
        path = path if form == "sam" else convert(path, tmp_path / f"a.{form}", fasta)
        return "quant", "-t", fasta, "-a", path, "-o", tmp_path / "out", "--minAssignedFrags", 0

    return make


def named_pairs(first, second, count=200):
    lines = []
    for number in range(1, count + 1):
        umi = random_bases(np.random.default_rng(number), 6)
        for mate, style in enumerate((first, second)):
            lines.append(pair(style.format(n=number, umi=umi), "d", 7 * number, 7 * number + 150)[mate])
    return lines


STYLES = [
    ("SRR1.{n}", "SRR1.{n}"),  # the first two end in .1 and .2, and are two fragments
    ("SRR1.{n}.1", "SRR1.{n}.2"),
    ("SRR1.{n}.1", "SRR1.{n}.3"),
    ("r{n}_1", "r{n}_2"),
    ("r{n}/1:{umi}", "r{n}/2:{umi}"),
    ("SRR1.{n}.1_{umi}", "SRR1.{n}.2_{umi}"),
    ("SRR1.{n}_forward/1", "SRR1.{n}_reverse/2"),
    ("{n}a", "{n}b"),
    ("R1-{n}.1", "R2-{n}.2"),
]


@given(style=st.sampled_from(STYLES), count=st.integers(1, 40), seed=st.integers(0, 3))
def test_marked_mates_are_one_fragment_in_any_order(tmp_path_factory, style, count, seed):
    folder, lines = tmp_path_factory.mktemp("marks"), named_pairs(*style, count)
    random.Random(seed).shuffle(lines)
    fragments, _ = map_alignments(write_fasta(folder / "t.fa", transcripts()), write_sam(folder / "a.sam", lines))
    expected = [[("d", 7 * number, 150, "ISF")] for number in range(1, count + 1)]
    assert sorted([hit[:4] for hit in hits] for _, hits in fragments) == expected


def test_marks_are_learned_where_a_file_starts_with_one_mate(words, tmp_path, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 5000)
    lines = named_pairs("SRR1.{n}.1", "SRR1.{n}.2")
    assert "warning" not in succeed(*words(lines[::2] + lines[1::2])).err
    assert meta_info(tmp_path / "out")["num_processed"] == 200


def test_reads_that_only_look_marked_stay_apart(words, tmp_path):
    succeed(*words([pair("SRR1.1", "d", 0, 150)[0], pair("SRR1.2", "d", 500, 650)[1]]))
    assert meta_info(tmp_path / "out")["num_processed"] == 2
    succeed(*words([line(f"SRR1.{number}.{end}", 0, "d", number, "50M") for number in range(9) for end in (1, 2)]))
    assert meta_info(tmp_path / "out")["num_processed"] == 18


def test_names_without_the_marks_of_their_file_are_taken_whole(words, tmp_path, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 5000)
    succeed(*words(named_pairs("SRR1.{n}.1", "SRR1.{n}.2") + named_pairs("SRR2.9{n}", "SRR2.9{n}")))
    assert meta_info(tmp_path / "out")["num_processed"] == 400


def test_mates_that_no_rule_joins_get_a_warning(words):
    assert "counted twice" in succeed(*words(named_pairs("x{n}", "x{n}000"))).err


def primaries(lines):
    return [text for text in lines if not int(text.split("\t")[1]) & SECONDARY]


@pytest.mark.parametrize(("aligner", "flag"), [("bowtie2", "-k 200"), ("bwa", "-a"), ("minimap2", "--secondary=yes")])
def test_primary_alignments_alone_get_a_warning_with_the_aligners_flag(words, aligner, flag):
    said = succeed(*words([f"@PG\tID:{aligner}\tPN:{aligner}", *primaries(ordinary_lines(300))])).err
    assert "no reads have a secondary alignment" in said
    assert f"needs {flag}" in said and said.count(" needs ") == 1


def test_a_file_of_unique_reads_alone_gets_the_warning_too(words):
    lines = [line(f"r{start}", 0, "c", start, "50M") for start in range(300, 600)]
    assert "secondary" in succeed(*words(lines)).err


def test_no_warning_where_no_alignment_is_missing(words):
    unflagged = [text.replace("\t355\t", "\t99\t").replace("\t403\t", "\t147\t") for text in ordinary_lines(300)]
    for lines in (ordinary_lines(300), unflagged, named_pairs("r{n}", "r{n}")):
        assert "secondary" not in succeed(*words(lines)).err


@pytest.fixture(scope="module")
def long_read():
    """A read of 70,001 operations: every other base of `exact` is deleted. It fits `other` less well."""
    rng = np.random.default_rng(3)
    exact = random_bases(rng, 70_100)
    sequences = {"other": exact[:40_000] + random_bases(rng, 30_100), "exact": exact}
    return sequences, "1M1D" * 35_000 + "1M", exact[9:70_010:2]


@pytest.mark.parametrize("form", ["sam", "sam with CG", "bam", "cram"])
def test_a_cigar_of_more_operations_than_bam_can_count(words, tmp_path, long_read, form):
    sequences, cigar, bases = long_read
    written, tags = cigar, ["XA:Z:CGBI", "XB:i:7"]
    if form == "sam with CG":
        written, tags = "35001S70001N", [tags[0], "CG:B:I," + "16,18," * 35_000 + "16", tags[1]]
    lines = [
        line("r", 0, "other", 9, written, bases, tags=tags),
        line("r", SECONDARY, "exact", 9, written, bases, tags=tags),
    ]
    succeed(*words(lines, sequences, form.split()[0]), "--ont", "-s", "-l", "SF")
    with pysam.AlignmentFile(tmp_path / "out" / "postSample.bam") as records:
        [record] = records
    assert (record.reference_name, record.cigarstring, record.query_sequence) == ("exact", cigar, bases)
    assert [tag for tag in record.tags if tag[0] not in ("MD", "NM")] == [("XA", "CGBI"), ("XB", 7)]


def test_a_stand_in_without_its_tag_is_refused(words):
    assert "no valid CG tag" in refuse(*words([line("r", 0, "d", 0, "4S900N", "ACGT")]))


def test_the_sample_keeps_the_programs_of_every_file(words, tmp_path):
    programs = [["@PG\tID:bowtie2\tCL:lane " + lane, "@PG\tID:samtools\tPP:bowtie2"] for lane in "121"]
    paths = [write_sam(tmp_path / f"{at}.sam", [*lines, *pair("r", "d", 0, 99)]) for at, lines in enumerate(programs)]
    succeed(*words([]), "-s", "-a", *paths)
    with pysam.AlignmentFile(tmp_path / "out" / "postSample.bam") as records:
        assert records.header["PG"] == [
            {"ID": "bowtie2", "CL": "lane 1"},
            {"ID": "samtools", "PP": "bowtie2"},
            {"ID": "bowtie2.1", "CL": "lane 2"},
            {"ID": "samtools.1", "PP": "bowtie2.1"},
        ]


@pytest.mark.parametrize(("forward", "backward", "length"), [(10, 100, 140), (20, 10, -60), (10, 10, 50)])
def test_the_template_runs_from_the_leftmost_base_to_the_rightmost(words, tmp_path, forward, backward, length):
    lines = [
        line("r", PAIRED | SECOND | MATE_REVERSE, "d", forward, "50M", mate=("=", backward)),
        line("r", PAIRED | FIRST | REVERSE, "d", backward, "50M", mate=("=", forward)),
    ]
    succeed(*words(lines), "-s", "-l", "ISR")
    with pysam.AlignmentFile(tmp_path / "out" / "postSample.bam") as records:
        assert [record.template_length for record in records] == [-length, length]
