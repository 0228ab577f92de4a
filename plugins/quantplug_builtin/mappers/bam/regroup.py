"""Bringing each fragment's entries together, in bounded memory, whatever order they come in.

Entries are gathered into runs. A run is sorted into partitions by the key of the read's name, and all but the
first runs go to the disk. A batch is a range of partitions from every run, sorted by key. So fragments come in an
order that is as good as random, and depends only on their names.
"""

import os
import tempfile
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from quantplug.api import Int32s, Int64s, QuantplugError, inline, kernel
from quantplug_builtin.mappers.bam.entries import KEY_HIGH, KEY_LOW, SIZE

PARTITION_BITS = 10
PARTITIONS = 1 << PARTITION_BITS
RUN_BYTES = 28 << 20  # small enough for malloc to use a run's memory again
RUNS_IN_MEMORY = 4
BATCH_RECORDS = 50_000
BATCH_SHARE = 64  # a batch has at most this many partitions, so that one of long reads is small too
MAX_FRAGMENT_RECORDS = 1_000_000


@dataclass(frozen=True)
class Batch:
    """Fragment i has the members[offsets[i] : offsets[i + 1]]. A member is the index at which an entry starts."""

    entries: Int32s
    members: Int64s
    offsets: Int64s

    def __len__(self) -> int:
        return len(self.offsets) - 1


class _Run(NamedTuple):
    bounds: Int64s  # of the partitions, in words
    entries: Int32s | int  # or where they start in the spill file


class Partitions:
    def __init__(self, scratch: Path, inputs: str) -> None:
        self._scratch, self._inputs = scratch, inputs
        self._waiting: list[Int32s] = []
        self._waiting_bytes = 0
        self._runs: list[_Run] = []
        self._records = np.zeros(PARTITIONS, np.int64)
        self._spill: IO[bytes] | None = None
        self._waiting_lock, self._run_lock = threading.Lock(), threading.Lock()

    def add(self, entries: Int32s) -> None:
        """From any thread, in any order."""
        with self._waiting_lock:
            self._waiting.append(entries)
            self._waiting_bytes += entries.nbytes
            if self._waiting_bytes < RUN_BYTES:
                return
            parts, self._waiting, self._waiting_bytes = self._waiting, [], 0
        self._add_run(parts)

    def batches(self) -> Iterator[Batch]:
        """Once all is added. They may be gone through again."""
        if self._waiting:
            self._add_run(self._waiting)
        cuts, records = [0], 0
        for partition, count in enumerate(self._records.tolist(), 1):
            records += count
            if records >= BATCH_RECORDS or partition in (cuts[-1] + BATCH_SHARE, PARTITIONS):
                cuts.append(partition)
                records = 0
        return (self._batch(first, last) for first, last in pairwise(cuts) if self._records[first:last].any())

    def close(self) -> None:
        self._runs.clear()
        if self._spill:
            self._spill.close()

    def _add_run(self, parts: list[Int32s]) -> None:
        records, bounds = np.zeros(PARTITIONS, np.int64), np.zeros(PARTITIONS + 1, np.int64)
        for part in parts:
            _count(part, records, bounds[1:])
        np.cumsum(bounds, out=bounds)
        entries, filled = np.empty(bounds[-1], np.int32), bounds.copy()
        while parts:
            _scatter(parts.pop(), filled, entries)
        with self._run_lock:
            self._records += records
            if self._records.max() > MAX_FRAGMENT_RECORDS + 2 * self._records.mean():
                raise QuantplugError(
                    f"{self._inputs}: over {MAX_FRAGMENT_RECORDS:,} records share a read name, so names do not tell "
                    "the reads apart. Give each read a name of its own, and align again."
                )
            self._runs.append(_Run(bounds, entries if len(self._runs) < RUNS_IN_MEMORY else self._spilled(entries)))

    def _spilled(self, entries: Int32s) -> int:
        self._spill = self._spill or tempfile.TemporaryFile(dir=self._scratch)  # noqa: SIM115 (see `close`)
        start = self._spill.seek(0, os.SEEK_END)
        self._spill.write(entries.data)
        self._spill.flush()
        return start

    def _batch(self, first: int, last: int) -> Batch:
        entries = np.empty(sum(run.bounds[last] - run.bounds[first] for run in self._runs), np.int32)
        filled = 0
        for bounds, source in self._runs:
            part = entries[filled : filled + bounds[last] - bounds[first]]
            filled += len(part)
            if isinstance(source, int):
                assert self._spill
                self._spill.seek(source + entries.itemsize * int(bounds[first]))
                if self._spill.readinto(part.data) != part.nbytes:  # type: ignore[attr-defined]
                    raise OSError("a temporary file was cut")
            else:
                part[:] = source[bounds[first] : bounds[last]]
        members, keys = np.empty((2, self._records[first:last].sum()), np.int64)
        _list(entries, members, keys)
        order = np.argsort(keys)
        keys = keys[order]
        return Batch(entries, members[order], np.flatnonzero(np.r_[True, keys[1:] != keys[:-1], True]))


@inline
def _partition(entries: Int32s, at: int) -> int:
    """Partitions are in the order of their keys, so the order of fragments does not depend on the batches."""
    return int(entries[at + KEY_HIGH] >> 32 - PARTITION_BITS) + PARTITIONS // 2


@kernel
def _count(entries: Int32s, records: Int64s, words: Int64s) -> None:
    at = 0
    while at < len(entries):
        records[_partition(entries, at)] += 1
        words[_partition(entries, at)] += entries[at + SIZE]
        at += entries[at + SIZE]


@kernel
def _scatter(entries: Int32s, filled: Int64s, out: Int32s) -> None:
    at = 0
    while at < len(entries):
        partition, size = _partition(entries, at), entries[at + SIZE]
        source, target = entries[at:], out[filled[partition] :]
        for word in range(size):
            target[word] = source[word]
        filled[partition] += size
        at += size


@kernel
def _list(entries: Int32s, members: Int64s, keys: Int64s) -> None:
    at = 0
    for entry in range(len(members)):
        members[entry] = at
        keys[entry] = np.int64(entries[at + KEY_HIGH]) << 32 | entries[at + KEY_LOW] & 0xFFFFFFFF
        at += entries[at + SIZE]
