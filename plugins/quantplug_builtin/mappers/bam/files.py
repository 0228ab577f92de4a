"""Reading the files of -a to entries. A format is told by its content, and a pipe is opened once."""

import logging
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from itertools import chain
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from quantplug.api import (
    MAX_READ_LENGTH,
    Int32s,
    Int64s,
    MapperSetup,
    QuantplugError,
    describe_content,
    examples,
    open_input,
    parallel_map,
)
from quantplug_builtin.mappers.bam import bgzf, cram, mate_names, records, sam
from quantplug_builtin.mappers.bam.blocks import Block, Readable, Stream, is_file, read_blocks
from quantplug_builtin.mappers.bam.entries import Reading, Tally, to_entries
from quantplug_builtin.mappers.bam.header import Header, joined_programs, read_bam_header, read_sam_header

log = logging.getLogger("quantplug")

LONG_READ_SHARE = 0.01
ENOUGH_TO_JUDGE = 1000  # aligned records
NAME_SAMPLE_BLOCKS = 32  # a sorted file may start with many records of one mate
_SAM_START = re.compile(rb"\s*(@(HD|SQ|RG|PG|CO)\t|[^\t\n]+\t\d+\t[^\t\n]+\t\d+\t\d+\t)")


class AlignmentFile(ExitStack):
    """One file, with its header read when it is entered."""

    header: Header

    def __init__(self, path: Path, setup: MapperSetup) -> None:
        super().__init__()
        self.path, self._setup = path, setup
        self._cpus = threading.Semaphore(setup.threads)  # inflating and checking share them
        self._cram: cram.Cram | None = None
        self._is_sam = False

    def __enter__(self) -> "AlignmentFile":
        try:
            self._open()
        except BaseException:
            self.close()
            raise
        return self

    def _open(self) -> None:
        path = self.path
        if is_file(path):
            raw = self.enter_context(open_input(path, decode=False))
            if bgzf.is_bgzf_bam(raw.head):
                self._stream = self._inflated(raw)
                self.header = read_bam_header(self._stream, path)
                return
        source = self.enter_context(open_input(path))
        self._stream = Stream(read_blocks(source))
        if source.head.startswith(b"BAM\1"):
            self.header = read_bam_header(self._stream, path)
        elif _SAM_START.match(source.head):
            self._is_sam, self.header = True, read_sam_header(self._stream, path)
        elif source.head.startswith(b"CRAM"):
            self._cram = cram.open_cram(self._stream, path)
            self.header = self._cram.header
        elif not source.head:
            raise QuantplugError(f"{path}: it is empty, without even a header. Check the step that made it.")
        else:
            found = describe_content(source.head) or "text of another kind"
            remedy = "Give reads to -r, or -1 and -2." if found.startswith("FAST") else "Give -a one of those."
            raise QuantplugError(f"{path}: this is {found}, not SAM, BAM or CRAM. {remedy}")

    def _inflated(self, source: Readable) -> Stream:
        return Stream(self._closed_at_exit(bgzf.inflated_blocks(source, self.path, self._setup.threads, self._cpus)))

    def _closed_at_exit(self, generator: Any) -> Any:
        return self.enter_context(closing(generator))

    def read(self, reading: Reading, store: Callable[[Int32s], None]) -> Iterator[Tally]:
        """Hand all entries to `store`, from several threads. Yields the tally so far, after each block."""
        stream = self._stream
        if self._cram:
            as_bam = cram.decoded(self._cram, reading, self._setup)
            stream = self._inflated(self.enter_context(as_bam))
            read_bam_header(stream, self.path)
        names = sam.NameTable.of(self.header.names) if self._is_sam else None

        def as_records(block: Block) -> tuple[Block, int]:
            return sam.to_bam(block, names, reading.keeps_records) if names else (block, 0)

        def convert(block: Block) -> tuple[Tally, int]:
            with self._cpus:
                block, line_fault = as_records(block)
                entries, tally, fault = to_entries(block, reading)
                store(entries)
            return tally, fault or line_fault

        blocks = stream.cut(sam.end_of_whole_lines if names else records.end_of_whole_records)
        marks, blocks = self._mate_marks(blocks, as_records)
        reading, total = reading._replace(mate_marks=marks), Tally()
        for tally, fault in self._closed_at_exit(parallel_map(convert, blocks, self._setup.threads)):
            total = Tally._make(map(sum, zip(total, tally, strict=True)))
            if fault:
                raise QuantplugError(f"{self.path}, record {total.records + 1:,}: {records.FAULTS[fault]}")
            yield total

    def _mate_marks(
        self, blocks: Iterator[Block], as_records: Callable[[Block], tuple[Block, int]]
    ) -> tuple[Int64s, Iterator[Block]]:
        """How the names of mates differ, by the first blocks; and all the blocks, those included."""
        held: list[Block] = []
        firsts: list[mate_names.Mate] = []
        seconds: list[mate_names.Mate] = []
        marks = mate_names.NO_MARKS
        for block in blocks:
            held.append(block)
            sampled = mate_names.sample_mates(as_records(block)[0], len(self.header.names))
            firsts, seconds = firsts + sampled[0], seconds + sampled[1]
            if not (firsts or seconds) or mate_names.share_a_name(firsts, seconds):
                break
            marks = mate_names.learn_marks(firsts, seconds) if firsts and seconds else marks
            if len(marks) or len(held) == NAME_SAMPLE_BLOCKS:
                break
        if len(marks):
            shown = firsts[0].name, seconds[0].name
            log.info(
                "%s: its mates are marked in their names (%s), and are matched without the marks.",
                self.path,
                examples(shown),
            )
        return marks, chain(held, blocks)


