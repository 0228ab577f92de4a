"""The quasi mapper on the reads that real libraries hold: damage, overhangs, repeats, families and antisense."""

import logging

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import random_bases, succeed, write_fasta
from helpers import reverse_complement as rc
from mapping_helpers import GENE, INTRON, OTHER, Quasi, changed, reads_of
from quantplug.api import Fate, Orientation, ReadBatch

seeded = st.integers(0, 2**32).map(np.random.default_rng)

DAMAGE = {
    "poly-G": lambda read: read[:55] + "G" * 45,
    "poly-A": lambda read: read[:60] + "A" * 40,
    "poly-T first": lambda read: "T" * 40 + read[40:],
    "N first": lambda read: "N" * 52 + read[52:],
    "UMI": lambda read: OTHER[:22] + read[22:],
}


def map_pairs(quasi, pairs):
    return quasi.mapper.map(ReadBatch(tuple(reads_of(mates) for mates in zip(*pairs, strict=True))))


@pytest.mark.parametrize("damage", DAMAGE.values(), ids=DAMAGE)
def test_a_damaged_end_is_clipped(damage):
    mapper, left, right = Quasi([GENE]), GENE[100:200], rc(GENE[250:350])
    for mates in ((left, damage(right)), (damage(left), right), (damage(left), damage(right))):
        assert mapper(*mates) == {0: (100, 250, "ISF", 0)}
    assert mapper(damage(left)) == {0: (100, 100, "SF", 0)}
    assert mapper(damage(right)) == {0: (250, 100, "SR", 0)}


def test_a_mate_with_a_run_of_errors_keeps_its_pair():
    assert Quasi([GENE])(GENE[100:200], rc(changed(GENE[250:350], *range(40, 70, 2)))) == {0: (100, 250, "ISF", 0)}


@pytest.mark.parametrize(("quality", "fate"), [("#", Fate.ASSIGNED), ("I", Fate.LOW_SCORE)])
def test_a_foreign_tail_is_damage_only_if_its_quality_is_low(quality, fate):
    reads = reads_of([GENE[:60] + INTRON[:40], "I" * 60 + quality * 40])
    read = reads._make((reads.text, *(column[:1] for column in reads[1:5]), reads.start[1:]))
    assert Quasi([GENE]).mapper.map(ReadBatch((read,))).fate[0] == fate


@pytest.mark.parametrize("exonic", [15, 40, 70])
def test_clipping_does_not_excuse_an_intron(exonic):
    mates = GENE[:100], rc(GENE[300 - exonic : 300] + INTRON[: 100 - exonic])
    assert Quasi([GENE])(*mates) == Fate.LOW_SCORE
    assert Quasi([GENE, GENE[:300]])(*mates) == Fate.LOW_SCORE  # nor does an isoform that ends there


def test_clipping_does_not_excuse_a_wrong_isoform():
    damaged = GENE[250:310] + "G" * 40
    parts_at_the_good_end, parts_before_the_damage = OTHER + GENE[254:], GENE[:300] + OTHER
    assert list(Quasi([GENE, parts_at_the_good_end, parts_before_the_damage])(damaged)) == [0]


def test_a_transcript_goes_on_as_poly_a():
    mates = GENE[100:150], rc(GENE[274:300] + "A" * 24)
    assert Quasi([GENE[:300], GENE])(*mates) == {0: (100, 224, "ISF", 0)}


def test_a_fragment_may_run_into_the_next_gene_of_an_operon():
    mapper = Quasi([GENE[200:450], GENE[470:800]])
    assert mapper(GENE[250:350], rc(GENE[400:500])) == {0: (50, 250, "ISF", 0)}
    assert mapper(GENE[130:230], rc(GENE[300:400])) == {0: (-70, 270, "ISF", 0)}
    assert mapper(GENE[300:400], rc(GENE[500:600])) == {0: (100, 100, "SF", 0), 1: (30, 100, "MATE2_R", 0)}
    assert mapper(GENE[395:495]) == {0: (195, 100, "SF", 0)}
    assert mapper(GENE[410:510]) == Fate.LOW_SCORE  # under half of it is on either


def test_every_place_in_one_transcript_is_a_hit():
    unit = OTHER[:200]
    folded = Quasi([GENE[:100] + rc(unit) + GENE[100:200] + unit])
    assert folded.rows(unit[:100]) == [(0, 200, 100, "SR", 0), (0, 400, 100, "SF", 0)]
    tandem = Quasi([GENE[:200] + unit * 3])
    assert tandem.rows(GENE[50:150], rc(unit[:100])) == [(0, 50, length, "ISF", 0) for length in (250, 450, 650)]


