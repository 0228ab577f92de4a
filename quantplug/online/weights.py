"""Conditional probabilities: alignment × orientation × fragment length, normalized within a fragment.

The start position's term is left out. The optimizer divides by effective length, which bias may change.
"""

from typing import NamedTuple

import numpy as np

from quantplug.contracts.mapping import Fate, Hits, Orientation
from quantplug.jit.decorators import inline, kernel
from quantplug.online.fragment_lengths import FragmentLengths
from quantplug.support.arrays import Bytes, Floats, Int32s, Int64s

UNSEEN_LENGTHS = 1e-6  # spread over all lengths, so that none is impossible
LEAST_LOG_RATIO = -200.0  # keeps a far worse alignment above zero


class HitModel(NamedTuple):
    transcript_lengths: Int32s
    orientation_weights: Floats
    length_pmf: Floats
    length_cdf: Floats
    mean_length: int
    weighs_pairs: bool  # by their fragment length
    weighs_lone_reads: bool  # by the chance that their fragment fits
    most_hits: int
    length_ratios: Floats  # by transcript length: the effective length as reported, over that by `length_pmf`
    hedges: bool = False  # True for single reads, whose fragment lengths are only assumed
    either_strand: Bytes = np.zeros(0, np.uint8)  # by target, as in `Targets`; empty if there are none

    def with_lengths(self, lengths: FragmentLengths) -> "HitModel":
        used, every = lengths.hedged() if self.hedges else lengths, np.arange(len(lengths.pmf))
        pmf = used.pmf + UNSEEN_LENGTHS / len(used.pmf)
        ratios = lengths.effective_lengths(every) / used.effective_lengths(every)
        return self._replace(
            length_pmf=pmf, length_cdf=np.cumsum(pmf), length_ratios=ratios, mean_length=round(lengths.mean)
        )


class Merged(NamedTuple):
    """The assigned fragments of a batch, with one entry for each of their transcripts."""

    offsets: Int64s
    transcripts: Int32s
    probabilities: Floats
    centres: Int32s  # the middle of the fragment on the transcript
    weights: Floats = np.ones(0)  # how many fragments each counts for; empty if all count for one
    zones: Int32s = np.zeros(0, np.int32)  # of each entry's first hit; empty if there are none


def weigh(hits: Hits, model: HitModel) -> tuple[Floats, Bytes]:
    """Each hit's conditional probability, and each fragment's fate under the model."""
    probabilities, fates = np.empty(len(hits.transcript)), hits.fate.copy()
    _weigh(hits, model, probabilities, fates)
    return probabilities, fates


def posterior(hits: Hits, probabilities: Floats, rates: Floats) -> Floats:
    """Each hit's chance of being its fragment's origin, given the fragments per base of its transcript."""
    joint = probabilities * rates
    fragment = hits.fragments()
    totals = np.bincount(fragment, joint, len(hits.fate))[fragment]
    return np.divide(joint, totals, out=probabilities.copy(), where=totals > 0)


def merge(
    hits: Hits, probabilities: Floats, mean_length: int, weights: Floats | None = None, zones: Int32s | None = None
) -> Merged:
    size = len(probabilities)
    zones = np.zeros(0, np.int32) if zones is None else zones
    out = Merged(
        np.empty(len(hits.offsets), np.int64),
        np.empty(size, np.int32),
        np.empty(size),
        np.empty(size, np.int32),
        zones=np.empty_like(zones),
    )
    fragments, entries = _merge(hits, probabilities, zones, mean_length, out)
    return Merged(
        out.offsets[: fragments + 1],
        out.transcripts[:entries],
        out.probabilities[:entries],
        out.centres[:entries],
        out.weights if weights is None else weights[np.bincount(hits.fragments(), probabilities, len(weights)) > 0],
        out.zones[:entries],
    )


@inline
def _orientation_term(hits: Hits, hit: int, model: HitModel) -> float:
    weight: float = model.orientation_weights[hits.orientation[hit]]
    if len(model.either_strand) and model.either_strand[hits.transcript[hit]]:
        return float(max(weight, model.orientation_weights[hits.orientation[hit] ^ 1]))  # the other strand's
    return weight


@inline
def _length_term(hits: Hits, hit: int, model: HitModel) -> float:
    longest = len(model.length_pmf) - 1
    transcript_length = model.transcript_lengths[hits.transcript[hit]]
    fitting = model.length_cdf[min(transcript_length, longest)]
    if hits.orientation[hit] < Orientation.SF.value:
        return model.length_pmf[min(hits.length[hit], longest)] / fitting if model.weighs_pairs else 1.0
    if not model.weighs_lone_reads:
        return 1.0
    is_reverse = hits.orientation[hit] & 1
    room = hits.start[hit] + hits.length[hit] if is_reverse else transcript_length - hits.start[hit]
    chance = model.length_cdf[max(0, min(room, transcript_length, longest))] / fitting
    return float(chance * model.length_ratios[min(transcript_length, longest)])


@kernel
def _weigh(hits: Hits, model: HitModel, probabilities: Floats, fates: Bytes) -> None:
    for hit in range(len(probabilities)):  # flat, so that the loads of transcript lengths overlap
        probabilities[hit] = _orientation_term(hits, hit, model) * _length_term(hits, hit, model)
    known_ratio, known_factor = 0.0, 1.0  # most hits that fall short do so by the same one mismatch
    for fragment in range(len(fates)):
        first, last = hits.offsets[fragment], hits.offsets[fragment + 1]
        if first == last:
            continue
        best = hits.log_probability[first]
        for hit in range(first + 1, last):
            best = max(best, hits.log_probability[hit])
        total = 0.0
        for hit in range(first, last):
            log_ratio = np.float64(hits.log_probability[hit]) - best
            if (log_ratio < 0) & (log_ratio != known_ratio):
                known_ratio, known_factor = log_ratio, np.exp(max(log_ratio, LEAST_LOG_RATIO))
            probabilities[hit] *= known_factor if log_ratio < 0 else 1.0
            total += probabilities[hit]
        if total == 0 or last - first > model.most_hits:
            fates[fragment] = Fate.WRONG_STRAND.value if total == 0 else Fate.TOO_MANY_HITS.value
            total = np.inf
        for hit in range(first, last):
            probabilities[hit] /= total


@kernel
def _merge(hits: Hits, probabilities: Floats, zones: Int32s, mean_length: int, out: Merged) -> tuple[int, int]:
    fragments = entries = out.offsets[0] = 0
    for fragment in range(len(hits.fate)):
        previous = -1
        for hit in range(hits.offsets[fragment], hits.offsets[fragment + 1]):
            if probabilities[hit] == 0:
                continue
            if hits.transcript[hit] == previous:
                out.probabilities[entries - 1] += probabilities[hit]
                continue
            previous = out.transcripts[entries] = hits.transcript[hit]
            out.probabilities[entries] = probabilities[hit]
            if len(zones):
                out.zones[entries] = zones[hit]
            reach = hits.length[hit] // 2
            if hits.orientation[hit] >= Orientation.SF.value:
                reach = hits.length[hit] - mean_length // 2 if hits.orientation[hit] & 1 else mean_length // 2
            out.centres[entries] = hits.start[hit] + reach
            entries += 1
        if previous >= 0:
            fragments += 1
            out.offsets[fragments] = entries
    return fragments, entries
