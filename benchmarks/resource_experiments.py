#!/usr/bin/env python3
"""Experiments on quantplug's own time and memory, on the human-sized workload."""

import argparse
import shlex
import subprocess
import sys
import tempfile
import time
from itertools import islice
from pathlib import Path

import numpy as np
from isal import igzip

import quantplug
from packages import debian_program
from quantplug.choices import checked
from quantplug.online.phase import OnlinePhase
from quantplug.pipeline import run
from quantplug.reads import records, streams
from reading import reading_cost
from score import read_table, score
from tools import BIAS_FLAGS, ENVIRONMENT, Tool, Usage, cache_pages, install, measure
from workloads import HERE, make_workload

QUANTPLUG = Path(sys.executable).with_name("quantplug")
ROUNDS = 3
MANY_CORES = 16


class Bench:
    def __init__(self, reference: Path, work: Path, scratch: Path) -> None:
        self.reference, self.work = reference, work
        self.human, self.scratch = make_workload(work, "human/plain", reference), scratch
        self.index = Tool("quantplug").index(self.human.reference, work / "peers", 2)[0]

    def run(self, label: str, *words: object) -> Usage:
        """Words that start with <( are left to the shell."""
        line = " ".join(word if word.startswith("<(") else shlex.quote(word) for word in map(str, (QUANTPLUG, *words)))
        usage = measure(["bash", "-c", f"exec {line}"], self.scratch / "log")
        print(f"{label}: {usage.wall:.2f} s, {usage.cpu:.1f} s of CPU, {usage.peak_gb:.2f} GB", flush=True)
        return usage

    def quant(self, label: str, reads: list, *flags: object, index: Path | None = None, threads: int = 2) -> Usage:
        index = index or self.index
        cache_pages([*index.iterdir(), *(path for path in reads if isinstance(path, Path))])
        inputs = "-i", index, "-1", reads[0], "-2", reads[1]
        return self.run(label, "quant", *inputs, "-p", threads, "-o", self.scratch / "out", *flags)

    def first_pairs(self, pairs: int) -> list[Path]:
        for path in self.human.reads:
            with igzip.open(path) as lines:
                (self.scratch / path.name).write_bytes(igzip.compress(b"".join(islice(lines, 4 * pairs))))
        return [self.scratch / path.name for path in self.human.reads]


def start(bench: Bench) -> None:
    reads = bench.first_pairs(10_000)
    ENVIRONMENT["QUANTPLUG_CACHE_DIR"] = str(bench.scratch / "cache")
    bench.quant("10,000 pairs, cold kernel cache", reads)
    bench.quant("10,000 pairs, warm", reads)
    bench.run("quant --help", "quant", "--help")


def _thread_round(bench: Bench) -> tuple[float, ...]:
    """The speed-up on two threads, the serial seconds and all CPU seconds; then what many threads add to reading.

    The measurements of a round are made together, so that they share the machine's changes of speed.
    """
    reads = bench.human.reads
    one, two = (bench.quant(f"{count} threads", reads, threads=count) for count in (1, 2))
    serial = 2 * two.wall - two.cpu  # while one thread works alone, holds the GIL or a lock, the other core is idle
    few, many = reading_cost(reads[0], 2), reading_cost(reads[0], MANY_CORES)
    return one.wall / two.wall, serial, two.cpu, len(reads) * (many.total - few.total), many.serial


def threads(bench: Bench) -> None:
    """time = serial + max((CPU − serial + the extra cost of shared inflating) / cores, one file's reader)"""
    rounds = [_thread_round(bench) for _ in range(ROUNDS)]
    speed_up, serial, cpu, extra, reader = np.median(rounds, axis=0)
    print(f"speed-up {speed_up:.2f}; of {cpu:.1f} CPU s, {serial:.2f} are serial and {reader:.2f} read one file")
    print(f"shared inflating adds {extra:.1f} CPU s")
    for times in (1, 3, 10):  # the serial part is nearly all start-up, estimating and writing, so it does not grow
        work = times * (cpu - serial)
        seconds = serial + max((work + times * extra) / MANY_CORES, times * reader)
        print(f"projected for {10 * times} million pairs on {MANY_CORES} cores: {(serial + work) / seconds:.1f} times")


def same_bytes(bench: Bench) -> None:
    for flags in ((), BIAS_FLAGS):
        tables = set()
        for count in (1, 2, MANY_CORES):
            bench.quant(f"{count} threads {' '.join(flags)}", bench.human.reads, *flags, threads=count)
            tables.add((bench.scratch / "out/quant.sf").read_bytes())
        print("the same bytes" if len(tables) == 1 else "DIFFERENT")


def stages(bench: Bench) -> None:
    """The CPU time of each stage, on one thread in this process."""
    seconds: dict[str, float] = {}

    def timed(owner: object, name: str, label: str) -> None:
        inner = getattr(owner, name)

        def wrapper(*arguments: object) -> object:
            begun = time.thread_time()
            outcome = inner(*arguments)
            seconds[label] = seconds.get(label, 0) + time.thread_time() - begun
            return outcome

        setattr(owner, name, wrapper)

    timed(run, "make_plan", "loading and checking the index")
    timed(streams.Input, "readinto", "inflating (the floor)")
    timed(records, "parse_records", "parsing")
    timed(checked.CheckedMapper, "map", "mapping")
    timed(OnlinePhase, "add", "weights and classes")
    timed(OnlinePhase, "finish", "sorting the classes")
    timed(checked.CheckedOptimizer, "optimize", "optimizer")
    timed(run, "publish", "writing")
    begun, (first, second) = time.process_time(), bench.human.reads
    quantplug.quantify(index=bench.index, mates1=first, mates2=second, output=bench.scratch / "out", threads=1)
    seconds["the rest"] = time.process_time() - begun - sum(seconds.values())
    print(*(f"| {label} | {value:.2f} |" for label, value in seconds.items()), sep="\n")


