"""The hit model, which collects the evidence: zones for the classes, and the table of coverage."""

import logging
import threading

import numpy as np

from quantplug.api import (
    Fate,
    HitModel,
    Hits,
    Int32s,
    Int64s,
    Learned,
    Orientation,
    ReadBatch,
    Reweighed,
    RunSetup,
    kernel,
)
from quantplug_builtin.rna.constants import CELL
from quantplug_builtin.rna.layout import layout_of
from quantplug_builtin.rna.limits import room_outward
from quantplug_builtin.rna.placing import COLUMNS, Rules, place_hits
from quantplug_builtin.rna.records import records_of
from quantplug_builtin.rna.regions import KIND

log = logging.getLogger("quantplug")


def create_hit_model(setup: RunSetup, is_modelled: bool) -> HitModel:
    if not is_modelled:
        return AsDecoys(setup)
    if "length correction" in setup.has:
        return Collector(setup)
    log.info("Nascent RNA, DNA and ends are not modelled, since fragments here do not cover transcripts evenly.")
    return Tags(setup) if "fragment lengths" in setup.has else AsDecoys(setup)


def _rules(setup: RunSetup) -> Rules:
    """Alignments are paired or not as each batch shows."""
    return Rules(bool(setup.paired), round(setup.assumed_fragment_length), not setup.library_type.startswith("M"))


class Collector(HitModel):
    def __init__(self, setup: RunSetup) -> None:
        layout = layout_of(setup.reference)
        self._records, self._rules = records_of(layout, setup.reference.targets.transcript_count), _rules(setup)
        self._may_be_paired = setup.paired is None
        self._coverage = np.zeros((layout.window_offsets[-1] // CELL + 1) * COLUMNS, np.int32)
        self._totals = np.zeros(3, np.int64)
        self._lock = threading.Lock()

    def weigh(self, batch: ReadBatch, hits: Hits) -> Reweighed:
        rules = self._rules
        if self._may_be_paired:
            rules = rules._replace(paired=bool((hits.orientation < Orientation.SF).any()))
        placed, zones, cells = place_hits(hits, self._records, rules)
        with self._lock:
            _add_ones(self._coverage, cells)
            self._totals += len(hits.fate), len(hits.length), hits.length.sum(dtype=np.int64)
        return Reweighed(hits=placed, zones=zones)

    def learned(self) -> Learned:
        fragments, hits, bases = self._totals.tolist()
        arrays = {"fragments": np.array([fragments]), "hit_length": np.array([bases / max(hits, 1)])}
        return Learned({**arrays, "coverage": self._coverage})


@kernel
def _add_ones(counts: Int32s, places: Int64s) -> None:
    for place in places:
        counts[place] += 1


class AsDecoys(HitModel):
    """Without the model, the unspliced targets only take the hits that score below theirs."""

    def __init__(self, setup: RunSetup) -> None:
        self._is_unspliced = np.zeros(len(setup.reference), bool)
        self._is_unspliced[setup.reference.targets.of_kind(KIND)] = True

    def weigh(self, batch: ReadBatch, hits: Hits) -> Reweighed:
        is_unspliced, fragments = self._is_unspliced[hits.transcript], hits.fragments()
        best = np.full(len(hits.fate), -np.inf, np.float32)
        np.maximum.at(best, fragments[is_unspliced], hits.log_probability[is_unspliced])
        return Reweighed(hits=hits.only(~is_unspliced & (hits.log_probability >= best[fragments]), Fate.DECOY))


class Tags(HitModel):
    """A 3′ tag that fits no transcript counts for those whose end it follows, if it lies between two genes."""

    def __init__(self, setup: RunSetup) -> None:
        layout = self._layout = layout_of(setup.reference)
        self._records, self._rules = records_of(layout, setup.reference.targets.transcript_count), _rules(setup)
        gene_ends = np.full(len(layout.unspliced), layout.end.min())
        np.maximum.at(gene_ends, layout.locus[layout.members], layout.end[layout.members])
        self._least = gene_ends[layout.locus] - layout.end
        self._most = room_outward(layout, is_start=False, is_stranded=True)

    def weigh(self, batch: ReadBatch, hits: Hits) -> Reweighed:
        hits, layout = place_hits(hits, self._records, self._rules)[0], self._layout
        targets, fragments = hits.transcript, hits.fragments()
        is_transcript = self._records.targets["is_unspliced"][targets] == 0
        beyond = hits.start + hits.length - layout.length[targets]
        is_inside = is_transcript & ((layout.row[targets] < 0) | ((beyond <= 0) & (hits.start >= 0)))
        fits_one = np.bincount(fragments[is_inside], minlength=len(hits.fate)) > 0
        # With no unspliced hit beside it, it is the mapper's own, as where a tag runs into the poly-A tail.
        fits_genome = np.bincount(fragments[~is_transcript], minlength=len(hits.fate)) > 0
        follows = (beyond > self._least[targets]) & (beyond <= self._most[targets]) | ~fits_genome[fragments]
        return Reweighed(hits=hits.only(is_inside | is_transcript & follows & ~fits_one[fragments], Fate.DECOY))
