"""Whether an underlying's variance is affine or quadratic in processes whose moments solve linear equations.

Each variable, be it a state, a driver or a Brownian motion, solves

    X = initial + K * (drift dt + dM),

where the star is convolution with its kernel K, and M is a martingale. If the drifts are affine in the variables, then
so are the conditional means. That is enough for an affine variance, as in Heston's model, whatever the noise. A
quadratic variance, as in quadratic rough Heston, also needs the rates d<M, M'> / dt to be quadratic. These are the
polynomial Volterra processes of Abi Jaber, Cuchiero, Pelizzari, Pulido and Svaluto-Ferro, arXiv:2403.14251.
"""

import contextlib
import functools
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import sympy
from sympy import Expr

from .._arrays import Floats
from .._drivers import Dynamics, ModelView
from .._equations import ONE, ZERO, System, calculus, evaluator, names_in
from .affine import NotAffineError, affine_law, without_clipping

MOST_QUADRATIC_VARIABLES = 8  # the equation for their covariances grows like the fourth power of this

Polynomial = dict[tuple[str, ...], Expr]  # the coefficient of each product of variables


class NotQuadraticError(ValueError):
    """The variance is not quadratic. The message is a clause that says which equation is not of the form above."""


class Covariation(NamedTuple):
    """One term of d<M, M'> / dt, which is to be multiplied by the correlation of its two noises."""

    variables: tuple[str, str]
    noises: tuple[str, str]
    rate: Polynomial | None  # None if it is not quadratic, so that the correlation must be zero


@dataclass(frozen=True, eq=False)
class QuadraticVariance:
    """The variance, and the equations of the variables that it depends on, as polynomials in those variables."""

    names: tuple[str, ...]
    variance: Polynomial
    initials: dict[str, Expr]  # of the drivers
    drifts: tuple[Polynomial, ...]
    covariations: tuple[Covariation, ...]  # none for an affine variance

    def table(self, polynomial: Polynomial, values: Mapping[str, Any], size: int) -> Floats:
        """(point, i, j): the polynomial as a quadratic form in the vector of 1 and the variables.

        A linear term stands in row 0, and a quadratic one above the diagonal or on it.
        """
        table = np.zeros((size, len(self.names) + 1, len(self.names) + 1))
        for product, coefficient in zip(polynomial, evaluator(tuple(polynomial.values()))(values), strict=True):
            places = sorted(self.names.index(name) + 1 for name in product)
            row, column = [0] * (2 - len(places)) + places  # each missing factor is the 1 at place 0
            table[:, row, column] = coefficient
        return table


def quadratic_variance(model: ModelView, underlying: str) -> QuadraticVariance:
    """Raises NotQuadraticError if the variance of the underlying's logarithm is not of the form above."""
    system, square_roots = model.system, False
    with contextlib.suppress(NotAffineError):
        square_roots = bool(affine_law(model, underlying).factors)
    dynamics = tuple((name, driver._dynamics(system, name)) for name, driver in model.drivers.items())
    found = _analyse(system, dynamics, underlying, square_roots)
    if isinstance(found, str):
        raise NotQuadraticError(found)
    for (first, second), noises, rate in found.covariations:
        if rate is None and correlation(model, *noises):
            raise NotQuadraticError(f"the covariation of {first} with {second} is not quadratic")
    return found


def correlation(model: ModelView, first: str, second: str) -> float:
    """The correlation of two Brownian motions, each the model's own or the one behind a driver."""
    identity = np.eye(len(model.brownian))

    def loadings(name: str) -> Floats:
        return identity[model.brownian.index(name)] if name in model.brownian else model.correlations(name)

    return 1.0 if first == second else float(loadings(first) @ loadings(second))


@functools.lru_cache(maxsize=256)
def _analyse(
    system: System, dynamics: tuple[tuple[str, Dynamics], ...], underlying: str, square_roots: bool
) -> QuadraticVariance | str:
    """The quadratic form of the variance, or the reason why there is none. That is returned so that it is cached."""
    try:
        return _PolynomialReader(system, dict(dynamics), square_roots).read(underlying)
    except NotQuadraticError as error:
        return str(error)


