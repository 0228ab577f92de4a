#!/usr/bin/env python3
"""Fill an image's kernel cache with `quantplug compile`.

Given flags of `quantplug quant`, it makes one run with those instead, for a plugin that needs its own options.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

from make_example import write_example

QUANTPLUG = [sys.executable, "-m", "quantplug"]


def main(flags: list[str]) -> None:
    if not flags:
        subprocess.run([*QUANTPLUG, "compile"], check=True)
        return
    sample = ["-t", "transcripts.fa", "-1", "reads_1.fq.gz", "-2", "reads_2.fq.gz"]
    with tempfile.TemporaryDirectory() as folder:
        write_example(Path(folder), pairs=10_000, genes=100, seed=1)
        subprocess.run([*QUANTPLUG, "quant", *sample, *flags, "-o", "output", "--quiet"], cwd=folder, check=True)


if __name__ == "__main__":
    main(sys.argv[1:])
