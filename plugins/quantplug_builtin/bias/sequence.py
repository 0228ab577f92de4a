"""Sequence bias: variable-length Markov models of the bases around each end of a fragment (Roberts et al., 2011).

A window reads into the fragment, on the strand that is sequenced from that end. Its factor is a product over
its positions, of a term for the base there in its context. The terms are scaled in turn until the expected
windows, so weighted, have the observed counts of each base in each context. The plain ratio of two Markov
models lacks that property, and overcorrects where transcripts differ in composition.

    factor(window) = Π over positions j of term[j, base at j, the ORDERS[j] bases before j]
    term ← (observed count + prior) / (count expected without this term + prior)
"""

from typing import NamedTuple

import numpy as np

from quantplug.api import (
    BiasModel,
    Curve,
    Evidence,
    Float32s,
    Floats,
    Fragments,
    Int32s,
    Int64s,
    Learned,
    PackedSequences,
    Reference,
    bases_at,
    inline,
    kernel,
    reverse_complement,
    shift_right,
)
from quantplug_builtin.bias.smoothing import histogram

OUTSIDE = 3  # bases of the window before the fragment
ORDERS = (0, 1, 2, 2, 2, 2, 2, 2, 2)
WIDTH = len(ORDERS)
WINDOWS = 4**WIDTH  # also the number of a window that leaves its transcript, which has no bias
WINDOW_BITS = WINDOWS - 1
PRIOR_FRAGMENTS = 40.0  # added to both counts of a base in a context, which holds a rare one near no bias
ENDS = ("5", "3")
INSIDE = WIDTH - OUTSIDE
# A window's head is its first six bases, and its tail is its last five. Every term lies wholly in one of them.
HEAD_BASES, BEFORE_TAIL = 6, 4
HEADS, TAILS = 4**HEAD_BASES, 4 ** (WIDTH - BEFORE_TAIL)
HEAD_BITS, TAIL_BITS = HEADS - 1, TAILS - 1
WINDOWS_IN_A_WORD = 32 - WIDTH + 1


class Part(NamedTuple):
    """The head or the tail. Its terms are fitted on its own few thousand sequences, and not on all windows."""

    first_base: int
    sequences: int
    positions: range  # of its terms in the window

    def within(self, windows: Floats) -> Floats:
        """A view by later bases, this part's sequence, and earlier bases."""
        return windows.reshape(-1, self.sequences, 4**self.first_base)

    def totals(self, windows: Floats) -> Floats:
        """The total of the windows with each sequence in this part."""
        totals: Floats = np.einsum("ijk->j", self.within(windows))
        return totals

    def at(self, values: Floats, position: int) -> Floats:
        """A view of the sequences' values by later bases, the base at a position, its context, and earlier bases."""
        return values.reshape(-1, 4, 4 ** ORDERS[position], 4 ** (position - ORDERS[position] - self.first_base))

    def by_context(self, values: Floats, position: int) -> Floats:
        totals: Floats = self.at(values, position).sum(axis=0).sum(axis=2)
        return totals


PARTS = (Part(0, HEADS, range(HEAD_BASES)), Part(BEFORE_TAIL, TAILS, range(HEAD_BASES, WIDTH)))


class SplitTables(NamedTuple):
    """factor[window, end] = heads[2 × its head + end] × tails[2 × its tail + end], on the transcript's strand.

    These two fit in the processor's first cache, and one table of all windows would not fit in the second.
    """

    heads: Float32s
    tails: Float32s

    @classmethod
    def of(cls, factors: Floats) -> "SplitTables":
        """The factors of the head, or the tail, with A for the other bases. What both count is divided out once."""
        heads, tails = factors[:HEADS], factors[:: 4**BEFORE_TAIL]
        shared = tails[np.arange(TAILS) % 4 ** (HEAD_BASES - BEFORE_TAIL)]
        return cls(heads.astype(np.float32).ravel(), (tails / shared).astype(np.float32).ravel())


