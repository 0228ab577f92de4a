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

from quantplug.api import Floats, Int32s, Int64s, inline, subroutine
from quantplug_builtin.mappers.bam import records
from quantplug_builtin.mappers.bam.entries import CIGAR, MOLECULE_LENGTH, OPERATION_COUNT, SPAN, position_of
from quantplug_builtin.mappers.bam.overhangs import overhang_cost
from quantplug_builtin.mappers.bam.pairing import is_most_of
from quantplug_builtin.mappers.genome.exon_index import BASES_BEFORE, END, START, first_exon_ending_after
from quantplug_builtin.mappers.genome.indels import NEAR_JUNCTION, PRIOR_BASE_COST, SIZES, indel_cost
from quantplug_builtin.mappers.genome.tips import MISMATCH_COST, MOST_MISMATCHES, Target, Tip, tip_mismatches

# A block's row starts as an exon's does. The other two are about the junction before it.
INSERTED, IS_DELETION = 3, 4  # the bases that are inserted near it, less those deleted; whether the CIGAR says D
BLOCK_FIELDS = 5
SHORTEST_INTRON = 20  # a deletion this long may be one
NO_FIT = np.inf


class Tolerance(NamedTuple):
    long_reads: bool
    loose_bases: int  # the most at one end
    missed_bases: int  # the most at one junction
    miss_cost: float
    overlooked_exon_cost: float  # in place of that, for a short exon
    indel_costs: Floats
    clip_cost: float  # of a clip that no junction explains


SHORT_READS = Tolerance(
    False,
    loose_bases=5,
    missed_bases=6,
    miss_cost=7.0,
    overlooked_exon_cost=7.0,
    indel_costs=1.0 * SIZES,
    clip_cost=4.0,
)
LONG_READS = Tolerance(
    True,
    loose_bases=40,
    missed_bases=60,
    miss_cost=3.0,
    overlooked_exon_cost=0.5,
    indel_costs=PRIOR_BASE_COST * SIZES,
    clip_cost=0.0,
)
SHORT_EXON = 20  # bases; minimap2 nearly always overlooks a shorter one
LOOSE_BASE_COST = 0.7  # less than log 4, since exons and introns often start or end alike
LOOSE_JUNCTION_COST = 5.0


class Alignment(NamedTuple):
    block_count: int
    block_bases: int
    molecule_length: int
    left_clip: int
    right_clip: int


class Fit(NamedTuple):
    cost: float
    start: int  # among the target's bases, counted from the left
    end: int
    regained: int  # clipped bases that the target explains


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
    return Alignment(last + 1, block_bases, entry[MOLECULE_LENGTH], left_clip, right_clip)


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
def _miss_cost(
    extra: int, lacking: int, block: Int64s, is_junction: bool, skips_exon: bool, tolerance: Tolerance
) -> float:
    """Between two pieces, the read has `extra` bases that the target lacks, and is `lacking` some that it has.

        cost = miss_cost + indel_cost(extra + inserted − lacking) − indel_cost(inserted)

    An aligner that overlooks a short exon, or misplaces a junction, leaves the bases inserted beside it. A target
    that matches the junction must explain those as errors, and so this one gains them.
    """
    inserted = block[INSERTED] if is_junction else 0
    if is_junction and block[IS_DELETION] and extra == 0:
        return tolerance.miss_cost
    if max(extra, min(lacking, abs(lacking - inserted))) > tolerance.missed_bases:
        return NO_FIT
    cost = tolerance.overlooked_exon_cost if skips_exon and lacking <= SHORT_EXON else tolerance.miss_cost
    costs = tolerance.indel_costs
    return cost + indel_cost(costs, extra + inserted - lacking) - indel_cost(costs, inserted)


class _End(NamedTuple):
    """One end of a read on a target."""

    loose: int
    junctions: int  # among the loose bases
    clip: int
    at_edge: bool  # whether its last piece stops at the edge of an exon
    at_end: bool  # and whether that is the end of the target
    tip_start: int  # on the target


@inline
def _fit_end(end: _End, tip: Tip, target: Target, tolerance: Tolerance) -> tuple[float, int, int]:
    """The cost, how many clipped bases belong to the fragment, and how many of those the aligner could not place.

    A long read's loose bases are mostly real, since molecules do not end where the annotation says. Those of a short
    read match by chance, so unless its tip can be compared, k of them cost LOOSE_BASE_COST × k. A short clip is its
    own bases, with an error or a junction. Other clips are adapters or tails, unless a junction explains them.
    """
    if end.loose > tolerance.loose_bases and not (tolerance.long_reads and end.at_end):
        return NO_FIT, 0, 0
    if tolerance.long_reads:
        return overhang_cost(end.loose) + LOOSE_JUNCTION_COST * end.junctions, 0, 0
    is_spliced = end.at_edge and not end.at_end
    cost = LOOSE_BASE_COST * end.loose + (tolerance.clip_cost if end.clip and not is_spliced else 0.0)
    matches = is_spliced
    if tip.known:
        mismatches = tip_mismatches(tip, target, end.tip_start)
        cost, matches = MISMATCH_COST * min(mismatches, MOST_MISMATCHES), mismatches <= MOST_MISMATCHES
    return cost, end.clip * (matches or end.clip <= tolerance.loose_bases), end.clip * (matches and is_spliced)


@subroutine
def fit(alignment: Alignment, blocks: Int64s, tips: tuple[Tip, Tip], target: Target, tolerance: Tolerance) -> Fit:
    exons, length = target.exons, target.length
    bases = alignment.block_bases
    block, exon = 0, first_exon_ending_after(exons, blocks[0, START])
    cost, first_block, last_block, last_exon = 0.0, -1, -1, -1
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
                extra, lacking, skips_exon = in_read - read_end, in_target - end, exon > last_exon + 1
                cost += _miss_cost(extra, lacking, blocks[block], block != last_block, skips_exon, tolerance)
            last_block, read_end, end = block, in_read + right - left, in_target + right - left
            last_exon, ends_exon = exon, right == exons[exon, END]
        if blocks[block, END] <= exons[exon, END]:
            block += 1
        else:
            exon += 1
    if first_block < 0 or (tolerance.long_reads and not is_most_of(read_end - read_start, alignment.molecule_length)):
        return Fit(NO_FIT, 0, 0, 0)
    left_loose, right_loose, junctions_after = read_start, bases - read_end, alignment.block_count - 1 - last_block
    first, last = start - left_loose, end + right_loose
    left_end = _End(left_loose, first_block, alignment.left_clip, starts_exon, start == 0, first - tips[0].clipped)
    right_end = _End(
        right_loose, junctions_after, alignment.right_clip, ends_exon, end == length, last - tolerance.loose_bases
    )
    left_cost, left_clip, left_regained = _fit_end(left_end, tips[0], target, tolerance)
    right_cost, right_clip, right_regained = _fit_end(right_end, tips[1], target, tolerance)
    start, end = max(first - left_clip, 0), min(last + right_clip, length)
    return Fit(cost + left_cost + right_cost, start, end, left_regained + right_regained)
