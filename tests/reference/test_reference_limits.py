"""The limits of a reference, and names that the FASTA and the decoy list share."""

import gzip
import json
import os
import threading

import pytest

from helpers import succeed, write_fasta
from quantplug.reference import fasta, tables, transcripts
from quantplug.reference.decoys import DecoyList
from quantplug.reference.fasta import read_fasta
from quantplug.reference.tables import read_lines
from quantplug.reference.transcripts import TranscriptReader
from quantplug.support.errors import QuantplugError


def records_of(path):
    return read_fasta(path, TranscriptReader(path).check_length)


@pytest.mark.parametrize("form", ["plain", "gzip", "pipe"])
@pytest.mark.parametrize("count", [1000, 1001])
def test_too_many_records_are_refused_before_the_first_is_read(tmp_path, monkeypatch, form, count):
    monkeypatch.setattr(fasta, "MAX_TRANSCRIPTS", 1000)
    monkeypatch.setattr(fasta, "CHUNK_BYTES", 4099)
    path, text = tmp_path / "t.fa", "".join(f">t{at} a>b\nACGT\n" for at in range(count)).encode()
    if form == "pipe":
        os.mkfifo(path)
        threading.Thread(target=path.write_bytes, args=[text], daemon=True).start()
    else:
        path.write_bytes(gzip.compress(text) if form == "gzip" else text)
    if count == 1000:
        assert [record.name for record in records_of(path)] == [f"t{at}" for at in range(count)]
    else:
        with pytest.raises(QuantplugError, match="more than 1,000 records"):
            next(records_of(path))


def test_reads_are_refused_before_their_end(tmp_path, monkeypatch):
    monkeypatch.setattr(transcripts, "EARLY_CHECK", 1000)
    records = (fasta.Record(f"SRR1.{at}", at, b"ACGTAC") for at in range(2000))
    with pytest.raises(QuantplugError, match="the one length of reads"):
        TranscriptReader(tmp_path, keep_duplicates=True).read(records)
    assert len(list(records)) == 1000


@pytest.mark.parametrize("ending", [b"", b"\nb\n"])
def test_the_longest_line_of_a_table(tmp_path, ending):
    path = tmp_path / "table"
    path.write_bytes(b"a\n" + b"x" * tables.MAX_LINE_BYTES + ending)
    assert len(dict(read_lines(path))[2]) == tables.MAX_LINE_BYTES
    path.write_bytes(b"a\n" + b"x" * (tables.MAX_LINE_BYTES + 1) + ending)
    with pytest.raises(QuantplugError, match="line 2: it is longer than 1,048,576 bytes"):
        list(read_lines(path))


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_a_name_ends_at_a_no_break_space(tmp_path, encoding):
    (tmp_path / "t.fa").write_text(">t1\xa0some\xa0words\nACGT\n>voilà\xa0x\nACGT\n", encoding)
    assert [record.name for record in read_fasta(tmp_path / "t.fa")] == ["t1", "voilà"]


@pytest.mark.parametrize(
    ("order", "kept", "warning"),
    [
        ("T ERCC-1 chr1 ERCC-1", "T ERCC-1", ""),
        ("ERCC-1 T chr1 ERCC-1", "ERCC-1 T", ""),
        ("T ERCC-1 ERCC-1 chr1", "T ERCC-1", ""),
        ("T chr1 ERCC-1", "T", ""),
        ("T ERCC-1 chr1", "T", "names the spike-in 'ERCC-1' as a decoy"),
        ("T chr1 ERCC-1 ERCC-1", "T", "two decoys named 'ERCC-1'"),
    ],
)
def test_a_spike_in_that_is_named_as_a_decoy(tmp_path, caplog, order, kept, warning):
    (tmp_path / "t.fa").write_text("".join(f">{name}\nACGT\n" for name in order.split()))
    (tmp_path / "decoys").write_text("chr1\nERCC-1\n")
    names, records = DecoyList(tmp_path / "decoys", [tmp_path / "t.fa"], False), read_fasta(tmp_path / "t.fa")
    assert [record.name for record in names.transcripts(records)] == kept.split()
    assert [record.name for record in names.decoys(records)] == order.split()[len(kept.split()) :]
    assert warning in caplog.text if warning else "WARNING" not in caplog.text


def test_a_spike_in_in_two_fastas(tmp_path):
    spike_in = {"ERCC-1": "ACGTTGCA" * 9}
    first = write_fasta(tmp_path / "t.fa", {"T": "AACCGT" * 9, **spike_in})
    second = write_fasta(tmp_path / "g.fa", {"chr1": "ACCT" * 20, **spike_in})
    (tmp_path / "decoys").write_text("chr1\nERCC-1\n")
    succeed("index", "-t", first, second, "-d", tmp_path / "decoys", "-i", tmp_path / "index")
    info = json.loads((tmp_path / "index/info.json").read_text())
    assert (info["num_transcripts"], info["num_decoys"]) == (2, 2)
