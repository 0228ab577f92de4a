"""What the fit tells the user: nascent RNA by gene, the amount of DNA, the ends that moved, and coverage."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from quantplug.api import Floats, Hits, Learned, Reference
from quantplug_builtin.rna.ends import Side
from quantplug_builtin.rna.fit import Fit
from quantplug_builtin.rna.layout import Layout
from quantplug_builtin.rna.regions import GENOME_BASES

SURE = 0.99
LEAST_CALLED = 30.0  # fragments of a transcript whose ends are listed
PROFILE_BINS = 20
PROFILED_FRAGMENTS = 1024  # of each batch
PROFILED_LENGTH, PROFILED_COUNT, PROFILED_SHARE = 1000, 10, 0.8


class Profiles:
    """Where along each transcript the middles of fragments lie, from the first fragments of every batch."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._counts = np.zeros(layout.transcript_count * PROFILE_BINS, np.int32)

    def add(self, hits: Hits) -> None:
        taken = np.flatnonzero(hits.transcript[: hits.offsets[:PROFILED_FRAGMENTS][-1]] < self._layout.transcript_count)
        transcripts, middles = hits.transcript[taken].astype(np.int64), hits.start[taken] + hits.length[taken] / 2
        bins = (PROFILE_BINS * middles / self._layout.length[transcripts].clip(1)).clip(0, PROFILE_BINS - 1)
        np.add.at(self._counts, transcripts * PROFILE_BINS + bins.astype(np.int64), np.int32(1))

    def mean(self, counts: Floats) -> Floats:
        """Over the long transcripts that have most of their gene's fragments, each scaled to a mean of 1."""
        members, loci = self._layout.members, self._layout.locus[self._layout.members]
        is_main = counts[members] > PROFILED_SHARE * np.bincount(loci, counts[members])[loci]
        rows = self._counts.reshape(-1, PROFILE_BINS)[
            members[is_main & (self._layout.length[members] >= PROFILED_LENGTH)]
        ]
        rows = rows[rows.sum(axis=1) >= PROFILED_COUNT]
        return np.mean(rows / rows.mean(axis=1, keepdims=True), axis=0) if len(rows) else np.zeros(0)


def findings(fit: Fit, reference: Reference, profiles: Profiles, fragments: int) -> Learned:
    near_exons, further_in = _nascent_by_locus(fit)
    arrays = {
        "fragments": np.array([fragments]),
        # By isoform and not by gene, since -g may split or join the index's genes.
        "nascent_targets": fit.layout.members,
        "nascent": _by_isoform(fit, near_exons + further_in),
        "nascent_near_exons": _by_isoform(fit, near_exons),
        "nascent_mixture": fit.library.mixture,
        "dna": np.array([fit.dna.density * int(reference.settings[GENOME_BASES]) * (2 if fit.is_stranded else 1)]),
        "dna_density": np.array([fit.dna.density]),
        "dna_loci": np.array([fit.dna.loci]),
        "unevenness": np.array([fit.unevenness]),
        "coverage": profiles.mean(fit.shared.mature),
    }
    return Learned(arrays | _moved_ends(fit, "start", fit.starts) | _moved_ends(fit, "end", fit.ends))


def _nascent_by_locus(fit: Fit) -> tuple[Floats, Floats]:
    """The fragments that were credited to it, and those that it must have where the index has no sequence."""
    layout, pieces, loci = fit.layout, fit.pieces, fit.loci
    locus = np.repeat(np.arange(len(layout.unspliced)), np.diff(layout.piece_offsets))
    density = loci.nascent[locus] * (pieces.shapes * fit.library.mixture).sum(axis=1)
    unspliced = np.bincount(locus, pieces.counts * density / (density + loci.passing[locus] + 1e-100))
    spliced = np.bincount(layout.locus[layout.members], fit.shared.spliced[layout.members], len(layout.unspliced))
    unseen = np.bincount(locus, density * (pieces.size - pieces.exposure).clip(0))
    return (unspliced + spliced).astype(float), unseen.astype(float)


def _by_isoform(fit: Fit, by_locus: Floats) -> Floats:
    members = fit.layout.members
    return by_locus[fit.layout.locus[members]] * fit.isoform_shares[members]


def _moved_ends(fit: Fit, name: str, side: Side) -> dict[str, NDArray[Any]]:
    """Those where half of the molecules or more surely end elsewhere: at the steepest fall on that side."""
    counts = fit.shared.mature[: fit.layout.transcript_count]
    rows: list[tuple[int, int, float]] = []
    for direction, chances in ((-1, side.earlier), (1, side.later)):
        for transcript in np.flatnonzero((chances >= SURE) & (counts >= LEAST_CALLED)).tolist():
            survival = side.slots.survival[side.slots.offsets[transcript] : side.slots.offsets[transcript + 1]]
            falls, annotated = -np.diff(survival, append=0), int(side.bins.annotated[transcript])
            # The offsets are those of `zones.outer_offset`.
            if direction < 0:
                lines, share = np.argmax(falls[:annotated]) - annotated + 1, falls[:annotated].sum()
            else:
                lines, share = np.argmax(falls[annotated + 1 :]) + 1, falls[annotated + 1 :].sum()
            rows.append((transcript, int(lines * side.bins.width - side.bins.phase[transcript]), float(share)))
    table = np.array(sorted(rows), float).reshape(-1, 3)
    transcripts, offsets = table[:, :2].T.astype(np.int64)
    return {f"{name}_transcript": transcripts, f"{name}_offset": offsets, f"{name}_share": table[:, 2]}
