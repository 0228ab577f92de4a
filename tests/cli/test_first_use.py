"""What a newcomer meets: help, progress, and a helpful line for each usual slip."""

import re
import shutil

import numpy as np
import pytest

from helpers import random_bases, refuse, run, succeed, write_reads
from quantplug.cli import compile as compile_command
from quantplug.jit import cache
from quantplug.support import journal


@pytest.mark.parametrize(("joint", "said"), [(",", "no commas"), (" ", "no quotes")])
def test_lanes_in_one_word(example, tmp_path, joint, said):
    assert said in refuse("quant", "-i", example.index, "-r", joint.join(map(str, example.mates)), "-o", tmp_path)


def test_the_index_folder_as_output(example, tmp_path):
    index = shutil.copytree(example.index, tmp_path / "index")
    for _ in range(2):  # the index survives it
        assert "is the folder of the index" in succeed("quant", "-i", index, *example.reads, "-o", f"{index}/").err
    assert "with -i" in refuse("index", "-t", example.fasta, "-o", tmp_path)


def test_the_help_of_quant_has_an_example_and_no_flag_twice():
    page = succeed("quant", "--help").out
    assert "\n  quantplug quant -i index -1 " in page
    flags = re.findall(r"^  (?:-\w,|   ) (--\S+)", page, re.MULTILINE)
    assert len(flags) == len(set(flags)) > 10
    assert "--noUnspliced" not in flags  # like the other flags for an index, it is left to --help-all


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


PLUGIN = """
import numpy as np
from quantplug.api import FactorizationPlugin, Factorization, hookimpl, kernel

@kernel
def label_alike(labels):
    labels[:] = 7

class Alike(Factorization):
    def labels(self, offsets, probabilities):
        labels = np.empty(len(probabilities), np.int32)
        label_alike(labels)
        return labels

@hookimpl
def quantplug_factorizations():
    return [FactorizationPlugin(name="alike", summary="one label", create=lambda options: Alike())]
"""


def test_compile_reaches_the_kernels_of_a_plugin(tmp_path, monkeypatch):
    """containers/test.sh checks that it reaches every built-in one, which takes minutes."""
    compiled, runs_of = [], compile_command._runs_of
    monkeypatch.setattr(compile_command, "BUILT_IN_RUNS", {"the index": compile_command.BUILT_IN_RUNS["the index"]})
    monkeypatch.setattr(compile_command, "_runs_of", lambda entry: [] if entry.built_in else runs_of(entry))
    monkeypatch.setattr(cache, "_write", lambda name, _: compiled.append(name.partition("-")[0]))
    (tmp_path / "alike.py").write_text(PLUGIN)
    said = succeed("compile", "--plugin", tmp_path / "alike.py").err
    assert "label_alike" in compiled
    assert said.splitlines()[-1].startswith("The kernels are in ")
    assert "fragments" not in said


def test_the_result_may_follow_a_list(example, tmp_path):
    (tmp_path / "alike.py").write_text(PLUGIN)
    succeed("export", "--plugin", tmp_path / "alike.py", example.result / "quant.h5", "-o", tmp_path / "exported")
    succeed("infer", "--extraOutput", "kallisto", example.result, "-o", tmp_path / "inferred")
    assert (tmp_path / "exported/quant.sf").read_bytes() == (example.result / "quant.sf").read_bytes()
    assert (tmp_path / "inferred/abundance.h5").exists()
