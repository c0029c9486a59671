"""Feed the signature kernel: paths in batches, and time in stretches.

A stretch is small enough for its values to stay in cache and for Ctrl-C to be answered between two. It
ends on a knot or an edge, where the kernel stops anyway, so neither cut changes a bit of the result.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .. import _batches
from .._arrays import Floats
from .._control import Control
from .._kernels import signature as kernel
from .program import Program

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_VALUES_PER_STRETCH = 2**18
_WORK_PER_STRETCH = 2**26  # multiply-adds
_MAX_BATCH = 1024


def signatures(
    components: Sequence[Floats],
    n_rough: int,
    control: Control,
    edges: Floats,
    program: Program,
    n_jobs: int | None,
) -> Floats:
    """Shape (path, interval, word). The rough components come first, and `edges` lie within the knots."""
    n_paths = len(components[0])
    task = _Task(n_rough, control, edges, program)
    # As many whole paths as one stretch holds, since reading the samples row by row is fastest.
    groups = task.stretch_size(len(components)) // ((len(control.times) + len(edges)) * kernel.LANES)
    ranges = _batches.split(n_paths, min(max(groups, 1) * kernel.LANES, _MAX_BATCH))
    batches = [[values[rows.start : rows.stop] for values in components] for rows in ranges]
    if len(batches) == 1:
        return task(batches[0])
    out = np.empty((n_paths, len(edges) - 1, program.n_words))
    parts = _batches.run_batches(task, batches, n_jobs=n_jobs)
    try:
        for rows, part in zip(ranges, parts, strict=True):
            out[rows.start : rows.stop] = part
    finally:
        task.abandoned = True
        parts.close()
    return out


@dataclass
class _Task:
    n_rough: int
    control: Control
    edges: Floats
    program: Program
    abandoned: bool = False  # tells threads to stop once the caller has been interrupted

    def stretch_size(self, n_letters: int) -> int:
        """The number of paths times the number of knots, or of edges, that one stretch may have."""
        weights_per_knot = self.control.lead.nnz // len(self.control.times)
        work = len(self.program.steps) + len(self.program.closing) + n_letters * weights_per_knot
        return min(_VALUES_PER_STRETCH // n_letters, _WORK_PER_STRETCH // work)

    def __call__(self, components: Sequence[Floats]) -> Floats:
        program, knots, n_paths = self.program, self.control.times, len(components[0])
        state = np.zeros((program.n_words, n_paths))
        out = np.zeros((n_paths, len(self.edges) - 1, program.n_words))
        walk = kernel.Walk(program, knots, self.edges, state, out)
        for start, stop in itertools.pairwise(self._stops(n_paths, len(components))):
            if self.abandoned:
                break
            first, last = int(knots.searchsorted(start, "right")) - 1, int(knots.searchsorted(stop))
            interval = int(self.edges.searchsorted(start, "right")) - 1
            walk.advance(self._values(components, first, last), first, interval, start, stop)
        return out

    def _stops(self, n_paths: int, n_letters: int) -> Floats:
        every = max(self.stretch_size(n_letters) // n_paths, 1)
        knots, edges = self.control.times[::every], self.edges
        inside = knots[(knots > edges[0]) & (knots < edges[-1])]
        return np.unique(np.concatenate([inside, edges[::every], edges[-1:]]))

    def _values(self, components: Sequence[Floats], first: int, last: int) -> Floats:
        """The control at the knots `first` to `last`, with shape (letter, knot, path)."""
        values = np.empty((len(components), last + 1 - first, len(components[0])))
        lagged, lead = (_window(matrix, first, last) for matrix in (self.control.lagged, self.control.lead))
        for letter, samples in enumerate(components):
            matrix, columns = lagged if letter < self.n_rough else lead
            values[letter] = matrix @ samples[:, columns].T
        return values


def _window(matrix: "csr_array", first: int, last: int) -> tuple["csr_array", slice]:
    """Rows `first` to `last` without the empty columns on either side, and which columns those are."""
    if last + 1 - first == matrix.shape[0]:
        return matrix, slice(None)
    starts = matrix.indptr[first : last + 2]
    entries = slice(starts[0], starts[-1])
    columns = matrix.indices[entries]
    low, high = int(columns.min()), int(columns.max()) + 1
    arrays = (matrix.data[entries], columns - low, starts - starts[0])
    return type(matrix)(arrays, shape=(last + 1 - first, high - low)), slice(low, high)
