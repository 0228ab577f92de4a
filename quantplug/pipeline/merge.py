"""`quantplug quantmerge`: many samples into salmon's table, or into a cohort file."""

import logging
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import BinaryIO

import numpy as np

from quantplug.choices.options import MergeOptions
from quantplug.choices.request import Request
from quantplug.report.cohort_report import cohort_page
from quantplug.report.comparison import Expression
from quantplug.report.page import GENERATOR
from quantplug.results.cohort import write_cohort
from quantplug.results.samples import TABLE_FILES, Sample, SampleData
from quantplug.support.errors import QuantplugError, quoted
from quantplug.support.journal import Journal
from quantplug.support.staging import staged_file

log = logging.getLogger("quantplug")

FIELDS = {"len": "lengths", "elen": "effective_lengths", "tpm": "tpm", "numreads": "counts"}
BLOCK_VALUES = 1 << 22


def run_merge(request: Request[MergeOptions]) -> Path:
    options = request.options
    samples = _named_samples(options)
    is_cohort = options.output.suffix.lower() in (".h5", ".hdf5")
    if is_cohort:
        request.set_aside("column", "missing")
    with Journal(), ExitStack() as staged:
        request.report_unused()
        path = staged.enter_context(staged_file(options.output))
        report = _report_path(options, is_pipe=path == options.output)
        report_path = report and staged.enter_context(staged_file(report))

        def spill() -> BinaryIO:
            return staged.enter_context(tempfile.TemporaryFile(dir=None if path == options.output else path.parent))

        expression, summaries = Expression(spill()), {}

        def read() -> Iterator[SampleData]:
            for name, sample in samples.items():
                data = sample.read((False, True) if is_cohort else (options.genes,))
                if report and (table := data.tables[-1] or data.tables[0]):  # genes are less noisy
                    expression.add(table)
                    summaries[name] = data.summary
                yield data

        if is_cohort:
            write_cohort(path, samples, read(), options.genes)
        else:
            _write_table(path, samples, read(), options, spill())
        if report_path:
            report_path.write_text(
                cohort_page(options.output.stem, summaries, expression.compare()), "utf-8", "replace"
            )
    log.info("Merged %s samples into %s.%s", f"{len(samples):,}", options.output, f" See {report}." if report else "")
    return options.output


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


def _write_table(
    path: Path, samples: Mapping[str, Sample], read: Iterator[SampleData], options: MergeOptions, spill: BinaryIO
) -> None:
    """Samples come as columns and leave as rows. In between they wait on disk, so memory stays small."""
    rows: dict[str, int] = {}
    extents, digests, previous, places = [], set(), [""], np.zeros(0, np.int64)
    for sample, ((table,), digest, _, _) in zip(samples.values(), read, strict=True):
        if table is None:
            raise QuantplugError(
                f"{sample.path}: it has no {TABLE_FILES[options.genes]}. Check --genes, and quant's -g."
            )
        if table.names != previous:
            previous, places = table.names, np.array([rows.setdefault(name, len(rows)) for name in table.names])
        values = np.full(len(rows), np.nan)
        values[places] = getattr(table, FIELDS[options.column])
        extents.append((spill.tell(), len(values)))
        spill.write(values.data)
        digests.add(digest)
    if len(digests - {None}) > 1:
        log.warning("The samples were quantified against different references, so their rows may not compare.")

    names, height, gaps = list(rows), max(1, BLOCK_VALUES // len(samples)), 0
    template = "\t%.0f" if options.column == "len" and not options.genes else "\t%.10g"
    with path.open("w", encoding="utf-8") as file:
        file.write("\t".join(["Name", *samples]) + "\n")
        for first in range(0, len(names), height):
            block = np.full((len(samples), min(height, len(names) - first)), np.nan)
            for column, (start, size) in zip(block, extents, strict=True):
                spill.seek(start + 8 * first)
                stored = np.frombuffer(spill.read(8 * max(0, min(len(column), size - first))))
                column[: len(stored)] = stored
            gaps += int(np.isnan(block).sum())
            for name, values in zip(names[first : first + height], block.T, strict=True):
                cells = template * len(samples) % tuple(values.tolist())
                file.write(f"{name}{cells.replace('nan', options.missing)}\n")
    if gaps:
        log.warning("%s cells are %s, since the samples do not all have the same rows.", f"{gaps:,}", options.missing)
