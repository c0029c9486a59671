"""The variance of X = K * (-rate X dt + dB), a process that reverts through its own kernel.

It is X = R * dB, where the resolvent R solves R = K - rate K * R. For K(t) = scale t**(a - 1) exp(-decay t),

    R(t) = K(t) Gamma(a) E(-rate scale Gamma(a) t**a),

with E the Mittag-Leffler function whose two indices are both a. That is an inverse Laplace transform, which is taken on
the parabola of Trefethen, Weideman and Schmelzer, "Talbot quadratures and rational approximations" (2006).
"""

import functools
import math

import numpy as np

from .._arrays import Floats
from .._drivers import Shape
from . import kernels

NEAR_CELLS = 16  # after so many, the error of a Galerkin solution no longer changes from cell to cell
_POINTS = 24
_ANGLES = np.pi * (2 * np.arange(_POINTS // 2) + 1) / _POINTS  # the upper half, since the lower is its conjugate
# Their optimal parabola z(angle), and the trapezoidal weights exp(z) z' / (2 pi i), doubled for the conjugates.
_CONTOUR = _POINTS * (0.1309 - 0.1194 * _ANGLES**2 + 0.25j * _ANGLES)
_WEIGHTS = 2 * np.exp(_CONTOUR) * (0.25 + 0.2388j * _ANGLES)


def variance_change(kernel: Shape, rate: float, times: Floats) -> Floats:
    """The integral of R**2 - K**2 up to each time. The rate must not be negative, and the kernel has no shift."""
    nodes, weights = kernels.FINE_RULE
    a = 1 - kernel.power
    ages = times[:, None] * nodes
    argument = rate * kernel.scale * math.gamma(a) * ages**a
    # R / K - 1, where E is taken at -argument, in a form that vanishes with it so that nothing cancels.
    powers = _CONTOUR**a
    change = -math.gamma(a) * argument * (_WEIGHTS / powers / (powers + argument[..., None])).real.sum(axis=-1)
    return times * (kernels.values(kernel, ages) ** 2 * change * (2 + change) * weights).sum(axis=1)


@functools.lru_cache(maxsize=256)
def galerkin_shortfall(kernel: Shape, rate: float, dt: float) -> Floats:
    """`variance_change` less its value for a drift held on each cell, in the middle of each of the first cells."""
    means = kernels.twice_averaged(kernel, (dt,), NEAR_CELLS)[0]
    resolvent = np.zeros(NEAR_CELLS)  # on the grid, from R = K - rate K * R by forward substitution
    for lag in range(NEAR_CELLS):
        past = np.sum(means[lag:0:-1] * resolvent[:lag])
        resolvent[lag] = (means[lag] - rate * dt * past) / (1 + rate * dt * means[0])
    return variance_change(kernel, rate, dt * (np.arange(NEAR_CELLS) + 0.5)) - dt * np.cumsum(resolvent**2 - means**2)
