"""Long reads that hold several molecules, and pieces of a read that are not molecules of their own."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bam_helpers import REVERSE, SECONDARY, SUPPLEMENTARY, line, map_alignments, write_sam
from genome_helpers import Transcript, project
from helpers import column, succeed, write_fasta

SEQUENCES = {"long": "ACGT" * 600, "short": "AACG" * 150, "copy": "AACG" * 150}
PIECE, BACK = SUPPLEMENTARY, SUPPLEMENTARY | REVERSE

# Records, as flag, transcript, start, CIGAR and perhaps score; and the transcripts of each molecule.
READS = {
    "two molecules": ([(0, "long", 0, "2400M660S"), (PIECE, "short", 0, "2460H600M")], ["long", "short"]),
    "each keeps its own secondaries": (
        [(0, "long", 0, "660S2400M"), (BACK, "short", 0, "2460H600M"), (SECONDARY | REVERSE, "copy", 5, "2465S595M")],
        ["long", "short copy"],
    ),
    "three of one transcript, each under half of the read": (
        [(0, "short", 0, "700S600M700S"), (PIECE, "short", 0, "600M1400H"), (PIECE, "short", 0, "1400H600M")],
        ["short"] * 3,
    ),
    "end to end": ([(0, "long", 0, "2400M600S"), (PIECE, "short", 0, "2400H600M")], ["long", "short"]),
    "around a retained intron": ([(0, "long", 0, "1800M900S"), (PIECE, "long", 1800, "2100H600M")], ["long"]),
    "the same on the other strand": ([(REVERSE, "long", 0, "1800M900S"), (BACK, "long", 1800, "2100H600M")], ["long"]),
    "both strands of one": ([(0, "short", 0, "600M560S"), (BACK, "short", 100, "500M660H")], ["short"]),
    "a novel isoform": ([(0, "long", 0, "1500M400S"), (PIECE, "short", 200, "1500H400M")], ["long"]),
    "a repeat": ([(0, "long", 0, "2400M400S", 4400), (PIECE, "short", 0, "2500H300M", 330)], ["long"]),
}


def lines_of(name, records):
    return [
        line(name, flag, target, start, cigar, tags=[f"AS:i:{value}" for value in score])
        for flag, target, start, cigar, *score in records
    ]


@pytest.mark.parametrize("case", READS)
def test_molecules_worked_by_hand(tmp_path, case):
    records, expected = READS[case]
    fasta = write_fasta(tmp_path / "t.fa", SEQUENCES)
    for order in (records, records[::-1]):
        fragments, _ = map_alignments(fasta, write_sam(tmp_path / "a.sam", lines_of("r", order), SEQUENCES), ont=True)
        assert sorted(" ".join(hit.transcript for hit in hits) for _, hits in fragments) == expected


def test_neighbouring_genes_on_a_genome(tmp_path):
    genes = {
        "one": Transcript("chr1", "+", [(1000, 1500), (2000, 2700)]),
        "two": Transcript("chr1", "+", [(9000, 9600)]),
    }
    for seam, expected in ((80, ["one", "two"]), (0, ["one"])):
        records = [(0, "chr1", 1000, f"500M500N700M{600 + seam}S"), (PIECE, "chr1", 9000, f"{1200 + seam}H600M")]
        fragments = project(tmp_path, genes, lines_of("r", records), ont=True)
        assert [hit.transcript for _, hits in fragments for hit in hits] == expected


@pytest.mark.parametrize(
    ("case", "counts", "words"),
    [("two molecules", [60, 60, 0], "60 reads hold several"), ("a novel isoform", [60, 0, 0], "If these are fused")],
)
def test_the_log_tells_of_them(tmp_path, case, counts, words):
    lines = [text for read in range(60) for text in lines_of(f"r{read}", READS[case][0])]
    files = "-t", write_fasta(tmp_path / "t.fa", SEQUENCES), "-a", write_sam(tmp_path / "a.sam", lines, SEQUENCES)
    assert words in succeed("quant", "--ont", *files, "-s", "-o", tmp_path / "out").err
    assert list(column(tmp_path / "out").values()) == counts


flags = st.sampled_from([0, REVERSE, PIECE, PIECE, BACK, SECONDARY, SECONDARY | PIECE])


@given(
    st.lists(st.tuples(flags, st.sampled_from(list(SEQUENCES)), st.integers(0, 1500), st.integers(1, 500)), max_size=8)
)
def test_any_pieces_give_sound_hits(tmp_path_factory, pieces):
    folder = tmp_path_factory.mktemp("pieces")
    records = [(flag, target, 50, f"{clip}H{size}M{2000 - clip - size}H") for flag, target, clip, size in pieces]
    paths = write_fasta(folder / "t.fa", SEQUENCES), write_sam(folder / "a.sam", lines_of("r", records), SEQUENCES)
    fragments, _ = map_alignments(*paths, ont=True)
    assert len(fragments) <= 1 + sum(flag in (PIECE, BACK) for flag, *_ in pieces)
    assert sum(len(hits) for _, hits in fragments) <= len(pieces)
