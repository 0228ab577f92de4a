"""The first step of a run: reads → read filters → mapper → hit models → online phase → evidence."""

from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from quantplug.contracts.mapping import Fate
from quantplug.contracts.terms import SampleEvidence
from quantplug.mappings.files import MappingFiles
from quantplug.online.phase import Mapped, OnlinePhase
from quantplug.pipeline.plan import Plan
from quantplug.pipeline.record import collected_record
from quantplug.pipeline.stages import Passage, Stages, Step, remove_dropped
from quantplug.pipeline.unpaired import as_either_mate, open_reads
from quantplug.reads.work import IteratorSource, Source
from quantplug.report.summary import report_caps, report_fates
from quantplug.results.writer import Contents
from quantplug.support.errors import QuantplugError, examples
from quantplug.support.journal import Progress
from quantplug.support.staging import Stage
from quantplug.support.threads import run_workers


@dataclass(frozen=True)
class Collected:
    contents: Contents  # all of the result but its estimates
    mapped: Mapped  # what bias models and the mapper still need of the online phase


def collect(plan: Plan, stage: Stage) -> Collected:
    stages = Stages(plan.read_filters, [*plan.hit_models, *(term for term in plan.terms if term.sees_hits)])
    mapped = _map_sample(plan, stages, stage)
    info = collected_record(plan, mapped, stages.fates(mapped.fates.tolist()))
    detected_type = mapped.models.library_type if plan.request.options.lib_type == "A" else ""
    report_fates(info["fates"], plan.index.reference.stored_targets is not None, detected_type)
    report_caps(info["caps"])
    reference, models = plan.index.reference, mapped.models
    evidence = _evidence(plan, mapped, stages.zoning)
    problem = replace(
        plan.estimator.problem(evidence.classes, models.effective_lengths, models.online_counts),
        genes=reference.genes,
        targets=reference.targets,
        fragment_lengths=models.fragment_lengths.pmf,
        library_type=models.library_type,
        encoded_names=reference.encoded_names,
    )
    contents = Contents(
        info=info,
        problem=problem,
        lengths=reference.full_lengths,
        effective_lengths=problem.effective_lengths,
        online_counts=models.online_counts,
        exons=reference.exons,
        without_gene=plan.without_gene,
        evidence=evidence,
    )
    return Collected(contents, mapped)


def _evidence(plan: Plan, mapped: Mapped, zoning: list[str]) -> SampleEvidence:
    reference, terms = plan.index.reference, {term.name for term in plan.terms}
    if len(mapped.zones) not in (0, len(zoning)):
        raise QuantplugError(f"of the plugins {examples(zoning)}, one gave zones for some batches only. Mend it.")
    if terms:  # single precision halves the stored evidence, and `infer` must start from the same numbers
        mapped.classes.weights[:] = mapped.classes.weights.astype(np.float32).clip(np.finfo(np.float32).tiny)
    return SampleEvidence(
        mapped.classes,
        dict(zip(zoning, mapped.zones, strict=False)),
        mapped.models.effective_lengths,
        {model.name: model.learned().arrays for model in plan.hit_models if model.name in terms},
        reference.lengths,
        reference.indexed_genes.of_transcript if reference.indexed_genes else np.zeros(0, np.int64),
    )


def _map_sample(plan: Plan, stages: Stages, stage: Stage) -> Mapped:
    """Every thread takes a batch through all the steps, and then the next."""
    options, threads, pacing = plan.request.options, plan.request.threads, plan.request.pacing
    reference, mapper = plan.index.reference, plan.mapper
    for_bias = bool(plan.bias.fragment_models)
    online = OnlinePhase(
        reference,
        options,
        plan.factorization,
        whole_molecules=mapper.whole_molecules,
        for_bias=for_bias,
        keeps_centres=plan.bias.weighs_hits,
    )
    progress, files = Progress(), MappingFiles(options, reference, mapper.scores, stage)
    source = _open_source(plan)

    def map_reads(passage: Passage) -> None:
        passage.hits = mapper.map(passage.reads)

    def record_mappings(passage: Passage) -> None:
        files.add(passage.work.number, passage.reads, passage.hits)
        progress.add(len(passage.reads), int(np.count_nonzero(passage.hits.fate == Fate.ASSIGNED)))

    def allow_either_mate(passage: Passage) -> None:
        passage.hits = as_either_mate(passage.hits, passage.work.unknown_mates)

    def add_to_classes(passage: Passage) -> None:
        zones = np.column_stack(list(passage.zones.values())) if passage.zones else None
        online.add(passage.work.number, passage.work.first_fragment, passage.hits, passage.weights, zones)

    steps: list[Step] = [
        *stages.before_mapper,
        map_reads,
        remove_dropped,
        record_mappings,
        allow_either_mate,
        *stages.after_mapper,
        add_to_classes,
    ]

    def map_next_batch() -> bool:
        if work := source.next():
            pacing.before_batch(work.number)
            passage = Passage(work, work.batch)
            for step in steps:
                step(passage)
        return work is not None

    def show_progress() -> None:
        progress.show(source.share_done())

    with closing(source), files:
        try:
            run_workers(map_next_batch, threads, show_progress)
        except BaseException as error:
            stages.abandon(error)
            raise
    plan.index.release_pages()  # so that the memory for estimating does not come on top of the mapper's tables
    mapped = online.finish(threads)
    if mapper.entry.plugin.places_fragments:
        return mapped
    return online.with_own_classes(mapped, *mapper.own_classes(mapped.models.library_type))


def _open_source(plan: Plan) -> Source:
    """A mapper of alignments reads its own input."""
    request = plan.request
    if request.options.alignments:
        return IteratorSource(plan.mapper.batches(with_reads="reads" in plan.has))
    return open_reads(request.options, plan.mapper, request.pacing.batch_fragments, request.threads)
