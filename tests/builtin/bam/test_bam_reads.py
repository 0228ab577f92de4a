"""Read filters and hit models on alignments: they get the reads as they were sequenced."""

import numpy as np
import pytest

import quantplug
from bam_helpers import (
    FIRST,
    MATE_UNMAPPED,
    PAIRED,
    REVERSE,
    SECOND,
    SECONDARY,
    SUPPLEMENTARY,
    UNMAPPED,
    convert,
    line,
    pair,
    transcripts,
    write_sam,
)
from genome_helpers import Transcript, aligned_pair, write_genome_sam, write_gtf
from helpers import column, meta_info, refuse, reverse_complement, succeed, write_fasta

A = transcripts()["a"]
LISTER = """
import numpy as np
from quantplug import api

class Lister(api.HitModel):
    in_order = True
    def __init__(self, options, setup):
        self.rows = []
    def weigh(self, batch, hits):
        for at in range(len(batch)):
            for mate, reads in enumerate(batch.mates):
                qualities = bytes((reads.qualities(at) + 33).tolist())
                self.rows.append(b"%s %d %s %s" % (reads.name(at), mate + 1, reads.sequence(at), qualities))
        return api.Reweighed()
    def learned(self):
        return api.Learned({"rows": np.array(sorted(self.rows), bytes)})

class Trimmer(api.ReadFilter):
    def filter(self, batch):
        return api.Filtered(trim_start=2)

class Dropper(api.ReadFilter):
    def filter(self, batch):
        return api.Filtered(dropped={"odd": [int(batch.mates[0].name(at)[1:]) % 2 == 1 for at in range(len(batch))]})

class Plain(api.Mapper):
    pass

@api.hookimpl
def quantplug_hit_models():
    needs = {"blind": (), "reads": ("reads",), "qualities": ("qualities",)}
    return [api.HitModelPlugin(name=name, summary="", create=Lister, needs=needs[name]) for name in needs]

@api.hookimpl
def quantplug_read_filters():
    return [
        api.ReadFilterPlugin(name="trim", summary="", create=lambda *_: Trimmer()),
        api.ReadFilterPlugin(name="drop", summary="", create=lambda *_: Dropper()),
    ]

@api.hookimpl
def quantplug_mappers():
    return [api.MapperPlugin(name="plain", summary="", create=lambda *_: Plain(), input="alignments")]
"""


def qualities(count):
    return "".join(chr(40 + at % 30) for at in range(count))


@pytest.fixture
def quant(tmp_path):
    (tmp_path / "lister.py").write_text(LISTER)
    fasta = write_fasta(tmp_path / "t.fa", transcripts())
    return "quant", "-t", fasta, "--plugin", tmp_path / "lister.py", "--minAssignedFrags", 1, "-o", tmp_path / "out"


def listed(folder, name):
    return [row.decode() for row in quantplug.open(folder / "out").learned[name].arrays["rows"].tolist()]


@pytest.mark.parametrize("suffix", [".sam", ".bam", ".cram"])
def test_reads_are_as_sequenced(tmp_path, quant, suffix):
    lines = [
        *pair("both", "a", 10, 200, size=21),
        line("lone", PAIRED | SECOND | MATE_UNMAPPED | SECONDARY, "b", 5, "30M"),
        line("lone", PAIRED | SECOND | MATE_UNMAPPED | SUPPLEMENTARY, "d", 5, "20H10M", A[25:35]),
        line("lone", PAIRED | SECOND | MATE_UNMAPPED | REVERSE, "a", 7, "2S28M", A[5:35]),
        line("lone", PAIRED | FIRST | UNMAPPED, bases="ACGTN"),
        line("single", 0, "a", 0, "3H20M", A[:20]),
    ]
    path = write_sam(tmp_path / "in.sam", lines)
    path = path if suffix == ".sam" else convert(path, tmp_path / f"in{suffix}", tmp_path / "t.fa")
    succeed(*quant, "-a", path, "--hitModel", "qualities")
    assert listed(tmp_path, "qualities") == [
        f"both 1 {A[10:31]} {qualities(21)}",
        f"both 2 {reverse_complement(A[179:200])} {qualities(21)[::-1]}",
        f"lone 1 ACGTN {qualities(5)}",
        f"lone 2 {reverse_complement(A[5:35])} {qualities(30)[::-1]}",
        f"single 1 {A[:20]} {qualities(20)}",
        "single 2  ",
    ]


def test_reads_are_made_only_on_request_and_what_is_not_stored_is_unknown(tmp_path, quant):
    alignments = "-a", write_sam(tmp_path / "in.sam", [line("r", 0, "a", 0, "5M")])
    assert "some alignments come without them" in refuse(*quant, *alignments, "--hitModel", "qualities")
    assert "not yet aligned" in refuse(*quant, *alignments, "--readFilter", "trim")
    assert "does not give the reads" in refuse(*quant, *alignments, "--readFilter", "drop", "--mapper", "plain")
    succeed(*quant, *alignments, "--hitModel", "blind")
    assert listed(tmp_path, "blind") == []
    succeed(*quant, *alignments, "--hitModel", "reads")
    assert listed(tmp_path, "reads") == ["r 1 NNNNN "]


def test_a_filter_drops_aligned_fragments(tmp_path, quant):
    lines = [text for at in range(30) for text in pair(f"r{at}", "d", at, at + 200)]
    succeed(*quant, "-a", write_sam(tmp_path / "in.sam", lines), "--readFilter", "drop")
    assert column(tmp_path / "out")["d"] == 15
    assert meta_info(tmp_path / "out")["unassigned_fragments"]["odd"] == 15


def test_umis_in_the_names_of_a_genome_bam(tmp_path):
    transcript, rng = Transcript("chr1", "-", [(100, 400), (900, 1500)]), np.random.default_rng(0)
    lines = []
    for molecule in range(40):
        umi = "".join(rng.choice(list("ACGT"), 10))
        for copy in range(1 + molecule % 3):
            lines += aligned_pair(f"r{molecule}.{copy}_{umi}", transcript, 10 * molecule, 10 * molecule + 200)
    bam = convert(write_genome_sam(tmp_path / "in.sam", lines), tmp_path / "in.bam")
    gtf = write_gtf(tmp_path / "a.gtf", {"t": transcript})
    succeed("quant", "-a", bam, "--annotation", gtf, "--umi", "name", "-o", tmp_path / "out")
    assert column(tmp_path / "out") == {"t": 40}
