"""The fitted model as an ordinary problem, which any optimizer, sampler or bias model can take on.

Survivals go into the weights. All that is not mature in a class becomes one entry, on the unspliced target that has
most of it. Zones are then of no more use, so classes that are alike again are merged.
"""

from typing import NamedTuple

import numpy as np

from quantplug.api import (
    Classes,
    Floats,
    Int32s,
    Int64s,
    inline,
    kernel,
    parallel_each,
    parallel_map,
    shift_right,
    wrapping_multiply,
)
from quantplug_builtin.rna.layout import Layout, offsets_of
from quantplug_builtin.rna.sharing import Sources, Table, Terms, class_terms, terms_for

# An unspliced target's level was fitted from introns, which its classes no longer show. A class of its own holds it
# there: with this many fragments, and so many more for each that it shares with a transcript.
LEAST_ANCHOR, ANCHOR_PER_SHARED = 20.0, 4.0
NEGLIGIBLE_SHARE = 1e-4
NEGLIGIBLE_SURVIVAL = 1e-3
LABEL_STEP, LABELS = 1.6, 8  # weights are alike within this factor, and all that are this many steps down
TASK_CLASSES = 1 << 15
MIX = 0x2545F4914F6CDD1D


class Entries(NamedTuple):
    targets: Int32s
    weights: Floats
    centres: Floats


class Merged(NamedTuple):
    """The classes of one task, with the hash table that finds them."""

    entries: Entries  # one class's worth of room follows the last
    offsets: Int64s
    counts: Floats
    hashes: Int64s
    slots: Int64s  # the number of a class, or −1


class Part(NamedTuple):
    """Some of the new classes."""

    sizes: Int64s
    counts: Floats
    targets: Int32s
    weights: Floats
    centres: Floats


def merged_classes(
    table: Table, centres: Floats | None, layout: Layout, sources: Sources, levels: Floats, threads: int
) -> tuple[Classes, Floats]:
    """The classes, and the count that the fit gave each unspliced target, anchor included.

    `levels` are the rates that unspliced targets are to have with those counts, and 1 for other targets.
    """
    given = np.zeros(0) if centres is None else centres

    def merge_some(first: int) -> Part:
        last = min(first + TASK_CLASSES, len(table.counts))
        rows, room = last - first, table.offsets[last] - table.offsets[first] + last - first
        entries = Entries(np.empty(room, np.int32), np.empty(room), np.empty(room))
        slots = np.full(2 << rows.bit_length(), -1)
        out = Merged(entries, np.zeros(rows + 1, np.int64), np.zeros(rows), np.empty(rows, np.int64), slots)
        count = _merge(table, first, last, given, layout, sources, terms_for(table), out)
        size, sizes, counts = out.offsets[count], np.diff(out.offsets[: count + 1]), out.counts[:count]
        means = given if centres is None else entries.centres[:size] / np.repeat(counts, sizes)
        return Part(sizes, counts, entries.targets[:size].copy(), entries.weights[:size].copy(), means)

    parts, shared = [], np.zeros(len(levels))
    for part in parallel_map(merge_some, range(0, len(table.counts), TASK_CLASSES), threads):
        parts.append(part)
        np.add.at(shared, part.targets, part.weights)
    shared *= sources.first_piece >= 0
    # At least one, so that the fragments of the classes that were dropped still have a kind of target to be counted as.
    anchored = np.flatnonzero(shared) if shared.any() else layout.unspliced[:1]
    anchors = LEAST_ANCHOR + ANCHOR_PER_SHARED * shared
    ones = np.ones(len(anchored))
    parts.append(Part(ones.astype(np.int64), anchors[anchored], anchored.astype(np.int32), ones, ones))
    sizes, counts, targets, weights, mean_centres = parallel_map(np.concatenate, zip(*parts, strict=True), threads)
    offsets = offsets_of(sizes)

    def normalize(first: int) -> None:
        _normalize(offsets[first : first + TASK_CLASSES + 1], targets, levels, weights)

    parallel_each(normalize, range(0, len(counts), TASK_CLASSES), threads)
    classes = Classes(offsets, targets, weights, counts, len(levels), centres=None if centres is None else mean_centres)
    return classes, shared + anchors


