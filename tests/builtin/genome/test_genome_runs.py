"""Whole runs from alignments to a genome: estimates, forms and orders, spellings, and other assemblies."""

import random
from types import SimpleNamespace

import numpy as np
import pysam
import pytest

from bam_helpers import REVERSE, convert, line
from genome_helpers import aligned_pair, random_genes, spliced, write_genome_sam, write_gtf
from helpers import column, meta_info, random_bases, refuse, succeed, write_fasta
from quantplug_builtin.mappers.bam import regroup

PAIRS = 6000


@pytest.fixture(scope="module")
def sample(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("genome"), np.random.default_rng(4)
    genes = random_genes(rng)
    weights = rng.uniform(size=len(genes)) * (rng.random(len(genes)) < 0.6)
    sources, lines = rng.choice(list(genes), PAIRS, p=weights / weights.sum()).tolist(), []
    lengths = {name: len(transcript.positions) for name, transcript in genes.items()}
    for number, source in enumerate(sources):
        length = int(rng.normal(170, 15))
        start = int(rng.integers(lengths[source] - length + 1))
        lines += aligned_pair(f"r{number}", genes[source], start, start + length)
    chromosomes = {name: random_bases(rng, 40_000) for name in ("chr1", "chr2")}
    made = SimpleNamespace(
        genes=genes,
        lines=lines,
        lengths=lengths,
        chromosomes=chromosomes,
        truth={name: sources.count(name) for name in genes},
        gtf=write_gtf(folder / "genes.gtf", genes),
        sam=write_genome_sam(folder / "a.sam", lines),
        genome=write_fasta(folder / "genome.fa", chromosomes),
        out=folder / "out",
    )
    assert "warning" not in succeed("quant", "-a", made.sam, "--annotation", made.gtf, "-o", made.out).err
    return made


@pytest.fixture
def quant(sample, tmp_path):
    def words(*flags, sam=sample.sam, gtf=sample.gtf):
        return "quant", "-a", sam, "--annotation", gtf, "-o", tmp_path / "out", *flags

    return words


def misplaced(counts, truth):
    return sum(abs(counts[name] - truth[name]) for name in truth) / 2 / sum(truth.values())


def test_the_estimates_are_near_the_truth(sample):
    info = meta_info(sample.out)
    assert (info["library_types"], info["num_mapped"]) == (["ISF"], PAIRS)
    assert info["frag_length_mean"] == pytest.approx(170, abs=3)
    assert column(sample.out, "Length") == sample.lengths
    assert misplaced(column(sample.out), sample.truth) < 0.06


@pytest.mark.parametrize("form", ["shuffled.sam", "sorted.bam", "sorted.cram"])
def test_any_form_and_order_gives_the_same_table(sample, quant, tmp_path, monkeypatch, form):
    monkeypatch.setattr(regroup, "RUN_BYTES", 20_000)
    path = write_genome_sam(tmp_path / "shuffled.sam", random.Random(0).sample(sample.lines, len(sample.lines)))
    if form != path.name:
        pysam.sort("-o", str(tmp_path / "by_position.bam"), str(path))
        genome = write_fasta(tmp_path / "gone.fa", sample.chromosomes)
        path = convert(tmp_path / "by_position.bam", tmp_path / form, genome)
        genome.unlink()
    succeed(*quant("-p", 3, sam=path))
    assert (tmp_path / "out" / "quant.sf").read_text() == (sample.out / "quant.sf").read_text()


def test_bias_models_need_the_genome(sample, quant, tmp_path):
    assert "Give --genome" in refuse(*quant("--gcBias"))
    succeed(*quant("--gcBias", "--seqBias", "--genome", sample.genome))
    assert misplaced(column(tmp_path / "out"), sample.truth) < 0.07
    assert meta_info(tmp_path / "out")["gc_bias_correct"]


@pytest.mark.parametrize("with_genome", [False, True])
def test_chr1_is_matched_with_1(sample, quant, tmp_path, with_genome):
    bare = {name: one._replace(chromosome=one.chromosome[3:]) for name, one in sample.genes.items()}
    flags = ["--genome", sample.genome] * with_genome
    succeed(*quant(*flags))
    expected = column(tmp_path / "out")
    assert "'chr1' is '1'" in succeed(*quant(*flags, gtf=write_gtf(tmp_path / "bare.gtf", bare))).err
    assert column(tmp_path / "out") == expected


def moved(genes, distance, chromosomes):
    return {
        name: one._replace(exons=(np.array(one.exons) + distance * (one.chromosome in chromosomes)).tolist())
        for name, one in genes.items()
    }


def test_an_annotation_of_another_assembly(sample, quant, tmp_path):
    def with_genes(genes):
        return quant(gtf=write_gtf(tmp_path / "other.gtf", genes))

    assert "end beyond their sequence" in refuse(*with_genes(moved(sample.genes, 20_000, ["chr2"])))
    assert "use one of its splice sites" in refuse(*with_genes(moved(sample.genes, 37, ["chr1", "chr2"])))
    renamed = {name: one._replace(chromosome="NC_" + one.chromosome) for name, one in sample.genes.items()}
    assert "none of its sequences ('chr1', 'chr2')" in refuse(*with_genes(renamed))
    partly = moved(sample.genes, 37, ["chr1", "chr2"]) | dict(list(sample.genes.items())[:12])
    assert "may be of another assembly" in succeed(*with_genes(partly)).err
    assert "splice sites" not in succeed(*with_genes(dict(list(sample.genes.items())[:6]))).err


def test_a_genome_of_another_assembly(sample, quant, tmp_path):
    longer = write_fasta(tmp_path / "longer.fa", {**sample.chromosomes, "chr2": "ACGT" + sample.chromosomes["chr2"]})
    assert "'chr2' has 40,000 bases against 40,004" in refuse(*quant("--genome", longer))


def test_a_chromosome_that_the_header_lacks(sample, quant, tmp_path):
    sam = write_genome_sam(tmp_path / "a.sam", [text for text in sample.lines if "chr1" in text], {"chr1": 40_000})
    assert "lacks the sequences ('chr2') of 18 transcripts" in succeed(*quant(sam=sam)).err


def test_the_wrong_flag_for_the_alignments_names_the_right_one(sample, quant, tmp_path):
    out, fasta = ("-o", tmp_path / "out"), write_fasta(tmp_path / "t.fa", {"g0.a": "ACGT" * 99})
    assert "--annotation" in refuse("quant", "-a", sample.sam, *out)
    assert "--annotation" in refuse("quant", "-a", sample.sam, "-t", fasta, *out)
    assert "Give -t their FASTA" in refuse(*quant(sam=write_genome_sam(tmp_path / "t.sam", [], sample.lengths)))
    assert "takes alignments" in refuse(*quant("--mapper", "bam"))
    assert "takes genome alignments" in refuse("quant", "-a", sample.sam, "-t", fasta, "--mapper", "genome", *out)
    assert "give --gtf for reads" in refuse("quant", "-r", fasta, "--annotation", sample.gtf, *out)


@pytest.mark.parametrize("with_genome", [False, True])
def test_long_reads(sample, quant, tmp_path, with_genome):
    rng, lines, truth = np.random.default_rng(0), [], {name: count // 5 for name, count in sample.truth.items()}
    for name, count in truth.items():
        transcript = sample.genes[name]
        for number in range(count):
            start, cigar = spliced(transcript.positions[12:][-200 - int(rng.exponential(2000)) :])
            lines.append(
                line(f"{name}_{number}", REVERSE * (transcript.strand == "-"), transcript.chromosome, start, cigar)
            )
    sam = write_genome_sam(tmp_path / "long.sam", lines)
    assert "Give --ont" in refuse(*quant(sam=sam))
    succeed(*quant("--ont", *["--genome", sample.genome] * with_genome, sam=sam))
    assert misplaced(column(tmp_path / "out"), truth) < 0.05


def test_a_real_sorted_bam_agrees_with_its_reads(data, tmp_path):
    folder = data / "leucegene"
    said = succeed(
        "quant",
        "-a",
        folder / "02H003.genome.bam",
        "--annotation",
        folder / "annotation.gtf.gz",
        "-o",
        tmp_path / "bam",
    )
    reads = "-1", folder / "02H003_1.fq.gz", "-2", folder / "02H003_2.fq.gz"
    succeed("quant", "-t", folder / "transcripts.fa.gz", "--keepDuplicates", *reads, "-o", tmp_path / "reads")
    assert "warning" not in said.err
    assert misplaced(column(tmp_path / "bam"), column(tmp_path / "reads")) <= 0.05
