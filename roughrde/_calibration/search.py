"""The search for the best fit: on a cheap surface from several starts, and then corrected by the full one.

A *surface* is the model's prices for all the quotes. The full one has the sizes that the result is priced with, and the
cheap one has fewer paths and steps. A Jacobian costs a surface for each parameter, so descents run on the cheap one.

1. Descend on the cheap surface. If that leaves a poor fit, or may have stopped at a false minimum, try other starts.
2. At the point p reached, measure the difference of the residuals, d = full(p) - cheap(p).
3. Descend on cheap + d, which equals the full surface at p. Repeat from 2 while that gains.

Steps 2 and 3 are a defect correction. The difference changes little from point to point, so a few full evaluations are
enough. Throughout, the *cost* is the sum of the squared residuals.
"""

import numpy as np

from .._arrays import Flags, Floats
from .descent import DescentState, Limits, descend
from .level import level_start
from .markets import Markets
from .objective import Objective

_MOST_JACOBIANS, _MOST_TRIALS = 60, 400  # in one descent
_SETTLED = 3e-2  # a fresh Jacobian that lowers the cost by a smaller share ends a descent
_ROUGHLY_SETTLED = 0.15  # the same for market quotes, before the cheap surface is corrected
_NEGLIGIBLE = 2e-5  # a root mean square error, relative to the quotes, at which any search may stop

# The rounds of correction.
_MOST_ROUNDS = 8
_MOST_SETBACKS = 3  # rounds that raise the full surface's cost, after which the cheap one is no guide to it
_WORTHWHILE = 0.1  # a round that lowers the cost by a smaller share ends the search
_NEAR = 0.1  # a relative move of the parameters that changes the slopes less than a cheap surface's own error does

# Other starts, which are tried where the fit is poor and the model has many parameters.
_POOR = 1 / 60  # the error as a share of the quotes: 0.25 vol points at a vol of 15%
_POOR_JOINTLY = 1 / 25  # no model fits two markets as closely as one
_MANY_PARAMETERS = 6  # a curve counts as one
_USUAL_STARTS = 3
_CANDIDATES = 3  # scattered points for each further start, of which the best are taken
_PROBING_JACOBIANS = 2  # after so many, a further start is followed up only if it is promising and distinct
_PROMISING = 2.0  # its cost must be within this factor of the best one
_DISTINCT = 0.3  # and its parameters must be this far from the best ones, by `Space.distance`

# Ways out of a place where slopes do not help.
_RETREAT = 0.02  # of the way back to the start, from the edge of a constraint
_NO_SLOPE = 1e-7  # relative to the quotes, for a move of the parameter's own size: the differences' rounding
_FLAT = 1e-4  # of the steepest parameter's slope: below it, a parameter may sit at a stationary point
_LONG_MOVES = (1.0, -1.0, 4.0)  # of such a parameter, in units of its size
_ENLARGEMENTS = 2.0 ** np.arange(1, 17)  # factors on a parameter, to leave a start where the model's vol is far too low
_IN_PLACE_OF_ZERO = 0.01  # of its scale: what is enlarged of a parameter that is 0


