"""Connected components of the classes, by union-find."""

import numpy as np

from quantplug.jit.decorators import inline, kernel
from quantplug.jit.intrinsics import widen
from quantplug.support.arrays import Int32s, Int64s, offsets_of, stable_order


def find_components(offsets: Int64s, transcripts: Int32s, transcript_count: int) -> tuple[Int64s, ...]:
    """The fields of `Components`, in the order of their first transcripts. A transcript in no class is in none."""
    roots = np.full(transcript_count, -1)
    _join(offsets, transcripts, roots)
    present = np.flatnonzero(roots >= 0)
    numbers = np.cumsum(roots == np.arange(len(roots))) - 1
    count = int(numbers[-1]) + 1
    class_offsets, ordered = _grouped(numbers[roots[transcripts[offsets[:-1]]]], count)
    member_offsets, members = _grouped(numbers[roots[present]], count)
    entry_offsets = offsets_of(np.diff(offsets)[ordered])[class_offsets]
    return class_offsets, ordered, member_offsets, present[members], entry_offsets


def _grouped(groups: Int64s, count: int) -> tuple[Int64s, Int64s]:
    return offsets_of(np.bincount(groups, minlength=count)), stable_order(groups)


@inline
def _root(parents: Int64s, transcript: int) -> int:
    if parents[transcript] < 0:
        parents[transcript] = transcript
    while parents[transcript] != transcript:
        parents[transcript] = parents[parents[transcript]]
        transcript = parents[transcript]
    return transcript


@kernel
def _join(offsets: Int64s, transcripts: Int32s, parents: Int64s) -> None:
    for row in range(len(offsets) - 1):
        root = _root(parents, widen(transcripts[offsets[row]]))
        for entry in range(offsets[row] + 1, offsets[row + 1]):
            other = _root(parents, widen(transcripts[entry]))
            parents[max(root, other)] = root = min(root, other)
    for transcript in range(len(parents)):
        if parents[transcript] >= 0:
            parents[transcript] = parents[parents[transcript]]  # a parent comes first, so it is already final
