"""What many tests need: making files, running the command, and reading its tables."""

import contextlib
import io
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pysam
import pytest

from quantplug.choices.registry import Registry
from quantplug.cli.main import main

if sys.version_info >= (3, 14):
    from compression import zstd as zstd
else:
    from backports import zstd as zstd

ROOT = Path(__file__).parent.parent
COMMAND = [sys.executable, "-m", "quantplug"]
COMPLEMENT = str.maketrans("ACGTacgt", "TGCAtgca")


def reverse_complement(bases):
    return bases.translate(COMPLEMENT)[::-1]


def random_bases(rng, length):
    return np.frombuffer(b"ACGT", np.uint8)[rng.integers(4, size=length)].tobytes().decode()


def write_fasta(path, sequences):
    path.write_text("".join(f">{name}\n{bases}\n" for name, bases in sequences.items()))
    return path


def read_fasta(path):
    records = (record.split("\n", 1) for record in path.read_text().split(">")[1:])
    return {header.split()[0]: bases.replace("\n", "") for header, bases in records}


def fastq(reads):
    return "".join(f"@r{number}\n{bases}\n+\n{'F' * len(bases)}\n" for number, bases in enumerate(reads))


def write_reads(folder, *mates):
    """Write one list of reads, or two, and return the flags that name them."""
    paths = [folder / f"reads_{mate}.fq" for mate in range(1, len(mates) + 1)]
    for path, reads in zip(paths, mates, strict=True):
        path.write_text(fastq(reads))
    return ["-r", paths[0]] if len(paths) == 1 else ["-1", paths[0], "-2", paths[1]]


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


def run(*words):
    """The command, in this process."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = main([str(word) for word in words])
    return Outcome(status, out.getvalue(), err.getvalue())


def succeed(*words):
    outcome = run(*words)
    assert outcome.status == 0, outcome.err
    return outcome


def refuse(*words):
    """The one error line of a command that must fail and leave no table."""
    outcome = run(*words)
    errors = [line for line in outcome.err.splitlines() if line.startswith("quantplug: error: ")]
    assert outcome.status == 1
    assert errors == outcome.err.splitlines()[-1:]
    assert "a fault in quantplug itself" not in errors[0]
    if "-o" in words:
        assert not (Path(words[words.index("-o") + 1]) / "quant.sf").exists()
    return errors[0]


def spawn(*words, **settings):
    """The command, in a process of its own."""
    return subprocess.run([*COMMAND, *map(str, words)], capture_output=True, text=True, timeout=600, **settings)


def column(folder, name="NumReads", file="quant.sf"):
    """One column of a table, by row name."""
    header, *rows = (line.split("\t") for line in (folder / file).read_text("utf-8").splitlines())
    return {row[0]: float(row[header.index(name)]) for row in rows}


def meta_info(folder):
    return json.loads((folder / "aux_info" / "meta_info.json").read_text())


def log_correlation(first, second):
    """Of log(1 + count), over the names of the first."""
    return np.corrcoef(np.log1p([[first[name], second[name]] for name in first]).T)[0, 1]


def need(present, what):
    """Skip for lack of an outside tool or data set. With QUANTPLUG_REQUIRE_ALL set, fail instead."""
    if not present:
        (pytest.fail if os.environ.get("QUANTPLUG_REQUIRE_ALL") else pytest.skip)(f"needs {what}")


def tool(name):
    need(shutil.which(name), f"{name} on the PATH")
    return shutil.which(name)


def rscript(*packages):
    for package in packages:
        found = subprocess.run([tool("Rscript"), "-e", f"library({package})"], capture_output=True)
        need(found.returncode == 0, f"R with {package}")
    return tool("Rscript")


def salmon(*words):
    command = [tool("salmon"), "--no-version-check", *map(str, words)]
    subprocess.run(command, check=True, capture_output=True, env={**os.environ, "SALMON_NO_VERSION_CHECK": "1"})


def correlation_with_salmon(ours, theirs, *flags):
    """With one run, which stays in `theirs`. salmon's runs differ, so this can only catch gross faults."""
    salmon("quant", *flags, "-o", theirs)
    return log_correlation(column(theirs), column(ours))


def optimizer(name, **options):
    plugin = Registry().find("optimizer", name).plugin
    return plugin.create(plugin.options(**options))


def bgzf(data, folder):
    with pysam.BGZFile(str(folder / "bgzf"), "wb") as file:
        file.write(data)
    return (folder / "bgzf").read_bytes()
