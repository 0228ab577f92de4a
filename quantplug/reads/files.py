"""A list of read files, read one after another in pieces of a fixed number of records."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from quantplug.contracts.mapping import Reads
from quantplug.reads.in_step import Task
from quantplug.reads.mate_names import Names
from quantplug.reads.pipes import PipeGroup
from quantplug.reads.records import RecordReader
from quantplug.reads.streams import Input, Sharing, check_readable, is_pipe, open_input, source_path
from quantplug.support.errors import QuantplugError

FIRST_NAMES = 100  # the records of a file that show how its reads are named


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


def first_names(reads: Reads) -> Names:
    return tuple(reads.name(read) for read in range(min(len(reads.start), FIRST_NAMES)))


class Piece(NamedTuple):
    reads: Reads
    path: Path
    first_names: Names  # those of the file, not of this piece
    records_before_in_file: int
    records_before_in_list: int


class FileList:
    def __init__(self, paths: Sequence[Path], piece_records: int, pipes: PipeGroup, sharing: Sharing | None) -> None:
        self._paths, self._piece_records = list(paths), piece_records
        self._pipes, self._sharing = pipes, sharing
        self._reader: RecordReader | None = None
        self._first_names: Names = ()
        # All pipes are opened now: their writer may be waiting on any of them.
        self._pipe_inputs = {path: open_input(path, pipes=pipes) for path in paths if is_pipe(path)}
        self.size = None if self._pipe_inputs else sum(source_path(path).stat().st_size for path in paths)
        self.bytes_read = self.records_read = 0

    def read(self) -> Piece | None:
        """The next piece, which lies in one file. A file's last piece is short, and may be empty."""
        if self._reader is None:
            if not self._paths:
                return None
            path = self._paths.pop(0)
            self._reader = RecordReader(self._pipe_inputs.get(path) or Input(path, True, self._pipes, self._sharing))
        reader = self._reader
        records_before, bytes_before = reader.records, reader.source.position() or 0
        reads = reader.read(self._piece_records)
        if records_before == 0:
            self._first_names = first_names(reads)
        piece = Piece(reads, reader.source.path, self._first_names, records_before, self.records_read)
        self.bytes_read += (reader.source.position() or 0) - bytes_before
        self.records_read += len(reads.start)
        if len(reads.start) < self._piece_records:
            reader.source.close()
            self._reader = None
        return piece

    def is_ready(self) -> bool:
        reader = self._reader
        if reader is None or reader.source.inflater is None:
            return True
        return reader.source.inflater.has_ready(reader.text_needed(self._piece_records))

    def task(self, may_guess: bool) -> Task | None:
        reader = self._reader
        return reader.source.inflater.task(may_guess) if reader and reader.source.inflater else None

    def close(self) -> None:
        for source in self._pipe_inputs.values():
            source.close()
        if self._reader:
            self._reader.source.close()
