"""Scores, as penalties: how far an alignment falls short of a perfect one."""

import math
from typing import NamedTuple

from quantplug.api import MapperSetup, inline
from quantplug_builtin.mappers.quasi.options import QuasiOptions

FAILED = 1 << 28  # the penalty of what does not align; sums of a few stay within int32
UNSCORED = -1


class Scoring(NamedTuple):
    match: int  # also what a clipped base costs
    mismatch: int
    gap_open: int
    deleted_base: int
    inserted_base: int
    unit: int  # their greatest common divisor
    bandwidth: int
    min_fraction: float
    margin: int  # the most that a kept hit may be worse than the best
    score_exp: float
    decoy_threshold: float
    softclip: bool
    softclip_overhangs: bool
    sketch: bool  # then a penalty counts the bases that no exact match of k or more covers
    k: int
    keeps_orphans: bool
    recovers_orphans: bool
    clips_read_through: bool
    max_fragment: int
    max_occurrences: int


def scoring_of(options: QuasiOptions, setup: MapperSetup) -> Scoring:
    options = options.with_preset()
    match = 1 if options.sketch else options.ma
    costs = match + abs(options.mp), options.go, options.ge, options.ge + match
    margin = -math.log(options.min_aln_prob) / options.score_exp if options.min_aln_prob else math.inf
    return Scoring(
        match,
        *costs,
        unit=math.gcd(match, *costs),
        bandwidth=0 if options.mimic_strict_bt2 else options.bandwidth,
        min_fraction=options.min_score_fraction,
        margin=0 if options.hard_filter or options.sketch else int(min(margin, FAILED // 2)),
        score_exp=options.score_exp,
        decoy_threshold=options.decoy_threshold,
        softclip=options.softclip,
        softclip_overhangs=options.softclip_overhangs,
        sketch=options.sketch,
        k=int(setup.index.settings["k"]),
        keeps_orphans=not options.discard_orphans_quasi,
        recovers_orphans=options.recover_orphans,
        clips_read_through=not setup.library_type.startswith("O"),
        max_fragment=setup.max_fragment_length,
        max_occurrences=options.max_occs_per_hit,
    )


@inline
def worst_penalty(length: int, scoring: Scoring) -> int:
    """A mate must score above floor(fraction × its perfect score), or be perfect."""
    if scoring.sketch:
        return length - scoring.k
    perfect = scoring.match * length
    return max(perfect - int(scoring.min_fraction * perfect) - 1, 0)


@inline
def worst_trusted_penalty(length: int, scoring: Scoring) -> int:
    """Up to this, a mate looks like a read with ordinary errors, and no gaps are tried."""
    if scoring.sketch:
        return length - scoring.k
    return 0 if scoring.softclip else (1 + length // 64) * scoring.mismatch
