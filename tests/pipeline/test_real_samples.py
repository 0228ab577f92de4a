"""Public samples, beside salmon. It is a peer and not the truth, so the bars catch only gross faults."""

import gzip
import json
import re

import pytest

from helpers import column, log_correlation, meta_info, salmon, succeed

SAMPLES = {
    "encode-paired": ("encode-chr19", ["ENCSR653DFZ_1", "ENCSR653DFZ_2"], "ISR"),
    "encode-single": ("encode-chr19", ["ENCSR510QZW"], "U"),
    "airway-08": ("airway-chr1", ["SRR1039508_1", "SRR1039508_2"], "IU"),
    "airway-09": ("airway-chr1", ["SRR1039509_1", "SRR1039509_2"], "IU"),
    "fly-1": ("fly", ["sample1_1", "sample1_2"], "IU"),
    "fly-2": ("fly", ["sample2_1", "sample2_2"], "IU"),
}
DIGESTS = ("SeqHash", "NameHash", "SeqHash512", "NameHash512", "DecoySeqHash", "DecoyNameHash")


@pytest.fixture(scope="module")
def indexes(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("indexes")

    def of(reference):
        ours, theirs = folder / f"{reference}-ours", folder / f"{reference}-salmon"
        if not ours.exists():
            salmon("index", "-t", data / reference / "transcripts.fa.gz", "-i", theirs)
            succeed("index", "-t", data / reference / "transcripts.fa.gz", "-i", ours)
        return ours, theirs

    return of


def read_flags(data, name):
    reference, files, _ = SAMPLES[name]
    paths = [data / reference / f"{file}.fq.gz" for file in files]
    return ["-r", *paths] if len(paths) == 1 else ["-1", paths[0], "-2", paths[1]]


@pytest.mark.parametrize("name", SAMPLES)
def test_samples_roughly_agree_with_salmon(data, indexes, tmp_path, name):
    reference, _, library_type = SAMPLES[name]
    ours, theirs = tmp_path / "ours", tmp_path / "salmon"
    succeed("quant", "-i", indexes(reference)[0], "-l", "A", *read_flags(data, name), "-o", ours)
    salmon("quant", "-i", indexes(reference)[1], "-l", library_type, *read_flags(data, name), "-p", 1, "-o", theirs)
    correlation, meta = log_correlation(column(theirs), column(ours)), meta_info(ours)
    assert meta["library_types"] == [library_type]
    assert meta["percent_mapped"] >= meta_info(theirs)["percent_mapped"] - 2
    assert meta["num_mapped"] + sum(meta["unassigned_fragments"].values()) == meta_info(theirs)["num_processed"]
    assert list(column(ours, "Length").items()) == list(column(theirs, "Length").items())
    assert correlation >= 0.85


def digests(index):
    info = json.loads((index / "info.json").read_text())
    return [info[key] for key in DIGESTS]


@pytest.mark.parametrize("reference", ["encode-chr19", "airway-chr1", "fly", "chr20"])
def test_digests_equal_salmons(indexes, reference):
    ours, theirs = indexes(reference)
    assert digests(ours) == digests(theirs)
    assert sorted((ours / "duplicate_clusters.tsv").open()) == sorted((theirs / "duplicate_clusters.tsv").open())


def test_digests_with_decoys_and_cut_names_equal_salmons(data, tmp_path):
    joined = tmp_path / "joined.fa.gz"
    joined.write_bytes((data / "airway-chr1/transcripts.fa.gz").read_bytes() + (data / "fly/genome.fa.gz").read_bytes())
    (tmp_path / "decoys").write_text("chr2L\nchr2R\n")
    for program, name in ((succeed, "ours"), (salmon, "salmon")):
        program("index", "-t", joined, "-d", tmp_path / "decoys", "--gencode", "-i", tmp_path / name)
    assert digests(tmp_path / "ours") == digests(tmp_path / "salmon")


def test_every_file_and_key_of_salmons_is_there(data, indexes, tmp_path):
    # As a table, since salmon finds no genes in a GTF of exons alone.
    annotation = gzip.decompress((data / "fly/annotation.gtf.gz").read_bytes()).decode()
    pairs = set(re.findall(r'gene_id "(\w+)".*transcript_id "(\w+)"', annotation))
    (tmp_path / "genes.tsv").write_text("".join(f"{transcript}\t{gene}\n" for gene, transcript in pairs))
    flags = ["-l", "IU", *read_flags(data, "fly-1"), "-g", tmp_path / "genes.tsv", "--numBootstraps", 2, "-d"]
    flags += ["--seqBias", "--gcBias", "--posBias", "--writeUnmappedNames", "--writeOrphanLinks"]
    ours, theirs = tmp_path / "ours", tmp_path / "salmon"
    succeed("quant", "-i", indexes("fly")[0], *flags, "-o", ours)
    salmon("quant", "-i", indexes("fly")[1], *flags, "-o", theirs)
    for path in (path for path in theirs.rglob("*") if path.is_file()):
        own = ours / path.relative_to(theirs)
        assert own.is_file()
        if path.suffix == ".json":
            expected, found = json.loads(path.read_text()), json.loads(own.read_text())
            assert {key: type(found.get(key)) for key in expected} == {
                key: type(value) for key, value in expected.items()
            }
        elif path.suffix == ".gz" and path.name != "eq_classes.txt.gz":
            expected, found = gzip.decompress(path.read_bytes()), gzip.decompress(own.read_bytes())
            header = {"seq": 136, "gc": 20, "pos": 28}.get(path.stem.rpartition("_")[2], 0)
            assert (len(found), found[:header]) == (len(expected), expected[:header]), path.name
    assert log_correlation(column(theirs, file="quant.genes.sf"), column(ours, file="quant.genes.sf")) > 0.95


def test_an_annotation_of_another_release(data, indexes, tmp_path):
    flags = [*read_flags(data, "encode-paired"), "-g", data / "encode-chr19/annotation.gtf.gz", "-o", tmp_path]
    messages = succeed("quant", "-i", indexes("encode-chr19")[0], *flags).err
    assert "ignoring version suffixes" in messages
    assert "has no gene for" in messages
    assert sum(column(tmp_path, file="quant.genes.sf").values()) == pytest.approx(
        meta_info(tmp_path)["num_mapped"], rel=1e-5
    )
