"""Where transcripts really start and end.

The survival S[j] is the share of a transcript's molecules that reach bin j. Going outward it can only fall, so it is
a hidden Markov chain over a few levels. The chances of a fall are learned from all the transcripts of the sample.
"""

from typing import NamedTuple

import numpy as np

from quantplug.api import Float32s, Floats, Int64s, inline, kernel, subroutine
from quantplug_builtin.rna.layout import Layout, last_not_above, offsets_of
from quantplug_builtin.rna.zones import END_BINS, Bins, outer_offset

GONE = 1e-4  # the survival past a transcript's end: not 0, so that no one fragment decides
END_LEVELS = (1.0, 0.5, 0.2, 0.05, GONE)
START_LEVELS = (1.0, GONE)  # coverage fades towards the 5′ end for other reasons, so only a full stop counts
STEPS = 11  # borders are grouped by log2 of their distance from the annotated end, inward and outward
AT_ANNOTATED = STEPS
PRIOR_BORDERS = 5.0  # what the first guess at a chance weighs against the sample
LEAST_TEACHING = 30.0  # fragments that a transcript needs, to have a say in the chances
LEAST_LOG_RATIO = -60.0
CLEAR_BINS = 2  # an end is called as moved only if it is more than this far from the annotated one


class Chain(NamedTuple):
    """The prior of the survival."""

    levels: Floats
    falls: Floats  # by group of borders: the chance that the level falls there
    whole: Floats  # the chance that such a fall is to the last level


class Tally(NamedTuple):
    """By group of borders, the expected numbers from which a `Chain` is learned."""

    chances: Floats
    falls: Floats
    choices: Floats  # falls from a level with more than one below it
    whole: Floats


class Slots(NamedTuple):
    """The bins of all targets, end to end. Targets without fragments have none."""

    offsets: Int64s
    survival: Float32s
    # Σ n q and Σ n q² over a bin's classes. A class has n fragments, and q is the share of them that the transcript
    # would take if all its molecules reached the bin.
    first_moment: Float32s
    second_moment: Float32s


class Side(NamedTuple):
    """One end of every transcript."""

    bins: Bins
    slots: Slots
    chain: Chain
    exon_size: Int64s  # of the outer exon, or a huge number if no fragment is lost to splicing
    mapped_to: Int64s  # the offset up to which another isoform has the same exon
    shift: Floats  # the mean offset of the real end
    earlier: Floats  # the chance that half of the molecules or more stop clearly inside
    later: Floats  # that half or more reach clearly outside


class Lengths(NamedTuple):
    """By number of bases n, up to the longest fragment."""

    fitting: Floats  # F(n), the chance that a fragment is no longer
    places: Floats  # G(n) = F(1) + … + F(n), the expected number of places for a fragment


class Scratch(NamedTuple):
    exposures: Floats
    emissions: Floats  # by bin and level
    forward: Floats
    backward: Floats  # two rows


def lengths_of(pmf: Floats) -> Lengths:
    fitting = np.cumsum(pmf + 1e-9) / np.sum(pmf + 1e-9)
    return Lengths(fitting, np.cumsum(fitting))


def new_side(layout: Layout, bins: Bins, has_fragments: Int64s, is_start: bool, paired: bool) -> Side:
    count = layout.transcript_count
    sizes = has_fragments * np.append(bins.last + 1, np.ones(len(has_fragments) - count, np.int64))
    offsets = offsets_of(sizes)
    slots = Slots(offsets, np.ones(offsets[-1], np.float32), *np.zeros((2, offsets[-1]), np.float32))
    falls = np.full(2 * STEPS + 1, 0.02 if is_start else 0.01)
    falls[AT_ANNOTATED], falls[AT_ANNOTATED + 1 :] = 0.8, 0.3 if is_start else 0.1
    chain = Chain(np.array(START_LEVELS if is_start else END_LEVELS), falls, np.full(len(falls), 0.7))
    exon_size, mapped_to = np.full(count, 1 << 40), np.zeros(count, np.int64)
    if paired:
        _find_outer_exons(layout, is_start, exon_size, mapped_to)
    return Side(bins, slots, chain, exon_size, mapped_to, np.zeros(count), np.zeros(count), np.zeros(count))


