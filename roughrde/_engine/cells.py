"""Means and stochastic integrals within the cells of a grid, as `_schemes/averages.py` asks for them.

The integrals of weights f_1, f_2, ... against a Brownian motion over a cell are jointly normal with its increment,
whose weight is f_0 = 1. Their covariance is the cell's length times the mean of f_j f_k. The Cholesky factor of that
matrix writes each integral as a multiple of the increment plus multiples of further normals, the residuals.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from sympy import Expr

from .. import _checks, _times
from .._arrays import Floats, Indices
from .._curve import Curve, Value
from .._equations import evaluator, names_in
from .._schemes import CellTerms, Channel, LinearStates, Weight, piece_indicator, piece_value
from . import linear
from .linear import Scaled
from .plan import Plan
from .propagators import Propagators
from .recursion import Grid

MAX_PIECES = 32  # of a cell, for a formula that is evaluated on each
_NEGLIGIBLE = 1e-6  # the share of an integral's variance below which no normal is drawn for it
_ON_GRID = 1e-12  # the relative distance within which a curve's jump is at a time of the grid
_TINY = 1e-300  # stands in for a mean square of zero, so that one can divide by it
_NODES = 8  # of Gauss-Legendre quadrature, on each panel
_MOST_EVEN_PANELS = 256
_MOST_HALVINGS = 60  # past the precision of a double


class _Nodes(NamedTuple):
    """A quadrature rule for the mean over each cell. Its nodes are in order of time."""

    cells: Indices
    places: Floats  # within the cell, from 0 to 1
    masses: Floats
    segments: Indices  # the interval between jumps and grid times in which each lies

    def means(self, values: Any) -> Floats:
        return np.asarray(np.bincount(self.cells, self.masses * values), np.float64)


class Cells:
    """A grid, cut where curves jump.

    With `all_jumps`, a curve counts as jumping even if it does so on the grid. If `quiet`, there are no warnings.
    """

    def __init__(self, grid: Grid, params: Mapping[str, Value], quiet: bool = False, all_jumps: bool = False) -> None:
        self.grid, self._params, self._quiet = grid, params, quiet
        found = {name: self._jumps(v, all_jumps) for name, v in params.items() if isinstance(v, Curve)}
        self.jumping = tuple(name for name, jumps in found.items() if len(jumps))
        self._cuts = list(found.values())
        self.n_pieces = 1
        if self.jumping:
            self.n_pieces = min(int(np.bincount(self._segments.cells).max()), MAX_PIECES)

    def _jumps(self, curve: Curve, all_jumps: bool) -> Floats:
        """The times at which a curve changes its value inside a cell, or with `all_jumps` also between two."""
        times = self.grid.times
        jumps = np.asarray(curve.times[:-1])[np.diff(curve.values) != 0]
        jumps = jumps[(times[0] < jumps) & (jumps < times[-1])]
        after = np.searchsorted(times, jumps)
        off_grid = np.minimum(times[after] - jumps, jumps - times[after - 1])
        return jumps if all_jumps else jumps[off_grid > _times.rounding(jumps, double=_ON_GRID) * jumps]

    @cached_property
    def _edges(self) -> Floats:
        return np.unique(np.concatenate([self.grid.times, *self._cuts]))

    @cached_property
    def _middles(self) -> Floats:
        return (self._edges[1:] + self._edges[:-1]) / 2

    @cached_property
    def _segments(self) -> _Nodes:
        """One node in the middle of each interval on which the curves are constant."""
        times, edges = self.grid.times, self._edges
        cells = np.searchsorted(times, edges[:-1], side="right") - 1
        lengths = np.diff(times)[cells]
        masses = np.diff(edges) / lengths
        return _Nodes(cells, (edges[:-1] - times[cells]) / lengths + masses / 2, masses, np.arange(len(cells)))

    def _on_segments(self, formulas: Sequence[Expr]) -> list[Any]:
        """The value of each formula in the parameters and time: one number, or one for each segment."""
        function = evaluator(tuple(formulas))
        values: dict[str, Any] = {}
        for name in function.names:
            value = self._params.get(name)
            if name == "t" or isinstance(value, Curve):
                values[name] = value(self._middles) if isinstance(value, Curve) else self._middles
            else:
                values[name] = self._piece_scalars[name] if value is None else value
        return function(values)

    @cached_property
    def _piece_scalars(self) -> dict[str, Floats]:
        """On each segment, the pieces' indicators and the curves' values on every piece of its cell."""
        nodes, middles = self._segments, self._middles
        curves = {name: value(middles) for name in self.jumping if isinstance(value := self._params[name], Curve)}
        # Segments of a cell with equal values are one piece. If too many are left, those nearest in value merge.
        distinct, ranks = np.unique(np.column_stack([nodes.cells, *curves.values()]), axis=0, return_inverse=True)
        counts = np.bincount(distinct[:, 0].astype(np.intp))
        pieces = ranks.ravel() - (np.cumsum(counts) - counts)[nodes.cells]
        pieces = pieces * self.n_pieces // np.maximum(counts, self.n_pieces)[nodes.cells]
        if counts.max() > self.n_pieces and not self._quiet:
            _checks.warn(
                f"The curves {', '.join(curves)} take {counts.max()} values within one cell, in a formula that must "
                f"be evaluated for each. Only {MAX_PIECES} are told apart, and the nearest are averaged. Raise n_steps."
            )
        scalars = {}
        for piece in range(self.n_pieces):
            inside = scalars[piece_indicator(piece).name] = 1.0 * (pieces == piece)
            # A cell without this piece repeats its first, so that the formula has a value there too.
            inside = np.where(nodes.means(inside)[nodes.cells] > 0, inside, pieces == 0)
            for name, values in curves.items():
                means = nodes.means(inside * values) / nodes.means(inside)
                scalars[piece_value(name, piece).name] = means[nodes.cells]
        return scalars

    def _means(self, formulas: Sequence[Expr]) -> list[Any]:
        if not formulas:
            return []
        return [self._segments.means(values) if values.ndim else values for values in self._on_segments(formulas)]

    def scalars(self, terms: CellTerms) -> dict[str, Any]:
        """The means and the pieces' values that a program reads, for each cell."""
        values = dict(zip(map(str, terms.means.values()), self._means(list(terms.means)), strict=True))
        if terms.by_piece:
            firsts = np.searchsorted(self._segments.cells, np.arange(self.grid.n_steps))
            values |= {name: on_segments[firsts] for name, on_segments in self._piece_scalars.items()}
        return values

    def unevenness(self, name: str) -> float:
        """The largest share of a curve's mean square over a cell that is its variance there."""
        curve = self._params[name]
        assert isinstance(curve, Curve)
        values = curve(self._middles)
        mean, square = self._segments.means(values), self._segments.means(values**2)
        return float(np.max((square - mean**2) / np.maximum(square, _TINY)))

    def propagators(self, states: LinearStates) -> Propagators:
        """The linear states' matrix exponentials over each cell, with each rate at its mean there."""
        index, means = {y: i for i, y in enumerate(states.sources)}, self._means(list(states.rates.values()))
        entries = [np.atleast_1d(mean * self.grid.dt) for mean in means]
        exponents = np.zeros((max(map(len, entries), default=1), len(index), len(index)))
        for (row, column), entry in zip(states.rates, entries, strict=True):
            exponents[:, index[row], index[column]] = entry
        return Propagators(states, exponents)

    def loadings(self, weights: Sequence[Weight], propagators: Propagators | None) -> Floats:
        """Each weight's integral as a sum of independent normals, in units of the root of dt.

        The result is by (cell, weight, normal), with one cell if all are alike. Normal 0 is that of the increment.
        """
        factors = list(dict.fromkeys(a for weight in weights for _, a in weight.terms))
        varies = any(not isinstance(self._params.get(name), float) for name in names_in(*factors))
        nodes = _Nodes(np.zeros(1, np.intp), np.full(1, 0.5), np.ones(1), np.zeros(1, np.intp))
        kernel: dict[tuple[str, str], Any] = {("", ""): 1.0}
        damped = propagators if any(weight.state for weight in weights) else None
        if varies or (damped is not None and damped.n_cells > 1):
            nodes = self._segments
        if damped is not None:
            nodes = _refined(nodes, damped)
            kernel |= damped.kernel(nodes.cells, 1 - nodes.places)
        evaluated = zip(factors, self._on_segments(factors), strict=True)
        on_nodes = {a: values[nodes.segments] if values.ndim else values for a, values in evaluated}
        # The weights f_0 = 1, f_1, f_2, ... at the nodes.
        rows = [1.0, *(sum(kernel[state, source] * on_nodes[a] for source, a in terms) for state, terms in weights)]
        covariance = np.zeros((nodes.cells[-1] + 1, len(rows), len(rows)))
        for j, row in enumerate(rows):
            for k in range(j + 1):
                covariance[:, j, k] = nodes.means(row * rows[k])
        return _lower_factors(covariance)[:, 1:]


