"""Narrowing a component to the part that still moves.

Repeats join thousands of genes into one component, in which a few pairs of isoforms take hundreds of steps.
Narrowing follows a step, from `vectors.counts` to `vectors.once`, and uses that step's rates.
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
def _total_rate(local: Local, first: int, last: int, rates: Floats) -> float:
    total = 0.0
    for entry in range(first, last):
        total += local.weights[entry] * rates[local.members[entry]]
    return total


@inline
def _move_unfaded(local: Local, first: int, last: int, end: int, rates: Floats, faded: float) -> int:
    """Move a class's entries down to `end`, but for those below the share `faded`. Returns their new end."""
    least = faded * _total_rate(local, first, last, rates)
    for entry in range(first, last):
        member, weight = local.members[entry], local.weights[entry]
        local.members[end], local.weights[end] = member, weight
        end += (rates[member] > faded) | (weight * rates[member] > least)
    return end


@inline
def _is_at_rest(local: Local, first: int, last: int, vectors: Vectors, rest_below: float) -> bool:
    at_rest = True
    for entry in range(first, last):
        at_rest &= not is_moving(vectors, local.members[entry], rest_below)
    return at_rest


@inline
def _hold(local: Local, first: int, last: int, count: float, rates: Floats) -> None:
    """Add a class's shares, as they are now, to the unique counts."""
    total = _total_rate(local, first, last, rates)
    for entry in range(first, last):
        local.unique[local.members[entry]] += count * (local.weights[entry] * rates[local.members[entry]] / total)


@inline
def narrow_classes(
    local: Local, classes: int, vectors: Vectors, fades: bool, holds: bool, rest_below: float
) -> tuple[int, bool]:
    """Drop faded entries, and classes that have one left or are at rest. Returns how many stay, and if any rested."""
    kept = start = first = 0
    held_any = False
    for row in range(classes):
        last = local.ends[row] + 0
        end = _move_unfaded(local, first, last, start, vectors.rates, FADED if fades else 0.0)
        if end - start == 1 or (holds and _is_at_rest(local, start, end, vectors, rest_below)):
            _hold(local, start, end, local.counts[row], vectors.rates)
            held_any |= end - start > 1
        else:
            local.ends[kept], local.counts[kept] = end, local.counts[row]
            kept, start = kept + 1, end
        first = last
    return kept, held_any


@inline
def narrow_members(local: Local, classes: int, vectors: Vectors, members: Members, estimates: Floats) -> int:
    """A member that is in none of the classes has its estimate, and leaves. Returns how many stay."""
    numbers, entries = members.next_numbers, local.ends[classes - 1] + 0 if classes else 0
    for member in range(len(vectors.once)):
        numbers[member] = UNUSED
    for entry in range(entries):
        numbers[local.members[entry]] = 0
    size = 0
    for member in range(len(vectors.once)):
        if numbers[member] == UNUSED:
            estimates[members.transcripts[member]] = local.unique[member]
        else:
            numbers[member], members.transcripts[size] = size, members.transcripts[member]
            vectors.once[size], vectors.prior[size] = vectors.once[member], vectors.prior[member]
            local.unique[size] = local.unique[member]
            size += 1
    for entry in range(entries):
        local.members[entry] = numbers[local.members[entry]]
    return size
