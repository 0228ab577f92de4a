"""From targets to the rows of `quant.sf`, where an index has more targets than transcripts."""

import numpy as np

from quantplug.contracts.targets import Targets
from quantplug.support.arrays import Floats


def row_lengths(targets: Targets, counts: Floats, lengths: Floats) -> Floats:
    """The effective length that keeps a row's TPM the sum of its targets': Σ count / Σ (count / length)."""
    own = lengths[: targets.transcript_count].copy()
    rates = targets.by_transcript(counts / lengths)
    has_variants = targets.by_transcript(counts * (targets.kind > 0)) > 0
    return np.divide(targets.by_transcript(counts), rates, out=own, where=has_variants & (rates > 0))
