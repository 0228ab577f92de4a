"""How likely errors alone are to leave k bases too many or too few near a junction of a long read.

That decides whether an insertion there is an error, or a short exon that the aligner overlooked. It differs much
between instruments, so it is learned from stretches of the same size within exons:

    cost(k) = log (n(0) / n(k))

n(k) counts the stretches with a net insertion of k bases, and includes a few imagined ones.
"""

from collections.abc import Iterable

import numpy as np

from quantplug.api import Floats, Int32s, Int64s, inline, kernel
from quantplug_builtin.mappers.bam import records
from quantplug_builtin.mappers.bam.entries import CIGAR, FLAG, OPERATION_COUNT, SEQUENCE
from quantplug_builtin.mappers.bam.regroup import Batch

NEAR_JUNCTION = 20  # bases on each side
LONGEST = 128  # a longer indel costs as much as this
SIZES = np.abs(np.arange(-LONGEST, LONGEST + 1))
PRIOR_STRETCHES, PRIOR_BASE_COST = 20.0, 0.3
ENOUGH_STRETCHES = 1_000_000


def learn_indel_costs(batches: Iterable[Batch]) -> Floats:
    """For k from −LONGEST to LONGEST. An indel costs no more than any longer one, which smooths the counts."""
    counts = np.zeros(len(SIZES), np.int64)
    for batch in batches:
        _count(batch.entries, batch.members, counts)
        if counts.sum() >= ENOUGH_STRETCHES:
            break
    prior = np.exp(-PRIOR_BASE_COST * SIZES)
    costs = -np.log(counts + PRIOR_STRETCHES * prior / prior.sum())
    deleted, inserted = np.minimum.accumulate([costs[: LONGEST + 1], costs[: LONGEST - 1 : -1]], axis=1)
    return np.asarray(np.append(deleted, inserted[-2::-1]) - deleted[-1], np.float64)


@inline
def _slot(inserted: int) -> int:
    return LONGEST + min(max(inserted, -LONGEST), LONGEST)


@inline
def indel_cost(costs: Floats, inserted: int) -> float:
    return float(costs[_slot(inserted)])


@kernel
def _count(entries: Int32s, members: Int64s, counts: Int64s) -> None:
    for member in members:
        entry = entries[member:]
        if entry[SEQUENCE] < 0 or entry[FLAG] & records.SECONDARY:
            continue
        # A stretch is counted NEAR_JUNCTION bases after its end, and the next starts there. So none is near a junction.
        passed, inserted = -NEAR_JUNCTION, 0
        for operation in entry[CIGAR : CIGAR + entry[OPERATION_COUNT]]:
            kind, length = records.operation_kind(operation), records.operation_length(operation)
            if kind == records.SKIP:
                passed, inserted = -NEAR_JUNCTION, 0
            elif kind == records.INSERTION or kind == records.DELETION:
                if 0 <= passed < 2 * NEAR_JUNCTION:
                    inserted += length if kind == records.INSERTION else -length
            elif records.ON_REFERENCE >> kind & 1:
                passed += length
                while passed >= 3 * NEAR_JUNCTION:
                    counts[_slot(inserted)] += 1
                    passed, inserted = passed - 3 * NEAR_JUNCTION, 0
