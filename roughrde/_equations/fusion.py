"""Common pairs of instructions, merged into one. Each instruction saved is a row not written and read again."""

from collections import Counter
from collections.abc import Mapping, Sequence

from .program import Op, Operation


def fuse(operations: Sequence[Operation], outputs: Sequence[int], identity: tuple[int, ...]) -> list[Operation]:
    """`identity` is the scalars 1 and 0. What is merged away stays in the list, unread."""
    uses = Counter([*outputs, *(value for operation in operations for value in operation.operands)])
    private = {value: it for it in operations for value in it.results if uses[value] == 1}
    return [_hypot(it, private) or _quadratic(it, private, identity) or it for it in operations]


def _source(private: Mapping[int, Operation], value: int, op: int) -> Operation | None:
    """The instruction that gives `value`, if it is an `op` that nothing else reads."""
    return private[value] if value in private and private[value].op == op else None


def _hypot(root: Operation, private: Mapping[int, Operation]) -> Operation | None:
    """The root of a quadratic."""
    if root.op != Op.SQRT or not (square := _source(private, root.operands[0], Op.SQUARE)):
        return None
    scale, shift = root.scalars[:2]
    return Operation(Op.HYPOT, root.results, square.operands, (*square.scalars[:2], shift, scale))


def _quadratic(outer: Operation, private: Mapping[int, Operation], identity: tuple[int, ...]) -> Operation | None:
    """p a b + s a**2, alone or added to a third row: an Euler step in logarithms."""
    if outer.op != Op.MULTIPLY_ADD:
        return None
    (one, zero), (*factors, addend), (p, q, scale, _) = identity, outer.operands, outer.scalars
    choices = [((addend, scale), (factors[0], zero))]
    if (inner := _source(private, addend, Op.ADD)) and (scale, inner.scalars[1]) == (one, zero):
        terms = tuple(zip(inner.operands, inner.scalars[::2], strict=True))
        choices = [(terms[0], terms[1]), (terms[1], terms[0])]
    for (squared, s), (c, r) in choices:
        square = _source(private, squared, Op.SQUARE)
        for a, b in (factors, factors[::-1]):
            if square and square.operands == (a,) and square.scalars[:2] == identity:
                return Operation(Op.QUADRATIC_ADD, outer.results, (a, b, c), (p, q, r, s))
    return None
