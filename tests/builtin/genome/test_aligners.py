"""What aligners to a genome write: their scores, their clips, their overlooked exons, and files that lack records."""

import shutil
import subprocess

import numpy as np
import pytest

import quantplug
from bam_helpers import FIRST, MATE_UNMAPPED, PAIRED, REVERSE, SECONDARY, convert, line
from genome_helpers import Transcript, project, write_genome_sam, write_gtf
from helpers import column, meta_info, random_bases, reverse_complement, succeed, write_fasta, write_reads

GENES = {
    "gene": Transcript("chr1", "+", [(1000, 1200), (2000, 2300)]),
    "pseudogene": Transcript("chr2", "+", [(1000, 1500)]),
}
LONE_MATE = PAIRED | FIRST | MATE_UNMAPPED


def gene_leads_by(folder, cigar, own_tags, other_tags, flag=0):
    lines = [
        line("r", flag, "chr1", 1115, cigar, tags=own_tags.split()),
        line("r", flag | SECONDARY, "chr2", 1115, "100M", tags=other_tags.split()),
    ]
    [(_, [own, other])] = project(folder, GENES, lines)
    return own.log_probability - other.log_probability


@pytest.mark.parametrize("flag", [0, LONE_MATE])
def test_minimap2_ranks_by_ms(tmp_path, flag):
    assert gene_leads_by(tmp_path, "85M800N15M", "ms:i:100 AS:i:68", "ms:i:97 AS:i:97", flag) == 3


def test_the_ms_of_samtools_fixmate_is_no_score(tmp_path):
    assert gene_leads_by(tmp_path, "85M800N15M", "AS:i:96 ms:i:3700", "AS:i:98", LONE_MATE) == -2


def test_bases_that_are_clipped_at_a_junction_do_not_count_against_the_gene(tmp_path):
    assert gene_leads_by(tmp_path, "85M15S", "ms:i:85 AS:i:85", "ms:i:97 AS:i:97") == 0


@pytest.mark.parametrize("size", [3, 9, 18])
def test_an_exon_that_was_aligned_as_an_insertion(tmp_path, size):
    exons = [(1000, 1400), (2000, 2000 + size), (3000, 3700)]
    genes = {"with": Transcript("chr1", "+", exons), "without": Transcript("chr1", "+", exons[::2])}
    cigars = [f"400M1600N{size}I700M"] * 40 + [f"402M1598N{size - 2}I700M"] * 30
    lines = [line(f"r{at}", 0, "chr1", 1000, cigar) for at, cigar in enumerate([*cigars, *["400M1600N700M"] * 30])]
    files = "-a", write_genome_sam(tmp_path / "a.sam", lines), "--annotation", write_gtf(tmp_path / "a.gtf", genes)
    succeed("quant", "--ont", *files, "-o", tmp_path / "out")
    assert column(tmp_path / "out") == pytest.approx({"with": 70, "without": 30}, abs=1)


def test_where_insertions_are_common_errors_they_make_no_exon(tmp_path):
    exons = [(1000, 1400), (2000, 2003), (3000, 3700)]
    genes = {"with": Transcript("chr1", "+", exons), "without": Transcript("chr1", "+", exons[::2])}
    rng, lines = np.random.default_rng(0), []
    for read in range(300):
        steps = ["10M" + "3I" * (rng.random() < 0.03) for _ in range(109)]
        lines.append(line(f"r{read}", 0, "chr1", 1000, "".join([*steps[:40], "1600N", *steps[40:], "10M"])))
    files = "-a", write_genome_sam(tmp_path / "a.sam", lines), "--annotation", write_gtf(tmp_path / "a.gtf", genes)
    succeed("quant", "--ont", *files, "-o", tmp_path / "out")
    assert column(tmp_path / "out")["with"] < 10


@pytest.fixture
def quant(tmp_path):
    rng = np.random.default_rng(0)
    chromosomes = {name: random_bases(rng, 40_000) for name in ("chr1", "chr2")}
    write_fasta(tmp_path / "genome.fa", chromosomes)

    def run(lines, *flags, genes=GENES, form="sam"):
        path = write_genome_sam(tmp_path / "a.sam", lines)
        path = path if form == "sam" else convert(path, tmp_path / f"a.{form}", tmp_path / "genome.fa")
        gtf = write_gtf(tmp_path / "a.gtf", genes)
        said = succeed("quant", "-a", path, "--annotation", gtf, *flags, "-o", tmp_path / "out").err
        return [text for text in said.splitlines() if text.startswith("warning") and "library type" not in text]

    run.chromosomes = chromosomes
    return run


def reads(count, flag=0, chromosome="chr1", name="r", quality=30, tags=()):
    lines = (line(f"{name}{at}", flag, chromosome, 1000 + at, "50M", tags=tags) for at in range(count))
    return [text.replace("\t30\t", f"\t{quality}\t") for text in lines]


