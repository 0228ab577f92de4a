"""The warning for files that were given as lanes of one sample, and look like different samples."""

import logging
from collections.abc import Sequence

import numpy as np

from quantplug.api import Floats
from quantplug_builtin.qc.likeness import differences

log = logging.getLogger("quantplug")

COMPARED_ROWS = (50, 500)  # a shallow lane shows a difference only in its strongest genes
NOISE = 1.2  # optical duplicates stay in their lane, and add to the noise of counting
MOST_SPREAD = 0.1  # mice of one strain and condition differ by more, and flow cells by less
LIKE_LENGTHS = 1.1


def warn_of_different_lanes(files: Sequence[str], counts: Floats, read_lengths: Floats, by_gene: bool) -> None:
    """Each lane is compared with the largest. Reads of another length fit other isoforms, so those need genes."""
    main, spreads = int(counts.sum(axis=1).argmax()), {}
    for file, own, length in zip(files, counts, read_lengths, strict=True):
        if by_gene or length / LIKE_LENGTHS <= read_lengths[main] <= length * LIKE_LENGTHS:
            spreads[file] = max(differences(own, counts[main], rows).spread(NOISE) for rows in COMPARED_ROWS)
    if others := [file for file, spread in spreads.items() if spread > MOST_SPREAD]:
        log.warning(
            "The lanes look like different samples: genes differ between %s and %s by about %.0f%%, beyond the noise "
            "of counting. All the files of a run are added up. If they are different samples, give each a run of its "
            "own, or use `quantplug study`.",
            files[main],
            ", ".join(others[:3]) + ", …" * (len(others) > 3),
            100 * np.expm1(max(spreads.values())),
        )
