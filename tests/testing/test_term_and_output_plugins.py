"""A third party's term in the loop, and an output that uses the final posteriors, as the manual describes them."""

from collections import defaultdict
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import quantplug
from helpers import read_fasta
from quantplug.choices.registry import Registry
from quantplug.testing import check_plugin, simulate

DECAY, COVERAGE = (Path(__file__).with_name(f"{name}_plugin.py") for name in ("decay", "coverage"))
RATES = (0, 0.001, 0.002)


@pytest.fixture(scope="module")
def decayed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("decayed")
    lengths = {
        name: len(bases) for name, bases in read_fasta(simulate(folder, genes=12, fragments=1).transcripts).items()
    }
    rates = {name: RATES[int(name[2:].partition(".")[0]) % 3] for name in lengths}
    coverage = defaultdict(lambda: np.zeros(5))

    def decay(name, start, bases, rng):
        if rng.random() > np.exp(-rates[name] * (lengths[name] - start - len(bases))):
            return None
        coverage[name][int(5 * (start + len(bases) / 2) / lengths[name])] += 1
        return bases

    sample = simulate(folder, genes=12, fragments=dict.fromkeys(lengths, 2000), edit=decay)
    arrays = np.array(list(rates.values())), np.array([coverage[name] for name in lengths])
    return SimpleNamespace(sample=sample, rates=arrays[0], coverage=arrays[1])


@pytest.mark.parametrize("gc_bias", [False, True])
@pytest.mark.parametrize("has_genome", [False, True])
def test_they_find_the_truth(decayed, tmp_path, has_genome, gc_bias):
    sample, truth = decayed.sample, decayed.coverage.sum(axis=1)
    run = {"transcripts": sample.transcripts, **sample.reads, "gc_bias": gc_bias, "term": "decay", "hit_model": "bins"}
    run |= {"genome": sample.genome, "gtf": sample.annotation} if has_genome else {}
    both = {"plugin": [DECAY, COVERAGE], "extra_output": "coverage", "num_bootstraps": 5, "threads": 1}
    with (
        quantplug.quantify(**run, **both, output=tmp_path / "out") as first,
        quantplug.infer(tmp_path / "out", tmp_path / "again", **both) as again,
    ):
        for result in (first, again):
            rates, coverage = result.learned["decay"].arrays["rates"], result.outputs["coverage"].arrays["fragments"]
            errors = np.abs(rates[: len(truth)] - decayed.rates)
            assert np.median(errors) < 0.00015
            assert errors.mean() < 0.0003  # the fragments say little of a short transcript's rate
            assert coverage.sum(axis=1) == pytest.approx(result.counts, abs=2)
            assert np.abs(coverage - decayed.coverage).sum() < 0.08 * truth.sum()
            for counts in (result.counts, result.uncertainty.mean):
                assert np.abs(counts - truth).sum() < 0.06 * truth.sum()


@pytest.mark.parametrize("path", [DECAY, COVERAGE], ids=["decay", "coverage"])
def test_they_conform(path):
    check_plugin(*(entry.plugin for entry in Registry([path]).entries if not entry.built_in))


def with_bases(folder, needs):
    """The term of decay, but it reads a transcript's bases."""
    code = DECAY.read_text().replace('("places",)', repr(needs))
    (path := folder / "bases.py").write_text(
        code.replace("self.lengths = ", "setup.reference.codes(0)\n        self.lengths = ")
    )
    return path


def test_infer_keeps_the_fit_of_a_term_that_needs_bases(decayed, tmp_path):
    sample, plugin = decayed.sample, with_bases(tmp_path, ("bases",))
    run = {"transcripts": sample.transcripts, **sample.reads, "plugin": plugin, "term": "decay"}
    with (
        quantplug.quantify(**run, output=tmp_path / "out") as first,
        quantplug.infer(tmp_path / "out", tmp_path / "again", plugin=plugin) as again,
    ):
        assert again.counts == pytest.approx(first.counts, abs=0.1)
    with pytest.raises(quantplug.QuantplugError, match="needs the transcripts' bases"):
        quantplug.infer(tmp_path / "out", tmp_path / "asked", plugin=plugin, term="decay")
    with pytest.raises(quantplug.QuantplugError, match="reads the transcripts' bases"):
        quantplug.infer(tmp_path / "out", tmp_path / "undeclared", plugin=with_bases(tmp_path / "again", ()))
