"""The online phase: hits in, from any thread and in any order; classes and frozen models out.

The models are learned from the first mapped fragments in input order. Batches are held until then, and
every fragment is weighed with the frozen models. So the outcome does not depend on the threads.
"""

import threading
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from quantplug.choices.options import QuantOptions
from quantplug.contracts.inference import Classes, Factorization
from quantplug.contracts.mapping import Fate, Hits, Orientation
from quantplug.contracts.reference import Reference
from quantplug.online import scvb0
from quantplug.online.class_table import ClassTable
from quantplug.online.fragment_lengths import FragmentLengths
from quantplug.online.hits import orientation_sets
from quantplug.online.library import LAYOUTS, StrandEvidence, orientation_weights, review_type, settle_type
from quantplug.online.sample import FragmentSample, Sampled
from quantplug.online.weights import HitModel, merge, weigh
from quantplug.support.arrays import Floats, Int32s, Int64s

TAG_LENGTH = 100.0  # every effective length when length does not matter, as in salmon


class Batch(NamedTuple):
    """The mapped fragments of one batch."""

    numbers: Int64s  # their places in the input
    hits: Hits
    weights: Floats | None
    zones: Int32s | None


@dataclass(frozen=True)
class Models:
    library_type: str
    fragment_lengths: FragmentLengths
    hit_model: HitModel
    effective_lengths: Floats
    online_counts: Floats


@dataclass(frozen=True)
class Mapped:
    models: Models
    fates: Int64s
    evidence: StrandEvidence
    classes: Classes
    centres: Floats | None
    sample: list[Sampled]


class OnlinePhase:
    def __init__(
        self,
        reference: Reference,
        options: QuantOptions,
        factorization: Factorization,
        *,
        whole_molecules: bool = False,
        for_bias: bool = False,
    ) -> None:
        self._reference, self._options, self._whole_molecules = reference, options, whole_molecules
        either_strand = reference.targets.either_strand
        self._either_strand = np.array(either_strand if either_strand.any() else (), np.uint8)
        self._table = ClassTable(factorization, keeps_centres=for_bias)
        self._sample = FragmentSample(options.num_bias_samples) if for_bias else None
        self._prior = FragmentLengths.normal(options.fld_mean, options.fld_sd, options.fld_max)
        self._models: Models | None = None
        self._held: dict[int, Batch] = {}
        self._in_order = self._mapped_in_order = 0  # the batches that have no gap before them
        self._learning = threading.Lock()
        self._tally_lock = threading.Lock()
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
        ready = [Batch(first_fragment + mapped, hits, None if weights is None else weights[mapped], zones)]
        with self._learning:
            if self._models is None:
                ready = self._hold(number, ready[0])
        while ready:
            self._assign(*ready.pop())

    def finish(self, threads: int) -> Mapped:
        for batch in self._freeze() if self._models is None else ():
            self._assign(*batch)
        assert self._models
        evidence = StrandEvidence(self._sets)
        review_type(self._models.library_type, self._options.lib_type == "A", evidence)
        classes, centres = self._table.finish(len(self._reference), threads)
        sample = self._sample.finish() if self._sample else []
        return Mapped(self._models, self.fates, evidence, classes, centres, sample)

    def with_own_classes(self, mapped: Mapped, classes: Classes, effective_lengths: Floats) -> Mapped:
        """For a mapper that makes its classes itself. It places no fragment, so nothing was learned from its hits."""
        models = replace(
            mapped.models,
            fragment_lengths=self._prior,
            effective_lengths=effective_lengths,
            online_counts=np.zeros(len(self._reference)),
        )
        return replace(mapped, classes=classes, centres=None, models=models)

    def _hold(self, number: int, batch: Batch) -> list[Batch]:
        """Returns all that is held, once it is enough to learn from."""
        self._held[number] = batch._replace(
            hits=Hits._make(column.copy() for column in batch.hits)
        )  # without spare room
        while self._in_order in self._held:
            self._mapped_in_order += len(self._held[self._in_order].numbers)
            self._in_order += 1
        return self._freeze() if self._mapped_in_order >= self._options.num_aux_model_samples else []

    def _freeze(self) -> list[Batch]:
        options = self._options
        held, self._held = [self._held[number] for number in sorted(self._held)], {}
        first = list(scvb0.mini_batches((batch.hits for batch in held), options.num_aux_model_samples))
        evidence = StrandEvidence(
            sum((orientation_sets(hits, self._either_strand) for hits in first), np.zeros_like(self._sets))
        )
        library_type = settle_type(options.lib_type, options.paired, evidence)
        prior = self._prior
        model = self._hit_model(library_type, prior)
        schedule = options.forgetting_factor, options.num_pre_aux_model_samples
        lengths, counts = scvb0.learn(first, model, prior, self._effective_lengths(prior), *schedule)
        self._models = Models(
            library_type, lengths, model.with_lengths(lengths), self._effective_lengths(lengths), counts
        )
        return held

    def _hit_model(self, library_type: str, prior: FragmentLengths) -> HitModel:
        options = self._options
        weighs_lengths = not (
            self._whole_molecules or options.no_frag_length_dist or options.no_effective_length_correction
        )
        # A lone read's fragment is taken to extend the way the read points, which O and M types break.
        weighs_lone_reads = not (options.no_single_frag_prob or options.no_length_correction or library_type[0] in "OM")
        return HitModel(
            self._reference.lengths.astype(np.int32),
            orientation_weights(library_type, options.incompat_prior),
            prior.pmf,
            prior.pmf,
            0,
            weighs_lengths,
            weighs_lengths and weighs_lone_reads,
            min(options.max_read_occ or 2**62, 2**62),
            np.ones(len(prior.pmf)),
            hedges=library_type[0] not in LAYOUTS,
            either_strand=self._either_strand,
        ).with_lengths(prior)

    def _effective_lengths(self, fragment_lengths: FragmentLengths) -> Floats:
        lengths = self._reference.lengths
        if self._whole_molecules or self._options.no_length_correction:
            return np.full(len(lengths), TAG_LENGTH)
        if self._options.no_effective_length_correction:
            return np.maximum(lengths, 1.0)
        return fragment_lengths.effective_lengths(lengths)

    def _assign(self, numbers: Int64s, hits: Hits, weights: Floats | None, zones: Int32s | None) -> None:
        assert self._models
        model = self._models.hit_model
        probabilities, fates = weigh(hits, model)
        self._count(np.bincount(fates, minlength=len(Fate)), orientation_sets(hits, self._either_strand))
        self._table.add(merge(hits, probabilities, model.mean_length, weights, zones))
        if self._sample:
            self._sample.add(numbers, hits, probabilities)

    def _count(self, fates: Int64s, sets: Int64s | int) -> None:
        with self._tally_lock:
            self.fates += fates
            self._sets += sets
