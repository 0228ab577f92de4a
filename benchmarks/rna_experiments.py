#!/usr/bin/env python3
"""Experiments on the model of nascent RNA, DNA and ends.

accuracy   against salmon 2 with the genome as decoy, on samples that differ from their annotation
harm       with and without the model, on samples that do not, and how many ends are called there
libraries  the shares of nascent RNA and DNA, and the accuracy, in stranded, unstranded and single reads
switches   false and true isoform switches in edgeR, for three samples against three with uneven coverage

Samples, indexes and salmon's results are kept in the work folder and used again.
"""

import argparse
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from isal import igzip

import quantplug
from score import read_table, score
from tools import install, measure
from workloads import HERE, make_reference

STUDIES = {
    "clean": [],
    "decay": ["--bias", "pos"],
    "gc": ["--bias", "gc"],
    "ends": ["--ends"],
    "polya": ["--ends", "--novel", "0.15", "--nascent", "0.08", "--dna", "0.005"],
    "biased": ["--ends", "--novel", "0.15", "--nascent", "0.08", "--dna", "0.005", "--bias", "gc", "pos"],
    "total": ["--ends", "--novel", "0.15", "--nascent", "0.35", "--dna", "0.03"],
    "clean-uneven": ["--uneven", "1"],
}
STUDIES["uneven"] = [*STUDIES["polya"], "--uneven", "1"]
STUDIES["six"] = [*STUDIES["uneven"], "--samples", "6", "--pairs", "300000"]
OFF = ("--noNascent", "--noDNA", "--noEnds")


class Bench:
    def __init__(self, work: Path, real: Path, threads: int) -> None:
        self.work, self.threads = work, threads
        self.reference = make_reference(work, "chr20", real)

    def sample(self, study: str, seed: int) -> Path:
        folder = self.reference / f"{study}-{seed}"
        if not (folder / "changes.tsv").exists():  # it is written last
            script = [sys.executable, HERE / "make_study.py", self.reference, folder]
            subprocess.run([*script, "--seed", str(seed), *STUDIES[study]], check=True)
        return folder / "s1"

    def _run(self, program: str, output: Path, *words: object) -> None:
        command = [*install(program, self.work / "peers"), *words, "-p", self.threads]
        measure(command, output.with_name(f"{output.name}.log"))

    def index(self, program: str) -> Path:
        index, reference = self.reference / f"genome-index-{program}", self.reference
        transcripts, genome = reference / "transcripts.fa", reference / "genome.fa"
        if (index / "info.json").exists():
            return index
        sources = ["-t", transcripts, "--genome", genome, "--gtf", reference / "annotation.gtf"]
        if program != "quantplug":
            sources = ["-t", reference / "joined.fa", "-d", reference / "decoys.txt"]
            (reference / "joined.fa").write_bytes(transcripts.read_bytes() + genome.read_bytes())
            names = (line[1:].split()[0] for line in genome.read_text().splitlines() if line.startswith(">"))
            (reference / "decoys.txt").write_text("\n".join(names) + "\n")
        self._run(program, index, "index", *sources, "--keepDuplicates", "-i", index)
        return index

    def quantify(self, program: str, sample: Path, *flags: str, layout: str = "stranded") -> Path:
        output = sample / "".join([program, "-", layout, *flags])
        if program == "quantplug" or not (output / "quant.sf").exists():
            reads = read_flags(sample, layout)
            self._run(program, output, "quant", "-i", self.index(program), "-l", "A", *reads, *flags, "-o", output)
        return output


def read_flags(sample: Path, layout: str) -> list[object]:
    """The simulator's pairs are stranded. Swapping every other pair's mates makes them unstranded."""
    mates = [sample / "reads_1.fq.gz", sample / "reads_2.fq.gz"]
    if "unstranded" in layout:
        records = [np.frombuffer(igzip.decompress(path.read_bytes()), np.uint8) for path in mates]
        width = np.flatnonzero(records[0][:10_000] == ord("\n"))[3] + 1  # all records are of one size
        first, second = (text.reshape(-1, width) for text in records)
        swapped = (np.arange(len(first)) % 2 == 1)[:, None]
        mates = [sample / "unstranded_1.fq.gz", sample / "unstranded_2.fq.gz"]
        for path, own, other in zip(mates, (first, second), (second, first), strict=True):
            if not path.exists():
                path.write_bytes(igzip.compress(np.where(swapped, other, own).tobytes(), 1))
    return ["-r", mates[0]] if "single" in layout else ["-1", mates[0], "-2", mates[1]]


