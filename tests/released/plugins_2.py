"""Plugins of every kind, written against release a5bf5c6 with only what its manual offered. Never edit it."""

import logging
import threading
from dataclasses import replace

import numpy as np

from quantplug import api

log = logging.getLogger("quantplug")


class Barcode(api.ReadFilter):
    """Trims a barcode and a tail, numbers the reads, and drops the first five."""

    in_order = True

    def __init__(self, options, setup):
        assert (setup.paired, setup.library_type, "reads" in setup.has) == (False, "SF", True)
        self.seen = 0

    def filter(self, batch):
        reads = batch.mates[0]
        assert (reads.name(0), reads.qualities(0)[0]) == (b"r%d" % self.seen, 37)
        number, self.seen = self.seen + np.arange(len(batch)), self.seen + len(batch)
        tails = [len(reads.sequence(at)) - 115 for at in range(len(batch))]
        return api.Filtered(
            trim_start=40, trim_end=[np.array(tails)], tags={"number": number}, dropped={"early": number < 5}
        )

    def learned(self):
        return api.Learned(arrays={"seen": np.array([self.seen])}, files={"seen.txt": b"%d" % self.seen})


class ReweighOptions(api.Options):
    reweigh: str = api.option("", "what to do to the hits")


class Reweigh(api.HitModel):
    def __init__(self, options, setup):
        self.action = options.reweigh

    def weigh(self, batch, hits):
        is_shared = np.diff(hits.offsets) > 1
        if self.action == "only":
            return api.Reweighed(hits=hits.only((hits.transcript == 1) | ~is_shared[hits.fragments()]))
        if self.action == "score":
            return api.Reweighed(hits=hits._replace(log_probability=-50.0 * hits.transcript))
        if self.action == "weigh":
            return api.Reweighed(weights=np.where(is_shared, 2.0, 0.5))
        if self.action == "tag":
            return api.Reweighed(dropped={"unwanted": batch.tags["number"] < 20})
        on_first = np.bincount(hits.fragments(), hits.transcript == 0, len(batch)) > 0
        return api.Reweighed(dropped={"on_first": on_first})


class EndsEarly(api.HitModel):
    """Transcript 1 ends at base 700. Zones keep the fragments beyond it apart, and `adjust` takes them from it."""

    def __init__(self, options, setup):
        self.beyond, self.lock = 0, threading.Lock()

    def weigh(self, batch, hits):
        is_beyond = (hits.transcript == 1) & (hits.start >= 700)
        with self.lock:
            self.beyond += int(is_beyond.sum())
        return api.Reweighed(zones=np.where(is_beyond, 2**20 - 1, 0))

    def adjust(self, problem, optimizer):
        classes = problem.classes
        is_beyond = classes.zones == 2**20 - 1
        self.in_zone = np.repeat(classes.counts, np.diff(classes.offsets))[is_beyond].sum()
        self.before = optimizer.optimize(problem)
        return replace(problem, classes=replace(classes, weights=np.where(is_beyond, 1e-12, classes.weights)))

    def learned(self):
        return api.Learned({"beyond": np.array([self.beyond, self.in_zone]), "before": self.before})


class Lengths(api.TargetModel):
    def adjust(self, problem, optimizer):
        assert (problem.names, problem.genes.names, problem.library_type) == (["a", "b"], ["g"], "SF")
        assert abs(problem.fragment_lengths.sum() - 1) < 1e-6
        return replace(problem, effective_lengths=[100, 300])


class FavourSecond(api.TargetModel):
    def adjust(self, problem, optimizer):
        prior = problem.prior.copy()
        prior[1] *= 3
        return replace(problem, prior=prior)


def introns_and_tail(options, setup):
    ((chromosome, codes),), exons = setup.genome(), setup.reference.exons
    assert exons.chromosomes[exons.chromosome[0]] == chromosome
    setup.settings["genome_bases"] = len(codes)
    start, end, tail = int(exons.ends[0]), int(exons.starts[1]), int(exons.ends[1])
    where = {"gene": 0, "chromosome": 0, "exons": [(start, end)]}
    yield api.NewTarget("intron", "intronic", codes[start:end], either_strand=True, **where)
    yield api.NewTarget("a-long", "variant", codes[tail : tail + 400], transcript=0)


class Settings(api.HitModel):
    def __init__(self, options, setup):
        self.reference = setup.reference

    def weigh(self, batch, hits):
        return api.Reweighed()

    def learned(self):
        targets, bases = self.reference.targets, self.reference.settings["genome_bases"]
        sums = targets.by_transcript(self.reference.lengths)
        return api.Learned({"found": np.array([bases, *targets.of_kind("intronic"), *sums])})


class Doubled(api.Output):
    def publish(self, result):
        curve = api.Curve("Doubled counts", "row", np.arange(2), {"": 2 * result.counts}, "fragments")
        section = api.Section("Twice over", "Some words.", bars={"x": 1, "y": 3}, curves=[curve], table=[["h"], ["v"]])
        return api.Published(
            files={"doubled.txt": b"%.0f" % (2 * result.counts[0]), "deep/parts.txt.gz": lambda: iter([b"a", b"b"])},
            arrays={"doubled": 2 * result.counts, "names": np.array(result.names)},
            sections=[section],
        )


class Listing(api.Output):
    def publish(self, result):
        return api.Published(files={"listing.txt": " ".join(result.outputs).encode()})


