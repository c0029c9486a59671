"""Whether an underlying's variance is affine in independent square-root processes, as in Heston's model.

Each *factor* U is a state or a driver, less a constant, that solves

    U = start(t) + K * ((level(t) - reversion U) dt + dM),    d<M> = dispersion U dt,

where the star is convolution with the kernel K, and M is a martingale. The underlying's logarithm X has

    d<X> = (sum of variance U + fixed_variance(t)) dt,    d<X, M> = covariance U dt.

To find this form, every square root of an affine expression becomes a symbol of its own. Each noise's coefficient
must then be linear in those symbols, and the quadratic variations follow by multiplying out. What can be read from
the text is read once. What depends on the parameters' values, such as a correlation that must be zero, is kept as a
list of conditions. For the class of models, see Abi Jaber, Larsson and Pulido, "Affine Volterra processes",
arXiv:1708.08796.
"""

import functools
import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import sympy
from sympy import Expr

from .._arrays import Floats
from .._curve import Curve
from .._drivers import Dynamics, ModelView
from .._equations import ONE, ZERO, Abs, Evaluator, Max, Step, System, calculus, names_in, symbols_in
from .algebra import affine_parts
from .components import initial_of

_ROUNDING = 1e-14  # by which a condition may fail, as when correlations cancel
_NUMBERS_A_FACTOR = 6  # its start, its level, and the last four fields of `Riccati`

Loading = dict[Expr, Expr]  # the coefficient of each square root, and of ONE


class NotAffineError(ValueError):
    """The model is not affine. The message is a clause that says why."""


class Riccati(NamedTuple):
    """The constants of a factor. Its kernel is K(t) = t**(alpha - 1) exp(-decay t) / Gamma(alpha)."""

    alpha: float
    decay: float
    variance: float
    covariance: float
    reversion: float
    dispersion: float


@dataclass(frozen=True, eq=False)
class AffineLaw:
    """The functions of time are constant from each knot to the next. The first knot is 0."""

    factors: tuple[Riccati, ...]
    knots: Floats
    starts: Floats  # (factor, knot)
    levels: Floats  # (factor, knot)
    fixed_variance: Floats  # (knot,)


class _Requirement(NamedTuple):
    """A condition on the parameters' values, with the reason to give where it fails."""

    formula: Expr
    zero: bool  # whether it must be zero, or else only not negative
    failure: str


class _Equation(NamedTuple):
    """The Itô equation of a state or a driver."""

    initial: Expr
    drift: Expr
    noises: dict[str, Expr]  # the coefficient of each Brownian motion. A driver's own has the driver's name.


class _AffineForm(NamedTuple):
    """What the text of the equations says, before any parameter has a value."""

    factors: tuple[str, ...]
    conditions: tuple[_Requirement, ...]
    # In this order: the fixed variance, the numbers of each factor, and the formulas of the conditions.
    numbers: Evaluator


def affine_law(model: ModelView, underlying: str) -> AffineLaw:
    """The law of the underlying's Brownian terms. Raises NotAffineError if it is not of the form above."""
    system = model.system
    curves = {name: value for name, value in model.params.items() if isinstance(value, Curve)}
    form = _analyse(system, tuple(model.drivers.items()), frozenset(curves), underlying)
    if isinstance(form, str):
        raise NotAffineError(form)
    knots, values = _values_by_knot(model, {name: curves[name] for name in form.numbers.names if name in curves})
    first_condition = 1 + _NUMBERS_A_FACTOR * len(form.factors)
    table = np.empty((first_condition + len(form.conditions), len(knots)))
    for row, number in zip(table, form.numbers(values), strict=True):
        row[:] = number
    if not np.isfinite(table).all():
        raise NotAffineError("a coefficient of its equations is not a finite number at these parameters")
    by_factor = table[1:first_condition].reshape(-1, _NUMBERS_A_FACTOR, len(knots))
    for condition, row in zip(form.conditions, table[first_condition:], strict=True):
        if row.min() < -_ROUNDING or (condition.zero and row.max() > _ROUNDING):
            raise NotAffineError(condition.failure)
    factors = []
    for name, (start, level, *constants) in zip(form.factors, by_factor, strict=True):
        factor = Riccati(*_kernel(model, name), *(float(each[0]) for each in constants))
        factors.append(factor)
        # A decaying kernel pulls the factor back to its start, which adds to the drift at zero.
        if np.any(level + factor.decay**factor.alpha * start < -_ROUNDING):
            raise NotAffineError(f"the drift of {name} can take the variance below zero")
    return AffineLaw(tuple(factors), knots, by_factor[:, 0], by_factor[:, 1], table[0])


