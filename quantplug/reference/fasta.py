"""Reading a reference FASTA, a record at a time."""

import re
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from quantplug.contracts.reference import UNKNOWN
from quantplug.reads.streams import Input, describe_content, open_input, source_path
from quantplug.reference.names import decode_text
from quantplug.support.arrays import Bytes
from quantplug.support.errors import QuantplugError, quoted

CHUNK_BYTES = 4 << 20
MAX_HEADER_BYTES = 1 << 20
MAX_NAME_BYTES = 1000
MAX_TRANSCRIPTS = 50_000_000
SHORT_RECORD_BYTES = 300  # shorter records take less memory as text than once they are read
MAX_READ_AHEAD_BYTES = 2 << 30

WHITE_SPACE = b" \t\n\r\v\f\x1a"
_CONTROL = re.compile(r"[\x00-\x1f\x7f]")
NUCLEOTIDE_LETTERS = b"ACGTUNRYSWKMBDHVXacgtunryswkmbdhvx"
BASE_CODES = bytes({"A": 0, "C": 1, "G": 2, "T": 3, "U": 3}.get(chr(byte).upper(), UNKNOWN) for byte in range(256))


class Record(NamedTuple):
    name: str  # up to the first blank
    line: int
    letters: bytes  # as in the file, without white space

    def codes(self) -> Bytes:
        return np.frombuffer(self.letters.translate(BASE_CODES), np.uint8)


def read_fasta(
    path: Path,
    check_length: Callable[[str, int, int], None] | None = None,
    see_header: Callable[[str, str], None] | None = None,
) -> Iterator[Record]:
    """`check_length(name, line, bases so far)` may refuse a record before the whole of it is in memory.

    It is given for a FASTA of transcripts, whose number of records is limited too. `see_header(name, header)` gets
    the whole line of each record.
    """
    with open_input(path) as source:
        _check_start(source)
        name, first_line, line, size = "", 0, 1, 0
        pieces: list[bytes] = []
        for is_header, text in _headers_and_sequence(_counted_chunks(source) if check_length else _chunks(source)):
            if is_header:
                if first_line:
                    yield _record(name, first_line, pieces)
                name, first_line, size = _name(path, line, text), line, 0
                if see_header:
                    see_header(name, decode_text(text))
            else:
                pieces.append(text.translate(None, WHITE_SPACE))
                if pieces[-1].translate(None, NUCLEOTIDE_LETTERS) or (pieces[-1] and not first_line):
                    raise _bad_letter(path, name, line, text)
                size += len(pieces[-1])
                if check_length:
                    check_length(name, first_line, size)
            line += text.count(b"\n")
        if not first_line:
            raise QuantplugError(f"{path}: it holds no sequence. Give a FASTA file.")
        yield _record(name, first_line, pieces)


def read_names(path: Path) -> Iterator[str]:
    """The records' names alone, which is much faster than reading the records."""
    with open_input(path) as source:
        for is_header, text in _headers_and_sequence(_chunks(source)):
            if is_header:
                yield _first_word(text)


def _record(name: str, line: int, pieces: list[bytes]) -> Record:
    letters = b"".join(pieces)
    pieces.clear()
    return Record(name, line, letters)


def _check_start(source: Input) -> None:
    start = source.head.lstrip()
    if start and not start.startswith(b">"):
        found = describe_content(source.head) or f"text that starts with {quoted(start.splitlines()[0])}"
        raise QuantplugError(f"{source.path}: this is {found}, not a FASTA reference. Give a FASTA file.")


def _chunks(source: Input) -> Iterator[bytes]:
    while chunk := source.read(CHUNK_BYTES):
        yield chunk


def _counted_chunks(source: Input) -> Iterator[bytes]:
    """Reading too many records would take minutes and all the memory, so they are counted ahead where that looms.

    A file is counted in a pass of its own. A pipe is read ahead while its records are short.
    """
    count = _RecordCount(source.path)
    is_counted = False
    waiting: deque[bytes] = deque()
    for chunk in _chunks(source):
        records = count.add(chunk)
        waiting.append(chunk)
        if position := source.position():
            expected = count.total * source_path(source.path).stat().st_size / position
            if expected > MAX_TRANSCRIPTS / 4 and not is_counted and str(source.path) != "-":
                _count_all(source.path)
                is_counted = True
        elif records * SHORT_RECORD_BYTES > len(chunk) and len(waiting) * CHUNK_BYTES < MAX_READ_AHEAD_BYTES:
            continue
        while waiting:
            yield waiting.popleft()
    yield from waiting


def _count_all(path: Path) -> None:
    count = _RecordCount(path)
    with open_input(path) as source:
        for chunk in _chunks(source):
            count.add(chunk)


class _RecordCount:
    def __init__(self, path: Path) -> None:
        self.total, self._path, self._last_byte = 0, path, b"\n"

    def add(self, chunk: bytes) -> int:
        records = (self._last_byte + chunk).count(b"\n>")
        self.total, self._last_byte = self.total + records, chunk[-1:]
        if self.total > MAX_TRANSCRIPTS:
            raise QuantplugError(
                f"{self._path}: it has more than {MAX_TRANSCRIPTS:,} records, so these look like reads. "
                "Give the transcripts' FASTA."
            )
        return records


def _headers_and_sequence(chunks: Iterator[bytes]) -> Iterator[tuple[bool, bytes]]:
    """The file as header lines without their line ends, and the stretches between them."""
    text = b""
    for chunk in chunks:
        text, at = text + chunk, 0
        while (header := text.find(b">", at)) >= 0 and (end := text.find(b"\n", header)) >= 0:
            yield False, text[at:header]
            yield True, text[header + 1 : end]
            at = end
        unfinished = len(text) if header < 0 else header
        yield False, text[at:unfinished]
        text = text[unfinished:]
        if len(text) > MAX_HEADER_BYTES:
            break
    if text:
        yield True, text[1:]


def _first_word(header: bytes) -> str:
    word = (header.split(None, 1) or [b""])[0]
    if word.isascii():
        return word.decode()
    # Text from a web page or a word processor has other blanks too, such as the no-break space.
    words = decode_text(word).replace("\u200b", " ").split() or decode_text(header).split()
    return words[0] if words else ""


def _name(path: Path, line: int, header: bytes) -> str:
    name = _first_word(header)
    if len(header) >= MAX_HEADER_BYTES or len(name.encode()) > MAX_NAME_BYTES:
        raise QuantplugError(
            f"{path}, line {line:,}: the name is longer than {MAX_NAME_BYTES:,} bytes, or its header line than "
            f"{MAX_HEADER_BYTES:,}. Shorten it, and check the file's line ends."
        )
    if not name or _CONTROL.search(name):
        raise QuantplugError(f"{path}, line {line:,}: the record has no readable name. Write one after the >.")
    return name


def _bad_letter(path: Path, name: str, line: int, text: bytes) -> QuantplugError:
    stray = text.translate(None, NUCLEOTIDE_LETTERS + WHITE_SPACE)[:1] or text.lstrip()[:1]
    line += text.count(b"\n", 0, text.find(stray))
    place = f"{path}, line {line:,}: {quoted(stray)} in {quoted(name)} is not a nucleotide"
    if stray.upper() in b"EFIJLOPQZ*":
        return QuantplugError(f"{place}, so this looks like protein. Give the cDNA sequences.")
    return QuantplugError(f"{place}. Remove gaps, numbers and other marks from the sequence.")
