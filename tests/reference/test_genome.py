"""Genomes that do not suit their annotation, or that hold more than one version of a locus."""

import hashlib
import json
import logging

import numpy as np
import pysam
import pytest

from helpers import column, random_bases, refuse, reverse_complement, succeed, write_fasta
from quantplug.reference.alternates import Alternates
from quantplug.reference.annotation import read_annotation
from quantplug.reference.extraction import extract_transcripts
from quantplug.reference.index import load_index


def exon(start, end, name="t", sequence="c", strand="+", gene=None, kind="exon"):
    ids = f'gene_id "{gene or name}"; transcript_id "{name}";'
    return f"{sequence}\tx\t{kind}\t{start + 1}\t{end}\t.\t{strand}\t.\t{ids}\n"


def indexing(folder, records, lines):
    (folder / "genome.fa").write_text("".join(f">{name}\n{bases}\n" for name, bases in records))
    (folder / "genes.gtf").write_text("".join(lines))
    return "index", "--genome", folder / "genome.fa", "--gtf", folder / "genes.gtf", "-i", folder / "index"


def quantify(folder, sources, file="quant.sf"):
    """100 forward reads from each source."""
    reads = [bases[at * (len(bases) - 80) // 100 :][:80] for bases in sources for at in range(100)]
    write_fasta(folder / "reads.fa", {f"r{at}": read for at, read in enumerate(reads)})
    succeed("quant", "-i", folder / "index", "-l", "SF", "-r", folder / "reads.fa", "-o", folder / "out")
    return column(folder / "out", file=file)


@pytest.fixture
def bases():
    return random_bases(np.random.default_rng(5), 12_000)


def test_two_sequences_of_one_annotated_name_are_refused(tmp_path, bases):
    error = refuse(*indexing(tmp_path, [("c", bases[:3000]), ("c", bases[3000:6000])], [exon(100, 900)]))
    assert "lines 1 and 3: two different sequences are named 'c'" in error
    records = [("c", bases[:3000]), ("other", bases[3000:4000]), ("c", bases[:3000]), ("other", bases[4000:5000])]
    assert "warning" not in succeed(*indexing(tmp_path, records, [exon(100, 900)])).err


@pytest.mark.parametrize(
    ("header", "is_alternate"),
    [
        ("chr19_KI270938v1_alt", True),
        ("chr18_KZ559115v1_fix", True),
        ("chr6_cox_hap2", True),
        ("HLA-DRB1*15:03:01:01\tHLA00870 11567 bp", True),
        ("KQ759759.1 HG107_PATCH", True),
        ("KV766199.1 HSCHRX_3_CTG7", True),
        ("CHR_HSCHR15_4_CTG8", True),
        ("X1 dna_sm:chromosome chromosome:GRCh38:X1:1:102071387:1 HAP", True),
        ("NW_012132914.1 Homo sapiens chromosome 1 genomic patch of type FIX, GRCh38.p14 PATCHES HG1342_PATCH", True),
        (
            "NT_187600.1 Homo sapiens chromosome 14 genomic contig, GRCh38.p14 alternate locus group ALT_REF_LOCI_1",
            True,
        ),
        ("KN196487.1 Homo sapiens chromosome Y genomic contig HG2062_PATCH, GRC reference assembly FIX PATCH", True),
        ("KV575246.1 HSCHR19KIR_0019-4656-A_CTG3_1", True),
        ("HSCHR19KIR_CA01-TB04_CTG3_1", True),
        ("HG151_NOVEL_TEST", True),
        ("KI270758.1", True),
        ("NT_187600.1", True),
        ("gi|1|ref|NW_003315972.2|", True),
        ("KZ115300.1", True),
        ("KI270757.1", False),
        ("NT_187513.1", False),
        ("HSCHR3UN_CTG2", False),
        ("chr1 1", False),
        ("chr1_hap1", False),
        ("chr11_KI270721v1_random", False),
        ("chrUn_JTFH01001998v1_decoy  AC:JTFH01001998.1  rl:decoy", False),
        ("KI270423.1 dna:scaffold scaffold:GRCh38:KI270423.1:1:981:1 REF", False),
        ("NT_1.1 Homo sapiens unlocalized genomic scaffold, Primary Assembly HSCHR9_UNLOCALIZED_CTG1", False),
        ("NC_060938.1 Homo sapiens isolate CHM13 chromosome 14, alternate assembly T2T-CHM13v2.0", False),
    ],
)
def test_each_publishers_alt_contigs_and_patches_are_known(header, is_alternate):
    alternates = Alternates()
    alternates.see_header(header.split()[0], header)
    assert (header.split()[0] in alternates) == is_alternate


@pytest.mark.parametrize("is_listed", [False, True], ids=["genome", "decoy-list"])
@pytest.mark.parametrize(("header", "count"), [("KQ1.1 HG1_PATCH", 100), ("scaffold", 0)])
def test_an_alt_contig_leaves_a_gene_its_reads_and_a_paralog_does_not(tmp_path, bases, header, count, is_listed):
    allele = "".join(reverse_complement(base) if at % 40 == 0 else base for at, base in enumerate(bases[:4000]))
    command = indexing(tmp_path, [("c", bases), (header, allele)], [exon(1000, 2500), exon(8000, 9500, "u")])
    if is_listed:
        transcripts = write_fasta(tmp_path / "t.fa", {"t": bases[1000:2500], "u": bases[8000:9500]})
        (tmp_path / "decoys").write_text(f"c\n{header.split()[0]}\n")
        command = "index", "-t", transcripts, tmp_path / "genome.fa", "-d", tmp_path / "decoys", *command[-2:]
    succeed(*command)
    assert quantify(tmp_path, [allele[1000:2500], bases[8000:9500]]) == pytest.approx({"t": count, "u": 100}, abs=2)


@pytest.mark.parametrize(
    ("spliced", "genes", "moved"), [(True, 20, 0), (True, 20, 8), (True, 100, 7), (False, 40, 0), (False, 40, 20)]
)
def test_an_annotation_of_another_assembly_is_pointed_out(tmp_path, caplog, spliced, genes, moved):
    rng = np.random.default_rng(1)
    genome, lines = "", []
    for gene in range(genes):
        genome += random_bases(rng, 150 if gene == genes - moved else 100)
        start, strand = len(genome) - 50 * (gene >= genes - moved), "+-"[gene % 2]
        if spliced:
            own = f"{random_bases(rng, 60)}GT{random_bases(rng, 56)}AG" * 2 + random_bases(rng, 60)
            lines += [exon(start + at, start + at + 60, f"t{gene}", strand=strand) for at in (0, 120, 240)]
        else:
            own = f"ATG{random_bases(rng, 294)}TAA"
            lines.append(exon(start, start + 300, f"t{gene}", strand=strand, kind="CDS"))
        genome += (own if strand == "+" else reverse_complement(own)).lower()
    indexing(tmp_path, [("c", genome)], lines)
    assert len(list(extract_transcripts(tmp_path / "genome.fa", read_annotation(tmp_path / "genes.gtf")))) == genes
    warnings = [record.message for record in caplog.records if record.levelno >= logging.WARNING]
    assert ["of another assembly" in warning for warning in warnings] == [True] * (moved > 0)
    assert not (spliced and moved) or f"{moved} of {genes} genes" in warnings[0]


def unspliced_genes(kinds, has_stop_in_cds):
    """40 genes with UTRs, of which every other pair has an unusual start codon."""
    rng, genome, lines = np.random.default_rng(1), "", []
    for gene in range(40):
        at, strand, size = len(genome), "+-"[gene % 2], 300 if has_stop_in_cds else 297
        cds = f"{'ATG' if gene % 4 < 2 else 'ATT'}{random_bases(rng, 294)}TAG"
        own = random_bases(rng, 50) + cds + random_bases(rng, 50)
        genome += (own if strand == "+" else reverse_complement(own)) + random_bases(rng, 50)
        start = at + 50 if strand == "+" else at + 350 - size
        places = {"exon": (at, at + 400), "CDS": (start, start + size)}
        lines += [exon(*places[kind], f"t{gene}", strand=strand, kind=kind) for kind in kinds]
    return genome, lines


@pytest.mark.parametrize("has_stop_in_cds", [False, True])
@pytest.mark.parametrize("kinds", [("exon", "CDS"), ("CDS", "exon")])
def test_genes_of_one_exon_show_another_assembly_by_their_cds(tmp_path, kinds, has_stop_in_cds):
    genome, lines = unspliced_genes(kinds, has_stop_in_cds)
    assert "warning" not in succeed(*indexing(tmp_path, [("c", genome)], lines)).err
    assert "of another assembly" in succeed(*indexing(tmp_path, [("c", "ACGTACG" + genome)], lines)).err


def test_the_genome_is_checked_if_the_transcripts_are_given_too(tmp_path):
    genome, lines = unspliced_genes(("exon", "CDS"), has_stop_in_cds=False)

    def said(*sequences):
        command = indexing(tmp_path, [("c", sequence) for sequence in sequences], lines)
        cut = {f"t{gene}": sequences[0][450 * gene :][:400] for gene in range(40)}
        cut |= {name: reverse_complement(cut[name]) for name in list(cut)[1::2]}
        return succeed(*command, "-t", write_fasta(tmp_path / "t.fa", cut)).err

    assert "warning" not in said(genome)
    assert "of another assembly" in said("ACGTACG" + genome)
    assert "lines 1 and 3: two different sequences are named 'c'" in said(genome, genome[::-1])


def test_the_made_up_genome_fits_its_annotation(tmp_path, example):
    assert "warning" not in succeed("index", "--genome", example.genome, "--gtf", example.gtf, "-i", tmp_path).err


def test_a_hard_masked_genome_is_pointed_out(tmp_path, bases):
    masked = bases[:1400] + "N" * 300 + bases[1700:4000] + "n" * 100 + bases[4100:]
    lines = [exon(at, at + 1000, f"t{at}") for at in (1000, 4000, 7000)]
    said = succeed(*indexing(tmp_path, [("c", masked)], lines)).err
    assert "warning: 2 of 3 transcripts have runs of N ('t1000', 't4000')" in said


def test_soft_masking_leaves_the_digest_of_the_published_transcripts(tmp_path, bases):
    lines = [exon(100, 900), exon(2000, 2500, "u", strand="-")]
    assert "For tximeta, give that as -t" in succeed(*indexing(tmp_path, [("c", bases.lower())], lines)).err
    published = bases[100:900] + reverse_complement(bases[2000:2500])
    digest = json.loads((tmp_path / "index/info.json").read_text())["SeqHash"]
    assert digest == hashlib.sha256(published.encode()).hexdigest()


@pytest.mark.parametrize("flags", [[], ["--noUnspliced"]])
def test_a_transcript_without_a_strand_counts_on_both(tmp_path, bases, flags):
    places = {"known": (1000, "+"), "plus": (4000, "."), "minus": (7000, "."), "antisense": (10_000, "+")}
    lines = [exon(at, at + 1000, name, strand=strand) for name, (at, strand) in places.items()]
    succeed(*indexing(tmp_path, [("c", bases)], lines), *flags)
    assert load_index(tmp_path / "index", 1).reference.targets.either_strand[:4].tolist() == [0, 1, 1, 0]
    sources = [bases[1000:2000]] * 10 + [bases[4000:5000], reverse_complement(bases[7000:8000])]
    assert quantify(tmp_path, sources) == pytest.approx(
        {"known": 1000, "plus": 100, "minus": 100, "antisense": 0}, abs=2
    )


def test_splice_sites_give_a_transcript_its_strand(tmp_path, bases):
    genome = f"{bases[:1500]}CT{bases[1502:1998]}AC{bases[2000:5500]}GT{bases[5502:5998]}AG{bases[6000:]}"
    places = {"minus": (1000, 2000), "plus": (5000, 6000)}
    lines = [exon(at, at + 500, name, strand=".") for name, starts in places.items() for at in starts]
    succeed(*indexing(tmp_path, [("c", genome)], lines), "--noUnspliced")
    reference = load_index(tmp_path / "index", 1).reference
    assert (reference.exons.is_reverse.tolist(), reference.targets.either_strand.tolist()) == ([1, 0], [0, 0])
    minus = reverse_complement(genome[1000:1500] + genome[2000:2500])
    assert "".join("ACGT"[code] for code in reference.codes(0)) == minus


def test_a_genes_name_may_have_blanks(tmp_path, bases):
    lines = [exon(1000, 2000, gene="16S rRNA"), exon(6000, 7000, "u", gene="16S_rRNA")]
    succeed(*indexing(tmp_path, [("c", bases)], lines))
    counts = quantify(tmp_path, [bases[1000:2000], bases[6000:7000]], "quant.genes.sf")
    assert counts == pytest.approx({"16S rRNA": 100, "16S_rRNA": 100}, abs=1)


def test_a_name_with_a_blank_is_written_as_sam_allows(tmp_path, bases):
    succeed(*indexing(tmp_path, [("c", bases)], [exon(1000, 2000, "16S rRNA"), exon(6000, 7000, "16S other")]))
    reads = write_fasta(tmp_path / "r.fa", {f"r{at}": bases[1000 + at :][:80] for at in range(20)})
    succeed("quant", "-i", tmp_path / "index", "-r", reads, "-o", tmp_path / "out", f"--writeMappings={tmp_path}/m.sam")
    with pysam.AlignmentFile(tmp_path / "m.sam") as records:
        assert {record.reference_name for record in records} == {"16S%20rRNA", "16S%20rRNA:unspliced:c+"}


@pytest.mark.parametrize("table", ["t\tg\n", "TXNAME,GENEID\nt,g\n", "t\tg\tAB\tchr1\t100\t900\t+\tprotein_coding\n"])
def test_a_gene_table_is_sent_to_its_own_flag(tmp_path, bases, table):
    assert "give it to `quantplug quant` as -g" in refuse(*indexing(tmp_path, [("c", bases)], [table]))
