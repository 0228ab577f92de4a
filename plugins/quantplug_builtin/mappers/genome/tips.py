"""The tips of a short read: its clipped bases, and the outermost aligned ones.

An aligner to the genome cannot place the few bases beyond a junction, so it clips them, leaves them in the intron, or
splices them to any exon that starts alike. Where the targets' bases are known, the tips are compared with each target:

    cost = MISMATCH_COST × min(mismatches, MOST_MISMATCHES)
"""

from typing import NamedTuple

from quantplug.api import Int32s, Int64s, bases_at, first_bases, inline, popcount, reverse_complement, subroutine
from quantplug_builtin.mappers.bam.entries import BASE_COUNT, READ_LENGTH
from quantplug_builtin.mappers.bam.paths import N, read_symbol

MISMATCH_COST = 6.0  # as in the mappers of reads
MOST_MISMATCHES = 3  # a tip with more is an adapter or a tail, however long it is
TIP_BASES = 32  # so that a tip is one word
ALL_A, ALL_T = 0, -1


class Tip(NamedTuple):
    """From left to right on the genome."""

    bases: int
    known: int  # the low bit of each base that is not N; 0 if the read's bases are not known
    clipped: int


class Target(NamedTuple):
    exons: Int32s
    length: int
    is_turned: bool
    words: Int64s  # the bases of all targets
    origin: int  # where this one starts among them


@subroutine
def tips_of(entry: Int32s, source: Int32s, left_clip: int, right_clip: int, aligned: int) -> tuple[Tip, Tip]:
    """Each has so many `aligned` bases. `source` is the entry that has the read's bases."""
    left, right = min(left_clip, TIP_BASES - aligned), min(right_clip, TIP_BASES - aligned)
    end = entry[READ_LENGTH] - right_clip
    if source[BASE_COUNT] < entry[READ_LENGTH] or end - left_clip < aligned:
        return Tip(0, 0, 0), Tip(0, 0, 0)
    return _tip(entry, source, left_clip - left, left, aligned), _tip(entry, source, end - aligned, right, aligned)


@inline
def _tip(entry: Int32s, source: Int32s, first: int, clipped: int, aligned: int) -> Tip:
    bases = known = 0
    for at in range(clipped + aligned):
        symbol = read_symbol(entry, source, first + at)
        if symbol < N:
            bases, known = bases | symbol << 2 * at, known | 1 << 2 * at
    return Tip(bases, known, clipped)


@inline
def tip_mismatches(tip: Tip, target: Target, start: int) -> int:
    """With the tip at `start`, counted from the left. Before a target nothing matches, and after it a poly-A tail."""
    before, inside = first_bases(-start), first_bases(target.length - start)
    if target.is_turned:
        bases = reverse_complement(bases_at(target.words, target.origin + target.length - start - TIP_BASES))
        on_tail, off_target = before, ~inside
    else:
        bases = bases_at(target.words, target.origin + start)
        on_tail, off_target = ~inside, before
    differing, not_tail = tip.bases ^ bases, tip.bases ^ (ALL_T if target.is_turned else ALL_A)
    wrong = (differing | differing >> 1) & ~on_tail | (not_tail | not_tail >> 1) & on_tail | off_target
    return popcount(wrong & tip.known)
