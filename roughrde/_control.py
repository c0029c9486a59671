"""The piecewise linear controls along which noise is lifted and equations are solved.

A control is linear in the sampled noise, so it is built once for a grid, as two sparse matrices, and
serves every path and every component.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from . import _checks
from ._arrays import Floats, Indices

if TYPE_CHECKING:
    from scipy.sparse import csr_array

METHODS = ("linear", "axis", "mollifier")

# A lag this close to a whole number of cells, such as 0.3 / 0.1, is that number.
_LAG_ROUNDING = 1e-9
# Interpolation lets X see up to one cell ahead. With a bump this wide, only its far tails feel that.
_DEFAULT_WIDTH_IN_CELLS = 2.0
_KNOTS_PER_WIDTH = 4
_MAX_WEIGHTS = 50_000_000  # in each of the mollifier's two matrices, at 12 bytes apiece
_WEIGHTS_PER_CHUNK = 2**14
_BUMP_PIECES = 2048


@dataclass(frozen=True, eq=False)
class Control:
    """Where a control has its knots, and its values there as linear maps of the values on the grid."""

    times: Floats  # the knots: strictly increasing, with every grid time among them
    grid_knots: Indices  # times[grid_knots] is the grid
    lead: "csr_array"  # (n_knots, n_grid), for a Brownian component
    lagged: "csr_array"  # (n_knots, n_grid), for a rough component
    lag: float | None = None  # the options in force, for a result's settings
    width: float | None = None


def build_control(times: Floats, method: str, *, lag: float = 1.0, width: float | None = None) -> Control:
    """The control on a grid of at least two finite, strictly increasing times.

    `lag` counts cells and belongs to "linear". `width` is a time and belongs to "mollifier", where None
    means twice the longest cell.
    """
    grid = np.asarray(times, dtype=np.float64)
    lag, width = check_options(method, lag, width)
    if method == "linear":
        return _linear(grid, lag)
    if method == "axis":
        return _axis(grid)
    return _mollifier(grid, _DEFAULT_WIDTH_IN_CELLS * float(np.diff(grid).max()) if width is None else width)


def check_options(method: str, lag: Any, width: Any) -> tuple[float, float | None]:
    """Validate `lag` and `width`. Callers have their own names for the methods, so no message uses ours."""
    _checks.choice("method", method, METHODS)
    lag = _checks.real("lag", lag, at_least=0, fix="Pass the delay of the rough noise in cells, such as 1.")
    if lag != 1 and method != "linear":
        raise ValueError(
            f"lag={lag} would be ignored: only the linear lead-lag approximation has a lag to choose. "
            "Leave lag out, or choose that approximation."
        )
    if width is None:
        return lag, None
    width = _checks.real("width", width, above=0, fix="Pass the half-width of the bump, in units of time.")
    if method != "mollifier":
        raise ValueError(
            f"width={width} would be ignored: only the mollifier has a width. Leave width out, or choose 'mollifier'."
        )
    return lag, width


def _linear(grid: Floats, lag: float) -> Control:
    """eq:Wlead and eq:Xlagged, with the delay counted along the index of the grid."""
    n_grid, n_cells = len(grid), len(grid) - 1
    delay = min(lag, n_cells)
    if abs(delay - round(delay)) < _LAG_ROUNDING:
        delay = round(delay)
    whole = math.floor(delay)
    part = delay - whole
    if part == 0:
        lead = _banded(n_grid, n_grid, [], [{0: 1.0}])
        lagged = _banded(n_grid, n_grid, np.zeros(whole, np.int32), [{0: 1.0}])
        return Control(grid.copy(), np.arange(n_grid), lead, lagged, lag=lag)
    times, grid_knots = _split_cells(grid, whole, part)
    lead = _banded(len(times), n_grid, np.arange(whole), [{whole: 1.0}, {whole: 1 - part, whole + 1: part}])
    lagged = _banded(len(times), n_grid, np.zeros(whole + 1, np.int32), [{0: 1.0}, {0: part, 1: 1 - part}])
    return Control(times, grid_knots, lead, lagged, lag=lag)


def _axis(grid: Floats) -> Control:
    times, grid_knots = _split_cells(grid, 0, 0.5)
    lead = _banded(len(times), len(grid), [], [{0: 1.0}, {1: 1.0}])
    lagged = _banded(len(times), len(grid), [], [{0: 1.0}, {0: 1.0}])
    return Control(times, grid_knots, lead, lagged)


def _split_cells(grid: Floats, first: int, part: float) -> tuple[Floats, Indices]:
    """The grid with one more knot, `part` of the way along, in each cell from number `first` on."""
    times = np.empty(2 * len(grid) - 1 - first)
    times[:first] = grid[:first]
    times[first::2] = grid[first:]
    times[first + 1 :: 2] = grid[first:-1] + part * np.diff(grid[first:])
    _check_distinct(times)
    return times, np.concatenate([np.arange(first), np.arange(first, len(times), 2)])


def _check_distinct(times: Floats) -> None:
    apart = times[1:] > times[:-1]
    if not apart.all():
        raise ValueError(
            f"The knots of the control must be distinct, but those at time {times[np.argmin(apart)]} are "
            "closer than floating point resolves. Drop nearly equal times, or count time from zero."
        )


def _banded(n_rows: int, n_columns: int, head: Any, period: Sequence[dict[int, float]]) -> "csr_array":
    """Rows that pick the columns `head`, then the rows `period` over and over, one column further each time.

    Filled by strides, because index arrays as long as the result would double the peak of memory.
    """
    from scipy.sparse import csr_array

    entries = [entry for row in period for entry in row.items()]
    n_head = len(head)
    index_type = np.int32 if n_rows < 2**30 else np.int64
    starts: NDArray[Any] = np.ones(n_rows + 1, index_type)
    starts[0] = 0
    for phase, row in enumerate(period):
        starts[1 + n_head + phase :: len(period)] = len(row)
    np.cumsum(starts, out=starts, dtype=index_type)
    weights, columns = np.ones(starts[-1]), np.empty(starts[-1], index_type)
    columns[:n_head] = head
    for phase, (column, weight) in enumerate(entries):
        every = slice(n_head + phase, None, len(entries))
        weights[every] = weight
        columns[every] = np.arange(column, column + len(columns[every]), dtype=index_type)
    return csr_array((weights, columns, starts), shape=(n_rows, n_columns))


def _mollifier(grid: Floats, width: float) -> Control:
    """eq:mollifiedpath and eq:mollifierlag for the linear interpolant, held constant outside the grid."""
    cells = np.diff(grid)
    with np.errstate(over="ignore"):
        # The allowance keeps rounding from giving some cells of an even grid one more piece than others.
        pieces = np.maximum(np.ceil(cells / width * _KNOTS_PER_WIDTH - 1e-6), 1)
        _check_size(2 * pieces.sum(), width, "a larger width")
    counts = pieces.astype(np.intp)
    grid_knots = np.concatenate([[0], np.cumsum(counts)])
    times = np.interp(np.arange(grid_knots[-1] + 1), grid_knots, grid)
    times[grid_knots] = grid
    _check_distinct(times)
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
    length[row_ends[:-1]] = 1.0
    # Over so short a cell the difference quotient cancels, and the midpoint rule is the more accurate.
    short = np.flatnonzero(length < 1e-5)
    length[short] = 1.0
    ramp = _mollified_ramp(x)
    after = np.append((ramp[:-1] - ramp[1:]) / length, 0.0)
    if len(short):
        middle = (x[short] + x[short + 1]) / 2
        after[short] = (_mollified_ramp(middle + 5e-6) - _mollified_ramp(middle - 5e-6)) / 1e-5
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

    The bump is proportional to exp(-1 / (1 - y^2)). A last piece of zeros serves x = 1.
    """
    nodes, node_weights = np.polynomial.legendre.leggauss(4)
    x = np.linspace(0.0, 1.0, _BUMP_PIECES + 1)
    y = x[:-1, None] + (nodes + 1) / (2 * _BUMP_PIECES)
    mass = np.exp(-1 / (1 - y**2)) * node_weights
    mass /= 2 * mass.sum()
    tail, moment = (np.append(np.cumsum(term.sum(axis=1)[::-1])[::-1], 0.0) for term in (mass, mass * y))
    value, slope = moment - x * tail, -tail / _BUMP_PIECES
    rise, next_slope = np.append(np.diff(value), 0.0), np.append(slope[1:], 0.0)
    return value, slope, 3 * rise - 2 * slope - next_slope, slope + next_slope - 2 * rise
