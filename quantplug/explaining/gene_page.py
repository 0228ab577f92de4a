"""The page of a gene."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from html import escape

import numpy as np

from quantplug.contracts.annotation import Genes
from quantplug.explaining import drawing
from quantplug.explaining.findings import Locus
from quantplug.explaining.groups import Group, typical_moves
from quantplug.explaining.junctions import LEAST_CROSSINGS, misfits
from quantplug.explaining.tallies import WHY_NONE
from quantplug.explaining.trust import doubts
from quantplug.report.page import page, tiles
from quantplug.support.arrays import Int64s
from quantplug.support.errors import examples

MOST_RIVALS = 8
MOST_OPEN = 6  # groups whose tables of isoforms are shown without a click
STYLE = """<style>
svg{display:block}svg text.name{font-size:13px;font-weight:600;fill:#1c2430}
svg text.count{font-size:11px;fill:#0072b2;paint-order:stroke;stroke:#fff;stroke-width:3px}
.legend i{vertical-align:middle;margin-bottom:.15em}.gene{font-size:14px;margin-bottom:.6em}
.gene td,.gene th{overflow-wrap:normal;padding-right:1.1em}.gene th{white-space:normal;vertical-align:bottom}
.gene tr+tr{border-top:1px solid #eef1f5}.gene td:first-child{max-width:20em;overflow:hidden;text-overflow:ellipsis}
summary{font-weight:600;cursor:pointer;margin:.6em 0 .2em}.across{overflow-x:auto}
.gene .n+:not(.n){padding-left:1.5em}.gene.narrow{width:auto}.narrow .n{padding-left:1.5em}
</style>"""


@dataclass(frozen=True)
class Gene:
    number: int
    genes: Genes
    transcript_names: list[str]
    lengths: Int64s
    isoforms: Int64s
    locus: Locus | None
    is_annotated: bool

    def label(self, number: int) -> str:
        name, symbol = self.genes.names[number], self.genes.symbols[number]
        return f"{symbol} ({name})" if symbol not in ("", name) else name


def gene_page(gene: Gene, groups: Sequence[Group]) -> str:
    order = np.argsort(-np.sum([group.tpm for group in groups], axis=0), kind="stable")
    samples = [one for group in groups for one in group.samples.values()]
    figures = {
        "fragments": f"{sum(group.counts.sum() for group in groups):,.0f}",
        "TPM" if len(samples) == 1 else f"TPM, the mean of {len(samples):,} samples": _number(
            np.mean([one.tpm.sum() for one in samples])
        ),
    }
    if gene.is_annotated:
        found = np.count_nonzero(np.max([group.counts for group in groups], axis=0) >= 1)
        figures["isoforms have fragments"] = f"{found} of {len(order)}"
    sections = [
        STYLE,
        tiles(figures),
        *_trust(gene, groups),
        *_picture(gene, groups, order),
        *_estimates(gene, groups, order),
        *_junctions(gene, groups),
        *_rivals(gene, groups),
        *_samples(gene, groups, order),
    ]
    name, symbol, locus = gene.genes.names[gene.number], gene.genes.symbols[gene.number], gene.locus
    facts = [name if symbol not in ("", name) else "", gene.genes.biotypes[gene.number].replace("_", " ")]
    if locus:
        facts.append(f"{locus.chromosome}:{drawing.place_of(locus.starts[0]) + 1}-{drawing.place_of(locus.ends[-1])}")
        facts.append(("forward strand", "reverse strand", "either strand")[locus.strand])
    return page(symbol or name, " · ".join(filter(None, facts)), sections)


def _trust(gene: Gene, groups: Sequence[Group]) -> Iterator[str]:
    rows, remarks = [], []
    for group in groups:
        misfit = np.nan
        if group.junctions:
            misfit = misfits(group.junctions, gene.genes.of_transcript, len(gene.genes.names))[1][gene.number]
        alike = Counter(tuple(rows) for one in group.samples.values() for rows in one.look_alikes)
        for isoforms, count in alike.items():
            where = f"{count} of {len(group.samples)} samples of " if len(group.samples) > 1 else ""
            names = " and ".join(gene.transcript_names[isoform] for isoform in isoforms)
            remarks.append(f"In {where}{group.name}, the reads cannot tell apart {names}.")
        found = doubts(group.counts.sum(), misfit, group.shared, bool(alike))
        figures = f"{group.counts.sum():,.0f}", _number(group.tpm.sum()), _percent(misfit), _percent(group.shared)
        rows.append((group.name, *figures, "; ".join(found) or "none"))
    header = "", "Fragments", "TPM", "Junction misfit", f"Fit other {_kind(gene)}s too", "Doubts"
    yield "<h2>How far to trust it</h2>" + _table(header, rows, texts=(0, 5))
    yield from (f"<p>{escape(remark)}</p>" for remark in remarks)
    yield _note(
        "The misfit is the share of the junctions' fragments that the estimates put at other junctions, beyond the "
        f"noise of counting. It needs a fitted depth, and {LEAST_CROSSINGS} fragments across junctions."
    )


def _picture(gene: Gene, groups: Sequence[Group], order: Int64s) -> Iterator[str]:
    yield "<h2>Coverage and exons</h2>"
    if not (locus := gene.locus):
        yield _note(f"No exons are known for this {_kind(gene)}, and so no depth or junction counts. {WHY_NONE}")
        return
    depths = [group.depth for group in groups if group.depth]
    has_fit = any(not np.isnan(depth.fitted).any() for depth in depths)
    yield drawing.legend(has_fit) if depths else ""
    yield from (drawing.track(group, locus, _own_junctions(gene, group)) for group in groups if group.depth)
    shares = np.nan_to_num([group.shares for group in groups]).max(axis=0)
    moves = typical_moves([group.moves for group in groups])
    rows = [(gene.isoforms[at], gene.transcript_names[gene.isoforms[at]], shares[at], moves[:, at]) for at in order]
    yield drawing.isoform_rows(locus, rows)
    notes = ["Introns are not to scale, and darker isoforms have more of the gene."]
    if has_fit:
        notes.append("The fitted depth is that of even coverage, so bias and nascent RNA show as a difference.")
    elif depths:
        notes.append("No depth is fitted, since long reads and tags do not cover a transcript evenly.")
    if elsewhere := len(order) - len(np.unique(locus.rows.transcript)):
        notes.append(f"Isoforms on other chromosomes, or without exons, are not drawn: {elsewhere}.")
    if lacking := [name for group in groups for name, one in group.samples.items() if not one.depth]:
        notes.append(f"No depth or junction counts were kept for {examples(lacking, 10)}. {WHY_NONE}")
    yield _note(" ".join(notes))


def _estimates(gene: Gene, groups: Sequence[Group], order: Int64s) -> Iterator[str]:
    yield "<h2>Estimates</h2>"
    header = "Transcript", "Length", "Fragments", "95% interval", "Fit it alone", "TPM", "Share", "Moved ends"
    for group in groups:
        rows, size = [], len(group.samples)
        for at in order:
            moves = [
                f"{side} {move:+,.0f}".replace("-", "−") + (f" in {count} of {size}" if size > 1 else "")
                for side, move, count in zip(("5′", "3′"), group.moves[:, at], group.moved[:, at], strict=True)
                if move
            ]
            isoform, (low, high) = gene.isoforms[at], group.interval[:, at]
            counts = _number(group.counts[at]), f"{low:,.0f}–{high:,.0f}", _number(group.alone[at])
            amounts = _number(group.tpm[at]), _percent(group.shares[at])
            rows.append(
                (gene.transcript_names[isoform], f"{gene.lengths[isoform]:,}", *counts, *amounts, ", ".join(moves))
            )
        columns = len(header) - (not any(other.moves.any() for other in groups))
        table = _table(header[:columns], [row[:columns] for row in rows], texts=(0, 7))
        yield _folded(group.name, table, len(groups) <= MOST_OPEN) if len(groups) > 1 else table
    notes = ["Shares are of the gene's TPM."] if gene.is_annotated else []
    if any(len(group.samples) > 1 for group in groups):
        notes.append("Fragments are summed over samples. Intervals do not include how the samples differ.")
    if not all(group.has_replicates for group in groups):
        notes.append("Without replicates, intervals are approximate. A run with --numGibbsSamples has better ones.")
    yield _note(" ".join(notes))


def _junctions(gene: Gene, groups: Sequence[Group]) -> Iterator[str]:
    tables = {group.name: group.junctions for group in groups if group.junctions}
    if not tables or not len(own := _own_junctions(gene, next(group for group in groups if group.junctions))):
        return
    rows, first = [], next(iter(tables.values()))
    for at in own:
        cells = []
        for table in tables.values():
            shared = f" + {table.shared[at]:,.0f}" if table.shared[at] else ""
            fitted = "" if np.isnan(table.fitted[at]) else f" ({table.fitted[at]:,.0f})"
            cells.append(f"{table.unique[at]:,.0f}{shared}{fitted}")
        users = np.isin(first.user[first.used == at], gene.isoforms).sum()
        if any(cell not in ("0", "0 (0)") for cell in cells):
            rows.append(
                (f"{drawing.place_of(first.start[at]) + 1}-{drawing.place_of(first.end[at])}", str(users), *cells)
            )
    titles = list(tables) if len(groups) > 1 else ["Fragments"]
    yield "<h2>Junctions</h2>" + (_table(("Intron", "Isoforms with it", *titles), rows) if rows else "")
    yield _note(
        "Fragments with a read across the junction, plus those that fit other places too, and in brackets the fitted "
        f"number. {len(rows)} of the {len(own)} annotated junctions have any."
    )


def _rivals(gene: Gene, groups: Sequence[Group]) -> Iterator[str]:
    rows = [
        (group.name, gene.label(rival.gene), *map(_number, rival[1:]))
        for group in groups
        for rival in group.rivals()[:MOST_RIVALS]
        if rival.both >= 0.5
    ]
    yield f"<h2>Other {_kind(gene)}s that compete for its fragments</h2>"
    header = "", _kind(gene).capitalize(), "Fragments that fit both", "Credited here", "Credited there"
    yield _table(header, rows, texts=(0, 1)) if rows else "<p>None.</p>"


def _samples(gene: Gene, groups: Sequence[Group], order: Int64s) -> Iterator[str]:
    if all(len(group.samples) == 1 for group in groups):
        return
    shown = order[:4] if len(order) > 1 else order[:0]
    rows = [
        (name, group.name, _number(one.counts.sum()), _number(one.tpm.sum()), *map(_percent, shares[shown]))
        for group in groups
        for name, one in group.samples.items()
        for shares in [one.tpm / (one.tpm.sum() or np.nan)]
    ]
    leading = (f"Share of {drawing.shortened(gene.transcript_names[gene.isoforms[at]], 22)}" for at in shown)
    yield "<h2>Samples</h2>" + _table(("Sample", "Group", "Fragments", "TPM", *leading), rows, texts=(0, 1))


def _own_junctions(gene: Gene, group: Group) -> Int64s:
    assert group.junctions and gene.locus
    return np.unique(group.junctions.used[np.isin(group.junctions.user, gene.locus.rows.transcript)])


def _kind(gene: Gene) -> str:
    return "gene" if gene.is_annotated else "transcript"


def _table(header: Sequence[str], rows: Sequence[Sequence[str]], texts: Sequence[int] = (0,)) -> str:
    """The columns that are not `texts` are numbers."""

    def line(cells: Sequence[str], tag: str) -> str:
        styles = ("" if at in texts else ' class="n"' for at in range(len(cells)))
        return "".join(f"<{tag}{style}>{escape(cell)}</{tag}>" for cell, style in zip(cells, styles, strict=True))

    lines = "</tr><tr>".join([line(header, "th"), *(line(row, "td") for row in rows)])
    kind = "gene narrow" if len(header) < 6 else "gene"
    return f'<div class="across"><table class="{kind}"><tr>{lines}</tr></table></div>'


def _folded(title: str, content: str, is_open: bool) -> str:
    return f"<details{' open' * is_open}><summary>{escape(title)}</summary>{content}</details>"


def _note(text: str) -> str:
    return f'<p class="note">{escape(text)}</p>'


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 or value < 0.05 else f"{value:.1f}"


def _percent(share: float) -> str:
    return "–" if np.isnan(share) else f"{share:.1%}"