class SequenceBias(BiasModel):
    def __init__(self, reference: Reference) -> None:
        self._packed = reference.packed
        self._tables = np.ones((len(ENDS), WINDOWS + 1))
        self._split_tables = SplitTables.of(np.ones((WINDOWS, len(ENDS))))
        self._longest = int(reference.lengths.max())
        self._reverse_complements = _reverse_complements()
        self._terms = [[np.ones((4, 4**order)) for order in ORDERS] for _ in ENDS]
        self._counts: list[tuple[list[Floats], list[Floats]]] = []

    def features(self, fragments: Fragments) -> Int32s:
        windows = np.empty((len(ENDS), len(fragments.start)), np.int32)
        _windows(self._packed, fragments, windows[0], windows[1])
        return windows

    def fit(self, observed: Evidence, expected: Evidence) -> None:
        self._counts = []
        for end, table in enumerate(self._tables):
            # Without the other end's factor, this end would be blamed for that one's effect too.
            drawn = np.zeros(WINDOWS + 1)
            _tally(expected.features[end], expected.weights, expected.features[1 - end], self._tables[1 - end], drawn)
            sequenced = observed.known_ends >> end & 1
            seen = histogram(observed.features[end], observed.weights * sequenced, WINDOWS + 1)
            seen_by_context = _by_context(seen[:WINDOWS])
            self._counts.append((seen_by_context, _by_context(drawn[:WINDOWS])))
            _scale_terms(self._terms[end], table[:WINDOWS], seen_by_context, drawn[:WINDOWS])
        on_forward_strand = self._tables[0, :WINDOWS], self._tables[1].take(self._reverse_complements)
        self._split_tables = SplitTables.of(np.column_stack(on_forward_strand))

    def factors(self, features: Int32s) -> Floats:
        products = np.empty(features.shape[1])
        _products(features, self._tables, products)
        return products

    def mean_factors(self, fragments: Fragments, spans: Int32s) -> Floats:
        """The factor jumps from base to base, so a mean over a few drawn fragments would be mostly noise."""
        means, sums = np.empty(len(spans)), np.empty(2 * (self._longest + WIDTH + WINDOWS_IN_A_WORD))
        _mean_factors(self._packed, self._split_tables, fragments, spans, sums, means)
        return means

    def learned(self) -> Learned:
        arrays, curves = {}, []
        files: dict[str, bytes] = {}
        for end, table, (seen, drawn) in zip(ENDS, self._tables, self._counts, strict=True):
            ratios = _base_factors(table[:WINDOWS])
            arrays[f"base_factors_{end}"] = ratios
            places = np.arange(WIDTH, dtype=float) - OUTSIDE
            lines = dict(zip("ACGT", ratios, strict=True))
            curves.append(Curve(f"Sequence bias at the {end}′ end", "position from the fragment's end", places, lines))
            files |= {f"obs{end}_seq.gz": _salmon_file(seen), f"exp{end}_seq.gz": _salmon_file(drawn)}
        return Learned(arrays, curves, files)


def _reverse_complements() -> Int64s:
    """Each window as the other strand reads it. A window has one axis for each base, and code c pairs with 3 − c."""
    return np.flip(np.arange(WINDOWS).reshape([4] * WIDTH)).T.ravel()


def _scale_terms(terms: list[Floats], table: Floats, seen: list[Floats], drawn: Floats) -> None:
    """Updates each term once, and `table` with it. `drawn` is the expected count of each window without bias."""
    for part in PARTS:
        predicted = part.totals(drawn * table + 1e-12)
        part_change = np.ones(len(predicted))
        for position in part.positions:
            totals, term = part.by_context(predicted, position), terms[position]
            without = totals * (seen[position].sum() / totals.sum()) / term
            change = (seen[position] + PRIOR_FRAGMENTS) / (without + PRIOR_FRAGMENTS) / term
            term *= change
            for values in (predicted, part_change):
                part.at(values, position)[...] *= change[:, :, None]
        part.within(table)[...] *= part_change[:, None]
    table /= np.average(table, weights=drawn + 1e-12)


def _by_context(windows: Floats) -> list[Floats]:
    """For each position, counts by its base and by its context."""
    totals = {part: part.totals(windows) for part in PARTS}
    return [part.by_context(totals[part], position) for part in PARTS for position in part.positions]


def _base_factors(table: Floats) -> Floats:
    """The mean factor of the windows with each base at each position."""
    sums = np.array([counts.sum(axis=1) for counts in _by_context(table)]).T
    factors: Floats = sums / sums.mean(axis=0)
    return factors


