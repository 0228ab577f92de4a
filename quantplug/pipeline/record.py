"""Gathering what goes into `quant.h5`, from a run or from an earlier result."""

import logging
import platform
from typing import Any

import h5py
import numba
import numpy as np

from quantplug.choices.options import EstimateOptions, InferOptions, QuantOptions
from quantplug.choices.request import Choice, Request
from quantplug.contracts.mapping import Fate, Orientation
from quantplug.online.library import LAYOUTS, compatible
from quantplug.online.phase import Mapped
from quantplug.pipeline.plan import Plan
from quantplug.reference.genes import GeneMap, read_gene_map
from quantplug.results.result import REMEDY, Result
from quantplug.results.writer import Contents
from quantplug.support.errors import QuantplugError
from quantplug.support.hdf5 import damaged
from quantplug.support.version import __version__

log = logging.getLogger("quantplug")


def mapped_contents(request: Request[QuantOptions], plan: Plan, mapped: Mapped) -> Contents:
    reference, models = plan.index.reference, mapped.models
    info = {
        **_request_record(request, plan.choices),
        **_mapping_record(request.options, mapped),
        "reference": plan.index.info,
        "rejected_hits": plan.mapper.rejected_hits,
        "uses_fragment_lengths": plan.mapper.entry.plugin.places_fragments and not plan.mapper.whole_molecules,
    }
    return Contents(
        info=info,
        names=reference.encoded_names,
        lengths=reference.full_lengths,
        effective_lengths=models.effective_lengths,
        optimized_lengths=models.effective_lengths,
        online_counts=models.online_counts,
        classes=mapped.classes,
        fragment_lengths=models.fragment_lengths.pmf,
        learned={},
        genes=plan.genes,
    )


def stored_optimizer(result: Result) -> tuple[str, dict[str, Any]]:
    """Its name and options."""
    plugin = next(plugin for plugin in result.info["plugins"] if plugin["kind"] == "optimizer")
    return plugin["name"], plugin["options"]


def stored_contents(request: Request[InferOptions], choices: list[Choice], result: Result) -> Contents:
    """All of an earlier result but its estimates, with the record of the request that will replace them."""
    earlier, record = result.info, _request_record(request, choices)
    if earlier["errors"]:
        raise QuantplugError(f"{result.path}: its run failed ({earlier['errors'][0]}). Run `quantplug quant` again.")
    kept_plugins = [plugin for plugin in earlier["plugins"] if plugin["kind"] not in ("optimizer", "sampler")]
    info = {
        **earlier,
        **record,
        "plugins": kept_plugins + record["plugins"],
        "inferred_from": earlier.get("inferred_from", earlier["given"]),
    }
    stored = [plugin["name"] for plugin in kept_plugins if plugin["kind"] == "factorization"]
    for name, flag in request.switched("factorization").items():
        if name not in stored:
            raise QuantplugError(f"{result.path}: {flag} needs other classes than it holds. Give {flag} to `quant`.")
    for warning in earlier["warnings"]:
        log.warning("%s", warning)
    learned = dict(result.learned)
    if not stored:  # a mapper with its own classes reports values such as RPKM, which follow the old estimates
        learned.pop(next(plugin["name"] for plugin in kept_plugins if plugin["kind"] == "mapper"), None)
    genes = None
    if request.options.gene_map:
        genes = read_gene_map(request.options.gene_map, result.names)
    elif earlier["has_genes"]:
        genes = GeneMap(
            result._names("genes/name"),
            result._read("genes/of_transcript"),
            result._read("genes/unlisted_transcripts"),
        )
    optimized_lengths, online_counts = (
        result._read(f"transcripts/{name}") for name in ("optimized_length", "online_count")
    )
    if not optimized_lengths.shape == online_counts.shape == result.lengths.shape:
        raise damaged(result.path, REMEDY)
    return Contents(
        info=info,
        names=result._encoded_names,
        lengths=result.lengths,
        effective_lengths=result.effective_lengths,
        optimized_lengths=optimized_lengths,
        online_counts=online_counts,
        classes=result.classes,
        fragment_lengths=result.fragment_lengths,
        learned=learned,
        genes=genes,
    )


def _request_record(request: Request[Any], choices: list[Choice]) -> dict[str, Any]:
    options: EstimateOptions = request.options
    libraries = {module.__name__: module.__version__ for module in (np, numba, h5py)}
    return {
        "sample": options.output.resolve().name,
        "versions": {"quantplug": __version__, "python": platform.python_version(), **libraries},
        "given": request.as_given(),
        "options": options.model_dump(mode="json"),
        "plugins": [choice.record() for choice in choices],
        "errors": [],
        "variational": any(getattr(choice.entry.plugin, "variational", False) for choice in choices),
    }


def _mapping_record(options: QuantOptions, mapped: Mapped) -> dict[str, Any]:
    library_type, evidence = mapped.models.library_type, mapped.evidence
    layout = library_type[0] if library_type[0] in LAYOUTS else ""
    forward, reverse = evidence.strands(layout)
    allowed = compatible(library_type)
    files = [path for lane in zip(*options.read_files, strict=True) for path in lane]
    return {
        "inputs": [str(path) for path in files or options.alignments],
        "mapping_type": "alignment" if options.alignments else "mapping",
        "fates": {fate.name.lower(): int(mapped.fates[fate]) for fate in Fate},
        "library": {
            "given": options.lib_type,
            "type": library_type,
            "forward": forward,
            "reverse": reverse,
            "compatible": evidence.with_any(allowed),
            "concordant": evidence.with_any([kind for kind in allowed if not layout or kind < Orientation.SF]),
            "counts": evidence.format_counts(library_type),
        },
    }