class FirstBase(api.BiasModel):
    def __init__(self, options, reference, names):
        self.bases = np.concatenate([reference.codes(transcript) for transcript in range(len(reference))])
        self.origins = np.cumsum(reference.lengths) - reference.lengths

    def features(self, fragments):
        return self.bases[self.origins[fragments.transcript] + fragments.start]

    def fit(self, observed, expected):
        assert (observed.known_ends == 3).all()
        seen, chance = (np.bincount(side.features, side.weights, 4) + 5 for side in (observed, expected))
        self.table = seen / chance

    def factors(self, features):
        return self.table[features]

    def learned(self):
        return api.Learned({"table": self.table})


class ExactFirstBase(FirstBase):
    def mean_factors(self, fragments, spans):
        sums = np.append(0, np.cumsum(self.table[self.bases]))
        first = self.origins[fragments.transcript] + fragments.start - spans // 2
        return (sums[first + spans] - sums[first]) / spans


class Bystander(api.BiasModel):
    def features(self, fragments):
        return np.zeros(len(fragments.start))

    def fit(self, observed, expected):
        log.warning("the bystander was fitted")

    def factors(self, features):
        return features + 1


class Table(api.Mapper):
    """Its alignments are lines that list a read's transcripts."""

    whole_molecules = True

    def __init__(self, options, setup):
        self.setup, self.caps_hit = setup, {"lines of a table": 7}

    def batches(self):
        lines = [line.split() for _, line in api.read_lines(self.setup.alignments[0])]
        yield [api.match_names(names, self.setup.reference.names).places for names in lines]

    def map(self, batch):
        size = sum(map(len, batch))
        return api.Hits(
            offsets=np.cumsum([0, *map(len, batch)]),
            fate=np.full(len(batch), api.Fate.ASSIGNED, np.uint8),
            transcript=np.concatenate(batch),
            start=np.zeros(size, int),
            length=np.full(size, 500),
            orientation=np.full(size, api.Orientation.SF),
            log_probability=np.zeros(size),
        )

    def finish(self, counts, posterior):
        (self.setup.folder / "table.txt").write_text(f"{counts[0]:.0f}")
        return api.Learned()


class Flat(api.Factorization):
    keeps_weights = False

    def labels(self, offsets, probabilities):
        return np.zeros(len(probabilities), int)


class ByPrior(api.Optimizer):
    """Splits each class by the prior alone."""

    def optimize(self, problem):
        classes, sizes = problem.classes, np.diff(problem.classes.offsets)
        weights = problem.prior[classes.transcripts]
        shares = weights * np.repeat(classes.counts / np.add.reduceat(weights, classes.offsets[:-1]), sizes)
        return np.bincount(classes.transcripts, shares, classes.transcript_count)


class OnlyEachClass(api.Sampler):
    """Replicate k keeps only the k-th smallest class, scaled up to the whole."""

    def sample(self, problem, counts, optimizer, replicates, seed):
        sizes = problem.classes.counts
        for size in sorted(sizes)[:replicates]:
            yield optimizer.optimize(problem.with_counts((sizes == size) * sizes.sum()))


@api.hookimpl
def quantplug_read_filters():
    return [
        api.ReadFilterPlugin(name="barcode", summary="", create=Barcode, needs=("qualities",), gives=("tag number",))
    ]


@api.hookimpl
def quantplug_hit_models():
    return [
        api.HitModelPlugin(
            name="reweigh", summary="", create=Reweigh, options=ReweighOptions, selected_by=("reweigh",)
        ),
        api.HitModelPlugin(name="ends-early", summary="", create=EndsEarly, needs=("places",)),
        api.HitModelPlugin(
            name="settings",
            summary="",
            create=Settings,
            needs=("target intronic",),
            default=True,
            off_switches={"noSettings": "leave it out"},
        ),
    ]


@api.hookimpl
def quantplug_target_models():
    return [
        api.TargetModelPlugin(name="lengths", summary="", create=lambda _: Lengths(), needs=("genes",)),
        api.TargetModelPlugin(name="second", summary="", create=lambda _: FavourSecond(), needs=("prior",)),
    ]


@api.hookimpl
def quantplug_targets():
    return [api.TargetPlugin(name="more", summary="", create=introns_and_tail, needs=("genome", "exons"))]


@api.hookimpl
def quantplug_outputs():
    return [
        api.OutputPlugin(name="doubled", summary="", create=lambda *_: Doubled(), switches={"doubled": "write it"}),
        api.OutputPlugin(name="listing", summary="", create=lambda *_: Listing(), stored=False),
    ]


@api.hookimpl
def quantplug_bias_models():
    return [
        api.BiasPlugin(name="first", summary="", create=FirstBase),
        api.BiasPlugin(name="exact-first", summary="", create=ExactFirstBase),
        api.BiasPlugin(name="bystander", summary="", create=lambda *_: Bystander(), covariate=True),
    ]


@api.hookimpl
def quantplug_mappers():
    return [api.MapperPlugin(name="table", summary="", create=Table, input="alignments")]


@api.hookimpl
def quantplug_factorizations():
    return [api.FactorizationPlugin(name="flat", summary="", create=lambda _: Flat())]


@api.hookimpl
def quantplug_optimizers():
    return [api.OptimizerPlugin(name="by-prior", summary="", create=lambda _: ByPrior(), gives=("prior",))]


@api.hookimpl
def quantplug_samplers():
    return [api.SamplerPlugin(name="each-class", summary="", create=lambda _: OnlyEachClass())]
