"""The alignment in vector lanes against Gotoh's recurrences, cell by cell."""

from collections import defaultdict
from math import inf

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from helpers import random_bases, reverse_complement
from mapping_helpers import Quasi, codes, with_errors
from quantplug.api import bases_at, kernel
from quantplug_builtin.mappers.quasi.band import Side, align_in_band
from quantplug_builtin.mappers.quasi.lanes import equal, in_each_lane, lanes_from_each_base
from quantplug_builtin.mappers.quasi.scoring import FAILED

ORIGIN = 320


@kernel
def _align(first, second, read_is_first, bases, bound, scoring):
    return align_in_band(first, second, read_is_first, bases, bound, scoring)[0]


def side(before, after, gap_base):
    letters = codes(before.rjust(ORIGIN, "N") + after.ljust(ORIGIN, "N")).astype(np.uint64).reshape(-1, 32)
    shifts = np.arange(0, 64, 2, dtype=np.uint64)
    words = ((bits << shifts).sum(axis=1).view(np.int64) for bits in (letters & 3, (letters < 4).astype(np.uint64)))
    return Side(*words, ORIGIN, gap_base)


def slow_penalty(read, window, scoring):
    best, inserting, deleting = (defaultdict(lambda: inf) for _ in range(3))
    best[0, 0], window = 0, window.ljust(len(read) + 31, "N")
    for i in range(len(read) + 1):
        for j in range(max(i - scoring.bandwidth, int(i == 0)), i + scoring.bandwidth + 1):
            inserting[i, j] = min(best[i - 1, j] + scoring.gap_open, inserting[i - 1, j]) + scoring.inserted_base
            deleting[i, j] = min(best[i, j - 1] + scoring.gap_open, deleting[i, j - 1]) + scoring.deleted_base
            differ = read[i - 1] != window[j - 1] or read[i - 1] == "N"
            best[i, j] = min(best[i - 1, j - 1] + scoring.mismatch * differ, inserting[i, j], deleting[i, j])
    ends = ((len(read) - i, penalty) for (i, _), penalty in best.items())
    return min(penalty + left * scoring.match for left, penalty in ends if scoring.softclip or not left)


@settings(max_examples=150, deadline=None)
@given(
    st.integers(0, 2**32),
    st.sampled_from([0, 1, 2, 15, 30]),
    st.sampled_from([{}, {"ma": 1, "mp": 0, "go": 0, "ge": 1}, {"ma": 100, "mp": -100, "go": 100, "ge": 100}]),
    st.booleans(),
    st.booleans(),
)
def test_the_band_has_the_least_penalty(seed, bandwidth, scores, softclip, read_is_first):
    rng = np.random.default_rng(seed)
    scoring = Quasi(["ACGT" * 20], bandwidth=bandwidth, softclip=softclip, **scores).mapper._scoring
    window = random_bases(rng, 130)
    cut, gap = rng.integers(30), rng.integers(1, 34)
    read = [window, window[:cut] + window[cut + gap :], window[:cut] + random_bases(rng, gap) + window[cut:]][seed % 3]
    read = with_errors(rng, read[:70], 0)[: rng.integers(1, 71)]
    forward, backward = (read, window) if read_is_first else (window, read)
    gaps = (scoring.inserted_base, scoring.deleted_base)[:: 1 if read_is_first else -1]
    sides = side("ACGT" * 9, forward, gaps[0]), side(reverse_complement(backward), "ACGT" * 9, gaps[1])
    expected = slow_penalty(read, window, scoring)
    for bound in (expected, 10**6):
        assert _align(*sides, read_is_first, len(read), bound, scoring) == expected
    assert not expected or _align(*sides, read_is_first, len(read), expected - 1, scoring) == FAILED


@kernel
def _lanes_that_hold(words, position, other):
    return equal(lanes_from_each_base(words, position), in_each_lane(bases_at(words, other)))


def test_each_lane_starts_one_base_later():
    """Some versions of LLVM get the lanes wrong that need no shift."""
    words = np.random.default_rng(0).integers(-(2**63), 2**63, 8)
    for position in range(64):
        assert [_lanes_that_hold(words, position, position + lane) for lane in range(32)] == [1 << n for n in range(32)]
