"""The term that an index with a genome adds to the loop. Its parts are ends, nascent RNA, DNA and unevenness.

At a position x of the genome, the density of fragments is

    u(x) × (Σ_t θ[t] × S5[t] × S3[t]  +  m(x) × Σ_g λ[g] U[g](x)  +  δ)

with the mature transcripts t, the genes g, and the symbols of the modules that fit each part. The parts share their
passes over the classes, which is why they are one term.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from quantplug.api import Effect, Fit, Floats, Fragments, Int64s, Learned, Problem, Reference, Term, parallel_map
from quantplug_builtin.rna import entries
from quantplug_builtin.rna.constants import FULL_PACE_ROUNDS, LEAST_LOCUS, LEAST_MOVED, MODEL_ERROR, STRETCH
from quantplug_builtin.rna.dna import Dna, measure_dna
from quantplug_builtin.rna.ends import (
    Moments,
    Sample,
    Seen,
    Side,
    Survival,
    annotated_survival,
    fitted_survival,
    new_side,
    slot_factors,
)
from quantplug_builtin.rna.findings import findings
from quantplug_builtin.rna.layout import chains_of, layout_of
from quantplug_builtin.rna.lengths import lengths_of, places_of
from quantplug_builtin.rna.limits import NO_LIMIT, limits_of
from quantplug_builtin.rna.nascent import Nascent
from quantplug_builtin.rna.placing import COLUMNS, SHARED
from quantplug_builtin.rna.sites import places_of_segments
from quantplug_builtin.rna.unevenness import Reads, Unevenness, pieces_of
from quantplug_builtin.rna.zones import bins_of

FIRST_LESSONS, FIRST_TEACHERS = 5, 1000
LEAST_RATIO = 0.02  # of an effective length, whatever bias and both ends leave of it
LEAST_PLACES = 20.0  # so that a segment of a few bases does not make one stray fragment a high density

First = TypeVar("First")
Second = TypeVar("Second")


class Parts(NamedTuple):
    nascent: bool
    dna: bool
    ends: bool
    unevenness: bool


class Ends(NamedTuple):
    starts: Survival
    ends: Survival
    ratios: Floats  # of each transcript's effective length to that with its annotated ends

    @property
    def levels(self) -> entries.Levels:
        return entries.Levels(self.starts.levels, self.ends.levels)


class RnaTerm(Term):
    def __init__(self, reference: Reference, parts: Parts) -> None:
        self._reference, self._parts = reference, parts
        self._counts, self._rounds_with_ends, self._has_opened = np.zeros(0), 0, False

    def start(self, problem: Problem, tallies: Mapping[str, NDArray[Any]]) -> Effect | None:
        if problem.classes.zones is None:
            return None  # the genome served only as a decoy
        layout = self._layout = layout_of(self._reference)
        self._plain_lengths, self._threads, self._tallies = problem.effective_lengths, problem.threads, tallies
        self._lengths, library_type = lengths_of(problem.fragment_lengths), problem.library_type
        self._plain_places = places_of(self._lengths, layout.length).clip(1e-9)
        self._is_paired, self._is_stranded = library_type[0] in "IOM", library_type[-1] in "FR"
        self._first_mate_is_reverse = int(library_type[-1] == "R")
        self._strands = (layout.is_reverse.astype(np.int64) ^ self._first_mate_is_reverse) * self._is_stranded
        self._read_length = 0 if self._is_paired else round(float(tallies["hit_length"][0]))

        is_hit = np.bincount(problem.classes.transcripts, minlength=len(layout.row)) > 0
        loci, rows = (np.unique(of[is_hit & (of >= 0)]).astype(np.int64) for of in (layout.locus, layout.row))
        self._sides = self._new_sides(loci, rows)
        self._table = entries.table_of(problem.classes, layout, *self._sides, self._is_stranded)
        self._ends = Ends(annotated_survival(self._sides[0]), annotated_survival(self._sides[1]), np.ones(len(is_hit)))

        census = entries.census_of(self._table, 2 * len(layout.segments.edges))
        rates, self._length_factors = census.inside / self._plain_lengths, np.ones(len(layout.row))
        self._unevenness, densities = _both(
            partial(self._new_unevenness, census.inside),
            partial(self._start_background, census, loci, rates),
            self._threads,
        )
        return Effect(weights=self._entry_factors(self._ends, densities, rates), background=layout.unspliced)

    def _start_background(self, census: entries.Census, loci: Int64s, rates: Floats) -> Floats:
        """Measures DNA, and takes a first look at the introns. Returns the density at each site."""
        layout, read = self._layout, self._read_length
        # A single read is placed by its own bases, whatever its fragment's length.
        places = places_of_segments(layout, lengths_of(np.eye(1, read + 2, read)[0]) if read else self._lengths)
        self._stray = census.outside / np.repeat(places, 2).clip(LEAST_PLACES)
        self._dna = measure_dna(layout, census, places) if self._parts.dna else Dna(0.0, 0)
        self._dna_at_site = self._dna.density / (2 if self._is_stranded else 1)
        strands = self._strands[layout.unspliced[loci]]
        self._nascent = Nascent(layout, loci, strands, places, self._dna_at_site) if self._parts.nascent else None
        return self._background_densities(census.outside, rates, None)

    def update(self, fit: Fit) -> Effect:
        effect, self._ends = self._fit(fit, None)
        self._length_factors, self._counts = np.asarray(effect.lengths), np.array(fit.counts)
        return effect

    def draw(self, fit: Fit, rng: np.random.Generator) -> Effect:
        return self._fit(fit, rng)[0]

    def factors(self, fragments: Fragments) -> Floats:
        """Those of the ends alone. Bias must not see u, which holds whatever bias has yet to explain."""
        survivals = entries.survivals(fragments, self._layout.length, self._sides, self._ends.levels)
        return survivals * (self._length_factors / self._for_variants(self._ends.ratios))[fragments.transcript]

    def learned(self) -> Learned:
        if not len(self._counts):
            return Learned()
        survivals = zip(self._sides, self._ends[:2], strict=True)
        counts = self._by_transcript(self._counts)
        nascent = (self._nascent, self._background) if self._nascent else None
        fragments = int(self._tallies["fragments"][0])
        return findings(
            self._reference, counts, fragments, nascent, self._dna, self._unevenness.variance, list(survivals)
        )

    def _fit(self, fit: Fit, rng: np.random.Generator | None) -> tuple[Effect, Ends]:
        """Each part in turn, from the fragments that the loop expects. A draw changes no fitted parameter."""
        moves_ends, ends = self._parts.ends and not fit.is_opening, self._ends
        background, *moments = entries.tally(self._table, fit.expected, ends.levels, len(self._stray), moves_ends)
        rates = fit.counts / (self._plain_lengths * self._length_factors)
        densities = self._by_transcript(rates * self._plain_lengths) / self._plain_places
        if not (fit.is_opening or self._has_opened):  # the ends need to know how uneven coverage is
            self._update_unevenness(fit, ends, densities, self._densities, anew=True)
            self._has_opened = True
        own_rng = rng and rng.spawn(1)[0]  # since threads may draw in any order
        ends, background_densities = _both(
            lambda: self._fitted_ends(fit, densities, moments, rng) if moves_ends else self._ends,
            partial(self._background_densities, background, rates, own_rng),
            self._threads,
        )
        lengths = ends.ratios
        if self._has_opened and self._unevenness.variance:
            if rng is None:
                self._update_unevenness(fit, ends, densities, background_densities, anew=False)
            lengths = lengths * self._unevenness.length_factors(rng) if self._parts.unevenness else lengths
        weights = self._entry_factors(ends, background_densities, rates)
        return Effect(weights=weights, lengths=self._for_variants(lengths)), ends

    def _update_unevenness(self, fit: Fit, ends: Ends, densities: Floats, background: Floats, anew: bool) -> None:
        def factors(fragments: Fragments) -> Floats:
            survivals = entries.survivals(fragments, self._layout.length, self._sides, ends.levels)
            return survivals * fit.other_factors(fragments) if fit.other_factors else survivals

        self._unevenness.update(densities, background, factors, anew)

    def _background_densities(self, background: Floats, rates: Floats, rng: np.random.Generator | None) -> Floats:
        """At each site, from the fragments that are `background` there."""
        nascent = self._nascent
        if nascent and rng is None:
            nascent.update(background, self._by_transcript(rates))
        densities = self._dna_at_site + (nascent.densities(background, rng) if nascent else np.zeros(len(background)))
        if rng is None:
            self._background, self._densities = background, densities
        return densities

    def _fitted_ends(
        self, fit: Fit, densities: Floats, moments: list[Moments], rng: np.random.Generator | None
    ) -> Ends:
        counts, lengths = self._by_transcript(fit.counts), self._layout.length
        has_room = sum(side.last - side.first for side in self._sides) > 0
        transcripts = np.flatnonzero(has_room & (counts >= LEAST_MOVED))
        strongest = transcripts[np.argsort(-counts[transcripts], kind="stable")[:FIRST_TEACHERS]]
        survivals, unevenness = list(self._ends[:2]), (self._unevenness.variance + MODEL_ERROR) * STRETCH
        pace = min(FULL_PACE_ROUNDS / (self._rounds_with_ends + 1), 1.0)
        self._rounds_with_ends += rng is None
        for at, side in enumerate(self._sides):
            uniforms = np.zeros(0) if rng is None else rng.random(len(counts))
            sample = Sample(lengths, counts, densities, self._lengths, unevenness, uniforms, pace)
            seen = Seen(moments[at], slot_factors(side, transcripts, sample, fit.other_factors), survivals[1 - at].gain)
            fitted = partial(fitted_survival, side, seen, sample, threads=self._threads)
            # The chances of a fall are slow to learn, so at first the strongest transcripts go over them alone.
            for _ in range(FIRST_LESSONS if self._rounds_with_ends == 1 and rng is None else 0):
                survivals[at] = survivals[at]._replace(chain=fitted(survivals[at], strongest).chain)
            survivals[at] = fitted(survivals[at], transcripts)
        ratios = 1 + (survivals[0].gain + survivals[1].gain) / self._plain_places
        return Ends(survivals[0], survivals[1], ratios.clip(LEAST_RATIO))

    def _entry_factors(self, ends: Ends, densities: Floats, rates: Floats) -> Floats:
        return entries.entry_factors(self._table, ends.levels, densities, self._stray, rates, self._threads)

    def _new_sides(self, loci: Int64s, transcripts: Int64s) -> tuple[Side, Side]:
        layout, exons, bins = self._layout, self._reference.exons, bins_of(self._layout)
        assert exons

        def side(is_start: bool) -> Side:
            chains = chains_of(exons, 1 - exons.is_reverse) if is_start else layout.exons
            limits = limits_of(layout, chains, loci, is_start, self._is_stranded)
            if not self._is_paired:  # a single read is too short to be lost to a splice
                limits.exon_size[:] = NO_LIMIT
            # Stranded single reads that point backward never come near a fragment's start.
            is_seen = self._is_paired or not (is_start and self._first_mate_is_reverse)
            # Nobody knows which end is which, of a transcript whose strand is unknown.
            may_move = transcripts[
                (self._reference.targets.either_strand[transcripts] == 0) & self._parts.ends & is_seen
            ]
            return new_side(layout, bins[not is_start], limits, may_move, is_start)

        starts, ends = parallel_map(side, (True, False), self._threads)
        return starts, ends

    def _new_unevenness(self, inside: Floats) -> Unevenness:
        layout, table = self._layout, self._tallies["coverage"].reshape(-1, COLUMNS)
        own = table[:, self._first_mate_is_reverse] if self._is_stranded else table[:, 0] + table[:, 1]
        inside, members = self._by_transcript(inside), layout.members
        deepest = np.zeros(len(layout.unspliced))
        np.maximum.at(deepest, layout.locus[members], inside[members])
        transcripts = members[(deepest[layout.locus[members]] >= LEAST_LOCUS) & (inside[members] > 0)]
        forward_share = 1 - self._first_mate_is_reverse if self._is_stranded else 0.5
        ends = self._sides[1]
        room = np.minimum(ends.limits.outward, ends.bins.reach) * (ends.last > ends.bins.annotated)
        pieces = pieces_of(layout, transcripts, room, Reads(self._lengths, self._read_length, forward_share))
        return Unevenness(layout, pieces, own, table[:, SHARED], self._strands)

    def _by_transcript(self, values: Floats) -> Floats:
        """Those of variants, such as alleles, are added to their transcript's. The array keeps its size."""
        rows = self._reference.targets.transcript
        return np.bincount(rows.clip(0), values * (rows >= 0), len(rows)).astype(float)

    def _for_variants(self, values: Floats) -> Floats:
        return np.where(self._layout.row >= 0, values[self._layout.row], 1.0)


def _both(first: Callable[[], First], second: Callable[[], Second], threads: int) -> tuple[First, Second]:
    """Side by side, since much of their work is numpy's, on one thread."""
    tasks: list[Callable[[], Any]] = [first, second]
    one, other = parallel_map(lambda task: task(), tasks, threads)
    return one, other
