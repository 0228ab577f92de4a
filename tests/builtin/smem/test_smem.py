"""The smem mapper: its seeds against a brute-force search, and its hits on cases worked by hand."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import (
    column,
    log_correlation,
    meta_info,
    random_bases,
    reverse_complement,
    succeed,
    write_fasta,
    write_reads,
)
from mapping_helpers import as_loaded, mutated, reads_of, reference_of
from quantplug.api import Fate, MapperSetup, Orientation, ReadBatch, kernel
from quantplug_builtin.mappers.smem import SmemOptions
from quantplug_builtin.mappers.smem.index import build_index, load_index
from quantplug_builtin.mappers.smem.mapper import SmemMapper
from quantplug_builtin.mappers.smem.seeding import find_smems, load_read, reseed
from quantplug_builtin.mappers.smem.workspace import Settings, new_workspace

RNG = np.random.default_rng(5)
ONE, TWO, OTHER = (random_bases(RNG, 600) for _ in range(3))


def indexed(transcripts):
    reference = reference_of(transcripts)
    return reference, as_loaded(build_index(reference, 1))


def mapped(transcripts, *mates, library="A", **options):
    """For each fragment, its fate if it has no hits, or else their transcript, start, length and orientation."""
    hits = hits_of(transcripts, *mates, library=library, **options)
    names = [Orientation(value).name for value in hits.orientation]
    rows = list(zip(hits.transcript.tolist(), hits.start.tolist(), hits.length.tolist(), names, strict=True))
    return [rows[hits.offsets[at] : hits.offsets[at + 1]] or Fate(fate) for at, fate in enumerate(hits.fate)]


def hits_of(transcripts, *mates, library="A", **options):
    mapper = SmemMapper(SmemOptions(**options), MapperSetup(*indexed(transcripts), library, 1000, 1, Path(), Path()))
    return mapper.map(ReadBatch(tuple(map(reads_of, mates))))


@kernel
def seed_reads(reads, work, index, settings):
    for read in range(len(reads.start)):
        load_read(reads, read, work, read)
    find_smems(len(reads.start), work, index, settings)
    reseed(0, len(reads.start), False, work, index, settings)


def occurrences(piece, text):
    return [] if "N" in piece else [at for at in range(len(text)) if text.startswith(piece, at)]


def longest_matches(read, text, least):
    """Every piece of the read that occurs `least` times, and lies within no other that does."""
    pieces = {
        (start, end)
        for start in range(len(read))
        for end in range(start + 1, len(read) + 1)
        if "N" not in read[start:end] and read[start:end] in text and len(occurrences(read[start:end], text)) >= least
    }
    return [(start, end) for start, end in pieces if not {(start - 1, end), (start, end + 1)} & pieces]


@given(
    st.integers(0, 2**32), st.sampled_from(["ACGT", "AT", "AAAC", "ACGTACGTN"]), st.integers(1, 9), st.integers(0, 4)
)
def test_seeds_equal_a_brute_force_search(seed, letters, min_length, split_width):
    rng = np.random.default_rng(seed)
    exons = ["".join(rng.choice(list(letters), rng.integers(25))) for _ in range(5)]
    transcripts = ["".join(rng.choice(exons, rng.integers(5))) for _ in range(rng.integers(1, 6))]
    reads = [mutated("".join(rng.choice(exons, 3)), *rng.integers(60, size=2)) for _ in range(4)]
    reads += [reverse_complement(read) for read in reads[:2]]
    settings = Settings(min_length, 0.7, split_width, 200, 1000, True, False)
    work, index = new_workspace(settings), load_index(*indexed(transcripts))
    seed_reads(reads_of(reads), work, index, settings)

    text = "N".join(["", *transcripts, ""])
    text += reverse_complement(text)
    for number, read in enumerate(reads):
        smems = longest_matches(read, text, 1)
        wanted = list(smems)
        for start, end in smems:
            size = len(occurrences(read[start:end], text))
            if 1.5 * min_length < end - start < len(read) and size <= split_width:
                wanted += [(a, b) for a, b in longest_matches(read, text, size + 1) if a <= (start + end) // 2 < b]
        seeds = work.seeds[number, : work.reads[number]["seeds"]].tolist()
        found = [(start, end, sorted(index.suffixes[row : row + size].tolist())) for start, end, row, size in seeds]
        assert sorted(found) == sorted((a, b, occurrences(read[a:b], text)) for a, b in wanted if b - a >= min_length)


def test_single_reads_on_both_strands_and_over_the_ends():
    reads = [TWO[40:140], reverse_complement(TWO[40:140]), TWO[40:140].lower().replace("t", "u")]
    reads += [OTHER[:10] + TWO[:90], ONE[-80:] + TWO[:20]]
    assert mapped(["", ONE, "ACG", TWO], reads) == [
        [(3, 40, 100, "SF")],
        [(3, 40, 100, "SR")],
        [(3, 40, 100, "SF")],
        [(3, -10, 100, "SF")],
        [(1, 520, 100, "SF")],
    ]


@pytest.mark.parametrize("flip", [str, reverse_complement])
@pytest.mark.parametrize(
    ("read", "covered"),
    [
        (mutated(ONE[:100], 50), 99),
        (mutated(ONE[:100], 30, 40), 89),  # the nine bases between them are too few for a seed
        (ONE[:50] + "N" + ONE[51:100], 99),
        (ONE[:50] + ONE[60:110], 100),
        (ONE[:45] + "N" * 10 + ONE[45:90], 90),
        (ONE[:70] + "N" + ONE[82:111], 70),  # a gap of 11 is over δ
        (ONE[:50] + "N" + ONE[57:82] + "N" + ONE[89:112], 75),  # and so are two of 6
    ],
    ids=["mismatch", "two", "N", "deletion", "insertion", "long gap", "two gaps"],
)
def test_the_score_is_the_coverage_of_the_best_chain(read, covered, flip):
    hits = hits_of([ONE], [flip(read)])
    assert hits.start.tolist() == [0]
    assert np.exp(hits.log_probability[0]) == pytest.approx(covered / 100)


def test_coverage_and_seed_length_are_set_at_quant_time():
    read = mutated(ONE[:100], 15, 31, 47)  # one seed of 52 bases, and three of 15
    assert mapped([ONE], [read]) == [Fate.LOW_SCORE]
    assert mapped([ONE], [read], coverage=0.53) == [Fate.LOW_SCORE]
    assert mapped([ONE], [read], coverage=0.52) == mapped([ONE], [read], min_len=15) == [[(0, 0, 100, "SF")]]


def test_only_the_best_covered_transcripts_are_hit():
    transcripts = [ONE, mutated(ONE, 50), ONE[:60] + ONE[63:], ONE]
    assert mapped(transcripts, [mutated(ONE[:100], 20)]) == [[(0, 0, 100, "SF"), (3, 0, 100, "SF")]]


def test_reseeding_finds_a_chain_that_an_smem_masks():
    read = mutated(ONE[:100], 50)
    assert mapped([ONE, read[:55]], [read], split_width=0) == [Fate.LOW_SCORE]
    assert mapped([ONE, read[:55]], [read]) == [[(0, 0, 100, "SF")]]


def test_reseeding_finds_a_pair_that_a_whole_match_masks():
    mates = [mutated(ONE[:100], 10)], [reverse_complement(ONE[200:300])]
    assert mapped([ONE, mates[0][0]], *mates, split_width=0) == [[(0, 200, 100, "MATE2_R"), (1, 0, 100, "SF")]]
    assert mapped([ONE, mates[0][0]], *mates) == [[(0, 0, 300, "ISF")]]


def test_every_orientation_of_a_pair():
    left, right = ONE[100:150], ONE[300:350]
    left_back, right_back = reverse_complement(left), reverse_complement(right)
    pairs = {
        "ISF": (left, right_back),
        "ISR": (right_back, left),
        "OSF": (right, left_back),
        "OSR": (left_back, right),
        "MSF": (left, right),
        "MSR": (right_back, left_back),
    }
    assert mapped([ONE], *zip(*pairs.values(), strict=True)) == [[(0, 100, 250, name)] for name in pairs]


def test_adapter_is_left_out_unless_the_library_faces_outward():
    mates = [ONE[100:160] + "N" * 40], [reverse_complement(ONE[100:160]) + "N" * 40]
    assert mapped([ONE], *mates) == [[(0, 100, 60, "ISF")]]
    assert mapped([ONE], [ONE[150:250]], [reverse_complement(ONE[100:200])], library="OU") == [[(0, 100, 150, "OSF")]]


def test_orphans():
    mates = [ONE[:100], "", ONE[:100]], [OTHER[:100], ONE[:100], reverse_complement(TWO[500:])]
    far = [(0, 0, 100, "SF")]  # a fragment of 1,200 bases is no pair
    assert mapped([ONE + TWO], *mates) == [[(0, 0, 100, "SF")], [(0, 0, 100, "MATE2_F")], far]
    assert mapped([ONE + TWO], *mates, discard_orphans_quasi=True) == [Fate.ORPHAN] * 3


def test_fates_of_reads_without_hits():
    reads = ["", ONE[:18], "N" * 100, ONE[:18] + "N" + ONE[19:37], OTHER[:100], "A" * 1000, "CA" * 50]
    fates = [*[Fate.TOO_SHORT] * 4, Fate.NO_MATCH, Fate.TOO_REPETITIVE, Fate.TOO_REPETITIVE]
    assert mapped([ONE, "N" * 200, "A" * 3000, "CA" * 1000], reads) == fates


def test_an_n_in_a_transcript_matches_nothing():
    transcript = ONE[:50] + "N" + ONE[51:]
    hits = hits_of([transcript], [transcript[:100].replace("N", base) for base in "ACGTN"])
    assert np.exp(hits.log_probability) == pytest.approx([0.99] * 5)


def test_work_on_a_tandem_repeat_is_bounded():
    mates = ["CAG" * 20], ["CTG" * 20]
    assert mapped(["CAG" * 30], *mates) == [[(0, 0, 60, "ISF")]]
    assert mapped(["CAG" * 1000], *mates, max_occ=1000) == [Fate.TOO_REPETITIVE]


def test_many_copies_all_get_the_same_hit():
    reads = [ONE[at : at + 50] for at in range(150)]
    assert mapped([ONE[:200]] * 201, reads[:1]) == [Fate.TOO_REPETITIVE]
    wanted = [[(copy, at, 50, "SF") for copy in range(201)] for at in range(150)]
    assert mapped([ONE[:200]] * 201, reads, max_occ=201) == wanted


def test_the_longest_read_with_more_seeds_than_are_kept():
    pieces = [(ONE + TWO)[at : at + 12] for at in range(990)]
    assert mapped(pieces, [(ONE + TWO)[:1000]], min_len=8) == [Fate.LOW_SCORE]


def test_the_example_from_end_to_end(example, tmp_path, monkeypatch):
    monkeypatch.setattr("quantplug.reads.batches.BATCH_FRAGMENTS", 300)  # so that the threads have batches to share
    succeed("index", "-t", example.fasta, "-i", tmp_path / "index", "--type", "fmd")
    for threads in (1, 3):
        succeed("quant", "-i", tmp_path / "index", *example.reads, "-o", tmp_path / f"{threads}", "-p", threads)
    assert (tmp_path / "1" / "quant.sf").read_bytes() == (tmp_path / "3" / "quant.sf").read_bytes()
    assert log_correlation(example.truth, column(tmp_path / "1")) > 0.98
    info = meta_info(tmp_path / "1")
    assert info["library_types"] == ["ISR"]
    assert info["percent_mapped"] > 99.9
    assert info["frag_length_mean"] == pytest.approx(200, abs=3)


def test_identical_transcripts_share_their_reads_equally(tmp_path):
    fasta = write_fasta(tmp_path / "t.fa", {"a": ONE, "short": "ACGT", "b": TWO, "c": ONE})
    reads = write_reads(tmp_path, [bases[at : at + 80] for bases in (ONE, TWO) for at in range(0, 300, 10)])
    succeed("quant", "-t", fasta, "--type", "fmd", "--keepDuplicates", *reads, "-o", tmp_path / "out")
    assert column(tmp_path / "out") == {"a": 15, "short": 0, "b": 30, "c": 15}


def test_a_better_fit_on_the_wrong_strand_takes_no_read(tmp_path):
    read = ONE[:100]
    folded = OTHER + reverse_complement(TWO) + OTHER[::-1] + TWO
    records = {"gene": mutated(ONE, 80), "antisense": reverse_complement(mutated(ONE, 5)), "folded": folded}
    quant = ["quant", "-t", write_fasta(tmp_path / "t.fa", records), "--type", "fmd"]
    quant += write_reads(tmp_path, [read, TWO[:100], reverse_complement(TWO[:100])] * 10)
    succeed(*quant, "-l", "SF", "-o", tmp_path / "stranded")
    assert column(tmp_path / "stranded") == {"gene": 10, "antisense": 0, "folded": 20}
    succeed(*quant, "-l", "U", "-o", tmp_path / "unstranded")
    assert column(tmp_path / "unstranded") == {"gene": 0, "antisense": 10, "folded": 20}
