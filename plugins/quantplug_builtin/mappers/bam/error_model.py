"""The alignment model of Patro et al. 2017: a first-order Markov chain over the columns of an alignment.

Each mate has a chain for each bin of the read. A step's probability is that of its kind (aligned, inserted, deleted
or clipped) times that of the read's base, given the state before and the transcript's base. The transcript's own
bases carry no probability, so its composition favours no hit.
"""

from typing import NamedTuple

import numpy as np

from quantplug.api import Curve, Float32s, Floats, Hits, Int32s, Int64s, Learned, PackedSequences, inline, kernel
from quantplug_builtin.mappers.bam.entries import OPERATION_COUNT, READ_LENGTH, SPAN
from quantplug_builtin.mappers.bam.pairing import ABSENT, Paired
from quantplug_builtin.mappers.bam.paths import (
    CLIP,
    GAP,
    STATES,
    SYMBOLS,
    N,
    Workspace,
    path_digest,
    source_of_bases,
    trace,
)
from quantplug_builtin.mappers.bam.records import mix
from quantplug_builtin.mappers.bam.regroup import Batch

TRAINING_STEPS = 10_000_000
PRIOR_STEPS = 20.0  # what a broader estimate weighs against the counts of a narrower one
PRIOR_MISMATCH = 0.01

ALIGNED, INSERTED, DELETED, CLIPPED = range(4)  # a gap on both sides adds up to CLIPPED
_ON_TRANSCRIPT, _IN_READ = np.divmod(np.arange(STATES), SYMBOLS)
KINDS = (_ON_TRANSCRIPT == GAP) * INSERTED + (_IN_READ == GAP) * DELETED
# From each kind, and from the start, to each kind.
PRIOR_KINDS = np.array(
    [
        [0.997, 0.0005, 0.0005, 0.002],
        [0.7, 0.29, 0.005, 0.005],
        [0.7, 0.005, 0.29, 0.005],
        [0.1, 0.0005, 0.0005, 0.899],
        [0.95, 0.0005, 0.0005, 0.049],
    ]
)
KINDS_BEFORE = np.append(KINDS, len(PRIOR_KINDS) - 1)


class _Alignments(NamedTuple):
    entries: Int32s
    members: Int64s
    offsets: Int64s
    hits: Hits
    mates: Int64s
    packed: PackedSequences
    bins: int
    work: Workspace


class ErrorModel:
    def __init__(self, packed: PackedSequences, bins: int) -> None:
        self._packed, self._bins = packed, bins
        self._counts = np.zeros((2, bins, STATES + 1, STATES), np.int64)
        self._table = log_probabilities(self._counts)

    def score(self, batch: Batch, paired: Paired) -> None:
        """Fill in the hits' log probabilities."""
        _score(self._alignments(batch, paired), self._table.ravel())

    def observe(self, batch: Batch, paired: Paired) -> bool:
        """Count the steps of each fragment's best hit. Returns whether there are enough to learn from."""
        self.score(batch, paired)
        wanted = TRAINING_STEPS - int(self._counts.sum())
        return _count(self._alignments(batch, paired), self._counts.ravel(), wanted) >= wanted

    def freeze(self) -> None:
        self._table = log_probabilities(self._counts)

    def learned(self) -> Learned:
        by_state, lines = self._counts.sum(axis=2), {}
        errors = {
            "mismatches": (_ON_TRANSCRIPT < N) & (_IN_READ < N) & (_ON_TRANSCRIPT != _IN_READ),
            "inserted or deleted": (KINDS == INSERTED) | (KINDS == DELETED),
        }
        for mate, counts in enumerate(by_state, 1):
            for name, states in errors.items() if counts.any() else ():
                lines[f"read {mate}, {name}"] = counts[:, states].sum(1) / np.maximum(counts[:, :CLIP].sum(1), 1)
        middles = (np.arange(self._bins) + 0.5) / self._bins
        curves = [Curve("Alignment errors", "share of the read", middles, lines, "errors per base")] if lines else []
        return Learned({"error_counts": self._counts, "error_log_probabilities": self._table}, curves)

    def _alignments(self, batch: Batch, paired: Paired) -> _Alignments:
        work = Workspace.of(_longest_path(batch.entries, batch.members))
        fragments = batch.entries, batch.members, batch.offsets
        return _Alignments(*fragments, paired.hits, paired.mates, self._packed, self._bins, work)


