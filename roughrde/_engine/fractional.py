"""Fractional Brownian motion on cells of length 1, without its factor sqrt(2 H)."""

import functools

import numpy as np

from .._arrays import Floats
from .._kernels import engine
from . import linear
from .linear import Buffers, Scaled
from .plan import Batch, Plan
from .weights import UnitKernel, Weights, cell_means, weights

MAX_CHOLESKY_STEPS = 4096
# Steps from which the FFT wins: over a sum of exponentials, and over the plain matrix product.
_FFT_OVER_MODES = 2**20
_FFT_OVER_PRODUCT = 768
_FFT_PIECE = 2**20  # longer grids are convolved piece by piece, which halves the memory


def hybrid(plan: Plan, kernel: UnitKernel, z: Scaled, y: Scaled) -> Scaled:
    """The weights convolved with z, plus the latest cell's unexplained part."""
    n = plan.rows(z.buffer)
    gain = kernel.residual * y.scale / z.scale
    key, inputs = (kernel, gain), [z.buffer, y.buffer]
    table = _weights(kernel, n) if n < _FFT_OVER_MODES else None
    if table is not None and (len(table.decays) or n < _FFT_OVER_PRODUCT):
        return Scaled(plan.add(key, _convolve, [n + 1], inputs, table, gain, cost=table.cost)[0], z.scale)
    return Scaled(plan.add(key, _convolve_by_fft, [n + 1], inputs, kernel, gain, cost=50 * n)[0], z.scale)


_weights = functools.lru_cache(maxsize=64)(weights)


def _convolve(batch: Batch, outputs: Buffers, inputs: Buffers, table: Weights, gain: float) -> list[engine.Stage]:
    return [engine.Convolve(outputs[0], inputs[0], inputs[1], gain, engine.Memory(*table, batch.width))]


def _convolve_by_fft(
    batch: Batch, outputs: Buffers, inputs: Buffers, kernel: UnitKernel, gain: float
) -> list[engine.Stage]:
    from scipy import fft

    (out,), (z, y) = outputs, inputs
    piece = min(len(z), _FFT_PIECE)
    size, starts = fft.next_fast_len(2 * piece, real=True), range(0, len(z), piece)
    means = cell_means(kernel, len(z))
    kernels = [fft.rfft(means[start : start + piece], size) for start in starts]

    def convolve(offset: int, n_lanes: int) -> None:
        out[0] = 0.0
        np.multiply(y, gain, out=out[1:])
        # One path at a time, so that its rounding does not depend on its neighbours.
        for lane in range(n_lanes):
            pieces: list[Floats] = []
            for start in starts:
                pieces.insert(0, fft.rfft(z[start : start + piece, lane], size))
                reached = out[1 + start : 1 + start + 2 * piece, lane]
                reached += fft.irfft(sum(map(np.multiply, pieces, kernels)), size)[: len(reached)]

    return [engine.Callback(convolve, batch.width)]


def exact(plan: Plan, kernel: UnitKernel, z: Scaled, y: Scaled) -> Scaled:
    """Cholesky sampling of (B, X). The block for B is the hybrid scheme's, and y supplies the rest."""
    explained = hybrid(plan, kernel, z, z.times(0.0))
    if not kernel.residual:
        return explained
    n = plan.rows(z.buffer)
    rest = linear.multiply(plan, kernel, _residual_factor(kernel, n), y.buffer)
    return linear.combine(plan, [explained, Scaled(rest, y.scale)], n + 1)


@functools.lru_cache(maxsize=2)
def _residual_factor(kernel: UnitKernel, n_steps: int) -> Floats:
    """The Cholesky factor of the covariance of X given the increments of B, under a row of zeros.

    Summed from each cell's own deviations, since Cov(X) less the explained part would cancel.
    """
    angle = np.pi / 2 * np.sinh(grid := np.linspace(-4, 4, 161))  # tanh-sinh nodes, for the singularity
    nodes = 1 / (1 + np.exp(-2 * angle))
    masses = np.pi / 4 * np.cosh(grid) / np.cosh(angle) ** 2 * (grid[1] - grid[0])
    excess = np.expm1(-kernel.power * np.log(np.arange(n_steps)[:, None] + nodes))
    deviations = (excess - (excess @ masses)[:, None]) * np.sqrt(masses)
    covariance = deviations @ deviations.T
    covariance[0, 0] = kernel.residual**2
    for row in range(1, n_steps):
        covariance[row, 1:] += covariance[row - 1, :-1]
    return np.vstack([np.zeros(n_steps), np.linalg.cholesky(covariance)])
