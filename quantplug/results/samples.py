"""One sample to merge: an output folder of quantplug or salmon, a `quant.h5`, or a table."""

import json
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
from numpy.typing import NDArray

from quantplug.reads.streams import check_readable
from quantplug.reference.tables import read_lines
from quantplug.results.result import RESULT_FILE, Result, Table
from quantplug.results.sample_summary import SampleSummary, summary_of_meta_info, summary_of_result
from quantplug.support.errors import QuantplugError, quoted

COLUMNS = ["Name", "Length", "EffectiveLength", "TPM", "NumReads"]
TABLE_FILES = {False: "quant.sf", True: "quant.genes.sf"}


class SampleData(NamedTuple):
    tables: list[Table | None]
    digest: str | None  # of its reference, if that is known
    summary: SampleSummary
    outputs: dict[str, dict[str, NDArray[Any]]]  # the arrays of each stored output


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
        if (self.path / RESULT_FILE).is_file() or (self.path.is_file() and h5py.is_hdf5(self.path)):
            with Result(self.path) as result:
                self._check_succeeded(result.info["errors"])
                return SampleData(
                    [result.genes if genes else result.transcripts for genes in kinds],
                    result.info["reference"]["digests"]["SeqHash"],
                    summary_of_result(result),
                    {name: result._read_all(f"outputs/{name}/arrays") for name in result.info.get("outputs", ())},
                )
        is_folder = self.path.is_dir()
        if not is_folder and self.path.name not in TABLE_FILES.values():  # it stands for the first kind asked for
            return SampleData([read_table(self.path), *[None] * (len(kinds) - 1)], None, SampleSummary(), {})
        folder = self.path if is_folder else self.path.parent
        meta = {}
        with suppress(OSError, ValueError, TypeError):
            meta = dict(json.loads((folder / "aux_info" / "meta_info.json").read_bytes()))
        self._check_succeeded(meta.get("quant_errors"))
        paths = [folder / TABLE_FILES[genes] for genes in kinds]
        tables = [read_table(path) if path.is_file() and (is_folder or path == self.path) else None for path in paths]
        return SampleData(tables, meta.get("index_seq_hash") or None, summary_of_meta_info(meta), {})

    def _check_succeeded(self, errors: object) -> None:
        if errors:
            raise QuantplugError(
                f"{self.path}: its run failed with too few assigned fragments. Leave it out, or run it again "
                "with --minAssignedFrags 0."
            )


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
