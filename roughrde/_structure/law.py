"""The joint law of a model's Gaussian components, at its parameters' values.

The model's noises are written in independent Brownian motions, the *sources*. A component's deterministic
coefficients are held constant between knots: exactly so for numbers and curves, and on a fine grid for formulas in t.
Means and covariances are then sums of the kernels' integrals. Where components enter one another's drifts, the linear
system is solved on a finer grid, for the smoother part that the coupling adds.
"""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from sympy import Expr

from .._arrays import Floats, Indices
from .._curve import Curve
from .._drivers import ModelView, Shape
from .._equations import ZERO, evaluator, names_in
from . import kernels
from .algebra import affine_parts
from .components import GaussianVariables, component_of, initial_of
from .expectation import cholesky
from .reversion import NEAR_CELLS, galerkin_shortfall

_FEWEST_KNOTS, _MOST_KNOTS = 128, 1024  # for coefficients that are formulas in t
_FINE_CELLS = 1024  # about the most that a coupled system is solved on
_MOST_REFINEMENT = 4  # fine cells in one of the law's own
_JUST_BELOW_ONE = 1 - 1e-14  # so that a jump at the horizon stays out, however it was rounded
_MOST_RATES = 8  # of reversion, at which the variance within cells is computed. Others are interpolated.


class _Coupling(NamedTuple):
    """What the slopes between components add, as means over the cells of the finer grid."""

    times: Floats
    mean: Floats  # (cell, component)
    covariance: Floats  # (cell, component, component)
    weights: Floats  # as `GaussianLaw.cell_weights`, on the law's own grid


