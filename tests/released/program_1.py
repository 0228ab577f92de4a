"""A program and five plugins written against release b3c2948, with only what its manual offered. Never edit it.

Run it with a folder that holds transcripts.fa, annotation.gtf and reads_[12].fq.gz, and one to work in.
"""

import sys
from collections import defaultdict
from pathlib import Path

import numpy as np

import quantplug
from quantplug import api
from quantplug.testing import check_plugin

WORD = 30
COMPLEMENT = bytes.maketrans(b"ACGT", b"TGCA")


def build(options, setup):
    return api.IndexData({"lengths": setup.reference.lengths}, {"word": WORD})


class Exact(api.Mapper):
    idle_options = ("seed",)
    scores = api.Scores(match=1)

    def __init__(self, options, setup):
        assert setup.index.settings["word"] == WORD
        assert np.array_equal(setup.index.arrays["lengths"], setup.reference.lengths)
        self.places = defaultdict(list)
        for transcript in range(len(setup.reference)):
            bases = np.frombuffer(b"ACGT-", np.uint8)[setup.reference.codes(transcript)].tobytes()
            for start in range(len(bases) - WORD + 1):
                word = bases[start : start + WORD]
                self.places[word].append((transcript, start, api.Orientation.SF))
                self.places[word.translate(COMPLEMENT)[::-1]].append((transcript, start, api.Orientation.SR))

    def map(self, batch):
        found = [self.places.get(batch.mates[0].sequence(i)[:WORD].upper(), []) for i in range(len(batch))]
        transcript, start, orientation = np.array([hit for hits in found for hit in hits], int).reshape(-1, 3).T
        self.last = api.Hits(
            offsets=np.cumsum([0, *map(len, found)]),
            fate=np.array([api.Fate.ASSIGNED if hits else api.Fate.NO_MATCH for hits in found], np.uint8),
            transcript=transcript,
            start=start,
            length=np.full(len(start), WORD),
            orientation=orientation,
            log_probability=np.zeros(len(start)),
        )
        return self.last

    def finish(self, counts, posterior):
        return api.Learned(arrays={"posterior": posterior(self.last)}, files={"exact.txt": b"done"})


@api.kernel
def first_bases(words, positions, bases):
    for at in range(len(positions)):
        bases[at] = api.bases_at(words, positions[at]) & 3


class FirstBase(api.BiasModel):
    def __init__(self, options, reference, names):
        assert names == ("first-base",)
        self.packed, self.table = reference.packed, np.ones(4)

    def features(self, fragments):
        bases = np.empty(len(fragments.start), np.int64)
        first_bases(self.packed.words, self.packed.starts[fragments.transcript] + fragments.start, bases)
        return bases

    def fit(self, observed, expected):
        seen, chance = (np.bincount(side.features, side.weights, 4) + 50 for side in (observed, expected))
        self.table = seen / chance

    def factors(self, features):
        return self.table[features]

    def learned(self):
        return api.Learned({"table": self.table}, [api.Curve("First base", "base", np.arange(4), {"": self.table})])


class Halves(api.Factorization):
    def labels(self, offsets, probabilities):
        return probabilities > 0.5


class PlainOptions(api.Options):
    rounds: int = api.option(200, "EM steps", ge=1)


class PlainEm(api.Optimizer):
    def __init__(self, options):
        self.rounds = options.rounds

    def optimize(self, problem):
        classes, counts = problem.classes, problem.start
        assert classes.components.class_offsets[-1] == len(classes)
        for _ in range(self.rounds):
            joint = classes.weights * (counts / problem.effective_lengths)[classes.transcripts]
            totals = np.add.reduceat(joint, classes.offsets[:-1]).clip(1e-300)
            shares = joint * np.repeat(classes.counts / totals, np.diff(classes.offsets))
            counts = np.bincount(classes.transcripts, shares, classes.transcript_count)
        return counts


class BayesianBootstrap(api.Sampler):
    def sample(self, problem, counts, optimizer, replicates, seed):
        problem = api.Problem(problem.classes, problem.effective_lengths, problem.start, problem.threads)

        def replicate(number):
            shares = np.random.default_rng([seed, number]).dirichlet(problem.classes.counts)
            return optimizer.optimize(problem.with_counts(shares * counts.sum()))

        return api.parallel_map(replicate, range(replicates), problem.threads)


@api.hookimpl
def quantplug_mappers():
    return [api.MapperPlugin(name="exact", summary="", create=Exact, index=api.IndexType(name="words", build=build))]


@api.hookimpl
def quantplug_bias_models():
    return [api.BiasPlugin(name="first-base", summary="", create=FirstBase, switches={"firstBase": "correct it"})]


@api.hookimpl
def quantplug_factorizations():
    return [api.FactorizationPlugin(name="halves", summary="", create=lambda options: Halves())]


@api.hookimpl
def quantplug_optimizers():
    return [api.OptimizerPlugin(name="plain", summary="", options=PlainOptions, create=PlainEm, factorization="halves")]


@api.hookimpl
def quantplug_samplers():
    return [api.SamplerPlugin(name="bayesian", summary="", create=lambda _: BayesianBootstrap(), count_flag="numBayes")]


def main(data, work):
    index = quantplug.index(data / "transcripts.fa", work / "index", type="words", plugin=__file__)
    with quantplug.quantify(
        index=index,
        mates1=data / "reads_1.fq.gz",
        mates2=[data / "reads_2.fq.gz"],
        gene_map=data / "annotation.gtf",
        output=work / "result",
        plugin=[__file__],
        first_base=True,
        optimizer="plain",
        rounds=50,
        num_bayes=4,
    ) as result:
        assert result.info["errors"] == []
        assert abs(result.counts.sum() - result.info["fates"]["assigned"]) < 1e-6
        assert abs(result.tpm.sum() - 1e6) < 1e-3
        assert (
            len(result.names) == len(result.lengths) == len(result.effective_lengths) == result.classes.transcript_count
        )
        assert result.transcripts.names == result.names
        assert abs(result.genes.counts.sum() - result.counts.sum()) < 1e-6
        assert len(list(result.replicates())) == 4
        assert (result.uncertainty.low <= result.uncertainty.high).all()
        assert abs(result.fragment_lengths.sum() - 1) < 1e-6
        assert result.learned["first-base"].arrays["table"].shape == (4,)
        assert result.learned["exact"].files == {"exact.txt": b"done"}
    try:
        quantplug.open(work / "nowhere")
    except quantplug.QuantplugError:
        check_plugin(quantplug_factorizations()[0])
        print("done")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
