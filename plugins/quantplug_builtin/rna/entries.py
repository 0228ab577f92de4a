"""The passes over the entries of the classes: their factors for the loop, and sums of the fragments that it gave them.

    on a transcript:          S5 × S3, the survivals of the bins of the fragment's two edges
    on an unspliced target:   the density of nascent RNA and DNA at its *site*: a segment, and a strand if that is known

A fragment that lies inside no annotated transcript may also be *stray*, such as an unannotated gene's. With d the
density of such fragments at its site, and R that of the transcripts whose ends could reach it, its background is at
least max(STRAY_SHARE × d, d − MOST_EXTENDED × R). So a silent gene does not grow an end to claim its neighbour's RNA.
"""

from typing import NamedTuple

import numpy as np

from quantplug.api import Classes, Float32s, Floats, Fragments, Int32s, Int64s, inline, kernel, parallel_each
from quantplug_builtin.rna.constants import MOST_EXTENDED, STRAY_SHARE
from quantplug_builtin.rna.ends import Moments, Side
from quantplug_builtin.rna.layout import Layout
from quantplug_builtin.rna.zones import bin_at, origins_of, split_zone

TASK_CLASSES = 1 << 15
LEAST_DENSITY = 1e-12
LEAST_WEIGHT = 0.1  # of a class's best, for an entry to count as a sign of expression
# For each target. The first is −1 unless it is an unspliced one.
TARGET = np.dtype(
    [(name, np.int32) for name in ("first_site", "start_slot", "end_slot")]
    + [(name, np.int16) for name in ("start_annotated", "end_annotated", "start_last", "end_last")]
)


class Table(NamedTuple):
    offsets: Int64s
    targets: Int32s
    zones: Int32s
    weights: Floats
    counts: Floats
    records: np.ndarray
    strand_mask: int  # takes the strand out of a site, if the library is not stranded


class Levels(NamedTuple):
    starts: Float32s  # the survival in each slot
    ends: Float32s


class Census(NamedTuple):
    """What the classes show before anything is fitted."""

    outside: Floats  # for each site, the fragments that lie inside no annotated transcript
    inside: Floats  # for each target, the fragments that lie inside it
    spliced: Floats  # and those of them that fit no unspliced sequence


def table_of(classes: Classes, layout: Layout, starts: Side, ends: Side, is_stranded: bool) -> Table:
    assert classes.zones is not None
    records = np.empty(len(layout.row), TARGET)
    records["first_site"] = -1
    records["first_site"][layout.unspliced] = 2 * layout.first_segment
    for name, side in (("start", starts), ("end", ends)):
        records[f"{name}_slot"], records[f"{name}_last"] = side.slots, side.last
        records[f"{name}_annotated"] = side.bins.annotated
    zones = np.require(classes.zones, requirements="W")
    return Table(
        classes.offsets, classes.transcripts, zones, classes.weights, classes.counts, records, -1 if is_stranded else -2
    )


def census_of(table: Table, sites: int) -> Census:
    census = Census(np.zeros(sites), *np.zeros((2, len(table.records))))
    _take_census(table, census)
    return census


def entry_factors(
    table: Table, levels: Levels, densities: Floats, stray: Floats, rates: Floats, threads: int
) -> Floats:
    factors = np.empty(len(table.targets))

    def find(first: int) -> None:
        _find_factors(
            table, first, min(first + TASK_CLASSES, len(table.counts)), levels, densities, stray, rates, factors
        )

    parallel_each(find, range(0, len(table.counts), TASK_CLASSES), threads)
    return factors


def tally(
    table: Table, expected: Floats, levels: Levels, sites: int, for_ends: bool
) -> tuple[Floats, Moments, Moments]:
    """The fragments that are background at each site, and if `for_ends`, the moments of the starts and of the ends."""
    background = np.zeros(sites)
    starts, ends = (Moments(*np.zeros((2, len(side) * for_ends), np.float32)) for side in levels)
    _tally(table, expected, levels, background, starts, ends)
    return background, starts, ends


def survivals(fragments: Fragments, lengths: Int64s, sides: tuple[Side, Side], levels: Levels) -> Floats:
    """S5 × S3 of any fragments."""
    factors = np.ones(len(fragments.start))
    offsets = -fragments.start, fragments.start + fragments.length - lengths[fragments.transcript]
    for side, outward, of_slots in zip(sides, offsets, levels, strict=True):
        grid = origins_of(side.bins), side.bins.last, side.bins.width
        _apply_levels(np.array(fragments.transcript), outward.astype(np.int64), *grid, side.slots, of_slots, factors)
    return factors


