"""Fragment lengths from single reads, by how their coverage falls towards the end that they point to.

A read with m bases ahead of it on its transcript comes from a fragment of at most m bases. So reads thin out near that
end as F(m), the share of the fragments that fit. Two other things shape the same stretch: degradation gives it a
slope b, and a transcript's molecules may end δ bases before its record does. A transcript's reads thus have

    density(m) ∝ exp(b m) (F(m − δ) + a small floor)

F is a gamma distribution. Each transcript has its own unknown δ, of one of five kinds: the end is exact, a little
early, far too early, a little late, or out of sight. The kinds' shares are learned too, so F is the fall on which many
transcripts agree. The estimate is the mode of the posterior, and stays near the prior's where the reads say little.
"""

from functools import cache
from itertools import product

import numpy as np

from quantplug.online.fragment_lengths import FragmentLengths
from quantplug.support.arrays import Floats, Int32s, Int64s

BIN, BINS = 16, 56  # bases, and the bins that follow the reads' own length
FAR_END = 100  # bases at a transcript's other end, which has effects of its own, are left out
FLOOR = 0.02  # for reads of unspliced RNA, and those that were placed on the wrong isoform
MOST_TRANSCRIPTS, LEAST_READS = 1000, 50
# The values of δ, in bins, of each kind, and how many transcripts' worth of prior each kind has.
SHIFTS = ((0,), (1, 2, 3, 4, 6), (8, 11, 14, 18, 22, 27, 33, 40), (-1, -2, -3, -5, -8, -12), (-100,))
KIND_PRIOR = np.array([3, 0.25, 0.25, 0.25, 0.25])
KIND_STEPS = 15
USUAL_VARIATION = 0.25  # standard deviation over mean
# The parameters are log(mean / the prior's), log(variation / the usual) and b. These are their priors' deviations.
DEVIATIONS = np.array([0.4, 0.4, 1 / 500])
FINEST_STEP, FARTHEST = 1 / 32, 4  # of the search, in those deviations
LUMP_BINS = 4  # coverage is judged for lumps in runs of so many bins


def fit_single_lengths(
    transcripts: Int32s, ahead: Int64s, read_length: int, lengths: Int64s, prior: FragmentLengths, sd: float | None
) -> FragmentLengths:
    """From reads on their `transcripts`, which have the `lengths`. `sd` is the standard deviation, if it is known."""
    bins, reach = (ahead - read_length) // BIN, ((lengths - FAR_END - read_length) // BIN).clip(0, BINS)
    usable = (bins >= 0) & (bins < reach[transcripts])
    if usable.sum() < LEAST_READS:
        return prior
    present, rows, totals = np.unique(transcripts[usable], return_inverse=True, return_counts=True)
    deepest = np.argsort(-totals, kind="stable")[:MOST_TRANSCRIPTS]
    counts = np.bincount(rows * BINS + bins[usable], minlength=len(present) * BINS).reshape(-1, BINS)[deepest]
    falls, prior_mean = _Falls(counts, reach[present[deepest]], read_length), prior.mean

    def distribution(point: tuple[float, ...]) -> FragmentLengths:
        mean, variation = np.exp(DEVIATIONS * point)[:2] * (prior_mean, USUAL_VARIATION)
        return FragmentLengths.gamma(mean, sd or mean * variation, len(prior.pmf) - 1)

    @cache
    def log_posterior(point: tuple[float, ...]) -> float:
        return falls.log_likelihood(distribution(point), point[2] * DEVIATIONS[2]) - float(np.dot(point, point)) / 2

    best: tuple[float, ...] = max(((mean, 0.0, 0.0) for mean in np.arange(-3, 2.1, 0.5)), key=log_posterior)
    step = 0.5
    while step >= FINEST_STEP:
        # A longer fragment is much like a steeper rise or a wider spread, so those also move together with the mean.
        moves = [move for move in product((0, -step, step), repeat=3) if not (move[1] and move[2])]
        around = (tuple(np.add(best, move).clip(-FARTHEST, FARTHEST)) for move in moves)
        before, best = best, max(around, key=log_posterior)
        step /= 2 if best == before else 1
    return distribution(best)


class _Falls:
    """The reads of some transcripts, by their bin of m. A transcript has only its first `reach` bins."""

    def __init__(self, counts: Int64s, reach: Int64s, read_length: int) -> None:
        self._counts, self._reach = counts / _dispersions(counts, reach)[:, None], reach
        self._totals = self._counts.sum(axis=1)
        self._middles = read_length + np.arange(BINS) * BIN + BIN // 2
        self._shifted = (self._middles[:, None] - BIN * np.concatenate(SHIFTS)).clip(0)
        sizes = np.array([len(shifts) for shifts in SHIFTS])
        self._kinds = np.repeat(np.eye(len(sizes)) / sizes, sizes, axis=0)

    def log_likelihood(self, fragment_lengths: FragmentLengths, slope: float) -> float:
        """Given each transcript's number of reads, and with the likeliest shares of the kinds."""
        densities = (fragment_lengths.partial_moment(0, self._shifted) + FLOOR) * np.exp(slope * self._middles)[:, None]
        log_sums = np.log(np.cumsum(densities, axis=0))
        by_shift = self._counts @ np.log(densities) - self._totals[:, None] * log_sums[self._reach - 1]
        highest = by_shift.max(axis=1)
        by_kind, shares = np.exp(by_shift - highest[:, None]) @ self._kinds, KIND_PRIOR / KIND_PRIOR.sum()
        for _ in range(KIND_STEPS):  # of EM
            shares = shares * ((1 / (by_kind @ shares)) @ by_kind) + KIND_PRIOR
            shares /= shares.sum()
        return float(highest.sum() + np.log(by_kind @ shares).sum() + KIND_PRIOR @ np.log(shares))


def _dispersions(counts: Int64s, reach: Int64s) -> Floats:
    """How many of each transcript's reads are worth one independent read, given how lumpy the sample's coverage is.

    Three neighbouring runs with the mean count μ have a second difference whose variance is 6 (μ + φ μ²). The
    dispersion is 1 + 2 φ μ, where the 2 allows for lumps that are wider than a run.
    """
    runs = counts.reshape(len(counts), -1, LUMP_BINS).sum(axis=2)
    depths = counts.sum(axis=1) * LUMP_BINS / reach
    is_whole = np.arange(2, runs.shape[1]) < (reach // LUMP_BINS)[:, None]
    weights = is_whole / (1 + depths[:, None]) ** 2
    excess = np.diff(runs, 2) ** 2 - (runs[:, :-2] + 4 * runs[:, 1:-1] + runs[:, 2:])
    lumpiness = np.sum(weights * excess) / (6 * np.sum(weights * depths[:, None] ** 2) + 1)
    dispersions: Floats = 1 + 2 * max(lumpiness, 0) * depths
    return dispersions
