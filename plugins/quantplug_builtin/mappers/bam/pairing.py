"""From a fragment's entries to its hits.

Two mates on a sequence are a pair if they point at each other, or if they are the only two there. A fragment
keeps the hits of its best kind: proper pairs, else other pairs, else lone mates.
"""

from typing import NamedTuple

import numpy as np

from quantplug.api import Fate, Hits, Int32s, Int64s, Orientation, inline, kernel, prefetch
from quantplug_builtin.mappers.bam.entries import (
    FLAG,
    IS_AMBIGUOUS,
    MARK_SHIFT,
    MOLECULE_LENGTH,
    MOST_PLACES,
    PLACES_SHIFT,
    POSITION_2,
    READ_LENGTH,
    SEQUENCE,
    SPAN,
    clipped_bases,
    is_reverse,
    mate_of,
    position_of,
    sort_members,
)
from quantplug_builtin.mappers.bam.records import MATE_UNMAPPED, PAIRED, PROPER
from quantplug_builtin.mappers.bam.regroup import Batch

LONE, PAIR, PROPER_PAIR = range(3)
ABSENT = -1
LEAST_ALIGNED_SHARE = 0.5  # of a long read
ADAPTER_BASES = 150  # of its adapters, barcodes and poly-A tail, which are not expected to align
LOOK_AHEAD = 32  # entries


class Rules(NamedTuple):
    lengths: Int64s  # of the sequences
    longest_fragment: int
    discards_orphans: bool
    long_reads: bool
    on_genome: bool = False


class Findings(NamedTuple):
    """Numbers of fragments."""

    aligned: int = 0
    mixed_names: int = 0  # with records of different reads
    with_several: int = 0  # with several alignments of one read
    missing_mates: int = 0  # with records of one mate alone, which say that the other is aligned
    missing_places: int = 0  # with fewer alignments than their NH tag says
    ambiguous: int = 0  # with one alignment, of mapping quality 0


class Paired(NamedTuple):
    hits: Hits
    mates: Int64s  # for each hit, where the entries of mate 1 and mate 2 start, or ABSENT
    findings: Findings


def pair(batch: Batch, rules: Rules) -> Paired:
    """The hits have no probabilities yet. This puts each fragment's `members` in order."""
    room = len(batch.members)
    columns = [np.zeros(room, kind) for kind in (np.int32, np.int32, np.int32, np.uint8, np.float32)]
    hits = Hits._make((np.zeros(len(batch) + 1, np.int64), np.empty(len(batch), np.uint8), *columns))
    mates = np.empty((room, 2), np.int64)
    findings = _pair(batch.entries, batch.members, batch.offsets, rules, hits, mates)
    total = hits.offsets[-1]
    return Paired(Hits._make((*hits[:2], *(column[:total] for column in columns))), mates[:total], findings)


@kernel
def _pair(entries: Int32s, members: Int64s, offsets: Int64s, rules: Rules, hits: Hits, mates: Int64s) -> Findings:
    total = aligned = mixed_names = with_several = missing_mates = missing_places = ambiguous = 0
    for fragment in range(len(hits.fate)):
        own = members[offsets[fragment] : offsets[fragment + 1]]
        for member in members[offsets[fragment] + LOOK_AHEAD : offsets[fragment + 1] + LOOK_AHEAD]:
            prefetch(entries, member)
            prefetch(entries, member + SPAN)
        sort_members((entries, own), 0, len(own))
        mixed_names += _has_several_reads(entries, own)
        most_alignments, lacks_mate = _survey(entries, own)
        aligned, with_several = aligned + (most_alignments > 0), with_several + (most_alignments > 1)
        lacks_places, is_ambiguous = _other_places(entries, own)
        missing_mates, missing_places = missing_mates + lacks_mate, missing_places + lacks_places
        ambiguous += is_ambiguous and most_alignments == 1
        count, kind = _best_hits(entries, own, rules, mates[total:])
        hits.fate[fragment] = Fate.ASSIGNED.value if count else Fate.NO_MATCH.value
        if count and kind == LONE and rules.discards_orphans and entries[own[-1] + FLAG] & PAIRED:
            count, hits.fate[fragment] = 0, Fate.ORPHAN.value
        if count and rules.long_reads and not _is_mostly_aligned(entries, own):
            count, hits.fate[fragment] = 0, Fate.LOW_SCORE.value
        for hit in range(total, total + count):
            first, second = mates[hit, 0], mates[hit, 1]
            transcript = hits.transcript[hit] = entries[max(first, second) + SEQUENCE]
            if kind == LONE:
                start, end, orientation = _lone_shape(entries[max(first, second) :])
            else:
                start, end, orientation = _pair_shape(entries[first:], entries[second:])
            hits.start[hit], hits.orientation[hit] = start, orientation
            hits.length[hit] = max(min(end, rules.lengths[transcript]) - start, 1)
        total = hits.offsets[fragment + 1] = total + count
    return Findings(aligned, mixed_names, with_several, missing_mates, missing_places, ambiguous)


@inline
def _has_several_reads(entries: Int32s, members: Int64s) -> bool:
    for mate in range(2):
        seen = 0
        for member in members:
            mark = entries[member + FLAG] >> MARK_SHIFT
            if mark and mate_of(entries[member:]) == mate:
                if seen and mark != seen:
                    return True
                seen = mark
    return False


