"""Terms: the parts of the model that are fitted together with the abundances.

A fragment of class c comes from target t with a chance in proportion to

    count[t] × weight[c, t] × Π weights[c, t]  /  (effective length[t] × Π lengths[t])

where the products are over the effects of all terms.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from quantplug.contracts.bias import Fragments
from quantplug.contracts.inference import Classes, Problem
from quantplug.contracts.learned import Learned
from quantplug.contracts.mapping import Hits, ReadBatch
from quantplug.contracts.models import Reweighed
from quantplug.support.arrays import Floats, Int32s, Int64s


@dataclass(frozen=True, kw_only=True)
class Effect:
    """What a term makes of the evidence. It gives only the fields that it needs."""

    weights: ArrayLike = 1.0  # a factor above 0 for each entry of the classes
    lengths: ArrayLike = 1.0  # for each target, the mean of that factor over all the fragments that it could give
    # Targets without a row whose level the term sets, so that their `weights` are fragments for each base.
    # Only the effect that `Term.start` returns is asked for them.
    background: ArrayLike = ()


@dataclass(frozen=True)
class Fit:
    """How the loop stands, as one term sees it."""

    problem: Problem  # the evidence, with this term's zones. No effect is in it.
    counts: Floats  # of each target
    effective_lengths: Floats  # with the effects of all terms
    expected: Floats  # of each entry: how many of its class's fragments are credited to it
    is_opening: bool  # True until the abundances have settled for the first time
    # The product of the other terms' factors, scaled to a mean of 1 on each target. None if no term gives any.
    other_factors: Callable[[Fragments], Floats] | None = None


class Term:
    """Only `update` is required."""

    in_order = False  # as for a hit model

    def weigh(self, batch: ReadBatch, hits: Hits) -> Reweighed:
        """As a hit model's. Here a term gives the zones that it needs. `infer` does not call it."""
        return Reweighed()

    def start(self, problem: Problem, tallies: Mapping[str, NDArray[Any]]) -> Effect | None:
        """The effect to begin with, or None to stay out of this run.

        `tallies` are the arrays that a hit model of the term's own name learned, if there is one.
        """
        return Effect()

    def update(self, fit: Fit) -> Effect:
        """Fit the term's parameters to the expected counts, and return its new effect."""
        raise NotImplementedError

    def factors(self, fragments: Fragments) -> Floats:
        """Its factor for any fragments, so that other terms can allow for it. They may overhang their targets."""
        raise NotImplementedError

    def draw(self, fit: Fit, rng: np.random.Generator) -> Effect:
        """For replicates: an effect with parameters drawn from their posterior. The fitted ones must stay."""
        raise NotImplementedError

    def learned(self) -> Learned:
        return Learned()


@dataclass(frozen=True)
class SampleEvidence:
    """All that collecting leaves for the loop. Nothing changes it, and `quant.h5` keeps it."""

    classes: Classes
    zones: Mapping[str, Int32s]  # of each entry, by the plugin that gave them
    effective_lengths: Floats  # without any effect
    tallies: Mapping[str, Mapping[str, NDArray[Any]]] = field(default_factory=dict)  # by term
    # What a term's `RunSetup` needs of the reference, and a result does not hold anyway.
    lengths: Int64s = field(default_factory=lambda: np.zeros(0, np.int64))  # without clipped tails
    indexed_genes: Int64s = field(default_factory=lambda: np.zeros(0, np.int64))  # empty unless -g replaced them
