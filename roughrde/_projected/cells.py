"""The deterministic numbers of each cell: the factors' law given the increments, and the volatility's scales."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Floats, Indices
from .._structure import GaussianLaw, GaussianVolatility, gauss_legendre

_NODES = 3  # of the Gauss rule in time, on each piece of a cell
# The first cell is cut at these shares of its width, since a variance such as t**(2H) is steep near 0.
_CUTS_IN_FIRST_CELL = 4.0 ** -np.arange(1.0, 7.0)


@dataclass(frozen=True, eq=False)
class CellTables:
    """The tables for the cells of one or more grids from time 0, which are laid end to end.

    Each array has the cell as its first axis, except `forms` and `weights`.
    """

    widths: tuple[float, ...]  # of each grid's cells
    forms: Floats  # (factor, component): each factor as a linear form in the components of the `GaussianLaw`
    weights: Floats  # (factor, source, grid, cell, cell): times the increments, the factors' conditional means
    mean: Floats  # of the factors at a time that is uniform over the cell
    covariance: Floats  # likewise
    residual: Floats  # the part of that covariance which the increments leave
    values: dict[str, Any]  # the parameters, and the mean over the cell of each function of time that a profile reads
    squares: Floats  # (cell, profile): the mean square of each profile under that law
    gains: Floats  # (cell, profile): the variance rate is the sum of these times the profiles' squares
    loadings: Floats  # (cell, profile, source)

    @property
    def own_weights(self) -> Floats:
        """(grid, cell, factor, source): the weights of a cell's conditional means on that cell's own increments."""
        return np.einsum("pjgkk->gkpj", self.weights)


def cell_tables(volatility: GaussianVolatility, law: GaussianLaw, horizons: tuple[float, ...]) -> CellTables:
    """The tables for an even grid to each of the `horizons`.

    Within a cell, the scheme uses one normal law for the factors and one value for each function of time. So that
    this does not change the cell's mean variance, each profile gets a gain: the cell's mean of

        scale(t)**2 E[profile**2 at time t] / E[profile**2 under the cell's law].

    The loadings are the cell's means of the scales, times the root of the same ratio.
    """
    widths = tuple(horizon / law.n_steps for horizon in horizons)
    times, shares, starts = _time_nodes(widths, law.n_steps, tuple(law.jumps().tolist()))

    def over_cells(samples: Floats) -> Floats:
        return np.add.reduceat((samples.T * shares).T, starts)

    # At the nodes in time: the factors' law, the scales, and the functions of time that the profiles read.
    forms = law.matrix_of(volatility.factors.forms)
    components, means, covariances = law.factor_moments(forms, times)
    functions = np.empty((len(volatility.scales) + len(volatility.timed), len(times)))
    for row, value in zip(functions, volatility.functions_of_time(law.values_at(times) | components), strict=True):
        row[:] = value
    scales, timed = functions[: len(volatility.scales)], functions[len(volatility.scales) :]

    # The same for whole cells. By the law of total variance, the residual is the covariance less that of the means.
    mean, covariance, weights = over_cells(means), over_cells(covariances), law.cell_weights(forms, widths)
    residual = covariance - np.einsum("pjgki,qjgki->gkpq", weights, weights).reshape(covariance.shape)
    timed_by_cell = over_cells(timed.T).T

    # E[profile**2], in one evaluation for the nodes in time and, after them, the cells.
    all_values = law.constants | dict(zip(volatility.timed, np.hstack([timed, timed_by_cell]), strict=True))
    all_means, all_covariances = np.concatenate([means, mean]), np.concatenate([covariances, covariance])
    squares = np.transpose([square(all_means, all_covariances, all_values) for square in volatility.squares])
    squares_by_node, squares_by_cell = squares[: len(times)], squares[len(times) :]
    nodes_in_cell = np.diff(starts, append=len(times))
    ratios = squares_by_node / np.repeat(np.where(squares_by_cell > 0, squares_by_cell, 1.0), nodes_in_cell, axis=0)

    has_profile = np.equal.outer(volatility.profile_of, np.arange(len(volatility.profiles)))  # (motion, profile)
    loadings = np.einsum("wt,wr,wj->trj", scales, has_profile, law.brownian_loadings) * np.sqrt(ratios)[:, :, None]
    return CellTables(
        widths=widths,
        forms=forms,
        weights=weights,
        mean=mean,
        covariance=covariance,
        residual=residual,
        values=law.constants | dict(zip(volatility.timed, timed_by_cell, strict=True)),
        squares=squares_by_cell,
        gains=over_cells(scales.T**2 @ has_profile * ratios),
        loadings=over_cells(loadings),
    )


@functools.lru_cache(maxsize=256)
def _time_nodes(widths: tuple[float, ...], n_steps: int, jumps: tuple[float, ...]) -> tuple[Floats, Floats, Indices]:
    """Times, each one's share of its cell, and where each cell's nodes start. Cells are cut where a curve jumps."""
    nodes, weights = gauss_legendre(_NODES)
    times: list[Floats] = []
    shares, starts = [], []
    for dt in widths:
        inside = [jump / dt for jump in jumps if jump / dt < n_steps]
        cuts = np.unique(np.concatenate([np.arange(n_steps + 1.0), _CUTS_IN_FIRST_CELL, inside]))
        lengths = np.diff(cuts)[:, None]
        starts.append(sum(map(len, times)) + _NODES * np.searchsorted(cuts, np.arange(n_steps)))
        times.append(dt * (cuts[:-1, None] + lengths * nodes).ravel())
        shares.append((lengths * weights).ravel())
    return np.concatenate(times), np.concatenate(shares), np.concatenate(starts)
