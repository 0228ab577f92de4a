"""Where transcripts really start and end.

The survival S[j] is the share of a transcript's molecules that reach bin j. Going outward it can only fall, so it is
the level of a hidden Markov chain. The chances of a fall are learned from all the transcripts of the sample.
"""

from typing import NamedTuple

import numpy as np

from quantplug.api import Float32s, Floats, Int64s, inline, kernel, parallel_map
from quantplug_builtin.rna import chain as chains
from quantplug_builtin.rna.chain import AT_ANNOTATED, GROUPS, Chain, Scratch, Tally, find_posterior
from quantplug_builtin.rna.layout import Layout, last_not_above, offsets_of
from quantplug_builtin.rna.lengths import Lengths, places_in, share_fitting
from quantplug_builtin.rna.zones import Bins, outer_offset

GONE = 1e-4  # the survival past a transcript's end: not 0, so that no one fragment decides
END_LEVELS = (1.0, 0.5, 0.2, 0.05, GONE)
START_LEVELS = (1.0, GONE)  # coverage fades towards the 5′ end for other reasons, so only a full stop counts
# The first guesses at the chance of a fall: for each base inside and outside the transcript, and at its end.
START_FALLS, END_FALLS, ANNOTATED_FALL, WHOLE_FALLS = (1e-3, 2e-2), (2.5e-4, 2.5e-3), 0.8, 0.7
LEAST_TEACHING = 30.0  # fragments that a transcript needs, to have a say in the chances
STRETCH = 200  # bases over which coverage is taken to be high or low together
LEAST_LOG_RATIO = -60.0
CLEAR_BINS = 2  # an end has moved only if it is about this far from the annotated one, or further
PRIOR_FRAGMENTS = 2.0
NO_LIMIT = 1 << 40
TASK_TRANSCRIPTS = 2048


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

    is_start: bool
    bins: Bins
    slots: Slots
    guess: Chain
    chain: Chain
    exon_size: Int64s  # of the outer exon, or NO_LIMIT if no fragment is lost to splicing
    mapped_to: Int64s  # the offset up to which some isoform has the same exon
    shift: Floats  # the mean offset of the real end, in bases whose fragments can be mapped
    earlier: Floats  # the chance that half of the molecules or more stop clearly inside
    later: Floats  # that half or more reach clearly outside


class Sample(NamedTuple):
    """What an update knows of each transcript, and of the library."""

    annotated_lengths: Int64s
    rates: Floats  # fragments for each base of effective length
    counts: Floats
    plain_lengths: Floats  # effective lengths with the annotated ends
    lengths: Lengths
    unevenness: float  # u, the squared coefficient of variation of coverage


def new_side(layout: Layout, bins: Bins, has_fragments: Int64s, is_start: bool, paired: bool) -> Side:
    """With the annotated ends."""
    count = layout.transcript_count
    offsets = offsets_of(has_fragments * np.append(bins.last + 1, np.ones(len(has_fragments) - count, np.int64)))
    first_moment, second_moment = np.zeros((2, offsets[-1]), np.float32)
    slots = Slots(offsets, np.ones(offsets[-1], np.float32), first_moment, second_moment)
    _close_at_annotated(bins, slots)
    inside, outside = START_FALLS if is_start else END_FALLS
    falls = bins.width * np.where(np.arange(GROUPS) < AT_ANNOTATED, inside, outside)
    falls[AT_ANNOTATED] = ANNOTATED_FALL
    guess = chains.new_chain(START_LEVELS if is_start else END_LEVELS, falls, np.full(GROUPS, WHOLE_FALLS))
    exon_size, mapped_to = np.full(count, NO_LIMIT), np.zeros(count, np.int64)
    if paired:
        _find_outer_exons(layout, is_start, exon_size, mapped_to)
    shift, earlier, later = np.zeros((3, count))
    return Side(is_start, bins, slots, guess, guess, exon_size, mapped_to, shift, earlier, later)


@kernel
def _close_at_annotated(bins: Bins, slots: Slots) -> None:
    for transcript, annotated in enumerate(bins.annotated):
        for slot in range(slots.offsets[transcript] + annotated + 1, slots.offsets[transcript + 1]):
            slots.survival[slot] = GONE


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


def updated_side(side: Side, other: Side, sample: Sample, transcripts: Int64s, ratios: Floats, threads: int) -> Side:
    """With new survivals from the moments, and a new chain from those.

    `ratios` gets each transcript's effective length over its plain one.
    """

    def update(first: int) -> Tally:
        tally, scratch = chains.new_tally(), chains.new_scratch(len(side.chain.levels))
        _update(side, other.shift, sample, transcripts[first : first + TASK_TRANSCRIPTS], scratch, tally, ratios)
        return tally

    tallies = parallel_map(update, range(0, len(transcripts), TASK_TRANSCRIPTS), threads)
    tally = Tally._make(np.sum([chains.new_tally(), *tallies], axis=0))
    side.slots.first_moment[:] = side.slots.second_moment[:] = 0
    return side._replace(chain=chains.learned_chain(side.guess, tally))


