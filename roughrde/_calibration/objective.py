"""The residuals that a calibration minimises: the misses on a cheap surface, corrected by the full one."""

import itertools

import numpy as np

from .. import _batches
from .._arrays import TINY, Floats
from .markets import Markets


class Objective:
    """A `Problem` for `descend`. `best` is valid at any moment, so an interrupted search still has a result.

    With a `smoothness` s, each curve adds a residual 2 s (b - a) / (|a| + |b|) for neighbouring values a and b.
    """

    def __init__(self, cheap: Markets, smoothness: float, progress: _batches.Progress) -> None:
        self.cheap, self._smoothness, self._progress = cheap, smoothness, progress
        self._market, space = cheap.measure(cheap.quoted), cheap.space
        self.size = float(np.linalg.norm(self._market)) or 1.0  # of the quotes, against which an error is relative
        # The places of each pair of neighbouring values of a curve.
        curves = space.curves.values() if smoothness else ()
        pairs = [pair for places in curves for pair in itertools.pairwise(places)]
        self._earlier, self._later = np.array(pairs, np.intp).reshape(-1, 2).T
        self._correction = np.zeros(len(self._market) + len(self._later))
        self._evaluated: dict[bytes, tuple[Floats, Floats]] = {}
        self._lowest = np.inf
        self.best = space.start
        self.jacobians: list[tuple[Floats, Floats]] = []  # of the misses alone, each with its point
        self.reuse_within = 0.0  # a relative move of the parameters, within which the last Jacobian counts as fresh
        self.n_failures = 0  # trial points at which paths failed

    def time_values(self, point: Floats) -> Floats:
        return self._evaluate(point)[0]

    def corrected_residuals(self, point: Floats) -> Floats:
        """The cheap surface's residuals plus the correction. Unlike `residuals`, it leaves `best` as it is."""
        return self._evaluate(point)[1] + self._correction

    def residuals(self, point: Floats) -> Floats:
        residuals = self.corrected_residuals(point)
        if (cost := float(residuals @ residuals)) < self._lowest:
            self.best, self._lowest = point, cost
        return residuals

    def cost(self, point: Floats) -> float:
        """Infinite where the model has no prices."""
        return float(np.nan_to_num(np.sum(self.residuals(point) ** 2), nan=np.inf))

    def jacobian(self, point: Floats) -> Floats:
        """The misses' rows are finite differences, and the penalty's are its exact derivatives."""
        if not self.jacobians or self.cheap.space.distance(self.jacobians[-1][0], point) > self.reuse_within:
            self.jacobians.append((point, self.cheap.jacobian(point, self.time_values(point))))
        a, b = point[self._earlier], point[self._later]
        total = np.maximum(np.abs(a) + np.abs(b), TINY)
        rows, penalty = np.arange(len(a)), np.zeros((len(a), len(point)))
        penalty[rows, self._earlier] = -1 / total - np.sign(a) * (b - a) / total / total
        penalty[rows, self._later] = 1 / total - np.sign(b) * (b - a) / total / total
        return np.vstack([self.jacobians[-1][1], 2 * self._smoothness * penalty])

    def residuals_under(self, markets: Markets, point: Floats) -> Floats:
        """The residuals under other pricers, with no correction."""
        return self._residuals_of(point, markets.time_values(point))

    def correct(self, point: Floats, residuals: Floats) -> None:
        """Shift the cheap surface so that it has these residuals at the point, which becomes the best."""
        self._correction = residuals - self._evaluate(point)[1]
        self.best, self._lowest = point, float(residuals @ residuals)

    def _evaluate(self, point: Floats) -> tuple[Floats, Floats]:
        """The cheap surface's time values and uncorrected residuals, which are priced once for each point."""
        if (key := point.tobytes()) not in self._evaluated:
            values = self.cheap.time_values(point)
            self._evaluated[key] = values, self._residuals_of(point, values)
        return self._evaluated[key]

    def _residuals_of(self, point: Floats, values: Floats) -> Floats:
        self.n_failures += bool(np.isnan(values).any())
        misses = self.cheap.measure(values) - self._market
        a, b = point[self._earlier], point[self._later]
        self._progress.advance(f"error {np.sqrt(np.mean(misses**2)):.4g}")
        return np.append(misses, 2 * self._smoothness * (b - a) / np.maximum(np.abs(a) + np.abs(b), TINY))
