"""The kmer mapper against a twin made of dictionaries, and from end to end."""

from collections import Counter, defaultdict
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import quantplug
from helpers import (
    column,
    log_correlation,
    meta_info,
    random_bases,
    refuse,
    reverse_complement,
    succeed,
    write_fasta,
    write_reads,
)
from mapping_helpers import as_loaded, mutated, reads_of, reference_of
from quantplug.api import Fate, MapperSetup, ReadBatch
from quantplug.choices.options import LIBRARY_TYPES
from quantplug.online.library import compatible
from quantplug_builtin.mappers.kmer import index as kmer_index
from quantplug_builtin.mappers.kmer.census import distinct_kmers
from quantplug_builtin.mappers.kmer.index import build_index
from quantplug_builtin.mappers.kmer.mapper import KmerMapper

RNG = np.random.default_rng(6)
ONE, TWO, OTHER = (random_bases(RNG, 419) for _ in range(3))


def kmers(bases, k):
    return [bases[at : at + k] for at in range(len(bases) - k + 1) if "N" not in bases[at : at + k]]


def slow_counts(transcripts, mates, k, library):
    """The count of each class (transcripts with their multiplicities), and which fragments added to any."""
    holders = defaultdict(Counter)
    for number, bases in enumerate(transcripts):
        for kmer in kmers(bases, k):
            holders[kmer][number] += 1
    counts, assigned = Counter(), set()
    for mate, reads in enumerate(mates):
        for fragment, read in enumerate(reads):
            known = [
                [kmer for kmer in kmers(bases, k) if kmer in holders] for bases in (read, reverse_complement(read))
            ]
            if library.endswith("U"):
                strand = len(known[1]) > len(known[0])
            else:
                strand = library.endswith("R") != (mate == 1 and library[0] != "M")
            if len(known[strand]) >= max(len(known[not strand]), 1):
                counts.update(tuple(holders[kmer].items()) for kmer in known[strand])
                assigned.add(fragment)
    return counts, assigned


@pytest.mark.parametrize("library", LIBRARY_TYPES[1:])
@given(
    st.integers(0, 2**32), st.sampled_from(["ACGT", "AT", "AAAC", "ACGT" * 9 + "N"]), st.sampled_from([2, 5, 8, 20, 31])
)
def test_classes_equal_those_of_a_dictionary(library, seed, letters, k):
    rng = np.random.default_rng(seed)
    exons = ["".join(rng.choice(list(letters), rng.integers(60))) for _ in range(5)]
    exons += [reverse_complement(exon) for exon in exons[:3]]
    transcripts = ["".join(rng.choice(exons, rng.integers(5))) for _ in range(rng.integers(1, 8))]
    mates = [
        [mutated("".join(rng.choice(exons, rng.integers(3))), rng.integers(90)) for _ in range(12)]
        for _ in range(1 + (library[0] in "IOM"))
    ]
    reference = reference_of(transcripts)
    mapper = KmerMapper(MapperSetup(reference, as_loaded(build_index(k, reference)), library, 1000, 1, Path(), Path()))
    hits = mapper.map(ReadBatch(tuple(map(reads_of, mates))))
    classes, lengths = mapper.own_classes(library)

    counts, assigned = slow_counts(transcripts, mates, k, library)
    owners = np.repeat(np.arange(12), np.diff(hits.offsets))
    assert set(owners[np.isin(hits.orientation, compatible(library))]) == assigned
    assert lengths.tolist() == [max(len(kmers(bases, k)), 1) for bases in transcripts]
    rows = zip(*(np.split(part, classes.offsets[1:]) for part in (classes.transcripts, classes.weights)), strict=True)
    found = [
        (members.tolist(), weights.tolist(), round(count / len(assigned) * counts.total(), 6))
        for (members, weights), count in zip(rows, classes.counts, strict=False)
    ]
    wanted = [
        ([member for member, _ in row], [times / sum(dict(row).values()) for _, times in row], count)
        for row, count in counts.items()
    ]
    assert sorted(found) == sorted(wanted)


def quantified(folder, transcripts, *mates, flags=()):
    fasta, output = write_fasta(folder / "t.fa", transcripts), folder / "out"
    flags = ["--type", "kmer", "--keepDuplicates", "--minAssignedFrags", 0, *flags]
    succeed("quant", "-t", fasta, *write_reads(folder, *mates), "-o", output, *flags)
    return output


def tiled(bases, times=1):
    """Reads of 39 bases that hold each 20-mer once."""
    return [bases[at : at + 39] for at in range(0, len(bases) - 38, 20)] * times


