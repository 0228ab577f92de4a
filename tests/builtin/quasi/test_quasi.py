"""The quasi mapper, against brute force and against cases worked by hand."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import random_bases
from helpers import reverse_complement as rc
from mapping_helpers import (
    ADAPTER,
    GENE,
    INTRON,
    OTHER,
    Quasi,
    changed,
    gapped_score,
    on_either_strand,
    reference_of,
    ungapped_score,
    with_errors,
)
from quantplug.api import Fate, PackedSequences, Reference
from quantplug_builtin.mappers.quasi import seeds
from quantplug_builtin.mappers.quasi.scan import scan
from quantplug_builtin.mappers.quasi.table import seed_shape

seeded = st.integers(0, 2**32).map(np.random.default_rng)


def family(rng):
    """Transcripts that share bases 200 to 240, and differ around them as isoforms and paralogs do."""
    parent = random_bases(rng, 500)
    edited = [parent[:200] + with_errors(rng, parent[200:310], 45) + parent[310:] for _ in range(5)]
    return [parent, *edited, rc(edited[0]), parent[:280] + random_bases(rng, 100), parent[150:295]]


@given(seeded, st.sampled_from([(2, -4, 6, 2), (2, -4, 5, 3), (1, -3, 0, 2), (3, -2, 7, 1)]), st.booleans())
def test_single_reads_get_the_scores_of_a_full_alignment(rng, scores, softclip):
    transcripts = family(rng)
    read = changed(with_errors(rng, transcripts[0][200:300], 45), 50, 60, 70)  # too poor to pass without a search
    transcripts = [rc(bases) if rng.random() < 0.5 else bases for bases in transcripts]
    names = dict(zip(("match", "mismatch", "gap_open", "gap_extend"), scores, strict=True))
    full = [on_either_strand(gapped_score, read, bases, **names, softclip=softclip) for bases in transcripts]
    ungapped = max(on_either_strand(ungapped_score, read, bases) for bases in transcripts)
    passing = {at: score for at, score in enumerate(full) if score > int(0.65 * scores[0] * len(read))}
    expected = {at: score - max(full) for at, score in passing.items() if score >= max(full) - 11}

    options = dict(zip(("ma", "mp", "go", "ge"), scores, strict=True))
    found = Quasi(transcripts, library_type="U", **options, softclip=softclip)(read)
    if not expected:
        return  # only clipping can place it
    if ungapped < 2 * len(read) - 12:
        assert {at: hit[3] for at, hit in found.items()} == expected
    else:
        assert int(np.argmax(full)) in found


@given(seeded)
def test_pairs_get_every_hit_within_one_mismatch_a_mate(rng):
    parent = random_bases(rng, 600)
    transcripts = [parent, *(changed(parent, *rng.integers(600, size=2)) for _ in range(8))]
    start, length = rng.integers(200), rng.integers(200, 400)
    left, right = parent[start : start + 100], parent[start + length - 100 : start + length]
    penalties = [(200 - ungapped_score(left, bases), 200 - ungapped_score(right, bases)) for bases in transcripts]
    swapped = rng.random() < 0.5
    orientation = "ISR" if swapped else "ISF"
    expected = {at: (start, length, orientation, -sum(pair)) for at, pair in enumerate(penalties) if sum(pair) <= 11}
    assert Quasi(transcripts)(*((rc(right), left) if swapped else (left, rc(right)))) == expected


@given(seeded, st.sampled_from([11, 15, 21, 25, 31]))
def test_any_exact_match_of_k_bases_is_found(rng, k):
    transcript = random_bases(rng, 300)
    start = rng.integers(300 - k + 1)
    mapper = Quasi([transcript], k=k)
    assert mapper(transcript[start : start + k]) == {0: (start, k, "SF", 0)}
    assert mapper(rc(transcript[start : start + k])) == {0: (start, k, "SR", 0)}


def slow_seed_positions(sequence, length, window):
    def rank(word):
        numbers = [sum("ACGT".index(base) << 2 * at for at, base in enumerate(strand)) for strand in (word, rc(word))]
        return ((min(numbers) ^ seeds.RANK_SALT) * seeds.RANK_FACTOR + 2**63) % 2**64 >> seeds.PLACE_BITS

    found = set()
    for first in range(len(sequence) - length - window + 2):
        if "N" not in sequence[first : first + length + window - 1]:
            ranks = {at: rank(sequence[at : at + length]) for at in range(first, first + window)}
            found |= {at for at, value in ranks.items() if value == min(ranks.values())}
    return found


@given(
    st.lists(
        st.lists(st.sampled_from(["A" * 9, "AC", "G", "T", "CCGT", "N", GENE[:40]]), max_size=30).map("".join),
        min_size=1,
        max_size=4,
    )
)
def test_the_scan_lists_every_minimizer_and_no_more(sequences):
    packed = reference_of(sequences).packed
    shape = seed_shape(31, 1000, int(packed.starts[-1]))
    keys = np.concatenate([np.zeros(0, np.int64), *scan(packed, shape, 1)])
    expected = [
        start + at
        for start, bases in zip(packed.starts, sequences, strict=False)
        for at in slow_seed_positions(bases, 21, 11)
    ]
    assert sorted(keys >> 1 & (1 << shape.position_bits) - 1) == sorted(expected)


@given(st.lists(st.lists(st.integers(0, 4), max_size=70), max_size=5))
def test_packing_loses_nothing(sequences):
    packed = PackedSequences.of(np.array(bases, np.uint8) for bases in sequences)
    assert [packed.codes(*packed.starts[at : at + 2]).tolist() for at in range(len(sequences))] == sequences


@pytest.mark.parametrize(
    ("mates", "hit"),
    [
        ((GENE[100:200], rc(GENE[250:350])), (100, 250, "ISF", 0)),
        ((rc(GENE[250:350]), GENE[100:200]), (100, 250, "ISR", 0)),
        ((GENE[250:350], rc(GENE[100:200])), (100, 250, "OSF", 0)),
        ((rc(GENE[100:200]), GENE[250:350]), (100, 250, "OSR", 0)),
        ((GENE[100:200], GENE[250:350]), (100, 250, "MSF", 0)),
        ((rc(GENE[100:200]), rc(GENE[250:350])), (100, 250, "MSR", 0)),
        ((GENE[100:150] + ADAPTER[:50], rc(GENE[100:150]) + ADAPTER[:50]), (100, 50, "ISF", 0)),
        ((GENE[110:210], rc(GENE[100:200])), (110, 90, "ISF", 0)),
        ((GENE[100:200], INTRON[:100]), (100, 100, "SF", 0)),
        (("", rc(GENE[100:200])), (100, 100, "MATE2_R", 0)),
        (("TTT" + GENE[:97], rc(GENE[150:250])), (-3, 253, "ISF", 0)),
        ((GENE[100:200].lower().replace("t", "u"),), (100, 100, "SF", 0)),
    ],
    ids=["ISF", "ISR", "OSF", "OSR", "MSF", "MSR", "adapter", "dovetail", "orphan", "empty-mate", "overhang", "rna"],
)
def test_geometry(mates, hit):
    assert Quasi([OTHER, GENE])(*mates) == {1: hit}


def test_the_threshold_is_above_65_percent():
    mapper = Quasi([GENE], go=100, ge=100)
    assert 0 in mapper(changed(GENE[:100], *range(40, 95, 5)))  # 11 mismatches: 134
    assert mapper(changed(GENE[:100], *range(40, 100, 5))) == Fate.LOW_SCORE  # 12: 128, under 130


@pytest.mark.parametrize("strand", [str, rc])
@pytest.mark.parametrize(("exact", "errors", "is_kept"), [(31, 6, True), (30, 6, False), (30, 5, True)])
def test_a_poor_fit_needs_an_exact_match_of_k_bases(exact, errors, is_kept, strand):
    read = strand(changed(GENE[:100], *[exact, 55, 75, 85, 90, 95][:errors]))
    mapper = Quasi([GENE])
    assert (list(mapper(read)) == [0]) if is_kept else (mapper(read) == Fate.LOW_SCORE)
    orphan = mapper(INTRON[:100], read)  # it must fit well, exact match or not
    assert (list(orphan) == [0]) if errors <= 5 else (orphan == Fate.LOW_SCORE)
    assert 0 in mapper(read, rc(strand(GENE[200:300])))  # the other mate vouches for it


def test_each_reason_for_no_hit():
    mapper = Quasi([GENE, "CA" * 400], discard_orphans_quasi=True)
    assert mapper("") == mapper(GENE[:30]) == mapper("N" * 100) == Fate.TOO_SHORT
    assert mapper(INTRON[:100]) == Fate.NO_MATCH
    assert mapper("CA" * 50, "TG" * 50) == Fate.TOO_REPETITIVE
    assert mapper(GENE[:100], INTRON[:100]) == Fate.ORPHAN


def test_n_matches_nothing_not_even_n():
    masked = GENE[:50] + "N" + GENE[51:]
    assert {at: hit[3] for at, hit in Quasi([GENE, masked])(GENE[:100]).items()} == {0: 0, 1: -6}
    assert {at: hit[3] for at, hit in Quasi([GENE, masked])(masked[:100]).items()} == {0: 0, 1: 0}


def test_filters_and_weights():
    paralogs = [GENE, changed(GENE, 50), changed(GENE, 80, 90)]

    def weights(**options):
        return {at: hit[3] for at, hit in Quasi(paralogs, **options)(GENE[:100]).items()}

    assert weights() == {0: 0, 1: -6}
    assert weights(hard_filter=True) == {0: 0}
    assert weights(score_exp=0.5) == {0: 0, 1: -3, 2: -6}
    assert weights(min_aln_prob=1e-6) == {0: 0, 1: -6, 2: -12}
    assert weights(mimic_strict_bt2=True) == {0: 0, 1: -1, 2: -2}


def test_sketch_needs_only_an_exact_match():
    mapper = Quasi([GENE, GENE[:60] + OTHER], sketch=True)
    assert mapper(GENE[:100]) == {0: (0, 100, "SF", 0)}
    assert mapper(GENE[:35] + INTRON[:65]) == {0: (0, 100, "SF", 0), 1: (0, 100, "SF", 0)}
    assert mapper(changed(GENE[:100], 25, 50, 75)) == Fate.NO_MATCH


def test_soft_clipping():
    read = INTRON[:30] + GENE[:70]
    longer = changed(INTRON[:30], *range(0, 27, 3)) + GENE  # its 9 mismatches cost 54, and the clip 60
    assert list(Quasi([GENE, longer])(read)) == [1]
    assert list(Quasi([GENE, longer], softclip_overhangs=True)(read)) == [0, 1]
    assert Quasi([OTHER + GENE], softclip_overhangs=True)(read) == Fate.LOW_SCORE
    assert 0 in Quasi([OTHER + GENE], softclip=True)(read)


def test_a_mate_without_seeds_is_recovered():
    mates = GENE[:100], rc(changed(GENE[200:300], *range(15, 100, 17)))
    assert Quasi([GENE])(*mates) == {0: (0, 300, "ISF", 0)}
    mapper = Quasi([GENE] * 100)
    assert set(mapper(*mates).values()) == {(0, 100, "SF", 0)}
    assert mapper.mapper.caps_hit["too many places to search for a mate"] == 1
    assert Quasi([GENE] * 100, recover_orphans=True)(*mates) == dict.fromkeys(range(100), (0, 300, "ISF", 0))


@pytest.mark.parametrize("swapped", [False, True])
@pytest.mark.parametrize("is_orphan", [False, True])
def test_a_poor_fit_gives_way_to_a_place_that_the_quick_seeds_miss(is_orphan, swapped):
    # Errors hit both quick seeds of a mate. The paralog shares them, and differs in six other bases.
    mate, paralog = changed(GENE[:100], 20, 50), changed(GENE, 20, 50, *range(70, 100, 5))
    other = INTRON[:100] if is_orphan else changed(rc(GENE[200:300]), 20, 50)
    assert list(Quasi([GENE, paralog])(*((other, mate) if swapped else (mate, other)))) == [0]


def test_a_mate_in_a_repeat_is_found_next_to_the_other():
    repeat = OTHER[:120]
    mapper = Quasi([GENE[:300] + repeat, *[repeat] * 20], max_occs_per_hit=10)
    assert mapper(GENE[100:200], rc(repeat[:100])) == {0: (100, 300, "ISF", 0)}


def test_a_fragment_keeps_hundreds_of_hits():
    assert len(Quasi([GENE[:300]] * 700)(GENE[:100], rc(GENE[150:250]))) == 700


def test_decoys():
    far = random_bases(np.random.default_rng(1), 20_000)
    genome = far + GENE[:450] + INTRON + GENE[450:] + far[::-1]
    mapper = Quasi([GENE], decoys=[genome])
    assert mapper.index.arrays["starts"][-1] - mapper.index.arrays["starts"][1] < 7000
    assert 0 in mapper(GENE[100:200], rc(GENE[300:400]))  # a tie goes to the transcript
    assert 0 in mapper(GENE[400:500], rc(GENE[600:700]))
    assert mapper(GENE[300:400], rc(INTRON[100:200])) == Fate.DECOY
    assert 0 in mapper(changed(GENE[100:200], 70, 80, 90), OTHER[:100])
    seedless = GENE[100:150], rc(changed(GENE[250:300], 16, 33))
    assert mapper(*seedless) == {0: (100, 200, "ISF", 0)}
    across = GENE[200:300], rc(GENE[358:450] + INTRON[:8])
    assert 0 in Quasi([GENE])(*across)
    assert mapper(*across) == Fate.DECOY
    assert 0 in Quasi([GENE], decoys=[genome], decoy_threshold=0.8)(*across)


def test_a_poor_fit_in_a_repeat_may_be_from_an_unlisted_decoy_copy():
    rng, repeat = np.random.default_rng(2), OTHER[:300]
    source = changed(repeat, *range(50, 100, 7), *range(200, 250, 7))
    mates = source[:100], rc(source[200:])
    many = "".join(repeat + random_bases(rng, 50) for _ in range(250))
    assert 0 in Quasi([GENE + repeat], decoys=[repeat])(*mates)
    mapper = Quasi([GENE + repeat], decoys=[many])  # the source is not among the copies that are listed
    assert mapper(*mates) == Fate.TOO_REPETITIVE
    assert 0 in mapper(changed(repeat[:100], 50, 60, 70), rc(repeat[200:]))


def test_positions_beyond_two_to_the_32():
    gap, small = 2**32, reference_of([GENE, OTHER]).packed
    words = np.zeros(gap // 32 + len(small.words), np.int64)  # untouched pages take no memory
    words[gap // 32 :] = small.words
    first = small.starts[:1]
    packed = PackedSequences(words, np.append(first, small.starts + gap), first, first + gap)
    for array in packed:
        array.flags.writeable = False
    mapper = Quasi(Reference(np.array([b"n", b"a", b"b"]), np.diff(packed.starts), packed))
    assert mapper.index.settings["position_bits"] == 33
    assert mapper(OTHER[100:200], rc(OTHER[250:300] + OTHER[302:352])) == {
        2: (100, pytest.approx(251, abs=1), "ISF", 0)
    }
