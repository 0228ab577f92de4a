#!/usr/bin/env python3
"""Fill the kernel cache by running every built-in path on a made-up sample.

Given flags of `quantplug quant`, it makes one run with those instead: that compiles a plugin's kernels.
"""

import random
import shlex
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from make_example import write_example

PAIRS = "-1 reads_1.fq.gz -2 reads_2.fq.gz"
CROWD = "-t crowd.fa -r crowd.fa"
CROWD_SIZE = 40_000  # transcripts, each its own read and so its own class: enough to make the tables grow
# The runs of a list go in order, and the lists side by side.
RUNS = [
    [
        "index -t transcripts.fa -i plain",
        f"quant -i plain {PAIRS} -g annotation.gtf --writeMappings=mapped.sam --writeUnmappedNames",
        f"quant --genome genome.fa --gtf annotation.gtf {PAIRS} --recoverOrphans --writeOrphanLinks",
        f"quant -i plain {PAIRS} --seqBias --gcBias --posBias --numBootstraps 2",
        "quant -i plain -r reads_1.fq.gz --sketch --seqBias --gcBias --posBias --numGibbsSamples 2",
        f"quant {CROWD} --optimizer em",
    ],
    [
        f"quant -t transcripts.fa --type kmer {PAIRS} --bias regression",
        f"quant -t transcripts.fa --type fmd {PAIRS} --writeMappings=mapped.bam",
        "quant -t transcripts.fa -a mapped.bam --sampleOut --sampleUnaligned",
        "quant -t crowd.fa -a crowd.sam",
        f"quant {CROWD} --type kmer",
    ],
]


def write_crowd(folder: Path) -> None:
    """Many short transcripts, and their alignments to themselves, marked as sorted so that they are regrouped."""
    rng = random.Random(0)
    crowd = {f"t{number}": "".join(rng.choices("ACGT", k=60)) for number in range(CROWD_SIZE)}
    (folder / "crowd.fa").write_text("".join(f">{name}\n{bases}\n" for name, bases in crowd.items()))
    sam = ["@HD\tVN:1.6\tSO:coordinate", *(f"@SQ\tSN:{name}\tLN:60" for name in crowd)]
    sam += [f"{name}\t0\t{name}\t1\t60\t60M\t*\t0\t0\t{bases}\t*" for name, bases in crowd.items()]
    (folder / "crowd.sam").write_text("\n".join(sam) + "\n")


def run_all(folder: Path, runs: list[str]) -> None:
    for run in runs:
        words = shlex.split(run)
        if words[0] != "index":
            words += ["-o", tempfile.mkdtemp(dir=folder)]
        subprocess.run([sys.executable, "-m", "quantplug", *words, "--quiet"], cwd=folder, check=True)


def main(flags: list[str]) -> None:
    lists = [[f"quant -t transcripts.fa {PAIRS} {shlex.join(flags)}"]] if flags else RUNS
    with tempfile.TemporaryDirectory() as name, ThreadPoolExecutor() as pool:
        write_example(Path(name), pairs=10_000, genes=100, seed=1)
        write_crowd(Path(name))
        list(pool.map(lambda runs: run_all(Path(name), runs), lists))


if __name__ == "__main__":
    main(sys.argv[1:])
