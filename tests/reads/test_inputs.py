"""Files as people have them give the result of the clean file."""

import bz2
import gzip
import lzma
import os
import shutil
import textwrap
import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import quantplug
from helpers import bgzf, column, meta_info, random_bases, read_fasta, spawn, succeed, write_fasta, write_reads, zstd
from helpers import reverse_complement as rc
from make_example import write_example
from quantplug.reads import pipes, records
from quantplug.reads.streams import open_input
from quantplug.reference import fasta as fasta_module

ANY_TEXT = {
    "crlf": lambda data, _: data.replace(b"\n", b"\r\n"),
    "cr": lambda data, _: data.replace(b"\n", b"\r"),
    "bom": lambda data, _: b"\xef\xbb\xbf" + data,
    "utf16": lambda data, _: data.decode().encode("utf-16"),
    "blank-lines": lambda data, _: b"\n\n" + data.replace(b"\n", b"\n\n"),
    "no-last-newline": lambda data, _: data.rstrip(),
    "trailing-spaces": lambda data, _: data.replace(b"\n", b"  \n"),
    "gzip-members": lambda data, _: gzip.compress(data[:333], 1) + gzip.compress(b"") + gzip.compress(data[333:], 1),
    "bgzf": bgzf,
    "bzip2": lambda data, _: bz2.compress(data[:333], 1) + bz2.compress(data[333:], 1),
    "xz": lambda data, _: lzma.compress(data, preset=0),
    "zstd": lambda data, _: zstd.compress(data[:333]) + zstd.compress(data[333:]),
}


def table(folder, name="quant.sf"):
    return (folder / name).read_bytes()


@pytest.fixture(scope="module")
def mates(example):
    return [gzip.decompress(path.read_bytes()) for path in example.mates]


@pytest.fixture(scope="module")
def clean(example, tmp_path_factory):
    """A run that reads every kind of text input."""
    folder = tmp_path_factory.mktemp("clean")
    (folder / "joined.fa").write_text(example.fasta.read_text() + example.genome.read_text())
    (folder / "decoys.txt").write_text("chr1\n")
    succeed(
        "quant",
        "-t",
        folder / "joined.fa",
        "--decoys",
        folder / "decoys.txt",
        *example.reads,
        "-g",
        example.gtf,
        "-o",
        folder,
    )
    return folder


@pytest.mark.parametrize("form", ANY_TEXT)
def test_any_text_input(example, mates, clean, tmp_path, form):
    folder = tmp_path / "données brutes"
    folder.mkdir()
    contents = {
        "1": mates[0],
        "2": mates[1],
        "t": table(clean, "joined.fa"),
        "g": example.gtf.read_bytes(),
        "-decoys": b"chr1\n",
    }
    flags = []
    for flag, data in contents.items():
        path = folder / f"file {flag}.txt"  # a name that says nothing
        path.write_bytes(ANY_TEXT[form](data, tmp_path))
        flags += [f"-{flag}", path]
    succeed("quant", *flags, "-o", folder / "résultat")
    for name in ("quant.sf", "quant.genes.sf"):
        assert table(folder / "résultat", name) == table(clean, name)


def fastq_records(data):
    lines = data.decode().splitlines()
    return [(lines[at][1:-2], lines[at + 1], lines[at + 3]) for at in range(0, len(lines), 4)]


def wrapped(text):
    return "\n".join(textwrap.wrap(text, 30))


READ_FORMS = {
    "lower-case": lambda name, bases, quality, mate: f"@{name}\n{bases.lower()}\n+\n{quality}\n",
    "plus-name": lambda name, bases, quality, mate: f"@{name}\n{bases}\n+{name}\n{quality}\n",
    "quality-at": lambda name, bases, quality, mate: f"@{name}\n{bases}\n+\n@{quality[1:]}\n",
    "wrapped": lambda name, bases, quality, mate: f"@{name}\n{wrapped(bases)}\n+\n{wrapped('@+' * 37 + '>')}\n",
    "dot-suffix": lambda name, bases, quality, mate: f"@{name}.{mate} length=75\n{bases}\n+\n{quality}\n",
    "casava": lambda name, bases, quality, mate: f"@{name} {mate}:N:0:ATCACG\n{bases}\n+\n{quality}\n",
    "one-suffix": lambda name, bases, quality, mate: f"@{name}{'/2' * (mate == 2)}\n{bases}\n+\n{quality}\n",
    "fasta": lambda name, bases, quality, mate: f">{name}/{mate}\n{wrapped(bases)}\n",
}


@pytest.mark.parametrize("form", READ_FORMS)
def test_forms_of_reads(example, mates, tmp_path, form):
    for mate, data in enumerate(mates, 1):
        (tmp_path / str(mate)).write_text("".join(READ_FORMS[form](*record, mate) for record in fastq_records(data)))
    succeed("quant", "-i", example.index, "-1", tmp_path / "1", "-2", tmp_path / "2", "-o", tmp_path)
    assert table(tmp_path) == table(example.result)


