"""A model's drivers and Brownian motions, drawn from their joint law.

Each driver is a function of a Brownian motion B of its own, which is correlated with the model's Brownian motions W.
All their increments are made from independent normals by a Cholesky factor, in which the B come first. So a driver's
path does not change with its `rho`, and the parts of W that are independent of every driver come last. A pricer may
leave those out ("hide" them), and integrate over them in closed form instead.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import sympy

from .._arrays import Floats
from .._curve import Value
from .._drivers import value_of
from .._equations import coefficients_to_degree, evaluator, names_in
from .._model import Description
from .._schemes import CellDetail, Channel, Program, compile_square_root, compile_volterra, label
from . import fractional, linear
from .cells import Cells, Integrals
from .linear import Scaled
from .normals import CoarseNormals, Normals, Stream
from .propagators import is_fast
from .recursion import Grid, Recursion
from .weights import UnitKernel, on_unit_cells, residual_correlation, weights

_DETERMINED = 1e-14  # a conditional variance below this is rounding error


def lower_factor(covariance: Floats) -> Floats:
    """Cholesky's factor, with a column of zeros wherever a variable is determined by those before it."""
    factor = np.zeros_like(covariance)
    for j in range(len(factor)):
        column = covariance[j:, j] - factor[j:, :j] @ factor[j, :j]
        if column[0] > _DETERMINED:
            factor[j:, j] = column / math.sqrt(column[0])
    return factor


def fast_reversion(model: Description, name: str, dt: float) -> float:
    """The constant rate at which the drift of a driver with an exponential kernel reverts, if it is fast, or 0.

    A kernel exp(-decay t) with the drift b - rate (X - X_0) gives the same process as the kernel
    exp(-(decay + rate) t) with the drift b, and that is sampled exactly.
    """
    drift = model.system.driver_formulas.get((name, "drift"))
    if drift is None or name not in names_in(drift) or model.drivers[name]._shape(model.params).power:
        return 0.0
    line = coefficients_to_degree(drift, sympy.Symbol(name), 1)
    if line is None or not all(isinstance(model.params.get(key), float) for key in names_in(line[1])):
        return 0.0
    rate = -float(evaluator((line[1],))(model.params)[0])
    return rate if math.isfinite(rate) and is_fast(rate * dt) else 0.0


def _unit_kernel(model: Description, name: str, dt: float) -> tuple[float, UnitKernel]:
    """The amplitude and unit kernel with which a driver is sampled. A fast reversion is part of its decay."""
    shape = model.drivers[name]._shape(model.params)
    if rate := fast_reversion(model, name, dt):
        shape = shape._replace(shift=0.0, decay=shape.decay + rate)
    return on_unit_cells(shape, dt)


def coupling_angles(model: Description, dt: float) -> dict[int, float]:
    """By driver, the angle with which `CoarseNormals` merges two cells of length `dt`.

    Let m_0 and m_1 be the kernel's means over its first two cells, and r its standard deviation over the first. What
    the coarse cell's increment leaves unexplained of the driver is then nearly (m_0 - m_1) (z_2 - z_1) / 2 + r y_2. So

        tan(angle) = (m_0 - m_1) / (sqrt(2) r).
    """
    angles = {}
    for index, name in enumerate(model.drivers):
        _, kernel = _unit_kernel(model, name, dt)
        second_mean = kernel.means(np.ones(1))[0]
        angles[index] = math.atan2((kernel.first - second_mean) / math.sqrt(2), kernel.residual)
    return angles


def _correlation_matrix(model: Description, names: Sequence[str]) -> Floats:
    """Between the named Brownian motions, where a driver's name stands for its B."""
    on_brownian = dict(zip(model.brownian, np.eye(len(model.brownian)), strict=True))
    on_brownian |= {name: model.correlations(name) for name in model.drivers}
    loadings = np.array([on_brownian[name] for name in names]).reshape(len(names), len(model.brownian))
    correlation = loadings @ loadings.T
    np.fill_diagonal(correlation, 1.0)
    return correlation


