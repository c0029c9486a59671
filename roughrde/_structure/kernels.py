"""Integrals of the kernels K(t) = scale (t + shift)**-power exp(-decay t), alone and in pairs."""

import functools
import math

import numpy as np

from .. import _elimination
from .._arrays import Floats
from .._drivers import Shape

_NEGLIGIBLE_DECAY = 1e-14  # times the length of the interval
_NODES_A_CELL = 8  # of the Gauss rule, which has 12 digits from one cell away from a singularity
_LEAST_TIME = 1e-200  # in place of 0, where a kernel may be infinite. Times the smallest node, it does not underflow.
_SHARED_LAGS = 64  # a power law's averages are computed for at least so many lags, which all shorter grids then share
_COLUMNS_AT_ONCE = 128  # of a causal system, so that its solution so far stays in the cache


@functools.cache
def gauss_legendre(count: int) -> tuple[Floats, Floats]:
    """Nodes and weights on (0, 1)."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def _graded_rule(step: float, depth: float) -> tuple[Floats, Floats]:
    """The trapezoidal rule in the logit, on (0, 1). It resolves every scale near 0, down to exp(-depth)."""
    nodes = 1 / (1 + np.exp(-np.arange(-depth, depth / 2, step)))
    return nodes, step * nodes * (1 - nodes)


FINE_RULE = _graded_rule(step=0.5, depth=56.0)  # to about twelve digits
_COARSE_RULE = _graded_rule(step=1.1, depth=26.0)  # to about five


def is_power_law(kernel: Shape) -> bool:
    """Whether K(c t) = c**-power K(t), so that its integrals over cells of any width follow from those at width 1."""
    return not (kernel.shift or kernel.decay)


def values(kernel: Shape, t: Floats) -> Floats:
    """K(t)."""
    if not kernel.power:
        return kernel.scale * np.exp(-kernel.decay * t)
    return kernel.scale * np.exp(-kernel.power * np.log(t + kernel.shift) - kernel.decay * t)


def integral(kernel: Shape, t: Floats) -> Floats:
    """The kernel's integral from 0 to each t >= 0. At most one of its shift and its decay is not zero.

    With a = 1 - power, it is scale ((t + shift)**a - shift**a) / a without decay. With decay, it is
    scale Gamma(a) P(a, decay t) / decay**a, where P is the regularised lower incomplete gamma function.
    """
    scale, power, shift, decay = kernel
    a = 1 - power
    if shift:
        growth = np.log1p(t / shift)
        return scale * (growth if a == 0 else shift**a * np.expm1(a * growth) / a)
    if not decay or abs(decay) * t.max(initial=0.0) < _NEGLIGIBLE_DECAY:
        return scale / a * t**a
    if power == 0:
        return -scale / decay * np.expm1(-decay * t)
    if decay < 0:
        return _by_quadrature(kernel, Shape(1.0, 0.0), t)
    from scipy.special import gammainc

    return scale * math.gamma(a) * decay**-a * gammainc(a, decay * t)


def cell_integrals(kernel: Shape, times: Floats, edges: Floats) -> Floats:
    """(time, cell): the integral of K(time - s) over the part of each cell that lies before that time."""
    return -np.diff(integral(kernel, np.maximum(times[:, None] - edges, 0.0)), axis=1)


def solve_causal(feedback: Floats, inputs: Floats) -> Floats:
    """The x (variable, cell, column) with x = inputs + feedback x, where no cell depends on a later one.

    `feedback` is (variable, cell, variable, cell). Going cell by cell, unlike a general solver, it rounds alike for any
    number of BLAS threads.
    """
    solution = np.zeros_like(inputs)
    inverses = _elimination.inverse(np.eye(len(inputs)) - np.einsum("ikjk->kij", feedback))
    for start in range(0, inputs.shape[2], _COLUMNS_AT_ONCE):
        columns = slice(start, start + _COLUMNS_AT_ONCE)
        given = inputs[:, :, columns]
        found = np.zeros(given.shape)
        first = int(given.any(axis=(0, 2)).argmax())  # the solution is zero until the first cell with an input
        for k in range(first, len(inverses)):
            right_side = given[:, k] + np.einsum("ijl,jlc->ic", feedback[:, k, :, first:k], found[:, first:k])
            found[:, k] = np.einsum("ij,jc->ic", inverses[k], right_side)
        solution[:, :, columns] = found
    return solution


def product_integral(first: Shape, second: Shape, t: Floats) -> Floats:
    """The integral of the product of two kernels, from 0 to each t."""
    if first.shift != second.shift:
        return _by_quadrature(first, second, t)
    power, decay = first.power + second.power, first.decay + second.decay
    return integral(Shape(first.scale * second.scale, power, first.shift, decay), t)


def _by_quadrature(first: Shape, second: Shape, t: Floats) -> Floats:
    """As `product_integral`, where it has no closed form."""
    total, safe = np.zeros(t.shape), np.maximum(t, _LEAST_TIME)
    for node, weight in zip(*FINE_RULE, strict=True):
        total += weight * values(first, node * safe) * values(second, node * safe)
    return t * total


@functools.lru_cache(maxsize=256)
def twice_averaged(kernel: Shape, widths: tuple[float, ...], count: int) -> Floats:
    """(width, i): the mean of K(t - s) for t in cell i and s in cell 0, for cells of each width. K is 0 for s > t.

    That is the integral of K against a triangle around lag i. As a second difference of an antiderivative it would
    cancel for large i, so each cell after the first, where K may be singular, takes a Gauss rule.
    """
    dt = np.array(widths)[:, None]
    if is_power_law(kernel) and (widths != (1.0,) or count < _SHARED_LAGS):
        return dt**-kernel.power * twice_averaged(kernel, (1.0,), max(count, _SHARED_LAGS))[:, :count]
    # Over each cell of lags: the mean of K, and that of K times the position within the cell, from 0 to 1.
    means, moments = np.empty((2, len(widths), count))
    near, near_weights = FINE_RULE
    means[:, :1] = integral(kernel, dt) / dt
    moments[:, 0] = (values(kernel, dt * near) * (near * near_weights)).sum(axis=1)
    nodes, weights = gauss_legendre(_NODES_A_CELL)
    samples = values(kernel, dt[:, :, None] * (np.arange(1.0, count)[:, None] + nodes)) * weights
    means[:, 1:], moments[:, 1:] = samples.sum(axis=2), (samples * nodes).sum(axis=2)
    # The triangle at lag i rises over cell i - 1 and falls over cell i.
    result = means - moments
    result[:, 1:] += moments[:, :-1]
    return result


def lagged_covariance(earlier: Shape, later: Shape, s: Floats, gap: Floats) -> Floats:
    """The integral of earlier(u) later(u + gap) for u from 0 to s, to about five digits. Each gap is positive."""
    if not (earlier.power or later.power):
        return product_integral(earlier, later, s) * np.exp(-later.decay * gap)
    nodes, weights = _COARSE_RULE
    u = s[..., None] * nodes
    return s * (values(earlier, u) * values(later, u + gap[..., None]) * weights).sum(axis=-1)
