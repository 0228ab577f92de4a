"""What reading a file costs: all its CPU time, and the part that only one thread at a time can do.

    python benchmarks/reading.py reads_1.fq.gz [THREADS]

The tasks that a run spreads over its threads are done here one after another on one thread, and timed. So the figures
do not depend on how many cores this machine has. Plain gzip is measured at its dearest, with nearly every part
inflated from a guess. In a run, the parts that no spare thread has taken cost less.
"""

import sys
import tempfile
import time
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import pysam

from quantplug.reads import streams
from quantplug.reads.batches import BATCH_FRAGMENTS, sharing_for
from quantplug.reads.files import FileList
from quantplug.reads.gzip import bgzf, plain
from quantplug.reads.pipes import PipeGroup


class Cost(NamedTuple):
    """In CPU seconds."""

    total: float
    reader: float  # copying and parsing, and inflating too where that is not shared
    front: (
        float  # giving out tasks, finding where each part starts, and handing on the window. It runs beside the reader
    )

    @property
    def serial(self) -> float:
        """No run can take less time than this."""
        return max(self.reader, self.front)


class Stopwatch:
    seconds = 0.0

    @contextmanager
    def running(self):
        begun = time.thread_time()
        yield
        self.seconds += time.thread_time() - begun

    def timed(self, function):
        return self.running()(function)


def reading_cost(path: Path, threads: int, files: int = 2) -> Cost:
    """For one file, in a run that has so many threads and reads so many files at once."""
    _read(path, threads, files, most_pieces=8)  # loads the kernels
    return _read(path, threads, files)


def _read(path: Path, threads: int, files: int, most_pieces: int = sys.maxsize) -> Cost:
    total, tasks, shared = Stopwatch(), Stopwatch(), Stopwatch()
    source = FileList([path], BATCH_FRAGMENTS, PipeGroup(), sharing_for(threads, files))
    replace, timed_replace = plain.replace_placeholders, shared.timed(plain.replace_placeholders)

    def replace_placeholders(symbols, *rest):
        return (replace if len(symbols) == plain.WINDOW else timed_replace)(symbols, *rest)

    with (
        closing(source),
        patch.object(plain, "replace_placeholders", replace_placeholders),
        patch.object(plain.GzipInflater, "_guess", shared.timed(plain.GzipInflater._guess)),
        patch.object(plain.GzipInflater, "_finish", shared.timed(plain.GzipInflater._finish)),
        patch.object(bgzf.BgzfRun, "inflate_into", shared.timed(bgzf.BgzfRun.inflate_into)),
        total.running(),
    ):
        for _ in range(most_pieces):
            with tasks.running():
                while not source.is_ready():
                    for task in list(iter(lambda: source.task(may_guess=True), None)):  # as if all threads were free
                        task()
            if source.read() is None:
                break
    return Cost(total.seconds, total.seconds - tasks.seconds, max(tasks.seconds - shared.seconds, 0))


def write_bgzf(path: Path, copy: Path) -> Path:
    with streams.open_input(path) as source, pysam.BGZFile(str(copy), "wb") as target:
        while text := source.read(1 << 22):
            target.write(text)
    return copy


if __name__ == "__main__":
    given, many = Path(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 16
    with tempfile.TemporaryDirectory() as folder:
        for label, file in (("as given", given), ("BGZF", write_bgzf(given, Path(folder) / "copy.gz"))):
            for count in (2, many):
                cost = reading_cost(file, count)
                print(f"{label}, {count} threads: {cost.total:.2f} CPU s, of which {cost.serial:.2f} on one thread")
