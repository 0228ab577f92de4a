"""Newton's method on block after block, until none is disturbed by what the others did."""

from typing import NamedTuple

import numpy as np

from quantplug.api import Floats, inline, kernel
from quantplug_builtin.likelihood.blocks import Block, Blocks, Grouping, block_at, inside_total, split
from quantplug_builtin.likelihood.matrix import ClassMatrix, class_totals
from quantplug_builtin.optimizers.newton import Rule, Workspace, converge, workspace_for
from quantplug_builtin.optimizers.update import set_rates, share_out

FIRST_PASSES = 12  # after these, blocks that still disturb each other are joined
JOINED_LINKS = ((0.03, 1024), (0.003, 1024), (0.0, 256))
# A gradient g moves a count by the share g / I, where the information I is about the fragments that decide it.
LEAST_INFORMATION = 0.1
ROUNDING = 1e-12  # the relative error of a total that many blocks have added to


class Progress(NamedTuple):
    """Members are in the order of the blocks."""

    counts: Floats
    prior: Floats
    rates: Floats
    totals: Floats  # T of each class of the whole matrix
    unsettled: np.ndarray  # for each block: it has yet to be solved, or to be solved again


def settle(matrix: ClassMatrix, counts: Floats, prior: Floats, rule: Rule, steps: int) -> int:
    """Move `counts` to the optimum. Returns the number of members that had not reached it after `steps`."""
    rates, totals = np.empty_like(counts), np.empty_like(matrix.counts)
    set_rates(counts, prior, rule.variational, rates)
    grouping, passes = Grouping(matrix, counts, rates), FIRST_PASSES
    while True:
        blocks = split(matrix, grouping.labels)
        columns, sizes, rows = blocks.columns, np.diff(blocks.member_offsets), np.diff(blocks.row_offsets)
        class_totals(matrix, rates, totals)
        progress = Progress(counts[columns], prior[columns], rates[columns], totals, rows > 0)
        steps = _take_passes(blocks, progress, rule, passes, steps, workspace_for(sizes.max(), rows.max()))
        counts[columns], rates[columns] = progress.counts, progress.rates
        unsettled = np.empty(len(counts), bool)
        unsettled[columns] = np.repeat(progress.unsettled, sizes)
        if steps <= 0 or not unsettled.any():
            break
        for least_strength, largest in JOINED_LINKS:
            grouping.join(unsettled, least_strength, largest)
        passes *= 2
    # A last plain step makes the counts add up to the fragments.
    _share_out_all(Block(*matrix, np.zeros(0, np.int64), np.zeros_like(totals)), rates, totals, counts)
    return int(unsettled.sum())


@kernel
def _share_out_all(whole: Block, rates: Floats, totals: Floats, counts: Floats) -> None:
    share_out(whole, rates, totals, counts)


@inline
def _disturbance(block: Block, rates: Floats, totals: Floats) -> float:
    """How far the other blocks have changed this one's gradient since it was solved, in fragments.

    Σ_c n[c] p[c] |ΔT[c]| / T[c], where p[c] is the block's share of class c
    """
    fragments = 0.0
    for row in range(len(block.counts)):
        total, inside = totals[block.classes[row]], inside_total(block, row, rates)
        change = abs(total - inside - block.outside[row]) / total
        if change > ROUNDING:
            fragments += block.counts[row] * inside / total * change
    return fragments


@inline
def _solve(blocks: Blocks, number: int, progress: Progress, rule: Rule, most_steps: int, work: Workspace) -> int:
    """Solve one block with the others held, and bring the totals up to date. Returns as `converge` does."""
    block, first, last = block_at(blocks, number), blocks.member_offsets[number], blocks.member_offsets[number + 1]
    counts, prior, rates = progress.counts[first:last], progress.prior[first:last], progress.rates[first:last]
    for row in range(len(block.counts)):
        total = progress.totals[block.classes[row]]
        outside = total - inside_total(block, row, rates)
        block.outside[row] = outside if outside > ROUNDING * total else 0.0
    steps = converge(block, counts, prior, rule, most_steps, work)
    set_rates(counts, prior, rule.variational, rates)
    for row in range(len(block.counts)):
        progress.totals[block.classes[row]] = block.outside[row] + inside_total(block, row, rates)
    return steps


@kernel
def _take_passes(blocks: Blocks, progress: Progress, rule: Rule, passes: int, steps: int, work: Workspace) -> int:
    """Returns what is left of `steps`. A pass uses up as many as its slowest block."""
    for _ in range(passes):
        most_taken = 0
        for number in range(len(progress.unsettled)):
            if progress.unsettled[number]:
                taken = _solve(blocks, number, progress, rule, steps, work)
                progress.unsettled[number] = taken > steps
                most_taken = max(most_taken, taken)
        if most_taken == 0:
            break
        for number in range(len(progress.unsettled)):
            rates = progress.rates[blocks.member_offsets[number] :]
            disturbance = _disturbance(block_at(blocks, number), rates, progress.totals)
            progress.unsettled[number] |= disturbance > rule.tolerance * LEAST_INFORMATION
        steps -= most_taken
        if steps <= 0:
            break
    return steps