@inline
def _mappable_share(side: Side, transcript: int, offset: int, lengths: Lengths) -> float:
    """v: beyond what any isoform holds, only fragments that lie within the outer exon can be mapped."""
    if offset <= side.mapped_to[transcript]:
        return 1.0
    return share_fitting(lengths, side.exon_size[transcript] + offset - side.bins.width // 2)


@inline
def _expose(side: Side, transcript: int, bases: float, lengths: Lengths, exposures: Floats) -> None:
    """e[j] = (G(L + b[j]) − G(L + b[j − 1])) × v[j], for a length L and the offset b[j] at which bin j closes."""
    inside = 0.0
    for number in range(side.bins.last[transcript] + 1):
        offset = outer_offset(side.bins, transcript, number)
        places = places_in(lengths, bases + offset)
        exposures[number] = (places - inside) * _mappable_share(side, transcript, offset, lengths)
        inside = places


@inline
def _faded(side: Side, transcript: int, rate: float, exposures: Floats) -> float:
    """The coverage in the inner third of the bins, over the expected. Decay lowers it, and only a step is a start."""
    taken = expected = PRIOR_FRAGMENTS
    for number in range(1, 1 + side.bins.annotated[transcript] // 3):
        taken += side.slots.first_moment[side.slots.offsets[transcript] + number]
        expected += rate * exposures[number]
    return min(taken / expected, 1.0)


@inline
def _emit(side: Side, transcript: int, rate: float, unevenness: float, scratch: Scratch) -> None:
    """log P(bin j | level s) = (N log(1 − (1 − s) q) + (1 − s) μ) / (1 + u μ × STRETCH / width) + a constant.

    μ = rate × e[j] is what the transcript would put in the bin at level 1. The bin's classes are taken as one, of N
    fragments with the share q, that has the same two moments. The divisor allows for coverage that is not even.
    """
    levels, emissions = side.chain.levels, scratch.emissions
    previous = (-1.0, -1.0)
    for number in range(1, side.bins.last[transcript] + 1):
        slot = side.slots.offsets[transcript] + number
        taken, expected = np.float64(side.slots.first_moment[slot]), rate * scratch.exposures[number]
        if taken == 0 == previous[0] and abs(expected - previous[1]) < 1e-6 * expected:  # as in most empty bins
            for level in range(len(levels)):
                emissions[number, level] = emissions[number - 1, level]
            continue
        previous = taken, expected
        share = min(side.slots.second_moment[slot] / taken, 1.0) if taken > 0 else 0.0
        trust = 1 / (1 + unevenness * expected * STRETCH / side.bins.width)
        best = emissions[number, 0] = 0.0
        for level in range(1, len(levels)):
            lost = 1 - levels[level]
            seen = taken / share * np.log(1 - lost * share) if share > 1e-4 else -lost * taken
            emissions[number, level] = trust * (seen + lost * expected)
            best = max(best, emissions[number, level])
        for level in range(len(levels)):
            emissions[number, level] = np.exp(max(emissions[number, level] - best, LEAST_LOG_RATIO))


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
    """S[j] is the posterior mean of the level, and the effective length is in proportion to Σ S[j] e[j]."""
    chain, posterior, lengths = side.chain, scratch.posterior, sample.lengths
    for transcript in transcripts:
        annotated, last = side.bins.annotated[transcript], side.bins.last[transcript]
        plain_places = places_in(lengths, sample.annotated_lengths[transcript])
        rate = sample.rates[transcript] * sample.plain_lengths[transcript] / plain_places
        _expose(
            side, transcript, sample.annotated_lengths[transcript] + other_shift[transcript], lengths, scratch.exposures
        )
        rate *= _faded(side, transcript, rate, scratch.exposures) if side.is_start else 1.0
        _emit(side, transcript, rate, sample.unevenness, scratch)
        weight = 1.0 if sample.counts[transcript] >= LEAST_TEACHING else 0.0
        find_posterior(chain, annotated, last, weight, scratch, tally)

        inner = outer_offset(side.bins, transcript, 0)
        places, shift = scratch.exposures[0], float(inner)
        for number in range(1, last + 1):
            survival, outer = 0.0, outer_offset(side.bins, transcript, number)
            for level in range(len(chain.levels)):
                survival += posterior[number, level] * chain.levels[level]
            side.slots.survival[side.slots.offsets[transcript] + number] = survival
            places += survival * scratch.exposures[number]
            shift += survival * (outer - inner) * _mappable_share(side, transcript, outer, lengths)
            inner = outer
        ratios[transcript], side.shift[transcript] = places / plain_places, shift
        inside, outside = max(annotated - CLEAR_BINS, 0), annotated + CLEAR_BINS + 1
        side.earlier[transcript] = _chance_of_levels(chain, posterior[inside], 0.0, 0.5)
        side.later[transcript] = _chance_of_levels(chain, posterior[outside], 0.5, 1.0) if outside <= last else 0.0
