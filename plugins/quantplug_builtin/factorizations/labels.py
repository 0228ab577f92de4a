"""The labels by which each factorization splits fragments that have the same transcripts."""

import numpy as np

from quantplug.api import Factorization, Floats, Int32s, Int64s, kernel

DEFAULT_BINS = 4


class Rich(Factorization):
    """Fragments with the same transcripts share a class, whose weights are their mean probabilities."""

    def labels(self, offsets: Int64s, probabilities: Floats) -> Int32s:
        return np.zeros(len(probabilities), np.int32)


class Compatibility(Rich):
    """As `Rich`, but every transcript of a class has the same weight."""

    keeps_weights = False


class Rank(Factorization):
    """A hit's label is the rank of its probability among the fragment's hits."""

    def labels(self, offsets: Int64s, probabilities: Floats) -> Int32s:
        sizes = np.diff(offsets)
        order = np.lexsort((probabilities, np.repeat(np.arange(len(sizes)), sizes)))  # ties by transcript
        ranks = np.empty(len(order), np.int32)
        ranks[order] = np.arange(len(order)) - np.repeat(offsets[:-1], sizes)
        return ranks


class Range(Factorization):
    """A hit's label is the bin that its probability falls in."""

    def __init__(self, range_factorization_bins: int) -> None:
        self._bins = range_factorization_bins or DEFAULT_BINS

    def labels(self, offsets: Int64s, probabilities: Floats) -> Int32s:
        bins = np.empty(len(probabilities), np.int32)
        _bin(offsets, probabilities, self._bins, bins)
        return bins


class Full(Factorization):
    """A hit's label is its probability itself: the bits of that number in single precision."""

    def labels(self, offsets: Int64s, probabilities: Floats) -> Int32s:
        return probabilities.astype(np.float32).view(np.int32)


@kernel
def _bin(offsets: Int64s, probabilities: Floats, extra_bins: int, bins: Int32s) -> None:
    """bin = ⌊p (⌊√h⌋ + b)⌋, for a hit of probability p among a fragment's h hits, with b extra bins."""
    for fragment in range(len(offsets) - 1):
        count = int(np.sqrt(offsets[fragment + 1] - offsets[fragment])) + extra_bins
        for hit in range(offsets[fragment], offsets[fragment + 1]):
            bins[hit] = int(probabilities[hit] * count)
