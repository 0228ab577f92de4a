"""The aligner's scores on transcripts, and the flags of salmon 2 that act on them."""

import pytest

from bam_helpers import SECONDARY, convert, line, map_alignments, transcripts, write_sam
from helpers import refuse, write_fasta

A = transcripts()["a"]


@pytest.fixture
def shortfall(tmp_path):
    """How far a read's hit on `b`, with two mismatches, is below that on `a`. None if it has none there."""
    fasta = write_fasta(tmp_path / "t.fa", transcripts())

    def of(scores, form="sam", **options):
        tags = [[f"AS:i:{score}"] * (score is not None) for score in scores]
        lines = [line("r", 0, "a", 0, "80M", A[:80], tags=tags[0]), line("r", SECONDARY, "b", 0, "80M", tags=tags[1])]
        path = write_sam(tmp_path / "a.sam", lines)
        [(_, hits)], _ = map_alignments(fasta, convert(path, tmp_path / "a.bam") if form == "bam" else path, **options)
        return hits[0].log_probability - hits[1].log_probability if len(hits) > 1 else None

    return of


@pytest.mark.parametrize("form", ["sam", "bam"])
def test_without_the_error_model_the_scores_weigh(shortfall, form):
    assert shortfall((0, -7), form, no_error_model=True) == 7
    assert shortfall((300, None), form, no_error_model=True) == 0
    assert shortfall((0, -1), form) > 10


def test_score_exp_scales_the_scores_or_else_the_error_model(shortfall):
    assert [shortfall((160, 157), score_exp=value) for value in (0, 1, 2.5)] == [0, 3, 7.5]
    halved = pytest.approx(shortfall((None, None)) / 2)
    assert shortfall((None, None), score_exp=0.5) == halved
    assert shortfall((160, 157), score_exp=0.5, error_model=True) == halved


def test_hard_filter_keeps_the_best(shortfall):
    assert shortfall((0, -1), hard_filter=True) is None
    assert shortfall((-3, -3), hard_filter=True, sample_out=True) == 0
    assert shortfall((None, None), hard_filter=True, sample_out=True) is None


def test_opposite_flags_are_refused(tmp_path):
    files = "-t", write_fasta(tmp_path / "t.fa", transcripts()), "-a", write_sam(tmp_path / "a.sam", [])
    assert "opposites" in refuse("quant", *files, "--errorModel", "--noErrorModel", "-o", tmp_path / "out")
