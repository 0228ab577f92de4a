"""The bam mapper as the core sees it."""

from collections.abc import Callable
from contextlib import closing

import numpy as np

from quantplug.api import Floats, Hits, Learned, MapperSetup
from quantplug_builtin.mappers.bam import bgzf, sample_out
from quantplug_builtin.mappers.bam.base import AlignmentMapper
from quantplug_builtin.mappers.bam.clipped_starts import include_misread_starts
from quantplug_builtin.mappers.bam.error_model import ErrorModel
from quantplug_builtin.mappers.bam.files import AlignmentFiles
from quantplug_builtin.mappers.bam.header import HeaderMatcher, bam_header
from quantplug_builtin.mappers.bam.options import BamOptions
from quantplug_builtin.mappers.bam.overhangs import forgive_overhangs
from quantplug_builtin.mappers.bam.pairing import Paired, Rules, pair
from quantplug_builtin.mappers.bam.regroup import Batch
from quantplug_builtin.mappers.bam.scores import weigh_by_scores


class BamMapper(AlignmentMapper):
    def __init__(self, options: BamOptions, setup: MapperSetup) -> None:
        assert setup.transcripts
        files = AlignmentFiles(
            setup,
            HeaderMatcher(setup.reference, setup.transcripts),
            long_reads=options.ont,
            keeps_bases=not options.no_error_model,
            keeps_records=options.sample_out,
        )
        rules = Rules(setup.reference.lengths, setup.max_fragment_length, options.discard_orphans, options.ont)
        super().__init__(options, setup, files, rules)
        self._options, self._setup = options, setup
        self._model = None if options.no_error_model else ErrorModel(setup.reference.packed, options.num_error_bins)
        self.idle_options = [
            *self.idle_options,
            *([] if options.sample_out else ["sample_unaligned", "seed"]),
            *(["num_error_bins"] if options.no_error_model else []),
        ]

    def finish(self, counts: Floats | None, posterior: Callable[[Hits], Floats]) -> Learned:
        self._review.warn_of_names()
        reference = self._setup.reference
        self._review.warn_of_missing_secondaries(reference, np.arange(len(reference)), self._files.programs)
        with closing(self._partitions):
            if self._options.sample_out:
                self._write_sample(posterior)
        parts = [model.learned() for model in (self._model, self._ends) if model]
        arrays = {name: array for part in parts for name, array in part.arrays.items()}
        return Learned(arrays, [curve for part in parts for curve in part.curves])

    def _prepare(self) -> None:
        if self._model:
            for batch in self._molecules():
                if self._model.observe(batch, pair(batch, self._rules)):
                    break
            self._model.freeze()

    def _aligned(self, batch: Batch) -> Paired:
        paired = pair(batch, self._rules)
        if self._model:
            self._model.score(batch, paired)
        if self._options.uses_scores():
            weigh_by_scores(batch.entries, paired.mates, paired.hits)
        if self._options.ont:
            forgive_overhangs(batch.entries, paired.mates, self._rules.lengths, paired.hits)
        else:
            include_misread_starts(batch, paired, self._setup.reference.packed)
        return paired

    def _write_sample(self, posterior: Callable[[Hits], Floats]) -> None:
        reference, random = self._setup.reference, np.random.default_rng(self._setup.seed)
        other_lines = [*self._files.read_groups.values(), *self._files.programs]
        with (self._setup.folder / sample_out.FILE_NAME).open("wb") as out:
            out.write(
                bgzf.deflated(bam_header(reference.encoded_names.tolist(), reference.lengths.tolist(), other_lines))
            )
            for batch in self._molecules():
                paired = self._scored(batch)
                drawn = sample_out.draw(paired.hits.offsets, posterior(paired.hits), random.random(len(batch)))
                if content := b"".join(
                    sample_out.sampled_records(batch, paired, drawn, self._options.sample_unaligned)
                ):
                    out.write(bgzf.deflated(content))
            out.write(bgzf.deflated(b""))
