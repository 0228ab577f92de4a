"""The hash table that gathers fragments into equivalence classes.

Sums are fixed-point and classes are sorted at the end, so the order of batches leaves no trace. A class is
one stretch of an int64 arena: its header, then for each entry a key (transcript and label), a sum of
probabilities, and, if asked for, a sum of centres. The first plugin's zone is part of the label, and those of any
others follow the sums.
"""

import threading
from typing import NamedTuple

import numpy as np

from quantplug.contracts.inference import Classes, Factorization
from quantplug.contracts.models import ZONE_BITS
from quantplug.jit.decorators import inline, kernel
from quantplug.jit.intrinsics import prefetch, shift_right, wrapping_multiply
from quantplug.online.weights import Merged
from quantplug.support.arrays import Floats, Int32s, Int64s, offsets_of, stable_order
from quantplug.support.errors import QuantplugError
from quantplug.support.threads import parallel_each

ONE = 1 << 28
MOST_FRAGMENTS = 2**63 // ONE  # more could overflow the count of a class
SIZE, COUNT, HASH, HEADER = range(4)
KEY, PROBABILITY, CENTRE = range(3)
PLACE_MASK = (1 << 40) - 1  # a slot holds a class's place in the arena, under the top of its hash
LOW_HALF = 0xFFFFFFFF  # of a key, which has the transcript above the label
LOOK_AHEAD = 8
TASK_CLASSES = 1 << 14
LABEL_BITS = 32 - ZONE_BITS  # what is left for the factorization where there are zones
MIX = 0x2545F4914F6CDD1D
NO_FACTORS = np.ones(0)


class _Headers(NamedTuple):
    places: Int64s
    sizes: Int64s
    hashes: Int64s
    first_transcripts: Int64s


class _Unpacked(NamedTuple):
    offsets: Int64s
    transcripts: Int32s
    weights: Floats
    counts: Floats
    centres: Floats
    zones: Int32s  # a row for each plugin that gives some


class _Entry(NamedTuple):
    """Its words: those of the key and the sums, and then the further zones."""

    sums: int
    stride: int


