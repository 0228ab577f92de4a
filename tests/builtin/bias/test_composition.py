"""The model of local composition, against plain counting and on a planted bias."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import quantplug
from helpers import random_bases, succeed, write_fasta, write_reads
from helpers import reverse_complement as rc
from quantplug.api import Fragments, PackedSequences, Reference
from quantplug_builtin.bias.composition import STORED_UNIT, WINDOWS, CompositionBias


def model_of(sequences):
    lengths, names = np.array([len(codes) for codes in sequences]), np.array([b"t"] * len(sequences))
    return CompositionBias(Reference(names, lengths, PackedSequences.of(sequences)), beside_gc=False)


@settings(max_examples=30)
@given(st.integers(0, 2**32))
def test_excesses_are_counted(seed):
    rng = np.random.default_rng(seed)
    sequences = [rng.integers(4, size=rng.integers(1, 500), dtype=np.uint8) for _ in range(3)]
    model, codes = model_of(sequences), sequences[1]
    start, end = np.sort(rng.choice(len(codes) + 1, 2, replace=False))
    counted = []
    for inward, place in ((codes, start), (codes[::-1], len(codes) - end)):
        for near, far in WINDOWS:
            window = inward[max(place + near, 0) : place + far]
            counted += list((np.bincount(window, minlength=4) - len(window) * model._usual)[:3] / np.sqrt(far - near))
    found = model.features(Fragments(*np.array([[1], [start], [end - start]], np.int32))).values[0]
    assert found * STORED_UNIT == pytest.approx(counted, abs=0.501 * STORED_UNIT)


def test_a_mean_factor_is_that_of_the_fragments_that_it_stands_for():
    rng = np.random.default_rng(0)
    model = model_of([rng.integers(4, size=3000, dtype=np.uint8)])
    model._coefficients = rng.normal(0, 0.1, 18)
    every = Fragments(*np.array([np.zeros(2601), np.arange(2601), np.full(2601, 400)], np.int32))
    middle = Fragments._make(column[1300:1301] for column in every)
    mean = model.mean_factors(middle, np.array([2601], np.int32))
    assert mean == pytest.approx(model.factors(model.features(every)).mean(), rel=0.015)


@pytest.mark.parametrize("is_paired", [True, False])
def test_a_dislike_of_stretches_rich_in_t_is_removed(tmp_path, is_paired):
    rng, transcripts, fragments = np.random.default_rng(0), {}, []
    for number in range(40):
        shares = (rng.uniform(0.15, 0.35) + rng.normal(0, 0.05, 15)).repeat(100)
        is_t = rng.random(1500) < shares
        bases = transcripts[f"t{number}"] = "".join(np.where(is_t, "T", rng.choice(list("ACG"), 1500)))
        running, starts = np.append(0, np.cumsum(is_t)), np.arange(1280)
        rates = 0.6 * np.exp(-5 * ((running[starts + 192] - running[starts + 32]) / 160 - 0.25))
        fragments += [bases[start : start + rng.integers(200, 221)] for start in starts.repeat(rng.poisson(rates))]
    mates = [part[:50] for part in fragments], [rc(part[-50:]) for part in fragments]
    flags = ["-t", write_fasta(tmp_path / "t.fa", transcripts), *write_reads(tmp_path, *mates[: 1 + is_paired])]
    spreads = []
    for extra in (["--bias", "seq"], ["--seqBias"]):
        succeed("quant", *flags, *extra, "--fldMean", 210, "-o", tmp_path / "out")
        spreads.append(np.log(quantplug.open(tmp_path / "out").tpm).std())
    assert spreads[0] > 0.2
    assert spreads[1] < 0.06  # counting alone gives 0.04


def test_the_lumps_of_some_genes_change_no_length(tmp_path):
    rng = np.random.default_rng(0)
    transcripts, fragments = {f"t{number}": random_bases(rng, 1500) for number in range(8)}, []
    for bases in transcripts.values():
        starts = np.arange(1300).repeat(rng.poisson(rng.lognormal(0.5, 0.6, 13).repeat(100)))
        fragments += [bases[start : start + rng.integers(180, 201)] for start in starts]
    reads = write_reads(tmp_path, [part[:50] for part in fragments], [rc(part[-50:]) for part in fragments])
    succeed("quant", "-t", write_fasta(tmp_path / "t.fa", transcripts), *reads, "--bias", "composition", "-o", tmp_path)
    assert np.log(quantplug.open(tmp_path).effective_lengths).std() < 0.03
