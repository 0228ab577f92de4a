"""UMI de-duplication, priors and isoform shares, against known truth."""

import numpy as np
import pytest

import quantplug
from helpers import column, meta_info, random_bases, refuse, reverse_complement, succeed, write_fasta, write_reads
from quantplug.reads import batches

RNG = np.random.default_rng(8)
A, B = random_bases(RNG, 500), random_bases(RNG, 500)


@pytest.mark.parametrize("where", ["bases", "name"])
def test_each_molecule_counts_once_on_any_number_of_threads(tmp_path, monkeypatch, where):
    monkeypatch.setattr(batches, "BATCH_FRAGMENTS", 64)
    rng = np.random.default_rng(1)
    # Few UMIs and few places, so that molecules share one or the other.
    umis = [random_bases(rng, 8) for _ in range(12)]
    molecules = {(name, umis[rng.integers(12)], rng.integers(40)) for name in "a" * 300 + "b" * 100}
    copies = [molecule for molecule in sorted(molecules) for _ in range(rng.integers(1, 4 if "a" in molecule else 20))]
    with (tmp_path / "1.fq").open("w") as first, (tmp_path / "2.fq").open("w") as second:
        for number in rng.permutation(len(copies)):
            name, umi, start = copies[number]
            fragment = {"a": A, "b": B}[name][start : start + 200]
            mate2 = (umi + "TTT") * (where == "bases") + reverse_complement(fragment)[:60]
            for mate, file, bases in ((1, first, fragment[:60]), (2, second, mate2)):
                file.write(f"@r{number}:{umi if where == 'name' else 1}/{mate}\n{bases}\n+\n{'F' * len(bases)}\n")
    quant = ["quant", "-t", write_fasta(tmp_path / "t.fa", {"a": A, "b": B}), "-1", first.name, "-2", second.name]
    flags = ["--umi", "name"] if where == "name" else ["--umi", 8, "--umiMate", 2, "--umiLinker", 3]
    for threads in (1, 4):
        succeed(*quant, *flags, "-p", threads, "-o", tmp_path / f"{threads}")
    assert column(tmp_path / "1") == {name: sum(name in molecule for molecule in molecules) for name in "ab"}
    assert meta_info(tmp_path / "4")["unassigned_fragments"]["duplicate"] == len(copies) - len(molecules)
    assert (tmp_path / "1/quant.sf").read_bytes() == (tmp_path / "4/quant.sf").read_bytes()


def test_single_reads_of_one_molecule_may_differ_in_length(tmp_path):
    reads = ["ACGTAC" + bases[100 : 100 + length] for bases in (A, reverse_complement(A)) for length in (60, 70, 80)]
    quant = ["quant", "-t", write_fasta(tmp_path / "t.fa", {"a": A}), *write_reads(tmp_path, [*reads, "ACG"])]
    succeed(*quant, "--umi", 6, "-l", "U", "--minAssignedFrags", 0, "-o", tmp_path / "out")
    assert column(tmp_path / "out") == {"a": 2}
    assert meta_info(tmp_path / "out")["unassigned_fragments"]["no_umi"] == 1
    assert "'r0' does not end in a UMI" in refuse(*quant, "--umi", "name", "-o", tmp_path / "refused")
    assert "needs the tag umi" in refuse(*quant, "--hitModel", "deduplicate", "-o", tmp_path / "refused")


@pytest.fixture
def twins(tmp_path):
    """200 reads that fit three transcripts alike: a of one gene, and b and c of another."""
    fasta = write_fasta(tmp_path / "t.fa", dict.fromkeys("abc", A))
    (tmp_path / "genes.tsv").write_text("a\tone\nb\ttwo\nc\ttwo\n")
    reads = write_reads(tmp_path, [A[at : at + 80] for at in range(200)])
    return ["quant", "-t", fasta, "--keepDuplicates", *reads, "--vbPrior", 1000, "-o", tmp_path / "out"]


def test_a_strong_prior_decides_where_the_reads_cannot(tmp_path, twins):
    succeed(*twins, "--genePrior", "-g", tmp_path / "genes.tsv")
    assert column(tmp_path / "out") == pytest.approx({"a": 100, "b": 50, "c": 50}, abs=0.2)
    (tmp_path / "prior.csv").write_text('"Name","Weight"\r\n"b",6\r\n# a comment\r\n\r\n"c",3\r\n')
    succeed("infer", tmp_path / "out", "--priorFile", tmp_path / "prior.csv", "-o", tmp_path / "again")
    for flags, warns in (([], False), (["--useEM"], True)):
        assert (
            "this optimizer ignores" in succeed("infer", tmp_path / "again", *flags, "-o", tmp_path / "em").err
        ) == warns
    assert column(tmp_path / "again") == pytest.approx({"a": 20, "b": 120, "c": 60}, abs=0.2)


@pytest.mark.parametrize(
    ("text", "flags", "said"),
    [
        ("a 1\nb 0\n", [], "line 2: it is not a new name and a number above 0"),
        ("name weight\na NA\nb 2\n", [], "line 2: it is not"),
        ("c\tNaN\nb\t2\n", [], "line 1: it is not"),
        ("name,weight\na,\nb,2\n", [], "line 2: it is not"),
        ('"a" "high"\n"b" 2\n', [], "line 1: it is not"),
        ("a;0,5\n", [], "line 1"),
        ("a 1\na 2\n", [], "line 2"),
        ("x 1\n", [], "'x' is no transcript"),
        ("", [], "has no weights"),
        ("a 1\n", ["--useEM"], "needs an optimizer or a sampler that has a prior"),
        ("a 1\n", ["--genePrior"], "--genePrior needs each transcript's gene"),
    ],
)
def test_a_prior_that_cannot_be_used_is_refused(tmp_path, twins, text, flags, said):
    (tmp_path / "prior.txt").write_text(text)
    assert said in refuse(*twins, "--priorFile", tmp_path / "prior.txt", *flags)


def test_isoform_shares(example, tmp_path):
    result = quantplug.infer(example.result, tmp_path, gene_map=example.gtf, isoform_shares=True)
    rows = [line.split("\t") for line in (tmp_path / "isoform_shares.tsv").read_text().splitlines()[1:]]
    tpm, gene_tpm = column(tmp_path, "TPM"), column(tmp_path, "TPM", "quant.genes.sf")
    assert sorted(name for _, name, *_ in rows) == sorted(tpm)
    for gene, name, _, share in rows:
        assert name.startswith(f"tx{gene.removeprefix('gene')}.")
        assert float(share) == pytest.approx(tpm[name] / gene_tpm[gene], abs=1e-5) if gene_tpm[gene] else share == "NA"
    assert np.nansum(result.outputs["isoforms"].arrays["share"]) == pytest.approx(np.count_nonzero(result.genes.tpm))
    assert "The leading isoform" in (tmp_path / "report.html").read_text()
