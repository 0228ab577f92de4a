"""The plugin system: discovery, and plugins that misbehave."""

import os
import re
import subprocess
import sys

import pytest

import quantplug
from helpers import ROOT, column, refuse, spawn, succeed
from quantplug import api


def test_every_name_of_the_api_exists_and_is_documented():
    text = (ROOT / "docs/plugin-hooks.md").read_text()
    assert [name for name in api.__all__ if not hasattr(api, name) or not re.search(rf"\b{name}\b", text)] == []


def test_help_loads_nothing_heavy():
    code = "import sys; from quantplug.cli.main import main; main(['quant', '--help-all']); print(*sys.modules)"
    shown = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "--vbPrior" in shown
    assert not {"numba", "h5py", "pysam", "sklearn", "scipy"} & set(shown.split())


TEMPLATE = """
import numpy as np
from quantplug.api import *

class Mine({base}):
    def __init__(self, *arguments): pass
    {body}

@hookimpl
def quantplug_{hook}():
    return [{description}(name="mine", summary="s", create=Mine)]
"""
KINDS = {
    "optimizer": ("Optimizer", "optimizers", "OptimizerPlugin"),
    "factorization": ("Factorization", "factorizations", "FactorizationPlugin"),
    "mapper": ("Mapper", "mappers", "MapperPlugin"),
    "bias": ("BiasModel", "bias_models", "BiasPlugin"),
    "sampler": ("Sampler", "samplers", "SamplerPlugin"),
}


def plugin_file(path, kind, body):
    base, hook, description = KINDS[kind]
    path.write_text(TEMPLATE.format(base=base, hook=hook, description=description, body=body))
    return path


def one_hit(**changes):
    values = {
        "offsets": "np.arange(n + 1)",
        "fate": "[0] * n",
        "transcript": "[0] * n",
        "start": "[0] * n",
        "length": "[99] * n",
        "orientation": "[0] * n",
        "log_probability": "[0.0] * n",
    } | changes
    return f"def map(self, batch): n = len(batch); return Hits({', '.join(values.values())})"


FIT = "features = lambda self, fragments: fragments.start; fit = lambda *_: None; "


@pytest.mark.parametrize(
    ("kind", "body", "said"),
    [
        ("optimizer", "def optimize(self, problem): return problem.start * np.nan", "NaN"),
        ("optimizer", "def optimize(self, problem): return problem.start[1:]", "shape"),
        ("optimizer", "def optimize(self, problem): return problem.start * 9", "sum to"),
        ("optimizer", "def optimize(self, problem): return 1 / 0", "ZeroDivisionError at mine.py:7"),
        ("optimizer", "def optimize(self, problem): problem.classes.counts[:] = 0", "read-only"),
        ("factorization", "def labels(self, offsets, chances): return chances", "type float64"),
        ("factorization", "def labels(self, offsets, chances): return [1]", "shape"),
        ("mapper", one_hit(transcript="[10**6] * n"), "transcripts that are unknown"),
        ("mapper", one_hit(transcript="[2**32] * n"), "beyond the range"),
        ("mapper", one_hit(offsets="np.arange(n + 1)[::-1]"), "offsets"),
        ("mapper", one_hit(fate="[2] * n"), "fate"),
        ("mapper", one_hit(orientation="[10] * n"), "orientation"),
        ("mapper", one_hit(log_probability="[np.nan] * n"), "NaN"),
        ("mapper", "def map(self, batch): return None", "of type NoneType, where Hits is needed"),
        ("bias", FIT + "factors = lambda self, starts: starts * np.nan", "NaN"),
        ("bias", FIT + "factors = lambda self, starts: [1.0]", "shape"),
        ("sampler", "def sample(self, problem, counts, *_): yield -counts", "negative"),
        ("sampler", "def sample(self, problem, counts, *_): yield counts", "did not draw the 2"),
    ],
)
def test_a_plugin_that_misbehaves_is_named(example, tmp_path, kind, body, said):
    flags = ["--plugin", plugin_file(tmp_path / "mine.py", kind, body), "-o", tmp_path]
    message = refuse(*example.quant, *flags, f"--{kind}", "mine", *["--numReplicates", 2] * (kind == "sampler"))
    assert f"'mine' (from {tmp_path / 'mine.py'})" in message
    assert said in message
    succeed(*example.quant, *flags)


def test_wild_positions_from_a_mapper_reach_no_kernel_unchecked(example, tmp_path):
    body = one_hit(
        start="np.resize([-2**31, 2**31 - 1, 5], n)",
        length="np.resize([2**31 - 1, 1], n)",
        orientation="np.resize([0, 6, 7, 4, 1], n)",
    )
    flags = ["--plugin", plugin_file(tmp_path / "mine.py", "mapper", body), "--mapper", "mine", "-l", "IU"]
    succeed(*example.quant, *flags, "--seqBias", "--gcBias", "--posBias", "-z", tmp_path / "m.sam", "-o", tmp_path)
    assert column(tmp_path)["tx1.1"] == 8000


def install(folder, name, code):
    """As pip would leave it."""
    (folder / f"{name}.py").write_text(code)
    info = folder / f"{name}-2.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 2.0\n")
    (info / "entry_points.txt").write_text(f"[quantplug]\n{name} = {name}\n")


def test_broken_and_clashing_plugins_fail_only_the_runs_that_use_them(example, tmp_path):
    code = plugin_file(tmp_path / "template", "optimizer", "pass").read_text()
    install(tmp_path, "broken", "import no_such_module")
    install(tmp_path, "impostor", code.replace('"mine"', '"em"'))
    install(tmp_path, "greedy", code.replace("create=", 'switches={"output": "x"}, create='))
    environment = {**os.environ, "PYTHONPATH": str(tmp_path)}
    listed = spawn("plugins", env=environment).stdout
    for said in (
        "broken failed to load: ModuleNotFoundError",
        "Both quantplug and impostor",
        "--output of the optimizer 'mine' (from greedy)",
    ):
        assert said in listed
    assert spawn(*example.quant, "-o", tmp_path, env=environment).returncode == 0
    assert "impostor" in spawn(*example.quant, "-o", tmp_path, "--optimizer", "em", env=environment).stderr
    assert (
        "broken failed to load" in spawn(*example.quant, "-o", tmp_path, "--bias", "its-model", env=environment).stderr
    )


def test_a_plugin_file_that_does_not_load(example, tmp_path):
    for code, said in (
        ("def (", "SyntaxError"),
        ("x = 1", "implements no hook"),
        ("raise SystemExit(3)", "SystemExit"),
    ):
        (tmp_path / "mine.py").write_text(code)
        assert said in refuse(*example.quant, "--plugin", tmp_path / "mine.py", "-o", tmp_path)


def test_a_plugins_options_are_shown_validated_and_recorded(example, tmp_path):
    flags = ["--plugin", ROOT / "plugins/example/quantplug_homopolymer.py"]
    assert "--minRun N" in succeed("quant", *flags, "--help").out
    assert "greater than or equal to 3" in refuse(*example.quant, *flags, "--minRun", 1, "-o", tmp_path)
    assert "No effect" in succeed(*example.quant, *flags, "--minRun", 5, "-o", tmp_path).err
    succeed(*example.quant, *flags, "--bias", "homopolymer", "--minRun=5", "-o", tmp_path)
    assert {"min_run": 5} in [plugin["options"] for plugin in quantplug.open(tmp_path).info["plugins"]]
