"""The quasi mapper's part of an index: building it, and loading it for the kernels."""

import logging
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from quantplug.api import (
    MAX_READ_LENGTH,
    Bytes,
    IndexData,
    IndexSetup,
    Int32s,
    PackedSequences,
    QuantplugError,
    Reference,
)
from quantplug_builtin.mappers.quasi.decoys import SLICE_BASES, competing_pieces, shared_keys
from quantplug_builtin.mappers.quasi.lanes import WINDOW
from quantplug_builtin.mappers.quasi.lookup import LINE, SeedTable
from quantplug_builtin.mappers.quasi.memory import table_memory
from quantplug_builtin.mappers.quasi.scan import scan
from quantplug_builtin.mappers.quasi.seeds import LOW_KEY_BITS, SeedShape
from quantplug_builtin.mappers.quasi.table import converted_table, seed_shape, seed_table, sorted_keys

log = logging.getLogger("quantplug")

BLOCK_BITS = 9
N_REACH = MAX_READ_LENGTH + 128  # from any base of a read, past the window around it


class Targets(NamedTuple):
    """The transcripts, then any other targets of the reference, then the pieces of decoy."""

    sequences: PackedSequences
    # For each block of positions, 2 × the target at its start, + 1 if a read with a seed there may reach an N.
    blocks: Int32s
    transcript_count: int
    first_decoy: int


def build_index(k: int, setup: IndexSetup) -> IndexData:
    sequences = own = setup.reference.packed
    # Decoys compete through the transcripts' seeds alone. Other targets may themselves be stretches of the genome.
    transcripts = own._replace(starts=own.starts[: setup.reference.targets.transcript_count + 1])
    _report_short(k, setup.reference)
    setup.check_memory(table_memory(k, int(own.starts[-1]), setup.threads))
    arrays = {}
    if setup.decoys is not None:
        sequences = _joined(own, PackedSequences.of(_decoy_pieces(k, transcripts, setup)))
        arrays = sequences._asdict()
        pieces = sequences._replace(starts=sequences.starts[len(own.starts) :])
        log.info("Kept %s bases of decoy that could compete with a transcript.", f"{np.ptp(pieces.starts):,}")
    shape = seed_shape(k, int(own.starts[-1]), int(sequences.starts[-1]))
    shared = []
    if setup.decoys is not None:
        shared = [shared_keys(pieces, transcripts, _table_of(transcripts, shape, setup.threads), setup.threads)]
        setup.check_memory(table_memory(k, int(own.starts[-1]), setup.threads) + 2 * shared[0].nbytes)
    table = seed_table(sorted_keys(chain(shared, scan(own, shape, setup.threads)), setup.threads), shape)
    settings = {"k": k, **shape._asdict(), "lines": table.lines}
    return IndexData({"slots": table.slots, "copies": table.copies, **arrays}, settings)


def _joined(own: PackedSequences, pieces: PackedSequences) -> PackedSequences:
    """The reference's words stay whole, so the index stores them once. Their padding becomes a piece without seeds."""
    padding = int(pieces.starts[0]) // 32
    shift = 32 * (len(own.words) - padding)
    positions = (np.append(first, second + shift) for first, second in zip(own[1:], pieces[1:], strict=True))
    joined = PackedSequences(np.append(own.words, pieces.words[padding:]), *positions)
    for array in joined:
        array.flags.writeable = False
    return joined


def _report_short(k: int, reference: Reference) -> None:
    """Not a warning, since every whole transcriptome has a few."""
    short = np.flatnonzero(reference.lengths[: reference.targets.transcript_count] < k)
    if len(short):
        log.info(
            "Transcripts shorter than k = %d cannot get any reads: %s, such as %s. A smaller -k measures shorter ones.",
            k,
            f"{len(short):,}",
            reference.encoded_names[short[0]].decode(),
        )


def _table_of(sequences: PackedSequences, shape: SeedShape, threads: int) -> SeedTable:
    return seed_table(sorted_keys(scan(sequences, shape, threads), threads), shape)


def _decoy_pieces(k: int, transcripts: PackedSequences, setup: IndexSetup) -> Iterator[Bytes]:
    end = int(transcripts.starts[-1])
    table = _table_of(transcripts, seed_shape(k, end, max(end, 2 * SLICE_BASES)), setup.threads)
    for decoy in setup.decoys or ():
        yield from competing_pieces(decoy, transcripts, table, setup.threads)


def _stored_table(data: IndexData) -> SeedTable:
    shape = SeedShape(*(int(data.settings[name]) for name in SeedShape._fields))
    if "slots" in data.arrays:
        table = SeedTable(shape, int(data.settings["lines"]), data.arrays["slots"], data.arrays["copies"])
        if 0 < table.lines * LINE <= len(table.slots) - WINDOW:
            return table
    else:
        buckets, entries = data.arrays["buckets"], data.arrays["entries"]
        if len(buckets) == (1 << shape.bucket_bits) + 1 and len(entries) == int(buckets[-1]) * LOW_KEY_BITS // 8 + 8:
            log.info("This index is of an earlier release. Built anew, it would load faster and take less memory.")
            return converted_table(buckets, entries, shape)
    raise QuantplugError("the index's seed table does not fit its settings. Build the index anew.")


def load_index(reference: Reference, data: IndexData) -> tuple[SeedTable, Targets]:
    table = _stored_table(data)
    sequences = reference.packed
    if "words" in data.arrays:
        sequences = PackedSequences(*(data.arrays[name] for name in PackedSequences._fields))
    return table, Targets(sequences, _blocks(sequences), reference.targets.transcript_count, len(reference))


def _blocks(sequences: PackedSequences) -> Int32s:
    first_blocks = (sequences.starts + (1 << BLOCK_BITS) - 1) >> BLOCK_BITS
    first_blocks[0] = 0
    blocks = np.repeat(np.arange(0, 2 * len(first_blocks) - 2, 2, dtype=np.int32), np.diff(first_blocks))
    firsts = (sequences.unknown_starts - N_REACH) >> BLOCK_BITS
    counts = ((sequences.unknown_ends + N_REACH) >> BLOCK_BITS) + 1 - firsts
    near = np.repeat(firsts - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())
    blocks[near.clip(0, len(blocks) - 1)] |= 1
    return blocks
