"""Reading `quant.h5`."""

import logging
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from quantplug.contracts.annotation import Exons, Genes
from quantplug.contracts.inference import Classes, classes_fault
from quantplug.contracts.learned import Curve, Learned
from quantplug.contracts.outputs import Published, Section
from quantplug.contracts.targets import Targets
from quantplug.reference.stored_arrays import Arrays, stored_exons, stored_genes, stored_targets
from quantplug.support.arrays import Floats, Int32s, Int64s, offsets_of
from quantplug.support.errors import QuantplugError
from quantplug.support.hdf5 import StoredFile, damaged, reading

if TYPE_CHECKING:
    import pandas

log = logging.getLogger("quantplug")

Part = TypeVar("Part")

FORMAT = "quantplug result"
FORMAT_VERSION = 3
RESULT_FILE = "quant.h5"
REMEDY = "Give the quant.h5 that `quantplug quant` wrote, or run it again."


def tpm_of(counts: Floats, effective_lengths: Floats) -> Floats:
    rates = counts / effective_lengths
    return rates * (1e6 / rates.sum()) if rates.any() else rates


@dataclass(frozen=True)
class Table:
    """The columns of `quant.sf` or `quant.genes.sf`."""

    names: list[str]
    lengths: Floats | Int64s
    effective_lengths: Floats
    tpm: Floats
    counts: Floats

    def to_pandas(self) -> "pandas.DataFrame":
        """With salmon's column names, indexed by Name."""
        try:
            import pandas
        except ImportError:
            raise QuantplugError("pandas is not installed. Install quantplug with its [pandas] extra.") from None
        columns = {
            "Length": self.lengths,
            "EffectiveLength": self.effective_lengths,
            "TPM": self.tpm,
            "NumReads": self.counts,
        }
        return pandas.DataFrame(columns, index=pandas.Index(self.names, name="Name"))


class Uncertainty(NamedTuple):
    """Of each transcript's count, over the replicates. `low` and `high` bound the central 95%."""

    mean: Floats
    variance: Floats
    low: Floats
    high: Floats


