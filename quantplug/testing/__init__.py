"""Conformance checks for plugins of every kind. The built-in ones pass them too."""

import logging
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from quantplug.choices.options import QuantOptions
from quantplug.choices.registry import Registry
from quantplug.choices.request import Request
from quantplug.contracts.plugins import MapperPlugin, Plugin
from quantplug.pipeline.run import run_quant
from quantplug.results.result import Result
from quantplug.support.errors import QuantplugError
from quantplug.testing.sample import FRAGMENTS, UNMAPPABLE, Sample, write_sample

__all__ = ["check_plugin"]

_REPLICATES = 40


def check_plugin(plugin: Plugin, **options: Any) -> None:
    """Run a plugin, as its hook describes it, on a small made-up sample. Raises `AssertionError` with the fault.

    `options` are the plugin's own, by keyword.
    """
    registry = Registry()
    kind = registry.include(plugin)
    chosen: dict[str, Any] = {"bias" if kind == "bias model" else kind: plugin.name, **options}
    if kind == "sampler":
        chosen["num_replicates"] = _REPLICATES
    with tempfile.TemporaryDirectory() as name:
        folder, log = Path(name), logging.getLogger("quantplug")
        sample = write_sample(folder)

        def quantify(label: str, **more: Any) -> Result:
            given = {"transcripts": sample.transcripts, "keep_duplicates": True, "output": folder / label}
            quiet = logging.NullHandler()  # the sample's awkward cases would print warnings
            log.addHandler(quiet)
            try:
                return Result(run_quant(Request(QuantOptions, given | chosen | more, registry)))
            except QuantplugError as error:
                raise AssertionError(f"in the run '{label}': {error}") from error
            finally:
                log.removeHandler(quiet)

        takes_alignments = isinstance(plugin, MapperPlugin) and plugin.input == "alignments"
        pairs: dict[str, Any] = {"mates1": sample.mates[0], "mates2": sample.mates[1]}
        inputs = {"alignments": sample.alignments} if takes_alignments else pairs
        with quantify("one thread", **inputs, threads=1) as one, quantify("threads", **inputs, threads=3) as many:
            _require(_same(one, many), "the result depends on the number of threads, or differs between runs")
            _check_estimates(one, sample, 0 if takes_alignments else len(UNMAPPABLE))
            if kind == "sampler":
                with quantify("another seed", **inputs, seed=1) as reseeded:
                    _check_replicates(one, reseeded)
        if not takes_alignments:
            with quantify("single reads", unmated_reads=sample.mates[0], fld_mean=180, fld_sd=20) as single:
                _check_estimates(single, sample, len(UNMAPPABLE))
            (folder / "none.fa").write_text(f">r\n{'N' * 50}\n")
            with quantify("nothing mapped", unmated_reads=folder / "none.fa", min_assigned_frags=0) as empty:
                _require(not empty.counts.any(), "a sample with nothing mapped has counts")


def _require(holds: object, fault: str) -> None:
    if not holds:
        raise AssertionError(fault)


def _same(first: Result, second: Result) -> bool:
    one, other = ([result.counts, result.effective_lengths, *result.replicates()] for result in (first, second))
    return np.array_equal(one, other)


def _check_estimates(result: Result, sample: Sample, unmappable: int) -> None:
    fates, library_type = result.info["fates"], result.info["library"]["type"]
    _require(sum(fates.values()) == FRAGMENTS + unmappable, f"the fragments are not counted once each: {fates}")
    _require(0.95 * FRAGMENTS <= fates["assigned"] <= FRAGMENTS, f"of {FRAGMENTS} perfect fragments: {fates}")
    _require(library_type.endswith("SF"), f"reads on the transcript's strand were found to be {library_type}")
    error = np.abs(result.counts - sample.truth).sum() / FRAGMENTS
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
