"""The kmer mapper as the core sees it. Its hits tell fates and strands; its classes are those of k-mers."""

import threading
from collections.abc import Callable

import numpy as np

from quantplug.api import Classes, Floats, Hits, Learned, Mapper, MapperSetup, Orientation, ReadBatch
from quantplug_builtin.mappers.kmer.counting import (
    FIRST_CHOICE,
    TALLY_SHAPE,
    add_to_tallies,
    count_fragments,
    new_workspace,
)
from quantplug_builtin.mappers.kmer.index import load_index

LAYOUTS = {"O": Orientation.OSF, "M": Orientation.MSF}


class KmerMapper(Mapper):
    idle_options = ("seed",)

    def __init__(self, setup: MapperSetup) -> None:
        self._reference, self._k = setup.reference, int(setup.index.settings["k"])
        self._index = load_index(setup.reference, setup.index)
        # Without positions, inward and outward pairs look alike.
        self._layout = LAYOUTS.get(setup.library_type[0], Orientation.ISF)
        self._tallies = np.zeros((len(self._index.offsets) - 1, *TALLY_SHAPE), np.int64)
        self._fragments = np.zeros(3, np.int64)  # those with a hit on the forward strand, the reverse, and either
        self._lock = threading.Lock()
        forward_mate2 = Orientation.MATE2_F if self._layout == Orientation.MSF else Orientation.MATE2_R
        self._is_forward = np.isin(list(Orientation), [self._layout, Orientation.SF, forward_mate2])

    def map(self, batch: ReadBatch) -> Hits:
        hits = _placeless_hits(len(batch))
        work = new_workspace(sum(int(mate.length.sum()) for mate in batch.mates))
        reads = batch.mates[0], batch.mates[-1]
        runs = count_fragments(reads, len(batch.mates), self._layout.value, self._k, self._index.slots, work, hits)
        hits = Hits._make((hits.offsets, hits.fate, *(column[: hits.offsets[-1]] for column in hits[2:])))
        forward = self._is_forward[hits.orientation].sum()
        with self._lock:
            add_to_tallies(work.runs[:runs], self._tallies.reshape(-1))
            self._fragments += [forward, hits.offsets[-1] - forward, np.count_nonzero(np.diff(hits.offsets))]
        return hits

    def own_classes(self, library_type: str) -> tuple[Classes, Floats]:
        """Counts of k-mers are scaled to sum to the assigned fragments."""
        index, strand = self._index, "FRU".index(library_type[-1])
        tallies = self._tallies[:, :, FIRST_CHOICE] if library_type.endswith("U") else self._tallies[:, strand]
        counts, sizes = tallies.sum(axis=1), np.diff(index.offsets)
        seen = counts > 0
        entries = np.repeat(seen, sizes)
        offsets, multiplicities = np.cumsum(np.append(0, sizes[seen])), index.multiplicities[entries]
        weights = multiplicities / np.repeat(np.add.reduceat(multiplicities, offsets[:-1]), sizes[seen])
        scaled = counts[seen] * (self._fragments[strand] / max(counts.sum(), 1))
        classes = Classes(offsets, index.transcripts[entries], weights, scaled, len(self._reference))
        return classes, np.maximum(index.kmer_counts, 1.0)

    def finish(self, counts: Floats | None, posterior: Callable[[Hits], Floats]) -> Learned:
        if counts is None:
            return Learned()
        rpkm = 1e9 * counts / np.maximum(self._reference.full_lengths, 1) / (counts.sum() or 1)
        rows = (f"{name}\t{value:.6f}\n" for name, value in zip(self._reference.names, rpkm.tolist(), strict=True))
        return Learned(arrays={"rpkm": rpkm}, files={"rpkm.tsv": "".join(["Name\tRPKM\n", *rows]).encode()})


def _placeless_hits(fragments: int) -> Hits:
    """Room for a hit on each strand. Nothing is placed, so all are one base of the first transcript."""
    room = 2 * fragments
    return Hits(
        offsets=np.zeros(fragments + 1, np.int64),
        fate=np.empty(fragments, np.uint8),
        transcript=np.zeros(room, np.int32),
        start=np.zeros(room, np.int32),
        length=np.ones(room, np.int32),
        orientation=np.empty(room, np.uint8),
        log_probability=np.zeros(room, np.float32),
    )
