"""The quadrature over pairs of times s < t that skew matching integrates with, and the factors' law on those pairs.

The later time t lies in one of a few cells, at the nodes of a Gauss rule over the whole grid. There are two kinds of
pairs, which every array here lays end to end:

- The *scheme's pairs* join each later cell to itself and to every cell before it. They have the scheme's own weight of
  the kernel, and the covariance of the two cells' conditional means.
- The *near pairs* repeat those whose cells are fewer than `_NEAR_LAGS` apart, once for each node of a rule over the
  gap t - s. They have the true kernel K(t - s), and the true covariance Cov(X_s, X_t).

In `numpy.einsum`, p and q run over the factors, j over the sources, g over the grids, and k and i over cells or pairs.
"""

import functools
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Indices
from .._drivers import Shape
from .._structure import GaussianLaw, kernels
from .cells import CellTables

_NEAR_LAGS = 4  # in cells. The error of the scheme's covariance at lag i falls like i**(2H - 2).
_LATER_CELLS = 3  # enough for a factor so near 1 that it needs only a few digits
_NODES_FROM_ZERO, _NODES_FURTHER_OUT = 6, 2  # of the Gauss rules on the gaps below one cell, and on each later cell
_REFERENCE_CELL = 8  # at which the covariance within cells is taken, as it barely changes with time


def _rule_over_gaps() -> tuple[Indices, Floats, Floats]:
    """For each node: the lag between the two cells, the gap t - s in cells, and the weight.

    For s and t uniform over cells that are i apart, the gap has the triangular density max(1 - |gap - i|, 0). So a gap
    of n + x, with x in (0, 1), counts for the lag n with the weight 1 - x, and for the lag n + 1 with the weight x.
    """
    # The kernel may be singular at a gap of 0, which the substitution x = u**4 smooths.
    u, u_weights = kernels.gauss_legendre(_NODES_FROM_ZERO)
    rule_from_zero = u**4, 4 * u**3 * u_weights
    rows = []
    for n in range(_NEAR_LAGS):
        x, weights = kernels.gauss_legendre(_NODES_FURTHER_OUT) if n else rule_from_zero
        rows.append([np.full(len(x), n), n + x, weights * (1 - x)])
        if n + 1 < _NEAR_LAGS:
            rows.append([np.full(len(x), n + 1), n + x, weights * x])
    lags, gaps, gap_weights = np.hstack(rows)
    return lags.astype(np.intp), gaps, gap_weights


_LAGS, _GAPS, _GAP_WEIGHTS = _rule_over_gaps()


class CellPairs(NamedTuple):
    """The pairs on a grid. They depend only on its number of steps."""

    later_cells: Indices  # the nodes of the rule over time
    later_weights: Floats  # and its weights, which sum to 1
    earlier: Indices  # by pair: the cell of s
    later: Indices  # by pair: the cell of t
    weight: Floats  # by pair: the weight of that later cell
    of_scheme: slice  # the places of the scheme's pairs
    near: slice  # and those of the near pairs
    gap_node: Indices  # by near pair: its node in the rule over gaps
    same_cells: Indices  # by near pair: the place of the scheme's pair that has the same two cells


@functools.lru_cache(maxsize=64)
def cell_pairs(n_steps: int) -> CellPairs:
    positions, later_weights = kernels.gauss_legendre(_LATER_CELLS)
    later_cells = (positions * n_steps).astype(np.intp)

    # The scheme's pairs run through the earlier cells 0, 1, ..., k for one later cell k after another.
    time_node = np.repeat(np.arange(_LATER_CELLS), later_cells + 1)
    earlier = np.concatenate([np.arange(cell + 1) for cell in later_cells])
    count = len(earlier)

    # A near pair exists wherever its lag does not reach back before time 0.
    near_time_node, gap_node = np.nonzero(later_cells[:, None] >= _LAGS)
    at_lag_zero = np.cumsum(later_cells + 1) - 1
    same_cells = at_lag_zero[near_time_node] - _LAGS[gap_node]
    time_node = np.append(time_node, near_time_node)
    return CellPairs(
        later_cells=later_cells,
        later_weights=later_weights,
        earlier=np.append(earlier, earlier[same_cells]),
        later=later_cells[time_node],
        weight=later_weights[time_node],
        of_scheme=slice(count),
        near=slice(count, None),
        gap_node=gap_node,
        same_cells=same_cells,
    )


