"""Whether two sets of counts are of the same reads, of the same library, or of different samples.

Of a gene's n fragments in two parts of one library, the first has a binomial share p. If the log ratio of two samples
also varies between genes with the deviation s, then z² = (a − np)² / npq has the mean 1 + npq s², where q = 1 − p.
Parts that share reads have a mean below 1.
"""

from typing import NamedTuple

import numpy as np

from quantplug.api import Floats

LEAST_VARIANCE = 4  # npq, for z to be nearly normal
MOST_SQUARE = 9.0  # of z, so that a few genes do not decide
SURE = 4.0  # standard errors
SPREADS = np.arange(0, 2, 0.005)


class Differences(NamedTuple):
    squares: Floats  # z²
    variances: Floats  # npq

    def spread(self, noise: float) -> float:
        """The estimate of s, if counting alone gives z² the mean `noise`. It is 0 unless s is surely above 0."""
        if not len(self.squares):
            return 0.0
        means = (self.squares / (noise + np.outer(SPREADS**2, self.variances))).clip(max=MOST_SQUARE).mean(axis=1)
        is_sure = means[0] > 1 + SURE * np.sqrt(2 / len(self.squares))
        return float(SPREADS[np.count_nonzero(means[:-1] > 1)]) if is_sure else 0.0

    def share_reads(self) -> bool:
        """Whether they differ much less than counting allows. The cube root of a mean of z² is nearly normal."""
        if not len(self.squares):
            return False
        mean, variance = self.squares.clip(max=MOST_SQUARE).mean(), 2 / (9 * len(self.squares))
        return bool(mean < 0.6 and np.cbrt(mean) < 1 - variance - (SURE + 1) * np.sqrt(variance))


def differences(first: Floats, second: Floats, most_rows: int) -> Differences:
    """Of the rows with the most fragments."""
    sums = first + second
    rows = np.argsort(-sums, kind="stable")[: min(most_rows, np.count_nonzero(sums >= 4 * LEAST_VARIANCE))]
    first, sums = first[rows], sums[rows]
    weights = np.minimum(sums, np.median(sums)) if len(sums) else sums  # so that rRNA does not set the share
    share = (weights * first / sums).sum() / max(weights.sum(), 1)
    variances = sums * share * (1 - share)
    kept = variances >= LEAST_VARIANCE
    return Differences((first - sums * share)[kept] ** 2 / variances[kept], variances[kept])
