"""An alignment as a path of states, in the order in which the read was sequenced.

A state is a column of the alignment: 6 × the transcript's symbol + the read's, each one of A, C, G, T, N or a gap.
Two gaps stand for a clipped base.
"""

from typing import NamedTuple

import numpy as np

from quantplug.api import (
    Bytes,
    Int32s,
    Int64s,
    PackedSequences,
    bases_at,
    first_unknown_run,
    inline,
    shift_right,
    subroutine,
    widen,
)
from quantplug_builtin.mappers.bam import records
from quantplug_builtin.mappers.bam.entries import (
    BASE_COUNT,
    CIGAR,
    OPERATION_COUNT,
    READ_LENGTH,
    SEQUENCE,
    SPAN,
    is_reverse,
    mate_of,
    position_of,
)
from quantplug_builtin.mappers.bam.records import BASE_LETTERS, mix

N, GAP, SYMBOLS = 4, 5, 6
CLIP = GAP * SYMBOLS + GAP
STATES = SYMBOLS * SYMBOLS
START = STATES  # only ever the state before
FRACTION_BITS = 40  # of the fixed-point number that says in which bin of the read a base is
AS_TRANSCRIPT = 6  # a base that no record gives, or gives as =, counts as a match

_COMPLEMENT = np.array([3, 2, 1, 0, N, GAP, AS_TRANSCRIPT])
OTHER_STRAND = (SYMBOLS * _COMPLEMENT[:SYMBOLS, None] + _COMPLEMENT[:SYMBOLS]).ravel().astype(np.uint8)
READS_A_BASE = np.array([state % SYMBOLS != GAP or state == CLIP for state in range(STATES)], np.uint8)
_CODES = np.array([AS_TRANSCRIPT, *(b"ACGTN".find(letter) % 5 for letter in BASE_LETTERS[1:])])
SYMBOL_OF = np.concatenate([_CODES, _COMPLEMENT[_CODES]]).astype(np.uint8)  # BAM's codes, then their complements


class Workspace(NamedTuple):
    read: Bytes
    window: Bytes
    states: Bytes
    cells: Int32s

    @classmethod
    def of(cls, longest_path: int) -> "Workspace":
        symbols = np.empty((3, longest_path + 32), np.uint8)
        return cls(symbols[0], symbols[1], symbols[2], np.empty(longest_path, np.int32))


@inline
def _window(entry: Int32s, packed: PackedSequences) -> tuple[int, int]:
    """The stretch of `packed` that an entry covers, up to its transcript's end."""
    start = packed.starts[entry[SEQUENCE]] + position_of(entry)
    return start, min(start + entry[SPAN], packed.starts[entry[SEQUENCE] + 1])


@subroutine
def path_digest(entry: Int32s, packed: PackedSequences) -> int:
    """The same for two alignments of a read only if their paths are, as on isoforms that share the bases."""
    start, end = _window(entry, packed)
    digest = mix(0, 4 * (end - start) + 2 * mate_of(entry) + is_reverse(entry))
    for operation in range(entry[OPERATION_COUNT]):
        digest = mix(digest, np.int64(entry[CIGAR + operation]))  # type: ignore[arg-type]
    for at in range(start, end, 32):
        digest = mix(digest, bases_at(packed.words, at) << 2 * max(at + 32 - end, 0))
    run = first_unknown_run(packed, start)
    return mix(digest, start) if run < len(packed.unknown_starts) and packed.unknown_starts[run] < end else digest


@inline
def _unpack_window(entry: Int32s, packed: PackedSequences, window: Bytes) -> int:
    start, end = _window(entry, packed)
    for at in range(0, end - start, 32):
        word, part = bases_at(packed.words, start + at), window[at:]
        for base in range(32):
            part[base] = shift_right(word, 2 * base) & 3
    for run in range(first_unknown_run(packed, start), len(packed.unknown_starts)):
        if packed.unknown_starts[run] >= end:
            break
        window[max(packed.unknown_starts[run], start) - start : min(packed.unknown_ends[run], end) - start] = N
    return end - start


