"""Bounded least squares, on a cheap surface that is corrected by the full one.

Derivatives cost a solve for each parameter, so they are taken with few paths and steps. After each fit of
that cheap surface, its difference from the full one is measured at the point reached, and added to it for the
next fit. The difference changes little from point to point, so a few full evaluations are enough.
"""

import numpy as np

from .. import _batches
from .._checks import Floats
from .surface import Surface

_ROUNDS = 6
_MOST_EVALUATIONS = 60  # in one fit
_SETTLED = 2e-3  # a step that lowers the sum of squares by a smaller share ends a fit
_WORTHWHILE = 1e-2  # and a round that does, the search
_NEGLIGIBLE = 2e-5  # a root mean square error, relative to the quotes, at which any search may stop


class _MatchedError(Exception):
    """Ends a fit that has nothing left to gain."""


class Search:
    """`best` is valid at any moment, so an interrupted search still has a result."""

    def __init__(self, cheap: Surface, full: Surface, progress: _batches.Progress) -> None:
        self._cheap, self._full, self._progress = cheap, full, progress
        self._space, self._targets = cheap.space, cheap.targets
        self._market = self._targets.measure(self._targets.market)
        self._offset = np.zeros(len(self._market))
        self._values: dict[bytes, Floats] = {}
        self._slopes: dict[bytes, Floats] = {}
        self._negligible = _NEGLIGIBLE**2 * float(self._market @ self._market)
        self.best = self._space.start
        self.jacobian: Floats | None = None  # the latest
        self.n_evaluations = 0

    def run(self) -> bool:
        """Whether it converged."""
        if not np.isfinite(self._residuals(self.best)).all():
            raise ValueError(
                "Paths of the model fail at its starting parameters, so calibration cannot begin. Start elsewhere "
                "with model.with_params(...); simulate shows which paths fail, and when."
            )
        point, converged = self._fit(self.best, np.inf)
        if self._full is self._cheap:
            return converged
        anchor, lowest = self._space.start, np.inf
        for _ in range(_ROUNDS):
            residuals = self._targets.measure(self._evaluate(self._full, point)) - self._market
            cost = self._report(residuals)
            if not cost < lowest:
                # Paths failed, or the correction did not hold that far.
                self.best = point = (anchor + point) / 2
                if cost < lowest * (1 + _WORTHWHILE):
                    break
                continue
            gained = cost < lowest * (1 - _WORTHWHILE)
            anchor, lowest = point, cost
            if not gained:
                break
            self._offset += residuals - self._residuals(point)
            point, converged = self._fit(point, cost)
            if np.sum(self._residuals(point) ** 2) > cost * (1 - _WORTHWHILE) - self._negligible:
                break
        self.best = anchor
        return converged and lowest < np.inf

    def _fit(self, start: Floats, cost: float) -> tuple[Floats, bool]:
        from scipy.optimize import least_squares

        self.best = start

        def residuals(point: Floats) -> Floats:
            nonlocal cost
            values = self._residuals(point)
            if (reached := self._report(values)) < cost:
                self.best, cost = point.copy(), reached
            if reached < self._negligible and self.jacobian is not None:
                raise _MatchedError
            return values  # NaN makes the trust region shrink

        space = self._space
        try:
            with np.errstate(all="ignore"):
                result = least_squares(
                    residuals,
                    start,
                    self._jacobian,
                    bounds=(space.lower, space.upper),
                    x_scale=space.scale,
                    ftol=_SETTLED,
                    xtol=1e-4,
                    gtol=None,
                    max_nfev=_MOST_EVALUATIONS,
                )
        except _MatchedError:
            return self.best, True
        return self.best, result.status > 0

    def _evaluate(self, surface: Surface, point: Floats) -> Floats:
        self.n_evaluations += 1
        return surface.time_values(point)

    def _cheap_values(self, point: Floats) -> Floats:
        if (key := point.tobytes()) not in self._values:
            self._values[key] = self._evaluate(self._cheap, point)
        return self._values[key]

    def _residuals(self, point: Floats) -> Floats:
        return self._targets.measure(self._cheap_values(point)) + self._offset - self._market

    def _jacobian(self, point: Floats) -> Floats:
        if (key := point.tobytes()) not in self._slopes:
            self._slopes = {key: self._cheap.slopes(point, self._cheap_values(point))}
        self.jacobian = self._slopes[key]
        return self.jacobian.copy()

    def _report(self, residuals: Floats) -> float:
        cost = float(residuals @ residuals)
        self._progress.advance(f"error {np.sqrt(cost / len(residuals)):.4g}")
        return cost
