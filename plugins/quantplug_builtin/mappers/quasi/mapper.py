"""The quasi mapper as the core sees it."""

import threading

import numpy as np

from quantplug.api import Hits, Mapper, MapperSetup, ReadBatch, Scores
from quantplug_builtin.mappers.quasi.fragment import map_fragments
from quantplug_builtin.mappers.quasi.index import load_index
from quantplug_builtin.mappers.quasi.options import QuasiOptions
from quantplug_builtin.mappers.quasi.scoring import scoring_of
from quantplug_builtin.mappers.quasi.workspace import REJECTED_HITS, new_workspace

USUAL_HITS = 16  # for each fragment; a batch with more gets more room


class QuasiMapper(Mapper):
    def __init__(self, options: QuasiOptions, setup: MapperSetup) -> None:
        self._table, self._targets = load_index(setup.reference, setup.index)
        self._scoring = scoring_of(options, setup)
        used = options.with_preset()
        self.scores = Scores(used.ma, abs(used.mp), used.go, used.ge, used.softclip)
        has_decoys = len(self._targets.sequences.starts) - 1 > len(setup.reference)
        self.idle_options = ["seed", *options.idle(bool(setup.paired), has_decoys)]
        self._local = threading.local()
        self._lock = threading.Lock()

    def map(self, batch: ReadBatch) -> Hits:
        if not hasattr(self._local, "work"):
            self._local.work = new_workspace(self._scoring)
        work = self._local.work
        work.counters[REJECTED_HITS] = 0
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
        with self._lock:
            self.rejected_hits += int(work.counters[REJECTED_HITS])
        return Hits._make((offsets, fates, *(column[: offsets[-1]] for column in columns)))
