"""The FMD-index (Li, 2012): the Burrows–Wheeler transform of both strands, with a whole suffix array.

The text is the transcripts with a separator before, between and after them, and then the reverse complement
of all that. An unknown base is a separator too. So no match holds one, and the text is its own other strand.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from quantplug.api import (
    Bytes,
    IndexData,
    Int32s,
    Int64s,
    QuantplugError,
    Reference,
    inline,
    kernel,
    popcount,
    prefetch,
    shift_right,
    widen,
)

BASES = 4
SEPARATOR = 4  # it sorts after the bases
ROW_BITS = 5  # a rank word holds a bit for each of 32 rows, below the rank of the first of them
ROW_MASK = (1 << ROW_BITS) - 1
BLOCK_BITS = 10
TRANSCRIPT_BITS = 24
MAX_STRAND_LENGTH = 2**31 - 2**16  # rows fit 32 bits, and positions on a transcript 31, with room for a read
LOOK_AHEAD = 32


class FmdIndex(NamedTuple):
    ranks: Int64s  # for every 32 rows, a word for each base
    suffixes: NDArray[np.uint32]
    starts: Int64s  # of the transcripts in the text, and the end of the first strand
    of_block: Int32s  # the transcript at the start of each block of the first strand


def build_index(reference: Reference, threads: int) -> IndexData:
    starts = _text_starts(reference)
    if starts[-1] > MAX_STRAND_LENGTH or len(reference) >= 1 << TRANSCRIPT_BITS:
        raise QuantplugError(
            f"an fmd index holds at most {MAX_STRAND_LENGTH:,} bases in {(1 << TRANSCRIPT_BITS) - 1:,} transcripts, "
            "and the reference has more. Use the default type of index."
        )
    text = np.full(2 * starts[-1], SEPARATOR, np.uint8)
    for transcript, (start, end) in enumerate(zip(starts[:-1], starts[1:] - 1, strict=True)):
        text[start:end] = reference.codes(transcript)
    totals = np.zeros(SEPARATOR + 1, np.int64)
    _add_other_strand(text, totals)
    suffixes = _suffix_array(text, threads)
    ranks = np.zeros(_rank_words(len(text)), np.int64)
    _fill_ranks(text, suffixes, np.cumsum(totals) - totals, ranks)
    return IndexData({"ranks": ranks, "suffixes": suffixes})


def memory_needed(reference: Reference) -> int:
    """The bytes that `build_index` holds at its peak.

    Each row has a letter, a suffix of 4 bytes and a byte of ranks. From 2³¹ rows on, suffixes are sorted as 8 bytes,
    and then copied.
    """
    rows = 2 * int(_text_starts(reference)[-1])
    return rows * (1 + 4 + 1 if rows < 2**31 else 1 + 8 + 4)


def load_index(reference: Reference, data: IndexData) -> FmdIndex:
    starts, ranks, suffixes = _text_starts(reference), data.arrays["ranks"], data.arrays["suffixes"]
    if len(suffixes) != 2 * starts[-1] or len(ranks) != _rank_words(len(suffixes)):
        raise QuantplugError("the index's suffix array does not fit its transcripts. Build the index anew.")
    of_block = np.searchsorted(starts[1:], np.arange(0, starts[-1], 1 << BLOCK_BITS), "right")
    return FmdIndex(ranks, suffixes, starts, of_block.astype(np.int32))


def _text_starts(reference: Reference) -> Int64s:
    return np.cumsum(np.concatenate([[1], reference.lengths + 1]))


def _rank_words(rows: int) -> int:
    return BASES * ((rows >> ROW_BITS) + 1)


def _suffix_array(text: Bytes, threads: int) -> NDArray[np.uint32]:
    from pydivsufsort import divsufsort, dll

    for library in (dll.libdivsufsort, dll.libdivsufsort64):
        if hasattr(library, "omp_set_num_threads"):  # a build with OpenMP would take every CPU
            library.omp_set_num_threads(threads)
    suffixes: NDArray[np.signedinteger] = divsufsort(text)
    return suffixes.view(np.uint32) if suffixes.itemsize == 4 else suffixes.astype(np.uint32)


@kernel
def _add_other_strand(text: Bytes, totals: Int64s) -> None:
    for at in range(len(text) // 2):
        other = SEPARATOR if text[at] == SEPARATOR else 3 - text[at]
        text[len(text) - 1 - at] = other
        totals[text[at]] += 1
        totals[other] += 1


@kernel
def _fill_ranks(text: Bytes, suffixes: NDArray[np.uint32], next_rows: Int64s, ranks: Int64s) -> None:
    """A base's ranks start at the row of its first suffix, so that a rank is a row."""
    for row in range(len(text) + 1):
        words = ranks[BASES * (row >> ROW_BITS) :]
        for base in range(BASES if row & ROW_MASK == 0 else 0):
            words[base] = next_rows[base] << 32
        if row < len(text):
            prefetch(text, suffixes[min(row + LOOK_AHEAD, len(text) - 1)] - 1)
            before = text[max(suffixes[row] - 1, 0)]  # the text starts with a separator, which stands for its end
            if before != SEPARATOR:
                words[before] |= 1 << (row & ROW_MASK)
                next_rows[before] += 1


@inline
def prefetch_ranks(index: FmdIndex, row: int) -> None:
    prefetch(index.ranks, BASES * (row >> ROW_BITS))


@inline
def _rank(index: FmdIndex, row: int, base: int) -> int:
    word = index.ranks[BASES * shift_right(row, ROW_BITS) + base]
    return shift_right(word, 32) + popcount(word & (1 << (row & ROW_MASK)) - 1)


@inline
def prepend(index: FmdIndex, row: int, other_row: int, size: int, base: int) -> tuple[int, int, int]:
    """The bi-interval of a string with one more base before it.

    A bi-interval is the string's first row, that of its reverse complement, and the number of rows of each.
    """
    new_row = new_size = 0
    for each in range(BASES):
        first = _rank(index, row, each)
        count = _rank(index, row + size, each) - first
        # On the other strand the complement comes last, so the rows of higher bases come first.
        other_row += count if each > base else 0
        new_row, new_size = (first, count) if each == base else (new_row, new_size)
    return new_row, other_row, new_size


@inline
def on_first_strand(index: FmdIndex, row: int, length: int) -> tuple[int, int]:
    """The position and strand of a match, given its row."""
    position = widen(index.suffixes[row])
    mirrored = len(index.suffixes) - position - length
    return min(position, mirrored), 1 if mirrored < position else 0


@inline
def transcript_at(index: FmdIndex, position: int) -> int:
    transcript = widen(index.of_block[position >> BLOCK_BITS])
    while index.starts[transcript + 1] <= position:
        transcript += 1
    return transcript