class Result(StoredFile):
    """One run. Arrays are read when first asked for, in the order of `quant.sf`."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        path = Path(path)
        super().__init__(path / RESULT_FILE if path.is_dir() else path, FORMAT, FORMAT_VERSION, REMEDY)

    @cached_property
    def names(self) -> list[str]:
        return self._names("transcripts/name")

    @cached_property
    def _encoded_names(self) -> NDArray[np.bytes_]:
        return self._read("transcripts/name")

    @cached_property
    def lengths(self) -> Int64s:
        return self._read("transcripts/length")

    @cached_property
    def effective_lengths(self) -> Floats:
        return self._read("transcripts/effective_length")

    @cached_property
    def counts(self) -> Floats:
        return self._estimate("count")

    @cached_property
    def tpm(self) -> Floats:
        return self._estimate("tpm")

    @property
    def transcripts(self) -> Table:
        return Table(self.names, self.lengths, self.effective_lengths, self.tpm, self.counts)

    @cached_property
    def genes(self) -> Table | None:
        """None for a run without a gene map. Lengths are means weighted by TPM, or plain means at TPM 0."""
        if not self._has("genes"):
            return None
        gene = self._read("genes/of_transcript")
        tpm, counts = (np.bincount(gene, values).astype(float) for values in (self.tpm, self.counts))
        weights = np.where(tpm[gene] > 0, self.tpm, 1)
        lengths, effective_lengths = (
            np.bincount(gene, weights * values) / np.bincount(gene, weights)
            for values in (self.lengths, self.effective_lengths)
        )
        return Table(self._names("genes/name"), lengths, effective_lengths, tpm, counts)

    @cached_property
    def fragment_lengths(self) -> Floats:
        """The probability of each length from 0."""
        return self._read("fragment_lengths")

    @cached_property
    def gene_map(self) -> Genes | None:
        """The gene of each target; None for a run without genes."""
        return self._annotation(stored_genes, "genes", "targets")

    @cached_property
    def exons(self) -> Exons | None:
        return self._annotation(stored_exons, "exons")

    @cached_property
    def targets(self) -> Targets:
        return self._annotation(stored_targets, "targets") or Targets.of_transcripts(len(self.lengths))

    @cached_property
    def target_names(self) -> list[str]:
        return self._names("targets/name") if self._has_added_targets else self.names

    @cached_property
    def target_counts(self) -> Floats:
        """The counts of all targets, of which the transcripts are the first."""
        return self._of_targets("count") if self._has("targets/count") else self.counts

    @cached_property
    def classes(self) -> Classes:
        """Over the transcripts. Fragments that went to targets without a row are left out."""
        if not self._has_added_targets:
            return self._target_classes
        from quantplug.results.row_classes import row_classes  # it imports numba, which most readers do not need

        counts = self.target_counts if self.info["estimated"] else np.ones(len(self.targets))
        return row_classes(self._target_classes, self.targets, counts, self._of_targets("optimized_length"))

    @cached_property
    def _target_classes(self) -> Classes:
        offsets, transcripts, weights, counts = (
            self._read(f"classes/{name}") for name in ("offsets", "transcripts", "weights", "counts")
        )
        classes = Classes(offsets, transcripts, weights, counts, len(self.targets))
        if classes_fault(classes) or not (self._of_targets("effective_length") > 0).all():
            raise damaged(self.path, REMEDY)
        return classes

    def evidence(self, plugin: str | None = None) -> tuple[Classes, Floats]:
        """The classes over all targets as they were collected, and the fragments that each entry is credited with.

        The classes have the zones that the named plugin gave.
        """
        classes = self._collected_classes
        if plugin is not None:
            if not self._has(f"evidence/zones/{plugin}") and len(classes):
                raise QuantplugError(f"{self.path}: it has no zones of {plugin!r}. Run `quant` with that plugin.")
            classes = replace(classes, zones=self._zones(plugin, classes))
        if self._has("evidence/expected"):
            return classes, self._read("evidence/expected").astype(np.float64)
        rates = self.target_counts / self._of_targets("optimized_length") + 1e-100
        joint = classes.weights * rates[classes.transcripts]
        scales = classes.counts / np.add.reduceat(joint, classes.offsets[:-1]) if len(classes) else classes.counts
        return classes, joint * np.repeat(scales, np.diff(classes.offsets))

    @cached_property
    def _collected_classes(self) -> Classes:
        if not self._has("evidence/sizes"):
            return self._target_classes
        sizes, targets, weights, counts = (
            self._read(f"evidence/{name}") for name in ("sizes", "targets", "weights", "counts")
        )
        classes = Classes(offsets_of(sizes), targets, weights.astype(np.float64), counts, len(self.targets))
        if classes_fault(classes):
            raise damaged(self.path, REMEDY)
        return classes

    def _zones(self, plugin: str, classes: Classes) -> Int32s:
        zones = self._read(f"evidence/zones/{plugin}") if len(classes) else np.zeros(0, np.int32)
        if zones.dtype != np.int32 or zones.shape != classes.transcripts.shape:
            raise damaged(self.path, REMEDY)
        return zones

    @cached_property
    def uncertainty(self) -> Uncertainty | None:
        """None for a run without replicates."""
        if not self._has("replicates"):
            return None
        return Uncertainty._make(self._read(f"replicates/{name}") for name in Uncertainty._fields)

    def replicates(self) -> Iterator[Floats]:
        """The counts of each replicate, one at a time."""
        for row in range(self.info["replicates"]["count"] if self.info["replicates"] else 0):
            yield self._read("replicates/counts", row)

    @cached_property
    def learned(self) -> dict[str, Learned]:
        """What each plugin learned, by its name."""
        return {
            plugin: Learned(
                self._read_all(f"models/{plugin}/arrays"),
                _curves(curves),
                {name: data.tobytes() for name, data in self._read_all(f"models/{plugin}/files").items()},
            )
            for plugin, curves in self.info["curves"].items()
        }

    @cached_property
    def outputs(self) -> dict[str, Published]:
        """What each stored output made, by its name."""
        return {
            plugin: Published(
                files={
                    name: self._read(f"outputs/{plugin}/files/{at}").tobytes() for at, name in enumerate(made["files"])
                },
                arrays=self._read_all(f"outputs/{plugin}/arrays"),
                sections=[Section(**section | {"curves": _curves(section["curves"])}) for section in made["sections"]],
            )
            for plugin, made in self.info.get("outputs", {}).items()
        }

    def to_pandas(self) -> "pandas.DataFrame":
        return self.transcripts.to_pandas()

    @property
    def _has_added_targets(self) -> bool:
        return self._has("targets/kind")

    def _of_targets(self, name: str) -> NDArray[Any]:
        values = self._read(f"targets/{name}" if self._has_added_targets else f"transcripts/{name}")
        if values.shape != (len(self.targets),):
            raise damaged(self.path, REMEDY)
        return values

    def _annotation(self, build: Callable[[Arrays, int], Part | None], *groups: str) -> Part | None:
        size = len(self._read("targets/kind") if self._has_added_targets else self.lengths)
        arrays = {f"{group}/{name}": values for group in groups for name, values in self._read_all(group).items()}
        with reading(self.path, REMEDY):
            return build(arrays, size)

    def _estimate(self, name: str) -> Floats:
        if not self._has("transcripts/count"):
            raise QuantplugError(
                f"{self.path}: it has no estimates, because of --skipQuant. Run `quantplug infer` on it."
            )
        return self._read(f"transcripts/{name}")


def _curves(stored: list[dict[str, Any]]) -> list[Curve]:
    return [
        Curve(
            curve["title"],
            curve["x_label"],
            np.array(curve["x"]),
            {name: np.array(y) for name, y in curve["lines"].items()},
            curve["y_label"],
        )
        for curve in stored
    ]


def open_result(path: str | os.PathLike[str]) -> Result:
    """For a reader who did not see the run, and so must be told if it failed."""
    result = Result(path)
    for error in result.info["errors"]:
        log.warning("%s: its run failed (%s), so its counts are all 0.", result.path, error)
    return result