def _values_by_knot(model: ModelView, curves: Mapping[str, Curve]) -> tuple[Floats, dict[str, Any]]:
    """The knots, which are 0 and the curves' jump times, and each symbol's value. A curve has one for each knot."""
    values: dict[str, Any] = dict(model.params)
    values |= {initial_of(state).name: value for state, value in model.initial_values().items()}
    for driver in model.drivers:
        for brownian, rho in zip(model.brownian, model.correlations(driver), strict=True):
            values[_correlation(driver, brownian).name] = rho
    knots = np.unique(np.concatenate([[0.0], *(curve.times[:-1] for curve in curves.values())]))
    for name, curve in curves.items():
        values[name] = np.take(curve.values, np.searchsorted(curve.times[:-1], knots, side="right"))
    return knots, values


def _kernel(model: ModelView, name: str) -> tuple[float, float]:
    """The factor's alpha and decay."""
    if name not in model.drivers:
        return 1.0, 0.0
    kernel = model.drivers[name]._shape(model.params)
    if kernel.shift:
        raise NotAffineError(f"the kernel of {name} is a shifted power law, and not fractional, gamma or exponential")
    if kernel.power < 0:
        raise NotAffineError(f"the Hurst parameter of {name} is above 0.5, so its variance can turn negative")
    return 1 - kernel.power, kernel.decay


@functools.lru_cache(maxsize=1024)
def _correlation(driver: str, brownian: str) -> Expr:
    return sympy.Symbol(f"[correlation of {driver} and {brownian}]")


@functools.lru_cache(maxsize=256)
def _analyse(
    system: System, drivers: tuple[tuple[str, Any], ...], curves: frozenset[str], name: str
) -> _AffineForm | str:
    """The affine form of the equations, or the reason why there is none. That is returned so that it is cached."""
    try:
        return _AffineReader(system, {x: driver._dynamics(system, x) for x, driver in drivers}, curves, name).read()
    except NotAffineError as error:
        return str(error)