def test_counts_tpm_and_rpkm_worked_by_hand(tmp_path):
    transcripts = {"a": ONE, "short": "ACGT", "half": TWO[:219], "twin": ONE}
    output = quantified(tmp_path, transcripts, tiled(ONE, 2) + tiled(TWO[:219], 6))
    assert column(output) == {"a": 20, "short": 0, "half": 60, "twin": 20}
    assert column(output, "EffectiveLength") == {"a": 400, "short": 1, "half": 200, "twin": 400}
    assert column(output, "TPM") == {"a": 125_000, "short": 0, "half": 750_000, "twin": 125_000}
    rpkm = [0.2e9 / 419, 0, 0.6e9 / 219, 0.2e9 / 419]
    assert list(column(output, "RPKM", "aux_info/rpkm.tsv").values()) == pytest.approx(rpkm)
    with quantplug.open(output) as result:
        assert result.learned["kmer"].arrays["rpkm"] == pytest.approx(rpkm)


def test_a_kmer_counts_as_often_as_a_transcript_holds_it(tmp_path):
    transcripts = {"twice": f"{ONE}N{ONE}N{TWO}", "once": f"{ONE}N{OTHER}"}
    output = quantified(tmp_path, transcripts, tiled(ONE, 3) + tiled(TWO) + tiled(OTHER))
    assert column(output) == pytest.approx({"twice": 60, "once": 40}, rel=0.002)


@pytest.mark.parametrize("library", ["A", "SR"])
def test_a_stranded_library_settles_the_ties_of_antisense_transcripts(library, tmp_path):
    transcripts = {"sense": ONE, "antisense": reverse_complement(ONE), "plain": TWO}
    reads = [*map(reverse_complement, tiled(ONE) + tiled(TWO, 6)), TWO[:39]]
    output = quantified(tmp_path, transcripts, reads, flags=["-l", library])
    assert column(output) == {"sense": 20, "antisense": 0, "plain": 120}
    assert (meta_info(output)["library_types"], meta_info(output)["num_mapped"]) == (["SR"], 140)


def test_fates(tmp_path):
    firsts = ["", ONE[:19], "N" * 50, OTHER, "", ONE[:20].lower().replace("t", "u"), "A" * 1000]
    seconds = ["", ONE[:19], "N" * 50, "", ONE[:20], OTHER, "T" * 1000]
    output = quantified(tmp_path, {"a": ONE, "repeat": "A" * 2000 + "C"}, firsts, seconds, flags=["-l", "IU"])
    with quantplug.open(output) as result:
        fates = {Fate[name.upper()]: count for name, count in result.info["fates"].items() if count}
        assert fates == {Fate.ASSIGNED: 3, Fate.TOO_SHORT: 3, Fate.NO_MATCH: 1}
        assert result.counts.sum() == pytest.approx(3)


def test_nothing_matches(tmp_path):
    output = quantified(tmp_path, {"a": ONE}, tiled(OTHER), flags=["--numBootstraps", 2, "--bias", "regression"])
    assert column(output) == column(output, "RPKM", "aux_info/rpkm.tsv") == {"a": 0}


def test_the_example_from_end_to_end(example, tmp_path, monkeypatch):
    monkeypatch.setattr("quantplug.reads.batches.BATCH_FRAGMENTS", 300)  # so that the threads have batches to share
    succeed("index", "-t", example.fasta, "-i", tmp_path / "index", "--type", "kmer", "-k", 22)
    quant = ["quant", "-i", tmp_path / "index", *example.reads]
    for threads in (1, 3):
        succeed(*quant, "-o", tmp_path / f"{threads}", "-p", threads, "--numBootstraps", 2)
    for name in ("quant.sf", "aux_info/bootstrap/bootstraps.gz"):
        assert (tmp_path / "1" / name).read_bytes() == (tmp_path / "3" / name).read_bytes()
    counts, info = column(tmp_path / "1"), meta_info(tmp_path / "1")
    assert log_correlation(example.truth, counts) > 0.9
    assert sum(counts.values()) == pytest.approx(info["num_mapped"], abs=0.1)
    assert (info["library_types"], info["opt_type"]) == (["ISR"], "em")
    lengths = column(tmp_path / "1", "Length")
    assert column(tmp_path / "1", "EffectiveLength") == {name: length - 21 for name, length in lengths.items()}
    assert "does not place fragments" in refuse(*quant, "-o", tmp_path / "refused", "--gcBias")


def test_the_census_counts_repeats_and_other_strands_once():
    genes = [random_bases(np.random.default_rng(seed), 5019) for seed in range(100)]
    reference = reference_of([*genes, *genes, *map(reverse_complement, genes)])
    assert 500_000 <= distinct_kmers(20, reference) <= 510_000


def test_the_table_grows_if_the_census_is_too_low(monkeypatch):
    reference = reference_of([ONE, TWO, OTHER, ONE + TWO])
    expected = build_index(20, reference).arrays
    monkeypatch.setattr(kmer_index, "distinct_kmers", lambda *_: 0)
    found = build_index(20, reference).arrays
    filled = [sorted(slot for slot in each["slots"].reshape(-1, 2).tolist() if slot[0]) for each in (found, expected)]
    assert filled[0] == filled[1]
    assert len(filled[0]) > 1200
