"""Near copies: transcripts that differ so little that the sample has hardly a fragment to tell them apart.

Their likelihood is almost flat, so its maximum lies at an extreme, and one fragment decides at which. The estimate
would flip between samples of the same RNA. The mean of the posterior is steady: it lies near the even split, and
leaves that as deciding fragments come in. With the symbols of update.py, two transcripts i and j have

    D = (α[i] + α[j]) Σ_c n[c] |w[c, i] − w[c, j]| / T[c]

deciding fragments. These are the ones that fit only one of the two, and those that the longer one would be expected to
have of its own. Their counts are moved from the optimum towards the even split, by this share of the way:

    pull = 1 − max(D / 6, (D + 1) / (0.02 (α[i] + α[j]))),    and at least 0

The first term follows the posterior mean under a flat prior, and keeps the zero of a copy that 6 fragments speak
against. The second leaves alone the isoforms that are undecided only because their gene has few fragments.
"""

import numpy as np

from quantplug.api import Floats, Int64s, kernel
from quantplug_builtin.likelihood.matrix import ClassMatrix, class_totals

DECISIVE_FRAGMENTS = 6.0
NEAR = 0.02  # the share of their fragments, and of their effective lengths, in which near copies differ at most


def share_among_near_copies(matrix: ClassMatrix, counts: Floats, lengths: Floats, weights: Floats) -> None:
    """Moves `counts` on from the optimum. The even split is by the prior `weights`."""
    size = len(counts)
    hitting, largest_rows, leaders = matrix.unique.copy(), np.full(size, -1), np.arange(size)
    _find_leaders(matrix, counts, lengths, hitting, largest_rows, leaders)
    copies = np.flatnonzero((leaders != np.arange(size)) & (leaders[leaders] == leaders))
    totals, own, common = np.empty(len(matrix.counts)), matrix.unique / counts.clip(1e-100), np.zeros(size)
    class_totals(matrix, counts, totals)
    _sum_weights(matrix, totals, leaders, np.zeros(size), own, common)
    leaders = leaders[copies]
    together = counts[copies] + counts[leaders]
    deciding = together * (own[copies] + own[leaders] - 2 * common[copies])
    pulls = (1 - np.maximum(deciding / DECISIVE_FRAGMENTS, (deciding + 1) / (NEAR * together))).clip(0)
    all_pulling = np.bincount(leaders, pulls * weights[copies], size)[leaders]
    excess = counts[leaders] * weights[copies] - counts[copies] * weights[leaders]
    moved = pulls * excess / (weights[leaders] + np.maximum(weights[copies], all_pulling))
    counts[copies] += moved
    np.subtract.at(counts, leaders, moved)


@kernel
def _find_leaders(
    matrix: ClassMatrix, counts: Floats, lengths: Floats, hitting: Floats, largest_rows: Int64s, leaders: Int64s
) -> None:
    """A member's leader has the highest count of those in its largest class with about its length and its fragments."""
    for row, fragments in enumerate(matrix.counts):
        for entry in range(matrix.offsets[row], matrix.offsets[row + 1]):
            member = matrix.members[entry]
            hitting[member] += fragments
            if largest_rows[member] < 0 or fragments > matrix.counts[largest_rows[member]]:
                largest_rows[member] = row
    for member, row in enumerate(largest_rows):
        if row < 0:
            continue
        for entry in range(matrix.offsets[row], matrix.offsets[row + 1]):
            other = matrix.members[entry]
            if (
                counts[other] > max(counts[leaders[member]], 0.5 / NEAR)
                and abs(lengths[other] - lengths[member]) <= NEAR * lengths[other]
                and abs(hitting[other] - hitting[member]) <= NEAR * hitting[other]
            ):
                leaders[member] = other


@kernel
def _sum_weights(
    matrix: ClassMatrix, totals: Floats, leaders: Int64s, in_row: Floats, own: Floats, common: Floats
) -> None:
    """own[j] += Σ_c n[c] w[c, j] / T[c], and common[j] is the same with the lesser weight of j and its leader."""
    for row, fragments in enumerate(matrix.counts):
        first, last, per_weight = matrix.offsets[row], matrix.offsets[row + 1], fragments / max(totals[row], 1e-100)
        for entry in range(first, last):
            in_row[matrix.members[entry]] = matrix.weights[entry] * per_weight
        for entry in range(first, last):
            member = matrix.members[entry]
            own[member] += in_row[member]
            common[member] += min(in_row[member], in_row[leaders[member]])
        for entry in range(first, last):
            in_row[matrix.members[entry]] = 0
