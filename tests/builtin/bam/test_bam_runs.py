"""Whole runs from alignments: estimates, long reads, postSample.bam, and real samples beside salmon."""

import gzip
import shutil
from collections import Counter

import numpy as np
import pysam
import pytest

from bam_helpers import (
    REVERSE,
    SECONDARY,
    awkward_lines,
    convert,
    line,
    ordinary_lines,
    pair,
    transcripts,
    write_sam,
)
from helpers import (
    column,
    correlation_with_salmon,
    log_correlation,
    meta_info,
    reverse_complement,
    succeed,
    write_fasta,
)


@pytest.fixture
def quant(tmp_path):
    def run(lines, *flags, form="sam"):
        fasta, path = write_fasta(tmp_path / "t.fa", transcripts()), write_sam(tmp_path / "in.sam", lines)
        if form != "sam":
            path = convert(path, tmp_path / f"in.{form}", fasta)
        succeed("quant", "-t", fasta, "-a", path, "-o", tmp_path / "out", *flags)
        return tmp_path / "out"

    return run


def origins(lines):
    fields = [text.split("\t") for text in lines]
    return {name: target for name, flag, target, *_ in fields if not int(flag) & SECONDARY and target != "*"}


def test_the_error_model_tells_paralogues_apart(quant):
    lines = ordinary_lines(3000)
    truth = Counter(origins(lines).values())
    assert column(quant(lines))["b"] == pytest.approx(truth["b"], abs=3)
    assert abs(column(quant(lines, "--noErrorModel"))["b"] - truth["b"]) > 50


def test_library_type_lengths_bias_and_replicates(quant):
    info = meta_info(quant(ordinary_lines(2000), "--gcBias", "--seqBias", "--numBootstraps", 2))
    assert (info["library_types"], info["mapping_type"], info["num_bootstraps"]) == (["ISF"], "alignment", 2)
    assert info["frag_length_mean"] == pytest.approx(150, abs=3)


def test_long_reads_get_no_length_correction(quant):
    a, d, lines = transcripts()["a"], transcripts()["d"], []
    for number in range(30):
        read = a[5:200] + a[203:400] + "TT" + a[400:590]
        lines += [
            line(f"long{number}", 0, "d", number, "2500M", d[number:][:2500]),
            line(f"short{number}", SECONDARY, "b", 5, "195M3D197M2I190M"),
            line(f"short{number}", SECONDARY, "c", 5, "195M3D97M292S"),
            line(f"short{number}", 0, "a", 5, "195M3D197M2I190M", read),
        ]
    out = quant(lines, "--ont")
    assert column(out) == {"a": 30, "b": 0, "c": 0, "d": 30}
    assert column(out, "TPM") == {"a": 500_000, "b": 0, "c": 0, "d": 500_000}


def sampled(folder):
    with pysam.AlignmentFile(folder / "postSample.bam") as records:
        return list(records)


@pytest.mark.parametrize("form", ["sam", "bam", "cram"])
def test_the_sample_follows_the_posterior(quant, form):
    lines = ordinary_lines(3000)
    out = quant(lines, "--sampleOut", form=form)
    records = sampled(out)
    assert Counter(record.query_name for record in records) == dict.fromkeys(origins(lines), 2)
    assert {record.flag for record in records} == {99, 147}
    drawn = Counter(record.reference_name for record in records[::2])
    assert drawn == pytest.approx(column(out), abs=25)
    given = {(name, target, int(at) - 1, *rest[-2:]) for name, _, target, at, *rest in map(str.split, lines)}
    for first, second in zip(records[::2], records[1::2], strict=True):
        assert (first.next_reference_start, second.next_reference_start) == (second.pos, first.pos)
        assert first.template_length == -second.template_length == second.reference_end - first.pos
        assert (first.query_name, first.reference_name, first.pos, first.query_sequence, first.qual) in given


def test_the_sample_depends_on_the_seed_alone(quant):
    lines = ordinary_lines(500)
    files = [(quant(lines, "-s", *flags) / "postSample.bam").read_bytes() for flags in (["-p1"], ["-p3"], ["--seed=1"])]
    assert files[0] == files[1] != files[2]


