"""Sequence bias: variable-length Markov models of the bases around each end of a fragment (Roberts et al., 2011).

A window reads into the fragment, on the strand that is sequenced from that end. Its factor is its probability
under a model of the observed windows over that under a model of the expected ones.
"""

import numpy as np

from quantplug.api import (
    BiasModel,
    Curve,
    Evidence,
    Floats,
    Fragments,
    Int64s,
    Learned,
    PackedSequences,
    Reference,
    bases_at,
    kernel,
    reverse_complement,
    shift_right,
)

OUTSIDE = 3  # bases of the window before the fragment
ORDERS = (0, 1, 2, 2, 2, 2, 2, 2, 2)
WIDTH = len(ORDERS)
WINDOWS = 4**WIDTH  # also the number of a window that leaves its transcript, which has no bias
PRIOR_FRAGMENTS = 200.0  # a context seen less often than this leans on the base alone
ENDS = ("5", "3")


class SequenceBias(BiasModel):
    def __init__(self, reference: Reference) -> None:
        self._packed = reference.packed
        self._tables = np.ones((len(ENDS), WINDOWS + 1))
        self._counts: list[tuple[list[Floats], list[Floats]]] = []

    def features(self, fragments: Fragments) -> Int64s:
        windows = np.empty((len(ENDS), len(fragments.start)), np.int64)
        _windows(self._packed, fragments, windows[0], windows[1])
        return windows

    def fit(self, observed: Evidence, expected: Evidence) -> None:
        self._counts = []
        for end, table in enumerate(self._tables):
            seen, drawn = (
                np.bincount(side.features[end], weights, WINDOWS + 1)[:WINDOWS]
                for side, weights in (
                    (observed, observed.weights * (observed.known_ends >> end & 1)),
                    (expected, expected.weights),
                )
            )
            self._counts.append((_by_context(seen), _by_context(drawn)))
            factors = np.ones(1)
            for order, ratios in zip(ORDERS, map(_ratios, *self._counts[-1]), strict=True):
                # Each further base is a more significant digit of a window's number.
                factors = (ratios[:, :, None] * factors.reshape(4**order, -1)).ravel()
            table[:WINDOWS] = factors / np.average(factors, weights=drawn + 1e-9)

    def factors(self, features: Int64s) -> Floats:
        return self._tables[0].take(features[0]) * self._tables[1].take(features[1])

    def learned(self) -> Learned:
        arrays, curves, files = {}, [], {}
        for end, (seen, drawn) in zip(ENDS, self._counts, strict=True):
            ratios = np.array([_base_ratios(*counts) for counts in zip(seen, drawn, strict=True)]).T
            arrays[f"base_factors_{end}"] = ratios
            places = np.arange(WIDTH, dtype=float) - OUTSIDE
            lines = dict(zip("ACGT", ratios, strict=True))
            curves.append(Curve(f"Sequence bias at the {end}′ end", "position from the fragment's end", places, lines))
            files |= {f"obs{end}_seq.gz": _salmon_file(seen), f"exp{end}_seq.gz": _salmon_file(drawn)}
        return Learned(arrays, curves, files)


def _by_context(windows: Floats) -> list[Floats]:
    """For each position, counts by its base and by its context."""
    counts = []
    for order in reversed(ORDERS):
        counts.append(windows.reshape(4, 4**order, -1).sum(axis=2))
        windows = windows.reshape(4, -1).sum(axis=0)
    return counts[::-1]


def _base_ratios(seen: Floats, drawn: Floats) -> Floats:
    background = (drawn.sum(axis=1) + 1) / (drawn.sum() + 4)
    shares: Floats = (seen.sum(axis=1) + PRIOR_FRAGMENTS * background) / (seen.sum() + PRIOR_FRAGMENTS)
    return shares / background


def _ratios(seen: Floats, drawn: Floats) -> Floats:
    """Observed over expected probability of each base in each context."""
    background = (drawn + 1) / (drawn + 1).sum(axis=0)
    prior = background * _base_ratios(seen, drawn)[:, None]
    foreground = (seen + PRIOR_FRAGMENTS * prior / prior.sum(axis=0)) / (seen.sum(axis=0) + PRIOR_FRAGMENTS)
    ratios: Floats = foreground / background
    return ratios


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
    for at in range(len(fives)):
        low, high = packed.starts[fragments.transcript[at]], packed.starts[fragments.transcript[at] + 1]
        first = low + fragments.start[at] - OUTSIDE
        fives[at] = bases_at(packed.words, first) & WINDOWS - 1 if low <= first <= high - WIDTH else WINDOWS
        first += fragments.length[at] + 2 * OUTSIDE - WIDTH
        window = shift_right(reverse_complement(bases_at(packed.words, first)), 64 - 2 * WIDTH)
        threes[at] = window if low <= first <= high - WIDTH else WINDOWS