class _AffineReader:
    """Reads the affine form off the equations, or raises NotAffineError at the first term that does not fit."""

    def __init__(self, system: System, dynamics: Mapping[str, Dynamics], curves: frozenset[str], name: str) -> None:
        self.system, self.dynamics, self.curves, self.underlying = system, dynamics, curves, name
        self.brownian = system.source.brownian
        self.variables = {*system.fields, *dynamics, *self.brownian}
        self.conditions: dict[_Requirement, None] = {}
        self.floors: dict[Expr, Expr] = {}  # by variable: where its noise vanishes. Its factor is the excess over this.
        self.squares: dict[Expr, Loading] = {ONE: {ONE: ONE}}  # of each root, as coefficients of the factors and ONE

    def read(self) -> _AffineForm:
        vols = self._volatilities()
        names = [name for name in (*self.dynamics, *self.system.fields) if name in names_in(*vols.values())]
        if self.underlying in names or names_in(*vols.values()) & {*self.brownian}:
            raise NotAffineError(f"the volatility of {self.underlying} depends on it, or on a Brownian motion's value")
        equations = {name: self._equation(name) for name in names}
        for name, equation in equations.items():
            self.floors[sympy.Symbol(name)] = self._floor(name, list(equation.noises.values()))
        own = {name: self._own_loadings(name, equation.noises) for name, equation in equations.items()}
        failure = f"the variance of {self.underlying} is not linear in square-root processes"
        price = {w: self._loading(vol, failure) for w, vol in vols.items()}
        variance = self._covariation(price, price, failure)
        numbers = [variance.get(ONE, ZERO)]
        for name, equation in equations.items():
            numbers += self._numbers_of_factor(name, equation, own[name], price, variance)
        for first, second in itertools.combinations(names, 2):
            failure = f"{first} and {second} are correlated"
            shared = self._covariation(self._shared(first, own[first]), self._shared(second, own[second]), failure)
            self._multiple(shared, None, failure)
        self._check_guards([self.underlying, *names, *self._states_of_underlying()])
        formulas = [*numbers, *(condition.formula for condition in self.conditions)]
        if "t" in names_in(*formulas):
            raise NotAffineError("a coefficient is a formula in t, and not a number or a Curve")
        return _AffineForm(tuple(names), tuple(self.conditions), Evaluator(formulas))

    def _numbers_of_factor(
        self, name: str, equation: _Equation, own: dict[str, Loading], price: dict[str, Loading], variance: Loading
    ) -> list[Expr]:
        """Its start, level, variance, covariance, reversion and dispersion, as this module's docstring names them.

        `own` and `price` are the loadings of the factor and of the underlying's logarithm, whose `variance` is given.
        """
        x = sympy.Symbol(name)
        failure = f"the covariance of {self.underlying} with {name} is not proportional to {name}"
        covariance = self._multiple(self._covariation(price, self._shared(name, own), failure), x, failure)
        failure = f"the drift of {name} is not linear in {name}"
        drift = self._affine(equation.drift, failure)
        dispersion = self._covariation(own, own, failure).get(x, ZERO)
        constants = [variance.get(x, ZERO), covariance, -drift.get(x, ZERO), dispersion]
        if names_in(*constants) & {"t", *self.curves}:
            raise NotAffineError(f"the reversion, noise or scale of {name} changes with time")
        start = equation.initial - self.floors[x]
        self._require(start, f"{name} starts where its variance is negative")
        return [start, drift.get(ONE, ZERO), *constants]

    def _volatilities(self) -> dict[str, Expr]:
        """The coefficient of each Brownian motion in the underlying's logarithm."""
        if self.underlying in self.system.relative:
            return {w: self.system.relative[self.underlying].get(w, ZERO) for w in self.brownian}
        value = self.system.expression(self.underlying)
        return {w: calculus.along(self.system, w, value) / value for w in self.brownian}

    def _states_of_underlying(self) -> list[str]:
        return sorted(names_in(self.system.expression(self.underlying)) & self.system.fields.keys())

    def _equation(self, name: str) -> _Equation:
        """The variable's equation, which must read no other variable."""
        if name in self.dynamics:
            initial, drift, diffusion = self.dynamics[name]
            noises = {name: diffusion}
        else:
            initial, drift = initial_of(name), calculus.ito_drift(self.system, name)
            drift *= sympy.Symbol(name) if name in self.system.relative else ONE
            noises = {noise: c for noise, c in self.system.fields[name].items() if noise != "t"}
            if not noises.keys() <= {*self.brownian}:
                raise NotAffineError(f"the state {name} has a term in a driver")
        if others := names_in(drift, *noises.values()) & (self.variables - {name}):
            raise NotAffineError(f"the equation of {name} depends on {min(others)}")
        return _Equation(initial, drift, noises)

    def _floor(self, name: str, coefficients: list[Expr]) -> Expr:
        """The value of the variable at which its noise vanishes: -a / b, for a noise in sqrt(a + b x)."""
        x = sympy.Symbol(name)
        for root in (node for c in coefficients for node in _roots(c, x)):
            radicand = root.base.replace(_is_clipped, _unclipped)
            if (parts := affine_parts(radicand, {x})) and x in parts[1] and parts[0] != ZERO:
                if names_in(floor := sympy.cancel(-parts[0] / parts[1][x])) & self.curves:
                    raise NotAffineError(f"the noise of {name} changes with time")
                return floor
        return ZERO

    def _own_loadings(self, name: str, noises: Mapping[str, Expr]) -> dict[str, Loading]:
        """By noise, the variable's loading, which must be a multiple of the root of its own factor."""
        failure = f"{name} is not a square-root process"
        loadings = {noise: self._loading(c, failure) for noise, c in noises.items()}
        if any(loading.keys() - {_root_of(name)} for loading in loadings.values()):
            raise NotAffineError(failure)
        return loadings

    def _shared(self, name: str, loadings: dict[str, Loading]) -> dict[str, Loading]:
        """The loadings on the model's Brownian motions. The rest of a driver's noise is independent of all else."""
        if name not in self.dynamics:
            return loadings
        return {w: {root: _correlation(name, w) * c for root, c in loadings[name].items()} for w in self.brownian}

    def _require(self, formula: Expr, failure: str, zero: bool = False) -> None:
        """Note that, at the parameters' values, the formula must not be negative, or must be `zero`."""
        if formula != ZERO:
            self.conditions[_Requirement(formula, zero, failure)] = None

    def _affine(self, formula: Expr, failure: str) -> Loading:
        """The formula's coefficients of the factors and of ONE. max(V, 0) and abs(V) are V, as V is never negative."""
        if (parts := affine_parts(self._without_clipping(formula, failure), self.floors.keys())) is None:
            raise NotAffineError(failure)
        constant = sympy.Add(parts[0], *(slope * self.floors[x] for x, slope in parts[1].items()))
        if any(self.floors[x] != ZERO for x in parts[1]):
            constant = sympy.cancel(constant)
        return parts[1] | ({ONE: constant} if constant != ZERO else {})

    def _not_negative(self, formula: Expr, failure: str) -> Loading:
        """As `_affine`, on the condition that no coefficient is negative, so that the formula never is."""
        for coefficient in (linear := self._affine(formula, failure)).values():
            self._require(coefficient, "an expression under a square root can be negative")
        return linear

    def _without_clipping(self, node: Expr, failure: str) -> Expr:
        """The formula with f for each max(f, 0) and abs(f), on the condition that f is never negative."""
        if symbols_in(node).isdisjoint(self.floors):
            return node
        if _is_clipped(node):
            self._not_negative(_unclipped(node), failure)
            return self._without_clipping(_unclipped(node), failure)
        if node.is_Add or node.is_Mul:
            return node.func(*(self._without_clipping(part, failure) for part in node.args))
        return node

    def _loading(self, formula: Expr, failure: str) -> Loading:
        """A noise's coefficient, as a linear form in the symbols of square roots."""
        parts = affine_parts(self._with_root_symbols(formula, failure), self.squares.keys() - {ONE})
        if parts is None or names_in(parts[0], *parts[1].values()) & self.variables:
            raise NotAffineError(failure)
        return parts[1] | ({ONE: parts[0]} if parts[0] != ZERO else {})

    def _with_root_symbols(self, node: Expr, failure: str) -> Expr:
        """The formula with a symbol for each square root, whose square is noted in `squares`."""
        if symbols_in(node).isdisjoint(self.floors):
            return node
        if node.is_Add or node.is_Mul:
            return node.func(*(self._with_root_symbols(part, failure) for part in node.args))
        if not _is_root(node):
            raise NotAffineError(failure)
        square = self._not_negative(node.base, failure)
        if len(square) == 1 and ONE not in square:
            ((x, slope),) = square.items()
            self.squares[_root_of(x.name)] = {x: ONE}
            return sympy.sqrt(slope) * _root_of(x.name)
        root = _root_of(str(node.base))
        self.squares[root] = square
        return root

    def _covariation(self, first: Mapping[str, Loading], second: Mapping[str, Loading], failure: str) -> Loading:
        """The rate of covariation of two processes, as coefficients of the factors and of ONE.

        Products of two different square roots must cancel.
        """
        products: dict[frozenset[Expr], Expr] = {}
        for noise in (noise for noise in first if noise in second):
            for (x, a), (y, b) in itertools.product(first[noise].items(), second[noise].items()):
                products[frozenset((x, y))] = products.get(frozenset((x, y)), ZERO) + a * b
        rate: Loading = {}
        for (root, *other), coefficient in products.items():
            if other:
                self._require(coefficient, failure, zero=True)
            else:
                rate |= {x: rate.get(x, ZERO) + coefficient * slope for x, slope in self.squares[root].items()}
        return rate

    def _multiple(self, rate: Loading, factor: Expr | None, failure: str) -> Expr:
        """The coefficient of the factor, on the condition that all others are zero."""
        for x, coefficient in rate.items():
            if x != factor:
                self._require(coefficient, failure, zero=True)
        return ZERO if factor is None else rate.get(factor, ZERO)

    def _check_guards(self, names: list[str]) -> None:
        """A root that cancelled in the formulas, as in sqrt(V) * sqrt(V), must still have a value."""
        for name in names:
            failure = f"the equation of {name} has a root or logarithm whose domain paths may leave"
            for gate in (gate for guard in self.system.guards.get(name, ()) for gate in guard.args):
                if isinstance(gate, Step):
                    if names_in(gate) & (self.variables - names_in(*self.floors)):
                        raise NotAffineError(failure)
                    self._not_negative(-gate.args[0], failure)


def _root_of(text: str) -> Expr:
    return sympy.Symbol(f"[root of {text}]")


def _is_root(node: Expr) -> bool:
    return bool(node.is_Pow and node.exp.is_Number and float(node.exp) == 0.5)


def _roots(node: Expr, x: Expr) -> Iterator[Expr]:
    """The square roots of formulas in x among the terms and factors of a formula."""
    if _is_root(node) and x in symbols_in(node):
        yield node
    elif (node.is_Add or node.is_Mul) and x in symbols_in(node):
        for part in node.args:
            yield from _roots(part, x)


def without_clipping(node: Expr) -> Expr:
    """V for max(V, 0) or abs(V), and any other formula as it is."""
    return _unclipped(node) if _is_clipped(node) else node


def _is_clipped(node: Expr) -> bool:
    return isinstance(node, Abs) or (isinstance(node, Max) and ZERO in node.args)


def _unclipped(node: Expr) -> Expr:
    return next(argument for argument in node.args if argument != ZERO)
