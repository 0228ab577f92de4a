"""Telling a model of position from a model of sequence, by what its factors do.

Position is fitted beside every model, so that a model of sequence is not blamed for it. But a plugin that models
position itself must have the first claim, or it would learn a flat curve. So the same small step is taken on two
transcripts of about the same length. With a and b the changes in the model's log factor on the two,

    agreement = 2 Σ a b / Σ (a² + b²)

It is near 1 for a model of position. It is near 0 for a model of sequence, even where composition drifts from one end
of all transcripts to the other, because a small step hardly feels that drift.
"""

import numpy as np

from quantplug.choices.checked import CheckedBiasModel
from quantplug.contracts.bias import Fragments
from quantplug.support.arrays import Floats, Int32s, Int64s

TRIED_TRANSCRIPTS, PLACES = 64, 32
RANKS_APART = 2  # by length: the very next transcript may be another allele, with the same sequence
LEAST_AGREEMENT = 0.6


def goes_by_position(model: CheckedBiasModel, transcripts: Int64s, lengths: Int64s, fragment_length: int) -> bool:
    """Whether a fitted model goes by distance from either end, or by relative place. `lengths` are the transcripts'."""
    ranked = np.argsort(lengths, kind="stable")
    ranked = ranked[lengths[ranked] >= fragment_length + PLACES]
    ranked = ranked[:: len(ranked) // TRIED_TRANSCRIPTS + 1]
    if len(ranked) < 2:
        return False
    apart = min(RANKS_APART, len(ranked) - 1)
    shorter, longer = ranked[:-apart], ranked[apart:]
    places = np.linspace(0, 1, PLACES)
    starts = np.outer(lengths[shorter] - fragment_length, places).astype(np.int32)

    def steps(which: Int64s, starts: Int32s) -> Floats:
        sources, sizes = np.repeat(transcripts[which], PLACES), np.full(starts.size, fragment_length)
        fragments = Fragments._make(column.astype(np.int32) for column in (sources, starts.ravel(), sizes))
        return np.diff(np.log(model.factors(model.features(fragments), starts.size)).reshape(starts.shape))

    first, extra_bases = steps(shorter, starts), (lengths[longer] - lengths[shorter])[:, None]
    for share_before in (
        0,
        1,
        places,
    ):  # the same distance from the 5′ end, from the 3′ end, or the same relative place
        second = steps(longer, starts + (extra_bases * share_before).astype(np.int32))
        if 2 * np.sum(first * second) > LEAST_AGREEMENT * np.sum(first**2 + second**2):
            return True
    return False
