"""Bounded least squares, on a cheap surface that is corrected by the full one.

Derivatives cost a solve for each parameter, so they are taken with few paths and steps, and kept while the point
moves little. After each fit of that cheap surface, its difference from the full one is measured at the point
reached, and added to it for the next fit. The difference changes little from point to point, so a few full
evaluations are enough.
"""

import numpy as np

from .. import _batches
from .._arrays import Flags, Floats
from .surface import Surface

_ROUNDS = 8
_SETBACKS = 3  # rounds that make the full surface worse: the cheap one then has no more to tell
_MOST_TRIALS = 80  # in one fit
_SETTLED = 2e-3  # a step that lowers the sum of squares by a smaller share ends a fit
_WORTHWHILE = 2e-2  # and a round that does, the search
_NEGLIGIBLE = 2e-5  # a root mean square error, relative to the quotes, at which any search may stop
_NEAR = 0.1  # the relative move of a parameter within which derivatives are kept
_SAME = 1e-8  # SciPy moves a start on a bound inside by less
_RETREAT = 0.02  # of the way back to the start, from the edge of a constraint
_NO_SLOPE = 1e-7  # relative to the quotes, for a move of the parameter's own size: the differences' rounding
_LEAPS = 2.0 ** np.arange(1, 17)  # factors on a parameter, to leave a start where the model's vol is far too low


class _SettledError(Exception):
    """Ends a fit that has nothing left to gain."""


class _StaleError(Exception):
    """Derivatives from elsewhere have led uphill, or missed a parameter. It carries where to take new ones."""


