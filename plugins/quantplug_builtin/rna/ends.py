"""Where transcripts really start and end.

Annotated ends are often not the real ones. Fragments past an annotated end then speak for a longer isoform that is
absent, and their lack before it speaks for a shorter one. So each transcript has a *survival* S[j] at each end: the
share of its molecules that reach bin j. It is the factor of a fragment whose edge lies in that bin.

Going outward S can only fall, so it is the level of a hidden Markov chain, whose chances of a fall are learned from
all the transcripts of the sample. The fitted S is the posterior mean of the level.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from quantplug.api import Float32s, Floats, Fragments, Int64s, inline, kernel, parallel_each, parallel_map
from quantplug_builtin.rna import chain as chains
from quantplug_builtin.rna.chain import AT_ANNOTATED, GROUPS, Chain, Scratch, Tally, find_posterior
from quantplug_builtin.rna.constants import (
    ANNOTATED_FALL,
    CLEAR_BINS,
    END_FALLS,
    END_LEVELS,
    FORBIDDEN,
    GONE,
    LEAST_TEACHING,
    START_FALLS,
    START_LEVELS,
    WHOLE_FALLS,
)
from quantplug_builtin.rna.layout import Layout, offsets_of, ranks_within
from quantplug_builtin.rna.lengths import Lengths, places_in, share_fitting
from quantplug_builtin.rna.limits import Limits
from quantplug_builtin.rna.zones import END_BINS, Bins, outer_offset

LEAST_LOG_RATIO = -60.0
PRIOR_FRAGMENTS = 2.0
TASK_TRANSCRIPTS = 2048


class Side(NamedTuple):
    """One end of every target, as far as the annotation settles it. A variant has the slots of its transcript."""

    is_start: bool
    bins: Bins
    limits: Limits
    first: Int64s  # every molecule reaches the bins up to this one
    last: Int64s  # and none reaches past this one
    slots: Int64s  # where its bins begin in the arrays of all bins. Those that never move share the slots from 0.
    slot_count: int


class Survival(NamedTuple):
    """One end of every transcript, as it is fitted."""

    levels: Float32s  # S, for each slot
    chain: Chain
    gain: Floats  # the places for fragments that this end adds to its transcript, or takes from it
    earlier: Floats  # the chance that half of the molecules or more stop clearly inside
    later: Floats  # that half or more reach clearly outside


class Moments(NamedTuple):
    """Σ n q and Σ n q² over the classes of each slot.

    A class has n fragments, and q is the share of them that the transcript would take if S were 1 there.
    """

    first: Float32s
    second: Float32s


class Seen(NamedTuple):
    """What an update of one end starts from."""

    moments: Moments
    factors: Float32s  # of the other terms, for each slot; empty without any
    other_gain: Floats  # that of the transcript's other end


class Sample(NamedTuple):
    """What an update knows of each transcript, and of the library."""

    annotated_lengths: Int64s
    counts: Floats
    densities: Floats  # fragments for each place that all its molecules reach
    lengths: Lengths
    unevenness: float  # u, the squared coefficient of variation of coverage, times the bases that vary together
    uniforms: Floats  # if there are any, S is that quantile of the level, and not its mean
    pace: float  # the share of the way to its new survival that an end goes, unless it is contested


def new_side(layout: Layout, bins: Bins, limits: Limits, may_move: Int64s, is_start: bool) -> Side:
    """Only the transcripts that `may_move` have slots of their own."""
    row, width = layout.row.clip(0), bins.width
    sizes = np.zeros(len(row), np.int64)
    sizes[may_move] = bins.last[may_move] + 1
    has_slots = (layout.row >= 0) & (sizes[row] > 0)
    most_inside, most_outside = bins.annotated.max() + 1, (bins.last - bins.annotated).max()
    offsets = most_inside + most_outside + offsets_of(sizes)
    first = (bins.annotated - (limits.inward[row] - bins.phase + width) // width).clip(0, bins.annotated)
    last = np.minimum(
        bins.annotated + (limits.outward[row] + bins.phase) // width * (limits.outward[row] > 0), bins.last
    )
    first, last = (np.where(has_slots, number, bins.annotated) for number in (first, last))
    slots = np.where(has_slots, offsets[row], most_inside - 1 - bins.annotated)
    return Side(is_start, bins, limits, first, last, slots, int(offsets[-1]))


def annotated_survival(side: Side) -> Survival:
    levels = np.ones(side.slot_count, np.float32)
    _close_at_annotated(side, levels)
    return Survival(levels, _first_chain(side), *np.zeros((3, len(side.slots))))


def _first_chain(side: Side) -> Chain:
    inside, outside = START_FALLS if side.is_start else END_FALLS
    falls = side.bins.width * np.where(np.arange(GROUPS) < AT_ANNOTATED, inside, outside)
    falls[AT_ANNOTATED] = ANNOTATED_FALL
    return chains.new_chain(START_LEVELS if side.is_start else END_LEVELS, falls, np.full(GROUPS, WHOLE_FALLS))


@kernel
def _close_at_annotated(side: Side, levels: Float32s) -> None:
    for target, slot in enumerate(side.slots):
        for number in range(side.bins.annotated[target] + 1, side.bins.last[target] + 1):
            levels[slot + number] = GONE if number <= side.last[target] else FORBIDDEN


def slot_factors(
    side: Side, transcripts: Int64s, sample: Sample, factors: Callable[[Fragments], Floats] | None
) -> Float32s:
    """What other terms, such as bias, make of a typical fragment whose edge is in each slot. Empty without any."""
    if factors is None:
        return np.ones(0, np.float32)
    sizes = side.last[transcripts] - side.first[transcripts]
    transcript = np.repeat(transcripts, sizes)
    number = side.first[transcript] + 1 + ranks_within(offsets_of(sizes))
    offsets, limits = (number - side.bins.annotated[transcript]) * side.bins.width, side.limits

    def factors_at(targets: Int64s, inward: Int64s) -> Floats:
        whole = sample.annotated_lengths[targets]
        length = np.minimum(whole, round(sample.lengths.mean))
        start = (inward if side.is_start else whole - length - inward).clip(0, whole - length)
        return factors(Fragments(*np.array([targets, start, length], np.int32)))

    # Past its annotated end, a transcript must pay for a place what an isoform that holds it does, or it would gain by
    # moving there. Past that isoform's exon nothing is known, and the last factor goes on.
    values, further = factors_at(transcript, -offsets), np.minimum(offsets, limits.shared[transcript])
    shared = np.flatnonzero(further > 0)
    partner, rest = limits.partner[transcript[shared]], limits.partner_rest[transcript[shared]]
    values[shared] *= factors_at(partner, rest - further[shared]) / factors_at(partner, rest)
    of_slots = np.ones(side.slot_count, np.float32)
    of_slots[side.slots[transcript] + number] = values
    return of_slots


def fitted_survival(
    side: Side, seen: Seen, sample: Sample, before: Survival, transcripts: Int64s, threads: int
) -> Survival:
    """For these `transcripts`, and as annotated for the rest."""
    after, size = annotated_survival(side)._replace(chain=before.chain), len(before.chain.levels)

    def tasks(numbers: Int64s) -> list[Int64s]:
        return [numbers[first : first + TASK_TRANSCRIPTS] for first in range(0, len(numbers), TASK_TRANSCRIPTS)]

    def update(some: Int64s) -> Tally:
        tally = chains.new_tally()
        _update(side, seen, sample, some, chains.new_scratch(size), before.levels, after, tally)
        return tally

    tally = Tally._make(np.sum([chains.new_tally(), *parallel_map(update, tasks(transcripts), threads)], axis=0))
    parallel_each(
        lambda some: _measure(side, seen, sample, some, np.empty(END_BINS), after), tasks(transcripts), threads
    )
    return after._replace(chain=chains.learned_chain(_first_chain(side), tally))


@inline
def _yield_of(side: Side, factors: Float32s, transcript: int, number: int, lengths: Lengths) -> float:
    """v: the other terms' factor, times the share of a bin's fragments that can be mapped.

    Beyond what any isoform holds, those are only the ones that lie within the outer exon.
    """
    offset, factor = outer_offset(side.bins, transcript, number), 1.0
    if offset > side.limits.shared[transcript]:
        factor = share_fitting(lengths, side.limits.exon_size[transcript] + offset - side.bins.width // 2)
    return factor * factors[side.slots[transcript] + number] if len(factors) else factor


@inline
def _expose(side: Side, seen: Seen, sample: Sample, transcript: int, exposures: Floats) -> None:
    """e[j] = (G(L + b[j]) − G(L + b[j − 1])) × v[j], for a length L and the offset b[j] at which bin j closes.

    Here and below, the scratch arrays begin with the bin `first`, which stands for all that is further in.
    """
    first, lengths, factors = side.first[transcript], sample.lengths, seen.factors
    bases = sample.annotated_lengths[transcript] + seen.other_gain[transcript]
    inside = places_in(lengths, bases + outer_offset(side.bins, transcript, first))
    for number in range(first + 1, side.last[transcript] + 1):
        places = places_in(lengths, bases + outer_offset(side.bins, transcript, number))
        exposures[number - first] = (places - inside) * _yield_of(side, factors, transcript, number, lengths)
        inside = places


@inline
def _full_density(side: Side, moments: Moments, levels: Float32s, sample: Sample, transcript: int, e: Floats) -> float:
    """The transcript's density without the bins whose survival has fallen.

    Those would bend it to fit whatever survival they have, and so keep a wrong one in place.
    """
    density, count = sample.densities[transcript], sample.counts[transcript] + PRIOR_FRAGMENTS
    places = count / density
    for at in range(1, side.last[transcript] - side.first[transcript] + 1):
        slot = side.slots[transcript] + side.first[transcript] + at
        level, taken, fallen = levels[slot], moments.first[slot], min(2 * (1 - levels[slot]), 1.0)
        share = min(moments.second[slot] / taken, 1.0) if taken > 0 else 0.0
        count -= fallen * taken * level / (1 - (1 - np.float64(level)) * share)
        places -= fallen * level * e[at]
    return float(max(count, PRIOR_FRAGMENTS) / max(places, PRIOR_FRAGMENTS / density))


@inline
def _contested(side: Side, moments: Moments, transcript: int) -> float:
    """The share of its bins' fragments that others would take even so. Two such ends could trade places for ever."""
    taken = own = 0.0
    for slot in range(side.slots[transcript] + side.first[transcript], side.slots[transcript] + side.last[transcript]):
        taken, own = taken + moments.first[slot + 1], own + moments.second[slot + 1]
    return 1 - own / taken if taken > 0 else 0.0


