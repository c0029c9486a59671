"""Skew matching: a factor on the volatility's conditional mean that restores the moment which makes the skew.

That moment is the covariance of the integral of vol dB with the integrated variance. By Gaussian integration by parts,

    moment = integral over s < t of  K(t - s) E[vol(X_s) variance'(X_t)] ds dt.

The scheme has the same sum over pairs of cells, but with the covariance of the two cells' conditional means in place of
Cov(X_s, X_t). The two differ only for s near t, and that is the leading term of its bias, of order dt**(3H + 1/2). So
the shortfall is integrated over the nearest lags, and the factor is 1 + shortfall / moment. Both are sampled at a few
later cells t, since a factor so near 1 needs only a few digits.
"""

import functools
from typing import NamedTuple

import numpy as np
import sympy

from .._arrays import Floats, Indices
from .._structure import Expectation, GaussianLaw, GaussianVolatility, kernels
from ..drivers._memory import Shape
from .cells import Cells

_NEAR_LAGS = 4  # in cells. The shortfall at lag i falls like i**(2H - 2).
_LATER_CELLS = 3
_REFERENCE_CELL = 8  # at which the covariance within cells is taken, as it barely changes with time
_NUDGE = 0.05  # of a factor's standard deviation, for the derivative of the variance
_FLAT = 1e-3  # where the moment is below this share of its natural size there is no skew to match
_LIMITS = 0.75, 1.5  # a factor beyond these means that the moment's terms cancel, and that their ratio says little


def _near_rule() -> tuple[Indices, Floats, Floats]:
    """For each node: the lag in cells, the gap t - s, and the weight, under the triangular density of that gap."""
    graded, graded_weights = kernels.gauss_legendre(6)
    plain, plain_weights = kernels.gauss_legendre(2)
    rows = []
    for cell in range(_NEAR_LAGS):
        # The kernel may be singular at a gap of 0, and a fourth power smooths that.
        nodes, weights = (plain, plain_weights) if cell else (graded**4, 4 * graded**3 * graded_weights)
        rows.append([np.full(len(nodes), cell), cell + nodes, weights * (1 - nodes)])
        if cell + 1 < _NEAR_LAGS:
            rows.append([np.full(len(nodes), cell + 1), cell + nodes, weights * nodes])
    lags, gaps, masses = np.hstack(rows)
    return lags.astype(np.intp), gaps, masses


_LAGS, _GAPS, _MASSES = _near_rule()


class _Pairs(NamedTuple):
    """Pairs of cells: first each later cell with all its earlier ones, then the near ones again at each gap."""

    earlier: Indices
    later: Indices
    share: Floats  # of the later cell in the rule over time
    n_whole: int
    node: Indices  # for each near pair: its place in the rule over gaps,
    twin: Indices  # and the same two cells' place among the first


@functools.lru_cache(maxsize=64)
def _pairs(n_steps: int) -> _Pairs:
    positions, shares = kernels.gauss_legendre(_LATER_CELLS)
    cells = (positions * n_steps).astype(np.intp)
    which = np.repeat(np.arange(len(cells)), cells + 1)
    earlier = np.concatenate([np.arange(cell + 1) for cell in cells])
    near, node = np.nonzero(cells[:, None] >= _LAGS)
    twin = (np.cumsum(cells + 1) - 1)[near] - _LAGS[node]
    everything = np.append(np.arange(len(which)), twin)
    return _Pairs(earlier[everything], cells[which][everything], shares[which][everything], len(which), node, twin)


@functools.lru_cache(maxsize=512)
def _covariance_within_cells(earlier: Shape, later: Shape) -> Floats:
    """By node of the rule over gaps: Cov(X_s, Y_t) less that of the cells' conditional means, on unit cells."""
    count = _REFERENCE_CELL + 1
    first, second = (kernels.twice_averaged(unit, count + _NEAR_LAGS) for unit in (earlier, later))
    of_means = np.array([first[:count] @ second[lag : lag + count] for lag in range(_NEAR_LAGS)])
    s = _REFERENCE_CELL + (1 + _LAGS - _GAPS) / 2
    return kernels.lagged_covariance(earlier, later, s, _GAPS) - of_means[_LAGS]


@functools.lru_cache(maxsize=256)
def _products(volatility: GaussianVolatility) -> list[Expectation]:
    """For each profile: its value at the earlier time, times the variance rate at the later one."""
    names = [*(symbol.name for symbol in volatility.factors.symbols), *volatility.timed]
    later = {sympy.Symbol(name): sympy.Symbol(f"later {name}") for name in names}
    terms = (sympy.Symbol(f"gain {r}") * each.xreplace(later) ** 2 for r, each in enumerate(volatility.profiles))
    variance, variables = sympy.Add(*terms), volatility.factors.symbols
    return [Expectation(each * variance, (*variables, *map(later.get, variables))) for each in volatility.profiles]


