"""The hybrid scheme's weights for a kernel, on cells of length 1."""

import functools
import math
from typing import NamedTuple

import numpy as np

from .._arrays import Floats
from ..drivers._memory import Shape

_MODES_FROM = 96  # steps, below which the plain matrix product is as fast
_MODE_TOLERANCE = 1e-8  # on the weights, relative to their Euclidean norm
_MAX_MODES = 64


class UnitKernel(NamedTuple):
    """K(u) = (u + shift)**-power exp(-decay u). At most one of shift and decay is positive."""

    power: float
    shift: float = 0.0
    decay: float = 0.0

    def __call__(self, u: Floats) -> Floats:
        return (u + self.shift) ** -self.power * np.exp(-self.decay * u)

    def means(self, cells: Floats) -> Floats:
        """Over cells from 1 on. A difference of powers would cancel for late ones."""
        if self.decay:
            nodes, weights = np.polynomial.legendre.leggauss(12)
            return np.sum([w / 2 * self(cells + (x + 1) / 2) for x, w in zip(nodes, weights, strict=True)], axis=0)
        start, rise = cells + self.shift, 1 - self.power
        growth = np.log1p(1 / start)
        return growth if rise == 0 else start**rise * np.expm1(rise * growth) / rise

    @property
    def first(self) -> float:
        """The mean over the first cell."""
        rise = 1 - self.power
        if self.shift:
            return float(self.means(np.zeros(1))[0])
        if self.decay < 1e-17:
            return 1 / rise
        if self.power == 0:
            return -math.expm1(-self.decay) / self.decay
        from scipy.special import gammainc

        return float(gammainc(rise, self.decay) * math.gamma(rise) / self.decay**rise)

    @property
    def residual(self) -> float:
        """The standard deviation over the first cell: what that cell's increment of B leaves unexplained."""
        if not self.shift and not self.decay:
            return abs(self.power) / ((1 - self.power) * math.sqrt(1 - 2 * self.power))
        square = UnitKernel(2 * self.power, self.shift, 2 * self.decay)
        return math.sqrt(max(square.first - self.first**2, 0.0))


def on_unit_cells(shape: Shape, dt: float) -> tuple[float, UnitKernel]:
    """The amplitude and unit kernel with K(dt u) = amplitude * unit(u)."""
    return shape.scale * dt**-shape.power, UnitKernel(shape.power, shape.shift / dt, shape.decay * dt)


@functools.lru_cache(maxsize=1024)
def residual_correlation(a: UnitKernel, b: UnitKernel) -> float:
    """Between two kernels' unexplained parts, if one Brownian motion drives both."""
    if a == b:
        return 1.0
    if not a.residual or not b.residual:
        return 0.0
    if a.shift or b.shift:
        from scipy.integrate import quad

        singular = sum(kernel.power for kernel in (a, b) if not kernel.shift)
        smooth_a, smooth_b = (kernel if kernel.shift else kernel._replace(power=0.0) for kernel in (a, b))
        product = quad(lambda u: smooth_a(u) * smooth_b(u), 0, 1, weight="alg", wvar=(-singular, 0), limit=200)[0]
    else:
        product = UnitKernel(a.power + b.power, 0.0, a.decay + b.decay).first
    return min(max((product - a.first * b.first) / (a.residual * b.residual), -1.0), 1.0)


class Weights(NamedTuple):
    """The kernel's mean over each cell. With modes, means[i] = sum of gains * decays**(i - 1) for i >= 1."""

    means: Floats
    decays: Floats = np.zeros(0)
    gains: Floats = np.zeros(0)

    @property
    def cost(self) -> float:
        n = len(self.means)
        return 0.11 * n * (10 + 2 * len(self.decays) if len(self.decays) else n / 2)


def cell_means(kernel: UnitKernel, n_steps: int) -> Floats:
    return np.concatenate([[kernel.first], kernel.means(np.arange(1.0, n_steps))])


def weights(kernel: UnitKernel, n_steps: int) -> Weights:
    means = cell_means(kernel, n_steps)
    return Weights(means, *_modes(kernel, n_steps)) if n_steps >= _MODES_FROM else Weights(means)


@functools.lru_cache(maxsize=512)
def _modes(kernel: UnitKernel, n_steps: int) -> tuple[Floats, ...]:
    """Few exponentials whose sum is the weights within the tolerance, or nothing if there are none.

    A falling kernel is a Laplace transform, so a fine quadrature gives many exponentials. Balanced
    truncation then keeps the few combinations that matter over this many steps.
    """
    if kernel.power <= 0:
        return ()
    rates, gains = _laplace_quadrature(kernel, n_steps)
    roots, sums = np.sqrt(gains), np.add.outer(rates, rates)
    vectors = np.linalg.eigh(np.outer(roots, roots) * np.expm1(-n_steps * sums) / np.expm1(-sums))[1][:, ::-1]
    cells = np.unique(np.round(np.geomspace(1, n_steps - 1, 256)))
    exact, spacing = kernel.means(cells), np.gradient(cells)
    allowed = _MODE_TOLERANCE**2 * (kernel.first**2 + spacing @ exact**2)
    for count in range(4, _MAX_MODES + 1, 4):
        kept = vectors[:, :count]
        losses, rotation = np.linalg.eigh(kept.T * -np.expm1(-rates) @ kept)
        decays, new_gains = 1 - losses, (roots @ kept @ rotation) ** 2
        if spacing @ (decays ** (cells[:, None] - 1) @ new_gains - exact) ** 2 <= allowed:
            return decays, new_gains
    return ()


def _laplace_quadrature(kernel: UnitKernel, n_steps: int) -> tuple[Floats, Floats]:
    """The trapezoidal rule in log x for u**-p = integral of x**(p - 1) exp(-x u) dx / Gamma(p)."""
    step, power = 0.3 / max(kernel.power, 1) ** 0.25, kernel.power
    x = np.exp(np.arange(math.log(1e-11 / (n_steps + kernel.shift)), math.log(80 / (1 + kernel.shift)), step))
    masses = step * x**power * np.exp(-x * kernel.shift) / math.gamma(power)
    masses[0] /= -math.expm1(-power * step)  # all slower rates, which look constant over the grid
    rates = x + kernel.decay
    return rates, masses * np.exp(-rates) * -np.expm1(-rates) / rates
