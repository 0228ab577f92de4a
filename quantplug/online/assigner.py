"""Weighing fragments and adding them to their classes, while their lengths are still being learned.

Most fragments have the same length on every transcript that they hit, so their weights need no model of lengths.
Only the others wait for one. The model thus comes from far more than the start of the input, in bounded memory.
"""

import threading

import numpy as np

from quantplug.online.batches import Batch, InOrder, PackedBatch
from quantplug.online.class_table import ClassTable
from quantplug.online.length_model import LengthModel, Models
from quantplug.online.packed_sample import Candidates, PackedSample, Room
from quantplug.online.weights import WeightModel, merge, weigh
from quantplug.support.arrays import Bytes, Floats, take_rows
from quantplug.support.threads import parallel_each

LENGTH_SAMPLE = 50_000  # fragments; they give the mean length to half a base


class Assigner:
    def __init__(self, length_model: LengthModel, table: ClassTable, most_waiting: int) -> None:
        self.length_model, self._table, self._room = length_model, table, Room.of(most_waiting)
        self._first_model = length_model.first_weight_model()
        self.overhang = length_model.overhang_tally()
        self._assumed_length = length_model.assumed_length
        self._learned_model: WeightModel | None = None
        self._sample = PackedSample(LENGTH_SAMPLE)
        self._arrivals: InOrder[tuple[Candidates, list[PackedBatch]]] = InOrder()
        self._waiting: list[PackedBatch] = []
        self._waiting_fragments = self._waiting_hits = 0
        self._lock = threading.Lock()

    def add(self, number: int, batch: Batch) -> Bytes:
        """Returns each fragment's fate, which the length terms do not change."""
        model, waiting = self._learned_model or self._first_model, []
        probabilities, fates, depends_on_lengths = weigh(batch.hits, model)
        if self.overhang:
            self.overhang.add(batch.hits, probabilities)
        if model is self._first_model:
            # Where a single read's fragment lies depends on the lengths too.
            fragments = np.flatnonzero(depends_on_lengths | self.length_model.learns_from_coverage)
            waiting.append(batch.packed(fragments))
            probabilities[take_rows(batch.hits.offsets, fragments)[1]] = 0
        self._add_to_classes(batch, probabilities)
        self._weigh_waiting(self._arrive(number, self._sample.candidates(batch.numbers, batch.hits), waiting))
        return fates

    def finish(self, threads: int = 1) -> tuple[Models, Floats]:
        """The final models, and what to multiply each transcript's weights by; empty if that is 1."""
        models = self.length_model.learn(self._sample.finish().unpack())
        if self._learned_model is None:
            self._adopt(models)
        parallel_each(lambda _: self._weigh_waiting(self._waiting), range(threads), threads)
        final, used = models.hit_model.transcript_factors, self._first_model.transcript_factors
        return models, final / used if len(used) else final

    def _arrive(self, number: int, candidates: Candidates, waiting: list[PackedBatch]) -> list[PackedBatch]:
        """Takes note of a batch in its turn. Returns the fragments that need wait no longer."""
        with self._lock:
            for sampled, batches in self._arrivals.put(number, (candidates, waiting)):
                self._sample.add_candidates(sampled)
                self._waiting += batches
                self._waiting_fragments += sum(batch.fragment_count for batch in batches)
                self._waiting_hits += sum(batch.hit_count for batch in batches)
                if self._learned_model is None and self._room.is_filled_by(self._waiting_fragments, self._waiting_hits):
                    self._adopt(self.length_model.learn(self._sample.finish().unpack()))
            if self._learned_model is None:
                return []
            due, self._waiting = self._waiting, []
            return due

    def _adopt(self, models: Models) -> None:
        """The transcripts' factors stay as they were, since all the fragments of a class must have the same."""
        if self.length_model.learns_from_coverage:
            self._assumed_length = round(models.fragment_lengths.mean)
        self._learned_model = self._first_model._replace(length_terms=models.hit_model.length_terms)

    def _weigh_waiting(self, batches: list[PackedBatch]) -> None:
        """Empties the list, which several threads may share. So each batch is freed when it is done."""
        while True:
            with self._lock:
                if not batches:
                    return
                packed = batches.pop()
            batch = packed.unpacked()
            assert self._learned_model
            self._add_to_classes(batch, weigh(batch.hits, self._learned_model).probabilities)

    def _add_to_classes(self, batch: Batch, probabilities: Floats) -> None:
        self._table.add(merge(batch.hits, probabilities, self._assumed_length, batch.weights, batch.zones))
