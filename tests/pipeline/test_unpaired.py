"""Reads after -r that are mates, or that belong with pairs: each fragment counts once, on its own strand."""

import os
import threading

import numpy as np
import pytest

from helpers import column, meta_info, random_bases, succeed, write_fasta
from helpers import reverse_complement as rc
from quantplug.reads import batches

RNG = np.random.default_rng(12)
SENSE, OTHER = random_bases(RNG, 1500), random_bases(RNG, 1500)
TRANSCRIPTS = {"sense": SENSE, "antisense": rc(SENSE), "other": OTHER}


def draw(name, count, seed):
    """Pairs of an ISR library."""
    starts = np.random.default_rng(seed).integers(1250, size=count)
    return [(rc(TRANSCRIPTS[name][at + 175 : at + 250]), TRANSCRIPTS[name][at : at + 75]) for at in starts]


def write(path, reads, names="r{}"):
    names = [names] * len(reads) if isinstance(names, str) else names
    path.write_text("".join(f">{names[at].format(at)}\n{bases}\n" for at, bases in enumerate(reads)))
    return path


def write_mates(folder, pairs, names=("r{}", "r{}")):
    return [write(folder / f"{mate + 1}.fa", [pair[mate] for pair in pairs], names[mate]) for mate in (0, 1)]


@pytest.fixture
def quant(tmp_path):
    def run(*flags):
        said = succeed("quant", "-t", write_fasta(tmp_path / "t.fa", TRANSCRIPTS), *flags, "-o", tmp_path / "out").err
        return column(tmp_path / "out"), said

    return run


@pytest.mark.parametrize(("library", "sense"), [("U", 150), ("SR", 300)])
def test_both_mates_after_r_are_counted_as_pairs(tmp_path, quant, library, sense):
    first, second = write_mates(tmp_path, draw("sense", 300, 1), ("r{}/1", "r{}/2"))
    counts, said = quant("-l", library, "-r", second, first)
    assert counts == pytest.approx({"sense": sense, "antisense": 300 - sense, "other": 0}, abs=1)
    assert (sum(counts.values()), meta_info(tmp_path / "out")["num_processed"]) == (pytest.approx(300), 300)
    assert "counted as pairs" in said
    quant("-r", first, second, "--ignoreMateNames")
    assert meta_info(tmp_path / "out")["num_processed"] == 600


def test_lanes_that_are_numbered_alike_stay_single(tmp_path, quant):
    lanes = [write(tmp_path / f"{seed}.fa", [pair[0] for pair in draw("other", 300, seed)]) for seed in (1, 2)]
    counts, said = quant("-r", *lanes)
    assert counts["other"] == 600
    assert "mates" not in said


def test_mates_from_a_pipe_draw_a_warning(tmp_path, quant):
    first, second = write_mates(tmp_path, draw("other", 100, 1))
    os.mkfifo(tmp_path / "pipe")
    threading.Thread(target=(tmp_path / "pipe").write_text, args=(second.read_text(),), daemon=True).start()
    assert "give them to -1 and -2" in quant("-r", first, tmp_path / "pipe")[1]


@pytest.mark.parametrize("names", [("u{}/1", "u{}/2"), ("u{} 1:N:0:A", "u{} 2:N:0:A"), ("u{}", "u{}")], ids=str)
@pytest.mark.parametrize("mates", [(0,), (1,), (0, 1)], ids=["mates-1", "mates-2", "mixed"])
def test_unpaired_reads_join_the_pairs_of_a_stranded_library(tmp_path, quant, monkeypatch, mates, names):
    monkeypatch.setattr(batches, "BATCH_FRAGMENTS", 256)
    first, second = write_mates(tmp_path, draw("sense", 150, 1) + draw("antisense", 150, 2) + draw("other", 100, 3))
    lone = list(enumerate(draw("sense", 100, 4) + draw("other", 100, 5)))
    reads, forms = zip(
        *((pair[mate], names[mate]) for at, pair in lone for mate in [mates[at % len(mates)]]), strict=True
    )
    counts, _ = quant("-l", "ISR", "-1", first, "-2", second, "-r", write(tmp_path / "u.fa", reads, forms))
    assert (counts["other"], counts["sense"] + counts["antisense"]) == pytest.approx((200, 400))
    # Mixed mates without marks are as unstranded reads: they follow the pairs.
    assert counts["sense"] == pytest.approx(200 if len(mates) == 2 and names[0] == names[1] else 250, abs=8)


@pytest.mark.parametrize("kind", ["fmd", "kmer"])
def test_other_mappers_take_unpaired_reads(tmp_path, quant, kind):
    first, second = write_mates(tmp_path, draw("other", 200, 1))
    lone = write(tmp_path / "u.fa", [pair[1] for pair in draw("other", 50, 2)], "u{}/2")
    assert quant("--type", kind, "-l", "ISR", "-1", first, "-2", second, "-r", lone)[0]["other"] == pytest.approx(250)


def test_interleaved_and_unpaired_files_together(tmp_path, quant):
    reads = [read for pair in draw("other", 100, 1) for read in pair]
    lanes = [write(tmp_path / lane, reads, [f"{lane}{at // 2}" for at in range(200)]) for lane in ("x", "y")]
    lone, empty = write(tmp_path / "u.fa", reads[:31]), write(tmp_path / "empty.fa", [])
    counts, said = quant("--interleaved", lanes[0], "-r", lanes[1], empty, lone, "-l", "ISR")
    assert counts["other"] == 231
    assert "holds no reads" not in said
