"""Skew matching: a multiplier on the volatility's conditional mean that restores the moment which makes the skew.

That moment is the covariance of the integral of vol dB with the integrated variance. By Gaussian integration by parts,

    moment = integral over s < t of  K(t - s) E[vol(X_s) variance'(X_t)] ds dt.

The scheme has the same sum over pairs of cells, but with the covariance of the two cells' conditional means in place of
Cov(X_s, X_t). The two differ only for s near t, and that is the leading term of its bias, of order dt**(3H + 1/2). So
the shortfall is integrated over the nearest lags, and

    multiplier = 1 + shortfall / moment.

`cell_pairs` has the quadrature over s and t, and `pair_moments` has the expectation.

Where rho is near -1 or 1 and the cells are long, that multiplier would have the increments explain more than the whole
variance. It is then lowered until they explain just all of it, on average.
"""

import numpy as np

from .._arrays import Floats, Indices
from .._structure import GaussianLaw, GaussianVolatility, cholesky, normal_rule
from .cell_pairs import cell_pairs, kernels_and_covariances
from .cells import CellTables
from .pair_moments import DIFFERENCE_STEP, LEAST_VARIANCE, RESOLUTION, PairLaw, pair_moments

_NO_SKEW = 1e-3  # where the moment is below this share of its natural size there is no skew to match
# A multiplier beyond these means that the moment's terms cancel, and that their ratio says little.
_LEAST_MULTIPLIER, _GREATEST_MULTIPLIER = 0.75, 1.5


def skew_multipliers(volatility: GaussianVolatility, law: GaussianLaw, cells: CellTables) -> Floats:
    """The multiplier on the loadings, by (grid, profile, source)."""
    n_factors, n_sources, n_grids = cells.weights.shape[:3]
    if not n_factors or not n_sources:
        return np.ones((n_grids, len(volatility.profiles), n_sources))
    multipliers = 1 + _relative_shortfalls(volatility, law, cells)
    multipliers = np.minimum(np.maximum(multipliers, _LEAST_MULTIPLIER), _GREATEST_MULTIPLIER)
    for r in range(len(volatility.profiles)):
        # The explained variance is proportional to the square of the multiplier.
        share = _explained_share(volatility, cells, r, multipliers[:, r])
        multipliers[:, r] /= np.sqrt(np.fmax(share, 1.0))[:, None]
    return multipliers


def _relative_shortfalls(volatility: GaussianVolatility, law: GaussianLaw, cells: CellTables) -> Floats:
    """shortfall / moment, by (grid, profile, source). It is 0 where the moment vanishes."""
    _, n_sources, n_grids = cells.weights.shape[:3]
    pairs = cell_pairs(law.n_steps)
    kernel, covariance = kernels_and_covariances(law, cells, pairs)
    earlier, later = _rows(cells, pairs.earlier), _rows(cells, pairs.later)
    deviations = np.sqrt(np.maximum(np.einsum("gkpp->pgk", cells.covariance[later]), LEAST_VARIANCE))
    variance_rates = (cells.gains * cells.squares).sum(axis=1)[later]

    ratios = np.empty((n_grids, len(volatility.profiles), n_sources))
    for r, moments in enumerate(pair_moments(volatility, cells, PairLaw(earlier, later, covariance, deviations))):
        # The profile's part of the volatility is sqrt(gain) * profile, and `moments` are per standard deviation.
        weights = pairs.weight * np.sqrt(cells.gains[earlier, r]) / deviations
        integrand = moments * weights
        integrand[..., pairs.near] -= integrand[..., pairs.same_cells]  # the true value at each gap, less the scheme's
        terms = np.einsum("pjgk,pgk->gjk", kernel, integrand)
        moment, shortfall = terms[..., pairs.of_scheme].sum(axis=2), terms[..., pairs.near].sum(axis=2)

        # The moment's natural size is its value if one standard deviation changed the variance by its whole mean.
        natural_integrand = weights * np.sqrt(cells.squares[earlier, r]) * variance_rates
        natural_size = np.einsum("pjgk,pgk->gj", np.abs(kernel), natural_integrand)
        # This form of shortfall / moment goes to 0 continuously where the moment does.
        ratio = shortfall * moment / (moment**2 + (_NO_SKEW * natural_size) ** 2)
        ratios[:, r] = np.where(np.isnan(ratio), 0.0, ratio)
    return ratios


def _explained_share(volatility: GaussianVolatility, cells: CellTables, profile: int, multipliers: Floats) -> Floats:
    """By grid: the share of the profile's variance that the increments explain, or 0 if it is surely below 1.

    Let b be the loadings times the `multipliers`, a the profile's conditional mean, and a' its derivative along the
    cell's own increments in the direction of b. As in `program`, the increments explain |b|**2 E[a**2 + a'**2] of the
    variance gain * E[profile**2]. Both are averaged over time, at the later cells of `cell_pairs`.
    """
    n_grids, n_steps = cells.weights.shape[2:4]
    pairs = cell_pairs(n_steps)
    rows = _rows(cells, pairs.later_cells).ravel()
    loadings = cells.loadings[rows, profile] * multipliers.repeat(len(pairs.later_cells), axis=0)
    squared_norms, gains = (loadings**2).sum(axis=1), cells.gains[rows, profile]
    if np.all(squared_norms <= gains):
        return np.zeros(n_grids)

    # The expectation is over the factors' conditional means, by a Gauss-Hermite rule.
    nodes, weights = normal_rule(len(cells.forms), RESOLUTION)
    means = cells.mean[rows] + np.einsum("kpq,nq->nkp", cholesky(cells.covariance[rows] - cells.residual[rows]), nodes)
    # a and a' come from a central difference, in the direction in which those means move with the increments.
    own_weights = cells.own_weights[:, pairs.later_cells].reshape(len(rows), *cells.weights.shape[:2])
    unit_loadings = loadings / np.sqrt(np.maximum(squared_norms, LEAST_VARIANCE))[:, None]
    directions = np.einsum("kpj,kj->kp", own_weights, unit_loadings)
    points = means + np.multiply.outer([DIFFERENCE_STEP, -DIFFERENCE_STEP], directions)[:, None]
    row_of = np.tile(rows, 2 * len(nodes))
    values = cells.values | {name: cells.values[name][row_of] for name in volatility.timed}
    levels = volatility.levels[profile](points.reshape(len(row_of), -1), cells.residual[row_of], values, RESOLUTION)
    up, down = levels.reshape(2, len(nodes), len(rows))
    level, slope = (up + down) / 2, (up - down) / (2 * DIFFERENCE_STEP)

    explained = squared_norms * np.einsum("n,nk->k", weights, level**2 + slope**2)
    by_cell = np.reshape([explained, gains * cells.squares[rows, profile]], (2, n_grids, -1))
    mean_explained, mean_variance = (by_cell * pairs.later_weights).sum(axis=2)
    return mean_explained / mean_variance


def _rows(cells: CellTables, on_one_grid: Indices) -> Indices:
    """(grid, cell): the rows of the tables that hold these cells of each grid."""
    n_grids, n_steps = cells.weights.shape[2:4]
    return np.add.outer(n_steps * np.arange(n_grids), on_one_grid)
