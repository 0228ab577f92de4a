"""Gene maps, decoy lists, and transcripts taken from a genome."""

import gzip
import json
import subprocess

import pytest

from helpers import column, read_fasta, refuse, succeed, tool, write_fasta
from quantplug.reference.annotation import read_annotation
from quantplug.reference.extraction import extract_transcripts
from quantplug.reference.genes import read_gene_map
from quantplug.support.errors import QuantplugError

NAMES = ["tx1.1", "tx2.1", "tx3.2"]
GENES = ["gène A", "gène A", "B"]
ROWS = list(zip(NAMES, GENES, strict=True))


def table(delimiter, rows=ROWS, quote=""):
    return "".join(delimiter.join(f"{quote}{cell}{quote}" for cell in row) + "\r\n" for row in rows)


def gtf(rows=ROWS):
    return "".join(f'1\tx\texon\t1\t9\t.\t+\t.\tgene_id "{gene}"; transcript_id "{name}";\n' for name, gene in rows)


ENSEMBL_GFF = "##gff-version 3\n" + "".join(
    f"1\tx\texon\t1\t9\t.\t+\t.\tParent=transcript:{name[:-2]}\n"
    f"1\tx\tmRNA\t1\t9\t.\t+\t.\tID=transcript:{name[:-2]};Parent=gene:{gene};transcript_id={name[:-2]}\n"
    f"1\tx\tgene\t1\t9\t.\t+\t.\tID=gene:{gene};gene_id={gene.replace(' ', '%20')}\n"
    for name, gene in ROWS
)
PLAIN_GFF = (
    "".join(f"1\tx\tmRNA\t1\t9\t.\t+\t.\tID={name};Parent={gene}\n" for name, gene in ROWS) + "##FASTA\n>1\nACGT\n"
)
FORMS = {
    "tabs": table("\t").encode(),
    "commas": table(",").encode(),
    "semicolons": table(";").encode(),
    "quotes": table(",", quote='"').encode(),
    "blanks-and-quotes": table(" ", quote='"').encode(),
    "utf16": table("\t").encode("utf-16"),
    "cp1252": table(";").encode("cp1252"),
    "header": ("TXNAME,GENEID\n" + table(",")).encode(),
    "title": ("Genes of the study, 2nd draft\n\nTranscript;Gene\n" + table(";")).encode(),
    "padded-title": ("My genes,\n,\ntranscript_id,gene_id\n" + table(",") + ",\n,\n").encode(),
    "gene-first": ("Gene stable ID\tTranscript stable ID\n" + table("\t", [row[::-1] for row in ROWS])).encode(),
    "row-numbers": ('"","tx","gene"\n' + table(",", [(at, *row) for at, row in enumerate(ROWS)], '"')).encode(),
    "empty-column": table(",", [("", *row, "") for row in ROWS]).encode(),
    "other-versions": table("\t", [(name[:-1] + "7", gene) for name, gene in ROWS]).encode(),
    "biotype-first": ("tx,gene_biotype,gene_id\nold,lnc,X\n" + table(",", [(t, "lnc", g) for t, g in ROWS])).encode(),
    "biotype-last": table(",", [("old", "X", "pseudogene"), *[(*row, "lnc") for row in ROWS]]).encode(),
    "refseq-gtf": ('1\tx\tgene\t1\t9\t.\t+\t.\tgene_id "A"; transcript_id ""; db_xref "1";\n' * 2)
    .replace("A", "Z", 1)
    .encode()
    + gtf().encode(),
    "gtf": ("#!genome-build x\n" + gtf()).encode(),
    "gtf-gz": gzip.compress(gtf().encode()),
    "gtf-without-versions": gtf([(name[:-2], gene) for name, gene in ROWS]).encode(),
    "ensembl-gff3": ENSEMBL_GFF.encode(),
    "plain-gff3": PLAIN_GFF.encode(),
}


@pytest.mark.parametrize("suffix", ["", "|ENSG1.1|-|-|name|100|"], ids=["bare", "gencode"])
@pytest.mark.parametrize("form", FORMS)
def test_forms_of_gene_maps(tmp_path, form, suffix):
    (tmp_path / "map").write_bytes(FORMS[form])
    genes = read_gene_map(tmp_path / "map", [name + suffix for name in NAMES])
    assert [genes.names[gene] for gene in genes.of_transcript] == GENES


def test_a_guessed_code_page_is_pointed_out(tmp_path, caplog):
    for form, warnings in (("semicolons", 0), ("cp1252", 1)):
        (tmp_path / "map").write_bytes(FORMS[form])
        read_gene_map(tmp_path / "map", NAMES)
        assert caplog.text.count("line 1: it is not UTF-8") == warnings


def test_a_failed_lookup_is_no_gene(tmp_path):
    (tmp_path / "map").write_text("a,A\nb,#N/A\nc,#N/A\n")
    assert read_gene_map(tmp_path / "map", ["a", "b", "c"]).names == ["A", "b", "c"]


