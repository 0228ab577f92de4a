"""Which cell of a row is which: by the header, or without one by what the cells look like."""

import logging
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import count, takewhile, zip_longest
from pathlib import Path
from typing import NamedTuple

from quantplug.reference.tables import Row
from quantplug.sheets.cells import UNREADABLE, read_rows
from quantplug.support.errors import QuantplugError, examples, quoted

log = logging.getLogger("quantplug")

FILE_COLUMNS = ("fastq_1", "fastq_2", "bam", "genome_bam")
OWN_COLUMNS = ("sample", *FILE_COLUMNS, "strandedness", "long_reads")
STRAND_WORDS = ("auto", "forward", "reverse", "unstranded")

Columns = dict[str, list[str]]  # by a column's title, its value for each sample

_BY_LETTERS = {name.replace("_", ""): name for name in OWN_COLUMNS}


class Record(NamedTuple):
    """A row, which is one lane of a sample."""

    line: int
    own: dict[str, str]  # all of OWN_COLUMNS, with "" where the row has none
    other: dict[str, str]  # such as condition and batch, by their titles


def is_alignments(cell: str) -> bool:
    return cell.lower().endswith((".bam", ".sam", ".cram"))


def _is_file(cell: str) -> bool:
    return is_alignments(cell) or cell.lower().endswith(
        (".fastq", ".fq", ".fasta", ".fa", ".gz", ".bz2", ".xz", ".zst")
    )


def _own_column(cell: str) -> str | None:
    return _BY_LETTERS.get(re.sub(r"[\s_.-]", "", cell.lower()))


def _plain(text: str) -> str:
    """Names and values that look the same are the same, however their accents and spaces are stored."""
    return unicodedata.normalize("NFC", text.replace("\xa0", " "))


def read_records(sheet: Path, needs_files: bool = True) -> list[Record]:
    """Without `needs_files`, a column of samples and any others are enough."""
    rows = read_rows(sheet, lambda cell: bool(_own_column(cell)) or cell.lower() in STRAND_WORDS or _is_file(cell))
    header = next((row for row in rows if _is_header(row, needs_files)), None)
    first = header or next((row for row in rows if _names_file(row) and _is_wide(row)), None)
    if not first:
        start = "sample,fastq_1,fastq_2,strandedness" if needs_files else "sample,condition"
        raise QuantplugError(
            f"{sheet}: it has no header, and no row with a sample and its file. Start it with: {start}"
        )
    for row in rows[: rows.index(first)]:
        if _names_file(row) and _is_wide(row):
            raise QuantplugError(
                f"{sheet}, line {row.line}: it looks like a sample, but is above the header. Move or delete it."
            )
        if _names_file(row) and not header:
            raise _no_header(f"{sheet}, line {row.line}")
        log.info("%s, line %s: taken as a title, not as a sample.", sheet, row.line)
    body = rows[rows.index(first) :]
    if header:
        titles = _titles(sheet, header, needs_files)
        # Sheets that were pasted together repeat their header.
        body = [row for row in body if not _is_repeat(sheet, row, titles, needs_files)]
    if not body:
        raise QuantplugError(f"{sheet}: it has a header but no samples. Add a row for each sample.")
    records = []
    for line, cells in body:
        place = f"{sheet}, line {line}"
        named = _by_header(cells, titles, place, needs_files) if header else _by_content(cells, place)
        own = {name: named.pop(name, "") for name in OWN_COLUMNS}
        if not own["sample"]:
            raise QuantplugError(
                f"{place}: the sample has no name. Give one in each row; rows with the same name are lanes."
            )
        if UNREADABLE in "".join(own.values()):
            raise QuantplugError(
                f"{place}: it has letters of a code page that cannot be told. Save the sheet as UTF-8."
            )
        other = {title: _plain(cell) for title, cell in named.items()}
        records.append(Record(line, own | {"sample": _plain(own["sample"])}, other))
    return records


def _is_wide(row: Row) -> bool:
    return sum(map(bool, row.cells)) > 1


def _names_file(row: Row) -> bool:
    return any(map(_is_file, row.cells))


def _is_header(row: Row, needs_files: bool) -> bool:
    own = [name for name in map(_own_column, row.cells) if name]
    return not _names_file(row) and (len(own) > 1 or (not needs_files and own == ["sample"] and _is_wide(row)))


