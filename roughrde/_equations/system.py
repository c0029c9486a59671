"""A model as a system of symbolic equations."""

import functools
from dataclasses import dataclass, field

import sympy
from sympy import Expr

from .functions import symbols_in
from .parse import Form

TIME = sympy.Symbol("t")


@dataclass(frozen=True)
class Source:
    """All the text and names that decide a system. Parameters' values do not."""

    equations: str
    states: tuple[str, ...]
    params: tuple[str, ...]
    drivers: tuple[str, ...]
    brownian: tuple[str, ...]
    calculus: str = "ito"
    driver_formulas: tuple[tuple[str, str, str], ...] = ()  # driver, role, text
    constraints: tuple[str, ...] = ()


@dataclass(frozen=True)
class Constraint:
    text: str
    margin: Expr  # positive where the constraint holds
    strict: bool


@dataclass(frozen=True, eq=False)
class System:
    """Definitions are written out everywhere but in `written`. Forms are keyed by noise, and by "t" for dt."""

    source: Source
    written: dict[str, Expr | Form]
    definitions: dict[str, Expr]
    fields: dict[str, Form]
    relative: dict[str, Form]  # fields over the state, for each state whose fields are all multiples of it
    driver_formulas: dict[tuple[str, str], Expr]
    constraints: tuple[Constraint, ...]
    # By state, definition or driver: terms that are NaN outside the domain of a root or logarithm which its text
    # has and its formulas have lost, as in sqrt(V) * sqrt(V). They are 0 elsewhere. See `domains`.
    guards: dict[str, tuple[Expr, ...]] = field(default_factory=dict)
    # The states that are a factor of all their terms, and are not in `relative` because they can reach zero.
    proportional: tuple[str, ...] = ()
    means: dict[Expr, Expr] = field(default_factory=dict)  # the formula behind each `Mean`

    @property
    def variables(self) -> tuple[str, ...]:
        return (*self.fields, *self.definitions, *self.source.drivers, *self.source.brownian)

    @functools.cached_property
    def param_symbols(self) -> frozenset[Expr]:
        return frozenset(map(sympy.Symbol, self.source.params))

    def expression(self, name: str) -> Expr:
        return self.definitions.get(name, sympy.Symbol(name))


def names_in(*expressions: Expr) -> set[str]:
    return {symbol.name for expression in expressions for symbol in symbols_in(expression)}
