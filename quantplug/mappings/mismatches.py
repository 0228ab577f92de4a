"""Where the reads of each hit differ from its target. Hits have no CIGARs, so the reads are aligned again."""

from typing import Any, NamedTuple

import numpy as np

from quantplug.contracts.bases import bases_at, first_unknown_run
from quantplug.contracts.mapping import PHRED_OFFSET, Hits, Orientation, ReadBatch, Reads
from quantplug.contracts.reference import UNKNOWN, PackedSequences, Reference
from quantplug.jit.decorators import inline, kernel, subroutine
from quantplug.jit.intrinsics import shift_right, widen
from quantplug.mappings.base_places import Mate, Tiler, align_tiles, lay
from quantplug.mappings.realign import BAND
from quantplug.reference.fasta import BASE_CODES
from quantplug.support.arrays import Bytes, Int32s, Int64s, read_only

NO_QUALITY, NO_POSITION = -1, 1 << 62
CODES = np.frombuffer(BASE_CODES, np.uint8)
ORIENTED_CODES = np.array([CODES, np.where(CODES < UNKNOWN, 3 - CODES, UNKNOWN)], np.uint8)


class Mismatches(NamedTuple):
    """All but `covered` have a value for each mismatch, in order of hit and position."""

    hit: Int32s
    mate: Int32s  # an index into the batch's mates
    position: Int32s  # on the target, from 0
    reference_base: Int32s  # codes, both on the target's strand
    read_base: Int32s
    quality: Int32s  # Phred, or −1 for a read without qualities
    covered: Int32s  # for each hit, how many A, C, G and T of the target were compared


class _Work(NamedTuple):
    first: Mate
    second: Mate
    tiler: Tiler
    packed: PackedSequences
    least_quality: int


class _Placed(NamedTuple):
    mate: int
    length: int
    window_start: int  # on the target


def find_mismatches(batch: ReadBatch, hits: Hits, reference: Reference, min_quality: int = 0) -> Mismatches:
    """Only bases that are aligned within a hit's span, are not N, and have at least `min_quality` are compared.

    Where mates overlap, a position counts once, with the base of the higher quality.
    """
    if not batch.mates:
        raise ValueError('the batch has no reads. Declare needs=("reads",) or needs=("qualities",)')
    targets = hits.transcript
    if len(hits.fate) != len(batch) or targets.min(initial=0) < 0 or targets.max(initial=0) >= len(reference):
        raise ValueError("the hits are not those of this batch and this reference")
    longest, widest = max(int(mate.length.max(initial=0)) for mate in batch.mates), int(hits.length.max(initial=0)) + 32
    work = _Work(
        Mate.of(longest, widest), Mate.of(longest, widest), Tiler.of(widest), reference.packed, int(min_quality)
    )
    reads = tuple(_frozen(batch.mates[mate]) for mate in (0, -1))
    given, fragments = _frozen(hits), hits.fragments()
    covered, parts, done = np.zeros((len(targets), 4), np.int32), [np.zeros((0, 6), np.int32)], 0
    while done < len(targets):
        rows = np.empty((len(targets) + 2 * longest, 6), np.int32)
        done, count = _find_mismatches(reads, len(batch.mates), given, fragments, done, work, rows, covered)
        parts.append(rows[:count])
    return Mismatches._make((*np.concatenate(parts).T.copy(), covered))


def _frozen(arrays: Any) -> Any:
    """As plugins get them, so that one compiled kernel serves all callers."""
    return arrays._make(map(read_only, arrays))


def compile_mismatches() -> None:
    """No built-in plugin looks for them, so no run would."""
    codes, zero, one = np.zeros(1, np.uint8), np.zeros(1, np.int32), np.ones(1, np.int32)
    reads = Reads(np.zeros(65, np.uint8), zero, one, zero, zero, zero)
    hits = Hits(np.arange(2), codes, zero, zero, one, codes, np.zeros(1, np.float32))
    find_mismatches(ReadBatch((reads,)), hits, Reference(np.array([b"t"]), np.array([1]), PackedSequences.of([codes])))


@kernel
def _find_mismatches(
    reads: tuple[Reads, ...],
    mate_count: int,
    hits: Hits,
    fragments: Int64s,
    done: int,
    work: _Work,
    rows: Int32s,
    covered: Int32s,
) -> tuple[int, int]:
    """Goes on after the hits that are `done`, until `rows` is full. Returns how many are done then, and the rows."""
    count = 0
    for hit in range(done, len(fragments)):
        if count + 2 * len(work.first.codes) > len(rows):
            return hit, count
        fragment, orientation = fragments[hit], widen(hits.orientation[hit])
        has_second = mate_count == 2 and reads[1].length[fragment] > 0  # an unpaired read may have hits as mate 2
        mate = int(orientation >= Orientation.MATE2_F.value and has_second)
        first, second = _place(reads, mate, fragment, hits, hit, work.first, work), _Placed(1, 0, 0)
        if orientation < Orientation.SF.value and has_second:
            second = _place(reads, 1, fragment, hits, hit, work.second, work)
        count = _compare(first, second, hit, work, rows, count, covered[hit])
    return len(fragments), count


