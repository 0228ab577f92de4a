"""A workload that is not of our making: RSEM's simulator, trained on a real sample."""

import csv
import gzip
import shutil
import subprocess
from pathlib import Path

from packages import debian_program

PAIRS = 200_000


def simulate(folder: Path, sample: list[Path], seed: int) -> list[Path]:
    """Reads and their truth.tsv, from transcripts and the two mates of a real, unstranded sample, all gzipped."""
    reference, truth, (transcripts, *mates) = folder.parent, folder / "truth.tsv", sample
    reads = [folder / f"reads_{mate}.fq.gz" for mate in "12"]
    if truth.exists():
        return reads
    debian_program("rsem-simulate-reads", "rsem bowtie2")
    folder.mkdir(parents=True, exist_ok=True)
    with gzip.open(transcripts, "rt") as lines:  # bare names, which every tool spells alike
        text = "".join(line.split("|")[0].split()[0] + "\n" for line in lines if line.strip())
    (reference / "transcripts.fa").write_text(text)

    def rsem(*words: object) -> None:
        subprocess.run([f"rsem-{words[0]}", *map(str, words[1:])], check=True, cwd=folder, capture_output=True)

    rsem("prepare-reference", "--bowtie2", (reference / "transcripts.fa").resolve(), "model")
    rsem(
        "calculate-expression",
        "--bowtie2",
        "--no-bam-output",
        "-p",
        2,
        "--paired-end",
        *map(Path.resolve, mates),
        "model",
        "real",
    )
    noise = (folder / "real.stat" / "real.theta").read_text().split("\n")[2].split()[0]
    learned = "real.stat/real.model", "real.isoforms.results", noise
    rsem("simulate-reads", "model", *learned, PAIRS, "reads", "--seed", seed)
    for path in reads:
        with path.with_suffix("").open("rb") as source, gzip.open(path, "wb", 1) as target:
            shutil.copyfileobj(source, target)
        path.with_suffix("").unlink()
    as_quant_sf(folder / "reads.sim.isoforms.results", truth, "count")
    return reads


def as_quant_sf(source: Path, target: Path, count: str) -> None:
    with source.open() as lines:
        rows = [
            f"{row['transcript_id']}\t{row[count]}\t{row['TPM']}\n" for row in csv.DictReader(lines, delimiter="\t")
        ]
    target.write_text("Name\tNumReads\tTPM\n" + "".join(rows))
