"""A run, top to bottom: `quant` from reads or alignments, and `infer` from stored classes."""

import logging
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from quantplug.arrays import Floats
from quantplug.contracts.inference import Problem
from quantplug.contracts.mapping import Fate, Hits
from quantplug.errors import QuantplugError
from quantplug.journal import Journal, Progress
from quantplug.offline.estimation import Estimator
from quantplug.online.phase import Mapped, OnlinePhase
from quantplug.online.weights import posterior, weigh
from quantplug.options import EstimateOptions, InferOptions, QuantOptions
from quantplug.plan import Plan, make_plan
from quantplug.reads.batches import ReadSource
from quantplug.reads.work import IteratorSource, Source
from quantplug.request import Request
from quantplug.results.exports import SEALS, earlier_files, export_contents, fragment_files, write_files
from quantplug.results.mapping_files import MappingFiles
from quantplug.results.record import mapped_contents, stored_contents
from quantplug.results.result import RESULT_FILE, Result
from quantplug.results.summary import report_fates
from quantplug.results.writer import Contents, write_result
from quantplug.staging import Stage, staging
from quantplug.threads import run_workers

log = logging.getLogger("quantplug")


def run_quant(request: Request[QuantOptions]) -> Path:
    options = request.options
    with Journal() as journal, staging(options.output) as stage:
        with journal.timed("setup"):
            plan = make_plan(request, stage)
        with journal.timed("mapping"):
            mapped = _map(plan, options, stage, request.threads)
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
        estimator = Estimator(request)
        request.report_unused()
        with Result(options.result) as result:
            contents = stored_contents(request, estimator.choices, result)
        problem = estimator.problem(contents.classes, contents.optimized_lengths, contents.online_counts)
        spared = fragment_files(options.output) if result.path.parent.samefile(options.output) else []
        _publish(_estimated(contents, problem, estimator, journal), request, stage, journal, spared)
    return options.output


def _map(plan: Plan, options: QuantOptions, stage: Stage, threads: int) -> Mapped:
    reference, mapper = plan.index.reference, plan.mapper
    for_bias = bool(plan.bias.fragment_models)
    online = OnlinePhase(
        reference, options, plan.factorization, whole_molecules=mapper.whole_molecules, for_bias=for_bias
    )
    progress = Progress()
    source: Source = (
        IteratorSource(mapper.batches())
        if options.alignments
        else ReadSource(options.read_files, bool(options.interleaved))
    )

    def map_next_batch() -> bool:
        if work := source.next():
            hits = mapper.map(work.batch)
            files.add(work.number, work.batch, hits)
            online.add(work.number, work.first_fragment, hits)
        return work is not None

    def show_progress() -> None:
        progress.update(int(online.fates.sum()), int(online.fates[Fate.ASSIGNED]), source.share_done())

    with closing(source), MappingFiles(options, reference, mapper.scores, stage) as files:
        run_workers(map_next_batch, threads, show_progress)
    mapped = online.finish(threads)
    own = mapper.own_classes(mapped.models.library_type)
    return online.with_own_classes(mapped, *own) if own else mapped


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
    contents: Contents, request: Request[Any], stage: Stage, journal: Journal, spared: Sequence[Path] = ()
) -> None:
    options: EstimateOptions = request.options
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
