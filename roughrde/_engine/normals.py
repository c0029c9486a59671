"""Sources of independent standard normals, a buffer for each stream: pseudo-random, Sobol, or coarsened."""

import functools
import math
import threading
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats, Indices
from .._kernels import engine
from . import linear
from .linear import Buffers, Scaled
from .plan import Batch, Plan

Key = tuple[int, int]
SCRAMBLINGS = 32
_DIRECTIONS = 16  # of one stream
_DIMENSIONS = 64  # in all
_SCIPY_TABLES = threading.Lock()  # before 1.15, SciPy's first load of its Sobol tables is not safe in threads


class Stream(NamedTuple):
    """Of a noise: "z" for its Brownian motion, "y" for the rest of a driver's latest cell, "u" uniforms."""

    noise: int
    kind: str = "z"

    @property
    def number(self) -> int:
        return 3 * self.noise + "zyu".index(self.kind)


def _random(batch: Batch, outputs: Buffers, inputs: Buffers, key: Key, stream: Stream) -> list[engine.Stage]:
    return [engine.Random(outputs[0], key, stream.number, stream.kind == "u")]


@dataclass(frozen=True, eq=False)
class Normals:
    """`stratified` lists the streams whose leading directions come from scrambled Sobol points."""

    plan: Plan
    n_steps: int
    key: Key
    stratified: tuple[Stream, ...] = ()

    def __getitem__(self, stream: Stream) -> int:
        rows, count = self.n_steps, len(self.stratified)
        if stream not in self.stratified:
            return self.plan.add((self.key, stream), _random, [rows], [], self.key, stream, cost=2.5 * rows)[0]
        size = min(_DIRECTIONS, max(_DIMENSIONS // count, 1), rows)
        # The streams take turns, so that each one's first direction gets an early dimension.
        arguments = self.key, stream, self.stratified.index(stream), count, size
        return self.plan.add(arguments, _stratified, [rows], [], *arguments, cost=3 * rows + 10 * size)[0]


@dataclass(frozen=True, eq=False)
class CoarseNormals:
    """Normals for half as many steps, as close to the fine ones as their law allows.

    `angles` holds, by driver, how much of a coarse cell's "y" comes from the difference of its two "z".
    """

    fine: Normals
    angles: Mapping[int, float]

    @property
    def plan(self) -> Plan:
        return self.fine.plan

    @property
    def n_steps(self) -> int:
        return self.fine.n_steps // 2

    def _pairs(self, stream: Stream, first: float, second: float) -> Scaled:
        from scipy.sparse import csr_array

        n = self.n_steps
        matrix = csr_array((np.tile([first, second], n), np.arange(2 * n), np.arange(0, 2 * n + 1, 2)))
        return linear.interpolate(self.plan, (first, second), matrix, Scaled(self.fine[stream]))

    def __getitem__(self, stream: Stream) -> int:
        half = math.sqrt(0.5)
        if stream.kind != "y":
            return self._pairs(stream, *((half, half) if stream.kind == "z" else (1.0, 0.0))).buffer
        angle = self.angles[stream.noise]
        tilt = math.sin(angle) * half
        terms = [self._pairs(stream, 0.0, math.cos(angle)), self._pairs(Stream(stream.noise), -tilt, tilt)]
        return linear.combine(self.plan, terms, self.n_steps).buffer


def _stratified(
    batch: Batch,
    outputs: Buffers,
    inputs: Buffers,
    key: Key,
    stream: Stream,
    turn: int,
    count: int,
    size: int,
) -> list[engine.Stage]:
    first_point = batch.first // SCRAMBLINGS
    if (name := ("sobol", count * size)) not in batch.shared:
        n_points = (batch.first + batch.count - 1) // SCRAMBLINGS + 1 - first_point
        batch.shared[name] = _sobol_points(count * size, first_point, n_points)
    points = np.ascontiguousarray(batch.shared[name][turn::count])
    bounds, basis = _directions(len(outputs[0]), size)
    words = _scrambling_words(key, stream.number, size)
    stratify = engine.Stratify(outputs[0], bounds, basis, points, first_point, words, _quantile_table())
    return [*_random(batch, outputs, inputs, key, stream), stratify]


@functools.lru_cache(maxsize=64)
def _direction_numbers(dimensions: int, n_bits: int) -> NDArray[np.uint32]:
    """(bit, dimension), read off SciPy's sequence: in Gray code order, point 2**(k + 1) - 1 is number k."""
    from scipy.stats import qmc

    with _SCIPY_TABLES:
        sobol = qmc.Sobol(dimensions, scramble=False, bits=32)
    numbers = [sobol.random(1)[0]]
    for bit in range(n_bits):
        if bit:
            sobol.fast_forward(2**bit - 1)
        numbers.append(sobol.random(1)[0])
    return (np.array(numbers[1:]).reshape(n_bits, dimensions) * 2.0**32).astype(np.uint32)


def _sobol_points(dimensions: int, first: int, count: int) -> NDArray[np.uint32]:
    """(dimension, point), from each point's binary digits, so that a batch can start anywhere."""
    index = np.arange(first, first + count)
    numbers = _direction_numbers(dimensions, max((first + count).bit_length(), 12))
    digits = ((index >> np.arange(len(numbers))[:, None]) & 1).astype(np.uint32)
    return np.bitwise_xor.reduce(numbers[:, :, None] * digits[:, None, :], axis=0)


@functools.lru_cache(maxsize=256)
def _scrambling_words(key: Key, stream: int, size: int) -> NDArray[np.uint32]:
    return np.random.default_rng([*key, stream]).integers(2**32, size=(size, 5, SCRAMBLINGS), dtype=np.uint32)


@functools.lru_cache(maxsize=64)
def _directions(n_steps: int, size: int) -> tuple[Indices, Floats]:
    """Segments' bounds, and their means under the Brownian motion's end point and its bridge's components.

    The increments of those are cosines.
    """
    bounds = np.arange(size + 1) * n_steps // size
    root_lengths = np.sqrt(np.diff(bounds))[:, None]
    cosines = np.cos(np.pi * np.outer((bounds[:-1] + bounds[1:]) / (2 * n_steps), np.arange(size)))
    basis, triangle = np.linalg.qr(root_lengths * cosines)
    return bounds.astype(np.intp), np.ascontiguousarray(basis * np.sign(np.diag(triangle)) / root_lengths)


@functools.cache
def _quantile_table() -> Any:
    """Quintic pieces of the normal quantile, 16 for each power of two of the probability, good to 1e-12."""
    from scipy.special import ndtri

    nodes = np.cos(np.pi * (np.arange(6) + 0.5) / 6) / 2
    octave, piece = np.divmod(np.arange(32 * 16), 16)
    probabilities = 2.0 ** (octave - 33) * (1 + (piece + 0.5 + nodes[:, None]) / 16)
    inverse = np.linalg.inv(np.vander(nodes, increasing=True))
    return np.ascontiguousarray(np.einsum("ij,jk->ki", inverse, ndtri(probabilities)))
