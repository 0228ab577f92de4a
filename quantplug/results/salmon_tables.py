"""salmon's tables and binary files, as bytes."""

from collections.abc import Iterator, Sequence
from itertools import chain, pairwise
from typing import Any

import numpy as np

from quantplug.results.result import Result, Table

HEADER = "Name\tLength\tEffectiveLength\tTPM\tNumReads\n"
FLD_DRAWS = 10_000
ROWS_AT_ONCE = 50_000


def _rows(template: str, columns: Sequence[Sequence[Any]]) -> Iterator[bytes]:
    """One format call for many rows, which is much faster than one each."""
    for first in range(0, len(columns[0]), ROWS_AT_ONCE):
        part = [column[first : first + ROWS_AT_ONCE] for column in columns]
        yield (template * len(part[0]) % tuple(chain.from_iterable(zip(*part, strict=True)))).encode()


def _table(table: Table, template: str) -> Iterator[bytes]:
    yield HEADER.encode()
    numbers = table.lengths, table.effective_lengths, table.tpm, table.counts
    yield from _rows(template, [table.names, *(column.tolist() for column in numbers)])


def quant_sf(result: Result, decimals: int) -> Iterator[bytes]:
    return _table(result.transcripts, f"%s\t%d\t%.{decimals}f\t%.6f\t%.{decimals}f\n")


def quant_genes_sf(result: Result) -> Iterator[bytes]:
    assert result.genes
    return _table(result.genes, "%s\t%g\t%g\t%g\t%g\n")


def ambig_info(result: Result) -> Iterator[bytes]:
    classes = result.classes
    sizes = np.diff(classes.offsets)
    unique = np.bincount(
        classes.transcripts[classes.offsets[:-1]], classes.counts * (sizes == 1), classes.transcript_count
    )
    total = np.bincount(classes.transcripts, np.repeat(classes.counts, sizes), classes.transcript_count)
    yield b"UniqueCount\tAmbigCount\n"
    yield from _rows("%d\t%d\n", [np.rint(column).astype(np.int64).tolist() for column in (unique, total - unique)])


def flen_dist(result: Result) -> Iterator[bytes]:
    yield ("\t".join(f"{chance:g}" for chance in result.fragment_lengths) + "\n\n").encode()


def fld_histogram(result: Result) -> Iterator[bytes]:
    """Evenly spaced draws, where salmon's are random."""
    drawn = np.rint(np.cumsum(result.fragment_lengths) * FLD_DRAWS)
    yield np.diff(drawn, prepend=0).astype("<i4").tobytes()


def eq_classes(result: Result, with_weights: bool) -> Iterator[bytes]:
    classes = result.classes
    ids, bounds = classes.transcripts.tolist(), list(pairwise(classes.offsets.tolist()))
    labels = ["\t".join(map(str, [last - first, *ids[first:last]])) for first, last in bounds]
    counts = classes.counts.tolist()
    if with_weights and bounds:
        weights = classes.weights / result.effective_lengths[classes.transcripts]
        weights /= np.repeat(np.add.reduceat(weights, classes.offsets[:-1]), np.diff(classes.offsets))
        shown = [f"\t{weight:g}" for weight in weights.tolist()]
        labels = [label + "".join(shown[first:last]) for label, (first, last) in zip(labels, bounds, strict=True)]
    else:
        merged = dict.fromkeys(labels, 0.0)
        for label, count in zip(labels, counts, strict=True):
            merged[label] += count
        labels, counts = list(merged), list(merged.values())
    yield f"{len(result.names)}\n{len(labels)}\n".encode()
    yield from _rows("%s\n", [result.names])
    yield from _rows("%s\t%.0f\n", [labels, counts])
