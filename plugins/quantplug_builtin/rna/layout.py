"""Where targets lie, in a form that kernels take.

A coordinate here rises from 5′ to 3′: it is the chromosome's for a forward gene, and its negative for a reverse one.
A place is a distance from a target's first base. A fragment's edges lie between bases, so it is [5′ edge, 3′ edge).
"""

from typing import NamedTuple

import numpy as np

from quantplug.api import Bytes, Int32s, Int64s, Reference, inline, kernel
from quantplug_builtin.rna.regions import KIND

COORDINATE_BITS = 34  # a locus's number and a signed coordinate make one sortable key


class Layout(NamedTuple):
    """A locus is the transcripts of a gene on one strand of one chromosome, and their unspliced target."""

    transcript_count: int
    # For each target.
    locus: Int32s  # −1 if it has none, as for a transcript whose sequence does not fit its exons
    start: Int64s
    end: Int64s
    length: Int64s
    exon_offsets: Int64s
    # For each exon, from 5′ to 3′. Those of an unspliced target are its windows.
    exon_starts: Int64s
    exon_ends: Int64s
    exon_places: Int64s
    # For each locus.
    unspliced: Int64s  # the number of that target
    chromosome: Int64s
    member_offsets: Int64s
    members: Int64s
    # Every edge of an exon or a window cuts a locus into pieces. The last piece of each is empty, and marks its end.
    piece_offsets: Int64s
    piece_starts: Int64s


def offsets_of(sizes: Int64s) -> Int64s:
    return np.append(0, np.cumsum(sizes, dtype=np.int64))


def layout_of(reference: Reference) -> Layout:
    genes, exons = reference.indexed_genes or reference.genes, reference.exons
    assert genes and exons
    transcript_count, unspliced = reference.targets.transcript_count, reference.targets.of_kind(KIND)
    offsets, sizes = exons.offsets, np.diff(exons.offsets)
    (starts, ends, places), lengths = np.empty((3, offsets[-1]), np.int64), np.empty(len(sizes), np.int64)
    _orient_exons(offsets, exons.is_reverse, (exons.starts, exons.ends), (starts, ends, places), lengths)

    keys = (genes.of_transcript * len(exons.chromosomes) + exons.chromosome) * 2 + exons.is_reverse
    by_key = np.argsort(keys[unspliced])
    locus = by_key[np.searchsorted(keys[unspliced][by_key], keys).clip(max=len(unspliced) - 1)]
    # A clipped or an added poly-A tail may stand between a transcript's length and that of its exons.
    fits = (sizes > 0) & (lengths >= reference.lengths) & (lengths <= reference.full_lengths)
    fits[transcript_count:] = False
    locus = np.where(fits & (keys[unspliced][locus] == keys), locus, -1)
    locus[unspliced] = np.arange(len(unspliced))
    members = np.flatnonzero(locus[:transcript_count] >= 0)

    origins = np.repeat((locus << COORDINATE_BITS) + (1 << COORDINATE_BITS - 1), sizes)
    edges = np.empty(2 * len(starts), np.int64)
    np.add(origins, starts, out=edges[::2])
    np.add(origins, ends, out=edges[1::2])
    edges.sort(kind="stable")  # it gains from the runs that are already in order
    edges = edges[np.searchsorted(edges, 0) :]  # those of targets without a locus are negative
    edges = edges[np.append(True, edges[1:] != edges[:-1])]
    return Layout(
        transcript_count=transcript_count,
        locus=locus.astype(np.int32),
        start=starts[offsets[:-1].clip(max=len(starts) - 1)],
        end=ends[offsets[1:] - 1],
        length=np.where(locus >= 0, lengths, reference.lengths),
        exon_offsets=offsets.copy(),
        exon_starts=starts,
        exon_ends=ends,
        exon_places=places,
        unspliced=unspliced,
        chromosome=exons.chromosome[unspliced].astype(np.int64),
        member_offsets=offsets_of(np.bincount(locus[members], minlength=len(unspliced))),
        members=members[np.argsort(locus[members], kind="stable")],
        piece_offsets=np.searchsorted(edges, np.arange(len(unspliced) + 1) << COORDINATE_BITS),
        piece_starts=edges % (1 << COORDINATE_BITS) - (1 << COORDINATE_BITS - 1),
    )


@kernel
def _orient_exons(
    offsets: Int64s,
    is_reverse: Bytes,
    on_chromosome: tuple[Int64s, Int64s],
    oriented: tuple[Int64s, Int64s, Int64s],
    lengths: Int64s,
) -> None:
    """Fills in the starts, ends and places of each target's exons from 5′ to 3′, and the sum of their sizes."""
    (lows, highs), (starts, ends, places) = on_chromosome, oriented
    for target in range(len(lengths)):
        first, last, place = offsets[target], offsets[target + 1], 0
        for exon in range(first, last):
            if is_reverse[target]:
                starts[exon], ends[exon] = -highs[first + last - 1 - exon], -lows[first + last - 1 - exon]
            else:
                starts[exon], ends[exon] = lows[exon], highs[exon]
            places[exon] = place
            place += ends[exon] - starts[exon]
        lengths[target] = place


@inline
def last_not_above(values: Int64s, first: int, last: int, value: int) -> int:
    """The last of the rising values[first:last] that is at most `value`, or else the first."""
    size = last - first
    while size > 1:
        half = size // 2
        first += half if values[first + half] <= value else 0
        size -= half
    return first
