"""Alignment files as users have them: the same result as the clean file, or one clear refusal."""

import bz2
import gzip
import lzma
import os
import struct
import subprocess
import threading
from types import SimpleNamespace

import pytest

from bam_helpers import (
    UNMAPPED,
    bgzf,
    convert,
    fuzz_bam,
    line,
    ordinary_lines,
    pair,
    record_starts,
    sam_text,
    transcripts,
    write_sam,
)
from helpers import COMMAND, column, fastq, meta_info, refuse, succeed, write_fasta
from quantplug_builtin.mappers.bam import regroup


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clean")
    fasta, sam = write_fasta(folder / "t.fa", transcripts()), write_sam(folder / "a.sam", ordinary_lines(600))
    succeed("quant", "-t", fasta, "-a", sam, "-o", folder / "out")
    bam = convert(sam, folder / "a.bam").read_bytes()
    return SimpleNamespace(
        fasta=fasta,
        path=sam,
        sam=sam.read_bytes(),
        bam=bam,
        content=gzip.decompress(bam),
        cram=convert(sam, folder / "a.cram", fasta).read_bytes(),
        table=(folder / "out" / "quant.sf").read_text(),
    )


@pytest.fixture
def quant(clean, tmp_path):
    def words(content, fasta=clean.fasta):
        (tmp_path / "the input é").write_bytes(content.encode() if isinstance(content, str) else content)
        return "quant", "-t", fasta, "-a", tmp_path / "the input é", "-o", tmp_path / "out"

    return words


