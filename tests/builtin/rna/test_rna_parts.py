"""The parts of the model of nascent RNA, DNA and ends, each against a slow and obvious twin."""

from itertools import combinations_with_replacement

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from quantplug.api import kernel
from quantplug_builtin.rna import chain
from quantplug_builtin.rna.dna import even_density
from quantplug_builtin.rna.regions import merged
from quantplug_builtin.rna.zones import bin_at, bins_around, origins_of, outer_offset


@given(st.lists(st.tuples(st.integers(0, 60), st.integers(0, 12)), min_size=1, max_size=8))
def test_windows_are_the_union_of_their_intervals(intervals):
    starts, sizes = np.array(intervals).T
    windows = merged(starts, starts + sizes)
    covered = {base for start, size in intervals for base in range(start, start + size)}
    assert [base for start, end in windows for base in range(start, end)] == sorted(covered)
    assert not {start for start, _ in windows} & {end for _, end in windows}


@kernel
def _bin_and_borders(bins, origin, offset):
    number = bin_at(offset, origin, bins.last[0], bins.width)
    return number, outer_offset(bins, 0, number - 1), outer_offset(bins, 0, number)


@given(st.integers(-200, 200), st.integers(0, 300), st.integers(0, 300), st.integers(-400, 300))
def test_an_edge_lies_between_the_borders_of_its_bin(end, depth, reach, offset):
    bins = bins_around(np.array([end]), 40, np.array([depth]), np.array([reach]))
    offset = min(offset, int(bins.reach[0]))
    number, inner, outer = _bin_and_borders(bins, origins_of(bins)[0], offset)
    assert -depth <= outer <= reach
    assert offset <= outer
    assert number == 0 or inner < offset
    assert outer == 0 or (end + outer) % 40 == 0
    assert (offset > 0) == (number > bins.annotated[0])


@kernel
def _posterior(prior, annotated, last, scratch, tally):
    chain.find_posterior(prior, annotated, last, 1.0, scratch, tally)


@given(st.integers(0, 4), st.integers(0, 1000), st.sampled_from([1, 1e-25]))
def test_the_chain_against_every_path(annotated, seed, scale):
    rng, last, levels = np.random.default_rng(seed), 4, (1.0, 0.5, 0.2, 0.0)
    prior = chain.new_chain(levels, *rng.uniform(0.05, 0.95, (2, chain.GROUPS)))
    scratch, tally = chain.new_scratch(len(levels)), chain.new_tally()
    scratch.emissions[: last + 1] = scale * rng.random((last + 1, len(levels)))
    posterior, falls = np.zeros((last + 1, len(levels))), np.zeros(chain.GROUPS)
    for steps in combinations_with_replacement(range(len(levels)), last):
        path, chance, fallen = (0, *steps), 1.0, np.zeros(chain.GROUPS)
        for number in range(last):
            source, target = path[number : number + 2]
            group = chain.AT_ANNOTATED + np.sign(number - annotated) * abs(number - annotated).bit_length()
            fall, whole = prior.falls[group], prior.whole[group]
            table = [
                [1 - fall, fall * (1 - whole) / 2, fall * (1 - whole) / 2, fall * whole],
                [0, 1 - fall, fall * (1 - whole), fall * whole],
                [0, 0, 1 - fall, fall],
                [0, 0, 0, 1],
            ]
            chance *= table[source][target] * scratch.emissions[number + 1, target]
            fallen[group] += target != source
        posterior[np.arange(last + 1), path] += chance
        falls += chance * fallen
    _posterior(prior, annotated, last, scratch, tally)
    assert scratch.posterior[: last + 1] == pytest.approx(posterior / posterior[0, 0])
    assert tally.falls == pytest.approx(falls / posterior[0, 0])


@pytest.mark.parametrize("density", [0, 1e-4, 1e-3, 3e-2])
def test_dna_is_measured_among_loci_of_which_a_third_are_transcribed(density):
    rng = np.random.default_rng(1)
    exposures = rng.uniform(1000, 10_000, 3000)
    transcribed = (rng.random(3000) < 1 / 3) * rng.lognormal(np.log(0.01), 1.5, 3000)
    counts = rng.poisson(exposures * (density + transcribed)).astype(float)
    assert even_density(counts, exposures)[0] == pytest.approx(density, rel=0.15, abs=1e-5)
