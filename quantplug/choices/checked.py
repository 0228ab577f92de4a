"""Plugins behind checks. Kernels trust their input, so nothing that a plugin returns goes on unchecked."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from quantplug.choices.hit_faults import HIT_TYPES, first_fault
from quantplug.choices.request import Choice
from quantplug.contracts.bias import AbundanceBiasModel, BiasModel, Evidence, Fragments
from quantplug.contracts.inference import Classes, Factorization, Optimizer, Problem, classes_fault
from quantplug.contracts.learned import Curve, Learned
from quantplug.contracts.mapping import Hits, Mapper, MapperSetup, ReadBatch, Reads, Scores
from quantplug.contracts.reference import Reference
from quantplug.support.arrays import Floats, Int32s, Int64s, read_only


class Checked:
    def __init__(self, choice: Choice, *arguments: Any) -> None:
        self.choice, self.entry, self.name = choice, choice.entry, choice.entry.plugin.name
        self._inner = choice.create(*arguments)

    def _call(self, method: str, *arguments: Any) -> Any:
        with self.entry.blamed():
            return getattr(self._inner, method)(*arguments)

    def _array(self, values: Any, kind: type, size: int, what: str) -> NDArray[Any]:
        with self.entry.blamed():
            array = np.asarray(values)
        if array.shape != (size,):
            raise self.entry.fault(f"returned {what} of shape {array.shape}, where ({size},) is needed")
        if size and array.dtype.kind not in (
            "iubf" if issubclass(kind, np.floating) else "iub" if issubclass(kind, np.integer) else "b"
        ):
            raise self.entry.fault(f"returned {what} of type {array.dtype}, where {kind.__name__} is needed")
        converted = np.require(array, kind, ["C", "W", "A"])
        if converted is not array and issubclass(kind, np.integer) and not np.array_equal(converted, array):
            raise self.entry.fault(f"returned {what} beyond the range of {kind.__name__}")
        return converted

    def _numbers(self, values: Any, size: int, what: str, zero_allowed: bool = False) -> Floats:
        array = self._array(values, np.float64, size, what)
        least, most = array.min(initial=1), array.max(initial=1)
        if not (most < np.inf and (least >= 0 if zero_allowed else least > 0)):
            raise self.entry.fault(
                f"returned {what} with NaN, infinite or {'negative' if zero_allowed else 'non-positive'} values"
            )
        return array

    def _expect(self, value: Any, kind: type, what: str) -> Any:
        if not isinstance(value, kind):
            raise self.entry.fault(f"returned {what} of type {type(value).__name__}, where {kind.__name__} is needed")
        return value

    def _classes(self, returned: Any) -> Classes:
        """With its arrays converted to the types that kernels take."""
        classes: Classes = self._expect(returned, Classes, "classes")
        rows, entries = np.size(classes.counts), np.size(classes.transcripts)
        shapes = {
            "offsets": (np.int64, rows + 1),
            "transcripts": (np.int32, entries),
            "weights": (np.float64, entries),
            "counts": (np.float64, rows),
        } | ({} if classes.centres is None else {"centres": (np.float64, entries)})
        arrays: dict[str, Any] = {
            name: self._array(getattr(classes, name), kind, size, f"classes with `{name}`")
            for name, (kind, size) in shapes.items()
        }
        return replace(classes, **arrays)

    def _hits(self, hits: Any, fragments: int, target_count: int) -> Hits:
        self._expect(hits, Hits, "hits")
        sizes = [fragments + 1, fragments, *[np.size(hits.transcript)] * 5]
        checked = Hits._make(map(self._array, hits, HIT_TYPES, sizes, Hits._fields))
        if fault := first_fault(checked, target_count):
            raise self.entry.fault(f"returned {fault}")
        return checked

    def _learned(self, returned: Any) -> Learned:
        learned: Learned = self._expect(returned, Learned, "what it learned")
        with self.entry.blamed():
            for name, content in self._expect(learned.files, Mapping, "`files`").items():
                _check_name(name)
                if not isinstance(content, bytearray | memoryview | np.ndarray):
                    self._expect(content, bytes, f"the content of {name!r}")
                np.frombuffer(content, np.uint8)
            check_arrays(self._expect(learned.arrays, Mapping, "`arrays`"))
            check_curves([self._expect(curve, Curve, "a curve") for curve in learned.curves])
        return learned


def _check_name(name: str) -> None:
    if not name or name.startswith(".") or Path(name).name != name:
        raise ValueError(f"{name!r} is not a plain name")


def check_arrays(arrays: Mapping[str, Any]) -> None:
    for name, array in arrays.items():
        _check_name(name)
        if (kind := np.asarray(array).dtype).kind not in "iubfSU":
            raise TypeError(f"the array {name!r} has the type {kind}, where numbers or text are needed")


def check_curves(curves: Sequence[Curve]) -> None:
    for curve in curves:
        if not all(isinstance(text, str) for text in (curve.title, curve.x_label, curve.y_label, *curve.lines)):
            raise TypeError("a curve's title, labels and names of lines must be of type str")
        json.dumps(np.array([curve.x, *curve.lines.values()], float).tolist(), allow_nan=False)


@dataclass(frozen=True, kw_only=True)
class AlignedBatch(ReadBatch):
    """A mapper's own unit of work, in the form in which reads go through a run. It may have no mates."""

    alignments: Any

    def __len__(self) -> int:
        return len(self.alignments)


