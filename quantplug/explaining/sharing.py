"""What the classes say of a gene: which fragments are one isoform's alone, and which are in dispute.

With the counts θ, the weights w, the effective lengths l and n[c] fragments in class c, the log likelihood has

    the slopes     a[c, t] = (w[c, t] / l[t]) / Σ_u θ[u] w[c, u] / l[u]
    the curvature  I[t, u] = Σ_c n[c] a[c, t] a[c, u]

Moving fragments from one isoform to another has the variance 1 / (I[t, t] + I[u, u] − 2 I[t, u] + g²). There g is the
slope of that move, which is 0 unless one of them is held at 0. Its posterior is then exponential.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from quantplug.explaining.tallies import spread
from quantplug.results.result import REMEDY, Result
from quantplug.support.arrays import Floats, Int64s, offsets_of
from quantplug.support.hdf5 import reading

LEAST_COUNT = 1e-6  # so that every class has a transcript to come from
LEAST_PAIR = 10.0  # fragments; with fewer, nothing can be told apart
LEAST_PAIR_SHARE = 0.1  # of the gene; nearly every gene has minor isoforms that are alike
DEVIATIONS = 1.96  # of a 95% interval
MOST_RIVALS = 100  # transcripts of other genes that an interval allows for


class Rival(NamedTuple):
    gene: int
    both: float  # fragments that fit both genes
    ours: float  # those of them that are credited to each
    theirs: float


class Ledger:
    """The entries of the classes that hold one of some transcripts, or of all classes."""

    def __init__(self, result: Result, gene_of_transcript: Int64s, transcripts: Int64s | None = None) -> None:
        targets, self.counts = result.targets, result.counts
        with reading(result.path, REMEDY):
            offsets, members = result._read("classes/offsets"), result._read("classes/transcripts")
            classes = np.arange(len(offsets) - 1)
            if transcripts is not None:
                held = np.flatnonzero(np.isin(targets.transcript, transcripts).take(members))
                classes = np.unique(np.searchsorted(offsets, held, "right") - 1)
            entries, sizes = spread(offsets, classes)[0], offsets[classes + 1] - offsets[classes]
            members, of_class = members[entries], np.repeat(np.arange(len(classes)), sizes)
            self.fragments = _read_some(result, "classes/counts", classes)
            rates = _read_some(result, "classes/weights", entries) / result._of_targets("optimized_length")[members]
            counts = result.target_counts + LEAST_COUNT
            slopes = rates / np.bincount(of_class, rates * counts[members], len(classes))[of_class].clip(1e-300)
        has_row = targets.transcript[members] >= 0
        members, slopes, self.of_class = members[has_row], slopes[has_row], of_class[has_row]
        self.row = targets.transcript[members].astype(np.int64)
        self.gene = gene_of_transcript[self.row]
        self.credited = self.fragments[self.of_class] * slopes * counts[members]
        # Variants of a transcript, such as alleles, rise and fall together.
        self.slopes = slopes * counts[members] / targets.by_transcript(counts)[self.row]
        self.offsets = offsets_of(np.bincount(self.of_class, minlength=len(classes)))

    def alone(self) -> Floats:
        """For each transcript, its fragments that fit no other."""
        return np.bincount(self.row, self.credited * ~self._differs(self.row), len(self.counts)).astype(float)

    def shared(self, gene_count: int) -> Floats:
        """For each gene, the share of its fragments that fit another gene too."""
        disputed = np.bincount(self.gene, self.credited * self._differs(self.gene), gene_count)
        return np.asarray(disputed / np.bincount(self.gene, self.credited, gene_count).clip(1e-300), np.float64)

    def rivals(self, entries: Int64s) -> list[Rival]:
        """Of the gene that has these entries, by the fragments that both fit."""
        classes, places = np.unique(self.of_class[entries], return_inverse=True)
        ours = np.bincount(places, self.credited[entries], len(classes))
        others, _ = spread(self.offsets, classes)
        others = others[self.gene[others] != self.gene[entries[:1]]]
        genes, of_entry = np.unique(self.gene[others], return_inverse=True)
        pairs = np.unique(of_entry * len(classes) + np.searchsorted(classes, self.of_class[others]))
        rival, place = np.divmod(pairs, max(len(classes), 1))
        both, ours = (np.bincount(rival, values[place]) for values in (self.fragments[classes], ours))
        theirs = np.bincount(of_entry, self.credited[others])
        return [Rival(int(genes[at]), both[at], ours[at], theirs[at]) for at in np.argsort(-both, kind="stable")]

    def look_alikes(self, entries: Int64s) -> list[list[int]]:
        """Groups of a gene's isoforms, linked where the 95% interval of a pair's split is as wide as their count."""
        rows, slopes, curvature = self._curvature(entries)
        own, together = curvature.diagonal(), self.counts[rows] + self.counts[rows, None]
        precision = own + own[:, None] - 2 * curvature + (slopes - slopes[:, None]) ** 2
        matters = together >= max(LEAST_PAIR, LEAST_PAIR_SHARE * self.counts[rows].sum())
        is_linked = matters & (precision * together**2 < (2 * DEVIATIONS) ** 2)
        groups = list(range(len(rows)))
        for first, second in np.argwhere(np.triu(is_linked, 1)).tolist():
            groups = [groups[first] if group == groups[second] else group for group in groups]
        numbers = (number for number in dict.fromkeys(groups) if groups.count(number) > 1)
        return [rows[np.equal(groups, number)].tolist() for number in numbers]

    def variances(self, isoforms: Int64s) -> Floats:
        """Of their counts, from the curvature: a stand-in for replicates. The ledger must be that of these isoforms."""
        credited = np.bincount(self.row, self.credited, len(self.counts))
        others = np.setdiff1d(self.row, isoforms)
        others = others[np.argsort(-credited[others], kind="stable")[:MOST_RIVALS]]
        rows, slopes, curvature = self._curvature(np.flatnonzero(np.isin(self.row, np.append(isoforms, others))))
        counts, is_own = self.counts[rows], np.isin(rows, isoforms)
        # The other classes of a rival are not here, and are taken to be its own alone.
        elsewhere = np.where(is_own, (1 - slopes).clip(0) ** 2, (counts - credited[rows] + 1) / (counts + 1) ** 2)
        flat = 12 / (self.fragments.sum() + 1) ** 2  # of a count that could be anything from none to all
        variances = np.ones(len(self.counts))
        variances[rows] = np.linalg.inv(curvature + np.diag(elsewhere.clip(0) + flat)).diagonal()
        # As in replicates, the sample's total is given.
        return np.asarray((variances[isoforms] - self.counts[isoforms] ** 2 / max(self.counts.sum(), 1)).clip(0))

    def _curvature(self, entries: Int64s) -> tuple[Int64s, Floats, Floats]:
        """The transcripts of the entries, Σ_c n[c] a[c, t], and I."""
        classes, down = np.unique(self.of_class[entries], return_inverse=True)
        rows, across = np.unique(self.row[entries], return_inverse=True)
        slopes = np.bincount(down * len(rows) + across, self.slopes[entries], len(classes) * len(rows))
        slopes = slopes.reshape(len(classes), len(rows))
        weighted = slopes * self.fragments[classes, None]
        return rows, weighted.sum(axis=0), weighted.T @ slopes

    def _differs(self, values: Int64s) -> NDArray[np.bool_]:
        """For each entry, whether another of its class has another value."""
        is_other = values != values[self.offsets[self.of_class]]
        return np.asarray(np.bincount(self.of_class, is_other)[self.of_class] > 0)


def _read_some(result: Result, name: str, places: Int64s) -> Floats:
    """The values at rising places. Long gaps between them are not read."""
    runs = np.split(places, np.flatnonzero(np.diff(places) > 1 << 16) + 1) if len(places) else []
    return np.concatenate([[], *(result._read(name, slice(run[0], run[-1] + 1))[run - run[0]] for run in runs)])
