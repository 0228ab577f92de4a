"""Read filters, hit models, targets, target models and outputs, behind checks as the plugins of `checked.py` are."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import PurePosixPath
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from quantplug.choices.checked import Checked, check_arrays, check_curves, frozen_problem
from quantplug.choices.request import Choice
from quantplug.contracts.inference import Optimizer, Problem, classes_fault
from quantplug.contracts.learned import Learned
from quantplug.contracts.mapping import Fate, Hits, ReadBatch
from quantplug.contracts.models import MAX_FRAGMENT_WEIGHT, ZONE_BITS, Filtered, Reweighed, RunSetup, TargetSetup
from quantplug.contracts.outputs import Content, Published, Section
from quantplug.contracts.reference import UNKNOWN
from quantplug.contracts.targets import TRANSCRIPT, NewTarget
from quantplug.support.arrays import Floats, Int32s, read_only

Dropped = dict[str, NDArray[np.bool_]]
WORD = re.compile(r"[a-z][a-z0-9_]*")


class Trimming(NamedTuple):
    starts: list[Int32s]  # for each mate
    ends: list[Int32s]
    tags: dict[str, NDArray[Any]]
    dropped: Dropped


class Weighing(NamedTuple):
    hits: Hits | None
    zones: Int32s | None
    weights: Floats | None
    dropped: Dropped


class _Stage(Checked):
    def __init__(self, choice: Choice, *arguments: Any) -> None:
        super().__init__(choice, *arguments)
        self.in_order = bool(getattr(self._inner, "in_order", False))

    def learned(self) -> Learned:
        return self._learned(self._call("learned"))

    def _for_each(self, values: Any, kind: type, size: int, what: str) -> NDArray[Any]:
        """One value stands for all."""
        with self.entry.blamed():
            values = np.full(size, values) if np.ndim(values) == 0 else values
        return self._array(values, kind, size, what)

    def _dropped(self, dropped: Any, size: int) -> Dropped:
        checked = {}
        for reason, mask in self._expect(dropped, Mapping, "`dropped`").items():
            if not isinstance(reason, str) or not WORD.fullmatch(reason) or reason == "assigned":
                raise self.entry.fault(f"gave the reason {reason!r}, where a word such as 'low_quality' is needed")
            # The core's own fates come with advice on the mapper, which would mislead here.
            fate = f"{reason}_by_{self.entry.plugin.name}" if reason.upper() in Fate.__members__ else reason
            checked[fate] = self._for_each(mask, np.bool_, size, f"`dropped[{reason!r}]`")
        return checked


class CheckedReadFilter(_Stage):
    def filter(self, batch: ReadBatch) -> Trimming:
        filtered, size = self._expect(self._call("filter", _frozen_batch(batch)), Filtered, "a value"), len(batch)
        tags = {}
        for name, values in self._expect(filtered.tags, Mapping, "`tags`").items():
            tags[name] = read_only(self._expect(values, np.ndarray, f"the tag {name!r}"))
            if values.shape[:1] != (size,):
                raise self.entry.fault(f"returned the tag {name!r} of shape {values.shape}, for {size} fragments")
        starts, ends = (self._trims(getattr(filtered, name), batch, name) for name in ("trim_start", "trim_end"))
        return Trimming(starts, ends, tags, self._dropped(filtered.dropped, size))

    def _trims(self, given: Any, batch: ReadBatch, name: str) -> list[Int32s]:
        with self.entry.blamed():
            by_mate = list(given) if isinstance(given, Iterable) else [given] * len(batch.mates)
        if len(by_mate) != len(batch.mates):
            raise self.entry.fault(
                f"returned `{name}` with {len(by_mate)} items, where one for each of {len(batch.mates)} mates is needed"
            )
        trims = [self._for_each(bases, np.int32, len(batch), f"`{name}`") for bases in by_mate]
        if any(bases.min(initial=0) < 0 for bases in trims):
            raise self.entry.fault(f"returned `{name}` with negative values")
        return trims


class CheckedTargetModel(_Stage):
    def adjust(self, problem: Problem, optimizer: Optimizer) -> Problem:
        given = frozen_problem(problem)
        adjusted = self._expect(self._call("adjust", given, optimizer), Problem, "a value")
        size, classes = problem.classes.transcript_count, problem.classes
        if adjusted.classes is not given.classes:
            classes = self._classes(adjusted.classes)
            with self.entry.blamed():
                fault = classes_fault(classes)
            if fault or classes.transcript_count != size:
                raise self.entry.fault(f"returned classes with {fault or 'the wrong transcript count'}")
        arrays: dict[str, Any] = {
            name: self._numbers(getattr(adjusted, name), size, f"`{name}`")
            for name in ("effective_lengths", "start", "prior")
        }
        return replace(problem, classes=classes, **arrays)


class CheckedHitModel(CheckedTargetModel):
    def __init__(self, choice: Choice, setup: RunSetup) -> None:
        super().__init__(choice, setup)
        self._target_count = len(setup.reference)

    def weigh(self, batch: ReadBatch, hits: Hits) -> Weighing:
        returned = self._call("weigh", _frozen_batch(batch), _frozen(hits))
        reweighed, size = self._expect(returned, Reweighed, "a value"), len(hits.fate)
        new_hits = None if reweighed.hits is None else self._hits(reweighed.hits, size, self._target_count)
        zones = None
        if reweighed.zones is not None:
            zones = self._array(reweighed.zones, np.int32, len((new_hits or hits).transcript), "`zones`")
            if zones.min(initial=0) < 0 or zones.max(initial=0) >> ZONE_BITS:
                raise self.entry.fault(f"returned `zones` that are not from 0 to {(1 << ZONE_BITS) - 1:,}")
        weights = self._numbers(self._for_each(reweighed.weights, np.float64, size, "`weights`"), size, "`weights`")
        if weights.max(initial=1) > MAX_FRAGMENT_WEIGHT:
            raise self.entry.fault(f"returned `weights` above {MAX_FRAGMENT_WEIGHT:,.0f}")
        dropped = self._dropped(reweighed.dropped, size)
        return Weighing(new_hits, zones, weights if (weights != 1).any() else None, dropped)


class CheckedTargets(Checked):
    def __init__(self, choice: Choice, setup: TargetSetup) -> None:
        super().__init__(choice, setup)
        reference = setup.reference
        self._limits = {
            "transcript": reference.targets.transcript_count,
            "gene": len(reference.genes.names) if reference.genes else 0,
            "chromosome": len(reference.exons.chromosomes) if reference.exons else 0,
        }
        self._settings = setup.settings
        self._names = set(reference.names)

    def __iter__(self) -> Iterator[NewTarget]:
        with self.entry.blamed():
            for target in self._inner:
                yield self._checked(self._expect(target, NewTarget, "a target"))
            json.dumps(self._settings, allow_nan=False)

    def _checked(self, target: NewTarget) -> NewTarget:
        name = self._expect(target.name, str, "a target's name")
        if name in self._names or not name.strip() or re.search(r"[\t\n\r]", name):
            raise self.entry.fault(f"named a target {name!r}, which is in use, empty, or has a tab or a line end")
        self._names.add(name)
        if not WORD.fullmatch(target.kind) or target.kind in (TRANSCRIPT, "assigned"):
            raise self.entry.fault(f"gave {name!r} the kind {target.kind!r}, where a word of its own is needed")
        for field, limit in self._limits.items():
            if not -1 <= getattr(target, field) < limit:
                raise self.entry.fault(f"gave {name!r} a `{field}` that the reference does not have")
        if isinstance(target.codes, str | bytes):
            raise self.entry.fault(
                f"gave {name!r} letters, where an array of codes is needed, as from a record's codes()"
            )
        codes = self._array(target.codes, np.uint8, np.size(target.codes), f"codes of {name!r}")
        if codes.max(initial=0) > UNKNOWN:
            raise self.entry.fault(f"returned codes of {name!r} above {UNKNOWN}")
        exons = [(int(start), int(end)) for start, end in target.exons]
        if bool(exons) != (target.chromosome >= 0):
            raise self.entry.fault(f"gave {name!r} one of `exons` and `chromosome` without the other")
        return replace(target, codes=codes, exons=exons)


class CheckedOutput(Checked):
    def publish(self, result: Any) -> Published:
        published: Published = self._expect(self._call("publish", result), Published, "a value")
        files: dict[str, Content] = {}
        for name, content in self._expect(published.files, Mapping, "`files`").items():
            path = PurePosixPath(self._expect(name, str, "a file's name"))
            if str(path) != name or path.is_absolute() or any(part.startswith(".") for part in (*path.parts, name)):
                raise self.entry.fault(f"named a file {name!r}, where a plain path inside the output is needed")
            files[name] = partial(self._pieces, name, content)
        with self.entry.blamed():
            check_arrays(published.arrays)
            sections = [self._section(self._expect(section, Section, "a section")) for section in published.sections]
        return Published(files=files, arrays=published.arrays, sections=sections)

    def _pieces(self, name: str, content: Any) -> Iterator[bytes]:
        with self.entry.blamed():
            for piece in content() if callable(content) else [content]:
                yield self._expect(piece, bytes, f"the content of {name!r}")

    def _section(self, section: Section) -> Section:
        check_curves(section.curves)
        bars = {str(label): float(amount) for label, amount in section.bars.items()}
        json.dumps(bars, allow_nan=False)
        table = [[str(cell) for cell in row] for row in section.table]
        title, text = (self._expect(getattr(section, name), str, f"a section's {name}") for name in ("title", "text"))
        return Section(title, text, bars, section.curves, table)


def _frozen_batch(batch: ReadBatch) -> ReadBatch:
    return replace(batch, mates=tuple(map(_frozen, batch.mates)))


def _frozen(arrays: Any) -> Any:
    return arrays._make(map(read_only, arrays))
