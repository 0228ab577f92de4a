"""A few genes in the manner of each publisher, with the transcripts that they stand for.

In a feature line, the first six blanks divide: sequence, type, start, end, strand, phase and attributes.
"""

from typing import NamedTuple


class Dialect(NamedTuple):
    lines: str
    transcripts: dict  # name: (gene, its exons from 5' to 3' as "sequence:first-last strand")
    fasta_names: dict | None = None  # a name in the publisher's FASTA: the transcript that it stands for
    unlike_gffread: tuple = ()  # transcripts that gffread lacks or splices otherwise; docs/annotation.md says why

    @property
    def text(self):
        return "".join(_with_tabs(line.strip()) + "\n" for line in self.lines.strip().splitlines())


def _with_tabs(line):
    if line.startswith(("#", ">", "track")) or " " not in line:
        return line
    sequence, kind, start, end, strand, phase, attributes = line.split(" ", 6)
    return "\t".join([sequence, "source", kind, start, end, ".", strand, phase, attributes])


DIALECTS = {}
DIALECTS["ensembl-gtf"] = Dialect(
    """
    #!genome-build X
    c1 gene 101 900 - . gene_id "ENSG01"; gene_version "4"; gene_name "AB";
    c1 transcript 101 900 - . gene_id "ENSG01"; gene_version "4"; transcript_id "ENST01"; transcript_version "3";
    c1 exon 701 900 - . gene_id "ENSG01"; gene_version "4"; transcript_id "ENST01"; exon_number "1";
    c1 CDS 701 850 - 0 gene_id "ENSG01"; gene_version "4"; transcript_id "ENST01"; exon_number "1";
    c1 Selenocysteine 710 712 - . gene_id "ENSG01"; gene_version "4"; transcript_id "ENST01";
    c1 exon 101 350 - . gene_id "ENSG01"; gene_version "4"; transcript_id "ENST01"; exon_number "2";
    c1 five_prime_utr 851 900 - . gene_id "ENSG01"; gene_version "4"; transcript_id "ENST01";
    """,
    {"ENST01": ("ENSG01", "c1:701-900- c1:101-350-")},
    {"ENST01.3": "ENST01"},
)
DIALECTS["ensembl-gff3"] = Dialect(
    """
    ##gff-version 3
    c1 chromosome 1 6000 . . ID=chromosome:c1;Alias=NC_1.1
    c1 biological_region 20 90 + . logic_name=cpg
    c1 ncRNA_gene 101 900 + . ID=gene:ENSG01;Name=AB;description=a%3B b;gene_id=ENSG01;version=4
    c1 lnc_RNA 101 900 + . ID=transcript:ENST01;Parent=gene:ENSG01;Name=AB-201;transcript_id=ENST01;version=3
    c1 exon 101 350 + . Parent=transcript:ENST01;Name=ENSE01;rank=1
    c1 exon 701 900 + . Parent=transcript:ENST01;Name=ENSE02;rank=2
    ###
    c1 gene 1101 1200 + . ID=gene:ENSG02;gene_id=ENSG02
    c1 J_gene_segment 1101 1200 + . ID=transcript:ENST02;Parent=gene:ENSG02;transcript_id=ENST02;version=1
    c1 exon 1101 1200 + . Parent=transcript:ENST02;rank=1
    """,
    {"ENST01": ("ENSG01", "c1:101-350+ c1:701-900+"), "ENST02": ("ENSG02", "c1:1101-1200+")},
    {"ENST01.3": "ENST01", "ENST02.1": "ENST02"},
)
DIALECTS["gencode-gtf"] = Dialect(
    """
    ##provider: GENCODE
    c1 gene 101 900 + . gene_id "ENSG01.4"; transcript_id "ENSG01.4"; gene_name "AB"; level 2;
    c1 transcript 101 900 + . gene_id "ENSG01.4"; transcript_id "ENST01.3"; gene_name "AB"; tag "basic"; tag "CCDS";
    c1 exon 101 350 + . gene_id "ENSG01.4"; transcript_id "ENST01.3"; exon_number 1;
    c1 exon 701 900 + . gene_id "ENSG01.4"; transcript_id "ENST01.3"; exon_number 2;
    c1 UTR 101 120 + . gene_id "ENSG01.4"; transcript_id "ENST01.3"; exon_number 1;
    c2 exon 101 350 + . gene_id "ENSG01.4_PAR_Y"; transcript_id "ENST01.3_PAR_Y"; exon_number 1;
    """,
    {"ENST01.3": ("ENSG01.4", "c1:101-350+ c1:701-900+"), "ENST01.3_PAR_Y": ("ENSG01.4_PAR_Y", "c2:101-350+")},
    {"ENST01.3|ENSG01.4|-|-|AB-201|AB|450|": "ENST01.3", "ENST01.3_PAR_Y|ENSG01.4_PAR_Y|": "ENST01.3_PAR_Y"},
)
DIALECTS["gencode-gff3"] = Dialect(
    """
    c1 gene 101 350 + . ID=ENSG01.4;gene_id=ENSG01.4;gene_name=AB
    c1 transcript 101 350 + . ID=ENST01.3;Parent=ENSG01.4;gene_id=ENSG01.4;transcript_id=ENST01.3
    c1 exon 101 350 + . ID=exon:ENST01.3:1;Parent=ENST01.3;gene_id=ENSG01.4;transcript_id=ENST01.3;exon_number=1
    c1 stop_codon_redefined_as_selenocysteine 201 203 + . ID=selenocysteine:ENST01.3:1;Parent=ENST01.3
    c2 gene 101 350 + . ID=ENSG01.4_PAR_Y;gene_id=ENSG01.4;gene_name=AB
    c2 transcript 101 350 + . ID=ENST01.3_PAR_Y;Parent=ENSG01.4_PAR_Y;gene_id=ENSG01.4;transcript_id=ENST01.3
    c2 exon 101 350 + . ID=exon:ENST01.3:1;Parent=ENST01.3_PAR_Y;gene_id=ENSG01.4;transcript_id=ENST01.3
    """,
    {"ENST01.3": ("ENSG01.4", "c1:101-350+"), "ENST01.3_PAR_Y": ("ENSG01.4", "c2:101-350+")},
)
DIALECTS["refseq-gff3"] = Dialect(
    """
    c1 region 1 6000 + . ID=c1:1..6000;chromosome=X
    c1 gene 101 900 + . ID=gene-AB;Dbxref=GeneID:1;Name=AB;gene=AB
    c1 mRNA 101 900 + . ID=rna-NM_01.1;Parent=gene-AB;Dbxref=GeneID:1,GenBank:NM_01.1;gene=AB;transcript_id=NM_01.1
    c1 exon 101 350 + . ID=exon-NM_01.1-1;Parent=rna-NM_01.1;transcript_id=NM_01.1
    c1 exon 701 900 + . ID=exon-NM_01.1-2;Parent=rna-NM_01.1;transcript_id=NM_01.1
    c1 gene 1101 1190 - . ID=gene-MIR1;Name=MIR1;gene=MIR1
    c1 primary_transcript 1101 1190 - . ID=rna-NR_02.1;Parent=gene-MIR1;transcript_id=NR_02.1
    c1 exon 1101 1190 - . ID=exon-NR_02.1-1;Parent=rna-NR_02.1
    c1 miRNA 1111 1132 - . ID=rna-MIR1;Parent=rna-NR_02.1;gene=MIR1
    c1 exon 1111 1132 - . ID=exon-MIR1-1;Parent=rna-MIR1
    c1 pseudogene 2001 2500 + . ID=gene-P1;Name=P1;pseudo=true
    c1 exon 2001 2100 + . ID=id-P1;Parent=gene-P1
    c1 exon 2301 2500 + . ID=id-P1-2;Parent=gene-P1
    c1 pseudogene 3001 3500 + . ID=gene-P2;Name=P2;pseudo=true
    c1 cDNA_match 101 350 + . ID=0a1b;Target=NM_01.1 1 250 +
    c1 enhancer 4001 4100 . . ID=id-GeneID:9;regulatory_class=enhancer
    c2 gene 101 900 + . ID=gene-AB-2;Dbxref=GeneID:1;Name=AB;gene=AB
    c2 mRNA 101 900 + . ID=rna-NM_01.1-2;Parent=gene-AB-2;gene=AB;transcript_id=NM_01.1
    c2 exon 101 350 + . ID=exon-NM_01.1-2-1;Parent=rna-NM_01.1-2;transcript_id=NM_01.1
    c2 exon 701 900 + . ID=exon-NM_01.1-2-2;Parent=rna-NM_01.1-2;transcript_id=NM_01.1
    """,
    {
        "NM_01.1": ("gene-AB", "c1:101-350+ c1:701-900+"),
        "NR_02.1": ("gene-MIR1", "c1:1101-1190-"),
        "rna-MIR1": ("gene-MIR1", "c1:1111-1132-"),
        "gene-P1": ("gene-P1", "c1:2001-2100+ c1:2301-2500+"),
        "rna-NM_01.1-2": ("gene-AB", "c2:101-350+ c2:701-900+"),
    },
    {"rna-NM_01.1": "NM_01.1", "gi|12|ref|NR_02.1|": "NR_02.1", "rna-NM_01.1-2": "rna-NM_01.1-2"},
)
DIALECTS["refseq-gtf"] = Dialect(
    """
    #gtf-version 2.2
    c1 gene 101 900 + . gene_id "AB"; transcript_id ""; db_xref "GeneID:1"; description "a; transcript_id b";
    c1 transcript 101 900 + . gene_id "AB"; transcript_id "NM_01.1"; orig_transcript_id "gnl|x|y"; gene "AB";
    c1 exon 101 350 + . gene_id "AB"; transcript_id "NM_01.1"; exon_number "1";
    c1 exon 701 900 + . gene_id "AB"; transcript_id "NM_01.1"; exon_number "2";
    c2 exon 101 600 + . gene_id "RNR1"; transcript_id "unknown_transcript_1"; gbkey "rRNA"; exon_number "1";
    c2 exon 1001 1450 + . gene_id "RNR2"; transcript_id "unknown_transcript_1"; gbkey "rRNA"; exon_number "1";
    c2 CDS 2001 2297 + 0 gene_id "ND1"; transcript_id "unknown_transcript_1"; gbkey "CDS"; exon_number "1";
    c2 stop_codon 2298 2300 + 0 gene_id "ND1"; transcript_id "unknown_transcript_1"; exon_number "1";
    """,
    {
        "NM_01.1": ("AB", "c1:101-350+ c1:701-900+"),
        "RNR1": ("RNR1", "c2:101-600+"),
        "RNR2": ("RNR2", "c2:1001-1450+"),
        "ND1": ("ND1", "c2:2001-2300+"),
    },
    {"NM_01.1": "NM_01.1"},
    ("RNR1", "RNR2", "ND1"),
)
DIALECTS["refseq-bacterium-gff3"] = Dialect(
    """
    c1 region 1 6000 + . ID=c1:1..6000;Is_circular=true
    c1 gene 101 700 - . ID=gene-X_01;Name=dnaA;gene=dnaA;locus_tag=X_01
    c1 CDS 101 700 - 0 ID=cds-WP_01.1;Parent=gene-X_01;Name=WP_01.1;locus_tag=X_01;protein_id=WP_01.1
    c1 gene 1001 1599 + . ID=gene-X_02;locus_tag=X_02
    c1 CDS 1001 1300 + 0 ID=cds-WP_02.1;Parent=gene-X_02;exception=ribosomal slippage;protein_id=WP_02.1
    c1 CDS 1300 1599 + 0 ID=cds-WP_02.1;Parent=gene-X_02;exception=ribosomal slippage;protein_id=WP_02.1
    c1 gene 2001 2120 + . ID=gene-X_03;locus_tag=X_03
    c1 rRNA 2001 2120 + . ID=rna-X_03;Parent=gene-X_03;locus_tag=X_03
    c1 exon 2001 2120 + . ID=exon-X_03-1;Parent=rna-X_03;locus_tag=X_03
    c1 riboswitch 3001 3100 + . ID=id-c1:3001..3100;bound_moiety=FMN
    c1 gene 5901 6050 - . ID=gene-X_04;locus_tag=X_04
    c1 CDS 5901 6050 - 0 ID=cds-WP_04.1;Parent=gene-X_04;protein_id=WP_04.1
    """,
    {
        "gene-X_01": ("gene-X_01", "c1:101-700-"),
        "gene-X_02": ("gene-X_02", "c1:1001-1599+"),
        "rna-X_03": ("gene-X_03", "c1:2001-2120+"),
        "gene-X_04": ("gene-X_04", "c1:1-50- c1:5901-6000-"),
    },
    {"lcl|c1_cds_WP_01.1_1": "gene-X_01", "lcl|c1_cds_WP_02.1_2": "gene-X_02", "X_03": "rna-X_03"},
    ("gene-X_04",),
)
DIALECTS["refseq-bacterium-gtf"] = Dialect(
    """
    c1 gene 101 700 - . gene_id "X_01"; transcript_id ""; gbkey "Gene"; locus_tag "X_01";
    c1 CDS 104 700 - 0 gene_id "X_01"; transcript_id "unassigned_transcript_1"; protein_id "WP_01.1"; exon_number "1";
    c1 start_codon 698 700 - 0 gene_id "X_01"; transcript_id "unassigned_transcript_1"; exon_number "1";
    c1 stop_codon 101 103 - 0 gene_id "X_01"; transcript_id "unassigned_transcript_1"; exon_number "1";
    c1 CDS 1001 1297 + 0 gene_id "X_02"; transcript_id ""; protein_id "WP_02.1";
    c1 stop_codon 1298 1300 + 0 gene_id "X_02"; transcript_id ""; protein_id "WP_02.1";
    c1 CDS 5901 6000 + 0 gene_id "X_04"; transcript_id "unassigned_transcript_4"; part "1"; protein_id "WP_04.1";
    c1 CDS 1 47 + 2 gene_id "X_04"; transcript_id "unassigned_transcript_4"; part "2"; protein_id "WP_04.1";
    c1 stop_codon 48 50 + 0 gene_id "X_04"; transcript_id "unassigned_transcript_4"; protein_id "WP_04.1";
    """,
    {
        "unassigned_transcript_1": ("X_01", "c1:101-700-"),
        "X_02": ("X_02", "c1:1001-1300+"),
        "unassigned_transcript_4": ("X_04", "c1:5901-6000+ c1:1-50+"),
    },
    {"WP_01.1": "unassigned_transcript_1", "WP_02.1": "X_02"},
    ("unassigned_transcript_4",),
)
DIALECTS["refseq-organelle-gff3"] = Dialect(
    """
    c1 gene 3001 3114 - . ID=gene-rps12;exception=trans-splicing;part=1
    c1 gene 101 900 + . ID=gene-rps12;exception=trans-splicing;part=2
    c1 mRNA 101 3114 ? . ID=rna-rps12;Parent=gene-rps12;exception=trans-splicing
    c1 exon 3001 3114 - . ID=exon-rps12-1;Parent=rna-rps12;exception=trans-splicing
    c1 exon 101 350 + . ID=exon-rps12-2;Parent=rna-rps12;exception=trans-splicing
    c1 exon 871 900 + . ID=exon-rps12-3;Parent=rna-rps12;exception=trans-splicing
    c2 gene 2001 2200 + . ID=gene-nad1;exception=trans-splicing;part=1
    c2 gene 501 600 + . ID=gene-nad1;exception=trans-splicing;part=2
    c2 CDS 2001 2200 + 0 ID=cds-NP_1.1;Parent=gene-nad1;exception=trans-splicing
    c2 CDS 501 600 + 1 ID=cds-NP_1.1;Parent=gene-nad1;exception=trans-splicing
    """,
    {
        "rna-rps12": ("gene-rps12", "c1:3001-3114- c1:101-350+ c1:871-900+"),
        "gene-nad1": ("gene-nad1", "c2:2001-2200+ c2:501-600+"),
    },
    unlike_gffread=("rna-rps12", "gene-nad1"),
)
DIALECTS["ucsc-table-browser"] = Dialect(
    """
    track name=refGene
    c1 start_codon 121 123 + . gene_id "NM_01"; transcript_id "NM_01";
    c1 exon 101 350 + . gene_id "NM_01"; transcript_id "NM_01";
    c1 exon 701 900 + . gene_id "NM_01"; transcript_id "NM_01";
    c2 exon 101 350 + . gene_id "NM_01"; transcript_id "NM_01";
    c2 exon 701 900 + . gene_id "NM_01"; transcript_id "NM_01";
    c1 exon 2001 2100 - . gene_id "NM_01"; transcript_id "NM_01_dup1";
    """,
    {
        "NM_01": ("NM_01", "c1:101-350+ c1:701-900+"),
        "NM_01_dup2": ("NM_01", "c2:101-350+ c2:701-900+"),
        "NM_01_dup1": ("NM_01", "c1:2001-2100-"),
    },
    {"hg38_refGene_NM_01": "NM_01"},
)
DIALECTS["ucsc-downloads"] = Dialect(
    """
    c1 transcript 101 900 + . gene_id "AB"; transcript_id "NM_01";  gene_name "AB";
    c1 exon 101 350 + . gene_id "AB"; transcript_id "NM_01"; exon_number "1"; exon_id "NM_01.1"; gene_name "AB";
    c1 5UTR 101 120 + . gene_id "AB"; transcript_id "NM_01"; exon_number "1"; exon_id "NM_01.1"; gene_name "AB";
    c1 exon 701 900 + . gene_id "AB"; transcript_id "NM_01"; exon_number "2"; exon_id "NM_01.2"; gene_name "AB";
    c1 transcript 3101 3900 + . gene_id "AB"; transcript_id "NM_01";  gene_name "AB";
    c1 exon 3101 3350 + . gene_id "AB"; transcript_id "NM_01"; exon_number "1"; exon_id "NM_01.1"; gene_name "AB";
    c1 exon 3701 3900 + . gene_id "AB"; transcript_id "NM_01"; exon_number "2"; exon_id "NM_01.2"; gene_name "AB";
    """,
    {"NM_01": ("AB", "c1:101-350+ c1:701-900+"), "NM_01_dup1": ("AB", "c1:3101-3350+ c1:3701-3900+")},
    {"NM_01.4": "NM_01"},
    ("NM_01", "NM_01_dup1"),
)
DIALECTS["flybase-gtf"] = Dialect(
    """
    c1 gene 101 900 + . gene_id "FBgn01"; gene_symbol "Ab";
    c1 mRNA 101 900 + . gene_id "FBgn01"; gene_symbol "Ab"; transcript_id "FBtr01"; transcript_symbol "Ab-RA";
    c1 5UTR 101 120 + . gene_id "FBgn01"; gene_symbol "Ab"; transcript_id "FBtr01"; transcript_symbol "Ab-RA";
    c1 exon 101 350 + . gene_id "FBgn01"; gene_symbol "Ab"; transcript_id "FBtr01"; transcript_symbol "Ab-RA";
    c1 exon 701 900 + . gene_id "FBgn01"; gene_symbol "Ab"; transcript_id "FBtr01"; transcript_symbol "Ab-RA";
    c1 miRNA 1101 1122 + . gene_id "FBgn02"; gene_symbol "mir-1"; transcript_id "FBtr02";
    c1 mRNA 2001 3200 . . gene_id "FBgn03"; gene_symbol "mod(mdg4)"; transcript_id "FBtr03";
    c1 exon 3001 3200 - . gene_id "FBgn03"; gene_symbol "mod(mdg4)"; transcript_id "FBtr03";
    c1 exon 2001 2100 + . gene_id "FBgn03"; gene_symbol "mod(mdg4)"; transcript_id "FBtr03";
    """,
    {
        "FBtr01": ("FBgn01", "c1:101-350+ c1:701-900+"),
        "FBtr02": ("FBgn02", "c1:1101-1122+"),
        "FBtr03": ("FBgn03", "c1:3001-3200- c1:2001-2100+"),
    },
    {"Ab-RA": "FBtr01"},
    ("FBtr03",),
)
DIALECTS["flybase-gff3"] = Dialect(
    """
    c1 gene 101 900 + . ID=FBgn01;Name=Ab;Alias=CG1,ab
    c1 mRNA 101 900 + . ID=FBtr01;Name=Ab-RA;Parent=FBgn01
    c1 mRNA 101 600 + . ID=FBtr02;Name=Ab-RB;Parent=FBgn01
    c1 exon 101 350 + . Name=Ab:1;Parent=FBtr01,FBtr02;parent_type=mRNA
    c1 intron 351 700 + . Name=intron_Ab:1_Ab:3;Parent=FBtr01;parent_type=mRNA
    c1 exon 501 600 + . Name=Ab:2;Parent=FBtr02;parent_type=mRNA
    c1 exon 701 900 + . Name=Ab:3;Parent=FBtr01;parent_type=mRNA
    c1 protein 121 800 + . ID=FBpp01;Name=Ab-PA;Derives_from=FBtr01
    c1 RNAi_reagent 150 300 + . ID=FBsf01;Name=dsRNA-1
    c1 match 101 900 + . ID=m1;Name=EST1
    c1 match_part 101 350 + . Parent=m1;Target=EST1 1 250 +
    c1 pseudogene 2001 2300 - . ID=FBtr03;Name=CR2-RA;Parent=FBgn02
    c1 gene 2001 2300 - . ID=FBgn02;Name=CR2
    c1 exon 2001 2300 - . Parent=FBtr03
    """,
    {
        "FBtr01": ("FBgn01", "c1:101-350+ c1:701-900+"),
        "FBtr02": ("FBgn01", "c1:101-350+ c1:501-600+"),
        "FBtr03": ("FBgn02", "c1:2001-2300-"),
    },
)
DIALECTS["wormbase-gff3"] = Dialect(
    """
    c1 gene 101 900 + . ID=Gene:WBGene01;Name=WBGene01;locus=ab-1;sequence_name=Z9.1
    c1 mRNA 101 900 + . ID=Transcript:Z9.1a.1;Parent=Gene:WBGene01;Name=Z9.1a.1
    c1 exon 101 350 + . Parent=Transcript:Z9.1a.1
    c1 intron 351 700 + . Parent=Transcript:Z9.1a.1;Note=Confirmed_EST x
    c1 exon 701 900 + . Parent=Transcript:Z9.1a.1
    c1 CDS 121 350 + 0 ID=CDS:Z9.1a;Parent=Transcript:Z9.1a.1;Name=Z9.1a
    c1 gene 2001 2300 - . ID=Gene:WBGene02;Name=WBGene02
    c1 pseudogenic_transcript 2001 2300 - . ID=Pseudogene:Z9.4;Parent=Gene:WBGene02;Name=Z9.4
    c1 exon 2001 2300 - . Parent=Pseudogene:Z9.4
    c1 SL1_acceptor_site 99 100 + . ID=Feature:WBsf01
    c1 intron 351 700 + . Note=Confirmed_cDNA x
    """,
    {
        "Transcript:Z9.1a.1": ("Gene:WBGene01", "c1:101-350+ c1:701-900+"),
        "Pseudogene:Z9.4": ("Gene:WBGene02", "c1:2001-2300-"),
    },
    {"Z9.1a.1": "Transcript:Z9.1a.1", "Z9.4": "Pseudogene:Z9.4"},
)
DIALECTS["tair"] = Dialect(
    """
    c1 chromosome 1 6000 . . ID=c1;Name=c1
    c1 gene 101 900 + . ID=AT9G010;Note=protein_coding_gene;Name=AT9G010
    c1 mRNA 101 900 + . ID=AT9G010.1;Parent=AT9G010;Name=AT9G010.1;Index=1
    c1 protein 121 800 + . ID=AT9G010.1-Protein;Name=AT9G010.1;Derives_from=AT9G010.1
    c1 exon 101 350 + . Parent=AT9G010.1
    c1 CDS 121 350 + 0 Parent=AT9G010.1,AT9G010.1-Protein;
    c1 exon 701 900 + . Parent=AT9G010.1
    c1 pseudogene 2001 2800 - . ID=AT9G020;Name=AT9G020
    c1 pseudogenic_transcript 2001 2800 - . ID=AT9G020.1;Parent=AT9G020;Name=AT9G020.1
    c1 pseudogenic_exon 2001 2200 - . Parent=AT9G020.1
    c1 pseudogenic_exon 2501 2800 - . Parent=AT9G020.1
    c1 gene 3001 3100 + . ID=AT9G030;Name=AT9G030
    c1 miRNA 3001 3100 + . ID=AT9G030.1;Parent=AT9G030;Name=AT9G030.1
    c1 transposable_element 4001 4500 + . ID=AT9TE010;Name=AT9TE010
    c1 transposon_fragment 4001 4500 + . Parent=AT9TE010
    c1 transposable_element_gene 4101 4400 + . ID=AT9G040;Derives_from=AT9TE010
    c1 mRNA_TE_gene 4101 4400 + . ID=AT9G040.1;Parent=AT9G040
    c1 exon 4101 4400 + . Parent=AT9G040.1
    """,
    {
        "AT9G010.1": ("AT9G010", "c1:101-350+ c1:701-900+"),
        "AT9G020.1": ("AT9G020", "c1:2501-2800- c1:2001-2200-"),
        "AT9G030.1": ("AT9G030", "c1:3001-3100+"),
        "AT9G040.1": ("AT9G040", "c1:4101-4400+"),
    },
)
DIALECTS["phytozome"] = Dialect(
    """
    ##annot-version v4.1
    c1 gene 101 900 - . ID=Potri.001G01.v4.1;Name=Potri.001G01
    c1 mRNA 101 900 - . ID=Potri.001G01.2.v4.1;Name=Potri.001G01.2;pacid=4201;longest=1;Parent=Potri.001G01.v4.1
    c1 five_prime_UTR 851 900 - . ID=Potri.001G01.2.v4.1.five_prime_UTR.1;Parent=Potri.001G01.2.v4.1;pacid=4201
    c1 CDS 701 850 - 0 ID=Potri.001G01.2.v4.1.CDS.1;Parent=Potri.001G01.2.v4.1;pacid=4201
    c1 CDS 201 350 - 0 ID=Potri.001G01.2.v4.1.CDS.2;Parent=Potri.001G01.2.v4.1;pacid=4201
    c1 three_prime_UTR 101 150 - . ID=Potri.001G01.2.v4.1.three_prime_UTR.2;Parent=Potri.001G01.2.v4.1;pacid=4201
    c1 three_prime_UTR 191 200 - . ID=Potri.001G01.2.v4.1.three_prime_UTR.1;Parent=Potri.001G01.2.v4.1;pacid=4201
    """,
    {"Potri.001G01.2.v4.1": ("Potri.001G01.v4.1", "c1:701-900- c1:191-350- c1:101-150-")},
    {"Potri.001G01.2": "Potri.001G01.2.v4.1"},
)
DIALECTS["sgd"] = Dialect(
    """
    c1 gene 101 900 + . ID=YAL001W;Name=YAL001W;gene=AB1;Note=A%20protein
    c1 CDS 101 350 + 0 Parent=YAL001W_mRNA;Name=YAL001W_CDS
    c1 intron 351 700 + . Parent=YAL001W_mRNA;Name=YAL001W_intron
    c1 CDS 701 900 + 2 Parent=YAL001W_mRNA;Name=YAL001W_CDS
    c1 mRNA 101 900 + . ID=YAL001W_mRNA;Name=YAL001W_mRNA;Parent=YAL001W
    c1 tRNA_gene 1101 1200 - . ID=tP%28UGG%29A;Name=tP%28UGG%29A
    c1 noncoding_exon 1101 1136 - . Parent=tP%28UGG%29A_tRNA;Name=tP%28UGG%29A_noncoding_exon
    c1 noncoding_exon 1165 1200 - . Parent=tP%28UGG%29A_tRNA;Name=tP%28UGG%29A_noncoding_exon
    c1 tRNA 1101 1200 - . ID=tP%28UGG%29A_tRNA;Name=tP%28UGG%29A_tRNA;Parent=tP%28UGG%29A
    c1 gene 2101 2400 + . ID=YAL002W;Name=YAL002W
    c1 CDS 2101 2400 + 0 Parent=YAL002W_id001;Name=YAL002W_CDS
    c1 mRNA 2001 2500 + . ID=YAL002W_id001;Name=YAL002W_id001;Parent=YAL002W
    c1 ARS 3001 3200 . . ID=ARS101;Name=ARS101
    ##FASTA
    >c1
    ACGT
    """,
    {
        "YAL001W_mRNA": ("YAL001W", "c1:101-350+ c1:701-900+"),
        "tP(UGG)A_tRNA": ("tP(UGG)A", "c1:1165-1200- c1:1101-1136-"),
        "YAL002W_id001": ("YAL002W", "c1:2101-2400+"),
    },
    {"YAL001W": "YAL001W_mRNA", "tP(UGG)A": "tP(UGG)A_tRNA"},
)
DIALECTS["prokka"] = Dialect(
    """
    ##sequence-region c1 1 6000
    c1 CDS 101 700 + 0 ID=AB_01;Name=dnaA;gene=dnaA;locus_tag=AB_01;product=one
    c1 sig_peptide 101 160 + . inference=ab initio prediction:SignalP;note=cleavage
    c1 tRNA 1001 1075 - . ID=AB_02;locus_tag=AB_02;product=tRNA-Ala(tgc)
    c1 repeat_region 1501 1900 . . note=CRISPR with 6 repeat units;rpt_type=direct
    c1 gene 2001 2300 - . ID=AB_03_gene;locus_tag=AB_03
    c1 CDS 2001 2300 - 0 ID=AB_03;Parent=AB_03_gene;locus_tag=AB_03
    c1 gene 3001 3300 + . ID=AB_04_gene;locus_tag=AB_04
    c1 mRNA 3001 3300 + . ID=AB_04_mRNA;locus_tag=AB_04
    c1 CDS 3001 3300 + 0 ID=AB_04;Parent=AB_04_gene,AB_04_mRNA;locus_tag=AB_04
    >c1
    ACGT
    """,
    {
        "AB_01": ("AB_01", "c1:101-700+"),
        "AB_02": ("AB_02", "c1:1001-1075-"),
        "AB_03_gene": ("AB_03_gene", "c1:2001-2300-"),
        "AB_04_mRNA": ("AB_04_gene", "c1:3001-3300+"),
    },
    {"AB_01": "AB_01", "AB_02": "AB_02", "AB_03": "AB_03_gene", "AB_04": "AB_04_mRNA"},
)
DIALECTS["bakta"] = Dialect(
    """
    # Annotated with Bakta
    c1 region 1 6000 + . ID=c1;Name=c1;Is_circular=true
    c1 CDS 101 700 + 0 ID=AB_005;Name=Replication protein%2C putative;locus_tag=AB_005;Dbxref=SO:0001217
    c1 regulatory_region 801 900 + . ID=AB_r1;Name=FMN riboswitch
    c1 tmRNA 1001 1360 - . ID=AB_010;Name=ssrA;locus_tag=AB_010
    c1 oriC 2001 2400 ? . ID=AB_o1;Name=origin of replication
    c1 CRISPR 3001 3400 ? . ID=AB_c1;Name=CRISPR array
    c1 crispr-repeat 3001 3030 ? . ID=AB_c1_repeat_1;Parent=AB_c1
    """,
    {"AB_005": ("AB_005", "c1:101-700+"), "AB_010": ("AB_010", "c1:1001-1360-")},
)
DIALECTS["augustus-gtf"] = Dialect(
    """
    # start gene g1
    c1 gene 101 900 + . g1
    c1 transcript 101 900 + . g1.t1
    c1 start_codon 101 103 + 0 transcript_id "g1.t1"; gene_id "g1";
    c1 initial 101 350 + 0 transcript_id "g1.t1"; gene_id "g1";
    c1 intron 351 700 + . transcript_id "g1.t1"; gene_id "g1";
    c1 CDS 101 350 + 0 transcript_id "g1.t1"; gene_id "g1";
    c1 CDS 701 900 + 2 transcript_id "g1.t1"; gene_id "g1";
    c1 stop_codon 898 900 + 0 transcript_id "g1.t1"; gene_id "g1";
    # protein sequence = [MK]
    """,
    {"g1.t1": ("g1", "c1:101-350+ c1:701-900+")},
)
DIALECTS["braker-gtf"] = Dialect(
    """
    c1 gene 101 900 - . g2
    c1 transcript 101 900 - . g2.t1
    c1 CDS 101 350 - 1 transcript_id "file_1_file_1_g2.t1"; gene_id "file_1_file_1_g2";
    c1 exon 101 350 - . transcript_id "file_1_file_1_g2.t1"; gene_id "file_1_file_1_g2";
    c1 intron 351 700 - . transcript_id "file_1_file_1_g2.t1"; gene_id "file_1_file_1_g2";
    c1 exon 701 900 - . transcript_id "file_1_file_1_g2.t1"; gene_id "file_1_file_1_g2";
    """,
    {"file_1_file_1_g2.t1": ("file_1_file_1_g2", "c1:701-900- c1:101-350-")},
)
DIALECTS["augustus-gff3"] = Dialect(
    """
    c1 gene 101 900 + . ID=g1
    c1 transcript 101 900 + . ID=g1.t1;Parent=g1
    c1 start_codon 101 103 + 0 Parent=g1.t1
    c1 CDS 101 350 + 0 ID=g1.t1.cds;Parent=g1.t1
    c1 intron 351 700 + . Parent=g1.t1
    c1 CDS 701 900 + 2 ID=g1.t1.cds;Parent=g1.t1
    """,
    {"g1.t1": ("g1", "c1:101-350+ c1:701-900+")},
)
DIALECTS["stringtie"] = Dialect(
    """
    # stringtie --merge
    c1 transcript 101 900 - . gene_id "MSTRG.1"; transcript_id "MSTRG.1.1"; cov "9.5";
    c1 exon 101 350 - . gene_id "MSTRG.1"; transcript_id "MSTRG.1.1"; exon_number "1";
    c1 exon 701 900 - . gene_id "MSTRG.1"; transcript_id "MSTRG.1.1"; exon_number "2";
    c1 transcript 2001 2300 . . gene_id "MSTRG.2"; transcript_id "ENST02.1"; gene_name "AB"; ref_gene_id "ENSG02";
    c1 exon 2001 2300 . . gene_id "MSTRG.2"; transcript_id "ENST02.1"; exon_number "1"; ref_gene_id "ENSG02";
    """,
    {"MSTRG.1.1": ("MSTRG.1", "c1:701-900- c1:101-350-"), "ENST02.1": ("MSTRG.2", "c1:2001-2300+")},
)