@subroutine
def _place(reads: tuple[Reads, ...], mate: int, fragment: int, hits: Hits, hit: int, own: Mate, work: _Work) -> _Placed:
    """Fill `own`. A hit does not say which of two mates on one strand is on the left, so both sides are tried."""
    orientation = widen(hits.orientation[hit])
    layout, is_pair = orientation & ~1, orientation < Orientation.SF.value
    strand = orientation & 1 ^ (mate == 1 and orientation < Orientation.MSF.value)
    length = _load_read(reads[mate], fragment, strand, own)
    origin, limit = work.packed.starts[hits.transcript[hit]], work.packed.starts[hits.transcript[hit] + 1]
    start, end = widen(hits.start[hit]), widen(hits.start[hit]) + hits.length[hit]
    is_left = strand == (layout == Orientation.OSF.value)
    low, high = max(start, 0), min(end, limit - origin)
    if is_pair and layout != Orientation.MSF.value:
        low, high = (low, min(high, start + length + BAND)) if is_left else (max(low, end - length - BAND), high)
    size = _load_window(work.packed, origin + low, origin + high, own.window)
    diagonal, other = (start - low, end - length - low) if is_left else (end - length - low, start - low)
    if not (lay(own, length, size, diagonal) or (layout >= Orientation.MSF.value and lay(own, length, size, other))):
        align_tiles(own, length, size, work.tiler)
    return _Placed(mate, length, low)


@inline
def _load_read(reads: Reads, read: int, strand: int, own: Mate) -> int:
    length, first_quality = widen(reads.length[read]), reads.quality_start[read]
    letters, qualities = reads.text[reads.start[read] :], reads.text[max(first_quality, 0) :]
    for at in range(length):
        source = length - 1 - at if strand else at
        own.codes[at] = ORIENTED_CODES[strand, letters[source]]
        own.qualities[at] = widen(qualities[source]) - PHRED_OFFSET if first_quality >= 0 else NO_QUALITY
    return length


@inline
def _load_window(packed: PackedSequences, start: int, end: int, window: Bytes) -> int:
    for at in range(0, end - start, 32):
        word, part = bases_at(packed.words, start + at), window[at:]
        for base in range(32):
            part[base] = shift_right(word, 2 * base) & 3
    for run in range(first_unknown_run(packed, start), len(packed.unknown_starts)):
        if packed.unknown_starts[run] >= end:
            break
        for position in range(max(packed.unknown_starts[run], start), min(packed.unknown_ends[run], end)):
            window[position - start] = UNKNOWN
    return max(end - start, 0)


@inline
def _next_call(own: Mate, placed: _Placed, at: int, least_quality: int) -> tuple[int, int]:
    """The first base from `at` on that can be compared, and its position on the target."""
    for base in range(at, placed.length):
        place, quality = own.places[base], own.qualities[base]
        if place >= 0 and max(own.codes[base], own.window[place]) < UNKNOWN and not 0 <= quality < least_quality:
            return base, placed.window_start + place
    return placed.length, NO_POSITION


@inline
def _compare(first: _Placed, second: _Placed, hit: int, work: _Work, rows: Int32s, count: int, covered: Int32s) -> int:
    """Go along both mates at once. Returns the new number of rows."""
    one, position = _next_call(work.first, first, 0, work.least_quality)
    other, other_position = _next_call(work.second, second, 0, work.least_quality)
    while min(position, other_position) != NO_POSITION:
        here = min(position, other_position)
        if position == here and (other_position != here or work.first.qualities[one] >= work.second.qualities[other]):
            count = _tally(work.first, first, one, hit, rows, count, covered)
        else:
            count = _tally(work.second, second, other, hit, rows, count, covered)
        if position == here:
            one, position = _next_call(work.first, first, one + 1, work.least_quality)
        if other_position == here:
            other, other_position = _next_call(work.second, second, other + 1, work.least_quality)
    return count


@inline
def _tally(own: Mate, placed: _Placed, at: int, hit: int, rows: Int32s, count: int, covered: Int32s) -> int:
    base = own.window[own.places[at]]
    covered[base] += 1
    if base == own.codes[at]:
        return count
    row = rows[count]
    row[0], row[1], row[2] = hit, placed.mate, placed.window_start + own.places[at]
    row[3], row[4], row[5] = base, own.codes[at], own.qualities[at]
    return count + 1
