"""GTF and GFF3, as their publishers write them."""

import logging
import random
import re
import subprocess

import numpy as np
import pytest

from annotation_dialects import DIALECTS, Dialect
from helpers import random_bases, reverse_complement, tool, write_fasta
from quantplug.reference.annotation import read_annotation
from quantplug.reference.extraction import extract_transcripts
from quantplug.reference.genes import read_gene_map
from quantplug.support.errors import QuantplugError

GENOME = {name: random_bases(np.random.default_rng(seed), 6000) for seed, name in enumerate(["c1", "c2"])}


@pytest.fixture
def genome(tmp_path):
    return write_fasta(tmp_path / "genome.fa", GENOME)


@pytest.fixture
def written(tmp_path):
    def write(lines):
        (tmp_path / "genes").write_text(Dialect(lines, {}).text)
        return tmp_path / "genes"

    return write


def spliced(exons):
    pieces = []
    for sequence, first, last, strand in re.findall(r"(\w+):(\d+)-(\d+)(.)", exons):
        bases = GENOME[sequence][int(first) - 1 : int(last)]
        pieces.append(reverse_complement(bases) if strand == "-" else bases)
    return "".join(pieces)


def extracted(genome, path):
    return {record.name: record.letters.decode() for record in extract_transcripts(genome, read_annotation(path))}


def gene_names(genes):
    return [genes.names[gene] for gene in genes.of_transcript]


def places(exons):
    """Each transcript's chromosome, strand and exons; None if it has none."""
    pairs = list(zip(exons.starts.tolist(), exons.ends.tolist(), strict=True))
    return [
        (exons.chromosomes[chromosome], "+-"[exons.is_reverse[at]], pairs[exons.offsets[at] : exons.offsets[at + 1]])
        if chromosome >= 0
        else None
        for at, chromosome in enumerate(exons.chromosome)
    ]


@pytest.mark.parametrize("name", DIALECTS)
def test_each_dialect_gives_its_transcripts_and_genes(name, genome, written, caplog):
    dialect = DIALECTS[name]
    path = written(dialect.lines)
    assert extracted(genome, path) == {name: spliced(exons) for name, (_, exons) in dialect.transcripts.items()}
    for names in filter(None, ({name: name for name in dialect.transcripts}, dialect.fasta_names)):
        assert gene_names(read_gene_map(path, list(names))) == [dialect.transcripts[one][0] for one in names.values()]
    assert not [record for record in caplog.records if record.levelno >= logging.WARNING]


@pytest.mark.parametrize("name", DIALECTS)
def test_each_dialect_gives_gffreads_sequences(name, genome, written, tmp_path):
    dialect = DIALECTS[name]
    path = written(dialect.lines)
    ours = extracted(genome, path)
    # gffread stops at a strand of ?, at an empty transcript_id, and at a value that holds the word transcript_id.
    readable = [line for line in dialect.text.splitlines(True) if not re.search(r'gene\t.*transcript_id ""', line)]
    path.write_text("".join(readable).replace("\t?\t", "\t.\t").replace('transcript_id ""', 'transcript_id "t"'))
    subprocess.run([tool("gffread"), "-w", tmp_path / "out.fa", "-g", genome, path], check=True, capture_output=True)
    records = (tmp_path / "out.fa").read_text().split(">")[1:]
    theirs = {"".join(record.splitlines()[1:]) for record in records}
    assert {name for name, bases in ours.items() if bases not in theirs} == set(dialect.unlike_gffread)
    assert dialect.unlike_gffread or theirs == set(ours.values())


def random_transcripts(rng):
    """name: gene, chromosome, strand and exons"""
    transcripts = {}
    for gene in range(rng.randint(1, 6)):
        chromosome, strand = rng.choice(["c1", "c2"]), rng.choice("+-")
        for isoform in range(rng.randint(1, 3)):
            edges = sorted(rng.sample(range(6000), 2 * rng.randint(1, 5)))
            exons = list(zip(edges[::2], edges[1::2], strict=True))
            transcripts[f"Z{gene}.{isoform}"] = f"G{gene}", chromosome, strand, exons
    return transcripts


