"""One self-contained HTML page about a cohort. It has no script, and loads nothing."""

from collections.abc import Mapping, Sequence
from html import escape

import numpy as np

from quantplug.report.charts import Points, heat_map, scatter_chart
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


def cohort_page(title: str, samples: Mapping[str, SampleSummary], comparison: Comparison) -> str:
    names, summaries = list(samples), list(samples.values())
    measures = measures_of(summaries)
    apart = samples_apart(summaries, measures, comparison)
    is_apart = np.isin(np.arange(len(names)), list(apart))
    medians = {f"median {one.name}": one.style.format(np.nanmedian(one.values)) for one in measures[:2]}
    return page(
        title,
        f"quantplug {__version__}",
        [
            tiles({"samples": f"{len(names):,}", **medians, "stand apart": f"{len(apart):,}"}),
            _apart(names, apart),
            _likeness(names, comparison, is_apart) if len(names) > 1 else "",
            _measure_charts(names, measures) if len(names) >= CHARTED_FROM else "",
            _table(names, summaries, measures, comparison, apart),
        ],
    )


def _apart(names: Sequence[str], apart: Mapping[int, list[str]]) -> str:
    rows = "".join(
        f'<tr><th><a href="#s{sample}">{escape(names[sample])}</a></th><td>{escape("; ".join(reasons))}</td></tr>'
        for sample, reasons in apart.items()
    )
    none = "None." if len(names) >= LEAST_TO_JUDGE else f"It takes {LEAST_TO_JUDGE} samples to judge that."
    found = f'<div class="warning scroll"><table>{rows}</table></div>' if rows else f"<p>{none}</p>"
    return f"<h2>Samples that stand apart</h2>{found}"


def _likeness(names: Sequence[str], comparison: Comparison, is_apart: np.ndarray) -> str:
    axes = [f"component {at + 1}, {share:.0%} of variance" for at, share in enumerate(comparison.explained)]
    first, second = comparison.components.T
    components = scatter_chart("Principal components", axes[0], axes[1], Points(first, second, names, is_apart))
    order = comparison.order
    correlations = heat_map("Correlations", comparison.correlations[np.ix_(order, order)], [names[at] for at in order])
    return (
        f'<h2>Expression</h2><div class="pair">{components}{correlations}</div><p class="note">'
        f"Both are of log counts per million: the correlations of the {CORRELATED_ROWS:,} most abundant rows, and the "
        f"components of the {PCA_ROWS:,} most variable of those. Samples that stand apart are orange. "
        "Point at a dot for its name.</p>"
    )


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
) -> str:
    nearest = comparison.nearest
    rows = [table_row(["sample", "type", *(one.name for one in measures), "best correlation", "warnings"], "th")]
    for sample, (name, summary) in enumerate(zip(names, summaries, strict=True)):
        figures = ["" if np.isnan(one.values[sample]) else one.style.format(one.values[sample]) for one in measures]
        best = f"{nearest[sample]:.3f}" if len(names) > 1 else ""
        cells = [name, summary.library_type or "", *figures, best, f"{summary.warnings or ''}"]
        rows.append(table_row(cells, attributes=f' id="s{sample}"' + ' class="apart"' * (sample in apart)))
    note = "A bias is its highest factor over its lowest. " * any(summary.bias for summary in summaries)
    return (
        f'<h2>Samples</h2><div class="scroll"><table class="wide">{"".join(rows)}</table></div>'
        f'<p class="note">{note}Each sample\'s own report has its warnings.</p>'
    )
