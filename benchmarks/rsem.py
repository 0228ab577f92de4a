"""A workload that is not of our making: RSEM's simulator, trained on a real sample."""

import csv
import gzip
import shutil
import subprocess
from pathlib import Path

from workloads import Workload

PAIRS = 200_000


def make_rsem_workload(work: Path, name: str, sample: list[Path]) -> Workload:
    """From transcripts and the two mates of a real, unstranded sample, all gzipped. A name may end in `-SEED`."""
    reference, folder, (transcripts, *mates) = work / "rsem", work / name, sample
    workload = Workload(name, reference, [folder / f"reads_{mate}.fq.gz" for mate in "12"], folder / "truth.tsv")
    if workload.truth.exists():
        return workload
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
    rsem("simulate-reads", "model", *learned, PAIRS, "reads", "--seed", name.partition("-")[2] or 1)
    for path in workload.reads:
        with path.with_suffix("").open("rb") as source, gzip.open(path, "wb", 1) as target:
            shutil.copyfileobj(source, target)
        path.with_suffix("").unlink()
    as_quant_sf(folder / "reads.sim.isoforms.results", workload.truth, "count")
    return workload


def as_quant_sf(source: Path, target: Path, count: str) -> None:
    with source.open() as lines:
        rows = [
            f"{row['transcript_id']}\t{row[count]}\t{row['TPM']}\n" for row in csv.DictReader(lines, delimiter="\t")
        ]
    target.write_text("Name\tNumReads\tTPM\n" + "".join(rows))
