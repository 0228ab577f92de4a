"""Narrowing a component to the part that still moves, as in the sparse EM of Neal and Hinton (1998).

Repeats join thousands of genes into one component, in which a few pairs of isoforms take hundreds of steps.
"""

from typing import NamedTuple

from quantplug.api import Floats, Int64s, inline
from quantplug_builtin.component import Local
from quantplug_builtin.optimizers.update import Vectors

CHECKED_ABOVE = 0.01  # smaller counts need not settle
FADED = 1e-12  # a transcript with less of every class can never come back under VBEM
UNUSED = -1


class Members(NamedTuple):
    """For each member that is left."""

    transcripts: Int64s
    next_numbers: Int64s  # its number after narrowing, or UNUSED


@inline
def is_moving(vectors: Vectors, member: int, tolerance: float) -> bool:
    after = vectors.once[member]
    return bool((after > CHECKED_ABOVE) & (abs(after - vectors.counts[member]) > tolerance * after))


@inline
def narrow_classes(local: Local, classes: int, vectors: Vectors, fades: bool, still: float) -> tuple[int, bool]:
    """Drop entries that have faded, and hold the shares of each class whose members all move by less than `still`.

    Those shares join the unique counts. Returns how many classes are left, and whether any was held.
    """
    kept_classes = kept = first = 0
    rates, held_any = vectors.rates, False
    for row in range(classes):
        last, start, total = local.ends[row] + 0, kept, 0.0
        for entry in range(first, last):
            total += local.weights[entry] * rates[local.members[entry]]
        is_held = still > 0
        for entry in range(first, last):
            member, weight = local.members[entry], local.weights[entry]
            local.members[kept], local.weights[kept] = member, weight
            kept += (not fades) | (rates[member] > FADED) | (weight * rates[member] > FADED * total)
            is_held &= not is_moving(vectors, member, still)
        if kept - start == 1:
            local.unique[local.members[start]] += local.counts[row]
            kept = start
        elif is_held:
            for entry in range(start, kept):
                member = local.members[entry]
                local.unique[member] += local.counts[row] * local.weights[entry] * rates[member] / total
            kept, held_any = start, True
        else:
            local.ends[kept_classes], local.counts[kept_classes] = kept, local.counts[row]
            kept_classes += 1
        first = last
    return kept_classes, held_any


@inline
def narrow_members(local: Local, classes: int, vectors: Vectors, members: Members, counts: Floats) -> int:
    """A member in none of the classes has its count, which goes to `counts`. Returns how many are left."""
    numbers, entries = members.next_numbers, local.ends[classes - 1] + 0 if classes else 0
    for member in range(len(vectors.once)):
        numbers[member] = UNUSED
    for entry in range(entries):
        numbers[local.members[entry]] = 0
    size = 0
    for member in range(len(vectors.once)):
        if numbers[member] == UNUSED:
            counts[members.transcripts[member]] = local.unique[member]
        else:
            numbers[member], members.transcripts[size] = size, members.transcripts[member]
            vectors.once[size], vectors.prior[size] = vectors.once[member], vectors.prior[member]
            local.unique[size] = local.unique[member]
            size += 1
    for entry in range(entries):
        local.members[entry] = numbers[local.members[entry]]
    return size
