"""Isoforms repeat the same stretch of sequence, and so do the steps of a search. The memo spares scoring it again."""

from quantplug.api import bases_at, first_bases, inline, shift_right, wrapping_multiply
from quantplug_builtin.mappers.quasi.index import BLOCK_BITS, Targets
from quantplug_builtin.mappers.quasi.verify import both_bits, on_target
from quantplug_builtin.mappers.quasi.workspace import (
    FRAGMENT_NUMBER,
    MEMO_SIZE,
    Workspace,
    diagonal_of,
    strand_of,
)

MEMO_PROBES = 16
MIX = 0x2545F4914F6CDD1D
FIELD_BITS = 12  # enough for any offset in or near a read


@inline
def _mixed(digest: int, word: int) -> int:
    product = wrapping_multiply(digest ^ word, MIX)
    return product ^ shift_right(product, 31)


@inline
def task_digest(
    work: Workspace, read: int, candidate: int, usable: int, target: int, task: int, reach: int, targets: Targets
) -> int:
    """A hash of all that the outcome of a `task` depends on, if it looks `reach` bases past the read's ends."""
    length, diagonal = work.reads[read]["length"], diagonal_of(candidate)
    first, last = on_target(-reach, length + reach, diagonal, target, targets)
    has_tail = (last < length + reach) & (target < targets.transcript_count)
    digest = 4 * read + 2 * strand_of(candidate) + has_tail
    for field in (min(usable, length), first + reach, last + reach, task):
        digest = (digest << FIELD_BITS) + field
    # The packed words do not show N, so a candidate near one shares with no other.
    digest = _mixed(_mixed(0, digest), diagonal * (targets.blocks[diagonal >> BLOCK_BITS] & 1))
    for offset in range(first, last - 32, 32):
        digest = _mixed(digest, bases_at(targets.sequences.words, diagonal + offset))
    rest = (last - first - 1) % 32 + 1
    return _mixed(digest, bases_at(targets.sequences.words, diagonal + last - rest) & both_bits(first_bases(rest)))


@inline
def memo_slot(work: Workspace, digest: int) -> tuple[int, bool]:
    """The slot of this fragment's `digest`, and whether it is there. Only a crowded memo gives up an entry."""
    slot = digest & MEMO_SIZE - 1
    for _ in range(MEMO_PROBES):
        if work.memo[slot]["fragment"] != work.counters[FRAGMENT_NUMBER]:
            break
        if work.memo[slot]["digest"] == digest:
            return slot, True
        slot = (slot + 1) % MEMO_SIZE
    return slot, False


@inline
def remember(work: Workspace, slot: int, digest: int, penalty: int, remark: int) -> None:
    memo = work.memo[slot]
    memo["fragment"], memo["digest"] = work.counters[FRAGMENT_NUMBER], digest
    memo["penalty"], memo["remark"] = penalty, remark
