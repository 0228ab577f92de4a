"""Each transcript's coverage, with every fragment shared among the isoforms by its final posterior."""

import numpy as np

from quantplug import api

BINS = 5


class Bins(api.HitModel):
    def __init__(self, options, setup):
        self.lengths = setup.reference.lengths

    def weigh(self, batch, hits):
        middle = hits.start + hits.length / 2
        return api.Reweighed(zones=(BINS * middle / self.lengths[hits.transcript]).astype(int).clip(0, BINS - 1))


class Coverage(api.Output):
    def publish(self, result):
        classes, fragments = result.evidence("bins")
        coverage = np.zeros((classes.transcript_count, BINS))
        np.add.at(coverage, (classes.transcripts, classes.zones), fragments)
        return api.Published(arrays={"fragments": coverage[: len(result.names)]})


@api.hookimpl
def quantplug_hit_models():
    return [api.HitModelPlugin(name="bins", summary="keeps each hit's place", create=Bins, gives=("bins",))]


@api.hookimpl
def quantplug_outputs():
    return [api.OutputPlugin(name="coverage", summary="coverage", create=lambda *_: Coverage(), needs=("bins",))]
