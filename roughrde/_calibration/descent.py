"""One descent to a local minimum of a sum of squares, within bounds.

The method is Levenberg and Marquardt's, with Nielsen's rule for the damping. A Jacobian costs a surface for each
parameter and a trial only one, so between fresh Jacobians each trial updates the last by Broyden's rank-one formula.
SciPy's `least_squares` has no place for that update. See Madsen, Nielsen and Tingleff, *Methods for Non-Linear Least
Squares Problems* (2004), sections 3.2 and 3.5.

With residuals r, their Jacobian J and the cost F = |r|**2:

    the step h minimises      |r + J h|**2 + damping F |h|**2     within the bounds,
    Broyden's update is       J + (r(x + h) - r - J h) h' / |h|**2,
    and after a gain of q times the predicted one, Nielsen's rule multiplies the damping by max(1/3, 1 - (2 q - 1)**3).
"""

from typing import NamedTuple, Protocol

import numpy as np

from .._arrays import TINY, Floats
from .space import Space

# Dampings are relative to the sum of squares, for a move of each parameter by its own size.
_FIRST_DAMPING, _SLIGHT_DAMPING = 3e-2, 1e-3
_HIGHEST_RESTART = 1.0  # the most damping that a fresh Jacobian inherits from the failures of an old one
_LONGEST_STEP = 1.5  # in units of a parameter's size
_STALE_FAILURES = 2  # trials that fail in a row, after which an updated Jacobian is replaced
_FRESH_FAILURES = 10  # and after which a fresh one shows that no step gains, as at a kink or at the edge of explosions
_LEAST_GAIN = 0.25  # of the tolerance: a step of the updated Jacobian that predicts less is not worth a trial
_LEAST_FRESH_GAIN = 1e-3  # the same for a fresh Jacobian
_TOO_FAR = 4.0  # a trial that raises the cost by this factor is too far away to update the Jacobian
_STALE_GROWTH = 1.5  # of the damping at a failure for which an updated Jacobian may be to blame
_PATIENCE = 2  # fresh Jacobians in a row that gain less than the tolerance
_LEAST_WIDTH = 1e-12  # between a step's bounds, since SciPy refuses bounds that are equal


class Problem(Protocol):
    """A sum of squares to minimise."""

    def residuals(self, point: Floats) -> Floats:
        """The residuals at the point. They are NaN where the model has no prices."""

    def jacobian(self, point: Floats) -> Floats: ...


class DescentState(NamedTuple):
    """The state of a descent: its current point, and what the next step needs."""

    point: Floats
    cost: float  # the sum of the squared residuals
    converged: bool
    jacobian: Floats  # the latest, for steps in units of the parameters' sizes
    damping: float


class Limits(NamedTuple):
    """When a descent stops."""

    tolerance: float  # the share of the sum of squares below which a gain is not worth having
    negligible: float  # a sum of squares at which to stop
    n_jacobians: int
    n_trials: int
    floor: float = 0.0  # added to the sum of squares before the tolerance is taken of it

    def worthwhile(self, cost: float) -> float:
        """The least gain that counts."""
        return self.tolerance * (cost + self.floor)


