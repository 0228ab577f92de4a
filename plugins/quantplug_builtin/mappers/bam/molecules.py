"""From the records of one name to the molecules that they stand for. Mostly that is one.

- A name without a primary record is none. Its read is counted under another name, or was filtered out.
- A long read may be several molecules, which were ligated or passed the pore without a pause. The aligner gives one
  *piece* of such a read a primary record, and each other piece a supplementary one.

Pieces may also be of one molecule: around a retained intron, or where its second strand was read after the first.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from quantplug.api import Int32s, Int64s, inline, kernel, subroutine
from quantplug_builtin.mappers.bam.entries import (
    FLAG,
    MOLECULE_LENGTH,
    NO_SCORE,
    READ_LENGTH,
    SCORE,
    SEQUENCE,
    SPAN,
    clipped_bases,
    is_reverse,
    position_of,
    sort_members,
)
from quantplug_builtin.mappers.bam.pairing import Rules
from quantplug_builtin.mappers.bam.records import PAIRED, SECONDARY, SUPPLEMENTARY
from quantplug_builtin.mappers.bam.regroup import Batch

# Between two molecules lie a poly-A tail, primers, and perhaps barcodes and adapters.
SHORTEST_SEAM, LONGEST_SEAM = 20, 500
NEAR_END = 50  # bases; alignments this near to each other, or to a transcript's end, meet
# Of the primary's score for each base. A piece that scores less is a repeat, aligned to another copy.
LEAST_SCORE_SHARE = 0.75
MOST_PIECES = 64
MEMBER, FIRST_BASE, END_BASE, LEADER = range(4)  # a piece's row; its leader is the piece that stands for its molecule


class Census(NamedTuple):
    """Numbers of names."""

    without_primary: int = 0  # with secondary alignments alone
    fused: int = 0
    in_pieces: int = 0  # with a piece on another sequence that is not clearly another molecule


@dataclass(frozen=True)
class Molecules(Batch):
    census: Census


def molecules_of(batch: Batch, rules: Rules, has_primaries: bool) -> Molecules:
    """In a sample without any primary record, the flags tell nothing."""
    if not has_primaries:
        return Molecules(batch.entries, batch.members, batch.offsets, Census())
    members, offsets = np.empty_like(batch.members), np.zeros(len(batch.members) + 1, np.int64)
    pieces, owners = np.empty((MOST_PIECES, 4), np.int64), np.empty_like(members)
    count, census = _regroup(batch.entries, batch.members, batch.offsets, rules, pieces, owners, members, offsets)
    return Molecules(batch.entries, members[: offsets[count]], offsets[: count + 1], census)


@kernel
def _regroup(
    entries: Int32s,
    members: Int64s,
    offsets: Int64s,
    rules: Rules,
    pieces: Int64s,
    owners: Int64s,
    new_members: Int64s,
    new_offsets: Int64s,
) -> tuple[int, Census]:
    count = filled = without_primary = fused = in_pieces = 0
    for name in range(len(offsets) - 1):
        own = members[offsets[name] : offsets[name + 1]]
        has_primary = has_secondary = has_pieces = False
        for member in own:
            flag = entries[member + FLAG]
            has_primary |= flag & (SECONDARY | SUPPLEMENTARY) == 0
            has_secondary |= flag & SECONDARY != 0
            has_pieces |= flag & SUPPLEMENTARY != 0 and entries[member + SEQUENCE] >= 0
        without_primary += has_secondary and not has_primary
        if not has_primary:
            continue
        piece_count, is_unclear = _split(entries, own, rules, pieces, owners) if has_pieces else (1, False)
        before = count
        for piece in range(piece_count):
            for at, member in enumerate(own):
                if not has_pieces or owners[at] == piece:
                    new_members[filled], filled = member, filled + 1
            if filled > new_offsets[count]:
                new_offsets[count + 1], count = filled, count + 1
        fused, in_pieces = fused + (count > before + 1), in_pieces + is_unclear
    return count, Census(without_primary, fused, in_pieces)


@subroutine
def _split(entries: Int32s, own: Int64s, rules: Rules, room: Int64s, owners: Int64s) -> tuple[int, bool]:
    """Give each record the leader of its molecule as its owner. Supplementary records that lead none become unaligned.

    Returns the number of pieces, and whether one of them was unclear.
    """
    sort_members((entries, own), 0, len(own))
    count, primary = _list_pieces(entries, own, room)
    pieces, is_unclear = room[:count], False
    for at, member in enumerate(own):
        owners[at] = _piece_of(entries[member:], pieces)
    for step in range(count):  # outwards from the primary, to the right and then to the left
        piece = primary + step if primary + step < count else count - 1 - step
        inner = piece - 1 if piece > primary else piece + 1
        pieces[piece, LEADER] = piece
        if piece != primary:
            left = min(piece, inner)
            is_joined = _are_one_molecule(entries, own, owners, pieces, left, rules)
            fits = _fits_as_well(entries[pieces[piece, MEMBER] :], entries[pieces[primary, MEMBER] :])
            if is_joined or not fits or not _has_seam(entries, pieces, left, rules):
                pieces[piece, LEADER] = pieces[inner, LEADER]
                is_unclear |= fits and not is_joined
    for at, member in enumerate(own):
        entry = entries[member:]
        leader = owners[at] = pieces[owners[at], LEADER] if count else 0
        if entry[FLAG] & SUPPLEMENTARY and not (count and pieces[leader, MEMBER] == member):
            entry[SEQUENCE] = -1
        first, end = 0, np.int64(entry[READ_LENGTH])
        for other in range(count):
            if pieces[other, LEADER] < leader:
                first = pieces[other, END_BASE]
            elif pieces[other, LEADER] > leader:
                end = min(end, pieces[other, FIRST_BASE])
        entry[MOLECULE_LENGTH] = end - first
    return max(count, 1), is_unclear


@inline
def _aligned_bases(entry: Int32s) -> tuple[int, int]:
    """Where they start and end in the read as it was sequenced."""
    before, after = clipped_bases(entry)
    before, after = (after, before) if is_reverse(entry) else (before, after)
    return before, entry[READ_LENGTH] - after


@inline
def _list_pieces(entries: Int32s, own: Int64s, pieces: Int64s) -> tuple[int, int]:
    """In the order of the read. Returns their number, and which is the primary."""
    primary = -1
    for member in own:
        if entries[member + FLAG] & (PAIRED | SECONDARY | SUPPLEMENTARY) == 0 and entries[member + SEQUENCE] >= 0:
            primary = member
    count = place = 0
    for member in own[: len(own) * (primary >= 0)]:
        entry = entries[member:]
        is_piece = entry[FLAG] & (SECONDARY | SUPPLEMENTARY) == SUPPLEMENTARY and entry[SEQUENCE] >= 0
        is_piece &= entry[READ_LENGTH] == entries[primary + READ_LENGTH] and count < MOST_PIECES - 1
        if is_piece or member == primary:
            (first, end), at = _aligned_bases(entry), count
            while at and pieces[at - 1, FIRST_BASE] > first:
                for field in range(LEADER):
                    pieces[at, field] = pieces[at - 1, field]
                at -= 1
            pieces[at, MEMBER], pieces[at, FIRST_BASE], pieces[at, END_BASE], count = member, first, end, count + 1
    for at in range(count):
        place = at if pieces[at, MEMBER] == primary else place
    return count, place


@inline
def _piece_of(entry: Int32s, pieces: Int64s) -> int:
    """The piece with the nearest ends."""
    (first, end), best, least = _aligned_bases(entry), 0, 1 << 62
    for piece in range(len(pieces)):
        distance = abs(pieces[piece, FIRST_BASE] - first) + abs(pieces[piece, END_BASE] - end)
        best, least = (piece, distance) if distance < least else (best, least)
    return best


@inline
def _are_one_molecule(entries: Int32s, own: Int64s, owners: Int64s, pieces: Int64s, left: int, rules: Rules) -> bool:
    """Whether alignments of this piece and the next are two strands of one stretch, or one goes on from the other.

    On a genome, what follows after a seam is another gene.
    """
    abut = pieces[left + 1, FIRST_BASE] - pieces[left, END_BASE] < SHORTEST_SEAM
    for at, member in enumerate(own):
        first = entries[member:]
        for other in range(len(own) if owners[at] == left and first[SEQUENCE] >= 0 else 0):
            second = entries[own[other] :]
            if owners[other] != left + 1 or second[SEQUENCE] != first[SEQUENCE]:
                continue
            after = position_of(second) - position_of(first) - first[SPAN]
            before = position_of(first) - position_of(second) - second[SPAN]
            if is_reverse(first) != is_reverse(second):
                if max(after, before) < 0:
                    return True
            elif abut if rules.on_genome else (before if is_reverse(first) else after) > -NEAR_END:
                return True
    return False


@inline
def _has_seam(entries: Int32s, pieces: Int64s, left: int, rules: Rules) -> bool:
    """Whether a molecule ends after this piece. Without bases between them, the two may be of a novel isoform."""
    gap = pieces[left + 1, FIRST_BASE] - pieces[left, END_BASE]
    if not -SHORTEST_SEAM < gap < SHORTEST_SEAM:
        return bool(0 < gap <= LONGEST_SEAM)
    first, second = entries[pieces[left, MEMBER] :], entries[pieces[left + 1, MEMBER] :]
    if rules.on_genome:
        return bool(first[SEQUENCE] != second[SEQUENCE])
    return _reaches_end(first, not is_reverse(first), rules) and _reaches_end(second, is_reverse(second), rules)


@inline
def _reaches_end(entry: Int32s, on_the_right: bool, rules: Rules) -> bool:
    start = position_of(entry)
    return bool((rules.lengths[entry[SEQUENCE]] - start - entry[SPAN] if on_the_right else start) <= NEAR_END)


@inline
def _fits_as_well(entry: Int32s, primary: Int32s) -> bool:
    if entry[SCORE] == NO_SCORE or primary[SCORE] <= 0:
        return True
    (first, end), (primary_first, primary_end) = _aligned_bases(entry), _aligned_bases(primary)
    return bool(entry[SCORE] * (primary_end - primary_first) >= LEAST_SCORE_SHARE * primary[SCORE] * (end - first))
