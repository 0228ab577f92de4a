"""How well one alignment to the genome fits the exons of one target.

An alignment is a row of blocks, with its junctions between them. Where blocks and exons overlap, there are pieces.
The read fits exactly if the pieces follow each other without a gap, both in the read and in the target. Otherwise:

- Bases before the first piece or after the last are *loose*. Aligners leave a few hanging into an intron, or splice
  them to the wrong exon, since a few bases match anywhere by chance.
- A gap between two pieces is a *missed junction*. It is allowed if it is small.

A cost is minus the log of the chance that a read of this target would be aligned so.
"""

from typing import NamedTuple

import numpy as np

from quantplug.api import Int32s, Int64s, inline, subroutine
from quantplug_builtin.mappers.bam import records
from quantplug_builtin.mappers.bam.entries import CIGAR, OPERATION_COUNT, READ_LENGTH, SPAN, position_of
from quantplug_builtin.mappers.bam.overhangs import overhang_cost
from quantplug_builtin.mappers.bam.pairing import is_most_of
from quantplug_builtin.mappers.genome.exon_index import BASES_BEFORE, END, START, first_exon_ending_after

# A block's row starts as an exon's does. The other two are about the junction before it.
INSERTED, IS_DELETION = 3, 4  # the bases that are inserted near it, less those deleted; whether the CIGAR says D
BLOCK_FIELDS = 5
NEAR_JUNCTION = 20  # bases
SHORTEST_INTRON = 20  # a deletion this long may be one
NO_FIT = np.inf


class Tolerance(NamedTuple):
    long_reads: bool
    loose_bases: int  # the most at one end
    missed_bases: int  # the most at one junction
    miss_cost: float
    missed_base_cost: float
    clip_cost: float  # of a clip that no junction explains


SHORT_READS = Tolerance(False, loose_bases=5, missed_bases=6, miss_cost=7.0, missed_base_cost=1.0, clip_cost=4.0)
LONG_READS = Tolerance(True, loose_bases=40, missed_bases=60, miss_cost=3.0, missed_base_cost=0.3, clip_cost=0.0)
LOOSE_BASE_COST = 0.7  # less than log 4, since exons and introns often start or end alike
LOOSE_JUNCTION_COST = 5.0


class Alignment(NamedTuple):
    block_count: int
    block_bases: int
    read_length: int
    left_clip: int
    right_clip: int


@subroutine
def split_into_blocks(entry: Int32s, blocks: Int64s) -> Alignment:
    """`blocks` must have a row more than the CIGAR has operations."""
    position = position_of(entry)
    last = left_clip = right_clip = inserted = 0
    last_indel = position
    blocks[0, START], blocks[0, BASES_BEFORE], blocks[0, INSERTED], blocks[0, IS_DELETION] = position, 0, 0, 0
    for operation in entry[CIGAR : CIGAR + entry[OPERATION_COUNT]]:
        kind, length = records.operation_kind(operation), records.operation_length(operation)
        if kind == records.SOFT_CLIP or kind == records.HARD_CLIP:
            is_left = position == position_of(entry)
            left_clip, right_clip = left_clip + length * is_left, right_clip + length * (not is_left)
        elif kind == records.SKIP or (kind == records.DELETION and length >= SHORTEST_INTRON):
            if position > blocks[last, START]:
                blocks[last, END] = position
                blocks[last + 1, BASES_BEFORE] = blocks[last, BASES_BEFORE] + position - blocks[last, START]
                last += 1
                blocks[last, INSERTED] = inserted if position - last_indel <= NEAR_JUNCTION else 0
                blocks[last, IS_DELETION] = kind == records.DELETION
            position, inserted = position + length, 0
            blocks[last, START] = position
        elif kind == records.INSERTION or kind == records.DELETION:
            change = length if kind == records.INSERTION else -length
            if position - blocks[last, START] <= NEAR_JUNCTION:
                blocks[last, INSERTED] += change
            elif position - last_indel <= NEAR_JUNCTION:
                inserted += change
            else:
                inserted, last_indel = change, position
            position += length * (kind == records.DELETION)
        else:
            position += length * (records.ON_REFERENCE >> kind & 1)
    blocks[last, END] = position_of(entry) + entry[SPAN]
    block_bases = blocks[last, BASES_BEFORE] + blocks[last, END] - blocks[last, START]
    return Alignment(last + 1, block_bases, entry[READ_LENGTH], left_clip, right_clip)


