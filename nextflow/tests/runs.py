"""Running Nextflow, and reading what it leaves."""

import csv
import os
import subprocess
from pathlib import Path

PIPELINE = Path(__file__).resolve().parents[1]
WORK = Path(os.environ["WORK"])


def nextflow(folder, *words, check=True):
    folder.mkdir(parents=True, exist_ok=True)
    done = subprocess.run(
        ["nextflow", *map(str, words)], cwd=folder, text=True, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
    )
    assert (done.returncode == 0) == check, done.stdout
    return done.stdout


def rows(path):
    with path.open(newline="") as lines:
        return list(csv.DictReader(lines, delimiter="\t"))
