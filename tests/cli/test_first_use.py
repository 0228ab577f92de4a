"""What a newcomer meets: help, progress, and a helpful line for each usual slip."""

import re

import numpy as np
import pytest

from helpers import random_bases, refuse, run, succeed, write_reads
from quantplug.support import journal


@pytest.mark.parametrize(("joint", "said"), [(",", "no commas"), (" ", "no quotes")])
def test_lanes_in_one_word(example, tmp_path, joint, said):
    assert said in refuse("quant", "-i", example.index, "-r", joint.join(map(str, example.mates)), "-o", tmp_path)


def test_the_index_folder_as_output(example, tmp_path):
    assert "is the folder of the index" in refuse(*example.quant, "-o", f"{example.index}/")
    assert "with -i" in refuse("index", "-t", example.fasta, "-o", tmp_path)


def test_the_help_of_quant_has_an_example_and_no_flag_twice():
    page = succeed("quant", "--help").out
    assert "\n  quantplug quant -i index -1 " in page
    flags = re.findall(r"^  (?:-\w,|   ) (--\S+)", page, re.MULTILINE)
    assert len(flags) == len(set(flags)) > 10


def test_progress_counts_from_the_first_batch(example, tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "LOG_EVERY_SECONDS", 0)
    shares = re.findall(r"fragments, ([\d.]+)% mapped", succeed(*example.quant, "-o", tmp_path).err)
    assert shares
    assert min(map(float, shares)) > 95
    assert "a second" not in succeed(*example.quant, "-o", tmp_path, "--no-progress").err


def test_the_wrong_species_gets_no_word_of_success(example, tmp_path):
    rng = np.random.default_rng(1)
    reads = write_reads(tmp_path, *([random_bases(rng, 75) for _ in range(200)] for _ in range(2)))
    said = run("quant", "-i", example.index, *reads, "-o", tmp_path).err
    assert "only 0 of 200 fragments" in said.splitlines()[-1]
    assert "Results are in" not in said
