"""The distribution of fragment lengths, and the effective lengths that follow from it."""

from dataclasses import dataclass, replace

import numpy as np

from quantplug.support.arrays import Floats, Int64s

PRIOR_FRAGMENTS = 5.0  # what --fldMean and --fldSD weigh against observed pairs
USUAL_SPREAD = 0.3  # standard deviation over mean
WIDE_SHARE = 0.9  # of the mixture under which single reads are assigned
UNSEEN_LENGTHS = 1e-4  # spread over all lengths, so that none is impossible
LEAST_EFFECTIVE_LENGTH = 20.0
# A transcript's count says little of its abundance unless it can hold this share of the fragments, or unless
# fragments overhang at this rate.
TELLING_SHARE, TELLING_OVERHANG = 0.05, 0.5


def mean_and_sd(weights: Floats) -> tuple[float, float]:
    lengths = np.arange(len(weights))
    mean = np.average(lengths, weights=weights)
    return float(mean), float(np.sqrt(np.average((lengths - mean) ** 2, weights=weights)))


@dataclass(frozen=True)
class FragmentLengths:
    """In the formulas, p(l) is the chance of fragment length l, L is a transcript's length, and h is the overhang."""

    pmf: Floats  # p(l) for l from 0 to --fldMax, on a transcript that is long enough for any fragment
    # How often a fragment that runs past a transcript's end is sequenced and counted, beside one inside it.
    # It is 0 if molecules end where their records do, and about 1 for the coding sequences of an operon.
    overhang: float = 0.0

    @classmethod
    def normal(cls, mean: float, sd: float, longest: int) -> "FragmentLengths":
        exponent = -0.5 * ((np.arange(1, longest + 1) - mean) / max(sd, 1e-3)) ** 2
        density = np.append(0, np.exp(exponent - exponent.max()))
        return cls(density / density.sum())

    @classmethod
    def gamma(cls, mean: float, sd: float, longest: int) -> "FragmentLengths":
        ratios, shape = np.arange(1, longest + 1) / mean, (mean / max(sd, 1e-3)) ** 2
        exponent = (shape - 1) * np.log(ratios) - shape * ratios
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
        return replace(self, pmf=mass / mass.sum())

    def widened(self) -> "FragmentLengths":
        """For a distribution that is only assumed: mixed with one as wide as libraries often are."""
        mean, sd = mean_and_sd(self.pmf)
        if sd >= USUAL_SPREAD * mean:
            return self
        wide = self.normal(mean, USUAL_SPREAD * mean, len(self.pmf) - 1)
        return replace(self, pmf=self.pmf + WIDE_SHARE * (wide.pmf - self.pmf))

    def with_every_length(self) -> "FragmentLengths":
        return replace(self, pmf=self.pmf + UNSEEN_LENGTHS / len(self.pmf))

    @property
    def mean(self) -> float:
        return mean_and_sd(self.pmf)[0]

    def partial_moment(self, power: int, lengths: Int64s) -> Floats:
        """Σ_{l ≤ L} p(l) l^power. Power 0 gives F(L), the share of the fragments that fit."""
        sums: Floats = np.cumsum(self.pmf * np.arange(len(self.pmf), dtype=float) ** power)
        return sums.take(lengths, mode="clip")

    def expected_starts(self, lengths: Int64s) -> Floats:
        """S + h (L − S), where S = Σ_{l ≤ L} p(l) (L − l + 1): what one molecule yields, up to a constant."""
        inside = (lengths + 1) * self.partial_moment(0, lengths) - self.partial_moment(1, lengths)
        return inside + self.overhang * (lengths - inside)

    def effective_lengths(self, lengths: Int64s) -> Floats:
        """E = I + h (L − I), where I is L less the mean length of the fragments that fit.

        Where hardly a fragment fits, E is near 0 and a stray fragment would claim a large share of TPM. There
        it moves towards L, and it is never below 20 bases unless L is.
        """
        fitting = self.partial_moment(0, lengths)
        inside = np.where(fitting > 0, lengths - self.partial_moment(1, lengths) / fitting.clip(1e-300), 0)
        effective = inside + self.overhang * (lengths - inside)
        doubt = (1 - fitting / TELLING_SHARE - self.overhang / TELLING_OVERHANG).clip(0)
        least = lengths.clip(1, LEAST_EFFECTIVE_LENGTH)
        return np.asarray(np.maximum(effective + doubt * (lengths - effective), least), np.float64)
