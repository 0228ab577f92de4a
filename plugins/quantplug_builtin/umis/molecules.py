"""Telling new molecules from copies, where a copy's UMI may have been misread.

It follows the directional method of UMI-tools (Smith, Heger and Sudbery, 2017). Of two UMIs at one place that differ
in one base, b is a misreading of a if

    n[a] ≥ 2 n[b] − 1

where n counts their fragments. Short UMIs at a crowded place are also neighbours by chance, and that method merges
them all. So here an error must be the likelier cause too:

    2 (n[a] − 1 + min(1, (r + 1) / m)) × e / 3  ≥  (m − 1) / 4^L

The place has m different UMIs of L bases, and r fragments that repeat one of them. The bracket is the number of further
copies to expect of a, and e / 3 is the chance of one given misreading. Either of the two UMIs may be the wrong one.

Among many copies, some UMIs have two errors, and the UMI between them and the true one may not have been seen. So b is
also a misreading of an a that is two bases from it, if

    n[a] ≥ 10 n[b]   and   2 n[a] (e / 3)²  ≥  (m − 1) / 4^L

Fragments are decided a batch at a time, by the counts so far. If a misreading was kept before its true UMI came, it
stands for that molecule.
"""

import numpy as np
from numpy.typing import NDArray

from quantplug.api import Bytes, Int64s, inline, kernel, shift_right, subroutine, wrapping_multiply

ERROR_RATE = 0.005  # e. It is high for a sequencer, to allow for PCR and for the poor first cycles
MANY_TIMES = 10  # as common as a UMI with two errors
LEAST_REPEATS = 2  # for each different UMI of a place. With fewer, two errors are too rare to repay the long search
LETTERS = tuple(b"ACGTN")
MULTIPLIERS = np.random.default_rng(0).integers(2**63, size=1024) | 1  # of a hash; it wraps around on purpose
MIXER = 0x2545F4914F6CDD1D

# One open hash table holds n for each UMI at each place, and m and r for each place. A slot has a 46-bit hash, a
# state and a count. The hash's top bits are the slot's index, so the table can grow without the keys.
COUNT_BITS, STATE_BITS = 16, 2
MAX_COUNT, VALUE_MASK = (1 << COUNT_BITS) - 1, (1 << COUNT_BITS + STATE_BITS) - 1
UNDECIDED, MISREAD, COUNTED = 0, 1, 2
DIFFERENT, REPEATS = 1, 2  # added to a place's key, they give those of its m and its r
SLOTS_PER_FRAGMENT, MOST_LOAD = 2, 0.75


class Molecules:
    def __init__(self) -> None:
        self._table: Int64s = np.zeros(1024, np.int64)
        self._used = 0

    def are_new(self, places: Int64s, umis: Bytes, may_be_misread: bool) -> NDArray[np.bool_]:
        """Which of the next fragments are kept. Each has a row of numbers for its place, and one of letters."""
        while self._used + SLOTS_PER_FRAGMENT * len(umis) > MOST_LOAD * len(self._table):
            smaller, self._table = self._table, np.zeros(2 * len(self._table), np.int64)
            _move(smaller, self._table)
        place_keys = places @ MULTIPLIERS[: places.shape[1]]
        of_letters = MULTIPLIERS[places.shape[1] :][: umis.shape[1]]
        keys, is_new = place_keys + umis @ of_letters, np.zeros(len(umis), bool)
        self._used += _count(self._table, place_keys, keys)
        _decide(self._table, place_keys, keys, np.array(umis) * np.uint8(may_be_misread), of_letters, is_new)
        return is_new


@inline
def _hash(key: int) -> int:
    mixed = wrapping_multiply(key ^ shift_right(key, 32), MIXER)
    return wrapping_multiply(mixed ^ shift_right(mixed, 29), MIXER) & ~VALUE_MASK


@inline
def _slot(table: Int64s, hashed: int) -> int:
    """The slot that has this hash, or else the empty one where it belongs."""
    slot = shift_right(shift_right(hashed, 32) * len(table), 32)
    while table[slot] and table[slot] & ~VALUE_MASK != hashed:
        slot = (slot + 1) & (len(table) - 1)
    return slot


@inline
def _count_of(table: Int64s, key: int) -> int:
    return int(table[_slot(table, _hash(key))] & MAX_COUNT)


