"""A compiled scheme, given its numbers and its noise, as a step of a plan.

A `Program` is compiled once for a model's equations, and names the scalars and the channels of noise that it reads.
`Recursion` evaluates those scalars for one set of parameters on one grid, and finds the channels' buffers in the plan.
The outcome is a `BoundProgram`, which holds only arrays. For each batch, a worker builds the kernels' objects from it.
"""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats, Indices
from .._curve import Curve, Value, cell_means
from .._equations import Code, FlowCall
from .._kernels import engine
from .._schemes import DT, LEFT, RIGHT, Channel, Program, Section, label
from .linear import Buffers, Scaled
from .plan import Batch, Plan
from .weights import Weights

_NO_ROWS: Indices = np.zeros(0, np.intp)
# The least shares of the tolerances that a cell gets: ten roundings, and a number that is not yet subnormal.
_LEAST_RTOL, _LEAST_ATOL = 2e-15, 1e-300
# The tolerances are shared among the cells. No cell gets more than one part in this many, since on a long cell the true
# error of a step can exceed its estimate.
_FEWEST_SHARES = 32


class Grid(NamedTuple):
    """The times at which cells begin and end."""

    times: Floats
    dt: float | Floats  # one number where the cells are equal

    @classmethod
    def uniform(cls, horizon: float, n_steps: int) -> "Grid":
        return cls(np.linspace(0.0, horizon, n_steps + 1), horizon / n_steps)

    @classmethod
    def through(cls, times: Floats) -> "Grid":
        """The grid with these times. Its cells count as equal if they differ only by the rounding of the times."""
        cells = np.diff(times)
        even = np.ptp(cells) <= 4 * np.spacing(np.abs(times[[0, -1]]).max())
        return cls(times, float(times[-1] - times[0]) / len(cells) if even else cells)

    @property
    def n_steps(self) -> int:
        return len(self.times) - 1

    def cell_values(self, values: Mapping[str, Value]) -> dict[str, Any]:
        """The scalars of a step. A curve enters as its mean over the cell."""
        means = {name: cell_means(v, self.times) if isinstance(v, Curve) else v for name, v in values.items()}
        return means | {LEFT.name: self.times[:-1], RIGHT.name: self.times[1:], DT.name: self.dt}


class Saves(NamedTuple):
    """Reports are made `after` so many steps, from these `rows` of the noise, at these `times`."""

    after: Indices = _NO_ROWS
    rows: Indices = _NO_ROWS
    times: Floats = np.zeros(0)


class BoundSection(NamedTuple):
    """A section's code with the values of its scalars. Those that change with time are in `table` (row, scalar)."""

    code: Code
    scalars: Floats
    varying: NDArray[np.intc]  # the scalars that `table` has a column for
    table: Floats
    reads: tuple[tuple[int, int], ...]  # each buffer's place among the step's outputs and then inputs, and row offset
    writes: tuple[tuple[int, int], ...]
    rows: int


@dataclass(frozen=True, eq=False)
class BoundProgram:
    """All that a worker needs to run a program."""

    sections: tuple[BoundSection, ...]  # start, step and report
    saves: Saves
    n_masked: int
    tolerances: tuple[float, float]  # rtol and atol for one cell
    histories: Mapping[str, Weights]


@dataclass(frozen=True)
class Recursion:
    """A program on a grid. `values` holds its parameters and other named scalars, of which a step's may be arrays."""

    program: Program
    grid: Grid
    values: Mapping[str, Any]
    saves: Saves = field(default_factory=Saves)
    tolerances: tuple[float, float] = (0.0, 0.0)  # rtol and atol for the whole path
    histories: Mapping[str, Weights] = field(default_factory=dict)

    def add_to(self, plan: Plan, supply: Callable[[Channel], Scaled]) -> tuple[int, dict[Channel, Scaled]]:
        """Add the program to a plan. Return the place of its reports in `Batch.results`, and the channels it writes.

        `supply` gives the buffer of each channel that it reads.
        """
        program, n_steps, n_saves = self.program, self.grid.n_steps, len(self.saves.after)
        written = [_whole(channel) for channel in program.step.writes]
        read = dict.fromkeys(_whole(channel) for channel in (*program.step.reads, *program.report.reads))
        supplied = {channel: supply(channel) for channel in read if channel not in written}
        bound = self._bound(written, supplied)

        inputs = [source.buffer for source in supplied.values()]
        key = program, tuple(inputs), n_steps, _fingerprint(bound)
        result = plan.result(key, len(program.outputs) * n_saves)
        cost = n_steps * program.step.code.cost + n_saves * program.report.code.cost
        cost += sum(history.cost for history in self.histories.values())
        rows = [n_steps + channel.offset for channel in program.step.writes]
        buffers = plan.add(key, _build, rows, inputs, bound, result, cost=cost)
        return result, {channel: Scaled(buffer) for channel, buffer in zip(written, buffers, strict=True)}

    def _bound(self, written: Sequence[Channel], supplied: Mapping[Channel, Scaled]) -> BoundProgram:
        program, saves, n_steps = self.program, self.saves, self.grid.n_steps
        places = {channel: place for place, channel in enumerate([*written, *supplied])}
        scales = {c.scale: 1.0 for c in written} | {c.scale: source.scale for c, source in supplied.items()}
        values = {**self.values, **scales, label("zero"): 0.0}
        curves = {name: value for name, value in values.items() if isinstance(value, Curve)}
        at_start = values | {name: curve.values[0] for name, curve in curves.items()}
        at_saves = values | {name: curve(saves.times) for name, curve in curves.items()} | {"t": saves.times}
        sections = (
            _bind(program.start, at_start, places, table_rows=1, rows=1),
            _bind(program.step, self.grid.cell_values(values), places, table_rows=n_steps, rows=n_steps),
            _bind(program.report, at_saves, places, len(saves.after), rows=int(saves.rows.max(initial=0)) + 1),
        )
        rtol, atol = self.tolerances
        n_shares = max(n_steps, _FEWEST_SHARES)
        cell_tolerances = max(rtol / n_shares, _LEAST_RTOL), max(atol / n_shares, _LEAST_ATOL)
        # The kernels take indices as wide as a pointer, and NumPy 1.26 on Windows makes 32-bit ones by default.
        indices = Saves(np.ascontiguousarray(saves.after, np.intp), np.ascontiguousarray(saves.rows, np.intp))
        return BoundProgram(sections, indices, program.n_masked, cell_tolerances, self.histories)


