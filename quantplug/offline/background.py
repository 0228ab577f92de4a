"""The fragments that transcripts could give, drawn evenly, and their mean bias factor."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from quantplug.contracts.bias import Fragments
from quantplug.jit.decorators import kernel
from quantplug.online.fragment_lengths import FragmentLengths
from quantplug.support.arrays import Floats, Int32s, Int64s, offsets_of
from quantplug.support.threads import parallel_map

QUANTILES = 1 << 13
GOLDEN = 0.6180339887498949  # its multiples fill the unit interval evenly
ROOT_TWO = 2**0.5
TASK_FRAGMENTS = 1 << 17


class Background:
    def __init__(self, lengths: Int64s, fragment_lengths: FragmentLengths) -> None:
        self.lengths = lengths
        self._cdf = np.cumsum(fragment_lengths.pmf)
        middles = (np.arange(QUANTILES) + 0.5) / QUANTILES
        self._quantiles = np.searchsorted(self._cdf, middles).clip(1).astype(np.int32)

    def lengths_within(self, room: Int64s, draws: Floats) -> Int32s:
        """A fragment length of at most `room` for each uniform draw."""
        fitting = self._cdf[room.clip(0, len(self._cdf) - 1)]
        drawn = self._quantiles[(draws * fitting * QUANTILES).astype(np.int64).clip(0, QUANTILES - 1)]
        return np.asarray(np.minimum(drawn, room), np.int32)

    def draw(self, transcripts: Int64s, tries: Int64s) -> tuple[Fragments, Int64s]:
        """From 1 to `tries` fragments of each transcript, and their offsets. Equal transcripts get equal ones."""
        out = Fragments(*np.empty((3, tries.sum()), np.int32))
        offsets = np.zeros(len(transcripts) + 1, np.int64)
        _draw(transcripts, tries, self.lengths, self._cdf, self._quantiles, out, offsets)
        return Fragments._make(column[: offsets[-1]] for column in out), offsets

    def mean_factors(self, factors: Callable[[Fragments], Floats], tries: Int64s, threads: int) -> Floats:
        """Each transcript's mean over its fragments; NaN where `tries` is 0."""
        transcripts = np.flatnonzero(tries)
        work = offsets_of(tries[transcripts])
        cuts = np.unique(np.searchsorted(work, np.append(np.arange(0, work[-1], TASK_FRAGMENTS), work[-1])))

        def means_of(part: Int64s) -> Floats:
            fragments, offsets = self.draw(part, tries[part])
            sums: Floats = np.add.reduceat(factors(fragments), offsets[:-1])
            return sums / np.diff(offsets)

        means = np.full(len(tries), np.nan)
        parts = (transcripts[first:last] for first, last in pairwise(cuts))
        means[transcripts] = np.concatenate([np.zeros(0), *parallel_map(means_of, parts, threads)])
        return means


@kernel
def _draw(
    transcripts: Int64s,
    tries: Int64s,
    lengths: Int64s,
    cdf: Floats,
    quantiles: Int32s,
    out: Fragments,
    offsets: Int64s,
) -> None:
    """Evenly spaced starts, each with a length from the distribution, kept if the fragment fits."""
    drawn = 0
    for at, transcript in enumerate(transcripts):
        room = lengths[transcript]
        fitting = min(cdf[min(room, len(cdf) - 1)] * QUANTILES, QUANTILES - 1)
        spacing = (room - min(quantiles[int(0.005 * fitting)], room) + 1) / tries[at]
        # Were the grids of all transcripts in step, they would miss the same places. Equal lengths stay alike.
        phase, draw = room * GOLDEN % 1, room * ROOT_TWO % 1
        for attempt in range(tries[at]):
            start, length = int((attempt + phase) * spacing), min(quantiles[int(draw * fitting)], room)
            out.transcript[drawn], out.start[drawn], out.length[drawn] = transcript, start, length
            if attempt == 0:  # so that every transcript has a fragment
                out.start[drawn] = start = min(start, room - length)
            drawn += start + length <= room
            draw += GOLDEN - (draw + GOLDEN >= 1)
        offsets[at + 1] = drawn
