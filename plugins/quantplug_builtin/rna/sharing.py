"""The E step: each class's fragments are shared among mature RNA, nascent RNA and DNA.

An entry with the weight w gives its class these terms, and the fragments go to the terms in proportion:

    on transcript t:          w × S5 × S3 × θ[t]                     mature, with the survivals of its two bins
                              w × S5 × S3 × z[t] (e − x) / (e − s)   nascent, but spliced like t
    on an unspliced target:   w × the density of its piece, if it is on the gene's strand

DNA adds its density times the greatest w of the unspliced entries: genes that overlap share their DNA.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from quantplug.api import Classes, Float32s, Floats, Int32s, Int64s, inline, kernel, parallel_each
from quantplug_builtin.rna.ends import Slots
from quantplug_builtin.rna.zones import split_zone

TASK_ENTRIES = 1 << 18


class Table(NamedTuple):
    """The classes."""

    offsets: Int64s
    targets: Int32s
    zones: Int32s
    weights: Floats
    counts: Floats
    widest: int  # the most entries in one


class Sources(NamedTuple):
    """All that the terms are made of."""

    first_piece: Int64s  # for each target; −1 unless it is an unspliced one
    rates: Floats  # θ
    spliced: Floats  # z
    passed: Float32s  # (e − x) / (e − s), by target and part of the locus
    starts: Slots
    ends: Slots
    density: Floats  # for each piece
    dna: float
    antisense: int  # the strand, as zones have it, that RNA is not on; or −1


class Shared(NamedTuple):
    mature: Floats  # for each target
    spliced: Floats
    pieces: Floats


class Terms(NamedTuple):
    """Room for the entries of one class."""

    survival: Floats  # S5 × S3, and 0 on an unspliced target
    mature: Floats
    other: Floats


def table_of(classes: Classes) -> Table:
    assert classes.zones is not None
    widest = int(np.diff(classes.offsets).max())
    return Table(classes.offsets, classes.transcripts, classes.zones, classes.weights, classes.counts, widest)


def tasks_of(classes: Classes) -> list[Int64s]:
    """Runs of whole components, the largest first. No two add to the same sums, so threads cannot change those."""
    components = classes.components
    cuts = np.flatnonzero(np.diff(components.entry_offsets // TASK_ENTRIES, prepend=-1))
    borders = np.unique(np.append(components.class_offsets[cuts], len(components.classes)))
    return sorted((np.sort(components.classes[first:last]) for first, last in pairwise(borders)), key=len, reverse=True)


def terms_for(table: Table) -> Terms:
    return Terms._make(np.empty((len(Terms._fields), table.widest)))


def share_fragments(
    table: Table, tasks: list[Int64s], sources: Sources, for_ends: bool, shared: Shared, threads: int
) -> None:
    """Fills `shared`, and if `for_ends`, adds to the moments of the bins."""
    for counts in shared:
        counts[:] = 0
    parallel_each(lambda rows: _share(table, rows, sources, for_ends, terms_for(table), shared), tasks, threads)


@inline
def _survival(slots: Slots, target: int, number: int) -> float:
    return float(slots.survival[slots.offsets[target] + number])


@inline
def class_terms(table: Table, row: int, sources: Sources, terms: Terms) -> tuple[float, float]:
    """Fills `terms`. Returns the total, and the part of it that is DNA."""
    first, total, unspliced_weight = table.offsets[row], 0.0, 0.0
    for entry in range(first, table.offsets[row + 1]):
        target, zone, weight = table.targets[entry], table.zones[entry], table.weights[entry]
        survival = mature = other = 0.0
        if sources.first_piece[target] < 0:
            start_bin, end_bin, part = split_zone(zone)
            survival = _survival(sources.starts, target, start_bin) * _survival(sources.ends, target, end_bin)
            mature = weight * survival * sources.rates[target]
            other = weight * survival * sources.spliced[target] * sources.passed[target, part]
        else:
            unspliced_weight = max(unspliced_weight, weight)
            if zone % 2 != sources.antisense:
                other = weight * sources.density[sources.first_piece[target] + zone // 2]
        terms.survival[entry - first], terms.mature[entry - first], terms.other[entry - first] = survival, mature, other
        total += mature + other
    dna = sources.dna * unspliced_weight
    return total + dna + 1e-200, dna


@inline
def _add_moments(slots: Slots, slot: int, count: float, term: float, total: float) -> None:
    """q = (term / S) / (term / S + the other terms)."""
    share = term / (term + slots.survival[slot] * max(total - term, 0.0))
    slots.first_moment[slot] += count * share
    slots.second_moment[slot] += count * share * share


@kernel
def _share(table: Table, rows: Int64s, sources: Sources, for_ends: bool, terms: Terms, shared: Shared) -> None:
    for row in rows:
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
