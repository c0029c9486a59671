"""The projected scheme as stages of a plan: normals, the factors' conditional means, and the recursion."""

import functools
import hashlib
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Floats, Indices
from .._batches import Key
from .._engine import (
    Batch,
    Buffers,
    CoarseNormals,
    Grid,
    Normals,
    Plan,
    Recursion,
    Saves,
    Scaled,
    Solution,
    SparseRows,
    Stream,
    linear,
)
from .._kernels import engine
from .._model import MAX_NOISES, Description
from .._schemes import Channel, label
from .._structure import GaussianLaw, GaussianVolatility, gaussian_volatility
from .cells import CellTables, cell_tables
from .importance import Proposal
from .program import REST, compile_projected, factor_channel, smoothings, source_channel
from .skew import skew_multipliers
from .smoothing import residual_channel

MAX_STEPS = 2048  # the weights are full matrices, so work and memory grow with the square of the steps
_MOST_STEPS_KEPT = 256  # larger schemes take too much memory to keep
_REST_STREAM = 2 * MAX_NOISES  # the number of the first random stream after those of the sources
_PRODUCT_COST = 0.06  # nanoseconds for a path and an entry of the matrix


@dataclass(frozen=True)
class Sampling:
    """How the increments are drawn: on `n_steps` cells, which are then merged in pairs `halvings` times."""

    key: Key
    n_steps: int
    halvings: int = 0
    stratified: bool = True
    conditional: bool = True  # whether the unexplained normal is left to Black's formula
    proposal: Proposal | None = None  # for importance sampling, which needs `stratified`

    def normals(self, plan: Plan, leading: Sequence[Stream]) -> Normals | CoarseNormals:
        """The `leading` streams take Sobol points, if the sampling is stratified."""
        spread = self.proposal.spread if self.proposal else 1.0
        stratified = tuple(leading) if self.stratified else ()
        normals: Normals | CoarseNormals = Normals(plan, self.n_steps, self.key, stratified, spread)
        for _ in range(self.halvings):
            normals = CoarseNormals(normals, {})
        return normals


class Scheme:
    """The scheme for one model, on an even grid to each of the `horizons`. All the grids share their increments."""

    def __init__(self, model: Description, underlying: str, horizons: tuple[float, ...], n_steps: int) -> None:
        self.volatility: GaussianVolatility = gaussian_volatility(model, underlying, flows=True)
        self.law = GaussianLaw(model, self.volatility.variables, max(horizons), n_steps)
        with np.errstate(all="ignore"):  # what is not finite makes the paths fail, which is reported
            self.cells = cell_tables(self.volatility, self.law, horizons)
            self.skew = skew_multipliers(self.volatility, self.law, self.cells)

    def add_to(self, plan: Plan, sampling: Sampling, saved: Indices) -> Solution:
        """Report the underlying's log growth and its variance after the `saved` steps of the grids, laid end to end."""
        law, cells = self.law, self.cells
        n_grids, n_rows = len(cells.widths), len(cells.mean)
        streams = {source_channel(j): Stream(number) for j, number in enumerate(law.streams)}
        leading = list(streams.values())
        if not sampling.conditional:
            leading.append(Stream(_REST_STREAM))
        normals = sampling.normals(plan, leading)
        streams[REST] = Stream(_REST_STREAM)
        streams |= {residual_channel(p): Stream(_REST_STREAM + 1 + p) for p in range(len(cells.forms))}
        matrices = {factor_channel(p): weights for p, weights in enumerate(cells.weights)}

        def supply(channel: Channel) -> Scaled:
            """The rows that the step reads: normals, which every grid shares, or a factor's conditional means."""
            if channel in streams:
                buffer = Scaled(normals[streams[channel]])
                if n_grids == 1:
                    return buffer
                return linear.interpolate(plan, n_grids, _copies(n_grids, law.n_steps), buffer)
            pairs = zip(matrices[channel], law.streams, strict=True)
            terms = [_causal_product(plan, each, normals[Stream(number)]) for each, number in pairs if each.any()]
            return linear.combine(plan, terms, n_rows)

        weighted = sampling.proposal is not None
        program = compile_projected(self.volatility, len(law.streams), sampling.conditional, weighted)
        # The program reads no time, so the grid only counts the steps.
        saves, grid = Saves(saved, saved, saved.astype(np.float64)), Grid(np.arange(n_rows + 1.0), 1.0)
        recursion = Recursion(program, grid, self._scalars(sampling.proposal), saves)
        return Solution(recursion.add_to(plan, supply)[0], program.outputs)

    def _scalars(self, proposal: Proposal | None) -> dict[str, Any]:
        """The numbers that the compiled step reads. A proposal's shift of the increments moves the factors' means."""
        law, cells = self.law, self.cells
        values = {name: value for name, value in cells.values.items() if name not in law.curves}
        mean = cells.mean
        if proposal is not None:
            values |= proposal.scalars(law.streams, law.n_steps)
            shifts = np.array([values[label(f"shift {j}")] for j in range(len(law.streams))])
            mean = mean + np.einsum("pjgki,j->gkp", cells.weights, shifts).reshape(mean.shape)
        with np.errstate(all="ignore"):
            for kind in smoothings(self.volatility):
                for smoothing in kind:
                    values |= smoothing.tables(mean, cells.residual, cells.values)
            return values | _step_tables(cells, self.skew, law.n_steps)