class Matcher(Protocol):
    def sequences(self, header: Header, path: Path) -> Int32s:
        """The mapper's number for each sequence of a header. Refuses a header that does not fit the reference."""


class AlignmentFiles:
    """All the files of a sample. The keywords are those of `Reading`."""

    def __init__(
        self,
        setup: MapperSetup,
        matcher: Matcher,
        *,
        long_reads: bool,
        keeps_bases: bool = False,
        keeps_records: bool = False,
    ) -> None:
        self._setup, self._matcher, self._long_reads = setup, matcher, long_reads
        self._keeps_bases, self.keeps_records = keeps_bases, keeps_records
        self._last_match: tuple[list[bytes], list[int], Int32s] | None = None
        self.has_pairs = self.has_primaries = False
        self.read_groups: dict[bytes, bytes] = {}
        self.programs: list[bytes] = []

    def __str__(self) -> str:
        return ", ".join(map(str, self._setup.alignments))

    def read(self, store: Callable[[Int32s], None]) -> None:
        setup = self._setup
        # A later file's fault should not wait for the earlier ones. A pipe's writer may do just that.
        for path in filter(is_file, setup.alignments[1:]):
            with AlignmentFile(path, setup) as file:
                self._sequences(file.header, path)
        for number, path in enumerate(setup.alignments):
            with AlignmentFile(path, setup) as file:
                sequences = self._sequences(file.header, path)
                self.read_groups |= file.header.read_groups()
                self.programs = joined_programs(self.programs, file.header.programs())
                lengths, tally = np.array(file.header.lengths, np.int64), Tally()
                reading = Reading(sequences, lengths, number, self._keeps_bases, self.keeps_records, self._long_reads)
                for tally in file.read(reading, store):
                    if tally.aligned >= ENOUGH_TO_JUDGE:
                        self._refuse_long_reads(tally, path)
            self._refuse_long_reads(tally, path)
            self.has_pairs |= tally.paired > 0
            self.has_primaries |= tally.primary > 0
            if self._long_reads and tally.paired:
                log.warning("%s: it holds pairs, but --ont is for long reads and corrects no lengths.", path)
            log.info("Read %s records from %s.", f"{tally.records:,}", path)

    def _sequences(self, header: Header, path: Path) -> Int32s:
        """Files mostly share their header, so the last match is remembered."""
        if not header.names:
            remedy = (
                "align them with minimap2"
                if self._long_reads
                else "convert them with `samtools fastq -1 1.fq -2 2.fq -0 single.fq`, and give those files to -1 and "
                "-2, or to -r, in place of -a"
            )
            raise QuantplugError(
                f"{path}: its header lists no sequences. If the reads are unaligned, {remedy}. If they are aligned, "
                "keep the header, as `samtools view -h` does."
            )
        if self._last_match is None or self._last_match[:2] != header[:2]:
            self._last_match = header.names, header.lengths, self._matcher.sequences(header, path)
        return self._last_match[2]

    def _refuse_long_reads(self, tally: Tally, path: Path) -> None:
        if not self._long_reads and tally.long > LONG_READ_SHARE * tally.aligned:
            raise QuantplugError(
                f"{path}: {tally.long:,} of its first {tally.aligned:,} alignments are of reads longer than "
                f"{MAX_READ_LENGTH:,} bases. Give --ont for long reads, Nanopore or PacBio."
            )
