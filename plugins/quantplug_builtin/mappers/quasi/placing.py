"""From candidates to placements: pairs of mates on one target, or lone reads, with their penalties."""

from quantplug.api import MAX_READ_LENGTH, Orientation, inline, subroutine
from quantplug_builtin.mappers.quasi.align import gapped_penalty
from quantplug_builtin.mappers.quasi.index import Targets
from quantplug_builtin.mappers.quasi.scoring import FAILED, UNSCORED, Scoring, worst_penalty
from quantplug_builtin.mappers.quasi.verify import careful_penalty, plain_mismatches, target_of
from quantplug_builtin.mappers.quasi.workspace import Workspace, diagonal_of, strand_of

TOO_MANY = -1


@inline
def find_targets(work: Workspace, read: int, targets: Targets) -> None:
    first, own = read * work.capacity, (read & 1) * work.capacity
    for index in range(work.reads[read]["candidates"]):
        work.targets[own + index] = target_of(work.candidates[first + index], targets)
        work.penalties[own + index] = UNSCORED


@inline
def _pair_geometry(first: int, second: int, lengths: tuple[int, int], scoring: Scoring) -> tuple[int, int, int]:
    """The start, end and orientation of the fragment that two candidates imply."""
    starts, strand = (diagonal_of(first), diagonal_of(second)), strand_of(first)
    ends = starts[0] + lengths[0], starts[1] + lengths[1]
    if strand == strand_of(second):
        return min(starts), max(ends), Orientation.MSF.value + strand
    start, end = (starts[1], ends[0]) if strand else (starts[0], ends[1])
    # Mates that run past each other's start hold adapter or dovetail, unless the library faces outward.
    if end - start >= scoring.k and (scoring.clips_read_through or start <= starts[1 - strand]):
        return start, end, Orientation.ISF.value + strand
    return min(starts), max(ends), Orientation.OSF.value + strand


@inline
def place_pairs(work: Workspace, read: int, targets: Targets, scoring: Scoring) -> int:
    """Place each candidate of mate 1 with each of mate 2 nearby on its target. Returns how many, or TOO_MANY."""
    firsts, seconds = work.candidates[read * work.capacity :], work.candidates[(read + 1) * work.capacity :]
    lengths = work.reads[read]["length"], work.reads[read + 1]["length"]
    count, nearest, available = 0, 0, work.reads[read + 1]["candidates"]
    for first in range(work.reads[read]["candidates"]):
        target, diagonal = work.targets[first], diagonal_of(firsts[first])
        origin = targets.sequences.starts[target]
        low = max(diagonal - scoring.max_fragment, origin - lengths[1])
        high = min(diagonal + scoring.max_fragment, targets.sequences.starts[target + 1])
        while nearest > 0 and diagonal_of(seconds[nearest - 1]) >= low:
            nearest -= 1
        while nearest < available and diagonal_of(seconds[nearest]) < low:
            nearest += 1
        second = nearest
        while second < available and diagonal_of(seconds[second]) < high:
            start, end, orientation = _pair_geometry(firsts[first], seconds[second], lengths, scoring)
            if work.targets[work.capacity + second] == target and end - start <= scoring.max_fragment:
                if count == len(work.placements):
                    return TOO_MANY
                placement = work.placements[count]
                placement["candidate"][0], placement["candidate"][1] = first, second
                placement["target"], placement["orientation"] = target, orientation
                placement["start"], placement["length"] = start - origin, end - start
                placement["usable"] = end - start
                count += 1
            second += 1
    return count


@inline
def place_alone(work: Workspace, read: int, mates: int, targets: Targets) -> int:
    count = 0
    for mate in range(mates):
        for index in range(work.reads[read + mate]["candidates"]):
            candidate, target = (
                work.candidates[(read + mate) * work.capacity + index],
                work.targets[mate * work.capacity + index],
            )
            placement = work.placements[count]
            placement["candidate"][mate], placement["candidate"][1 - mate] = index, -1
            placement["target"], placement["orientation"] = (
                target,
                Orientation.SF.value + 2 * mate + strand_of(candidate),
            )
            placement["start"] = diagonal_of(candidate) - targets.sequences.starts[target]
            placement["length"], placement["usable"] = work.reads[read + mate]["length"], MAX_READ_LENGTH
            count += 1
    return count


