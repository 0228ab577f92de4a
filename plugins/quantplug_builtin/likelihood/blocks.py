"""Blocks: groups of members that are worked on together, while all the others are held as they are.

Repeats join thousands of genes into one component, which is too large for a dense matrix. But the directions in which
the likelihood is flat lie among the few transcripts that share most of their fragments, and those make a block.
"""

from typing import NamedTuple

import numpy as np

from quantplug.api import Floats, Int32s, Int64s, inline, kernel
from quantplug_builtin.likelihood.matrix import ClassMatrix, class_totals

# The links that join members, in order: the least strength, and the largest block that such a link may make.
LINKS = ((0.2, 256), (0.03, 256), (0.003, 48), (0.0, 16))


class Block(NamedTuple):
    """The columns of a block's members, in the rows where they have entries. Members are numbered from 0."""

    offsets: Int64s
    members: Int32s
    weights: Floats
    counts: Floats
    unique: Floats
    classes: Int64s  # each row's number in the whole matrix
    outside: Floats  # for each row, the part of its total T that is from the members of other blocks


class Blocks(NamedTuple):
    """Block b has the rows row_offsets[b] : row_offsets[b + 1] of `joined`, and likewise members."""

    joined: Block
    row_offsets: Int64s
    member_offsets: Int64s
    columns: Int64s  # each member's column in the whole matrix


@inline
def block_at(blocks: Blocks, number: int) -> Block:
    joined, first, last = blocks.joined, blocks.row_offsets[number], blocks.row_offsets[number + 1]
    return Block(
        joined.offsets[first : last + 1],
        joined.members,
        joined.weights,
        joined.counts[first:last],
        joined.unique[blocks.member_offsets[number] : blocks.member_offsets[number + 1]],
        joined.classes[first:last],
        joined.outside[first:last],
    )


@inline
def inside_total(block: Block, row: int, rates: Floats) -> float:
    """Σ_t w[c, t] r[t] over the block's own members."""
    total = 0.0
    for entry in range(block.offsets[row], block.offsets[row + 1]):
        total += block.weights[entry] * rates[block.members[entry]]
    return total


def split(matrix: ClassMatrix, labels: Int64s, ranks: Floats | None = None) -> Blocks:
    """A block for each label. Within it, members keep their order or take that of `ranks`."""
    columns = np.argsort(labels, kind="stable") if ranks is None else np.lexsort((ranks, labels))
    starts_block = np.diff(labels[columns], prepend=-1) != 0
    member_offsets = np.append(np.flatnonzero(starts_block), len(labels))
    block_of, number_in_block = np.empty((2, len(labels)), np.int32)
    block_of[columns] = np.cumsum(starts_block) - 1
    number_in_block[columns] = np.arange(len(labels)) - member_offsets[block_of[columns]]

    sizes = np.zeros((2, len(member_offsets)), np.int64)
    _count_rows(matrix, block_of, np.full(len(member_offsets), -1), sizes[0, 1:], sizes[1, 1:])
    row_offsets, entry_offsets = np.cumsum(sizes, axis=1)
    rows = row_offsets[-1]
    joined = Block(
        np.zeros(rows + 1, np.int64),
        np.empty_like(matrix.members),
        np.empty_like(matrix.weights),
        np.empty(rows),
        matrix.unique[columns],
        np.empty(rows, np.int64),
        np.zeros(rows),
    )
    last_class = np.full(len(member_offsets), -1)
    _deal_rows(matrix, block_of, number_in_block, last_class, row_offsets.copy(), entry_offsets, joined)
    return Blocks(joined, row_offsets, member_offsets, columns)


@kernel
def _count_rows(matrix: ClassMatrix, block_of: Int32s, last_class: Int64s, rows: Int64s, entries: Int64s) -> None:
    for row in range(len(matrix.counts)):
        for entry in range(matrix.offsets[row], matrix.offsets[row + 1]):
            block = block_of[matrix.members[entry]]
            rows[block] += last_class[block] != row
            entries[block] += 1
            last_class[block] = row


@kernel
def _deal_rows(
    matrix: ClassMatrix,
    block_of: Int32s,
    number_in_block: Int32s,
    last_class: Int64s,
    next_row: Int64s,
    next_entry: Int64s,
    joined: Block,
) -> None:
    for row in range(len(matrix.counts)):
        for entry in range(matrix.offsets[row], matrix.offsets[row + 1]):
            member = matrix.members[entry]
            block = block_of[member]
            if last_class[block] != row:
                joined.classes[next_row[block]], joined.counts[next_row[block]] = row, matrix.counts[row]
                last_class[block] = row
                next_row[block] += 1
            joined.members[next_entry[block]] = number_in_block[member]
            joined.weights[next_entry[block]] = matrix.weights[entry]
            next_entry[block] += 1
            joined.offsets[next_row[block]] = next_entry[block]


class Grouping:
    """Joins members into blocks along their strongest links first, as in Kruskal's algorithm.

    A class links each of its members to its leader, the member with the most of it. The link's strength is the share
    of the member's fragments that are in that class.
    """

    def __init__(self, matrix: ClassMatrix, counts: Floats, rates: Floats) -> None:
        self._members = matrix.members
        self._leaders, self._strengths = np.empty_like(matrix.members), np.empty_like(matrix.weights)
        totals = np.empty_like(matrix.counts)
        class_totals(matrix, rates, totals)
        _find_links(matrix, counts, rates, totals, self._leaders, self._strengths)
        self.labels = np.arange(len(counts))  # a union-find forest, whose members point at their roots between calls
        self._sizes = np.ones(len(counts), np.int64)
        for least_strength, largest in LINKS:
            self.join(np.ones(len(counts), bool), least_strength, largest)

    def join(self, eligible: np.ndarray, least_strength: float, largest: int) -> None:
        """Join blocks along the links that have an eligible member at either end."""
        links = self._members, self._leaders, self._strengths
        _join(*links, eligible, least_strength, largest, self.labels, self._sizes)


@kernel
def _find_links(
    matrix: ClassMatrix, counts: Floats, rates: Floats, totals: Floats, leaders: Int32s, strengths: Floats
) -> None:
    for row in range(len(matrix.counts)):
        first, last = matrix.offsets[row], matrix.offsets[row + 1]
        leader, most = matrix.members[first], 0.0
        for entry in range(first, last):
            member = matrix.members[entry]
            fragments = matrix.counts[row] * (matrix.weights[entry] * rates[member] / totals[row])
            strengths[entry] = fragments / max(counts[member], fragments)
            if fragments > most:
                leader, most = member, fragments
        for entry in range(first, last):
            leaders[entry] = leader


@inline
def _root(parents: Int64s, member: int) -> int:
    root = parents[member]
    while parents[root] != root:
        root = parents[root]
    parents[member] = root
    return int(root)


@kernel
def _join(
    members: Int32s,
    leaders: Int32s,
    strengths: Floats,
    eligible: np.ndarray,
    least_strength: float,
    largest: int,
    parents: Int64s,
    sizes: Int64s,
) -> None:
    for entry in range(len(members)):
        member, leader = members[entry], leaders[entry]
        if parents[member] == parents[leader] or strengths[entry] < least_strength:
            continue
        root, other = _root(parents, leader), _root(parents, member)
        if root != other and (eligible[member] or eligible[leader]) and sizes[root] + sizes[other] <= largest:
            parents[other] = root
            sizes[root] += sizes[other]
    for member in range(len(parents)):
        _root(parents, member)
