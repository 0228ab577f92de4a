"""Position bias: how coverage runs from a transcript's 5′ end to its 3′ end.

A fragment has d5 bases of its transcript before it, and d3 after it. On a transcript of length L its factor is

    D5(d5) × D3(d3) × R(d5 / (d5 + d3)) × level(L)

D5 and D3 go by distance, as degradation and incomplete copying do. R is one relative shape at all lengths.
Transcripts of different lengths tell the two kinds apart, and a curve that the data do not call for is held flat.

Reads show the shape of coverage within a transcript, but not its level beside transcripts of other lengths.
Decay only loses fragments, so the level gives D5 × D3 the value 1 on the best-covered stretch of every length.
A relative shape would cost all lengths alike, so the level lets R move fragments but not change their number.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from quantplug.api import BiasModel, Curve, Evidence, Floats, Fragments, Int32s, Int64s, Learned, Reference, kernel
from quantplug_builtin.bias.smoothing import Basis, RatioRegression, block_diagonal, histogram, roughness, tents
from quantplug_builtin.bias.tips import TIP_REACH

# Distances are binned, finely near an end and then by steps of a tenth. A cell is a bin of d5 and a bin of d3.
DISTANCE_STEP = 4  # bases
DISTANCES = np.arange(8192) * DISTANCE_STEP + (DISTANCE_STEP - 1) / 2
BIN_OF_STEP = (7 * np.log2(1 + DISTANCES / 60)).astype(np.int64)
BINS = int(BIN_OF_STEP[-1]) + 1
KNOTS = 22  # of each curve
CURVE_SIZES = (0.01, 0.15, 1.0)  # scales of a curve's prior: as good as flat, mild, and free
PEAK_BASES = 200  # the stretch over which the best coverage is averaged
PILE_UP = 3.0  # times as many fragments in the outermost bin as in the next ones
GRID_LENGTHS, GRID_STARTS = 80, 400
LENGTH_CLASSES, PLACE_BINS = 5, 20  # of the report and of salmon's files


class Positions(NamedTuple):
    fragments: Fragments
    cells: Int64s


class PositionBias(BiasModel):
    weighs_hits = True

    def __init__(self, reference: Reference) -> None:
        self._lengths = reference.lengths
        self._distinct_lengths, self._length_ranks = np.unique(self._lengths, return_inverse=True)
        ranks = np.arange(1, LENGTH_CLASSES + 1) * max(len(reference) // LENGTH_CLASSES, 1)
        self._class_bounds = np.sort(reference.full_lengths)[ranks.clip(max=len(reference) - 1)]
        self._classes = np.searchsorted(self._class_bounds[:-1], self._lengths)

        bin_middles = np.bincount(BIN_OF_STEP, DISTANCES) / np.bincount(BIN_OF_STEP)
        bins5, bins3 = np.divmod(np.arange(BINS**2), BINS)
        both_distances = bin_middles[bins5] + bin_middles[bins3]
        places = (bins5 / (BINS - 1), bins3 / (BINS - 1), bin_middles[bins5] / both_distances)
        self._basis = Basis.of(np.hstack([tents(place, np.linspace(0, 1, KNOTS)) for place in places]))
        # Only cells of about one transcript length are compared, since the level of a length is unknown.
        self._length_groups = _bins_of(both_distances)
        free = roughness(KNOTS, 3.0, 0.5, 0.15)
        self._priors = [block_diagonal([free / size**2 for size in sizes]) for sizes in product(CURVE_SIZES, repeat=3)]

        self._free_coefficients = self._coefficients = np.zeros(3 * KNOTS)
        self._decay = self._shape = np.ones(BINS**2)  # D5 × D3, and that times R, for each cell
        self._levels = np.ones(len(reference))
        self._fragment_length = 1.0
        self._evidence: dict[str, tuple[Fragments, Floats]] = {}

    def features(self, fragments: Fragments) -> Positions:
        cells = np.empty(len(fragments.start), np.int64)
        _find_cells(fragments, self._lengths, BIN_OF_STEP, cells)
        return Positions(fragments, cells)

    def fit(self, observed: Evidence, expected: Evidence) -> None:
        seen, drawn = (histogram(side.features.cells, side.weights, BINS**2) for side in (observed, expected))
        regression = RatioRegression(seen, _without_pile_ups(seen, drawn), self._basis, self._length_groups)
        self._free_coefficients = regression.fit(self._priors[-1], self._free_coefficients)
        prior = regression.likeliest_prior(self._priors, self._free_coefficients)
        self._coefficients = regression.fit(prior, self._coefficients)
        self._shape = self._basis.ratios(self._coefficients)
        self._decay = self._basis.ratios(np.append(self._coefficients[:-KNOTS], np.zeros(KNOTS)))

        self._fragment_length = float(np.average(observed.features.fragments.length, weights=observed.weights))
        grid = np.unique(np.geomspace(1, self._lengths.max(), GRID_LENGTHS).round())
        levels = np.interp(self._distinct_lengths, grid, self._levels_of(grid))
        self._levels = levels.take(self._length_ranks)
        self._evidence = {
            name: (side.features.fragments, side.weights) for name, side in (("obs", observed), ("exp", expected))
        }

    def factors(self, features: Positions) -> Floats:
        factors = np.empty(len(features.cells))
        _look_up(features.cells, self._shape, features.fragments.transcript, self._levels, factors)
        return factors

    def learned(self) -> Learned:
        typical = [int(np.median(self._lengths[self._classes == at])) for at in np.unique(self._classes)]
        lengths = np.array(typical, float)
        profiles = self._shape[self._cells_along(lengths)] * self._levels_of(lengths)[:, None]
        lines = {f"{length:,} bases": profile for length, profile in zip(typical, profiles, strict=True)}
        curve = Curve("Position bias", "place from 5′ to 3′, %", np.linspace(0, 100, GRID_STARTS), lines)
        files = {}
        for side, (fragments, weights) in self._evidence.items():
            for end, bases in (("5", fragments.start), ("3", fragments.start + fragments.length - 1)):
                files[f"{side}{end}_pos.gz"] = self._salmon_file(fragments, bases, weights)
        return Learned({"lengths": np.array(typical), "profiles": profiles}, [curve], files)

    def _cells_along(self, lengths: Floats) -> Int64s:
        """For each length, the cells of typical fragments, evenly from one end of a transcript to the other."""
        bins5 = _bins_of(np.outer((lengths - self._fragment_length).clip(0), np.linspace(0, 1, GRID_STARTS)))
        return bins5 * BINS + bins5[:, ::-1]

    def _levels_of(self, lengths: Floats) -> Floats:
        """level(L) = mean(D5 × D3) / peak(D5 × D3) / mean(D5 × D3 × R), along a transcript of length L."""
        cells = self._cells_along(lengths)
        decay = self._decay[cells]
        widths = (GRID_STARTS * PEAK_BASES / (lengths - self._fragment_length).clip(1)).clip(1, GRID_STARTS).astype(int)
        running = np.cumsum(np.pad(decay, ((0, 0), (1, 0))), axis=1)
        peaks = [(row[width:] - row[:-width]).max() / width for row, width in zip(running, widths, strict=True)]
        levels: Floats = decay.mean(axis=1) / peaks / self._shape[cells].mean(axis=1)
        return levels

    def _salmon_file(self, fragments: Fragments, bases: Int32s, weights: Floats) -> bytes:
        """Where some base of each fragment lies, by length class and relative place."""
        places = bases.astype(np.int64) * PLACE_BINS // self._lengths[fragments.transcript]
        cells = self._classes[fragments.transcript] * PLACE_BINS + places
        rows = histogram(cells, weights, LENGTH_CLASSES * PLACE_BINS).reshape(LENGTH_CLASSES, PLACE_BINS) + 1
        body = (np.array([PLACE_BINS], "<u4").tobytes() + (row / row.sum()).tobytes() for row in rows)
        return np.array([LENGTH_CLASSES, *self._class_bounds], "<u4").tobytes() + b"".join(body)


def _without_pile_ups(seen: Floats, drawn: Floats) -> Floats:
    """The expected counts, but 0 next to an end with a pile-up. That is for `tips.py`, and would bend a curve."""
    observed, expected = seen.reshape(BINS, BINS), drawn.reshape(BINS, BINS).copy()
    near = BIN_OF_STEP[TIP_REACH // DISTANCE_STEP]
    for counts, chances in ((observed, expected), (observed.T, expected.T)):
        at_tip, beside = ((counts[bins].sum() + 1) / (chances[bins].sum() + 1) for bins in (0, slice(1, near)))
        if at_tip > PILE_UP * beside:
            chances[:near] = 0
    return expected.ravel()


def _bins_of(distances: Floats) -> Int64s:
    bins: Int64s = BIN_OF_STEP.take((distances // DISTANCE_STEP).astype(np.int64), mode="clip")
    return bins


@kernel
def _look_up(cells: Int64s, shape: Floats, transcripts: Int32s, levels: Floats, factors: Floats) -> None:
    for at in range(len(factors)):
        factors[at] = shape[cells[at]] * levels[transcripts[at]]


@kernel
def _find_cells(fragments: Fragments, lengths: Int64s, bin_of_step: Int64s, cells: Int64s) -> None:
    """cell = bin(d5) × BINS + bin(d3)."""
    last_step = len(bin_of_step) - 1
    for at in range(len(cells)):
        before = fragments.start[at]
        after = lengths[fragments.transcript[at]] - before - fragments.length[at]
        bin5 = bin_of_step[min(before // DISTANCE_STEP, last_step)]
        bin3 = bin_of_step[min(after // DISTANCE_STEP, last_step)]
        cells[at] = bin5 * BINS + bin3
