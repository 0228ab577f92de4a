"""The terms with which `infer` fits a stored result again."""

import logging
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from quantplug.choices.checked_terms import CheckedTerm
from quantplug.choices.needs import Provisions
from quantplug.choices.options import InferOptions
from quantplug.choices.registry import Entry
from quantplug.choices.request import Choice, Request
from quantplug.contracts.annotation import Genes
from quantplug.contracts.models import RunSetup
from quantplug.contracts.reference import PADDING, PackedSequences, Reference
from quantplug.results.result import Result
from quantplug.results.writer import Contents
from quantplug.support.arrays import Bytes, Int64s, offsets_of
from quantplug.support.errors import QuantplugError

log = logging.getLogger("quantplug")


def term_options(record: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Those of each term in the record of a run."""
    return {plugin["name"]: plugin["options"] for plugin in record["plugins"] if plugin["kind"] == "term"}


def stored_terms(request: Request[InferOptions], result: Result, has: Provisions) -> list[Choice]:
    """Those that are asked for, and those of the run, which keep their options unless they are named again.

    The list is empty if the result cannot be fitted again. Its problem is then solved as it was fitted.
    """
    asked = request.asked_for("term", request.options.term)
    earlier = term_options(result.info)
    known = {entry.plugin.name: entry for entry in request.registry.of_kind("term")}
    if obstacle := _obstacle(result, earlier, known):
        if asked or any(flag.key in request.given for entry in known.values() for flag in entry.flags()):
            raise QuantplugError(f"{result.path}: its terms cannot be fitted again, since {obstacle}")
        if earlier:
            log.info("The terms stay as they were fitted, since %s", obstacle)
        return []
    chosen = []
    for entry in [*(known[name] for name in earlier), *(each for each in asked if each.plugin.name not in earlier)]:
        if entry.plugin.name not in earlier:
            has.require(entry, entry.needs)
        if not request.is_switched_off(entry, entry in asked):
            chosen.append(request.choice(entry, None if entry in asked else earlier[entry.plugin.name]))
    if earlier and not chosen:
        raise QuantplugError(f"{result.path}: the flags turn off all of its terms. Give them to `quant` instead.")
    return chosen


def _obstacle(result: Result, earlier: Iterable[str], known: Mapping[str, Entry]) -> str | None:
    for name in earlier:
        if name not in known:
            return f"the term {name!r} is not loaded. Give its file to --plugin."
        if _fits_to_bases(known[name]):
            return f"the term {name!r} needs the transcripts' bases, which a result lacks. Run `quant` again."
    if not result._has("evidence") and result._has_added_targets:
        return "an older quantplug made it, and kept no evidence. Run `quant` again."
    if lasting := result.info.get("lasting_models"):
        return f"the model {lasting[0]!r} changed its classes or lengths. Run `quant` again."
    return None


def _fits_to_bases(entry: Entry) -> bool:
    """A term that also needs the reads wants the bases to compare them with, and `weigh` has done that."""
    return "bases" in entry.needs and not {"reads", "qualities"} & set(entry.needs)


class _StoredReference(Reference):
    def codes(self, transcript: int) -> Bytes:
        raise QuantplugError(
            "A term reads the transcripts' bases, which a result lacks. Run `quant` in place of `infer`."
        )


def created_terms(choices: list[Choice], contents: Contents, has: Provisions) -> list[CheckedTerm]:
    if not choices:
        return []
    info, problem, evidence = contents.info, contents.problem, contents.evidence
    assert evidence
    indexed = evidence.indexed_genes
    unnamed = [""] * (indexed.max(initial=-1) + 1)
    reference = _StoredReference(
        problem.encoded_names,
        contents.lengths,
        _unknown_bases(evidence.lengths),
        problem.genes,
        contents.exons,
        problem.targets,
        info.get("reference_settings", {}),
        Genes(unnamed, indexed, unnamed) if len(indexed) else None,
    )
    paired = problem.library_type[0] in "IOM"
    mean_length = float(np.average(np.arange(len(problem.fragment_lengths)), weights=problem.fragment_lengths))
    setup = RunSetup(reference, problem.library_type, paired, mean_length, problem.threads, has.all())
    terms = [CheckedTerm(choice, setup) for choice in choices]
    for term in terms:
        if _fits_to_bases(term.entry) or (term.sees_hits and len(evidence.classes) and term.name not in evidence.zones):
            raise QuantplugError(f"{term.entry} needs more than a stored result holds. Give it to `quant`.")
    return terms


def _unknown_bases(lengths: Int64s) -> PackedSequences:
    starts = PADDING + offsets_of(lengths)
    return PackedSequences(np.zeros((starts[-1] + PADDING) // 32 + 1, np.int64), starts, starts[:1], starts[-1:])
