"""Estimating fragment lengths and overhang from fragments whose transcripts are taken as known.

The symbols are those of `FragmentLengths`. Transcript t has n[t] of the fragments.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from quantplug.online.fragment_lengths import PRIOR_FRAGMENTS, FragmentLengths, mean_and_sd
from quantplug.online.overhang import ADDED_BASES
from quantplug.support.arrays import Floats, Int32s, Int64s

MOST_OF_ONE_TRANSCRIPT = 100.0  # fragments' worth of evidence, since transcripts differ in more than chance
CHANCE_DEVIATIONS = 3.0  # a transcript's mean within so many standard errors of the expected one is no outlier
OUTLIER_TOLERANCE = 4.0  # the fragments' worth of a transcript whose mean is off by one standard deviation
ROUNDS = 8
MOST_OVERHANG = 2.0  # each of two mates may bring in a fragment that is mostly outside
# A low overhang comes from the few transcripts whose ends are misannotated, and would do the many others harm.
RARE_TO_COMMON = (0.1, 0.3)  # the estimate is faded in between these
LEAST_MERGED_READS = 100
FULL_LENGTH_SHARE = 0.05  # reads of which so many have the same full length were cut by the sequencer


class _Groups(NamedTuple):
    """Fragments grouped by their transcript."""

    of_fragment: Int64s
    counts: Int64s
    lengths: Int64s  # of the transcripts

    @classmethod
    def of(cls, transcripts: Int32s, transcript_lengths: Int64s) -> "_Groups":
        counts = np.bincount(transcripts)
        present = np.flatnonzero(counts)
        return cls((np.cumsum(counts > 0) - 1)[transcripts], counts[present], transcript_lengths[present])

    def sums(self, values: NDArray[np.generic]) -> Floats:
        return np.asarray(np.bincount(self.of_fragment, values.astype(float), len(self.counts)), np.float64)


def are_whole_fragments(read_lengths: Int32s) -> bool:
    """Whether single reads look like merged mates: their lengths vary, with no heap at a full length.

    Trimming leaves many reads as long as the sequencer made them, and merging leaves none.
    """
    if len(read_lengths) < LEAST_MERGED_READS:
        return False
    longest_tenth = read_lengths[read_lengths >= np.quantile(read_lengths, 0.9)]
    heap = np.unique(longest_tenth, return_counts=True)[1].max()
    return bool(heap < FULL_LENGTH_SHARE * len(read_lengths))


def fit_lengths(
    transcripts: Int32s, sizes: Int32s, transcript_lengths: Int64s, prior: FragmentLengths
) -> FragmentLengths:
    """p(l), from the `sizes` of fragments that lie inside their transcripts.

    A transcript shows length l with the chance p(l) (L − l + 1) / S(L), so short ones show too few long
    fragments. With the weight w[t] for each fragment of t, the likelihood is highest at the fixed point of

        p(l) ∝ Σ_t w[t] × (its fragments of length l)  /  Σ_t w[t] n[t] (L[t] − l + 1) / S(L[t])
    """
    size = len(prior.pmf)
    transcripts, sizes = transcripts[sizes < size], sizes[sizes < size].astype(np.int64)
    if not len(sizes):
        return prior
    groups = _Groups.of(transcripts, transcript_lengths)
    means = groups.sums(sizes) / groups.counts
    histogram = np.bincount(sizes, _capped(groups.counts)[groups.of_fragment], size).astype(float)
    for _ in range(ROUNDS):
        current = FragmentLengths(histogram / histogram.sum())
        starts = current.expected_starts(groups.lengths).clip(1e-12)
        weights = _fragment_weights(groups, means, current, starts)
        # Scaled so that they add up to Kish's effective sample size, against which the prior is weighed.
        weights *= np.sum(weights * groups.counts) / np.sum(weights**2 * groups.counts)
        exposure = _exposure(groups.lengths, weights * groups.counts / starts, size)
        histogram = np.bincount(sizes, weights[groups.of_fragment], size) / (exposure + PRIOR_FRAGMENTS)
    return prior.updated(histogram * (np.sum(weights * groups.counts) / histogram.sum()))


def _capped(counts: Int64s) -> Floats:
    return 1 / (1 + counts / MOST_OF_ONE_TRANSCRIPT)


def _fragment_weights(groups: _Groups, means: Floats, current: FragmentLengths, starts: Floats) -> Floats:
    """w[t] = F(L[t]) / (1 + n[t] (1 / 100 + z[t]² / 4)).

    z[t] is how far the transcript's mean fragment length is from the expected one, in standard deviations and
    beyond chance. So no transcript dominates, and one with inserts of its own, as rRNA often has, hardly counts.
    """
    lengths, counts = groups.lengths, groups.counts
    expected = ((lengths + 1) * current.partial_moment(1, lengths) - current.partial_moment(2, lengths)) / starts
    spread = max(mean_and_sd(current.pmf)[1], 1.0)
    squares = (((means - expected) / spread) ** 2 - CHANCE_DEVIATIONS**2 / counts).clip(0)
    fitting = current.partial_moment(0, lengths).clip(1e-12)
    weights: Floats = fitting / (1 + counts * (1 / MOST_OF_ONE_TRANSCRIPT + squares / OUTLIER_TOLERANCE))
    return weights


def _exposure(lengths: Int64s, rates: Floats, size: int) -> Floats:
    """Σ_t rates[t] × max(L[t] − l + 1, 0), for each l below `size`."""
    clipped = lengths.clip(max=size - 1)
    total_rate, total_bases = (
        np.cumsum(np.bincount(clipped, values, size)[::-1])[::-1] for values in (rates, rates * (lengths + 1))
    )
    exposure: Floats = total_bases - np.arange(size) * total_rate
    return exposure.clip(0)


def fit_overhang(
    transcripts: Int32s,
    overhangs: NDArray[np.bool_],
    transcript_lengths: Int64s,
    lengths: FragmentLengths,
    read_length: float | None,
) -> float:
    """h, from the fragments that are seen to overhang, on transcripts long enough to have a middle.

    Of the L − S starts that give an overhanging fragment, Z show it: all of them for pairs, and for single reads
    as many as a read is long, less the few bases that count as added. With rate[t] = n[t] / (S + h (L − S)),
    h is the fixed point of

        h = Σ_t w[t] × (its fragments that are seen to overhang)  /  Σ_t w[t] rate[t] Z
    """
    telling = transcript_lengths[transcripts] >= 2 * lengths.mean
    if not overhangs[telling].any():
        return 0.0
    groups = _Groups.of(transcripts[telling], transcript_lengths)
    weights, seen = _capped(groups.counts), groups.sums(overhangs[telling])
    inside = FragmentLengths(lengths.pmf).expected_starts(groups.lengths)
    outside = groups.lengths - inside
    showing = np.maximum((outside if read_length is None else read_length) - 2 * ADDED_BASES, 1)
    overhang = 0.0
    for _ in range(ROUNDS):
        rates = groups.counts / (inside + overhang * outside)
        possible = np.sum(weights * rates * showing) + PRIOR_FRAGMENTS
        overhang = min(float(np.sum(weights * seen) / possible), MOST_OVERHANG)
    return overhang * float(np.interp(overhang, RARE_TO_COMMON, (0, 1)))
