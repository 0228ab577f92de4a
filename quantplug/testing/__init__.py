"""For the tests of plugins: a simulator, and conformance checks for every kind. The built-in ones pass them too."""

import logging
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from quantplug.choices.options import ExportCommandOptions, InferOptions, QuantOptions
from quantplug.choices.registry import Registry
from quantplug.choices.request import Pacing, Request
from quantplug.contracts.plugins import Plugin
from quantplug.pipeline.export import run_export
from quantplug.pipeline.run import run_infer, run_quant
from quantplug.results.result import Result
from quantplug.support.errors import QuantplugError
from quantplug.testing.sample import FRAGMENTS, UNMAPPABLE, Sample, write_sample
from quantplug.testing.simulation import simulate

__all__ = ["check_plugin", "simulate"]

_REPLICATES = 40
_BATCH_FRAGMENTS = 250
_THREADS = 3
_NAMED_BY = {"bias model": "bias", "target": "extra_targets", "output": "extra_output"}
_RACE = (
    "the result depends on the number of threads, or differs between runs. A read filter or a hit model that "
    "keeps state needs `in_order = True`"
)
_MAY_DROP = ("read filter", "hit model", "term")


def check_plugin(plugin: Plugin, *others: Plugin, **options: Any) -> None:
    """Run a plugin, as its hook describes it, on a small made-up sample. Raises `AssertionError` with the fault.

    `others` are plugins that it works with, and `options` are theirs and its own, by keyword.
    """
    with tempfile.TemporaryDirectory() as name, _quiet():
        runs = _Runs(Path(name), [plugin, *others], options)
        sample, taken = runs.sample, getattr(plugin, "input", "reads")
        inputs_of: dict[str, dict[str, Any]] = {
            "reads": {"mates1": sample.mates[0], "mates2": sample.mates[1]},
            "alignments": {"alignments": sample.alignments},
            "genome alignments": {"alignments": sample.genome_alignments, "annotation": sample.annotation, "gtf": None},
        }
        inputs, takes_alignments = inputs_of[taken], taken != "reads"
        may_drop = bool(runs.kinds & {*_MAY_DROP})
        with runs.quantify("one thread", **inputs, threads=1) as one:
            with _eager_switching(), runs.quantify("threads", **inputs, threads=_THREADS) as many:
                _require(_same(one, many), _RACE)
            _check_estimates(one, sample, 0 if takes_alignments else len(UNMAPPABLE), may_drop)
            if "sampler" in runs.kinds:
                with runs.quantify("another seed", **inputs, seed=1) as reseeded:
                    _check_replicates(one, reseeded)
            if runs.kinds <= {"output", "target model"}:
                with runs.infer(**inputs) as again:
                    _require(_same(one, again), "`infer` gives another result than `quant`")
            if runs.kinds == {"output"}:
                runs.export(one)
        if not takes_alignments and not any("pairs" in each.needs for each in (plugin, *others)):
            with runs.quantify("single reads", unmated_reads=sample.mates[0], fld_mean=180, fld_sd=20) as single:
                _check_estimates(single, sample, len(UNMAPPABLE), may_drop)
            (none := Path(name) / "none.fq").write_text(f"@r_ACGTACGT\n{'N' * 50}\n+\n{'#' * 50}\n")
            with runs.quantify("nothing mapped", unmated_reads=none, min_assigned_frags=0) as empty:
                _require(not empty.counts.any(), "a sample with nothing mapped has counts")