@kernel
def _find_outer_exons(layout: Layout, is_start: bool, exon_size: Int64s, mapped_to: Int64s) -> None:
    inner, outer = (layout.exon_ends, layout.exon_starts) if is_start else (layout.exon_starts, layout.exon_ends)
    for transcript in layout.members:
        first, last = layout.exon_offsets[transcript], layout.exon_offsets[transcript + 1]
        if last - first > 1:
            exon, locus = first if is_start else last - 1, layout.locus[transcript]
            exon_size[transcript] = abs(outer[exon] - inner[exon])
            for other in layout.members[layout.member_offsets[locus] : layout.member_offsets[locus + 1]]:
                twin = last_not_above(inner, layout.exon_offsets[other], layout.exon_offsets[other + 1], inner[exon])
                if inner[twin] == inner[exon]:
                    longer_by = abs(outer[twin] - inner[twin]) - exon_size[transcript]
                    mapped_to[transcript] = max(mapped_to[transcript], longer_by)


class Sample(NamedTuple):
    """What an update knows of each transcript, and of the library."""

    annotated_lengths: Int64s
    rates: Floats  # fragments for each base of effective length
    counts: Floats
    plain_lengths: Floats  # effective lengths with the annotated ends
    lengths: Lengths
    unevenness: float  # σ², the squared coefficient of variation of coverage


def update_side(side: Side, other: Side, sample: Sample, transcripts: Int64s, guess: Chain | None) -> Floats:
    """New survivals from the moments, and with a first `guess`, a new chain. Returns each transcript's effective
    length over its plain one."""
    tally, levels = Tally(*np.zeros((4, len(side.chain.falls)))), len(side.chain.levels)
    emissions, forward = np.empty((2, END_BINS, levels))
    scratch = Scratch(np.empty(END_BINS), emissions, forward, np.empty((2, levels)))
    ratios = np.ones(len(transcripts))
    _update(side, other.shift, sample, transcripts, scratch, tally, ratios)
    side.slots.first_moment[:] = side.slots.second_moment[:] = 0
    if guess:
        side.chain.falls[:] = (tally.falls + PRIOR_BORDERS * guess.falls) / (tally.chances + PRIOR_BORDERS)
        side.chain.whole[:] = (tally.whole + PRIOR_BORDERS * guess.whole) / (tally.choices + PRIOR_BORDERS)
    return ratios


@inline
def places_in(lengths: Lengths, bases: float) -> float:
    longest = len(lengths.places) - 1
    return float(lengths.places[min(max(int(bases), 0), longest)] + max(bases - longest, 0.0))


@inline
def _group(bin_number: int, annotated: int) -> int:
    """Of the border at which a bin closes."""
    distance, step = abs(bin_number - annotated), 0
    while distance:
        distance, step = distance // 2, step + 1
    return AT_ANNOTATED + step if bin_number > annotated else AT_ANNOTATED - step


@inline
def _transition(chain: Chain, group: int, source: int, target: int) -> float:
    """From a level to one that is not above it."""
    last = len(chain.levels) - 1
    if source == target:
        return 1.0 if source == last else float(1 - chain.falls[group])
    if source == last - 1:
        return float(chain.falls[group])
    share = chain.whole[group] if target == last else (1 - chain.whole[group]) / (last - 1 - source)
    return float(chain.falls[group] * share)


@inline
def _expose(side: Side, transcript: int, bases: float, lengths: Lengths, exposures: Floats) -> None:
    """e[j] = (G(L + b[j]) − G(L + b[j − 1])) × v[j], for a length L and the offset b[j] at which bin j closes.

    Beyond what any isoform holds, only unspliced fragments can be mapped: v[j] = F(size of the exon + b[j]).
    """
    inside = 0.0
    for number in range(side.bins.last[transcript] + 1):
        offset = outer_offset(side.bins, transcript, number)
        places = places_in(lengths, bases + offset)
        exposures[number], inside = places - inside, places
        if offset > side.mapped_to[transcript]:
            room = side.exon_size[transcript] + offset - side.bins.width // 2
            exposures[number] *= lengths.fitting[min(max(room, 0), len(lengths.fitting) - 1)]


@inline
def _emit(side: Side, transcript: int, rate: float, unevenness: float, scratch: Scratch) -> None:
    """log P(bin j | level s) = (N log(1 − (1 − s) q) + (1 − s) μ) / (1 + σ² μ) + a constant.

    μ = rate × e[j] is what the transcript would put in the bin at level 1. The bin's classes are taken as one of N
    fragments with the share q and the same two moments. The divisor allows for coverage that is not even.
    """
    levels = side.chain.levels
    for number in range(1, side.bins.last[transcript] + 1):
        slot, emissions = side.slots.offsets[transcript] + number, scratch.emissions[number]
        taken, expected = side.slots.first_moment[slot], rate * scratch.exposures[number]
        share = min(side.slots.second_moment[slot] / taken, 1.0) if taken > 0 else 0.0
        best = emissions[0] = 0.0
        for level in range(1, len(levels)):
            lost = 1 - levels[level]
            seen = taken / share * np.log(1 - lost * share) if share > 1e-4 else -lost * taken
            emissions[level] = (seen + lost * expected) / (1 + unevenness * expected)
            best = max(best, emissions[level])
        for level in range(len(levels)):
            emissions[level] = np.exp(max(emissions[level] - best, LEAST_LOG_RATIO))