def test_interleaved(example, mates, tmp_path):
    pairs = zip(*map(fastq_records, mates), strict=True)
    path = tmp_path / "both.fq"
    path.write_text(
        "".join(
            f"@{name}/{mate}\n{bases}\n+\n{quality}\n"
            for pair in pairs
            for mate, (name, bases, quality) in enumerate(pair, 1)
        )
    )
    for flags in (["-r", path, "--interleaved"], ["--interleaved", path]):
        succeed("quant", "-i", example.index, *flags, "-o", tmp_path)
        assert table(tmp_path) == table(example.result)
    assert "add --interleaved" in succeed("quant", "-i", example.index, "-r", path, "-o", tmp_path).err


def test_lanes_equal_their_concatenation(example, mates, tmp_path):
    flags = []
    for mate, data in enumerate(mates, 1):
        lines = data.splitlines(keepends=True)
        flags.append(f"-{mate}")
        for lane, part in enumerate((lines[: 4 * 1234], [], lines[4 * 1234 :])):
            flags.append(tmp_path / f"{lane}_{mate}.fq")
            flags[-1].write_bytes(b"".join(part))
    succeed("quant", "-i", example.index, *flags, "-o", tmp_path)
    assert table(tmp_path) == table(example.result)


@pytest.mark.parametrize("order", ["by turns", "mate 2 first"])
def test_one_writer_feeds_both_fifos(example, mates, tmp_path, monkeypatch, order):
    monkeypatch.setattr(pipes, "READ_AHEAD_BYTES", 4096)
    monkeypatch.setattr(pipes, "STARVED_AFTER_SECONDS", 0.02)
    fifos = [tmp_path / "1", tmp_path / "2"]
    for fifo in fifos:
        os.mkfifo(fifo)

    def write():
        with fifos[1].open("wb", 0) as second, fifos[0].open("wb", 0) as first:
            step = 1000 if order == "by turns" else len(mates[0])
            for at in range(0, len(mates[0]), step):
                second.write(mates[1][at : at + step])
                first.write(mates[0][at : at + step])

    threading.Thread(target=write, daemon=True).start()
    succeed("quant", "-i", example.index, "-1", fifos[0], "-2", fifos[1], "-o", tmp_path, "-p", 1)
    assert table(tmp_path) == table(example.result)


def test_standard_input(example, mates, tmp_path):
    done = spawn(
        "quant", "-i", example.index, "-1", "-", "-2", example.mates[1], "-o", tmp_path, input=mates[0].decode()
    )
    assert done.returncode == 0, done.stderr
    assert table(tmp_path) == table(example.result)


@pytest.mark.parametrize(
    "record",
    [
        lambda name, bases: f">{name}\n{bases.lower()}\n",
        lambda name, bases: f">{name}\n{bases.replace('T', 'U')}\n",
        lambda name, bases: f">{name} cdna chr:1 note=a>b\n{wrapped(bases)}\n",
        lambda name, bases: f"> {name}\tnote\n" + "\n".join(bases) + "\n",
    ],
    ids=["lower-case", "rna", "description", "narrow"],
)
def test_forms_of_fasta(example, tmp_path, monkeypatch, record):
    monkeypatch.setattr(fasta_module, "CHUNK_BYTES", 997)
    (tmp_path / "t.fa").write_text("".join(record(*item) for item in read_fasta(example.fasta).items()))
    succeed("quant", "-t", tmp_path / "t.fa", *example.reads, "-o", tmp_path)
    assert table(tmp_path) == table(example.result)


reads = st.lists(
    st.tuples(st.text("ab1:/ @+>", max_size=70).map(str.strip), st.text("ACGTN", max_size=140)), max_size=12
)


@given(reads, st.integers(1, 200), st.sampled_from(["\n", "\r\n", " \n\n"]), st.booleans(), st.integers(1, 5))
def test_the_parser_recovers_any_records_at_any_chunk_size(tmp_path, monkeypatch, written, width, end, is_fastq, batch):
    def lines(text):
        return "".join(text[at : at + width] + end for at in range(0, max(len(text), 1), width))

    text = "".join(
        f"@{name}{end}{lines(bases)}+{end}{lines('@' * len(bases))}" if is_fastq else f">{name}{end}{lines(bases)}"
        for name, bases in written
    )
    (tmp_path / "reads").write_text(text, newline="")
    monkeypatch.setattr(records, "MIN_CHUNK_BYTES", width)
    found = []
    with open_input(tmp_path / "reads") as source:
        reader = records.RecordReader(source)
        while len((part := reader.read(batch)).start):
            found += [(part.name(at).decode(), part.sequence(at).decode()) for at in range(len(part.start))]
    assert found == [(name.split(" ")[0], bases) for name, bases in written]


