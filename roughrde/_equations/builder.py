"""The compiler from SymPy expressions to the interpreter's instructions.

A value is of one of two kinds. A *row* has a number for each path of a block, and only rows need instructions. A
*scalar* is the same on all paths, since it is made of parameters and time. It stays a SymPy expression, which NumPy
evaluates for each cell when the code is run. So one compiled program serves all values of the parameters.

Instructions apply a scale and a shift at no cost, so a value is kept as `scale * row + shift` for as long as possible.
Equal instructions are emitted once. `Builder.finish` then removes dead code, merges instructions (`fusion`), and
allocates registers (`program`).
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
_FLOWS = {fn.Hyperbolic: Op.HYPERBOLIC, fn.PowerFlow: Op.POWER_FLOW}
_TANH_SATURATES = 40  # from here on tanh is 1 in double precision, and exp(2 x) is still far from overflow


class Affine(NamedTuple):
    """The value scale * row + shift."""

    scale: Expr
    row: int
    shift: Expr = ZERO


class Builder:
    """Builds one routine. A flow's field has a builder of its own, which shares its `parent`'s scalars."""

    def __init__(self, parent: "Builder | None" = None) -> None:
        self.scalars: dict[Expr, int] = parent.scalars if parent else {ZERO: 0}  # with their places in the code
        self._numbers: itertools.count[int] = parent._numbers if parent else itertools.count()
        self._rows: dict[Expr, int] = {}  # the row that each symbol stands for
        self._operations: list[Operation] = []
        self._emitted: dict[tuple[object, ...], int] = {}
        self._compiled: dict[Expr, Affine] = {}

    def input(self, symbol: Expr | None = None) -> Expr:
        """Declare a row that the routine is given, and return its symbol: a new one, unless `symbol` is passed."""
        if symbol is None:
            return self._symbol(next(self._numbers))
        self._rows[symbol] = next(self._numbers)
        return symbol

    def is_scalar(self, expression: Expr) -> bool:
        return self._rows.keys().isdisjoint(fn.symbols_in(expression))

    def bind(self, expression: Expr) -> Expr:
        """Compute an expression now, and return `scale * symbol + shift` for its value.

        SymPy cannot rearrange what has been bound, and the expressions built from it stay small.
        """
        if self.is_scalar(expression):
            return expression
        scale, row, shift = self._affine(expression)
        return scale * self._symbol(row) + shift

    def call(self, call: Call, operands: Sequence[Expr], n_results: int) -> list[Expr]:
        """Add a call, and return symbols for its results."""
        rows = tuple(self._row(operand) for operand in operands)
        results = tuple(next(self._numbers) for _ in range(n_results))
        self._operations.append(Operation(Op.CALL, results, rows, call=call))
        return [self._symbol(row) for row in results]

    def finish(
        self, inputs: Sequence[Expr], outputs: Sequence[Expr], optional: Sequence[Expr] = ()
    ) -> tuple[Code, list[Expr]]:
        """The code, and those of the `optional` inputs that it reads. Their registers follow those of `inputs`."""
        taken = {self._rows[symbol] for symbol in (*inputs, *optional)}
        rows = []
        for row in map(self._row, outputs):
            if row in taken:  # an output needs a register of its own, so it is copied
                row = self._append(Op.AFFINE, (row,), (ONE, ZERO, ZERO, ZERO))
            taken.add(row)
            rows.append(row)
        operations = fuse(live_operations(self._operations, rows), rows)
        read = {row for operation in operations for row in operation.operands}
        used = [symbol for symbol in optional if self._rows[symbol] in read]
        input_rows = [self._rows[symbol] for symbol in (*inputs, *used)]
        return allocate(operations, input_rows, rows, self.scalars), used

    def _symbol(self, row: int) -> Expr:
        symbol = sympy.Symbol(f"[row {row:06}]")
        self._rows[symbol] = row
        return symbol

    def _append(self, op: int, operands: tuple[int, ...], scalars: tuple[Expr, ...]) -> int:
        self._operations.append(Operation(op, (next(self._numbers),), operands, scalars))
        return self._operations[-1].results[0]

    def _emit(self, op: int, *operands: int, p: Expr = ONE, q: Expr = ZERO, r: Expr = ZERO, s: Expr = ZERO) -> int:
        """The row of an instruction's result. `_kernels/interpreter.pxi` has each op's formula in p, q, r and s."""
        key = op, operands, (p, q, r, s)
        if key not in self._emitted:
            self._emitted[key] = self._append(*key)
        return self._emitted[key]

    def _apply(self, op: int, argument: Expr, *others: int, r: Expr = ZERO, s: Expr = ZERO) -> Affine:
        """Emit an instruction that takes x = p a + q, with `argument` as x."""
        scale, row, shift = self._affine(argument)
        return Affine(ONE, self._emit(op, row, *others, p=scale, q=shift, r=r, s=s))

    def _row(self, expression: Expr) -> int:
        """A row that holds the expression's value itself."""
        return self._unshifted(self._affine(expression), keep_scale=False).row

    def _unshifted(self, value: Affine, keep_scale: bool = True) -> Affine:
        """The same value with a shift of 0, and unless `keep_scale` with a scale of 1. That may cost an instruction."""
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
        """A product as a scale and two rows that are still to be multiplied."""
        left = self._unshifted(self._affine(sympy.Mul(*factors[:-1])))
        right = self._unshifted(self._affine(factors[-1]))
        return left.scale * right.scale, left.row, right.row

    def _sum(self, terms: Sequence[Expr]) -> Affine:
        """A chain of instructions, each of which adds one scaled row, or one scaled product of two, to the total."""
        shift = ZERO
        singles: list[tuple[Expr, tuple[int, ...]]] = []
        products: list[tuple[Expr, tuple[int, ...]]] = []
        for term in terms:
            scale, factors = self._split(term)
            if not factors:
                shift += scale
            elif len(factors) > 1 and not any(map(_is_gate_or_divisor, factors)):
                inner_scale, left, right = self._two_factors(factors)
                products.append((scale * inner_scale, (left, right)))
            else:
                value = self._affine(term)
                singles.append((value.scale, (value.row,)))
                shift += value.shift
        (scale, rows), *rest = [*singles, *products]
        if len(rows) == 2:
            total = Affine(ONE, self._emit(Op.MULTIPLY, *rows, p=scale, q=ZERO if rest else shift))
        else:
            total = Affine(scale, rows[0], ZERO if rest else shift)
        for count, (scale, rows) in enumerate(rest, 1):
            op = Op.ADD if len(rows) == 1 else Op.MULTIPLY_ADD
            row = self._emit(op, *rows, total.row, p=scale, q=shift if count == len(rest) else ZERO, r=total.scale)
            total = Affine(ONE, row)
        return total

    def _product(self, node: Expr) -> Affine:
        scale, factors = self._split(node)
        for factor in sympy.Mul.make_args(node):
            if (gate := fn.gate_of(factor)) is not None:
                rest = sympy.Mul(*(other for other in sympy.Mul.make_args(node) if other != factor))
                return self._apply(Op.GATE, gate, self._row(rest))
        if len(factors) == 1:
            value = self._affine(factors[0])
            return Affine(scale * value.scale, value.row, fn.times(scale, value.shift))
        divisors, multipliers = sympy.sift(factors, _is_gate_or_divisor, binary=True)  # the gates have been dealt with
        if not divisors:
            inner_scale, left, right = self._two_factors(multipliers)
            return Affine(scale * inner_scale, self._emit(Op.MULTIPLY, left, right))
        denominator = sympy.Mul(*(factor.base**-factor.exp for factor in divisors))
        if not multipliers:
            return self._apply(Op.RECIPROCAL, denominator)._replace(scale=scale)
        numerator = self._unshifted(self._affine(sympy.Mul(*multipliers)))
        return Affine(scale * numerator.scale, self._emit(Op.DIVIDE, numerator.row, self._row(denominator)))

    def _power(self, base: Expr, exponent: Expr) -> Affine:
        """Multiples of 1/2 are computed by repeated squaring and a square root, and other powers by exp and log."""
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
        remainder = exponent % 1 or ONE  # 1/2 or 1
        scale, left, right = self._two_factors([base ** (exponent - remainder), base**remainder])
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
        if type(node) in _FLOWS:
            time = self._unshifted(self._affine(node.args[2]))
            return self._apply(_FLOWS[type(node)], x, time.row, r=node.args[1], s=time.scale)
        if isinstance(node, fn.Square):
            return self._affine(self.bind(x) ** 2)
        if isinstance(node, fn.Sinh):  # through expm1, like tanh, so that small arguments keep their digits
            return self._affine((fn.Expm1(x) - fn.Expm1(-self.bind(x))) / 2)
        if isinstance(node, fn.Cosh):
            return self._affine((fn.Exp(x) + 1 / fn.Exp(x)) / 2)
        if isinstance(node, fn.Tanh):
            excess = fn.Expm1(2 * fn.Min(x, _TANH_SATURATES))
            return self._affine(excess / (excess + 2))
        return self._apply(_UNARY[type(node)], x)


def _is_gate_or_divisor(factor: Expr) -> bool:
    return fn.gate_of(factor) is not None or bool(factor.is_Pow and factor.exp.is_Number and factor.exp < 0)