def kernels_and_covariances(law: GaussianLaw, cells: CellTables, pairs: CellPairs) -> tuple[Floats, Floats]:
    """The kernel's weight as (factor, source, grid, pair), and Cov(X_s, X_t) as (grid, pair, factor, factor).

    The scheme's conditional means are m_k = the sum over i of w_ki z_i. So its pair of cells (k, l) has the kernel's
    weight w_lk, and the covariance Cov(m_k, m_l) = the sum over i of w_ki w_li.
    """
    weights, near = cells.weights, pairs.near
    kernel = weights[..., pairs.later, pairs.earlier]
    kernel[..., near] = 0.0
    by_later_cell = [
        np.einsum("pjgki,qjgi->gkpq", weights[..., : cell + 1, :], weights[..., cell, :]) for cell in pairs.later_cells
    ]
    covariance = np.concatenate(by_later_cell, axis=1)
    covariance = np.concatenate([covariance, covariance[:, pairs.same_cells]], axis=1)

    # Each factor is a linear form in components, and each component has a kernel of its own. The coupling between
    # components through their drifts is smooth, and plays no part within a few cells.
    dt = np.array(cells.widths)[:, None]
    loadings = law.cell_loadings(cells.widths, law.n_steps)[:, :, pairs.earlier[near]]
    components = np.flatnonzero(cells.forms.any(axis=0) & loadings.any(axis=(1, 2, 3)))
    for a in components:
        weighted_kernel = kernels.values(law.kernels[a], dt * _GAPS) * _GAP_WEIGHTS * np.sqrt(dt)
        kernel[..., near] += np.einsum(
            "p,gkj,gk->pjgk", cells.forms[:, a], loadings[a], weighted_kernel[:, pairs.gap_node]
        )
        for b in components:
            covariation_rates = (loadings[a] * loadings[b]).sum(axis=2)
            if covariation_rates.any():
                within = _covariance_within_cells(law.kernels[a], law.kernels[b], cells.widths)[:, pairs.gap_node]
                in_factors = np.outer(cells.forms[:, a], cells.forms[:, b])
                covariance[:, near] += np.multiply.outer(covariation_rates * within, in_factors)
    return kernel, covariance


@functools.lru_cache(maxsize=256)
def _covariance_within_cells(earlier: Shape, later: Shape, widths: tuple[float, ...]) -> Floats:
    """(grid, node of the rule over gaps): Cov(X_s, Y_t) less that of the two cells' conditional means.

    X and Y are the integrals of the kernels `earlier` and `later` against one Brownian motion.
    """
    dt = np.array(widths)[:, None]
    if kernels.is_power_law(earlier) and kernels.is_power_law(later) and widths != (1.0,):  # by self-similarity
        return dt ** (1 - earlier.power - later.power) * _covariance_within_cells(earlier, later, (1.0,))
    count = _REFERENCE_CELL + 1
    first, second = (kernels.twice_averaged(kernel, widths, count + _NEAR_LAGS) for kernel in (earlier, later))
    by_lag = [(first[:, :count] * second[:, lag : lag + count]).sum(axis=1) for lag in range(_NEAR_LAGS)]
    of_means = dt * np.transpose(by_lag)
    s = _REFERENCE_CELL + (1 + _LAGS - _GAPS) / 2  # in cells: the mean of the earlier time, given the lag and the gap
    return kernels.lagged_covariance(earlier, later, dt * s, dt * _GAPS) - of_means[:, _LAGS]
