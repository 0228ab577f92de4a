"""Conditional probabilities of hits, normalized within each fragment.

    P(hit | transcript t) = alignment × orientation × length term / S(t)

The length term is p(l) for a pair of length l. For a lone read that has m bases from its first one to the end that
it points to, it is F(m) + h (1 − F(m)), the chance that its fragment fits or may overhang. S(t) is the transcript's
expected number of starts. The symbols are those of `FragmentLengths`.

The optimizer divides by the effective length E(t), which bias may change. So a weight holds E(t) / S(t), the
transcript's factor, in place of 1 / S(t).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from quantplug.contracts.mapping import Fate, Hits, Orientation
from quantplug.jit.decorators import inline, kernel
from quantplug.support.arrays import Bytes, Floats, Int32s, Int64s

LEAST_LOG_RATIO = -200.0  # keeps a far worse alignment above zero
OTHER_STRAND = 1  # the bit of an orientation that says F or R


class WeightModel(NamedTuple):
    transcript_lengths: Int32s
    orientation_weights: Floats
    length_terms: Floats  # of pairs, by l from 0 to --fldMax, and after them of lone reads, by m
    transcript_factors: Floats  # empty if all are 1
    most_transcripts: int  # a fragment that hits more is dropped
    either_strand: Bytes  # by target, as in `Targets`; empty if there are none


class Weighed(NamedTuple):
    probabilities: Floats  # of each hit
    fates: Bytes  # of each fragment
    # Whether a fragment's hits differ in their length terms. If not, those terms leave no trace in its probabilities.
    depends_on_lengths: NDArray[np.bool_]


class Merged(NamedTuple):
    """The assigned fragments of a batch, with one entry for each of their transcripts."""

    offsets: Int64s
    transcripts: Int32s
    probabilities: Floats
    centres: Int32s  # the middle of the fragment on the transcript
    weights: Floats = np.ones(0)  # how many fragments each counts for; empty if all count for one
    zones: Int32s = np.zeros((0, 0), np.int32)  # of each entry's first hit: a column for each plugin that gives some


def weigh(hits: Hits, model: WeightModel) -> Weighed:
    out = Weighed(np.empty(len(hits.transcript)), hits.fate.copy(), np.zeros(len(hits.fate), np.bool_))
    _weigh(hits, model, np.empty(len(hits.transcript), np.int32), out)
    return out


def posterior(hits: Hits, probabilities: Floats, rates: Floats) -> Floats:
    """Each hit's chance of being its fragment's origin, given the fragments per base of its transcript."""
    joint = probabilities * rates
    fragment = hits.fragments()
    totals = np.bincount(fragment, joint, len(hits.fate))[fragment]
    return np.divide(joint, totals, out=probabilities.copy(), where=totals > 0)


def draw_hits(hits: Hits, probabilities: Floats, rates: Floats, uniforms: Floats) -> Int64s:
    """One hit of each fragment, drawn by its posterior given each transcript's rate; −1 if it has no possible one."""
    chosen = np.full(len(hits.fate), -1)
    _draw_hits(hits, probabilities, rates, uniforms, chosen)
    return chosen


def merge(
    hits: Hits,
    probabilities: Floats,
    assumed_length: int,
    weights: Floats | None = None,
    zones: Int32s | None = None,
) -> Merged:
    """Hits without a chance are left out. `assumed_length` is of a lone read's fragment, or 0 if it is the read."""
    size = len(probabilities)
    zones = np.zeros((size, 0), np.int32) if zones is None else zones
    out = Merged(
        np.empty(len(hits.offsets), np.int64),
        np.empty(size, np.int32),
        np.empty(size),
        np.empty(size, np.int32),
        zones=np.empty_like(zones),
    )
    fragments, entries = _merge(hits, probabilities, zones, assumed_length, out)
    return Merged(
        out.offsets[: fragments + 1],
        out.transcripts[:entries],
        out.probabilities[:entries],
        out.centres[:entries],
        out.weights if weights is None else weights[np.bincount(hits.fragments(), probabilities, len(weights)) > 0],
        out.zones[:entries],
    )


@inline
def _is_reverse(hits: Hits, hit: int) -> bool:
    return bool(hits.orientation[hit] & OTHER_STRAND)


@inline
def _orientation_term(hits: Hits, hit: int, model: WeightModel) -> float:
    weight: float = model.orientation_weights[hits.orientation[hit]]
    if len(model.either_strand) and model.either_strand[hits.transcript[hit]]:
        return float(max(weight, model.orientation_weights[hits.orientation[hit] ^ OTHER_STRAND]))
    return weight


