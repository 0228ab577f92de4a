"""From the loci of fragments on the genome to their hits on the targets.

    log P(hit) = (the locus's score − the best locus's) − the costs of fitting its mates to the target

A score is the aligner's, summed over the mates. With the usual aligners a mismatch takes 3 to 6 from it, which is
about the log of its odds.
"""

from typing import Any, NamedTuple

import numpy as np

from quantplug.api import Fate, Hits, Int32s, Int64s, inline, kernel, prefetch
from quantplug_builtin.mappers.bam.entries import NO_SCORE, OPERATION_COUNT, SCORE, is_reverse
from quantplug_builtin.mappers.bam.pairing import ABSENT, Paired, lone_orientation, pair_shape
from quantplug_builtin.mappers.genome.exon_index import ExonIndex, targets_at
from quantplug_builtin.mappers.genome.fitting import BLOCK_FIELDS, NO_FIT, Tolerance, anchor_of, fit, split_into_blocks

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


def project(entries: Int32s, paired: Paired, projection: Projection) -> Hits:
    loci = paired.hits
    most_operations = entries[paired.mates[paired.mates != ABSENT] + OPERATION_COUNT].max(initial=0)
    blocks = np.empty((2, most_operations + 1, BLOCK_FIELDS), np.int64)
    offsets, fates = np.zeros_like(loci.offsets), loci.fate.copy()
    columns: list[Any] = [np.empty(HITS_PER_LOCUS * len(loci.transcript) + 1, kind) for kind in COLUMN_TYPES]
    done = 0
    while (done := _project(entries, paired, projection, blocks, done, Hits(offsets, fates, *columns))) < len(fates):
        columns = [np.concatenate([column, column]) for column in columns]
    return Hits._make((offsets, fates, *(column[: offsets[-1]] for column in columns)))


@kernel
def _project(entries: Int32s, paired: Paired, projection: Projection, blocks: Int64s, done: int, hits: Hits) -> int:
    """Goes on after the fragments that are `done`, until `hits` is full. Returns how many are done then."""
    loci, mates = paired.hits, paired.mates
    for fragment in range(done, len(hits.fate)):
        first, last = loci.offsets[fragment], loci.offsets[fragment + 1]
        for ahead in mates[first + LOOK_AHEAD : last + LOOK_AHEAD]:
            prefetch(entries, ahead[0] + SCORE)
            prefetch(entries, ahead[1] + SCORE)
        best_score, is_scored = -np.inf, last - first > 1
        for locus in range(first, last if is_scored else first):
            score = _score(entries, mates[locus])
            best_score, is_scored = max(best_score, score), is_scored and score > -np.inf
        margin = max(DECOY_MARGIN, DECOY_SHARE * best_score * projection.tolerance.long_reads) if is_scored else 0.0
        start = end = hits.offsets[fragment]
        best_fitting = -np.inf
        for locus in range(first, last):
            score, before = _score(entries, mates[locus]) - best_score if is_scored else 0.0, end
            end = _add_locus(entries, mates[locus], loci.transcript[locus], score, projection, blocks, hits, end)
            if end == ABSENT:
                return fragment
            best_fitting = max(best_fitting, score) if end > before else best_fitting
        if best_fitting < -margin:
            end = start
        if last - first > 1:
            _sort_by_target(hits, start, end)
        end = hits.offsets[fragment + 1] = _keep_likely(hits, start, end)
        if end == start and last > first:
            hits.fate[fragment] = Fate.DECOY.value
    return len(hits.fate)


@inline
def _score(entries: Int32s, mates: Int64s) -> float:
    total = 0.0
    for member in mates:
        if member != ABSENT:
            total += -np.inf if entries[member + SCORE] == NO_SCORE else entries[member + SCORE]
    return total


@inline
def _add_locus(
    entries: Int32s,
    mates: Int64s,
    chromosome: int,
    score: float,
    projection: Projection,
    blocks: Int64s,
    hits: Hits,
    hit: int,
) -> int:
    """Add a hit for each target that all mates fit, from `hit` on. Returns the next, or ABSENT if `hits` is full."""
    index, tolerance = projection.exon_index, projection.tolerance
    is_pair = min(mates[0], mates[1]) != ABSENT
    first, second = entries[mates[0] if mates[0] != ABSENT else mates[1] :], entries[max(mates[1], 0) :]
    first_alignment = split_into_blocks(first, blocks[0])
    first_target, end_of_targets = targets_at(index, chromosome, anchor_of(first_alignment, blocks[0], tolerance))
    targets = index.targets[first_target:end_of_targets]
    if hit + len(targets) > len(hits.transcript):
        return ABSENT
    second_alignment = split_into_blocks(second, blocks[1]) if is_pair else first_alignment
    for target in targets:
        exons = index.exons[index.exon_offsets[target] : index.exon_offsets[target + 1]]
        length, is_turned = index.lengths[target], index.is_reverse[target] != 0
        cost, start, end = fit(first_alignment, blocks[0], exons, length, tolerance)
        if cost == NO_FIT:
            continue
        start, end = (length - end, length - start) if is_turned else (start, end)
        orientation = lone_orientation(first, is_reverse(first) != is_turned)
        if is_pair:
            second_cost, left, right = fit(second_alignment, blocks[1], exons, length, tolerance)
            if second_cost == NO_FIT:
                continue
            left, right = (length - right, length - left) if is_turned else (left, right)
            start, end, orientation = pair_shape(
                start, end, is_reverse(first) != is_turned, left, right, is_reverse(second) != is_turned
            )
            cost += second_cost + TOO_LONG_COST * (end - start > projection.longest_fragment)
        hits.transcript[hit], hits.start[hit], hits.length[hit] = target, start, end - start
        hits.orientation[hit], hits.log_probability[hit] = orientation, score - cost
        hit += 1
    return hit


@inline
def _swap(hits: Hits, one: int, other: int) -> None:
    for column in (hits.transcript, hits.start, hits.length):
        column[one], column[other] = column[other], column[one]
    hits.orientation[one], hits.orientation[other] = hits.orientation[other], hits.orientation[one]
    hits.log_probability[one], hits.log_probability[other] = hits.log_probability[other], hits.log_probability[one]


@inline
def _precedes(hits: Hits, one: int, other: int) -> bool:
    return bool((hits.transcript[one], hits.start[one]) < (hits.transcript[other], hits.start[other]))


@inline
def _sort_by_target(hits: Hits, start: int, end: int) -> None:
    """Shell's sort."""
    gap = 1
    while 9 * gap < end - start:
        gap = 3 * gap + 1
    while gap:
        for last in range(start + gap, end):
            at = last
            while at - gap >= start and _precedes(hits, at, at - gap):
                _swap(hits, at, at - gap)
                at -= gap
        gap //= 3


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
