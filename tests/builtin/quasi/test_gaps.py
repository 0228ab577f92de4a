"""Long gaps, the shortcuts before the band, and the values of salmon 2's flags."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from helpers import random_bases
from helpers import reverse_complement as rc
from mapping_helpers import ADAPTER, GENE, OTHER, Quasi, changed, gapped_score, with_errors
from quantplug.api import Fate

seeded = st.integers(0, 2**32).map(np.random.default_rng)


def penalty_of(read, transcript, **options):
    """Those of its hits. Weights are relative, so a rival has a known penalty: so high that the search goes on."""
    errors = range(len(read) // 2, len(read), 5)
    rival, *rows = Quasi([changed(read, *errors), transcript], min_aln_prob=0, library_type="U", **options).rows(read)
    return [6 * len(errors) + rival[4] - row[4] for row in rows]


@pytest.mark.parametrize("deleted", [16, 23, 31])
@pytest.mark.parametrize("strand", [str, rc])
def test_every_read_across_a_long_deletion_is_placed_once(deleted, strand):
    allele, mapper = GENE[:400] + GENE[400 + deleted :], Quasi([OTHER, GENE])
    for start in range(308, 393):
        assert [row[0] for row in mapper.rows(strand(allele[start : start + 100]))] == [1], start
        assert [row[0] for row in mapper.rows(allele[start : start + 100], rc(allele[500:600]))] == [1], start


def test_a_deletion_that_scores_too_low_is_not_placed():
    assert Quasi([GENE])(GENE[350:400] + GENE[432:482]) == Fate.LOW_SCORE  # 200 − 6 − 2 × 32 = 130


@pytest.mark.parametrize(
    ("read", "penalty"),
    [
        (GENE[200:350] + GENE[420:520], 6 + 2 * 70),
        (changed(GENE[200:350] + GENE[420:520], 60, 246), 6 + 2 * 70 + 2 * 6),
        (GENE[192:220] + GENE[250:372], 6 + 2 * 30),
        (GENE[200:280] + OTHER[:20] + GENE[280:330], 6 + 4 * 20),
        (GENE[200:215] + OTHER[:20] + GENE[215:330], 6 + 4 * 20),
    ],
    ids=["deletion", "with errors", "near the start", "insertion", "insertion near the start"],
)
@pytest.mark.parametrize("strand", [str, rc])
def test_a_long_gap_has_its_score(read, penalty, strand):
    assert penalty_of(strand(read), GENE) == [penalty]


@settings(max_examples=60, deadline=None)
@given(seeded)
def test_no_shortcut_gives_up_a_read_that_passes(rng):
    """Reads with errors and an end of foreign sequence, on both sides of the threshold."""
    transcript, foreign = random_bases(rng, 300), rng.integers(30)
    read = with_errors(rng, transcript[100 : 200 - foreign], 45) + random_bases(rng, foreign)
    score = gapped_score(read, transcript)
    if score > int(1.3 * len(read)) + 6:  # chance matches in the foreign end may hide one mismatch's worth
        assert 0 in Quasi([transcript])(read)


def test_a_wider_band_allows_several_long_gaps():
    read = GENE[200:290] + GENE[302:318] + GENE[330:374]
    assert penalty_of(read, GENE) == []
    assert penalty_of(read, GENE, bandwidth=50) == penalty_of(read, GENE, bandwidth=-1) == [2 * (6 + 2 * 12)]
    assert Quasi([GENE], bandwidth=0)(GENE[200:250] + GENE[273:323]) == Fate.LOW_SCORE


def test_with_free_extension_a_gap_of_any_length_costs_its_opening():
    read = GENE[100:160] + GENE[500:540]
    found = Quasi([changed(read, 70, 85, 95), GENE], ge=0, min_aln_prob=0)(read)
    assert {at: hit[3] for at, hit in found.items()} == {0: -12, 1: 0}


def test_with_no_exponent_all_passing_hits_weigh_the_same():
    found = Quasi([GENE, changed(GENE, 170, 180, 190)], score_exp=0)(GENE[100:200])
    assert {at: hit[3] for at, hit in found.items()} == {0: 0, 1: 0}


def test_above_a_threshold_of_one_a_transcript_must_beat_the_decoy():
    decoy, read = changed(GENE, 190), GENE[100:200]  # it scores 194
    assert 0 in Quasi([GENE], decoys=[decoy], decoy_threshold=1.03)(read)
    assert Quasi([GENE], decoys=[decoy], decoy_threshold=1.04)(read) == Fate.DECOY


@pytest.mark.parametrize(
    ("options", "orientations"),
    [
        ({"dovetail_tolerance": 3}, ["ISF"]),
        ({"dovetail_tolerance": 2}, ["SF", "MATE2_R"]),
        ({"dovetail_tolerance": 0, "allow_dovetail": True}, ["ISF"]),
    ],
)
def test_mates_that_pass_each_other_too_far_are_no_pair(options, orientations):
    assert [row[3] for row in Quasi([GENE], **options).rows(GENE[103:203], rc(GENE[100:200]))] == orientations


def test_adapter_beyond_the_tolerance_loses_the_fragment():
    mates = GENE[100:160] + ADAPTER[:40], rc(GENE[100:160]) + ADAPTER[:40]
    assert 0 in Quasi([GENE], dovetail_tolerance=40)(*mates)
    assert Quasi([GENE], dovetail_tolerance=32)(*mates) == Fate.LOW_SCORE


def test_a_read_inherits_nothing_from_the_one_before():
    mapper, reads = Quasi([GENE]), [GENE[:100], GENE[:50] + "N" + GENE[51:100], GENE[:96], GENE[:300], GENE[:64], ""]
    alone = [Quasi([GENE]).rows(rc(read)) for read in reads]
    for order in (range(6), reversed(range(6)), [0, 0, 1, 1, 0]):
        for at in order:
            assert mapper.rows(rc(reads[at])) == alone[at]


@settings(max_examples=40, deadline=None)
@given(seeded, st.sampled_from([31, 63, 64, 65, 128, 129, 256, 257, 700, 1000]))
def test_reads_of_any_length_fit_at_either_end_of_the_reference(rng, length):
    transcript = random_bases(rng, 1100)
    mapper = Quasi([transcript])
    for start in (0, 1100 - length):
        read = transcript[start : start + length]
        assert mapper(rc(read)) == {0: (start, length, "SR", 0)}
        if length > 200:
            assert 0 in mapper(rc(read[:90] + "N" + read[91:150] + read[170:]))
            assert mapper(read[: length // 3] + random_bases(rng, length - length // 3)) == Fate.LOW_SCORE
