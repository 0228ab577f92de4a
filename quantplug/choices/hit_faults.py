"""What is wrong with the hits that a plugin returned."""

import numpy as np

from quantplug.contracts.mapping import Fate, Hits, Orientation
from quantplug.jit.decorators import kernel

HIT_TYPES = (np.int64, np.uint8, np.int32, np.int32, np.int32, np.uint8, np.float32)
FATES, ORIENTATIONS = len(Fate), len(Orientation)
FAULTS = (
    None,
    "offsets that do not cut the hits into fragments",
    "a fate that is unknown, or is not ASSIGNED exactly where there are hits",
    "transcripts that are unknown or out of order",
    "an unknown orientation, or a length below 1",
    "a log probability that is NaN or infinite",
)


def first_fault(hits: Hits, transcript_count: int) -> str | None:
    return FAULTS[_first_fault(hits, transcript_count)]


@kernel
def _first_fault(hits: Hits, transcript_count: int) -> int:
    total = len(hits.transcript)
    if hits.offsets[0] != 0 or hits.offsets[len(hits.fate)] != total:
        return 1
    # Flat loops without early exits, which vectorize. A fall in transcript is allowed only between fragments.
    unordered = bad_fate = unknown = bad_shape = not_finite = False
    for fragment in range(len(hits.fate)):
        size = hits.offsets[fragment + 1] - hits.offsets[fragment]
        unordered |= (size < 0) | (hits.offsets[fragment] < 0)
        bad_fate |= (hits.fate[fragment] >= FATES) | ((hits.fate[fragment] == 0) != (size > 0))
    if unordered or bad_fate:
        return 1 if unordered else 2
    falls = 0
    for hit in range(total):
        unknown |= (hits.transcript[hit] < 0) | (hits.transcript[hit] >= transcript_count)
        bad_shape |= (hits.orientation[hit] >= ORIENTATIONS) | (hits.length[hit] < 1)
        not_finite |= not abs(hits.log_probability[hit]) < np.inf
    for hit in range(total - 1):
        falls += hits.transcript[hit + 1] < hits.transcript[hit]
    for fragment in range(len(hits.fate)):
        first = hits.offsets[fragment]
        if first > 0 and hits.fate[fragment] == 0:
            falls -= hits.transcript[first] < hits.transcript[first - 1]
    return 3 if unknown or falls else 4 if bad_shape else 5 if not_finite else 0
