"""What the reports share: the page's frame and style, tiles and rows. All text is escaped here."""

import re
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from itertools import chain, repeat, zip_longest

GENERATOR = '<meta name="generator" content="quantplug">'
NUMBER = re.compile(r"[-+−\d.,%e –]*|NA|not measured")
SEQUENCE = re.compile(r"[ACGTN]{12,}")
MANY_COLUMNS = 6
STYLE = """
body{font:15px/1.45 system-ui,sans-serif;color:#1c2430;background:#fff;max-width:960px;margin:2em auto;padding:0 1em}
h1{margin:0;overflow-wrap:anywhere}h2{font-size:1.15em;margin:1.5em 0 .4em;border-bottom:1px solid #d9dee5}
p{margin:.4em 0}.note{color:#5a6675}table{border-collapse:collapse;width:100%}
td,th{padding:.18em .7em .18em 0;text-align:left;vertical-align:top;overflow-wrap:anywhere}
.n{text-align:right;font-variant-numeric:tabular-nums;white-space:nowrap}
.bar{width:20%}.bar i{display:block;height:.9em;margin-top:.3em;background:#0072b2}
.tiles{display:flex;flex-wrap:wrap;gap:.8em;margin:1em 0}
.tiles div{flex:1;min-width:9em;background:#f1f4f8;border-radius:6px;padding:.6em 1em}
.tiles b{display:block;font-size:1.6em}
.warning{background:#fff4e0;border-left:4px solid #d55e00;padding:.5em .9em;overflow-wrap:anywhere}
.pair{display:grid;grid-template-columns:repeat(auto-fill,minmax(380px,1fr));gap:0 2.5em}
figure{margin:.5em 0}figcaption{font-weight:600}svg text{font-size:12px;fill:#5a6675}
polyline{fill:none;stroke-width:2}.grid{stroke:#e3e7ec}.legend{font-size:13px;text-align:center}
.legend span{margin:0 .5em;white-space:nowrap}.legend i{display:inline-block;width:1em;height:3px;margin:0 .3em .25em 0}
.scroll{max-height:34em;overflow:auto}.scroll th{white-space:nowrap}.wide td:first-child{white-space:nowrap}
.wide th{position:sticky;top:0;background:#fff;white-space:normal;overflow-wrap:normal;vertical-align:bottom}
.wide tr{scroll-margin-top:5em}.apart{background:#fff4e0}tr:target{outline:2px solid #d55e00}
.free{width:auto;margin-bottom:.8em}
.free td,.free th{padding-right:1.6em;overflow-wrap:normal}td.sequence{font-family:monospace}
.many{width:100%;font-size:13px}.many td,.many th{padding-right:.7em}
"""


def page(title: str, subtitle: str, sections: Iterable[str]) -> str:
    return (
        f'<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">{GENERATOR}'
        f'<meta name="viewport" content="width=device-width"><title>{escape(title)}: quantplug</title>'
        f'<style>{STYLE}</style></head><body><h1>{escape(title)}</h1><p class="note">{escape(subtitle)}</p>'
        f"{''.join(sections)}</body></html>\n"
    )


def tiles(values: Mapping[str, str]) -> str:
    shown = "".join(f"<div><b>{escape(value)}</b>{escape(label)}</div>" for label, value in values.items())
    return f'<div class="tiles">{shown}</div>'


def table_row(cells: Sequence[str], tag: str = "td", attributes: str = "") -> str:
    """A name, and then numbers."""
    numbers = "".join(f'<{tag} class="n">{escape(cell)}</{tag}>' for cell in cells[1:])
    return f"<tr{attributes}><{tag}>{escape(cells[0])}</{tag}>{numbers}</tr>"


def free_table(rows: Sequence[Sequence[str]]) -> str:
    """A header, and then rows of any kind. Columns of numbers are aligned right, and sequences letter by letter."""
    if not (rows := [cells for cells in rows if cells]):
        return ""
    styles = [_style_of(column[1:]) for column in zip_longest(*rows, fillvalue="")]
    lines = (
        "".join(f"<{tag}{style}>{escape(cell)}</{tag}>" for cell, style in zip(cells, styles, strict=False))
        for tag, cells in zip(chain(["th"], repeat("td")), rows, strict=False)
    )
    kind = "free many" if len(styles) > MANY_COLUMNS else "free"
    return f'<div class="scroll"><table class="wide {kind}"><tr>{"</tr><tr>".join(lines)}</tr></table></div>'


def _style_of(cells: Sequence[str]) -> str:
    if all(SEQUENCE.fullmatch(cell) for cell in cells):
        return ' class="sequence"'
    return ' class="n"' if all(NUMBER.fullmatch(cell) for cell in cells) else ""