def scheme_for(model: Description, underlying: str, horizons: tuple[float, ...], n_steps: int) -> Scheme:
    """Small schemes are kept, since a price's scenarios and a calibration's derivatives ask for them again."""
    return (_kept_scheme if n_steps <= _MOST_STEPS_KEPT else Scheme)(model, underlying, horizons, n_steps)


_kept_scheme = functools.lru_cache(maxsize=64)(Scheme)


def _step_tables(cells: CellTables, skew: Floats, n_steps: int) -> dict[str, Floats]:
    """The scalars that `compile_projected` names, by cell.

    With b_r the loadings of profile r on the sources, "overlap" is b_r . b_s, and "reach" is how far a factor's
    conditional mean moves when the cell's own increments move along b_r.
    """
    widths = np.repeat(cells.widths, n_steps)
    loadings = cells.loadings * np.repeat(skew, n_steps, axis=0) * np.sqrt(widths)[:, None, None]
    own_weights = cells.own_weights.reshape(len(widths), *cells.weights.shape[:2])
    tables = {
        "keep": np.minimum(np.arange(len(widths)) % n_steps, 1.0),
        "width": widths,
        "gain": cells.gains * widths[:, None],
        "loading": loadings,
        "overlap": np.einsum("krj,ksj->krs", loadings, loadings),
        "reach": np.einsum("krj,kpj->krp", loadings, own_weights),
    }
    return {
        label(name, *map(str, index)): table[:, *index]
        for name, table in tables.items()
        for index in itertools.product(*map(range, table.shape[1:]))
    }


@functools.lru_cache(maxsize=64)
def _copies(count: int, rows: int) -> SparseRows:
    """The sparse matrix that stacks `count` copies of a buffer."""
    return SparseRows.with_even_rows(np.ones(count * rows), np.tile(np.arange(rows), count), count * rows)


def _causal_product(plan: Plan, matrices: Floats, source: int) -> Scaled:
    """A stack of lower triangular matrices times a buffer. Scenarios whose matrices are the same share the stage."""
    matrix = np.ascontiguousarray(matrices.reshape(-1, matrices.shape[-1]))
    key = hashlib.sha1(matrix.data, usedforsecurity=False).digest()
    return Scaled(*plan.add(key, _multiply, [len(matrix)], [source], matrix, cost=_PRODUCT_COST * matrix.size))


def _multiply(batch: Batch, outputs: Buffers, inputs: Buffers, matrix: Floats) -> list[engine.Stage]:
    return [engine.Multiply(outputs[0], inputs[0], matrix, True)]
