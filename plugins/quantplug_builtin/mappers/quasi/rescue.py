"""Finding a mate that has no usable seed, by searching the target next to the other mate."""

from quantplug.api import bases_at, inline, subroutine, trailing_zeros, widen
from quantplug_builtin.mappers.quasi.candidates import insert_sorted, merge_spare
from quantplug_builtin.mappers.quasi.clipping import is_blank
from quantplug_builtin.mappers.quasi.index import Targets
from quantplug_builtin.mappers.quasi.lanes import BASES_IN_LANE, LANES, equal, in_each_lane, lanes_at
from quantplug_builtin.mappers.quasi.placing import ungapped_penalty
from quantplug_builtin.mappers.quasi.scoring import Scoring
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
    last, words = count + MOST_FOUND, targets.sequences.words
    for first in range(low, high - PROBE_BASES + 1, LANES * BASES_IN_LANE):
        near = 0  # a bit for each lane in which some probe may start: its first eight bases do
        for shift in range(BASES_IN_LANE):
            here = lanes_at(words, first + shift)
            for probe in range(4):
                near |= equal(here, in_each_lane(probes[probe]))
        while near:
            start = first + trailing_zeros(near) * BASES_IN_LANE
            near &= near - 1  # drops the lowest bit
            for position in range(start, min(start + BASES_IN_LANE, high - PROBE_BASES + 1)):
                bases = bases_at(words, position) & PROBE_MASK
                for probe in range(4):
                    diagonal = position - probe * step
                    if bases == probes[probe] and count < last and not _has_diagonal(work, count, diagonal):
                        candidate = candidate_of(diagonal, strand, probe * step + PROBE_BASES // 2)
                        insert_sorted(work.spare, 0, count, candidate)
                        count += 1
    return count


@inline
def _has_diagonal(work: Workspace, count: int, diagonal: int) -> bool:
    found = False
    for index in range(count):
        found |= diagonal_of(work.spare[index]) == diagonal
    return found


@inline
def _mate_is_near(work: Workspace, mate: int, strand: int, low: int, high: int) -> bool:
    """Whether the mate has a candidate on that strand with its seed between two positions."""
    for index in range(mate * work.capacity, mate * work.capacity + work.reads[mate]["candidates"]):
        candidate = work.candidates[index]
        if strand_of(candidate) == strand and low <= diagonal_of(candidate) + anchor_of(candidate) < high:
            return True
    return False


@subroutine
def rescue_mate(work: Workspace, read: int, targets: Targets, scoring: Scoring) -> None:
    """Search for the mate of `read` next to those of its candidates that fit at all.

    Seeds miss a mate if errors hit them all, if they are too common, or if it lies in a decoy's flank. Decoys and the
    other targets are searched alike, so that neither wins for being the only one searched.
    """
    length, starts, mate = work.reads[read]["length"], targets.sequences.starts, read ^ 1
    mate_length = work.reads[mate]["length"]
    if mate_length < scoring.k or is_blank(work, 32 * first_word(mate, 0), widen(0), mate_length):
        return
    worst = length - scoring.k if scoring.sketch else int(ANCHOR_SHARE * length * scoring.mismatch)
    anchors, anchor_count, on_reference = work.spare[work.capacity :], 0, 0
    for index in range(read * work.capacity, read * work.capacity + work.reads[read]["candidates"]):
        if ungapped_penalty(work, read, index, length, targets, scoring) <= worst:
            anchors[anchor_count] = index
            anchor_count += 1
            on_reference += work.targets[index] < targets.first_decoy

    # Each kind of target is searched in all its places or in none, since some would be favoured.
    most = (work.capacity - 1) // (2 * MOST_FOUND) if scoring.recovers_orphans else MOST_SEARCHES
    first = on_reference if on_reference > most else 0
    last = on_reference if anchor_count - on_reference > most else anchor_count
    if last - first < anchor_count:
        note_cap(work, read, Cap.MATE_SEARCHES.value)
    count = widen(0)
    for anchor in range(first, last):
        candidate, target = work.candidates[anchors[anchor]], work.targets[anchors[anchor]]
        strand = strand_of(candidate)
        start = diagonal_of(candidate) + (length - scoring.max_fragment) * strand
        low, high = max(start, starts[target]), min(start + scoring.max_fragment, starts[target + 1])
        if anchor >= on_reference or not _mate_is_near(work, mate, 1 - strand, low, high):
            count = _search(work, mate, 1 - strand, low, high, count, targets)
    if count:
        merge_spare(work, mate, count)
