"""From the evidence and its fit to ordinary classes, which any optimizer or sampler can take.

Each class keeps the share of its fragments that is not background. Classes whose weights are then alike become one.
"""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from quantplug.contracts.inference import Classes, Factorization
from quantplug.jit.decorators import kernel
from quantplug.online.class_table import ClassTable
from quantplug.online.weights import Merged
from quantplug.support.arrays import Floats, Int32s, Int64s
from quantplug.support.threads import parallel_each

TASK_CLASSES = 1 << 15
NEGLIGIBLE = 1e-3  # an entry is dropped if it has less than this of its class's weight, and of its fragments
LEAST_KEPT = 1e-4  # a class that is background but for this share is dropped
LABEL_STEP, LABELS = 1.6, 8  # weights are alike within this factor, and all that are this many steps down


class _ByRatio(Factorization):
    """Fitted weights span many powers of ten, so they are told apart by their ratios."""

    def labels(self, offsets: Int64s, probabilities: Floats) -> Int32s:
        steps = np.log(probabilities.astype(np.float32).clip(1e-30)) * np.float32(-1 / np.log(LABEL_STEP))
        return np.asarray(np.minimum(steps + np.float32(0.25), LABELS), np.int32)


def without_background(
    classes: Classes, zones: Mapping[str, Int32s], expected: Floats, is_background: NDArray[np.bool_], threads: int
) -> tuple[Classes, dict[str, Int32s]]:
    """The new classes, which agree in all these `zones`, and the zones of their entries."""
    table = ClassTable(_ByRatio(), keeps_centres=False)

    def add(first: int) -> None:
        offsets = classes.offsets[first : first + TASK_CLASSES + 1]
        kept, weights = np.empty(offsets[-1] - offsets[0], np.int64), np.empty(offsets[-1] - offsets[0])
        new_offsets, counts = np.zeros(len(offsets), np.int64), np.empty(len(offsets))
        rows = _thin(
            offsets, classes.transcripts, classes.weights, expected, is_background, new_offsets, kept, weights, counts
        )
        kept = kept[: new_offsets[rows]]
        columns = np.array([values[kept] for values in zones.values()], np.int32).reshape(len(zones), len(kept))
        targets, no_centres = classes.transcripts[kept], np.zeros(0, np.int32)
        # The table cuts numbers to fixed point, and a whole one must not lose a step because its last bit was off.
        weights, counts = (values.astype(np.float32).astype(float) for values in (weights[: len(kept)], counts[:rows]))
        table.add(Merged(new_offsets[: rows + 1], targets, weights, no_centres, counts, columns.T))

    parallel_each(add, range(0, len(classes), TASK_CLASSES), threads)
    thinned, columns = table.finish(classes.transcript_count, threads)
    return thinned, dict(zip(zones, columns, strict=False))


@kernel
def _thin(
    offsets: Int64s,
    targets: Int32s,
    weights: Floats,
    expected: Floats,
    is_background: NDArray[np.bool_],
    new_offsets: Int64s,
    kept: Int64s,
    new_weights: Floats,
    counts: Floats,
) -> int:
    """Lists the entries that are `kept`, with weights that add up to 1 in each class. Returns the classes' number."""
    rows = size = 0
    for row in range(len(offsets) - 1):
        fragments = count = weight = 0.0
        for entry in range(offsets[row], offsets[row + 1]):
            fragments += expected[entry]
            if not is_background[targets[entry]]:
                count, weight = count + expected[entry], weight + weights[entry]
        if count <= LEAST_KEPT * fragments:
            continue
        for entry in range(offsets[row], offsets[row + 1]):
            matters = weights[entry] >= NEGLIGIBLE * weight or expected[entry] >= NEGLIGIBLE * count
            if matters and not is_background[targets[entry]]:
                kept[size], new_weights[size] = entry, weights[entry] / weight
                size += 1
        counts[rows] = count
        rows += 1
        new_offsets[rows] = size
    return rows
