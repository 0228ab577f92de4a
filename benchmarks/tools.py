"""The quantifiers: how each is installed, indexed, run and measured."""

import json
import os
import shlex
import shutil
import subprocess
import sys
import time
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from packages import debian_program
from rsem import as_quant_sf
from workloads import Workload

SALMON_2 = "2.12.0"
KB_PYTHON = "0.30.2"  # its wheel holds kallisto 0.52
SINGLE_END_LENGTH = 250, 25  # salmon's defaults, which kallisto has to be told
ENVIRONMENT = {**os.environ, "SALMON_NO_VERSION_CHECK": "1"}
BIAS_FLAGS = ("--seqBias", "--gcBias", "--posBias")


class Usage(NamedTuple):
    wall: float
    cpu: float
    peak_gb: float


def measure(command: list[object], log: Path) -> Usage:
    """The whole process, from start to exit. GNU time starts it, so that the peak is not this process's."""
    words = [str(word) for word in command]
    log.parent.mkdir(parents=True, exist_ok=True)
    report = log.with_name(log.name + ".usage")
    with log.open("w") as output:
        start = time.perf_counter()
        timed = [debian_program("time"), "-f", "%U %S %M", "-o", report, *words]
        status = subprocess.run(timed, stdout=output, stderr=output, env=ENVIRONMENT).returncode
        wall = time.perf_counter() - start
    if status:
        sys.exit(f"{shlex.join(words)} failed; see {log}")
    user, system, kilobytes = map(float, report.read_text().split())
    return Usage(wall, user + system, kilobytes * 1024 / 1e9)


def cache_pages(paths: list[Path]) -> None:
    """So that every run starts from the page cache, and not from the disk."""
    subprocess.run(["cat", *paths], stdout=subprocess.DEVNULL, check=True)


def install(program: str, peers: Path) -> list[object]:
    """The words that start a program, which is installed if it has to be."""
    if program == "quantplug":
        return [Path(sys.executable).with_name("quantplug")]
    if program == "salmon-1.10":
        return [debian_program("salmon"), "--no-version-check"]
    if program == "kallisto-0.48":
        return [debian_program("kallisto")]
    if program == "rsem":
        return [debian_program("rsem-calculate-expression", "rsem bowtie2")]
    path = peers / ("salmon2/bin/salmon" if program == "salmon-2" else program)
    if not path.exists() and program == "salmon-2":
        subprocess.run(
            ["cargo", "install", f"salmon-cli@{SALMON_2}", "--locked", "--root", peers / "salmon2"], check=True
        )
    elif not path.exists():
        subprocess.run(
            [sys.executable, "-m", "pip", "download", "--no-deps", "-d", peers, f"kb-python=={KB_PYTHON}"], check=True
        )
        with zipfile.ZipFile(next(peers.glob("kb_python-*.whl"))) as wheel:
            path.write_bytes(wheel.read("kb_python/bins/linux/kallisto/kallisto"))
        path.chmod(0o755)
    return [path]


@dataclass(frozen=True)
class Tool:
    program: str
    flags: tuple[str, ...] = ()
    index_kind: str = ""  # "decoy", or a --type of quantplug

    @classmethod
    def named(cls, name: str) -> "Tool":
        """As in `salmon-1.10 +decoy --gcBias`. `+bias` stands for all three bias flags."""
        program, *words = name.replace("+bias", " ".join(BIAS_FLAGS)).split()
        kinds = [word[1:] for word in words if word.startswith("+")]
        return cls(program, tuple(word for word in words if not word.startswith("+")), "".join(kinds))

    def index(self, reference: Path, peers: Path, threads: int, again: bool = False) -> tuple[Path, Usage]:
        """Built once, and kept with what it took."""
        path = reference / "indexes" / "-".join(filter(None, (self.program, self.index_kind)))
        record = path.with_name(path.name + ".json")
        if again or not record.exists():
            command = self._index_command(install(self.program, peers), reference, path, threads)
            record.write_text(json.dumps(measure(command, path.with_name(path.name + ".log"))))
        return path, Usage(*json.loads(record.read_text()))

    def quantify(self, workload: Workload, peers: Path, output: Path, threads: int) -> tuple[Path, Usage]:
        """The table of estimates, and what the run took."""
        start, (index, _), reads = (
            install(self.program, peers),
            self.index(workload.reference, peers, threads),
            workload.reads,
        )
        cache_pages([*reads, *(index.iterdir() if index.is_dir() else [index] * index.exists())])
        shutil.rmtree(output, ignore_errors=True)
        output.mkdir(parents=True)
        table = output / "quant.sf"
        if self.program.startswith("kallisto"):
            strand = [] if workload.name.startswith("rsem") else ["--rf-stranded"]
            single = ["--single", "-l", SINGLE_END_LENGTH[0], "-s", SINGLE_END_LENGTH[1]] * (len(reads) == 1)
            command = [*start, "quant", "-i", index, "-o", output, "-t", threads, *strand, *single, *self.flags, *reads]
            table = output / "abundance.tsv"
        elif self.program == "rsem":
            command = [
                *start,
                "--bowtie2",
                "--no-bam-output",
                "-p",
                threads,
                "--paired-end",
                *reads,
                index,
                output / "rsem",
            ]
        else:
            files = ["-r", *reads] if len(reads) == 1 else ["-1", reads[0], "-2", reads[1]]
            command = [*start, "quant", "-i", index, "-l", "A", *files, "-o", output, "-p", threads, *self.flags]
        usage = measure(command, output.with_name(output.name + ".log"))
        if self.program == "rsem":
            as_quant_sf(output / "rsem.isoforms.results", table, "expected_count")
        return table, usage

    def _index_command(self, start: list[object], reference: Path, path: Path, threads: int) -> list[object]:
        fasta, genome = reference / "transcripts.fa", reference / "genome.fa"
        if self.program == "rsem":
            return ["rsem-prepare-reference", "--bowtie2", fasta, path]
        if self.program.startswith("kallisto"):
            return [*start, "index", *(["-t", threads] if self.program != "kallisto-0.48" else []), "-i", path, fasta]
        extra: list[object] = ["--type", self.index_kind] if self.index_kind else []
        if self.index_kind == "decoy" and self.program == "quantplug":
            extra = ["--genome", genome]
        elif self.index_kind == "decoy":
            names = [line[1:].split()[0] for line in genome.open() if line.startswith(">")]
            (reference / "decoys.txt").write_text("\n".join(names) + "\n")
            (reference / "joined.fa").write_bytes(fasta.read_bytes() + genome.read_bytes())
            fasta, extra = reference / "joined.fa", ["-d", reference / "decoys.txt"]
        return [*start, "index", "-t", fasta, "-i", path, "-p", threads, "--keepDuplicates", *extra]
