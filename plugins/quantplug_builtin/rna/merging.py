"""The fitted model as an ordinary problem, which any optimizer, sampler or bias model can take on.

Survivals go into the weights. All that is not mature in a class becomes one entry, on the unspliced target that has
most of it. Zones are then of no more use, so classes that are alike again are merged.
"""

from typing import NamedTuple

import numpy as np

from quantplug.api import Classes, Floats, Int32s, Int64s, inline, kernel, shift_right, wrapping_multiply
from quantplug_builtin.rna.layout import Layout, offsets_of
from quantplug_builtin.rna.sharing import Sources, Table, Terms, class_terms, survivals, terms_for

# An unspliced target's level was fitted from introns, which its classes no longer show. A class of its own holds it
# there: with this many fragments, and so many more for each that it shares with a transcript.
LEAST_ANCHOR, ANCHOR_PER_SHARED = 20.0, 4.0
NEGLIGIBLE_SHARE = 1e-4
NEGLIGIBLE_SURVIVAL = 1e-3
LABELS_PER_DOUBLING = 1.5
LEAST_RATIO = 2.0**-5
MIX = 0x2545F4914F6CDD1D


class Entries(NamedTuple):
    """Those of one class, or of many."""

    targets: Int32s
    weights: Floats
    centres: Floats


def merged_classes(
    table: Table, centres: Floats | None, layout: Layout, sources: Sources, levels: Floats
) -> tuple[Classes, Floats]:
    """The classes, and the count that the fit gave each unspliced target, anchor included.

    `levels` are the rates that unspliced targets are to have with those counts, and 1 for other targets.
    """
    terms, rows = terms_for(table), len(table.counts)
    room = len(terms.mature) + 1
    one = Entries(np.empty(room, np.int32), np.empty(room), np.empty(room))
    given = np.zeros(0) if centres is None else centres
    hashes, sizes = np.empty((2, rows), np.int64)
    shared = np.zeros(len(layout.locus))
    _describe(table, given, layout, sources, terms, one, hashes, sizes, shared)

    kept = np.flatnonzero(sizes)
    _, firsts, groups = np.unique(hashes[kept], return_index=True, return_inverse=True)
    order = np.argsort(firsts)  # as they were, which keeps a gene's classes together
    groups = np.argsort(order)[groups]
    anchored, anchors = np.flatnonzero(shared), LEAST_ANCHOR + ANCHOR_PER_SHARED * shared
    offsets = offsets_of(np.append(sizes[kept[firsts[order]]], np.ones(len(anchored), np.int64)))
    size = offsets[-1]
    out = Entries(np.empty(size, np.int32), np.zeros(size), np.zeros(size if centres is not None else 0))
    counts = np.append(np.bincount(groups, table.counts[kept]), anchors[anchored])
    _merge(table, given, layout, sources, terms, one, kept, groups, offsets, counts, out)
    out.targets[size - len(anchored) :], out.weights[size - len(anchored) :] = anchored, 1
    weights = out.weights / levels[out.targets]
    weights /= np.repeat(np.add.reduceat(weights, offsets[:-1]), np.diff(offsets))
    classes = Classes(
        offsets,
        out.targets,
        weights.clip(1e-100),
        counts,
        len(shared),
        centres=None if centres is None else out.centres,
    )
    return classes, shared + anchors


@inline
def _rewrite(
    table: Table, row: int, centres: Floats, layout: Layout, sources: Sources, terms: Terms, one: Entries
) -> tuple[int, float]:
    """A class's new entries, with weights over its total at the fit: so a mean of them leaves the fit where it is.

    Returns their number, which is 0 if nothing mature is left, and the share that is not mature.
    """
    total, other = class_terms(table, row, sources, terms)
    first, size, unspliced, most = table.offsets[row], 0, -1, -1.0
    for entry in range(first, table.offsets[row + 1]):
        target, term = table.targets[entry], terms.other[entry - first]
        other += term
        if layout.locus[target] >= 0 and term > most:
            unspliced, most = layout.unspliced[layout.locus[target]], term
        if sources.first_piece[target] < 0:
            start, end = survivals(sources, target, table.zones[entry])
            if start * end > NEGLIGIBLE_SURVIVAL or terms.mature[entry - first] > 0.1 * total:
                one.targets[size], one.weights[size] = target, table.weights[entry] * start * end / total
                one.centres[size] = centres[entry] if len(centres) else 0.0
                size += 1
    if size == 0 or other < NEGLIGIBLE_SHARE * total:
        return size, 0.0
    at = size
    while at and one.targets[at - 1] > unspliced:  # another plugin's targets may follow
        one.targets[at], one.weights[at], one.centres[at] = (
            one.targets[at - 1],
            one.weights[at - 1],
            one.centres[at - 1],
        )
        at -= 1
    one.targets[at], one.weights[at], one.centres[at] = unspliced, other / total, 0.0
    return size + 1, other / total


@kernel
def _describe(
    table: Table,
    centres: Floats,
    layout: Layout,
    sources: Sources,
    terms: Terms,
    one: Entries,
    hashes: Int64s,
    sizes: Int64s,
    shared: Floats,
) -> None:
    """Classes are alike if they have the same targets, and about the same ratios of weights."""
    for row in range(len(table.counts)):
        size, other = _rewrite(table, row, centres, layout, sources, terms, one)
        heaviest, mixed = 0.0, 0
        for at in range(size):
            if sources.first_piece[one.targets[at]] < 0:
                heaviest = max(heaviest, one.weights[at])
        for at in range(size):
            target = one.targets[at]
            ratio = one.weights[at] / heaviest
            if sources.first_piece[target] >= 0:
                ratio = other
                shared[target] += table.counts[row] * other
            label = 0 if ratio == 1 else int(0.5 - LABELS_PER_DOUBLING * np.log2(max(ratio, LEAST_RATIO)))
            mixed = wrapping_multiply(mixed ^ ~(target * 256 + label), MIX)
            mixed ^= shift_right(mixed, 29)
        hashes[row], sizes[row] = mixed, size


@kernel
def _merge(
    table: Table,
    centres: Floats,
    layout: Layout,
    sources: Sources,
    terms: Terms,
    one: Entries,
    rows: Int64s,
    groups: Int64s,
    offsets: Int64s,
    counts: Floats,
    out: Entries,
) -> None:
    for number, row in enumerate(rows):
        size, _ = _rewrite(table, row, centres, layout, sources, terms, one)
        first, share = offsets[groups[number]], table.counts[row] / counts[groups[number]]
        for at in range(min(size, offsets[groups[number] + 1] - first)):
            out.targets[first + at] = one.targets[at]
            out.weights[first + at] += share * one.weights[at]
            if len(centres):
                out.centres[first + at] += share * one.centres[at]
