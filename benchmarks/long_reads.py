#!/usr/bin/env python3
"""Score `quant --ont` beside oarfish, on one alignment of long reads to the transcripts by minimap2.

The truth is a truth.tsv of make_long_reads.py, or any table of names with their amounts in the column --amounts.
`misplaced` is the share of the reads that would have to move to give the true shares.
"""

import argparse
import csv
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np


def column(path: Path, name: str) -> dict[str, float]:
    with path.open() as lines:
        rows = csv.DictReader(lines, delimiter="\t")
        return {row[rows.fieldnames[0]]: float(row[name]) for row in rows}


def scores(truth: dict[str, float], estimate: dict[str, float]) -> str:
    true, counts = np.array([(truth.get(name, 0), count) for name, count in estimate.items()]).T
    counts[counts < 0.01] = 0
    misplaced = abs(counts / counts.sum() - true / true.sum()).sum() / 2
    mard = np.mean(abs(counts - true) / np.maximum(counts + true, 1e-9))
    return f"reads={counts.sum():.0f} misplaced={misplaced:.4f} mard={mard:.4f}"


def compare(args: argparse.Namespace, folder: Path) -> None:
    def run(*words: object) -> None:
        subprocess.run([*map(str, words)], check=True, capture_output=True)

    bam, truth = args.reads, column(args.truth, args.amounts)
    if bam.suffix != ".bam":
        bam = folder / "aligned.bam"
        run("minimap2", "-a", "-x", args.preset, "-N", 100, "-o", folder / "a.sam", args.transcripts, args.reads)
        run("samtools", "view", "-o", bam, folder / "a.sam")
    run(sys.executable, "-m", "quantplug", "quant", "--ont", "-t", args.transcripts, "-a", bam, "-o", folder / "ours")
    print("quantplug", scores(truth, column(folder / "ours" / "quant.sf", "NumReads")), flush=True)
    if args.oarfish:
        run(args.oarfish, "-a", bam, "-o", folder / "theirs", "--filter-group", "no-filters", "--model-coverage")
        print("oarfish", scores(truth, column(folder / "theirs.quant", "num_reads")))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("transcripts", type=Path)
    parser.add_argument("reads", type=Path, help="the reads, or a BAM of their alignments")
    parser.add_argument("truth", type=Path)
    parser.add_argument("--amounts", default="NumReads", help="mard means something only if these are counts")
    parser.add_argument("--preset", default="map-ont")
    parser.add_argument("--oarfish", help="its command")
    with tempfile.TemporaryDirectory() as name:
        compare(parser.parse_args(), Path(name))
