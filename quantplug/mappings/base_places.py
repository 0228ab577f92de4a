"""Where each base of a read lies in a window of its target, for a hit that has no CIGAR.

Most reads lie on the diagonal that their hit implies, with scattered mismatches. Mismatches that crowd together mean an
indel or a clip. Such a read is aligned locally, around the diagonal on which it shares the most words of four bases
with the target. A long read is aligned in tiles, since it drifts too far for one band.
"""

from typing import NamedTuple

import numpy as np

from quantplug.contracts.mapping import Scores
from quantplug.contracts.reference import UNKNOWN
from quantplug.jit.decorators import inline, subroutine
from quantplug.jit.intrinsics import widen
from quantplug.mappings.realign import BAND, DELETION, MATCH, Aligner, align, new_aligner
from quantplug.support.arrays import Bytes, Int32s

LOCAL = Scores(softclip=True)
CROWD_BASES = 8  # three mismatches among so many bases are a crowd, and so are two at an end
SHORT_CLIP = 3  # bases; a clip this short with one mismatch is only that mismatch
TILE = 320  # bases
LEAST_SCORE = 40  # of a tile; less comes about by chance


class Mate(NamedTuple):
    """Room for one mate, on the target's strand."""

    codes: Bytes
    qualities: Int32s
    window: Bytes  # the part of the hit's span that the mate may lie in
    places: Int32s  # of each base in the window, or −1

    @classmethod
    def of(cls, longest: int, widest: int) -> "Mate":
        qualities, places = np.empty((2, longest), np.int32)
        return cls(np.empty(longest, np.uint8), qualities, np.empty(widest, np.uint8), places)


class Tiler(NamedTuple):
    read_words: Bytes
    window_words: Bytes
    aligner: Aligner

    @classmethod
    def of(cls, widest: int) -> "Tiler":
        return cls(np.empty(TILE, np.uint8), np.empty(widest, np.uint8), new_aligner())


@inline
def _differ(base: int, other: int) -> bool:
    return base != other and base != UNKNOWN and other != UNKNOWN


@subroutine
def lay(own: Mate, length: int, size: int, diagonal: int) -> bool:
    """Place the read without gaps, unless its mismatches then crowd. Each end counts as a mismatch."""
    first, end = max(-diagonal, 0), min(length, size - diagonal)
    before_last, last = first - CROWD_BASES, first - 1
    for at in range(first, end):
        if _differ(own.codes[at], own.window[at + diagonal]):
            if at - before_last < CROWD_BASES:
                return False
            before_last, last = last, at
    for at in range(length):
        own.places[at] = at + diagonal if first <= at < end else -1
    return end - before_last >= CROWD_BASES


@inline
def _spell_words(codes: Bytes, length: int, words: Bytes) -> None:
    """The four bases that end at each place, as a byte."""
    word = 0
    for at in range(length):
        word = (word << 2 | codes[at] & 3) & 0xFF
        words[at] = word


@inline
def _best_diagonal(work: Tiler, length: int, size: int, low: int, high: int) -> int:
    best, most = low, -1
    for diagonal in range(low, high):
        first, shared = max(-diagonal, 0), 0
        read, window = work.read_words[first:], work.window_words[first + diagonal :]
        for at in range(min(length, size - diagonal) - first):
            shared += read[at] == window[at]
        best, most = (diagonal, shared) if shared > most else (best, most)
    return best


@subroutine
def align_tiles(own: Mate, length: int, size: int, work: Tiler) -> None:
    aligner, tiles, reached = work.aligner, (length + TILE - 1) // TILE, 0
    own.places[:length] = -1
    _spell_words(own.window, size, work.window_words)
    for tile in range(tiles):
        first = tile * length // tiles
        count, codes = (tile + 1) * length // tiles - first, own.codes[first:]
        _spell_words(codes, count, work.read_words)
        diagonal = _best_diagonal(
            work, count, size, reached - count, min(size, reached + 4 * TILE) if reached else size
        )
        for at in range(count):
            aligner.read[at] = codes[at]
        for at in range(count + 2 * BAND):
            place = diagonal - BAND + at
            aligner.window[at] = own.window[place] if reached <= place < size else UNKNOWN
        score, steps, shift = align(aligner, count, LOCAL)
        if score >= min(LEAST_SCORE, size, count):
            reached = _follow(aligner, steps, diagonal, shift, reached, size, own.places[first : first + count])


@inline
def _follow(aligner: Aligner, steps: int, diagonal: int, shift: int, low: int, high: int, places: Int32s) -> int:
    """Give a tile's bases their places by its alignment, and those of its short clips too. Returns the next place."""
    at, place, first, end = 0, diagonal + shift, -1, 0
    for step in range(steps - 1, -1, -1):
        letter = aligner.steps[step]
        if letter == MATCH:
            places[at], first, end = place, at if first < 0 else first, at + 1
        at, place = at + (letter != DELETION), place + (letter == MATCH or letter == DELETION)
    if first < 0:
        return low
    left, right = widen(places[first]) - first, widen(places[end - 1]) + 1 - end
    _unclip(aligner, max(low - left, 0), first, left, diagonal, places)
    return place + _unclip(aligner, end, min(high - right, len(places)), right, diagonal, places)


@inline
def _unclip(aligner: Aligner, start: int, end: int, diagonal: int, band_diagonal: int, places: Int32s) -> int:
    """Place the clipped bases from `start` to `end` on a diagonal, if they are only a mismatch. Returns how many."""
    mismatches = 0
    for at in range(start, end if end - start <= SHORT_CLIP else start):
        mismatches += _differ(aligner.read[at], aligner.window[at + diagonal - band_diagonal + BAND])
    if mismatches != 1:
        return 0
    for at in range(start, end):
        places[at] = at + diagonal
    return end - start
