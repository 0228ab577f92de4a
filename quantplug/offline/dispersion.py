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
from quantplug.support.arrays import Floats, Int64s, offsets_of

STRETCH_BASES = 200
USUAL_WEIGHT = 4.0  # k
TELLING_DEPTH = 5.0  # transcripts with fewer fragments in a stretch do not show φ


class Coverage:
    """The observed and the drawn fragments of some transcripts, by the stretch that their middle lies in."""

    def __init__(self, lengths: Int64s, observed: Fragments, counts: Int64s, drawn: Fragments, sizes: Int64s) -> None:
        """Both sets are grouped by transcript. `counts` and `sizes` are the numbers in each group."""
        self._offsets = offsets_of(lengths // STRETCH_BASES + 1)
        self._counts = counts
        self.observed = np.bincount(self.stretches_of(observed, counts), minlength=self._offsets[-1])
        self.drawn_stretches = self.stretches_of(drawn, sizes)
        reachable = np.bincount(self.drawn_stretches, minlength=self._offsets[-1]) > 0
        self._stretch_counts = np.add.reduceat(reachable, self._offsets[:-1], dtype=np.int64)

    def dispersions(self, expected: Floats) -> Floats:
        """Each transcript's dispersion, at least 1, if each drawn fragment stands for `expected` observed ones."""
        predicted = self.sums(self.drawn_stretches, expected)
        squares = 4 * (np.sqrt(self.observed + 3 / 8) - np.sqrt(predicted + 3 / 8)) ** 2
        chi_squares, freedom = np.add.reduceat(squares, self._offsets[:-1]), self._stretch_counts - 1
        depths = self._counts / self._stretch_counts
        telling = (freedom > 0) & (depths >= TELLING_DEPTH)
        excesses = (chi_squares[telling] / freedom[telling] - 1) / depths[telling]
        lumpiness = max(float(np.median(excesses)), 0) if len(excesses) else 0  # φ
        dispersions: Floats = (chi_squares + USUAL_WEIGHT * (1 + lumpiness * depths)) / (freedom + USUAL_WEIGHT)
        return dispersions.clip(1)

    def stretches_of(self, fragments: Fragments, group_sizes: Int64s) -> Int64s:
        middles = fragments.start + fragments.length // 2
        return np.repeat(self._offsets[:-1], group_sizes) + middles // STRETCH_BASES

    def sums(self, stretches: Int64s, values: Floats) -> Floats:
        """Each stretch's total, from the stretch and the value of each fragment."""
        return np.asarray(np.bincount(stretches, values, self._offsets[-1]), np.float64)

    def for_stretches(self, of_transcripts: Floats) -> Floats:
        return np.repeat(of_transcripts, np.diff(self._offsets))

    def shares(self, values: Floats) -> Floats:
        """A value for each stretch, as a share of its transcript's total."""
        return values / self.for_stretches(np.add.reduceat(values, self._offsets[:-1]))

    def centred(self, values: Floats, weights: Floats) -> Floats:
        """A value for each stretch, less its weighted mean within the transcript."""
        totals, masses = (np.add.reduceat(terms, self._offsets[:-1]) for terms in (values * weights, weights))
        return values - self.for_stretches(totals / masses.clip(1e-300))