@inline
def anchor_of(alignment: Alignment, blocks: Int64s, tolerance: Tolerance) -> int:
    """A position that is in an exon of every target that fits: the middle base, moved away from any junction."""
    middle, block = alignment.block_bases // 2, 0
    while block + 1 < alignment.block_count and blocks[block + 1, BASES_BEFORE] <= middle:
        block += 1
    start, end = blocks[block, START], blocks[block, END]
    margin = min(tolerance.missed_bases, (end - start - 1) // 2)
    return int(min(max(start + middle - blocks[block, BASES_BEFORE], start + margin), end - 1 - margin))


@inline
def _miss_cost(extra: int, lacking: int, block: Int64s, is_junction: bool, tolerance: Tolerance) -> float:
    """Between two pieces, the read has `extra` bases that the target lacks, and is `lacking` some that it has.

        cost = miss_cost + missed_base_cost × (|lacking − extra − inserted| − |inserted|)

    An aligner that overlooks a short exon, or misplaces a junction, leaves the bases inserted beside it. A target
    that matches the junction must explain those as errors, and so this one gains them.
    """
    inserted = block[INSERTED] if is_junction else 0
    if is_junction and block[IS_DELETION] and extra == 0:
        return tolerance.miss_cost
    if max(extra, min(lacking, abs(lacking - inserted))) > tolerance.missed_bases:
        return NO_FIT
    return float(tolerance.miss_cost + tolerance.missed_base_cost * (abs(lacking - extra - inserted) - abs(inserted)))


@inline
def _end_cost(loose: int, junctions: int, clip: int, at_edge: bool, at_end: bool, tolerance: Tolerance) -> float:
    """For one end of a read. Its last piece may stop at the edge of an exon, which may be the end of the target.

    A short read's k loose bases match by chance: cost = LOOSE_BASE_COST × k. A long read's are mostly real, since
    molecules do not end where the annotation says.
    """
    if tolerance.long_reads:
        if loose > tolerance.loose_bases and not at_end:
            return NO_FIT
        return overhang_cost(loose) + LOOSE_JUNCTION_COST * junctions
    if loose > tolerance.loose_bases:
        return NO_FIT
    return LOOSE_BASE_COST * loose + (tolerance.clip_cost if clip and (at_end or not at_edge) else 0.0)


@subroutine
def fit(
    alignment: Alignment, blocks: Int64s, exons: Int32s, length: int, tolerance: Tolerance
) -> tuple[float, int, int]:
    """The cost, and where the read starts and ends among the target's `length` bases, counted from the left."""
    bases = alignment.block_bases
    block, exon = 0, first_exon_ending_after(exons, blocks[0, START])
    cost, first_block, last_block = 0.0, -1, -1
    read_start = read_end = start = end = 0  # of the pieces so far: among the blocks' bases, and the target's
    starts_exon = ends_exon = False
    while block < alignment.block_count and exon < len(exons):
        left, right = max(blocks[block, START], exons[exon, START]), min(blocks[block, END], exons[exon, END])
        if left < right:
            in_read = blocks[block, BASES_BEFORE] + left - blocks[block, START]
            in_target = exons[exon, BASES_BEFORE] + left - exons[exon, START]
            has_gap = in_read != read_end or in_target != end
            if first_block < 0 or (has_gap and in_read <= tolerance.loose_bases):
                first_block, read_start, start, starts_exon = block, in_read, in_target, left == exons[exon, START]
            elif has_gap and bases - read_end <= tolerance.loose_bases:
                break
            elif has_gap:
                cost += _miss_cost(in_read - read_end, in_target - end, blocks[block], block != last_block, tolerance)
            last_block, read_end, end = block, in_read + right - left, in_target + right - left
            ends_exon = right == exons[exon, END]
        if blocks[block, END] <= exons[exon, END]:
            block += 1
        else:
            exon += 1
    if first_block < 0 or (tolerance.long_reads and not is_most_of(read_end - read_start, alignment.read_length)):
        return NO_FIT, 0, 0
    left_loose, right_loose, junctions_after = read_start, bases - read_end, alignment.block_count - 1 - last_block
    cost += _end_cost(left_loose, first_block, alignment.left_clip, starts_exon, start == 0, tolerance)
    cost += _end_cost(right_loose, junctions_after, alignment.right_clip, ends_exon, end == length, tolerance)
    start -= left_loose + _clipped_from_target(alignment.left_clip, tolerance)
    end += right_loose + _clipped_from_target(alignment.right_clip, tolerance)
    return cost, max(start, 0), min(end, length)


@inline
def _clipped_from_target(clip: int, tolerance: Tolerance) -> int:
    """A short read's short clip is its own bases, with an error or a junction. Other clips are adapters or tails."""
    return clip if clip <= tolerance.loose_bases and not tolerance.long_reads else 0
