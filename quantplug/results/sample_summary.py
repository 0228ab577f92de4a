"""The few figures of one sample that a cohort keeps and shows."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from quantplug.online.fragment_lengths import mean_and_sd
from quantplug.results.models import Models, models_of_meta_info, models_of_result
from quantplug.results.result import Result


@dataclass(frozen=True)
class SampleSummary:
    """A figure is None where the sample's files do not have it."""

    fragments: int | None = None
    assigned: int | None = None
    library_type: str | None = None
    fragment_length: float | None = None  # the mean, where it was learned from pairs
    bias: dict[str, float] = field(default_factory=dict)  # by curve: its highest factor over its lowest
    composition: dict[str, float] = field(default_factory=dict)  # by part of the library: its share
    warnings: int = 0
    models: Models = field(default_factory=dict)


def summary_of_result(result: Result) -> SampleSummary:
    info = result.info
    is_learned = info["uses_fragment_lengths"] and info["library"]["type"][0] in "IOM"
    models = [plugin["name"] for plugin in info["plugins"] if plugin["kind"] == "bias model"]
    bias = {
        curve["title"]: float(factors.max() / factors.min())
        for model in models
        for curve in info["curves"].get(model, ())
        if curve["y_label"] == "factor"
        and (factors := np.array(list(curve["lines"].values()))).size
        and factors.min() > 0
    }
    composition = {
        label: amount / total
        for output in info.get("outputs", {}).values()
        for section in output["sections"]
        if (total := sum(section["bars"].values()))
        for label, amount in section["bars"].items()
    }
    return SampleSummary(
        fragments=sum(info["fates"].values()),
        assigned=info["fates"]["assigned"],
        library_type=info["library"]["type"],
        fragment_length=mean_and_sd(result.fragment_lengths)[0] if is_learned else None,
        bias=bias,
        composition=composition,
        warnings=len(info["warnings"]),
        models=models_of_result(info),
    )


def summary_of_meta_info(meta: dict[str, Any]) -> SampleSummary:
    """From salmon's `meta_info.json`, or what is sound of it."""

    def number(key: str) -> Any:
        return meta[key] if isinstance(meta.get(key), int | float) and 0 <= meta[key] < np.inf else None

    types = meta.get("library_types")
    library_type = str(types[0]) if isinstance(types, list) and types else ""
    is_paired = library_type[:1] in ("I", "O", "M")
    return SampleSummary(
        number("num_processed"),
        number("num_mapped"),
        library_type or None,
        number("frag_length_mean") if is_paired else None,
        models=models_of_meta_info(meta),
    )
