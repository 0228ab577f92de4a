"""Small SVG charts for the reports. All text is escaped here."""

import re
import struct
import zlib
from base64 import b64encode
from collections.abc import Mapping, Sequence
from html import escape
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from quantplug.contracts.learned import Curve
from quantplug.contracts.outputs import Section
from quantplug.report.page import free_table
from quantplug.support.arrays import Bytes, Floats

WIDTH, HEIGHT = 440, 240
LEFT, RIGHT, TOP, BOTTOM = 56, 16, 10, 40
MOST_NAMES = 12
LETTER_WIDTH = 7.5  # about, in a chart
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#777777")  # colour-blind safe
MOST_GROUPS = 2 * len(COLOURS)  # as dots, and then as rings


class Points(NamedTuple):
    x: Floats
    y: Floats  # NaN leaves a point out
    names: Sequence[str]
    is_marked: NDArray[np.bool_]


class _Axes:
    def __init__(self, x: Floats, y: Floats) -> None:
        self._x_ticks = _ticks(x.min(), x.max()) if len(x) else _ticks(0, 0)
        self._y_ticks = _ticks(y.min(), y.max())

    def across(self, values: Floats) -> Floats:
        return np.interp(values, self._x_ticks[[0, -1]], [LEFT, WIDTH - RIGHT])

    def up(self, values: Floats) -> Floats:
        return np.interp(values, self._y_ticks[[0, -1]], [HEIGHT - BOTTOM, TOP])

    def draw(self, x_label: str, y_label: str) -> list[str]:
        parts = []
        for tick, y in zip(self._y_ticks, self.up(self._y_ticks), strict=True):
            parts.append(f'<path class="grid" d="M{LEFT} {y:.1f}H{WIDTH - RIGHT}"/>')
            parts.append(_text(LEFT - 6, y + 4, f"{tick:g}", "end"))
        for tick, x in zip(self._x_ticks, self.across(self._x_ticks), strict=True):
            parts.append(_text(x, HEIGHT - BOTTOM + 16, f"{tick:g}"))
        parts.append(_text((LEFT + WIDTH - RIGHT) / 2, HEIGHT - 6, x_label))
        return [*parts, f'<g transform="rotate(-90)">{_text((BOTTOM - HEIGHT - TOP) / 2, 12, y_label)}</g>']


def line_chart(curve: Curve) -> str:
    x = np.asarray(curve.x, float)
    axes = _Axes(x, np.concatenate([[0.0], *curve.lines.values()]))
    parts, legend = axes.draw(curve.x_label, curve.y_label), []
    for number, (name, line) in enumerate(curve.lines.items()):
        colour = COLOURS[number % len(COLOURS)]
        points = " ".join(f"{a:.1f},{b:.1f}" for a, b in zip(axes.across(x), axes.up(np.asarray(line)), strict=True))
        parts.append(f'<polyline points="{points}" stroke="{colour}"/>')
        legend.append(f'<span><i style="background:{colour}"></i>{escape(name)}</span>')
    return _figure(curve.title, parts, "".join(legend) if len(legend) > 1 else "")


def scatter_chart(title: str, x_label: str, y_label: str, points: Points, groups: Sequence[str] = ()) -> str:
    """Coloured by each point's group, or else by its mark. Marked points lie on top.

    Names are written beside the points that matter, if those are few.
    """
    numbers = {group: number for number, group in enumerate(sorted(set(groups), key=_natural_order))}
    shown = np.flatnonzero(~np.isnan(points.y))
    axes = _Axes(points.x[shown], np.append(points.y[shown], 0))
    parts, x, y = axes.draw(x_label, y_label), axes.across(points.x), axes.up(points.y)
    for at in shown[np.argsort(points.is_marked[shown], kind="stable")]:
        radius = 4 if len(shown) <= 100 or points.is_marked[at] else 2
        paint = _paint(numbers[groups[at]] if groups else int(points.is_marked[at]))
        parts.append(
            f'<circle cx="{x[at]:.1f}" cy="{y[at]:.1f}" r="{radius}" {paint}>'
            f"<title>{escape(points.names[at])}</title></circle>"
        )
    named = shown if len(shown) <= MOST_NAMES else shown[points.is_marked[shown]]
    taken: list[tuple[float, float, float]] = []  # the height, left and right of each name
    for at in named if len(named) <= MOST_NAMES else ():
        name, (side, anchor) = _shortened(points.names[at]), (1, "start") if x[at] < WIDTH / 2 else (-1, "end")
        start, end = sorted([x[at], x[at] + side * LETTER_WIDTH * (len(name) + 1)])
        if all(abs(y[at] - height) > 12 or end < left or right < start for height, left, right in taken):
            parts.append(_text(x[at] + 7 * side, y[at] + 4, name, anchor))
            taken.append((y[at], start, end))
    legend = (
        f'<span><svg width="14" height="10"><circle cx="5" cy="5" r="4" {_paint(number)}/></svg>'
        f"{escape(_shortened(group) or 'not given')}</span>"
        for group, number in numbers.items()
    )
    return _figure(title, parts, " ".join(legend))


