"""A run, top to bottom: `quant` from reads or alignments, and `infer` from stored classes."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from quantplug.choices.options import InferOptions, QuantOptions
from quantplug.choices.request import Request
from quantplug.contracts.inference import Problem
from quantplug.contracts.mapping import Fate, Hits
from quantplug.exports.salmon_files import SEALS, earlier_files, export_contents, fragment_files, write_files
from quantplug.offline.estimation import Estimator
from quantplug.online.phase import Mapped
from quantplug.online.weights import posterior, weigh
from quantplug.pipeline.collect import map_sample
from quantplug.pipeline.plan import Plan, make_plan
from quantplug.pipeline.record import mapped_contents, stored_contents, stored_optimizer
from quantplug.report.summary import report_fates
from quantplug.results.result import RESULT_FILE, Result
from quantplug.results.writer import Contents, write_result
from quantplug.support.arrays import Floats
from quantplug.support.errors import QuantplugError
from quantplug.support.journal import Journal
from quantplug.support.staging import Stage, staging

log = logging.getLogger("quantplug")


def run_quant(request: Request[QuantOptions]) -> Path:
    options = request.options
    with Journal() as journal, staging(options.output) as stage:
        with journal.timed("setup"):
            plan = make_plan(request, stage)
        with journal.timed("mapping"):
            mapped = map_sample(plan, options, stage, request.threads)
        contents = mapped_contents(request, plan, mapped)
        report_fates(contents.info["fates"])
        if mapped.fates[Fate.ASSIGNED] < options.min_assigned_frags:
            raise _too_few(contents, request, stage, journal)

        problem = plan.estimator.problem(contents.classes, contents.effective_lengths, contents.online_counts)
        with journal.timed("bias"):
            problem = plan.bias.correct(problem, mapped, plan.estimator.optimizer)
        lengths = problem.effective_lengths
        contents = replace(contents, classes=problem.classes, effective_lengths=lengths, optimized_lengths=lengths)
        if not options.skip_quant:
            contents = _estimated(contents, problem, plan.estimator, journal)
        _publish(_finished(contents, plan, mapped), request, stage, journal)
    return options.output


def run_infer(request: Request[InferOptions]) -> Path:
    options = request.options
    with Journal() as journal, staging(options.output) as stage:
        with Result(options.result) as result:
            estimator = Estimator(request, *stored_optimizer(result))
            request.report_unused()
            contents = stored_contents(request, estimator.choices, result)
        problem = estimator.problem(contents.classes, contents.optimized_lengths, contents.online_counts)
        spared = fragment_files(options.output) if result.path.parent.samefile(options.output) else []
        _publish(_estimated(contents, problem, estimator, journal), request, stage, journal, spared)
    return options.output


def _estimated(contents: Contents, problem: Problem, estimator: Estimator, journal: Journal) -> Contents:
    with journal.timed("optimizer"):
        counts = estimator.optimizer.optimize(problem)
    return replace(contents, counts=counts, replicates=estimator.replicates(problem, counts))


def _finished(contents: Contents, plan: Plan, mapped: Mapped) -> Contents:
    """With the last word of the plugins that want the estimates."""
    counts, lengths = contents.counts, contents.effective_lengths
    rates = 1 / lengths if counts is None else counts / lengths

    def posterior_of(hits: Hits) -> Floats:
        return posterior(hits, weigh(hits, mapped.models.hit_model)[0], rates[hits.transcript])

    learned = {plan.mapper.entry.plugin.name: plan.mapper.finish(counts, posterior_of)}
    if counts is not None:
        lengths = plan.bias.adjust(counts, lengths)
    learned |= {model.entry.plugin.name: model.learned() for model in plan.bias.fitted}
    return replace(contents, effective_lengths=lengths, learned=learned)


def _publish(
    contents: Contents,
    request: Request[QuantOptions] | Request[InferOptions],
    stage: Stage,
    journal: Journal,
    spared: Sequence[Path] = (),
) -> None:
    options = request.options
    write_result(stage.folder / RESULT_FILE, contents, journal)
    with Result(stage.folder) as result:
        write_files(stage.folder, export_contents(result, options), request.threads)
    stage.replace_run(SEALS, earlier_files(options.output, options.aux_dir), options.input_files, spared)
    log.info("Results are in %s.", options.output)


def _too_few(contents: Contents, request: Request[QuantOptions], stage: Stage, journal: Journal) -> QuantplugError:
    """salmon leaves a table of zeros, which pipelines expect. It never takes the place of an earlier result."""
    options, fates = request.options, contents.info["fates"]
    message = (
        f"{', '.join(contents.info['inputs'])}: only {fates['assigned']:,} of {sum(fates.values()):,} fragments were "
        f"assigned, and --minAssignedFrags is {options.min_assigned_frags}. Check that the reference fits the "
        "sample, or give --minAssignedFrags 0."
    )
    if any((options.output / seal).exists() for seal in SEALS):
        return QuantplugError(f"{message} The earlier result in {options.output} is untouched.")
    journal.warnings.append(message)
    info = {**contents.info, "errors": ["insufficient_assigned_fragments"]}
    _publish(replace(contents, info=info, counts=np.zeros(len(contents.names))), request, stage, journal)
    return QuantplugError(message)
