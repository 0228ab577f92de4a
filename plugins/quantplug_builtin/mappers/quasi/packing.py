"""From a read's text to both of its strands as packed bases."""

from quantplug.api import (
    Reads,
    bases_at,
    first_bases,
    inline,
    pack_letters,
    popcount,
    prefetch,
    reverse_complement,
    widen,
)
from quantplug_builtin.mappers.quasi.hints import unlikely
from quantplug_builtin.mappers.quasi.lanes import LANE_WORDS, LETTERS, lanes_at, store_letters, store_other_strand
from quantplug_builtin.mappers.quasi.scoring import FAILED, Scoring, worst_penalty
from quantplug_builtin.mappers.quasi.workspace import GROUP, Workspace, first_word

CLEARED_WORDS = 3  # after a read, since it is compared four words at a time


@inline
def _mark_known(reads: Reads, record: int, has_unknown: bool, work: Workspace, read: int, scoring: Scoring) -> None:
    length, forward, reverse = widen(reads.length[record]), first_word(read, 0), first_word(read, 1)
    words, known_bases = (length + 31) >> 5, 0
    for word in range(words):
        unknown = pack_letters(reads.text, reads.start[record] + 32 * word)[1] if unlikely(has_unknown) else 0
        work.known[forward + word] = work.known[reverse + word] = known = first_bases(length - 32 * word) & ~unknown
        known_bases += popcount(known)
    for word in range(CLEARED_WORDS):
        work.known[forward + words + word] = work.known[reverse + words + word] = 0
    for word in range(words if known_bases < length else 0):
        work.known[reverse + word] = reverse_complement(~bases_at(work.known, 32 * (forward - word - 1) + length))
    state = work.reads[read]
    state["length"], state["unknown_bases"] = length, length - known_bases
    state["worst_penalty"] = worst_penalty(length, scoring)


@inline
def pack_read(reads: Reads, record: int, work: Workspace, read: int, scoring: Scoring) -> None:
    """Its forward strand. Also starts the read's record afresh."""
    ahead = reads.start[min(record + GROUP, len(reads.start) - 1)]
    for line in range(3):
        prefetch(reads.text, ahead + 48 * line)
    state, start, length = work.reads[read], widen(reads.start[record]), widen(reads.length[record])
    forward, unknown, unknown_in_last = first_word(read, 0), 0, 0
    for done in range(0, length, LETTERS):
        unknown |= unknown_in_last
        unknown_in_last = store_letters(work.bases, forward + (done >> 5), reads.text, start + done)
    unknown |= unknown_in_last << (-length & LETTERS - 1)
    # Mostly the read before in this place had the same length and no N either.
    if unlikely(unknown | state["unknown_bases"] | length ^ state["length"] != 0):
        _mark_known(reads, record, unknown != 0, work, read, scoring)
    state["least_penalty"] = FAILED
    state["candidates"] = state["seeds"] = state["common_seeds"] = state["has_all_seeds"] = 0
    state["rarest_count"] = state["in_decoy_repeat"] = state["caps"] = state["followed_list"] = 0


@inline
def add_other_strand(work: Workspace, read: int) -> None:
    length, forward, reverse = work.reads[read]["length"], first_word(read, 0), first_word(read, 1)
    for word in range(0, (length + 31) >> 5, LANE_WORDS):
        store_other_strand(
            work.bases, reverse + word, lanes_at(work.bases, 32 * (forward - word - LANE_WORDS) + length)
        )
