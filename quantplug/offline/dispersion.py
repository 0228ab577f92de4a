"""How much a transcript's fragments are worth as evidence of bias.

Real coverage is lumpy, and fragments are duplicated. So a thousand fragments of one gene are far from a thousand
independent draws, and a model that took them as such would learn that gene's lumps. Each transcript is cut into
stretches, and its dispersion says how many times more their counts vary than Poisson counts would:

    X² = Σ over stretches of 4 (√(observed + ⅜) − √(expected + ⅜))²
    dispersion = (X² + k (1 + φ μ)) / (stretches − 1 + k)

μ is the transcript's mean count in a stretch, and 1 + φ μ is the dispersion that is usual at that depth in this
sample. It weighs as k stretches. Weighing fragments by 1 / dispersion makes the fit one of quasi-likelihood.
"""

import numpy as np

from quantplug.contracts.bias import Fragments
from quantplug.jit.decorators import kernel
from quantplug.support.arrays import Floats, Int64s, offsets_of

STRETCH_BASES = 200
USUAL_WEIGHT = 4.0  # k
TELLING_DEPTH = 5.0  # transcripts with fewer fragments in a stretch do not show φ


def stretch_offsets(lengths: Int64s) -> Int64s:
    """Stretches are numbered through all of some transcripts. These are the first of each, and the number of all."""
    return offsets_of(lengths // STRETCH_BASES + 1)


def stretches_of(fragments: Fragments, offsets: Int64s, first_stretches: Int64s) -> Int64s:
    """The stretch that each fragment's middle lies in. `offsets` groups the fragments by transcript."""
    stretches = np.empty(len(fragments.start), np.int64)
    _find_stretches(fragments, offsets, first_stretches, stretches)
    return stretches


class Coverage:
    """The observed and the drawn fragments of some transcripts, by the stretch that their middle lies in."""

    def __init__(self, lengths: Int64s, observed: Fragments, counts: Int64s, drawn: Fragments, offsets: Int64s) -> None:
        """Both sets are grouped by transcript: `observed` in groups of `counts`, and `drawn` by `offsets`."""
        self._offsets = stretch_offsets(lengths)
        self._counts = counts
        self.observed = np.bincount(stretches_of(observed, offsets_of(counts), self._offsets), None, self._offsets[-1])
        self._observed_roots = np.sqrt(self.observed + 3 / 8)
        self.drawn_stretches = stretches_of(drawn, offsets, self._offsets)
        reachable = np.bincount(self.drawn_stretches, minlength=self._offsets[-1]) > 0
        self._stretch_counts = np.add.reduceat(reachable, self._offsets[:-1], dtype=np.int64)

    def predicted(self, factors: Floats) -> Floats:
        """Each stretch's share of its transcript's observed fragments, if the drawn ones have these factors."""
        sums = np.zeros(self._offsets[-1])
        _add_at(sums, self.drawn_stretches, factors)
        return sums * self.for_stretches(self._counts / self.totals(sums))

    def dispersions(self, predicted: Floats) -> Floats:
        """Each transcript's dispersion, at least 1, given the predicted count of each stretch."""
        chi_squares = 4 * self.totals((self._observed_roots - np.sqrt(predicted + 3 / 8)) ** 2)
        freedom = self._stretch_counts - 1
        depths = self._counts / self._stretch_counts
        telling = (freedom > 0) & (depths >= TELLING_DEPTH)
        excesses = (chi_squares[telling] / freedom[telling] - 1) / depths[telling]
        lumpiness = max(float(np.median(excesses)), 0) if len(excesses) else 0  # φ
        dispersions: Floats = (chi_squares + USUAL_WEIGHT * (1 + lumpiness * depths)) / (freedom + USUAL_WEIGHT)
        return dispersions.clip(1)

    def for_stretches(self, of_transcripts: Floats) -> Floats:
        return np.repeat(of_transcripts, np.diff(self._offsets))

    def totals(self, of_stretches: Floats) -> Floats:
        """Each transcript's total of a value that is given for each stretch."""
        return np.add.reduceat(of_stretches, self._offsets[:-1])


@kernel
def _find_stretches(fragments: Fragments, offsets: Int64s, first_stretches: Int64s, stretches: Int64s) -> None:
    for group in range(len(offsets) - 1):
        for at in range(offsets[group], offsets[group + 1]):
            middle = fragments.start[at] + fragments.length[at] // 2
            stretches[at] = first_stretches[group] + middle // STRETCH_BASES


@kernel
def _add_at(sums: Floats, rows: Int64s, values: Floats) -> None:
    for at in range(len(rows)):
        sums[rows[at]] += values[at]
