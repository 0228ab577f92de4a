"""Samples that are not what the sheet says: a repeat of another, or one that looks like another condition."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from quantplug.api import Cohort, Floats, Int64s
from quantplug_builtin.qc.likeness import differences

COMPARED_ROWS = 1000  # those with the most fragments
BLOCK_ROWS = 1 << 14  # as the file's chunks are wide
LEAST_COUNT, LEAST_ROWS = 10, 20  # a sample needs so many rows with this count to look like any condition
BIOLOGICAL_COUNT = 100  # at which the noise of counting is that of biology, or 10%
CANDIDATES = 3  # of each sample, the nearest, that are tried as its repeat
LEAST_DISTANCE = 0.01  # of replicates: even those of a cell line differ by 10%
NEARER = 1.5  # how many times nearer the other condition must be
MOST_SWAPPED = 1 / 3  # of the samples of two conditions. With more, something else than the condition groups them


def abundant_counts(cohort: Cohort, first_hits: Sequence[Floats]) -> Floats:
    """Samples × rows, the most abundant first. The whole matrix may not fit in memory.

    The rows are genes. Without those, first hits serve better than transcripts, whose estimates trade fragments.
    """
    if not cohort.gene_names and len({len(own) for own in first_hits}) == 1 and len(first_hits[0]):
        return _most_abundant(np.array(first_hits)).astype(float)
    kept = np.zeros((len(cohort.samples), 0))
    for first in range(0, len(cohort.gene_names or cohort.names), BLOCK_ROWS):
        block = cohort.matrix("count", genes=bool(cohort.gene_names), part=slice(first, first + BLOCK_ROWS))
        kept = _most_abundant(np.hstack([kept, block.clip(0)]))
    return kept


def _most_abundant(counts: Floats) -> Floats:
    return counts[:, np.argsort(-counts.sum(axis=0), kind="stable")[:COMPARED_ROWS]]


def distances_of(counts: Floats) -> Floats:
    """For each two samples, the variance over rows of their log ratio, less what counting adds to it.

    log(k + 1) of a Poisson count k has about the variance 1 / (k + 1). Rows where that is large weigh little.
    """
    means = counts.mean(axis=0) + 1e-3
    weights = (means / (means + BIOLOGICAL_COUNT)) ** 2
    weights /= weights.sum()
    logs = np.log1p(counts)
    logs -= (logs @ weights)[:, None]
    products = logs * weights @ logs.T
    own = np.diag(products) - (1 / (counts + 1)) @ weights
    return np.asarray(own[:, None] + own - 2 * products)


def repeats(counts: Floats, distances: Floats) -> list[tuple[int, int]]:
    """The pairs of samples that share their reads, each with the earlier first."""
    nearest = np.argsort(distances, axis=1, kind="stable")[:, : CANDIDATES + 1].tolist()
    pairs = {(min(one, other), max(one, other)) for one, near in enumerate(nearest) for other in near if other != one}
    return [
        pair for pair in sorted(pairs) if differences(counts[pair[0]], counts[pair[1]], COMPARED_ROWS).share_reads()
    ]


def swaps(counts: Floats, distances: Floats, conditions: Sequence[str], is_sound: NDArray[np.bool_]) -> dict[int, str]:
    """The condition that a sample looks like, where that is not its own. It is compared with sound ones."""
    is_deep = np.count_nonzero(counts >= LEAST_COUNT, axis=1) >= LEAST_ROWS
    conditions = np.where(is_deep, np.array(conditions), "").tolist()
    labels = np.where(is_sound, np.array(conditions), "")
    if len(names := sorted(set(labels.tolist()) - {""})) < 2:
        return {}
    groups = {name: np.flatnonzero(labels == name) for name in names}
    distance_to = {name: _to_group(distances, members) for name, members in groups.items()}
    nearest = np.nanargmin(list(distance_to.values()), axis=0)

    found = {}
    for sample, own in enumerate(conditions):
        other = names[nearest[sample]]
        if own in groups and NEARER * distance_to[other][sample] < distance_to[own][sample]:
            lead = distance_to[own] - distance_to[other]
            strays = np.count_nonzero(lead[groups[own]] > 0) + np.count_nonzero(lead[groups[other]] < 0)
            if strays <= MOST_SWAPPED * (len(groups[own]) + len(groups[other])):
                found[sample] = other
    return found


def _to_group(distances: Floats, members: Int64s) -> Floats:
    """Each sample's distance to the median other member, which a swapped one changes little. NaN if there is none."""
    medians: Floats = np.median(distances[:, members], axis=1)
    for member in members.tolist():
        medians[member] = np.median(distances[member, members[members != member]]) if len(members) > 1 else np.nan
    return np.asarray(medians.clip(0) + LEAST_DISTANCE)
