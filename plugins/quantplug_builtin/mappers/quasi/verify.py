"""Scoring a candidate without gaps: XOR, and count the bits."""

from quantplug.api import (
    bases_at,
    first_bases,
    first_unknown_run,
    inline,
    mismatches_in_128,
    popcount,
    prefetch,
    subroutine,
    trailing_zeros,
    widen,
)
from quantplug_builtin.mappers.quasi.hints import unlikely
from quantplug_builtin.mappers.quasi.index import BLOCK_BITS, Targets
from quantplug_builtin.mappers.quasi.scoring import FAILED, UNSCORED, Scoring
from quantplug_builtin.mappers.quasi.workspace import (
    WINDOW_MARGIN,
    Workspace,
    anchor_of,
    diagonal_of,
    first_word,
    strand_of,
)

INDEX_BITS = 32
INDEX_MASK = (1 << INDEX_BITS) - 1
QUEUED_AT_ONCE = 8


@inline
def _block_of(candidate: int, targets: Targets) -> int:
    return widen(targets.blocks[diagonal_of(candidate) + anchor_of(candidate) >> BLOCK_BITS])


@inline
def target_of(candidate: int, targets: Targets) -> int:
    position, target = diagonal_of(candidate) + anchor_of(candidate), _block_of(candidate, targets) >> 1
    target += targets.sequences.starts[target + 1] <= position  # too common to leave to the branch predictor
    while unlikely(targets.sequences.starts[target + 1] <= position):
        target += 1
    return int(target)


@inline
def usable_span(length: int, usable: int, strand: int) -> tuple[int, int]:
    """The first `usable` bases of a read, as offsets in the oriented read."""
    kept = min(length, usable)
    return (length - kept, length) if strand else (0, kept)


@inline
def on_target(low: int, high: int, diagonal: int, target: int, targets: Targets) -> tuple[int, int]:
    starts = targets.sequences.starts
    return max(low, starts[target] - diagonal), min(high, starts[target + 1] - diagonal)


@inline
def both_bits(low_bits: int) -> int:
    """From the low bit of some bases, a mask of those bases."""
    return low_bits | low_bits << 1


@inline
def copy_window(work: Workspace, diagonal: int, length: int, margin: int, target: int, targets: Targets) -> None:
    """Copy the target under a read and `margin` around. N, and all beyond the target's ends, is marked as not known.

    The exception is a transcript's 3' end, which goes on as a poly-A tail.
    """
    sequences, first = targets.sequences, diagonal - WINDOW_MARGIN
    lowest, words = WINDOW_MARGIN - margin >> 5, WINDOW_MARGIN + length + margin + 31 >> 5
    start, end = sequences.starts[target] - first, sequences.starts[target + 1] - first
    for word in range(lowest, words):
        work.window[word], work.window_known[word] = bases_at(sequences.words, first + 32 * word), first_bases(32)
    for word in range(lowest, min(start + 31 >> 5, words)):
        work.window_known[word] = ~first_bases(start - 32 * word) & first_bases(32)
    for word in range(max(end >> 5, lowest), words):
        before_end = first_bases(end - 32 * word)
        work.window[word] &= both_bits(before_end)  # A is 0
        work.window_known[word] &= first_bases(32) if target < targets.transcript_count else before_end
    if not targets.blocks[diagonal >> BLOCK_BITS] & 1:
        return
    run = first_unknown_run(sequences, first)
    while run < len(sequences.unknown_ends) and sequences.unknown_starts[run] < first + 32 * words:
        run_start, run_end = sequences.unknown_starts[run] - first, min(sequences.unknown_ends[run] - first, end)
        for word in range(max(run_start >> 5, 0), min((run_end >> 5) + 1, words)):
            work.window_known[word] &= ~first_bases(run_end - 32 * word) | first_bases(run_start - 32 * word)
        run += 1


@inline
def mismatches_at(work: Workspace, read_at: int, window_at: int) -> int:
    """The low bit of each of 32 bases that differ between a read and the window, or are not known."""
    differing = bases_at(work.bases, read_at) ^ bases_at(work.window, window_at)
    known = bases_at(work.known, read_at) & bases_at(work.window_known, window_at)
    return (differing | differing >> 1 | ~known) & first_bases(32)


@inline
def _order_by_target(work: Workspace, queued: int) -> None:
    """Candidates come by position, which differs only where a read hangs over the start of a target."""
    for entry in work.queue[:queued]:
        first, at = (entry >> INDEX_BITS) * work.capacity, entry & INDEX_MASK
        while at > first and work.targets[at - 1] > work.targets[at]:
            work.targets[at - 1], work.targets[at] = work.targets[at], work.targets[at - 1]
            work.candidates[at - 1], work.candidates[at] = work.candidates[at], work.candidates[at - 1]
            work.penalties[at - 1], work.penalties[at] = work.penalties[at], work.penalties[at - 1]
            at -= 1