def test_versions_are_ignored_only_where_that_is_unambiguous(tmp_path):
    (tmp_path / "map").write_text("a.1\tA\nb.5\tB\nc.1\tC\n")
    genes = read_gene_map(tmp_path / "map", ["a.1", "a.2", "b.1", "b.2", "c.2"])
    assert genes.names == ["A", "a.2", "b.1", "b.2", "C"]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("x\tX\ny\tY\n", "none of its transcripts"),
        ("", "no two columns"),
        ("tx1.1\ntx2.1\n", "no two columns"),
        ("tx1.1\tA\ntx2.1\tA\ntx1.1\tB\n", "lines 1 and 3: 'tx1.1' is put in two genes"),
        ("tx1.1,A\ntx2.1,2-Sep\n", "line 2: the gene '2-Sep' is a name that a spreadsheet turned into a date"),
        (gtf() + "1\tx\texon\t1", "line 4"),
        (gtf()[:-6], "line 3"),
        ("PK\x03\x04\0\0", "workbook"),
    ],
)
def test_bad_gene_maps(tmp_path, text, said):
    (tmp_path / "map").write_text(text)
    with pytest.raises(QuantplugError, match=said):
        read_gene_map(tmp_path / "map", NAMES)


def test_genes_sum_their_transcripts_and_the_unlisted_stand_alone(example, tmp_path):
    names = list(example.truth)
    (tmp_path / "map").write_text("".join(f"{name[:-2]}.{name[-1]}\t{name[:-2]}\n" for name in names[:-1]))
    assert "no gene for 1 of" in succeed(*example.quant, "-g", tmp_path / "map", "-o", tmp_path).err
    assert (tmp_path / "aux_info/transcripts_without_gene.txt").read_text() == f"{names[-1]}\n"
    counts, tpm, lengths = (column(tmp_path, name) for name in ("NumReads", "TPM", "Length"))
    for gene, count in column(tmp_path, file="quant.genes.sf").items():
        own = [gene] if gene == names[-1] else [name for name in names[:-1] if name[:-2] == gene]
        assert count == pytest.approx(sum(counts[name] for name in own), rel=1e-5, abs=2e-3)
        mean = sum(tpm[name] * lengths[name] for name in own) / sum(tpm[name] for name in own)
        assert column(tmp_path, "Length", "quant.genes.sf")[gene] == pytest.approx(mean, rel=1e-5)


def test_a_bad_gene_map_is_found_before_mapping(example, tmp_path):
    (tmp_path / "map").write_text("x\tX\n")
    (tmp_path / "reads").write_text("not reads")
    assert "none of its" in refuse(
        "quant", "-i", example.index, "-r", tmp_path / "reads", "-g", tmp_path / "map", "-o", tmp_path
    )


@pytest.mark.parametrize(
    "content",
    [
        b"chr1\nchr2\n",
        b">chr1 dna\n>chr2 dna\n",
        b'Decoys of the study;\n;\n"NAME";\n"chr1";\n"chr2";\n',
        "decoy\r\nchr1\r\nchr2".encode("utf-16"),
        b"chr1\t100\nchr2\t200\n",
        "Leurres utilisés\nchr1,\nchr2,\n".encode("cp1252"),
    ],
)
def test_forms_of_decoy_lists(example, tmp_path, content):
    sequences = read_fasta(example.fasta)
    fasta = write_fasta(tmp_path / "t.fa", {**sequences, "chr1": "ACGT" * 20, "chr2": "ACCT" * 20})
    (tmp_path / "decoys").write_bytes(content)
    succeed("index", "-t", fasta, "-d", tmp_path / "decoys", "-i", tmp_path / "index")
    info = json.loads((tmp_path / "index/info.json").read_text())
    assert (info["num_decoys"], info["num_transcripts"]) == (2, len(sequences))


def test_the_ways_to_give_a_genome_agree(example, tmp_path):
    (tmp_path / "joined.fa").write_text(example.fasta.read_text() + example.genome.read_text())
    (tmp_path / "decoys").write_text("chr1\n")
    ways = (
        ["-t", tmp_path / "joined.fa", "-d", tmp_path / "decoys"],
        ["-t", example.fasta, "--genome", example.genome],
        ["--genome", example.genome, "--gtf", example.gtf],
        ["-t", example.fasta, "--genome", example.genome, "--gtf", example.gtf],
    )
    indexes = []
    for flags in ways:
        succeed("index", *flags, "-i", tmp_path / "index")
        indexes.append((tmp_path / "index/index.h5").read_bytes())
    assert indexes[0] == indexes[1]
    assert indexes[2] == indexes[3]  # with genes and exons


def test_an_annotation_of_another_genome(example, tmp_path):
    for sequences, said in (
        ({"1": "ACGT"}, "none of its sequences"),
        ({"chr1": "ACGT"}, "line 1: the exon is not within"),
    ):
        genome = write_fasta(tmp_path / "genome.fa", sequences)
        assert said in refuse("index", "--genome", genome, "--gtf", example.gtf, "-i", tmp_path / "index")


@pytest.mark.parametrize("name", ["fly", "chr20"])
def test_extracted_transcripts_equal_gffreads(data, tmp_path, name):
    for file in ("genome.fa", "annotation.gtf"):
        (tmp_path / file).write_bytes(gzip.decompress((data / name / f"{file}.gz").read_bytes()))
    subprocess.run(
        [tool("gffread"), "-w", "out.fa", "-g", "genome.fa", "annotation.gtf"],
        cwd=tmp_path,
        check=True,
        capture_output=True,
    )
    found = extract_transcripts(tmp_path / "genome.fa", read_annotation(tmp_path / "annotation.gtf"))
    assert {record.name: record.letters.decode() for record in found} == read_fasta(tmp_path / "out.fa")
