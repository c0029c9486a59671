"""The integrand of skew matching, E[profile(X_s) variance'(X_t)], for factors X that are jointly normal at s and t.

The prime is the derivative in one factor at the later time t, times that factor's standard deviation. The variance rate
is the sum over the profiles of gain * profile**2, as in `cells`.
"""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import sympy

from .._arrays import Floats, Indices
from .._equations import evaluator
from .._structure import Expectation, GaussianVolatility, Resolution
from .cells import CellTables

# Skew matching needs only a few digits, so its rules are coarse.
DIFFERENCE_STEP = 0.05  # of a central difference, in standard deviations
RESOLUTION: Resolution = {1: (12, 24), 2: (5, 8), 3: (3, 4), 4: (3, 3)}
_HERMITE_TERMS = 24
LEAST_VARIANCE = 1e-300  # a floor on variances that are divided by


class PairLaw(NamedTuple):
    """The factors' joint law at two times. At each time alone, it is that of the time's row in the `CellTables`."""

    earlier: Indices  # (grid, pair): the row of s
    later: Indices  # (grid, pair): the row of t
    covariance: Floats  # (grid, pair, factor at s, factor at t)
    deviations: Floats  # (factor, grid, pair): the standard deviations at t


def pair_moments(volatility: GaussianVolatility, cells: CellTables, law: PairLaw) -> Iterator[Floats]:
    """For one profile after another: the expectation above, as (factor, grid, pair)."""
    has_closed_form = not any(part.axes for product in _products(volatility) for part in product.parts)
    method = _by_differences if has_closed_form or len(law.deviations) > 1 else _by_mehler
    return (moments.reshape(law.deviations.shape) for moments in method(volatility, cells, law))


@functools.lru_cache(maxsize=256)
def _products(volatility: GaussianVolatility) -> list[Expectation]:
    """For each profile: E[profile(X_s) variance(X_t)], in the factors at s and then those at t."""
    factors = volatility.factors.symbols
    names = [*(symbol.name for symbol in factors), *volatility.timed]
    later = {sympy.Symbol(name): sympy.Symbol(f"later {name}") for name in names}
    variance = sympy.Add(
        *(sympy.Symbol(f"gain {r}") * profile.xreplace(later) ** 2 for r, profile in enumerate(volatility.profiles))
    )
    both_times = (*factors, *map(later.get, factors))
    return [Expectation(profile * variance, both_times) for profile in volatility.profiles]


def _by_differences(volatility: GaussianVolatility, cells: CellTables, law: PairLaw) -> Iterator[Floats]:
    """As a central difference of `_products` in the mean of each later factor."""
    earlier, later = law.earlier.ravel(), law.later.ravel()
    n_factors, n_pairs = len(law.deviations), len(later)
    at_s, at_t = slice(n_factors), slice(n_factors, None)
    covariance = np.empty((n_pairs, 2 * n_factors, 2 * n_factors))
    covariance[:, at_s, at_s], covariance[:, at_t, at_t] = cells.covariance[earlier], cells.covariance[later]
    covariance[:, at_s, at_t] = law.covariance.reshape(n_pairs, n_factors, n_factors)
    covariance[:, at_t, at_s] = covariance[:, at_s, at_t].transpose(0, 2, 1)

    # One evaluation has every pair, with each later factor bumped up and then down.
    directions = np.eye(2 * n_factors)[at_t, None, :] * law.deviations.reshape(n_factors, n_pairs, 1)
    bumps = np.multiply.outer([DIFFERENCE_STEP, -DIFFERENCE_STEP], directions)
    means = (np.hstack([cells.mean[earlier], cells.mean[later]]) + bumps).reshape(-1, 2 * n_factors)
    pair_of = np.tile(np.arange(n_pairs), 2 * n_factors)
    values = cells.values | {f"gain {r}": gain[later[pair_of]] for r, gain in enumerate(cells.gains.T)}
    for name in volatility.timed:
        values[name] = cells.values[name][earlier[pair_of]]
        values[f"later {name}"] = cells.values[name][later[pair_of]]
    for product in _products(volatility):
        up, down = product(means, covariance[pair_of], values, RESOLUTION).reshape(2, -1)
        yield (up - down) / (2 * DIFFERENCE_STEP)


def _by_mehler(volatility: GaussianVolatility, cells: CellTables, law: PairLaw) -> Iterator[Floats]:
    """For a single factor, with one quadrature for each cell in place of one for each pair of cells.

    By Mehler's formula, E[f(X) g(Y)] is the sum over k of correlation**k f_k g_k, with f_k and g_k the coefficients in
    the orthonormal Hermite polynomials. Those of the derivative g' are sqrt(k + 1) g_(k+1).
    """
    earlier, later = law.earlier.ravel(), law.later.ravel()
    nodes, to_coefficients = _hermite_transform()
    deviations = np.sqrt(cells.covariance[:, 0, 0].clip(min=LEAST_VARIANCE))
    points = cells.mean[:, 0] + deviations * nodes[:, None]  # (node, cell)
    samples = evaluator(volatility.profiles)(cells.values | {volatility.factors.symbols[0].name: points})
    profiles = [np.broadcast_to(each, points.shape) for each in samples]
    variance = sum(gain * profile**2 for gain, profile in zip(cells.gains.T, profiles, strict=True))

    to_derivative = to_coefficients[1:] * np.sqrt(np.arange(1.0, len(nodes)))[:, None]
    of_derivative = np.einsum("kn,nc->kc", to_derivative, variance)
    correlations = (law.covariance.ravel() / (deviations[earlier] * deviations[later])).clip(-1, 1)
    powers = np.vander(correlations, len(of_derivative), increasing=True).T
    for profile in profiles:
        of_profile = np.einsum("kn,nc->kc", to_coefficients[:-1], profile)
        yield np.einsum("kp,kp,kp->p", powers, of_profile[:, earlier], of_derivative[:, later])


@functools.cache
def _hermite_transform() -> tuple[Floats, Floats]:
    """Gauss-Hermite nodes, and the matrix from a function f at those nodes to f_k = E[f(G) He_k(G)] / sqrt(k!)."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(_HERMITE_TERMS)
    norms = np.sqrt([float(math.factorial(k)) for k in range(_HERMITE_TERMS)])
    orthonormal = np.polynomial.hermite_e.hermevander(nodes, _HERMITE_TERMS - 1) / norms
    return nodes, orthonormal.T * weights / weights.sum()
