"""How many different k-mers a reference has, estimated in little memory by linear counting (Whang and others, 1990)."""

import math

import numpy as np

from quantplug.api import Bytes, Int64s, Reference, kernel
from quantplug_builtin.mappers.kmer.table import hash_of, list_kmers

CELLS = 1 << 20
SAFE_MARGIN = 1.01  # several standard errors


def distinct_kmers(k: int, reference: Reference) -> int:
    """Slightly too many, rather than too few. A k-mer and its reverse complement are one.

    Each k-mer is hashed to one of M cells, where M is at least the number of bases, and only the first m are kept.
    If z of those stay empty, there are about M · ln(m / z) different k-mers.
    """
    all_cells = max(int(reference.lengths.sum()), CELLS)
    is_hit, kmers = np.zeros(CELLS, np.uint8), np.empty(reference.lengths.max(initial=0) + 1, np.int64)
    for transcript in range(len(reference)):
        _mark(reference.codes(transcript), k, kmers, int(CELLS / all_cells * 2**32), is_hit)
    return int(SAFE_MARGIN * all_cells * math.log(CELLS / (CELLS - np.count_nonzero(is_hit))))


@kernel
def _mark(codes: Bytes, k: int, kmers: Int64s, kept_below: int, is_hit: Bytes) -> None:
    for kmer in kmers[: list_kmers(codes, k, kmers)]:
        hashed = hash_of(kmer >> 1)
        if hashed < kept_below:
            is_hit[hashed * CELLS // kept_below] = 1
