"""The samples of one condition, added up."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from quantplug.explaining.findings import Depth, Findings
from quantplug.explaining.junctions import Junctions
from quantplug.explaining.sharing import DEVIATIONS, Rival
from quantplug.support.arrays import Floats


class Group:
    def __init__(self, name: str, samples: Mapping[str, Findings]) -> None:
        self.name, self.samples, each = name, samples, list(samples.values())
        self.counts: Floats = np.sum([one.counts for one in each], axis=0)
        self.alone: Floats = np.sum([one.alone for one in each], axis=0)
        self.tpm: Floats = np.mean([one.tpm for one in each], axis=0)
        self.shares: Floats = self.tpm / (self.tpm.sum() or np.nan)
        self.shared = sum(one.shared * one.counts.sum() for one in each) / (self.counts.sum() or np.nan)
        self.has_replicates = all(one.interval is not None for one in each)
        reach = DEVIATIONS * np.sqrt(np.sum([one.variances for one in each], axis=0))
        self.interval: Floats = np.array([(self.counts - reach).clip(0), self.counts + reach])
        if len(each) == 1 and each[0].interval is not None:
            self.interval = each[0].interval
        # The move of a group is that of half of its samples or more.
        moves = np.array([one.moves for one in each])
        self.moved = np.count_nonzero(moves, axis=0)
        self.moves = typical_moves(moves) * (2 * self.moved >= len(each))

        depths = [one.depth for one in each if one.depth]
        self.with_depth = len(depths)
        self.depth = Depth(*np.sum(depths, axis=0)) if depths else None
        self.junctions = _added([one.junctions for one in each if one.junctions])

    def rivals(self) -> list[Rival]:
        totals: dict[int, Floats] = defaultdict(lambda: np.zeros(3))
        for one in self.samples.values():
            for rival in one.rivals:
                totals[rival.gene] += rival[1:]
        return sorted((Rival(gene, *sums) for gene, sums in totals.items()), key=lambda rival: -rival.both)


def typical_moves(moves: ArrayLike) -> Floats:
    """Over the first axis, the median of those that are not 0."""
    return np.apply_along_axis(lambda own: np.median(own[own != 0]) if own.any() else 0.0, 0, np.asarray(moves))


def _added(tables: list[Junctions]) -> Junctions | None:
    if not tables:
        return None
    names = "unique", "shared", "fitted"
    return tables[0]._replace(**{name: np.sum([getattr(table, name) for table in tables], axis=0) for name in names})
