"""Tables of transcripts and their genes: which column is which."""

import logging
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from quantplug.reference.names import match_names, stem
from quantplug.reference.tables import Row, split_table
from quantplug.support.errors import QuantplugError, examples, quoted

log = logging.getLogger("quantplug")

HEADER_ROWS = 6  # a header may follow a title, or be followed by one
# Headings in lower case and without punctuation, the best first. UCSC puts the table's name before its own.
GENE_HEADINGS = [
    re.compile(r"(ensembl|ens)?gene(stable)?id(version)?|ensgene"),
    re.compile(r"(external|ext)?gene(s|name|symbol)?"),
    re.compile(
        r".*gene(stable)?(id|identifier|accession)s?(version)?|ensembl|entrez(id|gene)?|locus(tag|id|name)?|fbgn.*"
    ),
    re.compile(r".*(genename|symbol|name2)|parent|cluster(id)?"),
]
NO_GENE = {"", "NA", "<NA>", "N/A", "n/a", "#N/A", "#NV", "#REF!", "#VALUE!", "NaN", "nan", "NULL", "None", "-", "."}
_DATE = re.compile(r"\d{1,2}-(Mar|Sep|Oct|Dec)(-\d+)?", re.IGNORECASE)
_GENE_ACCESSION = re.compile(r"(ENS[A-Z]*G|FBgn|WBGene)\d+(\.\d+)?(_PAR_Y)?")
_NOT_A_GENE = re.compile(
    r"[-+]|chr([0-9]+|[XYMWZ]|[IVX]+|[23][LR])(_.*)?|N[CTW]_\d+\.\d+|\d+\.\d+"
    r"|protein.coding|lnc|[a-z_]*RNA|.*pseudogene|retained_intron|nonsense_mediated_decay|processed_transcript"
)


def read_gene_table(path: Path, lines: list[tuple[int, str]], names: Sequence[str]) -> tuple[list[str], list[str]]:
    """The gene of each name, or an empty string; and the table's own transcripts, for messages."""
    comments, rows = split_table(path, lines)
    width = max((len(row.cells) for row in rows), default=0)
    rows = [Row(line, cells + [""] * (width - len(cells))) for line, cells in rows]
    filled = [column for column in range(width) if any(row.cells[column] for row in rows)]
    if len(filled) < 2:
        raise QuantplugError(
            f"{path}: it is not a GTF or GFF3, and has no two columns. Give a transcript and its gene on each line."
        )
    own, entries = _transcript_column(rows, filled, names)
    wanted = set(entries) - {""}
    if not wanted:
        return [""] * len(names), [row.cells[filled[0]] for row in rows]
    first = next(at for at, row in enumerate(rows) if row.cells[own] in wanted)
    body = rows[first:]
    above = [row for row in comments if row.line < rows[0].line][-1:] + rows[: min(first, HEADER_ROWS)]
    gene, heading = _gene_column(path, [_headings(row, body) for row in above], body, own, wanted)
    log.info(
        "%s: taking transcripts such as %s from column %s, and genes such as %s from column %s%s.",
        path,
        quoted(body[0].cells[own]),
        own + 1,
        quoted(body[0].cells[gene]),
        gene + 1,
        f", headed {quoted(heading)}" if heading else "",
    )
    genes = _one_gene_each(path, [row for row in body if row.cells[own] in wanted], own, gene)
    return [genes.get(entry, "") for entry in entries], [row.cells[own] for row in body]


def _transcript_column(rows: list[Row], filled: list[int], names: Sequence[str]) -> tuple[int, list[str]]:
    """The column that has most of the names, and its spelling of each. Titles and headers match none."""
    stems = set(map(stem, names))
    best, best_score, entries = filled[0], (0, 0, False), [""] * len(names)
    for column in filled:
        cells = list(dict.fromkeys(row.cells[column] for row in rows if row.cells[column]))
        if any(stem(cell) in stems for cell in cells):
            places, by_version = match_names(names, cells, ignore_versions=True)
            score = int((places >= 0).sum()), -by_version, not _counts_rows(rows[1:], column)
            if score > best_score:
                best, best_score = column, score
                entries = [cells[place] if place >= 0 else "" for place in places.tolist()]
    return best, entries


def _headings(header: Row, body: list[Row]) -> list[str]:
    """A heading for each column. R's write.table gives none to its row names, so its header is one cell short."""
    width = len(body[0].cells)
    used = max(column for column in range(width) if any(row.cells[column] for row in body)) + 1
    headings = list(header.cells)
    while headings and not headings[-1]:
        headings.pop()
    if len(headings) == used - 1 > 1 and headings[0] and _has_row_names(body):
        headings.insert(0, "")
    elif sum(map(bool, headings)) < 2:  # a title
        headings = []
    return (headings + [""] * width)[:width]


