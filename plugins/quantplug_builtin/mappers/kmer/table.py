"""The hash table from a k-mer to its class. A k-mer shares a slot with its reverse complement, so that one
cache miss serves both strands; but each has its own class, and class 0 means that no transcript has it."""

import numpy as np
from numpy.typing import NDArray

from quantplug.api import Bytes, Int64s, inline, kernel, prefetch, shift_right, wrapping_multiply

Slots = NDArray[np.void]

SLOT = np.dtype([("key", np.int64), ("classes", np.int32, 2)])  # the key is 0 while it is empty
MAX_SLOTS = 2**31 - 1
UNKNOWN = 4
LOOK_AHEAD = 24
MIXERS = 0x2545F4914F6CDD1D, 0x5851F42D4C957F2D


@inline
def hash_of(key: int) -> int:
    """32 bits."""
    mixed = wrapping_multiply(key, MIXERS[0])
    return shift_right(wrapping_multiply(mixed ^ shift_right(mixed, 32), MIXERS[1]), 32)


@inline
def home_of(key: int, slots: Slots) -> int:
    """Keys keep their order of slots in a table of any size, so that growing it misses no cache."""
    return shift_right(hash_of(key) * len(slots), 32)


@inline
def slot_of(key: int, slots: Slots) -> int:
    """Where the key is, or else the empty slot where it would go."""
    at = home_of(key, slots)
    while slots[at]["key"] != key and slots[at]["key"] != 0:
        at = at + 1 if at + 1 < len(slots) else 0
    return at


@inline
def list_kmers(codes: Bytes, k: int, kmers: Int64s) -> int:
    """Each k-mer without an N, as its key above a bit for its strand. Returns how many there are.

    A key is the lesser of the two strands plus 1, and a palindrome has strand 0.
    """
    forward = reverse = run = count = 0
    for code in codes:
        forward = (forward << 2 | code & 3) & (1 << 2 * k) - 1
        reverse = reverse >> 2 | (3 - (code & 3)) << 2 * k - 2
        run = 0 if code == UNKNOWN else run + 1
        kmers[count] = min(forward, reverse) + 1 << 1 | (reverse < forward)
        count += run >= k
    return count


@inline
def prefetch_slot(kmer: int, slots: Slots) -> None:
    home = home_of(kmer >> 1, slots)
    prefetch(slots, home)
    prefetch(slots, home + 2)


@kernel
def move_slots(old: Slots, new: Slots) -> None:
    for at in range(len(old)):
        if old[at]["key"]:
            new[slot_of(old[at]["key"], new)] = old[at]
