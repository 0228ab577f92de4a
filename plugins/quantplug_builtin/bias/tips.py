"""Fragments that pile up at the very ends of transcripts.

Every molecule has a first fragment and a last one. A protocol that keeps them starts tens of times more fragments at a
molecule's tip than at any other base. They are a fixed number for each molecule, so they inflate short transcripts.
And a tip that lies inside a longer isoform is strong evidence for the shorter one.

At each of the two tips, transcript t has o[t] fragments where e[t] would be expected. Its factor there is

    k[t] = (a + o[t]) / (a / k + e[t])

which is the posterior mean under a gamma prior with the sample's mean k and shape a. So a transcript whose end is
misannotated shows no pile-up, and soon has none. The term acts only as far as genes agree that their tips have
more fragments than the bases beside them.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from quantplug.api import (
    Effect,
    Fit,
    Floats,
    Fragments,
    Hits,
    Int32s,
    Int64s,
    Learned,
    Orientation,
    Problem,
    ReadBatch,
    Reference,
    Reweighed,
    Term,
    inline,
    kernel,
)

TIP_BASES, ADDED_BASES = 3, 4  # a tip is a transcript's outermost bases, and those that a protocol adds beyond them
TIP_REACH = 48  # bases over which other terms and bias models see a pile-up spread
BESIDE_BASES = 12
TIPS = ("5", "3")
AT_TIP, BESIDE_TIP = 1, 4  # the bits of a zone for the 5′ tip. The next higher ones are for the 3′ tip.
MOST_OF_ONE_TRANSCRIPT = 3.0  # expected fragments' worth of evidence on k, since transcripts differ in more than chance
SHAPES = (0.3, 30.0)  # the range of a
STANDARD_ERRORS = (1.8, 2.4)  # of the excess at the tips, between which the term fades in. n genes give at most √n.


class Tips(Term):
    def __init__(self, reference: Reference) -> None:
        # Other targets are pieces of the genome, whose ends are not those of molecules. They get the length 0.
        self._lengths = np.where(reference.targets.kind == 0, reference.lengths, 0).astype(np.int32)
        self._factors = np.ones((len(TIPS), len(reference)))
        self._length_factors = np.ones(len(reference))
        self._means, self._trust = np.ones(len(TIPS)), np.zeros(len(TIPS))

    def weigh(self, batch: ReadBatch, hits: Hits) -> Reweighed:
        zones = np.empty(len(hits.start), np.int32)
        _find_zones(hits, self._lengths, zones)
        return Reweighed(zones=zones)

    def start(self, problem: Problem, tallies: Mapping[str, NDArray[Any]]) -> Effect | None:
        classes, genes = problem.classes, _genes(problem)
        if classes.zones is None:
            return None

        def credited(entries: Int64s) -> Floats:
            """By the classes' weights alone, which treat a tip and the bases beside it alike."""
            fragments = (
                classes.counts[np.searchsorted(classes.offsets, entries, "right") - 1] * classes.weights[entries]
            )
            return np.bincount(classes.transcripts[entries], fragments, classes.transcript_count).astype(float)

        self._at_tips = [np.flatnonzero(classes.zones & AT_TIP << tip) for tip in range(len(TIPS))]
        for tip, at_tip in enumerate(self._at_tips):
            beside = credited(np.flatnonzero(classes.zones & BESIDE_TIP << tip)) * TIP_BASES / BESIDE_BASES
            self._trust[tip] = _trust(credited(at_tip), beside, genes)
        is_paired, strand = problem.library_type[0] in "IOM", problem.library_type[-1]
        self._sequenced = (1.0, 1.0) if is_paired else {"F": (1.0, 0.0), "R": (0.0, 1.0)}.get(strand, (0.5, 0.5))
        self._trust *= np.sign(self._sequenced)
        if not self._trust.any():
            return None
        self._typical_length = round(float(problem.fragment_lengths @ np.arange(len(problem.fragment_lengths))))
        return Effect()

    def update(self, fit: Fit) -> Effect:
        transcripts, without_pile_up = fit.problem.classes.transcripts, fit.counts / self._length_factors
        weights, self._length_factors = np.ones(len(transcripts)), np.ones(len(fit.counts))
        for tip in np.flatnonzero(self._trust).tolist():
            entries, shares = self._at_tips[tip], self._tip_shares(fit, tip)
            observed = np.bincount(transcripts[entries], fit.expected[entries], len(fit.counts)).astype(float)
            factors = self._fitted_factors(tip, observed, without_pile_up * shares * self._sequenced[tip])
            self._factors[tip] = 1 + self._trust[tip] * (factors - 1)
            self._length_factors += shares * (self._factors[tip] - 1)
            weights[entries] *= self._factors[tip, transcripts[entries]]
        return Effect(weights=weights, lengths=self._length_factors)

    def factors(self, fragments: Fragments) -> Floats:
        """Others take one fragment to stand for its neighbours, so they are shown each pile-up spread out."""
        factors, transcripts = np.ones(len(fragments.start)), fragments.transcript
        for tip in np.flatnonzero(self._trust):
            distances = self._lengths[transcripts] - fragments.start - fragments.length if tip else fragments.start
            near = np.flatnonzero(distances < TIP_REACH)
            factors[near] += (self._factors[tip, transcripts[near]] - 1) * TIP_BASES / TIP_REACH
        return factors

    def learned(self) -> Learned:
        return Learned({"factors": 1 + self._trust * (self._means - 1)})

    def _tip_shares(self, fit: Fit, tip: int) -> Floats:
        """The share of each transcript's fragments that would lie at the tip without a pile-up."""
        shares: Floats = (self._lengths > 0) * TIP_BASES / fit.problem.effective_lengths.clip(TIP_BASES)
        if fit.other_factors:
            present = np.flatnonzero(fit.counts * self._lengths).astype(np.int32)
            sizes = self._lengths[present].clip(max=self._typical_length)
            shares[present] *= fit.other_factors(Fragments(present, (self._lengths[present] - sizes) * tip, sizes))
        return shares

    def _fitted_factors(self, tip: int, observed: Floats, expected: Floats) -> Floats:
        weights = 1 / (1 + self._means[tip] * expected / MOST_OF_ONE_TRANSCRIPT)
        self._means[tip] = mean = max(np.sum(weights * observed) / max(np.sum(weights * expected), 1e-100), 1)
        excess = np.sum(weights**2 * ((observed - mean * expected) ** 2 - observed))
        shape = np.clip(np.sum((weights * mean * expected) ** 2) / max(excess, 1e-100), *SHAPES)
        factors: Floats = ((shape + observed) / (shape / mean + expected)).clip(1)
        return factors


