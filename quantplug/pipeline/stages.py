"""What a batch goes through on each side of the mapper: read filters before it, and hit models after."""

import threading
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from quantplug.choices.checked_stages import CheckedHitModel, CheckedReadFilter, Dropped
from quantplug.choices.needs import lack
from quantplug.contracts.mapping import Fate, Hits, ReadBatch, Reads
from quantplug.contracts.models import MAX_FRAGMENT_WEIGHT
from quantplug.support.arrays import Floats, Int32s
from quantplug.support.errors import QuantplugError
from quantplug.support.threads import Turns

Outcome = TypeVar("Outcome")
Mask = NDArray[np.bool_]

# The fate under which a dropped fragment travels on. `Stages.fates` gives it its own reason at the end.
DROPPED = Fate.NO_MATCH


class Weighed(NamedTuple):
    hits: Hits
    weights: Floats | None = None
    zones: Int32s | None = None


class Stages:
    def __init__(self, filters: Sequence[CheckedReadFilter], hit_models: Sequence[CheckedHitModel]) -> None:
        self._filters, self._hit_models = filters, hit_models
        self._turns = {stage: Turns() for stage in (*filters, *hit_models) if stage.in_order}
        self._reading_qualities = [stage for stage in (*filters, *hit_models) if "qualities" in stage.entry.needs]
        self._reasons: Counter[str] = Counter()
        self._lock = threading.Lock()

    def filter(self, number: int, batch: ReadBatch) -> tuple[ReadBatch, Mask | None]:
        """The batch for the mapper, and which fragments were dropped. Those stay in it, as empty reads."""
        if self._reading_qualities and any(
            ((reads.quality_start < 0) & (reads.length > 0)).any() for reads in batch.mates
        ):
            raise lack(self._reading_qualities[0].entry, "qualities", "the reads are FASTA")
        if not self._filters:
            return batch, None
        dropped = np.zeros(len(batch), bool)
        for stage in self._filters:
            trimming = self._in_turn(stage, number, partial(stage.filter, batch))
            dropped |= self._count(trimming.dropped, ~dropped)
            mates = map(partial(_trimmed, dropped), batch.mates, trimming.starts, trimming.ends)
            batch = ReadBatch(tuple(mates), {**batch.tags, **trimming.tags})
        return batch, dropped

    def weigh(self, number: int, batch: ReadBatch, hits: Hits, dropped: Mask | None) -> Weighed:
        if dropped is None and not self._hit_models:
            return Weighed(hits)
        dropped = np.zeros(len(hits.fate), bool) if dropped is None else dropped
        weighed = _without(Weighed(hits), dropped)
        for stage in self._hit_models:
            hits, weights, zones = weighed
            weighing = self._in_turn(stage, number, partial(stage.weigh, batch, hits))
            if zones is not None and (weighing.hits is not None or weighing.zones is not None):
                raise QuantplugError(f"{stage.entry} changes hits that an earlier model gave zones. Name it first.")
            hits = weighing.hits or hits
            if weighing.weights is not None:
                weights = (weighing.weights * (1 if weights is None else weights)).clip(max=MAX_FRAGMENT_WEIGHT)
            dropped |= self._count(weighing.dropped, ~dropped & (hits.fate == Fate.ASSIGNED))
            weighed = _without(Weighed(hits, weights, zones if weighing.zones is None else weighing.zones), dropped)
        return weighed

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


def _without(weighed: Weighed, dropped: Mask) -> Weighed:
    if not dropped.any():
        return weighed
    kept = ~dropped[weighed.hits.fragments()]
    hits = weighed.hits.only(kept)
    hits.fate[dropped] = DROPPED
    return Weighed(hits, weighed.weights, None if weighed.zones is None else weighed.zones[kept])