class _Runs:
    def __init__(self, folder: Path, plugins: list[Plugin], options: dict[str, Any]) -> None:
        self._folder, self._registry, self._chosen = folder, Registry(), dict(options)
        self.sample = write_sample(folder)
        self.kinds = set()
        for plugin in plugins:
            self.kinds.add(kind := self._registry.include(plugin))
            key = _NAMED_BY.get(kind, kind.replace(" ", "_"))
            takes_several = QuantOptions.model_fields[key].default == ()
            self._chosen[key] = [*self._chosen.get(key, ()), plugin.name] if takes_several else plugin.name
        if "sampler" in self.kinds:
            self._chosen["num_replicates"] = _REPLICATES
        self._reference = {"transcripts": self.sample.transcripts, "gtf": self.sample.annotation}
        needs = [need for plugin in plugins for need in plugin.needs]
        if "target" in self.kinds or any(need == "genome" or need.startswith("target ") for need in needs):
            self._reference["genome"] = self.sample.genome

    def quantify(self, label: str, **more: Any) -> Result:
        return Result(self._run(label, run_quant, QuantOptions, {**self._reference, "keep_duplicates": True, **more}))

    def infer(self, **inputs: Any) -> Result:
        """With the plugins, from a run without them."""
        given = {**self._reference, "keep_duplicates": True, **inputs, "output": self._folder / "plain"}
        return Result(self._run("infer", run_infer, InferOptions, {"result": run_quant(Request(QuantOptions, given))}))

    def export(self, result: Result) -> None:
        self._run("export", run_export, ExportCommandOptions, {"result": result.path})

    def _run(self, label: str, command: Callable[[Any], Path], core: Any, given: dict[str, Any]) -> Path:
        try:
            request = Request(core, self._chosen | given | {"output": self._folder / label}, self._registry)
            request.pacing = Pacing(_BATCH_FRAGMENTS)
            if given.get("threads") == _THREADS:
                request.pacing = Pacing(_BATCH_FRAGMENTS, lambda number: time.sleep(0.03 * (number % 4 == 0)))
            return command(request)
        except QuantplugError as error:
            raise AssertionError(f"in the run '{label}': {error}") from error


@contextmanager
def _quiet() -> Iterator[None]:
    """The sample's awkward cases would print warnings."""
    log, handler = logging.getLogger("quantplug"), logging.NullHandler()
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)


@contextmanager
def _eager_switching() -> Iterator[None]:
    """Python then changes threads within a plugin's method, and not only between batches."""
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        yield
    finally:
        sys.setswitchinterval(interval)


def _require(holds: object, fault: str) -> None:
    if not holds:
        raise AssertionError(fault)


def _same(first: Result, second: Result) -> bool:
    def essence(result: Result) -> list[object]:
        made = result.outputs.values()
        arrays = [result.target_counts, result.effective_lengths, *result.replicates(), result.classes.weights]
        arrays += [array for published in made for array in published.arrays.values()]
        return [result.info["fates"], *(published.files for published in made), *(array.tobytes() for array in arrays)]

    return essence(first) == essence(second)


def _check_estimates(result: Result, sample: Sample, unmappable: int, may_drop: bool) -> None:
    fates, library_type = result.info["fates"], result.info["library"]["type"]
    _require(sum(fates.values()) == FRAGMENTS + unmappable, f"the fragments are not counted once each: {fates}")
    least = 0.5 if may_drop else 0.95
    _require(least * FRAGMENTS <= fates["assigned"] <= FRAGMENTS, f"of {FRAGMENTS} perfect fragments: {fates}")
    _require(library_type.endswith("SF"), f"reads on the transcript's strand were found to be {library_type}")
    counts = result.counts * (FRAGMENTS / result.counts.sum() if may_drop else 1)
    error = np.abs(counts - sample.truth).sum() / FRAGMENTS
    _require(error < 0.15, f"{error:.0%} of the fragments are counted for the wrong transcript")
    _require(np.ptp(result.counts[list(sample.twins)]) < 1e-6, "identical transcripts have different counts")
    expressed = sample.truth > 0
    change = np.median(np.abs(np.log(result.effective_lengths / (result.lengths - 180.0).clip(1))[expressed]))
    _require(change < 0.3, f"effective lengths are off by {np.expm1(change):.0%}, though the reads have no bias")


def _check_replicates(result: Result, reseeded: Result) -> None:
    spread = result.uncertainty
    assert spread
    _require(not _same(result, reseeded), "the replicates do not depend on the seed")
    _require(spread.variance[result.counts > 100].any(), "the replicates do not vary")
    drift = np.abs(spread.mean - result.counts).sum() / FRAGMENTS
    _require(drift < 0.1, f"the mean of the replicates is {drift:.0%} from the estimate")