class RandomNoise:
    """Called with a channel, it adds the steps that draw it to the plan of its `normals`, and returns the buffer.

    `hidden` names the Brownian motions whose own parts are left out. `exact` samples fBm by Cholesky's method.
    """

    has_residuals = True  # whether it can say more about a Brownian motion within a cell than its increment

    def __init__(
        self,
        model: Description,
        horizon: float,
        normals: Normals | CoarseNormals,
        hidden: Sequence[str] = (),
        exact: bool = False,
    ) -> None:
        self.model, self.normals, self.plan = model, normals, normals.plan
        self._horizon, self.dt = horizon, horizon / normals.n_steps
        self._hidden, self._exact = hidden, exact
        # A coarser grid serves only to measure the error, so nothing about it is worth a warning.
        self.quiet = isinstance(normals, CoarseNormals)
        self._drivers = list(model.drivers)
        self._names = [*model.drivers, *model.brownian]
        self._order = sorted(self._names, key=lambda name: name in hidden)
        self._kernels = {name: _unit_kernel(model, name, self.dt) for name in model.drivers}
        self._solved: dict[Channel, Scaled] = {}
        self._correlation = _correlation_matrix(model, self._order)
        self._factor = lower_factor(self._correlation)

    @cached_property
    def grid(self) -> Grid:
        """Made on demand, since the times of a long grid take as much memory as a path."""
        return Grid.uniform(self._horizon, self.normals.n_steps)

    @property
    def scalars(self) -> dict[str, float]:
        """The covariances, for each unit of time, of the hidden parts."""
        start = len(self._order) - len(self._hidden)
        names, factor = self._order[start:], self._factor[start:, start:]
        covariance = factor @ factor.T
        return {label(a, b, "hidden"): covariance[i, j] for i, a in enumerate(names) for j, b in enumerate(names)}

    def __call__(self, channel: Channel) -> Scaled:
        name = channel.noise
        kind, _, order = channel.kind.partition(" ")
        driver = self.model.drivers.get(name)
        if kind in ("u", "uniform"):
            return Scaled(self.normals[Stream(self._names.index(name), "u", int(order or 0))])
        if kind == "residual":
            return self._unit_increments(name, int(order))
        if kind in ("z", "y"):
            return self._unit_increments(name) if kind == "z" else self._residuals(name)
        if driver is None or kind == "increment":  # for a driver, that of its own Brownian motion
            increments = self._unit_increments(name).times(math.sqrt(self.dt))
            return increments if kind == "increment" else linear.accumulate(self.plan, increments)
        if channel not in self._solved:
            self._solved |= driver._sample(self, name)
        return self._solved[channel]

    def _unit_increments(self, name: str, order: int = 0) -> Scaled:
        """A noise's Brownian increments over the root of dt: its row of the Cholesky factor, times the normals.

        For an `order` above 0, these are its residuals within the cells, which are correlated as the increments are.
        """
        terms = []
        for source, weight in zip(self._order, self._factor[self._order.index(name)].tolist(), strict=True):
            if weight and source not in self._hidden:
                if not order and source != name and source in self.model.cell_mean_drivers:
                    # A square-root driver's scheme changes its normal, and the others must follow what it used.
                    terms.append(self(Channel(source, "shock")).times(weight))
                else:
                    terms.append(Scaled(self.normals[Stream(self._names.index(source), "z", order)], weight))
        return linear.combine(self.plan, terms, self.normals.n_steps)

    @cached_property
    def _residual_factor(self) -> Floats:
        """The Cholesky factor for the drivers' normals y, which are correlated wherever their B are."""
        kernels = [kernel for _, kernel in self._kernels.values()]
        correlation = self._correlation[: len(kernels), : len(kernels)].copy()
        for i, j in zip(*np.nonzero(correlation), strict=True):
            correlation[i, j] *= residual_correlation(kernels[i], kernels[j])
        return lower_factor(correlation)

    def _residuals(self, name: str) -> Scaled:
        """A driver's normals y, for the part of its latest cell that the increment of B leaves unexplained."""
        _, kernel = self._kernels[name]
        row = self._residual_factor[self._drivers.index(name)] if kernel.residual else np.zeros(0)
        terms = [Scaled(self.normals[Stream(i, "y")], weight) for i, weight in enumerate(row.tolist()) if weight]
        return linear.combine(self.plan, terms, self.normals.n_steps)

    def convolve(self, name: str) -> dict[Channel, Scaled]:
        """Sample a driver that is its kernel's integral against dB. With a constant kernel, that is B itself."""
        amplitude, kernel = self._kernels[name]
        z = self._unit_increments(name)
        assert not (kernel.power == 0 and kernel.decay), "an exponential kernel is sampled by solve_volterra"
        if kernel.power == 0:
            values = linear.accumulate(self.plan, z)
        else:
            sample = fractional.exact if self._exact else fractional.hybrid
            values = sample(self.plan, kernel, z, self._residuals(name))
        return {Channel(name, "value"): values.times(amplitude * math.sqrt(self.dt))}

    def solve_volterra(self, name: str) -> dict[Channel, Scaled]:
        """All drivers that have formulas are solved together, since they may read one another."""
        names = tuple(other for other, driver in self.model.drivers.items() if driver._formulas())
        read = names_in(*self.model.system.driver_formulas.values())
        cells = Cells(self.grid, {key: value for key, value in self.model.params.items() if key in read}, self.quiet)
        detail = CellDetail(cells.jumping, cells.n_pieces, resolved=names)
        reverting = tuple(other for other in names if fast_reversion(self.model, other, self.dt))
        program = compile_volterra(self.model.system, names, self._markov(names), detail, reverting)
        return self._solve(names, program, cells)

    def solve_square_root(self, name: str) -> dict[Channel, Scaled]:
        program = compile_square_root(name, bool(self._markov((name,))))
        return self._solve((name,), program, Cells(self.grid, {}))

    def _markov(self, names: Sequence[str]) -> tuple[str, ...]:
        """The drivers with an exponential kernel, whose whole past is one number."""
        return tuple(name for name in names if self._kernels[name][1].power == 0)

    def _solve(self, names: Sequence[str], program: Program, cells: Cells) -> dict[Channel, Scaled]:
        """Step the named drivers along the grid by their compiled scheme, and return the channels that it writes."""
        markov = self._markov(names)
        values = self.model.params | self.model.mean_functions | cells.scalars(program.cell_terms)
        for driver in names:
            values |= {label(driver, key): value for key, value in self._driver_scalars(driver).items()}
        histories = {x: weights(self._kernels[x][1], self.normals.n_steps) for x in names if x not in markov}
        integrals = Integrals(self.plan, cells, program.cell_terms, self)

        def supply(channel: Channel) -> Scaled:
            kind, _, number = channel.kind.partition(" ")
            return integrals(channel.noise, int(number)) if kind == "integral" else self(channel)

        _, written = Recursion(program, self.grid, values, histories=histories).add_to(self.plan, supply)
        return written

    def _driver_scalars(self, name: str) -> dict[str, Value]:
        """The driver's settings, and the kernel's four numbers that `_schemes/volterra.py` defines."""
        amplitude, kernel = self._kernels[name]
        settings = {key: value_of(value, self.model.params) for key, value, _ in self.model.drivers[name]._settings()}
        fade = math.exp(-kernel.decay)
        return settings | {"amplitude": amplitude, "first": kernel.first, "residual": kernel.residual, "fade": fade}
