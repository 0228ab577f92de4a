"""Fitting abundances, ends, nascent RNA and DNA together, each in turn from the others."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from quantplug.api import Int64s, Problem
from quantplug_builtin.rna import nascent
from quantplug_builtin.rna.dna import Dna, measure_dna
from quantplug_builtin.rna.ends import Chain, Sample, lengths_of, new_side, update_side
from quantplug_builtin.rna.layout import Layout
from quantplug_builtin.rna.merging import merged_classes
from quantplug_builtin.rna.sharing import Shared, Sources, Table, share_fragments, terms_for
from quantplug_builtin.rna.zones import PARTS, Bins

ROUNDS, STEPS = 10, 8
NEUTRAL_ROUNDS = 3
LEAST_MOVED = 1.0  # fragments that a transcript needs for its ends to be looked at


class Fit:
    def __init__(self, problem: Problem, layout: Layout, bins: tuple[Bins, Bins], nascent_rna: bool, dna: bool) -> None:
        classes, library_type = problem.classes, problem.library_type
        assert classes.zones is not None
        self._problem, self.layout = problem, layout
        self._table = Table(classes.offsets, classes.transcripts, classes.zones, classes.weights, classes.counts)
        self._lengths = lengths_of(problem.fragment_lengths)
        targets, loci = classes.transcript_count, len(layout.unspliced)
        has_fragments = np.zeros(targets, np.int64)
        has_fragments[classes.transcripts] = 1
        self._active = np.unique(layout.locus[(has_fragments == 1) & (layout.locus >= 0)]).astype(np.int64)
        paired = library_type[0] in "IOM"
        self.starts = new_side(layout, bins[0], has_fragments, True, paired)
        self.ends = new_side(layout, bins[1], has_fragments, False, paired)
        self._movable = np.flatnonzero(has_fragments[: layout.transcript_count] * (bins[0].last + bins[1].last))
        self.pieces = nascent.new_pieces(layout, self._lengths)
        self.loci = nascent.Loci(*np.zeros((len(nascent.Loci._fields), loci)))
        antisense = {"F": 1, "R": 0}.get(library_type[-1], -1)
        self.is_stranded = antisense >= 0
        self.dna = measure_dna(self._table, layout, self.pieces, antisense) if dna else Dna(0.0, 0)
        self.library = nascent.Library(np.full(3, 1 / 3), 0.05 * nascent_rna, self.dna.density, nascent.EVENNESS)

        first_piece = np.full(targets, -1)
        first_piece[layout.unspliced] = layout.piece_offsets[:-1]
        members, region = layout.members, layout.unspliced[layout.locus[layout.members]]
        passed, slope = np.zeros((2, targets))
        span = layout.end[members] - layout.start[members]
        slope[members] = (layout.end[region] - layout.start[region]) / PARTS / span
        passed[members] = (layout.end[members] - layout.start[region]) / span - slope[members] / 2
        self.effective_lengths = problem.effective_lengths.copy()
        self.shared = Shared(np.zeros(targets), np.zeros(targets), self.pieces.counts)
        self._shares = np.zeros(targets)
        self._sources = Sources(
            first_piece,
            np.zeros(targets),
            np.zeros(targets),
            passed,
            slope,
            self.starts.slots,
            self.ends.slots,
            self.pieces.density,
            self.dna.density,
            antisense,
        )
        self.unevenness = 0.0

    def run(self) -> None:
        terms, sources = terms_for(self._table), self._sources
        guesses = [Chain(*(array.copy() for array in side.chain)) for side in (self.starts, self.ends)]
        self._update_ends(self._movable, [None, None])  # no rates yet, so this gives the prior
        sources.rates[:] = 100 / self.effective_lengths
        self.pieces.density[:] = 1e-3
        self.loci.nascent[:], self.loci.passing[:] = 1e-3 * (self.library.nascency > 0), 1e-4
        for round_number in range(ROUNDS):
            for step in range(STEPS):
                for counts in self.shared:
                    counts[:] = 0
                for_ends = step == STEPS - 1 and round_number < ROUNDS - 1
                share_fragments(self._table, sources, for_ends, terms, self.shared)
                if for_ends:
                    counts = self.shared.mature
                    self._update_ends(self._movable[counts[self._movable] >= LEAST_MOVED], guesses)
                self._update_rates(round_number >= NEUTRAL_ROUNDS)
                self._update_nascent(step == 0 or round_number == 0)

    def _update_rates(self, sparse: bool) -> None:
        counts = self.shared.mature
        # Close to VBEM's exp(ψ(n)) for a small prior.
        weights = counts * counts / (counts + 0.5 + 0.25 / (counts + 1e-9)) if sparse else counts
        self._sources.rates[:] = np.maximum(weights, 1e-30) / self.effective_lengths

    def _update_ends(self, transcripts: Int64s, guesses: Sequence[Chain | None]) -> None:
        plain = self._problem.effective_lengths
        sample = Sample(
            self.layout.length, self._sources.rates, self.shared.mature, plain, self._lengths, self.unevenness
        )
        update_side(self.starts, self.ends, sample, transcripts, guesses[0])
        ratios = update_side(self.ends, self.starts, sample, transcripts, guesses[1])
        self.effective_lengths[transcripts] = plain[transcripts] * ratios

    def _update_nascent(self, reshape: bool) -> None:
        layout, library, loci = self.layout, self.library, self.loci
        if reshape:
            nascent.lay_shapes(layout, self._active, self._sources.rates, self.pieces, loci, self._shares)
        seen, expected = np.zeros((2, nascent.SHAPES))
        nascent.update_levels(layout, self._active, library, self.pieces, loci, seen, expected)
        spliced = loci.nascent * np.minimum(library.mixture[nascent.SPLICING], loci.spliced_limit)
        self._sources.spliced[layout.members] = self._shares[layout.members] * spliced[layout.locus[layout.members]]
        if library.nascency:
            mixture = (library.mixture * seen + 1 / 3) / (expected + 1 / (3 * library.mixture))
            self.library = library._replace(
                mixture=mixture / mixture.sum(), nascency=nascent.next_nascency(loci, library.nascency)
            )

    def problem(self) -> Problem:
        classes, counts = merged_classes(self._table, self._problem.classes.centres, self.layout, self._sources)
        lengths = self.effective_lengths.copy()
        lengths[self.layout.unspliced] = counts[self.layout.unspliced]  # so their rate at the fit is 1
        return replace(self._problem, classes=classes, effective_lengths=lengths)