class Search:
    """The search for the parameters that minimise an objective.

    `n_starts` is the number of starts to try, or None to try more only where the first leaves a poor fit.
    """

    def __init__(self, objective: Objective, n_starts: int | None) -> None:
        self._n_starts = n_starts
        self.objective, self._space = objective, objective.cheap.space
        self._limits = Limits(_SETTLED, (_NEGLIGIBLE * objective.size) ** 2, _MOST_JACOBIANS, _MOST_TRIALS)
        self._outcome: DescentState | None = None

    @property
    def best(self) -> Floats:
        return self.objective.best

    def run(self, full: Markets) -> bool:
        """Search from the start. Returns whether that converged."""
        if not np.isfinite(self.objective.cost(self._space.start)):
            raise ValueError(
                "Paths of the model fail at its starting parameters, so calibration cannot begin. Start elsewhere "
                "with model.with_params(...); simulate shows which paths fail, and when."
            )
        exact = full is self.objective.cheap
        floor = 0.0 if exact else full.spread_cost
        if self.objective.cheap.simulated and floor:
            # Simulated surfaces are slow, and market quotes are known only to their spread. So gains count against
            # half the spread too, and each correction gets one Jacobian.
            self._first_fit(self._limits._replace(tolerance=_ROUGHLY_SETTLED, floor=floor))
            self._limits = self._limits._replace(floor=floor, n_jacobians=1)
        else:
            self._first_fit(self._limits)
        if self.has_no_slope:
            return False
        return self._converged if exact else self.correct(full)

    @property
    def _converged(self) -> bool:
        return self._outcome is not None and self._outcome.converged

    @property
    def has_no_slope(self) -> bool:
        """Whether the quotes are missed, and no slope at `best` leads towards them."""
        objective, best = self.objective, self.best
        worthless = objective.cheap.worthless(objective.time_values(best)) and not self._space.at_bound(best).any()
        return objective.cost(best) > self._limits.negligible and (worthless or not self._moves_prices().any())

    @property
    def _poor(self) -> bool:
        share = _POOR if len(self.objective.cheap.surfaces) == 1 else _POOR_JOINTLY
        return self.objective.cost(self.best) > (share * self.objective.size) ** 2

    def _steepness(self) -> Floats:
        """By parameter, the change of the residuals for a move of its own size, by the latest Jacobian."""
        point, jacobian = self.objective.jacobians[-1]
        return np.linalg.norm(jacobian, axis=0) * self._space.sizes(point)

    def _moves_prices(self) -> Flags:
        return self._steepness() > _NO_SLOPE * self.objective.size

    def known_jacobian(self) -> Floats | None:
        """The Jacobian taken nearest to `best`. One taken past a joint constraint lacks a direction, and is skipped."""
        space, best = self._space, self._space.feasible(self.best).point
        nearest_first = sorted(self.objective.jacobians, key=lambda pair: space.distance(pair[0], best))
        return next((jacobian for point, jacobian in nearest_first if space.accepts(point)), None)

    def correct(self, full: Markets) -> bool:
        """Go on from `best` to the minimum on the full surface. Returns whether that converged.

        Each round prices one point on the full surface. If that is clearly the best so far, the descent goes on from it
        with a new correction. If it is about as good as the best, the search is over. If it is worse, the next round
        tries the point halfway back to the best.
        """
        objective, converged = self.objective, self._converged
        objective.reuse_within = _NEAR
        point, n_setbacks = self.best, 0
        best_point, best_cost = self._space.start, np.inf  # the best point on the full surface, and its cost there
        for _ in range(_MOST_ROUNDS):
            residuals = objective.residuals_under(full, point)
            cost = float(residuals @ residuals)
            if cost < best_cost * (1 - _WORTHWHILE) and np.isfinite(objective.time_values(point)).all():
                converged = self._descend_corrected(point, residuals, converged, is_first=best_cost == np.inf)
                best_point, best_cost, point = point, cost, self.best
                least_gain = _WORTHWHILE * (cost + self._limits.floor) + self._limits.negligible
                if objective.cost(point) > cost - least_gain:
                    return converged
                continue
            if best_cost < np.inf:
                objective.best = point if cost < best_cost else best_point
            n_setbacks += bool(np.isfinite(cost))
            if cost < best_cost * (1 + _WORTHWHILE) or n_setbacks == _MOST_SETBACKS:
                return converged
            point = (best_point + point) / 2  # paths failed, or the correction did not hold that far
        objective.best = best_point if best_cost < np.inf else self.best
        return False

    def _descend_corrected(self, point: Floats, residuals: Floats, was_converged: bool, is_first: bool) -> bool:
        """Shift the cheap surface to the full one's `residuals` at the point, and descend. Whether that converged."""
        limits, cost = self._limits, float(residuals @ residuals)
        has_one_jacobian = limits.n_jacobians == 1  # see `run`: such a descent cannot show convergence by itself
        # If the last correction predicted this cost well, its updated Jacobian will do for what is left to gain.
        predicted = abs(cost - self.objective.cost(point)) < _WORTHWHILE * (cost + limits.floor)
        if has_one_jacobian and predicted and not is_first:
            limits = limits._replace(n_jacobians=0)
        self.objective.correct(point, residuals)
        self._outcome = descend(self.objective, self._space, point, limits, self._outcome)
        return self._outcome.converged or (was_converged and has_one_jacobian)

    def _first_fit(self, limits: Limits) -> None:
        """Descend on the cheap surface, and try further starts where the first descent may be stuck."""
        space = self._space
        start = level_start(self.objective, space.start)
        self._descend_from(start, limits)
        if self.has_no_slope and (enlarged := self._with_one_enlarged()) is not None:
            self._descend_from(enlarged, limits)
        if (beside := self._beside_stationary_point()) is not None:
            self._descend_from(beside, limits)
        if (self._poor or space.at_bound(self.best).any()) and (second := space.second_start()) is not None:
            # Far out, as at an extreme vol-of-vol, the error has false minima along the bounds.
            self._descend_from(second, limits)
        if self._poor and self._n_starts != 1 and (flipped := self._with_one_sign_changed(start)) is not None:
            self._descend_from(flipped, limits)
        for other in self._other_starts(start):
            probe = descend(self.objective, space, other, limits._replace(n_jacobians=_PROBING_JACOBIANS))
            assert self._outcome is not None
            promising = probe.cost < _PROMISING * self._outcome.cost
            if promising and space.distance(probe.point, self._outcome.point) > _DISTINCT:
                self._descend_from(probe.point, limits)
        if not space.accepts(self.best):
            # Past a joint constraint no slope leads back, though the minimum may lie inside.
            edge = space.feasible(self.best).point
            self._descend_from(edge + _RETREAT * (space.start - edge), limits)

    def _descend_from(self, start: Floats, limits: Limits) -> None:
        if np.isfinite(self.objective.cost(start)):
            outcome = descend(self.objective, self._space, start, limits)
            if self._outcome is None or outcome.cost < self._outcome.cost:
                self._outcome = outcome

    def _with_one_sign_changed(self, start: Floats) -> Floats | None:
        """The start with one parameter's sign changed, if that fits better than the start itself.

        A model that starts with its skew the wrong way round may flatten its smile before it finds that sign.
        """
        space = self._space
        signed = np.flatnonzero((start != 0) & (space.lower <= -start) & (-start <= space.upper))
        points = [np.where(np.arange(len(start)) == index, -start, start) for index in signed]
        best = min([start, *filter(space.accepts, points)], key=self.objective.cost)
        return None if best is start else best

    def _other_starts(self, start: Floats) -> list[Floats]:
        """The best few of some points scattered about the start. A curve moves as a whole.

        Models with few parameters besides their curves, such as rough Bergomi, have shown no local minima. Nor has
        rough Heston, which has one more and needs no paths.
        """
        space, objective = self._space, self.objective
        names, name_of_entry = np.unique([entry.name for entry in space.entries], return_inverse=True)
        many = len(names) >= (_MANY_PARAMETERS if objective.cheap.simulated else _MANY_PARAMETERS + 1)
        n_starts = self._n_starts or (_USUAL_STARTS if self._poor and many else 1)
        count = n_starts - 1
        steps = np.random.default_rng(0).uniform(-1, 1, (_CANDIDATES * count, len(names)))[:, name_of_entry]
        points = (space.feasible(space.moved(start, step * space.quoted)).point for step in steps)
        scored = sorted((level_start(objective, point, rounds=1) for point in points), key=objective.cost)
        return [point for point in scored[:count] if np.isfinite(objective.cost(point))]

    def _beside_stationary_point(self) -> Floats | None:
        """A better point than `best`, by a long move of a parameter whose slope is tiny, as that of a**2 is at 0."""
        best, before, steepness = self.best, self.objective.cost(self.best), self._steepness()
        if before <= self._limits.negligible:
            return None
        flat = np.flatnonzero((steepness < _FLAT * steepness.max()) & (steepness > 0))
        points = [self._space.moved(best, size * np.eye(len(best))[index]) for index in flat for size in _LONG_MOVES]
        return min(points, key=self.objective.cost) if any(self.objective.cost(p) < before for p in points) else None

    def _with_one_enlarged(self) -> Floats | None:
        """A better point than `best`, with one parameter many times as large."""
        space, best, before = self._space, self.best, self.objective.cost(self.best)
        for factor in _ENLARGEMENTS:
            moves = np.diag((factor - 1) * np.where(best == 0, _IN_PLACE_OF_ZERO * space.scale, best))
            enlarged = min(np.clip(best + moves, space.lower, space.upper), key=self.objective.cost)
            if self.objective.cost(enlarged) < before * (1 - _WORTHWHILE):
                return enlarged
        return None
