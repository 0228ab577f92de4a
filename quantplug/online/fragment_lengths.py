"""The distribution of fragment lengths, and the effective lengths that follow from it."""

from dataclasses import dataclass

import numpy as np

from quantplug.support.arrays import Floats, Int64s

PRIOR_FRAGMENTS = 5.0  # what --fldMean and --fldSD weigh against observed pairs
USUAL_SPREAD = 0.3  # standard deviation over mean
HEDGED_SHARE = 0.1


def mean_and_sd(weights: Floats) -> tuple[float, float]:
    lengths = np.arange(len(weights))
    mean = np.average(lengths, weights=weights)
    return float(mean), float(np.sqrt(np.average((lengths - mean) ** 2, weights=weights)))


@dataclass(frozen=True)
class FragmentLengths:
    pmf: Floats  # for lengths from 0 to --fldMax

    @classmethod
    def normal(cls, mean: float, sd: float, longest: int) -> "FragmentLengths":
        exponent = -0.5 * ((np.arange(1, longest + 1) - mean) / max(sd, 1e-3)) ** 2
        density = np.append(0, np.exp(exponent - exponent.max()))
        return cls(density / density.sum())

    def updated(self, observed: Floats) -> "FragmentLengths":
        """With this as the prior, after a histogram of pairs. Fewer pairs are smoothed more."""
        smoothed = observed
        if (total := observed.sum()) >= 1:
            width = max(1.0, 0.5 * mean_and_sd(observed)[1] * total**-0.2)
            reach = int(4 * width)
            bell = np.exp(-0.5 * (np.arange(-reach, reach + 1) / width) ** 2)
            smoothed = np.convolve(observed, bell / bell.sum())[reach : reach + len(observed)]
            smoothed[0] = 0
        mass = smoothed + PRIOR_FRAGMENTS * self.pmf
        return FragmentLengths(mass / mass.sum())

    def hedged(self) -> "FragmentLengths":
        """For a distribution that is only assumed: mixed with one as wide as libraries often are."""
        mean, sd = mean_and_sd(self.pmf)
        if sd >= USUAL_SPREAD * mean:
            return self
        wide = self.normal(mean, USUAL_SPREAD * mean, len(self.pmf) - 1)
        return FragmentLengths(self.pmf + HEDGED_SHARE * (wide.pmf - self.pmf))

    @property
    def mean(self) -> float:
        return mean_and_sd(self.pmf)[0]

    def effective_lengths(self, lengths: Int64s) -> Floats:
        """Length less the mean of the fragments that fit, or the length itself where that is below 1."""
        fitting = np.cumsum(self.pmf)
        means = np.cumsum(self.pmf * np.arange(len(self.pmf))) / np.where(fitting > 0, fitting, 1)
        effective = lengths - means[np.minimum(lengths, len(means) - 1)]
        return np.where(effective >= 1, effective, np.maximum(lengths, 1))
