"""One gap that is longer than the band, as in an edited allele or at another splice site.

The far end of such a read fits on another diagonal, so it is sought there. Each find gives two diagonals, and the read
changes from the left one to the right one where that costs least.
"""

from quantplug.api import bases_at, first_bases, inline, popcount, subroutine, trailing_zeros, widen
from quantplug_builtin.mappers.quasi.index import Targets
from quantplug_builtin.mappers.quasi.lanes import BASES_IN_LANE, LANES, equal, in_each_lane, lanes_from_each_base
from quantplug_builtin.mappers.quasi.scoring import FAILED, Scoring, gap_penalty
from quantplug_builtin.mappers.quasi.verify import copy_window, mismatches_at
from quantplug_builtin.mappers.quasi.workspace import (
    BAND_TURNS,
    STRAND_WORDS,
    WINDOW_MARGIN,
    Workspace,
    diagonal_of,
    first_word,
    strand_of,
)

PROBE = BASES_IN_LANE
PROBES = 2  # side by side, so that an error in one does no harm
FEWEST_MISMATCHES = 3  # in the outermost probe, for an end to count as astray
TURNS_FOR_SPLIT = 16  # the turns of the band that take as long


@subroutine
def _fewest_mismatches(
    work: Workspace, read: int, strand: int, span: tuple[int, int], left: int, right: int, target: int, targets: Targets
) -> int:
    """With L and R the mismatches on the two diagonals and n the inserted bases: min over s of L[:s] + R[s + n:]."""
    (low, high), read_at, inserted = span, 32 * first_word(read, strand), max(left - right, 0)
    size, found = high - low - inserted, work.spare
    for side in range(2):
        copy_window(work, right if side else left, work.reads[read]["length"], widen(0), target, targets)
        for done in range(0, size, 32):
            offset = low + side * inserted + done
            word = mismatches_at(work, read_at + offset, WINDOW_MARGIN + offset) & first_bases(size - done)
            found[side * STRAND_WORDS + (done >> 5)] = word
    total = change = least_change = 0
    for word in range((size + 31) >> 5):
        on_left, on_right = found[word], found[STRAND_WORDS + word]
        total, unlike = total + popcount(on_right), on_left ^ on_right
        while unlike:
            change += 1 if on_left & unlike & -unlike else -1
            least_change, unlike = min(least_change, change), unlike & unlike - 1
    return total + least_change


@inline
def _is_astray(work: Workspace, read_at: int, position: int, target: int, targets: Targets) -> bool:
    """Whether a probe does not fit at its position."""
    differing = bases_at(work.bases, read_at) ^ bases_at(targets.sequences.words, position)
    is_off = (position < targets.sequences.starts[target]) | (position + PROBE > targets.sequences.starts[target + 1])
    return bool(is_off | (popcount((differing | differing >> 1) & first_bases(PROBE)) >= FEWEST_MISMATCHES))


@inline
def long_gap_penalty(
    work: Workspace,
    read: int,
    candidate: int,
    span: tuple[int, int],
    target: int,
    bound: int,
    targets: Targets,
    scoring: Scoring,
) -> int:
    """The least penalty of a `span` of the oriented read with one long gap, or FAILED above `bound`."""
    (low, high), diagonal, strand, starts = span, diagonal_of(candidate), strand_of(candidate), targets.sequences.starts
    read_at, best = 32 * first_word(read, strand), FAILED
    if not scoring.bandwidth or bound < gap_penalty(scoring.bandwidth + 1, scoring) or high - low < PROBES * PROBE:
        return FAILED
    is_right = _is_astray(work, read_at + high - PROBE, diagonal + high - PROBE, target, targets)
    if is_right == _is_astray(work, read_at + low, diagonal + low, target, targets):
        return FAILED
    room = bound - scoring.gap_open
    deleted = min(room // scoring.deleted_base, scoring.max_fragment) if scoring.deleted_base else scoring.max_fragment
    inserted = min(room // scoring.inserted_base, high - low - PROBES * PROBE)
    for probe in range(PROBES):
        offset = high - PROBE * (probe + 1) if is_right else low + PROBE * probe
        bases, here = in_each_lane(bases_at(work.bases, read_at + offset)), diagonal + offset
        first = max(here - (inserted if is_right else deleted), starts[target])
        end = min(here + (deleted if is_right else inserted), starts[target + 1] - PROBE) + 1
        for position in range(first, end, LANES):
            finds = equal(lanes_from_each_base(targets.sequences.words, position), bases)
            finds &= (1 << min(end - position, LANES)) - 1
            while finds:
                other, finds = position + trailing_zeros(finds) - offset, finds & finds - 1
                left, right = (diagonal, other) if is_right else (other, diagonal)
                if abs(right - left) > scoring.bandwidth and gap_penalty(right - left, scoring) < best:
                    mismatches = _fewest_mismatches(work, read, strand, span, left, right, target, targets)
                    best = min(best, gap_penalty(right - left, scoring) + scoring.mismatch * mismatches)
                    work.counters[BAND_TURNS] += TURNS_FOR_SPLIT
    return best if best <= bound else FAILED
