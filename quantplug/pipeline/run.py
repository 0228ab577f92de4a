"""A run, top to bottom. `quant` is collect, estimate and publish; `infer` is the last two, on a stored result."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from quantplug.choices.checked_stages import CheckedTargetModel
from quantplug.choices.options import InferOptions, QuantOptions
from quantplug.choices.request import Request
from quantplug.exports.salmon_files import SEALS, fragment_files
from quantplug.offline.estimation import Estimator
from quantplug.pipeline.collect import collect
from quantplug.pipeline.estimate import estimate, estimate_again
from quantplug.pipeline.plan import Plan, make_plan
from quantplug.pipeline.publish import choose_outputs, publish
from quantplug.pipeline.record import request_record
from quantplug.pipeline.shared import SharedReference
from quantplug.pipeline.stored import stored_contents, stored_optimizer, stored_provisions, warn_of_unused_priors
from quantplug.pipeline.stored_terms import created_terms, stored_terms, term_options
from quantplug.results.result import Result
from quantplug.results.writer import Contents
from quantplug.support.errors import QuantplugError
from quantplug.support.journal import Journal
from quantplug.support.staging import Stage, staging

log = logging.getLogger("quantplug")


def run_quant(request: Request[QuantOptions], shared: SharedReference | None = None) -> Path:
    options = request.options
    with Journal() as journal, staging(options.output) as stage:
        with journal.timed("setup"):
            plan = make_plan(request, stage, shared or SharedReference())
        with journal.timed("mapping"):
            collected = collect(plan, stage)
        contents = collected.contents
        if contents.info["fates"]["assigned"] >= options.min_assigned_frags:
            contents = estimate(collected, plan, journal)  # which may credit them to other targets than transcripts
        if contents.info["fates"]["assigned"] < options.min_assigned_frags:
            raise _too_few(contents, plan, stage, journal)
        publish(contents, plan.outputs, request, stage, journal)
    return options.output


def run_infer(request: Request[InferOptions]) -> Path:
    options = request.options
    with Journal() as journal, staging(options.output) as stage:
        with Result(options.result) as result:
            estimator = Estimator(request, *stored_optimizer(result))
            has = stored_provisions(result)
            has.give(["estimates", *(need for choice in estimator.choices for need in choice.entry.plugin.gives)])
            has.give(["genes"] if options.gene_map else [])
            term_choices = stored_terms(request, result, has)
            asked, applied = (
                request.asked_for("target model", options.target_model),
                result.info.get("lasting_models", ()),
            )
            choices = request.choose_optional("target model", options.target_model, has)
            choices = [choice for choice in choices if choice.entry in asked or choice.entry.plugin.name not in applied]
            models = [CheckedTargetModel(choice) for choice in choices]
            outputs = choose_outputs(request, has, options, stage)
            request.report_unused()
            warn_of_unused_priors(request, result, has)
            record = request_record(request, [*term_choices, *choices, *estimator.choices])
            contents = stored_contents(request, record, estimator, result)
            are_as_stored = term_options(record) == term_options(result.info)
            terms = created_terms(term_choices, contents, has)
        spared = fragment_files(options.output) if result.path.parent.samefile(options.output) else []
        contents = estimate_again(contents, terms, are_as_stored, models, estimator, journal)
        if not contents.info["fates"]["assigned"]:
            log.warning("%s: no fragment is credited to a transcript, so all counts are 0.", result.path)
        publish(contents, outputs, request, stage, journal, spared)
    return options.output


def _too_few(contents: Contents, plan: Plan, stage: Stage, journal: Journal) -> QuantplugError:
    """salmon leaves a table of zeros, which pipelines expect. It never takes the place of an earlier result."""
    options, fates = plan.request.options, contents.info["fates"]
    message = (
        f"{', '.join(contents.info['inputs'])}: only {fates['assigned']:,} of {sum(fates.values()):,} fragments were "
        f"assigned, and --minAssignedFrags is {options.min_assigned_frags}. Check that the reference fits the "
        "sample, or give --minAssignedFrags 0."
    )
    if any((options.output / seal).exists() for seal in SEALS):
        return QuantplugError(f"{message} The earlier result in {options.output} is untouched.")
    journal.warnings.append(message)
    info = {**contents.info, "errors": ["insufficient_assigned_fragments"]}
    zeros = replace(contents, info=info, counts=np.zeros(len(contents.lengths)), replicates=None)
    publish(zeros, plan.outputs, plan.request, stage, journal)
    return QuantplugError(f"{message} A table of zeros is in {options.output}.")
