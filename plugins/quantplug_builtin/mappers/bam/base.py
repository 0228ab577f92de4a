"""What the mappers of alignments to transcripts and to a genome have in common."""

from collections.abc import Iterator

from quantplug.api import Hits, Mapper, MapperSetup, ReadBatch
from quantplug_builtin.mappers.bam.files import AlignmentFiles
from quantplug_builtin.mappers.bam.molecules import Molecules, molecules_of
from quantplug_builtin.mappers.bam.options import AlignmentOptions
from quantplug_builtin.mappers.bam.pairing import Paired, Rules
from quantplug_builtin.mappers.bam.read_ends import ReadEnds
from quantplug_builtin.mappers.bam.reads import reads_of
from quantplug_builtin.mappers.bam.regroup import Batch, Partitions
from quantplug_builtin.mappers.bam.review import Review
from quantplug_builtin.mappers.bam.scores import sharpened


class AlignmentMapper(Mapper):
    def __init__(self, options: AlignmentOptions, setup: MapperSetup, files: AlignmentFiles, rules: Rules) -> None:
        self.whole_molecules = options.ont
        self.idle_options = ["score_exp"] if options.hard_filter else []
        self._weighing, self._files, self._rules = options, files, rules
        self._partitions = Partitions(setup.scratch, str(files))
        self._ends = ReadEnds(setup.reference.lengths) if options.ont else None
        self._review = Review(str(files), len(setup.reference))

    def batches(self) -> Iterator[Molecules]:
        """No fragment is known to be whole before the last record, so the first batch waits for all input."""
        try:
            self._files.read(self._partitions.add)
            self._prepare()
        except BaseException:
            self._partitions.close()
            raise
        if self._ends:
            self._ends.learn(self._aligned(batch).hits for batch in self._molecules())
        yield from self._molecules()

    def batches_with_reads(self) -> Iterator[tuple[Molecules, ReadBatch]]:
        self._files.keeps_records = True
        for batch in self.batches():
            yield batch, reads_of(batch, 2 if self._files.has_pairs else 1)

    def map(self, batch: Molecules) -> Hits:
        paired = self._scored(batch)
        self._review.add(batch.census, paired.findings, paired.hits)
        return paired.hits

    def _molecules(self) -> Iterator[Molecules]:
        """They may be gone through again."""
        return (molecules_of(batch, self._rules, self._files.has_primaries) for batch in self._partitions.batches())

    def _scored(self, batch: Batch) -> Paired:
        paired = sharpened(self._aligned(batch), self._weighing)
        if self._ends:
            self._ends.score(paired.hits)
        return paired

    def _prepare(self) -> None:
        """Learn from the records, or check them, once all have been read."""
        raise NotImplementedError

    def _aligned(self, batch: Batch) -> Paired:
        """With the hits on the targets, and the probabilities of their alignments."""
        raise NotImplementedError
