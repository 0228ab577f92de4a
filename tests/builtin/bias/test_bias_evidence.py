"""Bias models on reads that could mislead them: confounded biases, shapes without loss, lumps and few genes."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import quantplug
from helpers import ROOT, random_bases, succeed, write_fasta, write_reads
from helpers import reverse_complement as rc
from quantplug.offline.background import Background
from quantplug.online.fragment_lengths import FragmentLengths

INSERT = 200


def quantify(folder, transcripts, fragments, *flag_sets):
    """The effective lengths and TPM without bias flags, and with each set of them."""
    mates = [fragment[:50] for fragment in fragments], [rc(fragment[-50:]) for fragment in fragments]
    inputs = ["-t", write_fasta(folder / "t.fa", transcripts), *write_reads(folder, *mates)]
    results = []
    for at, flags in enumerate(([], *flag_sets)):
        succeed("quant", *inputs, *flags, "-o", folder / str(at))
        results.append(quantplug.open(folder / str(at)))
    return results


def draw(rng, bases, weights, count):
    """Fragments whose starts have the given weights."""
    starts = rng.choice(len(weights), count, p=weights / weights.sum())
    return [
        bases[start : start + size] for start, size in zip(starts, INSERT - rng.integers(20, size=count), strict=True)
    ]


def with_gc(rng, shares):
    return "".join(np.array(list("TACG"))[2 * (rng.random(len(shares)) < shares) + rng.integers(2, size=len(shares))])


def correction(plain, corrected):
    return np.log(corrected.effective_lengths / plain.effective_lengths)


@pytest.mark.parametrize(
    "shape", [lambda x: 0.1 + x**2, lambda x: 0.2 + np.sin(np.pi * x), lambda x: np.exp(-2 * x)], ids=["3", "mid", "5"]
)
def test_one_relative_shape_at_all_lengths_changes_no_length(tmp_path, shape):
    rng = np.random.default_rng(0)
    transcripts = {f"t{at}": random_bases(rng, int(length)) for at, length in enumerate(np.geomspace(500, 6000, 60))}
    fragments = []
    for bases in transcripts.values():
        fragments += draw(rng, bases, shape(np.linspace(0, 1, len(bases) - INSERT)), (len(bases) - INSERT) // 6)
    plain, corrected = quantify(tmp_path, transcripts, fragments, ["--posBias"])
    assert correction(plain, corrected).std() < 0.03
    profile = corrected.learned["pos"].arrays["profiles"][-1]
    assert np.corrcoef(profile, shape(np.linspace(0, 1, len(profile))))[0, 1] > 0.98


def test_decay_is_not_taken_for_a_bias_of_composition(tmp_path):
    """GC and runs of one base are commoner towards the 5′ end, where degradation leaves fewer fragments."""
    rng, transcripts, fragments = np.random.default_rng(0), {}, []
    for at, level in enumerate(np.linspace(0.4, 0.7, 50)):
        length = rng.integers(1500, 2500)
        bases = transcripts[f"t{at}"] = with_gc(rng, level + np.linspace(0.12, -0.12, length))
        fragments += draw(rng, bases, np.exp(np.arange(length - INSERT) / 600), 500)
    third_party = ["--plugin", ROOT / "plugins/example/quantplug_homopolymer.py", "--bias", "homopolymer"]
    plain, *results = quantify(
        tmp_path, transcripts, fragments, ["--gcBias"], ["--seqBias"], [*third_party, "--minRun", 5]
    )
    for corrected in results:
        assert correction(plain, corrected).std() < 0.05
        assert "pos" not in corrected.learned


def test_the_lumps_and_duplicates_of_a_few_genes_are_not_taken_for_bias(tmp_path):
    rng = np.random.default_rng(0)
    transcripts = {f"t{at}": with_gc(rng, np.full(1500, rng.uniform(0.35, 0.65))) for at in range(40)}
    fragments = []
    for bases in list(transcripts.values())[:4]:
        lumps = rng.lognormal(0, 0.6, 13).repeat(100) * rng.lognormal(0, 1, 1300)
        fragments += 5 * draw(rng, bases, lumps, 1000)
    plain, corrected = quantify(tmp_path, transcripts, fragments, ["--seqBias"])
    assert correction(plain, corrected).std() < 0.08


def test_sequence_bias_gives_isoforms_that_hardly_differ_the_same_length(tmp_path):
    """Were their lengths noisy, the noise would decide which of them gets the fragments that they share."""
    rng, transcripts, fragments = np.random.default_rng(0), {}, []
    for gene in range(30):
        bases = random_bases(rng, 1500)
        transcripts |= {f"a{gene}": bases, f"b{gene}": bases + "C"}
        weights = np.array([8.0 if bases[at : at + 2] in ("GG", "GA") else 1.0 for at in range(1300)])
        fragments += draw(rng, bases, weights, 600 if gene < 10 else 3)
    plain, corrected = quantify(tmp_path, transcripts, fragments, ["--seqBias"])
    changes = correction(plain, corrected)
    assert np.abs(changes[::2] - changes[1::2]).max() < 0.01
    shares = [
        sum(bases.count("GA", at, at + 2) + bases.count("GG", at, at + 2) for at in range(1310)) / 1310
        for bases in transcripts.values()
    ]
    assert np.std(changes - np.log(1 + 7 * np.array(shares))) < 0.015


def test_a_preference_that_only_moves_starts_changes_no_length(tmp_path):
    """Every molecule yields as many fragments, but each start slides on to the next G."""
    rng = np.random.default_rng(0)
    transcripts = {f"t{at}": with_gc(rng, np.full(2000, rng.uniform(0.3, 0.7))) for at in range(40)}
    fragments = []
    for bases in transcripts.values():
        starts = [bases.index("G", start) if start % 3 else start for start in rng.integers(1700, size=700)]
        fragments += [bases[start : start + INSERT - rng.integers(20)] for start in starts]
    plain, corrected = quantify(tmp_path, transcripts, fragments, ["--seqBias"])
    assert corrected.learned["seq"].arrays["base_factors_5"][2, 3] > 2
    assert correction(plain, corrected).std() < 0.03


@given(st.integers(0, 2**32))
def test_tiles_cover_every_start_once(seed):
    rng = np.random.default_rng(seed)
    lengths = rng.integers(1, 600, 4)
    tiles = Background(lengths, FragmentLengths.normal(200, 40, 400)).tile(np.arange(4), *rng.integers(1, 300, (2, 4)))
    firsts = tiles.fragments.start - tiles.spans // 2
    ends_a_pass = firsts + tiles.spans + tiles.fragments.length - 1 == lengths[tiles.fragments.transcript]
    assert (firsts == np.append(0, np.where(ends_a_pass, 0, firsts + tiles.spans)[:-1])).all()
    assert ends_a_pass[-1]
    assert tiles.sums(tiles.shares) == pytest.approx(1)