def descend(
    problem: Problem, space: Space, point: Floats, limits: Limits, earlier: DescentState | None = None
) -> DescentState:
    """Descend from the point, with a fresh Jacobian whenever the updates of the last one stop gaining.

    Converged means that a fresh Jacobian predicts, or repeatedly delivers, no gain above the tolerance.

    With an `earlier` outcome nearby, the first steps use its Jacobian.
    """
    residuals = problem.residuals(point)
    cost = float(residuals @ residuals)
    state = DescentState(point, cost, False, earlier.jacobian if earlier else np.zeros(0), _FIRST_DAMPING)
    n_trials = n_without_gain = 0
    if earlier is not None:
        state, n_trials = _take_steps(problem, space, state, limits, fresh=False, most_trials=limits.n_trials)
    for _ in range(limits.n_jacobians):
        if n_trials >= limits.n_trials or (state.cost <= limits.negligible and state.jacobian.size):
            break
        jacobian = problem.jacobian(state.point) * space.sizes(state.point)
        before = state._replace(jacobian=jacobian, damping=min(state.damping, _HIGHEST_RESTART))
        _, predicted = _step(space, before._replace(damping=_SLIGHT_DAMPING), problem.residuals(before.point))
        state, count = _take_steps(problem, space, before, limits, fresh=True, most_trials=limits.n_trials - n_trials)
        n_trials += count
        least_gain = limits.worthwhile(before.cost)
        no_gain = before.cost - state.cost <= least_gain
        n_without_gain = n_without_gain + 1 if no_gain else 0
        every_trial_failed = state.point is before.point and n_trials < limits.n_trials
        if no_gain and (predicted <= least_gain or every_trial_failed or n_without_gain == _PATIENCE):
            return state._replace(converged=True)
    return state._replace(converged=state.cost <= limits.negligible)


def _take_steps(
    problem: Problem, space: Space, state: DescentState, limits: Limits, fresh: bool, most_trials: int
) -> tuple[DescentState, int]:
    """Take steps on one Jacobian and its updates, for as long as they gain. Also returns the number of trials."""
    residuals, n_failures, n_trials = problem.residuals(state.point), 0, 0
    while n_trials < most_trials and state.cost > limits.negligible:
        step, predicted = _step(space, state, residuals)
        if predicted <= (_LEAST_FRESH_GAIN if fresh else _LEAST_GAIN) * limits.worthwhile(state.cost):
            break
        point = space.moved(state.point, step)
        trial, n_trials = problem.residuals(point), n_trials + 1
        cost = float(trial @ trial)
        jacobian = state.jacobian
        if cost < state.cost or (cost < _TOO_FAR * state.cost and not fresh):
            jacobian = jacobian + np.outer(trial - residuals - jacobian @ step, step / (step @ step))  # Broyden
        if cost < state.cost:
            gain_ratio = (state.cost - cost) / predicted
            damping = state.damping * max(1 / 3, 1 - (2 * min(gain_ratio, 1.0) - 1) ** 3)
            jacobian = jacobian * space.jacobian_rescaling(state.point, point)
            state, residuals = DescentState(point, cost, False, jacobian, damping), trial
            n_failures, fresh = 0, False
            continue
        n_failures += 1
        if fresh:  # as in Nielsen's rule, the factor doubles with each failure in a row
            damping = max(state.damping, _SLIGHT_DAMPING) * 2 ** (n_failures + 1)
        else:
            damping = _STALE_GROWTH * state.damping
        state = state._replace(jacobian=jacobian, damping=damping)
        if n_failures >= (_FRESH_FAILURES if fresh else _STALE_FAILURES):
            break
    return state, n_trials


def _step(space: Space, state: DescentState, residuals: Floats) -> tuple[Floats, float]:
    """The damped Gauss-Newton step within the bounds, in units of the parameters' sizes, and its predicted gain."""
    from scipy.optimize import lsq_linear

    scale, count = np.sqrt(max(state.cost, TINY)), len(state.point)
    lower, upper = np.clip(space.steps_to_bounds(state.point), -_LONGEST_STEP, _LONGEST_STEP)
    matrix = np.vstack([state.jacobian / scale, np.sqrt(state.damping) * np.eye(count)])
    target = np.append(-residuals / scale, np.zeros(count))
    step = lsq_linear(matrix, target, bounds=(lower, np.maximum(upper, lower + _LEAST_WIDTH)), method="bvls").x
    step[~state.jacobian.any(axis=0)] = 0.0  # exactly, so that a parameter without effect keeps its value
    return step, state.cost - float(np.sum((residuals + state.jacobian @ step) ** 2))
