"""The read files of a run, as numbered batches that any thread may ask for.

Batches are cut by record number, so they are the same for any number of threads.
"""

import logging
import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from quantplug.contracts.mapping import ReadBatch, Reads
from quantplug.reads.in_step import InStep
from quantplug.reads.parser import first_stray_mate
from quantplug.reads.pipes import PipeGroup
from quantplug.reads.records import RecordReader
from quantplug.reads.streams import check_readable, open_input, source_path
from quantplug.reads.work import Work
from quantplug.support.errors import QuantplugError, quoted

log = logging.getLogger("quantplug")

BATCH_FRAGMENTS = 16_384
ENOUGH_TO_JUDGE = 50  # records that show a file to be a copy of its mate, or interleaved


def check_read_files(paths: Sequence[Path]) -> None:
    seen: dict[tuple[int, int], Path] = {}
    for path in paths:
        check_readable(path)
        status = source_path(path).stat()
        if (identity := (status.st_dev, status.st_ino)) in seen and str(path) != os.devnull:
            raise QuantplugError(
                f"{path}: this file is given twice (also as {seen[identity]}), so its reads would count "
                "twice. Give each file once, and mate 2's own file to -2."
            )
        seen[identity] = path


class _Piece(NamedTuple):
    reads: Reads
    path: Path
    before_in_file: int  # records
    before_in_run: int


class _FileList:
    """The files of one mate, one after another."""

    def __init__(self, paths: Sequence[Path], records: int, pipes: PipeGroup) -> None:
        self._paths, self._records = list(paths), records
        self._done_bytes = self._done_records = 0
        self._reader: RecordReader | None = None
        # All pipes are opened now: their writer may be waiting on any of them.
        self._pipe_inputs = {path: open_input(path, pipes=pipes) for path in paths if not source_path(path).is_file()}
        self.size = 0 if self._pipe_inputs else sum(source_path(path).stat().st_size for path in paths)

    def read(self) -> _Piece | None:
        if self._reader is None:
            if not self._paths:
                return None
            path = self._paths.pop(0)
            self._reader = RecordReader(self._pipe_inputs.get(path) or open_input(path))
        reader = self._reader
        before, bytes_before = reader.records, reader.source.position() or 0
        reads = reader.read(self._records)
        self._done_bytes += (reader.source.position() or 0) - bytes_before
        if len(reads.start) < self._records:
            if not reader.records:
                log.warning("%s holds no reads.", reader.source.path)
            reader.source.close()
            self._reader = None
        self._done_records += len(reads.start)
        return _Piece(reads, reader.source.path, before, self._done_records - len(reads.start))

    def share_done(self) -> float | None:
        return self._done_bytes / self.size if self.size else None

    def close(self) -> None:
        for source in self._pipe_inputs.values():
            source.close()
        if self._reader:
            self._reader.source.close()


class ReadSource:
    def __init__(self, files: Sequence[Sequence[Path]], interleaved: bool) -> None:
        """`files` has one list for single or interleaved reads, and two for mates."""
        pipes = PipeGroup()
        self._interleaved = interleaved
        self._lists = [_FileList(paths, BATCH_FRAGMENTS * (1 + interleaved), pipes) for paths in files]
        self._in_step = InStep([files.read for files in self._lists])

    def next(self) -> Work | None:
        if not (taken := self._in_step.next()):  # if only one file ended, an earlier batch says so
            return None
        number, pieces = taken
        return Work(number, pieces[0].before_in_run // (1 + self._interleaved), self._checked(pieces))

    def share_done(self) -> float | None:
        return self._lists[0].share_done()

    def close(self) -> None:
        for files in self._lists:
            files.close()

    def _checked(self, pieces: list[_Piece]) -> ReadBatch:
        reads, path, before, _ = pieces[0]
        if self._interleaved:
            mates = _split(reads)
            _check_interleaved(*mates, path, before)
            return ReadBatch(mates)
        if len(pieces) == 2:
            _check_mates(reads, pieces[1].reads, path, pieces[1].path, before)
        elif before == 0 and _looks_interleaved(reads):
            log.warning("%s: its reads come in pairs by name. If they are mates, add --interleaved.", path)
        return ReadBatch(tuple(piece.reads for piece in pieces))


def _split(reads: Reads) -> tuple[Reads, Reads]:
    first, second = (Reads(reads.text, *(column[mate::2].copy() for column in reads[1:])) for mate in (0, 1))
    return first, second


def _stray(first: Reads, second: Reads) -> int:
    pairs = min(len(first.start), len(second.start))
    return first_stray_mate(first.text, first.name_start[:pairs], second.text, second.name_start[:pairs])


def _looks_interleaved(reads: Reads) -> bool:
    return len(reads.start) >= ENOUGH_TO_JUDGE and _stray(*_split(reads)) < 0 and reads.name(0) != reads.name(2)


def _check_mates(first: Reads, second: Reads, path: Path, mate_path: Path, before: int) -> None:
    remedy = "Give the two files of one run, trimmed together, or pair them again with `seqkit pair`."
    if (pair := _stray(first, second)) >= 0:
        raise QuantplugError(
            f"{path} and {mate_path}, record {before + pair + 1:,}: the mates are out of step "
            f"({quoted(first.name(pair))} against {quoted(second.name(pair))}). {remedy}"
        )
    sizes = len(first.start), len(second.start)
    if sizes[0] != sizes[1]:
        shorter, longer = (path, mate_path) if sizes[0] < sizes[1] else (mate_path, path)
        raise QuantplugError(f"{shorter} ends after record {before + min(sizes):,}, but {longer} goes on. {remedy}")
    if before == 0 and sizes[0] >= ENOUGH_TO_JUDGE and _is_copy(first, second):
        raise QuantplugError(f"{path} and {mate_path} start with the same reads. Give mate 2's own file to -2.")


def _is_copy(first: Reads, second: Reads) -> bool:
    """Whether varied reads are all equal to their mates."""
    some = range(min(len(first.start), 20 * ENOUGH_TO_JUDGE))
    return (
        np.array_equal(first.length, second.length)
        and all(first.sequence(read) == second.sequence(read) for read in some)
        and len({first.sequence(read) for read in some}) > len(some) // 2
    )


def _check_interleaved(first: Reads, second: Reads, path: Path, before: int) -> None:
    remedy = "Each read must be followed by its mate; for single reads leave out --interleaved."
    if (pair := _stray(first, second)) >= 0:
        raise QuantplugError(
            f"{path}, record {before + 2 * pair + 1:,}: the mates are out of step "
            f"({quoted(first.name(pair))} against {quoted(second.name(pair))}). {remedy}"
        )
    if len(first.start) != len(second.start):
        raise QuantplugError(f"{path}, record {before + 2 * len(first.start) - 1:,}: it has no mate. {remedy}")