@inline
def source_of_bases(entries: Int32s, members: Int64s, member: int) -> int:
    """The entry itself, or for one without bases, that of the same read with the most."""
    source, entry = member, entries[member:]
    if entry[BASE_COUNT] == 0:
        for candidate in members:
            other = entries[candidate:]
            if mate_of(other) == mate_of(entry) and other[READ_LENGTH] == entry[READ_LENGTH]:
                source = candidate if other[BASE_COUNT] > entries[source + BASE_COUNT] else source
                if other[BASE_COUNT] == other[READ_LENGTH]:
                    break
    return source


@inline
def _stored_symbol(source: Int32s, base: int, flipped: bool) -> int:
    nibble = base & 7 ^ 1  # a word has eight bases, and a byte has its first in the high half
    code = source[CIGAR + source[OPERATION_COUNT] + (base >> 3)] >> 4 * nibble & 15
    return widen(SYMBOL_OF[16 * flipped + code])


@inline
def read_symbol(entry: Int32s, source: Int32s, at: int) -> int:
    """One base of the read, along the sequence of `entry`. `source` must have them all."""
    flipped = is_reverse(entry) != is_reverse(source)
    return _stored_symbol(source, source[BASE_COUNT] - 1 - at if flipped else at, flipped)


@inline
def _unpack_read(entry: Int32s, source: Int32s, read: Bytes) -> None:
    """All of the read, hard clips included, along the transcript of `entry`."""
    length, count, first = entry[READ_LENGTH], source[BASE_COUNT], 0
    if count < length:
        read[:length] = AS_TRANSCRIPT
        if source[OPERATION_COUNT] and records.operation_kind(source[CIGAR]) == records.HARD_CLIP:
            first = records.operation_length(source[CIGAR])
    flipped = is_reverse(entry) != is_reverse(source)
    target = read[length - first - count if flipped else first :]
    for base in range(count):
        target[count - 1 - base if flipped else base] = _stored_symbol(source, base, flipped)


@inline
def _spell(entry: Int32s, on_transcript: int, work: Workspace) -> int:
    """The states along the transcript, of which `on_transcript` bases are left. Returns their number."""
    steps = in_read = in_window = 0
    for operation in entry[CIGAR : CIGAR + entry[OPERATION_COUNT]]:
        kind, count = records.operation_kind(operation), records.operation_length(operation)
        read, window, states = work.read[in_read:], work.window[in_window:], work.states[steps:]
        inside = max(min(count, on_transcript - in_window), 0)
        if kind == records.SOFT_CLIP or kind == records.HARD_CLIP:
            states[:count] = CLIP
            steps, in_read = steps + count, in_read + count
        elif kind == records.INSERTION:
            for at in range(count):
                states[at] = GAP * SYMBOLS + min(read[at], N)
            steps, in_read = steps + count, in_read + count
        elif kind == records.DELETION or kind == records.SKIP:
            gaps = inside if kind == records.DELETION else min(inside, 1)
            for at in range(gaps):
                states[at] = window[at] * SYMBOLS + GAP
            steps, in_window = steps + gaps, in_window + count
        elif records.ON_READ >> kind & 1:
            for at in range(inside):
                states[at] = window[at] * SYMBOLS + (window[at] if read[at] == AS_TRANSCRIPT else read[at])
            states[inside:count] = CLIP
            steps, in_read, in_window = steps + count, in_read + count, in_window + count
    return steps


@subroutine
def trace(entry: Int32s, source: Int32s, packed: PackedSequences, bins: int, work: Workspace) -> int:
    """Fills `work.cells` with each step's index in a table by mate, bin, state before and state. Returns how many."""
    _unpack_read(entry, source, work.read)
    steps = _spell(entry, _unpack_window(entry, packed, work.window), work)
    backwards, first_table = is_reverse(entry), mate_of(entry) * bins
    bins_per_base = (bins << FRACTION_BITS) // max(entry[READ_LENGTH], 1) + 1
    before, progress = START, 0
    for step in range(steps):
        state = OTHER_STRAND[work.states[steps - 1 - step]] if backwards else work.states[step]
        table = first_table + min(progress >> FRACTION_BITS, bins - 1)
        work.cells[step] = (table * (STATES + 1) + before) * STATES + state
        before, progress = state, progress + bins_per_base * READS_A_BASE[state]
    return steps
