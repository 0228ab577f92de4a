"""Plugins that act on a run as it goes: on its reads, on their hits, and on the problem that is solved."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import ArrayLike, NDArray

from quantplug.contracts.inference import Optimizer, Problem
from quantplug.contracts.learned import Learned
from quantplug.contracts.mapping import Hits, ReadBatch
from quantplug.contracts.reference import Reference
from quantplug.support.arrays import Bytes

MAX_FRAGMENT_WEIGHT = 1000.0
ZONE_BITS = 20


@dataclass(frozen=True)
class RunSetup:
    """What a read filter or a hit model is told of its run."""

    reference: Reference
    library_type: str  # as given, so perhaps "A"
    paired: bool | None  # None where only the alignments can tell
    assumed_fragment_length: float  # --fldMean
    threads: int
    has: frozenset[str]  # all that the run has of what a plugin may declare as its `needs`


@dataclass(frozen=True, kw_only=True)
class Filtered:
    """What a read filter does to a batch. It gives only the fields that it needs."""

    # Bases to cut from the reads' 5′ and 3′ ends: for each mate, one number, or one for each fragment.
    trim_start: ArrayLike = 0
    trim_end: ArrayLike = 0
    tags: Mapping[str, NDArray[Any]] = field(default_factory=dict)  # by name, a value for each fragment
    dropped: Mapping[str, ArrayLike] = field(default_factory=dict)  # by reason, whether each fragment is dropped


class ReadFilter:
    """Sees each batch before the mapper does."""

    in_order = False  # True: it gets one batch at a time, in the order of the input, and so may keep state

    def filter(self, batch: ReadBatch) -> Filtered:
        """Called from several threads at once, unless `in_order` is set."""
        raise NotImplementedError

    def learned(self) -> Learned:
        return Learned()


@dataclass(frozen=True)
class TargetSetup:
    """What a plugin has from which to make new targets."""

    reference: Reference  # with the targets of the plugins before it
    genome: Callable[[], Iterator[tuple[str, Bytes]]]  # each call reads the name and base codes of every chromosome
    threads: int
    settings: dict[str, int | float | str | bool]  # what the plugin puts here is kept as `Reference.settings`


class TargetModel:
    """Has a say in the problem before it is solved."""

    def adjust(self, problem: Problem, optimizer: Optimizer) -> Problem:
        """The problem with another prior, start, effective lengths or classes, by `dataclasses.replace`."""
        return problem

    def learned(self) -> Learned:
        return Learned()


@dataclass(frozen=True, kw_only=True)
class Reweighed:
    """What a hit model does to a batch. It gives only the fields that it needs."""

    hits: Hits | None = None  # in place of the batch's own
    # A number below 2**20 for each hit. Only fragments with the same zones share a class, and `Classes.zones` has them.
    zones: ArrayLike | None = None
    weights: ArrayLike = 1.0  # how many fragments each one counts for: above 0, and at most 1,000
    dropped: Mapping[str, ArrayLike] = field(default_factory=dict)  # by reason, whether each fragment is dropped


class HitModel(TargetModel):
    """Sees each batch after the mapper. It may use what it gathers there to `adjust` the problem."""

    in_order = False  # True: it gets one batch at a time, in the order of the input, and so may keep state

    def weigh(self, batch: ReadBatch, hits: Hits) -> Reweighed:
        """Called from several threads at once, unless `in_order` is set.

        A batch of alignments has mates only if the plugin `needs` the reads or their qualities.
        """
        raise NotImplementedError
