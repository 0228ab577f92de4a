"""From candidates to placements: pairs of mates on one target, or lone reads, with their penalties."""

from quantplug.api import MAX_READ_LENGTH, Orientation, inline, subroutine
from quantplug_builtin.mappers.quasi.align import gapped_penalty
from quantplug_builtin.mappers.quasi.index import Targets
from quantplug_builtin.mappers.quasi.scoring import FAILED, UNSCORED, Scoring, worst_penalty
from quantplug_builtin.mappers.quasi.verify import careful_penalty
from quantplug_builtin.mappers.quasi.workspace import Workspace, diagonal_of, strand_of

TOO_MANY = -1
PAST_ALL_TARGETS = 2**31 - 1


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
    """Place each candidate of mate 1 with each of mate 2 on its target. Returns how many, or TOO_MANY."""
    lengths = work.reads[read]["length"], work.reads[read + 1]["length"]
    count, lowest = 0, (read + 1) * work.capacity
    work.targets[lowest + work.reads[read + 1]["candidates"]] = PAST_ALL_TARGETS
    for first in range(read * work.capacity, read * work.capacity + work.reads[read]["candidates"]):
        target = work.targets[first]
        while work.targets[lowest] < target:
            lowest += 1
        second = lowest
        while work.targets[second] == target:
            start, end, orientation = _pair_geometry(work.candidates[first], work.candidates[second], lengths, scoring)
            if end - start <= scoring.max_fragment:
                if count == len(work.placements):
                    return TOO_MANY
                placement = work.placements[count]
                placement["candidate"][0], placement["candidate"][1] = first, second
                placement["target"], placement["orientation"] = target, orientation
                placement["start"], placement["length"] = start - targets.sequences.starts[target], end - start
                placement["usable"] = end - start
                count += 1
            second += 1
    return count


@inline
def place_alone(work: Workspace, read: int, mates: int, targets: Targets) -> int:
    count = 0
    for mate in range(mates):
        first, state = (read + mate) * work.capacity, work.reads[read + mate]
        for index in range(first, first + state["candidates"]):
            placement, candidate, target = work.placements[count], work.candidates[index], work.targets[index]
            placement["candidate"][mate], placement["candidate"][1 - mate] = index, -1
            placement["orientation"] = Orientation.SF.value + 2 * mate + strand_of(candidate)
            placement["target"], placement["start"] = target, diagonal_of(candidate) - targets.sequences.starts[target]
            placement["length"], placement["usable"] = state["length"], MAX_READ_LENGTH
            count += 1
    return count


@inline
def _ungapped_penalty(work: Workspace, read: int, index: int, usable: int, targets: Targets, scoring: Scoring) -> int:
    is_whole = usable >= work.reads[read]["length"]
    if is_whole and work.penalties[index] != UNSCORED:
        return int(work.penalties[index])
    penalty = careful_penalty(work, read, work.candidates[index], usable, work.targets[index] + 0, targets, scoring)
    if is_whole:
        work.penalties[index] = penalty
    return penalty


@inline
def _worst_for(work: Workspace, read: int, usable: int, scoring: Scoring) -> int:
    state = work.reads[read]
    return int(state["worst_penalty"]) if usable >= state["length"] else worst_penalty(usable, scoring)


@inline
def _total(work: Workspace, read: int, mates: int, placed: int, scoring: Scoring) -> int:
    """FAILED if either mate fails. A mate that is left out costs its whole score."""
    placement, total = work.placements[placed], 0
    for mate in range(mates):
        length = work.reads[read + mate]["length"]
        if placement["candidate"][mate] < 0:
            total += scoring.match * length
        elif placement["penalty"][mate] <= _worst_for(work, read + mate, placement["usable"], scoring):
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
                penalty = _ungapped_penalty(work, read + mate, index, placement["usable"] + 0, targets, scoring)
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
            worst = _worst_for(work, read + mate, placement["usable"], scoring)
            if placement["penalty"][mate] > cheapest and turn != leader:
                candidate = work.candidates[placement["candidate"][mate]]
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