# The attributes of a gene's line and of a transcript's, if they have lines, and the type and attributes of an exon's.
STYLES = {
    "ensembl-gtf": (
        'gene_id "{g}";',
        'gene_id "{g}"; transcript_id "{t}";',
        "exon",
        'gene_id "{g}"; gene_version "1"; transcript_id "{t}"; exon_number "{n}";',
    ),
    "refseq-gtf": (
        'gene_id "{g}"; transcript_id "";',
        "",
        "exon",
        'gene_id "{g}"; transcript_id "{t}"; exon_number {n}',
    ),
    "ucsc": ("", "", "exon", 'gene_id "{g}"; transcript_id "{t}";'),
    "unquoted": ("", "", "exon", "gene_id {g}; transcript_id {t}"),
    "flybase-gtf": (
        'gene_id "{g}"; gene_symbol "s";',
        'gene_id "{g}"; gene_symbol "s"; transcript_id "{t}";',
        "exon",
        'gene_id "{g}"; gene_symbol "s"; transcript_id "{t}";',
    ),
    "augustus": ("{g}", "{t}", "CDS", 'transcript_id "{t}"; gene_id "{g}";'),
    "stringtie": ("", 'gene_id "{g}"; transcript_id "{t}";', "exon", 'gene_id "{g}"; transcript_id "{t}"; cov "1";'),
    "ensembl-gff3": (
        "ID=gene:{g};gene_id={g}",
        "ID=transcript:{t};Parent=gene:{g};transcript_id={t}",
        "exon",
        "Parent=transcript:{t};rank={n}",
    ),
    "gencode-gff3": ("ID={g}", "ID={t};Parent={g};gene_id={g}", "exon", "ID=exon:{t}:{n};Parent={t};exon_number={n}"),
    "refseq-gff3": ("ID={g}", "ID=rna-{t};Parent={g};transcript_id={t}", "exon", "ID=e{t}-{n};Parent=rna-{t};x=y"),
    "wormbase": ("ID={g}", "ID=Transcript:{t};Parent={g};Name={t}", "exon", "Parent=Transcript:{t}"),
    "tair": ("ID={g}", "ID={t};Parent={g}", "pseudogenic_exon", "Parent={t}"),
    "phytozome": ("ID={g}", "ID={t}.v4.1;Name={t};Parent={g}", "CDS", "ID={t}.v4.1.CDS.{n};Parent={t}.v4.1"),
    "sgd": ("ID={g}", "ID={t};Parent={g}", "noncoding_exon", "Parent={t};Name={g}_exon"),
    "bacterium": ("", "", "CDS", "ID={t};gene_id={g}"),
}


def in_style(transcripts, style):
    of_gene, of_transcript, kind, of_exon = style
    lines = {}
    for name, (gene, chromosome, strand, exons) in transcripts.items():
        features = [("gene", 0, 6000, of_gene, 0), ("mRNA", exons[0][0], exons[-1][1], of_transcript, 0)]
        from_five_prime = exons[::-1] if strand == "-" else exons
        features += [(kind, *exon, of_exon, number) for number, exon in enumerate(from_five_prime, 1)]
        for feature, start, end, template, number in features:
            if attributes := template.format(g=gene, t=name, n=number):
                lines[f"{chromosome} {feature} {start + 1} {end} {strand} . {attributes}"] = start
    return lines


@pytest.mark.parametrize("seed", range(8))
def test_one_annotation_in_every_dialect_and_order_gives_one_result(seed, written):
    rng = random.Random(seed)
    transcripts = random_transcripts(rng)
    names = rng.sample(list(transcripts), len(transcripts))
    for style in STYLES.values():
        lines = in_style(transcripts, style)
        for order in (lines, reversed(lines), sorted(lines, key=lines.get), rng.sample(list(lines), len(lines))):
            annotation = read_annotation(written("\n".join(order)))
            genes, exons = annotation.for_transcripts(names)
            assert len(annotation.names) == len(names)
            assert gene_names(genes) == [transcripts[name][0] for name in names]
            assert places(exons) == [transcripts[name][1:] for name in names]


def exon(start, end, more="", gene="t", name="t", place="c1", strand="+"):
    return f'{place} exon {start} {end} {strand} . gene_id "{gene}"; transcript_id "{name}"; {more}\n'


