"""Bias as the other terms see it: how much more or less often fragments are sequenced along each transcript."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from quantplug.choices.checked_terms import CheckedEffect
from quantplug.contracts.bias import Fragments
from quantplug.contracts.terms import Fit
from quantplug.offline.background import Background, Tiles
from quantplug.support.arrays import Floats, Int64s, offsets_of
from quantplug.support.threads import parallel_map

STRETCH = 80  # bases; the mean bias of fragments changes little within a third of their length
LEAST_PROFILED = 20.0  # fragments that fit a transcript; fewer cannot tell a bias from chance
TASK_TRANSCRIPTS = 256
FACTOR_LIMIT = 1e3


class Profiles(NamedTuple):
    """The mean factor of the fragments whose middles lie in each stretch, over the mean of their transcript."""

    offsets: Int64s  # of each target's stretches; one without any has the factor 1 throughout
    values: NDArray[np.float16]

    @classmethod
    def of(cls, factors: Callable[[Tiles], Floats], background: Background, counts: Floats, threads: int) -> "Profiles":
        transcripts = np.flatnonzero(counts >= LEAST_PROFILED)
        offsets = offsets_of((counts >= LEAST_PROFILED) * (background.lengths // STRETCH + 1))

        def profile(part: Int64s) -> Floats:
            tiles = background.tile(part, np.full(len(part), STRETCH))
            relative, fragments = factors(tiles), tiles.fragments
            relative /= np.repeat(tiles.sums(relative * tiles.shares), np.diff(tiles.offsets))
            first, size = offsets[part[0]], offsets[part[-1] + 1] - offsets[part[0]]
            stretches = offsets[fragments.transcript] - first + (fragments.start + fragments.length // 2) // STRETCH
            shares = np.bincount(stretches, tiles.shares, size)
            means = np.bincount(stretches, relative * tiles.shares, size) / shares.clip(1e-300)
            # No middle lies in a transcript's outer stretches, so they take after the nearest that has one.
            places = np.arange(size) + 2 * size * np.repeat(np.arange(len(part)), np.diff(offsets)[part])
            filled = np.flatnonzero(shares)
            nearest = np.rint(np.interp(places, places[filled], np.arange(len(filled)))).astype(np.int64)
            return np.asarray(means[filled[nearest]], np.float64)

        parts = (transcripts[at : at + TASK_TRANSCRIPTS] for at in range(0, len(transcripts), TASK_TRANSCRIPTS))
        values = np.concatenate([*parallel_map(profile, parts, threads), [1.0]])
        return cls(offsets, values.clip(1 / FACTOR_LIMIT, FACTOR_LIMIT).astype(np.float16))

    def factors(self, fragments: Fragments) -> Floats:
        first, last = self.offsets[fragments.transcript], self.offsets[fragments.transcript + 1] - 1
        stretches = np.minimum(first + (fragments.start + fragments.length // 2).clip(0) // STRETCH, last)
        return self.values[np.where(last >= first, stretches, -1)].astype(np.float64)


class HeldBias(NamedTuple):
    """The bias of a stored run. `infer` has neither the reads nor the bases, so it holds it as it was fitted."""

    effect: CheckedEffect
    profiles: Profiles

    def first_fit(self, fit: Fit) -> CheckedEffect:
        return self.effect

    def second_fit(self, fit: Fit) -> CheckedEffect:
        return self.effect

    def factors(self, fragments: Fragments) -> Floats:
        return self.profiles.factors(fragments)
