"""From the loci of fragments on the genome to their hits on the targets.

    log P(hit) = (the locus's score − the best locus's) − the costs of fitting its mates to the target

A score is the aligner's, summed over the mates. With the usual aligners a mismatch takes 3 to 6 from it, which is
about the log of its odds. Bases that the aligner clipped at one of the target's junctions count as matches, or else
a processed pseudogene would take the read.
"""

from typing import Any, NamedTuple

import numpy as np

from quantplug.api import Bytes, Fate, Hits, Int32s, Int64s, PackedSequences, inline, kernel, prefetch
from quantplug_builtin.mappers.bam.entries import OPERATION_COUNT, SCORE, is_reverse
from quantplug_builtin.mappers.bam.pairing import ABSENT, Paired, lone_orientation, pair_shape
from quantplug_builtin.mappers.bam.paths import source_of_bases
from quantplug_builtin.mappers.bam.regroup import Batch
from quantplug_builtin.mappers.bam.scores import best_score, score_of
from quantplug_builtin.mappers.bam.sorting import shell_sort
from quantplug_builtin.mappers.genome.exon_index import ExonIndex, targets_at
from quantplug_builtin.mappers.genome.fitting import (
    BLOCK_FIELDS,
    NO_FIT,
    Alignment,
    Tolerance,
    anchor_of,
    fit,
    split_into_blocks,
)
from quantplug_builtin.mappers.genome.tips import Target, Tip, tips_of

HITS_PER_LOCUS = 8  # a first guess, for the arrays' size
LOOK_AHEAD = 8  # loci
NEGLIGIBLE = 25.0  # a hit this far below the best is left out
TOO_LONG_COST = 30.0  # so a fragment above --fldMax counts only where it has no shorter hit
# A locus outside the targets takes a fragment if its score is better by this much, or for long reads by this share.
DECOY_MARGIN, DECOY_SHARE = 10.0, 0.05
COLUMN_TYPES = np.int32, np.int32, np.int32, np.uint8, np.float32


class Projection(NamedTuple):
    exon_index: ExonIndex
    tolerance: Tolerance
    longest_fragment: int
    packed: PackedSequences
    has_bases: Bytes  # for each chromosome, whether the tips of reads are compared with its targets


class _Locus(NamedTuple):
    entries: Int32s
    members: Int64s  # of its fragment
    mates: Int64s
    chromosome: int
    score: float  # less the best
    is_scored: bool


def project(batch: Batch, paired: Paired, projection: Projection) -> Hits:
    entries, loci = batch.entries, paired.hits
    most_operations = entries[paired.mates[paired.mates != ABSENT] + OPERATION_COUNT].max(initial=0)
    blocks = np.empty((2, most_operations + 1, BLOCK_FIELDS), np.int64)
    offsets, fates = np.zeros_like(loci.offsets), loci.fate.copy()
    columns: list[Any] = [np.empty(HITS_PER_LOCUS * len(loci.transcript) + 1, kind) for kind in COLUMN_TYPES]
    done, fragments = 0, (entries, batch.members, batch.offsets)
    while (done := _project(fragments, paired, projection, blocks, done, Hits(offsets, fates, *columns))) < len(fates):
        columns = [np.concatenate([column, column]) for column in columns]
    return Hits._make((offsets, fates, *(column[: offsets[-1]] for column in columns)))


@kernel
def _project(
    fragments: tuple[Int32s, Int64s, Int64s],
    paired: Paired,
    projection: Projection,
    blocks: Int64s,
    done: int,
    hits: Hits,
) -> int:
    """Goes on after the fragments that are `done`, until `hits` is full. Returns how many are done then."""
    (entries, members, offsets), loci, mates = fragments, paired.hits, paired.mates
    for fragment in range(done, len(hits.fate)):
        first, last = loci.offsets[fragment], loci.offsets[fragment + 1]
        for ahead in mates[first + LOOK_AHEAD : last + LOOK_AHEAD]:
            prefetch(entries, ahead[0] + SCORE)
            prefetch(entries, ahead[1] + SCORE)
        best = best_score(entries, mates[first:last]) if last - first > 1 else -np.inf
        is_scored, own = best > -np.inf, members[offsets[fragment] : offsets[fragment + 1]]
        margin = max(DECOY_MARGIN, DECOY_SHARE * best * projection.tolerance.long_reads) if is_scored else 0.0
        start = end = hits.offsets[fragment]
        best_fitting = -np.inf
        for at in range(first, last):
            score = score_of(entries, mates[at]) - best if is_scored else 0.0
            locus = _Locus(entries, own, mates[at], loci.transcript[at], score, is_scored)
            end, fitting_score = _add_locus(locus, projection, blocks, hits, end)
            if end == ABSENT:
                return fragment
            best_fitting = max(best_fitting, fitting_score)
        if best_fitting < -margin:
            end = start
        if last - first > 1:
            _sort_by_target(hits, start, end)
        end = hits.offsets[fragment + 1] = _keep_likely(hits, start, end)
        if end == start and last > first:
            hits.fate[fragment] = Fate.DECOY.value
    return len(hits.fate)


