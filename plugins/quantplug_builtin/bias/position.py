"""Position bias: how coverage runs from a transcript's 5′ end to its 3′ end.

Four curves multiply. Two go by a fragment's distance in bases from either end, and hold for all transcripts.
Two go by the relative place of its ends, and differ by length class.

Reads show the shape of coverage within a transcript, but not its level beside transcripts of other lengths.
Degradation and incomplete copying only lose fragments, so the best-covered stretch of every length is given
the factor 1.
"""

import numpy as np

from quantplug.api import BiasModel, Curve, Evidence, Floats, Fragments, Int64s, Learned, Reference, kernel
from quantplug_builtin.bias.smoothing import fit_log_ratio, histogram, roughness

CLASSES, BINS = 5, 20
DISTANCE_STEP = 8  # bases
DISTANCE_BINS = (7 * np.log2(1 + np.arange(4096) * DISTANCE_STEP / 60)).astype(np.int64)
CURVES = 4
PEAK_BASES = 200  # the stretch over which the best coverage is averaged
GRID_LENGTHS, GRID_STARTS = 80, 400


class PositionBias(BiasModel):
    weighs_hits = True

    def __init__(self, reference: Reference) -> None:
        self._lengths = reference.lengths
        ranks = np.arange(1, CLASSES + 1) * max(len(reference) // CLASSES, 1)
        self._bounds = np.sort(reference.full_lengths)[ranks.clip(max=len(reference) - 1)]
        self._classes = self._class_of(self._lengths)
        by_distance = roughness(DISTANCE_BINS[-1] + 1, 3.0, 0.04, 0.02)
        by_place = np.kron(np.eye(CLASSES), roughness(BINS, 0.1, 0.02)).astype(float)
        self._priors: list[Floats] = [by_distance, by_distance, by_place, by_place]
        self._logs = [np.zeros(len(prior)) for prior in self._priors]
        self._levels = np.ones(len(reference))
        self._fragment_length = 1.0
        self._counts: list[tuple[Floats, Floats]] = []

    def features(self, fragments: Fragments) -> tuple[Fragments, Int64s]:
        return fragments, _cells_of(fragments, self._lengths, self._classes)

    def fit(self, observed: Evidence, expected: Evidence) -> None:
        self._fragment_length = float(np.average(observed.features[0].length, weights=observed.weights))
        predicted = expected.weights * self.factors(expected.features)
        self._counts = []
        for curve, (before, prior) in enumerate(zip(self._logs, self._priors, strict=True)):
            cells = expected.features[1][curve]
            seen = histogram(observed.features[1][curve], observed.weights, len(before))
            without = histogram(cells, predicted, len(before)) / np.exp(before)
            self._logs[curve] = fit_log_ratio(seen, without, np.eye(len(before)), prior, before)
            predicted *= np.exp(self._logs[curve] - before).take(cells)
            self._counts.append((seen, histogram(cells, expected.weights, len(before))))
        grid = np.unique(np.geomspace(1, self._lengths.max(), GRID_LENGTHS).round())
        self._levels = 1 / np.interp(self._lengths, grid, [self._peak(int(length)) for length in grid])

    def factors(self, features: tuple[Fragments, Int64s]) -> Floats:
        return self._shape(features[1]) * self._levels.take(features[0].transcript)

    def learned(self) -> Learned:
        typical = [int(np.median(self._lengths[self._classes == at])) for at in np.unique(self._classes)]
        profiles = np.array([self._profile(length)[0] / self._peak(length) for length in typical])
        lines = {f"{length:,} bases": profile for length, profile in zip(typical, profiles, strict=True)}
        curve = Curve("Position bias", "place from 5′ to 3′, %", np.linspace(0, 100, GRID_STARTS), lines)
        files = {
            f"{side}{end}_pos.gz": self._salmon_file(counts)
            for end, sides in zip("53", self._counts[2:], strict=True)
            for side, counts in zip(("obs", "exp"), sides, strict=True)
        }
        return Learned({"lengths": np.array(typical), "profiles": profiles}, [curve], files)

    def _class_of(self, lengths: Int64s) -> Int64s:
        return np.searchsorted(self._bounds[:-1], lengths)

    def _shape(self, cells: Int64s) -> Floats:
        product: Floats = np.exp(self._logs[0]).take(cells[0])
        for curve in range(1, CURVES):
            product *= np.exp(self._logs[curve]).take(cells[curve])
        return product

    def _profile(self, length: int) -> tuple[Floats, float]:
        """The curves' product for typical fragments along a transcript, and the bases from one to the next."""
        size = max(min(round(self._fragment_length), length), 1)
        starts = np.linspace(0, max(length - size, 0), GRID_STARTS)
        columns = np.array([np.zeros(GRID_STARTS), starts, np.full(GRID_STARTS, size)], np.int32)
        columns.flags.writeable = False
        lengths = np.array([max(length, 1)])
        return self._shape(_cells_of(Fragments(*columns), lengths, self._class_of(lengths))), float(starts[1])

    def _peak(self, length: int) -> float:
        profile, spacing = self._profile(length)
        width = int(np.clip(PEAK_BASES / max(spacing, 1e-9), 1, GRID_STARTS))
        return float(np.convolve(profile, np.ones(width) / width, "valid").max())

    def _salmon_file(self, counts: Floats) -> bytes:
        rows = counts.reshape(CLASSES, BINS) + 1
        body = (np.array([BINS], "<u4").tobytes() + (row / row.sum()).tobytes() for row in rows)
        return np.array([CLASSES, *self._bounds], "<u4").tobytes() + b"".join(body)


def _cells_of(fragments: Fragments, lengths: Int64s, classes: Int64s) -> Int64s:
    cells = np.empty((CURVES, len(fragments.start)), np.int64)
    _cells(fragments, lengths, classes, DISTANCE_BINS, cells)
    return cells


@kernel
def _cells(fragments: Fragments, lengths: Int64s, classes: Int64s, distance_bins: Int64s, cells: Int64s) -> None:
    for at in range(len(fragments.start)):
        transcript, start = fragments.transcript[at], fragments.start[at]
        end, per_base = start + fragments.length[at], BINS / lengths[transcript]
        cells[0, at] = distance_bins[min(start // DISTANCE_STEP, len(distance_bins) - 1)]
        cells[1, at] = distance_bins[min((lengths[transcript] - end) // DISTANCE_STEP, len(distance_bins) - 1)]
        cells[2, at] = classes[transcript] * BINS + int(start * per_base)
        cells[3, at] = classes[transcript] * BINS + int((end - 1) * per_base)
