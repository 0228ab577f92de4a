"""Small text tables, as people and spreadsheets save them."""

import csv
import logging
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from quantplug.reads.streams import describe_content, open_input
from quantplug.reference.names import decode_text
from quantplug.support.errors import QuantplugError, quoted

log = logging.getLogger("quantplug")

CHUNK_BYTES = 1 << 20
MAX_LINE_BYTES = 1 << 20
DELIMITERS = "\t,;"
PADDING = " \t\r\xa0\u200b\ufeff\x1a"


class Row(NamedTuple):
    line: int
    cells: list[str]


def read_lines(path: Path) -> Iterator[tuple[int, str]]:
    """Each line that is not blank, with its number."""
    with open_input(path) as source:
        if b"\0" in source.head or source.head.lstrip().startswith(b"<"):
            raise QuantplugError(
                f"{path}: this is {describe_content(source.head)}, not a text table. Save it as plain text."
            )
        number, unfinished, is_utf8 = 0, b"", True
        while True:
            chunk = source.read(CHUNK_BYTES)
            *lines, unfinished = (unfinished + (chunk or b"\n")).split(b"\n")
            for line in lines:
                number += 1
                if text := decode_text(line).rstrip(PADDING):
                    if is_utf8 and not line.isascii() and not line.startswith(text.encode()):
                        is_utf8 = False
                        log.warning(
                            "%s, line %s: it is not UTF-8, and was read as Windows-1252: %s. If that looks wrong, "
                            "save the file as UTF-8.",
                            path,
                            f"{number:,}",
                            quoted(text),
                        )
                    yield number, text
            if len(unfinished) > MAX_LINE_BYTES:
                raise QuantplugError(
                    f"{path}, line {number + 1:,}: it is longer than {MAX_LINE_BYTES:,} bytes. "
                    "Check that this is the right file, and its line ends."
                )
            if not chunk:
                return


def split_rows(path: Path, lines: list[tuple[int, str]]) -> list[Row]:
    """The cells of each line, without comments, empty rows, and columns that are empty throughout."""
    lines = [(number, text) for number, text in lines if not text.startswith(("#", "sep="))]
    delimiter = _delimiter([text for _, text in islice(lines, 200)])
    rows = []
    for number, text in lines:
        try:
            cells = _cells(text, delimiter)
        except csv.Error as error:
            raise QuantplugError(f"{path}, line {number:,}: {error}. Check its quotes and line ends.") from None
        if any(cells):
            rows.append(Row(number, cells))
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
