"""The quasi mapper as the core sees it."""

import logging
import threading
from collections.abc import Callable

import numpy as np

from quantplug.api import Floats, Hits, Learned, Mapper, MapperSetup, ReadBatch, Scores
from quantplug_builtin.mappers.quasi.fragment import map_fragments
from quantplug_builtin.mappers.quasi.index import load_index
from quantplug_builtin.mappers.quasi.options import QuasiOptions
from quantplug_builtin.mappers.quasi.scoring import WIDEST_BAND, scoring_of
from quantplug_builtin.mappers.quasi.workspace import (
    CAPS_MET,
    COUNTERS,
    LOST_TO_COMMON_SEEDS,
    LOST_TO_POOR_MATE,
    REJECTED_HITS,
    Cap,
    Workspace,
    new_workspace,
)

log = logging.getLogger("quantplug")

USUAL_HITS = 16  # for each fragment; a batch with more gets more room
CAP_WORDS = {
    Cap.COMMON_SEED: "a seed skipped as too common",
    Cap.PLACES: "too many places to try",
    Cap.MATE_SEARCHES: "too many places to search for a mate",
    Cap.GAPPED_PLACES: "too many places to align with gaps",
}
# A counter of lost fragments, the share of all above which it deserves a warning, and the cause and remedy.
ALARMS = {
    LOST_TO_COMMON_SEEDS: (
        0.01,
        "they fit too many places, as in a large family of alleles or repeats. Raise --maxOccsPerHit to count them.",
    ),
    LOST_TO_POOR_MATE: (
        0.15,
        "one mate fits, and a part of the other does not. Unspliced RNA causes this, and so do barcodes and ruined "
        "ends of reads. If the reads have those, trim them or give --softclip.",
    ),
}
FEWEST_LOST = 20


class QuasiMapper(Mapper):
    def __init__(self, options: QuasiOptions, setup: MapperSetup) -> None:
        self._table, self._targets = load_index(setup.reference, setup.index)
        self._scoring = scoring_of(options, setup)
        used = options.with_preset()
        if used.bandwidth != self._scoring.bandwidth == WIDEST_BAND:
            log.info(
                "--bandwidth %d: a read may have one gap of any length, or several that add up to %d bases on a side.",
                used.bandwidth,
                WIDEST_BAND,
            )
        self.scores = Scores(used.ma, abs(used.mp), used.go, used.ge, used.softclip)
        has_decoys = len(self._targets.sequences.starts) - 1 > len(setup.reference)
        self.idle_options = ["seed", *options.idle(bool(setup.paired), has_decoys)]
        self._fragments, self._counters = 0, np.zeros(COUNTERS, np.int64)
        self._local = threading.local()
        self._lock = threading.Lock()

    def map(self, batch: ReadBatch) -> Hits:
        local = self._local
        if not hasattr(local, "work"):
            local.is_large = self._scoring.recovers_orphans
            local.work = new_workspace(self._scoring, local.is_large)
        hits = self._map(batch, local.work)
        # A batch that lacks no room gives the same hits in either workspace, so each thread may change when it must.
        if local.work.counters[CAPS_MET + Cap.PLACES] and not local.is_large:
            local.work, local.is_large = new_workspace(self._scoring, True), True
            hits = self._map(batch, local.work)
        with self._lock:
            self._fragments += len(batch)
            self._counters += local.work.counters
            self.rejected_hits = int(self._counters[REJECTED_HITS])
            self.caps_hit = {words: int(self._counters[CAPS_MET + cap]) for cap, words in CAP_WORDS.items()}
        return hits

    def _map(self, batch: ReadBatch, work: Workspace) -> Hits:
        work.counters[REJECTED_HITS:] = 0
        room = USUAL_HITS * len(batch) + len(work.placements)
        columns = [np.empty(room, kind) for kind in (np.int32, np.int32, np.int32, np.uint8, np.float32)]
        offsets, fates = np.zeros(len(batch) + 1, np.int64), np.empty(len(batch), np.uint8)
        done = 0
        while True:
            hits = Hits._make((offsets, fates, *columns))
            done = map_fragments(batch.mates, done, work, self._table, self._targets, self._scoring, hits)
            if done == len(batch):
                break
            columns = [np.concatenate([column, np.empty_like(column)]) for column in columns]
        return Hits._make((offsets, fates, *(column[: offsets[-1]] for column in columns)))

    def finish(self, counts: Floats | None, posterior: Callable[[Hits], Floats]) -> Learned:
        for counter, (share, cause) in ALARMS.items():
            lost = self._counters[counter]
            if lost >= max(share * self._fragments, FEWEST_LOST):
                log.warning("%s of the fragments were not assigned: %s", f"{lost / self._fragments:.0%}", cause)
        return Learned()
