"""`quantplug quantmerge`: many samples into salmon's table, or into a cohort file with its outputs."""

import logging
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import BinaryIO

from quantplug.choices.checked_stages import CheckedOutput
from quantplug.choices.needs import Provisions
from quantplug.choices.options import MergeOptions
from quantplug.choices.request import Request
from quantplug.contracts.outputs import Section
from quantplug.pipeline.merge_table import write_table
from quantplug.pipeline.publish import write_files
from quantplug.report.cohort_report import Notes, cohort_page
from quantplug.report.comparison import Expression
from quantplug.report.page import GENERATOR
from quantplug.results.cohort import Cohort
from quantplug.results.cohort_writer import add_cohort_arrays, write_cohort
from quantplug.results.models import differences
from quantplug.results.sample_summary import SampleSummary
from quantplug.results.samples import TABLE_FILES, Sample, SampleData
from quantplug.sheets.columns import Columns, other_columns, read_records
from quantplug.support.errors import QuantplugError, quoted
from quantplug.support.journal import Journal
from quantplug.support.staging import staged_file, staging

log = logging.getLogger("quantplug")

KIND = "cohort output"


def run_merge(request: Request[MergeOptions]) -> Path:
    options = request.options
    with Journal():
        samples = _named_samples(options)
        sheet = options.samples
        columns = other_columns(sheet, read_records(sheet, needs_files=False), list(samples)) if sheet else {}
        report = merge_samples(request, samples, columns, left_out={})
    log.info("Merged %s samples into %s.%s", f"{len(samples):,}", options.output, f" See {report}." if report else "")
    return options.output


def merge_samples(
    request: Request[MergeOptions], samples: Mapping[str, Sample], columns: Columns, left_out: Mapping[str, str]
) -> Path | None:
    """Returns where the report is. `left_out` has the samples of a study that failed, each with its error."""
    options = request.options
    is_cohort = options.output.suffix.lower() in (".h5", ".hdf5")
    if asked := request.asked_for(KIND, options.extra_cohort_output):
        if not is_cohort:
            raise QuantplugError(f"{asked[0]} needs a cohort file. End the name of -o in .h5.")
        for entry in asked:
            request.choice(entry)  # so that a slip in its options is found before the samples are read
    with Journal() as journal, ExitStack() as staged:
        path = staged.enter_context(staged_file(options.output))
        is_pipe = path == options.output
        report = _report_path(options, is_pipe)
        report_path = report and staged.enter_context(staged_file(report))

        def spill() -> BinaryIO:
            return staged.enter_context(tempfile.TemporaryFile(dir=None if is_pipe else path.parent))

        expression, summaries = Expression(spill()), dict[str, SampleSummary]()

        def read() -> Iterator[SampleData]:
            for name, sample in samples.items():
                data = sample.read_whole() if is_cohort else sample.read((options.genes,))
                summaries[name] = data.summary
                if report and (table := data.tables[-1] or data.tables[0]):  # genes are less noisy
                    expression.add(table)
                yield data

        sections: list[Section] = []
        if is_cohort:
            request.set_aside("column", "missing")
            write_cohort(path, samples, read(), options.genes, {"columns": columns, "left_out": dict(left_out)})
            sections = _publish(request, path, report, staged)
        else:
            request.set_aside(*([] if report else ["samples"]))
            write_table(path, samples, read(), options, spill())
        _warn_of_different_models(summaries)
        request.report_unused()
        if report_path:
            notes = Notes(columns, left_out, journal.warnings, sections)
            page = cohort_page(options.output.stem, summaries, expression.compare(), notes)
            report_path.write_text(page, "utf-8", "replace")
    return report


def _publish(request: Request[MergeOptions], path: Path, report: Path | None, staged: ExitStack) -> list[Section]:
    """Run the cohort's outputs on its staged file. Their files go beside it, and start with its name."""
    output = request.options.output
    owners = {taken.resolve(): "quantplug itself" for taken in (output, report, request.options.samples) if taken}
    with Cohort(path) as cohort, staging(path.parent) as stage:
        has = Provisions(*(["genes"] if cohort.gene_names else []))
        chosen = request.choose_optional(KIND, request.options.extra_cohort_output, has)
        made = [(choice.entry, CheckedOutput(choice).publish(cohort)) for choice in chosen]
        for entry, published in made:
            write_files(stage.folder, published.files)
            for name in published.files:
                place = output.parent / f"{output.stem}.{name}"
                if (owner := owners.setdefault(place.resolve(), str(entry))) != str(entry):
                    raise QuantplugError(f"{entry} and {owner} both use {place}. Mend the plugin, or run without it.")
                (stage.folder / name).replace(staged.enter_context(staged_file(place)))
    if arrays := {entry.plugin.name: published.arrays for entry, published in made if published.arrays}:
        add_cohort_arrays(path, arrays)
    return [section for _, published in made for section in published.sections]


def _warn_of_different_models(summaries: Mapping[str, SampleSummary]) -> None:
    if clauses := differences({name: summary.models for name, summary in summaries.items()}):
        log.warning(
            "The samples were not quantified with the same models, which can pass for a difference in expression. "
            "They differ in %s. Quantify them with the same flags and index.",
            "; and in ".join(clauses),
        )


def _report_path(options: MergeOptions, is_pipe: bool) -> Path | None:
    if options.report and (options.no_report or options.report.resolve() == options.output.resolve()):
        raise QuantplugError(f"--report {options.report} conflicts with --noReport or -o. Leave it out, or change it.")
    if options.no_report or (is_pipe and not options.report):
        return None
    path = options.report or options.output.resolve().with_suffix(".report.html")
    if path.is_file() and path.stat().st_size:
        with path.open("rb") as file:
            if GENERATOR.encode() not in file.read(200):
                raise QuantplugError(
                    f"{path}: it is not a report of quantplug's. Move it, or name another with --report."
                )
    return path


def _named_samples(options: MergeOptions) -> dict[str, Sample]:
    samples = [Sample(path) for path in options.quants]
    if options.names and len(options.names) != len(samples):
        raise QuantplugError(f"--names has {len(options.names)} and --quants has {len(samples)}. Give one name each.")
    named: dict[str, Sample] = {}
    for sample, name in zip(samples, options.names or [sample.default_name for sample in samples], strict=True):
        sample.check()
        if name in named:
            raise QuantplugError(
                f"{named[name].path} and {sample.path} are both named {quoted(name)}. Give each its own with --names."
            )
        if not name or not name.isprintable():
            raise QuantplugError(f"{sample.path}: its name {quoted(name)} is empty or not printable. Use --names.")
        inputs = (sample.path, *(sample.path / file for file in ("quant.h5", *TABLE_FILES.values())))
        if options.output.is_file() and any(path.is_file() and path.samefile(options.output) for path in inputs):
            raise QuantplugError(f"{options.output}: it is one of the inputs. Name another output.")
        named[name] = sample
    return named