@inline
def _rewrite(
    table: Table, row: int, centres: Floats, layout: Layout, sources: Sources, terms: Terms, out: Entries, first: int
) -> int:
    """Writes a class's new entries from `first` on, and returns their end. There are none if nothing mature is left.

    Weights are over the class's total at the fit, so that a sum of them over classes leaves the fit where it is.
    That of the unspliced target is then its number of fragments.
    """
    total, other = class_terms(table, row, sources, terms)
    count, end, unspliced, most = table.counts[row], first, -1, -1.0
    for term, entry in enumerate(range(table.offsets[row], table.offsets[row + 1])):
        target = table.targets[entry]
        other += terms.other[term]
        if terms.other[term] > most and layout.locus[target] >= 0:
            unspliced, most = layout.unspliced[layout.locus[target]], terms.other[term]
        if terms.survival[term] > NEGLIGIBLE_SURVIVAL or terms.mature[term] > 0.1 * total:
            out.targets[end], out.weights[end] = target, count / total * table.weights[entry] * terms.survival[term]
            out.centres[end] = count * centres[entry] if len(centres) else 0.0
            end += 1
    if end == first or other < NEGLIGIBLE_SHARE * total:
        return end
    at = end
    while at > first and out.targets[at - 1] > unspliced:  # another plugin's targets may follow
        out.targets[at], out.weights[at] = out.targets[at - 1], out.weights[at - 1]
        out.centres[at] = out.centres[at - 1]
        at -= 1
    out.targets[at], out.weights[at], out.centres[at] = unspliced, count * other / total, 0.0
    return end + 1


@inline
def _hash(entries: Entries, first: int, end: int, count: float, sources: Sources) -> int:
    """Classes are alike if they have the same targets, and about the same ratios of weights."""
    heaviest, mixed = 0.0, 0
    for at in range(first, end):
        if sources.first_piece[entries.targets[at]] < 0:
            heaviest = max(heaviest, entries.weights[at])
    for at in range(first, end):
        bound = (heaviest if sources.first_piece[entries.targets[at]] < 0 else count) / np.sqrt(LABEL_STEP)
        label = 0
        while entries.weights[at] < bound and label < LABELS - 1:
            bound, label = bound / LABEL_STEP, label + 1
        mixed = wrapping_multiply(mixed ^ ~(entries.targets[at] * LABELS + label), MIX)
        mixed ^= shift_right(mixed, 29)
    return mixed


@kernel
def _merge(
    table: Table,
    first_row: int,
    last_row: int,
    centres: Floats,
    layout: Layout,
    sources: Sources,
    terms: Terms,
    out: Merged,
) -> int:
    """Returns the number of classes."""
    entries, classes, mask = out.entries, 0, len(out.slots) - 1
    for row in range(first_row, last_row):
        first = out.offsets[classes]
        end = _rewrite(table, row, centres, layout, sources, terms, entries, first)
        if end == first:
            continue
        hashed = _hash(entries, first, end, table.counts[row], sources)
        slot = hashed & mask
        while out.slots[slot] >= 0 and out.hashes[out.slots[slot]] != hashed:
            slot = (slot + 1) & mask
        if out.slots[slot] < 0:
            out.slots[slot], out.hashes[classes], out.offsets[classes + 1] = classes, hashed, end
            classes += 1
        else:
            for at, entry in enumerate(range(out.offsets[out.slots[slot]], out.offsets[out.slots[slot] + 1])):
                entries.weights[entry] += entries.weights[first + at]
                entries.centres[entry] += entries.centres[first + at]
        out.counts[out.slots[slot]] += table.counts[row]
    return classes


@kernel
def _normalize(offsets: Int64s, targets: Int32s, levels: Floats, weights: Floats) -> None:
    for row in range(len(offsets) - 1):
        total = 0.0
        for entry in range(offsets[row], offsets[row + 1]):
            weights[entry] /= levels[targets[entry]]
            total += weights[entry]
        for entry in range(offsets[row], offsets[row + 1]):
            weights[entry] = max(weights[entry] / total, 1e-100)
