"""The workloads: simulated samples with a known truth, made once and kept."""

import gzip
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from rsem import simulate

HERE = Path(__file__).parent
REFERENCE_FILES = ("genome.fa", "annotation.gtf", "transcripts.fa")
MILLION = ["--pairs", "1000000"]

# `chr20` stands for the real reference that is given; `human` is synthetic.
RECIPES = {
    "human/plain": ["--pairs", "10000000"],
    "human/long": ["--pairs", "2000000", "--length", "150", "--insert", "300"],
    "human/biased": ["--pairs", "2000000", "--bias", "gc", "seq", "pos"],
    "chr20/plain": MILLION,
    "chr20/deep": ["--pairs", "2000000"],
    "chr20/gc": [*MILLION, "--bias", "gc"],
    "chr20/biased": [*MILLION, "--bias", "gc", "seq", "pos"],
    "chr20/short": [*MILLION, "--insert", "130"],
    "chr20/nascent": [*MILLION, "--background", "0.25"],
}


class Workload(NamedTuple):
    name: str
    reference: Path
    reads: list[Path]
    truth: Path


def make_reference(work: Path, name: str, real: Path) -> Path:
    folder = work / name
    if all((folder / file).exists() for file in REFERENCE_FILES):
        return folder
    partial = work / f"{name}.partial"
    partial.mkdir(parents=True, exist_ok=True)
    if name == "human":
        subprocess.run([sys.executable, HERE / "make_reference.py", partial], check=True)
    else:
        for file in REFERENCE_FILES:
            found = next(real.glob(f"{file}*"), None) or sys.exit(f"{real} has no {file} or {file}.gz")
            opener = gzip.open if found.suffix == ".gz" else open
            with opener(found, "rb") as source, (partial / file).open("wb") as target:
                shutil.copyfileobj(source, target)
    return partial.rename(folder)


def make_sample(reference: Path, folder: Path, recipe: list[str]) -> Workload:
    if not (folder / "truth.tsv").exists():  # it is written last
        subprocess.run([sys.executable, HERE / "make_reads.py", reference, folder, *recipe], check=True)
    reads = [folder / "reads_1.fq.gz", folder / "reads_2.fq.gz"]
    return Workload(f"{reference.name}/{folder.name}", reference, reads, folder / "truth.tsv")


def make_workload(work: Path, name: str, real: Path, rsem_sample: list[Path] | None = None) -> Workload:
    """A name may end in `-SEED`, for another draw of the same recipe."""
    recipe, _, seed = name.partition("-")
    if recipe == "rsem/simulated":
        reads = simulate(work / name, rsem_sample or sys.exit(f"{name} needs --rsem-sample"), int(seed or 1))
        return Workload(name, work / "rsem", reads, work / name / "truth.tsv")
    reference = make_reference(work, name.partition("/")[0], real)
    if recipe.endswith("/single"):  # mate 1 of the plain pairs
        paired = make_workload(work, name.replace("single", "plain"), real)
        return paired._replace(name=name, reads=paired.reads[:1])
    return make_sample(reference, work / name, [*RECIPES[recipe], "--seed", seed or "1"])
