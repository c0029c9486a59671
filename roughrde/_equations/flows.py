"""The solution at s = 1 of y' = field(s, y): in closed form where there is one, and by RK45 otherwise."""

import functools
from collections.abc import Collection, Iterable, Mapping

import sympy
from sympy import Expr

from .builder import Builder
from .functions import HALF, ONE, ZERO, Exp, Exprel, Hyperbolic, Step, gate_of, symbols_in
from .program import FlowCall

CLOCK = sympy.Symbol("[clock]")  # s

# The hyperbolic formula loses sqrt(c / a) units of rounding, so it wants c / a below this.
_FLATTEST = 10**10


class Flows:
    """Adds flows to a routine. `conditions` collects the scalars that its closed forms need positive."""

    def __init__(self, builder: Builder, logarithmic: Collection[Expr], closed_forms: bool) -> None:
        self.builder = builder
        self.logarithmic = logarithmic
        self.closed_forms = closed_forms
        self.conditions: list[Expr] = []

    def advance(self, start: Mapping[Expr, Expr], fields: Mapping[Expr, Expr]) -> dict[Expr, Expr]:
        """Each state's value after the flow. Both mappings are keyed by the states' symbols."""
        still = {state: start[state] for state, field in fields.items() if field == ZERO}
        moving = {state: field.xreplace(still) for state, field in fields.items() if state not in still}
        solved = {}
        for state, field in moving.items():
            alone = not (symbols_in(field) - {state}) & {CLOCK, *moving}
            if alone and (end := self._closed_form(state, field, start[state])) is not None:
                solved[state] = self.builder.bind(end)
        # A state that moves at constant speed is a function of the clock. Others that are read must be solved.
        straight = {y: start[y] + CLOCK * moving[y] for y in solved if y not in symbols_in(moving[y])}
        rest = {state: field.xreplace(straight) for state, field in moving.items() if state not in solved}
        rest |= {y: moving[y] for y in solved if any(y in symbols_in(field) for field in rest.values())}
        return {**start, **self._runge_kutta(start, rest), **solved}

    def _closed_form(self, state: Expr, field: Expr, start: Expr) -> Expr | None:
        if state not in symbols_in(field):
            return start + field
        if not self.closed_forms:
            return None
        if (affine := polynomial_coefficients(field, state, 1)) is not None:
            constant, rate = (self.builder.bind(coefficient) for coefficient in affine)
            if self.builder.is_scalar(rate):
                return start * Exp(rate) + constant * Exprel(rate)
            return start + self.builder.bind(constant + rate * start) * Exprel(rate)
        speed, root = field.as_independent(state, as_Add=False)
        if root.is_Pow and root.exp == HALF and (quadratic := polynomial_coefficients(root.base, state, 2)) is not None:
            return self._hyperbolic(state, root.base, quadratic, speed, start)
        return None

    def _hyperbolic(self, y: Expr, square: Expr, quadratic: list[Expr], speed: Expr, start: Expr) -> Expr | None:
        """y' = speed sqrt(a (y - b)^2 + c) makes y'' linear in y, so y - b is a sum of two exponentials."""
        a = quadratic[2]
        if a == ZERO or not all(map(self.builder.is_scalar, quadratic)):
            return None
        b = -quadratic[1] / (2 * a)
        c = square.xreplace({y: b})
        self.conditions += [c, _FLATTEST * a - c]
        return b + Hyperbolic(start - b, c / a, sympy.sqrt(a) * speed)

    def _runge_kutta(self, start: Mapping[Expr, Expr], fields: Mapping[Expr, Expr]) -> dict[Expr, Expr]:
        if not fields:
            return {}
        varying = {CLOCK, *fields}
        slopes = dict(zip(fields, self._hoisted(fields.values(), varying), strict=True))
        read = set().union(*map(symbols_in, slopes.values()))
        states = sorted(fields, key=lambda state: state not in read)
        frozen = sorted((symbol for symbol in read - varying if not self.builder.is_scalar(symbol)), key=str)
        inner = Builder(self.builder)
        inputs = [inner.input(symbol) for symbol in (CLOCK, *states, *frozen)]
        code, _ = inner.finish(inputs, [slopes[state] for state in states])
        logarithmic = tuple(state in self.logarithmic for state in states)
        call = FlowCall(code, len(read.intersection(states)), CLOCK in read, logarithmic)
        ends = self.builder.call(call, [*(start[state] for state in states), *frozen], len(states))
        return dict(zip(states, ends, strict=True))

    def _hoisted(self, fields: Iterable[Expr], varying: set[Expr]) -> list[Expr]:
        """Compute once, outside the flow, whatever stays fixed during it."""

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


def polynomial_coefficients(node: Expr, x: Expr, degree: int) -> list[Expr] | None:
    """The coefficients of 1, x, ..., x**degree, if `node` is such a polynomial. Nothing else is expanded."""
    if node == x or x not in symbols_in(node):
        return ([ZERO, ONE] if node == x else [node, ZERO]) + [ZERO] * (degree - 1)
    squared = node.is_Pow and node.exp == 2
    if not (node.is_Add or node.is_Mul or squared):
        return None
    total = [ZERO if node.is_Add else ONE] + [ZERO] * degree
    for part in [node.base] * 2 if squared else node.args:
        if (terms := polynomial_coefficients(part, x, degree)) is None:
            return None
        if node.is_Add:
            total = [left + right for left, right in zip(total, terms, strict=True)]
            continue
        powers = range(degree + 1)
        total = [
            sympy.Add(*(total[i] * terms[k - i] for i in powers if k - i in powers)) for k in range(2 * degree + 1)
        ]
        if any(coefficient != ZERO for coefficient in total[degree + 1 :]):
            return None
        del total[degree + 1 :]
    return total