def _smoothed(counts: Int64s, prior: Floats) -> Floats:
    """Shares along the last axis, of counts by mate, bin and state before.

    Rare contexts lean on the counts of all mates and bins, those on all states before of their kind, and those on
    the prior.
    """

    def shares(seen: Int64s, broader: Floats) -> Floats:
        """(n + k q) / (Σ n + k), for the counts n, the broader estimate q, and k = PRIOR_STEPS."""
        return (seen + PRIOR_STEPS * broader) / (seen.sum(axis=-1, keepdims=True) + PRIOR_STEPS)  # type: ignore[no-any-return]

    pooled = counts.sum(axis=(0, 1))
    by_kind = np.array([pooled[kind == KINDS_BEFORE].sum(axis=0) for kind in range(len(PRIOR_KINDS))])
    return shares(counts, shares(pooled, shares(by_kind, prior)[KINDS_BEFORE]))


def log_probabilities(counts: Int64s) -> Float32s:
    """Of each step, from counts by mate, bin, state before and state."""
    kinds = _smoothed(counts @ (KINDS[:, None] == np.arange(4)), PRIOR_KINDS)
    columns = counts.reshape(*counts.shape[:3], SYMBOLS, SYMBOLS)
    # An inserted or clipped base, or one opposite an N, could be any of the four. A deletion reads none.
    bases = np.full(columns.shape, 0.25)
    bases[..., :GAP, GAP] = 1
    bases[..., :N, :N] = _smoothed(columns[..., :N, :N], np.where(np.eye(N), 1 - PRIOR_MISMATCH, PRIOR_MISMATCH / 3))
    return np.log(kinds[..., KINDS] * bases.reshape(counts.shape)).astype(np.float32)  # type: ignore[no-any-return]


@kernel
def _longest_path(entries: Int32s, members: Int64s) -> int:
    longest = 0
    for member in members:
        longest = max(longest, entries[member + READ_LENGTH] + entries[member + SPAN])
    return longest


@inline
def _trace(given: _Alignments, fragment: int, member: int) -> int:
    entries = given.entries
    source = source_of_bases(entries, given.members[given.offsets[fragment] : given.offsets[fragment + 1]], member)
    return trace(entries[member:], entries[source:], given.packed, given.bins, given.work)


@inline
def _can_tell_apart(given: _Alignments, first: int, last: int) -> bool:
    """Whether hits all have CIGARs, and differ in their paths."""
    if last - first < 2:
        return False
    differ, shared = False, 0
    for hit in range(first, last):
        digest = 0
        for member in given.mates[hit]:
            if member != ABSENT:
                if given.entries[member + OPERATION_COUNT] == 0:
                    return False
                if not differ:
                    digest = mix(digest, path_digest(given.entries[member:], given.packed))
        differ, shared = differ or (hit > first and digest != shared), digest
    return differ


@kernel
def _score(given: _Alignments, table: Float32s) -> None:
    """log P(hit) = Σ over its mates m, and over their columns i, of log P(sᵢ | sᵢ₋₁, m, bᵢ)

    sᵢ is the state of column i, and bᵢ the bin of the read that it is in. Hits that all have one path stay at 0.
    """
    hits = given.hits
    for fragment in range(len(hits.fate)):
        first, last = hits.offsets[fragment], hits.offsets[fragment + 1]
        if not _can_tell_apart(given, first, last):
            continue
        for mate in range(2):
            last_digest, total = 0, 0.0
            for hit in range(first, last):
                member = given.mates[hit, mate]
                if member == ABSENT:
                    continue
                digest = path_digest(given.entries[member:], given.packed)
                if digest != last_digest:
                    last_digest, total = digest, 0.0
                    for cell in given.work.cells[: _trace(given, fragment, member)]:
                        total += table[cell]
                hits.log_probability[hit] += total


@kernel
def _count(given: _Alignments, counts: Int64s, wanted: int) -> int:
    hits, steps = given.hits, 0
    for fragment in range(len(hits.fate)):
        best = hits.offsets[fragment]
        if best == hits.offsets[fragment + 1] or steps >= wanted:
            continue
        for hit in range(best + 1, hits.offsets[fragment + 1]):
            best = hit if hits.log_probability[hit] > hits.log_probability[best] else best
        for member in given.mates[best]:
            if member != ABSENT:
                for cell in given.work.cells[: _trace(given, fragment, member)]:
                    counts[cell] += 1
                    steps += 1
    return steps
