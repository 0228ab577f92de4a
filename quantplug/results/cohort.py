"""The cohort file: many samples of one reference, written a sample at a time. See docs/outputs.md."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any, Literal

from numpy.typing import NDArray

from quantplug.results.result import Table
from quantplug.results.samples import Sample, SampleData
from quantplug.support.arrays import Floats
from quantplug.support.errors import QuantplugError
from quantplug.support.hdf5 import StoredFile, create_file, create_rows, encode_names, write_json, write_row
from quantplug.support.version import __version__

FORMAT = "quantplug cohort"
FORMAT_VERSION = 2
REMEDY = "Give a file that `quantplug quantmerge -o NAME.h5` wrote."
LEVELS = ("transcripts", "genes")
MATRICES = {"count": "counts", "tpm": "tpm", "effective_length": "effective_lengths", "length": "lengths"}


class Cohort(StoredFile):
    def __init__(self, path: str | os.PathLike[str]) -> None:
        super().__init__(Path(path), FORMAT, FORMAT_VERSION, REMEDY)

    @cached_property
    def samples(self) -> list[str]:
        return self._names("samples")

    @cached_property
    def names(self) -> list[str]:
        return self._names("transcripts/name")

    @cached_property
    def gene_names(self) -> list[str] | None:
        return self._names("genes/name") if self._has("genes") else None

    def matrix(
        self, column: Literal["count", "tpm", "effective_length", "length"] = "count", *, genes: bool = False
    ) -> Floats:
        """A row for each sample, and a column for each transcript or gene."""
        if not self._has(name := f"{LEVELS[genes]}/{column}"):
            raise QuantplugError(f"{self.path}: it has no {name}. Choose from {', '.join(MATRICES)}; genes need -g.")
        return self._read(name)

    def arrays(self, output: str, name: str) -> list[NDArray[Any] | None]:
        """An array that an output stored, from each sample; None for a sample that lacks it."""
        if not self._has(group := f"outputs/{output}/{name}"):
            raise QuantplugError(
                f"{self.path}: no sample has the array {name!r} of the output {output!r}. Check both names."
            )
        stored = self._read_all(group)
        return [stored.get(str(row)) for row in range(len(self.samples))]


def write_cohort(path: Path, samples: Mapping[str, Sample], read: Iterable[SampleData], needs_genes: bool) -> None:
    """`read` gives each sample in turn, with its tables of transcripts and of genes."""
    first, read = next(iter(samples.values())), iter(read)
    first_data = next(read)
    first_tables, digest = first_data.tables, first_data.digest
    if first_tables[0] is None or (needs_genes and first_tables[1] is None):
        raise QuantplugError(f"{first.path}: it has no table of {LEVELS[bool(first_tables[0])]}. Quantify it with -g.")
    with create_file(path, FORMAT, FORMAT_VERSION) as file:
        file["samples"] = encode_names(samples)
        matrices = [
            _create_level(file.create_group(level), table, len(samples)) if table else {}
            for level, table in zip(LEVELS, first_tables, strict=True)
        ]
        summaries = []
        for row, (sample, data) in enumerate(zip(samples.values(), chain([first_data], read), strict=True)):
            digest = digest or data.digest
            for genes, (table, model) in enumerate(zip(data.tables, first_tables, strict=True)):
                aligned = _aligned(table, model, bool(genes)) if data.digest in (None, digest) else None
                if aligned is None:
                    raise QuantplugError(
                        f"{sample.path}: its {('reference', 'gene map')[genes]} is not that of {first.path}. "
                        "Quantify all the samples with one index and one gene map."
                    )
                for name, matrix in matrices[genes].items():
                    write_row(matrix, row, aligned[name])
            for output, arrays in data.outputs.items():
                for name, array in arrays.items():
                    file.create_dataset(f"outputs/{output}/{name}/{row}", data=array, fletcher32=array.size > 1)
            summaries.append(asdict(data.summary))
        sources = [str(sample.path) for sample in samples.values()]
        info = {"versions": {"quantplug": __version__}, "reference_digest": digest, "sources": sources}
        write_json(file, "run", info | {"summaries": summaries})


def _create_level(group: Any, table: Table, samples: int) -> dict[str, Any]:
    group.create_dataset("name", data=encode_names(table.names), fletcher32=True)
    return {name: create_rows(group, name, samples, len(table.names)) for name in MATRICES}


def _aligned(table: Table | None, model: Table | None, genes: bool) -> dict[str, Floats] | None:
    """The table's columns in the model's order of rows, or None if the two are of different things."""
    if table is None or model is None:
        return {} if table is model else None
    order: slice | list[int] = slice(None)
    if table.names != model.names:
        if sorted(table.names) != sorted(model.names):
            return None
        rows = {name: row for row, name in enumerate(table.names)}
        order = [rows[name] for name in model.names]
    columns = {name: getattr(table, field)[order] for name, field in MATRICES.items()}
    return columns if genes or (columns["length"] == model.lengths).all() else None
