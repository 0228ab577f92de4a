"""Long reads: the model of their ends, and reads that mostly do not align."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bam_helpers import REVERSE, SECONDARY, line, map_alignments, write_sam
from helpers import column, random_bases, succeed, write_fasta
from quantplug.api import Fate, Hits, Orientation
from quantplug_builtin.mappers.bam.read_ends import ReadEnds

LONG, SHORT = 2000, 1200


def hits_of(transcripts, starts, lengths):
    """One read for each hit."""
    count = len(starts)
    columns = (np.array(values, np.int32) for values in (transcripts, starts, lengths))
    orientations, scores = np.full(count, Orientation.SF, np.uint8), np.zeros(count, np.float32)
    return Hits(np.arange(count + 1), np.zeros(count, np.uint8), *columns, orientations, scores)


@given(lengths=st.lists(st.integers(1, 150), min_size=1, max_size=3), seed=st.integers(0, 9), reads=st.integers(0, 50))
def test_the_chances_of_all_ends_add_up_to_one(lengths, seed, reads):
    rng, model = np.random.default_rng(seed), ReadEnds(np.array(lengths))
    sources = rng.integers(len(lengths), size=reads)
    starts = rng.integers(np.array(lengths)[sources])
    model.learn([hits_of(sources, starts, np.array(lengths)[sources] - starts)])
    for transcript, length in enumerate(lengths):
        starts, ends = np.triu_indices(length + 1)
        every = hits_of(np.full(len(starts), transcript), starts, ends - starts)
        model.score(every)
        assert np.exp(every.log_probability).sum() == pytest.approx(1, rel=1e-3)


def nested_isoforms(tmp_path, rng, span_of, long_reads, short_reads, shares_start):
    """Genes whose short isoform is the start or the end of the long one. Returns the counts of the first gene."""
    sequences, lines = {}, []
    for gene in range(80):
        long, short = (LONG, SHORT) if gene == 0 else sorted(rng.integers(400, 3000, size=2), reverse=True)
        counts, offset = (
            (long_reads, short_reads) if gene == 0 else rng.integers(20, size=2),
            0 if shares_start else long - short,
        )
        sequences[f"long{gene}"] = random_bases(rng, long)
        sequences[f"short{gene}"] = sequences[f"long{gene}"][offset:][:short]
        for number, (length, shift) in enumerate([(long, 0)] * counts[0] + [(short, offset)] * counts[1]):
            start, end = np.add(span_of(length), shift)
            name, flag, cigar = f"r{gene}_{number}", REVERSE * int(rng.integers(2)), f"{end - start}M"
            lines.append(line(name, flag, f"long{gene}", start, cigar))
            if offset <= start and end <= offset + short:
                lines.append(line(name, flag | SECONDARY, f"short{gene}", start - offset, cigar))
    fasta, sam = write_fasta(tmp_path / "t.fa", sequences), write_sam(tmp_path / "a.sam", lines, sequences)
    succeed("quant", "--ont", "-t", fasta, "-a", sam, "-o", tmp_path / "out")
    counts = column(tmp_path / "out")
    return counts["long0"], counts["short0"]


def protocols(rng):
    return {
        "whole": lambda length: (rng.integers(10, 40), length - rng.integers(5)),
        "broken from the 3′ end": lambda length: (max(12, length - 100 - int(rng.exponential(1000))), length),
        "broken from the 5′ end": lambda length: (0, min(length, 100 + int(rng.exponential(1000)))),
        "broken at both ends": lambda length: np.sort(rng.integers(length - 100, size=2)) + np.array([0, 100]),
    }


@pytest.mark.parametrize("protocol", protocols(None))
@pytest.mark.parametrize("shares_start", [True, False])
@pytest.mark.parametrize("truth", [(100, 900), (1000, 0)])
def test_a_contained_isoform_gets_its_reads_and_no_others(tmp_path, protocol, shares_start, truth):
    rng = np.random.default_rng(5)
    counts = nested_isoforms(tmp_path, rng, protocols(rng)[protocol], *truth, shares_start)
    assert counts == pytest.approx(truth, abs=50)


@pytest.mark.parametrize("model", [True, False])
def test_a_read_that_mostly_does_not_align_is_not_counted(tmp_path, model):
    sequences = {"x": random_bases(np.random.default_rng(0), 1500)}
    cigars = {"repeat": "900S280M900S", "hard": "1500H280M", "adapters": "90S200M130S", "fused": "1400M1300S"}
    lines = [line(name, 0, "x", len(name), cigar) for name, cigar in cigars.items()]
    paths = write_fasta(tmp_path / "t.fa", sequences), write_sam(tmp_path / "a.sam", lines, sequences)
    fragments, _ = map_alignments(*paths, ont=True, no_error_model=not model)
    assert sorted((fate, [hit.length for hit in hits]) for fate, hits in fragments) == [
        (Fate.ASSIGNED, [200]),
        (Fate.ASSIGNED, [1400]),
        (Fate.LOW_SCORE, []),
        (Fate.LOW_SCORE, []),
    ]


def test_a_start_before_the_annotated_one_does_not_give_the_reads_to_a_longer_isoform(tmp_path):
    rng = np.random.default_rng(0)
    long = random_bases(rng, LONG)
    sequences = {"long": long, "short": long[800:]} | {
        f"other{at}": random_bases(rng, 900 + 50 * at) for at in range(30)
    }
    lines = []
    for number in range(10):
        lines += [
            line(f"{name}_{number}", 0, name, 0, f"{len(bases)}M", bases)
            for name, bases in sequences.items()
            if name != "short"
        ]
    for number in range(100):
        lines.append(line(f"r{number}", 0, "long", 775, "1225M", long[775:]))
        lines.append(line(f"r{number}", SECONDARY, "short", 0, "25S1200M"))
    fasta, sam = write_fasta(tmp_path / "t.fa", sequences), write_sam(tmp_path / "a.sam", lines, sequences)
    succeed("quant", "--ont", "-t", fasta, "-a", sam, "-o", tmp_path / "out")
    assert column(tmp_path / "out")["short"] == pytest.approx(100, abs=5)
