"""Single reads of fragments whose lengths are known, from molecules that may differ from their records."""

import numpy as np
import pytest

import quantplug
from helpers import meta_info, random_bases, succeed, write_fasta, write_reads
from helpers import reverse_complement as rc


def library(mean, strands="F", moved=0.0, decay=np.inf, depth=0.3, margin=0):
    """Equal numbers of molecules of 60 transcripts. A share of their ends is `moved`, and all are by the `margin`."""
    rng, transcripts, reads = np.random.default_rng(0), {}, []
    for number, length in enumerate(np.geomspace(450, 3000, 60).astype(int)):
        bases = random_bases(rng, length + 800)
        transcripts[f"t{number}"] = bases[400:-400]
        before, after = 400 - margin + rng.integers(-300, length // 4, 2) * (rng.random(2) < moved)
        molecule = bases[before : len(bases) - after]
        tries = rng.poisson(depth * len(molecule))
        for start, size in zip(rng.integers(len(molecule), size=tries), rng.normal(mean, mean / 5, tries), strict=True):
            end = start + max(round(size), 50)
            if end <= len(molecule) and rng.random() < np.exp((end - len(molecule)) / decay):
                reads.append(
                    molecule[start : start + 50] if rng.choice(list(strands)) == "F" else rc(molecule[end - 50 : end])
                )
    return transcripts, reads


def learned(folder, transcripts, reads, *flags):
    succeed("quant", "-t", write_fasta(folder / "t.fa", transcripts), *write_reads(folder, reads), *flags, "-o", folder)
    return meta_info(folder)["frag_length_mean"]


@pytest.mark.parametrize("strands", ["F", "R", "FR"])
@pytest.mark.parametrize(
    ("mean", "flaws"), [(120, {}), (350, {}), (160, {"moved": 0.5}), (160, {"decay": 700, "depth": 0.6})], ids=str
)
def test_the_mean_is_learned(tmp_path, mean, strands, flaws):
    assert learned(tmp_path, *library(mean, strands, **flaws)) == pytest.approx(mean, rel=0.1)


def test_short_transcripts_get_their_right_tpm(tmp_path):
    learned(tmp_path, *library(120))
    tpm = quantplug.open(tmp_path).tpm
    assert tpm[:15].mean() / tpm[-15:].mean() == pytest.approx(1, abs=0.08)  # 1.4 with the length 250


@pytest.mark.parametrize("flaws", [{"depth": 0.001}, {"margin": 400}], ids=["few reads", "no ends"])
def test_the_prior_holds_where_the_reads_cannot_tell(tmp_path, flaws):
    assert learned(tmp_path, *library(150, **flaws)) == pytest.approx(250, rel=0.15)


def test_what_is_given_is_kept(tmp_path):
    assert learned(tmp_path, *library(120), "--fldMean", 200) == pytest.approx(200)
    assert learned(tmp_path, *library(120), "--fldSD", 15) == pytest.approx(120, rel=0.08)
    assert meta_info(tmp_path)["frag_length_sd"] == pytest.approx(15, rel=0.01)


def test_the_same_bytes_for_any_thread_count(tmp_path):
    sample, tables = library(150, "FR", depth=0.6), []
    for threads in (1, 4):
        learned(tmp_path, *sample, "--numAuxModelSamples", 10_000, "--posBias", "-p", threads)
        tables.append((tmp_path / "quant.sf").read_bytes())
    assert tables[0] == tables[1]
