"""Fitting abundances, ends, nascent RNA and DNA together, each in turn from the others."""

from dataclasses import replace

import numpy as np

from quantplug.api import Floats, Optimizer, Problem, parallel_each
from quantplug_builtin.rna import nascent
from quantplug_builtin.rna.dna import Dna, measure_dna
from quantplug_builtin.rna.ends import Sample, new_side, updated_side
from quantplug_builtin.rna.layout import Layout
from quantplug_builtin.rna.lengths import lengths_of
from quantplug_builtin.rna.merging import merged_classes
from quantplug_builtin.rna.sharing import Shared, Sources, share_fragments, table_of, tasks_of
from quantplug_builtin.rna.unevenness import measure_unevenness
from quantplug_builtin.rna.zones import PARTS, Bins

OPENING_STEPS, OPENING_LEVEL_STEPS, ROUNDS, ROUND_STEPS = 4, 4, 2, 3
LEAST_COUNT = 1.0  # given back to a transcript that the optimizer dropped, since other ends may need it
LEAST_MOVED = 3.0  # fragments that a transcript needs for its ends to be looked at
# Fragments for each base, to start from. Nascent RNA starts high, or a retained intron would claim its fragments.
FIRST_MATURE, FIRST_NASCENT, FIRST_PASSING = 0.05, 0.05, 1e-4
FIRST_NASCENCY = 0.05
LEAST_LEVEL = 1e-6
TASK_LOCI = 2048


