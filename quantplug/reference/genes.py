"""The gene of each transcript, from a GTF, a GFF3 or a two-column table."""

import logging
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, dropwhile, islice
from pathlib import Path

import numpy as np

from quantplug.reference.annotation import is_annotation, read_features
from quantplug.reference.names import match_names
from quantplug.reference.tables import Row, read_lines, split_rows
from quantplug.support.arrays import Int64s
from quantplug.support.errors import QuantplugError, examples, quoted

log = logging.getLogger("quantplug")

HEADER_ROWS = 6  # a header may follow a title
GENE_HEADINGS = [re.compile(r"(ensembl)?gene(stable)?id(version)?"), re.compile(r"(external)?gene(s|name|symbol)?")]
NO_GENE = {"", "NA", "N/A", "#N/A", "#NV", "#REF!", "#VALUE!", "NaN", "NULL", "-", "."}
_DATE = re.compile(r"\d{1,2}-(Mar|Sep|Oct|Dec)(-\d+)?", re.IGNORECASE)


@dataclass(frozen=True)
class GeneMap:
    names: list[str]  # in the order of their first transcripts
    of_transcript: Int64s
    unlisted: Int64s  # transcripts that the file does not have; each is a gene of its own


def read_gene_map(path: Path, transcripts: list[str]) -> GeneMap:
    lines = read_lines(path)
    first = list(islice(dropwhile(lambda line: line[1].startswith("#"), lines), 50))
    if is_annotation(first):
        pairs = ((f.line, f.transcript, f.gene) for f in read_features(path, chain(first, lines)) if f.gene)
        listed = _one_gene_each(path, pairs)
    else:
        listed = _one_gene_each(path, _table_pairs(path, split_rows(path, [*first, *lines]), transcripts))

    places, by_dropping_versions = match_names(transcripts, list(listed), ignore_versions=True)
    if (places < 0).all():
        raise QuantplugError(
            f"{path}: none of its transcripts ({examples(listed) or 'it has none'}) is in the reference "
            f"({examples(transcripts)}). Give the annotation that belongs to these transcripts."
        )
    if by_dropping_versions:
        log.info("%s: %s transcripts were matched by ignoring version suffixes.", path, f"{by_dropping_versions:,}")
    unlisted = np.flatnonzero(places < 0)
    if len(unlisted):
        log.warning(
            "%s has no gene for %s of %s transcripts (%s). Each counts as a gene of its own, and is listed in "
            "transcripts_without_gene.txt. The annotation may be of another release than the FASTA.",
            path,
            f"{len(unlisted):,}",
            f"{len(transcripts):,}",
            examples(transcripts[at] for at in unlisted),
        )
    genes = list(listed.values())
    numbers: dict[str, int] = {}
    of_transcript = [
        numbers.setdefault(genes[place] if place >= 0 else name, len(numbers))
        for name, place in zip(transcripts, places.tolist(), strict=True)
    ]
    return GeneMap(list(numbers), np.array(of_transcript, np.int64), unlisted)


def _one_gene_each(path: Path, pairs: Iterable[tuple[int, str, str]]) -> dict[str, str]:
    genes: dict[str, tuple[str, int]] = {}
    for line, transcript, gene in pairs:
        earlier, earlier_line = genes.setdefault(transcript, (gene, line))
        if earlier != gene:
            raise QuantplugError(
                f"{path}, lines {earlier_line:,} and {line:,}: {quoted(transcript)} is put in two genes, "
                f"{quoted(earlier)} and {quoted(gene)}. Keep one."
            )
    return {transcript: gene for transcript, (gene, _) in genes.items()}


def _table_pairs(path: Path, rows: list[Row], transcripts: list[str]) -> Iterator[tuple[int, str, str]]:
    """The transcript column is the one that has the reference's names. Titles and headers match none."""
    width = len(rows[0].cells) if rows else 0
    if width < 2:
        raise QuantplugError(
            f"{path}: it is not a GTF or GFF3, and has no two columns. Give a transcript and its gene on each line."
        )
    columns = [list(dict.fromkeys(row.cells[column] for row in rows)) for column in range(min(width, 12))]
    matches = [match_names(column, transcripts, ignore_versions=True).places >= 0 for column in columns]
    own = max(range(len(columns)), key=lambda column: matches[column].sum())
    known = {name for name, matched in zip(columns[own], matches[own], strict=True) if matched}
    body = next((at for at, row in enumerate(rows) if row.cells[own] in known), 0)
    gene = _gene_column(rows[:body], rows[body:], own)
    if width > 2:
        log.info(
            "%s: taking transcripts such as %s and genes such as %s.",
            path,
            *(quoted(rows[body].cells[at]) for at in (own, gene)),
        )
    for line, cells in rows[body:]:
        if cells[own] in known and _DATE.fullmatch(cells[gene]):
            raise QuantplugError(
                f"{path}, line {line:,}: the gene {quoted(cells[gene])} is a name that a spreadsheet turned "
                "into a date, and may stand for several. Save the column as text, or use gene identifiers."
            )
        if cells[gene] not in NO_GENE and (cells[own] in known or not known):
            yield line, cells[own], cells[gene]


def _gene_column(above: list[Row], body: list[Row], own: int) -> int:
    """The column whose heading best names a gene; else the next to the right, as in salmon; else the left."""
    width = len(body[0].cells)
    filled = [column for column in range(width) if column != own and any(row.cells[column] for row in body)]
    headed = [
        column
        for heading in GENE_HEADINGS
        for row in above[:HEADER_ROWS]
        for column in filled
        if heading.fullmatch(re.sub(r"[\W_]", "", row.cells[column]).lower())
    ]
    return [*headed, *(column for column in filled if column > own), *reversed(filled), 1 - min(own, 1)][0]
