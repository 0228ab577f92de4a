"""The genome mapper as the core sees it."""

import logging
import math
from collections.abc import Callable

import numpy as np

from quantplug.api import Floats, Hits, Learned, MapperSetup, QuantplugError, examples
from quantplug_builtin.mappers.bam.base import AlignmentMapper
from quantplug_builtin.mappers.bam.files import AlignmentFiles
from quantplug_builtin.mappers.bam.pairing import Paired, Rules, pair
from quantplug_builtin.mappers.bam.regroup import Batch
from quantplug_builtin.mappers.bam.tags import tag_name
from quantplug_builtin.mappers.genome.assembly import ChromosomeMatcher, check_junctions
from quantplug_builtin.mappers.genome.exon_index import ExonIndex
from quantplug_builtin.mappers.genome.fitting import LONG_READS, NO_FIT, SHORT_READS
from quantplug_builtin.mappers.genome.options import GenomeOptions
from quantplug_builtin.mappers.genome.projection import Projection, project

log = logging.getLogger("quantplug")

LONGEST_CHROMOSOME = (1 << 31) - 1  # in BAM


class GenomeMapper(AlignmentMapper):
    def __init__(self, options: GenomeOptions, setup: MapperSetup) -> None:
        reference, exons, annotation = setup.reference, setup.reference.exons, setup.annotation
        assert exons and annotation
        if exons.ends.max(initial=0) > LONGEST_CHROMOSOME:
            raise QuantplugError(
                f"{annotation}: it has positions above {LONGEST_CHROMOSOME:,}, which BAM cannot hold. "
                "Split its chromosomes as those of the alignments are."
            )
        self._exons, self._annotation = exons, annotation
        self._transcript_count = reference.targets.transcript_count
        if unplaced := np.flatnonzero(exons.chromosome[: self._transcript_count] < 0).tolist():
            log.warning(
                "%s: %s transcripts get no reads, since their exons are not in one row on one sequence (%s). "
                "To count those, quantify the reads themselves.",
                *(annotation, f"{len(unplaced):,}", examples(reference.names[at] for at in unplaced)),
            )
        if not options.ont and (exons.chromosome_lengths is None or (exons.chromosome_lengths < 0).all()):
            log.info("With --genome too, nascent RNA, DNA and the transcripts' true ends would be modelled.")
        # minimap2's AS charges for introns, and so would favour processed pseudogenes. Its ms does not.
        score_tag = tag_name(b"ms" if options.ont else b"AS")
        matcher = ChromosomeMatcher(reference, exons, annotation)
        super().__init__(options, setup, AlignmentFiles(setup, matcher, long_reads=options.ont, score_tag=score_tag))
        unbounded = np.full(len(exons.chromosomes) + 1, LONGEST_CHROMOSOME)
        self._rules = Rules(unbounded, setup.max_fragment_length, options.discard_orphans, options.ont)

        tolerance = LONG_READS if options.ont else SHORT_READS
        discount = -math.log(options.junc_miss_discount) if options.junc_miss_discount else NO_FIT
        tolerance = tolerance._replace(miss_cost=tolerance.miss_cost + discount)
        self._projection = Projection(ExonIndex.of(exons), tolerance, setup.max_fragment_length)

    def finish(self, counts: Floats | None, posterior: Callable[[Hits], Floats]) -> Learned:
        self._partitions.close()
        self._review.warn_of_names()
        return self._ends.learned() if self._ends else Learned()

    def _prepare(self) -> None:
        batches = self._partitions.batches()
        check_junctions(batches, self._exons, self._transcript_count, str(self._files), self._annotation)

    def _aligned(self, batch: Batch) -> Paired:
        paired = pair(batch, self._rules)
        return paired._replace(hits=project(batch.entries, paired, self._projection))
