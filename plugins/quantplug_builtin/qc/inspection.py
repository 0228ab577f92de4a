"""What the bases of the inspected fragments show."""

from typing import NamedTuple

import numpy as np

from quantplug.api import Floats, Int64s

# The columns of their tallies, which have a row for the unmapped fragments and one for the mapped.
COLUMNS = 6
FRAGMENTS, WITH_ADAPTER, PLACES_TRIED, RRNA_BASES, COMPARED, MISMATCHES = range(COLUMNS)


class Inspection(NamedTuple):
    """Each is NaN if it was not measured. The arrays are shares of the unmapped, and of the mapped."""

    mismatches: float
    adapters: float
    adapters_among: Floats
    rrna_among: Floats


def inspection_of(tallies: Int64s | None) -> Inspection:
    if tallies is None or not tallies[:, FRAGMENTS].any():
        return Inspection(np.nan, np.nan, np.full(2, np.nan), np.full(2, np.nan))
    totals = tallies.sum(axis=0)
    return Inspection(
        totals[MISMATCHES] / totals[COMPARED] if totals[COMPARED] else np.nan,
        totals[WITH_ADAPTER] / totals[FRAGMENTS],
        tallies[:, WITH_ADAPTER] / tallies[:, FRAGMENTS].clip(1),
        (tallies[:, RRNA_BASES] / tallies[:, PLACES_TRIED].clip(1)).clip(max=1),
    )
