"""The model as the pipeline sees it: it weighs each batch, adjusts the problem, and says what it learned."""

import logging
import threading

import numpy as np

from quantplug.api import Fate, HitModel, Hits, Learned, Optimizer, Problem, ReadBatch, Reweighed, RunSetup
from quantplug_builtin.rna.findings import Profiles, findings
from quantplug_builtin.rna.fit import Fit
from quantplug_builtin.rna.layout import layout_of
from quantplug_builtin.rna.placing import Rules, place_hits
from quantplug_builtin.rna.records import records_of
from quantplug_builtin.rna.regions import KIND
from quantplug_builtin.rna.zones import bins_of

log = logging.getLogger("quantplug")


def create_model(setup: RunSetup, nascent: bool, dna: bool, ends: bool) -> HitModel:
    if not (nascent or dna or ends):
        return AsDecoys(setup)
    if "length correction" not in setup.has:
        log.info("Nascent RNA, DNA and ends are not modelled, since fragments here do not cover transcripts evenly.")
        return AsDecoys(setup)
    return RnaModel(setup, nascent, dna, ends)


class AsDecoys(HitModel):
    """Without the model, the unspliced targets only take the hits that score below theirs."""

    def __init__(self, setup: RunSetup) -> None:
        self._is_unspliced = np.zeros(len(setup.reference), bool)
        self._is_unspliced[setup.reference.targets.of_kind(KIND)] = True

    def weigh(self, batch: ReadBatch, hits: Hits) -> Reweighed:
        is_unspliced, fragments = self._is_unspliced[hits.transcript], hits.fragments()
        best = np.full(len(hits.fate), -np.inf, np.float32)
        np.maximum.at(best, fragments[is_unspliced], hits.log_probability[is_unspliced])
        kept = hits.only(~is_unspliced & (hits.log_probability >= best[fragments]))
        kept.fate[(hits.fate == Fate.ASSIGNED) & (np.diff(kept.offsets) == 0)] = Fate.DECOY
        return Reweighed(hits=kept)


class RnaModel(HitModel):
    def __init__(self, setup: RunSetup, nascent: bool, dna: bool, ends: bool) -> None:
        self._reference, self._layout = setup.reference, layout_of(setup.reference)
        self._bins = bins_of(self._layout, ends)
        self._records = records_of(self._layout, *self._bins)
        self._rules = Rules(bool(setup.paired), round(setup.assumed_fragment_length))
        self._nascent, self._dna = nascent, dna
        self._profiles, self._fragments = Profiles(self._layout), 0
        self._lock = threading.Lock()
        self._learned = Learned()

    def weigh(self, batch: ReadBatch, hits: Hits) -> Reweighed:
        with self._lock:
            self._fragments += len(hits.fate)
            self._profiles.add(hits)
        hits, zones = place_hits(hits, self._records, self._rules)
        return Reweighed(hits=hits, zones=zones)

    def adjust(self, problem: Problem, optimizer: Optimizer) -> Problem:
        if not len(problem.classes):
            return problem
        fit = Fit(problem, self._layout, self._bins, self._nascent, self._dna)
        fit.run(optimizer)
        self._learned = findings(fit, self._reference, self._profiles, self._fragments)
        return fit.problem()

    def learned(self) -> Learned:
        return self._learned