class Search:
    """`best` is valid at any moment, so an interrupted search still has a result."""

    def __init__(self, cheap: Surface, full: Surface, progress: _batches.Progress) -> None:
        self._cheap, self._full, self._progress = cheap, full, progress
        self._space, self._targets = cheap.space, cheap.targets
        self._market = self._targets.measure(self._targets.market)
        self._offset = np.zeros(len(self._market))
        self._values: dict[bytes, Floats] = {}
        self._slopes: list[tuple[Floats, Floats]] = []  # each with its point
        self._size = float(np.linalg.norm(self._market)) or 1.0
        self._negligible = (_NEGLIGIBLE * self._size) ** 2
        self._n_trials = 0
        self.best = self._space.start
        self.n_failures = 0  # trial points at which paths failed

    def run(self) -> bool:
        """Whether it converged."""
        if not np.isfinite(self._residuals(self.best)).all():
            raise ValueError(
                "Paths of the model fail at its starting parameters, so calibration cannot begin. Start elsewhere "
                "with model.with_params(...); simulate shows which paths fail, and when."
            )
        converged = self._first_fit()
        if self.stranded:
            return False
        return converged if self._full is self._cheap else self._correct(converged)

    @property
    def stranded(self) -> bool:
        """Whether the quotes are missed, and no slope at `best` leads towards them."""
        worthless = self._targets.worthless(self._cheap_values(self.best)) and not self._space.at_bound(self.best).any()
        return self._cost(self.best) > self._negligible and (worthless or not self._sloped(*self._slopes[-1]).any())

    def _sloped(self, point: Floats, jacobian: Floats) -> Flags:
        return np.linalg.norm(jacobian, axis=0) * self._space.sizes(point) > _NO_SLOPE * self._size

    def known_jacobian(self) -> Floats | None:
        """The one taken nearest to `best`. Past a joint constraint they lack a direction, so those do not count."""
        space, best = self._space, self._space.allowed(self.best)[0]
        inside = [(point, slopes) for point, slopes in self._slopes if space.accepts(point)]
        return min(inside, key=lambda pair: space.distance(pair[0], best))[1] if inside else None

    def _correct(self, converged: bool) -> bool:
        anchor, lowest, point = self._space.start, np.inf, self.best
        n_setbacks = 0
        for _ in range(_ROUNDS):
            residuals = self._targets.measure(self._evaluate(self._full, point)) - self._market
            cost = self._report(residuals)
            if cost < lowest * (1 - _WORTHWHILE) and np.isfinite(cheap := self._residuals(point)).all():
                self.best, anchor, lowest = point, point, cost
                self._offset += residuals - cheap
                converged = self._descend(point)
                point = self.best
                if self._cost(point) > cost * (1 - _WORTHWHILE) - self._negligible:
                    return converged
                continue
            if lowest < np.inf:
                self.best = point if cost < lowest else anchor
            n_setbacks += bool(np.isfinite(cost))
            if cost < lowest * (1 + _WORTHWHILE) or n_setbacks == _SETBACKS:
                return converged
            point = (anchor + point) / 2  # paths failed, or the correction did not hold that far
        self.best = anchor if lowest < np.inf else self.best
        return False

    def _first_fit(self) -> bool:
        """On the cheap surface, with another try where the first may be stuck."""
        space = self._space
        converged = self._descend(self.best)
        if self.stranded and (landing := self._leap()) is not None:
            converged = self._descend_again(landing, converged)
        if space.at_bound(self.best).any() and (second := space.second_start()) is not None:
            # Far out, as at an extreme vol-of-vol, the error has false minima along the bounds.
            converged = self._descend_again(second, converged)
        if not space.accepts(self.best):
            # Past a joint constraint no slope leads back, though the minimum may lie inside.
            edge = space.allowed(self.best)[0]
            converged = self._descend_again(edge + _RETREAT * (space.start - edge), converged)
        return converged

    def _leap(self) -> Floats | None:
        """A better point than `best`, with one parameter many times as large."""
        space, before = self._space, self._cost(self.best)
        for factor in _LEAPS:
            moves = np.diag((factor - 1) * np.where(self.best == 0, space.scale / 100, self.best))
            points = np.clip(self.best + moves, space.lower, space.upper)
            costs = np.nan_to_num([self._cost(point) for point in points], nan=np.inf)
            if costs.min() < before * (1 - _WORTHWHILE):
                return points[costs.argmin()]
        return None

    def _descend_again(self, start: Floats, converged: bool) -> bool:
        """Whether the better of the two descents converged."""
        if not np.isfinite(self._cost(start)):
            return converged
        before = self.best
        self._jacobian(start, reach=0.0)
        again = self._descend(start)
        return converged if self.best is before else again

    def _descend(self, start: Floats) -> bool:
        """Move `best` downhill on the cheap surface. Whether that converged."""
        radius, budget = 1.0, self._n_trials + _MOST_TRIALS
        while self._n_trials < budget:
            try:
                return self._least_squares(start, radius, budget - self._n_trials)
            except _SettledError:
                return True
            except _StaleError as error:
                start, radius = error.args[0], _NEAR
                self._jacobian(start, reach=0.0)
        return False

    def _least_squares(self, start: Floats, radius: float, most_trials: int) -> bool:
        from scipy.optimize import least_squares

        # SciPy scales its first trust radius with the norm of x, measures xtol against that norm, and gtol in absolute
        # terms. So its variables all start at `radius`, in units of each parameter's size, and residuals are relative.
        # It also spends any spare radius on variables without any effect, so those are held. One that starts at a
        # stationary point has a slope that is tiny but not zero, and that spare radius is what frees it.
        space, current, moving = self._space, start, self._jacobian(start).any(axis=0)
        if not moving.any():
            return True
        origin, scale, lower, upper = (each[moving] for each in (start, space.sizes(start), space.lower, space.upper))

        def point_at(x: Floats) -> Floats:
            point = start.copy()
            point[moving] = np.clip(origin + (x - radius) * scale, lower, upper)
            return point

        def residuals(x: Floats) -> Floats:
            return self._try(point_at(x), current) / self._size  # NaN makes the trust region shrink

        def jacobian(x: Floats) -> Floats:
            nonlocal current  # SciPy asks at the start, and at each point that it accepts
            current = point_at(x)
            slopes = self._jacobian(current)
            if slopes[:, ~moving].any():
                raise _StaleError(current)
            return slopes[:, moving] * scale / self._size

        with np.errstate(all="ignore"):
            result = least_squares(
                residuals,
                np.full(len(origin), radius),
                jacobian,
                bounds=(radius + (lower - origin) / scale, radius + (upper - origin) / scale),
                x_scale=1.0,
                ftol=_SETTLED,
                xtol=1e-4 / np.sqrt(len(origin)),
                gtol=1e-14,  # without any, a Jacobian of zeros gives steps of NaN
                max_nfev=most_trials,
            )
        return result.status > 0

    def _try(self, point: Floats, current: Floats) -> Floats:
        """The residuals at the end of a step from `current`."""
        self._n_trials += 1
        cost = self._report(values := self._residuals(point))
        if cost < self._cost(self.best):
            self.best = point
        if cost < self._negligible:
            self._jacobian(point)  # for the report
            raise _SettledError
        if self._slopes and cost > (before := self._cost(current)):
            taken_at, slopes = self._slopes[-1]
            promised = np.sum((self._residuals(current) + slopes @ (point - current)) ** 2)
            if before * (1 - _SETTLED) < promised < before:
                raise _SettledError
            if self._space.distance(taken_at, current) > _SAME:
                raise _StaleError(current)
        return values

    def _evaluate(self, surface: Surface, point: Floats) -> Floats:
        values = surface.time_values(point)
        self.n_failures += bool(np.isnan(values).any())
        return values

    def _cheap_values(self, point: Floats) -> Floats:
        if (key := point.tobytes()) not in self._values:
            self._values[key] = self._evaluate(self._cheap, point)
        return self._values[key]

    def _residuals(self, point: Floats) -> Floats:
        return self._targets.measure(self._cheap_values(point)) + self._offset - self._market

    def _cost(self, point: Floats) -> float:
        return float(np.sum(self._residuals(point) ** 2))

    def _jacobian(self, point: Floats, reach: float = _NEAR) -> Floats:
        if not self._slopes or self._space.distance(self._slopes[-1][0], point) > reach:
            self._slopes.append((point, self._cheap.slopes(point, self._cheap_values(point))))
        return self._slopes[-1][1]

    def _report(self, residuals: Floats) -> float:
        cost = float(residuals @ residuals)
        self._progress.advance(f"error {np.sqrt(cost / len(residuals)):.4g}")
        return cost
