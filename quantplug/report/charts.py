"""Small SVG charts for the report. All text is escaped here."""

from collections.abc import Mapping
from html import escape

import numpy as np

from quantplug.contracts.learned import Curve
from quantplug.support.arrays import Floats

WIDTH, HEIGHT = 440, 240
LEFT, RIGHT, TOP, BOTTOM = 56, 16, 10, 40
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#777777")  # colour-blind safe


def line_chart(curve: Curve) -> str:
    x = np.asarray(curve.x, float)
    values = np.concatenate([[0.0], *curve.lines.values()])
    x_ticks, y_ticks = (
        _ticks(x.min(initial=np.inf) if len(x) else 0, x.max(initial=0)),
        _ticks(values.min(), values.max()),
    )

    def across(value: Floats) -> Floats:
        return np.interp(value, x_ticks[[0, -1]], [LEFT, WIDTH - RIGHT])

    def up(value: Floats) -> Floats:
        return np.interp(value, y_ticks[[0, -1]], [HEIGHT - BOTTOM, TOP])

    parts = []
    for tick, y in zip(y_ticks, up(y_ticks), strict=True):
        parts.append(f'<path class="grid" d="M{LEFT} {y:.1f}H{WIDTH - RIGHT}"/>')
        parts.append(_text(LEFT - 6, y + 4, f"{tick:g}", "end"))
    parts += [_text(at, HEIGHT - BOTTOM + 16, f"{tick:g}") for tick, at in zip(x_ticks, across(x_ticks), strict=True)]
    parts.append(_text((LEFT + WIDTH - RIGHT) / 2, HEIGHT - 6, curve.x_label))
    parts.append(f'<g transform="rotate(-90)">{_text((BOTTOM - HEIGHT - TOP) / 2, 12, curve.y_label)}</g>')
    legend = []
    for number, (name, line) in enumerate(curve.lines.items()):
        colour = COLOURS[number % len(COLOURS)]
        points = " ".join(f"{a:.1f},{b:.1f}" for a, b in zip(across(x), up(np.asarray(line)), strict=True))
        parts.append(f'<polyline points="{points}" stroke="{colour}"/>')
        legend.append(f'<span><i style="background:{colour}"></i>{escape(name)}</span>')
    title = escape(curve.title)
    return (
        f'<figure><figcaption>{title}</figcaption><svg viewBox="0 0 {WIDTH} {HEIGHT}" role="img" aria-label="{title}">'
        f'{"".join(parts)}</svg><p class="legend">{"".join(legend) if len(legend) > 1 else ""}</p></figure>'
    )


def bar_table(counts: Mapping[str, float]) -> str:
    """Counts with their shares of the total."""
    total = sum(counts.values()) or 1
    decimals = 0 if total >= 100 or all(count == round(count) for count in counts.values()) else 3
    rows = (
        f'<tr><td>{escape(label)}</td><td class="n">{count:,.{decimals}f}</td><td class="n">{count / total:.1%}</td>'
        f'<td class="bar"><i style="width:{100 * count / total:.1f}%"></i></td></tr>'
        for label, count in counts.items()
    )
    return f"<table>{''.join(rows)}</table>"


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
