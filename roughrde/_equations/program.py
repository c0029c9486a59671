"""Code for the interpreter, and the register allocation that produces it.

The builder produces operations in static single assignment form: every value has a number of its own, and is written
once. `allocate` turns them into instructions on registers, and reuses a register once its value has been read for the
last time. Few registers mean that a block of paths stays in the processor's first-level cache.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from sympy import Expr

from .._kernels import engine

Op = engine.Op

# Rough costs in nanoseconds a path. They size the batches of a run, and affect nothing else.
_COST_OF_ARITHMETIC = 0.3  # of the instructions up to QUADRATIC_ADD, which only add and multiply
_COST_OF_FUNCTION = 2.0  # of the others, such as a root or an exponential
_EVALUATIONS_IN_FLOW = 8  # one step of Dormand and Prince's method, and its error estimate
_EVALUATIONS_IN_SHORT_FLOW = 3

_INSTRUCTION_LENGTH = 9  # the integers op, out, a, b, c, p, q, r and s


@dataclass(frozen=True, eq=False)
class FlowCall:
    """Solves y' = field(s, y) from s = 0 to 1 by an adaptive Runge-Kutta method. See `_kernels/runge_kutta.pxi`."""

    field: "Code"
    n_coupled: int  # the field reads only this many of the states, which come first
    timed: bool  # whether it reads s
    logarithmic: tuple[bool, ...]  # by state: whether it is a logarithm, whose absolute error is a relative one
    short: bool  # whether the operands include the slopes at the start, so that a third-order step is tried first
    operands: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class HistoryCall:
    """Reads the kernel-weighted sum of a Volterra driver's earlier inputs, or stores the current cell's input."""

    driver: str
    store: bool
    operands: tuple[int, ...] = ()


Call = FlowCall | HistoryCall


class Operation(NamedTuple):
    """An instruction before register allocation. Its results and operands are the numbers of values."""

    op: int
    results: tuple[int, ...]
    operands: tuple[int, ...]
    scalars: tuple[Expr, ...] = ()  # p, q, r and s, except in a call
    call: Call | None = None


@dataclass(frozen=True, eq=False)
class Code:
    """Straight-line code for the interpreter, with one row (op, out, a, b, c, p, q, r, s) for each instruction.

    The registers are numbered with the inputs first, then the outputs, then the temporaries.
    """

    instructions: NDArray[np.int32]
    n_inputs: int
    n_outputs: int
    n_temporaries: int
    calls: tuple[Call, ...]

    @property
    def cost(self) -> float:
        """Roughly, the nanoseconds that the code takes for one path."""
        n_arithmetic = int(np.sum(self.instructions[:, 0] <= Op.QUADRATIC_ADD))
        cost = _COST_OF_ARITHMETIC * n_arithmetic + _COST_OF_FUNCTION * (len(self.instructions) - n_arithmetic)
        for call in self.calls:
            if isinstance(call, FlowCall):
                evaluations = _EVALUATIONS_IN_SHORT_FLOW if call.short else _EVALUATIONS_IN_FLOW
                cost += evaluations * (call.field.cost + call.field.n_outputs)
        return cost

    def __str__(self) -> str:
        lines = []
        for op, out, a, b, c, p, q, r, s in self.instructions.tolist():
            if op != Op.CALL:
                lines.append(f"r{out} = {Op(op).name}(r{a}, r{b}, r{c}; s{p}, s{q}, s{r}, s{s})")
                continue
            call = self.calls[out]
            lines.append(f"{type(call).__name__}{call.operands}")
            if isinstance(call, FlowCall):
                lines += [f"    {line}" for line in str(call.field).splitlines()]
        return "\n".join(lines)


def live_operations(operations: Sequence[Operation], outputs: Sequence[int]) -> list[Operation]:
    """The operations that the outputs depend on, and those without results, which are there to store something."""
    needed, kept = set(outputs), []
    for operation in reversed(operations):
        if not operation.results or needed.intersection(operation.results):
            needed.update(operation.operands)
            kept.append(operation)
    return kept[::-1]


def allocate(
    operations: Sequence[Operation], inputs: Sequence[int], outputs: Sequence[int], scalars: dict[Expr, int]
) -> Code:
    """Give each value a register, and each new scalar a place in `scalars`.

    The outputs must be distinct results of operations.
    """
    registers = {value: index for index, value in enumerate([*inputs, *outputs])}
    n_registers = n_reserved = len(registers)
    last_use = {value: index for index, it in enumerate(operations) for value in (*it.results, *it.operands)}
    free: list[int] = []
    rows: list[tuple[int, ...]] = []
    calls: list[Call] = []
    for index, operation in enumerate(operations):
        # Results are placed before operands are released, so no instruction writes what it reads.
        for value in operation.results:
            if value not in registers:
                if not free:
                    free.append(n_registers)
                    n_registers += 1
                registers[value] = free.pop()
        reads = [registers[value] for value in operation.operands]
        writes = [registers[value] for value in operation.results]
        if operation.call is None:
            # An instruction names three registers to read. Those that it does not use may be any that exist.
            filler = reads[0] if reads else writes[0]
            a, b, c = [*reads, filler, filler, filler][:3]
            places = (scalars.setdefault(scalar, len(scalars)) for scalar in operation.scalars)
            rows.append((operation.op, writes[0], a, b, c, *places))
        else:
            rows.append((Op.CALL, len(calls), *[0] * (_INSTRUCTION_LENGTH - 2)))
            calls.append(replace(operation.call, operands=(*reads, *writes)))
        for value in dict.fromkeys((*operation.operands, *operation.results)):
            if last_use[value] == index and registers[value] >= n_reserved:
                free.append(registers[value])
    instructions = np.array(rows, np.int32).reshape(-1, _INSTRUCTION_LENGTH)
    return Code(instructions, len(inputs), len(outputs), n_registers - n_reserved, tuple(calls))
