"""What a batch goes through on each side of the mapper: read filters before it, and hit models after."""

import threading
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from quantplug.choices.checked import AlignedBatch
from quantplug.choices.checked_stages import CheckedHitModel, CheckedReadFilter, Dropped
from quantplug.choices.needs import lack
from quantplug.choices.registry import Entry
from quantplug.contracts.mapping import Fate, Hits, ReadBatch, Reads
from quantplug.contracts.models import MAX_FRAGMENT_WEIGHT
from quantplug.reads.work import Work
from quantplug.support.arrays import Floats, Int32s, Int64s
from quantplug.support.threads import Turns

Outcome = TypeVar("Outcome")
Mask = NDArray[np.bool_]

# The fate under which a dropped fragment travels on. `Stages.fates` gives it its own reason at the end.
DROPPED = Fate.NO_MATCH


@dataclass
class Passage:
    """A batch on its way through the steps of `collect`. Each step takes it, and fills in or changes its fields."""

    work: Work
    reads: ReadBatch
    dropped: Mask | None = None  # these fragments stay in the batch, without hits
    hits: Hits = field(init=False)
    weights: Floats | None = None  # of each fragment
    zones: dict[str, Int32s] = field(default_factory=dict)  # of each hit, by the plugin that gave them


Step = Callable[[Passage], None]


class Stages:
    """The read filters and the hit models, as steps."""

    def __init__(self, filters: Sequence[CheckedReadFilter], hit_models: Sequence[CheckedHitModel]) -> None:
        stages = *filters, *hit_models
        self._turns = {stage: Turns() for stage in stages if stage.in_order}
        self._reasons: Counter[str] = Counter()
        self._lock = threading.Lock()
        self._zoning: set[str] = set()
        self._names = [stage.name for stage in hit_models]
        self.before_mapper: list[Step] = [
            *(partial(_require_qualities, stage.entry) for stage in stages if "qualities" in stage.entry.needs),
            *(partial(self._filter, stage) for stage in filters),
        ]
        self.after_mapper: list[Step] = [partial(self._weigh, stage) for stage in hit_models]

    def _filter(self, stage: CheckedReadFilter, passage: Passage) -> None:
        batch = passage.reads
        trimming = self._in_turn(stage, passage.work.number, partial(stage.filter, batch))
        if isinstance(batch, AlignedBatch) and any(bases.any() for bases in (*trimming.starts, *trimming.ends)):
            raise lack(stage.entry, "unaligned reads", "this run has none for it to trim")
        dropped = np.zeros(len(batch), bool) if passage.dropped is None else passage.dropped
        passage.dropped = dropped | self._count(trimming.dropped, ~dropped)
        mates = map(partial(_trimmed, passage.dropped), batch.mates, trimming.starts, trimming.ends)
        passage.reads = replace(batch, mates=tuple(mates), tags={**batch.tags, **trimming.tags})

    def _weigh(self, stage: CheckedHitModel, passage: Passage) -> None:
        weighing = self._in_turn(stage, passage.work.number, partial(stage.weigh, passage.reads, passage.hits))
        if weighing.hits is not None and passage.zones:
            sources = _sources(weighing.hits, passage.hits)
            passage.zones = {name: np.append(zones, np.int32(0))[sources] for name, zones in passage.zones.items()}
        passage.hits = weighing.hits or passage.hits
        if weighing.zones is not None:
            passage.zones[stage.name] = weighing.zones
            self._zoning.add(stage.name)
        if weighing.weights is not None:
            earlier = 1 if passage.weights is None else passage.weights
            passage.weights = (weighing.weights * earlier).clip(max=MAX_FRAGMENT_WEIGHT)
        dropped = np.zeros(len(passage.hits.fate), bool) if passage.dropped is None else passage.dropped
        passage.dropped = dropped | self._count(weighing.dropped, ~dropped & (passage.hits.fate == Fate.ASSIGNED))
        remove_dropped(passage)

    @property
    def zoning(self) -> list[str]:
        """The plugins that gave zones, in their order."""
        return [name for name in self._names if name in self._zoning]

    def abandon(self, error: BaseException) -> None:
        """Release the threads that wait for a batch which will never come."""
        for turns in self._turns.values():
            turns.abandon(error)

    def fates(self, counts: Sequence[int]) -> dict[str, int]:
        """The count of each `Fate` by its name, and then of the plugins' own reasons."""
        fates = {fate.name.lower(): counts[fate] for fate in Fate}
        fates[DROPPED.name.lower()] -= self._reasons.total()
        return fates | {reason: fates.get(reason, 0) + count for reason, count in sorted(self._reasons.items())}

    def _in_turn(self, stage: CheckedReadFilter | CheckedHitModel, number: int, call: Callable[[], Outcome]) -> Outcome:
        return self._turns[stage].take(number, call) if stage.in_order else call()

    def _count(self, reasons: Dropped, eligible: Mask) -> Mask:
        """Which of the eligible fragments are dropped. Each is counted under its first reason."""
        left = eligible.copy()
        for reason, mask in reasons.items():
            with self._lock:
                self._reasons[reason] += int(np.count_nonzero(mask & left))
            left &= ~mask
        return eligible & ~left


def _trimmed(dropped: Mask, reads: Reads, from_start: Int32s, from_end: Int32s) -> Reads:
    from_start = np.minimum(from_start, reads.length)
    return reads._replace(
        start=reads.start + from_start,
        length=(reads.length - from_start - from_end).clip(0) * ~dropped,
        quality_start=reads.quality_start + from_start * (reads.quality_start >= 0),
    )


def _sources(new: Hits, old: Hits) -> Int64s:
    """The old hit whose zones each new one inherits: that on the same target, or else the fragment's first; or −1."""
    fragments = new.fragments()
    old_keys, keys = old.fragments() << 32 | old.transcript, fragments << 32 | new.transcript
    # Several hits on one target are matched in their order.
    same = np.searchsorted(old_keys, keys) + np.arange(len(keys)) - np.searchsorted(keys, keys)
    firsts = np.where(np.diff(old.offsets) > 0, old.offsets[:-1], -1)
    return np.where(np.append(old_keys, -1).take(same, mode="clip") == keys, same, firsts[fragments])


def _require_qualities(entry: Entry, passage: Passage) -> None:
    if any(((reads.quality_start < 0) & (reads.length > 0)).any() for reads in passage.reads.mates):
        is_aligned = isinstance(passage.reads, AlignedBatch)
        raise lack(entry, "qualities", "some alignments come without them" if is_aligned else "the reads are FASTA")


def remove_dropped(passage: Passage) -> None:
    """Take the hits of the fragments that were dropped."""
    if passage.dropped is not None and passage.dropped.any():
        kept = ~passage.dropped[passage.hits.fragments()]
        passage.hits = passage.hits.only(kept)
        passage.hits.fate[passage.dropped] = DROPPED
        passage.zones = {name: zones[kept] for name, zones in passage.zones.items()}
