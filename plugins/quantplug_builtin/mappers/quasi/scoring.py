"""Scores, as penalties: how far an alignment falls short of a perfect one.

A read of n bases has the perfect score a·n, where a is the score of a match. With b the cost of a mismatch, o that of
opening a gap and e that of each of its bases,

    penalty = a·n − score = (a + b)·mismatches + o·gaps + e·deleted + (a + e)·inserted + a·clipped
"""

import math
from typing import NamedTuple

from quantplug.api import MapperSetup, inline
from quantplug_builtin.mappers.quasi.options import QuasiOptions

FAILED = 1 << 28  # the penalty of what does not align; sums of a few stay within int32
UNSCORED = -1
EITHER_STRAND = -1
CLIP_OPENING = 2  # mismatches: what it costs to clip an end at all, so that an ordinary error is not clipped


class Scoring(NamedTuple):
    match: int  # also what a clipped base costs
    mismatch: int
    gap_open: int
    deleted_base: int
    inserted_base: int
    bandwidth: int
    min_fraction: float
    margin: int  # the most that a kept hit may be worse than the best
    score_exp: float
    decoy_threshold: float
    softclip: bool
    softclip_overhangs: bool
    clips_damage: bool  # where nothing fits end to end
    sketch: bool  # then a penalty counts the bases that no exact match of k or more covers
    k: int
    keeps_orphans: bool
    recovers_orphans: bool
    clips_read_through: bool
    library_strand: int  # that of mate 1 on its transcript, or EITHER_STRAND if it is not given
    may_be_stranded: bool
    mates_share_strand: bool
    max_fragment: int
    max_occurrences: int
    decoys_start: int  # the position after the last target of the reference


def scoring_of(options: QuasiOptions, setup: MapperSetup) -> Scoring:
    options = options.with_preset()
    match = 1 if options.sketch else options.ma
    costs = match + abs(options.mp), options.go, options.ge, options.ge + match
    margin = -math.log(options.min_aln_prob) / options.score_exp if options.min_aln_prob else math.inf
    return Scoring(
        match,
        *costs,
        bandwidth=0 if options.mimic_strict_bt2 else options.bandwidth,
        min_fraction=options.min_score_fraction,
        margin=0 if options.hard_filter or options.sketch else int(min(margin, FAILED // 2)),
        score_exp=options.score_exp,
        decoy_threshold=options.decoy_threshold,
        softclip=options.softclip,
        softclip_overhangs=options.softclip_overhangs,
        clips_damage=not (options.sketch or options.mimic_bt2 or options.mimic_strict_bt2),
        sketch=options.sketch,
        k=int(setup.index.settings["k"]),
        keeps_orphans=not options.discard_orphans_quasi,
        recovers_orphans=options.recover_orphans,
        clips_read_through=not setup.library_type.startswith("O"),
        library_strand={"F": 0, "R": 1}.get(setup.library_type[-1], EITHER_STRAND),
        may_be_stranded=not setup.library_type.endswith("U"),
        mates_share_strand=setup.library_type.startswith("M"),
        max_fragment=setup.max_fragment_length,
        max_occurrences=options.max_occs_per_hit,
        decoys_start=int(setup.reference.packed.starts[-1]),
    )


@inline
def worst_penalty(length: int, scoring: Scoring) -> int:
    """A mate must score above floor(fraction × its perfect score), or be perfect."""
    if scoring.sketch:
        return length - scoring.k
    perfect = scoring.match * length
    return max(perfect - int(scoring.min_fraction * perfect) - 1, 0)


@inline
def worst_good_penalty(length: int, scoring: Scoring) -> int:
    """Up to this a read fits well: it has more than ordinary errors, but is unlikely to have a better place."""
    return worst_penalty(length, scoring) // 2


@inline
def worst_trusted_penalty(length: int, scoring: Scoring) -> int:
    """Up to this, a mate looks like a read with ordinary errors, and no gaps are tried."""
    if scoring.sketch:
        return length - scoring.k
    return 0 if scoring.softclip else (1 + length // 64) * scoring.mismatch