@inline
def _faded(side: Side, moments: Moments, transcript: int, density: float, exposures: Floats) -> float:
    """The coverage in the inner third of the bins, over the expected. Decay lowers it, and only a step is a start."""
    taken = expected = PRIOR_FRAGMENTS
    for at in range(1, 1 + (side.bins.annotated[transcript] - side.first[transcript]) // 3):
        taken += moments.first[side.slots[transcript] + side.first[transcript] + at]
        expected += density * exposures[at]
    return min(taken / expected, 1.0)


@inline
def _emit(side: Side, moments: Moments, chain: Chain, transcript: int, density: float, u: float, out: Scratch) -> None:
    """log P(bin j | level s) = N log r − (N + k) log(k + r μ / q) + a constant,   with r = 1 − (1 − s) q.

    μ = density × e[j] is what the transcript would put in the bin at level 1. The bin's classes are taken as one, of N
    fragments with the share q, that has the same two moments. Their coverage has an unknown factor, whose gamma
    prior has the shape k = width / u. So a full stop is strong evidence and a dip is not, and a weak isoform cannot
    move to explain the peaks and dips of a strong one.
    """
    levels, emissions, previous = chain.levels, out.emissions, (-1.0, -1.0)
    for at in range(1, side.last[transcript] - side.first[transcript] + 1):
        slot = side.slots[transcript] + side.first[transcript] + at
        taken, expected = np.float64(moments.first[slot]), density * out.exposures[at]
        if taken == 0 == previous[0] and abs(expected - previous[1]) < 1e-6 * expected:  # as in most empty bins
            for level in range(len(levels)):
                emissions[at, level] = emissions[at - 1, level]
            continue
        previous = taken, expected
        share = min(max(moments.second[slot] / taken, 1e-6), 1.0) if taken > 0 else 1.0
        fragments, of_all, shape = taken / share, expected / share, side.bins.width / u
        best = emissions[at, 0] = 0.0
        for level in range(1, len(levels)):
            left = 1 - (1 - levels[level]) * share
            emissions[at, level] = -(fragments + shape) * np.log((shape + left * of_all) / (shape + of_all))
            emissions[at, level] += fragments * np.log(left) if fragments else 0.0
            best = max(best, emissions[at, level])
        for level in range(len(levels)):
            emissions[at, level] = np.exp(max(emissions[at, level] - best, LEAST_LOG_RATIO))


@inline
def _chance_of_levels(chain: Chain, posterior: Floats, lowest: float, highest: float) -> float:
    chance = 0.0
    for level in range(len(chain.levels)):
        chance += posterior[level] if lowest <= chain.levels[level] <= highest else 0.0
    return chance


@inline
def _level_of(chain: Chain, posterior: Floats, quantile: float) -> float:
    """The mean, if the quantile is negative. One quantile for all of a transcript's bins gives a level that falls."""
    mean, drawn, above = 0.0, chain.levels[0], 0.0
    for level in range(len(chain.levels)):
        mean += posterior[level] * chain.levels[level]
        drawn = chain.levels[level] if above <= quantile else drawn
        above += posterior[level]
    return drawn if quantile >= 0 else mean


@kernel
def _update(
    side: Side,
    seen: Seen,
    sample: Sample,
    transcripts: Int64s,
    scratch: Scratch,
    earlier_levels: Float32s,
    out: Survival,
    tally: Tally,
) -> None:
    chain, moments, posterior, exposures = out.chain, seen.moments, scratch.posterior, scratch.exposures
    for transcript in transcripts:
        first = side.first[transcript]
        annotated, last = side.bins.annotated[transcript] - first, side.last[transcript] - first
        _expose(side, seen, sample, transcript, exposures)
        density = _full_density(side, moments, earlier_levels, sample, transcript, exposures)
        density *= _faded(side, moments, transcript, density, exposures) if side.is_start else 1.0
        _emit(side, moments, chain, transcript, density, sample.unevenness, scratch)
        # Under a stronger isoform, an end would mostly repeat the chances that it was given.
        contested = _contested(side, moments, transcript)
        teaching = (sample.counts[transcript] >= LEAST_TEACHING) * (1 - contested) ** 2
        find_posterior(chain, annotated, last, teaching, scratch, tally)

        pace = 1.0 if len(sample.uniforms) else sample.pace * max(1 - 2 * contested, 0.5)
        quantile = sample.uniforms[transcript] if len(sample.uniforms) else -1.0
        for at in range(1, last + 1):
            slot = side.slots[transcript] + first + at
            out.levels[slot] = pace * _level_of(chain, posterior[at], quantile) + (1 - pace) * earlier_levels[slot]
        inside, outside = max(annotated - CLEAR_BINS, 0), annotated + CLEAR_BINS + 1
        out.earlier[transcript] = _chance_of_levels(chain, posterior[inside], 0.0, 0.5)
        out.later[transcript] = _chance_of_levels(chain, posterior[outside], 0.5, 1.0) if outside <= last else 0.0


@kernel
def _measure(side: Side, seen: Seen, sample: Sample, transcripts: Int64s, exposures: Floats, out: Survival) -> None:
    """gain = Σ S[j] e[j] − G(L), the places that this end adds to the transcript, or takes from it."""
    for transcript in transcripts:
        first, gain = side.first[transcript], 0.0
        _expose(side, seen, sample, transcript, exposures)
        for number in range(first + 1, side.last[transcript] + 1):
            change = out.levels[side.slots[transcript] + number] - (number <= side.bins.annotated[transcript])
            gain += change * exposures[number - first]
        out.gain[transcript] = gain