@pytest.mark.parametrize(
    ("lines", "evidence"),
    [
        (reads(80, tags=["NH:i:1"]) + reads(20, name="m", tags=["NH:i:2"]), "by their NH tags, 20.0%"),
        (reads(50, tags=["NH:i:3"]) + reads(50, SECONDARY, "chr2", tags=["NH:i:3"]), "by their NH tags, 100.0%"),
        (reads(80) + reads(20, name="m", quality=0), "20.0% have the mapping quality 0"),
        (["@PG\tID:samtools\tCL:samtools view -bq 10 in.bam", *reads(80)], "filtered by mapping quality"),
        (["@PG\tID:bwa\tPN:bwa", *reads(80)], "bwa does not splice"),
        (reads(80, tags=["NH:i:1"]), None),
        (reads(80, quality=0), None),
        (reads(80, quality=0, tags=["NH:i:2"]) + reads(80, SECONDARY, "chr2", tags=["NH:i:2"]), None),
    ],
)
def test_a_file_that_lacks_alignments_gets_a_warning(quant, lines, evidence):
    genes = GENES | {"other": GENES["gene"]._replace(exons=[(5000, 5200), (6000, 6300)])}
    assert [evidence in text for text in quant(lines, genes=genes)] == [True] * bool(evidence)


def test_the_genome_shows_that_places_are_missing(quant, tmp_path):
    first = quant.chromosomes["chr1"]
    write_fasta(tmp_path / "genome.fa", {"chr1": first, "chr2": first})
    assert any("is in others too" in text for text in quant(reads(80), "--genome", tmp_path / "genome.fa"))


def test_secondary_records_under_other_names_do_not_count_twice(quant, tmp_path):
    warnings = quant(reads(80) + reads(80, SECONDARY, "chr2", name="renamed"))
    assert "80 read names have secondary records but no primary one" in warnings[0]
    assert (sum(column(tmp_path / "out").values()), meta_info(tmp_path / "out")["num_processed"]) == (80, 80)


SHOWS_HITS = """
from quantplug import api

class Show(api.HitModel):
    def weigh(self, batch, hits):
        self.rows = list(zip(hits.transcript, hits.start, hits.length, -hits.log_probability))
        return api.Reweighed()
    def learned(self):
        return api.Learned({"rows": self.rows})

@api.hookimpl
def quantplug_hit_models():
    return [api.HitModelPlugin(name="show", summary="", create=lambda *_: Show())]
"""


@pytest.mark.parametrize("strand", "+-")
@pytest.mark.parametrize(("form", "flag"), [("sam", 0), ("bam", REVERSE), ("cram", 0)])
@pytest.mark.parametrize("cigar", ["46M4S", "50M", "46M1800N4M"])
def test_with_the_genome_a_reads_tip_is_compared_with_each_transcript(quant, tmp_path, strand, form, flag, cigar):
    """However the aligner wrote its last four bases, they are those of the first transcript's next exon."""
    bases = quant.chromosomes["chr1"]
    starts = {"own": 2000, "other": 3000}
    genes = {name: Transcript("chr1", strand, [(1000, 1200), (start, start + 300)]) for name, start in starts.items()}
    (tmp_path / "show.py").write_text(SHOWS_HITS)
    flags = "--genome", tmp_path / "genome.fa", "--plugin", tmp_path / "show.py", "--hitModel", "show"
    read = line("r", flag, "chr1", 1154, cigar, bases[1154:1200] + bases[2000:2004])
    quant([read], *flags, "--minAssignedFrags", 0, genes=genes, form=form)
    mismatches = sum(one != other for one, other in zip(bases[2000:2004], bases[3000:3004], strict=True))
    start, shown = 154 if strand == "+" else 296, quantplug.open(tmp_path / "out").learned["show"].arrays["rows"]
    assert mismatches > 0
    assert shown[:2].tolist() == [[0, start, 50, 0], [1, start, 50, 6 * min(mismatches, 3)]]


@pytest.mark.skipif(not shutil.which("minimap2"), reason="needs minimap2")
def test_minimap2_itself_on_a_gene_with_a_processed_pseudogene(tmp_path):
    rng = np.random.default_rng(1)
    exons = [random_bases(rng, 120) for _ in range(8)]
    messenger = "".join(exons)
    copy = "".join(reverse_complement(base) if at % 50 == 25 else base for at, base in enumerate(messenger))
    gene = "".join(f"{exon}GTAAGT{random_bases(rng, 488)}TTTCAG" for exon in exons)
    flank = random_bases(rng, 500)
    genome = write_fasta(tmp_path / "g.fa", {"chr1": flank + gene, "chr2": flank[::-1] + copy + "T" * 50})
    genes = {
        "gene": Transcript("chr1", "+", [(500 + 620 * at, 620 + 620 * at) for at in range(8)]),
        "copy": Transcript("chr2", "+", [(500, 1460)]),
    }
    _, fastq = write_reads(tmp_path, [messenger[at : at + 100] for at in range(0, 860, 2)])
    subprocess.run(["minimap2", "-ax", "splice", "-o", tmp_path / "a.sam", genome, fastq], check=True)
    succeed("quant", "-a", tmp_path / "a.sam", "--annotation", write_gtf(tmp_path / "a.gtf", genes), "-o", tmp_path)
    assert column(tmp_path)["gene"] > 0.9 * 430
