"""Finding a mate that has no usable seed, by searching the target next to the other mate."""

from quantplug.api import bases_at, inline, subroutine
from quantplug_builtin.mappers.quasi.index import Targets
from quantplug_builtin.mappers.quasi.scoring import Scoring
from quantplug_builtin.mappers.quasi.seeding import insert_sorted, merge_spare
from quantplug_builtin.mappers.quasi.verify import careful_penalty, target_of
from quantplug_builtin.mappers.quasi.workspace import (
    Workspace,
    candidate_of,
    diagonal_of,
    first_word,
    strand_of,
)

PROBE_BASES = 12
PROBE_MASK = (1 << 2 * PROBE_BASES) - 1
MOST_SEARCHES = 32  # for each mate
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
    last, stride = count + MOST_FOUND, 33 - PROBE_BASES
    for first in range(low, high - PROBE_BASES + 1, stride):
        bases = bases_at(targets.sequences.words, first)
        seen = False
        for shift in range(stride):
            here = bases >> 2 * shift & PROBE_MASK
            seen |= (here == probes[0]) | (here == probes[1]) | (here == probes[2]) | (here == probes[3])
        for shift in range(min(stride, high - PROBE_BASES + 1 - first) if seen else 0):
            for probe in range(4):
                if bases >> 2 * shift & PROBE_MASK == probes[probe] and count < last:
                    diagonal = first + shift - probe * step
                    if not _has_diagonal(work, count, diagonal):
                        insert_sorted(
                            work.spare,
                            0,
                            count,
                            candidate_of(diagonal, strand, probe * step + PROBE_BASES // 2),
                        )
                        count += 1
    return count


@inline
def _has_diagonal(work: Workspace, count: int, diagonal: int) -> bool:
    found = False
    for index in range(count):
        found |= diagonal_of(work.spare[index]) == diagonal
    return found


@subroutine
def rescue_mate(work: Workspace, read: int, targets: Targets, scoring: Scoring) -> None:
    """Search for the mate of `read` next to its candidates, where that mate's seeds could not be used.

    That is so in a decoy's flanks, which are not seeded, and where all the mate's seeds are too common.
    """
    length, starts, mate = work.reads[read]["length"], targets.sequences.starts, work.reads[read ^ 1]
    if mate["length"] < scoring.k:
        return
    on_transcripts = scoring.recovers_orphans or (mate["common_seeds"] > 0 and mate["candidates"] == 0)
    count = searches = 0
    for index in range(work.reads[read]["candidates"]):
        candidate = work.candidates[read * work.capacity + index]
        target = target_of(candidate, targets)
        if not (on_transcripts or target >= targets.transcript_count):
            continue
        penalty = careful_penalty(work, read, candidate, length, target, targets, scoring)
        if penalty > (length - scoring.k if scoring.sketch else ANCHOR_SHARE * length * scoring.mismatch):
            continue
        searches += 1
        if searches > MOST_SEARCHES:
            return  # finding the mate on only some of them would favour those
        low = diagonal_of(candidate) + (length - scoring.max_fragment) * strand_of(candidate)
        span = max(low, starts[target]), min(low + scoring.max_fragment, starts[target + 1])
        count = _search(work, read ^ 1, 1 - strand_of(candidate), span[0], span[1], count, targets)
    merge_spare(work, read ^ 1, count)
