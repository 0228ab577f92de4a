"""The workloads: real mouse reads, and simulated samples with a known truth. Each is made once and kept."""

import gzip
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path
from typing import NamedTuple

from packages import debian_program
from rsem import simulate

HERE = Path(__file__).parent
REFERENCE_FILES = ("genome.fa", "annotation.gtf", "transcripts.fa")
MOUSE_TRANSCRIPTS = Path("/usr/share/doc/rsem/examples/mouse_ref_building_from_transcripts.tar.gz")
MOUSE_REPEATS = 24  # of four samples of 50,000 pairs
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
    truth: Path | None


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


def make_mouse(work: Path, samples: Path) -> Workload:
    """`samples` holds the files *_1.fq.gz and *_2.fq.gz. The transcripts are Ensembl's, from Debian's rsem."""
    folder = work / "mouse"
    reads = [folder / f"reads_{mate}.fq.gz" for mate in "12"]
    if not (folder / "transcripts.fa").exists():  # it is written last
        folder.mkdir(parents=True, exist_ok=True)
        for mate, path in zip("12", reads, strict=True):
            parts = sorted(samples.glob(f"*_{mate}.fq.gz")) or sys.exit(f"{samples} has no *_{mate}.fq.gz")
            path.write_bytes(b"".join(part.read_bytes() for part in parts) * MOUSE_REPEATS)
        debian_program("rsem-calculate-expression", "rsem")
        with tarfile.open(MOUSE_TRANSCRIPTS) as archive:
            (folder / "transcripts.fa").write_bytes(archive.extractfile("mouse_ref.fa").read())
    return Workload("mouse/real", folder, reads, None)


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
