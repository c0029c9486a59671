"""Peephole optimisation: common pairs of instructions are merged into one.

The interpreter's time goes into reading and writing rows, and each merge saves a row that would be written and read
again. An instruction is merged into its reader only if nothing else reads it, so that no work is done twice. The
merged instruction stays in the list, unread, until `program.live_operations` removes it.

The instructions' formulas, in their rows a, b, c and scalars p, q, r, s, are listed in `_kernels/interpreter.pxi`.
"""

from collections import Counter
from collections.abc import Callable, Sequence

from sympy import Expr

from .functions import ONE, ZERO, times
from .program import Op, Operation, live_operations

# Each term of these has one of the scalars as a factor, so scaling all four scalars scales the result.
_LINEAR_IN_SCALARS = (Op.ADD, Op.ADD_THREE, Op.MULTIPLY, Op.MULTIPLY_ADD, Op.SQUARE_ADD, Op.QUADRATIC_ADD, Op.DIVIDE)


def fuse(operations: Sequence[Operation], outputs: Sequence[int]) -> list[Operation]:
    """The same computation, with each instruction replaced by a merged one where a rule applies."""
    for rules in _PASSES:
        producers = _Producers(operations, outputs)
        fused = []
        for operation in operations:
            merged = next(filter(None, (rule(operation, producers) for rule in rules)), operation)
            producers.record(merged)
            fused.append(merged)
        operations = live_operations(fused, outputs)
    return list(operations)


class _Producers:
    """Finds the instruction that gave a value, among those that a pass has already seen."""

    def __init__(self, operations: Sequence[Operation], outputs: Sequence[int]) -> None:
        self._readers = Counter([*outputs, *(value for operation in operations for value in operation.operands)])
        self._operations: dict[int, Operation] = {}

    def record(self, operation: Operation) -> None:
        self._operations.update(dict.fromkeys(operation.results, operation))

    def of(self, value: int, *ops: int) -> Operation | None:
        """The instruction that gave the value, if it is one of `ops`."""
        producer = self._operations.get(value)
        return producer if producer is not None and producer.op in ops else None

    def read_once(self, value: int, *ops: int) -> Operation | None:
        """As `of`, if the value has only one reader."""
        return self.of(value, *ops) if self._readers[value] == 1 else None


def _root_of_quadratic(root: Operation, producers: _Producers) -> Operation | None:
    """sqrt(s (p a + q)**2 + r)."""
    if root.op != Op.SQRT or not (square := producers.read_once(root.operands[0], Op.SQUARE)):
        return None
    scale, shift = root.scalars[:2]
    return Operation(Op.HYPOT, root.results, square.operands, (*square.scalars[:2], shift, scale))


def _euler_step_in_logarithms(outer: Operation, producers: _Producers) -> Operation | None:
    """p a b + s a**2 + r c + q, with or without the third row c. Here a is a volatility, and b an increment."""
    if outer.op != Op.MULTIPLY_ADD:
        return None
    *factors, addend = outer.operands
    p, q, addend_scale, _ = outer.scalars
    # Each choice names the row that may be a**2 and the row c, with their scales.
    choices = [((addend, addend_scale), (factors[0], ZERO))]
    if (inner := producers.read_once(addend, Op.ADD)) and addend_scale == ONE and inner.scalars[1] == ZERO:
        first, second = zip(inner.operands, inner.scalars[::2], strict=True)
        choices = [(first, second), (second, first)]
    for (squared, s), (c, r) in choices:
        square = producers.read_once(squared, Op.SQUARE)
        for a, b in (factors, factors[::-1]):
            if square and square.operands == (a,) and square.scalars[:2] == (ONE, ZERO):
                return Operation(Op.QUADRATIC_ADD, outer.results, (a, b, c), (p, q, r, s))
    return None


def _sum_with_square(total: Operation, producers: _Producers) -> Operation | None:
    """p a**2 + r b + q. A square costs so little that it is merged even if it has other readers."""
    if total.op != Op.ADD:
        return None
    first, second = zip(total.operands, total.scalars[::2], strict=True)
    for (squared, p), (b, r) in ((first, second), (second, first)):
        square = producers.of(squared, Op.SQUARE)
        if square and square.scalars[:2] in ((ONE, ZERO), (-ONE, ZERO)):
            return Operation(Op.SQUARE_ADD, total.results, (square.operands[0], b), (p, total.scalars[1], r, ZERO))
    return None


def _sum_of_three(outer: Operation, producers: _Producers) -> Operation | None:
    """p a + r b + s c + q. The builder adds each new term, as a, to the sum so far, as b."""
    if outer.op != Op.ADD or not (inner := producers.read_once(outer.operands[1], Op.ADD)):
        return None
    (p, inner_shift, r, _), (s, q, inner_scale, _) = inner.scalars, outer.scalars
    if inner_scale != ONE or inner_shift != ZERO:
        return None
    return Operation(Op.ADD_THREE, outer.results, (*inner.operands, outer.operands[0]), (p, q, r, s))


def _function_of_sum(function: Operation, producers: _Producers) -> Operation | None:
    """sqrt(p a + s b + q), or max(p a + s b + q, r)."""
    merged = {Op.SQRT: Op.SQRT_OF_SUM, Op.FLOOR_AT: Op.FLOOR_SUM_AT}.get(Op(function.op))
    if merged is None or not (total := producers.read_once(function.operands[0], Op.ADD)):
        return None
    scale, shift, floor, _ = function.scalars
    p, q, s, _ = _rescaled(total.scalars, scale, shift)
    return Operation(merged, function.results, total.operands, (p, q, floor, s))


def _scaled_result(affine: Operation, producers: _Producers) -> Operation | None:
    """A scale and a shift, moved into the instruction whose result they are applied to."""
    if affine.op != Op.AFFINE or not (producer := producers.read_once(affine.operands[0], *_LINEAR_IN_SCALARS)):
        return None
    return producer._replace(results=affine.results, scalars=_rescaled(producer.scalars, *affine.scalars[:2]))


def _rescaled(scalars: Sequence[Expr], scale: Expr, shift: Expr) -> tuple[Expr, ...]:
    p, q, r, s = scalars
    return times(scale, p), times(scale, q) + shift, times(scale, r), times(scale, s)


# The rules of the second pass would break up the patterns of the first, which save more.
_PASSES: tuple[tuple[Callable[[Operation, _Producers], Operation | None], ...], ...] = (
    (_root_of_quadratic, _euler_step_in_logarithms),
    (_sum_of_three, _sum_with_square, _function_of_sum, _scaled_result),
)
