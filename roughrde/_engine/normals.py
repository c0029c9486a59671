"""Sources of independent standard normals, as buffers of a plan with a row for each cell.

`Normals` draws them, from the pseudo-random generator alone or with their leading directions from Sobol points.
`CoarseNormals` derives those of a grid with half the steps, so that the two grids follow nearly the same paths and the
difference of their prices has little noise.
"""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._batches import Key
from .._kernels import engine
from . import linear, sobol
from .linear import Buffers, Scaled, SparseRows
from .plan import Batch, Plan

_DIRECTIONS = 16  # the most Sobol dimensions that one stream takes
_DIMENSIONS = 64  # Sobol dimensions that the streams share
_NOISES = 1024  # more than a model can have, so that streams get distinct numbers
_KINDS = "zyu"
# Nanoseconds for a pseudo-random draw, for one whose leading directions are then replaced, and for a Sobol coordinate.
_DRAW_COST, _STRATIFIED_DRAW_COST, _SOBOL_COST = 2.5, 3, 10


class Stream(NamedTuple):
    """One draw for each cell, which belongs to the driver or Brownian motion numbered `noise`.

    Kind "z" is the Brownian increment over the root of dt. Kind "y" is the normal for the part of a driver's integral
    over its latest cell that this increment leaves unexplained. Kind "u" is uniform.

    Streams of an `order` above 0 are further draws for each cell. Those of kind "z" describe the Brownian motion
    within the cell, given its increment.
    """

    noise: int
    kind: str = "z"
    order: int = 0

    @property
    def number(self) -> int:
        return len(_KINDS) * (_NOISES * self.order + self.noise) + _KINDS.index(self.kind)


def _random(batch: Batch, outputs: Buffers, inputs: Buffers, key: Key, stream: Stream) -> list[engine.Stage]:
    return [engine.Random(outputs[0], key, stream.number, stream.kind == "u")]


@dataclass(frozen=True, eq=False)
class Normals:
    """Indexed by a stream, it adds that stream's draws to the plan and returns their buffer.

    `stratified` lists the streams whose leading directions come from scrambled Sobol points. For importance sampling,
    the end points of their Brownian motions have `spread` times their true standard deviation.
    """

    plan: Plan
    n_steps: int
    key: Key
    stratified: tuple[Stream, ...] = ()
    spread: float = 1.0

    def __getitem__(self, stream: Stream) -> int:
        rows, count = self.n_steps, len(self.stratified)
        if stream not in self.stratified:
            return self.plan.add((self.key, stream), _random, [rows], [], self.key, stream, cost=_DRAW_COST * rows)[0]
        size = min(_DIRECTIONS, max(_DIMENSIONS // count, 1), rows)
        # The streams' dimensions are interleaved, since the first dimensions are the most evenly spread.
        arguments = self.key, stream, self.stratified.index(stream), count, size, self.spread
        cost = _STRATIFIED_DRAW_COST * rows + _SOBOL_COST * size
        return self.plan.add(arguments, _stratified, [rows], [], *arguments, cost=cost)[0]


@dataclass(frozen=True, eq=False)
class CoarseNormals:
    """Independent standard normals for half as many steps, as close to the fine ones as their law allows.

    From the two fine cells 1 and 2 of a coarse cell,

        z = (z_1 + z_2) / sqrt(2)   and   y = cos(angle) y_2 + sin(angle) (z_2 - z_1) / sqrt(2),

    where `angles` has each driver's angle, from `coupling_angles`. A uniform is that of the first fine cell.
    """

    fine: "Normals | CoarseNormals"
    angles: Mapping[int, float]

    @property
    def plan(self) -> Plan:
        return self.fine.plan

    @property
    def n_steps(self) -> int:
        return self.fine.n_steps // 2

    def _pairs(self, stream: Stream, first: float, second: float) -> Scaled:
        """For each coarse cell, the sum of its two fine draws with these weights."""
        matrix = _pair_sums(self.n_steps, first, second)
        return linear.interpolate(self.plan, (first, second), matrix, Scaled(self.fine[stream]))

    def __getitem__(self, stream: Stream) -> int:
        root_half, increments = math.sqrt(0.5), Stream(stream.noise)
        if stream.kind == "u":
            return self._pairs(stream, 1.0, 0.0).buffer
        if stream.kind == "y":
            angle = self.angles[stream.noise]
            on_difference = math.sin(angle) * root_half
            own = self._pairs(stream, 0.0, math.cos(angle))
        elif stream.order == 1 and not self.angles.get(stream.noise):
            # The first residual is nearly the integral of a straight line with mean zero. Over two cells, three
            # quarters of its variance comes from z_2 - z_1. That is used here only if y has not used it.
            on_difference = math.sqrt(3 / 8)
            own = self._pairs(stream, root_half / 2, root_half / 2)
        else:
            return self._pairs(stream, root_half, root_half).buffer
        difference = self._pairs(increments, -on_difference, on_difference)
        return linear.combine(self.plan, [own, difference], self.n_steps).buffer


@functools.lru_cache(maxsize=256)
def _pair_sums(n: int, first: float, second: float) -> SparseRows:
    """The sparse matrix that weighs each of n pairs of rows."""
    return SparseRows.with_even_rows(np.tile([first, second], n), np.arange(2 * n), n)


def _stratified(
    batch: Batch,
    outputs: Buffers,
    inputs: Buffers,
    key: Key,
    stream: Stream,
    position: int,
    n_streams: int,
    size: int,
    spread: float,
) -> list[engine.Stage]:
    stratify = sobol.stratify(batch, outputs[0], key, stream.number, position, n_streams, size, spread)
    return [*_random(batch, outputs, inputs, key, stream), stratify]
