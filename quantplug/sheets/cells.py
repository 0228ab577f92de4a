"""A sheet as people and spreadsheets save it, to rows of cells.

Unlike a gene table, it may have titles in prose, and notes of several lines in one cell. So its separator is told
by what the cells then look like, and not by counting.
"""

import logging
import re
from collections.abc import Callable
from itertools import islice
from pathlib import Path

from quantplug.reads.streams import open_input
from quantplug.reference.tables import Row
from quantplug.support.errors import QuantplugError

log = logging.getLogger("quantplug")

UNREADABLE = "\ufffd"
MAX_MEBIBYTES = 64
SEPARATORS = {"commas": ",", "semicolons": ";", "tabs": "\t"}
PADDING = re.compile(r"^[\s\u200b]+|[\s\u200b\x1a]+$")


def read_rows(path: Path, is_expected: Callable[[str], bool]) -> list[Row]:
    """The rows under whichever separator gives the most cells that are expected."""
    text = re.sub(r"\r+\n|\r", "\n", _read_text(path).replace("\ufeff", "")) + "\n"
    readings = {name: _split(text, separator) for name, separator in SEPARATORS.items()}
    scores = {
        name: sum(is_expected(cell) for row in rows if sum(map(bool, row.cells)) > 1 for cell in row.cells)
        for name, rows in readings.items()
    }
    best = [name for name, score in scores.items() if score == max(scores.values()) > 0]
    if len(best) > 1:
        raise QuantplugError(
            f"{path}: its cells could be separated by {best[0]} or by {best[1]}. Use one of them throughout."
        )
    return readings[best[0] if best else "commas"]


def _read_text(path: Path) -> str:
    with open_input(path) as source:
        data = b"".join(islice(iter(lambda: source.read(1 << 20), b""), MAX_MEBIBYTES + 1))
    if len(data) > MAX_MEBIBYTES << 20:
        raise QuantplugError(f"{path}: it is too large for a sample sheet. Check that this is the right file.")
    # `open_input` has turned the other wide encodings into UTF-8.
    encoding = "utf-32-le" if data[1:4] == bytes(3) else "utf-32-be" if data[:3] == bytes(3) else "utf-8"
    text = data.decode(encoding, "replace")
    if re.search(r"[\x00-\x08]", text) or text.lstrip().startswith("<"):
        raise QuantplugError(f"{path}: this is a workbook, a web page or other data, not a text table. Save it as CSV.")
    if encoding == "utf-8" and UNREADABLE in text:
        log.warning(
            "%s is not UTF-8, and is read as Western Windows text. If names look wrong, save it as UTF-8.", path
        )
        # Western text has no long runs of accents. Those are another code page or stray UTF-8, and stay unreadable.
        return re.sub(r"[^\x00-\x7f]{3,}|[\xc2\xc3][^\x00-\x7f]", UNREADABLE, data.decode("cp1252", "replace"))
    return text


def _split(text: str, separator: str) -> list[Row]:
    """Each row that is neither empty nor a comment.

    A quote that is never closed is a plain character. The csv module would let it swallow the rows that follow.
    """
    rows: list[Row] = []
    line, starts_row = 1, True
    for match in re.finditer(rf'(?: *"((?:[^"]++|"")*+)" *|([^{separator}\n]*))({separator}|\n)', text):
        inside_quotes, bare, end = match.groups()
        if starts_row:
            rows.append(Row(line, []))
        rows[-1].cells.append(PADDING.sub("", inside_quotes.replace('""', '"') if bare is None else bare))
        starts_row = end == "\n"
        line += match[0].count("\n")
    return [row for row in rows if any(row.cells) and not row.cells[0].startswith(("#", "sep="))]
