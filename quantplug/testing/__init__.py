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

from quantplug.choices.options import ExportCommandOptions, InferOptions, MergeOptions, QuantOptions
from quantplug.choices.registry import Registry
from quantplug.choices.request import Pacing, Request
from quantplug.contracts.plugins import Plugin
from quantplug.pipeline.export import run_export
from quantplug.pipeline.merge import run_merge
from quantplug.pipeline.run import run_infer, run_quant
from quantplug.results.cohort import Cohort
from quantplug.results.result import Result
from quantplug.support.errors import QuantplugError
from quantplug.testing.sample import FRAGMENTS, UNMAPPABLE, Sample, write_sample
from quantplug.testing.simulation import simulate

__all__ = ["check_plugin", "simulate"]

_REPLICATES, _DRAWS = 40, 5
_BATCH_FRAGMENTS = 250
_THREADS = 3
_NAMED_BY = {"bias model": "bias", "target": "extra_targets", "output": "extra_output"}
_COHORT = "cohort output"
_RACE = (
    "the result depends on the number of threads, or differs between runs. A read filter or a hit model that "
    "keeps state needs `in_order = True`"
)
_UNSTEADY_COHORT = "the outputs of a cohort differ between two runs"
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
            if runs.kinds and runs.kinds <= {"output", "target model"}:
                with runs.infer(**inputs) as again:
                    _require(_same(one, again), "`infer` gives another result than `quant`")
            if "term" in runs.kinds:
                with runs.infer_from(one) as again:
                    _check_refit(one, again)
            if runs.kinds == {"output"}:
                runs.export(one)
            if runs.has_cohort_outputs:
                _require(runs.merge("cohort", one, many) == runs.merge("cohort again", one, many), _UNSTEADY_COHORT)
        if not takes_alignments and not any("pairs" in each.needs for each in (plugin, *others)):
            with runs.quantify("single reads", unmated_reads=sample.mates[0], fld_mean=180, fld_sd=20) as single:
                _check_estimates(single, sample, len(UNMAPPABLE), may_drop)
            (none := Path(name) / "none.fq").write_text(f"@r_ACGTACGT\n{'N' * 50}\n+\n{'#' * 50}\n")
            with runs.quantify("nothing mapped", unmated_reads=none, min_assigned_frags=0) as empty:
                _require(not empty.counts.any(), "a sample with nothing mapped has counts")


class _Runs:
    def __init__(self, folder: Path, plugins: list[Plugin], options: dict[str, Any]) -> None:
        self._folder, self._registry, self._chosen = folder, Registry(), dict(options)
        self._of_cohort: dict[str, Any] = {}
        self.sample = write_sample(folder)
        self.kinds = set()
        for plugin in plugins:
            if (kind := self._registry.include(plugin)) == _COHORT:
                self._of_cohort.setdefault("extra_cohort_output", []).append(plugin.name)
                self._of_cohort |= {key: options[key] for key in plugin.options.model_fields if key in options}
                continue
            self.kinds.add(kind)
            key = _NAMED_BY.get(kind, kind.replace(" ", "_"))
            takes_several = QuantOptions.model_fields[key].default == ()
            self._chosen[key] = [*self._chosen.get(key, ()), plugin.name] if takes_several else plugin.name
        self._chosen = {key: value for key, value in self._chosen.items() if key not in self._of_cohort}
        self.has_cohort_outputs = bool(self._of_cohort)
        if "sampler" in self.kinds:
            self._chosen["num_replicates"] = _REPLICATES
        self._reference = {"transcripts": self.sample.transcripts, "gtf": self.sample.annotation}
        needs = [need for plugin in plugins for need in plugin.needs]
        if self.kinds & {"target", "term"} or any(need == "genome" or need.startswith("target ") for need in needs):
            self._reference["genome"] = self.sample.genome

    def quantify(self, label: str, **more: Any) -> Result:
        given = {**self._reference, "keep_duplicates": True, **more}
        return Result(self._run(label, run_quant, QuantOptions, self._chosen | given))

    def infer(self, **inputs: Any) -> Result:
        """With the plugins, from a run without them."""
        given = {**self._reference, "keep_duplicates": True, **inputs, "output": self._folder / "plain"}
        request = Request(QuantOptions, given)
        request.pacing = Pacing(_BATCH_FRAGMENTS)  # quality control samples each batch
        plain = run_quant(request)
        return Result(self._run("infer", run_infer, InferOptions, self._chosen | {"result": plain}))

    def infer_from(self, result: Result) -> Result:
        """It takes the terms and their options from the result. Its replicates make them draw."""
        given = {"result": result.path, "num_bootstraps": _DRAWS}
        return Result(self._run("infer", run_infer, InferOptions, given))

    def export(self, result: Result) -> None:
        self._run("export", run_export, ExportCommandOptions, self._chosen | {"result": result.path})

    def merge(self, label: str, *results: Result) -> list[object]:
        """The files and arrays that the outputs made of these samples."""
        (folder := self._folder / label).mkdir()
        given = {"quants": [result.path.parent for result in results], "output": folder / "cohort.h5"}
        path = self._run(label, run_merge, MergeOptions, self._of_cohort | given)
        with Cohort(path) as cohort:
            names = [name for name in self._of_cohort["extra_cohort_output"] if cohort._has(f"cohort_outputs/{name}")]
            arrays = [array.tobytes() for name in names for array in cohort.cohort_arrays(name).values()]
        files = [file for file in sorted(folder.rglob("*")) if file.is_file()]
        return [arrays, *(file.read_bytes() for file in files if file.name not in (path.name, "cohort.report.html"))]

    def _run(self, label: str, command: Callable[[Any], Path], core: Any, given: dict[str, Any]) -> Path:
        try:
            request = Request(core, {"output": self._folder / label} | given, self._registry)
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


def _check_refit(result: Result, again: Result) -> None:
    """A result holds its weights in single precision, so the two need not agree exactly."""
    fault = (
        "`infer` gives another result than `quant`. It calls no `weigh`, so `update` must learn from the zones alone"
    )
    _require(np.abs(again.target_counts - result.target_counts).sum() < 1e-3 * FRAGMENTS, fault)
    _require(np.allclose(again.effective_lengths, result.effective_lengths, rtol=1e-2), fault)
    _check_drift(again)


def _check_replicates(result: Result, reseeded: Result) -> None:
    spread = result.uncertainty
    assert spread
    _require(not _same(result, reseeded), "the replicates do not depend on the seed")
    _require(spread.variance[result.counts > 100].any(), "the replicates do not vary")
    _check_drift(result)


def _check_drift(result: Result) -> None:
    assert result.uncertainty
    drift = np.abs(result.uncertainty.mean - result.counts).sum() / FRAGMENTS
    _require(drift < 0.1, f"the mean of the replicates is {drift:.0%} from the estimate")
