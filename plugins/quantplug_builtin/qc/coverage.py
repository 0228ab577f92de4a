"""Coverage from 5′ to 3′. It needs no genes: a transcript counts if it has most of the fragments that fit it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from quantplug.api import Curve, Floats

LEAST_LENGTH = 1000  # on shorter ones, the fall at each end reaches the middle
LEAST_FRAGMENTS = 10
LEAST_SHARE = 0.7  # the rest are of other isoforms, which cover only a part
FULL_WEIGHT = 50  # fragments, beyond which a transcript's own unevenness outweighs the noise of counting


class Coverage(NamedTuple):
    profile: Floats  # with a mean of 1; empty if no transcript counts
    transcripts: int

    @property
    def three_prime_bias(self) -> float:
        """The coverage of the last 30% of the length over that of the first 30%, and at most 100."""
        if not (bins := round(0.3 * len(self.profile))):
            return np.nan
        return float(self.profile[-bins:].mean() / max(self.profile[:bins].mean(), self.profile.max() / 100))


def coverage_of(seen: Mapping[str, NDArray[Any]], counts: Floats) -> Coverage:
    if "profiles" not in seen:
        return Coverage(np.zeros(0), 0)
    rows = seen["profiles"][counts[seen["profiled"]] >= LEAST_SHARE * seen["profiled_fitting"]].astype(float)
    if not len(rows):
        return Coverage(np.zeros(0), 0)
    profile = (rows / rows.sum(axis=1, keepdims=True).clip(FULL_WEIGHT)).sum(axis=0)
    return Coverage(profile / profile.mean(), len(rows))


def coverage_curve(lines: Mapping[str, Floats]) -> Curve:
    bins = len(next(iter(lines.values())))
    return Curve(
        "Coverage from 5′ to 3′", "% of the length", 100 * (np.arange(bins) + 0.5) / bins, lines, "over the mean"
    )
