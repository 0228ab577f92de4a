#!/usr/bin/env python3
"""Genome BAMs beside salmon 2's projection.

align   aligns a simulated sample with STAR (given the annotation) and HISAT2 (not given it)
compare times and scores both tools on BAMs; salmon needs them grouped by name, as the aligners write them
memory  pipes many renamed copies of each record of a sorted BAM to quantplug, and prints its peak memory
"""

import argparse
import os
import struct
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pysam

from score import read_table, score

QUANTPLUG = [sys.executable, "-m", "quantplug", "quant", "-q"]


def align(args: argparse.Namespace) -> None:
    genome, reads = args.reference / "genome.fa", [args.sample / f"reads_{mate}.fq.gz" for mate in (1, 2)]
    with tempfile.TemporaryDirectory(dir=args.prefix.parent) as folder:
        star = f"STAR --runThreadN {args.threads} --genomeDir {folder} --outFileNamePrefix {folder}/"
        commands = [
            f"{star} --runMode genomeGenerate --genomeFastaFiles {genome} --genomeSAindexNbases 11 "
            f"--sjdbGTFfile {args.reference}/annotation.gtf --sjdbOverhang 99",
            f"{star} --readFilesIn {reads[0]} {reads[1]} --readFilesCommand zcat --outSAMtype BAM Unsorted",
            f"mv {folder}/Aligned.out.bam {args.prefix}.star.bam",
            f"hisat2-build -q {genome} {folder}/index",
            f"hisat2 -p {args.threads} -x {folder}/index -1 {reads[0]} -2 {reads[1]} "
            f"| samtools view -1 -o {args.prefix}.hisat2.bam",
        ]
        for command in commands:
            subprocess.run(["bash", "-o", "pipefail", "-c", command], check=True, stdout=subprocess.DEVNULL)


def usage_of(process: subprocess.Popen, started: float) -> str:
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{process.args} failed")
    cpu = usage.ru_utime + usage.ru_stime
    return f"wall={time.perf_counter() - started:.1f}s cpu={cpu:.1f}s memory={usage.ru_maxrss / 1e6:.2f}GB"


def compare(args: argparse.Namespace) -> None:
    tools = {
        "salmon": [args.salmon, "--no-version-check", "quant", "-l", "A"],
        "quantplug": QUANTPLUG,
        "quantplug --genome": [*QUANTPLUG, "--genome", args.reference / "genome.fa"],
    }
    truth = read_table(args.sample / "truth.tsv")
    for bam in args.bams:
        for name, words in tools.items():
            with tempfile.TemporaryDirectory() as folder:
                flags = ["-a", bam, "--annotation", args.reference / "annotation.gtf", "-p", args.threads, "-o", folder]
                started, quiet = time.perf_counter(), subprocess.DEVNULL
                used = usage_of(subprocess.Popen([*map(str, words + flags)], stdout=quiet, stderr=quiet), started)
                scores = score(truth, read_table(Path(folder, "quant.sf")))
            print(bam.name, name, used, *(f"{key}={value:.4f}" for key, value in scores.items()), sep="\t", flush=True)


def memory(args: argparse.Namespace) -> None:
    """Each copy has its number in front of its name. The copies have no bases, which the projection does not read."""
    numbers = np.frombuffer(b"".join(b"%04d" % copy for copy in range(args.copies)), np.uint8).reshape(-1, 4)
    with tempfile.TemporaryDirectory() as folder, pysam.BGZFile(str(args.bam)) as source:
        flags = ["-a", "-", "--annotation", args.annotation, "-p", args.threads, "-o", folder]
        started, process = time.perf_counter(), subprocess.Popen([*map(str, QUANTPLUG + flags)], stdin=subprocess.PIPE)

        def pass_on(size: int) -> int:
            process.stdin.write(part := source.read(size))
            return int.from_bytes(part[-4:], "little")

        for _ in range(pass_on(pass_on(8) + 4)):
            pass_on(pass_on(4) + 4)
        records = 0
        while size := source.read(4):
            record = bytearray(source.read(int.from_bytes(size, "little")))
            end_of_cigar = 32 + record[8] + 4 * int.from_bytes(record[12:14], "little")
            record[8], record[16:20] = record[8] + 4, bytes(4)
            row = struct.pack("<I", end_of_cigar + 4) + record[:32] + bytes(4) + record[32:end_of_cigar]
            copies = np.frombuffer(bytearray(row * args.copies), np.uint8).reshape(args.copies, -1)
            copies[:, 36:40] = numbers
            process.stdin.write(copies.data)
            records += args.copies
        process.stdin.close()
        print(f"{records:,} records", usage_of(process, started))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--threads", type=int, default=2)
    commands = parser.add_subparsers(required=True)
    paths = {align: "reference sample prefix", compare: "reference sample", memory: "annotation bam"}
    parsers = {action: commands.add_parser(action.__name__) for action in paths}
    for action, own in parsers.items():
        own.set_defaults(action=action)
        for name in paths[action].split():
            own.add_argument(name, type=Path)
    parsers[compare].add_argument("bams", type=Path, nargs="+")
    parsers[compare].add_argument("--salmon", default="salmon", help="salmon 2's command")
    parsers[memory].add_argument("--copies", type=int, default=50)
    arguments = parser.parse_args()
    arguments.action(arguments)