def _trust(observed: Floats, beside: Floats, genes: Int64s) -> float:
    """From each transcript's fragments at a tip, and those that the bases beside it would put there."""
    weights = 1 / (1 + (observed + beside) / MOST_OF_ONE_TRANSCRIPT)
    excesses = np.bincount(genes, weights * (observed - beside))
    if excesses.sum() <= 0 or np.count_nonzero(excesses) < 2:
        return 0.0
    # Were there no pile-up, each gene's excess would as likely be negative.
    return float(np.interp(excesses.sum() / np.sqrt(np.sum(excesses**2)), STANDARD_ERRORS, (0, 1)))


def _genes(problem: Problem) -> Int64s:
    """Of each target. Without an annotation, transcripts that share fragments count as one gene."""
    if problem.genes:
        return problem.genes.of_transcript.clip(0)
    genes, components = np.zeros(len(problem.start), np.int64), problem.classes.components
    sizes = np.diff(components.member_offsets)
    genes[components.members] = np.repeat(np.arange(len(sizes)), sizes)
    return genes


@inline
def _zone_of(distance: int) -> int:
    return AT_TIP * (-ADDED_BASES <= distance < TIP_BASES) + BESIDE_TIP * (0 <= distance - TIP_BASES < BESIDE_BASES)


@kernel
def _find_zones(hits: Hits, lengths: Int32s, zones: Int32s) -> None:
    """A lone read shows only the 5′ end of its fragment, or on the other strand only the 3′ end."""
    for hit in range(len(zones)):
        whole, before = lengths[hits.transcript[hit]], hits.start[hit]
        zone = _zone_of(before) | _zone_of(whole - before - hits.length[hit]) << 1
        if hits.orientation[hit] >= Orientation.SF.value:
            zone &= (AT_TIP | BESIDE_TIP) << (hits.orientation[hit] & 1)
        zones[hit] = zone if whole else 0