@inline
def enqueue(work: Workspace, read: int, queued: int) -> int:
    """Add a read's candidates to the queue, and return its new length.

    The CPU cannot foresee how many candidates a read has, so each loop over them costs a wrong guess. One loop over
    those of many reads does not. Here too a whole block is written, whatever their number.
    """
    count, first = work.reads[read]["candidates"], (read << INDEX_BITS) + read * work.capacity
    done = 0
    while True:
        for at in range(QUEUED_AT_ONCE):
            work.queue[queued + done + at] = first + done + at
        done += QUEUED_AT_ONCE
        if done >= count:
            return int(queued + count)


@inline
def verify_queue(work: Workspace, queued: int, targets: Targets, scoring: Scoring) -> None:
    """Find each candidate's target, and score those that lie within one, far from any N: nearly all.

    No branch depends on a load, so the waits for many candidates' memory overlap.
    """
    sequences = targets.sequences
    for at in range(queued):
        diagonal = diagonal_of(work.candidates[work.queue[at] & INDEX_MASK])
        prefetch(targets.blocks, diagonal >> BLOCK_BITS)
        prefetch(sequences.words, diagonal >> 5)
        prefetch(sequences.words, (diagonal >> 5) + 4)
    for at in range(queued):
        read, index = work.queue[at] >> INDEX_BITS, work.queue[at] & INDEX_MASK
        state, candidate = work.reads[read], work.candidates[index]
        diagonal, first = diagonal_of(candidate), first_word(read, strand_of(candidate))
        prefetch(sequences.starts, (_block_of(candidate, targets) >> 1) + 1)
        mismatches = mismatches_in_128(sequences.words, diagonal, work.bases, work.known, first)
        for more in range(4, state["length"] + 31 >> 5 if unlikely(state["length"] > 128) else 0, 4):
            mismatches += mismatches_in_128(sequences.words, diagonal + 32 * more, work.bases, work.known, first + more)
        work.penalties[index] = penalty = scoring.mismatch * (mismatches + state["unknown_bases"])
        state["least_penalty"] = min(state["least_penalty"], penalty)
    is_unordered, previous, most_scored = False, 0, 0 if scoring.sketch else FAILED
    for at in range(queued):
        read, index = work.queue[at] >> INDEX_BITS, work.queue[at] & INDEX_MASK
        candidate, penalty = work.candidates[index], work.penalties[index]
        target, diagonal = target_of(candidate, targets), diagonal_of(candidate)
        room = (
            diagonal - sequences.starts[target] | sequences.starts[target + 1] - diagonal - work.reads[read]["length"]
        )
        is_odd = room | -(_block_of(candidate, targets) & 1) | most_scored - penalty < 0
        work.targets[index], work.penalties[index] = target, UNSCORED if is_odd else penalty
        is_unordered |= (read << INDEX_BITS) + target < previous
        previous = (read << INDEX_BITS) + target
    if unlikely(is_unordered):
        _order_by_target(work, queued)


@inline
def _covered(work: Workspace, read_at: int, low: int, high: int, k: int) -> int:
    """The bases from `low` to `high` that lie in an exact match of k or more with the window."""
    covered, run_start = 0, low
    for offset in range(low, high, 32):
        found = mismatches_at(work, read_at + offset, WINDOW_MARGIN + offset) & first_bases(high - offset)
        while found:
            run_end = offset + (trailing_zeros(found) >> 1)
            covered += run_end - run_start if run_end - run_start >= k else 0
            run_start, found = run_end + 1, found & found - 1
    return covered + (high - run_start if high - run_start >= k else 0)


@subroutine
def careful_penalty(
    work: Workspace, read: int, candidate: int, usable: int, target: int, targets: Targets, scoring: Scoring
) -> int:
    """For any case: clipped, overhanging, with N, or for --sketch."""
    length, diagonal = work.reads[read]["length"], diagonal_of(candidate)
    read_at = 32 * first_word(read, strand_of(candidate))
    low, high = usable_span(length, usable, strand_of(candidate))
    penalty = scoring.match * (high - low)
    if scoring.softclip_overhangs:
        low, high = on_target(low, high, diagonal, target, targets)
    copy_window(work, diagonal, length, widen(0), target, targets)
    if scoring.sketch:
        return penalty - _covered(work, read_at, low, high, scoring.k)
    mismatches = 0
    for offset in range(low, high, 32):
        found = mismatches_at(work, read_at + offset, WINDOW_MARGIN + offset)
        mismatches += popcount(found & first_bases(high - offset))
    return penalty - scoring.match * (high - low) + scoring.mismatch * mismatches


@subroutine
def has_exact_match(work: Workspace, read: int, index: int, targets: Targets, k: int) -> bool:
    """Whether a candidate has k matching bases in a row. Its seed is shorter, so it need not."""
    length, candidate = work.reads[read]["length"], work.candidates[index]
    copy_window(work, diagonal_of(candidate), length, widen(0), widen(work.targets[index]), targets)
    return _covered(work, 32 * first_word(read, strand_of(candidate)), widen(0), length, k) > 0
