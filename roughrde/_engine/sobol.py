"""Scrambled Sobol points, in place of the leading directions of a buffer of normals.

This module makes the tables that the kernel in `_kernels/sobol.pxi` works from, where the method is explained.
"""

import functools
import statistics

import numpy as np
from numpy.typing import NDArray

from .. import _elimination
from .._arrays import Floats, Indices
from .._batches import Key
from .._kernels import engine
from .plan import Batch
from .sobol_directions import direction_numbers

SCRAMBLINGS = 32  # independent replicates, whose spread gives the standard error
_POINT_BITS = 32
_FEWEST_INDEX_BITS = 12  # so that all small runs share one table of direction numbers
# These three must match the kernel's.
_SCRAMBLE_WORDS = 5
_PIECES_AN_OCTAVE = 16
_PIECE_TERMS = 6


def stratify(
    batch: Batch,
    normals: Floats,
    key: Key,
    stream: int,
    position: int,
    n_streams: int,
    size: int,
    spread: float = 1.0,
) -> engine.Stage:
    """The stage that sets the `size` leading directions of a stream's buffer of normals.

    Of the `n_streams` that share the points, the one at `position` uses the Sobol dimensions `position::n_streams`.
    The first direction, which sets the Brownian motion's end point, is scaled by `spread`.
    """
    first_point = batch.first // SCRAMBLINGS
    n_points = (batch.first + batch.count - 1) // SCRAMBLINGS + 1 - first_point
    points = np.ascontiguousarray(_sobol_points(n_streams * size, first_point, n_points)[position::n_streams])
    bounds, basis = _directions(len(normals), size)
    if spread != 1:
        basis = basis * np.append(spread, np.ones(size - 1))
    words = _scrambling_words(key, stream, size)
    return engine.Stratify(normals, bounds, basis, points, first_point, words, _quantile_table())


@functools.lru_cache(maxsize=16)  # small prices ask for the same points again and again
def _sobol_points(dimensions: int, first: int, count: int) -> NDArray[np.uint32]:
    """(dimension, point). Point i is the exclusive or of the direction numbers that i's binary digits pick out.

    Unlike the usual recurrence in Gray code order, this lets a batch start anywhere.
    """
    index = np.arange(first, first + count, dtype=np.int64)
    numbers = direction_numbers(dimensions, max((first + count).bit_length(), _FEWEST_INDEX_BITS))
    digits = ((index >> np.arange(len(numbers))[:, None]) & 1).astype(np.uint32)
    return np.bitwise_xor.reduce(numbers[:, :, None] * digits[:, None, :], axis=0)


@functools.lru_cache(maxsize=256)
def _scrambling_words(key: Key, stream: int, size: int) -> NDArray[np.uint32]:
    generator = np.random.default_rng([*key, stream])
    return generator.integers(2**_POINT_BITS, size=(size, _SCRAMBLE_WORDS, SCRAMBLINGS), dtype=np.uint32)


@functools.lru_cache(maxsize=64)
def _directions(n_steps: int, size: int) -> tuple[Indices, Floats]:
    """The bounds of `size` segments of the steps, and each direction's mean increment by (segment, direction).

    In the Karhunen-Loeve expansion of a Brownian motion on (0, 1) given its end point, direction k has the increments
    cos(k pi t) dt, with k = 0 for the end point itself. These are taken at the segments' middles and orthonormalised.
    """
    bounds = np.arange(size + 1, dtype=np.int64) * n_steps // size
    root_lengths = np.sqrt(np.diff(bounds))[:, None]
    cosines = np.cos(np.pi * np.outer((bounds[:-1] + bounds[1:]) / (2 * n_steps), np.arange(size)))
    basis, triangle = np.linalg.qr(root_lengths * cosines)
    return bounds.astype(np.intp), np.ascontiguousarray(basis * np.sign(np.diag(triangle)) / root_lengths)


@functools.cache
def _quantile_table() -> Floats:
    """(piece, power): polynomial pieces of the normal quantile below 1/2, good to 1e-12.

    Each octave of the probability, from 2**-33 up, is cut into equal pieces. A piece's polynomial interpolates at
    Chebyshev nodes, in a variable that runs from -1/2 to 1/2.
    """
    nodes = np.cos(np.pi * (np.arange(_PIECE_TERMS) + 0.5) / _PIECE_TERMS) / 2
    octave, piece = np.divmod(np.arange(_POINT_BITS * _PIECES_AN_OCTAVE), _PIECES_AN_OCTAVE)
    probabilities = 2.0 ** (octave - _POINT_BITS - 1) * (1 + (piece + 0.5 + nodes[:, None]) / _PIECES_AN_OCTAVE)
    inverse = _elimination.inverse(np.vander(nodes, increasing=True))
    quantiles = np.vectorize(statistics.NormalDist().inv_cdf)(probabilities)  # SciPy's takes longer to import
    return np.ascontiguousarray(np.einsum("ij,jk->ki", inverse, quantiles))
