"""The k-mer index. Two k-mers are in one class if every transcript holds them equally often.

Classes are found by refinement, a transcript at a time. They are the nodes of a tree whose root is the class of
absent k-mers: each occurrence moves a k-mer from its node to the child for this transcript. So the path from a
node to the root lists its transcripts, each as often as it holds the k-mer.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from quantplug.api import (
    Bytes,
    IndexData,
    Int32s,
    Int64s,
    QuantplugError,
    Reference,
    inline,
    kernel,
    reverse_complement,
    shift_right,
)
from quantplug_builtin.mappers.kmer.census import distinct_kmers
from quantplug_builtin.mappers.kmer.table import (
    LOOK_AHEAD,
    MAX_SLOTS,
    SLOT,
    Slots,
    list_kmers,
    move_slots,
    prefetch_slot,
    slot_of,
)

MAX_LOAD = 0.7
GROWTH = 1.5
CLASS_BYTES_PER_BASE = 1  # more than the tree and the classes take on whole transcriptomes
# `child` is the newest, or 0; `kmers` is how many are at the node now.
NODE = np.dtype([(name, np.int32) for name in ("parent", "transcript", "child", "kmers")])


class KmerIndex(NamedTuple):
    slots: Slots
    offsets: Int64s  # of each class in the next two
    transcripts: Int32s
    multiplicities: Int32s
    kmer_counts: Int64s  # of each transcript


def build_index(k: int, reference: Reference, check_memory: Callable[[int], None] = lambda more: None) -> IndexData:
    # A table that grows is held twice for a moment, so it starts at the size that it will most likely need.
    expected = distinct_kmers(k, reference) + reference.lengths.max(initial=0)
    slot_count = _within_limit(expected / MAX_LOAD)
    check_memory(slot_count * SLOT.itemsize + CLASS_BYTES_PER_BASE * int(reference.lengths.sum()))
    slots, nodes = np.zeros(slot_count, SLOT), np.zeros(1, NODE)
    used_slots, used_nodes = 0, 1
    kmer_counts = np.zeros(len(reference), np.int64)
    kmers = np.empty(reference.lengths.max(initial=0) + LOOK_AHEAD, np.int64)
    for transcript, length in enumerate(reference.lengths.tolist()):
        if used_slots + length > MAX_LOAD * len(slots):
            slot_count = _grown((used_slots + length) / MAX_LOAD)
            check_memory(slot_count * SLOT.itemsize)
            old, slots = slots, np.zeros(slot_count, SLOT)
            move_slots(old, slots)
            del old
        if used_nodes + length > len(nodes):
            nodes = np.concatenate([nodes, np.zeros(_grown(used_nodes + length) - len(nodes), NODE)])
        kmer_counts[transcript], used_slots, used_nodes = _add_transcript(
            transcript, reference.codes(transcript), k, kmers, slots, used_slots, nodes, used_nodes
        )

    is_class = nodes["kmers"][:used_nodes] > 0
    is_class[0] = True
    _renumber(slots, np.cumsum(is_class, dtype=np.int32) - 1)
    classes = np.flatnonzero(is_class)
    offsets = np.zeros(len(classes) + 1, np.int64)
    _count_members(nodes, classes, offsets)
    check_memory(2 * 4 * int(offsets[-1]))
    transcripts, multiplicities = np.empty(offsets[-1], np.int32), np.zeros(offsets[-1], np.int32)
    _list_members(nodes, classes, offsets, transcripts, multiplicities)
    index = KmerIndex(slots.view(np.int64), offsets, transcripts, multiplicities, kmer_counts)
    return IndexData(index._asdict(), {"k": k})


def load_index(reference: Reference, data: IndexData) -> KmerIndex:
    index = KmerIndex(*(data.arrays[name] for name in KmerIndex._fields))
    if len(index.kmer_counts) != len(reference) or index.offsets[-1] != len(index.transcripts):
        raise QuantplugError("the index's k-mer classes do not fit its transcripts. Build the index anew.")
    return index._replace(slots=index.slots.view(SLOT))


def _within_limit(needed: float) -> int:
    if needed >= MAX_SLOTS:
        raise QuantplugError("the reference has too many k-mers for a kmer index. Use the default type of index.")
    return int(needed) + 1


def _grown(needed: float) -> int:
    return min(int(GROWTH * _within_limit(needed)), MAX_SLOTS)


@inline
def _is_palindrome(key: int, k: int) -> bool:
    return shift_right(reverse_complement(key - 1), 64 - 2 * k) == (key - 1)


@kernel
def _add_transcript(
    transcript: int,
    codes: Bytes,
    k: int,
    kmers: Int64s,
    slots: Slots,
    used_slots: int,
    nodes: NDArray[np.void],
    used_nodes: int,
) -> tuple[int, int, int]:
    """Returns its number of k-mers, and how many slots and nodes are then in use."""
    count, first_new_node = list_kmers(codes, k, kmers), used_nodes
    for at in range(count):
        prefetch_slot(kmers[at + LOOK_AHEAD], slots)
        key, strand = kmers[at] >> 1, kmers[at] & 1
        slot = slots[slot_of(key, slots)]
        used_slots += slot["key"] == 0
        parent = slot["classes"][strand]
        if nodes[parent]["child"] < first_new_node:
            nodes[parent]["child"] = used_nodes
            nodes[used_nodes]["parent"], nodes[used_nodes]["transcript"] = parent, transcript
            used_nodes += 1
        child = nodes[parent]["child"]
        nodes[parent]["kmers"] -= parent > 0
        nodes[child]["kmers"] += 1
        slot["key"], slot["classes"][strand] = key, child
        if _is_palindrome(key, k):
            slot["classes"][1] = child
    return count, used_slots, used_nodes


@kernel
def _renumber(slots: Slots, class_of_node: Int32s) -> None:
    for at in range(len(slots)):
        for strand in range(2):
            slots[at]["classes"][strand] = class_of_node[slots[at]["classes"][strand]]


@kernel
def _count_members(nodes: NDArray[np.void], classes: Int64s, offsets: Int64s) -> None:
    for number, node in enumerate(classes):
        end, previous = offsets[number], -1
        while node:
            end += nodes[node]["transcript"] != previous
            previous, node = nodes[node]["transcript"], nodes[node]["parent"]
        offsets[number + 1] = end


@kernel
def _list_members(
    nodes: NDArray[np.void], classes: Int64s, offsets: Int64s, transcripts: Int32s, multiplicities: Int32s
) -> None:
    for number, node in enumerate(classes):
        at, previous = offsets[number + 1], -1
        while node:
            at -= nodes[node]["transcript"] != previous
            previous = transcripts[at] = nodes[node]["transcript"]
            multiplicities[at] += 1
            node = nodes[node]["parent"]
