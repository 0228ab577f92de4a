"""gzip members of every kind, with and without BGZF's end block: whole files are read, and cut ones refused."""

import gzip

import numpy as np
import pytest

from bam_helpers import bgzf
from helpers import column, fastq, meta_info, random_bases, refuse, succeed, write_fasta
from quantplug import api
from quantplug.reads.endings import BGZF_END

TRANSCRIPT = random_bases(np.random.default_rng(1), 900)
TEXT = fastq([TRANSCRIPT[at : at + 80] for at in range(800)]).encode()
LINES = TEXT.splitlines(keepends=True)
LANES = b"".join(LINES[:1200]), b"".join(LINES[1200:])


def unended(text):
    return bgzf(text, 65_280).removesuffix(BGZF_END)


def quant(folder, content, threads):
    (folder / "r.gz").write_bytes(content)
    transcripts = write_fasta(folder / "t.fa", {"t": TRANSCRIPT})
    return ["quant", "-t", transcripts, "-l", "SF", "-r", folder / "r.gz", "-p", threads, "-o", folder / "out"]


@pytest.mark.parametrize("threads", [1, 4])
@pytest.mark.parametrize("last", [unended, bgzf, gzip.compress])
@pytest.mark.parametrize("first", [unended, bgzf, gzip.compress])
def test_any_two_lanes_joined(tmp_path, first, last, threads):
    said = succeed(*quant(tmp_path, first(LANES[0]) + last(LANES[1]), threads)).err
    assert column(tmp_path / "out") == {"t": 800}
    assert ("without an end block" in said) == (last is unended)
    assert not [line for line in said.splitlines() if line.startswith("warning") and "r.gz" in line]


@pytest.mark.parametrize("threads", [1, 4])
def test_a_cut_between_blocks_is_seen_anywhere_in_a_record(tmp_path, threads):
    ends = np.cumsum([len(line) for line in LINES[1200:1204]])
    for kept in (1, *ends[:3], *(ends - 1), ends[3] - 9):
        assert "cut" in refuse(*quant(tmp_path, unended(LANES[0] + LANES[1][:kept]), threads))
    assert "cut" in refuse(*quant(tmp_path, unended(TEXT)[:-3], threads))


def test_a_cut_between_records_is_seen_by_the_mate(example, tmp_path):
    (tmp_path / "1.gz").write_bytes(unended(LANES[0]))
    (tmp_path / "2.gz").write_bytes(unended(TEXT))
    mates = ["-1", tmp_path / "1.gz", "-2", tmp_path / "2.gz"]
    assert "1.gz ends after record 300" in refuse("quant", "-i", example.index, *mates, "-o", tmp_path / "out")


def test_a_fasta_is_cut_if_it_stops_in_a_line_or_after_a_full_block(tmp_path):
    def lengths(content):
        (tmp_path / "t.gz").write_bytes(content)
        return [len(record.letters) for record in api.read_fasta(tmp_path / "t.gz")]

    text = b">a\n" + (b"ACGT" * 15 + b"\n") * 1070  # one block of bgzip
    assert lengths(bgzf(text) + gzip.compress(b">spike\nACGT")) == [64_200, 4]
    assert lengths(unended(text + b">b\nACGTACGT\n")) == [64_200, 8]
    for cut in (text, text + b">b\nACGTACGT"):
        with pytest.raises(api.QuantplugError, match="the file is cut"):
            lengths(unended(cut))


def test_sam_needs_its_end_block(tmp_path):
    (tmp_path / "a.gz").write_bytes(unended(b"@SQ\tSN:t\tLN:900\n"))
    with pytest.raises(api.QuantplugError, match="the file is cut"), api.open_input(tmp_path / "a.gz") as source:
        source.read(99)


def test_real_reads_of_bcl2fastq(data, tmp_path):
    folder = data / "chr1-mito"
    mates = ["-1", folder / "NOMO1_1.fq.gz", "-2", folder / "NOMO1_2.fq.gz"]
    succeed("quant", "-t", folder / "transcripts.fa.gz", *mates, "-o", tmp_path)
    assert meta_info(tmp_path)["num_processed"] == 5352