class CheckedMapper(Checked):
    def __init__(self, choice: Choice, setup: MapperSetup) -> None:
        super().__init__(choice, setup)
        self._transcript_count = len(setup.reference)
        with self.entry.blamed():
            *scores, softclip = self._inner.scores
            self.scores = Scores._make([*(abs(int(score)) for score in scores), bool(softclip)])
            self.idle_options = set(self._inner.idle_options)
        self.whole_molecules = bool(getattr(self._inner, "whole_molecules", False))
        with_reads = getattr(type(self._inner), "batches_with_reads", Mapper.batches_with_reads)
        self.gives_reads = with_reads is not Mapper.batches_with_reads

    @property
    def rejected_hits(self) -> int:
        with self.entry.blamed():
            return int(self._inner.rejected_hits)

    def batches(self, with_reads: bool) -> Iterator[AlignedBatch]:
        with self.entry.blamed():
            if with_reads:
                both = self._inner.batches_with_reads()
            else:
                both = ((batch, ReadBatch(())) for batch in self._inner.batches())
            for batch, reads in both:
                size, mates = len(batch), self._expect(reads, ReadBatch, "reads").mates
                if with_reads and len(mates) not in (1, 2):
                    raise self.entry.fault(f"returned reads with {len(mates)} mates, where 1 or 2 are needed")
                yield AlignedBatch(tuple(self._reads(mate, size) for mate in mates), alignments=batch)

    def _reads(self, returned: Any, size: int) -> Reads:
        text, *columns = self._expect(returned, Reads, "a mate")
        reads = Reads(
            self._array(text, np.uint8, np.size(text), "reads with `text`"),
            *(self._array(column, np.int32, size, "reads with a column") for column in columns),
        )
        qualities = np.where(reads.quality_start == -1, reads.start, reads.quality_start)
        starts = np.array([reads.start, reads.name_start, qualities], np.int64)
        lengths = np.array([reads.length, reads.name_length, reads.length])
        if size and (min(starts.min(), lengths.min()) < 0 or (starts + lengths).max() + 64 > len(reads.text)):
            raise self.entry.fault("returned reads that are not within their `text`, with 64 bytes to spare")
        return reads

    @property
    def caps_hit(self) -> dict[str, int]:
        with self.entry.blamed():
            return {str(cap): int(count) for cap, count in getattr(self._inner, "caps_hit", {}).items()}

    def map(self, batch: ReadBatch) -> Hits:
        given = batch.alignments if isinstance(batch, AlignedBatch) else batch
        return self._hits(self._call("map", given), len(batch), self._transcript_count)

    def own_classes(self, library_type: str) -> tuple[Classes, Floats]:
        with self.entry.blamed():
            classes, lengths = self._inner.own_classes(library_type)
            classes = self._classes(classes)
            fault = classes_fault(classes)
        if fault or classes.transcript_count != self._transcript_count:
            raise self.entry.fault(f"returned classes with {fault or 'the wrong transcript count'}")
        return classes, self._numbers(lengths, self._transcript_count, "effective lengths")

    def finish(self, counts: Floats | None, posterior: Callable[[Hits], Floats]) -> Learned:
        def checked_posterior(hits: Hits) -> Floats:
            return posterior(self._hits(hits, np.size(hits.fate), self._transcript_count))

        return self._learned(self._call("finish", None if counts is None else read_only(counts), checked_posterior))


