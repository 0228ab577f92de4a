"""The bootstrap: draw the classes' counts again, and run the optimizer on them.

Resampling cannot bring up a kind of fragment that the sample happened to miss. A transcript with no fragment of its own
would then be 0 in every replicate, however many of the shared ones could be its. So now and then a replicate lends a
transcript such a fragment, and takes it back from the estimate.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from quantplug.api import Classes, Floats, Int32s, Optimizer, Problem, Sampler, parallel_map
from quantplug_builtin.likelihood.matrix import ZERO_BELOW
from quantplug_builtin.samplers import BOOTSTRAP_PRIOR


class Bootstrap(Sampler):
    def __init__(self, reprojects: bool, prior: float = BOOTSTRAP_PRIOR) -> None:
        self._reprojects, self._prior = reprojects, prior

    def sample(
        self, problem: Problem, counts: Floats, optimizer: Optimizer, replicates: int, seed: int
    ) -> Iterator[Floats]:
        total = problem.classes.counts.sum()
        shares, fragments = problem.classes.counts / total, max(round(total), 1)
        borrowers = _in_shared_classes(problem.classes) if self._prior else np.zeros(0, np.int32)
        extended = replace(problem, classes=_with_own_classes(problem.classes, borrowers))
        mean_lent = self._prior * np.minimum(problem.prior[borrowers], 1)

        def replicate(number: int) -> Floats:
            rng = np.random.default_rng([seed, number])
            drawn, lent = rng.multinomial(fragments, shares) * (total / fragments), rng.poisson(mean_lent)
            estimate = optimizer.optimize(extended.with_counts(np.append(drawn, lent))).copy()
            if self._reprojects:
                return _reprojected(problem, estimate)
            estimate[borrowers] -= lent
            estimate[estimate <= ZERO_BELOW] = 0
            return estimate

        return parallel_map(replicate, range(replicates), problem.threads)


def _in_shared_classes(classes: Classes) -> Int32s:
    sizes, is_shared = np.diff(classes.offsets), np.zeros(classes.transcript_count, bool)
    is_shared[classes.transcripts[np.repeat(sizes > 1, sizes)]] = True
    return np.flatnonzero(is_shared).astype(np.int32)


def _with_own_classes(classes: Classes, transcripts: Int32s) -> Classes:
    """The classes, followed by one for each of these transcripts alone."""
    ones = np.ones(len(transcripts))
    return Classes(
        np.append(classes.offsets, classes.offsets[-1] + np.arange(1, len(transcripts) + 1)),
        np.append(classes.transcripts, transcripts),
        np.append(classes.weights, ones),
        np.append(classes.counts, ones),
        classes.transcript_count,
    )


def _reprojected(problem: Problem, estimate: Floats) -> Floats:
    """One plain step on the original classes: N[t] = Σ_c n[c] w[c, t] α[t] / T[c]."""
    classes = problem.classes
    # A class whose transcripts all drew nothing is shared by its weights alone.
    joint = classes.weights * ((estimate + 1e-100) / problem.effective_lengths)[classes.transcripts]
    joint *= np.repeat(classes.counts / np.add.reduceat(joint, classes.offsets[:-1]), np.diff(classes.offsets))
    shared = np.bincount(classes.transcripts, joint, classes.transcript_count)
    return np.where(shared > ZERO_BELOW, shared, 0)