def skew_factors(volatility: GaussianVolatility, law: GaussianLaw, cells: Cells) -> Floats:
    """(profile, source)."""
    n_factors, n_sources = cells.weights.shape[:2]
    factors = np.ones((len(volatility.profiles), n_sources))
    if not n_factors or not n_sources:
        return factors
    pairs = _pairs(law.n_steps)
    kernel, cross = _kernels_and_covariances(law, cells, pairs)
    earlier, later, size = pairs.earlier, pairs.later, len(pairs.later)
    covariance = np.empty((size, 2 * n_factors, 2 * n_factors))
    covariance[:, :n_factors, :n_factors], covariance[:, :n_factors, n_factors:] = cells.covariance[earlier], cross
    covariance[:, n_factors:, :n_factors] = cross.transpose(0, 2, 1)
    covariance[:, n_factors:, n_factors:] = cells.covariance[later]
    # The derivative in each later factor is a central difference in its mean.
    deviations = np.sqrt(np.einsum("kpp->kp", cells.covariance[later]).clip(min=1e-300)).T
    nudges = np.multiply.outer([_NUDGE, -_NUDGE], np.eye(2 * n_factors)[n_factors:, None, :] * deviations[:, :, None])
    means = (np.hstack([cells.mean[earlier], cells.mean[later]]) + nudges).reshape(-1, 2 * n_factors)
    copies = np.arange(len(means)) % size
    values = dict(law.constants) | {f"gain {r}": gain[later][copies] for r, gain in enumerate(cells.gains.T)}
    for name in volatility.timed:
        values[name], values[f"later {name}"] = (cells.values[name][each][copies] for each in (earlier, later))
    variance_rates = (cells.gains * cells.squares).sum(axis=1)[later]
    for r, product in enumerate(_products(volatility)):
        up, down = product(means, covariance[copies], values).reshape(2, n_factors, size)
        weights = pairs.share * np.sqrt(cells.gains[earlier, r]) / deviations
        slopes = (up - down) / (2 * _NUDGE) * weights
        slopes[:, pairs.n_whole :] -= slopes[:, pairs.twin]
        terms = (kernel * slopes[:, None, :]).sum(axis=0)
        moment, shortfall = terms[:, : pairs.n_whole].sum(axis=1), terms[:, pairs.n_whole :].sum(axis=1)
        natural = np.einsum("pjk,pk->j", np.abs(kernel), weights * np.sqrt(cells.squares[earlier, r]) * variance_rates)
        factors[r] += np.nan_to_num(shortfall * moment / (moment**2 + (_FLAT * natural) ** 2))
    return factors.clip(*_LIMITS)


def _kernels_and_covariances(law: GaussianLaw, cells: Cells, pairs: _Pairs) -> tuple[Floats, Floats]:
    """For each pair: the kernel's weight (factor, source, pair), and Cov(X_s, X_t) as (pair, factor, factor)."""
    dt, weights, whole = law.horizon / law.n_steps, cells.weights, slice(pairs.n_whole)
    kernel = weights[:, :, pairs.later, pairs.earlier]
    cross = np.empty((len(pairs.later), len(weights), len(weights)))
    start = 0
    while start < pairs.n_whole:
        cell = pairs.later[start]
        cross[start : start + cell + 1] = np.einsum("pjki,qji->kpq", weights[:, :, : cell + 1], weights[:, :, cell])
        start += cell + 1
    near = slice(pairs.n_whole, None)
    cross[near], kernel[:, :, near] = cross[whole][pairs.twin], 0.0
    # The coupling between components is smooth, and plays no part within a few cells.
    read = np.flatnonzero(cells.forms.any(axis=0))
    amplitudes, units = zip(*(kernels.on_unit_cells(kernel, dt) for kernel in law.kernels), strict=True)
    loadings = (
        law.cell_loadings(law.n_steps)[:, pairs.earlier[near]] * np.sqrt(dt) * np.array(amplitudes)[:, None, None]
    )
    for a in read:
        masses = (kernels.values(units[a], _GAPS) * _MASSES)[pairs.node]
        kernel[:, :, near] += cells.forms[:, a, None, None] * (loadings[a].T * masses)
        for b in read:
            if (rates := (loadings[a] * loadings[b]).sum(axis=1)).any():
                within = rates * _covariance_within_cells(units[a], units[b])[pairs.node]
                cross[near] += within[:, None, None] * np.outer(cells.forms[:, a], cells.forms[:, b])
    return kernel, cross
