"""The matrix exponentials with which linear states are stepped exactly. See `_schemes/linear_states.py`."""

import math
from collections.abc import Mapping

import numpy as np

from .._arrays import Floats, Indices
from .._schemes import LinearStates, label

_TOLERATED_LOSS = 1e-4  # of a state's variance. Below it the split drift is kept, which needs no further normals.
_SERIES_TERMS = 40  # the terms of both series below fall by a factor e or more, so this many reach rounding
_SMALLEST_EXPONENT = 1e-12  # stands in for a rate of zero, at which the stationary variance is infinite


def is_fast(exponent: float, hurst: float = 0.5) -> bool:
    """Whether a reversion with this rate times dt must be stepped exactly.

    Splitting the drift from the noise loses about exponent**(1 + 2 H) / 6 of the variance that the noise gives.
    """
    return bool(exponent > (6 * _TOLERATED_LOSS) ** (1 / (1 + 2 * min(hurst, 0.5))))


class Propagators:
    """For dY = A Y dt. `exponents` is A dt by (cell, row, column), with a single cell if all are alike."""

    def __init__(self, linear: LinearStates, exponents: Floats) -> None:
        self._sources, self._exponents = linear.sources, exponents
        self._index = {state: index for index, state in enumerate(linear.sources)}
        self._diagonal = all(row == column for row, column in linear.rates)
        finite = np.nan_to_num(exponents)  # a rate that has no value makes the paths fail by itself
        spectrum = np.diagonal(finite, axis1=1, axis2=2) if self._diagonal else np.linalg.eigvals(finite)
        self.radius = float(np.abs(spectrum).max(initial=0.0))  # spectral: the fastest rate, times dt
        self.frequency = float(np.abs(spectrum.imag).max(initial=0.0))  # radians a cell, if the states oscillate

    @property
    def n_cells(self) -> int:
        return len(self._exponents)

    def kernel(self, cells: Indices, shares: Floats) -> dict[tuple[str, str], Floats]:
        """By pair of states, exp(A s) in these cells, with s these shares of a cell's length."""
        exponents = self._exponents[cells if self.n_cells > 1 else 0 * cells]
        if self._diagonal:
            return {(y, y): np.exp(exponents[:, i, i] * shares) for y, i in self._index.items()}
        return self._by_pair(_exponentials(exponents * shares[:, None, None]))

    def scalars(self, dt: float | Floats, hursts: Mapping[str, float]) -> dict[str, Floats]:
        """The weights in Y(dt) = whole Y(0) + early f_1 + late f_2 + damping times a noise's increment.

        Here f_1 and f_2 are the rest of the drift on the two halves of the cell. `hursts` has the noises' exponents.
        """
        half, span = self._half_cell()
        whole, early, late = (self._by_pair(matrix) for matrix in (half @ half, half @ span, span))
        values: dict[str, Floats] = {}
        for pair in whole:
            values |= {label("whole", *pair): whole[pair]}
            values |= {label("early", *pair): early[pair] * dt, label("late", *pair): late[pair] * dt}
            own = np.abs(self._exponents[:, self._index[pair[0]], self._index[pair[0]]])
            for noise, hurst in hursts.items():
                boost = _variance_match(own, hurst) if pair[0] == pair[1] else 1.0
                values[label("damping", noise, *pair)] = (early[pair] + late[pair]) * boost
        return values

    def _half_cell(self) -> tuple[Floats, Floats]:
        """exp(A h / 2), and its integral over half a cell, divided by h."""
        size = len(self._index)
        if self._diagonal:
            from scipy.special import exprel

            return np.exp(self._exponents / 2) * np.eye(size), exprel(self._exponents / 2) / 2 * np.eye(size)
        # Van Loan (1978): both are blocks of the exponential of [[A h, I], [0, 0]] / 2.
        blocks = np.zeros((self.n_cells, 2 * size, 2 * size))
        blocks[:, :size, :size], blocks[:, :size, size:] = self._exponents / 2, np.eye(size) / 2
        blocks = _exponentials(blocks)
        return blocks[:, :size, :size], blocks[:, :size, size:]

    def _by_pair(self, matrices: Floats) -> dict[tuple[str, str], Floats]:
        return {(y, x): matrices[:, self._index[y], self._index[x]] for y in self._sources for x in self._sources[y]}


def _exponentials(matrices: Floats) -> Floats:
    """The exponential of each matrix of a stack. Many are equal, and those are computed once."""
    from scipy.linalg import expm

    distinct, places = np.unique(matrices, axis=0, return_inverse=True)
    return expm(distinct)[places.ravel()]


def _variance_match(x: Floats, hurst: float) -> Floats:
    """The factor on the mean of exp(-x s) over 0 < s < 1 that gives a reverting state its stationary variance.

    It is used where only a noise's increments are known. If they are those of a fractional Brownian motion, on cells of
    length 1, the true variance is Gamma(1 + 2 H) / (2 x**(2 H)) (Cheridito, Kawaguchi and Maejima, 2003). With
    r = exp(-x), the recursion Y' = r Y + m increment has m**2 (1 - r) / (1 + r) times the sum over k >= 1 of
    k**(2 H) r**(k - 1). The two are made equal. At H = 1/2, m is the root mean square of exp(-x s).
    """
    from scipy.special import exprel, factorial, zeta

    x = np.maximum(x, _SMALLEST_EXPONENT)[:, None]
    power, k = 2 * hurst, np.arange(float(_SERIES_TERMS))
    direct = np.sum((k + 1) ** power * np.exp(-k * x), axis=1)
    # Below x = 1 that sum converges slowly, and the polylogarithm's expansion around 1 converges fast.
    small = np.minimum(x, 1.0)
    regular = np.sum(zeta(-power - k) * (-small) ** k / factorial(k), axis=1)
    x, small = x[:, 0], small[:, 0]
    total = np.where(x < 1, np.exp(small) * (math.gamma(1 + power) * small ** (-1 - power) + regular), direct)
    return np.sqrt(math.gamma(1 + power) / (2 * x**power) / (np.tanh(x / 2) * total)) / exprel(-x)
