"""Bad input gets one line with the file, the place and the cause, and leaves no table."""

import bz2
import gzip
import lzma
import os
import shutil
import subprocess
import threading

import h5py
import numpy as np
import pytest

from helpers import COMMAND, fastq, random_bases, refuse, write_fasta, zstd

RNG = np.random.default_rng(5)
READS = [random_bases(RNG, 50) for _ in range(40_000)]
TEXT = fastq(READS[:200]).encode()
PAGE = b"<!DOCTYPE html>\n<html><body>404</body></html>\n"


def flipped(data, at):
    return data[:at] + bytes([data[at] ^ 0xFF]) + data[at + 1 :]


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (gzip.compress(TEXT)[:-200], "cut"),
        (gzip.compress(TEXT)[:-3], "cut"),
        (bz2.compress(TEXT)[:-200], "cut"),
        (lzma.compress(TEXT)[:-200], "cut"),
        (zstd.compress(TEXT)[:-200], "cut"),
        (flipped(gzip.compress(TEXT), -6), "damaged"),
        (TEXT[:-10], "record 200 ('@r199'): the file ends inside it"),
        (TEXT[:-54], "record 200 ('@r199'): the file ends inside it"),
        (TEXT + b"@r200", "record 201 ('@r200'): the file ends inside it"),
        (TEXT.replace(b"F\n@r7\n", b"\n@r7\n"), "record 7 ('@r6'): its qualities are not as many"),
        (TEXT.replace(b"@r7\n", b"r7\n"), "record 8 ('r7'): it does not start with @"),
        (b"@a\nACGT\n" + TEXT, "record 1 ('@a'): no + line"),
        (PAGE, "web page"),
        (gzip.compress(PAGE), "web page"),
        (b"Name\tLength\n", "not FASTQ or FASTA"),
        (b"@HD\tVN:1.6\n", "go to -a"),
        (b"BAM\1\0\0\0\0\0\0\0\0", "samtools fastq"),
        (
            fastq([READS[0], "ACGT" * 300]).encode(),
            "record 2 ('@r1'): the read is longer than 1,000 bases. Align long reads to the transcripts "
            "with minimap2, and give the result to -a with --ont",
        ),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
def test_bad_reads(example, tmp_path, content, said):
    (tmp_path / "sample.fq.gz").write_bytes(content)
    message = refuse("quant", "-i", example.index, "-r", tmp_path / "sample.fq.gz", "-o", tmp_path / "out")
    assert "sample.fq.gz" in message
    assert said in message
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("threads", [1, 4])
@pytest.mark.parametrize(
    ("first", "second", "said"),
    [
        (fastq(READS), fastq(READS[::-1][:-1]), "2.fq ends after record 39,999"),
        (fastq(READS[:16_384]), fastq(READS[::-1]), "1.fq ends after record 16,384"),
        ("", fastq(READS[:5]), "1.fq ends after record 0"),
        (
            fastq(READS),
            fastq(READS[::-1]).replace("@r33333\n", "@r33334\n"),
            "record 33,334: the mates are out of step ('r33333' against 'r33334')",
        ),
        (fastq(READS[:3]), fastq(READS[:3]).replace("@r1\n", "@r2\n"), "record 2: the mates are out of step"),
        (fastq(READS), fastq(READS), "start with the same reads"),
    ],
    ids=["shorter", "at-a-batch", "empty", "late-slip", "last-digit", "copy"],
)
def test_bad_mates(example, tmp_path, first, second, said, threads):
    (tmp_path / "1.fq").write_text(first)
    (tmp_path / "2.fq").write_text(second)
    assert said in refuse(
        "quant", "-i", example.index, "-1", tmp_path / "1.fq", "-2", tmp_path / "2.fq", "-o", tmp_path, "-p", threads
    )


def test_the_same_file_for_both_mates(example, tmp_path):
    (tmp_path / "link").symlink_to(example.mates[0])
    assert "given twice" in refuse(
        "quant", "-i", example.index, "-1", example.mates[0], "-2", tmp_path / "link", "-o", tmp_path
    )


def test_bad_interleaving(example, tmp_path):
    for text, said in (
        (fastq(READS[:4]), "record 1: the mates are out of step"),
        ("@a\nA\n+\nF\n" * 3, "record 3: it has no mate"),
    ):
        (tmp_path / "r").write_text(text)
        assert said in refuse("quant", "-i", example.index, "--interleaved", tmp_path / "r", "-o", tmp_path)


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (">a\nACGT\n\n>b\nAC\n>a x\nGG\n", "lines 1 and 6: the name 'a' is used twice"),
        (">p1\nACGT\nMKVLQEFG\n", "line 3: 'L' in 'p1' is not a nucleotide, so this looks like protein"),
        (">a\nAC-GT\n", "line 2: '-' in 'a' is not a nucleotide"),
        (">a\nACGT\n>\nACGT\n", "line 3: the record has no readable name"),
        (f">{'n' * 1001}\nACGT\n", "longer than 1,000 bytes"),
        (">chr1\n" + "ACGT" * 200_000 + "\n", "looks like a genome"),
        (fastq(READS[:5]), "FASTQ reads, not a FASTA"),
        ("".join(f">SRR1.{at}\n{bases}\n" for at, bases in enumerate(READS[:2000])), "of reads"),
        (PAGE.decode(), "web page"),
        ("", "holds no sequence"),
        (">a\n>b\n", "holds no transcript sequence"),
    ],
    ids=lambda value: value[:20] if " " in value[:20] else "",
)
def test_bad_transcripts(tmp_path, content, said):
    (tmp_path / "t.fa").write_text(content)
    message = refuse("index", "-t", tmp_path / "t.fa", "-i", tmp_path / "index")
    assert "t.fa" in message
    assert said in message
    assert not (tmp_path / "index").exists()


