"""The evidence in `quant.h5`, from which `infer` fits the terms again. docs/outputs.md describes the arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from quantplug.choices.checked_terms import CheckedEffect
from quantplug.contracts.inference import Problem
from quantplug.contracts.terms import SampleEvidence
from quantplug.offline.bias_profiles import HeldBias, Profiles
from quantplug.results.result import REMEDY, Result
from quantplug.support.arrays import Float32s, are_offsets
from quantplug.support.hdf5 import damaged


def evidence_arrays(
    evidence: SampleEvidence | None, bias: HeldBias | None, expected: Float32s | None, problem: Problem
) -> dict[str, NDArray[Any]]:
    """Classes and effective lengths are left out where they are the problem's."""
    if evidence is None:
        return {}
    classes = evidence.classes
    arrays: dict[str, NDArray[Any]] = {"lengths": evidence.lengths, "indexed_genes": evidence.indexed_genes}
    if classes is not problem.classes:
        weights = classes.weights.astype(np.float32)
        arrays["weights"] = weights if (weights == classes.weights).all() else classes.weights
        arrays |= {"sizes": np.diff(classes.offsets).astype(np.int32), "targets": classes.transcripts}
        arrays["counts"] = classes.counts
    if not np.array_equal(evidence.effective_lengths, problem.effective_lengths):
        arrays["effective_lengths"] = evidence.effective_lengths
    arrays |= {f"zones/{plugin}": zones for plugin, zones in evidence.zones.items()}
    for plugin, tallies in evidence.tallies.items():
        arrays |= {f"tallies/{plugin}/{name}": np.asarray(values) for name, values in tallies.items()}
    if expected is not None:
        arrays["expected"] = expected
    if bias:
        arrays |= {"bias/lengths": bias.effect.lengths, "bias/offsets": bias.profiles.offsets}
        arrays["bias/profiles"] = bias.profiles.values
        arrays |= {} if bias.effect.weights is None else {"bias/weights": bias.effect.weights.astype(np.float32)}
    return {f"evidence/{name}": array for name, array in arrays.items()}


def read_evidence(result: Result, problem: Problem) -> SampleEvidence | None:
    """None for an older result with added targets, whose classes a model has rewritten."""
    if not result._has("evidence") and result._has_added_targets:
        return None
    classes, size = result._collected_classes, len(result.targets)

    def read(name: str, default: NDArray[Any]) -> NDArray[Any]:
        values = result._read(f"evidence/{name}") if result._has(f"evidence/{name}") else default
        if values.shape not in ((size,), default.shape):
            raise damaged(result.path, REMEDY)
        return values

    return SampleEvidence(
        classes,
        {plugin: result._zones(plugin, classes) for plugin in result._members("evidence/zones")},
        read("effective_lengths", problem.effective_lengths),
        {plugin: result._read_all(f"evidence/tallies/{plugin}") for plugin in result._members("evidence/tallies")},
        read("lengths", result._of_targets("length")),
        read("indexed_genes", np.zeros(0, np.int64)),
    )


def read_held_bias(result: Result) -> HeldBias | None:
    if not (arrays := result._read_all("evidence/bias")):
        return None
    profiles, size = Profiles(arrays["offsets"], arrays["profiles"]), len(result.targets)
    weights = arrays["weights"].astype(np.float64) if "weights" in arrays else None
    if not (len(arrays["lengths"]) == size and are_offsets(profiles.offsets, len(profiles.values) - 1)):
        raise damaged(result.path, REMEDY)
    return HeldBias(CheckedEffect(weights, arrays["lengths"]), profiles)