@inline
def _read_at(locus: _Locus, member: int, projection: Projection, blocks: Int64s) -> tuple[Alignment, tuple[Tip, Tip]]:
    entry = locus.entries[member:]
    alignment = split_into_blocks(entry, blocks)
    if not projection.has_bases[locus.chromosome]:
        return alignment, (Tip(0, 0, 0), Tip(0, 0, 0))
    source = locus.entries[source_of_bases(locus.entries, locus.members, member) :]
    return alignment, tips_of(
        entry, source, alignment.left_clip, alignment.right_clip, projection.tolerance.loose_bases
    )


@inline
def _base_score(entry: Int32s, alignment: Alignment) -> float:
    """What a clipped base takes from a score: what the others add, or 1 where the aligner only gives penalties."""
    return max(float(entry[SCORE] / max(alignment.block_bases, 1)), 1.0)


@inline
def _add_locus(locus: _Locus, projection: Projection, blocks: Int64s, hits: Hits, hit: int) -> tuple[int, float]:
    """Add a hit for each target that all mates fit, from `hit` on.

    Returns the next, or ABSENT if `hits` is full, and the locus's best score on those targets.
    """
    index, tolerance, mates, packed = projection.exon_index, projection.tolerance, locus.mates, projection.packed
    is_pair, leading = min(mates[0], mates[1]) != ABSENT, mates[0] if mates[0] != ABSENT else mates[1]
    first, second = locus.entries[leading:], locus.entries[max(mates[1], 0) :]
    first_read = _read_at(locus, leading, projection, blocks[0])
    first_target, end_of_targets = targets_at(index, locus.chromosome, anchor_of(first_read[0], blocks[0], tolerance))
    targets, best = index.targets[first_target:end_of_targets], -np.inf
    if hit + len(targets) > len(hits.transcript):
        return ABSENT, best
    second_read = _read_at(locus, mates[1], projection, blocks[1]) if is_pair else first_read
    for number in targets:
        exons = index.exons[index.exon_offsets[number] : index.exon_offsets[number + 1]]
        length, is_turned = index.lengths[number], index.is_reverse[number] != 0
        target = Target(exons, length, is_turned, packed.words, packed.starts[number])
        cost, start, end, regained = fit(first_read[0], blocks[0], first_read[1], target, tolerance)
        if cost == NO_FIT:
            continue
        start, end = (length - end, length - start) if is_turned else (start, end)
        orientation = lone_orientation(first, is_reverse(first) != is_turned)
        credit = regained * _base_score(first, first_read[0])
        if is_pair:
            second_cost, left, right, regained = fit(second_read[0], blocks[1], second_read[1], target, tolerance)
            if second_cost == NO_FIT:
                continue
            left, right = (length - right, length - left) if is_turned else (left, right)
            start, end, orientation = pair_shape(
                start, end, is_reverse(first) != is_turned, left, right, is_reverse(second) != is_turned
            )
            cost += second_cost + TOO_LONG_COST * (end - start > projection.longest_fragment)
            credit += regained * _base_score(second, second_read[0])
        score = min(locus.score + credit, 0.0) if locus.is_scored else 0.0
        hits.transcript[hit], hits.start[hit], hits.length[hit] = number, start, end - start
        hits.orientation[hit], hits.log_probability[hit] = orientation, score - cost
        hit, best = hit + 1, max(best, score)
    return hit, best


@inline
def _swap(hits: Hits, one: int, other: int) -> None:
    for column in (hits.transcript, hits.start, hits.length):
        column[one], column[other] = column[other], column[one]
    hits.orientation[one], hits.orientation[other] = hits.orientation[other], hits.orientation[one]
    hits.log_probability[one], hits.log_probability[other] = hits.log_probability[other], hits.log_probability[one]


@inline
def _precedes(hits: Hits, one: int, other: int) -> bool:
    return bool((hits.transcript[one], hits.start[one]) < (hits.transcript[other], hits.start[other]))


_sort_by_target = shell_sort(_precedes, _swap)


@inline
def _keep_likely(hits: Hits, start: int, end: int) -> int:
    """Drop negligible hits, and the worse of two that are one placement, spliced differently. Returns the new end."""
    best, kept = -np.inf, start
    for hit in range(start, end):
        best = max(best, hits.log_probability[hit])
    for hit in range(start, end):
        if hits.log_probability[hit] < best - NEGLIGIBLE:
            continue
        if kept > start and _are_one_placement(hits, kept - 1, hit):
            if hits.log_probability[hit] > hits.log_probability[kept - 1]:
                _swap(hits, kept - 1, hit)
            continue
        if kept < hit:
            _swap(hits, kept, hit)
        kept += 1
    return kept


@inline
def _are_one_placement(hits: Hits, one: int, other: int) -> bool:
    if hits.transcript[one] != hits.transcript[other] or hits.orientation[one] != hits.orientation[other]:
        return False
    shift = hits.start[other] - hits.start[one]
    return bool(shift == 0 or shift == hits.length[one] - hits.length[other])
