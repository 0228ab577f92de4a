"""The genome mapper as the core sees it."""

import logging
import math
from collections.abc import Callable

import numpy as np

from quantplug.api import Exons, Floats, Hits, Int64s, Learned, MapperSetup, QuantplugError, examples
from quantplug_builtin.mappers.bam.base import AlignmentMapper
from quantplug_builtin.mappers.bam.files import AlignmentFiles
from quantplug_builtin.mappers.bam.pairing import Paired, Rules, pair
from quantplug_builtin.mappers.bam.regroup import Batch
from quantplug_builtin.mappers.genome.assembly import ChromosomeMatcher, check_junctions
from quantplug_builtin.mappers.genome.exon_index import ExonIndex
from quantplug_builtin.mappers.genome.fitting import LONG_READS, NO_FIT, SHORT_READS
from quantplug_builtin.mappers.genome.indels import learn_indel_costs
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
        has_bases = np.zeros(len(exons.chromosomes) + 1, np.uint8)
        has_bases[:-1] = exons.chromosome_lengths is not None and exons.chromosome_lengths >= 0
        self._reference, self._has_genome = reference, bool(has_bases.any())
        if not options.ont and not self._has_genome:
            log.info("With --genome too, nascent RNA, DNA and the transcripts' true ends would be modelled.")
        has_bases *= not options.ont  # long reads have no tips to compare
        matcher = ChromosomeMatcher(reference, exons, annotation)
        files = AlignmentFiles(setup, matcher, long_reads=options.ont, keeps_bases=bool(has_bases.any()))
        unbounded = np.full(len(exons.chromosomes) + 1, LONGEST_CHROMOSOME)
        rules = Rules(unbounded, setup.max_fragment_length, options.discard_orphans, options.ont, on_genome=True)
        super().__init__(options, setup, files, rules)

        tolerance = LONG_READS if options.ont else SHORT_READS
        discount = -math.log(options.junc_miss_discount) if options.junc_miss_discount else NO_FIT
        tolerance = tolerance._replace(
            miss_cost=tolerance.miss_cost + discount, overlooked_exon_cost=tolerance.overlooked_exon_cost + discount
        )
        self._projection = Projection(
            ExonIndex.of(exons), tolerance, setup.max_fragment_length, reference.packed, has_bases
        )

    def finish(self, counts: Floats | None, posterior: Callable[[Hits], Floats]) -> Learned:
        self._partitions.close()
        self._review.warn_of_names()
        loci = _loci(self._exons, self._transcript_count) if self._has_genome else None
        self._review.warn_of_missing_secondaries(self._reference, loci, self._files.programs)
        return self._ends.learned() if self._ends else Learned()

    def _prepare(self) -> None:
        check_junctions(self._molecules(), self._exons, self._transcript_count, self._files, self._annotation)
        if self.whole_molecules:
            tolerance = self._projection.tolerance._replace(indel_costs=learn_indel_costs(self._molecules()))
            self._projection = self._projection._replace(tolerance=tolerance)

    def _aligned(self, batch: Batch) -> Paired:
        """The hits on targets have no entries of their own."""
        paired = pair(batch, self._rules)
        return Paired(project(batch, paired, self._projection), paired.mates[:0], paired.findings)


def _loci(exons: Exons, transcript_count: int) -> Int64s:
    """A number for each transcript. Those that overlap on the genome, also by way of others, have the same."""
    placed = np.flatnonzero(exons.chromosome[:transcript_count] >= 0)
    keys = exons.chromosome[placed].astype(np.int64) << 32
    starts, ends = keys + exons.starts[exons.offsets[placed]], keys + exons.ends[exons.offsets[placed + 1] - 1]
    order, loci = np.argsort(starts), np.zeros(transcript_count, np.int64)
    loci[placed[order[1:]]] = np.cumsum(starts[order[1:]] >= np.maximum.accumulate(ends[order[:-1]]))
    return loci