class _PolynomialReader:
    """Reads the equations as polynomials in the model's variables.

    With `square_roots`, the affine analysis has shown that max(V, 0) and abs(V) are V.
    """

    def __init__(self, system: System, dynamics: Mapping[str, Dynamics], square_roots: bool) -> None:
        self.system, self.dynamics, self.square_roots = system, dynamics, square_roots
        self.variables = (*dynamics, *system.source.brownian, *system.fields)

    def read(self, underlying: str) -> QuadraticVariance:
        variance = self._polynomial(calculus.log_variance(self.system, underlying), 2)
        if variance is None:
            raise NotQuadraticError(f"the variance of {underlying} is neither affine nor quadratic in the variables")
        quadratic = any(len(product) == 2 for product in variance)
        names: list[str] = []
        drifts: list[Polynomial] = []
        covariations: list[Covariation] = []
        while True:
            # Add the variables that the equations so far read, until the system is closed.
            polynomials = variance, *drifts, *(covariation.rate or {} for covariation in covariations)
            read = {name for polynomial in polynomials for product in polynomial for name in product}
            more = [name for name in self.variables if name in read and name not in names]
            if not more:
                break
            names += more
            drifts += map(self._drift, more)
            if quadratic and len(names) > MOST_QUADRATIC_VARIABLES:
                raise NotQuadraticError(f"its variance is quadratic in more than {MOST_QUADRATIC_VARIABLES} variables")
            covariations = self._covariations(names) if quadratic else []
        initials = {name: self.dynamics[name].initial for name in names if name in self.dynamics}
        return QuadraticVariance(tuple(names), variance, initials, tuple(drifts), tuple(covariations))

    def _drift(self, name: str) -> Polynomial:
        """The variable's Itô drift, which must be affine."""
        if name in self.system.fields:
            if self.system.fields[name].keys() & self.dynamics.keys():
                raise NotQuadraticError(f"the state {name} has a term in a driver")
            drift = calculus.ito_drift(self.system, name) * (sympy.Symbol(name) if name in self.system.relative else 1)
        else:
            drift = self.dynamics[name].drift if name in self.dynamics else ZERO
        if (polynomial := self._polynomial(drift, 1)) is None:
            raise NotQuadraticError(f"the drift of {name} is not linear")
        return polynomial

    def _noises(self, name: str) -> dict[str, Expr]:
        """The coefficient of each Brownian motion. A driver's own has the driver's name."""
        if name in self.system.fields:
            return {noise: c for noise, c in self.system.fields[name].items() if noise != "t"}
        return {name: self.dynamics[name].diffusion if name in self.dynamics else ONE}

    def _covariations(self, names: Sequence[str]) -> list[Covariation]:
        terms = [(name, noise, coefficient) for name in names for noise, coefficient in self._noises(name).items()]
        return [
            Covariation((x, y), (first, second), self._polynomial(a * b, 2))
            for (x, first, a), (y, second, b) in itertools.product(terms, repeat=2)
        ]

    def _polynomial(self, node: Expr, degree: int) -> Polynomial | None:
        """The formula as a polynomial in the variables, or None if it is not one of at most this degree."""
        if names_in(node).isdisjoint(self.variables):
            return {(): node} if node != ZERO else {}
        if node.is_Symbol:
            return {(node.name,): ONE}
        if self.square_roots and (inner := without_clipping(node)) is not node:
            return self._polynomial(inner, degree)
        is_low_power = node.is_Pow and node.exp.is_Number and float(node.exp) in (1.0, 2.0)
        if not (node.is_Add or node.is_Mul or is_low_power):
            return None
        total: Polynomial = {} if node.is_Add else {(): ONE}
        for factor in [node.base] * int(node.exp) if is_low_power else node.args:
            if (part := self._polynomial(factor, degree)) is None:
                return None
            total = _sum(total, part) if node.is_Add else _product(total, part)
            if any(len(product) > degree for product in total):
                return None
        return total


def _sum(first: Polynomial, second: Polynomial) -> Polynomial:
    return _collected([*first.items(), *second.items()])


def _product(first: Polynomial, second: Polynomial) -> Polynomial:
    return _collected([(tuple(sorted(p + q)), a * b) for p, a in first.items() for q, b in second.items()])


def _collected(terms: Sequence[tuple[tuple[str, ...], Expr]]) -> Polynomial:
    total: Polynomial = {}
    for product, coefficient in terms:
        total[product] = total.get(product, ZERO) + coefficient
    return total
