"""Moving a start to the level of the quotes' vols, before any search.

A model whose vols are several times too high or too low has misleading slopes. So the free parameters are first scaled
as dimensional analysis says: if the volatility is multiplied by f, Heston's v0 and theta take f**2, and its nu takes f.
"""

import functools
from collections.abc import Mapping

import numpy as np
import sympy
from sympy import Expr

from .._arrays import Floats, Indices
from .._drivers import Dynamics
from .._equations import Abs, Max, Mean, Min, System, calculus
from .._model import description_of
from .._vix import UNDERLYING
from .objective import Objective
from .space import Space

_ROUNDS = 3  # more than one, since the vols are only roughly proportional to the factor
_CLOSE = 0.05  # a relative miss of the level that is left to the search
_LARGEST_FACTOR = 30.0  # on the vol in one round, which is also the factor where the model's prices show no vol
_LEAST_SHARE = 0.1  # of a total variance, that its last segment is given
_VARIANCE_WEIGHT = 100.0  # of the equation that the variance takes f**2, which must hold even if others cannot
_RANK_CUTOFF = 1e-9  # of the largest singular value: a dimension that the equations leave open is taken as zero


def level_start(objective: Objective, start: Floats, rounds: int = _ROUNDS) -> Floats:
    """The start, or a scaled one that fits better.

    In each round, f is the geometric mean of the market's at-the-money vols over the model's. Each value of a curve
    has a factor of its own.
    """
    space, best = objective.cheap.space, start
    exponents = _exponents(space)
    for _ in range(rounds):
        maturities, market, model = objective.cheap.at_the_money_vols(objective.time_values(best))
        ratios = np.clip(np.nan_to_num(market / model, nan=_LARGEST_FACTOR), 1 / _LARGEST_FACTOR, _LARGEST_FACTOR)
        if np.all(np.abs(ratios - 1) < _CLOSE):
            break
        factors = np.full(len(start), np.exp(np.log(ratios).mean()))
        for places in space.curves.values():
            factors[places] = _forward_factors(space, places, maturities, market, ratios)
        scaled = np.where(space.quoted, np.clip(best * factors**exponents, space.lower, space.upper), best)
        if not objective.cost(scaled) < objective.cost(best):
            break
        best = scaled
    return best


def _forward_factors(space: Space, places: Indices, maturities: Floats, market: Floats, ratios: Floats) -> Floats:
    """For each value of a curve: the market's forward vol over the model's, on that value's segment."""
    params, knots = space.model.params, np.append(0.0, maturities)
    segments = np.minimum([(space.entries[i].start(params), space.entries[i].end(params)) for i in places], knots[-1])
    starts, ends = segments.T

    def forward_variances(vols: Floats) -> Floats:
        """Integrated over each segment. The floor keeps them positive where the total variance falls."""
        before, after = np.interp([starts, ends], knots, np.append(0.0, vols**2 * maturities))
        return np.maximum(after - before, _LEAST_SHARE * after * (1 - starts / ends))

    wanted, found = forward_variances(market), forward_variances(market / ratios)
    # A segment after the last maturity, which only a VIX's window reaches, follows that maturity.
    return np.sqrt(np.divide(wanted, found, out=np.full(len(found), ratios[-1] ** 2), where=found != 0))


def _exponents(space: Space) -> Floats:
    """For each free parameter, the power of f by which it must grow for the volatility to grow by the factor f."""
    model = description_of(space.model)
    dynamics = tuple((name, driver._dynamics(model.system, name)) for name, driver in model.drivers.items())
    by_name = _solve_dimensions(model.system, dynamics, tuple(model.initial.items()), tuple(space.names))
    return np.array([by_name[entry.name] for entry in space.entries])


@functools.lru_cache(maxsize=64)
def _solve_dimensions(
    system: System,
    dynamics: tuple[tuple[str, Dynamics], ...],
    initial: tuple[tuple[str, float | str], ...],
    free: tuple[str, ...],
) -> Mapping[str, float]:
    """Each variable's and free parameter's dimension, as a power of the volatility.

    They are found by least squares, since fixed parameters and numbers in the equations may leave no exact answer.
    """
    names = [*free, *(state for state in system.fields if state != UNDERLYING), *system.source.drivers]
    equations = _Homogeneity(names)
    for name, driver in dynamics:
        equations.same([sympy.Symbol(name), *driver])
    for state, start in initial:
        if state == UNDERLYING:
            continue
        # A driver has a dimension of its own, which its differential shares. dt and dW have none.
        form = system.fields[state]
        terms = (c * sympy.Symbol(noise) if noise in system.source.drivers else c for noise, c in form.items())
        initial_value = sympy.Symbol(start) if isinstance(start, str) else sympy.Float(start)
        equations.same([sympy.Symbol(state), initial_value, *terms])
    variance = equations.of(calculus.log_variance(system, UNDERLYING))
    matrix = np.array([_VARIANCE_WEIGHT * variance, *equations.rows])
    right_side = np.append(2 * _VARIANCE_WEIGHT, np.zeros(len(equations.rows)))
    solution = np.linalg.lstsq(matrix, right_side, rcond=_RANK_CUTOFF)[0]
    return dict(zip(names, solution.round(2).tolist(), strict=True))


class _Homogeneity:
    """Collects linear equations on the names' dimensions. Every other symbol, and every number, has none."""

    def __init__(self, names: list[str]) -> None:
        self._units = dict(zip(names, np.eye(len(names)), strict=True))
        self._none = np.zeros(len(names))
        self._found: dict[Expr, Floats] = {}
        self.rows: list[Floats] = []

    def same(self, terms: list[Expr] | tuple[Expr, ...]) -> Floats:
        """Require the terms to have one dimension, and return it. A term that is zero fits any dimension."""
        first, *others = [self.of(term) for term in terms if not term.is_zero] or [self._none]
        self.rows += [other - first for other in others]
        return first

    def of(self, node: Expr) -> Floats:
        """The formula's dimension, as its coefficients of the names' unknown ones."""
        if node not in self._found:
            self._found[node] = self._dimension(node)
        return self._found[node]

    def _dimension(self, node: Expr) -> Floats:
        if not node.args or isinstance(node, Mean):
            return self._units.get(str(node), self._none)
        if isinstance(node, Max | Min):  # a fixed floor or cap need not follow the level
            return self.same([part for part in node.args if self.of(part).any()])
        if node.is_Add or isinstance(node, Abs):
            return self.same(node.args)
        if node.is_Mul:
            return np.sum([self.of(factor) for factor in node.args], axis=0)
        if node.is_Pow and node.exp.is_Number:
            return float(node.exp) * self.of(node.base)
        # Any other function, such as exp, needs arguments without dimension, and its value has none.
        self.rows += [self.of(argument) for argument in node.args]
        return self._none
