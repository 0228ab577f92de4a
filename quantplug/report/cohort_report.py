"""One self-contained HTML page about a cohort. It has no script, and loads nothing."""

import re
from collections.abc import Mapping, Sequence
from html import escape
from typing import NamedTuple

import numpy as np

from quantplug.contracts.outputs import Section
from quantplug.report.charts import MOST_GROUPS, Points, heat_map, scatter_chart, section_html
from quantplug.report.comparison import (
    CORRELATED_ROWS,
    LEAST_TO_JUDGE,
    PCA_ROWS,
    Comparison,
    Measure,
    measures_of,
    samples_apart,
)
from quantplug.report.page import page, table_row, tiles
from quantplug.results.sample_summary import SampleSummary
from quantplug.support.version import __version__

CHARTED_FROM = 20  # samples; with fewer, the table shows each figure well enough
MOST_COLOURED_COLUMNS = 6
MOST_NUMBERS = 7  # up to this many different numbers are groups, such as batches or days
NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)")


class Notes(NamedTuple):
    """What is known of a cohort besides its samples' own files."""

    columns: Mapping[str, Sequence[str]] = {}  # of its sheet
    left_out: Mapping[str, str] = {}  # the samples that failed, each with its error
    warnings: Sequence[str] = ()
    sections: Sequence[Section] = ()  # of its outputs


NO_NOTES = Notes()


def cohort_page(
    title: str, samples: Mapping[str, SampleSummary], comparison: Comparison, notes: Notes = NO_NOTES
) -> str:
    names, summaries = list(samples), list(samples.values())
    measures = measures_of(summaries)
    apart = samples_apart(summaries, measures, comparison)
    is_apart = np.isin(np.arange(len(names)), list(apart))
    medians = {f"median {one.name}": one.style.format(np.nanmedian(one.values)) for one in measures[:2]}
    failed = {"failed": f"{len(notes.left_out):,}"} if notes.left_out else {}
    return page(
        title,
        f"quantplug {__version__}",
        [
            tiles({"samples": f"{len(names):,}", **failed, **medians, "stand apart": f"{len(apart):,}"}),
            *(f'<p class="warning">{escape(warning)}</p>' for warning in notes.warnings),
            _left_out(notes.left_out),
            _apart(names, apart),
            *map(section_html, notes.sections),
            _likeness(names, comparison, is_apart, notes.columns) if len(names) > 1 else "",
            _measure_charts(names, measures) if len(names) >= CHARTED_FROM else "",
            _table(names, summaries, measures, comparison, apart, notes.columns),
        ],
    )


def _left_out(errors: Mapping[str, str]) -> str:
    rows = "".join(f"<tr><th>{escape(name)}</th><td>{escape(error)}</td></tr>" for name, error in errors.items())
    return (
        rows
        and f'<h2>Samples that failed, and are left out</h2><div class="warning scroll"><table>{rows}</table></div>'
    )


def _apart(names: Sequence[str], apart: Mapping[int, list[str]]) -> str:
    rows = "".join(
        f'<tr><th><a href="#s{sample}">{escape(names[sample])}</a></th><td>{escape("; ".join(reasons))}</td></tr>'
        for sample, reasons in apart.items()
    )
    none = "None." if len(names) >= LEAST_TO_JUDGE else f"It takes {LEAST_TO_JUDGE} samples to judge that."
    found = f'<div class="warning scroll"><table>{rows}</table></div>' if rows else f"<p>{none}</p>"
    return f"<h2>Samples that stand apart</h2>{found}"


