"""Writing `quant.h5`. docs/outputs.md describes the format."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from quantplug.contracts.inference import Classes
from quantplug.contracts.learned import Learned
from quantplug.offline.estimation import Replicates
from quantplug.reference.genes import GeneMap
from quantplug.results.result import FORMAT, FORMAT_VERSION, tpm_of
from quantplug.support.arrays import Floats, Int64s
from quantplug.support.hdf5 import CHUNK_VALUES, create_file, create_rows, encode_names, write_json, write_row
from quantplug.support.journal import Journal

SUMMARY_VALUES = 1 << 23  # replicates × transcripts in memory while intervals are taken


@dataclass(frozen=True)
class Contents:
    info: dict[str, Any]
    names: NDArray[np.bytes_]
    lengths: Int64s
    effective_lengths: Floats
    optimized_lengths: Floats  # those that the optimizer used; a later correction may change the ones above
    online_counts: Floats
    classes: Classes
    fragment_lengths: Floats
    learned: Mapping[str, Learned]  # by plugin name
    genes: GeneMap | None
    counts: Floats | None = None
    replicates: Replicates | None = None


def write_result(path: Path, contents: Contents, journal: Journal) -> None:
    classes = contents.classes
    arrays = {
        "transcripts/name": contents.names,
        "transcripts/length": contents.lengths,
        "transcripts/effective_length": contents.effective_lengths,
        "transcripts/optimized_length": contents.optimized_lengths,
        "transcripts/online_count": contents.online_counts,
        "fragment_lengths": contents.fragment_lengths,
        **{f"classes/{name}": getattr(classes, name) for name in ("offsets", "transcripts", "weights", "counts")},
    }
    if contents.counts is not None:
        arrays["transcripts/count"] = contents.counts
        arrays["transcripts/tpm"] = tpm_of(contents.counts, contents.effective_lengths)
    if genes := contents.genes:
        arrays["genes/name"] = encode_names(genes.names)
        arrays |= {"genes/of_transcript": genes.of_transcript, "genes/unlisted_transcripts": genes.unlisted}
    curves = {}
    for plugin, learned in contents.learned.items():
        arrays |= {f"models/{plugin}/arrays/{name}": array for name, array in learned.arrays.items()}
        arrays |= {
            f"models/{plugin}/files/{name}": np.frombuffer(data, np.uint8) for name, data in learned.files.items()
        }
        curves[plugin] = [
            {
                **vars(curve),
                "x": _plain(curve.x),
                "lines": {name: _plain(y) for name, y in curve.lines.items()},
            }
            for curve in learned.curves
        ]

    with create_file(path, FORMAT, FORMAT_VERSION) as file:
        for name, array in arrays.items():
            file.create_dataset(name, data=array, fletcher32=np.size(array) > 1)
        held = {"estimated": contents.counts is not None, "has_genes": bool(genes), "classes": len(classes)}
        info = {**contents.info, **held, "curves": curves, "replicates": None}
        if replicates := contents.replicates:
            with journal.timed("replicates"):
                _write_replicates(file.create_group("replicates"), replicates, len(contents.names))
            info["replicates"] = {"kind": replicates.kind, "count": replicates.count}
        write_json(file, "run", info | journal.record())


def _plain(values: Any) -> list[float]:
    return [float(value) for value in values]


def _write_replicates(group: Any, replicates: Replicates, transcripts: int) -> None:
    matrix = create_rows(group, "counts", replicates.count, transcripts)
    for row, counts in enumerate(replicates.draws):
        write_row(matrix, row, counts)
    summaries = np.empty((4, transcripts))
    width = max(1, min(CHUNK_VALUES, SUMMARY_VALUES // replicates.count))
    for first in range(0, transcripts, width):
        block = np.ascontiguousarray(matrix[:, first : first + width].T)
        variance = block.var(axis=1, ddof=int(replicates.count > 1))
        block.sort(axis=1)
        summaries[:, first : first + width] = (
            block.mean(axis=1),
            variance,
            *np.quantile(block, [0.025, 0.975], axis=1),
        )
    for name, values in zip(("mean", "variance", "low", "high"), summaries, strict=True):
        group.create_dataset(name, data=values, fletcher32=transcripts > 1)
