"""Taking up a stored result again, for `infer` and `export`."""

import logging
from dataclasses import replace
from typing import Any

from quantplug.choices.needs import Provisions
from quantplug.choices.options import InferOptions
from quantplug.choices.request import Request
from quantplug.offline.estimation import Estimator
from quantplug.pipeline.genes import genes_from_map
from quantplug.pipeline.stored_terms import term_options
from quantplug.results.reader import read_contents
from quantplug.results.result import Result
from quantplug.results.writer import Contents
from quantplug.support.errors import QuantplugError

log = logging.getLogger("quantplug")

CHOSEN_ANEW = ("optimizer", "sampler", "output")


def stored_optimizer(result: Result) -> tuple[str, dict[str, Any]]:
    """Its name and options."""
    plugin = next(plugin for plugin in result.info["plugins"] if plugin["kind"] == "optimizer")
    return plugin["name"], plugin["options"]


def stored_provisions(result: Result) -> Provisions:
    """What the run had, but for what came from its optimizer."""
    info = result.info
    has = Provisions(*(set(info.get("has", ())) - {"prior", "estimates"}))
    has.give(["genes"] if info["has_genes"] else [])
    has.give(["estimates"] if info["estimated"] else [])
    return has


def warn_of_unused_priors(request: Request[InferOptions], result: Result, has: Provisions) -> None:
    applied = {plugin["name"] for plugin in result.info["plugins"] if plugin["kind"] == "target model"}
    for entry in request.registry.of_kind("target model"):
        if entry.plugin.name in applied and "prior" in entry.needs and not has.meet(["prior"]):
            log.warning(
                "%s has a prior from %s, which this optimizer ignores. Use vbem to keep it.", result.path, entry
            )


def stored_contents(
    request: Request[InferOptions], record: dict[str, Any], estimator: Estimator, result: Result
) -> Contents:
    """All of an earlier result but its estimates, with the `record` of the request that will replace them."""
    earlier, options = result.info, request.options
    if earlier["errors"]:
        raise QuantplugError(f"{result.path}: its run failed ({earlier['errors'][0]}). Run `quantplug quant` again.")
    refits = bool(term_options(record))
    chosen_anew = (*CHOSEN_ANEW, "term") if refits else CHOSEN_ANEW
    kept_plugins = [plugin for plugin in earlier["plugins"] if plugin["kind"] not in chosen_anew]
    factorizations = [plugin["name"] for plugin in kept_plugins if plugin["kind"] == "factorization"]
    for name, flag in request.switched("factorization").items():
        if name not in factorizations:
            raise QuantplugError(f"{result.path}: {flag} needs other classes than it holds. Give {flag} to `quant`.")
    for warning in earlier["warnings"]:
        if warning not in earlier.get("warnings_of_outputs", ()):  # outputs run again, and say theirs again
            log.warning("%s", warning)

    contents = read_contents(result)
    problem = replace(contents.problem, threads=request.threads)
    has_own_start = contents.has_own_start and not options.init_uniform
    if not has_own_start:
        problem = replace(problem, start=estimator.start(problem.classes, contents.online_counts))
    if options.gene_map:
        duplicates = earlier["reference"]["duplicates"]
        genes, without_gene = genes_from_map(options.gene_map, result.names, duplicates, problem.genes, problem.targets)
        evidence = contents.evidence
        if evidence and problem.genes and not len(evidence.indexed_genes):
            evidence = replace(evidence, indexed_genes=problem.genes.of_transcript)
        problem, contents = (
            replace(problem, genes=genes),
            replace(contents, without_gene=without_gene, evidence=evidence),
        )
    learned = dict(contents.learned)
    if not factorizations:  # a mapper with its own classes reports values such as RPKM, which follow the old estimates
        learned.pop(next(plugin["name"] for plugin in kept_plugins if plugin["kind"] == "mapper"), None)
    for name in term_options(earlier).keys() - term_options(record).keys() if refits else ():
        learned.pop(name, None)
    info = {
        **earlier,
        **record,
        "plugins": kept_plugins + record["plugins"],
        "inferred_from": earlier.get("inferred_from", earlier["given"]),
    }
    return replace(contents, info=info, problem=problem, learned=learned, has_own_start=has_own_start)