@inline
def _forward(chain: Chain, annotated: int, last: int, scratch: Scratch) -> None:
    forward, levels = scratch.forward, len(chain.levels)
    for level in range(levels):
        forward[0, level] = level == 0
    for number in range(1, last + 1):
        group, total = _group(number - 1, annotated), 0.0
        for level in range(levels):
            arriving = 0.0
            for source in range(level + 1):
                arriving += forward[number - 1, source] * _transition(chain, group, source, level)
            forward[number, level] = arriving * scratch.emissions[number, level]
            total += forward[number, level]
        for level in range(levels):
            forward[number, level] = max(forward[number, level] / total, 1e-200)


@subroutine
def _backward(chain: Chain, annotated: int, last: int, teaching: float, scratch: Scratch, tally: Tally) -> None:
    """Turns `scratch.forward` into the posterior of each bin's level, and adds the falls to the tally."""
    forward, levels = scratch.forward, len(chain.levels)
    backward, ahead = scratch.backward[0], scratch.backward[1]
    for level in range(levels):
        backward[level] = 1.0
    for number in range(last - 1, -1, -1):
        group, total = _group(number, annotated), 0.0
        for level in range(levels):
            ahead[level] = backward[level] * scratch.emissions[number + 1, level]
        for source in range(levels):
            backward[source] = 0.0
            for level in range(source, levels):
                backward[source] += _transition(chain, group, source, level) * ahead[level]
            total += forward[number, source] * backward[source]
        for source in range(levels):
            weight = forward[number, source] / total
            forward[number, source] = weight * backward[source]
            if source < levels - 1:
                fallen = backward[source] - _transition(chain, group, source, source) * ahead[source]
                tally.chances[group] += teaching * forward[number, source]
                tally.falls[group] += teaching * weight * fallen
                if source < levels - 2:
                    whole = _transition(chain, group, source, levels - 1) * ahead[levels - 1]
                    tally.choices[group] += teaching * weight * fallen
                    tally.whole[group] += teaching * weight * whole
            backward[source] /= total


@inline
def _chance_of_levels(chain: Chain, posterior: Floats, lowest: float, highest: float) -> float:
    chance = 0.0
    for level in range(len(chain.levels)):
        chance += posterior[level] if lowest <= chain.levels[level] <= highest else 0.0
    return chance


@kernel
def _update(
    side: Side, other_shift: Floats, sample: Sample, transcripts: Int64s, scratch: Scratch, tally: Tally, ratios: Floats
) -> None:
    chain, posterior = side.chain, scratch.forward
    for row, transcript in enumerate(transcripts):
        annotated, last = side.bins.annotated[transcript], side.bins.last[transcript]
        bases = sample.annotated_lengths[transcript] + other_shift[transcript]
        plain_places = places_in(sample.lengths, sample.annotated_lengths[transcript])
        rate = sample.rates[transcript] * sample.plain_lengths[transcript] / plain_places
        _expose(side, transcript, bases, sample.lengths, scratch.exposures)
        _emit(side, transcript, rate, sample.unevenness, scratch)
        _forward(chain, annotated, last, scratch)
        _backward(chain, annotated, last, 1.0 if sample.counts[transcript] >= LEAST_TEACHING else 0.0, scratch, tally)

        places, shift = scratch.exposures[0], float(outer_offset(side.bins, transcript, 0))
        for number in range(1, last + 1):
            survival = 0.0
            for level in range(len(chain.levels)):
                survival += posterior[number, level] * chain.levels[level]
            side.slots.survival[side.slots.offsets[transcript] + number] = survival
            places += survival * scratch.exposures[number]
            offset = outer_offset(side.bins, transcript, number)
            width = offset - outer_offset(side.bins, transcript, number - 1)
            room = side.exon_size[transcript] + offset - side.bins.width // 2
            mapped = sample.lengths.fitting[min(max(room, 0), len(sample.lengths.fitting) - 1)]
            shift += survival * width * (mapped if offset > side.mapped_to[transcript] else 1.0)
        ratios[row], side.shift[transcript] = places / plain_places, shift
        inside, outside = max(annotated - CLEAR_BINS, 0), annotated + CLEAR_BINS + 1
        side.earlier[transcript] = _chance_of_levels(chain, posterior[inside], 0.0, 0.5)
        side.later[transcript] = _chance_of_levels(chain, posterior[outside], 0.5, 1.0) if outside <= last else 0.0