@kernel
def _apply_levels(
    targets: Int32s,
    offsets: Int64s,
    origins: Int64s,
    last: Int64s,
    width: int,
    slots: Int64s,
    levels: Float32s,
    out: Floats,
) -> None:
    for at, target in enumerate(targets):
        out[at] *= levels[slots[target] + bin_at(offsets[at], origins[target], last[target], width)]


@inline
def _site(table: Table, entry: int) -> int:
    """−1 on a transcript."""
    first = table.records[table.targets[entry]]["first_site"]
    return int(first + (table.zones[entry] & table.strand_mask)) if first >= 0 else -1


@inline
def _is_inside(table: Table, entry: int) -> bool:
    record, (start_bin, end_bin) = table.records[table.targets[entry]], split_zone(table.zones[entry])
    return bool((start_bin <= record["start_annotated"]) & (end_bin <= record["end_annotated"]))


@kernel
def _take_census(table: Table, census: Census) -> None:
    for row, count in enumerate(table.counts):
        entries, best, in_genome, fits_one = range(table.offsets[row], table.offsets[row + 1]), 0.0, 0.0, False
        for entry in entries:
            best = max(best, table.weights[entry])
            if _site(table, entry) >= 0:
                in_genome += table.weights[entry]
            else:
                fits_one |= _is_inside(table, entry)
        for entry in entries:
            site = _site(table, entry)
            if site >= 0:
                census.outside[site] += 0.0 if fits_one else count * table.weights[entry] / in_genome
            elif _is_inside(table, entry) and table.weights[entry] >= LEAST_WEIGHT * best:
                census.inside[table.targets[entry]] += count
                census.spliced[table.targets[entry]] += 0.0 if in_genome else count


@kernel
def _find_factors(
    table: Table, first: int, last: int, levels: Levels, densities: Floats, stray: Floats, rates: Floats, out: Floats
) -> None:
    for row in range(first, last):
        entries, fits_one, reaching = range(table.offsets[row], table.offsets[row + 1]), False, 0.0
        for entry in entries:
            site = _site(table, entry)
            if site >= 0:
                out[entry] = densities[site] + LEAST_DENSITY
                continue
            record, (start_bin, end_bin) = table.records[table.targets[entry]], split_zone(table.zones[entry])
            at_start, at_end = (
                levels.starts[record["start_slot"] + start_bin],
                levels.ends[record["end_slot"] + end_bin],
            )
            out[entry] = np.float64(at_start) * at_end
            fits_one |= _is_inside(table, entry)
            if start_bin <= record["start_last"] and end_bin <= record["end_last"]:
                reaching += rates[table.targets[entry]]
        for entry in range(entries.start, entries.start if fits_one else entries.stop):
            site = _site(table, entry)
            if site >= 0:
                out[entry] = max(out[entry], STRAY_SHARE * stray[site], stray[site] - MOST_EXTENDED * reaching)


@inline
def _add_moments(moments: Moments, slot: int, level: float, count: float, expected: float) -> None:
    """With p the entry's share of its class, q = p / (p + S (1 − p))."""
    share = expected / (expected + level * max(count - expected, 0.0))
    moments.first[slot] += count * share
    moments.second[slot] += count * share * share


@kernel
def _tally(table: Table, expected: Floats, levels: Levels, background: Floats, starts: Moments, ends: Moments) -> None:
    for row, count in enumerate(table.counts):
        for entry in range(table.offsets[row], table.offsets[row + 1]):
            site = _site(table, entry)
            if site >= 0:
                background[site] += expected[entry]
            elif len(ends.first) and expected[entry] > LEAST_DENSITY:
                record, (start_bin, end_bin) = table.records[table.targets[entry]], split_zone(table.zones[entry])
                if start_bin:
                    slot = record["start_slot"] + start_bin
                    _add_moments(starts, slot, levels.starts[slot], count, expected[entry])
                if end_bin:
                    slot = record["end_slot"] + end_bin
                    _add_moments(ends, slot, levels.ends[slot], count, expected[entry])
