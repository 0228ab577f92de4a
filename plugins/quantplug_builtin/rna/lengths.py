"""How many fragments a stretch of bases can hold."""

from typing import NamedTuple

import numpy as np

from quantplug.api import Floats, Int64s, inline

UNSEEN_LENGTH = 1e-9  # so that no transcript has no places at all


class Lengths(NamedTuple):
    """By number of bases n, up to the longest fragment."""

    fitting: Floats  # F(n), the chance that a fragment is no longer
    places: Floats  # G(n) = F(1) + … + F(n), the expected number of places for a fragment
    mean: float


def lengths_of(pmf: Floats) -> Lengths:
    fitting = np.cumsum(pmf + UNSEEN_LENGTH) / np.sum(pmf + UNSEEN_LENGTH)
    return Lengths(fitting, np.cumsum(fitting), float(np.sum(1 - fitting)))


def places_of(lengths: Lengths, bases: Int64s) -> Floats:
    """G, for many numbers of bases at once."""
    longest = len(lengths.places) - 1
    return np.asarray(lengths.places.take(bases, mode="clip") + (bases - longest).clip(0), np.float64)


@inline
def share_fitting(lengths: Lengths, bases: int) -> float:
    return float(lengths.fitting[min(max(bases, 0), len(lengths.fitting) - 1)])


@inline
def places_in(lengths: Lengths, bases: float) -> float:
    longest = len(lengths.places) - 1
    return float(lengths.places[min(max(int(bases), 0), longest)] + max(bases - longest, 0.0))
