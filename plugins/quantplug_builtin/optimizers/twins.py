"""Twins: transcripts with the same weight in every class, such as copies of one sequence.

No fragment tells them apart, and VBEM's sparse prior would give all to whichever rounding error favours. So they are
solved as one transcript, with the sum of their priors, and share its count afterwards.
"""

import numpy as np

from quantplug.api import Floats, Int32s, Int64s, Problem, kernel


class Twins:
    def __init__(self, problem: Problem) -> None:
        classes = problem.classes
        # Columns that differ have different products with a random vector.
        probe = np.random.default_rng(0).uniform(1, 2, len(classes)) * (classes.counts > 0)
        products = np.zeros(classes.transcript_count)
        _multiply(classes.offsets, classes.transcripts, classes.weights, probe, products)
        present = np.flatnonzero(products)
        keys = products[present] / problem.effective_lengths[present]
        _, firsts, groups = np.unique(keys, return_index=True, return_inverse=True)
        self._firsts = np.arange(len(products))  # for each transcript, the one that stands for it
        self._firsts[present] = present[firsts[groups]]
        self.is_first = self._firsts == np.arange(len(products))

    def summed(self, values: Floats) -> Floats:
        """Each group's sum, at its first transcript."""
        return np.bincount(self._firsts, values, len(values)).astype(float)

    def shared(self, counts: Floats, proportions: Floats) -> Floats:
        return counts[self._firsts] * (proportions / self.summed(proportions)[self._firsts])


@kernel
def _multiply(offsets: Int64s, transcripts: Int32s, weights: Floats, probe: Floats, products: Floats) -> None:
    for row in range(len(probe)):
        for entry in range(offsets[row], offsets[row + 1]):
            products[transcripts[entry]] += weights[entry] * probe[row]
