"""Flows: the solution at s = 1 of y' = field(s, y), in closed form where there is one, and numerically otherwise.

A scheme scales each field by the cell's length or by a driver's increment, so that every flow runs from s = 0 to 1.
A state has a closed form if its field reads neither s nor another moving state, and has one of these forms:

    y' = p                          y(1) = y + p
    y' = p + q y                    y(1) = y exp(q) + p (exp(q) - 1) / q
    y' = p sqrt(a (y - b)**2 + c)   y(1) = b + (y - b) cosh(p sqrt(a)) + sqrt((y - b)**2 + c / a) sinh(p sqrt(a))
    y' = p y**r                     y(1) = y (1 + (1 - r) p y**(r - 1))**(1 / (1 - r))

Here a, b, c and r must be the same on all paths. The other states go to the Runge-Kutta solver together.
"""

import functools
import itertools
from collections.abc import Collection, Iterable, Mapping

import sympy
from sympy import Expr

from .builder import Builder
from .functions import HALF, ONE, ZERO, Exp, Exprel, Hyperbolic, PowerFlow, Step, gate_of, name_of, symbols_in, times
from .program import FlowCall

CLOCK = sympy.Symbol("[clock]")  # s

# The hyperbolic formula has a rounding error of about 1e-16 sqrt(c / a), so it is used only for c / a below this.
_LARGEST_HYPERBOLIC_RATIO = 10**10


