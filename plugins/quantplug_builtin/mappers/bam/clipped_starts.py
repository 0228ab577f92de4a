"""A local aligner clips a misread base near a read's start. The fragment still ends there, as its copies do.

A clip that is unlike the transcript is a linker or a barcode, and stays outside the fragment.
"""

from quantplug.api import Hits, Int32s, Int64s, PackedSequences, bases_at, inline, kernel
from quantplug_builtin.mappers.bam.entries import (
    BASE_COUNT,
    READ_LENGTH,
    SEQUENCE,
    SPAN,
    clipped_bases,
    is_reverse,
    position_of,
)
from quantplug_builtin.mappers.bam.pairing import ABSENT, Paired
from quantplug_builtin.mappers.bam.paths import N, read_symbol, source_of_bases
from quantplug_builtin.mappers.bam.regroup import Batch

LONGEST_MISREAD_START = 12  # bases
MOST_MISREAD = 2  # of those


def include_misread_starts(batch: Batch, paired: Paired, packed: PackedSequences) -> None:
    _include(batch.entries, batch.members, batch.offsets, paired.hits, paired.mates, packed)


@kernel
def _include(
    entries: Int32s, members: Int64s, offsets: Int64s, hits: Hits, mates: Int64s, packed: PackedSequences
) -> None:
    for fragment in range(len(hits.fate)):
        for hit in range(hits.offsets[fragment], hits.offsets[fragment + 1]):
            start, end = hits.start[hit], hits.start[hit] + hits.length[hit]
            before = after = 0
            for member in mates[hit]:
                if member == ABSENT:
                    continue
                entry = entries[member:]
                left, right = clipped_bases(entry)
                clip = right if is_reverse(entry) else left
                is_outermost = position_of(entry) == (end - entry[SPAN] if is_reverse(entry) else start)
                if is_outermost and 0 < clip <= LONGEST_MISREAD_START:
                    source = source_of_bases(entries, members[offsets[fragment] : offsets[fragment + 1]], member)
                    gained = _misread_bases(entry, entries[source:], clip, packed)
                    before, after = (before, gained) if is_reverse(entry) else (gained, after)
            hits.start[hit] -= before
            hits.length[hit] += before + after


@inline
def _misread_bases(entry: Int32s, source: Int32s, clip: int, packed: PackedSequences) -> int:
    """Those of the clip that lie on the transcript, or 0 if they are unlike it. Unknown bases count as like it."""
    origin, limit = packed.starts[entry[SEQUENCE]], packed.starts[entry[SEQUENCE] + 1]
    first = origin + position_of(entry) + (entry[SPAN] if is_reverse(entry) else -clip)
    low, high = max(first, origin), min(first + clip, limit)
    mismatches, first_in_read = 0, entry[READ_LENGTH] - clip if is_reverse(entry) else 0
    if source[BASE_COUNT] == entry[READ_LENGTH]:
        for place in range(low, high):
            symbol = read_symbol(entry, source, first_in_read + place - first)
            mismatches += symbol < N and symbol != bases_at(packed.words, place) & 3
    return max(high - low, 0) if mismatches <= MOST_MISREAD else 0