def _has_row_names(body: list[Row]) -> bool:
    firsts = [row.cells[0] for row in body]
    return len(set(firsts)) == len(firsts)


def _counts_rows(rows: list[Row], column: int) -> bool:
    """Whether a column only numbers the rows, as R and pandas do in the first. Sorting and filtering keep numbers."""
    cells = [row.cells[column] for row in rows]
    return column == 0 and all(cell.isdecimal() for cell in cells) and len(set(cells)) == len(cells)


def _gene_column(path: Path, headers: list[list[str]], body: list[Row], own: int, wanted: set[str]) -> tuple[int, str]:
    """The only other column; else the one whose heading names a gene; else the one whose cells can be genes."""
    others = [column for column in range(len(body[0].cells)) if column != own and any(r.cells[column] for r in body)]
    for pattern in GENE_HEADINGS:
        for headings in headers:
            for column in others:
                if pattern.fullmatch(re.sub(r"[\W_]", "", headings[column]).lower()):
                    return column, headings[column]
    if len(others) <= 1:
        return (others or [1 - min(own, 1)])[0], ""
    rows = [row for row in body if row.cells[own] in wanted][:2000]
    possible = [column for column in others if not _counts_rows(body, column) and _may_be_genes(rows, column, own)]
    accessions = [column for column in possible if _share(rows, column, _GENE_ACCESSION) > 0.5]
    groupings = {_grouping(rows, column) for column in possible}
    # Without a header, a table that starts with the transcript and its gene is in salmon's and tximport's layout.
    is_usual = own + 1 in possible and all(column > own for column in possible) and len(rows[0].cells) > own + 1
    if is_usual and (not accessions or own + 1 in accessions) and _refines(rows, own + 1, possible):
        return own + 1, ""
    if accessions or len(groupings) == 1:
        return (accessions or possible)[0], ""
    candidates = possible or others
    raise QuantplugError(
        f"{path}, line {body[0].line:,}: it is not clear which of columns "
        f"{', '.join(str(column + 1) for column in candidates)} ({examples(body[0].cells[at] for at in candidates)}) "
        "has the genes. Head that column gene_id, or keep only the transcripts and the genes."
    )


def _share(rows: list[Row], column: int, pattern: re.Pattern[str]) -> float:
    cells = [row.cells[column] for row in rows if row.cells[column] not in NO_GENE]
    return sum(bool(pattern.fullmatch(cell)) for cell in cells) / len(cells) if cells else 1.0


def _may_be_genes(rows: list[Row], column: int, own: int) -> bool:
    """Not strands, chromosomes, biotypes, measurements, or the transcripts over again."""
    is_own = all(stem(row.cells[column]) == stem(row.cells[own]) for row in rows)
    is_repeat = is_own and len({row.cells[column] for row in rows}) == len(rows)
    return not is_repeat and _share(rows, column, _NOT_A_GENE) <= 0.5


def _grouping(rows: list[Row], column: int) -> tuple[int, ...]:
    """Which rows a column puts together, whatever it calls them."""
    numbers: dict[str, int] = {}
    return tuple(numbers.setdefault(row.cells[column], len(numbers)) for row in rows)


def _refines(rows: list[Row], column: int, possible: list[int]) -> bool:
    """Whether a column has genes as fine as any other's, as identifiers have beside symbols and families.

    A column with a value of its own for nearly every row, such as a length, says nothing against it.
    """
    distinct = Counter({other: len({row.cells[other] for row in rows}) for other in possible})
    rivals = [other for other in possible if not all(row.cells[other].isdecimal() for row in rows)]
    if column not in rivals and rivals:
        return all(_grouping(rows, other) == _grouping(rows, column) for other in rivals)
    return all(distinct[other] <= 1.1 * distinct[column] or distinct[other] == len(rows) for other in rivals)


def _one_gene_each(path: Path, rows: list[Row], own: int, column: int) -> dict[str, str]:
    genes: dict[str, tuple[str, int]] = {}
    for line, cells in rows:
        transcript, gene = cells[own], cells[column]
        if _DATE.fullmatch(gene):
            raise QuantplugError(
                f"{path}, line {line:,}: the gene {quoted(gene)} is a name that a spreadsheet turned "
                "into a date, and may stand for several. Save the column as text, or use gene identifiers."
            )
        if gene not in NO_GENE:
            earlier, earlier_line = genes.setdefault(transcript, (gene, line))
            if earlier != gene:
                raise QuantplugError(
                    f"{path}, lines {earlier_line:,} and {line:,}: {quoted(transcript)} is put in two genes, "
                    f"{quoted(earlier)} and {quoted(gene)}. Keep one."
                )
    return {transcript: gene for transcript, (gene, _) in genes.items()}
