"""The read files of a run, as numbered batches that any thread may ask for.

Batches are cut by record number, so they are the same for any number of threads.
"""

import logging
import threading
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from quantplug.contracts.mapping import ReadBatch
from quantplug.reads import pairs
from quantplug.reads.files import FileList, Piece
from quantplug.reads.in_step import InStep
from quantplug.reads.mate_names import Names, are_mates
from quantplug.reads.pipes import PipeGroup
from quantplug.reads.streams import Sharing, is_pipe
from quantplug.reads.work import Work

log = logging.getLogger("quantplug")

BATCH_FRAGMENTS = 16_384
LANE_TAG = "input_file"  # where a run has several lanes: the place of the lane's first file among the run's inputs
# With fewer threads for each file, mapping is what holds a run back, and isal on one thread takes less CPU time.
SHARING_THREADS = 4
MOST_PARTS = 16  # of a file's text in memory. Parsing cannot keep up with more threads than that


def sharing_for(threads: int, files: int) -> Sharing | None:
    """For a run that reads so many files at once."""
    if threads < SHARING_THREADS * files:
        return None
    return Sharing(threading.Condition(), min(threads // files, MOST_PARTS))


class ReadSource:
    def __init__(
        self,
        files: Sequence[Sequence[Path]],
        interleaved: bool,
        unpaired: Sequence[Path] = (),
        check_names: bool = True,
        batch_fragments: int | None = None,
        threads: int = 1,
    ) -> None:
        """`files` has one list for single or interleaved reads, and two for mates. `unpaired` follows the pairs."""
        pipes, size = PipeGroup(), batch_fragments or BATCH_FRAGMENTS
        self._interleaved, self._check_names = interleaved, check_names
        self._records_per_fragment = 2 if interleaved else 1
        sharing = sharing_for(threads, max(len(files), 1))
        changed = sharing.changed if sharing else threading.Condition()
        self._lists = [FileList(paths, size * self._records_per_fragment, pipes, sharing) for paths in files]
        self._lanes = {path: lane * len(files) for paths in files[:1] for lane, path in enumerate(paths)}
        self._unpaired_list = FileList(unpaired, size + size % 2, pipes, sharing)  # even, as a file may be interleaved
        self._main = InStep(self._lists, changed)
        self._unpaired = InStep([self._unpaired_list], changed)
        self._first_names: dict[Path, Names] = {}  # of the files of -r that have been started
        self._first_names_lock = threading.Lock()

    def next(self) -> Work | None:
        # If one mate's files end before the other's, the batch in which that happens says so.
        if taken := self._main.next():
            number, pieces = taken
            batch = self._with_lane(self._batch(pieces), pieces[0].path)
            return Work(number, pieces[0].records_before_in_list // self._records_per_fragment, batch)
        if taken := self._unpaired.next():
            number, (piece,) = taken
            fragments_before = self._lists[0].records_read // self._records_per_fragment + piece.records_before_in_list
            return self._unpaired_work(self._main.taken + number, fragments_before, piece)
        return None

    def share_done(self) -> float | None:
        lists = [*self._lists, self._unpaired_list]
        sizes = [files.size for files in lists if files.size is not None]
        if len(sizes) < len(lists) or not sum(sizes):
            return None
        return sum(files.bytes_read for files in lists) / sum(sizes)

    def close(self) -> None:
        for files in (*self._lists, self._unpaired_list):
            files.close()

    def _batch(self, pieces: list[Piece]) -> ReadBatch:
        for piece in pieces:
            if not piece.first_names:
                log.warning("%s holds no reads.", piece.path)
        if len(pieces) == 2:
            return pairs.from_two_files(pieces[0], pieces[1], self._check_names)
        if self._interleaved:
            return pairs.from_interleaved(pieces[0], self._check_names)
        self._warn_of_piped_mates(pieces[0])
        return ReadBatch((pieces[0].reads,))

    def _with_lane(self, batch: ReadBatch, path: Path) -> ReadBatch:
        if len(self._lanes) < 2:
            return batch
        return replace(batch, tags={LANE_TAG: np.broadcast_to(self._lanes[path], len(batch))})

    def _unpaired_work(self, number: int, fragments_before: int, piece: Piece) -> Work:
        if not piece.first_names:  # no warning, since a trimmer may well leave every read its mate
            log.info("%s holds no unpaired reads.", piece.path)
        if self._check_names and pairs.looks_interleaved(piece.first_names):
            return Work(number, fragments_before, pairs.from_interleaved(piece, self._check_names))
        self._warn_of_piped_mates(piece)
        return Work(number, fragments_before, *pairs.from_unpaired(piece.reads))

    def _warn_of_piped_mates(self, piece: Piece) -> None:
        """Mates in files are found before the run. A pipe cannot be looked into until it is read."""
        if piece.records_before_in_file or not self._check_names:
            return
        if is_pipe(piece.path) and pairs.looks_interleaved(piece.first_names):
            log.warning("%s: its reads come in pairs by name. If they are mates, add --interleaved.", piece.path)
        with self._first_names_lock:
            others, self._first_names[piece.path] = dict(self._first_names), piece.first_names
        for path, names in others.items():
            if (is_pipe(path) or is_pipe(piece.path)) and are_mates(names, piece.first_names):
                log.warning(
                    "%s and %s have the same read names. If they are mates, each fragment counts twice: "
                    "give them to -1 and -2.",
                    *sorted((path, piece.path)),
                )
