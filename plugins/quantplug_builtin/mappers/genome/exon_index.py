"""The exons of all targets, arranged to find those that hold a position of the genome.

The chromosomes are laid end to end, and cut wherever an exon starts or ends. All positions of one such stretch are
in the same targets.
"""

from typing import NamedTuple

import numpy as np

from quantplug.api import Bytes, Exons, Int32s, Int64s, inline

START, END, BASES_BEFORE = range(3)  # an exon's row; the last counts the target's bases in the exons to its left
BUCKET_BITS = 11


class ExonIndex(NamedTuple):
    exons: Int32s
    exon_offsets: Int64s  # of each target
    is_reverse: Bytes
    lengths: Int64s
    chromosome_starts: Int64s  # and the end of the last, which stands for all that the annotation lacks
    stretch_starts: Int64s
    bucket_stretches: Int64s  # the stretch at the start of each bucket of positions
    target_offsets: Int64s  # of each stretch
    targets: Int32s  # in order within a stretch

    @classmethod
    def of(cls, exons: Exons) -> "ExonIndex":
        offsets, starts, ends = np.array(exons.offsets, np.int64), exons.starts, exons.ends
        target_count = len(exons.chromosome)
        owner = np.repeat(np.arange(target_count, dtype=np.int32), np.diff(offsets))
        chromosome, running = exons.chromosome[owner], _offsets(ends - starts)
        rows = np.stack([starts, ends, running[:-1] - running[offsets[owner]]], axis=1).astype(np.int32)

        extents = np.zeros(len(exons.chromosomes) + 1, np.int64)
        np.maximum.at(extents, chromosome, ends)
        chromosome_starts = _offsets(extents)
        edges = np.concatenate([starts, ends]) + np.tile(chromosome_starts[chromosome], 2)
        stretch_starts, stretch_of_edge = np.unique(np.append(edges, 0), return_inverse=True)
        first, after_last = stretch_of_edge[:-1].reshape(2, -1)
        covered = _offsets(after_last - first)
        stretches = np.repeat(first - covered[:-1], after_last - first) + np.arange(covered[-1])
        in_order = np.sort(stretches * target_count + np.repeat(owner, after_last - first))
        buckets = np.arange(0, chromosome_starts[-1] + 1, 1 << BUCKET_BITS)
        return cls(
            rows,
            offsets,
            np.array(exons.is_reverse, np.uint8),
            np.diff(running[offsets]),
            chromosome_starts,
            stretch_starts,
            np.searchsorted(stretch_starts, buckets, "right") - 1,
            _offsets(np.bincount(stretches, minlength=len(stretch_starts))),
            (in_order % target_count).astype(np.int32),
        )


def _offsets(sizes: Int64s) -> Int64s:
    return np.append(0, np.cumsum(sizes))


@inline
def targets_at(index: ExonIndex, chromosome: int, position: int) -> tuple[int, int]:
    """Where they start and end in `index.targets`."""
    position += index.chromosome_starts[chromosome]
    if position >= index.chromosome_starts[chromosome + 1]:
        return 0, 0
    stretch = index.bucket_stretches[position >> BUCKET_BITS]
    while index.stretch_starts[stretch + 1] <= position:
        stretch += 1
    return index.target_offsets[stretch], index.target_offsets[stretch + 1]


@inline
def first_exon_ending_after(exons: Int32s, position: int) -> int:
    low, high = 0, len(exons)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if exons[middle, END] <= position else (low, middle)
    return low