@pytest.mark.parametrize(
    ("names", "said"),
    [
        ("d1\nd2\nd3\n", "line 3: the decoy 'd3' is not in"),
        ("chr9\nd1\nd2\n", "line 1: the decoy 'chr9'"),
        ("d1\n", "'d2' follows a decoy"),
        ("x9\n", "'x9' is not in"),
        ("", "names no decoys"),
    ],
)
def test_bad_decoy_lists(tmp_path, names, said):
    fasta = write_fasta(tmp_path / "t.fa", dict(zip(["t", "d1", "d2"], READS, strict=False)))
    (tmp_path / "decoys").write_text(names)
    assert said in refuse("index", "-t", fasta, "-d", tmp_path / "decoys", "-i", tmp_path / "index")


def test_bad_indexes(example, tmp_path):
    def said(index):
        return refuse("quant", "-i", index, *example.reads, "-o", tmp_path / "out")

    assert "no such index" in said(tmp_path / "absent")
    assert "not an index" in said(tmp_path)
    assert "not an index folder" in said(example.fasta)
    assert "a quantplug result, not a quantplug index" in said(example.result / "quant.h5")
    (tmp_path / "kallisto.idx").write_bytes((13).to_bytes(8, "little") + bytes(100))
    assert "a kallisto index" in said(tmp_path / "kallisto.idx")
    (tmp_path / "versionInfo.json").write_text("{}")
    assert "a salmon index" in said(tmp_path)

    copy = shutil.copytree(example.index, tmp_path / "copy") / "index.h5"
    whole = copy.read_bytes()
    with h5py.File(copy) as file:
        names = "mapper/slots", "mapper/copies", "reference/words", "info"
        places = [file[name].id.get_offset() + 20 for name in names]
    for damaged in (whole[: len(whole) // 2], b"", *(flipped(whole, at) for at in places)):
        copy.write_bytes(damaged)
        assert "damaged" in said(copy.parent)
    copy.write_bytes(whole)
    with h5py.File(copy, "r+") as file:
        file.attrs["format_version"] = 99
    assert "format 99" in said(copy.parent)


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("-l SR", "a type for single reads"),
        ("-l XYZ", "must be one of"),
        ("--fldMean nan", "--fldMean is 'nan', but it must be a finite number"),
        ("--fldMean 2000", "above --fldMax"),
        ("--vbPrior inf --useEM", "--vbPrior"),
        ("--incompatPrior 2", "less than or equal to 1"),
        ("--minScoreFraction -0.1", "greater than or equal to 0"),
        ("-p -1", "--threads"),
        ("-l reverse", "ISR for pairs and SR for single reads"),
        ("-l fr-secondstrand", "ISF for pairs"),
        ("-f 0.5", "--forgettingFactor"),
        ("--numBootstraps -3", "whole number"),
        ("--numBootstraps 2 --numGibbsSamples 2", "both ask for replicates"),
        ("--useEM --optimizer vbem", "different optimizers"),
        ("--optimizer sgd", "no optimizer 'sgd'"),
        ("--gcBias --noLengthCorrection", "no length correction"),
        ("--sketch --hardFilter", "--sketch does no scoring"),
        ("--auxDir ../x", "inside the output"),
        ("--gcbias", "Did you mean --gcBias?"),
        ("--num 3", "could be"),
        ("--dumpEq=yes", "takes no value"),
        ("-p 1 -p 2", "given twice"),
        ("-p", "has no value"),
        ("-a x.bam", "one kind of input"),
        ("--genome g.fa --gtf x.gtf", "one reference"),
        ("-1 more.fq", "-1 has 2 files and -2 has 1"),
        ("-g absent.gtf", "absent.gtf: No such file"),
        ("-e classes.txt", "quantplug infer"),
    ],
)
def test_bad_options(example, tmp_path, flags, said):
    assert said in refuse(*example.quant, "-o", tmp_path, *flags.split())


def test_a_paired_type_for_single_reads(example, tmp_path):
    assert "a type for pairs" in refuse(
        "quant", "-i", example.index, "-r", example.mates[0], "-l", "ISR", "-o", tmp_path
    )


@pytest.mark.parametrize(
    ("flag", "start"),
    [
        ("-r", b"@"),
        ("-r", b"@a\n"),
        ("-r", b"@a\nA\n+"),
        ("-r", b">a\n"),
        ("-t", b">"),
        ("-t", b">a\n"),
        ("-t", b""),
        ("-g", b""),
    ],
)
def test_an_endless_line_is_refused_after_a_few_megabytes(example, tmp_path, flag, start):
    fifo, written = tmp_path / "endless", []
    os.mkfifo(fifo)

    def write():
        with fifo.open("wb", 0) as file, pytest.raises(BrokenPipeError):
            file.write(start)
            for _ in range(1024):
                written.append(file.write(b"A" * 2**20))

    writer = threading.Thread(target=write)
    writer.start()
    flags = {"-t": example.fasta, "-r": example.mates[0], "-o": tmp_path, flag: fifo}
    words = [str(word) for pair in flags.items() for word in pair]
    done = subprocess.run([*COMMAND, "quant", "-q", *words], capture_output=True, text=True)
    writer.join()
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "endless" in done.stderr
    assert len(written) < 64
