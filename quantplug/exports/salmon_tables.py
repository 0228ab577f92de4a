"""salmon's tables and binary files, as bytes."""

from collections.abc import Iterator, Sequence
from itertools import chain, compress, pairwise
from typing import Any

import numpy as np

from quantplug.exports.decimals import decimal_rows
from quantplug.jit.decorators import kernel
from quantplug.results.result import Result
from quantplug.support.arrays import Floats, Int32s, Int64s
from quantplug.support.hdf5 import encode_names

HEADER = "Name\tLength\tEffectiveLength\tTPM\tNumReads\n"
FLD_DRAWS = 10_000
ROWS_AT_ONCE = 50_000


def _rows(template: str, columns: Sequence[Sequence[Any]]) -> Iterator[bytes]:
    """One format call for many rows, which is much faster than one each."""
    for first in range(0, len(columns[0]), ROWS_AT_ONCE):
        part = [column[first : first + ROWS_AT_ONCE] for column in columns]
        yield (template * len(part[0]) % tuple(chain.from_iterable(zip(*part, strict=True)))).encode()


def quant_sf(result: Result, decimals: int) -> Iterator[bytes]:
    columns = (result.lengths, 0), (result.effective_lengths, decimals), (result.tpm, 6), (result.counts, decimals)
    yield HEADER.encode()
    yield decimal_rows(columns, result._encoded_names)


def quant_genes_sf(result: Result, decimals: int) -> Iterator[bytes]:
    genes = result.genes
    assert genes
    columns = (genes.lengths, decimals), (genes.effective_lengths, decimals), (genes.tpm, 6), (genes.counts, decimals)
    yield HEADER.encode()
    yield decimal_rows(columns, encode_names(genes.names))


def ambig_info(result: Result) -> Iterator[bytes]:
    classes = result.classes
    unique, ambiguous = np.zeros((2, classes.transcript_count))
    _count_by_ambiguity(classes.offsets, classes.transcripts, classes.counts, unique, ambiguous)
    yield b"UniqueCount\tAmbigCount\n"
    yield decimal_rows([(unique, 0), (ambiguous, 0)])


@kernel
def _count_by_ambiguity(
    offsets: Int64s, transcripts: Int32s, counts: Floats, unique: Floats, ambiguous: Floats
) -> None:
    for row in range(len(counts)):
        totals = unique if offsets[row + 1] - offsets[row] == 1 else ambiguous
        for entry in range(offsets[row], offsets[row + 1]):
            totals[transcripts[entry]] += counts[row]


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
    # Fitted or weighed fragments are not whole. Rounding their running total keeps the sum.
    whole = np.diff(np.rint(np.cumsum(counts)), prepend=0)
    labels, counts = list(compress(labels, whole)), whole[whole > 0].tolist()
    yield f"{len(result.names)}\n{len(labels)}\n".encode()
    yield from _rows("%s\n", [result.names])
    yield from _rows("%s\t%.0f\n", [labels, counts])
