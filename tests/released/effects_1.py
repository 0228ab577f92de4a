"""What plugins of release b3c2948 learn and change, with only what its manual offered. Never edit it.

Most of the plugins are those of program_1.py. Run it with a folder to work in.
"""

import sys
from pathlib import Path

import numpy as np
import samples

import quantplug
from quantplug import api

PLUGINS = [Path(__file__).with_name("program_1.py"), Path(__file__)]


class FromTheEnd(api.BiasModel):
    weighs_hits = True

    def __init__(self, options, reference, names):
        self.lengths = reference.lengths

    def features(self, fragments):
        return ((self.lengths[fragments.transcript] - fragments.start - fragments.length) // 200).clip(0, 11)

    def fit(self, observed, expected):
        seen, chance = (np.bincount(side.features, side.weights, 12) + 1 for side in (observed, expected))
        self.table = seen / chance

    def factors(self, features):
        return self.table[features]

    def learned(self):
        return api.Learned({"table": self.table})


class FirstIsDouble(api.AbundanceBiasModel):
    def length_factors(self, counts, effective_lengths):
        return np.array([2.0, 1.0])


@api.hookimpl
def quantplug_bias_models():
    return [
        api.BiasPlugin(name="from-the-end", summary="", create=FromTheEnd),
        api.BiasPlugin(name="first-is-double", summary="", create=lambda *_: FirstIsDouble()),
    ]


def quantify(output, **options):
    return quantplug.quantify(output=output, plugin=PLUGINS, threads=2, **options)


def bias_by_sequence(work):
    sample = samples.lost_after_a(work)
    with quantify(work / "plain", **sample) as plain, quantify(work / "out", **sample, first_base=True) as result:
        table = result.learned["first-base"].arrays["table"]
        assert np.allclose(table / table[1:].mean(), [0.25, 1, 1, 1], rtol=0.15), table
        assert samples.spread(result.tpm) < 0.05 < 0.1 < samples.spread(plain.tpm), samples.spread(result.tpm)


def bias_by_position(work):
    sample = samples.decayed(work)
    with quantify(work / "plain", **sample) as plain, quantify(work / "out", **sample, bias="from-the-end") as result:
        table = result.learned["from-the-end"].arrays["table"]
        assert np.allclose(table[:5] / table[0], np.exp(-0.4 * np.arange(5)), rtol=0.2), table
        assert samples.spread(result.tpm) < 0.12 < 0.3 < samples.spread(plain.tpm), samples.spread(result.tpm)


def bias_by_abundance(work):
    with quantify(work / "out", **samples.two_isoforms(work), use_em=True, bias="first-is-double") as result:
        assert np.allclose(result.counts, [75, 25], atol=0.1), result.counts
        assert np.allclose(result.tpm, [600_000, 400_000], rtol=0.01), result.tpm


def mapper_and_its_posterior(work):
    sample = samples.two_isoforms(work, after="ACGT" * 30)  # the built-in mappers would not take these
    index = quantplug.index(sample.pop("transcripts"), work / "index", type="words", plugin=PLUGINS)
    with quantify(work / "out", **sample, index=index, use_em=True) as result:
        assert np.allclose(result.counts, [75, 25], atol=0.1), result.counts
        posterior = result.learned["exact"].arrays["posterior"]
        assert np.allclose(posterior, [1] * 40 + [0.75, 0.25] * 60, atol=0.01), posterior


def optimizer_and_sampler(work):
    sample = {**samples.two_isoforms(work), "optimizer": "plain"}
    with quantify(work / "step", **sample, rounds=1, init_uniform=True) as result:
        assert np.allclose(result.counts, [60, 40], atol=0.1), result.counts
    with quantify(work / "out", **sample, num_bayes=200) as result:
        assert np.allclose(result.counts, [75, 25], atol=0.1), result.counts
        assert sorted(result.classes.counts) == [10, 30, 60]
        # The share of a is Beta(30, 10).
        assert np.allclose(result.uncertainty.mean, [75, 25], atol=2), result.uncertainty.mean
        assert np.allclose(result.uncertainty.variance, 100**2 * 0.75 * 0.25 / 41, rtol=0.35)


CHECKS = [bias_by_sequence, bias_by_position, bias_by_abundance, mapper_and_its_posterior, optimizer_and_sampler]

if __name__ == "__main__":
    for check in CHECKS:
        (folder := Path(sys.argv[1]) / check.__name__).mkdir(parents=True)
        check(folder)
    print("done")
