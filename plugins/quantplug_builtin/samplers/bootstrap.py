"""The bootstrap: draw the classes' counts again, and run the optimizer on them."""

from collections.abc import Iterator

import numpy as np

from quantplug.api import Floats, Optimizer, Problem, Sampler, parallel_map
from quantplug_builtin.likelihood.matrix import ZERO_BELOW


class Bootstrap(Sampler):
    def __init__(self, reprojects: bool) -> None:
        self._reprojects = reprojects

    def sample(
        self, problem: Problem, counts: Floats, optimizer: Optimizer, replicates: int, seed: int
    ) -> Iterator[Floats]:
        total = problem.classes.counts.sum()
        shares, fragments = problem.classes.counts / total, max(round(total), 1)

        def replicate(number: int) -> Floats:
            drawn = np.random.default_rng([seed, number]).multinomial(fragments, shares)
            estimate = optimizer.optimize(problem.with_counts(drawn * (total / fragments)))
            return _reprojected(problem, estimate) if self._reprojects else estimate

        return parallel_map(replicate, range(replicates), problem.threads)


def _reprojected(problem: Problem, estimate: Floats) -> Floats:
    classes = problem.classes
    # A class whose transcripts all drew nothing is shared by its weights alone.
    joint = classes.weights * ((estimate + 1e-100) / problem.effective_lengths)[classes.transcripts]
    joint *= np.repeat(classes.counts / np.add.reduceat(joint, classes.offsets[:-1]), np.diff(classes.offsets))
    shared = np.bincount(classes.transcripts, joint, classes.transcript_count)
    return np.where(shared > ZERO_BELOW, shared, 0)
