"""SLAM-seq. RNA that was made during the labelling has some of its T read as C, and older RNA has only errors.

A fragment with k conversions among n T, on a target whose RNA is new with the share s, has the factor

    1 − s + s (p / e)^k ((1 − p) / (1 − e))^(n − k)

where p and e are the rates of T>C in new and old RNA. The mapper has already scored each mismatch as an error.
"""

import numpy as np

from quantplug import api

T, C = 3, 1
T_STEP, MOST_CONVERSIONS = 4, 15  # a zone holds k, and n in such steps, which keeps the classes few
EM_STEPS = 50
PRIOR = 0.5  # new and old fragments that are added to each target


class SlamOptions(api.Options):
    old_rate: float = api.option(0.0005, "the rate of T>C in an unlabelled sample", ge=1e-6, le=0.01)


class Slam(api.Term):
    def __init__(self, options: SlamOptions, setup: api.RunSetup) -> None:
        self.reference, self.old_rate, self.new_rate = setup.reference, options.old_rate, 0.03
        self.shares = np.full(len(setup.reference), 0.5)  # unspliced targets have their own, since nascent RNA is new

    def weigh(self, batch: api.ReadBatch, hits: api.Hits) -> api.Reweighed:
        found = api.find_mismatches(batch, hits, self.reference, min_quality=20)
        is_conversion = (found.reference_base == T) & (found.read_base == C)
        conversions = np.bincount(found.hit[is_conversion], minlength=len(hits.transcript)).clip(max=MOST_CONVERSIONS)
        steps = np.rint(found.covered[:, T] / T_STEP).astype(int)
        return api.Reweighed(zones=steps * (MOST_CONVERSIONS + 1) + conversions)

    def update(self, fit: api.Fit) -> api.Effect:
        classes, size = fit.problem.classes, len(self.shares)
        assert classes.zones is not None
        cells, cell_of = np.unique(classes.zones.astype(np.int64) * size + classes.transcripts, return_inverse=True)
        fragments, (zones, targets) = np.bincount(cell_of, fit.expected), np.divmod(cells, size)
        steps, conversions = np.divmod(zones, MOST_CONVERSIONS + 1)
        unconverted = (steps * T_STEP - conversions).clip(0)
        totals = np.bincount(targets, fragments, size) + 2 * PRIOR
        for _ in range(EM_STEPS):
            p, e = self.new_rate, self.old_rate
            as_new = self.shares[targets] * (p / e) ** conversions * ((1 - p) / (1 - e)) ** unconverted
            factors = 1 - self.shares[targets] + as_new
            new = fragments * as_new / factors
            self.shares = (np.bincount(targets, new, size) + PRIOR) / totals
            # Without a floor, an unlabelled sample could be all new at the rate of errors.
            self.new_rate = max(np.sum(new * conversions) / (np.sum(new * (conversions + unconverted)) + 1), 10 * e)
        return api.Effect(weights=factors[cell_of])

    def learned(self) -> api.Learned:
        return api.Learned({"new_share": self.shares, "conversion_rate": np.array([self.new_rate])})


class Table(api.Output):
    def publish(self, result: api.Result) -> api.Published:
        new = result.targets.by_transcript(result.target_counts * result.learned["slam"].arrays["new_share"])
        rows = zip(result.names, new, result.counts - new, strict=True)
        lines = [f"{name}\t{new_count:.3f}\t{old_count:.3f}\n" for name, new_count, old_count in rows]
        return api.Published(files={"slam.tsv": "".join(["Name\tNew\tOld\n", *lines]).encode()})


@api.hookimpl
def quantplug_terms() -> list[api.TermPlugin]:
    summary, needs, gives = "new and old RNA, by T>C conversions", ("qualities", "bases"), ("slam",)
    return [api.TermPlugin(name="slam", summary=summary, options=SlamOptions, create=Slam, needs=needs, gives=gives)]


@api.hookimpl
def quantplug_outputs() -> list[api.OutputPlugin]:
    summary = "each transcript's new and old fragments"
    return [api.OutputPlugin(name="slam", summary=summary, create=lambda *_: Table(), needs=("slam",), default=True)]
