"""Finding a mate that has no usable seed, by searching the target next to the other mate."""

from quantplug.api import bases_at, inline, prefetch, trailing_zeros, widen
from quantplug_builtin.mappers.quasi.candidates import insert_sorted, merge_spare
from quantplug_builtin.mappers.quasi.clipping import is_blank
from quantplug_builtin.mappers.quasi.index import Targets
from quantplug_builtin.mappers.quasi.lanes import (
    BASES_IN_LANE,
    LANE_WORDS,
    LANES,
    equal,
    in_each_lane,
    lanes_at,
    lanes_from_each_base,
)
from quantplug_builtin.mappers.quasi.placing import PAST_ALL_TARGETS, fits_well, ungapped_penalty
from quantplug_builtin.mappers.quasi.scoring import FAILED, Scoring
from quantplug_builtin.mappers.quasi.workspace import (
    Cap,
    Workspace,
    anchor_of,
    candidate_of,
    diagonal_of,
    first_word,
    note_cap,
    strand_of,
)

PROBE_BASES = 12
PROBE_MASK = (1 << 2 * PROBE_BASES) - 1
MOST_SEARCHES = 64  # for each mate, without --recoverOrphans
MOST_FOUND = 4  # in one search
ANCHOR_SHARE = 0.3  # of mismatches, above which a candidate is not worth searching next to


@inline
def _search(work: Workspace, read: int, strand: int, low: int, high: int, count: int, targets: Targets) -> int:
    """Add to the spare candidates the places from `low` to `high` that have one of four probes of the read."""
    step = (work.reads[read]["length"] - PROBE_BASES) // 3
    at = 32 * first_word(read, strand)
    probes = (
        bases_at(work.bases, at) & PROBE_MASK,
        bases_at(work.bases, at + step) & PROBE_MASK,
        bases_at(work.bases, at + 2 * step) & PROBE_MASK,
        bases_at(work.bases, at + 3 * step) & PROBE_MASK,
    )
    last, words, end = count + MOST_FOUND, targets.sequences.words, high - PROBE_BASES + 1
    for first in range(low, end, LANES * BASES_IN_LANE):
        near = 0  # a bit for each lane in which some probe may start: its first eight bases do
        for shift in range(BASES_IN_LANE):
            here = lanes_at(words, first + shift)
            for probe in range(4):
                near |= equal(here, in_each_lane(probes[probe]))
        while near:
            start = first + trailing_zeros(near) * BASES_IN_LANE
            near &= near - 1  # drops the lowest bit
            here, inside = lanes_from_each_base(words, start), (1 << min(max(end - start, 0), BASES_IN_LANE)) - 1
            for probe in range(4):
                starts = equal(here, in_each_lane(probes[probe])) & inside
                while starts:
                    position, starts = start + trailing_zeros(starts), starts & starts - 1
                    diagonal, is_whole = (
                        position - probe * step,
                        bases_at(words, position) & PROBE_MASK == probes[probe],
                    )
                    if is_whole and count < last and not _has_diagonal(work, count, diagonal):
                        candidate = candidate_of(diagonal, strand, probe * step + PROBE_BASES // 2)
                        insert_sorted(work.spare, 0, count, candidate)
                        count += 1
    return count


@inline
def _has_diagonal(work: Workspace, count: int, diagonal: int) -> bool:
    """The spare candidates are sorted, and a new one lies near their end."""
    while count and diagonal_of(work.spare[count - 1]) > diagonal:
        count -= 1
    return count > 0 and diagonal_of(work.spare[count - 1]) == diagonal


@inline
def _mate_is_near(work: Workspace, index: int, target: int, strand: int, span: tuple[int, int], worst: int) -> bool:
    """Whether a candidate from `index` on has its seed in a `span` of that target and strand, and is not too poor."""
    while work.targets[index] == target:
        candidate = work.candidates[index]
        is_near = strand_of(candidate) == strand and span[0] <= diagonal_of(candidate) + anchor_of(candidate) < span[1]
        if is_near and (worst == FAILED or 0 <= work.penalties[index] <= worst):
            return True
        index += 1
    return False


@inline
def _reach(work: Workspace, index: int, length: int, targets: Targets, scoring: Scoring) -> tuple[int, int]:
    """Where the mate of a candidate may lie."""
    candidate, target, starts = work.candidates[index], work.targets[index], targets.sequences.starts
    start = diagonal_of(candidate) + (length - scoring.max_fragment) * strand_of(candidate)
    return max(start, starts[target]), min(start + scoring.max_fragment, starts[target + 1])


@inline
def rescue_mate(work: Workspace, read: int, next_to_good: bool, targets: Targets, scoring: Scoring) -> None:
    """Search for the mate of `read` next to those of its candidates that fit well, or else those that fit at all.

    Seeds miss a mate if errors hit them all, if they are too common, or if it lies in a decoy's flank. Decoys and the
    other targets are searched alike, so that neither wins for being the only one searched.
    """
    length, mate = work.reads[read]["length"], read ^ 1
    worst = length - scoring.k if scoring.sketch else int(ANCHOR_SHARE * length * scoring.mismatch)
    anchors, anchor_count, on_reference, on_decoys = work.spare[work.capacity :], 0, 0, 0
    for index in range(read * work.capacity, read * work.capacity + work.reads[read]["candidates"]):
        penalty = ungapped_penalty(work, read, index, length, targets, scoring)
        fits, is_decoy = penalty <= worst, work.targets[index] >= targets.first_decoy
        anchors[anchor_count] = index
        anchor_count += fits & (fits_well(work, read, penalty) == next_to_good)
        on_reference, on_decoys = on_reference + (fits & (not is_decoy)), on_decoys + (fits & is_decoy)
    mate_length = work.reads[mate]["length"]
    if not anchor_count or mate_length < scoring.k or is_blank(work, 32 * first_word(mate, 0), widen(0), mate_length):
        return

    most = (work.capacity - 1) // (2 * MOST_FOUND) if scoring.recovers_orphans else MOST_SEARCHES
    searches, nearest = 0, mate * work.capacity
    work.targets[nearest + work.reads[mate]["candidates"]] = PAST_ALL_TARGETS
    for anchor in range(anchor_count):
        index = anchors[anchor]
        target, strand = widen(work.targets[index]), 1 - strand_of(work.candidates[index])
        is_decoy = target >= targets.first_decoy
        # Each kind of target is searched in all its places or in none, since some would be favoured.
        if (on_decoys if is_decoy else on_reference) > most:
            note_cap(work, read, Cap.MATE_SEARCHES.value)
            continue
        while work.targets[nearest] < target:
            nearest += 1
        # A decoy lists only some of its seeds, so a poor candidate there may not be the best.
        worst = work.reads[mate]["worst_penalty"] // 2 if is_decoy else FAILED
        span = _reach(work, index, length, targets, scoring)
        if not _mate_is_near(work, nearest, target, strand, span, worst):
            anchors[searches], searches = index, searches + 1
            for line in range(4):
                prefetch(targets.sequences.words, (span[0] >> 5) + LANE_WORDS * line)
    count = widen(0)
    for index in anchors[:searches]:
        low, high = _reach(work, index, length, targets, scoring)
        count = _search(work, mate, 1 - strand_of(work.candidates[index]), low, high, count, targets)
    if count:
        merge_spare(work, mate, count)
