"""The mapping stage of a run: every thread takes a batch, maps it, and adds its hits to the online phase."""

from contextlib import closing

from quantplug.choices.options import QuantOptions
from quantplug.contracts.mapping import Fate
from quantplug.mappings.files import MappingFiles
from quantplug.online.phase import Mapped, OnlinePhase
from quantplug.pipeline.plan import Plan
from quantplug.reads.batches import ReadSource
from quantplug.reads.work import IteratorSource, Source
from quantplug.support.journal import Progress
from quantplug.support.staging import Stage
from quantplug.support.threads import run_workers


def map_sample(plan: Plan, options: QuantOptions, stage: Stage, threads: int) -> Mapped:
    reference, mapper = plan.index.reference, plan.mapper
    for_bias = bool(plan.bias.fragment_models)
    online = OnlinePhase(
        reference, options, plan.factorization, whole_molecules=mapper.whole_molecules, for_bias=for_bias
    )
    progress, files = Progress(), MappingFiles(options, reference, mapper.scores, stage)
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

    with closing(source), files:
        run_workers(map_next_batch, threads, show_progress)
    mapped = online.finish(threads)
    if mapper.entry.plugin.places_fragments:
        return mapped
    return online.with_own_classes(mapped, *mapper.own_classes(mapped.models.library_type))