def _titles(sheet: Path, header: Row, needs_files: bool) -> list[str]:
    """Ours as OWN_COLUMNS spells them, and the others as written. One of those that repeats gets a number."""
    titles: list[str] = []
    for cell in header.cells:
        title = _own_column(cell) or cell
        if title in titles and title in OWN_COLUMNS:
            raise QuantplugError(f"{sheet}, line {header.line}: there are two columns called {title}. Keep one.")
        if title and title in titles:
            title = next(new for number in count(2) if (new := f"{cell} {number}") not in titles)
        titles.append(title)
    if "sample" not in titles or (needs_files and not {"fastq_1", "bam", "genome_bam"} & set(titles)):
        raise QuantplugError(
            f"{sheet}, line {header.line}: the header needs the column sample, and fastq_1, bam or genome_bam. "
            "Rename its columns."
        )
    return titles


def _is_repeat(sheet: Path, row: Row, titles: list[str], needs_files: bool) -> bool:
    """Whether a row is the header again. Under one with other columns, values would get the wrong titles."""
    if not _is_header(row, needs_files=True) and [_own_column(cell) or cell for cell in row.cells] != titles:
        return False
    pairs = zip_longest(_titles(sheet, row, needs_files), titles, fillvalue="")
    if any(title.lower() != earlier.lower() for title, earlier in pairs):
        raise QuantplugError(f"{sheet}, line {row.line}: it is a second header, with other columns. Keep one header.")
    return True


def _by_header(cells: list[str], titles: list[str], place: str, needs_files: bool) -> dict[str, str]:
    """A cell that looks like one of ours, under another title, would be lost quietly."""
    named = {}
    for cell, title in zip_longest(cells, titles, fillvalue=""):
        is_stray_strand = cell.lower() in STRAND_WORDS and not ("strandedness" in titles and title)
        if needs_files and title not in OWN_COLUMNS and (_is_file(cell) or is_stray_strand):
            where = f"the unknown column {quoted(title)}" if title else "a column without a name"
            raise QuantplugError(f"{place}: {quoted(cell)} is in {where}. The columns are {', '.join(OWN_COLUMNS)}.")
        if title:
            named[title] = cell
    if stray := [cell for cell in cells[len(titles) :] if cell]:
        raise QuantplugError(
            f"{place}: {quoted(stray[0])} is beyond the header's last column. Put quotes around a cell that holds "
            "the separator, or name the column."
        )
    return named


def _by_content(cells: list[str], place: str) -> dict[str, str]:
    """The sample, its files, and then perhaps its strandedness."""
    name, *filled = filter(None, cells)
    files = list(takewhile(_is_file, filled))
    rest = filled[len(files) :]
    columns = ["bam"] if any(map(is_alignments, files)) else ["fastq_1", "fastq_2"]
    if _is_file(name) or not 0 < len(files) <= len(columns) or len(rest) > 1:
        raise _no_header(place)
    return {"sample": name, "strandedness": "".join(rest), **dict(zip(columns, files, strict=False))}


def _no_header(place: str) -> QuantplugError:
    return QuantplugError(
        f"{place}: without a header, a row must be a sample, one BAM or one or two FASTQ files, and its strandedness. "
        "Add a header."
    )


def other_columns(sheet: Path, records: Iterable[Record], samples: Sequence[str]) -> Columns:
    """The values of these samples. A value need be given for only one lane of a sample."""
    lanes = defaultdict(list)
    for record in records:
        lanes[record.own["sample"]].append(record.other)
    if missing := [name for name in samples if _plain(name) not in lanes]:
        raise QuantplugError(f"{sheet}: it has no row for {examples(missing)}. Add one, or set the names with --names.")
    columns = {}
    for title in next(iter(lanes.values()))[0]:
        values = [dict.fromkeys(lane[title] for lane in lanes[_plain(name)] if lane[title]) for name in samples]
        columns[title] = [", ".join(distinct) for distinct in values]
        if mixed := [name for name, distinct in zip(samples, values, strict=True) if len(distinct) > 1]:
            log.warning(
                "%s: the lanes of %s differ in the column %s. If they are different samples, give each its own name.",
                sheet,
                examples(mixed),
                quoted(title),
            )
    return columns
