"""Tables of transcripts and their genes: which column is which."""

import logging
import re
from collections.abc import Sequence
from pathlib import Path

from quantplug.reference.names import match_names, stem
from quantplug.reference.tables import Row, split_table
from quantplug.support.errors import QuantplugError, examples, quoted

log = logging.getLogger("quantplug")

HEADER_ROWS = 6  # a header may follow a title, or be followed by one
SAMPLE_ROWS = 2000  # by which a column is judged
# Headings in lower case and without punctuation, the best first. UCSC puts the table's name before its own.
GENE_HEADINGS = [
    re.compile(r"(ensembl|ens)?gene(stable)?id(version)?|ensgene"),
    re.compile(r"(external|ext)?gene(s|name|symbol)?"),
    re.compile(
        r".*gene(stable)?(id|identifier|accession)s?(version)?|ensembl|entrez(id|gene)?|locus(tag|id|name)?|.*fbgn(id)?"
    ),
    re.compile(r".*(genename|symbol|name2)|parent|cluster(id)?"),
]
_TRANSCRIPT_HEADING = re.compile(r"transcript|isoform|target|^tx|enst|^name$", re.IGNORECASE)
NO_GENE = {"", "NA", "<NA>", "N/A", "n/a", "#N/A", "#NV", "#REF!", "#VALUE!", "NaN", "nan", "NULL", "None", "-", "."}
_DATE = re.compile(r"\d{1,2}-(Mar|Sep|Oct|Dec)(-\d+)?", re.IGNORECASE)
_GENE_ACCESSION = re.compile(r"(ENS[A-Z]*G|FBgn|WBGene)\d+(\.\d+)?(_PAR_Y)?")
_NOT_A_GENE = re.compile(
    r"[-+]|[0-9,]+,|chr([0-9]+|[XYMWZ]|[IVX]+|[23][LR])(_.*)?|N[CTW]_\d+\.\d+|\d+\.\d+(e-\d+)?"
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
    last_comments = [row for row in comments if row.line < rows[0].line][: -HEADER_ROWS - 1 : -1]
    above = rows[: min(first, HEADER_ROWS)] + last_comments
    gene, heading = _gene_column(path, [_headings(row, body, own) for row in above], body, own, wanted)
    log.info(
        "%s: taking transcripts such as %s from column %s, and genes such as %s from column %s%s.",
        path,
        quoted(body[0].cells[own]),
        own + 1,
        quoted(body[0].cells[gene]),
        gene + 1,
        f", headed {quoted(heading)}" if heading else "",
    )
    used = [row for row in body if row.cells[own] in wanted]
    genes = _one_gene_each(path, used, own, gene)
    if genes and not heading and _share(used[:SAMPLE_ROWS], gene, _NOT_A_GENE) > 0.5:
        log.warning(
            "%s: column %s (%s) does not look like genes, but there is no other. Check that this is the right table.",
            path,
            gene + 1,
            examples(dict.fromkeys(genes.values())),
        )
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


def _headings(header: Row, body: list[Row], own: int) -> list[str]:
    """A heading for each column. R's write.table gives none to its row names, so its header is one cell short."""
    width = len(body[0].cells)
    used = max(column for column in range(width) if any(row.cells[column] for row in body)) + 1
    headings = list(header.cells)
    while headings and not headings[-1]:
        headings.pop()
    is_in_place = own < len(headings) and _TRANSCRIPT_HEADING.search(headings[own])
    has_row_names = len({row.cells[0] for row in body}) == len(body)
    if len(headings) == used - 1 > 1 and headings[0] and has_row_names:
        repeats_row_names = all(row.cells[0] in row.cells[1:] for row in body)
        if not is_in_place or repeats_row_names or (own > 0 and _TRANSCRIPT_HEADING.search(headings[own - 1])):
            headings.insert(0, "")
    elif sum(map(bool, headings)) < 2 and not is_in_place:  # a title
        headings = []
    return (headings + [""] * width)[:width]


def _counts_rows(rows: list[Row], column: int) -> bool:
    """Whether a column only numbers the rows, as R and pandas do in the first. Sorting and filtering keep numbers."""
    cells = [row.cells[column] for row in rows]
    return column == 0 and all(cell.isdecimal() for cell in cells) and len(set(cells)) == len(cells)


def _gene_column(path: Path, headers: list[list[str]], body: list[Row], own: int, wanted: set[str]) -> tuple[int, str]:
    """The only other column; else the one whose heading names a gene; else the one whose cells can be genes."""
    others = [column for column in range(len(body[0].cells)) if column != own and any(r.cells[column] for r in body)]
    headed = [
        (column, heading)
        for pattern in GENE_HEADINGS
        for headings in headers
        for column, heading in enumerate(headings)
        if column != own and pattern.fullmatch(re.sub(r"[\W_]", "", heading).lower())
    ]
    if headed:
        return next((choice for choice in headed if choice[0] in others), headed[0])
    if len(others) <= 1:
        return (others or [1 - min(own, 1)])[0], ""
    rows = [row for row in body if row.cells[own] in wanted][:SAMPLE_ROWS]
    possible = [column for column in others if not _counts_rows(body, column) and _may_be_genes(rows, column, own)]
    worded = [column for column in possible if not all(row.cells[column].isdecimal() for row in rows)]
    accessions = [column for column in worded if _share(rows, column, _GENE_ACCESSION) > 0.5]
    rivals = [column for column in accessions or worded if column != own + 1]
    # salmon and tximport expect the gene next to the transcript. That is taken unless other columns speak against it.
    if own + 1 in accessions or (own + 1 in possible and all(_outranks(rows, own + 1, rival) for rival in rivals)):
        return own + 1, ""
    if accessions or len(possible) == 1 or len({_grouping(rows, column) for column in worded}) == 1:
        return (accessions or worded or possible)[0], ""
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


def _outranks(rows: list[Row], column: int, rival: int) -> bool:
    """Whether a column has about the same groups as its rival, as identifiers and symbols do, or is the finer grouping.

    A value for each row, as in a transcript's second name or its length, is no grouping.
    """
    groups, rival_groups = (len({row.cells[at] for row in rows}) for at in (column, rival))
    if abs(groups - rival_groups) <= groups // 10:
        return True
    return rival_groups == len(rows) or rival_groups < groups < len(rows)


def _one_gene_each(path: Path, rows: list[Row], own: int, column: int) -> dict[str, str]:
    genes: dict[str, tuple[str, int]] = {}
    for line, cells in rows:
        transcript, gene = cells[own], " ".join(cells[column].split())  # a tab would break the result's rows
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
