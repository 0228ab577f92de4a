"""One FASTQ or FASTA file, read a fixed number of records at a time."""

import weakref
from collections import deque

import numpy as np

from quantplug.contracts.mapping import MAX_READ_LENGTH, Reads
from quantplug.reads.parser import AT, GREATER, MAX_HEADER_LENGTH, NEWLINE, SPARE_BYTES, Stop, parse_records
from quantplug.reads.streams import Input, describe_content
from quantplug.support.arrays import Bytes
from quantplug.support.errors import QuantplugError, quoted

MIN_CHUNK_BYTES = 32 << 10
MAX_RECORD_BYTES = 1 << 20
MAX_BATCH_BYTES = 1 << 28
GROWTH_MARGIN = 1.05  # a batch's text may be this much longer than the last one's before it is moved
KEPT_BUFFERS = 3
QUOTED_BYTES = 200  # of a faulty record

AGAIN = "Check the file, or copy it again"
FAULTS = {
    Stop.BAD_HEADER: f"it does not start with {{marker}}, so it or the record before it is damaged. {AGAIN}",
    Stop.NO_PLUS: f"no + line follows its bases. {AGAIN}",
    Stop.QUALITY_LENGTH: f"its qualities are not as many as its bases. {AGAIN}",
    Stop.LONG_READ: (
        f"the read is longer than {MAX_READ_LENGTH:,} bases. Align long reads to the transcripts "
        "with minimap2, and give the result to -a with --ont"
    ),
    Stop.LONG_HEADER: f"one of its lines is longer than {MAX_HEADER_LENGTH:,} bytes. {AGAIN}",
    Stop.CUT: "the file ends inside it, so the file is cut. Copy or download it again",
}


class RecordReader:
    def __init__(self, source: Input) -> None:
        self.source = source
        self.records = 0
        self._unparsed: Bytes = np.zeros(0, np.uint8)
        self._ended = False
        self._record_bytes = 256.0  # the mean, in the last batch
        self._free_buffers: deque[Bytes] = deque(maxlen=KEPT_BUFFERS)

    def read(self, wanted: int) -> Reads:
        """The next `wanted` records, or fewer at the end of the file."""
        marker = self._marker()
        columns = np.empty((len(Reads._fields) - 1, wanted), np.int32)  # all but the text
        end = len(self._unparsed)
        expected = int(GROWTH_MARGIN * wanted * self._record_bytes)
        text = self._enlarged(self._unparsed, end, expected + 2 * MIN_CHUNK_BYTES)
        count = at = 0
        while True:
            count, at, stop = parse_records(Reads(text, *columns), count, at, end, self._ended, marker)
            if end - at > MAX_RECORD_BYTES or end > MAX_BATCH_BYTES:
                stop = Stop.LONG_HEADER if stop == Stop.NEEDS_TEXT else stop
            if stop > Stop.NEEDS_TEXT:
                raise self._fault(Stop(stop), count, text[at : min(end, at + QUOTED_BYTES)].tobytes(), marker)
            if stop == Stop.FULL or self._ended:
                break
            # Ask for what the batch still lacks and no more, so that little is carried to the next.
            size = max(int((wanted - count) * self._record_bytes) - (end - at), MIN_CHUNK_BYTES)
            if end + size + SPARE_BYTES > len(text):
                text = self._enlarged(text, end, size + end // 2)
            got = self.source.readinto(text[end : end + size])
            end += got
            if got < size:
                self._ended = True
                text[end] = NEWLINE
                end += 1
        self._unparsed = text[at:end].copy()
        self.records += count
        if count:
            self._record_bytes = min(at / count, 2.0 * MAX_READ_LENGTH)
        return Reads(text, *columns[:, :count])

    def text_needed(self, wanted: int) -> int:
        """About how many more bytes the next `wanted` records will take from the source."""
        return int(wanted * self._record_bytes) - len(self._unparsed) + MIN_CHUNK_BYTES

    def _marker(self) -> int:
        """The letter that starts each record."""
        head = self.source.head
        first = head.lstrip()[:1]
        if first in (b"", b"@", b">") and not head.startswith((b"@HD\t", b"@SQ\t")):
            return GREATER if first == b">" else AT
        found = describe_content(head) or f"text that starts with {quoted(head.lstrip().splitlines()[0])}"
        raise QuantplugError(f"{self.source.path}: this is {found}, not FASTQ or FASTA. Give a file of reads.")

    def _fault(self, stop: Stop, count: int, text: bytes, marker: int) -> QuantplugError:
        record = f"record {self.records + count + 1:,} ({quoted(text.splitlines()[0])})"
        return QuantplugError(f"{self.source.path}, {record}: {FAULTS[stop].format(marker=chr(marker))}.")

    def _enlarged(self, text: Bytes, used: int, more: int) -> Bytes:
        """It takes the memory of a batch that is gone, since new pages cost as much time as parsing them does."""
        size = used + more + SPARE_BYTES
        buffer = self._free_buffers.pop() if self._free_buffers else None
        if buffer is None or len(buffer) < size:
            buffer = np.empty(int(GROWTH_MARGIN * size), np.uint8)
        # Every view of this array keeps it alive, so text that a plugin holds on to is never overwritten.
        larger = np.frombuffer(buffer.data, np.uint8, size)
        weakref.finalize(larger, self._free_buffers.append, buffer).atexit = False
        larger[:used] = text[:used]
        return larger
