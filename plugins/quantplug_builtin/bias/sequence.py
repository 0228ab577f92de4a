"""Sequence bias: variable-length Markov models of the bases around each end of a fragment (Roberts et al., 2011).

A window reads into the fragment, on the strand that is sequenced from that end. Its factor is a product over
its positions, of a term for the base there in its context. The terms are scaled in turn until the expected
windows, so weighted, have the observed counts of each base in each context. The plain ratio of two Markov
models lacks that property, and overcorrects where transcripts differ in composition.

    factor(window) = Π over positions j of term[j, base at j, the ORDERS[j] bases before j]
    term ← (observed count + prior) / (count expected without this term + prior)
"""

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


class SequenceBias(BiasModel):
    def __init__(self, reference: Reference) -> None:
        self._packed = reference.packed
        self._tables = np.ones((len(ENDS), WINDOWS + 1))
        self._forward_tables = np.ones((WINDOWS, len(ENDS)), np.float32)  # by the window on the transcript's strand
        self._reverse_complements = _reverse_complements()
        self._terms = [[np.ones((4, 4**order)) for order in ORDERS] for _ in ENDS]
        self._counts: list[tuple[list[Floats], list[Floats]]] = []

    def features(self, fragments: Fragments) -> Int64s:
        windows = np.empty((len(ENDS), len(fragments.start)), np.int64)
        _windows(self._packed, fragments, windows[0], windows[1])
        return windows

    def fit(self, observed: Evidence, expected: Evidence) -> None:
        self._counts = []
        for end, table in enumerate(self._tables):
            # Without the other end's factor, this end would be blamed for that one's effect too.
            other_end = self._tables[1 - end].take(expected.features[1 - end])
            sequenced = observed.known_ends >> end & 1
            seen = histogram(observed.features[end], observed.weights * sequenced, WINDOWS + 1)[:WINDOWS]
            drawn = histogram(expected.features[end], expected.weights * other_end, WINDOWS + 1)[:WINDOWS]
            self._counts.append((_by_context(seen), _by_context(drawn)))
            predicted = drawn * table[:WINDOWS] + 1e-12
            for position, (term, counts) in enumerate(zip(self._terms[end], self._counts[-1][0], strict=True)):
                totals = _at(predicted, position).sum(axis=0).sum(axis=2)
                without = totals * (seen.sum() / totals.sum()) / term
                change = (counts + PRIOR_FRAGMENTS) / (without + PRIOR_FRAGMENTS) / term
                term *= change
                for windows in (predicted, table[:WINDOWS]):
                    _at(windows, position)[...] *= change[:, :, None]
            table[:WINDOWS] /= np.average(table[:WINDOWS], weights=drawn + 1e-12)
        self._forward_tables[:, 0] = self._tables[0, :WINDOWS]
        self._forward_tables[:, 1] = self._tables[1].take(self._reverse_complements)

    def factors(self, features: Int64s) -> Floats:
        product: Floats = self._tables[0].take(features[0]) * self._tables[1].take(features[1])
        return product

    def mean_factors(self, fragments: Fragments, spans: Int32s) -> Floats:
        """The factor jumps from base to base, so a mean over a few drawn fragments would be mostly noise."""
        starts, transcripts = self._packed.starts, fragments.transcript
        longest = (starts[transcripts + 1] - starts[transcripts]).max(initial=0)
        means = np.empty(len(spans))
        _mean_factors(self._packed, self._forward_tables, fragments, spans, np.zeros((longest + WIDTH, 2)), means)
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


def _at(windows: Floats, position: int) -> Floats:
    """A view by later bases, the base at a position, its context, and earlier bases."""
    return windows.reshape(-1, 4, 4 ** ORDERS[position], 4 ** (position - ORDERS[position]))


def _by_context(windows: Floats) -> list[Floats]:
    """For each position, counts by its base and by its context."""
    return [_at(windows, position).sum(axis=0).sum(axis=2) for position in range(WIDTH)]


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
def _windows(packed: PackedSequences, fragments: Fragments, fives: Int64s, threes: Int64s) -> None:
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
def _accumulate(packed: PackedSequences, tables: Float32s, transcript: int, sums: Floats) -> None:
    """sums[k, end] = the total factor of the transcript's windows that begin before base k − INSIDE."""
    origin = packed.starts[transcript]
    length = packed.starts[transcript + 1] - origin
    total5 = total3 = 0.0
    for row in range(1, length + WIDTH):
        first = row - 1 - INSIDE
        if 0 <= first <= length - WIDTH:
            window = bases_at(packed.words, origin + first) & WINDOW_BITS
            total5, total3 = total5 + tables[window, 0], total3 + tables[window, 1]
        else:
            total5, total3 = total5 + 1, total3 + 1
        sums[row, 0], sums[row, 1] = total5, total3


@kernel
def _mean_factors(
    packed: PackedSequences, tables: Float32s, fragments: Fragments, spans: Int32s, sums: Floats, means: Floats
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
        total5, total3 = sums[row5 + span, 0] - sums[row5, 0], sums[row3 + span, 1] - sums[row3, 1]
        means[at] = (total5 / span) * (total3 / span)
