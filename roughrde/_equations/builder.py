"""SymPy expressions to instructions.

A subexpression that no path enters is a scalar: NumPy evaluates it once for each cell. The rest is kept as
`scale * row + shift` for as long as possible, since instructions take a scale and a shift for free.
Equal instructions are emitted once.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import sympy
from sympy import Expr

from . import functions as fn
from .functions import HALF, ONE, ZERO
from .fusion import fuse
from .program import Call, Code, Op, Operation, allocate, live_operations

_UNARY = {
    fn.Exp: Op.EXP,
    fn.Expm1: Op.EXPM1,
    fn.Exprel: Op.EXPREL,
    fn.Log: Op.LOG,
    fn.Abs: Op.ABS,
    fn.Sin: Op.SIN,
    fn.Cos: Op.COS,
}
_TANH_SATURATES = 40


class Affine(NamedTuple):
    scale: Expr
    row: int
    shift: Expr = ZERO


class Builder:
    """Builds one routine. A flow's field has a builder of its own, which shares its `parent`'s scalars."""

    def __init__(self, parent: "Builder | None" = None) -> None:
        self.scalars: dict[Expr, int] = parent.scalars if parent else {ZERO: 0}
        self._numbers: itertools.count[int] = parent._numbers if parent else itertools.count()
        self._rows: dict[Expr, int] = {}
        self._operations: list[Operation] = []
        self._emitted: dict[tuple[object, ...], int] = {}
        self._compiled: dict[Expr, Affine] = {}

    def input(self, symbol: Expr | None = None) -> Expr:
        """A symbol for a row that the routine is given, new unless it is the parent's."""
        if symbol is None:
            return self._symbol(next(self._numbers))
        self._rows[symbol] = next(self._numbers)
        return symbol

    def is_scalar(self, expression: Expr) -> bool:
        return self._rows.keys().isdisjoint(fn.symbols_in(expression))

    def bind(self, expression: Expr) -> Expr:
        """Compute an expression now, and return a short one for its value."""
        if self.is_scalar(expression):
            return expression
        scale, row, shift = self._affine(expression)
        return scale * self._symbol(row) + shift

    def call(self, call: Call, operands: Sequence[Expr], n_results: int) -> list[Expr]:
        rows = tuple(self._row(operand) for operand in operands)
        results = tuple(next(self._numbers) for _ in range(n_results))
        self._operations.append(Operation(Op.CALL, results, rows, call=call))
        return [self._symbol(row) for row in results]

    def finish(
        self, inputs: Sequence[Expr], outputs: Sequence[Expr], optional: Sequence[Expr] = ()
    ) -> tuple[Code, list[Expr]]:
        """The code, and the `optional` inputs that it reads. They follow the others."""
        taken = {self._rows[symbol] for symbol in (*inputs, *optional)}
        rows = []
        for row in map(self._row, outputs):
            if row in taken:
                row = self._append(Op.AFFINE, (row,), self._scalars(ONE, ZERO, ZERO, ZERO))
            taken.add(row)
            rows.append(row)
        plain = self._scalars(ONE, ZERO)
        operations = live_operations(fuse(live_operations(self._operations, rows), rows, plain), rows)
        read = {row for operation in operations for row in operation.operands}
        used = [symbol for symbol in optional if self._rows[symbol] in read]
        return allocate(operations, [self._rows[symbol] for symbol in (*inputs, *used)], rows), used

    def _symbol(self, row: int) -> Expr:
        symbol = sympy.Symbol(f"[row {row:06}]")
        self._rows[symbol] = row
        return symbol

    def _scalars(self, *values: Expr) -> tuple[int, ...]:
        return tuple(self.scalars.setdefault(value, len(self.scalars)) for value in values)

    def _append(self, op: int, operands: tuple[int, ...], scalars: tuple[int, ...]) -> int:
        self._operations.append(Operation(op, (next(self._numbers),), operands, scalars))
        return self._operations[-1].results[0]

    def _emit(self, op: int, *operands: int, p: Expr = ONE, q: Expr = ZERO, r: Expr = ZERO, s: Expr = ZERO) -> int:
        key = op, operands, self._scalars(p, q, r, s)
        if key not in self._emitted:
            self._emitted[key] = self._append(*key)
        return self._emitted[key]

    def _apply(self, op: int, argument: Expr, *others: int, r: Expr = ZERO, s: Expr = ZERO) -> Affine:
        scale, row, shift = self._affine(argument)
        return Affine(ONE, self._emit(op, row, *others, p=scale, q=shift, r=r, s=s))

    def _row(self, expression: Expr) -> int:
        return self._unshifted(self._affine(expression), keep_scale=False).row

    def _unshifted(self, value: Affine, keep_scale: bool = True) -> Affine:
        if value.shift == ZERO and (keep_scale or value.scale == ONE):
            return value
        return Affine(ONE, self._emit(Op.AFFINE, value.row, p=value.scale, q=value.shift))

    def _affine(self, node: Expr) -> Affine:
        if node not in self._compiled:
            self._compiled[node] = self._compile(node)
        return self._compiled[node]

    def _compile(self, node: Expr) -> Affine:
        if node in self._rows:
            return Affine(ONE, self._rows[node])
        if self.is_scalar(node):
            return Affine(ONE, self._emit(Op.FILL, q=node))
        if fn.gate_of(node) is not None:
            return self._product(node)
        if node.is_Add:
            return self._sum(node.args)
        if node.is_Mul:
            return self._product(node)
        if node.is_Pow:
            return self._power(*node.args)
        return self._function(node)

    def _split(self, product: Expr) -> tuple[Expr, list[Expr]]:
        """A product's scalar factor, and its other factors."""
        scalars, rows = sympy.sift(sympy.Mul.make_args(product), self.is_scalar, binary=True)
        return sympy.Mul(*scalars), rows

    def _two_factors(self, factors: list[Expr]) -> tuple[Expr, int, int]:
        left = self._unshifted(self._affine(sympy.Mul(*factors[:-1])))
        right = self._unshifted(self._affine(factors[-1]))
        return left.scale * right.scale, left.row, right.row

    def _sum(self, terms: Sequence[Expr]) -> Affine:
        shift, singles, pairs = ZERO, [], []
        for term in terms:
            scale, factors = self._split(term)
            if not factors:
                shift += scale
            elif len(factors) > 1 and not any(map(_is_gate_or_divisor, factors)):
                extra, left, right = self._two_factors(factors)
                pairs.append((scale * extra, (left, right)))
            else:
                value = self._affine(term)
                singles.append((value.scale, (value.row,)))
                shift += value.shift
        if len(singles) == 1 and not pairs:
            return Affine(singles[0][0], singles[0][1][0], shift)
        total = Affine(singles[0][0], singles[0][1][0]) if singles else None
        rest: list[tuple[Expr, tuple[int, ...]]] = [*singles[1:], *pairs]
        for count, (scale, rows) in enumerate(rest, 1):
            last_shift = shift if count == len(rest) else ZERO
            if total is None:
                row = self._emit(Op.MULTIPLY, *rows, p=scale, q=last_shift)
            else:
                op = Op.ADD if len(rows) == 1 else Op.MULTIPLY_ADD
                row = self._emit(op, *rows, total.row, p=scale, q=last_shift, r=total.scale)
            total = Affine(ONE, row)
        assert total is not None
        return total

    def _product(self, node: Expr) -> Affine:
        scale, factors = self._split(node)
        for factor in sympy.Mul.make_args(node):
            if (gate := fn.gate_of(factor)) is not None:
                rest = sympy.Mul(*(other for other in sympy.Mul.make_args(node) if other != factor))
                return self._apply(Op.GATE, gate, self._row(rest))
        if len(factors) == 1:
            value = self._affine(factors[0])
            return Affine(scale * value.scale, value.row, scale * value.shift)
        below, above = sympy.sift(factors, _is_gate_or_divisor, binary=True)
        if not below:
            extra, left, right = self._two_factors(above)
            return Affine(scale * extra, self._emit(Op.MULTIPLY, left, right))
        divisor = sympy.Mul(*(factor.base**-factor.exp for factor in below))
        if not above:
            return self._apply(Op.RECIPROCAL, divisor)._replace(scale=scale)
        top = self._unshifted(self._affine(sympy.Mul(*above)))
        return Affine(scale * top.scale, self._emit(Op.DIVIDE, top.row, self._row(divisor)))

    def _power(self, base: Expr, exponent: Expr) -> Affine:
        if not self.is_scalar(exponent):
            return self._apply(Op.POWER_ROW, base, self._row(exponent))
        if not (exponent.is_Rational and exponent.q <= 2):
            return self._apply(Op.POWER, base, r=exponent)
        if exponent < 0:
            return self._apply(Op.RECIPROCAL, base**-exponent)
        if exponent == HALF:
            return self._apply(Op.SQRT, base)
        if exponent % 2 == 0:
            return self._apply(Op.SQUARE, base ** (exponent / 2))
        odd = exponent % 1 or ONE
        scale, left, right = self._two_factors([base ** (exponent - odd), base**odd])
        return Affine(scale, self._emit(Op.MULTIPLY, left, right))

    def _function(self, node: Expr) -> Affine:
        x = node.args[0]
        if isinstance(node, fn.Max):
            x, other = sorted(node.args, key=self.is_scalar)
            if self.is_scalar(other):
                return self._apply(Op.FLOOR_AT, x, r=other)
            return self._apply(Op.MAX, x, self._row(other))
        if isinstance(node, fn.Min):
            return self._affine(-fn.Max(-self.bind(x), -self.bind(node.args[1])))
        if isinstance(node, fn.Hyperbolic):
            time = self._unshifted(self._affine(node.args[2]))
            return self._apply(Op.HYPERBOLIC, x, time.row, r=node.args[1], s=time.scale)
        if isinstance(node, fn.Square):
            return self._affine(self.bind(x) ** 2)
        if isinstance(node, fn.Sinh):
            return self._affine((fn.Expm1(x) - fn.Expm1(-self.bind(x))) / 2)
        if isinstance(node, fn.Cosh):
            return self._affine((fn.Exp(x) + 1 / fn.Exp(x)) / 2)
        if isinstance(node, fn.Tanh):
            excess = fn.Expm1(2 * fn.Min(x, _TANH_SATURATES))
            return self._affine(excess / (excess + 2))
        return self._apply(_UNARY[type(node)], x)


def _is_gate_or_divisor(factor: Expr) -> bool:
    return fn.gate_of(factor) is not None or bool(factor.is_Pow and factor.exp.is_Number and factor.exp < 0)
