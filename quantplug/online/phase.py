"""The online phase: hits in, from any thread and in any order; classes and models out.

1. The first mapped fragments are held until they have shown the library type.
2. From then on a fragment joins its class at once, unless its hits differ in fragment length. Such fragments wait
   until there are many. A sample of all the input so far then gives the length terms for them and all later ones.
3. At the end, a sample of the whole input gives the effective lengths and the transcripts' factors.

Each step is taken at a fixed place in the input, so the outcome does not depend on the threads.
"""

import threading
from dataclasses import dataclass, replace

import numpy as np

from quantplug.choices.options import QuantOptions
from quantplug.contracts.inference import Classes, Factorization
from quantplug.contracts.mapping import Fate, Hits, Orientation
from quantplug.contracts.reference import Reference
from quantplug.online.assigner import Assigner
from quantplug.online.batches import Batch, InOrder, PackedBatch
from quantplug.online.class_table import ClassTable
from quantplug.online.hits import orientation_sets, slice_fragments
from quantplug.online.length_model import LengthModel, Models
from quantplug.online.library import StrandEvidence, review_type, settle_type
from quantplug.online.packed_sample import PackedSample, Room, SampleBlocks
from quantplug.support.arrays import Floats, Int32s, Int64s


@dataclass(frozen=True)
class Mapped:
    models: Models
    fates: Int64s
    evidence: StrandEvidence
    classes: Classes
    zones: Int32s  # of their entries: a row for each plugin that gave some
    sample: SampleBlocks | None  # for the bias models


class OnlinePhase:
    def __init__(
        self,
        reference: Reference,
        options: QuantOptions,
        factorization: Factorization,
        *,
        whole_molecules: bool = False,
        for_bias: bool = False,
        keeps_centres: bool = True,
    ) -> None:
        """`for_bias` keeps a sample for the bias models, and with `keeps_centres` where each class's fragments lie."""
        self._reference, self._options, self._whole_molecules = reference, options, whole_molecules
        either_strand = reference.targets.either_strand
        self._either_strand = np.array(either_strand if either_strand.any() else (), np.uint8)
        self._table = ClassTable(factorization, keeps_centres=for_bias and keeps_centres)
        self._bias_sample = PackedSample(options.num_bias_samples) if for_bias else None
        self._arrivals: InOrder[tuple[int, PackedBatch]] = InOrder()
        self._held: list[tuple[int, PackedBatch]] = []
        self._room, self._held_fragments, self._held_hits = Room.of(options.num_aux_model_samples), 0, 0
        self._telling_batches: int | None = None  # those that filled the room; more may have come at the same time
        self._assigner: Assigner | None = None
        self._holding, self._counting = threading.Lock(), threading.Lock()
        self.fates = np.zeros(len(Fate), np.int64)
        self._sets = np.zeros(1 << len(Orientation), np.int64)

    def add(
        self, number: int, first_fragment: int, hits: Hits, weights: Floats | None = None, zones: Int32s | None = None
    ) -> None:
        """`weights` say how many fragments each counts for in its class. The models learn from each one once."""
        mapped = np.flatnonzero(hits.fate == Fate.ASSIGNED)
        self._count(np.bincount(hits.fate[hits.fate != Fate.ASSIGNED], minlength=len(Fate)), 0)
        offsets = np.append(hits.offsets[mapped], hits.offsets[-1])
        hits = hits._replace(offsets=offsets, fate=hits.fate[mapped])
        batch = Batch(first_fragment + mapped, hits, None if weights is None else weights[mapped], zones)
        with self._holding:
            released = self._hold(number, batch) if self._assigner is None else None
        if released is None:
            self._assign(number, batch)
        else:
            self._assign_held(released)

    def finish(self, threads: int) -> Mapped:
        if self._assigner is None:
            self._assign_held(self._settle_library())
        assert self._assigner
        models, factors = self._assigner.finish(threads)
        evidence = StrandEvidence(self._sets)
        review_type(models.library_type, self._options.lib_type == "A", evidence)
        classes, zones = self._table.finish(len(self._reference), threads, factors)
        if overhang := self._assigner.overhang:
            lengthened = overhang.lengthened(models.effective_lengths, models.fragment_lengths, classes)
            models = replace(models, effective_lengths=lengthened)
        sample = self._bias_sample.finish() if self._bias_sample else None
        return Mapped(models, self.fates, evidence, classes, zones, sample)

    def with_own_classes(self, mapped: Mapped, classes: Classes, effective_lengths: Floats) -> Mapped:
        """For a mapper that makes its classes itself. It places no fragment, so nothing was learned from its hits."""
        assert self._assigner
        models = replace(
            mapped.models,
            fragment_lengths=self._assigner.length_model.prior,
            effective_lengths=effective_lengths,
            online_counts=np.zeros(len(self._reference)),
        )
        return replace(mapped, classes=classes, models=models)

    def _hold(self, number: int, batch: Batch) -> list[tuple[int, PackedBatch]]:
        """Returns all that is held, once it is enough to show the library type."""
        for arrival in self._arrivals.put(number, (number, batch.packed(np.arange(len(batch.numbers))))):
            self._held.append(arrival)
            self._held_fragments += arrival[1].fragment_count
            self._held_hits += arrival[1].hit_count
            if self._room.is_filled_by(self._held_fragments, self._held_hits):
                self._telling_batches = self._telling_batches or len(self._held)
        return self._settle_library() if self._telling_batches else []

    def _settle_library(self) -> list[tuple[int, PackedBatch]]:
        options = self._options
        sets, read_lengths, wanted = np.zeros_like(self._sets), [np.zeros(0, np.int32)], options.num_aux_model_samples
        for _, batch in self._held[: self._telling_batches]:
            hits = slice_fragments(batch.unpacked().hits, 0, min(wanted, batch.fragment_count))
            sets += orientation_sets(hits, self._either_strand)
            read_lengths.append(hits.length[hits.offsets[:-1]])
            wanted -= len(hits.fate)
        library_type = settle_type(options.lib_type, options.paired, StrandEvidence(sets))
        length_model = LengthModel(
            self._reference,
            options,
            library_type,
            np.concatenate(read_lengths),
            self._either_strand,
            self._whole_molecules,
        )
        self._assigner = Assigner(length_model, self._table, options.num_aux_model_samples)
        ready = [*self._held, *self._arrivals.early.values()]
        self._held.clear()
        self._arrivals.early.clear()
        return ready

    def _assign_held(self, released: list[tuple[int, PackedBatch]]) -> None:
        while released:  # so that each batch is freed when it is done
            number, batch = released.pop(0)
            self._assign(number, batch.unpacked())

    def _assign(self, number: int, batch: Batch) -> None:
        assert self._assigner
        fates = self._assigner.add(number, batch)
        self._count(np.bincount(fates, minlength=len(Fate)), orientation_sets(batch.hits, self._either_strand))
        if self._bias_sample:
            self._bias_sample.add(batch.numbers, batch.hits)

    def _count(self, fates: Int64s, sets: Int64s | int) -> None:
        with self._counting:
            self.fates += fates
            self._sets += sets