class CheckedFactorization(Checked, Factorization):
    def __init__(self, choice: Choice) -> None:
        super().__init__(choice)
        self.keeps_weights = bool(getattr(self._inner, "keeps_weights", True))

    def labels(self, offsets: Int64s, probabilities: Floats) -> Int32s:
        labels = self._call("labels", read_only(offsets), read_only(probabilities))
        return self._array(labels, np.int32, len(probabilities), "labels")


class CheckedOptimizer(Checked, Optimizer):
    def optimize(self, problem: Problem) -> Floats:
        size = problem.classes.transcript_count
        if not len(problem.classes):
            return np.zeros(size)
        counts = self._numbers(self._call("optimize", frozen_problem(problem)), size, "counts", zero_allowed=True)
        if not np.isclose(counts.sum(), total := problem.classes.counts.sum(), rtol=1e-3):
            raise self.entry.fault(f"returned counts that sum to {counts.sum():g}, for {total:g} fragments")
        return counts


class CheckedSampler(Checked):
    def sample(
        self, problem: Problem, counts: Floats, optimizer: Optimizer, replicates: int, seed: int
    ) -> Iterator[Floats]:
        if not len(problem.classes):
            yield from (counts for _ in range(replicates))
            return
        drawn = 0
        with self.entry.blamed():
            for replicate in self._inner.sample(
                frozen_problem(problem), read_only(counts), optimizer, replicates, seed
            ):
                if (drawn := drawn + 1) > replicates:
                    break
                yield self._numbers(replicate, len(counts), "a replicate", zero_allowed=True)
        if drawn != replicates:
            raise self.entry.fault(f"did not draw the {replicates} replicates asked for")


class CheckedBiasModel(Checked):
    def __init__(self, choice: Choice, reference: Reference, names: tuple[str, ...], is_applied: bool = True) -> None:
        super().__init__(choice, reference, names)
        self.is_applied = is_applied  # False for a covariate that was not asked for
        self.weighs_hits = bool(getattr(self._inner, "weighs_hits", False))
        self.sees_fragments = not isinstance(self._inner, AbundanceBiasModel)

    def features(self, fragments: Fragments) -> Any:
        return self._call("features", Fragments._make(map(read_only, fragments)))

    def fit(self, observed: Evidence, expected: Evidence) -> None:
        self._call("fit", *(side._replace(weights=read_only(side.weights)) for side in (observed, expected)))

    def factors(self, features: Any, size: int) -> Floats:
        return self._numbers(self._call("factors", features), size, "factors")

    def mean_factors(self, fragments: Fragments, spans: Int32s) -> Floats:
        if getattr(type(self._inner), "mean_factors", BiasModel.mean_factors) is BiasModel.mean_factors:
            return self.factors(self.features(fragments), len(spans))  # so that a fault names the plugin's own method
        factors = self._call("mean_factors", Fragments._make(map(read_only, fragments)), read_only(spans))
        return self._numbers(factors, len(spans), "mean factors")

    def length_factors(self, counts: Floats, lengths: Floats) -> Floats:
        factors = self._call("length_factors", read_only(counts), read_only(lengths))
        return self._numbers(factors, len(counts), "length factors")

    def learned(self) -> Learned:
        return self._learned(self._call("learned"))


def frozen_problem(problem: Problem) -> Problem:
    classes = problem.classes
    arrays: dict[str, Any] = {
        name: read_only(getattr(classes, name)) for name in ("offsets", "transcripts", "weights", "counts")
    }
    own: dict[str, Any] = {name: read_only(getattr(problem, name)) for name in ("effective_lengths", "start", "prior")}
    return replace(problem, classes=replace(classes, **arrays), **own)
