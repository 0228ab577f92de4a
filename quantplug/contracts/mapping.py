"""Reads in, hits out. The boundary is crossed once a batch, with flat arrays."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from quantplug.contracts.inference import Classes
from quantplug.contracts.learned import Learned
from quantplug.contracts.reference import Reference
from quantplug.support.arrays import Bytes, Float32s, Floats, Int32s, Int64s, offsets_of

MAX_READ_LENGTH = 1000
PHRED_OFFSET = 33


class Orientation(IntEnum):
    """How a fragment lies on a transcript, in salmon's letters. A value is odd if the letters end in R."""

    ISF = 0  # the mates face each other, and mate 1 is on the transcript's strand
    ISR = 1
    OSF = 2  # they face away from each other
    OSR = 3
    MSF = 4  # they are on the same strand
    MSR = 5
    SF = 6  # a single read, or mate 1 alone
    SR = 7
    MATE2_F = 8  # mate 2 alone, on the transcript's strand
    MATE2_R = 9


class Fate(IntEnum):
    """What became of a fragment. Each has exactly one."""

    ASSIGNED = 0
    TOO_SHORT = 1  # too few usable bases to look up
    NO_MATCH = 2
    TOO_REPETITIVE = 3
    LOW_SCORE = 4
    ORPHAN = 5  # one mate mapped, and orphans are discarded
    DECOY = 6
    WRONG_STRAND = 7  # set by the core
    TOO_MANY_HITS = 8


class Reads(NamedTuple):
    """One mate of each fragment of a batch, as places in the text of its file. Kernels take it as it is."""

    text: Bytes  # ASCII as in the file, in either case; at least 64 more bytes follow the last record
    start: Int32s
    length: Int32s
    name_start: Int32s
    name_length: Int32s  # of the whole header line, without its @ or >
    quality_start: Int32s  # −1 without qualities, as in FASTA

    def sequence(self, read: int) -> bytes:
        return self.text[self.start[read] :][: self.length[read]].tobytes()

    def name(self, read: int) -> bytes:
        """The header up to its first blank."""
        words = self.text[self.name_start[read] :][: self.name_length[read]].tobytes().split(None, 1)
        return words[0] if words else b""

    def qualities(self, read: int) -> Int32s:
        """Its Phred scores, in a signed type so that sums and differences do not wrap. FASTA has none."""
        first = self.quality_start[read]
        return self.text[first : first + self.length[read] * (first >= 0)].astype(np.int32) - PHRED_OFFSET


@dataclass(frozen=True)
class ReadBatch:
    """Consecutive fragments: one `Reads` for single reads, two for pairs."""

    mates: tuple[Reads, ...]
    tags: Mapping[str, NDArray[Any]] = field(default_factory=dict)  # from read filters: a value for each fragment

    def __len__(self) -> int:
        return len(self.mates[0].start) if self.mates else 0


class Hits(NamedTuple):
    """Where the fragments of a batch may come from. Fragment i has hits offsets[i] to offsets[i + 1].

    A fragment's hits are in transcript order, and several on one transcript add up.
    """

    offsets: Int64s
    fate: Bytes  # for each fragment, a `Fate`: ASSIGNED exactly if it has hits
    transcript: Int32s
    start: Int32s  # the fragment's leftmost base on the transcript, from 0
    length: Int32s  # of the fragment; for a lone read, of the read
    orientation: Bytes
    log_probability: Float32s  # of the alignment; only differences within a fragment matter

    def fragments(self) -> Int64s:
        """The fragment of each hit."""
        return np.repeat(np.arange(len(self.fate)), np.diff(self.offsets))

    def only(self, kept: NDArray[np.bool_], fate: Fate = Fate.LOW_SCORE) -> "Hits":
        """The hits for which `kept` is true. A fragment that loses its last one gets the `fate`."""
        offsets = offsets_of(kept)[self.offsets]
        fates = self.fate.copy()
        fates[(self.fate == Fate.ASSIGNED) & (np.diff(offsets) == 0)] = fate
        return Hits._make((offsets, fates, *(column[kept] for column in self[2:])))


@dataclass(frozen=True)
class IndexData:
    """A mapper's part of an index. Arrays come back read-only and memory-mapped."""

    arrays: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    settings: Mapping[str, int | float | str | bool] = field(default_factory=dict)


@dataclass(frozen=True)
class IndexSetup:
    reference: Reference
    decoys: Iterator[Bytes] | None  # the base codes of each decoy, read as they are asked for
    threads: int
    # Call it with about how many more bytes the build is going to hold. It raises if --ramLimit is too low for that.
    check_memory: Callable[[int], None] = lambda more: None


@dataclass(frozen=True)
class MapperSetup:
    reference: Reference
    index: IndexData
    library_type: str  # as given, so perhaps "A"
    max_fragment_length: int
    threads: int
    folder: Path  # files written here join the output when the run succeeds
    scratch: Path  # files written here are deleted
    alignments: tuple[Path, ...] = ()
    transcripts: Path | None = None  # the FASTA, if the run was given one
    seed: int = 0
    paired: bool | None = None  # None where only the alignments can tell
    annotation: Path | None = None  # the GTF or GFF3, if the alignments are to a genome
    genome: Path | None = None  # its FASTA, if the run was given one


class Scores(NamedTuple):
    """The scores by which `--writeMappings` aligns each hit. All are positive."""

    match: int = 2
    mismatch: int = 4
    gap_open: int = 6
    gap_extend: int = 2
    softclip: bool = False


class Mapper:
    """Finds the hits of fragments. Only `map` is required."""

    whole_molecules = False  # True for long reads: no fragment length model and no length correction
    scores = Scores()
    rejected_hits = 0  # alignments of mapped fragments that scored too low, if the mapper counts them
    idle_options: Sequence[str] = ()  # options, by keyword, that it has no use for in this run
    # How many fragments met each of its limits on effort, by a few plain words. Read after the last `map`.
    caps_hit: Mapping[str, int] = MappingProxyType({})

    def map(self, batch: Any) -> Hits:
        """The hits of a `ReadBatch`, or of an item of `batches`. Called from several threads at once."""
        raise NotImplementedError

    def batches(self) -> Iterator[Any]:
        """For a mapper of alignments: its own units of work, cut alike for any number of threads.

        The `len` of each is its number of fragments. Models are learned from the first ones.
        """
        raise NotImplementedError

    def batches_with_reads(self) -> Iterator[tuple[Any, ReadBatch]]:
        """As `batches`, each with the reads of its fragments as they were sequenced.

        A mapper of alignments may define it. It is called in place of `batches` if another plugin needs the reads.
        """
        raise NotImplementedError

    def own_classes(self, library_type: str) -> tuple[Classes, Floats]:
        """For a mapper that does not place fragments: its classes and effective lengths."""
        raise NotImplementedError

    def finish(self, counts: Floats | None, posterior: Callable[[Hits], Floats]) -> Learned:
        """Called after estimation. `posterior` gives each hit's chance of being its fragment's origin.

        Under --skipQuant there are no counts, and `posterior` takes all transcripts as equally abundant.
        """
        return Learned()
