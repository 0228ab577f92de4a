"""Counting k-mers with the majority-strand rule: a read counts on the strand where more of its k-mers are known.

The library type may not be known until all is counted. So each class has a tally for each strand of the
fragment, and a read whose strands tie adds to both: once as FIRST_CHOICE, for the strand on which it was
sequenced, and once as SECOND_CHOICE, which only a stranded library uses.
"""

from typing import NamedTuple

import numpy as np

from quantplug.api import MAX_READ_LENGTH, Bytes, Fate, Hits, Int64s, Orientation, Reads, inline, kernel
from quantplug_builtin.mappers.kmer.table import UNKNOWN, Slots, list_kmers, prefetch_slot, slot_of

FIRST_CHOICE, SECOND_CHOICE = range(2)
TALLY_SHAPE = 2, 2  # for each class: by strand of the fragment, and by choice
RUN_BITS = MAX_READ_LENGTH.bit_length()  # a run is the number of a tally, above what to add to it

CODES = np.full(256, UNKNOWN, np.uint8)
CODES[list(b"ACGTUacgtu")] = [0, 1, 2, 3, 3] * 2


class Workspace(NamedTuple):
    codes: Bytes
    kmers: Int64s  # a row for each mate
    classes: Int64s  # of one read's k-mers, a row for each strand
    runs: Int64s


def new_workspace(bases: int) -> Workspace:
    rows = np.empty((2, 2, MAX_READ_LENGTH), np.int64)
    return Workspace(np.empty(MAX_READ_LENGTH, np.uint8), rows[0], rows[1], np.empty(2 * bases, np.int64))


@inline
def _load_kmers(reads: Reads, number: int, k: int, slots: Slots, codes: Bytes, kmers: Int64s) -> int:
    letters = reads.text[reads.start[number] :]
    for at in range(reads.length[number]):
        codes[at] = CODES[letters[at]]
    count = list_kmers(codes[: reads.length[number]], k, kmers)
    for kmer in kmers[:count]:
        prefetch_slot(kmer, slots)
    return count


@inline
def _look_up(kmers: Int64s, slots: Slots, classes: Int64s) -> tuple[int, int]:
    """Returns how many are known as they were read, and how many as their reverse complements."""
    forward = reverse = 0
    for at, kmer in enumerate(kmers):
        found = slots[slot_of(kmer >> 1, slots)]["classes"]
        classes[0, at], classes[1, at] = found[kmer & 1], found[~kmer & 1]
        forward += classes[0, at] > 0
        reverse += classes[1, at] > 0
    return forward, reverse


@inline
def _add_runs(classes: Int64s, strand: int, choice: int, runs: Int64s, used: int) -> int:
    """Neighbouring k-mers mostly share a class, so they are gathered before the shared tallies see them."""
    previous = 0
    for found in classes:
        if found != previous and found:
            runs[used] = (2 * (2 * found + strand) + choice) << RUN_BITS
            used, previous = used + 1, found
        if found:
            runs[used - 1] += 1
    return used


@kernel
def count_fragments(
    reads: tuple[Reads, Reads], mates: int, layout: int, k: int, slots: Slots, work: Workspace, hits: Hits
) -> int:
    """Write the runs, and a hit's orientation for each strand that a mate supports. Returns the number of runs.

    `layout` is the orientation of a pair on the forward strand.
    """
    used = hit = 0
    mates_differ = 0 if layout == Orientation.MSF.value else 1  # in strand
    for fragment in range(len(hits.fate)):
        counts = (
            _load_kmers(reads[0], fragment, k, slots, work.codes, work.kmers[0]),
            _load_kmers(reads[1], fragment, k, slots, work.codes, work.kmers[1]) if mates == 2 else 0,
        )
        support = 0  # two bits for each strand of the fragment, one for each mate
        for mate in range(mates):
            votes = _look_up(work.kmers[mate, : counts[mate]], slots, work.classes)
            for own_strand in range(2):
                if votes[own_strand] >= max(votes[1 - own_strand], 1):
                    strand = own_strand ^ mate & mates_differ
                    choice = SECOND_CHOICE if own_strand and votes[0] == votes[1] else FIRST_CHOICE
                    used = _add_runs(work.classes[own_strand, : counts[mate]], strand, choice, work.runs, used)
                    support |= 1 << 2 * strand + mate
        for strand in range(2):
            supporters = support >> 2 * strand & 3
            if supporters:
                alone = Orientation.SF.value + strand, Orientation.MATE2_F.value + (strand ^ mates_differ)
                hits.orientation[hit] = layout + strand if supporters == 3 else alone[supporters - 1]
                hit += 1
        unassigned = Fate.NO_MATCH.value if counts[0] + counts[1] else Fate.TOO_SHORT.value
        hits.fate[fragment], hits.offsets[fragment + 1] = Fate.ASSIGNED.value if support else unassigned, hit
    return used


@kernel
def add_to_tallies(runs: Int64s, tallies: Int64s) -> None:
    for run in runs:
        tallies[run >> RUN_BITS] += run & (1 << RUN_BITS) - 1