def depth(bench: Bench) -> None:
    for times in (1, 10):
        pipes = [f"<(cat {' '.join([shlex.quote(str(path))] * times)})" for path in bench.human.reads]
        bench.quant(f"{10 * times} million pairs through pipes", pipes)


def repeats(bench: Bench) -> None:
    bench.quant("a million ordinary pairs", bench.first_pairs(1_000_000))
    rng, letters = np.random.default_rng(1), np.frombuffer(b"ACGT", np.uint8)
    for label, periods in (("poly-A", [0]), ("tandem repeats", [1, 2, 3, 4, 5, 6])):
        units = [rng.integers(4, size=period) if period else [0] for period in rng.choice(periods, 1000)]
        fragments = np.array([np.resize(unit, 240) for unit in units], np.uint8)[rng.integers(1000, size=1_000_000)]
        reads = [bench.scratch / f"repeat_{mate}.fq.gz" for mate in "12"]
        for path, codes in zip(reads, (fragments[:, :100].copy(), 3 - fragments[:, :-101:-1]), strict=True):
            codes.flat[rng.integers(codes.size, size=codes.size // 250)] ^= 1  # sequencing errors
            rows = (b"@%d\n%s\n+\n%s\n" % (at, row.tobytes(), b"F" * 100) for at, row in enumerate(letters[codes]))
            path.write_bytes(igzip.compress(b"".join(rows)))
        bench.quant(f"a million pairs of {label}", reads, "--minAssignedFrags", 0)


def genome(bench: Bench) -> None:
    """An index with a genome of 3 Gb that has long introns and repeats, against one of the transcripts alone."""
    folder, index = bench.work / "long", bench.scratch / "index"
    if not folder.exists():
        lengthen = [sys.executable, HERE / "make_long_introns.py", bench.human.reference, bench.scratch / "long"]
        subprocess.run(lengthen, check=True)
        (bench.scratch / "long").rename(folder)
    sources = "--genome", folder / "genome.fa", "--gtf", folder / "annotation.gtf"
    transcripts = "-t", bench.human.reference / "transcripts.fa", "--keepDuplicates"
    bench.run("indexing", "index", *sources, *transcripts, "-i", index, "-p", 2)
    indexes = {"transcripts alone": bench.index, "with the genome": index}
    walls = [
        [bench.quant(label, bench.human.reads, index=path).wall for label, path in indexes.items()]
        for _ in range(ROUNDS)
    ]
    plain, with_genome = np.median(walls, axis=0)
    print(f"medians: {with_genome:.1f} s against {plain:.1f} s, or {with_genome / plain:.2f} times")


def merge(bench: Bench) -> None:
    bench.quant("one sample", bench.human.reads, "-g", bench.human.reference / "annotation.gtf")
    samples = [bench.scratch / f"sample{number}" for number in range(1000)]
    for sample in samples:
        sample.symlink_to("out")
    for name in ("cohort.h5", "table.tsv"):
        bench.run(f"1,000 samples to {name}", "quantmerge", "--quants", *samples, "-o", bench.scratch / name)
        (bench.scratch / name).unlink()


def alignments(bench: Bench) -> None:
    workload, sam, bam = (
        make_workload(bench.work, "chr20/deep", bench.reference),
        *(bench.scratch / name for name in ("a.sam", "a.bam")),
    )
    Tool("salmon-1.10", (f"--writeMappings={sam}",)).quantify(
        workload, bench.work / "peers", bench.scratch / "mapped", 2
    )
    subprocess.run([debian_program("samtools"), "view", "-@", "2", "-o", bam, sam], check=True)
    print(f"{int(subprocess.check_output(['samtools', 'view', '-c', bam])):,} records")
    for program in ("quantplug", "quantplug", "salmon-1.10"):  # the first run may compile
        output = bench.scratch / program
        flags = "-t", workload.reference / "transcripts.fa", "-l", "A", "-a", bam, "-p", 2, "-o", output
        usage = measure([*install(program, bench.work / "peers"), "quant", *flags], bench.scratch / "log")
        mard = score(read_table(workload.truth), read_table(output / "quant.sf"))["mard"]
        print(f"{program}: {usage.wall:.1f} s, {usage.peak_gb:.2f} GB, MARD {mard:.4f}")


if __name__ == "__main__":
    experiments = {
        function.__name__: function
        for function in (start, threads, same_bytes, stages, depth, repeats, genome, merge, alignments)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("experiment", choices=experiments)
    parser.add_argument("reference", type=Path)
    parser.add_argument("work", type=Path)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=args.work) as folder:
        experiments[args.experiment](Bench(args.reference, args.work, Path(folder).absolute()))
