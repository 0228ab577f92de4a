"""The first step of a run: reads → read filters → mapper → hit models → online phase → classes."""

from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from quantplug.contracts.mapping import Fate, ReadBatch
from quantplug.mappings.files import MappingFiles
from quantplug.online.phase import Mapped, OnlinePhase
from quantplug.pipeline.plan import Plan
from quantplug.pipeline.record import collected_record
from quantplug.pipeline.stages import Stages
from quantplug.pipeline.unpaired import as_either_mate, open_reads
from quantplug.reads.work import IteratorSource, Source
from quantplug.report.summary import report_caps, report_fates
from quantplug.results.writer import Contents
from quantplug.support.journal import Progress
from quantplug.support.staging import Stage
from quantplug.support.threads import run_workers


@dataclass(frozen=True)
class Collected:
    contents: Contents  # all of the result but its estimates
    mapped: Mapped  # what bias models and the mapper still need of the online phase


def collect(plan: Plan, stage: Stage) -> Collected:
    stages = Stages(plan.read_filters, plan.hit_models)
    mapped = _map_sample(plan, stages, stage)
    info = collected_record(plan, mapped, stages.fates(mapped.fates.tolist()))
    report_fates(info["fates"], plan.index.reference.stored_targets is not None)
    report_caps(info["caps"])
    reference, models = plan.index.reference, mapped.models
    problem = replace(
        plan.estimator.problem(mapped.classes, models.effective_lengths, models.online_counts),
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
    )
    return Collected(contents, mapped)


def _map_sample(plan: Plan, stages: Stages, stage: Stage) -> Mapped:
    """Every thread takes a batch, maps it, and adds its hits to the online phase."""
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
    source: Source = (
        IteratorSource(mapper.batches())
        if options.alignments
        else open_reads(options, mapper, pacing.batch_fragments, threads)
    )

    def map_next_batch() -> bool:
        if work := source.next():
            pacing.before_batch(work.number)
            reads, dropped = stages.filter(work.number, ReadBatch(()) if options.alignments else work.batch)
            hits = mapper.map(work.batch if options.alignments else reads)
            files.add(work.number, reads, hits)
            progress.add(len(hits.fate), int(np.count_nonzero(hits.fate == Fate.ASSIGNED)))
            hits = as_either_mate(hits, work.unknown_mates)
            online.add(work.number, work.first_fragment, *stages.weigh(work.number, reads, hits, dropped))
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
