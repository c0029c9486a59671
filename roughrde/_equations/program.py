"""Code for the interpreter, and the register allocation that produces it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._kernels import engine

Op = engine.Op


@dataclass(frozen=True, eq=False)
class FlowCall:
    """Adaptive RK45 along `field`, from 0 to 1."""

    field: "Code"
    n_coupled: int
    timed: bool
    logarithmic: tuple[bool, ...]
    operands: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class HistoryCall:
    """Reads the sum of a driver's weighted past, or stores its next term."""

    driver: str
    store: bool
    operands: tuple[int, ...] = ()


Call = FlowCall | HistoryCall


class Operation(NamedTuple):
    """An instruction on values that are each assigned once."""

    op: int
    results: tuple[int, ...]
    operands: tuple[int, ...]
    scalars: tuple[int, ...] = (0, 0, 0, 0)
    call: Call | None = None


@dataclass(frozen=True, eq=False)
class Code:
    """Rows of (op, out, a, b, c, p, q, r, s). The registers are inputs, then outputs, then temporaries."""

    instructions: NDArray[np.int32]
    n_inputs: int
    n_outputs: int
    n_temporaries: int
    calls: tuple[Call, ...]

    @property
    def cost(self) -> float:
        """Roughly, nanoseconds a lane. It sizes batches, and nothing else."""
        simple = int(np.sum(self.instructions[:, 0] <= Op.QUADRATIC_ADD))
        flows = [call.field for call in self.calls if isinstance(call, FlowCall)]
        return (
            0.3 * simple
            + 2.0 * (len(self.instructions) - simple)
            + sum(8 * (field.cost + field.n_outputs) for field in flows)
        )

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
    needed, kept = set(outputs), []
    for operation in reversed(operations):
        if not operation.results or needed.intersection(operation.results):
            needed.update(operation.operands)
            kept.append(operation)
    return kept[::-1]


def allocate(operations: Sequence[Operation], inputs: Sequence[int], outputs: Sequence[int]) -> Code:
    """Give each value a register. Outputs must be distinct results of operations."""
    registers = {value: index for index, value in enumerate([*inputs, *outputs])}
    size = n_pinned = len(registers)
    last_use = {value: index for index, it in enumerate(operations) for value in (*it.results, *it.operands)}
    free: list[int] = []
    rows: list[tuple[int, ...]] = []
    calls: list[Call] = []
    for index, operation in enumerate(operations):
        # Results are placed before operands are released, so no instruction writes what it reads.
        for value in operation.results:
            if value not in registers:
                registers[value], size = (free.pop(), size) if free else (size, size + 1)
        used = [registers[value] for value in (*operation.operands, *operation.results)]
        if operation.call is None:
            rows.append((operation.op, used[-1], *(used[:-1] + [used[0]] * 3)[:3], *operation.scalars))
        else:
            rows.append((Op.CALL, len(calls), *[0] * 7))
            calls.append(replace(operation.call, operands=tuple(used)))
        for value in dict.fromkeys((*operation.operands, *operation.results)):
            if last_use[value] == index and registers[value] >= n_pinned:
                free.append(registers[value])
    instructions = np.array(rows, np.int32).reshape(-1, 9)
    return Code(instructions, len(inputs), len(outputs), size - n_pinned, tuple(calls))
