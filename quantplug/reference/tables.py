"""Small text tables, as people and spreadsheets save them."""

import csv
import logging
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

from quantplug.reads.streams import describe_content, open_input
from quantplug.reference.names import decode_text
from quantplug.support.errors import QuantplugError, quoted

log = logging.getLogger("quantplug")

CHUNK_BYTES = 128 << 10  # small enough to stay in the cache
MAX_LINE_BYTES = 1 << 20
DELIMITERS = "\t,;"
PADDING = " \t\r\xa0\u200b\ufeff\x1a"


class Row(NamedTuple):
    line: int
    cells: list[str]


class Lines:
    """Each line of a text file that is not blank, with its number. It is read once, so it may be a pipe."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.stops_within_line = False  # known once the last line has been taken
        self._is_utf8 = True
        self._peeked: list[tuple[int, str]] = []
        self._rest = self._read()

    def __iter__(self) -> Iterator[tuple[int, str]]:
        return chain(self._peeked, self._rest)

    def peek(self, count: int) -> list[tuple[int, str]]:
        """The first lines that are not comments, without using them up."""
        found = []
        for line in self._rest:
            self._peeked.append(line)
            if not line[1].startswith("#"):
                found.append(line)
                if len(found) == count:
                    break
        return found

    def _read(self) -> Iterator[tuple[int, str]]:
        with open_input(self.path) as source:
            if b"\0" in source.head or source.head.lstrip().startswith(b"<"):
                raise QuantplugError(
                    f"{self.path}: this is {describe_content(source.head)}, not a text table. Save it as plain text."
                )
            number, unfinished = 0, b""
            while True:
                chunk = source.read(CHUNK_BYTES)
                self.stops_within_line = not chunk and bool(unfinished)
                text_bytes = unfinished + (chunk or b"\n")
                whole, line_end, unfinished = text_bytes.rpartition(b"\n")
                # Only a line that began in an earlier chunk can be too long.
                if (text_bytes.find(b"\n") if line_end else len(unfinished)) > MAX_LINE_BYTES:
                    raise QuantplugError(
                        f"{self.path}, line {number + 1:,}: it is longer than {MAX_LINE_BYTES:,} bytes. "
                        "Check that this is the right file, and its line ends."
                    )
                for line in self._decoded(whole, number) if line_end else ():
                    number += 1
                    if text := line.rstrip(PADDING):
                        yield number, text
                if not chunk:
                    return

    def _decoded(self, whole: bytes, lines_before: int) -> list[str]:
        with suppress(UnicodeDecodeError):
            return whole.decode().split("\n")
        lines = whole.split(b"\n")
        texts = list(map(decode_text, lines))
        for number, (line, text) in enumerate(zip(lines, texts, strict=True), lines_before + 1):
            if self._is_utf8 and not line.startswith(text.rstrip(PADDING).encode()):
                self._is_utf8 = False
                log.warning(
                    "%s, line %s: it is not UTF-8, and was read as Windows-1252: %s. If that looks wrong, "
                    "save the file as UTF-8.",
                    self.path,
                    f"{number:,}",
                    quoted(text.rstrip(PADDING)),
                )
        return texts


def read_lines(path: Path) -> Iterator[tuple[int, str]]:
    return iter(Lines(path))


def split_table(path: Path, lines: list[tuple[int, str]]) -> tuple[list[Row], list[Row]]:
    """The cells of the lines that start with #, one of which may be a header, and of the other rows that have any."""
    delimiter = _delimiter(list(islice((text for _, text in lines if not text.startswith(("#", "sep="))), 200)))
    comments: list[Row] = []
    rows: list[Row] = []
    for number, text in lines:
        try:
            cells = _cells(text.lstrip("# "), delimiter) if text.startswith("#") else _cells(text, delimiter)
        except csv.Error as error:
            raise QuantplugError(f"{path}, line {number:,}: {error}. Check its quotes and line ends.") from None
        if any(cells) and not text.startswith("sep="):
            (comments if text.startswith("#") else rows).append(Row(number, cells))
    if delimiter == " " and rows:  # prose has blanks too
        comments = [row for row in comments if len(row.cells) == len(rows[-1].cells)]
    return comments, rows


def split_rows(path: Path, lines: list[tuple[int, str]]) -> list[Row]:
    """The cells of each line, without comments, empty rows, and columns that are empty throughout."""
    _, rows = split_table(path, lines)
    used = sorted({column for row in rows for column, cell in enumerate(row.cells) if cell})
    return [Row(line, [cells[column] if column < len(cells) else "" for column in used]) for line, cells in rows]


def _cells(text: str, delimiter: str) -> list[str]:
    if '"' in text:
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = text.split() if delimiter == " " else text.split(delimiter)
    return [cell.strip(PADDING) for cell in cells]


def _delimiter(lines: list[str]) -> str:
    """The first of tab, comma and semicolon that is on most lines outside quotes; failing that, blanks."""
    unquoted = ["".join(line.split('"')[::2]) for line in lines]
    found = Counter(mark for line in unquoted for mark in DELIMITERS if mark in line)
    for mark in sorted(DELIMITERS, key=lambda mark: (mark != "\t", -found[mark])):
        if 2 * found[mark] >= max(len(lines), 1):
            return mark
    return " "
