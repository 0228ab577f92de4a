"""The public simulator writes what it says it does."""

import gzip
import re
from collections import Counter
from functools import partial
from itertools import pairwise

import numpy as np
import pytest

import quantplug
from helpers import ROOT, column, random_bases, read_fasta, reverse_complement
from quantplug.testing import simulate

RNG = np.random.default_rng(1)
OWN = {"long": random_bases(RNG, 900), "short": random_bases(RNG, 50), "silent": random_bases(RNG, 900)}


def reads_of(path):
    return gzip.decompress(path.read_bytes()).decode().splitlines()[1::4]


@pytest.mark.parametrize("lib_type", ["ISF", "ISR", "IU", "SF", "SR", "U"])
def test_given_sequences_and_counts(tmp_path, lib_type):
    counts = {"long": 300, "short": 20}
    sample = simulate(tmp_path, transcripts=OWN, fragments=counts, lib_type=lib_type, error_rate=0)
    assert sample.counts == column(tmp_path, file="truth.tsv") == counts | {"silent": 0}
    assert (sample.genome, len(sample.reads)) == (None, 1 + lib_type.startswith("I"))
    for mate, path in enumerate(sample.reads.values()):
        found = [
            (name, strand)
            for read in reads_of(path)
            for strand, bases in (("F", read), ("R", reverse_complement(read)))
            for name in OWN
            if bases in OWN[name]
        ]
        assert Counter(name for name, _ in found) == counts
        expected = {"F": 1 - mate, "R": mate, "U": pytest.approx(0.5, abs=0.1)}[lib_type[-1]]
        assert np.mean([strand == "F" for _, strand in found]) == expected


def test_an_edit_changes_and_loses_fragments(tmp_path):
    kept = []

    def convert(transcript, start, bases, rng):
        assert OWN[transcript][start:].startswith(bases)
        if rng.random() < 0.5:
            return None
        kept.append(bases)
        return bases.replace("T", "C")

    sample = simulate(str(tmp_path), transcripts=OWN, fragments={"long": 400}, error_rate=0, edit=convert)
    assert sample.counts["long"] == len(kept) == pytest.approx(200, abs=40)
    assert reads_of(sample.reads["mates2"]) == [bases.replace("T", "C")[:75] for bases in kept]
    assert np.mean([len(bases) for bases in kept]) == pytest.approx(200, abs=8)


def test_a_seed_gives_the_reads_and_leaves_the_genes(tmp_path):
    samples = [simulate(tmp_path / f"{at}", genes=3, fragments=50, seed=seed) for at, seed in enumerate([1, 1, 2])]
    first, again, other = (sample.reads["mates1"].read_bytes() for sample in samples)
    assert first == again != other
    assert len({sample.genome.read_text() + sample.annotation.read_text() for sample in samples}) == 1


def test_its_introns_are_those_of_a_real_assembly(tmp_path):
    sample = simulate(tmp_path, genes=8, fragments=1)
    genome, rows = (
        read_fasta(sample.genome)["chr1"],
        [line.split("\t") for line in sample.annotation.read_text().splitlines()],
    )
    introns = [(a[6], genome[int(a[4]) : int(b[3]) - 1]) for a, b in pairwise(rows) if a[8] == b[8]]
    assert {(strand, bases[:2], bases[-2:]) for strand, bases in introns} == {("+", "GT", "AG"), ("-", "CT", "AC")}


@pytest.mark.parametrize(("options", "said"), [({"lib_type": "A"}, "Give ISF"), ({"fragments": {"x": 1}}, "'x'")])
def test_bad_arguments(tmp_path, options, said):
    with pytest.raises(quantplug.QuantplugError, match=said):
        simulate(tmp_path, transcripts=OWN, **options)


def test_the_tutorial_finds_its_planted_bias(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "plugins/example")
    plugin = ROOT / "plugins/example/quantplug_homopolymer.py"
    monkeypatch.setattr(quantplug, "quantify", partial(quantplug.quantify, plugin=plugin))  # as if it were installed
    listings = re.findall(r"```python\n(.*?)```", (ROOT / "docs/plugins.md").read_text(), re.DOTALL)
    exec(next(code for code in listings if "test_it_finds_the_bias" in code), names := {})
    names["test_it_finds_the_bias"](tmp_path)
