"""Option values as integrals of the characteristic function along one vertical line of the complex plane.

With k = log(strike / forward) and M(z) = E exp(z X), a call over its strike is

    the integral over y > 0 of Re[exp(-k z) M(z) w(z)] dy / pi,    z = line + i y,    w(z) = 1 / (z (z - 1)),

on any line to the right of 1 on which M is finite (Lee, "Option pricing by transform methods", 2004). Moving the line
past the poles at 1 and 0 adds their residues, and ends at the put. A digital has w = 1 / z. The forward enters as
forward**z, so a derivative in it multiplies w by a polynomial.

The integral is split into panels that double in length, until what remains is below rounding. On each panel the
integrand is a plane wave times a smooth function. That function is expanded in Legendre polynomials, whose integrals
against the wave are spherical Bessel functions (Filon's method, as in Bakhvalov and Vasil'eva, 1968). The nodes
therefore need not resolve the oscillation, and the same few hundred are used for every strike and maturity.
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
_NEGLIGIBLE = 1e-17  # relative to the largest panel
_ROUNDINGS_PER_TERM = 8  # an allowance for the operations behind each coefficient, in units of _EPSILON
# The first panel is short against the distance to the nearest singularity. On the central line it is half the distance
# to the poles. In a wing it is this share of the distance to the nearer pole, since a moment may explode 9% beyond.
_CENTRAL_WIDTH = 0.25
_WING_WIDTH = 0.06
# How many doublings of the panels are tried first: on the central line at a maturity of a year, and in a wing.
_DOUBLINGS_FOR_A_YEAR = 12
_DOUBLINGS_IN_A_WING = 9
_MORE_DOUBLINGS = np.cumsum([0, 2, 3, 4, 6, 8, 12])  # added in turn, until the integrand is negligible
_MOST_DOUBLINGS = 42  # what lies beyond is counted in the error, as the cut-off


class Options(NamedTuple):
    """European options, each valued out of the money: as a call if its log-strike is at least 0, and else as a put."""

    rows: Indices  # each option's row of the transform
    log_strike: Floats  # log(strike / forward)
    digital: bool = False
    n_derivatives: int = 0  # in the forward: 1 for delta, and 2 for gamma too

    def take(self, chosen: Indices) -> "Options":
        return self._replace(rows=self.rows[chosen], log_strike=self.log_strike[chosen])


class ContourIntegrals(NamedTuple):
    """Undiscounted values and their errors, with shape (derivative, option).

    Entry n is forward**n times the n-th derivative in the forward. For a call or a put, it is divided by the strike.
    That is the real part of `values`. The imaginary part is kept only to measure how much a refinement changes.
    """

    values: Complexes
    quadrature_error: Floats
    other_error: Floats  # of rounding and of the cut-off, which finer panels do not lower


def integrate(transform: Transform, options: Options, line: float, step: float, splits: int) -> ContourIntegrals:
    """The options' values from the line Re z = `line`. An infinite line has the integral 0.

    Each doubling of y is split into `splits` panels, and `step` is that of `Transform.exponent`.
    """
    shape = options.n_derivatives + 1, len(options.rows)
    result = ContourIntegrals(np.zeros(shape, np.complex128), np.zeros(shape), np.zeros(shape))
    with np.errstate(all="ignore"):
        if np.isfinite(line):
            _add_integrals(result, _panels(transform, options, line, step, splits), options, line)
        _add_residues(result, options, line)
    return result


def _add_residues(result: ContourIntegrals, options: Options, line: float) -> None:
    """Add the residues at the poles that lie between the line and the option's own side of them.

    A call's own side is to the right of both poles, and a put's to the left. Each pole counts with the sign of the
    direction in which it is crossed. For a call or a put, the residue is -1 at z = 0 and exp(-k) at z = 1. The latter
    is linear in the forward, so it enters the first derivative too. A digital has only the residue 1 at z = 0.
    """
    is_call = 1.0 * (options.log_strike >= 0)
    crosses_zero, crosses_one = is_call - (line > 0), is_call - (line > 1)
    if options.digital:
        result.values[0] += crosses_zero
        result.values[:] *= 2 * is_call - 1  # left of the pole, the integral is minus the digital put
    else:
        result.values[0] -= crosses_zero
        result.values[:2] += np.where(crosses_one == 0, 0.0, np.exp(-options.log_strike)) * crosses_one


def _weights(z: Complexes, options: Options) -> Complexes:
    """w(z) for the value, z w(z) for the first derivative, z (z - 1) w(z) for the second, and so on."""
    weights = [1 / z if options.digital else 1 / (z * (z - 1))]
    for order in range(options.n_derivatives):
        weights.append(weights[-1] * (z - order))
    return np.array(weights)


class _Panels(NamedTuple):
    """Consecutive ranges of y, with log M(z) at their Gauss nodes."""

    middle: Floats  # (panel,)
    half_width: Floats  # (panel,)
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
    """As many panels along the line as it takes for the integrand to become negligible in every row."""
    width = _CENTRAL_WIDTH if line == CENTRAL_LINE else _WING_WIDTH * min(abs(line), abs(line - 1))
    doublings = np.append(0.0, width * 2.0 ** np.arange(_MOST_DOUBLINGS))
    half_width = np.repeat(np.diff(doublings) / (2 * splits), splits)
    middle = 2 * np.cumsum(half_width) - half_width
    z = line + 1j * (middle[:, None] + half_width[:, None] * _rule()[0])

    if line == CENTRAL_LINE:
        # The integrand's width is about the inverse of the log-price's standard deviation, which grows like sqrt(T).
        expected = _DOUBLINGS_FOR_A_YEAR - int(math.log2(min(*transform.maturities, 1.0)) / 2)
    else:
        expected = _DOUBLINGS_IN_A_WING
    counts = expected + _MORE_DOUBLINGS
    counts = np.append(counts[counts < _MOST_DOUBLINGS], _MOST_DOUBLINGS)

    exponent = np.empty((len(transform.laws), 0, _kernels.fourier.N_DEGREES), np.complex128)
    for end in splits * counts:
        more = transform.exponent(z[exponent.shape[1] : end].ravel(), step)
        exponent = np.hstack([exponent, more.reshape(len(more), -1, _kernels.fourier.N_DEGREES)])
        # A panel contributes about |M w| y at its last node. The highest derivative decays most slowly.
        last = z[:end, -1]
        relative_m = np.exp(exponent[..., -1].real - exponent[:, :1, 0].real)
        sizes = relative_m * abs(_weights(last, options)[-1]) * last.imag
        if not np.any((sizes[:, -1] > _NEGLIGIBLE * sizes.max(axis=1)) & transform.is_random):
            break
    return _Panels(middle[:end], half_width[:end], z[:end], exponent)


def _add_integrals(result: ContourIntegrals, panels: _Panels, options: Options, line: float) -> None:
    """Fill `result` with the integrals over the panels, by Filon's method, and with estimates of their errors."""
    middle, half_width, z, exponent = panels
    nodes, projection = _rule()
    rows, k = options.rows, options.log_strike
    # On each panel, write M = exp(level) exp(i frequency (y - middle)) smooth(y). The frequency is the mean slope of
    # the phase. The level is taken out since M alone may overflow.
    level = exponent[:, 0, 0].real
    frequency = (exponent[..., -1].imag - exponent[..., 0].imag) / (2 * nodes[-1] * half_width)
    smooth = np.exp(exponent - level[:, None, None] - 1j * (frequency * half_width)[..., None] * nodes)
    scale = np.exp(level[rows] - k * line) / np.pi
    for order, weight in enumerate(_weights(z, options)):
        coefficients = (smooth * (weight * half_width[:, None])) @ projection
        sizes = abs(coefficients)
        largest, remainder = sizes.max(axis=2), sizes[..., -2:].sum(axis=2)
        # The Legendre terms that are left out are taken to go on falling from the last two, at the mean rate of those
        # kept. A negative rate tells the kernel to skip a negligible panel.
        decay = np.minimum(remainder / largest, 1.0) ** (1 / _kernels.fourier.N_DEGREES)
        decay[largest <= _NEGLIGIBLE * largest.max(axis=1, keepdims=True)] = -1.0
        sums, errors = _kernels.fourier.oscillatory_sums(
            coefficients, frequency, remainder, decay, middle, half_width, rows, k
        )
        # Rounding an exponent x changes exp(x) by the share _EPSILON * |x|.
        rounding = _EPSILON * (largest * (_ROUNDINGS_PER_TERM + abs(exponent[..., 0].real))).sum(axis=1)
        # Past the last node the integrand oscillates, so the tail is about its size there times a wavelength.
        reach = np.minimum(z[-1, -1].imag, 2 / abs(frequency[rows, -1] - k))
        cut_off = abs(smooth[rows, -1, -1] * weight[-1, -1]) * reach
        result.values[order] = scale * sums
        result.quadrature_error[order] = scale * errors
        result.other_error[order] = scale * (rounding[rows] + cut_off + 2 * _EPSILON * abs(k * line * sums))
