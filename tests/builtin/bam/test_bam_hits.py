"""From records to hits: pairing, order, and the error model."""

import random
import re
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bam_helpers import (
    FIRST,
    MATE_REVERSE,
    MATE_UNMAPPED,
    PAIRED,
    PROPER,
    REVERSE,
    SECOND,
    SECONDARY,
    SUPPLEMENTARY,
    UNMAPPED,
    awkward_lines,
    convert,
    line,
    map_alignments,
    ordinary_lines,
    pair,
    transcripts,
    write_sam,
)
from helpers import random_bases, reverse_complement, write_fasta
from quantplug.api import Fate
from quantplug_builtin.mappers.bam import blocks, regroup


@pytest.fixture
def mapped(tmp_path):
    def run(lines, sequences=None, **options):
        fasta = write_fasta(tmp_path / "t.fa", sequences or transcripts())
        return map_alignments(fasta, write_sam(tmp_path / "a.sam", lines, sequences), **options)

    return run


def mate(which, target, start, flag=0, other=("*", -1), cigar="50M"):
    return line("r", PAIRED | which | flag, target, start, cigar, mate=other)


def linked(first_start, first_flag, second_start, second_flag, target="a"):
    return [
        mate(FIRST, target, first_start, first_flag | MATE_REVERSE * bool(second_flag & REVERSE), ("=", second_start)),
        mate(SECOND, target, second_start, second_flag | MATE_REVERSE * bool(first_flag & REVERSE), ("=", first_start)),
    ]


SHAPES = {
    "inward": (linked(10, 0, 160, REVERSE), [("a", 10, 200, "ISF")]),
    "inward, mate 1 reversed": (linked(160, REVERSE, 10, 0), [("a", 10, 200, "ISR")]),
    "outward": (linked(160, 0, 10, REVERSE), [("a", 10, 200, "OSF")]),
    "same strand": (linked(160, REVERSE, 10, REVERSE), [("a", 10, 200, "MSR")]),
    "dovetailed": (linked(20, 0, 10, REVERSE), [("a", 20, 40, "ISF")]),
    "indels and clips": (
        [mate(FIRST, "a", 10, 0, ("=", 90), "5S45M"), mate(SECOND, "a", 90, REVERSE, ("=", 10), "9M3D9M2I30M4H")],
        [("a", 5, 140, "ISF")],
    ),
    "over the end": ([line("r", REVERSE, "a", 570, "50M")], [("a", 570, 30, "SR")]),
    "no CIGAR": ([line("r", 0, "a", 5, "*", "ACGTACGT")], [("a", 5, 8, "SF")]),
    "singleton": (
        [mate(FIRST, "a", 7, UNMAPPED, ("=", 7), "*"), mate(SECOND, "a", 7, MATE_UNMAPPED | REVERSE, ("=", 7))],
        [("a", 7, 50, "MATE2_R")],
    ),
    "mate filtered out": (linked(10, PROPER, 160, PROPER | REVERSE)[:1], [("a", 10, 50, "SF")]),
    "mates on different transcripts": (
        [mate(FIRST, "d", 7, 0, ("a", 9)), mate(SECOND, "a", 9, 0, ("d", 7))],
        [("a", 9, 50, "MATE2_F"), ("d", 7, 50, "SF")],
    ),
    "a pair beats orphans": (
        [mate(FIRST, "a", 7, SECONDARY), *pair("r", "b", 10, 200), mate(SECOND, "d", 7, SECONDARY)],
        [("b", 10, 190, "ISF")],
    ),
    "a proper pair beats others": (
        [*linked(0, 0, 2000, REVERSE, "d"), *pair("r", "b", 10, 200)],
        [("b", 10, 190, "ISF")],
    ),
    "two places on a transcript": (
        [*pair("r", "d", 10, 600), *pair("r", "d", 200, 400, PROPER | SECONDARY)],
        [("d", 10, 590, "ISF"), ("d", 200, 200, "ISF")],
    ),
    "secondaries that point at the primary": (
        [
            *pair("r", "a", 10, 200),
            mate(FIRST, "c", 10, SECONDARY, ("a", 150)),
            mate(SECOND, "c", 150, SECONDARY | REVERSE, ("a", 10)),
        ],
        [("a", 10, 190, "ISF"), ("c", 10, 190, "ISF")],
    ),
    "supplementary": (
        [line("r", 0, "a", 5, "30M20S"), line("r", SUPPLEMENTARY, "d", 5, "30H20M")],
        [("a", 5, 30, "SF")],
    ),
    "mate suffixes": ([pair("r/1", "a", 10, 200)[0], pair("r/2", "a", 10, 200)[1]], [("a", 10, 190, "ISF")]),
    "unmapped": ([line("r", PAIRED | UNMAPPED | which) for which in (FIRST, SECOND)], []),
}


