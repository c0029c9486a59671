"""The VIX of an affine or quadratic model, through the linear equations for its conditional moments.

For u after T, each variable is X(u) = g(u) + the integral from T to u of K(u - s) (drift ds + dM), where the *known
future* g is what the past has decided. With drifts b + B X, the conditional means m and covariances C solve

    m(u) = g(u) + integral of K(u - s) (b + B m(s)) ds,
    C(u) = integral of R(u, s) E[d<M> / ds] R(u, s)' ds,

where R is the response of X(u) to noise at s. E[d<M> / ds] is a quadratic in m(s) plus a linear function of C(s). So
the squared VIX is a quadratic form in m, whose coefficients take one solve of the transposed equation for C. Both
equations are collocated at the middles of the window's cells, with the kernels and their products integrated exactly.
"""

import itertools
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from .._arrays import Floats
from .._curve import Curve
from .._drivers import Shape
from .._engine import RandomNoise, Scaled, driver_inputs
from .._equations import evaluator
from .._model import Description
from .._structure import QuadraticVariance, correlation, kernels, quadratic_variance
from .past import Past
from .window import UNDERLYING, jumps_between

_FLAT = Shape(1.0, 0.0)  # the kernel of a state or a Brownian motion
_NARROWEST_CELL = 1e-9  # of the window: a curve's jump that is nearer to an edge makes no cell of its own


class LinearReadout:
    """A `Readout` at the last time of the `grid`. The window has `n_cells`, which are finer near its start.

    The known future g is linear in some *rows* of the past: a variable's latest value, or its inputs on every cell.
    So the means m are too, and the squared VIX is a polynomial in those rows of degree one or two.
    """

    def __init__(self, model: Description, grid: Floats, window: float, n_cells: int) -> None:
        variance, now = quadratic_variance(model, UNDERLYING), float(grid[-1])
        edges = np.union1d(now + window * np.linspace(0, 1, n_cells + 1) ** 2, jumps_between(model, now, now + window))
        edges = edges[np.append(True, np.diff(edges) > _NARROWEST_CELL * window)]
        self._grid, self._times = grid, (edges[1:] + edges[:-1]) / 2
        self._kernels = {
            name: model.drivers[name]._shape(model.params) if name in model.drivers else _FLAT
            for name in variance.names
        }
        # Under an exponential kernel the past is one number, unless only its mean over each cell is reported.
        self.noises = [x for x, kernel in self._kernels.items() if kernel.power or x in model.cell_mean_drivers]
        self.variables = [name for name in variance.names if name not in self.noises]
        values = _values_at(model, self._times)
        self._initials = np.zeros((len(variance.names), len(self._times)))
        for name, initial in variance.initials.items():
            self._initials[variance.names.index(name)] = evaluator((initial,))(values)[0]
        with np.errstate(all="ignore"):
            equations = _MomentEquations(model, variance, list(self._kernels.values()), edges, values)
            self._resolvent, self._levels, self._form = equations.resolvent, equations.levels, equations.vix_form()

    def input(self, noise: RandomNoise, name: str) -> Scaled:
        return driver_inputs(noise, name)

    def __call__(self, past: Past) -> Floats:
        """Products go through einsum, because BLAS may round otherwise with other threads."""
        # With A the resolvent, m = A (starts + the weights times the rows). The form has a constant, a linear and a
        # quadratic part in m.
        starts, resolvent = self._initials + self._levels, self._resolvent
        constant, linear, quadratic = self._form[:, 0, 0].sum(), self._form[:, 0, 1:], self._form[:, 1:, 1:]
        slopes = np.einsum("ki,ikjl->jl", linear, resolvent)
        squared = np.full(past.n_paths, constant + np.sum(slopes * starts))
        known = [self._known_future(index, name, past) for index, name in enumerate(self._kernels)]
        for own_slopes, (weights, rows) in zip(slopes, known, strict=True):
            squared += np.einsum("c,cp->p", np.einsum("l,lc->c", own_slopes, weights), rows)
        if quadratic.any():
            # A first row of ones carries the part of m that is the same on every path.
            loadings = [np.einsum("ikjl,jl->ik", resolvent, starts)[:, :, None]]
            loadings += [np.einsum("ikl,lc->ikc", resolvent[:, :, j], weights) for j, (weights, _) in enumerate(known)]
            all_rows = np.vstack([np.ones(past.n_paths), *(rows for _, rows in known)])
            squared += _summed_forms(quadratic, np.concatenate(loadings, axis=2), all_rows)
        # The scheme can leave a variance just below zero, where the model itself cannot.
        return np.maximum(squared, 0.0)

    def _known_future(self, index: int, name: str, past: Past) -> tuple[Floats, Floats]:
        """The weights (time, row) and the rows (row, path), whose product is g less the variable's initial value."""
        kernel = self._kernels[name]
        if name in self.noises:
            return kernels.cell_integrals(kernel, self._times, self._grid) / np.diff(self._grid), past.inputs[name]
        fading = np.exp(-kernel.decay * (self._times - self._grid[-1]))
        return fading[:, None], past.values[name][None] - self._initials[index, 0]


