"""How many genes were seen, and how many more a deeper run of the same library would see."""

import numpy as np

from quantplug.api import Curve, Floats

DEPTHS = np.array([0, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8, 1])
DEEPER = np.array([1.25, 1.5, 1.75, 2])
SURELY_SEEN = 500  # fragments


class Detection:
    def __init__(self, counts: Floats) -> None:
        # How many rows have 0, 1, 2 ... fragments.
        self._rows = np.bincount((counts + 0.5).clip(0, SURELY_SEEN).astype(int), minlength=3)
        self.detected = int(self._rows[1:].sum())

    def at_depth(self, depth: float) -> float:
        """Below a depth of 1, a row of k fragments is missed with the chance (1 − depth)ᵏ.

        Above it, the f₁ rows with one fragment and the f₂ with two suggest that f₀ = f₁² / 2f₂ are still unseen, of
        which f₀ (1 − exp(−(depth − 1) f₁ / f₀)) will be found (Chao and others, 2014).
        """
        if depth <= 1:
            return float(self._rows @ (1 - (1 - depth) ** np.arange(len(self._rows))))
        absent, once, twice = self._rows[:3].tolist()
        unseen = min(once * once / (2 * max(twice, 1)), absent)
        return self.detected + (float(unseen * -np.expm1(-(depth - 1) * once / unseen)) if unseen else 0.0)

    @property
    def gain_at_double_depth(self) -> float:
        return self.at_depth(2) / self.detected - 1 if self.detected else np.nan

    def curve(self, rows: str) -> Curve:
        depths = np.append(DEPTHS, DEEPER)
        line = np.array([self.at_depth(depth) for depth in depths])
        return Curve(
            f"{rows.title()} detected by depth",
            "% of this run's depth, projected beyond 100",
            100 * depths,
            {"": line},
            rows,
        )