class ClassTable:
    def __init__(self, factorization: Factorization, keeps_centres: bool) -> None:
        self._factorization = factorization
        self._sums = 3 if keeps_centres and factorization.keeps_weights else 2
        self._zone_columns = 0
        self._slots = np.zeros(1 << 16, np.int64)
        self._arena = np.empty(1 << 20, np.int64)
        self._used, self._classes = 1, 0  # place 0 marks an empty slot
        self._fragments = 0.0
        self._lock = threading.Lock()

    def add(self, merged: Merged) -> None:
        fragments, entries = len(merged.offsets) - 1, len(merged.transcripts)
        labels = self._factorization.labels(merged.offsets, merged.probabilities)
        if not entries:
            return
        zones = np.ascontiguousarray(merged.zones)
        if zones.shape[1]:
            labels = _with_zones(labels, zones[:, 0])
        shape = self._entry_with(zones.shape[1])
        hashes, counts = np.empty((2, fragments), np.int64)
        values = np.empty(entries * shape.stride, np.int64)
        _encode(merged._replace(zones=zones), labels, shape, hashes, counts, values)
        with self._lock:
            if self._classes and shape != self._entry_with(self._zone_columns):
                raise QuantplugError("a plugin gave zones for some batches only. Mend it, or run without it.")
            self._zone_columns = max(self._zone_columns, zones.shape[1])
            self._fragments += merged.weights.sum() if len(merged.weights) else fragments
            if self._fragments >= MOST_FRAGMENTS:
                raise QuantplugError(
                    f"the sample has {MOST_FRAGMENTS:,} fragments or more, the limit. Quantify its lanes apart."
                )
            self._reserve(fragments, HEADER * fragments + len(values))
            table = self._slots, self._arena, self._used
            self._used, added = _insert(*table, merged.offsets, hashes, counts, values, shape)
            self._classes += added

    def finish(self, transcript_count: int, threads: int = 1, factors: Floats = NO_FACTORS) -> tuple[Classes, Int32s]:
        """The classes, and a row of zones for each plugin that gave some. The table is spent.

        Each transcript's weights are multiplied by its factor, if there are any.
        """
        arena, shape = self._arena, self._entry_with(self._zone_columns)
        headers = _Headers(*np.empty((len(_Headers._fields), self._classes), np.int64))
        _list_classes(arena, shape.stride, headers)
        del self._arena, self._slots
        # By first transcript, which puts a gene's classes together, and then by hash.
        by_hash = np.argsort(headers.hashes)
        order = by_hash[stable_order(headers.first_transcripts[by_hash])]
        places, offsets = headers.places[order], offsets_of(headers.sizes[order])
        entries = offsets[-1]
        out = _Unpacked(
            offsets,
            np.empty(entries, np.int32),
            np.empty(entries),
            np.empty(len(places)),
            np.empty(entries if shape.sums > CENTRE else 0),
            np.empty((self._zone_columns, entries), np.int32),
        )

        weighted = self._factorization.keeps_weights

        def unpack(first: int) -> None:
            _unpack(arena, places[: first + TASK_CLASSES], first, shape, weighted, factors, out)

        parallel_each(unpack, range(0, len(places), TASK_CLASSES), threads)
        centres = out.centres if shape.sums > CENTRE else None
        return Classes(offsets, out.transcripts, out.weights, out.counts, transcript_count, centres=centres), out.zones

    def _entry_with(self, zone_columns: int) -> _Entry:
        return _Entry(self._sums, self._sums + max(zone_columns - 1, 0))

    def _reserve(self, classes: int, words: int) -> None:
        if self._used + words > len(self._arena):
            # In place, since a copy would hold the classes twice. No view of the arena outlives a call.
            self._arena.resize(self._used + self._used // 8 + words, refcheck=False)
        if 2 * (self._classes + classes) > len(self._slots):
            self._slots = np.zeros(4 << (self._classes + classes).bit_length(), np.int64)
            _refill(self._slots, self._arena, self._used, self._entry_with(self._zone_columns).stride)


def fragments_hitting(classes: Classes) -> Floats:
    """How many fragments each target could have given."""
    totals = np.zeros(classes.transcript_count)
    _add_counts(classes.offsets, classes.transcripts, classes.counts, totals)
    return totals


@kernel
def _add_counts(offsets: Int64s, transcripts: Int32s, counts: Floats, totals: Floats) -> None:
    for row in range(len(counts)):
        for entry in range(offsets[row], offsets[row + 1]):
            totals[transcripts[entry]] += counts[row]


def _with_zones(labels: Int32s, zones: Int32s) -> Int32s:
    """Each zone above its label. A label too large for the bits that are left is folded into them."""
    folded = (labels ^ labels >> LABEL_BITS ^ labels >> 2 * LABEL_BITS) & (1 << LABEL_BITS) - 1
    return np.asarray(zones << LABEL_BITS | folded, np.int32)


@kernel
def _encode(merged: Merged, labels: Int32s, shape: _Entry, hashes: Int64s, counts: Int64s, values: Int64s) -> None:
    """Each fragment as a class of its own: the hash of its keys, and its count and entries in fixed point."""
    sums, stride = shape
    for fragment in range(len(hashes)):
        mixed, weight = 0, merged.weights[fragment] if len(merged.weights) else 1.0
        counts[fragment] = max(int(weight * ONE), 1)
        for entry in range(merged.offsets[fragment], merged.offsets[fragment + 1]):
            key = (merged.transcripts[entry] << 32) | (labels[entry] & LOW_HALF)
            values[entry * stride + KEY] = key
            values[entry * stride + PROBABILITY] = int(merged.probabilities[entry] * counts[fragment]) + 1  # never zero
            if sums > CENTRE:
                values[entry * stride + CENTRE] = int(merged.centres[entry] * weight)
            for word in range(sums, stride):
                values[entry * stride + word] = merged.zones[entry, word - sums + 1]
                mixed = wrapping_multiply(mixed ^ values[entry * stride + word], MIX)
            mixed = wrapping_multiply(mixed ^ ~key, MIX)
            mixed ^= shift_right(mixed, 29)
        mixed = wrapping_multiply(mixed, MIX)
        hashes[fragment] = mixed ^ shift_right(mixed, 32)


@inline
def _holds(arena: Int64s, place: int, entries: Int64s, shape: _Entry) -> bool:
    sums, stride = shape
    if arena[place + SIZE] * stride != len(entries):
        return False
    differences = 0
    for at in range(0, len(entries), stride):
        differences |= arena[place + HEADER + at] ^ entries[at]
    for word in range(sums, stride):
        for at in range(word, len(entries), stride):
            differences |= arena[place + HEADER + at] ^ entries[at]
    return differences == 0


@inline
def _slot_for(slots: Int64s, arena: Int64s, hashed: int, entries: Int64s, shape: _Entry) -> int:
    """The slot of the class with these keys, or the empty one where it belongs."""
    mask = len(slots) - 1
    slot = hashed & mask
    while slots[slot]:
        same_top_of_hash = (slots[slot] ^ hashed) & ~PLACE_MASK == 0
        if same_top_of_hash and _holds(arena, slots[slot] & PLACE_MASK, entries, shape):
            break
        slot = (slot + 1) & mask
    return slot


@kernel
def _insert(
    slots: Int64s,
    arena: Int64s,
    used: int,
    offsets: Int64s,
    hashes: Int64s,
    counts: Int64s,
    values: Int64s,
    shape: _Entry,
) -> tuple[int, int]:
    """Adds each fragment to its class, or starts one. Returns the words now used, and the number of new classes."""
    mask, added, stride = len(slots) - 1, 0, shape.stride
    for fragment in range(len(hashes)):
        if fragment + 2 * LOOK_AHEAD < len(hashes):
            prefetch(slots, hashes[fragment + 2 * LOOK_AHEAD] & mask)
            for line in range(4):
                prefetch(arena, (slots[hashes[fragment + LOOK_AHEAD] & mask] & PLACE_MASK) + 8 * line)
        entries = values[offsets[fragment] * stride : offsets[fragment + 1] * stride]
        slot = _slot_for(slots, arena, hashes[fragment], entries, shape)
        place = slots[slot] & PLACE_MASK
        if place:
            arena[place + COUNT] += counts[fragment]
            for at in range(0, len(entries), stride):
                arena[place + HEADER + at + PROBABILITY] += entries[at + PROBABILITY]
                if shape.sums > CENTRE:
                    arena[place + HEADER + at + CENTRE] += entries[at + CENTRE]
        else:
            slots[slot] = hashes[fragment] & ~PLACE_MASK | used
            arena[used + SIZE], arena[used + COUNT], arena[used + HASH] = (
                len(entries) // stride,
                counts[fragment],
                hashes[fragment],
            )
            for at in range(len(entries)):
                arena[used + HEADER + at] = entries[at]
            used += HEADER + len(entries)
            added += 1
    return used, added


@kernel
def _refill(slots: Int64s, arena: Int64s, used: int, stride: int) -> None:
    """Gives every class a slot in a new, larger table."""
    place, mask = 1, len(slots) - 1
    while place < used:
        slot = arena[place + HASH] & mask
        while slots[slot]:
            slot = (slot + 1) & mask
        slots[slot] = arena[place + HASH] & ~PLACE_MASK | place
        place += HEADER + arena[place + SIZE] * stride


@kernel
def _list_classes(arena: Int64s, stride: int, headers: _Headers) -> None:
    place = 1
    for row in range(len(headers.places)):
        prefetch(arena, place + 64 * LOOK_AHEAD)
        headers.places[row], headers.sizes[row] = place, arena[place + SIZE]
        headers.hashes[row], headers.first_transcripts[row] = arena[place + HASH], arena[place + HEADER + KEY] >> 32
        place += HEADER + arena[place + SIZE] * stride


@kernel
def _unpack(
    arena: Int64s, places: Int64s, first: int, shape: _Entry, weighted: bool, factors: Floats, out: _Unpacked
) -> None:
    """weight[c, t] ∝ factor[t] × the sum of the conditional probabilities of t over the fragments of class c."""
    sums, stride = shape
    for row in range(first, len(places)):
        for line in range(4):
            prefetch(arena, places[min(row + LOOK_AHEAD, len(places) - 1)] + 8 * line)
        place, entry, total = places[row], out.offsets[row], 0.0
        size, count = arena[place + SIZE], arena[place + COUNT] / ONE
        out.counts[row] = count
        for at in range(place + HEADER, place + HEADER + size * stride, stride):
            transcript = out.transcripts[entry] = arena[at + KEY] >> 32
            factor = factors[transcript] if len(factors) else 1.0
            out.weights[entry] = arena[at + PROBABILITY] * factor if weighted else 1.0
            total += out.weights[entry]
            if sums > CENTRE:
                out.centres[entry] = arena[at + CENTRE] / count
            if len(out.zones):
                out.zones[0, entry] = (arena[at + KEY] & LOW_HALF) >> LABEL_BITS
            for word in range(sums, stride):
                out.zones[word - sums + 1, entry] = arena[at + word]
            entry += 1
        for entry in range(out.offsets[row], out.offsets[row + 1]):
            out.weights[entry] /= total
