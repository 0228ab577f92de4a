"""Transcripts whose molecules go on past the ends of their records.

Their overhanging fragments are counted, so their effective lengths must grow to match. Of the n fragments that hit a
transcript of length L, let o overhang it. The others start in the I bases of its effective length without overhang, so

    E = I (n + a) / (n − o + a),    and at most L + the mean fragment length

The pseudo-count a holds E near I where fragments are few.
"""

import threading
from dataclasses import replace

import numpy as np

from quantplug.contracts.inference import Classes
from quantplug.contracts.mapping import Hits, Orientation
from quantplug.jit.decorators import kernel
from quantplug.online.class_table import fragments_hitting
from quantplug.online.fragment_lengths import FragmentLengths
from quantplug.online.weights import OTHER_STRAND
from quantplug.support.arrays import Floats, Int32s, Int64s

PSEUDO_FRAGMENTS = 5.0
# Protocols add a few bases to a molecule's end, and many of their reads begin there. Those are not an overhang.
ADDED_BASES = 4


def overhanging(hits: Hits, probabilities: Floats, lengths: Int32s, lone_reach: int) -> Int64s:
    """Those hits with a probability above 0 that overhang their transcripts, which have the `lengths`.

    A lone mate with fewer than `lone_reach` bases ahead of it is one of them, having lost its partner beyond the end.
    """
    found = np.empty(len(probabilities), np.int64)
    return found[: _list_overhanging(hits, probabilities, lengths, lone_reach, found)]


class OverhangTally:
    def __init__(self, lengths: Int64s, lone_reach: int) -> None:
        self._lengths, self._lone_reach = lengths.astype(np.int32), lone_reach
        self._overhanging = np.zeros(len(lengths), np.int64)
        self._lock = threading.Lock()

    def add(self, hits: Hits, probabilities: Floats) -> None:
        transcripts = hits.transcript[overhanging(hits, probabilities, self._lengths, self._lone_reach)]
        with self._lock:
            np.add.at(self._overhanging, transcripts, 1)

    def lengthened(self, effective: Floats, fragment_lengths: FragmentLengths, classes: Classes) -> Floats:
        """Never below `effective`, which has the overhang that all transcripts share."""
        if not self._overhanging.any():
            return effective
        hitting = fragments_hitting(classes)
        without_overhang, lengths = replace(fragment_lengths, overhang=0.0), self._lengths.astype(np.int64)
        # The lesser, since the effective length of a transcript that holds hardly a fragment is only a safe guess.
        inside = np.minimum(without_overhang.effective_lengths(lengths), without_overhang.expected_starts(lengths))
        growth = (hitting + PSEUDO_FRAGMENTS) / ((hitting - self._overhanging).clip(0) + PSEUDO_FRAGMENTS)
        return np.asarray(
            np.maximum(effective, np.minimum(inside * growth, lengths + fragment_lengths.mean)), np.float64
        )


@kernel
def _list_overhanging(hits: Hits, probabilities: Floats, lengths: Int32s, lone_reach: int, out: Int64s) -> int:
    found = 0
    for hit in range(len(probabilities)):
        start, length = hits.start[hit], hits.length[hit]
        to_end = lengths[hits.transcript[hit]] - start
        overhangs = (start < -ADDED_BASES) | (length > to_end + ADDED_BASES)
        if hits.orientation[hit] >= Orientation.SF.value:
            overhangs |= (start + length if hits.orientation[hit] & OTHER_STRAND else to_end) < lone_reach
        if overhangs and probabilities[hit] > 0:
            out[found] = hit
            found += 1
    return found
