"""Writing a cohort file, a sample at a time. docs/outputs.md describes the format."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from quantplug.contracts.annotation import Genes
from quantplug.contracts.targets import Targets
from quantplug.reference.stored_arrays import annotation_arrays
from quantplug.results.cohort import FORMAT, FORMAT_VERSION, LEVELS
from quantplug.results.result import Table
from quantplug.results.samples import Sample, SampleData
from quantplug.support.arrays import Floats, Int64s
from quantplug.support.errors import QuantplugError
from quantplug.support.hdf5 import create_file, create_rows, encode_names, write_json, write_row
from quantplug.support.version import __version__

FIELDS = {"count": "counts", "tpm": "tpm", "effective_length": "effective_lengths", "length": "lengths"}


class _Level:
    """The matrices of transcripts or of genes. Their columns are in the order of the first sample's table."""

    def __init__(self, group: Any, first: Table, samples: int) -> None:
        group.create_dataset("name", data=encode_names(first.names), fletcher32=True)
        self._group, self.first, self._samples = group, first, samples
        self._unwritten: dict[str, set[int]] = {}

    def order_of(self, table: Table) -> Int64s | None:
        """Where the table has each of our columns, or None if it is of other things."""
        if table.names == self.first.names:
            return np.arange(len(table.names))
        if sorted(table.names) != sorted(self.first.names):
            return None
        rows = {name: row for row, name in enumerate(table.names)}
        return np.array([rows[name] for name in self.first.names])

    def write(self, row: int, name: str, values: Floats) -> None:
        if name not in self._unwritten:
            create_rows(self._group, name, self._samples, len(values))
            self._unwritten[name] = set(range(self._samples))
        write_row(self._group[name], row, values)
        self._unwritten[name].remove(row)

    def finish(self) -> None:
        """What a sample lacks, such as replicates, is not known. It must not read as 0."""
        for name, rows in self._unwritten.items():
            for row in sorted(rows):
                self.write(row, name, np.full(len(self.first.names), np.nan))


def write_cohort(
    path: Path, samples: Mapping[str, Sample], read: Iterable[SampleData], needs_genes: bool, info: Mapping[str, Any]
) -> None:
    """`read` gives each sample in turn, with its tables of transcripts and of genes."""
    first, read = next(iter(samples.values())), iter(read)
    first_data = next(read)
    first_tables, digest = first_data.tables, first_data.digest
    if first_tables[0] is None or (needs_genes and first_tables[1] is None):
        raise QuantplugError(f"{first.path}: it has no table of {LEVELS[bool(first_tables[0])]}. Quantify it with -g.")
    with create_file(path, FORMAT, FORMAT_VERSION) as file:
        file["samples"] = encode_names(samples)
        levels = [
            _Level(file.create_group(name), table, len(samples))
            for name, table in zip(LEVELS, first_tables, strict=True)
            if table
        ]
        summaries, genes = [], None
        for row, (sample, data) in enumerate(zip(samples.values(), chain([first_data], read), strict=True)):
            digest = digest or data.digest
            orders = _orders(levels, data, digest, sample, first)
            for level, table, more, order in zip(levels, data.tables, data.more, orders, strict=False):
                columns = {name: getattr(table, field) for name, field in FIELDS.items()}
                for name, values in {**columns, **more}.items():
                    level.write(row, name, values[order])
            if data.gene_map:
                genes = _with_labels(genes, _in_order(data.gene_map, *orders), sample, first)
            for output, arrays in data.outputs.items():
                _write_arrays(file, {f"outputs/{output}/{name}/{row}": array for name, array in arrays.items()})
            summaries.append(asdict(data.summary))
        for level in levels:
            level.finish()
        if genes:
            arrays = annotation_arrays(genes, None, Targets.of_transcripts(len(genes.of_transcript)))
            _write_arrays(file, {name: array for name, array in arrays.items() if name not in file})
        sources = [str(sample.path) for sample in samples.values()]
        own = {"versions": {"quantplug": __version__}, "reference_digest": digest, "sources": sources}
        write_json(file, "run", {**own, "summaries": summaries, **info})


def add_cohort_arrays(path: Path, arrays: Mapping[str, Mapping[str, NDArray[Any]]]) -> None:
    """By output and name, to a file that is still staged."""
    with create_file(path, extend=True) as file:
        for output, own in arrays.items():
            _write_arrays(file, {f"cohort_outputs/{output}/{name}": array for name, array in own.items()})


def _write_arrays(file: Any, arrays: Mapping[str, NDArray[Any]]) -> None:
    for name, array in arrays.items():
        data = np.char.encode(array) if np.asarray(array).dtype.kind == "U" else array
        file.create_dataset(name, data=data, fletcher32=np.size(array) > 1)


def _orders(levels: list[_Level], data: SampleData, digest: str | None, sample: Sample, first: Sample) -> list[Int64s]:
    transcripts, genes = data.tables
    order = levels[0].order_of(transcripts) if transcripts and data.digest in (None, digest) else None
    if order is None or not transcripts or (transcripts.lengths[order] != levels[0].first.lengths).any():
        raise _differs("reference", sample, first)
    if len(levels) == 1 and not genes:
        return [order]
    gene_order = levels[1].order_of(genes) if len(levels) > 1 and genes else None
    if gene_order is None:
        raise _differs("gene map", sample, first)
    return [order, gene_order]


def _differs(what: str, sample: Sample, first: Sample) -> QuantplugError:
    return QuantplugError(
        f"{sample.path}: its {what} is not that of {first.path}. "
        "Quantify all the samples with one index and one gene map."
    )


def _in_order(genes: Genes, order: Int64s, gene_order: Int64s) -> Genes:
    """Of the transcripts alone, as the cohort has them."""
    names, symbols, biotypes = (
        [words[at] for at in gene_order.tolist()] for words in (genes.names, genes.symbols, genes.biotypes)
    )
    of_transcript = np.argsort(gene_order)[genes.of_transcript[order]]
    return Genes(names, of_transcript, symbols, biotypes, [genes.transcript_biotypes[at] for at in order.tolist()])


def _with_labels(known: Genes | None, own: Genes, sample: Sample, first: Sample) -> Genes:
    """Each kind of label comes from the first sample that has it, since an old result or a bare table has none."""
    if known is None:
        return own
    if (known.of_transcript != own.of_transcript).any():
        raise _differs("gene map", sample, first)
    lacking = [kind for kind in ("symbols", "biotypes", "transcript_biotypes") if not any(getattr(known, kind))]
    return replace(known, **{kind: getattr(own, kind) for kind in lacking})
