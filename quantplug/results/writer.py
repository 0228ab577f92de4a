"""Writing `quant.h5`. docs/outputs.md describes the format."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from quantplug.contracts.annotation import Exons
from quantplug.contracts.inference import Problem
from quantplug.contracts.learned import Curve, Learned
from quantplug.contracts.outputs import Published
from quantplug.contracts.targets import Targets
from quantplug.contracts.terms import SampleEvidence
from quantplug.offline.bias_profiles import HeldBias
from quantplug.offline.estimation import Replicates
from quantplug.reference.stored_arrays import annotation_arrays
from quantplug.results.evidence import evidence_arrays
from quantplug.results.result import FORMAT, FORMAT_VERSION, tpm_of
from quantplug.results.rows import row_lengths
from quantplug.support.arrays import Float32s, Floats, Int64s
from quantplug.support.hdf5 import (
    CHUNK_VALUES,
    create_file,
    create_rows,
    read_json,
    write_json,
    write_packed,
    write_row,
)
from quantplug.support.journal import Journal

SUMMARY_VALUES = 1 << 23  # replicates × transcripts in memory while intervals are taken


@dataclass(frozen=True)
class Contents:
    """A result in memory. Its arrays have a value for each target."""

    info: dict[str, Any]
    problem: Problem  # as the optimizer has it
    lengths: Int64s
    effective_lengths: Floats  # as reported: a correction after estimation may part them from the problem's
    online_counts: Floats
    exons: Exons | None
    without_gene: Int64s  # the transcripts that the gene map lacks
    prior_before_models: Floats | None = None  # the problem's prior before any target model changed it
    has_own_start: bool = False  # the problem's start does not follow from its classes and the online counts
    learned: Mapping[str, Learned] = field(default_factory=dict)  # by plugin name
    evidence: SampleEvidence | None = None
    held_bias: HeldBias | None = None  # in a run with terms, for `infer` to fit those again
    background: Floats | None = None  # the fragments that terms took out of the problem
    expected: Float32s | None = None  # the fragments of each entry of the evidence, in a run with terms
    counts: Floats | None = None
    replicates: Replicates | None = None


def write_result(path: Path, contents: Contents, journal: Journal) -> None:
    problem = contents.problem
    arrays = {
        **_estimate_arrays(contents),
        **annotation_arrays(problem.genes, contents.exons, problem.targets),
        "fragment_lengths": problem.fragment_lengths,
        **{
            f"classes/{name}": getattr(problem.classes, name)
            for name in ("offsets", "transcripts", "weights", "counts")
        },
    }
    if problem.genes:
        arrays["genes/unlisted_transcripts"] = contents.without_gene
    for plugin, learned in contents.learned.items():
        arrays |= {f"models/{plugin}/arrays/{name}": array for name, array in learned.arrays.items()}
        arrays |= {f"models/{plugin}/files/{name}": _as_array(data) for name, data in learned.files.items()}
    info = contents.info | {
        "estimated": contents.counts is not None,
        "has_genes": bool(problem.genes),
        "classes": len(problem.classes),
        "curves": {plugin: _plain_curves(learned.curves) for plugin, learned in contents.learned.items()},
        "outputs": {},
        "replicates": None,
    }
    with create_file(path, FORMAT, FORMAT_VERSION) as file:
        packed = evidence_arrays(contents.evidence, contents.held_bias, contents.expected, problem)
        if contents.expected is not None:  # the result of a run with terms is large enough to be worth the time
            packed, arrays = packed | arrays, {}
        _write_arrays(file, arrays)
        for name, array in packed.items():
            write_packed(file, name, _storable(array), problem.threads)
        if replicates := contents.replicates:
            with journal.timed("replicates"):
                _write_replicates(file.create_group("replicates"), replicates, problem.targets)
            info["replicates"] = {"kind": replicates.kind, "count": replicates.count}
        write_json(file, "run", info | journal.record())


def add_outputs(
    path: Path, outputs: Mapping[str, Published], records: list[dict[str, Any]], warnings: Sequence[str]
) -> None:
    """Add to a result that is still staged. An output replaces an earlier one of its name."""
    with create_file(path, FORMAT, FORMAT_VERSION, extend=True) as file:
        info = read_json(file, "run")
        for plugin, published in outputs.items():
            file.pop(f"outputs/{plugin}", None)
            arrays = {f"arrays/{name}": array for name, array in published.arrays.items()}
            for number, content in enumerate(published.files.values()):
                assert isinstance(content, bytes)
                arrays[f"files/{number}"] = _as_array(content)
            _write_arrays(file.create_group(f"outputs/{plugin}"), arrays)
            sections = [vars(section) | {"curves": _plain_curves(section.curves)} for section in published.sections]
            info.setdefault("outputs", {})[plugin] = {"files": list(published.files), "sections": sections}
        kept = [plugin for plugin in info["plugins"] if plugin["kind"] != "output" or plugin["name"] not in outputs]
        info["plugins"] = kept + records
        info["warnings"] += [warning for warning in warnings if warning not in info["warnings"]]
        info["warnings_of_outputs"] = [*info.get("warnings_of_outputs", ()), *warnings]
        del file["run"]
        write_json(file, "run", info)


def _estimate_arrays(contents: Contents) -> dict[str, NDArray[Any]]:
    problem, targets = contents.problem, contents.problem.targets
    columns: dict[str, NDArray[Any]] = {
        "name": problem.encoded_names,
        "length": contents.lengths,
        "effective_length": contents.effective_lengths,
        "optimized_length": problem.effective_lengths,
        "online_count": contents.online_counts,
    }
    rows = {name: values[: targets.transcript_count] for name, values in columns.items()}
    if contents.counts is not None:
        columns["count"], rows["count"] = contents.counts, targets.by_transcript(contents.counts)
        rows["effective_length"] = row_lengths(targets, contents.counts, contents.effective_lengths)
        rows["tpm"] = tpm_of(rows["count"], rows["effective_length"])
    arrays = {f"transcripts/{name}": values for name, values in rows.items()}
    if targets.transcript_count < len(targets):
        arrays |= {f"targets/{name}": values for name, values in columns.items()}
    if (problem.prior != 1).any():
        arrays["targets/prior"] = problem.prior
    if contents.prior_before_models is not None:
        arrays["targets/prior_before_models"] = contents.prior_before_models
    if contents.background is not None and contents.background.any():
        arrays["targets/background"] = contents.background
    if contents.has_own_start:
        arrays["targets/start"] = problem.start
    return arrays


def _write_arrays(group: Any, arrays: Mapping[str, NDArray[Any]]) -> None:
    for name, array in arrays.items():
        group.create_dataset(name, data=_storable(array), fletcher32=np.size(array) > 1)


def _storable(array: NDArray[Any]) -> NDArray[Any]:
    array = np.asarray(array)
    return np.char.encode(array) if array.dtype.kind == "U" else array


def _as_array(data: bytes) -> NDArray[np.uint8]:
    return np.frombuffer(data, np.uint8)


def _plain_curves(curves: Sequence[Curve]) -> list[dict[str, Any]]:
    def plain(values: Any) -> list[float]:
        return [float(value) for value in values]

    return [
        vars(curve) | {"x": plain(curve.x), "lines": {name: plain(y) for name, y in curve.lines.items()}}
        for curve in curves
    ]


def _write_replicates(group: Any, replicates: Replicates, targets: Targets) -> None:
    transcripts = targets.transcript_count
    matrix = create_rows(group, "counts", replicates.count, transcripts)
    for row, counts in enumerate(replicates.draws):
        write_row(matrix, row, targets.by_transcript(counts))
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
