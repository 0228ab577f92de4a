"""The directions along which the posterior is wide, yet assigning fragments moves a chain only slowly.

With 50 deciding fragments among a million, a sweep changes an isoform's share by 0.001 where the posterior spans 0.07.
The curvature at the posterior's centre shows such directions, of two isoforms or of many.
"""

from typing import NamedTuple

import numpy as np

from quantplug.api import Floats, Int64s, inline, kernel
from quantplug_builtin.likelihood.blocks import Blocks, Grouping, block_at, split
from quantplug_builtin.likelihood.information import factorize, observed_information, substitute_back
from quantplug_builtin.likelihood.matrix import ClassMatrix, class_totals

SLOW_BELOW = 0.15  # the share of the way to an independent draw that a sweep goes
NEGLIGIBLE = 0.003  # a member is left out of a direction if that adds less than this share to its curvature
RIDGE = 1e-11  # of a rate, against rounding errors


class Directions(NamedTuple):
    """Direction d changes the rates of members[offsets[d] : offsets[d + 1]], in proportion to `changes`."""

    offsets: Int64s
    members: Int64s
    changes: Floats
    spreads: Floats  # the standard deviation, along it, of the logarithm of its last member's rate


class Workspace(NamedTuple):
    information: Floats
    factors: Floats
    totals: Floats  # of the block's rows
    owners: Int64s
    vector: Floats


def slow_directions(matrix: ClassMatrix, centre: Floats, prior: Floats) -> Directions:
    """`centre` has the rates at which the posterior of their logarithms is highest."""
    blocks = split(matrix, Grouping(matrix, centre, centre).labels, ranks=-centre)
    totals, sizes = np.empty_like(matrix.counts), np.diff(blocks.member_offsets)
    class_totals(matrix, centre, totals)
    information, factors = np.empty((2, sizes.max(), sizes.max()))
    work = Workspace(
        information, factors, totals[blocks.joined.classes], np.empty(sizes.max(), np.int64), np.empty(sizes.max())
    )
    most = (sizes * (sizes + 1) // 2).sum()
    room = Directions(
        np.zeros(len(centre) + 1, np.int64), np.empty(most, np.int64), np.empty(most), np.empty_like(centre)
    )
    found = _find(blocks, centre[blocks.columns], prior[blocks.columns], work, room)
    entries = room.offsets[found]
    return Directions(
        room.offsets[: found + 1],
        blocks.columns[room.members[:entries]],
        room.changes[:entries].copy(),
        room.spreads[:found],
    )


@inline
def _conjugate_direction(last: int, centre: Floats, work: Workspace) -> float:
    """Column `last` of U⁻¹, into `work.vector`. Returns the curvature it would have if the assignments were known."""
    for member in range(last + 1):
        work.vector[member] = member == last
    substitute_back(work.factors, last + 1, work.vector)
    curvature = 0.0
    for member in range(last + 1):
        curvature += work.vector[member] ** 2 * centre[member]
    return curvature


@kernel
def _find(blocks: Blocks, centre: Floats, prior: Floats, work: Workspace, found: Directions) -> int:
    """Returns the number of directions.

    The curvature of a block's log-posterior is I + diag(a) = Uᵀ D U, where I is the observed information and a are the
    prior counts. So the columns of U⁻¹ are about independent under the posterior, and column j has the variance
    1 / D[j]. Members are in falling order of rate: a column raises one member, and larger ones make room for it.
    """
    count = 0
    for number in range(len(blocks.row_offsets) - 1):
        first, size = blocks.member_offsets[number], blocks.member_offsets[number + 1] - blocks.member_offsets[number]
        rates, totals = centre[first:], work.totals[blocks.row_offsets[number] :]
        observed_information(block_at(blocks, number), rates, totals, work.vector, work.owners, work.information)
        for member in range(size):
            work.vector[member] = prior[first + member] + RIDGE * rates[member]
        if not factorize(work.information, work.vector, size, work.factors):
            continue
        for last in range(size):
            curvature, end = work.factors[last, last], found.offsets[count]
            if curvature >= SLOW_BELOW * _conjugate_direction(last, rates, work):
                continue
            for member in range(last + 1):
                change = work.vector[member]
                if member == last or change**2 * work.information[member, member] > NEGLIGIBLE * curvature:
                    found.members[end], found.changes[end] = first + member, change * rates[member]
                    end += 1
            found.offsets[count + 1], found.spreads[count] = end, 1 / np.sqrt(curvature)
            count += 1
    return count
