"""The table's shape. The exons of all transcripts lie end to end on one axis, each transcript as on the forward strand.

A grid cuts that axis into cells. Each exon has a slot for every cell that it touches, and then one for the junction
after it. So all that one fragment adds to is close together in memory, and no table of junctions has to be built.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from quantplug.api import Int32s, Int64s, Reference

CELL_BITS = 7
CELL = 1 << CELL_BITS  # bases; about a read, so that finer cells would show little more
# A slot's columns: 1 if mate 1 is on the genome's reverse strand, plus SHARED if the fragment fits several places.
COLUMNS, SHARED = 4, 2

TARGET = np.dtype([(name, np.int32) for name in ("length", "first_exon", "last_exon", "strand")])


class Axis(NamedTuple):
    genes: Int32s  # of each target, or −1 if it is not counted
    # `last_exon` is one past its own, and `strand` is twice the number of the chromosome, plus 1 if it is reverse.
    targets: NDArray[np.void]
    edges: Int64s  # exon e lies from edges[e] to edges[e + 1]
    starts: Int64s  # of each exon on its chromosome


def slot_of(place: Int64s, exon: Int64s | int) -> Int64s:
    return place // CELL + 2 * exon


def axis_of(reference: Reference) -> Axis:
    """A variant of a transcript, such as an allele, has its exons. A target whose length does not fit is left out."""
    genes, exons, count = (
        reference.indexed_genes or reference.genes,
        reference.exons,
        reference.targets.transcript_count,
    )
    assert genes and exons
    size, row = exons.offsets[count], reference.targets.transcript.clip(0)
    edges = np.zeros(size + 1, np.int64)
    np.cumsum(np.subtract(exons.ends[:size], exons.starts[:size], edges[1:]), out=edges[1:])
    targets, first, last = np.empty(len(row), TARGET), exons.offsets[row], exons.offsets[row + 1]
    lengths = edges[last] - edges[first]
    # A clipped or an added poly-A tail may stand between a transcript's length and that of its exons.
    fits = (lengths > 0) & (lengths >= reference.lengths) & (lengths <= reference.full_lengths[row])
    fits &= (reference.targets.transcript >= 0) & (reference.lengths >= reference.lengths[row])
    targets["length"], targets["first_exon"], targets["last_exon"] = lengths, first, last
    targets["strand"] = 2 * exons.chromosome[row] + exons.is_reverse[row]
    counted_genes = np.where(fits, genes.of_transcript[row], -1).astype(np.int32)
    return Axis(counted_genes, targets, edges, np.array(exons.starts[:size], np.int64))