@pytest.mark.parametrize("case", SHAPES)
def test_hits_worked_by_hand(mapped, case):
    lines, expected = SHAPES[case]
    for order in (lines, lines[::-1]):
        [(fate, hits)] = mapped(order)[0]
        assert [hit[:4] for hit in hits] == expected
        assert fate == (Fate.ASSIGNED if expected else Fate.NO_MATCH)


def test_discarding_orphans_spares_pairs_and_single_reads(mapped):
    lines = [*SHAPES["singleton"][0], *pair("p", "a", 10, 200), line("s", 0, "a", 5, "30M")]
    assert Counter(fate for fate, _ in mapped(lines, discard_orphans=True)[0]) == {Fate.ASSIGNED: 2, Fate.ORPHAN: 1}


def test_order_format_threads_and_spilling_change_nothing(tmp_path, mapped, monkeypatch):
    lines = ordinary_lines(3000) + awkward_lines()
    expected, learned = mapped(lines)
    assert len(expected) == 3002
    random.Random(1).shuffle(lines)
    sam = write_sam(tmp_path / "shuffled.sam", lines)
    monkeypatch.setattr(regroup, "RUN_BYTES", 20_000)
    monkeypatch.setattr(regroup, "BATCH_RECORDS", 100)
    monkeypatch.setattr(blocks, "HEADROOM", 100)
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 5000)
    for path in (sam, convert(sam, tmp_path / "shuffled.bam")):
        for threads in (1, 3):
            fragments, again = map_alignments(tmp_path / "t.fa", path, threads=threads)
            assert fragments == expected
            assert np.array_equal(again.arrays["error_counts"], learned.arrays["error_counts"])


def test_reads_of_different_files_are_different(tmp_path):
    paths = [write_sam(tmp_path / f"{target}.sam", pair("r", target, 10, 200)) for target in "ad"]
    fragments, _ = map_alignments(write_fasta(tmp_path / "t.fa", transcripts()), *paths)
    assert sorted([hit.transcript for hit in hits] for _, hits in fragments) == [["a"], ["d"]]


