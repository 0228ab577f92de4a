"""A study, top to bottom: check the sheet, quantify the samples that need it, and merge them."""

import logging
import os
from collections.abc import Mapping
from pathlib import Path

from quantplug.choices.options import QuantOptions, StudyOptions
from quantplug.choices.registry import describe_exception
from quantplug.choices.request import Pacing, Request
from quantplug.pipeline.merge import KIND as COHORT_OUTPUT
from quantplug.pipeline.merge import merge_samples
from quantplug.pipeline.run import run_quant
from quantplug.pipeline.shared import SharedReference
from quantplug.results.result import Result
from quantplug.results.samples import Sample
from quantplug.sheets.columns import Columns
from quantplug.sheets.samples import read_samples
from quantplug.studies.receipts import RECEIPT, is_up_to_date, recipe_of, write_receipt
from quantplug.studies.requests import (
    COHORT_FILE,
    COHORT_FOLDER,
    SAMPLES_FOLDER,
    check_reference,
    cohort_request,
    sample_requests,
)
from quantplug.studies.schedule import Schedule
from quantplug.support.errors import QuantplugError, examples
from quantplug.support.journal import Journal
from quantplug.support.staging import staging

log = logging.getLogger("quantplug")

Requests = Mapping[str, Request[QuantOptions]]


def run_study(request: Request[StudyOptions]) -> Path:
    """Returns the cohort file. If a sample fails, the others are finished and merged before the error is raised."""
    options = request.options
    with Journal():
        samples, columns = read_samples(options.samples)
        check_reference(options, samples)
        requests = sample_requests(request, samples)
        for entry in request.asked_for(COHORT_OUTPUT, options.extra_cohort_output):
            request.choice(entry)
        for notice in request.notices:
            log.info("%s", notice)
        if options.lib_type != "A" and (own := [one.name for one in samples if one.lib_type != "A"]):
            log.warning("-l has no effect on %s, whose strandedness is in the sheet.", examples(own))

        recipes = {name: recipe_of(one) for name, one in requests.items()}
        waiting = {name: one for name, one in requests.items() if not is_up_to_date(one.options.output, recipes[name])}
        log.info("%s samples, of which %s are up to date.", f"{len(requests):,}", f"{len(requests) - len(waiting):,}")
        with staging(options.output / SAMPLES_FOLDER):  # it proves that the folder can be written, and keeps it there
            errors = _quantify(request, waiting, recipes)
        if len(errors) == len(requests):
            raise _all_failed(errors)
        done = {name: one.options.output for name, one in requests.items() if name not in errors}
        kept = {
            title: [value for name, value in zip(requests, values, strict=True) if name in done]
            for title, values in columns.items()
        }
        folder = _merge(request, done, kept, errors)
    report = folder / "cohort.report.html"
    if errors:
        raise QuantplugError(
            f"{len(errors):,} of {len(requests):,} samples failed: {examples(errors, 10)}. The others are in {folder}, "
            f"and {report.name} there has the causes. Mend those, and run the same command again."
        )
    log.info("The study is in %s. See %s.", options.output, report)
    return folder / COHORT_FILE


def _quantify(study: Request[StudyOptions], requests: Requests, recipes: Mapping[str, str]) -> dict[str, str]:
    """The error of each sample that failed."""
    sizes = {
        name: sum(path.stat().st_size for path in (*one.options.all_read_files, *one.options.alignments))
        for name, one in requests.items()
    }
    schedule, shared, errors = Schedule(sizes, study.threads, study.options.jobs), SharedReference(), {}

    def quantify(name: str, threads: int) -> str:
        request = requests[name]
        request.options = request.options.model_copy(update={"threads": threads})
        request.pacing = Pacing(before_batch=schedule.check_stopped)
        try:
            write_receipt(run_quant(request, shared), recipes[name])
            return _outcome(request.options.output)
        except Exception as error:
            if os.environ.get("QUANTPLUG_DEBUG") and not isinstance(error, QuantplugError):
                raise
            errors[name] = _explain(error)
            log.warning("%s", errors[name])
            return "failed."

    schedule.run(quantify)
    return {name: errors[name] for name in requests if name in errors}


def _outcome(folder: Path) -> str:
    with Result(folder) as result:
        fates, library, warnings = result.info["fates"], result.info["library"]["type"], len(result.info["warnings"])
    total = sum(fates.values())
    figures = f"{total:,} fragments, {fates['assigned'] / max(total, 1):.1%} assigned, library type {library}"
    return figures + (f", {warnings} {'warning' if warnings == 1 else 'warnings'}." if warnings else ".")


def _explain(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "out of memory. Give the job more, or lower --jobs."
    return str(error) if isinstance(error, QuantplugError) else f"{describe_exception(error)}."


def _all_failed(errors: Mapping[str, str]) -> QuantplugError:
    (name, error), *_ = errors.items()
    if len(set(errors.values())) == 1:  # such as a fault in the index or in a flag
        return QuantplugError(error)
    return QuantplugError(f"all {len(errors):,} samples failed. The first is {name!r}: {error}")


def _merge(study: Request[StudyOptions], done: Mapping[str, Path], columns: Columns, errors: Mapping[str, str]) -> Path:
    folder = study.options.output / COHORT_FOLDER
    receipts = [(name, (path / RECEIPT).read_text()) for name, path in done.items()]
    with staging(folder) as stage:
        request = cohort_request(study, list(done.values()), stage.folder)
        recipe = recipe_of(request, receipts, list(columns.items()), errors)
        if not is_up_to_date(folder, recipe):
            log.info("Merging %s samples.", f"{len(done):,}")
            merge_samples(request, {name: Sample(path) for name, path in done.items()}, columns, errors)
            stage.replace_run((COHORT_FILE,), (), [study.options.samples])
            write_receipt(folder, recipe)
    return folder