def _summed_forms(forms: Floats, loadings: Floats, rows: Floats) -> Floats:
    """By path, the sum over the cells k of m_k' forms_k m_k, where m = loadings (variable, cell, row) times rows."""
    n_variables, n_cells, n_rows = loadings.shape
    if n_rows < n_variables * n_cells:  # it is then cheaper to sum the forms before they meet the paths
        form = np.einsum("ikc,ikd->cd", loadings, np.einsum("kij,jkd->ikd", forms, loadings))
        return np.einsum("cp,cp->p", rows, np.einsum("cd,dp->cp", form, rows))
    means = np.einsum("ikc,cp->ikp", loadings, rows)
    return np.einsum("ikp,ikp->p", means, np.einsum("kij,jkp->ikp", forms, means))


def _values_at(model: Description, times: Floats) -> dict[str, Any]:
    params = {name: value(times) if isinstance(value, Curve) else value for name, value in model.params.items()}
    return params | model.mean_functions | {"t": times}


class _MomentEquations:
    """The linear Volterra equations for the conditional moments, on the cells of the window.

    On the cells, m = resolvent (g + levels), where `levels` is the integral of K b and `resolvent` the inverse of
    1 - (the integral of K B). The indices i, j, p, q, r and s run over the variables, and k and l over the cells.
    """

    def __init__(
        self, model: Description, form: QuadraticVariance, shapes: list[Shape], edges: Floats, values: Mapping[str, Any]
    ) -> None:
        self.model, self.form, self.shapes, self.edges, self.values = model, form, shapes, edges, values
        self.times, self.widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
        n, size = self.n, self.size = len(shapes), len(self.times)
        integrals = [kernels.cell_integrals(each, self.times, edges) for each in shapes]
        self.kernel_integrals = np.reshape(integrals, (n, size, size))  # (i, k, l): over cell l, for u in cell k
        self.levels, self.resolvent = np.zeros((n, size)), np.eye(n * size).reshape(n, size, n, size)
        if any(form.drifts):
            drifts = np.reshape([form.table(drift, values, size)[:, 0] for drift in form.drifts], (n, size, n + 1))
            self.levels = np.einsum("ikl,il->ik", self.kernel_integrals, drifts[:, :, 0])
            feedback = np.einsum("ikl,ilj->ikjl", self.kernel_integrals, drifts[:, :, 1:])
            identity = self.resolvent.reshape(n, size, n * size)
            self.resolvent = kernels.solve_causal(feedback, identity).reshape(n, size, n, size)

    def vix_form(self) -> Floats:
        """(cell, i, j): the squared VIX is the sum over the cells of these quadratic forms in (1, m).

        The variance's own form Q gives the squared VIX as Q(1, m) + Q . C, averaged over the window. The covariances
        solve C = P (rates(1, m) + rates . C), with P the `_response_products`. So Q . C = a . P rates(1, m), where the
        adjoint a solves a = Q + (P rates)' a.
        """
        n, size = self.n, self.size
        shares = self.widths / self.widths.sum()
        direct = self.form.table(self.form.variance, self.values, size) * shares[:, None, None]
        if not self.form.covariations:
            return direct
        rates, products = self._covariation_rates(), self._response_products()
        feedback = np.einsum("ijkpql,pqlrs->ijkrsl", products, rates[..., 1:, 1:]).reshape(n * n, size, n * n, size)
        own_cell = np.einsum("akbk->kab", feedback)
        if not np.isfinite(own_cell).all() or np.linalg.eigvals(own_cell).real.max() >= 1:
            return np.full_like(direct, np.nan)  # the mean variance explodes within one cell
        # The transposed equation runs backwards in time.
        backwards, targets = feedback.transpose(2, 3, 0, 1)[:, ::-1, :, ::-1], direct[::-1, 1:, 1:].transpose(1, 2, 0)
        adjoint = kernels.solve_causal(backwards, targets.reshape(n * n, size, 1))[:, ::-1].reshape(n, n, size)
        return direct + np.einsum("pql,pqlrs->lrs", np.einsum("ijk,ijkpql->pql", adjoint, products), rates)

    def _covariation_rates(self) -> Floats:
        """(p, q, cell, r, s): d<M_p, M_q> / dt, as a quadratic form in (1, X)."""
        rates = np.zeros((self.n, self.n, self.size, self.n + 1, self.n + 1))
        tables: dict[Hashable, Floats] = {}  # drivers that share their diffusion share their rates
        for variables, noises, rate in self.form.covariations:
            if rate and (share := correlation(self.model, *noises)):
                if (key := tuple(rate.items())) not in tables:
                    tables[key] = self.form.table(rate, self.values, self.size)
                rates[*map(self.form.names.index, variables)] += share * tables[key]
        return rates

    def _response_products(self) -> Floats:
        """(i, j, k, p, q, l): the integral over cell l of R_ip R_jq, for u in the middle of cell k.

        R is the kernel plus a smoother part from the drift, and only that part is taken as constant over a cell.
        """
        ages = np.maximum(self.times[:, None] - self.edges, 0.0)
        inverse_lengths = 1 / (self.widths * (1 - np.eye(self.size) / 2))  # only half of cell k lies before u
        responses = np.einsum("ikpm,pml->ikpl", self.resolvent, self.kernel_integrals)
        products = np.einsum("ikpl,jkql,kl->ijkpql", responses, responses, inverse_lengths)
        # For the two kernels alone, the exact integral of their product replaces the product of their means.
        for i, j in itertools.product(range(self.n), repeat=2):
            exact = -np.diff(kernels.product_integral(self.shapes[i], self.shapes[j], ages), axis=1)
            products[i, j, :, i, j] += exact - self.kernel_integrals[i] * self.kernel_integrals[j] * inverse_lengths
        return products
