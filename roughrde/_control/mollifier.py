"""The control that smooths the sampled values with a bump.

With phi(y) proportional to exp(-1 / (1 - y**2)) on (-1, 1), and epsilon the width, the control is

    W_eps(t) = integral of phi(y) W(t - epsilon y) dy,    and    X_eps(t - 2 epsilon) for a rough component,

where W and X are interpolated linearly, and held constant outside the grid. A linear interpolant is a sum of ramps
max(t - t_j, 0), so every weight follows from one function, the mollified ramp, which is tabulated once. The smooth
control is then sampled at a few knots for each width, and taken as linear between them.
"""

import functools
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats
from .knots import Control, check_distinct

if TYPE_CHECKING:
    from scipy.sparse import csr_array


# Interpolation lets X see up to one cell ahead. With a bump this wide, only its far tails feel that.
_DEFAULT_WIDTH_IN_CELLS = 2.0
_KNOTS_PER_WIDTH = 4  # at which the smooth control is sampled
_COUNT_ROUNDING = 1e-6  # keeps rounding from giving some cells of an even grid one more knot than others
_MAX_WEIGHTS = 50_000_000  # in each of the mollifier's two matrices, at 12 bytes apiece
_WEIGHTS_PER_CHUNK = 2**14  # computed at once, so that the temporary arrays stay in cache
_BUMP_PIECES = 2048  # cubic pieces on [0, 1] in the table of the mollified ramp
_SHORT_CELL = 1e-5  # in widths. Over a shorter cell a difference quotient cancels, and the midpoint rule is better.


def mollifier(grid: Floats, width: float | None) -> Control:
    """The mollified control, for a bump of half-width `width`."""
    cells = np.diff(grid)
    width = _DEFAULT_WIDTH_IN_CELLS * float(cells.max()) if width is None else width
    with np.errstate(over="ignore"):
        pieces = np.maximum(np.ceil(cells / width * _KNOTS_PER_WIDTH - _COUNT_ROUNDING), 1)
        _check_size(2 * pieces.sum(), width, "a larger width")
    counts = pieces.astype(np.intp)
    grid_knots = np.concatenate([[0], np.cumsum(counts)])
    times = np.interp(np.arange(grid_knots[-1] + 1), grid_knots, grid)
    times[grid_knots] = grid
    check_distinct(times)
    lead = _convolution(grid, times, width)
    lagged = _convolution(grid, times - 2 * width, width)
    return Control(times, grid_knots, lead, lagged, width=width)


def _check_size(n_weights: float, width: float, fix: str) -> None:
    if n_weights > _MAX_WEIGHTS:
        raise ValueError(
            f"width={width} needs {n_weights:.3g} weights or more to mollify on this grid, and the limit is "
            f"{_MAX_WEIGHTS:.3g}. Pass {fix} (a few cells is cheapest), or use a coarser grid."
        )


def _convolution(grid: Floats, centres: Floats, width: float) -> "csr_array":
    """Row i weighs the values on the grid to give the mollified path at `centres[i]`."""
    from scipy.sparse import csr_array

    # Each row reads `counts` consecutive grid points from `first` on: those of the cells under the bump.
    first = np.maximum(np.searchsorted(grid, centres - width, side="right") - 1, 0).astype(np.int32)
    counts = np.minimum(np.searchsorted(grid, centres + width), len(grid) - 1).astype(np.int32) - first + 1
    _check_size(counts.sum(dtype=np.float64), width, "a smaller width")
    starts = np.zeros(len(centres) + 1, np.int32)
    np.cumsum(counts, out=starts[1:])
    weights, columns = np.empty(starts[-1]), np.empty(starts[-1], np.int32)
    step = max(_WEIGHTS_PER_CHUNK // int(counts.max()), 1)
    for row in range(0, len(centres), step):
        rows, bounds = slice(row, row + step), starts[row : row + step + 1]
        chunk = slice(bounds[0], bounds[-1])
        columns[chunk] = np.arange(bounds[0], bounds[-1]) + np.repeat(first[rows] - bounds[:-1], counts[rows])
        distances = np.repeat(centres[rows], counts[rows]) - grid[columns[chunk]]
        weights[chunk] = _row_weights(distances / width, bounds[1:] - bounds[0] - 1)
    return csr_array((weights, columns, starts), shape=(len(centres), len(grid)))


def _row_weights(x: Floats, row_ends: NDArray[Any]) -> Floats:
    """Weights of the grid points that lie `x` widths before their row's centre, for rows laid end to end.

    A cell's increment counts with the share of it that has passed, which is the mean over the cell of the
    bump's distribution function. A grid point's weight is the share before it less the share after it.
    """
    length = x[:-1] - x[1:]
    length[row_ends[:-1]] = 1.0  # no cell lies between two rows, and these quotients are overwritten below
    short = np.flatnonzero(length < _SHORT_CELL)
    length[short] = 1.0
    ramp = _mollified_ramp(x)
    after = np.append((ramp[:-1] - ramp[1:]) / length, 0.0)
    if len(short):
        middle = (x[short] + x[short + 1]) / 2
        half = _SHORT_CELL / 2
        after[short] = (_mollified_ramp(middle + half) - _mollified_ramp(middle - half)) / _SHORT_CELL
    after[row_ends] = 0.0
    before = np.append(1.0, after[:-1])
    before[row_ends[:-1] + 1] = 1.0
    return before - after


def _mollified_ramp(x: Floats) -> Floats:
    """max(x, 0) convolved with the bump of half-width 1."""
    position = np.minimum(np.abs(x), 1.0) * _BUMP_PIECES
    piece = position.astype(np.intp)
    u = position - piece
    c0, c1, c2, c3 = _ramp_excess()
    return np.maximum(x, 0.0) + c0[piece] + u * (c1[piece] + u * (c2[piece] + u * c3[piece]))


@functools.cache
def _ramp_excess() -> tuple[Floats, ...]:
    """Cubic Hermite pieces of the integral from x to 1 of (y - x) bump(y) dy, good to rounding on [0, 1].

    That integral is what the mollified ramp exceeds max(x, 0) by, at x and at -x. The result has the coefficients of
    1, u, u**2 and u**3 for each piece, where u runs from 0 to 1. A last piece of zeros covers x = 1.
    """
    nodes, node_weights = np.polynomial.legendre.leggauss(4)
    x = np.linspace(0.0, 1.0, _BUMP_PIECES + 1)
    y = x[:-1, None] + (nodes + 1) / (2 * _BUMP_PIECES)
    mass = np.exp(-1 / (1 - y**2)) * node_weights
    mass /= 2 * mass.sum()  # the bump is even, and half of it lies on [0, 1]

    def from_x_to_one(terms: Floats) -> Floats:
        return np.append(np.cumsum(terms.sum(axis=1)[::-1])[::-1], 0.0)

    tail, moment = from_x_to_one(mass), from_x_to_one(mass * y)
    value, slope = moment - x * tail, -tail / _BUMP_PIECES
    # The cubic with the value and the slope of each end of its piece.
    rise, next_slope = np.append(np.diff(value), 0.0), np.append(slope[1:], 0.0)
    return value, slope, 3 * rise - 2 * slope - next_slope, slope + next_slope - 2 * rise
