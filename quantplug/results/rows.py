"""From targets to the rows of `quant.sf`, where an index has more targets than transcripts."""

import numpy as np

from quantplug.contracts.inference import Classes
from quantplug.contracts.targets import Targets
from quantplug.support.arrays import Floats, offsets_of


def row_lengths(targets: Targets, counts: Floats, lengths: Floats) -> Floats:
    """The effective length that keeps a row's TPM the sum of its targets': Σ count / Σ (count / length)."""
    own = lengths[: targets.transcript_count].copy()
    rates = targets.by_transcript(counts / lengths)
    has_variants = targets.by_transcript(counts * (targets.kind > 0)) > 0
    return np.divide(targets.by_transcript(counts), rates, out=own, where=has_variants & (rates > 0))


def row_classes(classes: Classes, targets: Targets, counts: Floats, lengths: Floats) -> Classes:
    """Classes over transcripts that have the same estimates as these over targets.

    A class keeps the share of its fragments that goes to rows. A row's weight is the mean of its targets' weights,
    by their fragments for each base.
    """
    row_count = targets.transcript_count
    rates = counts / lengths + 1e-100  # so that targets without fragments still share by their weights
    of_class = np.repeat(np.arange(len(classes)), np.diff(classes.offsets))
    joint, rows = classes.weights * rates[classes.transcripts], targets.transcript[classes.transcripts]
    reported = rows >= 0
    shares = np.bincount(of_class, joint * reported, len(classes)) / np.bincount(of_class, joint, len(classes))
    kept = reported & (shares * classes.counts > 1e-8)[of_class]
    of_class, rows, joint = of_class[kept], rows[kept], joint[kept]
    keys = of_class * row_count + rows
    if (keys[1:] <= keys[:-1]).any():  # some class has two targets of one row, or their rows are out of order
        _, firsts, entry = np.unique(keys, return_index=True, return_inverse=True)
        of_class, rows, joint = of_class[firsts], rows[firsts], np.bincount(entry, joint)
    sizes = np.bincount(of_class)
    numbers, sizes = np.flatnonzero(sizes), sizes[sizes > 0]
    transcripts, offsets = rows.astype(np.int32), offsets_of(sizes)
    weights = joint / targets.by_transcript(rates)[transcripts]
    weights = weights / np.repeat(np.add.reduceat(weights, offsets[:-1]), sizes)
    return Classes(offsets, transcripts, weights, (shares * classes.counts)[numbers], row_count)
