"""Targets: all that a fragment can be credited to. The transcripts come first, and plugins may add more."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from quantplug.support.arrays import Bytes, Floats, Int64s

TRANSCRIPT = "transcript"


@dataclass(frozen=True)
class Targets:
    """What each target is, and how targets add up to the rows of `quant.sf`."""

    kinds: tuple[str, ...]  # the first is "transcript"
    kind: Bytes  # for each target, a place in `kinds`
    transcript: Int64s  # the row to which each target's count is added, or −1 for none
    either_strand: Bytes  # 1 where the library type says nothing of a fragment's strand, as for DNA

    @classmethod
    def of_transcripts(cls, count: int) -> "Targets":
        return cls((TRANSCRIPT,), np.zeros(count, np.uint8), np.arange(count), np.zeros(count, np.uint8))

    def __len__(self) -> int:
        return len(self.kind)

    @property
    def transcript_count(self) -> int:
        return len(self) - int(np.count_nonzero(self.kind))

    def of_kind(self, kind: str) -> Int64s:
        """The numbers of the targets of one kind."""
        return np.flatnonzero(self.kind == self.kinds.index(kind)) if kind in self.kinds else np.zeros(0, np.int64)

    def by_transcript(self, values: Floats) -> Floats:
        """A value for each target, summed into one for each transcript."""
        reported = self.transcript >= 0
        return np.asarray(np.bincount(self.transcript[reported], values[reported], self.transcript_count), np.float64)


@dataclass(frozen=True)
class NewTarget:
    """A target that a plugin adds to an index. It is mapped to as a transcript is."""

    name: str
    kind: str
    codes: Bytes  # its bases, from 5′ to 3′: 0 to 3 for A, C, G, T, and 4 for N
    transcript: int = -1  # the row to which its count is added, if any
    either_strand: bool = False  # True: its hits count on both strands, and are no evidence of the library type
    gene: int = -1  # its place among the reference's genes, if it has one
    chromosome: int = -1  # with the next two, where it lies on the genome, as in `Exons`
    is_reverse: bool = False
    exons: Sequence[tuple[int, int]] = ()
