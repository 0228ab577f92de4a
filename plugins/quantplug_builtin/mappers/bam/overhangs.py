"""Long reads that run past the end of a transcript.

Molecules do not end where the annotation says. The error model takes every clipped base as random, so a read that is
30 bases longer than its own transcript would be certain to come from any isoform that has those bases.
"""

import numpy as np

from quantplug.api import Hits, Int32s, Int64s, inline, kernel
from quantplug_builtin.mappers.bam.entries import clipped_bases, is_reverse

OVERHANG_SCALE = 5.0  # bases
CLIPPED_BASE_COST, CLIP_COST = 1.5, 12.0  # about the most that the error model takes for a base, and for a clip at all
AT_END = 10  # an alignment that stops this near to an end has reached it


@inline
def overhang_cost(bases: int) -> float:
    """The chance that a molecule has k bases more than its transcript falls as 1 / (1 + k / OVERHANG_SCALE)²."""
    return float(2 * np.log1p(bases / OVERHANG_SCALE))


@inline
def _clip_cost(overhang: int, clipped_by_best: int) -> float:
    return CLIPPED_BASE_COST * overhang + (CLIP_COST if overhang and not clipped_by_best else 0.0)


@kernel
def forgive_overhangs(entries: Int32s, mates: Int64s, lengths: Int64s, hits: Hits) -> None:
    """log P(hit) becomes min(best, log P(hit) + what the clips cost) − overhang_cost(k) − overhang_cost(k′)

    k and k′ are the bases that the read's best hit aligns, and this one clips at an end of its transcript.
    """
    for fragment in range(len(hits.fate)):
        first, last = hits.offsets[fragment], hits.offsets[fragment + 1]
        if last - first < 2:
            continue
        best = first + np.argmax(hits.log_probability[first:last])
        best_entry = entries[max(mates[best, 0], mates[best, 1]) :]
        best_before, best_after = clipped_bases(best_entry)
        for hit in range(first, last):
            entry = entries[max(mates[hit, 0], mates[hit, 1]) :]
            if is_reverse(entry) != is_reverse(best_entry):
                continue
            before, after = clipped_bases(entry)
            bases_after = lengths[hits.transcript[hit]] - hits.start[hit] - hits.length[hit]
            left = max(before - best_before, 0) * (hits.start[hit] <= AT_END)
            right = max(after - best_after, 0) * (bases_after <= AT_END)
            clip_costs = _clip_cost(left, best_before) + _clip_cost(right, best_after)
            forgiven = min(hits.log_probability[best], hits.log_probability[hit] + clip_costs)
            forgiven -= overhang_cost(left) + overhang_cost(right)
            hits.log_probability[hit] = max(hits.log_probability[hit], forgiven)
