"""From alignments on a genome to hits on transcripts."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bam_helpers import FIRST, MATE_UNMAPPED, PAIRED, REVERSE, SECOND, SECONDARY, SUPPLEMENTARY, UNMAPPED, line
from genome_helpers import Transcript, aligned_pair, project, random_genes
from quantplug.api import Fate
from quantplug_builtin.mappers.genome import projection

GENES = {
    "all": Transcript("chr1", "+", [(1000, 1200), (2000, 2030), (3000, 3400)]),
    "skips": Transcript("chr1", "+", [(1000, 1200), (3000, 3400)]),
    "retains": Transcript("chr1", "+", [(1000, 2030), (3000, 3400)]),
    "shifted": Transcript("chr1", "+", [(1000, 1200), (3003, 3400)]),
    "reverse": Transcript("chr2", "-", [(1000, 1200), (3000, 3400)]),
}


def starts(folder, lines, **options):
    """Of one fragment: where it starts on each transcript, and how far each hit is below the best."""
    [(fate, hits)] = project(folder, GENES, lines, **options)
    assert (fate == Fate.ASSIGNED) == bool(hits)
    best = max((hit.log_probability for hit in hits), default=0)
    return {hit.transcript: (hit.start, round(best - hit.log_probability, 1)) for hit in hits}


SHORT = {
    "in a shared exon": (1010, "50M", {"all": (10, 0), "skips": (10, 0), "retains": (10, 0), "shifted": (10, 0)}),
    "over two junctions": (1190, "10M800N30M970N10M", {"all": (190, 0)}),
    "a junction that another misses by 3": (1175, "25M1800N25M", {"skips": (175, 0), "shifted": (175, 10)}),
    "in an intron": (1500, "50M", {"retains": (500, 0)}),
    "well into an intron": (1170, "50M", {"retains": (170, 0)}),
    "hanging into an intron": (
        1152,
        "50M",
        {"all": (152, 1.4), "skips": (152, 1.4), "retains": (152, 0), "shifted": (152, 1.4)},
    ),
    "clipped at a junction": (
        1155,
        "45M5S",
        {"all": (155, 0), "skips": (155, 0), "retains": (155, 4), "shifted": (155, 0)},
    ),
    "clipped before an exon": (
        3000,
        "5S45M",
        {"all": (225, 0), "skips": (195, 0), "retains": (1025, 0), "shifted": (192, 2.1)},
    ),
    "three bases spliced by chance": (
        1153,
        "47M800N3M",
        {"all": (153, 0), "skips": (153, 2.1), "retains": (153, 2.1), "shifted": (153, 2.1)},
    ),
    "with indels": (1500, "10M2I10M25D28M", {"retains": (500, 0)}),
    "an intron written as a deletion": (2005, "25M970D25M", {"all": (205, 0), "retains": (1005, 0)}),
    "a little over the start": (997, "50M", {"all": (0, 0), "skips": (0, 0), "retains": (0, 0), "shifted": (0, 0)}),
    "an unknown junction": (1100, "25M1950N25M", {}),
    "between genes": (9000, "50M", {}),
}


@pytest.mark.parametrize("case", SHORT)
def test_short_reads_worked_by_hand(tmp_path, case):
    start, cigar, expected = SHORT[case]
    assert starts(tmp_path, [line("r", 0, "chr1", start, cigar)]) == expected


LONG = {
    "exact": (1005, "60S195M1800N398M70S", "skips"),
    "beyond both ends": (900, "300M800N30M970N600M", "all"),
    "a short exon left as an insertion": (1005, "195M29I1800N398M", "all"),
    "a junction misplaced by a few": (1005, "191M804N30M970N398M", "all"),
    "a tail spliced to a run of A": (1005, "1025M970N400M5000N20M", "retains"),
}


@pytest.mark.parametrize("case", LONG)
def test_long_reads_worked_by_hand(tmp_path, case):
    start, cigar, expected = LONG[case]
    found = starts(tmp_path, [line("r", 0, "chr1", start, cigar)], ont=True)
    assert min(found, key=lambda name: found[name][1]) == expected


@pytest.mark.parametrize(("start", "cigar"), [(3050, "900S280M900S"), (3100, "3000M"), (1005, "195M1000N300M500N398M")])
def test_a_long_read_that_is_mostly_from_elsewhere_has_no_hit(tmp_path, start, cigar):
    assert starts(tmp_path, [line("r", 0, "chr1", start, cigar)], ont=True) == {}


def test_the_discount_of_a_missed_junction(tmp_path):
    lines = [line("r", 0, "chr1", 1175, "25M1800N25M")]
    assert starts(tmp_path, lines, junc_miss_discount=0.1)["shifted"][1] == round(10 + math.log(10), 1)
    assert list(starts(tmp_path, lines, junc_miss_discount=0)) == ["skips"]


def test_a_reverse_transcript_turns_the_read(tmp_path):
    [(_, [hit])] = project(tmp_path, GENES, [line("r", REVERSE, "chr2", 1180, "20M1800N30M")])
    assert hit[:4] == ("reverse", 370, 50, "SF")


def test_both_mates_must_fit_unless_one_is_unmapped(tmp_path):
    unspliced = Transcript("chr2", "-", [(0, 5000)])
    assert project(tmp_path, GENES, aligned_pair("r", unspliced, 1900, 2100))[0] == (Fate.DECOY, [])
    lone = [line("r", PAIRED | SECOND | MATE_UNMAPPED, "chr2", 3000, "50M"), line("r", PAIRED | FIRST | UNMAPPED)]
    assert project(tmp_path, GENES, lone)[0][1][0][:4] == ("reverse", 350, 50, "MATE2_R")
    assert project(tmp_path, GENES, lone, discard_orphans=True) == [(Fate.ORPHAN, [])]
    assert project(tmp_path, GENES, [line("r", UNMAPPED)]) == [(Fate.NO_MATCH, [])]


def test_several_loci_are_weighed_by_their_scores(tmp_path):
    def loci(*scores):
        where = [("chr2", 1100), ("chr1", 1500), ("chr1", 9000)]
        return [
            line("r", SECONDARY, *at, "50M", tags=[f"AS:i:{score}"]) for at, score in zip(where, scores, strict=True)
        ]

    assert starts(tmp_path, loci(-6, -2, 0)) == {"retains": (500, 0), "reverse": (450, 4)}
    assert starts(tmp_path, loci(-20, -20, 0)) == {}
    assert starts(tmp_path, loci(-6, -2, "none")) == {"retains": (500, 0), "reverse": (450, 0)}
    chimera = [line("r", 0, "chr1", 1500, "50M40S"), line("r", SUPPLEMENTARY, "chr2", 1100, "50H40M")]
    assert list(starts(tmp_path, chimera)) == ["retains"]


def test_one_placement_that_is_spliced_in_two_ways_counts_once(tmp_path):
    lines = [line("r", SECONDARY, "chr1", 1153, cigar) for cigar in ("47M800N3M", "47M1800N3M")]
    [(_, hits)] = project(tmp_path, GENES, lines)
    assert [(hit.transcript, hit.log_probability == 0) for hit in hits] == [
        ("all", True), ("skips", True), ("retains", False), ("shifted", False)
    ]  # fmt: skip


@given(seed=st.integers(0, 10_000))
def test_exact_hits_are_those_of_a_search_base_by_base(tmp_path_factory, seed):
    rng, lines, expected = np.random.default_rng(seed), [], []
    genes = random_genes(rng, 4)
    for number, source in enumerate(rng.choice(list(genes), 20)):
        positions, fitting = genes[source].positions, []
        start = int(rng.integers(len(positions) - 100))
        end = int(rng.integers(start + 50, min(start + 400, len(positions)) + 1))
        lines += aligned_pair(f"r{number}", genes[source], start, end)
        mates = positions[start:][:50], positions[end - 50 : end]
        for name, transcript in genes.items():
            own = transcript.positions
            if transcript.chromosome == genes[source].chromosome and all(mate[0] in own for mate in mates):
                left, right = (own.index(mate[0]) for mate in mates)
                if (own[left:][:50], own[right:][:50]) == mates and right + 50 - left <= 1000:
                    fitting.append((name, left, right + 50 - left, "ISF"))
        expected.append(fitting)
    fragments = project(tmp_path_factory.mktemp("exact"), genes, lines)
    assert sorted([hit[:4] for hit in hits if hit.log_probability == 0] for _, hits in fragments) == sorted(expected)


operations = st.tuples(st.sampled_from([0, 1, 5, 25, 200, 800]), st.sampled_from("MMMIDNNSHP=X"))


@given(
    reads=st.lists(
        st.tuples(st.integers(0, 3500), st.lists(operations, min_size=1, max_size=7)), min_size=1, max_size=9
    ),
    long_reads=st.booleans(),
)
def test_any_cigar_gives_sound_hits(tmp_path_factory, reads, long_reads):
    lines = []
    for number, (start, parts) in enumerate(reads):
        parts = [(length if long_reads or kind in "DN" else min(length, 99), kind) for length, kind in parts]
        flag = PAIRED | (FIRST, SECOND | REVERSE)[number % 2]
        lines.append(line(f"r{number // 4}", flag, "chr1", start, "".join(f"{length}{kind}" for length, kind in parts)))
    assert len(project(tmp_path_factory.mktemp("any"), GENES, lines, ont=long_reads)) == (len(reads) + 3) // 4


def test_more_hits_than_were_expected(tmp_path, monkeypatch):
    lines = [line(f"r{start}", 0, "chr1", start, "50M") for start in range(1000, 1150)]
    expected = project(tmp_path, GENES, lines)
    monkeypatch.setattr(projection, "HITS_PER_LOCUS", 0)
    assert project(tmp_path, GENES, lines) == expected
