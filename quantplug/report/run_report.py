"""One self-contained HTML page about a run. It has no script, and loads nothing."""

from collections.abc import Iterable
from html import escape
from pathlib import Path

import numpy as np

from quantplug.contracts.learned import Curve
from quantplug.contracts.outputs import Output, OutputSetup, Published
from quantplug.online.fragment_lengths import mean_and_sd
from quantplug.report.charts import bar_table, line_chart, section_html
from quantplug.report.page import page, table_row, tiles
from quantplug.report.summary import fate_words
from quantplug.results.result import Result

TOP_TRANSCRIPTS = 20
GENCODE_GENE_NAME = 5  # its place among the fields


class RunReport(Output):
    def __init__(self, _: OutputSetup) -> None:
        """The page has no settings."""

    def publish(self, result: Result) -> Published:
        return Published(files={"report.html": lambda: [_page(result).encode(errors="replace")]})


def _page(result: Result) -> str:
    info = result.info
    sections = [
        _tiles(result),
        *(f'<p class="warning">{escape(warning)}</p>' for warning in info["warnings"]),
        f'<div class="pair"><div>{_fates(result)}</div><div>{_library(result)}</div></div>',
        *(section_html(section) for published in result.outputs.values() for section in published.sections),
        _curves(result),
        _top_transcripts(result) if info["estimated"] and result.counts.any() else "",
        _settings(result),
    ]
    return page(info["sample"], f"quantplug {info['versions']['quantplug']}, {info['end_time']}", sections)


def _tiles(result: Result) -> str:
    info = result.info
    total = sum(info["fates"].values())
    shown = {
        "fragments": f"{total:,}",
        "assigned": f"{info['fates']['assigned'] / max(total, 1):.1%}",
        "library type": info["library"]["type"],
    }
    if info["estimated"]:
        shown[f"of {len(result.counts):,} transcripts seen"] = f"{np.count_nonzero(result.counts >= 0.5):,}"
    return tiles(shown)


def _fates(result: Result) -> str:
    counts = {fate_words(fate): count for fate, count in result.info["fates"].items() if count}
    caps = "; ".join(f"{cap}: {count:,}" for cap, count in result.info.get("caps", {}).items() if count)
    note = f'<p class="note">Fragments that met a limit of the mapper: {escape(caps)}.</p>' if caps else ""
    return f"<h2>What became of the fragments</h2>{bar_table(counts)}{note}"


def _library(result: Result) -> str:
    library = result.info["library"]
    source = "detected" if library["given"] == "A" else "given"
    strands = {
        "read 1 on the transcript's strand": library["forward"],
        "read 1 on the other strand": library["reverse"],
    }
    return (
        f"<h2>Library type: {escape(library['type'])}, {source}</h2>{bar_table(strands)}"
        '<p class="note">An unstranded library splits evenly, and a stranded one lies nearly all on one side.</p>'
    )


def _curves(result: Result) -> str:
    curves = [curve for learned in result.learned.values() for curve in learned.curves]
    if result.info["uses_fragment_lengths"]:
        chances = result.fragment_lengths
        shown = chances[: np.searchsorted(np.cumsum(chances), 0.999) + 2]
        source = "learned" if result.info["library"]["type"][0] in "IOM" else "assumed for single reads"
        title = "Fragment lengths, {}: mean {:.0f}, SD {:.0f}".format(source, *mean_and_sd(chances))
        curves.insert(0, Curve(title, "bases", np.arange(len(shown), dtype=float), {"": 100 * shown}, "% of fragments"))
    return f'<h2>Models</h2><div class="pair">{"".join(map(line_chart, curves))}</div>' if curves else ""


def _top_transcripts(result: Result) -> str:
    spread = result.uncertainty
    least = np.sort(result.tpm)[-TOP_TRANSCRIPTS:][0]
    expressed = np.flatnonzero((result.tpm >= least) & (result.counts > 0))
    header = ["Transcript", "Length", "TPM", "Count", *(["95% interval"] if spread else [])]
    rows = [
        [
            _short_name(result, at),
            f"{result.lengths[at]:,}",
            f"{result.tpm[at]:,.1f}",
            f"{result.counts[at]:,.1f}",
        ]
        + ([f"{spread.low[at]:,.1f} – {spread.high[at]:,.1f}"] if spread else [])
        for at in expressed[np.argsort(-result.tpm[expressed], kind="stable")[:TOP_TRANSCRIPTS]]
    ]
    note = "" if spread else '<p class="note">For intervals, add --numBootstraps or --numGibbsSamples.</p>'
    return f"<h2>Top transcripts</h2><table>{table_row(header, 'th')}{''.join(map(table_row, rows))}</table>{note}"


def _short_name(result: Result, transcript: int) -> str:
    """Its id and its gene's name. GENCODE's names hold both, among eight fields."""
    fields = result._encoded_names[transcript].decode(errors="replace").split("|")
    gene = fields[GENCODE_GENE_NAME] if len(fields) > GENCODE_GENE_NAME + 1 else ""
    name = fields[0] if gene else "|".join(fields)
    if not gene and (genes := result.gene_map):
        gene = genes.symbols[genes.of_transcript[transcript]] or genes.names[genes.of_transcript[transcript]]
    return f"{name} ({gene})" if gene and gene != name else name


def _settings(result: Result) -> str:
    info = result.info
    rows: Iterable[tuple[str, str]] = [
        ("input", ", ".join(Path(name).name for name in info["inputs"])),
        *((plugin["kind"], plugin["name"]) for plugin in info["plugins"]),
        (
            "options",
            " ".join(f"--{flag} {' '.join(np.atleast_1d(value))}".strip() for flag, value in info["given"].items()),
        ),
        ("reference digest", info["reference"]["digests"]["SeqHash"]),
    ]
    shown = "".join(
        f'<tr><th style="width:10em">{escape(name)}</th><td>{escape(value)}</td></tr>' for name, value in rows
    )
    return f"<h2>This run</h2><table>{shown}</table>"