def _refined(segments: _Nodes, propagators: Propagators) -> _Nodes:
    """Gauss-Legendre nodes on panels that halve towards the cell's right end, where a fast kernel has its mass."""
    halvings = min(max(math.ceil(math.log2(max(propagators.radius, 1.0))), 0), _MOST_HALVINGS)
    even = np.linspace(0, 1, 2 + min(int(propagators.frequency), _MOST_EVEN_PANELS))  # about one a radian
    panels = np.union1d(even, 1 - 0.5 ** np.arange(halvings + 1))
    starts, ends = (segments.places + sign * segments.masses / 2 for sign in (-1, 1))
    edges = np.clip(panels, starts[:, None], ends[:, None])
    segment, panel = np.nonzero(np.diff(edges, axis=1) > 0)
    low, width = edges[segment, panel], np.diff(edges, axis=1)[segment, panel]
    points, masses = np.polynomial.legendre.leggauss(_NODES)
    places = low[:, None] + width[:, None] * (points + 1) / 2
    segment = segment.repeat(_NODES)
    return _Nodes(segments.cells[segment], places.ravel(), (width[:, None] * masses / 2).ravel(), segment)


def _lower_factors(covariance: Floats) -> Floats:
    """Cholesky's factor for each cell, from the lower triangle, with zeros where a variable adds next to nothing."""
    factor = np.zeros_like(covariance)
    for j in range(covariance.shape[1]):
        column = covariance[:, j:, j] - np.einsum("cik,ck->ci", factor[:, j:, :j], factor[:, j, :j])
        kept = ~(column[:, 0] <= _NEGLIGIBLE * covariance[:, j, j])  # NaN is kept, so that the paths fail
        factor[kept, j:, j] = column[kept] / np.sqrt(column[kept, :1])
    return factor


class Integrals:
    """Adds to a plan the integrals of a program's weights against its noises, over each cell."""

    def __init__(
        self,
        plan: Plan,
        cells: Cells,
        terms: CellTerms,
        noise: Callable[[Channel], Scaled],
        propagators: Propagators | None = None,
    ) -> None:
        self._plan, self._grid, self._noise = plan, cells.grid, noise
        with np.errstate(all="ignore"):  # a weight that is not finite makes the paths fail, which is reported
            self._loadings = {name: cells.loadings(list(found), propagators) for name, found in terms.weights.items()}

    def __call__(self, noise: str, number: int) -> Scaled:
        """The integral of the weight of this number against a noise."""
        terms = []
        for order, loading in enumerate(self._loadings[noise][:, number].T):
            if loading.any():
                source = self._noise(Channel(noise, f"residual {order}" if order else "increment"))
                terms.append(linear.scale_rows(self._plan, loading * np.sqrt(self._grid.dt if order else 1), source))
        return linear.combine(self._plan, terms, self._grid.n_steps)