class Fit:
    def __init__(self, problem: Problem, layout: Layout, bins: tuple[Bins, Bins], nascent_rna: bool, dna: bool) -> None:
        classes, library_type = problem.classes, problem.library_type
        self._problem, self.layout = problem, layout
        self._table, self._threads = table_of(classes), problem.threads
        self._lengths = lengths_of(problem.fragment_lengths)
        targets, paired = classes.transcript_count, library_type[0] in "IOM"
        antisense = {"F": 1, "R": 0}.get(library_type[-1], -1)  # as the last bit of an orientation
        self.is_stranded = antisense >= 0
        has_fragments = np.zeros(targets, np.int64)

        def prepare_ends() -> None:
            self._tasks = tasks_of(classes)
            has_fragments[classes.components.members] = 1
            self.starts = new_side(layout, bins[0], has_fragments, True, paired)
            self.ends = new_side(layout, bins[1], has_fragments, False, paired)

        def prepare_pieces() -> None:
            self.pieces = nascent.new_pieces(layout, self._lengths)
            self.dna = measure_dna(self._table, layout, self.pieces, antisense) if dna else Dna(0.0, 0)

        parallel_each(lambda prepare: prepare(), (prepare_ends, prepare_pieces), self._threads)
        self.unevenness = 0.0
        self._movable = np.flatnonzero(has_fragments[: layout.transcript_count] * (bins[0].last + bins[1].last))
        self._length_ratios = np.ones(targets)

        self.loci = nascent.Loci._make(np.zeros((len(nascent.Loci._fields), len(layout.unspliced))))
        active = np.flatnonzero(np.bincount(layout.locus[(has_fragments == 1) & (layout.locus >= 0)]))
        self._active = [active[first : first + TASK_LOCI] for first in range(0, len(active), TASK_LOCI)]
        self.loci.nascent[active], self.loci.passing[active] = FIRST_NASCENT * nascent_rna, FIRST_PASSING
        self.pieces.density[:] = np.repeat(self.loci.nascent + self.loci.passing, np.diff(layout.piece_offsets))
        self.library = nascent.Library(np.full(nascent.SHAPES, 1 / nascent.SHAPES), FIRST_NASCENCY * nascent_rna)
        self.isoform_shares = np.zeros(targets)  # of their locus's nascent RNA

        self.shared = Shared(np.zeros(targets), np.zeros(targets), self.pieces.counts)
        self._sources = self._first_sources(targets, antisense)

    def _first_sources(self, targets: int, antisense: int) -> Sources:
        layout = self.layout
        first_piece = np.full(targets, -1)
        first_piece[layout.unspliced] = layout.piece_offsets[:-1]
        members, unspliced = layout.members, layout.unspliced[layout.locus[layout.members]]
        passed, span = np.zeros((targets, PARTS), np.float32), layout.end[members] - layout.start[members]
        at_start = ((layout.end[members] - layout.start[unspliced]) / span).astype(np.float32)
        slope = ((layout.end[unspliced] - layout.start[unspliced]) / PARTS / span).astype(np.float32)
        passed[members] = (at_start[:, None] - np.outer(slope, np.arange(PARTS, dtype=np.float32) + 0.5)).clip(0, 1)
        return Sources(
            first_piece=first_piece,
            rates=np.full(targets, FIRST_MATURE),
            spliced=np.zeros(targets),
            passed=passed,
            starts=self.starts.slots,
            ends=self.ends.slots,
            density=self.pieces.density,
            dna=self.dna.density,
            antisense=antisense,
        )

    @property
    def effective_lengths(self) -> Floats:
        return self._problem.effective_lengths * self._length_ratios

    def run(self, optimizer: Optimizer) -> None:
        """Abundances first settle with the annotated ends.

        A long isoform that is cut short can stand in for a short one, and the fit would not find its way back.
        """
        for _ in range(OPENING_STEPS):
            self._step(reshapes=True)
            for _ in range(OPENING_LEVEL_STEPS):  # these need no pass over the classes
                self._update_nascent()
        for _ in range(ROUNDS):
            counts = optimizer.optimize(self.problem())
            self._sources.rates[:] = np.maximum(counts, LEAST_COUNT) / self.effective_lengths
            for step in range(ROUND_STEPS):
                self._step(moves_ends=len(self._movable) > 0, reshapes=step == 0)
        self._step()

    def problem(self) -> Problem:
        """The fit so far, as an ordinary problem."""
        unspliced, firsts, exposure = self.layout.unspliced, self.layout.piece_offsets[:-1], self.pieces.exposure
        # Bias models weigh the mapper's hits by the rates, so an unspliced target's is its mean density.
        levels, lengths = np.ones(len(self._length_ratios)), self.effective_lengths
        levels[unspliced] = np.add.reduceat(self.pieces.density * exposure, firsts) / np.add.reduceat(exposure, firsts)
        levels[unspliced] += self.dna.density + LEAST_LEVEL
        classes, counts = merged_classes(
            self._table, self._problem.classes.centres, self.layout, self._sources, levels, self._threads
        )
        lengths[unspliced] = counts[unspliced] / levels[unspliced]
        return replace(self._problem, classes=classes, effective_lengths=lengths)

    def _step(self, moves_ends: bool = False, reshapes: bool = False) -> None:
        """One step of EM."""
        share_fragments(self._table, self._tasks, self._sources, moves_ends, self.shared, self._threads)
        if moves_ends:
            self._update_ends()
        self._sources.rates[:] = np.maximum(self.shared.mature, 1e-30) / self.effective_lengths
        if reshapes:
            tables = self._sources.rates, self.pieces, self.loci, self.isoform_shares
            parallel_each(lambda loci: nascent.lay_shapes(self.layout, loci, *tables), self._active, self._threads)
        self._update_nascent()

    def _update_ends(self) -> None:
        counts, lengths, threads = self.shared.mature, self.layout.length, self._threads
        moved = self._movable[counts[self._movable] >= LEAST_MOVED]
        self.unevenness = measure_unevenness(self.ends, moved, counts, lengths, 2 * self._lengths.mean)
        plain = self._problem.effective_lengths
        sample = Sample(lengths, self._sources.rates, counts, plain, self._lengths, self.unevenness)
        self.starts = updated_side(self.starts, self.ends, sample, moved, self._length_ratios, threads)
        self.ends = updated_side(self.ends, self.starts, sample, moved, self._length_ratios, threads)

    def _update_nascent(self) -> None:
        layout, loci, members = self.layout, self.loci, self.layout.members
        library = nascent.update(layout, self._active, self.library, self.pieces, loci, self._threads)
        spliced = loci.nascent * np.minimum(self.library.mixture[nascent.SPLICING], loci.spliced_limit)
        self._sources.spliced[members] = self.isoform_shares[members] * spliced[layout.locus[members]]
        self.library = library
