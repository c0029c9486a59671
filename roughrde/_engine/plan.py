"""A plan of stages and buffers, and the picklable recipe that runs it on any range of paths.

A stage that is asked for twice is added once. So scenarios in one plan (maturities, bumped parameters,
coarser grids) share their normals, and every later stage that comes out the same.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _batches, _checks
from .._arrays import Floats
from .._kernels import engine

BLOCK = 120  # lanes: an odd number of cache lines, so that rows do not compete for the same cache sets
_BUFFER_DOUBLES = 2**23  # on long grids, blocks narrow so that a buffer stays within this
_BATCH_BYTES = 2**22  # of results, unless one block has more
_OVERHEAD = 4e5  # nanoseconds to hand over a batch, and to set up four of its stages
_LONGEST_BATCH = 1e8  # nanoseconds

Result = tuple[Floats, NDArray[np.int8]]  # values (output, save, path), and each path's status


@dataclass
class Batch:
    """One run of a recipe. Its stages read `given`, the user's noise, and fill or add to `results`."""

    first: int
    count: int
    width: int
    given: Mapping[str, Floats]
    results: dict[int, Result]
    shared: dict[Hashable, Any] = field(default_factory=dict)


# Called as build(batch, outputs, inputs, *arguments). It must be a module's function, so that it pickles.
Build = Callable[..., Sequence[engine.Stage]]


@dataclass(frozen=True, eq=False)
class Step:
    build: Build
    outputs: tuple[int, ...]
    inputs: tuple[int, ...]
    arguments: tuple[Any, ...]


@dataclass(frozen=True, eq=False)
class Recipe:
    steps: tuple[Step, ...]
    slots: tuple[int, ...]  # by buffer: buffers whose lives do not overlap share one
    slot_rows: tuple[int, ...]
    width: int
    cost: float  # nanoseconds a path, roughly
    result_doubles: int  # a path

    def run(
        self, paths: range, given: Mapping[str, Floats] | None = None, into: Mapping[int, Result] | None = None
    ) -> Batch:
        """`into` has arrays for results to be written to, with statuses of zero. Others are allocated."""
        batch = Batch(paths.start, len(paths), min(self.width, len(paths)), given or {}, dict(into or {}))
        storage = [engine.buffer(rows, batch.width) for rows in self.slot_rows]
        stages: list[engine.Stage] = []
        for step in self.steps:
            outputs, inputs = ([storage[self.slots[i]] for i in ids] for ids in (step.outputs, step.inputs))
            stages += step.build(batch, outputs, inputs, *step.arguments)
        engine.run(stages, batch.first, batch.count)
        return batch

    def batches(self, n_paths: int, extra_cost: float = 0.0, n_recipes: float = 1.0) -> list[range]:
        """Ranges of paths, sized to balance the overhead of many against the idle end of few.

        `n_recipes` is how many like this one run together. The ranges must not depend on the workers.
        """
        cost, overhead = self.cost + extra_cost, _OVERHEAD * (1 + len(self.steps) / 4)
        duration = min(math.sqrt(n_recipes * n_paths * cost * overhead) + 4 * overhead, _LONGEST_BATCH)
        size = min(duration / cost, _BATCH_BYTES / (8 * self.result_doubles))
        count = math.ceil(n_paths / max(size, self.width))
        count += -count % 4 if count > 2 else 0
        return _batches.split(n_paths, math.ceil(n_paths / count / self.width) * self.width)

    def check_memory(self, n_paths: int) -> None:
        n_bytes = 8 * (sum(self.slot_rows) + self.result_doubles) * min(self.width, n_paths)
        _checks.fits_in_memory("One block of paths", n_bytes, "Lower n_steps.")


class Plan:
    def __init__(self) -> None:
        self._steps: list[Step] = []
        self._rows: list[int] = []
        self._added: dict[Hashable, tuple[int, ...]] = {}
        self._cost = 1.0
        self._result_doubles = 0
        self._results: dict[Hashable, int] = {}

    def add(
        self,
        key: Hashable,
        build: Build,
        rows: Sequence[int],
        inputs: Sequence[int],
        *arguments: Any,
        cost: float,
    ) -> tuple[int, ...]:
        """New buffers of these `rows`, which the stage fills whole. `key` must tell its arguments apart."""
        key = key, build, tuple(rows), tuple(inputs)
        if key not in self._added:
            self._added[key] = tuple(range(len(self._rows), len(self._rows) + len(rows)))
            self._rows += rows
            self._steps.append(Step(build, self._added[key], tuple(inputs), arguments))
            self._cost += cost
        return self._added[key]

    def result(self, key: Hashable, doubles: int) -> int:
        """The place in `Batch.results` for a result of so many doubles a path."""
        if key not in self._results:
            self._results[key] = len(self._results)
            self._result_doubles += doubles
        return self._results[key]

    def rows(self, buffer: int) -> int:
        return self._rows[buffer]

    def recipe(self) -> Recipe:
        last_use = {i: index for index, step in enumerate(self._steps) for i in (*step.outputs, *step.inputs)}
        slots = [0] * len(self._rows)
        slot_rows: list[int] = []
        free: defaultdict[int, list[int]] = defaultdict(list)
        for index, step in enumerate(self._steps):
            for buffer in step.outputs:
                rows = self._rows[buffer]
                if not free[rows]:
                    free[rows].append(len(slot_rows))
                    slot_rows.append(rows)
                slots[buffer] = free[rows].pop()
            for buffer in dict.fromkeys((*step.outputs, *step.inputs)):
                if last_use[buffer] == index:
                    free[self._rows[buffer]].append(slots[buffer])
        room = max(_BUFFER_DOUBLES // max(self._rows, default=1), 1)
        width = min(BLOCK, 1 << (room.bit_length() - 1))
        doubles = max(self._result_doubles, 1)
        return Recipe(tuple(self._steps), tuple(slots), tuple(slot_rows), width, self._cost + doubles, doubles)
