"""The record of a run in `quant.h5`: what was asked for, and what became of the fragments."""

import platform
from typing import Any

import h5py
import numpy as np

from quantplug.choices.options import EstimateOptions
from quantplug.choices.request import Choice, Request
from quantplug.contracts.mapping import Orientation
from quantplug.jit.versions import numba_version
from quantplug.online.library import LAYOUTS, compatible
from quantplug.online.phase import Mapped
from quantplug.pipeline.plan import Plan
from quantplug.support.version import __version__


def request_record(request: Request[Any], choices: list[Choice]) -> dict[str, Any]:
    options: EstimateOptions = request.options
    libraries = {"numpy": np.__version__, "numba": numba_version(), "h5py": h5py.__version__}
    return {
        "sample": options.output.resolve().name,
        "versions": {"quantplug": __version__, "python": platform.python_version(), **libraries},
        "given": request.as_given(),
        "options": options.model_dump(mode="json"),
        "plugins": [choice.record() for choice in choices],
        "errors": [],
        "variational": any(getattr(choice.entry.plugin, "variational", False) for choice in choices),
    }


def collected_record(plan: Plan, mapped: Mapped, fates: dict[str, int]) -> dict[str, Any]:
    options = plan.request.options
    return {
        **request_record(plan.request, plan.choices),
        "inputs": [str(path) for path in options.all_read_files or options.alignments],
        "mapping_type": "alignment" if options.alignments else "mapping",
        "fates": fates,
        # Estimation moves some of `fates` to other targets than transcripts, so these say how it was before.
        "fates_of_mapping": fates,
        "weight_of_mapping": float(mapped.classes.counts.sum()),
        "library": _library_record(options.lib_type, mapped),
        "reference": plan.index.info,
        "rejected_hits": plan.mapper.rejected_hits,
        "caps": plan.mapper.caps_hit,
        "has": sorted(plan.has),
        "reference_settings": dict(plan.index.reference.settings),
        "uses_fragment_lengths": "fragment lengths" in plan.has,
    }


def _library_record(given: str, mapped: Mapped) -> dict[str, Any]:
    library_type, evidence = mapped.models.library_type, mapped.evidence
    layout = library_type[0] if library_type[0] in LAYOUTS else ""
    forward, reverse = evidence.strands(layout)
    allowed = compatible(library_type)
    return {
        "given": given,
        "type": library_type,
        "forward": forward,
        "reverse": reverse,
        "on_transcripts": evidence.with_any(list(Orientation)),  # the others say nothing of the strand
        "compatible": evidence.with_any(allowed),
        "concordant": evidence.with_any([kind for kind in allowed if not layout or kind < Orientation.SF]),
        "counts": evidence.format_counts(library_type),
    }
