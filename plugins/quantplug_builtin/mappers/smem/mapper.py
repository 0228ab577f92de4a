"""The smem mapper as the core sees it, and its loop over groups of fragments."""

import threading

import numpy as np

from quantplug.api import Fate, Hits, Mapper, MapperSetup, ReadBatch, Reads, inline, kernel, prefetch
from quantplug_builtin.mappers.smem import SmemOptions
from quantplug_builtin.mappers.smem.index import FmdIndex, load_index
from quantplug_builtin.mappers.smem.placing import place_fragment
from quantplug_builtin.mappers.smem.seeding import find_smems, load_read, reseed
from quantplug_builtin.mappers.smem.workspace import GROUP_READS, Settings, Workspace, new_workspace

HITS_PER_FRAGMENT = 10  # at first; the room doubles whenever it runs out
READS_AHEAD = 4


class SmemMapper(Mapper):
    def __init__(self, options: SmemOptions, setup: MapperSetup) -> None:
        self._index = load_index(setup.reference, setup.index)
        self._settings = Settings(
            min_length=options.min_len,
            coverage=float(options.coverage),
            split_width=options.split_width,
            max_occurrences=options.max_occ,
            max_fragment=setup.max_fragment_length,
            keeps_orphans=not options.discard_orphans_quasi,
            faces_outward=setup.library_type.startswith("O"),
        )
        self.idle_options = ["seed"] if setup.paired else ["seed", "discard_orphans_quasi"]
        self._local = threading.local()

    def map(self, batch: ReadBatch) -> Hits:
        work = self._local.work = getattr(self._local, "work", None) or new_workspace(self._settings)
        offsets, fates = np.zeros(len(batch) + 1, np.int64), np.empty(len(batch), np.uint8)
        columns = [np.empty(0, kind) for kind in (np.int32, np.int32, np.int32, np.uint8, np.float32)]
        reads, done, room = (batch.mates[0], batch.mates[-1]), 0, HITS_PER_FRAGMENT * len(batch) + work.chains.size
        while done < len(batch):
            columns = [np.concatenate([column, np.empty(room, column.dtype)]) for column in columns]
            hits = Hits._make((offsets, fates, *columns))
            done = _map_fragments(reads, len(batch.mates), done, work, self._index, self._settings, hits)
            room = len(hits.transcript)
        return Hits._make((offsets, fates, *(column[: offsets[-1]] for column in columns)))


@inline
def _prefetch_positions(read: int, work: Workspace, index: FmdIndex) -> None:
    for seed in work.seeds[read, : work.reads[read]["seeds"]]:
        prefetch(index.suffixes, seed["row"])
        prefetch(index.suffixes, seed["row"] + seed["size"] - 1)


@kernel
def _map_fragments(
    reads: tuple[Reads, Reads], mates: int, done: int, work: Workspace, index: FmdIndex, settings: Settings, hits: Hits
) -> int:
    """Map fragments from `done` on, until `hits` might overflow. Returns the first that is not mapped."""
    for group in range(done, len(hits.fate), GROUP_READS // mates):
        count = min(GROUP_READS, mates * (len(hits.fate) - group))
        for read in range(count):
            load_read(reads[read % mates], group + read // mates, work, read)
        find_smems(count, work, index, settings)
        # Nothing covers a read better than a whole match. So those are re-seeded only where no pair forms.
        reseed(0, count, False, work, index, settings)
        for read in range(0, count, mates):
            fragment = group + read // mates
            first_hit = hits.offsets[fragment]
            if first_hit + work.chains.size > len(hits.transcript):
                return fragment
            for ahead in range(read + READS_AHEAD, min(read + READS_AHEAD + mates, count)):
                _prefetch_positions(ahead, work, index)
            fate, end = place_fragment(read, mates, work, index, settings, hits, first_hit)
            if fate == Fate.ORPHAN.value and reseed(read, read + mates, True, work, index, settings):
                fate, end = place_fragment(read, mates, work, index, settings, hits, first_hit)
            if fate == Fate.ORPHAN.value:
                fate, end = (Fate.ASSIGNED.value, end) if settings.keeps_orphans else (fate, first_hit)
            hits.fate[fragment], hits.offsets[fragment + 1] = fate, end
    return len(hits.fate)