@pytest.mark.parametrize(
    ("lines", "first", "second"),
    [
        (exon(11, 20) + exon(51, 60, strand="-"), [(10, 20)], [(50, 60)]),
        (exon(11, 20) + exon(51, 60, place="c2"), [(10, 20)], [(50, 60)]),
        (exon(11, 20, gene="A") + exon(51, 60, gene="B"), [(10, 20)], [(50, 60)]),
        (exon(11, 20) + exon(5_000_001, 5_000_009), [(10, 20)], [(5_000_000, 5_000_009)]),
        (
            exon(11, 20, "exon_number 1;") + exon(31, 45, "exon_number 2;") + exon(51, 60, "exon_number 1;"),
            [(10, 20), (30, 45)],
            [(50, 60)],
        ),
        (exon(11, 20) + exon(31, 45) + exon(511, 520) + exon(531, 545), [(10, 20), (30, 45)], [(510, 520), (530, 545)]),
        (
            "c1 mRNA 11 20 + . ID=t\nc1 exon 11 20 + . Parent=t\nc1 mRNA 51 60 + . ID=t\nc1 exon 51 60 + . Parent=t\n",
            [(10, 20)],
            [(50, 60)],
        ),
    ],
    ids=["strands", "sequences", "genes", "distance", "numbers", "repeat", "two-lines"],
)
def test_one_id_at_two_loci_is_two_transcripts(lines, first, second, written, caplog):
    caplog.set_level(logging.INFO, "quantplug")
    for order in (lines.splitlines(), lines.splitlines()[::-1]):
        _, exons = read_annotation(written("\n".join(order))).for_transcripts(["t", "t_dup1"])
        assert [place[2] for place in places(exons)] == [first, second]
    assert "1 shared a name with another locus, and are renamed ('t_dup1')" in caplog.text


@pytest.mark.parametrize(
    "lines",
    [
        exon(11, 20) + exon(31, 40) + exon(51, 60) + exon(71, 80),
        exon(11, 20, "exon_number 1;") + exon(5_000_001, 5_000_009, "exon_number 2;"),
        exon(11, 20, "exon_number 1;") * 2 + exon(51, 60, "exon_number 2;") * 2,
        (exon(11, 60).replace("exon", "transcript") + exon(11, 20) + exon(51, 60)) * 2,
    ],
    ids=["regular", "long-intron", "repeated-exons", "repeated-file"],
)
def test_one_locus_stays_one(lines, written):
    assert read_annotation(written(lines)).names == ["t"]


def test_a_transcript_in_two_genes_is_pointed_out(written, caplog):
    path = written(exon(11, 20, gene="A") + exon(51, 60, gene="B"))
    assert read_gene_map(path, ["t"]).names == ["A"]
    assert "'t' is counted for 'A', and not for 'B'" in caplog.text


def test_a_feature_in_two_pieces_at_the_origin(genome, written):
    path = written(
        "c1 region 1 6000 + . ID=c1;Is_circular=true\nc1 CDS 1 50 + 0 ID=a\nc1 CDS 5901 6000 + 0 ID=a\n"
        "c2 CDS 1 50 + 0 ID=b\nc2 CDS 5901 6000 + 0 ID=b"
    )
    assert extracted(genome, path) == {"a": spliced("c1:5901-6000+ c1:1-50+"), "b": spliced("c2:1-50+ c2:5901-6000+")}
    assert places(read_annotation(path).exons) == [None, ("c2", "+", [(0, 50), (5900, 6000)])]


def test_an_mrna_without_pieces_takes_its_genes_cds_or_loses_its_introns(genome, written):
    path = written(
        """
        c1 gene 101 900 + . ID=g
        c1 mRNA 101 900 + . ID=g_mRNA;Parent=g
        c1 CDS 101 300 + 0 Parent=g
        c1 CDS 701 900 + 0 Parent=g
        c1 tRNA 1001 1100 + . ID=t
        c1 intron 1041 1060 + . Parent=t
        """
    )
    right = {"g_mRNA": spliced("c1:101-300+ c1:701-900+"), "t": spliced("c1:1001-1040+ c1:1061-1100+")}
    assert extracted(genome, path) == right


def test_transcript_lines_alone_give_genes_but_no_sequence(genome, written):
    path = written(exon(11, 600, gene="A").replace("exon", "transcript"))
    assert read_gene_map(path, ["t"]).names == ["A"]
    assert places(read_annotation(path).exons) == [None]
    with pytest.raises(QuantplugError, match="no exon or CDS lines"):
        extracted(genome, path)


