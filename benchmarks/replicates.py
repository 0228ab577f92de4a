#!/usr/bin/env python3
"""How far the genome's model repeats on one real sample, `leucegene` of the public data.

intervals  the share of the transcripts with 50 fragments whose 95% intervals in two random halves do not overlap
formats    the share of the fragments that FASTQ and the sample's own genome BAM put on different transcripts
"""

import argparse
import subprocess
import tempfile
from pathlib import Path

import numpy as np

import halves
import quantplug

FIRST_MATE, REVERSE_OR_SECONDARY = 0x40, 0x110


def disjoint_intervals(index: Path, mates: list[Path], folder: Path, seed: int, **options: object) -> float:
    halves.split(mates, folder, seed)
    first, second = (
        quantplug.quantify(
            index=index,
            mates1=folder / f"{half}_1.fq",
            mates2=folder / f"{half}_2.fq",
            output=folder / str(half),
            **options,
        )
        for half in (0, 1)
    )
    are_apart = (first.uncertainty.low > second.uncertainty.high) | (second.uncertainty.low > first.uncertainty.high)
    return float(are_apart[(first.counts + second.counts) / 2 >= 50].mean())


def first_mates(bam: Path, path: Path) -> Path:
    """As the alignments of single reads."""
    text = subprocess.run(["samtools", "view", "-h", bam], check=True, capture_output=True, text=True).stdout
    with path.open("w") as out:
        for fields in (line.split("\t") for line in text.splitlines(keepends=True)):
            if fields[0].startswith("@"):
                out.write("\t".join(fields))
            elif int(fields[1]) & FIRST_MATE:
                flag = str(int(fields[1]) & REVERSE_OR_SECONDARY)
                out.write("\t".join([fields[0], flag, *fields[2:6], "*", "0", "0", *fields[9:]]))
    return path


def difference(first: quantplug.Result, second: quantplug.Result) -> float:
    shares = [dict(zip(result.names, result.counts / result.counts.sum(), strict=True)) for result in (first, second)]
    return sum(abs(shares[0].get(name, 0) - shares[1].get(name, 0)) for name in shares[0].keys() | shares[1]) / 2


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("leucegene", type=Path)
    data = parser.parse_args().leucegene
    genome, gtf, bam = data / "genome.fa.gz", data / "annotation.gtf.gz", data / "02H003.genome.bam"
    mates = [data / f"02H003_{mate}.fq.gz" for mate in (1, 2)]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        quantplug.index(genome=genome, gtf=gtf, index=folder / "index", keep_duplicates=True)
        for sampler in ("num_bootstraps", "num_gibbs_samples"):
            shares = [disjoint_intervals(folder / "index", mates, folder, seed, **{sampler: 60}) for seed in (1, 2, 3)]
            print(f"intervals, {sampler}: {np.mean(shares):.1%}", flush=True)
        inputs = {
            "pairs": ({"mates1": mates[0], "mates2": mates[1]}, bam),
            "single reads": ({"unmated_reads": mates[0]}, first_mates(bam, folder / "single.sam")),
        }
        for layout, (reads, alignments) in inputs.items():
            mapped = quantplug.quantify(index=folder / "index", **reads, output=folder / "reads")
            aligned = quantplug.quantify(alignments=alignments, annotation=gtf, genome=genome, output=folder / "bam")
            print(f"formats, {layout}: {difference(mapped, aligned):.1%}", flush=True)
