"""Symbols and biotypes, from annotations and from FASTA headers, in the index and in the result."""

import numpy as np
import pytest

from annotation_dialects import Dialect
from helpers import random_bases, succeed
from quantplug import api
from quantplug.pipeline.genes import genes_from_map
from quantplug.reference.annotation import read_annotation
from quantplug.reference.index import load_index
from quantplug.results.result import Result

# The lines, and the gene's symbol and biotype with its transcripts' biotypes.
ANNOTATIONS = {
    "gencode": (
        'c1 exon 1 90 + . gene_id "g"; transcript_id "t"; gene_type "protein_coding"; gene_name "AB"; '
        'transcript_type "retained_intron";',
        ("AB", "protein_coding", ["retained_intron"]),
    ),
    "ensembl-gff3": (
        """
        c1 ncRNA_gene 1 90 + . ID=gene:g;Name=AB;biotype=lncRNA;gene_id=g
        c1 lnc_RNA 1 90 + . ID=transcript:t;Parent=gene:g;biotype=retained_intron;transcript_id=t
        c1 exon 1 90 + . Parent=transcript:t
        """,
        ("AB", "lncRNA", ["retained_intron"]),
    ),
    "refseq-gtf": (
        """
        c1 gene 1 90 + . gene_id "g"; transcript_id ""; gbkey "Gene"; gene "AB"; gene_biotype "protein_coding";
        c1 exon 1 90 + . gene_id "g"; transcript_id "t"; gene "AB"; transcript_biotype "mRNA";
        """,
        ("AB", "protein_coding", ["protein_coding"]),
    ),
    "refseq-gff3": (
        """
        c1 gene 1 90 + . ID=gene-AB;Name=AB;gbkey=Gene;gene=AB;gene_biotype=lncRNA
        c1 lnc_RNA 1 90 + . ID=rna-t;Parent=gene-AB;gbkey=ncRNA;gene=AB;transcript_id=t
        c1 exon 1 90 + . Parent=rna-t
        """,
        ("AB", "lncRNA", ["lncRNA"]),
    ),
    "flybase": (
        """
        c1 rRNA 1 90 + . gene_id "g"; gene_symbol "AB"; transcript_id "t";
        c1 exon 1 90 + . gene_id "g"; gene_symbol "AB"; transcript_id "t";
        """,
        ("AB", "rRNA", ["rRNA"]),
    ),
    "only-a-cds": (
        """
        c1 exon 1 80 + . gene_id "g"; transcript_id "t";
        c1 exon 1 90 + . gene_id "g"; transcript_id "u";
        c1 CDS 1 90 + 0 gene_id "g"; transcript_id "u";
        """,
        ("", "protein_coding", ["", "protein_coding"]),
    ),
}


@pytest.mark.parametrize("name", ANNOTATIONS)
def test_an_annotation_gives_the_same_labels_to_the_index_and_as_a_gene_map(name, tmp_path):
    lines, (symbol, biotype, of_transcripts) = ANNOTATIONS[name]
    (tmp_path / "genes").write_text(Dialect(lines, {}).text)
    annotation = read_annotation(tmp_path / "genes")
    targets = api.Targets.of_transcripts(len(annotation.names))
    mapped, _ = genes_from_map(tmp_path / "genes", annotation.names, (), None, targets)
    for genes in (annotation.genes, annotation.for_transcripts(annotation.names)[0], mapped):
        assert (genes.symbols, genes.biotypes, genes.transcript_biotypes) == ([symbol], [biotype], of_transcripts)


HEADERS = {
    "gencode": "{t}|{g}|-|-|{s}-201|{s}|400|{b}|",
    "ensembl": "{t} cdna chromosome:GRCh38:1:1:400:1 gene:{g} gene_biotype:{gb} transcript_biotype:{b} gene_symbol:{s} "
    "description:a gene:like thing",
}
TRANSCRIPTS = [
    {"t": "ENST1.1", "g": "ENSG1.1", "s": "AB", "gb": "protein_coding", "b": "retained_intron"},
    {"t": "ENST2.1", "g": "ENSG1.1", "s": "AB", "gb": "protein_coding", "b": "protein_coding"},
    {"t": "ENST3.1", "g": "ENSG2.1", "s": "RN", "gb": "rRNA", "b": "rRNA"},
]


@pytest.mark.parametrize("publisher", HEADERS)
def test_headers_give_genes_to_an_index_of_transcripts_alone(publisher, tmp_path):
    rng = np.random.default_rng(1)
    headers = [*(HEADERS[publisher].format(**one) for one in TRANSCRIPTS), "ERCC-00002"]
    records = {header: random_bases(rng, 400) for header in headers}
    (tmp_path / "t.fa").write_text("".join(f">{header}\n{bases}\n" for header, bases in records.items()))
    (tmp_path / "r.fa").write_text("".join(f">r{at}\n{records[headers[2]][at:][:80]}\n" for at in range(30)))
    succeed("index", "-t", tmp_path / "t.fa", "--gencode", "-i", tmp_path / "index")
    quant = "quant", "-i", tmp_path / "index", "-l", "SF", "-r", tmp_path / "r.fa"
    succeed(*quant, "-o", tmp_path / "out")
    for genes in (load_index(tmp_path / "index", 1).reference.genes, Result(tmp_path / "out").gene_map):
        assert (genes.names, genes.symbols) == (["ENSG1.1", "ENSG2.1", "ERCC-00002"], ["AB", "RN", ""])
        assert genes.biotypes == ["protein_coding", "rRNA", ""]
        assert genes.transcript_biotypes == ["retained_intron", "protein_coding", "rRNA", ""]

    (tmp_path / "map").write_text("ENST1.1 first\nENST2.1 first\nENST3.1 joined\nERCC-00002 joined\n")
    succeed(*quant, "-g", tmp_path / "map", "-o", tmp_path / "mapped")
    genes = Result(tmp_path / "mapped").gene_map
    assert (genes.names, genes.symbols) == (["first", "joined"], ["AB", ""])
    assert genes.transcript_biotypes == ["retained_intron", "protein_coding", "rRNA", ""]
