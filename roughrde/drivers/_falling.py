"""How much a square-root process's mean exceeds its equation's, when the curve `initial` falls too fast.

Write V = g + K * (-kappa V dt + nu sqrt(V) dB), with g = initial + K * (kappa theta) = K * b. Then b is the drift of V
at zero, and a solution that is never negative exists if b >= 0 (Abi Jaber and El Euch, "Markovian structure of the
Volterra Heston model", 2019). A step down in the curve makes b negative for a moment, so strictly no falling `Curve`
has such a solution. The Fourier formula is then used as it stands, and the simulation holds the variance at zero for
as long as the equation's value is negative. The two differ by the mean of that value's negative part.

This file estimates that mean. The value cannot be lower than -depth, which it reaches if it is at zero whenever b
turns negative. Its mean and variance solve linear equations. A gamma law is matched to these three numbers. That
gives the order of magnitude after one step down, and too much after a long, smooth fall.
"""

import math

import numpy as np

from .._arrays import Floats
from .._curve import Curve, Value, cell_means

_MOST_INTERVALS = 40  # between knots. A finer curve is averaged.
_SHARES = np.array([1 / 64, 1 / 16, 3 / 16, 1 / 2, 1.0])  # of an interval, at which its cells end


def excess_share(initial: Curve, theta: Value, kappa: float, nu: float, hurst: float, horizons: Floats) -> Floats:
    """The excess of the variance's mean integral up to each horizon, as a share of that integral."""
    from scipy.special import gammainc

    grid, alpha = _grid(initial, float(horizons.max())), hurst + 0.5
    cells = np.diff(grid)
    # Entry (i, j) is the kernel's integral over cell j, as seen from the end of cell i.
    kernel = -np.diff(np.maximum(grid[1:, None] - grid, 0.0) ** alpha, axis=1) / math.gamma(alpha + 1)
    levels = cell_means(theta, grid) if isinstance(theta, Curve) else np.full(len(cells), theta)
    drift = np.linalg.solve(kernel, cell_means(initial, grid)) + kappa * levels
    depth = np.maximum(-np.cumsum((kernel * drift)[:, ::-1], axis=1).min(axis=1), 0.0)
    resolvent = np.linalg.solve(np.eye(len(cells)) + kappa * kernel, kernel)
    mean = np.maximum(resolvent @ drift, 0.0)
    variance = nu**2 * resolvent**2 @ (mean / cells)
    with np.errstate(all="ignore"):
        scale = variance / (mean + depth)
        shape = (mean + depth) / scale
        excess = depth * gammainc(shape, depth / scale) - (mean + depth) * gammainc(shape + 1, depth / scale)
        excess, total = (np.interp(horizons, grid[1:], np.cumsum(np.nan_to_num(x) * cells)) for x in (excess, mean))
        return np.nan_to_num(excess / total, posinf=0.0)


def _grid(curve: Curve, horizon: float) -> Floats:
    """Cells that start at the curve's knots, and grow from there."""
    knots = np.array([0.0, *(time for time in curve.times[:-1] if time < horizon * (1 - 1e-9)), horizon])
    knots = knots[np.unique(np.linspace(0, len(knots) - 1, _MOST_INTERVALS + 1).round().astype(int))]
    return np.unique(np.append(0.0, knots[:-1, None] + np.diff(knots)[:, None] * _SHARES))
