"""The hit model. It changes nothing, and leaves small tables in the result, from which the figures are made."""

import threading
from typing import Any

import numpy as np
from numpy.typing import NDArray

from quantplug.api import (
    Floats,
    HitModel,
    Hits,
    Int64s,
    Learned,
    Optimizer,
    Problem,
    ReadBatch,
    Reads,
    Reweighed,
    RunSetup,
)
from quantplug_builtin.qc import tally
from quantplug_builtin.qc.coverage import LEAST_FRAGMENTS, LEAST_LENGTH
from quantplug_builtin.qc.duplication import LONE_CROWDING, by_crowding, pair_crowding
from quantplug_builtin.qc.inspection import COLUMNS, COMPARED
from quantplug_builtin.qc.probes import make_probes
from quantplug_builtin.qc.sampling import LEVEL_SHIFT, Sample

PLACE_ITEMS = 1 << 17  # about 20,000 places with their hits
SEQUENCES = 1 << 13
COMMONEST, LEAST_COMMON = 10, 3  # sequences, and the copies of each in the sample
# Lanes and samples are compared by the gene, or else the transcript, of each fragment's first hit. Unlike estimates,
# such counts have no other noise than that of counting. Genes share this many rows, so that the counts stay small.
ROWS = 1 << 14
LANE_TAG, NO_LANE = "input_file", -1

Arrays = dict[str, NDArray[Any]]
# Of the same types as real reads, so that the kernel is compiled once.
NO_READS = Reads._make(np.frombuffer(b"", kind) for kind in (np.uint8, *[np.int32] * 5))


class Observer(HitModel):
    def __init__(self, setup: RunSetup) -> None:
        self._reference, self._has = setup.reference, setup.has
        genes = setup.reference.genes
        rows = (genes.of_transcript if genes else np.arange(len(setup.reference))) % ROWS
        self._row_count = int(rows.max(initial=0)) + 1
        self._given = tally.Given(
            setup.reference.packed, rows.astype(np.uint16), make_probes(), round(setup.assumed_fragment_length)
        )
        self._places, self._sequences = Sample(PLACE_ITEMS), Sample(SEQUENCES)
        self._inspected = np.zeros((2, COLUMNS), np.int64)
        self._lanes: dict[int, Int64s] = {}  # the fragments of each row, and then all the reads, and their bases
        self._lock = threading.Lock()
        self._arrays: Arrays = {}

    def weigh(self, batch: ReadBatch, hits: Hits) -> Reweighed:
        if not (size := len(hits.fate)):
            return Reweighed()
        found = tally.Tallies(
            rows=np.zeros(self._row_count + 2, np.int64),
            places=np.empty(size + len(hits.transcript), np.int64),
            sequences=np.empty(size, np.int64),
            inspected=np.zeros_like(self._inspected),
        )
        first, second, *_ = *batch.mates, NO_READS, NO_READS
        levels = self._places.least_level, self._sequences.least_level
        places, sequences = tally.tally(first, second, hits, self._given, levels, found)
        self._places.add(found.places[:places])
        self._sequences.add(found.sequences[:sequences])
        found.rows[-2:] = size, first.length.sum()
        lane = int(batch.tags[LANE_TAG][0]) if LANE_TAG in batch.tags else NO_LANE
        with self._lock:
            self._inspected += found.inspected
            self._lanes[lane] = self._lanes.get(lane, 0) + found.rows
        return Reweighed()

    def adjust(self, problem: Problem, optimizer: Optimizer) -> Problem:
        classes = problem.classes
        entry_counts = np.repeat(classes.counts, np.diff(classes.offsets))
        fitting = np.bincount(classes.transcripts, entry_counts, classes.transcript_count).astype(float)
        if "bases" not in self._has:
            self._inspected[:, COMPARED] = 0
        self._arrays = {"inspected": self._inspected, **self._of_places(fitting, problem)}
        if "tag umi" not in self._has:  # else the duplicates that were dropped are among the reads without hits
            self._arrays |= self._commonest()
        self._arrays["rows"] = sum(self._lanes.values(), np.zeros(self._row_count + 2))[:-2].astype(np.float32)
        if len(lanes := sorted(self._lanes.keys() - {NO_LANE})) > 1:
            sums = np.array([self._lanes[lane] for lane in lanes], np.float32)
            self._arrays |= {
                "lanes": np.array(lanes),
                "lane_rows": sums[:, :-2],
                "lane_lengths": sums[:, -1] / sums[:, -2],
            }
        return problem

    def learned(self) -> Learned:
        return Learned(self._arrays)

    def _of_places(self, fitting: Floats, problem: Problem) -> Arrays:
        """`fitting` is the number of fragments that have a hit on each target."""
        items, counts = self._places.counted()
        targets, details = (items >> tally.TARGET_SHIFT & tally.TARGET_MASK) - 1, items & tally.DETAIL_MASK
        places, transcripts = np.flatnonzero(targets < 0), self._reference.targets.transcript_count
        # Where isoforms share a place, the one with the most fragments says how crowded it is. The last is for −1.
        density = np.append(fitting / problem.effective_lengths, 0)
        density[transcripts:] = 0
        densities = np.maximum.reduceat(density[targets], places) if len(places) else np.zeros(0)
        crowding = densities * np.where(details[places], pair_crowding(problem.fragment_lengths), LONE_CROWDING)

        is_profiled = np.append(self._reference.lengths >= LEAST_LENGTH, False)
        is_profiled[:-1] &= (self._reference.targets.either_strand == 0) & (fitting >= LEAST_FRAGMENTS)
        is_profiled[transcripts:] = False
        inside = counts * (details != tally.OUTSIDE)
        is_profiled[:-1] &= np.bincount(targets + 1, inside, len(is_profiled))[1:] >= LEAST_FRAGMENTS
        profiled, taken = np.flatnonzero(is_profiled), np.flatnonzero(is_profiled[targets] & (inside > 0))
        cells = (np.cumsum(is_profiled) - 1)[targets[taken]] * tally.COVERAGE_BINS + details[taken]
        profiles = np.bincount(cells, counts[taken], len(profiled) * tally.COVERAGE_BINS)
        return {
            "duplicates": by_crowding(crowding, counts[places]),
            "profiled": profiled,
            "profiled_fitting": fitting[profiled],
            "profiles": profiles.reshape(-1, tally.COVERAGE_BINS).astype(np.float32),
        }

    def _commonest(self) -> Arrays:
        items, counts = self._sequences.counted()
        sequences, which = np.unique(items & (1 << LEVEL_SHIFT) - 1, return_inverse=True)
        copies = np.bincount(which, counts)
        top = np.argsort(-copies, kind="stable")[: min(COMMONEST, np.count_nonzero(copies >= LEAST_COMMON))]
        letters = np.frombuffer(b"ACGT", np.uint8)[sequences[top, None] >> 2 * np.arange(tally.SEQUENCE_BASES) & 3]
        return {
            "sequences": letters.view(f"S{tally.SEQUENCE_BASES}").ravel(),
            "sequence_shares": copies[top] / max(copies.sum(), 1),
        }
