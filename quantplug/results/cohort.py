"""Reading a cohort file: many samples of one reference. See docs/outputs.md."""

import os
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray

from quantplug.contracts.annotation import Genes
from quantplug.reference.stored_arrays import stored_genes
from quantplug.support.arrays import Floats
from quantplug.support.errors import QuantplugError
from quantplug.support.hdf5 import StoredFile, reading

if TYPE_CHECKING:
    import anndata

FORMAT = "quantplug cohort"
FORMAT_VERSION = 3
REMEDY = "Give a file that `quantplug study` or `quantplug quantmerge -o NAME.h5` wrote."
LEVELS = ("transcripts", "genes")

Column = Literal["count", "tpm", "effective_length", "length", "variance", "nascent", "share"]
COLUMNS: tuple[Column, ...] = ("count", "tpm", "effective_length", "length", "variance", "nascent", "share")


class Cohort(StoredFile):
    def __init__(self, path: str | os.PathLike[str]) -> None:
        super().__init__(Path(path), FORMAT, FORMAT_VERSION, REMEDY)

    @cached_property
    def samples(self) -> list[str]:
        return self._names("samples")

    @property
    def columns(self) -> dict[str, list[str]]:
        """The sheet's own columns, such as condition, each with a value for every sample."""
        return dict(self.info.get("columns", {}))

    @cached_property
    def names(self) -> list[str]:
        return self._names("transcripts/name")

    @cached_property
    def gene_names(self) -> list[str] | None:
        return self._names("genes/name") if self._has("genes") else None

    @cached_property
    def gene_map(self) -> Genes | None:
        """The gene of each transcript, with symbols and biotypes. None if only tables were merged."""
        if not self._has("genes/of_transcript"):
            return None
        with reading(self.path, REMEDY):
            names = [f"genes/{name}" for name in self._file["genes"] if name not in COLUMNS]
            return stored_genes({name: self._read(name) for name in names}, len(self.names))

    def matrices(self, *, genes: bool = False) -> list[Column]:
        """Those that `matrix` can give."""
        stored = [column for column in COLUMNS if self._has(f"{LEVELS[genes]}/{column}")]
        return [*stored, "share"] if self.gene_map and not genes else stored

    def matrix(self, column: Column = "count", *, genes: bool = False, part: slice = slice(None)) -> Floats:
        """A row for each sample, and a column for each transcript or gene, or for a `part` of them."""
        if column not in (present := self.matrices(genes=genes)):
            remedy = f"Choose from {', '.join(present)}." if present else "Genes need -g, or an index that has them."
            raise QuantplugError(f"{self.path}: it has no {LEVELS[genes]}/{column}. {remedy}")
        if column == "share":
            return self._shares(part)
        return self._read(f"{LEVELS[genes]}/{column}", (slice(None), part))

    def _shares(self, part: slice) -> Floats:
        """Each transcript's share of its gene's TPM, or NaN where that is 0."""
        assert self.gene_map
        of_gene = self._gene_tpm[:, self.gene_map.of_transcript[part]]
        return self.matrix("tpm", part=part) / np.where(of_gene > 0, of_gene, np.nan)

    @cached_property
    def _gene_tpm(self) -> Floats:
        return self.matrix("tpm", genes=True)

    def arrays(self, output: str, name: str) -> list[NDArray[Any] | None]:
        """An array that an output stored, from each sample; None for a sample that lacks it."""
        if not self._has(group := f"outputs/{output}/{name}"):
            raise QuantplugError(
                f"{self.path}: no sample has the array {name!r} of the output {output!r}. Check both names."
            )
        stored = self._read_all(group)
        return [stored.get(str(row)) for row in range(len(self.samples))]

    def cohort_arrays(self, output: str) -> dict[str, NDArray[Any]]:
        """The arrays that an output of the whole cohort made."""
        if not self._has(group := f"cohort_outputs/{output}"):
            raise QuantplugError(f"{self.path}: it has no arrays of the cohort output {output!r}. Check the name.")
        return self._read_all(group)

    def to_anndata(self, *, genes: bool = False) -> "anndata.AnnData":
        """Counts in `X` and the other matrices in `layers`, with the sheet's columns in `obs`."""
        try:
            import anndata
            import pandas
        except ImportError:
            raise QuantplugError("anndata is not installed. Install quantplug with its [anndata] extra.") from None
        counts, labels = self.matrix(genes=genes), {}
        if known := self.gene_map:
            labels = {"symbol": known.symbols, "biotype": known.biotypes}
            if not genes:
                by_gene = {"gene": known.names, "symbol": known.symbols}
                labels = {title: [words[gene] for gene in known.of_transcript] for title, words in by_gene.items()}
                labels["biotype"] = known.transcript_biotypes
        return anndata.AnnData(
            counts,
            obs=pandas.DataFrame(self.columns, index=self.samples),
            var=pandas.DataFrame(labels, index=self.gene_names if genes else self.names),
            layers={name: self.matrix(name, genes=genes) for name in self.matrices(genes=genes) if name != "count"},
        )
