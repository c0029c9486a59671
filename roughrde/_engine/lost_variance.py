"""A warning for a Volterra driver that reverts too fast for its grid.

The hybrid scheme holds the drift over each cell, which loses variance unless the reversion can be moved into the
kernel. The loss is measured on the driver's linear part, against the exact variance.
"""

import numpy as np
import sympy

from .._curve import Curve
from .._drivers import Shape
from .._equations import coefficients_to_degree, evaluator, names_in
from .._model import Description
from .._structure import kernels, variance_change
from .method import MAX_STEPS
from .noise import fast_reversion
from .weights import cell_means, on_unit_cells

_LARGE_LOSS, _SMALL_LOSS = 0.1, 0.03  # shares of the variance: one earns the warning, and its advice aims at the other
_RATE_SAMPLES = 16  # equal intervals, on each of which a rate that depends on time is evaluated
_LAGS = 64  # the loss arises within a few cells of each shock


def describe_lost_variance(model: Description, horizon: float, n_steps: int) -> list[str]:
    """The text of a warning for each driver that loses much of its variance on this grid."""
    messages = []
    for name, driver in model.drivers.items():
        rate = _highest_rate(model, name, horizon)
        if not 0 < rate < np.inf or fast_reversion(model, name, horizon / n_steps):
            continue
        shape = driver._shape(model.params)
        if (loss := _loss(shape, rate, horizon, n_steps)) > _LARGE_LOSS:
            enough = 2 * n_steps
            while 2 * enough <= MAX_STEPS and _loss(shape, rate, horizon, enough) > _SMALL_LOSS:
                enough *= 2
            messages.append(
                f"The driver {name} reverts at a rate of up to {rate:g}, which is fast for n_steps={n_steps}, so its "
                f"paths lack up to about {loss:.0%} of their variance. Pass n_steps={enough}, which leaves "
                f"{_loss(shape, rate, horizon, enough):.0%}."
            )
    return messages


def _highest_rate(model: Description, name: str, horizon: float) -> float:
    """The highest rate up to the horizon, for a drift b - rate X. It is 0 for any other, and without noise."""
    formulas = model.system.driver_formulas
    if formulas.get((name, "diffusion"), 0) == 0:
        return 0.0
    line = coefficients_to_degree(formulas[name, "drift"], sympy.Symbol(name), 1)
    if line is None or not names_in(line[1]) <= {"t", *model.params}:
        return 0.0
    curves = {key: value for key, value in model.params.items() if isinstance(value, Curve)}
    knots = np.concatenate([np.linspace(0.0, horizon, _RATE_SAMPLES + 1), *(curve.times for curve in curves.values())])
    knots = np.unique(knots[knots <= horizon])
    times = (knots[1:] + knots[:-1]) / 2
    values = {**model.params, **{key: curve(times) for key, curve in curves.items()}, "t": times}
    return float(np.max(-evaluator((line[1],))(values)[0]))


def _loss(shape: Shape, rate: float, horizon: float, n_steps: int) -> float:
    """The exact variance less the scheme's, as a share of the exact variance at the horizon."""
    dt, n_lags = horizon / n_steps, min(n_steps, _LAGS)
    if shape.shift:  # such a kernel is smooth, and counts as constant over the few cells that matter
        shape = Shape(float(kernels.integral(shape, np.array([dt]))[0]) / dt, 0.0)
    times = np.array([n_lags * dt, horizon])
    exact = kernels.product_integral(shape, shape, times) + variance_change(shape, rate, times)
    return float((exact[0] - _variance_on_grid(shape, rate, dt, n_lags)) / exact[1])


def _variance_on_grid(shape: Shape, rate: float, dt: float, n_lags: int) -> float:
    """The variance that the step of `compile_volterra` gives a linear driver after `n_lags` cells.

    The driver is linear in its normals, so that is the sum of its squared responses to one cell's z and y at each lag.
    The two responses are the columns of `terms`, and the loop is that scheme's step.
    """
    amplitude, kernel = on_unit_cells(shape, dt)
    means = cell_means(kernel, n_lags)
    pull = amplitude * means[0] * dt * rate
    damping = pull * (1 + pull) / (2 + pull)
    terms, value, total = np.zeros((n_lags, 2)), np.zeros(2), 0.0
    for lag in range(n_lags):
        shock, rest = np.diag([1.0, kernel.residual]) * (lag == 0)
        known = means[lag:0:-1] @ terms[:lag] + rest
        term = shock - pull / means[0] * value
        terms[lag] = term - damping / (1 + damping) / means[0] * (known + means[0] * term - value)
        value = known + means[0] * terms[lag]
        total += float(value @ value)
    return amplitude**2 * dt * total
