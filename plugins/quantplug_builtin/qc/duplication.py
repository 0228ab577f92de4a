"""Duplicates, and how many of them expression does not explain.

Two molecules of a strong gene often start and end at the same places by chance, and those of a weak gene almost never
do. So the duplicates of weak genes measure PCR, as in dupRadar (Sayols and others, 2016). It copies strong genes alike.
"""

import numpy as np

from quantplug.api import Curve, Floats, Int64s

# A place's crowding is how many other fragments are expected there by chance. For a lone read that is the fragments
# per base, times this factor for the unevenness of real libraries.
LONE_CROWDING = 3.0
CROWDING = 2.0 ** np.arange(-18, 14)  # the middles of the bins
# The crowding of molecules in the places that measure PCR. A deep run of single reads has too few places that are
# as sparse as is wanted, and takes the sparsest that it has.
WANTED_CROWDING, MOST_CROWDING = 0.07, 0.5
WANTED_PLACES, LEAST_PLACES = 200, 50
LEAST_DRAWN = 50  # fragments behind a point of the curve


def pair_crowding(fragment_lengths: Floats) -> float:
    """A pair has two uneven ends, and meets only pairs of its own length."""
    return min(LONE_CROWDING**2 * float(fragment_lengths @ fragment_lengths), LONE_CROWDING)


def by_crowding(crowding: Floats, copies: Int64s) -> Int64s:
    """The places and their fragments, in bins of crowding. A last bin has those on no transcript."""
    bins = np.where(crowding > 0, np.searchsorted(CROWDING[:-1] * np.sqrt(2), crowding), len(CROWDING))
    return np.array([np.bincount(bins, weights, len(CROWDING) + 1) for weights in (None, copies)], np.int64)


def all_duplicates(binned: Int64s) -> float:
    """The share of the mapped fragments that lie where an earlier one does."""
    places, fragments = binned.sum(axis=1)
    return float(1 - places / fragments) if fragments else np.nan


def pcr_duplicates(binned: Int64s) -> float:
    """1 − molecules / fragments, over the bins where molecules seldom meet.

    At a crowding of c molecules, a place that is taken holds about 1 + c / 2 of them.
    """
    places, fragments = binned[:, :-1]
    molecules_per_fragment = np.cumsum(places) / np.cumsum(fragments).clip(1)
    crowding = CROWDING * molecules_per_fragment
    limits = np.where(np.cumsum(places) - places < WANTED_PLACES, MOST_CROWDING, WANTED_CROWDING)
    is_sparse = np.logical_and.accumulate(crowding <= limits)
    if places[is_sparse].sum() < LEAST_PLACES:
        return np.nan
    molecules = (places * (1 + crowding / 2))[is_sparse].sum()
    return max(float(1 - molecules / fragments[is_sparse].sum()), 0.0)


def duplication_curves(binned: Int64s, fragment_lengths: Floats, is_paired: bool) -> list[Curve]:
    places, fragments = binned[:, :-1]
    if np.count_nonzero(drawn := fragments >= LEAST_DRAWN) < 2:
        return []
    per_kb = 1000 * CROWDING[drawn] / (pair_crowding(fragment_lengths) if is_paired else LONE_CROWDING)
    lines = {"": 100 * (1 - places[drawn] / fragments[drawn])}
    return [Curve("Duplicates by expression", "log₁₀ fragments per kb", np.log10(per_kb), lines, "% duplicates")]
