"""Scores, as penalties: how far an alignment falls short of a perfect one.

A read of n bases has the perfect score a·n, where a is the score of a match. With b the cost of a mismatch, o that of
opening a gap and e that of each of its bases,

    penalty = a·n − score = (a + b)·mismatches + o·gaps + e·deleted + (a + e)·inserted + a·clipped
"""

import math
from typing import NamedTuple

from quantplug.api import MAX_READ_LENGTH, MapperSetup, inline
from quantplug_builtin.mappers.quasi.options import QuasiOptions

FAILED = 1 << 28  # the penalty of what does not align; sums of a few stay within int32
UNSCORED = -1
EITHER_STRAND = -1
CLIP_OPENING = 2  # mismatches: what it costs to clip an end at all, so that an ordinary error is not clipped
WIDEST_BAND, WIDEST_SCREENED_BAND = 30, 15  # what the lanes of one vector hold
LARGEST_FACTOR = 1e6  # a greater --scoreExp or --decoyThreshold changes nothing, and could overflow


class Scoring(NamedTuple):
    match: int  # also what a clipped base costs
    mismatch: int
    gap_open: int
    deleted_base: int
    inserted_base: int
    bandwidth: int
    has_dear_gaps: bool  # so that they gain little by chance, as screening assumes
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
    max_dovetail: int
    max_occurrences: int
    decoys_start: int  # the position after the last target of the reference


def scoring_of(options: QuasiOptions, setup: MapperSetup) -> Scoring:
    options = options.with_preset()
    match = 1 if options.sketch else options.ma
    mismatch, inserted = match + abs(options.mp), options.ge + match
    bandwidth = options.bandwidth if 0 <= options.bandwidth <= WIDEST_BAND else WIDEST_BAND
    has_dear_gaps = min(options.go + 1, 3 * options.ge, 2 * inserted) >= mismatch and not options.softclip
    has_margin = options.min_aln_prob and options.score_exp
    margin = -math.log(options.min_aln_prob) / options.score_exp if has_margin else math.inf
    dovetail = None if options.allow_dovetail else options.dovetail_tolerance
    return Scoring(
        match=match,
        mismatch=mismatch,
        gap_open=options.go,
        deleted_base=options.ge,
        inserted_base=inserted,
        bandwidth=0 if options.mimic_strict_bt2 else bandwidth,
        has_dear_gaps=has_dear_gaps and bandwidth <= WIDEST_SCREENED_BAND,
        min_fraction=options.min_score_fraction,
        margin=0 if options.hard_filter or options.sketch else int(min(margin, FAILED // 2)),
        score_exp=min(options.score_exp, LARGEST_FACTOR),
        decoy_threshold=min(options.decoy_threshold, LARGEST_FACTOR),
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
        max_dovetail=MAX_READ_LENGTH if dovetail is None else min(dovetail, MAX_READ_LENGTH),
        max_occurrences=options.max_occs_per_hit,
        decoys_start=int(setup.reference.packed.starts[-1]),
    )


@inline
def gap_penalty(shift: int, scoring: Scoring) -> int:
    """That of one gap that moves a read's diagonal: forward for a deletion, and back for an insertion."""
    return scoring.gap_open + (shift * scoring.deleted_base if shift > 0 else -shift * scoring.inserted_base)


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
