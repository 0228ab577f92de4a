"""Banded affine alignment with traceback, which gives a hit its CIGAR. The mapper itself keeps only scores."""

from typing import NamedTuple

import numpy as np

from quantplug.contracts.mapping import MAX_READ_LENGTH, Scores
from quantplug.contracts.reference import UNKNOWN
from quantplug.jit.decorators import inline, subroutine
from quantplug.support.arrays import Bytes, Int32s

BAND = 32  # on each side of the hit's diagonal
WIDTH = 2 * BAND + 1
LEAST_WHOLE_SCORE = 0.65  # of a perfect one; a mate that scores less end to end is shown with its ends clipped
NO_SCORE = -(1 << 28)
MATCH, INSERTION, DELETION, CLIP = b"MIDS"
# A cell's trace: where its best score came from, and whether each kind of gap there goes on from before.
FROM_INSERTION, FROM_DELETION, FROM_START, SOURCE, INSERTION_GOES_ON, DELETION_GOES_ON = 1, 2, 3, 3, 4, 8


class Aligner(NamedTuple):
    read: Bytes  # base codes, on the transcript's strand
    window: Bytes  # the transcript from BAND before the read's start; UNKNOWN beyond its ends
    best: Int32s
    inserting: Int32s
    trace: Bytes
    steps: Bytes  # the alignment, a CIGAR letter for each step, last step first


def new_aligner() -> Aligner:
    sizes = MAX_READ_LENGTH, MAX_READ_LENGTH + WIDTH, (MAX_READ_LENGTH + 1) * WIDTH, 3 * MAX_READ_LENGTH + WIDTH
    read, window, trace, steps = (np.zeros(size, np.uint8) for size in sizes)
    return Aligner(read, window, np.zeros(WIDTH + 1, np.int32), np.zeros(WIDTH + 1, np.int32), trace, steps)


@inline
def _pair_score(base: int, other: int, scores: Scores) -> int:
    return scores.match if base == other and base != UNKNOWN else -scores.mismatch


@inline
def ungapped_score(work: Aligner, length: int, scores: Scores) -> int:
    score = 0
    for at in range(length):
        score += _pair_score(work.read[at], work.window[at + BAND], scores)
    return score


@inline
def _fill(work: Aligner, length: int, scores: Scores, is_local: bool) -> tuple[int, int, int]:
    """The best score, and the row and cell where it ends. Row i has aligned i bases of the read.

    These are Gotoh's recurrences, with s the score of two bases, o the cost of opening a gap and e that of its bases:

        I[i, j] = max(I[i − 1, j], H[i − 1, j] − o) − e
        D[i, j] = max(D[i, j − 1], H[i, j − 1] − o) − e
        H[i, j] = max(H[i − 1, j − 1] + s(i, j), I[i, j], D[i, j]), and at least 0 in a local alignment
    """
    opening, best, inserting = scores.gap_open + scores.gap_extend, work.best, work.inserting
    for cell in range(WIDTH):
        best[cell], inserting[cell], work.trace[cell] = 0, NO_SCORE, FROM_START
    best[WIDTH] = inserting[WIDTH] = NO_SCORE
    top, top_row, top_cell = NO_SCORE, 0, 0
    for row in range(1, length + 1):
        deleting = left = NO_SCORE
        for cell in range(WIDTH):
            trace = INSERTION_GOES_ON * (inserting[cell + 1] - scores.gap_extend > best[cell + 1] - opening)
            trace += DELETION_GOES_ON * (deleting - scores.gap_extend > left - opening)
            inserting[cell] = max(inserting[cell + 1] - scores.gap_extend, best[cell + 1] - opening)
            deleting = max(deleting - scores.gap_extend, left - opening)
            left, source = best[cell] + _pair_score(work.read[row - 1], work.window[row - 1 + cell], scores), 0
            if inserting[cell] > left:
                left, source = inserting[cell], FROM_INSERTION
            if deleting > left:
                left, source = deleting, FROM_DELETION
            if is_local and left < 0:
                left, source = 0, FROM_START
            best[cell], work.trace[row * WIDTH + cell] = left, trace + source
            is_nearer = left == top and (row > top_row or abs(cell - BAND) < abs(top_cell - BAND))
            if (row == length or is_local) and (left > top or is_nearer):
                top, top_row, top_cell = left, row, cell
    return top, top_row, top_cell


@subroutine
def align(work: Aligner, length: int, scores: Scores) -> tuple[int, int, int]:
    """The score, the number of steps, and where the first aligned base lies relative to the read's start."""
    score = ungapped_score(work, length, scores)
    if scores.match * length - score <= (0 if scores.softclip else scores.gap_open + scores.gap_extend):
        for step in range(length):
            work.steps[step] = MATCH
        return score, length, 0
    for is_local in (scores.softclip, True):
        score, row, cell = _fill(work, length, scores, is_local)
        if is_local or score > LEAST_WHOLE_SCORE * scores.match * length:
            break
    count, source = length - row, 0
    for step in range(count):
        work.steps[step] = CLIP
    while True:
        trace = work.trace[row * WIDTH + cell]
        source = source or trace & SOURCE
        if source == FROM_START:
            break
        work.steps[count] = (MATCH, INSERTION, DELETION)[source]
        count += 1
        if source == FROM_DELETION:
            cell, source = cell - 1, source if trace & DELETION_GOES_ON else 0
        elif source == FROM_INSERTION:
            row, cell, source = row - 1, cell + 1, source if trace & INSERTION_GOES_ON else 0
        else:
            row -= 1
    for step in range(count, count + row):
        work.steps[step] = CLIP
    return score, count + row, row + cell - BAND
