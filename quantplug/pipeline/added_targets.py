"""Putting a plugin's targets after those of a reference."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from quantplug.contracts.annotation import Exons
from quantplug.contracts.reference import PackedSequences, Reference
from quantplug.contracts.targets import NewTarget, Targets
from quantplug.support.arrays import Bytes, offsets_of
from quantplug.support.hdf5 import encode_names

BLOCK_BASES = 1 << 24


def with_targets(reference: Reference, new_targets: Iterable[NewTarget]) -> Reference:
    """The targets are packed as they come, so that their bases are never all in memory."""
    added: list[NewTarget] = []
    own = reference.packed

    def sequences() -> Iterator[Bytes]:
        for start in range(own.starts[0], own.starts[-1], BLOCK_BASES):
            yield own.codes(start, min(start + BLOCK_BASES, own.starts[-1]))
        for target in new_targets:
            added.append(replace(target, codes=np.zeros(0, np.uint8)))
            yield target.codes

    packed = PackedSequences.of(sequences())
    if not added:
        return reference
    ends = packed.starts[-len(added) :]
    starts = np.append(own.starts, ends)
    starts.flags.writeable = False
    genes = reference.genes
    return replace(
        reference,
        encoded_names=np.append(reference.encoded_names, encode_names(target.name for target in added)),
        full_lengths=np.append(reference.full_lengths, np.diff(ends, prepend=own.starts[-1])),
        packed=packed._replace(starts=starts),
        genes=genes and replace(genes, of_transcript=np.append(genes.of_transcript, [target.gene for target in added])),
        exons=reference.exons and _joined_exons(reference.exons, added),
        stored_targets=_joined_targets(reference.targets, added),
    )


def _joined_targets(targets: Targets, added: list[NewTarget]) -> Targets:
    kinds = tuple(dict.fromkeys([*targets.kinds, *(target.kind for target in added)]))
    return Targets(
        kinds,
        np.append(targets.kind, np.array([kinds.index(target.kind) for target in added], np.uint8)),
        np.append(targets.transcript, [target.transcript for target in added]),
        np.append(targets.either_strand, np.array([target.either_strand for target in added], np.uint8)),
    )


def _joined_exons(exons: Exons, added: list[NewTarget]) -> Exons:
    starts, ends = np.array([exon for target in added for exon in target.exons], np.int64).reshape(-1, 2).T
    return replace(
        exons,
        chromosome=np.append(exons.chromosome, np.array([target.chromosome for target in added], np.int32)),
        is_reverse=np.append(exons.is_reverse, np.array([target.is_reverse for target in added], np.uint8)),
        offsets=offsets_of(np.append(np.diff(exons.offsets), [len(target.exons) for target in added])),
        starts=np.append(exons.starts, starts),
        ends=np.append(exons.ends, ends),
    )
