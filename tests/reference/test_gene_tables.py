"""Which columns of a table are the transcripts and the genes, and which names are the same."""

import logging

import pytest

from quantplug.reference.genes import read_gene_map
from quantplug.support.errors import QuantplugError

NAMES = ["TX1.1", "TX2.1", "TX3.1"]


def genes_of(tmp_path, text, names=NAMES, duplicates=()):
    (tmp_path / "map").write_text(text)
    genes = read_gene_map(tmp_path / "map", names, duplicates)
    return [genes.names[gene] for gene in genes.of_transcript]


def table(header, row):
    """In `row`, n is the row's number, t its transcript and g its gene's number. A | stands for a tab."""
    rows = (row.format(n=at + 1, t=name, g=max(at, 1)) for at, name in enumerate(NAMES))
    return "".join(line.replace("|", "\t") + "\n" for line in (header, *rows))


LAYOUTS = {
    "r-gene-first": ("ensembl_gene_id|ensembl_transcript_id", "{n}|G{g}|{t}"),
    "r-default": ('"TXNAME" "GENEID"', '"{n}" "{t}" "G{g}"'),
    "r-three-columns": ("tx_id|gene_name|gene_id", "{n}|{t}|S{n}|G{g}"),
    "r-transcripts-as-row-names": ("gene_id|gene_name", "{t}|G{g}|S{n}"),
    "r-transcripts-twice": ("tx_id|gene_id|symbol", "{t}|{t}|G{g}|S{n}"),
    "r-unknown-headings": ("a|b", "{n}|G{g}|{t}"),
    "r-no-header": ("", "{n}|G{g}|{t}"),
    "pandas": (",gene,transcript", "{n},G{g},{t}"),
    "last-heading-absent": ("transcript|gene", "{t}|G{g}|S{n}"),
    "ucsc": ("#name|chrom|geneName", "{t}|scaffold{n}|G{g}"),
    "ucsc-refgene": ("#bin|name|chrom|strand|txStart|name2", "585|{t}|chr1|+|{n}00|G{g}"),
    "ucsc-joined": ("#hg38.knownGene.name|hg38.kgXref.mRNA|hg38.kgXref.geneSymbol", "{t}|M{n}|G{g}"),
    "ncbi": ("#tax_id|GeneID|status|RNA_nucleotide_accession.version", "9606|G{g}|REVIEWED|{t}"),
    "comments-around": ("## made today\n## organism|gene_ID|transcript_ID|symbol\n##", "Dmel|G{g}|{t}|S{n}"),
    "prose-comment": ("# transcript to gene table", "{t} G{g} lncRNA"),
    "kallisto-t2g": ("", "{t}|G{g}|S{g}|S{g}-20{n}|1|{n}00|{n}99|+"),
    "chromosome-between": ("", "{t}|chr1|G{g}"),
    "length-between": ("", "{t}|{n}50|G{g}"),
    "trinity": ("", "G{g}|{t}"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_gene_column_is_found(tmp_path, layout):
    assert genes_of(tmp_path, table(*LAYOUTS[layout])) == ["G1", "G1", "G2"]


def test_the_columns_are_named(tmp_path, caplog):
    caplog.set_level(logging.INFO, "quantplug")
    genes_of(tmp_path, table(*LAYOUTS["r-gene-first"]))
    assert "'TX1.1' from column 3, and genes such as 'G1' from column 2, headed 'ensembl_gene_id'" in caplog.text


@pytest.mark.parametrize("row", ["{t}|x{n}|G{g}", "x{n}|G{g}|{t}", "{t}|2L|G{g}", "{t}|chr1|+", "G{g}|{t}|kinase"])
def test_an_ambiguous_table_is_refused(tmp_path, row):
    with pytest.raises(QuantplugError, match=r"not clear which of columns \d, \d .* Head that column gene_id"):
        genes_of(tmp_path, table("", row))


def test_a_flaw_in_a_row_of_another_transcript_does_no_harm(tmp_path):
    assert genes_of(tmp_path, "TX1.1,A\nx,B\nx,C\ny,2-Sep\nz\n", NAMES[:1]) == ["A"]


@pytest.mark.parametrize(
    ("listed", "names", "genes"),
    [
        ("Z9.1a.1 A,Z9.7 B", "Z9.1a.1 Z9.4", "A Z9.4"),
        ("Y1.2 A,Z9.7 B", "Y1.2 Z9.4", "A Z9.4"),
        ("Y1.2 A,Y1.3 B,Z9.7 C,K2.1 D", "Y1.2 Z9.4 K2.2", "A Z9.4 K2.2"),
        ("MSTRG.1.1 A,MSTRG.2.1 B", "MSTRG.1.1 MSTRG.2.2", "A MSTRG.2.2"),
        ("ENST01.1 A,ENST02.1 B,Z9.1 C,Z9.7 D", "ENST01.1 ENST02.4 Z9.1 Z9.4", "A B C Z9.4"),
        ("NM_01.1 A,NM_02.1 B", "NM_01.1 NM_02.4", "A B"),
        ("a A,b B", "a.1 b.2", "A B"),
        ("a.1 A,b.2 B", "a b", "A B"),
    ],
)
def test_a_suffix_is_a_version_only_where_the_names_show_it(tmp_path, listed, names, genes):
    assert genes_of(tmp_path, listed.replace(",", "\n"), names.split()) == genes.split()


def test_a_kept_duplicate_without_a_gene_takes_its_twins(tmp_path, caplog):
    caplog.set_level(logging.INFO, "quantplug")
    duplicates = [("alt", "unlisted"), ("alt", "primary"), ("b", "c")]
    assert genes_of(tmp_path, "primary\tA\nb\tB\nc\tC\n", ["alt", "b"], duplicates) == ["A", "B"]
    assert "'alt' takes that of 'primary'" in caplog.text
    assert "'c' of 'C' counts for 'B'" in caplog.text
    assert "has no gene" not in caplog.text


def test_another_column_does_not_quietly_stand_in_for_absent_genes(tmp_path, caplog):
    with pytest.raises(QuantplugError, match="has a gene"):
        genes_of(tmp_path, table("tx|type|gene_id", "{t}|coding|"))
    genes_of(tmp_path, table("", "{t}|protein_coding"))
    assert "column 2 ('protein_coding') does not look like genes" in caplog.text


def test_a_genes_name_has_no_tab(tmp_path):
    assert genes_of(tmp_path, 'TX1.1,"a\tb"\n', NAMES[:1]) == ["a b"]
