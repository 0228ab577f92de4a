"""From candidates to placements: pairs of mates on one target, or lone reads, with their penalties."""

from quantplug.api import MAX_READ_LENGTH, Orientation, inline, widen
from quantplug_builtin.mappers.quasi.hints import likely, unlikely
from quantplug_builtin.mappers.quasi.index import Targets
from quantplug_builtin.mappers.quasi.scoring import FAILED, UNSCORED, Scoring, worst_penalty
from quantplug_builtin.mappers.quasi.verify import careful_penalty
from quantplug_builtin.mappers.quasi.workspace import Workspace, diagonal_of, strand_of

TOO_MANY = -1
LEFT_OUT = -1  # the candidate of a mate that is not placed
PAST_ALL_TARGETS = 2**31 - 1
NO_RANK = 2 * FAILED * FAILED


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
def ungapped_penalty(work: Workspace, read: int, index: int, usable: int, targets: Targets, scoring: Scoring) -> int:
    is_whole = usable >= work.reads[read]["length"]
    if likely(is_whole & (work.penalties[index] != UNSCORED)):
        return int(work.penalties[index])
    target = widen(work.targets[index])
    penalty = careful_penalty(work, read, work.candidates[index], usable, target, targets, scoring)
    if is_whole:
        work.penalties[index] = penalty
    return penalty


@inline
def worst_for(work: Workspace, read: int, usable: int, scoring: Scoring) -> int:
    state = work.reads[read]
    return int(state["worst_penalty"]) if likely(usable >= state["length"]) else worst_penalty(usable, scoring)


@inline
def fits_well(work: Workspace, read: int, total: int) -> bool:
    """Whether a total is at most half of what one mate may have."""
    return bool(2 * total <= work.reads[read]["worst_penalty"])


@inline
def total_penalty(work: Workspace, read: int, mates: int, placed: int, scoring: Scoring) -> int:
    """FAILED if either mate fails. A mate that is left out costs its whole score."""
    placement, total = work.placements[placed], 0
    for mate in range(mates):
        length = work.reads[read + mate]["length"]
        if placement["candidate"][mate] == LEFT_OUT:
            total += scoring.match * length
        elif placement["penalty"][mate] <= worst_for(work, read + mate, widen(placement["usable"]), scoring):
            total += placement["penalty"][mate]
        else:
            return FAILED
    return total


@inline
def is_wrong_strand(work: Workspace, placed: int, strand: int, targets: Targets) -> bool:
    """Whether a placement is against the library's `strand`, which may be EITHER_STRAND. A decoy has no strand."""
    placement = work.placements[placed]
    return bool((placement["strand"] == 1 - strand) & (placement["target"] < targets.first_decoy))


@inline
def _rank(penalties: tuple[int, int], is_wrong: bool) -> int:
    """The leader ranks lowest: it has the least penalties, passing or not, on the library's strand if any is.

    Of equals, the one whose worse mate is better leads, so that their order does not decide.
    """
    return (penalties[0] + penalties[1] + FAILED * is_wrong) * FAILED + max(penalties)


@inline
def place_pairs(work: Workspace, read: int, strand: int, targets: Targets, scoring: Scoring) -> tuple[int, int]:
    """Place each candidate of mate 1 with each of mate 2 on its target, and score them without gaps.

    Returns how many or TOO_MANY, and the leader or −1.
    """
    lengths = work.reads[read]["length"], work.reads[read + 1]["length"]
    count, lowest, shortest = 0, (read + 1) * work.capacity, max(lengths) - scoring.max_dovetail
    least, leader = NO_RANK, -1
    work.targets[lowest + work.reads[read + 1]["candidates"]] = PAST_ALL_TARGETS
    for first in range(read * work.capacity, read * work.capacity + work.reads[read]["candidates"]):
        target, candidate = work.targets[first], work.candidates[first]
        while work.targets[lowest] < target:
            lowest += 1
        second = lowest
        while work.targets[second] == target:
            start, end, orientation = _pair_geometry(candidate, work.candidates[second], lengths, scoring)
            length = end - start
            if likely((shortest <= length) & (length <= scoring.max_fragment)):
                if unlikely(count == len(work.placements)):
                    return TOO_MANY, -1
                penalties = (
                    ungapped_penalty(work, read, first, length, targets, scoring),
                    ungapped_penalty(work, read + 1, second, length, targets, scoring),
                )
                passes = penalties[0] <= worst_for(work, read, length, scoring)
                passes &= penalties[1] <= worst_for(work, read + 1, length, scoring)
                placement = work.placements[count]
                placement["candidate"][0], placement["candidate"][1] = first, second
                placement["penalty"][0], placement["penalty"][1] = penalties
                placement["total"] = penalties[0] + penalties[1] if passes else FAILED
                placement["target"], placement["orientation"] = target, orientation
                placement["start"], placement["length"] = start - targets.sequences.starts[target], length
                placement["strand"], placement["usable"] = strand_of(candidate), length
                rank = _rank(penalties, is_wrong_strand(work, count, strand, targets))
                least, leader = min(least, rank), count if rank < least else leader
                count += 1
            second += 1
    return count, leader


@inline
def place_alone(
    work: Workspace, read: int, mates: int, strand: int, targets: Targets, scoring: Scoring
) -> tuple[int, int]:
    """As `place_pairs`, for each candidate of each mate by itself, in the order of the targets."""
    first, second = read * work.capacity, (read + 1) * work.capacity
    counts = work.reads[read]["candidates"], work.reads[read + 1]["candidates"] if mates == 2 else 0
    least, leader = NO_RANK, -1
    work.targets[first + counts[0]] = work.targets[second + counts[1]] = PAST_ALL_TARGETS
    for placed in range(counts[0] + counts[1]):
        mate = 1 if mates == 2 and work.targets[second] < work.targets[first] else 0
        index = second if mate else first
        first, second = first + 1 - mate, second + mate
        placement, candidate, target = work.placements[placed], work.candidates[index], work.targets[index]
        penalty = ungapped_penalty(work, read + mate, index, widen(MAX_READ_LENGTH), targets, scoring)
        placement["candidate"][mate], placement["candidate"][1 - mate] = index, LEFT_OUT
        placement["penalty"][mate], placement["penalty"][1 - mate] = penalty, 0
        placement["orientation"] = Orientation.SF.value + 2 * mate + strand_of(candidate)
        placement["strand"] = strand_of(candidate) ^ (0 if scoring.mates_share_strand else mate)
        placement["target"], placement["start"] = target, diagonal_of(candidate) - targets.sequences.starts[target]
        placement["length"], placement["usable"] = work.reads[read + mate]["length"], MAX_READ_LENGTH
        left_out = scoring.match * work.reads[read + 1 - mate]["length"] if mates == 2 else 0
        placement["total"] = penalty + left_out if penalty <= work.reads[read + mate]["worst_penalty"] else FAILED
        rank = _rank((penalty, 0), is_wrong_strand(work, placed, strand, targets))
        least, leader = min(least, rank), placed if rank < least else leader
    return int(counts[0] + counts[1]), leader
