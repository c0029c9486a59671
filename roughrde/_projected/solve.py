"""The projected scheme as stages of a plan: normals, the factors' conditional means, and the recursion."""

import hashlib
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._arrays import Floats, Indices
from .._engine import linear
from .._engine.linear import Buffers, Scaled
from .._engine.normals import Stream
from .._engine.plan import Batch, Plan
from .._engine.recursion import Grid, Recursion, Saves
from .._engine.solve import Solution
from .._kernels import engine
from .._model.description import MAX_NOISES, Description
from .._schemes.sections import Channel, label
from .._structure import GaussianLaw, gaussian_volatility
from .cells import Cells, cell_tables
from .program import REST, compile_projected, factor_channel, smoothings, source_channel
from .skew import skew_factors
from .smoothing import residual_channel

MAX_STEPS = 2048  # the weights are full matrices, so work and memory grow with the square of the steps
_REST_STREAM = 2 * MAX_NOISES  # after those of the sources


def solve_projected(
    plan: Plan,
    model: Description,
    underlying: str,
    grid: Grid,
    saved: Indices,
    conditional: bool,
    normals: Callable[[Sequence[Stream]], Any],
) -> Solution:
    """Report the underlying's log growth and its variance at the `saved` rows of an even grid.

    `normals` takes the streams that matter most, and gives a source of buffers with one row for each cell.
    """
    volatility = gaussian_volatility(model, underlying)
    law = GaussianLaw(model, volatility.variables, float(grid.times[-1]), grid.n_steps)
    with np.errstate(all="ignore"):  # what is not finite makes the paths fail, which is reported
        cells = cell_tables(volatility, law)
        loadings = cells.loadings * skew_factors(volatility, law, cells) * math.sqrt(grid.dt)
        values = cells.values | _step_tables(cells, loadings, float(grid.dt))
        for kind in smoothings(volatility):
            for smoothing in kind:
                values |= smoothing.tables(cells.mean, cells.residual, cells.values)
    streams = {source_channel(j): Stream(number) for j, number in enumerate(law.streams)}
    source = normals([*streams.values(), *[Stream(_REST_STREAM)] * (not conditional)])
    streams[REST] = Stream(_REST_STREAM)
    streams |= {residual_channel(p): Stream(_REST_STREAM + 1 + p) for p in range(len(cells.forms))}
    matrices = {factor_channel(p): weights for p, weights in enumerate(cells.weights)}

    def supply(channel: Channel) -> Scaled:
        if channel in streams:
            return Scaled(source[streams[channel]])
        pairs = zip(matrices[channel], law.streams, strict=True)
        terms = [_causal_product(plan, matrix, source[Stream(number)]) for matrix, number in pairs if matrix.any()]
        return linear.combine(plan, terms, grid.n_steps)

    program = compile_projected(volatility, len(law.streams), conditional)
    numbers: dict[str, Any] = {name: value for name, value in values.items() if name not in law.curves}
    recursion = Recursion(program, grid, numbers, Saves(saved, saved, grid.times[saved]))
    return Solution(recursion.add_to(plan, supply)[0], program.outputs)


def _step_tables(cells: Cells, loadings: Floats, dt: float) -> dict[str, Floats]:
    """The scalars that `compile_projected` names, by cell."""
    tables = {
        "gain": cells.gains * dt,
        "loading": loadings,
        "overlap": np.einsum("krj,ksj->krs", loadings, loadings),
        "reach": np.einsum("krj,pjkk->krp", loadings, cells.weights),
    }
    return {
        label(name, *map(str, index)): table[:, *index]
        for name, table in tables.items()
        for index in np.ndindex(table.shape[1:])
    }


def _causal_product(plan: Plan, matrix: Floats, source: int) -> Scaled:
    """A lower triangular matrix times a buffer. Scenarios whose matrices differ by a factor share the stage."""
    scale = float(np.abs(matrix).max())
    # Rounding to single precision lets the maturities of a self-similar driver find that they are the same.
    rounded = (matrix / scale).astype(np.float32)
    key = hashlib.sha1(rounded.data, usedforsecurity=False).digest()
    (buffer,) = plan.add(key, _multiply, [len(matrix)], [source], matrix / scale, cost=0.06 * matrix.size)
    return Scaled(buffer, scale)


def _multiply(batch: Batch, outputs: Buffers, inputs: Buffers, matrix: Floats) -> list[engine.Stage]:
    return [engine.Multiply(outputs[0], inputs[0], matrix, True)]
