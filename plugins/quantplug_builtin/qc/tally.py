"""The kernel that looks at a batch. It hashes every fragment's place, and does all else for a few fragments only."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from quantplug.api import (
    Hits,
    Int64s,
    Orientation,
    PackedSequences,
    Reads,
    bases_at,
    first_bases,
    inline,
    kernel,
    leading_zeros,
    pack_letters,
    popcount,
    prefetch,
    reverse_complement,
    shift_right,
    widen,
    wrapping_multiply,
)
from quantplug_builtin.qc.inspection import COMPARED, FRAGMENTS, MISMATCHES, PLACES_TRIED, RRNA_BASES, WITH_ADAPTER
from quantplug_builtin.qc.probes import PROBE_BASES, SLOTS, Probes
from quantplug_builtin.qc.sampling import LEVEL_SHIFT, TOP_LEVEL

# A sampled place gives one item for itself, and one for each hit. Below its level, an item has the place's hash, the
# hit's target + 1 or else 0, and a detail: the part of the target that a hit covers, or whether a place is a pair's.
TARGET_SHIFT, HASH_SHIFT = 5, 29
DETAIL_MASK, TARGET_MASK, HASH_MASK = (1 << 5) - 1, (1 << 24) - 1, (1 << 29) - 1
COVERAGE_BINS = 20
OUTSIDE = COVERAGE_BINS  # the detail of a hit past an annotated end
MOST_HITS = 32  # of a sampled fragment
SEQUENCE_BASES = 28  # of an unmapped read: as many as fit below the level
INSPECTED = 600  # fragments of a batch, evenly spaced, whose bases are looked at
MOST_MISMATCHES = 7  # in 32 bases. After an indel or in an adapter, three in four differ

MIXERS = 0x2545F4914F6CDD1D, 0x5851F42D4C957F2D


class Given(NamedTuple):
    packed: PackedSequences
    row_of_target: NDArray[np.uint16]
    probes: Probes
    assumed_length: int  # of the fragment of a lone read


class Tallies(NamedTuple):
    rows: Int64s  # fragments by the row of their first hit
    places: Int64s
    sequences: Int64s
    inspected: Int64s


@kernel
def tally(
    first: Reads, second: Reads, hits: Hits, given: Given, least_levels: tuple[int, int], found: Tallies
) -> tuple[int, int]:
    """Returns the numbers of items in `places` and in `sequences`. A run without reads gives empty mates."""
    places = sequences = 0
    size, has_reads = len(hits.fate), len(first.start) > 0
    salt = _mixed(len(hits.transcript)) >> 1  # so that each batch samples its unmapped reads at other positions
    for fragment in range(size):
        if hits.offsets[fragment] < hits.offsets[fragment + 1]:
            found.rows[given.row_of_target[hits.transcript[hits.offsets[fragment]]]] += 1
            place = _place(hits, hits.offsets[fragment])
            if leading_zeros(place) >= least_levels[0]:
                places = _add_place(hits, fragment, place, given, found.places, places)
        elif has_reads:
            level = min(leading_zeros(_mixed(salt + fragment)), TOP_LEVEL)
            if level >= least_levels[1]:
                sequences = _add_sequence(first, fragment, level, found.sequences, sequences)
    step = size // INSPECTED | 1
    for fragment in range(0, len(first.start), step):
        if fragment + 2 * step < size:
            _fetch_ahead(first, second, fragment + step, step, hits, given.packed)
        if first.length[fragment]:
            _inspect(first, second, fragment, hits, given, found.inspected)
    return places, sequences


@inline
def _mixed(number: int) -> int:
    number = wrapping_multiply(number ^ shift_right(number, 31), MIXERS[0])
    number = wrapping_multiply(number ^ shift_right(number, 29), MIXERS[1])
    return number ^ shift_right(number, 32)


@inline
def _place(hits: Hits, hit: int) -> int:
    """A hash of both ends of a pair. A lone read shows only the end where it starts."""
    orientation, start, length = widen(hits.orientation[hit]), widen(hits.start[hit]), widen(hits.length[hit])
    if orientation >= Orientation.SF.value:
        start, length = start + length * (orientation & 1), 0
    target = wrapping_multiply(widen(hits.transcript[hit]) + 1, MIXERS[1])
    return _mixed(target ^ start << 32 ^ length << 4 ^ orientation)


@inline
def _add_place(hits: Hits, fragment: int, place: int, given: Given, items: Int64s, count: int) -> int:
    """Each hit is binned by one random base of the fragment, so that the bins add up to the coverage."""
    first = hits.offsets[fragment]
    prefix = min(leading_zeros(place), TOP_LEVEL) << LEVEL_SHIFT | (place & HASH_MASK) << HASH_SHIFT
    items[count] = prefix | (hits.orientation[first] < Orientation.SF.value)
    for hit in range(first, min(hits.offsets[fragment + 1], first + MOST_HITS)):
        target = widen(hits.transcript[hit])
        length = given.packed.starts[target + 1] - given.packed.starts[target]
        start, end = widen(hits.start[hit]), widen(hits.start[hit]) + hits.length[hit]
        if hits.orientation[hit] >= Orientation.SF.value:
            if hits.orientation[hit] & 1:
                start = min(start, max(end - given.assumed_length, 0))
            else:
                end = max(end, min(start + given.assumed_length, length))
        base = start + ((place & 0xFFFF) * (end - start) >> 16)
        part = int(COVERAGE_BINS * base / length) if 0 <= base < length else OUTSIDE
        count += 1
        items[count] = prefix | min(target + 1, TARGET_MASK) << TARGET_SHIFT | part
    return count + 1


@inline
def _add_sequence(reads: Reads, read: int, level: int, items: Int64s, count: int) -> int:
    bases, unknown = pack_letters(reads.text, reads.start[read])
    if reads.length[read] < SEQUENCE_BASES or unknown & first_bases(SEQUENCE_BASES):
        return count
    items[count] = level << LEVEL_SHIFT | bases & 3 * first_bases(SEQUENCE_BASES)
    return count + 1


@inline
def _fetch_ahead(first: Reads, second: Reads, fragment: int, step: int, hits: Hits, packed: PackedSequences) -> None:
    """What the next inspected fragment needs, and what is needed to know that of the one after it."""
    for reads in (first, second):
        if len(reads.start):
            prefetch(reads.text, reads.start[fragment])
            prefetch(reads.text, reads.start[fragment] + 64)
    hit, later = hits.offsets[fragment], hits.offsets[fragment + step]
    if later < len(hits.transcript):
        prefetch(packed.starts, hits.transcript[later])
        prefetch(packed.words, packed.starts[hits.transcript[hit]] + hits.start[hit] >> 5)


@inline
def _inspect(first: Reads, second: Reads, fragment: int, hits: Hits, given: Given, inspected: Int64s) -> None:
    best, end = hits.offsets[fragment], hits.offsets[fragment + 1]
    row = inspected[min(end - best, 1)]
    has_adapter = _search(first, fragment, given.probes, row)
    if best < end:
        longest = hits.length[best]
        for hit in range(best + 1, end):
            longest = max(longest, hits.length[hit])
            best = hit if hits.log_probability[hit] > hits.log_probability[best] else best
        orientation = widen(hits.orientation[best])
        is_inward = orientation <= Orientation.ISR.value
        if is_inward or orientation & ~1 == Orientation.SF.value:
            _compare(first, fragment, hits, best, orientation & 1, given.packed, row)
        if is_inward and len(second.start):
            _compare(second, fragment, hits, best, ~orientation & 1, given.packed, row)
            has_adapter |= longest < first.length[fragment]
    row[FRAGMENTS] += 1
    row[WITH_ADAPTER] += has_adapter


@inline
def _search(reads: Reads, read: int, probes: Probes, row: Int64s) -> bool:
    """Tally the probes of rRNA in a read. Returns whether it has an adapter."""
    letters, length = reads.text[reads.start[read] :], widen(reads.length[read])
    window, has_adapter = 0, False
    for at in range(length):
        letter = widen(letters[at])
        code = (letter >> 1 ^ letter >> 2) & 3  # of A, C, G, T and U, in either case
        window = (window << 2 | code) & (1 << 2 * PROBE_BASES) - 1
        probe = probes.in_slot[window & SLOTS - 1]
        if probe and at + 1 >= probes.length[probe]:
            is_found = window & (1 << 2 * probes.length[probe]) - 1 == probes.sequence[probe]
            row[RRNA_BASES] += is_found * probes.rrna_bases[probe]
            has_adapter |= is_found and not probes.rrna_bases[probe]
    row[PLACES_TRIED] += max(length - PROBE_BASES + 1, 0)
    return has_adapter


@inline
def _compare(
    reads: Reads, read: int, hits: Hits, hit: int, is_reverse: int, packed: PackedSequences, row: Int64s
) -> None:
    """Without gaps, from the read's first base until it leaves the target. That needs no alignment."""
    start = packed.starts[hits.transcript[hit]] + hits.start[hit]
    end = start + hits.length[hit]
    if hits.start[hit] < 0 or end > packed.starts[hits.transcript[hit] + 1]:
        return
    length = min(widen(reads.length[read]), end - start)
    for at in range(0, length, 32):
        bases, unknown = pack_letters(reads.text, reads.start[read] + at)
        stored = bases_at(packed.words, end - at - 32 if is_reverse else start + at)
        differing = bases ^ (reverse_complement(stored) if is_reverse else stored)
        known = first_bases(length - at) & ~unknown
        mismatches = popcount((differing | shift_right(differing, 1)) & known)
        if mismatches > MOST_MISMATCHES:
            return
        row[COMPARED] += popcount(known)
        row[MISMATCHES] += mismatches
