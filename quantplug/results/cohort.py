"""The cohort file: many samples of one reference, written a sample at a time. See docs/outputs.md."""

import os
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

from quantplug.results.result import Table
from quantplug.results.samples import Sample
from quantplug.support.arrays import Floats
from quantplug.support.errors import QuantplugError
from quantplug.support.hdf5 import StoredFile, create_file, create_rows, encode_names, write_json, write_row
from quantplug.support.version import __version__

FORMAT = "quantplug cohort"
FORMAT_VERSION = 1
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


def write_cohort(path: Path, samples: Mapping[str, Sample], needs_genes: bool) -> None:
    first = next(iter(samples.values()))
    first_tables, digest = first.tables((False, True))
    if first_tables[0] is None or (needs_genes and first_tables[1] is None):
        raise QuantplugError(f"{first.path}: it has no table of {LEVELS[bool(first_tables[0])]}. Quantify it with -g.")
    with create_file(path, FORMAT, FORMAT_VERSION) as file:
        file["samples"] = encode_names(samples)
        matrices = [
            _create_level(file.create_group(level), table, len(samples)) if table else {}
            for level, table in zip(LEVELS, first_tables, strict=True)
        ]
        for row, sample in enumerate(samples.values()):
            tables, own_digest = sample.tables((False, True)) if row else (first_tables, digest)
            digest = digest or own_digest
            for genes, (table, model) in enumerate(zip(tables, first_tables, strict=True)):
                aligned = _aligned(table, model, bool(genes)) if own_digest in (None, digest) else None
                if aligned is None:
                    raise QuantplugError(
                        f"{sample.path}: its {('reference', 'gene map')[genes]} is not that of {first.path}. "
                        "Quantify all the samples with one index and one gene map."
                    )
                for name, matrix in matrices[genes].items():
                    write_row(matrix, row, aligned[name])
        sources = [str(sample.path) for sample in samples.values()]
        write_json(
            file, "run", {"versions": {"quantplug": __version__}, "reference_digest": digest, "sources": sources}
        )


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
