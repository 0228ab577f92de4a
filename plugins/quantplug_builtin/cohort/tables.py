"""A cohort's matrices as text, with a row for each transcript or gene, and the tables that go with them."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

from quantplug.api import Cohort, Output, Published, text_cell

# By the name of its file: whether a matrix is of genes, and its column.
MATRICES = {
    "transcript_counts": (False, "count"),
    "transcript_tpm": (False, "tpm"),
    "transcript_lengths": (False, "effective_length"),
    "isoform_shares": (False, "share"),
    "gene_counts": (True, "count"),
    "gene_tpm": (True, "tpm"),
    "gene_lengths": (True, "effective_length"),
    "gene_nascent": (True, "nascent"),
}
BLOCK_ROWS = 1 << 14  # as the file's chunks are wide, so that each is inflated once

Labels = Mapping[str, Sequence[str]]  # columns of text, by their titles


class Tables(Output):
    def publish(self, cohort: Cohort) -> Published:
        files = {"samples.tsv": partial(_table, {"sample": cohort.samples, **cohort.columns})}
        of_transcripts, of_genes = {"Name": cohort.names}, {"Name": cohort.gene_names or []}
        of_isoforms = of_transcripts
        if genes := cohort.gene_map:
            of_genes |= _known({"Symbol": genes.symbols, "Biotype": genes.biotypes})
            by_transcript = {
                title: [words[gene] for gene in genes.of_transcript.tolist()] for title, words in of_genes.items()
            }
            of_isoforms = {**of_transcripts, "Gene": by_transcript.pop("Name"), **by_transcript}
            own_biotypes = _known({"TranscriptBiotype": genes.transcript_biotypes})
            files["tx2gene.tsv"] = partial(_table, of_isoforms | own_biotypes)
        for name, (is_of_genes, column) in MATRICES.items():
            if column in cohort.matrices(genes=is_of_genes):
                labels = of_genes if is_of_genes else of_isoforms if column == "share" else of_transcripts
                files[f"{name}.tsv"] = partial(_matrix, cohort, column, is_of_genes, labels)
        return Published(files=files)


def _known(labels: dict[str, list[str]]) -> dict[str, list[str]]:
    return {title: words for title, words in labels.items() if any(words)}


def _row(cells: Sequence[str]) -> str:
    return "\t".join(map(text_cell, cells))


def _table(labels: Labels) -> Iterator[bytes]:
    yield "".join(f"{_row(cells)}\n" for cells in [list(labels), *zip(*labels.values(), strict=True)]).encode()


def _matrix(cohort: Cohort, column: Any, genes: bool, labels: Labels) -> Iterator[bytes]:
    # R and pandas would take the first of two equal titles, so a sample called Gene keeps its name to itself.
    titles = [f"{title} (label)" if title in cohort.samples else title for title in labels]
    yield f"{_row([*titles, *cohort.samples])}\n".encode()
    template = "\t%.10g" * len(cohort.samples) + "\n"
    for first in range(0, len(labels["Name"]), BLOCK_ROWS):
        part = slice(first, first + BLOCK_ROWS)
        rows = zip(*(words[part] for words in labels.values()), strict=True)
        for cells, values in zip(rows, cohort.matrix(column, genes=genes, part=part).T, strict=True):
            yield (_row(cells) + (template % tuple(values.tolist())).replace("nan", "NA")).encode()