RNG = np.random.default_rng(3)
GENE, TWIN = random_bases(RNG, 1000), random_bases(RNG, 1000)
ODD_TRANSCRIPTS = {
    "gene": GENE[:500] + "NRYK" + GENE[504:999] + "C" + "A" * 30,
    "twin1": TWIN,
    "tiny": "ACGTACGTAC",
    "short": GENE[::-1][:80],
    "empty": "",
    "all-a": "A" * 100,
    "all-n": "N" * 100,
    "twin2": TWIN,
}
EVERYTHING = ["--seqBias", "--gcBias", "--posBias"]


def odd_reads(folder):
    pairs = [
        (bases[at : at + 50 + at % 40], rc(bases[at + 150 : at + 200]))
        for bases in (GENE, TWIN)
        for at in range(0, 777, 3)
    ]
    pairs += [("", ""), ("ACGT", "ACG"), ("N" * 80, "N" * 80), (GENE[:60], "")]
    return write_reads(folder, *zip(*pairs, strict=True))


@pytest.mark.parametrize("flags", [[], EVERYTHING, ["--useEM"], ["--optimizer", "squarem"], ["--sketch"]], ids=str)
def test_odd_reads_and_transcripts_are_counted(tmp_path, flags):
    fasta = write_fasta(tmp_path / "t.fa", ODD_TRANSCRIPTS)
    succeed("quant", "-t", fasta, "--keepDuplicates", *odd_reads(tmp_path), "-o", tmp_path, *flags)
    result, meta = quantplug.open(tmp_path), meta_info(tmp_path)
    assert dict(zip(result.names, result.counts, strict=True)) == pytest.approx(
        dict.fromkeys(ODD_TRANSCRIPTS, 0) | {"gene": 260, "twin1": 129.5, "twin2": 129.5}
    )
    assert (result.counts[1], result.tpm[1]) == (result.counts[-1], result.tpm[-1])
    assert result.lengths.tolist() == [len(bases) for bases in ODD_TRANSCRIPTS.values()]
    assert (meta["num_processed"], meta["unassigned_fragments"]["too_short"]) == (522, 3)


def test_duplicates_are_listed_and_left_out(tmp_path):
    succeed("index", "-t", write_fasta(tmp_path / "t.fa", ODD_TRANSCRIPTS), "-i", tmp_path / "index")
    assert (tmp_path / "index/duplicate_clusters.tsv").read_text() == "RetainedRef\tDuplicateRef\ntwin1\ttwin2\n"
    succeed("quant", "-i", tmp_path / "index", *odd_reads(tmp_path), "-o", tmp_path)
    assert column(tmp_path)["twin1"] == 259
    assert "twin2" not in column(tmp_path)


def test_tails_are_clipped_unless_asked_not_to(tmp_path):
    fasta, lengths = write_fasta(tmp_path / "t.fa", ODD_TRANSCRIPTS), []
    for flags in ([], ["--no-clip"]):
        succeed("quant", "-t", fasta, *odd_reads(tmp_path), "-o", tmp_path, *flags)
        lengths.append(column(tmp_path, "EffectiveLength")["gene"])
    assert lengths[1] - lengths[0] == pytest.approx(30, abs=0.01)


@pytest.mark.parametrize("reads", [[], [GENE[:80]]], ids=["no-reads", "no-match"])
@pytest.mark.parametrize("sampler", ["--numBootstraps", "--numGibbsSamples"])
def test_nothing_mapped_gives_zeros(example, tmp_path, reads, sampler):
    flags = [*write_reads(tmp_path, reads), "--minAssignedFrags", 0, *EVERYTHING, sampler, 3, "-g", example.gtf, "-d"]
    succeed("quant", "-i", example.index, *flags, "-o", tmp_path)
    assert set(column(tmp_path).values()) == set(column(tmp_path, "TPM", "quant.genes.sf").values()) == {0}
    assert np.array(list(quantplug.open(tmp_path).replicates())).tolist() == [[0] * len(example.truth)] * 3


def test_the_bytes_do_not_depend_on_the_threads(tmp_path):
    write_example(tmp_path, pairs=70_000, genes=30, seed=2)
    flags = ["-t", tmp_path / "transcripts.fa", "-1", tmp_path / "reads_1.fq.gz", "-2", tmp_path / "reads_2.fq.gz"]
    flags += ["--numAuxModelSamples", 20_000, "--numBiasSamples", 20_000, *EVERYTHING, "--writeUnmappedNames", "-d"]
    for sampler in ("--numBootstraps", "--numGibbsSamples"):
        outputs = set()
        for threads in (1, 2, 8, 16):
            shutil.rmtree(tmp_path / "out", ignore_errors=True)
            succeed("quant", *flags, sampler, 12, "-p", threads, "-o", tmp_path / "out")
            names = (
                "quant.sf",
                "aux_info/bootstrap/bootstraps.gz",
                "aux_info/eq_classes.txt.gz",
                "aux_info/unmapped_names.txt",
            )
            outputs.add(tuple(table(tmp_path / "out", name) for name in names))
        assert len(outputs) == 1
