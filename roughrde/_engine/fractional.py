"""A Gaussian Volterra process X_t = integral of K(t - s) dB_s, on cells of length 1, as steps of a plan.

With K(u) = u**(H - 1/2) it is Riemann-Liouville fractional Brownian motion, less its factor sqrt(2 H). Throughout, z
holds the increments of B, and y further independent normals.
"""

import functools

import numpy as np

from .._arrays import Floats
from .._kernels import engine
from . import linear
from .linear import Buffers, Scaled
from .long_convolution import LongConvolution
from .plan import Batch, Plan
from .weights import UnitKernel, Weights, weights

MAX_CHOLESKY_STEPS = 4096
# The numbers of steps from which the FFT is faster than a sum of exponentials, and than the plain matrix product.
_FFT_OVER_MODES = 2**20
_FFT_OVER_PRODUCT = 768
_FFT_COST = 50  # nanoseconds for each step of a path
# The tanh-sinh rule's variable. At +-4 its nodes are within 1e-37 of the ends of (0, 1).
_TANH_SINH_GRID = np.linspace(-4, 4, 161)


def hybrid(plan: Plan, kernel: UnitKernel, z: Scaled, y: Scaled) -> Scaled:
    """The hybrid scheme of Bennedsen, Lunde and Pakkanen (2017), with one exact cell.

    X_(k+1) = sum over j <= k of means[k - j] z_j + residual y_k, where means[i] is the kernel's mean over (i, i + 1),
    and `residual` is its standard deviation over (0, 1). The last term makes the latest cell's integral exact.
    """
    n = plan.rows(z.buffer)
    gain = kernel.residual * y.scale / z.scale
    key, inputs = (kernel, gain), [z.buffer, y.buffer]
    table = _weights(kernel, n) if n < _FFT_OVER_MODES else None
    if table is not None and (len(table.decays) or n < _FFT_OVER_PRODUCT):
        (buffer,) = plan.add(key, _convolve, [n + 1], inputs, table, gain, cost=table.cost)
    else:
        (buffer,) = plan.add(key, _convolve_by_fft, [n + 1], inputs, kernel, gain, cost=_FFT_COST * n)
    return Scaled(buffer, z.scale)


_weights = functools.lru_cache(maxsize=64)(weights)


def _convolve(batch: Batch, outputs: Buffers, inputs: Buffers, table: Weights, gain: float) -> list[engine.Stage]:
    return [engine.Convolve(outputs[0], inputs[0], inputs[1], gain, engine.ConvolutionWeights(*table, batch.width))]


def _convolve_by_fft(
    batch: Batch, outputs: Buffers, inputs: Buffers, kernel: UnitKernel, gain: float
) -> list[engine.Stage]:
    (out,), (z, y) = outputs, inputs
    convolution = LongConvolution(kernel, len(z))

    def convolve(offset: int, n_lanes: int) -> None:
        out[0] = 0.0
        np.multiply(y, gain, out=out[1:])
        for lane in range(n_lanes):
            convolution.add_to(out[1:, lane], z[:, lane])

    return [engine.Callback(convolve, batch.width)]


def exact(plan: Plan, kernel: UnitKernel, z: Scaled, y: Scaled) -> Scaled:
    """Exact sampling by Cholesky's method.

    The mean of X given the increments of B is the hybrid scheme's sum over z. The rest is independent of them, and is
    the Cholesky factor of its covariance times y.
    """
    explained = hybrid(plan, kernel, z, z.times(0.0))
    if not kernel.residual:
        return explained
    n = plan.rows(z.buffer)
    rest = linear.multiply(plan, kernel, _residual_factor(kernel, n), y.buffer)
    return linear.combine(plan, [explained, Scaled(rest, y.scale)], n + 1)


@functools.lru_cache(maxsize=2)
def _residual_factor(kernel: UnitKernel, n_steps: int) -> Floats:
    """The Cholesky factor of the covariance of X given the increments of B, under a row of zeros.

    A cell adds the integral of the product of two kernels' deviations from their means over it. These are summed,
    since Cov(X) less the explained part would cancel.
    """
    # Tanh-sinh quadrature on (0, 1), which copes with the kernel's singularity at 0.
    grid = _TANH_SINH_GRID
    angle = np.pi / 2 * np.sinh(grid)
    nodes = 1 / (1 + np.exp(-2 * angle))
    masses = np.pi / 4 * np.cosh(grid) / np.cosh(angle) ** 2 * (grid[1] - grid[0])
    excess = np.expm1(-kernel.power * np.log(np.arange(n_steps)[:, None] + nodes))  # K - 1, accurate near H = 1/2
    deviations = (excess - (excess @ masses)[:, None]) * np.sqrt(masses)
    covariance = deviations @ deviations.T
    covariance[0, 0] = kernel.residual**2
    for row in range(1, n_steps):  # from pairs of lags to pairs of times: sum along the diagonals
        covariance[row, 1:] += covariance[row - 1, :-1]
    return np.vstack([np.zeros(n_steps), np.linalg.cholesky(covariance)])