@inline
def _length_term_index(hits: Hits, hit: int, model: WeightModel) -> int:
    longest = len(model.length_terms) // 2 - 1
    if hits.orientation[hit] < Orientation.SF.value:
        return int(min(hits.length[hit], longest))
    whole = model.transcript_lengths[hits.transcript[hit]]
    ahead = hits.start[hit] + hits.length[hit] if _is_reverse(hits, hit) else whole - hits.start[hit]
    return int(longest + 1 + max(0, min(ahead, whole, longest)))


@inline
def _transcript_count(hits: Hits, first: int, last: int) -> int:
    count = 1
    for hit in range(first + 1, last):
        count += hits.transcript[hit] != hits.transcript[hit - 1]
    return count


@kernel
def _weigh(hits: Hits, model: WeightModel, term_indices: Int32s, out: Weighed) -> None:
    """probability ∝ exp(log probability of the alignment) × orientation × transcript's factor × length term."""
    probabilities = out.probabilities
    for hit in range(len(probabilities)):  # flat, so that the loads for different transcripts overlap
        term_indices[hit] = _length_term_index(hits, hit, model)
        probabilities[hit] = _orientation_term(hits, hit, model)
        if len(model.transcript_factors):
            probabilities[hit] *= model.transcript_factors[hits.transcript[hit]]
    known_ratio, known_factor = 0.0, 1.0  # most hits that fall short do so by the same one mismatch
    for fragment in range(len(out.fates)):
        first, last = hits.offsets[fragment], hits.offsets[fragment + 1]
        if first == last:
            continue
        best, terms_differ = hits.log_probability[first], False
        for hit in range(first + 1, last):
            best = max(best, hits.log_probability[hit])
            terms_differ |= term_indices[hit] != term_indices[first]
        out.depends_on_lengths[fragment] = terms_differ
        total = 0.0
        for hit in range(first, last):
            log_ratio = np.float64(hits.log_probability[hit]) - best
            if (log_ratio < 0) & (log_ratio != known_ratio):
                known_ratio, known_factor = log_ratio, np.exp(max(log_ratio, LEAST_LOG_RATIO))
            probabilities[hit] *= known_factor if log_ratio < 0 else 1.0
            if terms_differ:
                probabilities[hit] *= model.length_terms[term_indices[hit]]
            total += probabilities[hit]
        if total == 0:
            out.fates[fragment], total = Fate.WRONG_STRAND.value, np.inf
        elif last - first > model.most_transcripts and _transcript_count(hits, first, last) > model.most_transcripts:
            out.fates[fragment], total = Fate.TOO_MANY_HITS.value, np.inf
        for hit in range(first, last):
            probabilities[hit] /= total


@kernel
def _draw_hits(hits: Hits, probabilities: Floats, rates: Floats, uniforms: Floats, chosen: Int64s) -> None:
    """P(hit) ∝ its conditional probability × its transcript's rate."""
    for fragment in range(len(chosen)):
        first, last, total = hits.offsets[fragment], hits.offsets[fragment + 1], 0.0
        for hit in range(first, last):
            total += probabilities[hit] * rates[hits.transcript[hit]]
        left = uniforms[fragment] * total
        for hit in range(first, last):
            joint = probabilities[hit] * rates[hits.transcript[hit]]
            if joint > 0 and left >= 0:
                chosen[fragment] = hit
            left -= joint


@inline
def _centre(hits: Hits, hit: int, assumed_length: int) -> int:
    start, length = hits.start[hit], hits.length[hit]
    if hits.orientation[hit] < Orientation.SF.value or assumed_length == 0:
        return int(start + length // 2)
    return int(start + length - assumed_length // 2 if _is_reverse(hits, hit) else start + assumed_length // 2)


@kernel
def _merge(hits: Hits, probabilities: Floats, zones: Int32s, assumed_length: int, out: Merged) -> tuple[int, int]:
    """P(fragment | transcript) = the sum over its hits on that transcript. Returns the fragments and the entries."""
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
            for column in range(zones.shape[1]):
                out.zones[entries, column] = zones[hit, column]
            out.centres[entries] = _centre(hits, hit, assumed_length)
            entries += 1
        if previous >= 0:
            fragments += 1
            out.offsets[fragments] = entries
    return fragments, entries