def _whole(channel: Channel) -> Channel:
    """The channel without its row offset, which names its buffer."""
    return Channel(channel.noise, channel.kind)


class _WithUnitScales(dict[str, Any]):
    """Values in which a missing scale is 1. Code that was optimised away may name that of a channel it never reads."""

    def __missing__(self, name: str) -> float:
        if not name.endswith(" scale]"):
            raise KeyError(name)
        return 1.0


def _bind(
    section: Section, values: Mapping[str, Any], places: Mapping[Channel, int], table_rows: int, rows: int
) -> BoundSection:
    """The section is run at `table_rows` times, and its buffers must have `rows` rows after their offsets."""
    results = section.scalars(_WithUnitScales(values))
    varying = [index for index, value in enumerate(results) if value.ndim]
    table = np.empty((table_rows, len(varying)))
    for column, index in enumerate(varying):
        table[:, column], results[index] = results[index], 0.0
    reads = tuple((places[_whole(channel)], channel.offset) for channel in section.reads)
    writes = tuple((places[_whole(channel)], channel.offset) for channel in section.writes)
    return BoundSection(section.code, np.array(results), np.array(varying, np.intc), table, reads, writes, rows)


def _fingerprint(bound: BoundProgram) -> bytes:
    """A hash that is equal for two bindings of a program only if they compute the same, and so can share a step."""
    digest = hashlib.sha256(repr(bound.tolerances).encode())
    for section in bound.sections:
        digest.update(section.scalars.data)
        digest.update(section.varying.data)
        digest.update(section.table.data)
    digest.update(bound.saves.after.data)
    for history in bound.histories.values():
        digest.update(history.means.data)
    return digest.digest()


def _routine(
    code: Code, scalars: Floats, bound: BoundProgram, histories: Mapping[str, engine.History], width: int
) -> engine.Routine:
    rtol, atol = bound.tolerances
    calls: list[engine.Call] = []
    for call in code.calls:
        operands = np.array(call.operands, np.intc)
        if isinstance(call, FlowCall):
            # An error in a logarithm is already relative.
            tolerances = np.array([(0.0, rtol) if log else (rtol, atol) for log in call.logarithmic])
            vector_field = _routine(call.field, scalars, bound, histories, width)
            calls.append(engine.Flow(operands, vector_field, call.n_coupled, call.timed, tolerances))
        else:
            calls.append(engine.HistoryCall(operands, histories[call.driver], call.store))
    return engine.Routine(code.instructions, code.n_inputs, code.n_outputs, code.n_temporaries, scalars, calls, width)


def _build(batch: Batch, outputs: Buffers, inputs: Buffers, bound: BoundProgram, result: int) -> Sequence[engine.Stage]:
    buffers = [*outputs, *inputs]
    histories = {
        name: engine.History(engine.ConvolutionWeights(*table, batch.width)) for name, table in bound.histories.items()
    }
    start, step, report = (
        engine.GridRoutine(
            _routine(section.code, section.scalars.copy(), bound, histories, batch.width),
            section.varying,
            section.table,
            [buffers[place][offset:] for place, offset in section.reads],
            [buffers[place][offset:] for place, offset in section.writes],
            section.rows,
        )
        for section in bound.sections
    )
    if result not in batch.results:
        shape = bound.sections[-1].code.n_outputs - 1, len(bound.saves.after), batch.count
        batch.results[result] = np.empty(shape), np.zeros(batch.count, np.int8)
    out, status = batch.results[result]
    return [engine.TimeStepper(start, step, report, bound.saves.after, bound.saves.rows, bound.n_masked, out, status)]