class GaussianLaw:
    """The law of the components of `variables` up to `horizon`, with a grid of `n_steps` equal cells.

    `noise_loadings` and `brownian_loadings` write the components' `noises` and the model's Brownian motions in the
    sources, as arrays (noise, source). `streams` has the number of each source's random stream.
    """

    def __init__(self, model: ModelView, variables: GaussianVariables, horizon: float, n_steps: int) -> None:
        self.model, self.variables, self.horizon, self.n_steps = model, variables, horizon, n_steps
        self.symbols = list(variables.components)
        self._components = components = list(variables.components.values())
        self.curves = {name: value for name, value in model.params.items() if isinstance(value, Curve)}
        starts = {initial_of(state).name: value for state, value in model.initial_values().items()}
        self.constants: dict[str, Any] = {**model.params, **starts, **model.mean_functions}
        numbers = evaluator(tuple(value for each in components for value in (each.initial, each.decay)))(self.constants)
        self._initial = np.array(numbers[::2])
        self.kernels = [
            Shape(1.0, 0.0, 0.0, float(decay)) if c.driver is None else model.drivers[c.driver]._shape(model.params)
            for c, decay in zip(components, numbers[1::2], strict=True)
        ]
        self._move_reversion_into_kernels()
        self.coupled = any(component.slopes for component in components)
        self.noises = tuple(dict.fromkeys(noise for each in components for noise in each.loadings))
        self.noise_loadings, self.brownian_loadings, self.streams = _sources(model, self.noises)
        self._knots = self._choose_knots()
        self._levels, self._loadings = self._levels_and_loadings()

    def _levels_and_loadings(self) -> tuple[Floats, Floats]:
        """Between the knots: the levels (component, piece) and the loadings (component, piece, source)."""
        components = self._components
        formulas = [each.level for each in components]
        formulas += [loading for each in components for loading in each.loadings.values()]
        table = self._at_midpoints(self._knots, formulas)
        levels, by_noise = table[: len(components)], iter(table[len(components) :])
        loadings = np.zeros((len(components), len(self._knots) - 1, len(self.streams)))
        for own, component in zip(loadings, components, strict=True):
            for noise in component.loadings:
                own += next(by_noise)[:, None] * self.noise_loadings[self.noises.index(noise)]
        return levels, loadings

    def _move_reversion_into_kernels(self) -> None:
        """Under an exponential kernel, a constant slope in the component itself only changes the decay."""
        for index, (symbol, each, kernel) in enumerate(zip(self.symbols, self._components, self.kernels, strict=True)):
            slope = each.slopes.get(symbol)
            if slope is None or kernel.power or self.variables.timed & names_in(slope):
                continue
            rate = -float(evaluator((slope,))(self.constants)[0])
            self.kernels[index] = Shape(kernel.scale, 0.0, 0.0, kernel.decay + kernel.scale * rate)
            others = {x: value for x, value in each.slopes.items() if x != symbol}
            self._components[index] = dataclasses.replace(each, level=each.level + slope * each.initial, slopes=others)

    def jumps(self) -> Floats:
        """The times before the horizon at which a curve changes."""
        times = np.concatenate([np.zeros(0), *(curve.times[:-1] for curve in self.curves.values())])
        return np.unique(times[times < self.horizon * _JUST_BELOW_ONE])

    def values_at(self, times: Floats) -> dict[str, Any]:
        """The parameters and t, for an `Evaluator`."""
        return self.constants | {name: curve(times) for name, curve in self.curves.items()} | {"t": times}

    def matrix_of(self, forms: Sequence[Mapping[Expr, Expr]]) -> Floats:
        """Linear forms in the components, as an array (form, component)."""
        entries = evaluator(tuple(slope for form in forms for slope in form.values()))(self.constants)
        matrix = np.zeros((len(forms), len(self.symbols)))
        places = [(row, self.symbols.index(symbol)) for row, form in enumerate(forms) for symbol in form]
        for place, entry in zip(places, entries, strict=True):
            matrix[place] = entry
        return matrix

    def moments(self, times: Floats) -> tuple[Floats, Floats]:
        """The components' means (time, component) and covariances (time, component, component)."""
        mean, covariance = self._uncoupled_mean(times), self._uncoupled_covariance(times)
        if self.coupled:
            for total, extra in ((mean, self._coupling.mean), (covariance, self._coupling.covariance)):
                for index in np.ndindex(total.shape[1:]):
                    total[:, *index] += _interpolate(times, self._coupling.times, extra[:, *index])
        return mean, covariance

    def factor_moments(self, forms: Floats, times: Floats) -> tuple[dict[str, Floats], Floats, Floats]:
        """The components' means by name, and the means and covariances of the `forms`, which are from `matrix_of`."""
        mean, covariance = self.moments(times)
        by_name = {symbol.name: each for symbol, each in zip(self.symbols, mean.T, strict=True)}
        covariance = np.einsum("tpd,qd->tpq", np.einsum("pc,tcd->tpd", forms, covariance), forms)
        return by_name, np.einsum("tc,pc->tp", mean, forms), covariance

    def cell_loadings(self, widths: Sequence[float], n_cells: int) -> Floats:
        """(component, grid, cell, source): the mean loadings over the cells of grids with each of these widths."""
        if len(self._knots) == 2:
            shape = len(self.symbols), len(widths), n_cells, len(self.streams)
            return np.broadcast_to(self._loadings[:, None], shape)
        dt = np.array(widths)[:, None, None]
        overlaps = np.diff(np.clip(dt * np.arange(n_cells + 1)[:, None], self._knots[:-1], self._knots[1:]), axis=1)
        return np.einsum("gkp,cpj->cgkj", overlaps / dt, self._loadings)

    def cell_weights(self, forms: Floats, widths: tuple[float, ...]) -> Floats:
        """The covariance of each form's mean over cell k with each source's standardised increment over cell i.

        The result is (form, source, grid, k, i), for grids of `n_steps` cells with each of these widths, and is zero
        for i > k. `forms` is from `matrix_of`. If the variables need a fine grid, there must be one grid,
        which ends at the horizon.
        """
        weights = self._uncoupled_weights(forms, widths, self.n_steps)
        if self.coupled:
            weights[:, :, 0] += np.einsum("fc,cjki->fjki", forms, self._coupling.weights)
        return weights

    @property
    def loadings_vary(self) -> bool:
        return bool(np.diff(self._loadings, axis=1).any())

    def responses(self, now: float, offsets: Floats, ages: Floats) -> Floats:
        """(component, offset, source, age): the effect at time now + offset of a unit of noise at time now - age."""
        loadings = self._loadings[:, np.searchsorted(self._knots[1:-1], now - ages)].transpose(0, 2, 1)
        own = [kernels.values(kernel, offsets[:, None] + ages) for kernel in self.kernels]
        responses = np.reshape(own, (len(own), len(offsets), 1, len(ages))) * loadings[:, None]
        return responses + self._coupled_responses(now, offsets, ages, loadings) if self.coupled else responses

    def cell_responses(self, grid: Floats, offsets: Floats) -> Floats:
        """As `responses` after the grid's last time, for noise that is spread evenly over each of its cells."""
        now, widths = grid[-1], np.diff(grid)
        overlaps = np.diff(np.clip(grid[:, None], self._knots[:-1], self._knots[1:]), axis=0)
        loadings = np.einsum("kp,cpj->cjk", overlaps / widths[:, None], self._loadings)
        own = np.array([kernels.cell_integrals(kernel, now + offsets, grid) / widths for kernel in self.kernels])
        responses, ages = own[:, :, None] * loadings[:, None], now - grid[1:] + widths / 2
        return responses + self._coupled_responses(now, offsets, ages, loadings) if self.coupled else responses

    def _coupled_responses(self, now: float, offsets: Floats, ages: Floats, loadings: Floats) -> Floats:
        """What the slopes add, by collocation on cells that are finer on either side of `now`.

        The response R of the components solves R = R0 + K * (slopes R), where R0 is the response without the slopes.
        """
        graded = np.linspace(0.0, 1.0, self.n_steps + 1) ** 2
        edges = np.unique(np.concatenate([now * (1 - graded), now + offsets[-1] * graded]))
        middles, widths, count = (edges[1:] + edges[:-1]) / 2, np.diff(edges), len(self.symbols)
        slopes = np.zeros((count, count, len(widths)))
        for row, component in zip(slopes, self._components, strict=True):
            row[[self.symbols.index(x) for x in component.slopes]] = self._at_midpoints(
                edges, [*component.slopes.values()]
            )

        def feedback(times: Floats) -> Floats:
            masses = [kernels.cell_integrals(kernel, times, edges) for kernel in self.kernels]
            return np.einsum("ikl,ijl->ikjl", masses, slopes)

        # R0, as its mean over each cell.
        since = np.maximum(edges[:, None] - now + ages, 0.0)
        means = (
            np.array([np.diff(kernels.integral(kernel, since), axis=0) for kernel in self.kernels]) / widths[:, None]
        )
        inputs = (means[:, :, None] * loadings[:, None]).reshape(count, len(widths), loadings[0].size)
        added = np.einsum("ikjl,jlc->ikc", feedback(now + offsets), kernels.solve_causal(feedback(middles), inputs))
        return added.reshape(count, len(offsets), *loadings.shape[1:])

    def component_values(self, variables: Mapping[str, Floats]) -> Floats:
        """(component, path), from the values of the model's own variables.

        A state is its component plus a `rest`, or if it is lognormal, the exponential of its component times one.
        """
        formulas = {x.name: formula for x, formula in self.variables.formulas.items()}
        rows = {component_of(name).name: variables[name] for name in formulas}
        for name in formulas.keys() & self.model.system.fields.keys():
            own = component_of(name)
            rest = evaluator((formulas[name].xreplace({own: ZERO}),))(self.constants | rows)[0]
            is_linear = affine_parts(formulas[name], {own}) is not None
            rows[own.name] = variables[name] - rest if is_linear else np.log(variables[name] / rest)
        return np.array([rows[symbol.name] for symbol in self.symbols])

    def _grid(self, n_cells: int) -> Floats:
        """The times that cut the horizon into this many equal cells."""
        return np.arange(n_cells + 1, dtype=np.float64) * (self.horizon / n_cells)

    def _choose_knots(self) -> Floats:
        """The times between which the levels and loadings are held constant."""
        read = self.variables.read_by_inputs
        if read.isdisjoint(self.variables.timed):
            return np.array([0.0, self.horizon])
        count = min(max(2 * self.n_steps, _FEWEST_KNOTS), _MOST_KNOTS) if "t" in read else 1
        own = [self.curves[name].times[:-1] for name in sorted(read & self.curves.keys())]
        jumps = np.intersect1d(np.concatenate([np.zeros(0), *own]), self.jumps())
        return np.union1d(self._grid(count), jumps) if len(jumps) <= _MOST_KNOTS else self._grid(_MOST_KNOTS)

    def _at_midpoints(self, knots: Floats, formulas: Sequence[Expr]) -> Floats:
        """Each formula's value midway between each two knots."""
        table = np.empty((len(formulas), len(knots) - 1))
        values = evaluator(tuple(formulas))(self.values_at((knots[1:] + knots[:-1]) / 2))
        for row, value in zip(table, values, strict=True):
            row[:] = value
        return table

    def _ages(self, times: Floats) -> Floats:
        """(time, knot): how long ago each knot was, or 0 if it is still to come."""
        return np.maximum(times[:, None] - self._knots[:-1], 0.0)

    def _uncoupled_mean(self, times: Floats) -> Floats:
        """Each component is its initial value plus the integral of K(t - s) level(s) ds."""
        mean, ages = self._initial + np.zeros((len(times), 1)), self._ages(times)
        for index, (kernel, levels) in enumerate(zip(self.kernels, self._levels, strict=True)):
            if levels.any():
                mean[:, index] += (kernels.integral(kernel, ages) * _jump_sizes(levels)).sum(axis=1)
        return mean

    def _uncoupled_covariance(self, times: Floats) -> Floats:
        """By Itô's isometry, the integral of K_a(t - s) K_b(t - s) loading_a(s) . loading_b(s) ds."""
        covariance, ages = np.zeros((len(times), len(self.symbols), len(self.symbols))), self._ages(times)
        for a in range(len(self.symbols)):
            for b in range(a + 1):
                if (rates := (self._loadings[a] * self._loadings[b]).sum(axis=1)).any():
                    integrals = kernels.product_integral(self.kernels[a], self.kernels[b], ages)
                    covariance[:, a, b] = covariance[:, b, a] = (integrals * _jump_sizes(rates)).sum(axis=1)
        return covariance

    def _averaged_kernel(self, component: int, widths: tuple[float, ...], n_cells: int) -> Floats:
        """For each grid, the lower triangular matrix of K(t - s), averaged over t in cell k and s in cell i."""
        by_lag = np.zeros((len(widths), n_cells + 1))  # the last stays zero, for the cells above the diagonal
        by_lag[:, :-1] = kernels.twice_averaged(self.kernels[component], widths, n_cells)
        return by_lag.take(_lags(n_cells), axis=1)

    def _uncoupled_weights(self, forms: Floats, widths: tuple[float, ...], n_cells: int) -> Floats:
        """As `cell_weights`, without the slopes: sqrt(dt) times the averaged kernel, times the loading in cell i."""
        weights = np.zeros((len(forms), len(self.streams), len(widths), n_cells, n_cells))
        loadings = self.cell_loadings(widths, n_cells) * np.sqrt(widths)[:, None, None]
        for component in np.flatnonzero(forms.any(axis=0)):
            for source in np.flatnonzero(self._loadings[component].any(axis=0)):
                by_cell = loadings[component, :, None, :, source]
                matrices = self._averaged_kernel(int(component), widths, n_cells) * by_cell
                for form in np.flatnonzero(forms[:, component]):
                    weights[form, source] += forms[form, component] * matrices
        return weights

    @cached_property
    def _coupling(self) -> _Coupling:
        """With U the uncoupled components' cell means, the coupled ones are U + Z, where Z = A (U + Z).

        The matrix A is the averaged kernels times the slopes, so this is a Galerkin method on piecewise constants.
        """
        count, n_sources = len(self.symbols), len(self.streams)
        refinement = min(max(_FINE_CELLS // self.n_steps, 1), _MOST_REFINEMENT)
        n = refinement * self.n_steps
        grid = self._grid(n)
        feedback = self._feedback_matrix(grid)
        middles = (grid[1:] + grid[:-1]) / 2
        # U is its mean plus weights times the sources' increments. Both are solved for at once, as columns.
        base = self._uncoupled_weights(np.eye(count), (grid[1],), n)[:, :, 0]
        base = base.transpose(0, 2, 1, 3).reshape(count, n, n_sources * n)
        inputs = np.concatenate([self._uncoupled_mean(middles).T[:, :, None], base], axis=2)
        extra = kernels.solve_causal(feedback, inputs) - inputs
        mean, weights = extra[:, :, 0].T, extra[:, :, 1:]
        # Cov(U + Z) - Cov(U) is this matrix plus its transpose.
        half = np.einsum("aki,bki->kab", base + weights / 2, weights)
        blocks = weights.reshape(count, self.n_steps, refinement, n_sources, self.n_steps, refinement)
        # A cell's mean averages its fine cells, and its standardised increment is their sum over sqrt(refinement).
        coarse = np.tril(blocks.sum(axis=(2, 5)).transpose(0, 2, 1, 3)) / refinement**1.5
        covariance = half + half.transpose(0, 2, 1)
        for index in range(count):
            covariance[:, index, index] += self._variance_within_cells(index, grid)
        return _Coupling(middles, mean.astype(np.float64), covariance, coarse)

    def _feedback_matrix(self, grid: Floats) -> Floats:
        """The matrix A of `_coupling`. Its axes are (component, cell, component, cell)."""
        count, n_cells, dt = len(self.symbols), len(grid) - 1, grid[1]
        matrix = np.zeros((count, n_cells, count, n_cells))
        for row, component in enumerate(self._components):
            slopes = self._at_midpoints(grid, list(component.slopes.values()))
            for symbol, slope in zip(component.slopes, slopes, strict=True):
                matrix[row, :, self.symbols.index(symbol)] = self._averaged_kernel(row, (dt,), n_cells)[0] * slope * dt
        return matrix

    def _variance_within_cells(self, index: int, grid: Floats) -> Floats:
        """By cell, what the Galerkin method misses of a component's variance, since it also reverts within cells."""
        kernel, slope = self.kernels[index], self._components[index].slopes.get(self.symbols[index], ZERO)
        rates, n_cells = np.maximum(-self._at_midpoints(grid, [slope])[0], 0.0), len(grid) - 1
        if kernel.shift or not rates.any() or not np.isfinite(rates).all():
            return np.zeros(n_cells)
        nodes = np.unique(rates)
        nodes = nodes if len(nodes) <= _MOST_RATES else np.linspace(nodes[0], nodes[-1], _MOST_RATES)
        table = np.array([galerkin_shortfall(kernel, rate, float(grid[1])) for rate in nodes.tolist()])
        # (node, cell): the weights of linear interpolation between the tabulated rates.
        shares = np.array([np.interp(rates, nodes, row) for row in np.eye(len(nodes))])
        shortfall = (shares * table[:, np.minimum(np.arange(n_cells), NEAR_CELLS - 1)]).sum(axis=0)
        return shortfall * (self.cell_loadings([grid[1]], n_cells)[index, 0] ** 2).sum(axis=1)


def _jump_sizes(values: Floats) -> Floats:
    """The jump at each knot of a function that is zero before the first."""
    return values if len(values) == 1 else np.diff(values, prepend=0.0)


def _interpolate(times: Floats, middles: Floats, values: Floats) -> Floats:
    """Linearly, from zero at time 0, and along the last slope past the last middle."""
    knots, heights = np.append(0.0, middles), np.append(0.0, values)
    end, height = 2 * knots[-1] - knots[-2], 2 * heights[-1] - heights[-2]
    return np.interp(times, np.append(knots, end), np.append(heights, height))


@functools.lru_cache(maxsize=16)
def _lags(count: int) -> Indices:
    """k - i at row k and column i, and `count` above the diagonal."""
    lags = np.subtract.outer(np.arange(count), np.arange(count))
    return np.where(lags < 0, count, lags)


def _sources(model: ModelView, noises: Sequence[str]) -> tuple[Floats, Floats, list[int]]:
    """The loadings on the sources of the `noises` and of the model's Brownian motions, and each source's number.

    The noises come first in the Cholesky factor, so that a driver does not change with its correlation to the price.
    """
    own = tuple(x if x in model.brownian else tuple(model.correlations(x).tolist()) for x in noises)
    return _factorised(model.brownian, own)


@functools.lru_cache(maxsize=64)
def _factorised(
    brownian: tuple[str, ...], noises: tuple[str | tuple[float, ...], ...]
) -> tuple[Floats, Floats, list[int]]:
    """As `_sources`. Each noise is one of the Brownian motions, or is given by its correlations with them."""
    identity = np.eye(len(brownian))
    loadings = np.vstack([*(identity[brownian.index(x)] if isinstance(x, str) else x for x in noises), identity])
    correlation = loadings @ loadings.T
    np.fill_diagonal(correlation, 1.0)
    factor = cholesky(correlation)
    streams = [index for index in range(len(noises)) if factor[index, index]]
    return factor[: len(noises), streams], factor[len(noises) :, streams], streams