def _likeness(
    names: Sequence[str], comparison: Comparison, is_apart: np.ndarray, columns: Mapping[str, Sequence[str]]
) -> str:
    axes = [f"component {at + 1}, {share:.0%} of variance" for at, share in enumerate(comparison.explained)]
    first, second = comparison.components.T
    points = Points(first, second, names, is_apart)
    groupings = [(title, groups) for title, values in columns.items() if (groups := _groups(values))]
    components = "".join(
        scatter_chart(f"Principal components, by {title}", axes[0], axes[1], points, groups)
        for title, groups in groupings[:MOST_COLOURED_COLUMNS]
    )
    components += scatter_chart("Principal components", axes[0], axes[1], points)
    order = comparison.order
    correlations = heat_map("Correlations", comparison.correlations[np.ix_(order, order)], [names[at] for at in order])
    return (
        f'<h2>Expression</h2><div class="pair">{components}{correlations}</div><p class="note">'
        f"All are of log counts per million: the correlations of the {CORRELATED_ROWS:,} most abundant rows, and the "
        f"components of the {PCA_ROWS:,} most variable of those. "
        f"{'In the chart without a column, samples' if groupings else 'Samples'} that stand apart are orange. "
        "Point at a dot for its name.</p>"
    )


def _groups(values: Sequence[str]) -> list[str] | None:
    """Each sample's group, if a column makes groups that colours can show. Many different numbers make quartiles."""
    distinct = set(values)
    numbers = np.array([float(value) if NUMBER.fullmatch(value) else np.nan for value in values])
    if len(distinct) > MOST_NUMBERS and np.isnan(numbers).sum() == values.count(""):
        edges = np.nanquantile(numbers, [0.25, 0.5, 0.75, 1], method="lower")
        quartiles = np.searchsorted(edges, numbers)
        spans = {at: numbers[quartiles == at] for at in set(quartiles[~np.isnan(numbers)].tolist())}
        return [f"{spans[at].min():g} to {spans[at].max():g}" if at in spans else "" for at in quartiles.tolist()]
    # A value of its own for each of many samples is a name, and not a group.
    is_grouping = 1 < len(distinct) <= MOST_GROUPS and len(distinct) <= max(len(values) - 1, 3)
    return list(values) if is_grouping else None


def _measure_charts(names: Sequence[str], measures: Sequence[Measure]) -> str:
    charts = []
    for measure in measures:
        scale, unit = (100.0, "%") if "%" in measure.style else (1.0, "")
        if np.nanmax(measure.values) >= 1e5:
            scale, unit = 1e-6, "millions"
        is_apart = np.isin(np.arange(len(names)), measure.outliers())
        points = Points(np.arange(1.0, len(names) + 1), scale * measure.values, names, is_apart)
        charts.append(scatter_chart(measure.name[0].upper() + measure.name[1:], "sample", unit, points))
    return f'<h2>Libraries</h2><div class="pair">{"".join(charts)}</div>'


def _table(
    names: Sequence[str],
    summaries: Sequence[SampleSummary],
    measures: Sequence[Measure],
    comparison: Comparison,
    apart: Mapping[int, list[str]],
    columns: Mapping[str, Sequence[str]],
) -> str:
    nearest = comparison.nearest
    rows = [
        table_row(["sample", *columns, "type", *(one.name for one in measures), "best correlation", "warnings"], "th")
    ]
    for sample, (name, summary) in enumerate(zip(names, summaries, strict=True)):
        figures = ["" if np.isnan(one.values[sample]) else one.style.format(one.values[sample]) for one in measures]
        best = f"{nearest[sample]:.3f}" if len(names) > 1 else ""
        cells = [
            name,
            *(values[sample] for values in columns.values()),
            summary.library_type or "",
            *figures,
            best,
            f"{summary.warnings or ''}",
        ]
        rows.append(table_row(cells, attributes=f' id="s{sample}"' + ' class="apart"' * (sample in apart)))
    note = "A bias is its highest factor over its lowest. " * any(summary.bias for summary in summaries)
    return (
        f'<h2>Samples</h2><div class="scroll"><table class="wide">{"".join(rows)}</table></div>'
        f'<p class="note">{note}Each sample\'s own report has its warnings.</p>'
    )
