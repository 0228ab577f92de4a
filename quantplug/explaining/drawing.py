"""The picture of a gene: depth and junctions for each group, above the isoforms. All text is escaped here.

Exons are to scale, and introns are all of one width. The genome's forward strand runs from left to right.
"""

from collections.abc import Iterator, Sequence
from html import escape

import numpy as np

from quantplug.explaining.findings import Depth, Locus
from quantplug.explaining.groups import Group
from quantplug.explaining.junctions import Junctions
from quantplug.explaining.tallies import CHROMOSOME_BITS, FORWARD, REVERSE
from quantplug.support.arrays import Floats, Int64s

WIDTH, LEFT, RIGHT = 960, 160, 16
DEPTH_HEIGHT, ARC_HEIGHT, ROW_HEIGHT = 90, 62, 18
INTRON_WIDTH, INTRON_SHARE = 36, 0.4  # the most for one, and for all together
LEAST_ARC = 0.01  # of the gene's strongest junction; weaker ones are only in the table
UNIQUE, SHARED, FITTED, ARC, EXON = "#7fb2d6", "#d5d9df", "#d55e00", "#0072b2", "#1c2430"


class Scale:
    def __init__(self, locus: Locus) -> None:
        room, sizes = WIDTH - LEFT - RIGHT, locus.ends - locus.starts
        intron = min(INTRON_WIDTH, INTRON_SHARE * room / len(sizes))
        self.per_base = (room - intron * (len(sizes) - 1)) / sizes.sum()
        widths = np.column_stack([np.full(len(sizes), intron), sizes * self.per_base]).ravel()
        self._positions = np.column_stack([locus.starts, locus.ends]).ravel()
        self._across = LEFT - intron + np.cumsum(widths)

    def __call__(self, positions: Int64s) -> Floats:
        return np.asarray(np.interp(positions, self._positions, self._across), np.float64)


def place_of(position: int) -> int:
    """On its chromosome."""
    return int(position) & (1 << CHROMOSOME_BITS) - 1


def track(group: Group, locus: Locus, own_junctions: Int64s) -> str:
    assert group.depth and group.junctions
    scale, depth, base = Scale(locus), group.depth, DEPTH_HEIGHT + 10
    top = max(np.fmax(depth.unique + depth.shared, depth.fitted).max(), 1)
    samples = f"{group.with_depth} samples together" if group.with_depth > 1 else ""
    parts = [
        _text(0, base / 2, shortened(group.name, 19), "start", 'class="name"', group.name),
        _text(0, base / 2 + 16, samples),
        _text(LEFT - 6, 14, f"{top:,.0f}", "end"),
        _text(LEFT - 6, base + 4, "0", "end"),
        f'<path class="grid" d="M{LEFT} 10H{WIDTH - RIGHT}M{LEFT} {base}H{WIDTH - RIGHT}"/>',
        *_depth(depth, locus, scale, base, DEPTH_HEIGHT / top),
        *_arcs(group.junctions, own_junctions, scale, base),
    ]
    return _svg(f"Depth and junctions of {group.name}", base + (ARC_HEIGHT + 12 if len(own_junctions) else 12), parts)


def _depth(depth: Depth, locus: Locus, scale: Scale, base: int, per_read: float) -> Iterator[str]:
    cuts = np.searchsorted(locus.points, locus.starts[1:])
    across = np.split(scale(locus.points), cuts)
    for xs, end in zip(across, scale(locus.ends), strict=True):
        xs[-1] = end

    def lines(values: Floats) -> Iterator[tuple[Floats, str]]:
        for xs, ys in zip(across, np.split(base - values * per_read, cuts), strict=True):
            yield xs, " ".join(f"{x:.1f},{y:.1f}" for x, y in zip(xs.tolist(), ys.tolist(), strict=True))

    areas = [(depth.unique + depth.shared, SHARED)] if depth.shared.any() else []
    for values, colour in (*areas, (depth.unique, UNIQUE)):
        outline = "".join(f"M{xs[0]:.1f},{base} {line}V{base}z" for xs, line in lines(values))
        yield f'<path d="{outline}" fill="{colour}"/>'
    if not np.isnan(depth.fitted).any():
        outline = "".join(f"M{line}" for _, line in lines(depth.fitted))
        yield f'<path d="{outline}" fill="none" stroke="{FITTED}" stroke-width="1.5" stroke-linejoin="round"/>'