ORDINARY = exon(101, 300, gene="A") + exon(501, 700, gene="A")
LOOSE_LINES = {
    "only-gene-ids": (
        'c1 exon 1001 1100 - . gene_id "g";\nc1 exon 1301 1400 - . gene_id "g";\nc2 exon 1 90 + . gene_id=h',
        {"g": "c1:1301-1400- c1:1001-1100-", "h": "c2:1-90+"},
    ),
    "jgi-cds": ('c1 CDS 121 300 + 0 gene_id "A"; protein_id 7', {}),
    "transgene": ('c2 gene 1 720 + . gene_id "EGFP";', {"EGFP": "c2:1-720+"}),
    "named-transgene": ('c2 gene 1 720 + . gene_id "EGFP"; transcript_id "e";', {"e": "c2:1-720+"}),
    "gff3-transgenes": (
        "c2 gene 1 720 + . ID=EGFP\nc1 gene 901 1500 - . ID=Cre",
        {"EGFP": "c2:1-720+", "Cre": "c1:901-1500-"},
    ),
    "bare-genes-that-are-none": (
        'c1 gene 1 900 + . gene_id "locus";\nc2 gene 1 90 + . gene_id "p"; pseudo "true";\nc2 pseudogene 1 9 + . ID=q',
        {},
    ),
    "lone-exon": ("c2 exon 1 720 + . ID=EGFP", {"EGFP": "c2:1-720+"}),
    "exons-by-locus-tag": (
        "c2 exon 1 90 + . ID=a;locus_tag=L\nc2 exon 201 290 + . ID=b;locus_tag=L",
        {"L": "c2:1-90+ c2:201-290+"},
    ),
    "exons-of-the-one-rna": (
        "c2 mRNA 1 290 + . ID=m\nc2 exon 1 90 + . ID=a\nc2 exon 201 290 + . ID=b",
        {"m": "c2:1-90+ c2:201-290+"},
    ),
    "utrs-outside-exons": (
        "c2 mRNA 1 900 - . ID=m\nc2 three_prime_UTR 1 50 - . Parent=m\nc2 three_prime_UTR 91 100 - . Parent=m\n"
        "c2 exon 101 200 - . Parent=m\nc2 exon 401 500 - . Parent=m\nc2 CDS 401 500 - 0 Parent=m\n"
        "c2 five_prime_UTR 501 900 - . Parent=m",
        {"m": "c2:401-900- c2:91-200- c2:1-50-"},
    ),
    "utr-across-an-intron": ('c1 UTR 101 600 + . gene_id "A"; transcript_id "t";', {}),
    "strand-on-one-line": (
        "c2 mRNA 1 290 - . ID=m\nc2 exon 1 90 . . Parent=m\nc2 exon 201 290 . . Parent=m",
        {"m": "c2:201-290- c2:1-90-"},
    ),
}


@pytest.mark.parametrize("name", LOOSE_LINES)
def test_lines_that_keep_to_no_publishers_form(name, genome, written, caplog):
    lines, more = LOOSE_LINES[name]
    right = {name: spliced(exons) for name, exons in {"t": "c1:101-300+ c1:501-700+", **more}.items()}
    in_order = (ORDINARY + lines).splitlines()
    for order in (in_order, in_order[::-1]):
        assert extracted(genome, written("\n".join(order))) == right
    assert not [record for record in caplog.records if record.levelno >= logging.WARNING]


@pytest.mark.parametrize("attributes", ["ID=unused", 'gene_id "A";', "."])
def test_an_exon_of_no_transcript_is_left_out_unless_most_are(attributes, genome, written, caplog):
    stray = f"c1 exon 351 400 + . {attributes}\n"
    assert extracted(genome, written(ORDINARY + stray)) == {"t": spliced("c1:101-300+ c1:501-700+")}
    assert "line 3: the exon has no transcript_id" in caplog.text
    with pytest.raises(QuantplugError, match="line 3: the exon has no transcript_id"):
        extracted(genome, written(ORDINARY + stray * 3))


@pytest.mark.parametrize("end", ['gene_id "B"; transcr', 'gene_id "B"; transcript_id "u', 'gene_id "A";'])
def test_a_file_cut_in_its_last_attributes_is_refused(end, written):
    path = written(exon(11, 20, gene="A") + f"c1 exon 31 40 + . {end}")
    path.write_text(path.read_text().rstrip())
    with pytest.raises(QuantplugError, match="line 2: the file stops in the middle"):
        read_annotation(path)


