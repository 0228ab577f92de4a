"""The E step: each class's fragments are shared among mature RNA, nascent RNA and DNA.

An entry with the weight w gives its class these terms, and the fragments go to the terms in proportion:

    on transcript t:          w × θ[t] × S5 × S3     mature, with the survivals of its two bins
                              w × z[t] × (e − x) / (e − s)     nascent, but spliced like t
    on an unspliced target:   w × the density of its piece, if it is on the gene's strand

DNA adds its density times the greatest w of the unspliced entries: genes that overlap share their DNA.
"""

from typing import NamedTuple

import numpy as np

from quantplug.api import Floats, Int32s, Int64s, inline, kernel
from quantplug_builtin.rna.ends import Slots
from quantplug_builtin.rna.zones import split_zone


class Table(NamedTuple):
    """The classes."""

    offsets: Int64s
    targets: Int32s
    zones: Int32s
    weights: Floats
    counts: Floats


class Sources(NamedTuple):
    """All that the terms are made of."""

    first_piece: Int64s  # for each target; −1 unless it is an unspliced one
    rates: Floats  # θ
    spliced: Floats  # z
    # (e − x) / (e − s) is `passed` − `passed_slope` × the part of the locus, between 0 and 1.
    passed: Floats
    passed_slope: Floats
    starts: Slots
    ends: Slots
    density: Floats  # for each piece
    dna: float
    antisense: int


class Shared(NamedTuple):
    mature: Floats  # for each target
    spliced: Floats
    pieces: Floats


class Terms(NamedTuple):
    """Room for those of one class."""

    mature: Floats
    other: Floats


def terms_for(table: Table) -> Terms:
    return Terms(*np.empty((2, int(np.diff(table.offsets).max(initial=0)))))


@inline
def survivals(sources: Sources, target: int, zone: int) -> tuple[float, float]:
    start_bin, end_bin, _ = split_zone(zone)
    start = sources.starts.survival[sources.starts.offsets[target] + start_bin]
    return start, sources.ends.survival[sources.ends.offsets[target] + end_bin]


@inline
def class_terms(table: Table, row: int, sources: Sources, terms: Terms) -> tuple[float, float]:
    """Fills `terms`. Returns the total, and the part of it that is DNA."""
    first, total, unspliced_weight = table.offsets[row], 0.0, 0.0
    for entry in range(first, table.offsets[row + 1]):
        target, zone, weight = table.targets[entry], table.zones[entry], table.weights[entry]
        mature = other = 0.0
        if sources.first_piece[target] < 0:
            start, end = survivals(sources, target, zone)
            mature = weight * sources.rates[target] * start * end
            passed = sources.passed[target] - sources.passed_slope[target] * split_zone(zone)[2]
            other = weight * sources.spliced[target] * min(max(passed, 0.0), 1.0) * start * end
        else:
            unspliced_weight = max(unspliced_weight, weight)
            if zone % 2 != sources.antisense:
                other = weight * sources.density[sources.first_piece[target] + zone // 2]
        terms.mature[entry - first], terms.other[entry - first] = mature, other
        total += mature + other
    dna = sources.dna * unspliced_weight
    return total + dna + 1e-200, dna


@inline
def _add_moments(slots: Slots, slot: int, count: float, term: float, total: float) -> None:
    reaching = term / slots.survival[slot]
    share = reaching / (reaching + max(total - term, 0.0))
    slots.first_moment[slot] += count * share
    slots.second_moment[slot] += count * share * share


@kernel
def share_fragments(table: Table, sources: Sources, for_ends: bool, terms: Terms, shared: Shared) -> None:
    """Adds to `shared`, and if `for_ends`, to the moments of the bins."""
    for row in range(len(table.counts)):
        total, _ = class_terms(table, row, sources, terms)
        first, count = table.offsets[row], table.counts[row]
        scale = count / total
        for entry in range(first, table.offsets[row + 1]):
            target, zone, mature = table.targets[entry], table.zones[entry], terms.mature[entry - first]
            if sources.first_piece[target] >= 0:
                shared.pieces[sources.first_piece[target] + zone // 2] += scale * terms.other[entry - first]
                continue
            shared.mature[target] += scale * mature
            shared.spliced[target] += scale * terms.other[entry - first]
            if for_ends and mature > 0:
                start_bin, end_bin, _ = split_zone(zone)
                if start_bin:
                    _add_moments(sources.starts, sources.starts.offsets[target] + start_bin, count, mature, total)
                if end_bin:
                    _add_moments(sources.ends, sources.ends.offsets[target] + end_bin, count, mature, total)
