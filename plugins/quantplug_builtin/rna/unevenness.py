"""How uneven coverage is for reasons other than ends, such as bias. A step in it must stand out from that."""

import numpy as np

from quantplug.api import Floats, Int64s
from quantplug_builtin.rna.ends import STRETCH, Side
from quantplug_builtin.rna.layout import offsets_of
from quantplug_builtin.rna.zones import END_WIDTH

LEAST_FRAGMENTS = 10.0  # in a stretch
LEAST_DEPTH = 50.0  # in a transcript
LEAST_PAIRS = 10
MEDIAN_OF_CHI_SQUARED = 0.455
CANDIDATES = np.append(0, np.geomspace(1e-3, 1, 31))
USUAL = 0.05  # for a sample too small to tell


def measure_unevenness(ends: Side, transcripts: Int64s, counts: Floats, lengths: Int64s, ramp: float) -> float:
    """u, the squared coefficient of variation of coverage, from pairs of neighbouring stretches in last exons.

    With counts a and b that have the variances v(a) and v(b) by chance, log(a / b) has the variance
    2 u + v(a) / a² + v(b) / b². The median ignores the few pairs that have a true end between them. The first
    `ramp` bases of a transcript are left out, since few fragments can end there.
    """
    transcripts = transcripts[counts[transcripts] >= LEAST_DEPTH]
    size, annotated = STRETCH // END_WIDTH, ends.bins.annotated[transcripts]
    usable = np.minimum(annotated - 1, (lengths[transcripts] - int(ramp)) // END_WIDTH)
    pairs = (usable // (2 * size)).clip(0)
    offsets = offsets_of(pairs)
    rank = np.arange(offsets[-1]) - np.repeat(offsets[:-1], pairs)
    firsts = np.repeat(ends.slots.offsets[transcripts] + annotated, pairs) - 2 * size * (rank + 1)
    slots = firsts[:, None, None] + np.arange(2 * size).reshape(2, size)
    counts = ends.slots.first_moment[slots].sum(axis=2, dtype=float)
    variances = ends.slots.second_moment[slots].sum(axis=2, dtype=float)
    telling = (counts.min(axis=1) > 0) & (counts.mean(axis=1) >= LEAST_FRAGMENTS)
    if telling.sum() < LEAST_PAIRS:
        return USUAL
    counts, variances = counts[telling], variances[telling]
    squares, by_chance = np.log(counts[:, 0] / counts[:, 1]) ** 2, (variances / counts**2).sum(axis=1)
    fitting = (u for u in CANDIDATES if np.median(squares / (2 * u + by_chance)) <= MEDIAN_OF_CHI_SQUARED)
    return float(next(fitting, CANDIDATES[-1]))