@inline
def _ungapped_penalty(
    work: Workspace, read: int, index: int, usable: int, target: int, targets: Targets, scoring: Scoring
) -> int:
    length, remembered = work.reads[read]["length"], (read & 1) * work.capacity + index
    if usable >= length and work.penalties[remembered] != UNSCORED:
        return int(work.penalties[remembered])
    candidate, starts = work.candidates[read * work.capacity + index], targets.sequences.starts
    inside = starts[target] <= diagonal_of(candidate) <= starts[target + 1] - length
    penalty = UNSCORED
    if usable >= length and inside and not targets.has_unknown[target]:
        penalty = scoring.mismatch * plain_mismatches(work, read, candidate, targets)
    if penalty == UNSCORED or (scoring.sketch and penalty):
        penalty = careful_penalty(work, read, candidate, usable, target, targets, scoring)
    if usable >= length:
        work.penalties[remembered] = penalty
    return penalty


@inline
def _total(work: Workspace, read: int, mates: int, placed: int, scoring: Scoring) -> int:
    """FAILED if either mate fails. A mate that is left out costs its whole score."""
    placement, total = work.placements[placed], 0
    for mate in range(mates):
        length = work.reads[read + mate]["length"]
        if placement["candidate"][mate] < 0:
            total += scoring.match * length
        elif placement["penalty"][mate] <= worst_penalty(min(length, placement["usable"]), scoring):
            total += placement["penalty"][mate]
        else:
            return FAILED
    return total


@inline
def score_ungapped(work: Workspace, read: int, mates: int, count: int, targets: Targets, scoring: Scoring) -> int:
    """Returns the placement with the least penalties, whether it passes or not; −1 if there is none."""
    least, leader = FAILED, -1
    for placed in range(count):
        placement, summed = work.placements[placed], 0
        for mate in range(mates):
            index, penalty = placement["candidate"][mate] + 0, 0
            if index >= 0:
                penalty = _ungapped_penalty(
                    work,
                    read + mate,
                    index,
                    placement["usable"] + 0,
                    placement["target"] + 0,
                    targets,
                    scoring,
                )
            placement["penalty"][mate] = penalty
            summed += penalty
        placement["total"] = _total(work, read, mates, placed, scoring)
        if summed < least:
            least, leader = summed, placed
    return leader


@subroutine
def score_gapped(
    work: Workspace, read: int, mates: int, count: int, leader: int, targets: Targets, scoring: Scoring
) -> None:
    """Align each mate that gaps could bring within the margin of the best. The leader sets that bar early."""
    cheapest = scoring.gap_open + scoring.deleted_base
    if scoring.softclip:
        cheapest = min(cheapest, scoring.match)
    best = FAILED
    for turn in range(-1, count):
        placed = leader if turn < 0 else turn
        placement = work.placements[placed]
        left_out = 0
        for mate in range(mates):
            left_out += scoring.match * work.reads[read + mate]["length"] * (placement["candidate"][mate] < 0)
        for mate in range(mates):
            worst = worst_penalty(min(work.reads[read + mate]["length"], placement["usable"]), scoring)
            if placement["penalty"][mate] > cheapest and turn != leader:
                candidate = work.candidates[(read + mate) * work.capacity + placement["candidate"][mate]]
                bound = min(worst, best + scoring.margin - left_out, placement["penalty"][mate] - 1)
                penalty = gapped_penalty(
                    work,
                    read + mate,
                    candidate,
                    placement["usable"] + 0,
                    placement["target"] + 0,
                    bound,
                    targets,
                    scoring,
                )
                placement["penalty"][mate] = min(placement["penalty"][mate], penalty)
            if placement["penalty"][mate] > min(worst, best + scoring.margin):
                break
        placement["total"] = _total(work, read, mates, placed, scoring)
        if placement["target"] < targets.transcript_count or scoring.decoy_threshold == 1:
            best = min(best, placement["total"])
