"""Mates are known by their names in any tool's style, and a slip is caught in each."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import random_bases
from quantplug.reads import batches
from quantplug.reads.batches import ReadSource
from quantplug.reads.mate_names import NameStyle, first_stray_mate, mate_numbers
from quantplug.reads.records import RecordReader
from quantplug.reads.streams import open_input
from quantplug.support.errors import QuantplugError

# {n} is the fragment's number, {umi} its barcode, {own} differs between its mates, and {gene} has 1 to 3 tokens.
STYLES = {
    "casava": ("A01:7:HFX:1:1101:{n}:1000 1:N:0:ACGT", "A01:7:HFX:1:1101:{n}:1000 2:N:0:ACGT"),
    "old-illumina": ("HWI-ST1:1:5:{n}#ACGT/1", "HWI-ST1:1:5:{n}#ACGT/3"),
    "old-illumina-own-index": ("HWI-ST1:1:5:{n}#{own}/1", "HWI-ST1:1:5:{n}#{own}/2"),
    "fastp-umi": ("V1L1C001R001{n:07}/1:{umi}", "V1L1C001R001{n:07}/2:{umi}"),
    "fastp-umi-prefix": ("r{n}/1:UMI_{umi}_{umi}", "r{n}/2:UMI_{umi}_{umi}"),
    "umi-tools": ("r{n}/1_{umi}_{umi}", "r{n}/2_{umi}_{umi}"),
    "umi-of-each-mate": ("A01:7:{n}:{own}", "A01:7:{n}:{own}"),
    "umi-on-one-mate": ("A01:7:{n}_{umi}", "A01:7:{n}"),
    "umi-in-front": ("{own}:A01:7:{n}", "A01:7:{n}"),
    "trinity": ("SRR1.{n}_forward/1", "SRR1.{n}_reverse/2"),
    "sra-read-ids": ("SRR1.{n}.1 {n} length=8", "SRR1.{n}.2 {n} length=8"),
    "sra-with-umi": ("SRR1.{n}.1_{umi}", "SRR1.{n}.2_{umi}"),
    "sra-old": ("SRR1.{n}.1:HWI:{n}", "SRR1.{n}.2:HWI:{n}"),
    "solid": ("1_23_{n}_F3", "1_23_{n}_F5-BC"),
    "r1-r2": ("read{n}_R1", "read{n}_R2"),
    "words": ("read{n}.fwd", "read{n}.rev"),
    "prefix": ("R1_read{n}", "R2_read{n}"),
    "prefix-and-suffix": ("left-{gene}-{n}/1", "right-{gene}-{n}/2"),
    "file-name": ("liver_1.fastq.{n}", "liver_2.fastq.{n}"),
    "mate-in-front": ("mate1:{n}", "mate2:{n}"),
    "long-tail": ("r{n}_R1_HWI-ST1:4:FC1AB:1:2:3:4", "r{n}_R2_HWI-ST1:4:FC1AB:1:2:3:4"),
    "beers": ("seq.{n}a", "seq.{n}b"),
    "polyester": ("read{n}/{gene};mate1:1-8;mate2:9-16", "read{n}/{gene};mate1:1-8;mate2:9-16"),
    "flux": ("{gene}:{n}:S/1", "{gene}:{n}:A/2"),
    "own-positions": ("{n}_{gene}_{position}/1", "{n}_{gene}_{position}/2"),
    "bar": ("{gene}|{n}|1", "{gene}|{n}|2"),
}
GENES = ("ACTB", "NM_001", "ENST0001.5")
PAIRS, BATCH = 300, 128


def names_in(style, pairs=PAIRS):
    rng = np.random.default_rng(1)
    shared = [{"n": n + 1, "umi": random_bases(rng, 6), "gene": GENES[n // 7 % 3]} for n in range(pairs)]
    return [
        [form.format(**fields, own=random_bases(rng, 6), position=rng.integers(9999)) for fields in shared]
        for form in style
    ]


def write(path, names):
    rng = np.random.default_rng(list(path.name.encode()))
    path.write_text("".join(f"@{name}\n{random_bases(rng, 8)}\n+\nFFFFFFFF\n" for name in names))
    return path


def count_pairs(folder, first, second, interleaved=False, **settings):
    files = [[write(folder / "1", first)], [write(folder / "2", second)]]
    if interleaved:
        files = [[write(folder / "both", [name for pair in zip(first, second, strict=True) for name in pair])]]
    source = ReadSource(files, interleaved, **settings)
    try:
        return sum(len(work.batch) for work in iter(source.next, None))
    finally:
        source.close()


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(batches, "BATCH_FRAGMENTS", BATCH)


@pytest.mark.parametrize("style", STYLES)
def test_a_style_is_taken(tmp_path, style):
    assert count_pairs(tmp_path, *names_in(STYLES[style])) == PAIRS
    assert count_pairs(tmp_path, *names_in(STYLES[style]), interleaved=True) == PAIRS
    if style != "own-positions":  # a few names cannot show that their last numbers mean nothing
        assert count_pairs(tmp_path, *names_in(STYLES[style], 1)) == 1


@pytest.mark.parametrize("style", STYLES)
def test_a_slip_is_caught_at_its_record(tmp_path, style):
    first, second = names_in(STYLES[style])
    for at in (50, 200):
        lost, swapped = second[:at] + second[at + 1 :], [*second[:at], second[at + 1], second[at], *second[at + 2 :]]
        for slipped in (lost, swapped):
            with pytest.raises(QuantplugError, match=f"record {at + 1}: the mates are out of step"):
                count_pairs(tmp_path, first, slipped)
    with pytest.raises(QuantplugError, match="out of step"):
        count_pairs(tmp_path, first[:-1], second[1:])


@pytest.mark.parametrize(
    "style",
    [
        ("SRR1.{n}", "SRR2.{n}"),
        ("SRR1000001.{n}", "SRR1000002.{n}"),
        ("liver.{n}/1", "brain.{n}/2"),
        ("A:1:{position}/1", "A:1:{position}/2"),
    ],
    ids=["short-runs", "two-runs", "two-samples", "unrelated"],
)
def test_other_samples_are_no_style_unless_names_are_ignored(tmp_path, style):
    with pytest.raises(QuantplugError, match=r"record 1: the mates are out of step.*--ignoreMateNames"):
        count_pairs(tmp_path, *names_in(style))
    assert count_pairs(tmp_path, *names_in(style), check_names=False) == PAIRS


def test_each_lane_has_its_own_style(tmp_path):
    lanes = [names_in(STYLES[style]) for style in ("trinity", "prefix")]
    files = [[write(tmp_path / f"{lane}_{mate}", lanes[lane][mate]) for lane in (0, 1)] for mate in (0, 1)]
    assert sum(len(work.batch) for work in iter(ReadSource(files, False).next, None)) == 2 * PAIRS


def parsed(path, names):
    with open_input(write(path, names)) as source:
        return RecordReader(source).read(len(names))


def stem(name, before, after):
    tokens = list(re.finditer("[0-9]+|[A-Za-z]+", name))
    kept = tokens[before : max(len(tokens) - after, 0)]
    return name[kept[0].start() : kept[-1].end()] if kept else None


parts, token_counts = st.text("aZ59:_", max_size=9), st.integers(0, 2)


@pytest.mark.parametrize("padding", [0, 58, 125])  # names are compared 64 letters at a time
@given(parts, parts, parts, parts, st.tuples(token_counts, token_counts, token_counts, token_counts))
def test_stems_agree_with_a_regular_expression(tmp_path, padding, shared, before, after, mate_after, counts):
    shared = "a" * padding + shared
    first, second = f"{before}{shared}{after}", f"{shared}{mate_after}"
    agree = first == second or stem(first, *counts[:2]) == stem(second, *counts[2:]) is not None
    reads = parsed(tmp_path / "1", [f"{first} x"]), parsed(tmp_path / "2", [second])
    assert first_stray_mate(*reads, NameStyle(*counts)) == (-1 if agree else 0)


def test_which_mate_a_header_names(tmp_path):
    headers = {"a/1": 1, "a/2": 2, "a/2:ACGT": 2, "a/1_ACGT x": 1, "A:1:2 2:N:0:AC": 2, "SRR1.2 HWI:7/1": 1}
    headers |= {"SRR1.2 2 length=8": 0, "read_2": 0, "a/21": 0, "m64/2/ccs": 0, "SRR1.1 2:1101:5": 0, "": 0}
    assert mate_numbers(parsed(tmp_path / "r", list(headers))).tolist() == list(headers.values())
