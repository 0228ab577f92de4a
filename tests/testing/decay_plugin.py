"""RNA that has decayed keeps its 3′ end, so its coverage falls towards the 5′ end, at each transcript's own rate."""

import numpy as np

from quantplug import api

STEP = 100  # bases in a zone
RATES = np.linspace(-1, 4, 101) / 1000  # for each base
PRIOR_SD = 0.002


class Decay(api.Term):
    def __init__(self, options, setup):
        self.lengths = setup.reference.lengths
        self.has_row = setup.reference.targets.transcript >= 0
        self.rates, self.room = np.zeros(len(self.lengths)), self.lengths

    def zone(self, fragments):
        """How far from the 3′ end each fragment ends."""
        lengths = self.lengths[fragments.transcript]
        distance = (lengths - fragments.start - fragments.length).clip(0, lengths)
        return distance // STEP * self.has_row[fragments.transcript]

    def weigh(self, batch, hits):
        return api.Reweighed(zones=self.zone(hits))

    def update(self, fit):
        classes, self.room = fit.problem.classes, fit.problem.effective_lengths
        count = len(self.lengths)
        fragments = np.bincount(classes.transcripts, fit.expected, count)
        distances = np.bincount(classes.transcripts, fit.expected * classes.zones * STEP, count)
        self.log_posterior = np.array(
            [-rate * distances - fragments * np.log(self.mean(rate)) - (rate / PRIOR_SD) ** 2 / 2 for rate in RATES]
        )
        self.rates = RATES[self.log_posterior.argmax(axis=0)] * self.has_row
        return self.effect(classes, self.rates)

    def mean(self, rate):
        """The mean of exp(-rate * STEP * zone) over each target's fragments."""
        zones = (self.room / STEP).clip(1) * self.has_row + ~self.has_row
        step = np.where(rate == 0, 1e-12, rate) * STEP
        return np.expm1(-step * zones) / np.expm1(-step) / zones

    def effect(self, classes, rates):
        targets = classes.transcripts
        return api.Effect(weights=np.exp(-rates[targets] * STEP * classes.zones) / self.mean(rates)[targets])

    def factors(self, fragments):
        targets = fragments.transcript
        return np.exp(-self.rates[targets] * STEP * self.zone(fragments)) / self.mean(self.rates)[targets]

    def draw(self, fit, rng):
        drawn = (self.log_posterior + rng.gumbel(size=self.log_posterior.shape)).argmax(axis=0)
        return self.effect(fit.problem.classes, RATES[drawn] * self.has_row)

    def learned(self):
        return api.Learned({"rates": self.rates})


@api.hookimpl
def quantplug_terms():
    return [api.TermPlugin(name="decay", summary="a decay rate for each transcript", create=Decay, needs=("places",))]
