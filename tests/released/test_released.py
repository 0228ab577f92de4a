"""What was written against a release keeps working. Release 1 is b3c2948, and release 2 is a5bf5c6.

`surface_N.json` lists all that a release offered. Its programs pass on a checkout of it, and are never edited.
"""

import inspect
import json
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import effects_1
import numpy as np
import program_2
import pytest

import quantplug
from helpers import ROOT, column, log_correlation, succeed
from quantplug.choices.registry import Registry
from quantplug.choices.request import command_flags
from quantplug.cli.commands import COMMANDS

HERE = Path(__file__).parent
for_each_surface = pytest.mark.parametrize(
    "surface", [pytest.param(json.loads(path.read_text()), id=path.stem) for path in sorted(HERE.glob("surface_*"))]
)


def test_a_program_of_the_first_release(example, tmp_path):
    done = subprocess.run([sys.executable, HERE / "program_1.py", example.folder, tmp_path], capture_output=True)
    assert done.stdout == b"done\n", done.stderr.decode()
    assert log_correlation(example.truth, column(tmp_path / "result")) > 0.9


@pytest.mark.parametrize("check", effects_1.CHECKS + program_2.CHECKS, ids=lambda check: check.__name__)
def test_what_released_plugins_learn_and_change(check, tmp_path):
    check(tmp_path)


@for_each_surface
def test_every_released_name_is_there_with_its_members_and_arguments(surface):
    for module, names in surface["names"].items():
        for name, members in names.items():
            value = getattr(import_module(module), name)
            present = {*dir(value), *getattr(value, "__dataclass_fields__", ())}
            assert set(members.split()) - present == set(), name
    for module, names in surface.get("arguments", {}).items():
        for name, arguments in names.items():
            present = inspect.signature(getattr(import_module(module), name)).parameters
            assert set(arguments.split()) - set(present) == set(), name


@for_each_surface
def test_every_released_flag_and_keyword_is_there(surface):
    for command, flags in surface["flags"].items():
        shown = set(re.findall(r"(?<![\w-])--?[\w-]+", succeed(command, "--help-all").out))
        assert set(flags.split()) - shown == set(), command
        keywords = command_flags(COMMANDS[command].options, Registry())
        assert set(surface["keywords"].get(command, "").split()) - set(keywords) == set(), command


def test_a_result_that_the_second_release_made_with_a_genome(tmp_path):
    stored = ROOT / "tests/formats/a5bf5c6"
    succeed("export", stored / "quant.h5", "-o", tmp_path / "export")
    for name in ("quant.sf", "nascent.tsv", "ends.tsv"):
        assert (tmp_path / "export" / name).read_bytes() == (stored / name).read_bytes()
    with quantplug.open(stored / "quant.h5") as result, quantplug.infer(result, tmp_path / "infer") as again:
        assert (len(list(result.replicates())), len(result.learned["gc"].curves)) == (3, 1)
        assert np.allclose(again.counts, result.counts, atol=1)
        for each in (result, again):
            assert each.outputs["rna-tables"].arrays["mature"] == pytest.approx([393, 7], abs=1)
