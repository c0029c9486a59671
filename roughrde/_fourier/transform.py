"""The logarithm of E exp(z X), for complex z and the log-price X over its forward, under an affine model.

Each factor of the model (see `_structure.affine`) has a Riccati equation,

    psi = K * F,    F = variance (z**2 - z) / 2 + (covariance z - reversion) psi + dispersion psi**2 / 2,

and adds the integral of start(s) F(T - s) + level(s) psi(T - s) over s from 0 to the maturity T (Abi Jaber, Larsson
and Pulido, "Affine Volterra processes", 2019, theorem 4.3). The solution psi does not depend on the maturity or on
the curves, so one solution serves them all.
"""

from collections.abc import Sequence

import numpy as np

from .._arrays import Complexes
from .._structure import AffineLaw
from . import fractional, heston
from .jumps import Jumps


class Transform:
    """Of several *rows*, each a law and a maturity. The laws must have the same `factors`."""

    def __init__(self, laws: Sequence[AffineLaw], maturities: Sequence[float]) -> None:
        self.laws, self.maturities = laws, maturities
        self.factors = laws[0].factors
        rows = np.repeat(np.arange(len(laws)), [len(law.knots) for law in laws])
        lags = np.take(maturities, rows) - np.concatenate([law.knots for law in laws])
        curves = np.vstack(
            [
                np.hstack([law.starts for law in laws]),
                np.hstack([law.levels for law in laws]),
                np.hstack([law.fixed_variance for law in laws]),
            ]
        )
        jumps = curves.copy()
        jumps[:, 1:] -= curves[:, :-1] * (rows[1:] == rows[:-1])
        rows, lags, jumps = rows[lags > 0], lags[lags > 0], jumps[:, lags > 0]
        count = len(self.factors)
        self._jumps = [Jumps(np.array(maturities), rows, lags, jumps[[i, count + i]]) for i in range(count)]
        self._fixed_variance = np.bincount(rows, lags * jumps[-1])
        moving = np.array([factor.variance > 0 for factor in self.factors] * 2 + [True])
        self.is_random = np.bincount(rows, np.abs(jumps[moving]).sum(axis=0)) > 0

    @property
    def is_exact(self) -> bool:
        """Whether every factor has a closed form, so that the step of `exponent` does not matter."""
        return all(factor.alpha == 1 for factor in self.factors)

    def of_row(self, row: int) -> "Transform":
        return Transform([self.laws[row]], [self.maturities[row]])

    def exponent(self, z: Complexes, step: float) -> Complexes:
        """By row and argument. At a real z for which the expectation is infinite, it is NaN or not real.

        The Riccati equations are solved on times that grow by the factor exp(step).
        """
        total = self._fixed_variance[:, None] * (z * (z - 1) / 2)
        for factor, jumps in zip(self.factors, self._jumps, strict=True):
            if factor.alpha == 1:
                total += heston.exponent(factor, jumps, z)
            else:
                total += fractional.exponent(factor, jumps, z, step)
        return total
