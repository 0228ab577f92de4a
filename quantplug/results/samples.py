"""One sample to merge: an output folder of quantplug or salmon, a `quant.h5`, or a table."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
from numpy.typing import NDArray

from quantplug.contracts.annotation import Genes
from quantplug.reads.streams import check_readable
from quantplug.reference.tables import read_lines
from quantplug.results.result import RESULT_FILE, Result, Table
from quantplug.results.sample_summary import SampleSummary, summary_of_meta_info, summary_of_result
from quantplug.support.arrays import Floats
from quantplug.support.errors import QuantplugError, quoted

COLUMNS = ["Name", "Length", "EffectiveLength", "TPM", "NumReads"]
TABLE_FILES = {False: "quant.sf", True: "quant.genes.sf"}
NASCENT_OUTPUT = "rna-tables"


class SampleData(NamedTuple):
    tables: list[Table | None]
    digest: str | None  # of its reference, if that is known
    summary: SampleSummary
    # Only a cohort file takes the rest, and only a quant.h5 has it.
    outputs: Mapping[str, Mapping[str, NDArray[Any]]] = {}  # the arrays of each stored output
    more: Sequence[Mapping[str, Floats]] = ({}, {})  # further columns of the transcripts, and of the genes
    gene_map: Genes | None = None


@dataclass(frozen=True)
class Sample:
    path: Path

    def check(self) -> None:
        if not self.path.is_dir():
            check_readable(self.path)
        elif not any((self.path / name).is_file() for name in (RESULT_FILE, *TABLE_FILES.values())):
            raise QuantplugError(
                f"{self.path}: it has no quant.sf or {RESULT_FILE}. Give the folders of finished runs."
            )

    @property
    def default_name(self) -> str:
        path = self.path.absolute()
        if path.is_dir():
            return path.resolve().name if path.name == ".." else path.name
        return path.parent.name if path.name.startswith("quant.") else path.stem

    def read(self, kinds: tuple[bool, ...]) -> SampleData:
        """With a table for each kind: genes if it is True, or else transcripts."""
        if self._is_result:
            with Result(self.path) as result:
                return self._of_result(result, kinds)
        is_folder = self.path.is_dir()
        if not is_folder and self.path.name not in TABLE_FILES.values():  # it stands for the first kind asked for
            return SampleData([read_table(self.path), *[None] * (len(kinds) - 1)], None, SampleSummary())
        folder = self.path if is_folder else self.path.parent
        meta = {}
        with suppress(OSError, ValueError, TypeError):
            meta = dict(json.loads((folder / "aux_info" / "meta_info.json").read_bytes()))
        self._check_succeeded(meta.get("quant_errors"))
        paths = [folder / TABLE_FILES[genes] for genes in kinds]
        tables = [read_table(path) if path.is_file() and (is_folder or path == self.path) else None for path in paths]
        return SampleData(tables, meta.get("index_seq_hash") or None, summary_of_meta_info(meta))

    def read_whole(self) -> SampleData:
        """All that a cohort file keeps."""
        if not self._is_result:
            return self.read((False, True))
        with Result(self.path) as result:
            data = self._of_result(result, (False, True))
            outputs = {name: result._read_all(f"outputs/{name}/arrays") for name in result.info.get("outputs", ())}
            of_transcripts, of_genes = {}, {}
            if result.uncertainty:
                of_transcripts["variance"] = result.uncertainty.variance
                of_genes = {"variance": _gene_variance(result)} if result.gene_map else {}
            if "nascent" in outputs.get(NASCENT_OUTPUT, ()):
                of_genes["nascent"] = outputs[NASCENT_OUTPUT]["nascent"]
            return data._replace(outputs=outputs, more=(of_transcripts, of_genes), gene_map=result.gene_map)

    @property
    def _is_result(self) -> bool:
        return (self.path / RESULT_FILE).is_file() or (self.path.is_file() and h5py.is_hdf5(self.path))

    def _of_result(self, result: Result, kinds: tuple[bool, ...]) -> SampleData:
        self._check_succeeded(result.info["errors"])
        tables = [result.genes if genes else result.transcripts for genes in kinds]
        return SampleData(tables, result.info["reference"]["digests"]["SeqHash"], summary_of_result(result))

    def _check_succeeded(self, errors: object) -> None:
        if errors:
            raise QuantplugError(
                f"{self.path}: its run failed with too few assigned fragments. Leave it out, or run it again "
                "with --minAssignedFrags 0."
            )


def _gene_variance(result: Result) -> Floats:
    """Of the replicates' sums by gene. Isoforms trade fragments, so it is less than the sum of their variances."""
    assert result.gene_map and result.uncertainty
    gene, size = result.gene_map.of_transcript[: len(result.names)], len(result.gene_map.names)
    squares = np.zeros(size)
    for counts in result.replicates():
        squares += np.bincount(gene, counts - result.uncertainty.mean, size) ** 2
    return squares / max(int(result.info["replicates"]["count"]) - 1, 1)


def read_table(path: Path) -> Table:
    lines = read_lines(path)
    if next(lines, (0, ""))[1].split("\t") != COLUMNS:
        raise QuantplugError(f"{path}, line 1: it is not the header of a quant.sf. Give the table as it was written.")
    rows: dict[str, list[float]] = {}
    for number, text in lines:
        name, *cells = text.split("\t")
        with suppress(ValueError):
            if len(cells) == len(COLUMNS) - 1 and name not in rows:
                rows[name] = [float(cell) for cell in cells]
                if 0 <= sum(rows[name]) < np.inf:
                    continue
        raise QuantplugError(
            f"{path}, line {number:,}: {quoted(text)} is not a new name and four numbers. Write the table again."
        )
    if not rows:
        raise QuantplugError(f"{path}: it has no rows, so it is cut. Write the table again.")
    return Table(list(rows), *np.array(list(rows.values())).T)
