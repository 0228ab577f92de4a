"""What was written against a release keeps working. `surface_1.json` lists all that release b3c2948 offered."""

import json
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

from helpers import column, log_correlation, succeed
from quantplug.choices.registry import Registry
from quantplug.choices.request import command_flags
from quantplug.cli.commands import COMMANDS

HERE = Path(__file__).parent
SURFACE = json.loads((HERE / "surface_1.json").read_text())


def test_a_program_of_the_first_release(example, tmp_path):
    done = subprocess.run([sys.executable, HERE / "program_1.py", example.folder, tmp_path], capture_output=True)
    assert done.stdout == b"done\n", done.stderr.decode()
    assert log_correlation(example.truth, column(tmp_path / "result")) > 0.9


@pytest.mark.parametrize("module", SURFACE["names"])
def test_every_released_name_is_there_with_its_members(module):
    for name, members in SURFACE["names"][module].items():
        value = getattr(import_module(module), name)
        present = {*dir(value), *getattr(value, "__dataclass_fields__", ())}
        assert set(members.split()) - present == set(), name


@pytest.mark.parametrize("command", SURFACE["flags"])
def test_every_released_flag_and_keyword_is_there(command):
    shown = set(re.findall(r"(?<![\w-])--?[\w-]+", succeed(command, "--help-all").out))
    assert set(SURFACE["flags"][command].split()) - shown == set()
    keywords = command_flags(COMMANDS[command].options, Registry())
    assert set(SURFACE["keywords"].get(command, "").split()) - set(keywords) == set()
