"""The Riccati equation of a factor without memory, psi' = a + b psi + c psi**2, in closed form.

With D the root of b**2 - 4 a c that has a positive real part, p = (D + b) / 2 and e = (1 - exp(-D t)) / D,

    psi = a e / (1 - p e),    the integral of psi = -(p t + log(1 - p e)) / c.

This is the form of Heston's solution in which the principal logarithm is the right one (Lord and Kahl, "Complex
logarithms in Heston-like models", 2010). It is rearranged below so that nothing cancels as c or D tends to zero.
"""

import math

import numpy as np

from .._arrays import Complexes, Flags, Floats
from .._structure import Riccati
from .jumps import Jumps

_SMALL = 0.03  # below this size of the argument, nine terms of a series replace a difference that cancels
_EXP_SERIES = [(-1) ** n / math.factorial(n + 2) for n in range(8, -1, -1)]  # (exp(-x) - 1 + x) / x**2
_LOG_SERIES = [1 / (n + 2) for n in range(8, -1, -1)]  # -(log(1 - x) + x) / x**2


def exponent(factor: Riccati, jumps: Jumps, z: Complexes) -> Complexes:
    """The factor's share of `Transform.exponent`."""
    total = np.zeros((len(jumps.maturities), len(z)), np.complex128)
    for lags, (on_slope, on_psi) in jumps.in_groups():
        with np.errstate(all="ignore"):
            psi, integral = _solve(factor, z, lags[:, None])
            # An exponential kernel is more reversion: F = psi' + decay psi.
            total += on_slope @ psi + (on_psi + factor.decay * on_slope) @ integral
    return total


def _solve(factor: Riccati, z: Complexes, t: Floats) -> tuple[Complexes, Complexes]:
    """psi and its integral, by time and argument."""
    _, decay, variance, covariance, reversion, dispersion = factor
    reversion += decay
    a, b, c = variance / 2 * z * (z - 1), covariance * z - reversion, dispersion / 2
    # By powers of z, since the terms in z**2 cancel at a correlation of 1 or -1.
    product = variance * dispersion
    unexplained = product - covariance**2 if covariance**2 < product * (1 - 1e-15) else 0.0
    root = np.sqrt(reversion**2 + z * (product - 2 * reversion * covariance - z * unexplained)) if c * variance else -b
    p, q = (root + b) / 2, (root - b) / 2
    p, q = np.where(abs(p) < abs(q), -a * c / q, p), np.where(abs(q) < abs(p), -a * c / p, q)
    x = np.asarray(root * t, np.complex128)
    fading = np.exp(-x)
    exp_rest = _unless_small(x, (fading - 1 + x) / (x * x), _EXP_SERIES)
    e = np.where(abs(x) < 1, t * (1 - x * exp_rest), (1 - fading) / root)
    y = p * e
    logarithm = np.log(abs(1 - y)) + 1j * np.angle(1 - y)  # several times faster than the complex logarithm
    log_rest = _unless_small(y, -(logarithm + y) / (y * y), _LOG_SERIES)
    integral = np.where(q == 0, a * t * t / 2, a / q * (x * t * exp_rest - y * e * log_rest))
    psi = a * e / (1 - y)
    if (real := z.imag == 0).any():
        psi[:, real] = np.where(_has_exploded(b[real].real, root[real], t), np.nan, psi[:, real].real)
        integral[:, real] = integral[:, real].real
    return psi, integral


def _unless_small(x: Complexes, values: Complexes, series: list[float]) -> Complexes:
    small = abs(x) < _SMALL
    values[small] = np.polyval(series, x[small])
    return values


def _has_exploded(b: Floats, root: Complexes, t: Floats) -> Flags:
    """For real z: whether the denominator of psi, D cosh(D t / 2) - b sinh(D t / 2), has reached zero by time t."""
    size = abs(root)
    return np.where(root.imag != 0, size * t / 2 >= np.arctan2(size, b), b * np.tanh(size * t / 2) > size)
