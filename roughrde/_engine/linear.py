"""Linear maps of buffers, as steps of a plan. Each step's `cost` is a rough time for one path, in nanoseconds."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats, Indices
from .._kernels import engine
from .plan import Batch, Plan

Buffers = Sequence[Floats]
# Nanoseconds for each number that is written, for each that is read and added, and for each entry of a dense matrix.
_FILL_COST, _ADD_COST, _DENSE_COST = 0.2, 0.4, 0.1


class Scaled(NamedTuple):
    """A buffer's number, and a factor that whoever reads it must apply.

    Scaling so costs no pass over the buffer, and lets scenarios that differ only in scale share it.
    """

    buffer: int
    scale: float = 1.0

    def times(self, factor: float) -> "Scaled":
        return Scaled(self.buffer, self.scale * factor)


class SparseRows(NamedTuple):
    """A matrix in compressed sparse rows, under SciPy's names. `interpolate` takes this, or SciPy's own."""

    data: Floats
    indices: Indices
    indptr: Indices
    shape: tuple[int, int]

    @classmethod
    def with_even_rows(cls, data: Floats, columns: Indices, n_rows: int) -> "SparseRows":
        """A sparse matrix whose rows each take equally many of the entries, in order."""
        return cls(data, columns, np.arange(n_rows + 1) * (len(data) // n_rows), (n_rows, int(columns.max()) + 1))

    @property
    def nnz(self) -> int:
        return len(self.data)


def _zeros(batch: Batch, outputs: Buffers, inputs: Buffers) -> list[engine.Stage]:
    return [engine.Mix(outputs[0], [], np.zeros(0))]


def _mix(batch: Batch, outputs: Buffers, inputs: Buffers, weights: tuple[float, ...]) -> list[engine.Stage]:
    return [engine.Mix(outputs[0], inputs, np.array(weights))]


def _accumulate(batch: Batch, outputs: Buffers, inputs: Buffers) -> list[engine.Stage]:
    return [engine.Accumulate(outputs[0], inputs[0])]


def _interpolate(batch: Batch, outputs: Buffers, inputs: Buffers, matrix: Any) -> list[engine.Stage]:
    starts, columns = (indices.astype(np.intc, copy=False) for indices in (matrix.indptr, matrix.indices))
    return [engine.Interpolate(outputs[0], inputs[0], starts, columns, matrix.data)]


def _multiply(batch: Batch, outputs: Buffers, inputs: Buffers, matrix: Floats) -> list[engine.Stage]:
    return [engine.Multiply(outputs[0], inputs[0], matrix)]


def combine(plan: Plan, terms: Sequence[Scaled], rows: int) -> Scaled:
    """The sum of the terms. A single term needs no step."""
    if len(terms) == 1:
        return terms[0]
    if not terms:
        return Scaled(*plan.add(None, _zeros, [rows], [], cost=_FILL_COST * rows))
    buffers, weights = zip(*terms, strict=True)
    return Scaled(*plan.add(weights, _mix, [rows], buffers, weights, cost=_ADD_COST * rows * len(terms)))


def accumulate(plan: Plan, increments: Scaled) -> Scaled:
    """The running sum, with a first row of zeros."""
    rows = plan.rows(increments.buffer) + 1
    (buffer,) = plan.add(None, _accumulate, [rows], [increments.buffer], cost=_ADD_COST * rows)
    return Scaled(buffer, increments.scale)


def interpolate(plan: Plan, key: Hashable, matrix: Any, source: Scaled) -> Scaled:
    """A sparse matrix, which `key` identifies, times the source. The identity needs no step."""
    rows, columns = matrix.shape
    if rows == columns == matrix.nnz and np.array_equal(matrix.indices, np.arange(rows)) and all(matrix.data == 1):
        return source
    (buffer,) = plan.add(key, _interpolate, [rows], [source.buffer], matrix, cost=_ADD_COST * matrix.nnz)
    return Scaled(buffer, source.scale)


def scale_rows(plan: Plan, factors: Floats, source: Scaled) -> Scaled:
    """Each row of the source times its own factor, or all of them times a single one."""
    if len(factors) == 1:
        return source.times(float(factors[0]))
    matrix = SparseRows.with_even_rows(np.array(factors), np.arange(len(factors)), len(factors))
    return interpolate(plan, factors.tobytes(), matrix, source)


def multiply(plan: Plan, key: Hashable, matrix: Floats, source: int) -> int:
    """A dense matrix, which `key` identifies, times the source."""
    return plan.add(key, _multiply, [len(matrix)], [source], matrix, cost=_DENSE_COST * matrix.size)[0]