def _arcs(junctions: Junctions, own: Int64s, scale: Scale, base: int) -> Iterator[str]:
    """The strongest get their labels first, and a label that would cover another is left out."""
    observed, fitted = junctions.unique + junctions.shared, junctions.fitted
    weights = np.fmax(observed, fitted)
    most, lefts, rights = weights[own].max(initial=1), scale(junctions.start), scale(junctions.end)
    labels: list[tuple[float, float, str]] = []
    for at in own[np.argsort(-weights[own], kind="stable")]:
        if weights[at] < max(LEAST_ARC * most, 0.5):
            break
        left, right, count = lefts[at], rights[at], f"{observed[at]:,.0f}"
        drop, width = min(8 + 2.2 * np.sqrt(right - left), ARC_HEIGHT - 6), 0.7 + 3 * observed[at] / most
        told = f"{count} observed" + ("" if np.isnan(fitted[at]) else f", {fitted[at]:,.0f} fitted")
        yield (
            f'<path d="M{left:.1f} {base}C{left:.1f} {base + drop * 4 / 3:.1f} {right:.1f} {base + drop * 4 / 3:.1f} '
            f'{right:.1f} {base}" fill="none" stroke="{ARC}" opacity=".6" stroke-width="{width:.1f}">'
            f"<title>{place_of(junctions.start[at]) + 1:,}–{place_of(junctions.end[at]):,}: {told}</title></path>"
        )
        for y in (base + drop + 13, base + drop + 25):
            x = (left + right) / 2
            if y < base + ARC_HEIGHT + 10 and all(
                abs(y - other_y) > 11 or abs(x - other_x) > 3.4 * (len(count) + len(other)) + 2
                for other_x, other_y, other in labels
            ):
                labels.append((x, y, count))
                break
    yield from (_text(x, y, count, "middle", 'class="count"') for x, y, count in labels)


def isoform_rows(locus: Locus, isoforms: Sequence[tuple[int, str, float, Floats]]) -> str:
    """Each isoform comes with its name, its greatest share of the gene, and the moves of its start and its end."""
    scale, rows = Scale(locus), locus.rows
    first, last = {FORWARD: ("5′ → ", " → 3′"), REVERSE: ("3′ ← ", " ← 5′")}.get(locus.strand, ("", ""))
    parts = [
        _text(LEFT, 14, f"{first}{place_of(locus.starts[0]) + 1:,}"),
        _text(WIDTH - RIGHT, 14, f"{place_of(locus.ends[-1]):,}{last}", "end"),
        _text((LEFT + WIDTH - RIGHT) / 2, 14, f"{(locus.ends - locus.starts).sum():,} bases of exons", "middle"),
    ]
    y = 14
    for transcript, name, share, moves in isoforms:
        if not (is_own := rows.transcript == transcript).any():
            continue
        y, lefts, rights = y + ROW_HEIGHT, scale(rows.start[is_own]), scale(rows.end[is_own])
        boxes = "".join(f"M{a:.1f} {y - 5}H{max(b, a + 1):.1f}v10H{a:.1f}z" for a, b in zip(lefts, rights, strict=True))
        is_reverse = rows.is_reverse[is_own][0]
        arrow = f" {'→←'[is_reverse]}" if rows.is_reverse.min() < rows.is_reverse.max() else ""
        parts += [
            _text(0, y + 4, shortened(name, 20) + arrow, title=name),
            f'<path d="M{lefts[0]:.1f} {y}H{rights[-1]:.1f}" stroke="#b8c0ca"/><path d="{boxes}" fill="#fff"/>',
            f'<path d="{boxes}" fill="{EXON}" opacity="{0.2 + 0.8 * np.sqrt(share):.2f}"/>',
        ]
        for edge, move, outward in zip((lefts[0], rights[-1]), moves[:: -1 if is_reverse else 1], (-1, 1), strict=True):
            if move:
                x = np.clip(edge + outward * move * scale.per_base, LEFT - 10, WIDTH - 2)
                if move < 0:
                    parts.append(f'<path d="M{edge:.1f} {y - 6}H{x:.1f}v12H{edge:.1f}z" fill="#fff" opacity=".75"/>')
                parts.append(
                    f'<path d="M{edge:.1f} {y}H{x:.1f}m0 -8v16" fill="none" stroke="{FITTED}" stroke-width="2">'
                    f"<title>moved by {move:+,.0f} bases</title></path>"
                )
    return _svg("The isoforms' exons", y + 12, parts)


def legend(has_fit: bool) -> str:
    keys = [(UNIQUE, 10, "read depth"), (SHARED, 10, "of fragments that fit other places too"), (ARC, 3, "junctions")]
    keys += [(FITTED, 3, "fitted depth, and moved ends")] if has_fit else []
    spans = (f'<span><i style="background:{colour};height:{size}px"></i>{text}</span>' for colour, size, text in keys)
    return f'<p class="legend">{" ".join(spans)}</p>'


def shortened(name: str, most: int) -> str:
    return name if len(name) <= most else f"{name[: most - 1]}…"


def _svg(label: str, height: int, parts: Sequence[str]) -> str:
    return f'<svg viewBox="0 0 {WIDTH} {height}" role="img" aria-label="{escape(label)}">{"".join(parts)}</svg>'


def _text(x: float, y: float, text: str, anchor: str = "start", attributes: str = "", title: str = "") -> str:
    tip = f"<title>{escape(title)}</title>" if title else ""
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}" {attributes}>{escape(text)}{tip}</text>'