@pytest.mark.parametrize("form", ["sam", "bam"])
def test_the_sample_keeps_tags_borrows_bases_and_lists_the_unassigned(quant, form):
    read = transcripts()["d"][100:131]
    lines = [
        *awkward_lines()[:1],
        *awkward_lines()[-2:],
        line("turned", REVERSE, "a", 3, "31M", reverse_complement(read), tags=["XA:A:x"]),
        line("turned", SECONDARY, "d", 100, "31M", tags=["XZ:Z:some text", "XI:i:4000000000"]),
        line("wrong_strand", REVERSE, "a", 3, "5M", "AACCG"),
        *pair("pair", "d", 0, 200),
    ]
    out = quant(lines, "-s", "-u", "-l", "ISF", "--minAssignedFrags", 0, form=form)
    records = {(record.query_name, record.flag): record for record in sampled(out)}
    expected = {"gaps": [0], "lone": [73, 133], "turned": [0], "wrong_strand": [20], "pair": [99, 147]}
    assert set(records) == {(name, flag) for name, flags in expected.items() for flag in flags}
    assert records["gaps", 0].to_string() == lines[0]
    turned = records["turned", 0]
    assert (turned.reference_name, turned.query_sequence, turned.qual) == ("d", read, lines[3].split()[10][::-1])
    assert turned.to_string().split("\t")[11:] == lines[4].split("\t")[11:]
    assert records["wrong_strand", 20].get_forward_sequence() == "CGGTT"


SAMPLES = {"airway-chr1": ("SRR1039508.bowtie2.bam", 20_000), "fly": ("sample1.star.bam", 9912)}


@pytest.fixture(scope="module", params=SAMPLES)
def real(request, data, tmp_path_factory):
    folder, (name, fragments) = tmp_path_factory.mktemp("real"), SAMPLES[request.param]
    packed, bam = data / request.param / "transcripts.fa.gz", shutil.copy(data / request.param / name, folder / "a.bam")
    (folder / "t.fa").write_bytes(gzip.decompress(packed.read_bytes()))
    succeed("quant", "-t", packed, "--gencode", "-l", "IU", "-a", bam, "-o", folder / "ours")
    assert meta_info(folder / "ours")["num_processed"] == fragments
    return folder


def test_real_samples_have_no_gross_difference_from_salmon(real):
    inputs = ["-t", real / "t.fa", "--gencode", "-l", "IU", "-a", real / "a.bam"]
    assert correlation_with_salmon(real / "ours", real / "salmon", *inputs, "-p", 2) >= 0.9
    assert meta_info(real / "ours")["num_mapped"] == pytest.approx(meta_info(real / "salmon")["num_mapped"], rel=0.02)


@pytest.mark.parametrize("form", ["sorted.bam", "a.sam", "sorted.cram"])
def test_real_samples_are_the_same_in_any_form(real, form):
    pysam.sort("-o", str(real / "by_position.bam"), str(real / "a.bam"))
    bare = real / "bare.fa"
    bare.write_text("\n".join(text.partition("|")[0] for text in (real / "t.fa").read_text().splitlines()) + "\n")
    path = convert(real / ("by_position.bam" if "sorted" in form else "a.bam"), real / form, bare)
    succeed("quant", "-t", real / "t.fa", "-l", "IU", "-a", path, "-o", real / f"{form}.out")
    assert np.array_equal(*(list(column(real / out).values()) for out in ("ours", f"{form}.out")))


@pytest.mark.parametrize("name", ["mappings.sam", "mappings.bam"])
def test_our_own_mappings_quantify_back(example, tmp_path, name):
    succeed(*example.quant, f"--writeMappings={tmp_path / name}", "-o", tmp_path / "reads")
    succeed("quant", "-t", example.fasta, "-a", tmp_path / name, "-o", tmp_path / "back")
    assert meta_info(tmp_path / "back")["num_mapped"] == meta_info(tmp_path / "reads")["num_mapped"]
    assert log_correlation(column(tmp_path / "reads"), column(tmp_path / "back")) >= 0.99