@given(seeded, st.sampled_from([2, 40, 300]))
def test_an_indel_fits_any_number_of_isoforms_alike(rng, copies):
    core = random_bases(rng, 253)
    mapper = Quasi([random_bases(rng, 50) + core + random_bases(rng, 50) for _ in range(copies)])
    found = mapper(core[:50] + core[53:103], rc(core[-100:]))
    assert {at: hit[3] for at, hit in found.items()} == dict.fromkeys(range(copies), 0)


def test_the_budget_for_gaps_favours_no_order():
    rng, repeat = np.random.default_rng(3), OTHER[:200]
    copies = [changed(repeat, *rng.integers(90, 150, 12)) for _ in range(200)]
    copies.append(repeat[:120] + repeat[122:])
    found = []
    for order in (copies, copies[::-1]):
        mapper = Quasi(order)
        found.append({order[at] for at in mapper(changed(repeat[50:150], 45, 55, 60, 85, 95))})
        assert mapper.mapper.caps_hit["too many places to align with gaps"] == 1
    assert found[0] == found[1]


@pytest.mark.parametrize("library_type", ["ISF", "A"])
def test_a_record_of_the_wrong_strand_does_not_push_out_the_right_one(library_type):
    allele = changed(GENE, 120, 150, 300, 330)  # in both quick seeds of both mates
    quasi = Quasi([GENE, rc(allele), OTHER], library_type=library_type)
    hits = map_pairs(quasi, [(OTHER[:100], rc(OTHER[150:250]))] * 30 + [(allele[100:200], rc(allele[250:350]))])
    last = slice(hits.offsets[30], None)
    assert hits.transcript[last].tolist() == [0, 1]
    assert hits.orientation[last].tolist() == [Orientation.ISF, Orientation.ISR]
    assert hits.log_probability[last].tolist() == [-24, 0]


def test_without_a_strand_the_margin_holds_across_strands():
    allele = changed(GENE, 180, 190)
    assert list(Quasi([GENE, rc(allele)], library_type="IU")(allele[100:200], rc(allele[250:350]))) == [1]


@pytest.mark.parametrize("size", [1500, 6000])
def test_a_family_larger_than_the_limit_on_seeds_is_found(size):
    alleles = [changed(GENE[:600], 400 + at % 50, 450 + at // 50) for at in range(size)]
    quasi = Quasi(alleles)
    assert len(quasi(GENE[:100], rc(GENE[150:250]))) == size
    assert quasi.mapper.caps_hit["a seed skipped as too common"] == 1


@pytest.mark.parametrize(
    ("transcripts", "second", "flag"),
    [([GENE] * 200, GENE[150:250], "--maxOccsPerHit"), ([GENE], GENE[150:200] + INTRON[:50], "--softclip")],
)
def test_a_large_loss_is_named_with_its_remedy(caplog, transcripts, second, flag):
    quasi = Quasi(transcripts, max_occs_per_hit=10)
    assert not len(map_pairs(quasi, [(GENE[:100], rc(second))] * 50).transcript)
    logger = logging.getLogger("quantplug")
    logger.addHandler(caplog.handler)
    try:
        quasi.mapper.finish(None, None)
    finally:
        logger.removeHandler(caplog.handler)
    assert "100% of the fragments" in caplog.text
    assert flag in caplog.text


def test_which_copies_in_the_decoys_are_listed_does_not_go_by_their_order():
    rng, repeat = np.random.default_rng(4), OTHER[:100]
    decoys = [random_bases(rng, 300) + repeat + random_bases(rng, 300) for _ in range(260)]
    pairs = [(repeat, rc(decoy[450:550])) for decoy in decoys]
    fates = [
        map_pairs(Quasi([GENE + repeat], decoys=order, recover_orphans=True), pairs).fate.tolist()
        for order in (decoys, decoys[::-1])
    ]
    assert fates[0] == fates[1]
    assert fates[0].count(Fate.DECOY) >= 200


def test_transcripts_shorter_than_k_are_announced(tmp_path):
    fasta = write_fasta(tmp_path / "t.fa", {"long": GENE, "s1": OTHER[:25], "s2": OTHER[30:60], "fits": OTHER[60:91]})
    messages = succeed("index", "-t", fasta, "-i", tmp_path / "index").err
    assert "shorter than k = 31 cannot get any reads: 2, such as s1" in messages