def errors(outputs: list[Path]) -> np.ndarray:
    """The mean MARD and TPM error."""
    scores = [score(read_table(output.parent / "truth.tsv"), read_table(output / "quant.sf")) for output in outputs]
    return np.mean([(one["mard"], one["tpm_error"]) for one in scores], axis=0)


def compared(ours: list[Path], theirs: list[Path]) -> str:
    pairs = zip(("MARD", "TPM error"), errors(ours), errors(theirs), strict=True)
    return "  ".join(f"{name} {own:.4f} / {other:.4f} = {own / other:.3f}" for name, own, other in pairs)


def accuracy(bench: Bench, seeds: list[int]) -> Iterator[str]:
    for study, flags in (("ends", ()), ("polya", ()), ("total", ()), ("uneven", ()), ("clean-uneven", ())):
        samples = [bench.sample(study, seed) for seed in seeds]
        theirs, ours = ([bench.quantify(tool, one, *flags) for one in samples] for tool in ("salmon-2", "quantplug"))
        yield f"{study}: {compared(ours, theirs)}"
        if study == "total":
            yield from (f"  seed {seed}: {composition(output)}" for seed, output in zip(seeds, ours, strict=True))


def harm(bench: Bench, seeds: list[int]) -> Iterator[str]:
    for study, flags in (("clean", ()), ("decay", ()), ("decay", ("--posBias",)), ("gc", ()), ("gc", ("--gcBias",))):
        samples = [bench.sample(study, seed) for seed in seeds]
        ours, plain = ([bench.quantify("quantplug", sample, *flags, *off) for sample in samples] for off in ((), OFF))
        called = sum(len((output / "ends.tsv").read_text().splitlines()) - 1 for output in ours)
        possible = sum(2 * (count >= 30) for output in ours for count, _ in read_table(output / "quant.sf").values())
        yield f"{' '.join([study, *flags])}: {compared(ours, plain)}  ends called {called} of {possible}"


def libraries(bench: Bench, seeds: list[int]) -> Iterator[str]:
    samples = [bench.sample("total", seed) for seed in seeds]
    for layout in ("stranded", "unstranded", "single", "single-unstranded"):
        ours, plain = (
            [bench.quantify("quantplug", sample, *off, layout=layout) for sample in samples] for off in ((), OFF)
        )
        yield f"{layout}: {compared(ours, plain)}"
        yield from (f"  seed {seed}: {composition(output)}" for seed, output in zip(seeds, ours, strict=True))


def switches(bench: Bench, seeds: list[int]) -> Iterator[str]:
    """A gene whose isoform shares differ between the conditions only by biological noise is a false switch."""
    for seed in seeds:
        folder = bench.sample("six", seed).parent
        changes = dict(line.split("\t") for line in (folder / "changes.tsv").read_text().splitlines())
        for tool in ("salmon-2", "quantplug"):
            outputs = [bench.quantify(tool, folder / f"s{number}", "--numBootstraps", "20") for number in range(1, 7)]
            script = ["Rscript", HERE / "switches.R", bench.reference / "annotation.gtf", *outputs]
            called = subprocess.run(script, check=True, capture_output=True, text=True).stdout.split()
            true = sum(changes.get(gene) == "isoform" for gene in called)
            yield f"seed {seed}, {tool}: {len(called) - true} false and {true} true switches"


def composition(output: Path) -> str:
    """The truth here includes the spliced fragments of nascent molecules, which the model counts as mature."""
    drawn = {kind: int(count) for kind, count in (line.split("\t") for line in (output.parent / "origins.tsv").open())}
    nascent, retained, dna = (drawn[kind] / sum(drawn.values()) for kind in ("nascent", "retained intron", "DNA"))
    with quantplug.open(output) as result:
        shares = result.outputs["rna-tables"].arrays["shares"]
    return (
        f"nascent {shares[1]:.1%} of {nascent + retained:.1%} ({retained:.1%} with a retained intron)  "
        f"DNA {shares[2]:.2%} of {dna:.2%}"
    )


if __name__ == "__main__":
    experiments = {experiment.__name__: experiment for experiment in (accuracy, harm, libraries, switches)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("experiment", choices=experiments, nargs="+")
    parser.add_argument("--work", type=Path, required=True)
    parser.add_argument("--chr20", type=Path, required=True, help="folder of genome.fa, annotation.gtf, transcripts.fa")
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--threads", type=int, default=2)
    args = parser.parse_args()
    for name in args.experiment:
        for line in experiments[name](Bench(args.work, args.chr20, args.threads), args.seeds):
            print(line, flush=True)
