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
from quantplug_builtin.mappers.quasi.scoring import Scoring, worst_penalty
from quantplug_builtin.mappers.quasi.workspace import GROUP, SPARE_WORDS, Workspace, first_word


@inline
def pack_read(reads: Reads, record: int, work: Workspace, read: int, scoring: Scoring) -> None:
    """Also starts the read's record afresh."""
    ahead = reads.start[min(record + GROUP, len(reads.start) - 1)]
    for line in range(3):
        prefetch(reads.text, ahead + 64 * line)
    length, forward, reverse = widen(reads.length[record]), first_word(read, 0), first_word(read, 1)
    words, known_bases = (length + 31) >> 5, 0
    for word in range(words):
        bases, unknown = pack_letters(reads.text, reads.start[record] + 32 * word)
        work.bases[forward + word] = bases
        work.known[forward + word] = work.known[reverse + word] = known = first_bases(length - 32 * word) & ~unknown
        known_bases += popcount(known)
    for word in range(SPARE_WORDS):
        work.known[forward + words + word] = work.known[reverse + words + word] = 0
    for word in range(words):
        work.bases[reverse + word] = reverse_complement(bases_at(work.bases, 32 * (forward - word - 1) + length))
    for word in range(words if known_bases < length else 0):
        work.known[reverse + word] = reverse_complement(~bases_at(work.known, 32 * (forward - word - 1) + length))
    state = work.reads[read]
    state["length"], state["unknown_bases"] = length, length - known_bases
    state["worst_penalty"] = worst_penalty(length, scoring)
    state["candidates"] = state["seeds"] = state["common_seeds"] = state["has_all_seeds"] = 0
    state["rarest_count"] = state["in_decoy_repeat"] = state["caps"] = state["followed_list"] = 0