@inline
def _survey(entries: Int32s, members: Int64s) -> tuple[int, bool]:
    """The most alignments that one read has, and whether an aligned mate that the records speak of is missing."""
    seconds = alignments = second_alignments = 0
    for member in members:
        is_second, is_aligned = mate_of(entries[member:]), entries[member + SEQUENCE] >= 0
        seconds, alignments = seconds + is_second, alignments + is_aligned
        second_alignments += is_second * is_aligned
    expects_mate = alignments > 0 and entries[members[-1] + FLAG] & (PAIRED | MATE_UNMAPPED) == PAIRED
    return max(second_alignments, alignments - second_alignments), expects_mate and seconds in (0, len(members))


@inline
def _other_places(entries: Int32s, members: Int64s) -> tuple[bool, bool]:
    """Whether the records tell of more places than they show, and whether all have the mapping quality 0."""
    told = firsts = seconds = lone = 0
    is_ambiguous = True
    for member in members:
        entry = entries[member:]
        if entry[SEQUENCE] >= 0:
            told = max(told, entry[FLAG] >> PLACES_SHIFT & MOST_PLACES)
            is_ambiguous &= entry[FLAG] & IS_AMBIGUOUS != 0
            if entry[FLAG] & MATE_UNMAPPED:
                lone += 1
            else:
                firsts, seconds = firsts + 1 - mate_of(entry), seconds + mate_of(entry)
    return told > lone + max(firsts, seconds), is_ambiguous


@inline
def is_most_of(aligned_bases: int, read_length: int) -> bool:
    """A long read of which less aligns is from elsewhere, and shares only a repeat or a domain."""
    return aligned_bases >= LEAST_ALIGNED_SHARE * (read_length - ADAPTER_BASES)


@inline
def _is_mostly_aligned(entries: Int32s, members: Int64s) -> bool:
    for member in members:
        entry = entries[member:]
        before, after = clipped_bases(entry)
        if entry[SEQUENCE] >= 0 and is_most_of(entry[READ_LENGTH] - before - after, entry[MOLECULE_LENGTH]):
            return True
    return False


@inline
def _agreeing(entries: Int32s, members: Int64s, first: int, last_field: int) -> int:
    """The end of the entries from `first` on that agree in the fields from SEQUENCE to `last_field`."""
    for at in range(first + 1, len(members)):
        for field in range(SEQUENCE, last_field + 1):
            if entries[members[at] + field] != entries[members[first] + field]:
                return at
    return len(members)


@inline
def _best_hits(entries: Int32s, members: Int64s, rules: Rules, mates: Int64s) -> tuple[int, int]:
    """Fills `mates`, and returns the number of hits and their kind."""
    count, best, start = 0, LONE, 0
    while start < len(members):
        here = members[start : _agreeing(entries, members, start, SEQUENCE)]
        start += len(here)
        if entries[here[0] + SEQUENCE] < 0:
            continue
        found = count + _hits_on_sequence(entries, here, mates[count:])
        for hit in range(count, found):
            first, second = mates[hit, 0], mates[hit, 1]
            kind = LONE if min(first, second) == ABSENT else _pair_kind(entries[first:], entries[second:], rules)
            if kind > best:
                count, best = 0, kind
            if kind == best:
                mates[count, 0], mates[count, 1] = first, second
                count += 1
    return count, best


@inline
def _hits_on_sequence(entries: Int32s, members: Int64s, mates: Int64s) -> int:
    # Aligners that treat mates one by one point every secondary record at the other mate's primary.
    if len(members) == 2 and mate_of(entries[members[0] :]) != mate_of(entries[members[1] :]):
        for member in members:
            mates[0, mate_of(entries[member:])] = member
        return 1
    count = start = 0
    while start < len(members):
        linked = members[start : _agreeing(entries, members, start, POSITION_2)]
        start += len(linked)
        firsts = 0
        for member in linked:
            firsts += mate_of(entries[member:]) == 0
        seconds = len(linked) - firsts
        for turn in range(max(firsts, seconds)):
            mates[count, 0] = linked[min(turn, firsts - 1)] if firsts else ABSENT
            mates[count, 1] = linked[firsts + min(turn, seconds - 1)] if seconds else ABSENT
            count += 1
    return count


@inline
def _pair_kind(first: Int32s, second: Int32s, rules: Rules) -> int:
    if first[FLAG] & second[FLAG] & PROPER:
        return PROPER_PAIR
    start, end, orientation = _pair_shape(first, second)
    return PROPER_PAIR if orientation <= Orientation.ISR.value and end - start <= rules.longest_fragment else PAIR


@inline
def lone_orientation(entry: Int32s, is_reversed: bool) -> int:
    return (Orientation.MATE2_F.value if mate_of(entry) else Orientation.SF.value) + is_reversed


@inline
def _lone_shape(entry: Int32s) -> tuple[int, int, int]:
    return position_of(entry), position_of(entry) + entry[SPAN], lone_orientation(entry, is_reverse(entry))


@inline
def pair_shape(
    start_1: int, end_1: int, is_reverse_1: bool, start_2: int, end_2: int, is_reverse_2: bool
) -> tuple[int, int, int]:
    """Start, end and orientation. Mates that run past each other's starts have read into the adapter."""
    start, end = (start_2, end_1) if is_reverse_1 else (start_1, end_2)
    if is_reverse_1 != is_reverse_2 and start < end:
        return start, end, Orientation.ISF.value + is_reverse_1
    layout = Orientation.MSF.value if is_reverse_1 == is_reverse_2 else Orientation.OSF.value
    return min(start_1, start_2), max(end_1, end_2), layout + is_reverse_1


@inline
def _pair_shape(first: Int32s, second: Int32s) -> tuple[int, int, int]:
    start_1, start_2 = position_of(first), position_of(second)
    return pair_shape(
        start_1, start_1 + first[SPAN], is_reverse(first), start_2, start_2 + second[SPAN], is_reverse(second)
    )
