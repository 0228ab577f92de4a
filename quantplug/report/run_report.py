"""One self-contained HTML page about a run. It has no script, and loads nothing."""

from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

import numpy as np

from quantplug.contracts.learned import Curve
from quantplug.contracts.outputs import Output, OutputSetup, Published, Section
from quantplug.online.fragment_lengths import mean_and_sd
from quantplug.report.charts import bar_table, line_chart
from quantplug.report.summary import fate_words
from quantplug.results.result import Result

TOP_TRANSCRIPTS = 20
GENCODE_GENE_NAME = 5  # its place among the fields
STYLE = """
body{font:15px/1.45 system-ui,sans-serif;color:#1c2430;background:#fff;max-width:960px;margin:2em auto;padding:0 1em}
h1{margin:0;overflow-wrap:anywhere}h2{font-size:1.15em;margin:1.5em 0 .4em;border-bottom:1px solid #d9dee5}
p{margin:.4em 0}.note{color:#5a6675}table{border-collapse:collapse;width:100%}
td,th{padding:.18em .7em .18em 0;text-align:left;vertical-align:top;overflow-wrap:anywhere}
.n{text-align:right;font-variant-numeric:tabular-nums;white-space:nowrap}
.bar{width:28%}.bar i{display:block;height:.9em;margin-top:.3em;background:#0072b2}
.tiles{display:flex;flex-wrap:wrap;gap:.8em;margin:1em 0}
.tiles div{flex:1;min-width:9em;background:#f1f4f8;border-radius:6px;padding:.6em 1em}
.tiles b{display:block;font-size:1.6em}
.warning{background:#fff4e0;border-left:4px solid #d55e00;padding:.5em .9em;overflow-wrap:anywhere}
.pair{display:grid;grid-template-columns:repeat(auto-fill,minmax(380px,1fr));gap:0 2.5em}
figure{margin:.5em 0}figcaption{font-weight:600}svg text{font-size:12px;fill:#5a6675}
polyline{fill:none;stroke-width:2}.grid{stroke:#e3e7ec}.legend{font-size:13px;text-align:center}
.legend span{margin:0 .5em;white-space:nowrap}.legend i{display:inline-block;width:1em;height:3px;margin:0 .3em .25em 0}
"""


class RunReport(Output):
    def __init__(self, _: OutputSetup) -> None:
        """The page has no settings."""

    def publish(self, result: Result) -> Published:
        return Published(files={"report.html": lambda: [_page(result).encode(errors="replace")]})


def _page(result: Result) -> str:
    info = result.info
    title = escape(info["sample"])
    sections = [
        f"<h1>{title}</h1>",
        f'<p class="note">quantplug {escape(info["versions"]["quantplug"])}, {escape(info["end_time"])}</p>',
        _tiles(result),
        *(f'<p class="warning">{escape(warning)}</p>' for warning in info["warnings"]),
        f'<div class="pair"><div>{_fates(result)}</div><div>{_library(result)}</div></div>',
        *(_section(section) for published in result.outputs.values() for section in published.sections),
        _curves(result),
        _top_transcripts(result) if info["estimated"] and result.counts.any() else "",
        _settings(result),
    ]
    return (
        '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f"<title>{title}: quantplug</title><style>{STYLE}</style></head><body>{''.join(sections)}</body></html>\n"
    )


def _tiles(result: Result) -> str:
    info = result.info
    total = sum(info["fates"].values())
    tiles = {
        "fragments": f"{total:,}",
        "assigned": f"{info['fates']['assigned'] / max(total, 1):.1%}",
        "library type": info["library"]["type"],
    }
    if info["estimated"]:
        tiles[f"of {len(result.counts):,} transcripts seen"] = f"{np.count_nonzero(result.counts >= 0.5):,}"
    shown = "".join(f"<div><b>{escape(value)}</b>{label}</div>" for label, value in tiles.items())
    return f'<div class="tiles">{shown}</div>'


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


def _section(section: Section) -> str:
    figures = [f"<div>{bar_table(section.bars)}</div>"] if section.bars else []
    figures += map(line_chart, section.curves)
    rows = [_row(cells, "td" if number else "th") for number, cells in enumerate(section.table) if cells]
    return (
        f'<h2>{escape(section.title)}</h2><p>{escape(section.text)}</p><div class="pair">{"".join(figures)}</div>'
        f"<table>{''.join(rows)}</table>"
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
    return f"<h2>Top transcripts</h2><table>{_row(header, 'th')}{''.join(map(_row, rows))}</table>{note}"


def _short_name(result: Result, transcript: int) -> str:
    """Its id and its gene's name. GENCODE's names hold both, among eight fields."""
    fields = result._encoded_names[transcript].decode(errors="replace").split("|")
    gene = fields[GENCODE_GENE_NAME] if len(fields) > GENCODE_GENE_NAME + 1 else ""
    name = fields[0] if gene else "|".join(fields)
    if not gene and (genes := result.gene_map):
        gene = genes.symbols[genes.of_transcript[transcript]] or genes.names[genes.of_transcript[transcript]]
    return f"{name} ({gene})" if gene and gene != name else name


def _row(cells: Sequence[str], tag: str = "td") -> str:
    numbers = "".join(f'<{tag} class="n">{escape(cell)}</{tag}>' for cell in cells[1:])
    return f"<tr><{tag}>{escape(cells[0])}</{tag}>{numbers}</tr>"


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