class Flows:
    """Adds flows to a routine.

    The closed forms hold only if the scalars that `conditions` collects are all positive. For parameters where they
    are not, the scheme is compiled again with `closed_forms` false.
    """

    def __init__(self, builder: Builder, logarithmic: Collection[Expr], closed_forms: bool) -> None:
        self.builder = builder
        self.logarithmic = logarithmic
        self.closed_forms = closed_forms
        self.conditions: list[Expr] = []

    def advance(self, start: Mapping[Expr, Expr], fields: Mapping[Expr, Expr], short: bool = False) -> dict[Expr, Expr]:
        """Each state's value after the flow. Both mappings are keyed by the states' symbols.

        A `short` flow is expected to move the states little, so the solver tries a cheaper method first. It must meet
        the same tolerances.
        """
        still = {state: start[state] for state, field in fields.items() if field == ZERO}
        moving = {state: field.xreplace(still) for state, field in fields.items() if state not in still}
        solved = {}
        for state, field in moving.items():
            uncoupled = (symbols_in(field) - {state}).isdisjoint({CLOCK, *moving})
            if uncoupled and (end := self._closed_form(state, field, start[state])) is not None:
                solved[state] = self.builder.bind(end)
        # Where the remaining fields read a solved state, they need its whole path. At a constant speed that is a
        # straight line in s. Otherwise the solver must follow the state too, though its closed form gives the result.
        lines = {y: start[y] + CLOCK * moving[y] for y in solved if y not in symbols_in(moving[y])}
        rest = {state: field.xreplace(lines) for state, field in moving.items() if state not in solved}
        rest |= {y: moving[y] for y in solved if any(y in symbols_in(field) for field in rest.values())}
        return {**start, **self._runge_kutta(start, rest, short), **solved}

    def _closed_form(self, state: Expr, field: Expr, start: Expr) -> Expr | None:
        if state not in symbols_in(field):
            return start + field
        if not self.closed_forms:
            return None
        if (affine := coefficients_to_degree(field, state, 1)) is not None:
            constant, rate = (self.builder.bind(coefficient) for coefficient in affine)
            if self.builder.is_scalar(rate):
                return start * Exp(rate) + constant * Exprel(rate)
            return start + self.builder.bind(constant + rate * start) * Exprel(rate)
        speed, power = field.as_independent(state, as_Add=False)
        if not power.is_Pow:
            return None
        if power.base == state and state not in symbols_in(power.exp) and self.builder.is_scalar(power.exp):
            return PowerFlow(start, power.exp, speed)
        if power.exp == HALF and (quadratic := coefficients_to_degree(power.base, state, 2)) is not None:
            return self._hyperbolic(state, power.base, quadratic, speed, start)
        return None

    def _hyperbolic(self, y: Expr, square: Expr, quadratic: list[Expr], speed: Expr, start: Expr) -> Expr | None:
        """y' = speed sqrt(a (y - b)**2 + c) makes y'' linear in y, so y - b is a sum of two exponentials."""
        a = quadratic[2]
        if a == ZERO or not all(map(self.builder.is_scalar, quadratic)):
            return None
        b = -quadratic[1] / (2 * a)
        c = square.xreplace({y: b})
        self.conditions += [c, _LARGEST_HYPERBOLIC_RATIO * a - c]
        return b + Hyperbolic(start - b, c / a, sympy.sqrt(a) * speed)

    def _runge_kutta(self, start: Mapping[Expr, Expr], fields: Mapping[Expr, Expr], short: bool) -> dict[Expr, Expr]:
        if not fields:
            return {}
        varying = {CLOCK, *fields}
        slopes = dict(zip(fields, self._hoisted(fields.values(), varying), strict=True))
        read = set().union(*map(symbols_in, slopes.values()))
        states = sorted(fields, key=lambda state: state not in read)  # those that a field reads come first
        constants = sorted((symbol for symbol in read - varying if not self.builder.is_scalar(symbol)), key=name_of)
        inner = Builder(self.builder)
        inputs = [inner.input(symbol) for symbol in (CLOCK, *states, *constants)]
        code, _ = inner.finish(inputs, [slopes[state] for state in states])
        operands = [*(start[state] for state in states), *constants]
        if short:
            # Computed outside the solver, the first slopes share their work with the step's other coefficients.
            operands += [fields[state].xreplace({**start, CLOCK: ZERO}) for state in states]
        logarithmic = tuple(state in self.logarithmic for state in states)
        call = FlowCall(code, len(read.intersection(states)), CLOCK in read, logarithmic, short)
        return dict(zip(states, self.builder.call(call, operands, len(states)), strict=True))

    def _hoisted(self, fields: Iterable[Expr], varying: set[Expr]) -> list[Expr]:
        """The fields, with whatever stays fixed during the flow computed once, before it."""

        @functools.cache
        def hoist(node: Expr) -> Expr:
            if varying.isdisjoint(symbols_in(node)):
                return self.builder.bind(node)
            if not (node.is_Add or node.is_Mul):
                return node.func(*map(hoist, node.args)) if node.args else node
            fixed, inside = sympy.sift(node.args, lambda part: varying.isdisjoint(symbols_in(part)), binary=True)
            # A fixed gate still has to guard the factors that vary.
            gates = [Step(hoist(gate)) for part in fixed if node.is_Mul and (gate := gate_of(part)) is not None]
            return node.func(hoist(node.func(*fixed)), *gates, *map(hoist, inside))

        return [hoist(field) for field in fields]


def coefficients_to_degree(node: Expr, x: Expr, degree: int) -> list[Expr] | None:
    """The coefficients of 1, x, ..., x**degree, if `node` is such a polynomial. Nothing else is expanded."""
    if node == x or x not in symbols_in(node):
        return ([ZERO, ONE] if node == x else [node, ZERO]) + [ZERO] * (degree - 1)
    squared = node.is_Pow and node.exp == 2
    if not (node.is_Add or node.is_Mul or squared):
        return None
    total = [ZERO if node.is_Add else ONE] + [ZERO] * degree
    for part in [node.base] * 2 if squared else node.args:
        if (terms := coefficients_to_degree(part, x, degree)) is None:
            return None
        if node.is_Add:
            total = [left + right for left, right in zip(total, terms, strict=True)]
            continue
        total = _polynomial_product(total, terms)
        if any(coefficient != ZERO for coefficient in total[degree + 1 :]):
            return None
        del total[degree + 1 :]
    return total


def _polynomial_product(left: list[Expr], right: list[Expr]) -> list[Expr]:
    terms: list[list[Expr]] = [[] for _ in range(len(left) + len(right) - 1)]
    for (i, a), (j, b) in itertools.product(enumerate(left), enumerate(right)):
        terms[i + j].append(times(a, b))
    return [sympy.Add(*products) for products in terms]