def _salmon_file(counts: list[Floats]) -> bytes:
    log_chances, marginals = np.zeros((WIDTH, 64)), np.zeros((WIDTH, 4))
    for position, (order, table) in enumerate(zip(ORDERS, counts, strict=True)):
        chances = (table + 1) / (table + 1).sum(axis=0)
        # salmon numbers a context with its first base as the most significant digit.
        log_chances[position, : chances.size] = np.log(chances).reshape([4] * (order + 1)).T.ravel()
        marginals[position] = (table + 1).sum(axis=1) / (table + 1).sum()
    shifts, widths = range(2 * WIDTH - 2, -1, -2), [2 * order + 2 for order in ORDERS]
    header = np.array([WIDTH, OUTSIDE, WIDTH - OUTSIDE - 1, *ORDERS, *shifts, *widths], "<i4")
    matrices = (np.array(matrix.shape[::-1], "<i8").tobytes() + matrix.tobytes() for matrix in (log_chances, marginals))
    return header.tobytes() + b"".join(matrices)


@kernel
def _tally(windows: Int32s, weights: Floats, other_windows: Int32s, other_table: Floats, counts: Floats) -> None:
    """counts[w] = Σ weight × the factor at the other end, over the fragments with the window w at this end."""
    for at in range(len(windows)):
        counts[windows[at]] += weights[at] * other_table[other_windows[at]]


@kernel
def _products(windows: Int32s, tables: Floats, products: Floats) -> None:
    for at in range(len(products)):
        products[at] = tables[0, windows[0, at]] * tables[1, windows[1, at]]


@kernel
def _windows(packed: PackedSequences, fragments: Fragments, fives: Int32s, threes: Int32s) -> None:
    """The window at each end of each fragment, as a number with two bits for a base."""
    for at in range(len(fives)):
        transcript = fragments.transcript[at]
        lowest, highest = packed.starts[transcript], packed.starts[transcript + 1] - WIDTH
        start = lowest + fragments.start[at]
        first5, first3 = start - OUTSIDE, start + fragments.length[at] - INSIDE
        fives[at] = threes[at] = WINDOWS
        if lowest <= first5 <= highest:
            fives[at] = bases_at(packed.words, first5) & WINDOW_BITS
        if lowest <= first3 <= highest:
            threes[at] = shift_right(reverse_complement(bases_at(packed.words, first3)), 64 - 2 * WIDTH)


@inline
def _accumulate(packed: PackedSequences, tables: SplitTables, transcript: int, sums: Floats) -> None:
    """sums[2 k + end] = the total factor of the transcript's windows that begin before base k − INSIDE."""
    origin = packed.starts[transcript]
    length = packed.starts[transcript + 1] - origin
    whole_windows = max(length - WIDTH + 1, 0)
    for row in range(INSIDE + 1):  # a window that leaves the transcript has the factor 1
        sums[2 * row] = sums[2 * row + 1] = row
    total5 = total3 = float(INSIDE)
    for first in range(0, whole_windows, WINDOWS_IN_A_WORD):
        bases = bases_at(packed.words, origin + first)
        for step in range(WINDOWS_IN_A_WORD):  # a fixed count is faster; the rows past the end are written again below
            window, row = bases >> 2 * step, first + step + INSIDE + 1
            head, tail = window & HEAD_BITS, window >> 2 * BEFORE_TAIL & TAIL_BITS
            total5 += tables.heads[2 * head] * tables.tails[2 * tail]
            total3 += tables.heads[2 * head + 1] * tables.tails[2 * tail + 1]
            sums[2 * row], sums[2 * row + 1] = total5, total3
    for row in range(whole_windows + INSIDE + 1, length + WIDTH):
        sums[2 * row], sums[2 * row + 1] = sums[2 * row - 2] + 1, sums[2 * row - 1] + 1


@kernel
def _mean_factors(
    packed: PackedSequences, tables: SplitTables, fragments: Fragments, spans: Int32s, sums: Floats, means: Floats
) -> None:
    """mean = (Σ f5(s) / n) × (Σ f3(s + length) / n), over the n starts s that a fragment stands for.

    Fragment lengths vary, so the factors f5 and f3 at the two ends are taken as independent.
    """
    summed = -1
    for at in range(len(means)):
        if fragments.transcript[at] != summed:
            summed = fragments.transcript[at]
            _accumulate(packed, tables, summed, sums)
        span = spans[at]
        start = fragments.start[at] - span // 2
        row5, row3 = start - OUTSIDE + INSIDE, start + fragments.length[at]
        total5 = sums[2 * (row5 + span)] - sums[2 * row5]
        total3 = sums[2 * (row3 + span) + 1] - sums[2 * row3 + 1]
        means[at] = total5 * total3 / (span * span)
