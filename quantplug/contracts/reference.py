"""The transcripts, as plugins see them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from quantplug.contracts.annotation import Exons, Genes
from quantplug.contracts.targets import Targets
from quantplug.support.arrays import Bytes, Int64s, offsets_of

UNKNOWN = 4  # the code of N and of every other letter that is not one base
PADDING = 2048  # bases before the first sequence and after the last, so that kernels may read past an end


class PackedSequences(NamedTuple):
    """Sequences end to end at two bits a base, in a form that kernels take. The arrays are read-only."""

    words: Int64s  # 32 bases each; an unknown base is stored as A
    starts: Int64s  # the position of each sequence, and the end of the last
    unknown_starts: Int64s  # runs of unknown bases, in order
    unknown_ends: Int64s

    @classmethod
    def of(cls, sequences: Iterable[Bytes]) -> "PackedSequences":
        """Pack sequences of base codes, holding only a little of them unpacked at a time."""
        packer = _Packer()
        lengths = []
        packer.add(np.zeros(PADDING, np.uint8))
        for codes in sequences:
            packer.add(codes)
            lengths.append(len(codes))
        packer.add(np.zeros(PADDING + -sum(lengths) % 32, np.uint8))
        packer.flush()
        edges = np.concatenate(packer.unknown_edges)
        starts = PADDING + offsets_of(np.array(lengths, np.int64))
        packed = cls(np.frombuffer(packer.packed, np.int64), starts, edges[0::2].copy(), edges[1::2].copy())
        for array in packed:
            array.flags.writeable = False
        return packed

    def codes(self, start: int, end: int) -> Bytes:
        """The bases between two positions: 0 to 3 for A, C, G, T, and 4 for N."""
        fours = self.words.view(np.uint8)[start // 4 : (end + 3) // 4]
        codes: Bytes = _UNPACKED[fours].view(np.uint8)[start % 4 :][: end - start]
        first = np.searchsorted(self.unknown_ends, start, "right")
        for run in range(first, np.searchsorted(self.unknown_starts, end)):
            codes[max(self.unknown_starts[run] - start, 0) : self.unknown_ends[run] - start] = UNKNOWN
        return codes


_UNPACKED = (np.arange(256)[:, None] >> np.arange(0, 8, 2) & 3).astype(np.uint8).view(np.uint32).ravel()


class _Packer:
    CHUNK = 1 << 20

    def __init__(self) -> None:
        self.packed = bytearray()
        self.unknown_edges: list[Int64s] = [np.zeros(0, np.int64)]
        self._waiting: list[Bytes] = []
        self._waiting_bases = 0

    def add(self, codes: Bytes) -> None:
        for start in range(0, len(codes), self.CHUNK):
            self._waiting.append(codes[start : start + self.CHUNK])
            self._waiting_bases += len(self._waiting[-1])
            if self._waiting_bases >= self.CHUNK:
                self.flush()

    def flush(self) -> None:
        if not self._waiting:
            return
        joined = np.concatenate(self._waiting)
        codes, rest = np.split(joined, [len(joined) // 4 * 4])
        self._waiting, self._waiting_bases = [rest], len(rest)
        if codes.max(initial=0) >= UNKNOWN:
            edges = np.flatnonzero(np.diff(codes >= UNKNOWN, prepend=False, append=False))
            self.unknown_edges.append(4 * len(self.packed) + edges)
        fours = codes.view(np.uint32) & 0x03030303
        # The product gathers the four codes of a 32-bit word in its top byte.
        self.packed += (fours * np.uint32(0x01041040) >> 24).astype(np.uint8).data


@dataclass(frozen=True)
class Reference:
    """The targets of a run: its transcripts in the order of `quant.sf`, and then any that plugins added."""

    encoded_names: NDArray[np.bytes_]  # UTF-8
    full_lengths: Int64s  # as in the FASTA, before poly-A tails were clipped
    packed: PackedSequences
    genes: Genes | None = None
    exons: Exons | None = None
    stored_targets: Targets | None = None  # None where all are transcripts
    settings: Mapping[str, int | float | str | bool] = field(default_factory=dict)  # from plugins that added targets
    indexed_genes: Genes | None = None  # where -g replaced `genes`, those with which the targets were made

    def __len__(self) -> int:
        return len(self.full_lengths)

    @cached_property
    def names(self) -> list[str]:
        return [name.decode() for name in self.encoded_names.tolist()]

    @cached_property
    def targets(self) -> Targets:
        if self.stored_targets:
            return self.stored_targets
        targets = Targets.of_transcripts(len(self))
        if self.exons and self.exons.is_unstranded is not None:
            return replace(targets, either_strand=np.array(self.exons.is_unstranded))
        return targets

    @cached_property
    def lengths(self) -> Int64s:
        """The lengths that hits and fragments refer to: without clipped tails."""
        return np.diff(self.packed.starts)

    def codes(self, transcript: int) -> Bytes:
        """One transcript's bases: 0 to 3 for A, C, G, T, and 4 for N."""
        return self.packed.codes(self.packed.starts[transcript], self.packed.starts[transcript + 1])