def slow_steps(transcript, start, cigar, read, reverse, bins):
    """(bin, state before, state) of each column, from the definition. `read` has its hard-clipped bases too."""
    columns, read_left, transcript_left = [], list(read), list(transcript[start:])
    for count, kind in re.findall(r"(\d+)(\D)", cigar):
        for _ in range(int(count)):
            base = read_left.pop(0) if kind != "D" else "-"
            columns.append("--" if kind in "SH" else ("-" if kind == "I" else transcript_left.pop(0)) + base)
    if reverse:
        columns = [reverse_complement(column)[::-1] for column in reversed(columns)]
    before, cycle = 36, 0
    for column in columns:
        state = 6 * "ACGTN-".index(column[0]) + "ACGTN-".index(column[1])
        yield min(cycle * bins // len(read), bins - 1), before, state
        before, cycle = state, cycle + (column[1] != "-" or column == "--")


@st.composite
def cigars(draw, length):
    left, right = draw(st.integers(0, 5)), draw(st.integers(0, 5))
    inserted, deleted, first = draw(st.integers(0, 3)), draw(st.integers(0, 40)), draw(st.integers(1, 10))
    parts = [(left, "S"), (first, "M"), (inserted, "I"), (3, "X"), (deleted, "D")]
    parts += [(length - left - right - inserted - first - 3, "="), (right, "S")]
    return "".join(f"{count}{kind}" for count, kind in parts if count)


@given(data=st.data(), length=st.integers(30, 90), bins=st.integers(1, 9), second=st.booleans())
def test_scores_and_counts_follow_the_definition(tmp_path_factory, data, length, bins, second):
    rng = np.random.default_rng(length)
    sequences = {name: random_bases(rng, 250).replace("AC", "NN", 3) for name in "xyz"}
    read, lines, steps = random_bases(rng, length).replace("GG", "NG", 1), [], []
    for name, transcript in sequences.items():
        start, cigar, reverse = data.draw(st.tuples(st.integers(0, 100), cigars(length), st.booleans()))
        bases = reverse_complement(read) if reverse else read
        steps.append(list(slow_steps(transcript, start, cigar, bases, reverse, bins)))
        if name != "x" and data.draw(st.booleans()):
            bases = "*"
        elif name != "x" and (clips := re.fullmatch(r"(\d+)S.*\D(\d+)S", cigar)):
            cigar, bases = cigar.replace("S", "H"), bases[int(clips[1]) : -int(clips[2])]
        flag = REVERSE * reverse | SECONDARY * (name != "x") | (PAIRED | SECOND) * second
        lines.append(line("r", flag, name, start, cigar, bases))
    folder = tmp_path_factory.mktemp("model")
    fasta, sam = write_fasta(folder / "t.fa", sequences), write_sam(folder / "a.sam", lines, sequences)
    [(_, hits)], learned = map_alignments(fasta, sam, num_error_bins=bins)
    table, counts = (learned.arrays[name][int(second)] for name in ("error_log_probabilities", "error_counts"))
    expected = [sum(float(table[step]) for step in path) for path in steps]
    assert [hit.log_probability for hit in hits] == pytest.approx(expected, abs=1e-3)
    assert {tuple(step): counts[tuple(step)] for step in np.argwhere(counts)} in [Counter(path) for path in steps]


def test_the_model_learns_where_errors_are(mapped):
    rng, d, lines = np.random.default_rng(2), transcripts()["d"], []
    for number in range(2000):
        start, reverse = int(rng.integers(2900)), number % 2
        read = reverse_complement(d[start:][:60]) if reverse else d[start:][:60]
        read = read[:50] + "".join(reverse_complement(base) if rng.random() < 0.2 else base for base in read[50:])
        lines.append(
            line(f"r{number}", REVERSE * reverse, "d", start, "60M", reverse_complement(read) if reverse else read)
        )
    # Against `b`, these differ at one base: in the first sixth of the read, or in the last.
    for start, length in ((16, 40), (6, 16)):
        bases = transcripts()["a"][start:][:length]
        lines += [line(f"probe{start}", SECONDARY * (one == "b"), one, start, f"{length}M", bases) for one in "ab"]
    fragments, learned = mapped(lines)
    assert learned.curves[0].lines["read 1, mismatches"] == pytest.approx([0, 0, 0, 0, 0, 0.2], abs=0.01)
    cost = {hits[0].start: hits[0].log_probability - hits[1].log_probability for _, hits in fragments if len(hits) == 2}
    assert cost[6] == pytest.approx(np.log(0.8 / 0.2), abs=0.6)
    assert cost[16] > 6
    # Given the transcript's base, the steps from each state add up to 1: four read bases stand behind a clip.
    steps = np.exp(learned.arrays["error_log_probabilities"]).reshape(-1, 6, 6)
    total = steps[:, 0, :4].sum(1) + steps[:, 0, 5] + steps[:, 5, :4].sum(1) + 4 * steps[:, 5, 5]
    assert total == pytest.approx(1, abs=1e-4)


def test_without_the_model_hits_are_equal(mapped):
    fragments, learned = mapped(ordinary_lines(100), no_error_model=True)
    assert {hit.log_probability for _, hits in fragments for hit in hits} == {0}
    assert not learned.arrays
