"""From a problem to counts and replicates, for `quant` and `infer` alike."""

import logging
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from quantplug.choices.checked import CheckedOptimizer, CheckedSampler
from quantplug.choices.options import EstimateOptions
from quantplug.choices.request import DEFAULT_OPTIMIZER, Choice, Request
from quantplug.contracts.inference import Classes, Problem
from quantplug.support.arrays import Floats

log = logging.getLogger("quantplug")

TERM_DRAWS = 20  # replicates share these out, since each costs as much as several of them


@dataclass(frozen=True)
class Replicates:
    kind: str
    count: int
    draws: Iterator[Floats]


class Estimator:
    """The chosen optimizer and sampler."""

    def __init__(
        self, request: Request[Any], default_optimizer: str | None, defaults: Mapping[str, Any] | None = None
    ) -> None:
        """`defaults` are options of the default optimizer. They hold unless the request names an optimizer."""
        self._options: EstimateOptions = request.options
        self._threads = request.threads
        default = default_optimizer or DEFAULT_OPTIMIZER
        self.optimizer = CheckedOptimizer(request.choose("optimizer", self._options.optimizer, default, defaults))
        sampling = request.choose_sampler(self._options.sampler, self._options.num_replicates)
        self._sampler = CheckedSampler(sampling[0]) if sampling else None
        self._replicates = sampling[1] if sampling else 0

    @property
    def draws_replicates(self) -> bool:
        return self._sampler is not None

    @property
    def choices(self) -> list[Choice]:
        return [plugin.choice for plugin in (self.optimizer, self._sampler) if plugin]

    def problem(self, classes: Classes, effective_lengths: Floats, online_counts: Floats) -> Problem:
        return Problem(classes, effective_lengths, self.start(classes, online_counts), self._threads)

    def start(self, classes: Classes, online_counts: Floats) -> Floats:
        """Near equal counts. The online estimate saw few fragments, and VBEM would keep its zeros."""
        start = np.full(classes.transcript_count, max(classes.counts.sum() / classes.transcript_count, 100.0))
        return start if self._options.init_uniform else start + online_counts

    def replicates(
        self, problem: Problem, counts: Floats, drawn: Callable[[np.random.Generator], Problem] | None = None
    ) -> Replicates | None:
        """Drawn only as they are asked for. `drawn` gives the problem under other parameters of the terms."""
        if not self._sampler:
            return None
        log.info("Drawing %s replicates.", f"{self._replicates:,}")
        sampler, wanted, seed = self._sampler, self._replicates, self._options.seed

        def with_drawn_terms(drawn: Callable[[np.random.Generator], Problem]) -> Iterator[Floats]:
            for number, group in enumerate(np.array_split(range(wanted), min(wanted, TERM_DRAWS))):
                rng = np.random.default_rng([seed, number])
                other = drawn(rng)
                own_seed = int(rng.integers(2**62))
                yield from sampler.sample(other, self.optimizer.optimize(other), self.optimizer, len(group), own_seed)

        draws = with_drawn_terms(drawn) if drawn else sampler.sample(problem, counts, self.optimizer, wanted, seed)
        return Replicates(sampler.name, wanted, draws)
