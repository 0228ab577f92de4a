"""Equivalence classes, and the plugins that make and use them."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from quantplug.contracts.annotation import Genes
from quantplug.contracts.targets import Targets
from quantplug.support.arrays import Floats, Int32s, Int64s, are_offsets


class Components(NamedTuple):
    """Groups of transcripts that share no class with any other, so that each can be solved alone.

    Component c has classes[class_offsets[c] : class_offsets[c + 1]], and likewise members.
    """

    class_offsets: Int64s
    classes: Int64s
    member_offsets: Int64s
    members: Int64s
    entry_offsets: Int64s  # running total of the sizes of its classes: a measure of work


@dataclass(frozen=True)
class Classes:
    """Class c holds counts[c] fragments, each from one of transcripts[offsets[c] : offsets[c + 1]]."""

    offsets: Int64s
    transcripts: Int32s  # rising within a class
    weights: Floats  # mean conditional probabilities, before division by effective length
    counts: Floats
    transcript_count: int
    zones: Int32s | None = field(default=None, kw_only=True)  # of each entry, if a hit model gave zones
    # The mean middle of each entry's fragments on its transcript, in a run that corrects bias.
    centres: Floats | None = field(default=None, kw_only=True)
    # Shared by copies made with `dataclasses.replace`, and kept with the classes that they were found for.
    _found: list[tuple[Int64s, Int32s, Components]] = field(default_factory=list, repr=False, compare=False)

    def __len__(self) -> int:
        return len(self.counts)

    @property
    def components(self) -> Components:
        from quantplug.contracts.union_find import find_components

        for offsets, transcripts, components in self._found:
            if _same_memory(offsets, self.offsets) and _same_memory(transcripts, self.transcripts):
                return components
        components = Components._make(find_components(self.offsets, self.transcripts, self.transcript_count))
        self._found[:] = [(self.offsets, self.transcripts, components)]
        return components


def _same_memory(first: Int64s | Int32s, second: Int64s | Int32s) -> bool:
    return (first.ctypes.data, first.shape, first.strides) == (second.ctypes.data, second.shape, second.strides)


def classes_fault(classes: Classes) -> str | None:
    """What is wrong with classes that came from a plugin or a file."""
    offsets, transcripts = classes.offsets, classes.transcripts
    shapes: list[object] = [
        (array.dtype, array.shape) for array in (offsets, transcripts, classes.weights, classes.counts)
    ]
    rows, entries = classes.counts.size, transcripts.size
    if shapes != [
        (np.int64, (rows + 1,)),
        (np.int32, (entries,)),
        (np.float64, (entries,)),
        (np.float64, (rows,)),
    ]:
        return "arrays of the wrong type or shape"
    if not are_offsets(offsets, entries) or (np.diff(offsets) == 0).any():
        return "offsets that do not cut the entries into classes"
    rises = np.diff(transcripts) > 0
    rises[offsets[1:-1] - 1] = True
    if entries and not (rises.all() and transcripts.min() >= 0 and transcripts.max() < classes.transcript_count):
        return "transcripts that are unknown or out of order"
    if not all(np.isfinite(values).all() and (values > 0).all() for values in (classes.weights, classes.counts)):
        return "weights or counts that are not finite and above 0"
    return None


@dataclass(frozen=True)
class Problem:
    """Find the counts α that explain the classes: a fragment of class c comes from transcript t with a
    chance in proportion to α[t] × weight[c, t] / effective_lengths[t]."""

    classes: Classes
    effective_lengths: Floats
    start: Floats  # counts to start from, above 0
    threads: int = 1
    # A weight above 0 for each target, by which an optimizer or a sampler multiplies its prior. By default, 1.
    prior: Floats = field(default_factory=lambda: np.ones(0))
    genes: Genes | None = None
    targets: Targets = field(default_factory=lambda: Targets.of_transcripts(0))
    fragment_lengths: Floats = field(default_factory=lambda: np.ones(0))  # the chance of each length from 0
    library_type: str = ""  # as it was given or detected
    encoded_names: NDArray[np.bytes_] = field(default_factory=lambda: np.zeros(0, np.bytes_))

    def __post_init__(self) -> None:
        size = self.classes.transcript_count
        if len(self.targets) != size:  # made by hand, or cut from a larger problem
            object.__setattr__(self, "targets", Targets.of_transcripts(size))
            if np.size(self.prior) != size:
                object.__setattr__(self, "prior", np.ones(size))

    @cached_property
    def names(self) -> list[str]:
        return [name.decode() for name in self.encoded_names.tolist()]

    def with_counts(self, counts: Floats) -> "Problem":
        """The same problem with other class counts, on one thread."""
        counts = np.ascontiguousarray(counts, float)
        if counts.shape != self.classes.counts.shape or not ((counts >= 0) & (counts < np.inf)).all():
            raise ValueError(f"with_counts needs a finite count of 0 or more for each of {len(self.classes)} classes")
        return replace(self, classes=replace(self.classes, counts=counts), threads=1)


class Factorization:
    """Decides which fragments share a class: those with the same transcripts and the same labels."""

    keeps_weights = True  # False gives every transcript of a class the same weight

    def labels(self, offsets: Int64s, probabilities: Floats) -> Int32s:
        """A label for each hit, from its conditional probability. Called from several threads at once."""
        raise NotImplementedError


class Optimizer:
    def optimize(self, problem: Problem) -> Floats:
        """Each transcript's count; together, the classes' total. May be called from several threads."""
        raise NotImplementedError


class Sampler:
    def sample(
        self, problem: Problem, counts: Floats, optimizer: Optimizer, replicates: int, seed: int
    ) -> Iterator[Floats]:
        """Replicates of `counts`, one at a time, that depend on `seed` and not on `problem.threads`."""
        raise NotImplementedError
