"""The seed table: where a seed occurs, found with one access to memory.

Each distinct seed has a slot of 64 bits. Slots are sorted by the seed's hash, and each lies in its home line of eight
slots or soon after. From the top, a slot holds the low bits of the hash, a place, a bit for a list, and a strand.
Hashes may collide, since every candidate is verified.

The place of a seed that occurs once is its position. For any other it is a list of copies, and an offset. A list has
a count and then a point in each copy, five bytes each. The seed lies `offset` bases after each point, or before it in
a copy that is flipped against the first. So all the seeds of an exon share one list, which halves the table.
"""

from typing import NamedTuple

from quantplug.api import Bytes, Int64s, inline, load_word, prefetch, shift_right
from quantplug_builtin.mappers.quasi.hints import unlikely
from quantplug_builtin.mappers.quasi.lanes import WINDOW, word_with_top
from quantplug_builtin.mappers.quasi.seeds import SeedShape, hash_bits, hash_of

LINE = 8  # slots; a window is two lines
IS_LIST = 2
FLAG_BITS = 2  # IS_LIST and the strand
OFFSET_BITS = 8
OFFSET_MASK = (1 << OFFSET_BITS) - 1
COPY_BYTES = 5
COPY_MASK = (1 << 8 * COPY_BYTES) - 1
ABSENT = 0
LINES_AHEAD = 4  # of a long list; the CPU fetches the rest by itself


class SeedTable(NamedTuple):
    shape: SeedShape
    lines: int  # that are some seed's home; a few more follow
    slots: Int64s
    copies: Bytes


@inline
def payload_bits(shape: SeedShape) -> int:
    """All of a slot below its hash. There may be more copies than positions, but not twice as many."""
    return shape.position_bits + 1 + OFFSET_BITS + FLAG_BITS


@inline
def home_slot(table: SeedTable, key: int) -> int:
    return (hash_of(key, table.shape) * table.lines >> hash_bits(table.shape)) * LINE


@inline
def prefetch_slots(table: SeedTable, key: int) -> None:
    prefetch(table.slots, home_slot(table, key))
    prefetch(table.slots, home_slot(table, key) + LINE)


@inline
def look_up(table: SeedTable, key: int) -> int:
    """The seed's slot without its hash, or ABSENT."""
    below, first = payload_bits(table.shape), home_slot(table, key)
    tag_mask = shift_right(-1, below)
    tag = hash_of(key, table.shape) & tag_mask
    while True:
        found = word_with_top(table.slots, first, tag, below)
        # Tags wrap round, but those of nearby slots are less than half their range apart.
        last = table.slots[first + WINDOW - 1]
        is_passed = (shift_right(last, below) - tag) & tag_mask <= tag_mask >> 1
        if (found != ABSENT) | (last == ABSENT) | is_passed:
            return found & (1 << below) - 1
        first += WINDOW


@inline
def list_of(found: int) -> int:
    """Where a seed's list starts among the copies. For a seed without one it is 0."""
    return found >> FLAG_BITS + OFFSET_BITS if found & IS_LIST else 0


@inline
def offset_of(found: int) -> int:
    return found >> FLAG_BITS & OFFSET_MASK


@inline
def stored_copy(copies: Bytes, at: int) -> int:
    """A list's count, or 2 × a copy's point + 1 if it is flipped."""
    return load_word(copies, at * COPY_BYTES) & COPY_MASK


@inline
def prefetch_list(table: SeedTable, found: int) -> None:
    prefetch(table.copies, list_of(found) * COPY_BYTES)
    prefetch(table.copies, list_of(found) * COPY_BYTES + 48)


@inline
def prefetch_list_end(table: SeedTable, found: int, count: int) -> None:
    for line in range(min(count * COPY_BYTES >> 6, LINES_AHEAD) if unlikely(count * COPY_BYTES > 64) else 0):
        prefetch(table.copies, list_of(found) * COPY_BYTES + 112 + 64 * line)


@inline
def occurrence_count(table: SeedTable, found: int) -> int:
    count = stored_copy(table.copies, list_of(found))
    return count if found & IS_LIST else int(found != ABSENT)


@inline
def position_of(table: SeedTable, found: int, occurrence: int) -> int:
    """Occurrences are numbered from 0, in the order of their positions."""
    if not found & IS_LIST:
        return found >> FLAG_BITS
    copy = stored_copy(table.copies, list_of(found) + 1 + occurrence)
    return (copy >> 1) + (-offset_of(found) if copy & 1 else offset_of(found))