def _paint(number: int) -> str:
    colour = COLOURS[number % len(COLOURS)]
    fill = f'fill="{colour}"' if number < len(COLOURS) else f'fill="#fff" stroke="{colour}" stroke-width="2"'
    return f'{fill} opacity=".7"'


def _natural_order(text: str) -> list[str]:
    """So that day 10 follows day 9."""
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", text)]


def heat_map(title: str, values: Floats, names: Sequence[str]) -> str:
    """A square matrix as an image with a pixel for each cell, which stays small for a thousand names."""
    others = values[~np.eye(len(values), dtype=bool)]
    low, high = np.quantile(others, 0.01), others.max()  # so that one failed sample does not take the whole scale
    shades = (255 * (values - low) / max(high - low, 1e-9)).clip(0, 255).astype(np.uint8)
    side = HEIGHT - 2 * TOP
    left = WIDTH - RIGHT - side if len(names) <= side // 12 else (WIDTH - side) // 2
    parts = [
        f'<image x="{left}" y="{TOP}" width="{side}" height="{side}" style="image-rendering:pixelated" '
        f'href="data:image/png;base64,{b64encode(_png(shades)).decode()}"/>'
    ]
    for row, name in enumerate(names if len(names) <= side // 12 else ()):
        parts.append(_text(left - 6, TOP + (row + 0.5) * side / len(names) + 4, _shortened(name), "end"))
    return _figure(title, parts, f"From {low:.3f} or less (pale) to {high:.3f} (dark).")


def _png(shades: Bytes) -> bytes:
    def chunk(kind: bytes, data: bytes) -> bytes:
        return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))

    palette = np.linspace((241, 244, 248), (0, 70, 130), 256).astype(np.uint8)
    header = struct.pack(">IIBBBBB", *shades.shape[::-1], 8, 3, 0, 0, 0)  # eight bits a pixel, into a palette
    rows = np.pad(shades, ((0, 0), (1, 0)))  # each starts with its filter, which is none
    chunks = (b"IHDR", header), (b"PLTE", palette.tobytes()), (b"IDAT", zlib.compress(rows.tobytes())), (b"IEND", b"")
    return b"\x89PNG\r\n\x1a\n" + b"".join(chunk(*parts) for parts in chunks)


def _figure(title: str, parts: Sequence[str], legend: str = "") -> str:
    title = escape(title)
    return (
        f'<figure><figcaption>{title}</figcaption><svg viewBox="0 0 {WIDTH} {HEIGHT}" role="img" aria-label="{title}">'
        f'{"".join(parts)}</svg><p class="legend">{legend}</p></figure>'
    )


def _shortened(name: str) -> str:
    return name if len(name) <= 26 else f"…{name[-25:]}"


def bar_table(counts: Mapping[str, float]) -> str:
    """Counts with their shares of the total."""
    total = sum(counts.values()) or 1
    decimals = 0 if total >= 100 or all(count == round(count) for count in counts.values()) else 3
    are_shares = decimals and abs(total - 1) < 1e-6
    rows = (
        f'<tr><td>{escape(label)}</td><td class="n">{"" if are_shares else f"{count:,.{decimals}f}"}</td>'
        f'<td class="n">{count / total:.1%}</td>'
        f'<td class="bar"><i style="width:{100 * count / total:.1f}%"></i></td></tr>'
        for label, count in counts.items()
    )
    return f"<table>{''.join(rows)}</table>"


def section_html(section: Section) -> str:
    figures = [f"<div>{bar_table(section.bars)}</div>"] if section.bars else []
    figures += map(line_chart, section.curves)
    charts = f'<div class="pair">{"".join(figures)}</div>'
    return f"<h2>{escape(section.title)}</h2><p>{escape(section.text)}</p>{free_table(section.table)}{charts}"


def _ticks(low: float, high: float) -> Floats:
    """About five round numbers that span the range."""
    rough = (high - low) / 5 or 1.0
    power = 10 ** np.floor(np.log10(rough))
    step = power * min(size for size in (1, 2, 5, 10) if size * power >= rough)
    first = np.floor(low / step)
    ticks: Floats = np.arange(first, max(np.ceil(high / step), first + 1) + 1) * step
    return ticks


def _text(x: float, y: float, text: str, anchor: str = "middle") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{escape(text)}</text>'
