"""Option values as integrals of the characteristic function along one vertical line of the complex plane.

With k = log(strike / forward) and M(z) = E exp(z X), a call over its strike is

    the integral over y > 0 of Re[exp(-k z) M(z) w(z)] dy / pi,    z = line + i y,    w(z) = 1 / (z (z - 1)),

on any line to the right of 1 on which M is finite (Lee, "Option pricing by transform methods", 2004). Moving the line
past the poles at 1 and 0 adds their residues, and ends at the put. A digital has w = 1 / z. The forward enters as
forward**z, so a derivative in it multiplies w by a polynomial.

The integral is split into panels that double in length, until what remains is below rounding. On each panel the
integrand is a plane wave times a smooth function. That function is expanded in Legendre polynomials, whose integrals
against the wave are spherical Bessel functions (Filon's method, as in Bakhvalov and Vasil'eva, 1968). The nodes
therefore need not resolve the oscillation, and the same few hundred serve every strike and maturity.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from .. import _kernels
from .._arrays import Complexes, Floats, Indices
from .transform import Transform

CENTRAL_LINE = 0.5  # where M is finite in every model
_EPSILON = float(np.finfo(float).eps)
_NEGLIGIBLE = 1e-17  # of the largest panel
_DOUBLINGS_FOR_A_YEAR, _DOUBLINGS_IN_A_WING, _MOST_DOUBLINGS = 12, 9, 42
_MORE_DOUBLINGS = np.cumsum([0, 2, 3, 4, 6, 8, 12])  # after which to look whether the integrand has died
_CENTRAL_WIDTH = 0.25  # of the first panel, which is half the distance to the poles
_WING_WIDTH = 0.06  # the same, over the distance to the nearer pole. A moment may explode 9% beyond the line.


class Options(NamedTuple):
    """Each is valued out of the money: as a call if its log-strike is at least 0, and else as a put."""

    rows: Indices  # of the transform
    log_strike: Floats
    digital: bool = False
    n_derivatives: int = 0

    def take(self, chosen: Indices) -> "Options":
        return self._replace(rows=self.rows[chosen], log_strike=self.log_strike[chosen])


class Integrals(NamedTuple):
    """By derivative and option: forward**n times the n-th derivative in the forward, over the strike if no digital.

    The real part of `values` is that quantity. The imaginary part only helps to measure changes.
    """

    values: Complexes
    quadrature_error: Floats
    other_error: Floats  # of rounding and of the cut-off, which finer panels do not lower


def integrate(transform: Transform, options: Options, line: float, step: float, splits: int) -> Integrals:
    """Along one line, with each doubling of y split into `splits` panels. An infinite line has the integral 0."""
    shape = options.n_derivatives + 1, len(options.rows)
    result = Integrals(np.zeros(shape, np.complex128), np.zeros(shape), np.zeros(shape))
    with np.errstate(all="ignore"):
        if np.isfinite(line):
            _add_integrals(result, _panels(transform, options, line, step, splits), options, line)
        # The residues between the line and the side of the poles on which the option's own integral lies.
        call = 1.0 * (options.log_strike >= 0)
        at_zero, at_one = call - (line > 0), np.where(call == (line > 1), 0.0, np.exp(-options.log_strike))
    if options.digital:
        result.values[0] += at_zero
        result.values[:] *= 2 * call - 1
    else:
        result.values[0] -= at_zero
        result.values[:2] += at_one * (call - (line > 1))
    return result


def _weights(z: Complexes, options: Options) -> Complexes:
    """w(z), times z (z - 1) ... for each derivative."""
    weights = [1 / z if options.digital else 1 / (z * (z - 1))]
    for order in range(options.n_derivatives):
        weights.append(weights[-1] * (z - order))
    return np.array(weights)


class _Panels(NamedTuple):
    middle: Floats
    half_width: Floats
    z: Complexes  # (panel, node)
    exponent: Complexes  # (row, panel, node)


@functools.cache
def _rule() -> tuple[Floats, Complexes]:
    """Gauss nodes on (-1, 1), and the matrix from values there to the coefficients of the Bessel functions.

    The integral of P_n(x) exp(i w x) over (-1, 1) is 2 i**n j_n(w).
    """
    nodes, weights = legendre.leggauss(_kernels.fourier.N_DEGREES)
    degrees = np.arange(_kernels.fourier.N_DEGREES)
    powers = np.array([1, 1j, -1, -1j])[degrees % 4]
    return nodes, legendre.legvander(nodes, degrees[-1]) * weights[:, None] * (2 * degrees + 1) * powers


def _panels(transform: Transform, options: Options, line: float, step: float, splits: int) -> _Panels:
    width = _CENTRAL_WIDTH if line == CENTRAL_LINE else _WING_WIDTH * min(abs(line), abs(line - 1))
    doublings = np.append(0.0, width * 2.0 ** np.arange(_MOST_DOUBLINGS))
    half_width = np.repeat(np.diff(doublings) / (2 * splits), splits)
    middle = 2 * np.cumsum(half_width) - half_width
    z = line + 1j * (middle[:, None] + half_width[:, None] * _rule()[0])
    exponent = np.empty((len(transform.laws), 0, _kernels.fourier.N_DEGREES), np.complex128)
    # The integrand's width is about the inverse of the log-price's standard deviation.
    expected = _DOUBLINGS_FOR_A_YEAR - int(math.log2(min(*transform.maturities, 1.0)) / 2)
    ends = (expected if line == CENTRAL_LINE else _DOUBLINGS_IN_A_WING) + _MORE_DOUBLINGS
    for end in splits * np.append(ends[ends < _MOST_DOUBLINGS], _MOST_DOUBLINGS):
        more = transform.exponent(z[exponent.shape[1] : end].ravel(), step)
        exponent = np.hstack([exponent, more.reshape(len(more), -1, _kernels.fourier.N_DEGREES)])
        last = z[:end, -1]
        sizes = np.exp(exponent[..., -1].real - exponent[:, :1, 0].real) * abs(_weights(last, options)[-1]) * last.imag
        if not np.any((sizes[:, -1] > _NEGLIGIBLE * sizes.max(axis=1)) & transform.is_random):
            break
    return _Panels(middle[:end], half_width[:end], z[:end], exponent)


def _add_integrals(result: Integrals, panels: _Panels, options: Options, line: float) -> None:
    middle, half_width, z, exponent = panels
    nodes, projection = _rule()
    rows, k = options.rows, options.log_strike
    level = exponent[:, 0, 0].real  # taken out, since M alone may overflow
    frequency = (exponent[..., -1].imag - exponent[..., 0].imag) / (2 * nodes[-1] * half_width)
    smooth = np.exp(exponent - level[:, None, None] - 1j * (frequency * half_width)[..., None] * nodes)
    scale = np.exp(level[rows] - k * line) / np.pi
    for order, weight in enumerate(_weights(z, options)):
        coefficients = (smooth * (weight * half_width[:, None])) @ projection
        sizes = abs(coefficients)
        largest, remainder = sizes.max(axis=2), sizes[..., -2:].sum(axis=2)
        # The terms left out are taken to go on falling at the mean rate of those kept.
        decay = np.minimum(remainder / largest, 1.0) ** (1 / _kernels.fourier.N_DEGREES)
        decay[largest <= _NEGLIGIBLE * largest.max(axis=1, keepdims=True)] = -1.0
        sums, errors = _kernels.fourier.oscillatory_sums(
            coefficients, frequency, remainder, decay, middle, half_width, rows, k
        )
        rounding = _EPSILON * (largest * (8 + abs(exponent[..., 0].real))).sum(axis=1)
        # Past the last node, the integrand cancels itself within a wavelength.
        reach = np.minimum(z[-1, -1].imag, 2 / abs(frequency[rows, -1] - k))
        cut_off = abs(smooth[rows, -1, -1] * weight[-1, -1]) * reach
        result.values[order] = scale * sums
        result.quadrature_error[order] = scale * errors
        result.other_error[order] = scale * (rounding[rows] + cut_off + 2 * _EPSILON * abs(k * line * sums))
