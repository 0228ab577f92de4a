"""--writeMappings: true CIGARs and scores, in files that other tools take."""

import subprocess

import numpy as np
import pysam
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import column, log_correlation, spawn, succeed, tool, write_fasta, write_reads
from helpers import reverse_complement as rc
from mapping_helpers import ADAPTER, GENE, INTRON, changed, gapped_score, with_errors


def mapped(folder, transcripts, *mates, flags=()):
    fasta = write_fasta(folder / "t.fa", transcripts)
    succeed(
        "quant",
        "-t",
        fasta,
        *write_reads(folder, *mates),
        "--minAssignedFrags",
        0,
        "-z",
        folder / "m.sam",
        "-o",
        folder,
        *flags,
    )
    with pysam.AlignmentFile(folder / "m.sam") as file:
        return list(file)


def score_of(record, transcript):
    """From the CIGAR and the bases alone."""
    pairs = record.get_aligned_pairs(matches_only=True)
    score = sum(2 if record.query_sequence[a] == transcript[b] != "N" else -4 for a, b in pairs)
    return score - sum(6 + 2 * size for kind, size in record.cigartuples if kind in (pysam.CINS, pysam.CDEL))


@given(st.integers(0, 2**32).map(np.random.default_rng), st.booleans())
def test_cigars_earn_the_best_score(tmp_path, rng, softclip):
    reads = [with_errors(rng, GENE[at : at + 100], 35) for at in rng.integers(50, 700, 6)]
    reads = [rc(read) if rng.random() < 0.5 else read for read in reads]
    records = mapped(tmp_path, {"gene": GENE}, reads, flags=["-l", "U", *["--softclip"] * softclip])
    assert len(records) >= 5
    for record in records:
        assert record.get_forward_sequence() == reads[int(record.query_name[1:])]
        assert record.get_tag("AS") == gapped_score(record.query_sequence, GENE, softclip=softclip)
        if softclip or "S" not in record.cigarstring:  # otherwise an inserted end is shown as clipped
            assert record.get_tag("AS") == score_of(record, GENE)


@pytest.mark.parametrize(
    ("mates", "expected"),
    [
        ((GENE[100:200], rc(GENE[250:350])), [(99, 100, "100M", 250), (147, 250, "100M", -250)]),
        ((rc(GENE[250:350]), GENE[100:200]), [(83, 250, "100M", -250), (163, 100, "100M", 250)]),
        ((GENE[250:350], rc(GENE[100:200])), [(99, 250, "100M", -250), (147, 100, "100M", 250)]),
        ((GENE[250:350], GENE[100:200]), [(67, 250, "100M", -250), (131, 100, "100M", 250)]),
        (
            (GENE[100:160] + ADAPTER[:40], rc(GENE[100:160]) + ADAPTER[:40]),
            [(99, 100, "60M40S", 60), (147, 100, "40S60M", -60)],
        ),
        (("TTT" + GENE[:97], rc(GENE[150:250])), [(99, 0, "3S97M", 250), (147, 150, "100M", -250)]),
        ((INTRON[:100], rc(GENE[100:200])), [(153, 100, "100M", 0)]),
        ((GENE[100:200], "N" * 40 + rc(GENE[250:310])), [(99, 100, "100M", 210), (147, 250, "60M40S", -210)]),
    ],
    ids=["ISF", "ISR", "OSF", "MSF", "adapter", "overhang", "orphan", "damaged"],
)
def test_pairs_by_hand(tmp_path, mates, expected):
    records = mapped(tmp_path, {"gene": GENE}, *([mate] for mate in mates))
    assert [(r.flag, r.reference_start, r.cigarstring, r.template_length) for r in records] == expected


def test_the_best_hit_is_primary_and_qualities_come_on_request(tmp_path):
    records = mapped(tmp_path, {"near": changed(GENE, 50), "gene": GENE}, [GENE[:100]], flags=["--writeQualities"])
    assert [(r.reference_name, r.is_secondary, r.get_tag("AS"), r.get_tag("NH")) for r in records] == [
        ("near", True, 194, 2),
        ("gene", False, 200, 2),
    ]
    assert set(records[0].query_qualities) == {37}


def test_mapping_quality_is_the_chance_that_the_alignment_is_wrong(tmp_path):
    transcripts = {"gene": GENE, "other": changed(GENE[:600], 250)}
    records = mapped(tmp_path, transcripts, [GENE[700:800], GENE[:100], GENE[200:300]])
    # Alone; one of two equals; and e⁶ times as likely as the other, which is a chance of 0.0025.
    assert [record.mapping_quality for record in records] == [60, 3, 3, 26, 0]


def test_samtools_takes_them_and_they_quantify_alike(example, tmp_path):
    succeed(*example.quant, f"--writeMappings={tmp_path / 'm.bam'}", "-o", tmp_path / "direct")
    (tmp_path / "m.sam").write_text(spawn(*example.quant, "--writeMappings", "-o", tmp_path / "direct").stdout)
    views = [
        subprocess.run([tool("samtools"), "view", tmp_path / name], capture_output=True, check=True)
        for name in ("m.sam", "m.bam")
    ]
    assert views[0].stdout == views[1].stdout
    assert not views[0].stderr
    subprocess.run([tool("samtools"), "sort", "-o", tmp_path / "sorted.bam", tmp_path / "m.bam"], check=True)
    succeed("quant", "-t", example.fasta, "-a", tmp_path / "sorted.bam", "-o", tmp_path / "back")
    assert log_correlation(column(tmp_path / "direct"), column(tmp_path / "back")) > 0.99
