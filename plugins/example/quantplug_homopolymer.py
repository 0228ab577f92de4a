"""Polymerases slip on long runs of one base, so some libraries lose the fragments that hold them."""

import numpy as np

from quantplug import api

MOST_RUNS = 3  # fragments with more are counted with these
PSEUDOCOUNT = 50  # keeps a factor near 1 where there are few fragments


class HomopolymerOptions(api.Options):
    min_run: int = api.option(7, "shortest run of one base that counts", ge=3, le=50)


class HomopolymerBias(api.BiasModel):
    def __init__(self, options: HomopolymerOptions, reference: api.Reference, _: tuple[str, ...]) -> None:
        self.origins = np.cumsum(reference.lengths) - reference.lengths  # with the transcripts end to end
        middles = []
        for transcript, origin in enumerate(self.origins):
            edges = np.flatnonzero(np.diff(reference.codes(transcript), prepend=-1, append=-1))
            middles.append((origin + (edges[:-1] + edges[1:]) // 2)[np.diff(edges) >= options.min_run])
        self.runs = np.concatenate(middles)
        self.table = np.ones(MOST_RUNS + 1)

    def features(self, fragments: api.Fragments) -> api.Int64s:
        """The number of runs in each fragment."""
        start = self.origins[fragments.transcript] + fragments.start
        runs: api.Int64s = np.searchsorted(self.runs, start + fragments.length) - np.searchsorted(self.runs, start)
        return runs.clip(max=MOST_RUNS)

    def fit(self, observed: api.Evidence, expected: api.Evidence) -> None:
        seen = np.bincount(observed.features, observed.weights, len(self.table))
        chance = np.bincount(expected.features, expected.weights, len(self.table))
        self.table = (seen + PSEUDOCOUNT) / (chance + PSEUDOCOUNT)

    def factors(self, features: api.Int64s) -> api.Floats:
        return self.table[features]

    def learned(self) -> api.Learned:
        curve = api.Curve("Homopolymer bias", "runs in the fragment", np.arange(MOST_RUNS + 1.0), {"": self.table})
        return api.Learned(arrays={"factors": self.table}, curves=[curve])


@api.hookimpl
def quantplug_bias_models() -> list[api.BiasPlugin]:
    summary = "fragments lost to long runs of one base"
    return [api.BiasPlugin(name="homopolymer", summary=summary, options=HomopolymerOptions, create=HomopolymerBias)]