@inline
def _add_one(table: Int64s, key: int) -> bool:
    """Returns whether the key is new."""
    hashed = _hash(key)
    slot = _slot(table, hashed)
    count = table[slot] & MAX_COUNT
    table[slot] = (table[slot] | hashed) + (count < MAX_COUNT)
    return bool(count == 0)


@inline
def _state(table: Int64s, slot: int) -> int:
    return int((table[slot] & VALUE_MASK) >> COUNT_BITS)


@inline
def _set_state(table: Int64s, slot: int, state: int) -> None:
    table[slot] += (state - _state(table, slot)) << COUNT_BITS


@kernel
def _move(smaller: Int64s, table: Int64s) -> None:
    for entry in smaller:
        if entry:
            table[_slot(table, entry & ~VALUE_MASK)] = entry


@kernel
def _count(table: Int64s, places: Int64s, keys: Int64s) -> int:
    """Returns how many slots this took."""
    taken = 0
    for at in range(len(keys)):
        is_first = _add_one(table, keys[at])
        taken += is_first + _add_one(table, places[at] + (DIFFERENT if is_first else REPEATS))
    return taken


@kernel
def _decide(
    table: Int64s, places: Int64s, keys: Int64s, umis: Bytes, of_letters: Int64s, is_new: NDArray[np.bool_]
) -> None:
    for at in range(len(keys)):
        slot = _slot(table, _hash(keys[at]))
        if _state(table, slot) != COUNTED:
            is_alone = _count_of(table, places[at] + DIFFERENT) == 1
            _set_state(table, slot, COUNTED)
            is_new[at] = is_alone or _is_new_among_neighbours(table, slot, places[at], keys[at], umis[at], of_letters)


@subroutine
def _is_new_among_neighbours(table: Int64s, slot: int, place: int, key: int, umi: Bytes, of_letters: Int64s) -> bool:
    """Otherwise it marks this UMI as misread, or else a neighbour that was counted in its place."""
    own, least = table[slot] & MAX_COUNT, _least_true_count(table, place, umi)
    stand_in = -1
    for at in range(len(umi)):
        for letter in LETTERS:
            if letter == umi[at] or not _is_base(umi[at]):
                continue
            other = _slot(table, _hash(key + wrapping_multiply(letter - int(umi[at]), of_letters[at])))
            count, state = table[other] & MAX_COUNT, _state(table, other)
            # Of two UMIs that were each seen once, the first is kept.
            if count >= max(2 * own - 1, least) and (count > own or state != UNDECIDED):
                _set_state(table, slot, MISREAD)
                return False
            if state == COUNTED and own >= max(2 * count - 1, least):
                stand_in = other
    if stand_in >= 0:
        _set_state(table, stand_in, MISREAD)
        return False
    if _has_two_errors(table, own, place, key, umi, of_letters):
        _set_state(table, slot, MISREAD)
        return False
    return True


@subroutine
def _has_two_errors(table: Int64s, own: int, place: int, key: int, umi: Bytes, of_letters: Int64s) -> bool:
    different, repeats = _count_of(table, place + DIFFERENT), _count_of(table, place + REPEATS)
    least = max(1.0 * MANY_TIMES * own, _by_chance(different, umi) / (2 * (ERROR_RATE / 3) ** 2))
    if repeats + 1 < least or repeats < LEAST_REPEATS * different:
        return False
    for first in range(len(umi)):
        for second in range(first if _is_base(umi[first]) else 0):
            for one in LETTERS:
                changed = key + wrapping_multiply(one - int(umi[first]), of_letters[first])
                for other in LETTERS:
                    if one == umi[first] or other == umi[second] or not _is_base(umi[second]):
                        continue
                    step = wrapping_multiply(other - int(umi[second]), of_letters[second])
                    if _count_of(table, changed + step) >= least:
                        return True
    return False


@inline
def _least_true_count(table: Int64s, place: int, umi: Bytes) -> float:
    """The second condition, solved for n[a]."""
    different, repeats = _count_of(table, place + DIFFERENT), _count_of(table, place + REPEATS)
    return 1 - min(1.0, (repeats + 1) / different) + _by_chance(different, umi) * 3 / (2 * ERROR_RATE)


@inline
def _by_chance(different: int, umi: Bytes) -> float:
    """(m − 1) / 4^L"""
    chance = different - 1.0
    for letter in umi:
        chance /= 4 if _is_base(letter) else 1
    return chance


@inline
def _is_base(letter: int) -> bool:
    return letter in LETTERS