FLAWS = {
    "backwards": 'PLACE\tx\texon\t90\t50\t.\t+\t.\tgene_id "B"; transcript_id "u";\n',
    "no-number": 'PLACE\tx\texon\tNA\t50\t.\t+\t.\tgene_id "B"; transcript_id "u";\n',
    "no-id": 'PLACE\tx\texon\t10\t50\t.\t+\t.\tgene_id "u"; transcript_id "u\n',
    "blanks": 'PLACE x exon 10 50 . + . gene_id "B"; transcript_id "u";\n',
}


@pytest.mark.parametrize("flaw", FLAWS)
def test_a_flaw_stops_only_the_run_that_needs_its_line(flaw, genome, tmp_path, caplog):
    caplog.set_level(logging.INFO, "quantplug")
    path = tmp_path / "genes"
    good = Dialect(exon(11, 20, gene="A") + "c1 repeat_region 9 x + . ID=r", {}).text
    path.write_text(good + FLAWS[flaw].replace("PLACE", "absent"))
    assert read_gene_map(path, ["t"]).names == ["A"]
    assert "(line 3)" in caplog.text
    assert list(extracted(genome, path)) == ["t"]
    path.write_text(good + FLAWS[flaw].replace("PLACE", "c1"))
    with pytest.raises(QuantplugError, match="line 3: "):
        extracted(genome, path)
    if flaw in ("no-id", "blanks"):
        with pytest.raises(QuantplugError, match="line 3: "):
            read_gene_map(path, ["t", "u"])
    else:
        assert read_gene_map(path, ["t", "u"]).names == ["A", "B"]


def test_one_line_says_what_was_used_and_left_out(written, caplog):
    caplog.set_level(logging.INFO, "quantplug")
    path = written(DIALECTS["refseq-gff3"].lines)
    read_annotation(path)
    assert caplog.messages == [
        f"{path}: 5 transcripts of 3 genes, from 16 of 20 features. 1 shared a name with another locus, and are "
        "renamed ('rna-NM_01.1-2'). Left out: 1 'region', 1 'cDNA_match', 1 'enhancer' (not genes, transcripts or "
        "exons); 1 'pseudogene' (without a transcript)."
    ]


@pytest.mark.parametrize(
    ("dialect", "symbol"),
    [("ensembl-gff3", "AB"), ("gencode-gtf", "AB"), ("flybase-gtf", "Ab"), ("wormbase-gff3", "ab-1"), ("sgd", "AB1")],
)
def test_gene_symbols(dialect, symbol, written):
    assert read_annotation(written(DIALECTS[dialect].lines)).genes.symbols[0] == symbol


def test_any_attribute_may_hold_the_names(written, caplog):
    caplog.set_level(logging.INFO, "quantplug")
    path = written("".join(exon(11, 20, f'my_name "t{at + 2}";', f"G{at}", f"t{at}") for at in range(3)))
    assert read_gene_map(path, ["t2", "t3", "t4"]).names == ["G0", "G1", "G2"]
    assert "in its attribute my_name" in caplog.text


def test_a_mere_mention_of_a_missing_transcript_is_no_match(written):
    path = written(exon(11, 20, "", "A", "a") + exon(11, 20, "", "B", "b") + exon(11, 20, 'cmp_ref "c";', "X", "x"))
    assert read_gene_map(path, ["a", "b", "c"]).names == ["A", "B", "c"]


def test_a_transcript_that_the_annotation_lacks_takes_its_dropped_twins_entry(written):
    annotation = read_annotation(written(exon(11, 20, "", "A", "primary") + exon(31, 40, "", "B", "b")))
    genes, exons = annotation.for_transcripts(["alt", "spike", "b"], [("alt", "primary")])
    assert genes.names == ["A", "spike", "B"]
    assert places(exons) == [("c1", "+", [(10, 20)]), None, ("c1", "+", [(30, 40)])]


def test_transcripts_without_any_gene_can_be_indexed(written):
    genes, exons = read_annotation(written('c1 exon 11 20 + . transcript_id "t";')).for_transcripts(["t"])
    assert (genes.names, places(exons)) == (["t"], [("c1", "+", [(10, 20)])])
