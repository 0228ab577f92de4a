"""Calling the quasi mapper directly, and a slow, obvious aligner to hold it against."""

from pathlib import Path

import numpy as np

from helpers import random_bases, reverse_complement
from quantplug.api import (
    Fate,
    IndexData,
    IndexSetup,
    MapperSetup,
    Orientation,
    PackedSequences,
    ReadBatch,
    Reads,
    Reference,
)
from quantplug.support.arrays import read_only
from quantplug_builtin.mappers.quasi.index import build_index
from quantplug_builtin.mappers.quasi.mapper import QuasiMapper
from quantplug_builtin.mappers.quasi.options import QuasiOptions

RNG = np.random.default_rng(0)
GENE, OTHER, INTRON = (random_bases(RNG, 900) for _ in range(3))
ADAPTER = "AGATCGGAAGAGCACACGTCTGAACTCCAGTCACATCTCGTATGCCGTCTTCTGCTTG"


def codes(bases):
    return np.array(["ACGTN".index(base) for base in bases], np.uint8)


def reference_of(sequences):
    names = np.array([f"t{at}".encode() for at in range(len(sequences))])
    return Reference(names, np.array([len(bases) for bases in sequences]), PackedSequences.of(map(codes, sequences)))


def reads_of(sequences):
    text = np.frombuffer(("".join(sequences) + "\n" * 128).encode(), np.uint8).copy()
    lengths = np.array([len(bases) for bases in sequences], np.int32)
    starts = (np.cumsum(lengths) - lengths).astype(np.int32)
    return Reads(text, starts, lengths, starts, lengths * 0, lengths * 0 - 1)


def as_loaded(index):
    return IndexData({name: read_only(array) for name, array in index.arrays.items()}, index.settings)


class Quasi:
    def __init__(self, sequences, k=31, decoys=None, library_type="A", **options):
        reference = sequences if isinstance(sequences, Reference) else reference_of(sequences)
        index = build_index(k, IndexSetup(reference, iter(map(codes, decoys)) if decoys else None, 1))
        self.index = index = as_loaded(index)
        self.mapper = QuasiMapper(
            QuasiOptions(**options), MapperSetup(reference, index, library_type, 1000, 1, Path(), Path())
        )

    def rows(self, *mates):
        """One fragment's hits: (transcript, start, length, orientation, log probability)."""
        hits = self.mapper.map(ReadBatch(tuple(reads_of([mate]) for mate in mates)))
        rows = zip(*(column.tolist() for column in hits[2:]), strict=True)
        return [(*row[:3], Orientation(row[3]).name, row[4]) for row in rows] or Fate(hits.fate[0])

    def __call__(self, *mates):
        """One fragment's fate if it has no hit; else {transcript: (start, length, orientation, log probability)}."""
        rows = self.rows(*mates)
        if isinstance(rows, Fate):
            return rows
        assert len({row[0] for row in rows}) == len(rows)
        return {row[0]: row[1:] for row in rows}


def gapped_score(read, transcript, match=2, mismatch=-4, gap_open=6, gap_extend=2, softclip=False):
    """The best score of the whole read anywhere on one strand: Gotoh's recurrences over the full matrix."""
    target = codes("N" * 40 + transcript + "A" * 40)
    steps = gap_extend * np.arange(len(target) + 1)
    best, inserting, top = np.zeros(len(target) + 1), np.full(len(target) + 1, -np.inf), 0
    for base in codes(read):
        inserting = np.maximum(inserting, best - gap_open) - gap_extend
        diagonal = best[:-1] + np.where((target == base) & (base < 4), match, mismatch)
        best = np.maximum(inserting, np.append(-np.inf, diagonal))
        best = np.maximum(best, np.maximum.accumulate(best + steps) - steps - gap_open)
        if softclip:
            best = best.clip(0)
            top = max(top, best.max())
    return int(top if softclip else best.max())


def ungapped_score(read, transcript):
    windows = np.lib.stride_tricks.sliding_window_view(codes("N" * 40 + transcript + "A" * 40), len(read))
    matches = ((windows == codes(read)) & (windows < 4)).sum(axis=1).max()
    return int(6 * matches - 4 * len(read))


def on_either_strand(score, read, transcript, **scores):
    return max(score(read, transcript, **scores), score(reverse_complement(read), transcript, **scores))


def mutated(bases, *places):
    return "".join(reverse_complement(base) if at in places else base for at, base in enumerate(bases))


def changed(bases, *places):
    letters = list(bases)
    for at in places:
        letters[at] = {"A": "C", "C": "G", "G": "T", "T": "A", "N": "A"}[letters[at]]
    return "".join(letters)


def with_errors(rng, bases, first):
    """Mismatches, an N or an indel, all from base `first` on."""
    for _ in range(rng.integers(4)):
        at, size = rng.integers(first, len(bases) - 4), rng.integers(1, 5)
        bases = [
            changed(bases, at),
            changed(bases, at),
            bases[:at] + "N" + bases[at + 1 :],
            bases[:at] + random_bases(rng, size) + bases[at:],
            bases[:at] + bases[at + size :],
        ][rng.integers(5)]
    return bases
