"""Weighing hits by the aligner's scores, and the flags that sharpen or flatten any weights."""

import numpy as np

from quantplug.api import Hits, Int32s, Int64s, inline, kernel
from quantplug_builtin.mappers.bam.entries import NO_SCORE, SCORE
from quantplug_builtin.mappers.bam.options import AlignmentOptions
from quantplug_builtin.mappers.bam.pairing import ABSENT, Paired

TIE = 1e-3  # of log probabilities, which are sums of rounded terms


@inline
def score_of(entries: Int32s, mates: Int64s) -> float:
    """The sum over the mates, or −∞ if one has no score."""
    total = 0.0
    for member in mates:
        if member != ABSENT:
            total += -np.inf if entries[member + SCORE] == NO_SCORE else entries[member + SCORE]
    return total


@inline
def best_score(entries: Int32s, mates: Int64s) -> float:
    """Of a fragment's hits, or −∞ unless all have one."""
    best = -np.inf
    for hit in range(len(mates)):
        score = score_of(entries, mates[hit])
        if score == -np.inf:
            return score
        best = max(best, score)
    return best


@kernel
def weigh_by_scores(entries: Int32s, mates: Int64s, hits: Hits) -> None:
    """log P(hit) = its score − the best score. A fragment with a hit that has no score is left as it is."""
    for fragment in range(len(hits.fate)):
        first, last = hits.offsets[fragment], hits.offsets[fragment + 1]
        best = best_score(entries, mates[first:last])
        for hit in range(first, last if best > -np.inf else first):
            hits.log_probability[hit] = score_of(entries, mates[hit]) - best


def sharpened(paired: Paired, options: AlignmentOptions) -> Paired:
    """log P(hit) becomes scoreExp × (log P(hit) − the best's). With --hardFilter only the best hits stay."""
    hits = paired.hits
    if options.score_exp == 1 and not options.hard_filter:
        return paired
    sizes = np.diff(hits.offsets)
    best = np.maximum.reduceat(hits.log_probability, hits.offsets[:-1][sizes > 0])
    shortfall = hits.log_probability - np.repeat(best, sizes[sizes > 0])
    if not options.hard_filter:
        return paired._replace(hits=hits._replace(log_probability=np.float32(options.score_exp) * shortfall))
    kept = shortfall >= -TIE
    hits = hits._replace(log_probability=np.zeros_like(shortfall)).only(kept)
    return paired._replace(hits=hits, mates=paired.mates[kept] if len(paired.mates) else paired.mates)