FORMS = {
    "BAM": lambda clean: clean.bam,
    "BAM in tiny blocks": lambda clean: bgzf(clean.content, 3),
    "BAM without compression": lambda clean: clean.content,
    "BAM in plain gzip": lambda clean: gzip.compress(clean.content),
    "BAM compressed twice": lambda clean: gzip.compress(clean.bam),
    "CRAM": lambda clean: clean.cram,
    "SAM in gzip": lambda clean: gzip.compress(clean.sam),
    "SAM in BGZF": lambda clean: bgzf(clean.sam),
    "SAM in bzip2": lambda clean: bz2.compress(clean.sam),
    "SAM in xz": lambda clean: lzma.compress(clean.sam),
    "SAM from Windows": lambda clean: b"\xef\xbb\xbf" + clean.sam.replace(b"\n", b" \r\n\r\n"),
    "SAM without a last newline": lambda clean: clean.sam.rstrip(),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_table(clean, quant, tmp_path, form):
    succeed(*quant(FORMS[form](clean)))
    assert (tmp_path / "out" / "quant.sf").read_text() == clean.table
    assert meta_info(tmp_path / "out")["num_processed"] == 600


def test_one_writer_feeds_several_pipes(clean, tmp_path):
    pipes = {tmp_path / form: getattr(clean, form) for form in ("bam", "cram", "sam")}
    for path in pipes:
        os.mkfifo(path)
    threading.Thread(target=lambda: [path.write_bytes(data) for path, data in pipes.items()], daemon=True).start()
    succeed("quant", "-t", clean.fasta, "-a", *pipes, "-o", tmp_path / "out")
    assert meta_info(tmp_path / "out")["num_processed"] == 1800


@pytest.mark.parametrize("keep", [None, -100])
def test_standard_input_and_htslib_stays_silent(clean, tmp_path, keep):
    words = [*COMMAND, "quant", "-q", "-l", "ISF", "-t", clean.fasta, "-a", "-", "-o", "out"]
    done = subprocess.run(words, input=clean.cram[:keep], capture_output=True, cwd=tmp_path, timeout=600)
    assert (done.returncode, done.stdout, len(done.stderr.splitlines())) == ((1, b"", 1) if keep else (0, b"", 0))
    assert keep or (tmp_path / "out" / "quant.sf").read_text() == clean.table


@pytest.mark.parametrize("version", ["2.1", "3.0", "3.1"])
def test_a_cram_takes_its_reference_from_an_awkward_fasta(clean, quant, tmp_path, version):
    sequences = {**transcripts(), "d": transcripts()["d"][:-3] + "RYN"}
    made_with = write_fasta(tmp_path / "gone.fa", sequences)
    cram = convert(clean.path, tmp_path / "a.cram", made_with, format_options=[f"version={version}".encode()])
    made_with.unlink()
    (folder := tmp_path / "reference").mkdir()
    text = "".join(f">{name}|gene x\r\n{bases[:7].lower()}\r\n{bases[7:]}\r\n" for name, bases in sequences.items())
    (folder / "t.fa.gz").write_bytes(gzip.compress(text.encode()))
    succeed(*quant(cram.read_bytes(), folder / "t.fa.gz"), "--gencode")
    assert (tmp_path / "out" / "quant.sf").read_text() == clean.table
    assert list(folder.iterdir()) == [folder / "t.fa.gz"]


def test_a_cram_never_falls_back_on_the_fasta_that_its_header_names(clean, quant, tmp_path):
    assert clean.fasta.exists()
    changed = write_fasta(tmp_path / "changed.fa", {**transcripts(), "b": transcripts()["a"]})
    assert "have other bases in" in (message := refuse(*quant(clean.cram, changed))) and "'b'" in message
    fewer = write_fasta(tmp_path / "fewer.fa", {name: transcripts()[name] for name in "abc"})
    assert "1 of the header's 4 names are not in" in refuse(*quant(clean.cram, fewer))


def changed(clean, offset, layout, value):
    """The BAM with a field of its third record changed, in sound BGZF."""
    content = bytearray(clean.content)
    struct.pack_into(layout, content, record_starts(content)[2] + offset, value)
    return bgzf(content)


def flipped(content, at):
    return content[:at] + bytes([content[at] ^ 0x10]) + content[at + 1 :]


def headed(**lengths):
    return sam_text([], {name: range(length) for name, length in lengths.items()})


REFUSED = {
    "genome": (lambda _: headed(chr1=248_956_422, chrM=16_569), "alignments to a genome: 'chr1' has 248,956,422"),
    "other names": (lambda _: headed(a=600, x=5), "1 of the header's 2 names are not in"),
    "other versions": (lambda _: headed(**{"a.2": 600}), "1 differ only in their version"),
    "other lengths": (lambda _: headed(a=725, b=600), "'a' has 725 against 600"),
    "a name twice": (lambda _: "@SQ\tSN:a\tLN:600\n" * 2, "lists 'a' twice"),
    "no length": (lambda _: "@SQ\tSN:a\n", "lacks a name or a length"),
    "no header": (lambda _: "\n".join(ordinary_lines(3)), "samtools view -h"),
    "unaligned": (
        lambda _: "@HD\tVN:1.6\n" + line("r", UNMAPPED),
        "If the reads are unaligned, convert them with `samtools fastq",
    ),
    "FASTQ": (lambda _: gzip.compress(fastq(["ACGT"]).encode()), "FASTQ reads, not SAM, BAM or CRAM. Give reads to -r"),
    "web page": (lambda _: "<html>", "a web page"),
    "empty": (lambda _: "", "it is empty"),
    "BAM without its end": (lambda clean: clean.bam[:-28], "the file is cut"),
    "BAM cut in a block": (lambda clean: clean.bam[:-500], "the file is cut"),
    "BAM cut in a record": (lambda clean: bgzf(clean.content[:-5]), "the file ends within it"),
    "BAM cut in its header": (lambda clean: bgzf(clean.content[:50]), "the header is cut"),
    "BAM with a flipped bit": (lambda clean: flipped(clean.bam, 2000), "damaged"),
    "BAM with a wrong checksum": (lambda clean: flipped(clean.bam, len(clean.bam) - 34), "damaged"),
    "BAM files joined": (lambda clean: clean.bam * 2, "this is a header among the records"),
    "negative size": (lambda clean: changed(clean, 0, "<i", -8), "record 3: its parts do not fit"),
    "huge size": (lambda clean: changed(clean, 0, "<i", 2**31 - 1), "record 3: it has over 64 MB"),
    "unknown sequence": (lambda clean: changed(clean, 4, "<i", 4), "record 3: it names a sequence"),
    "far position": (lambda clean: changed(clean, 8, "<i", 3000), "record 3: it lies beyond"),
    "too many bases": (lambda clean: changed(clean, 20, "<i", 2**31 - 1), "record 3: its parts do not fit"),
    "CRAM without its end": (lambda clean: clean.cram[:-38], "the file is cut"),
    "CRAM cut in its header": (lambda clean: clean.cram[:60], "the header is cut"),
    "CRAM with a flipped bit": (lambda clean: flipped(clean.cram, len(clean.cram) - 900), "damaged"),
    "SAM cut in a line": (lambda _: sam_text(pair("r", "a", 0, 99))[:-9], "record 2: its bases and qualities differ"),
    "SAM with few fields": (lambda _: sam_text(["r\t0\ta\t1"]), "record 1: it lacks some of the 11"),
    "SAM files joined": (lambda _: sam_text(pair("r", "a", 0, 99)) * 2, "record 3: this is a header"),
    "SAM with another name": (lambda _: sam_text([line("r", 0, "x", 1, "5M")]), "a sequence that the header lacks"),
    "bad number": (lambda _: sam_text([line("r", 70_000, "a", 1, "5M")]), "not a number in range"),
    "bad CIGAR": (lambda _: sam_text([line("r", 0, "a", 1, "5Q")]), "its CIGAR is not valid"),
    "short bases": (lambda _: sam_text([line("r", 0, "a", 1, "5M", "ACG")]), "its CIGAR and its bases differ"),
    "no read name": (lambda _: sam_text([line("*", 0, "a", 1, "5M")]), "it has no read name"),
    "long reads": (lambda _: sam_text([line("r", 0, "d", 1, "2000M")]), "Give --ont"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_refusals_name_the_file_and_the_cause(clean, quant, case):
    make, cause = REFUSED[case]
    message = refuse(*quant(make(clean)))
    assert "the input é" in message
    assert cause in message


def test_a_later_header_is_checked_before_any_record_is_read(clean, tmp_path):
    (tmp_path / "cut.bam").write_bytes(bgzf(clean.content[:-5]))
    (tmp_path / "genome.sam").write_text(headed(chr1=10**8))
    files = tmp_path / "cut.bam", tmp_path / "genome.sam"
    assert "a genome" in refuse("quant", "-t", clean.fasta, "-a", *files, "-o", tmp_path / "out")


def test_transcripts_that_the_header_lacks_get_zero(clean, quant, tmp_path):
    fasta = write_fasta(tmp_path / "more.fa", {"extra": "ACGT" * 99, **dict(reversed(transcripts().items()))})
    assert "its header lacks 1 of the transcripts" in succeed(*quant(clean.bam, fasta)).err
    assert column(tmp_path / "out") == pytest.approx({"extra": 0, **column(clean.fasta.parent / "out")}, abs=0.1)


@pytest.mark.parametrize("lines", [[], [line("r", UNMAPPED)]])
def test_nothing_mapped_gives_zeros(quant, tmp_path, lines):
    succeed(*quant(sam_text(lines)), "--minAssignedFrags", 0, "-s", "-u")
    assert set(column(tmp_path / "out").values()) == {0}
    assert meta_info(tmp_path / "out")["num_processed"] == len(lines)


def test_names_that_are_used_again_get_a_warning(clean, quant):
    assert "several different reads" not in succeed(*quant(clean.bam)).err
    assert "several different reads" in succeed(*quant(sam_text(ordinary_lines(50) + ordinary_lines(50, 1)))).err


def test_one_name_for_all_reads_is_refused(quant, monkeypatch):
    monkeypatch.setattr(regroup, "MAX_FRAGMENT_RECORDS", 100)
    assert "share a read name" in refuse(*quant(sam_text(pair("r", "a", 0, 99) * 100)))


def test_fuzzed_files_are_read_or_refused(tmp_path):
    accepted = sum(fuzz_bam(seed, tmp_path) for seed in range(300))
    assert 15 < accepted < 285
