"""The numbers of steps and paths that should meet a tolerance at the least cost."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Indices
from ..._engine import MAX_PATHS
from ..confidence import error_bound
from ..pricer import Prices

_AIM = 0.95  # of the tolerance, so that the noise in the estimated errors seldom calls for another round
_WORTHWHILE = 0.9  # a round that cannot meet the tolerance must bring the worst error below this share of itself
_WORK_LIMIT = 1.5e10  # nanoseconds on one core for one round, unless the caller caps both sizes
_FASTEST_GROWTH = 256.0  # of the work in one round, since estimates from a small sample are rough
MOST_GROWTH_WITH_REUSE = 2  # of the paths on one grid, up to which a round adds to the paths so far
_NEAR_LOWEST = 1.05  # where no size meets the tolerance, an error within this factor of the lowest is as good
_STEP_FACTORS = 2 ** np.arange(12, dtype=np.int64)  # by which the steps may grow
_PATH_FACTORS = np.outer(2 ** np.arange(20), [1.0, 1.25, 1.5, 1.75]).ravel()  # and the paths
_DECISIVE = 64  # the number of worst options, by bias and by noise, that the search looks at


class Sizes(NamedTuple):
    n_steps: int
    n_paths: int


def advised_steps(n_steps: int, excess: float, order: float, most_steps: int) -> int:
    """The steps, doubled until a bias that falls like n_steps**-order has shrunk by `excess`, or up to `most_steps`."""
    doublings = min(math.ceil(math.log2(excess) / order), int(math.log2(most_steps / n_steps)))
    return n_steps << max(doublings, 0)


def next_sizes(
    sizes: Sizes,
    prices: Prices,
    allowed: Floats,
    order: float,
    most_steps: int,
    caps: tuple[int | None, int | None],
    cost_of_steps: Callable[[Floats], Floats] = lambda n_steps: n_steps,
    multiple: int | None = None,
) -> Sizes | None:
    """Larger sizes, or None if those within the limits would gain little. `prices` is the result at `sizes`.

    The bias is taken to fall like n_steps**-order and the noise like n_paths**-1/2. The steps double, or else grow by
    less to a number that has this `multiple`. `caps` are the caller's limits on the steps and on the paths.
    """
    # The noise and the bias are in units of each option's allowed error.
    noise = np.nan_to_num(np.hypot(prices.quantities["price"][1], prices.bias_stderr) / allowed)
    # An estimated bias that is mostly noise should bring more paths, and not more steps.
    bias = np.nan_to_num(np.sqrt(np.maximum(prices.bias**2 - 2 * prices.bias_stderr**2, 0)) / allowed)
    decisive = np.union1d(np.argsort(bias)[-_DECISIVE:], np.argsort(noise)[-_DECISIVE:])
    steps, paths = _candidates(sizes, min(caps[0] or most_steps, most_steps), caps[1] or MAX_PATHS, multiple)
    costs = cost_of_steps(steps.astype(np.float64))
    # The work relative to today's, and the worst error, by candidate steps and paths.
    growth = np.outer(costs / costs[0], paths / sizes.n_paths)
    predicted = error_bound(
        bias[decisive] * (steps[:, None, None] / sizes.n_steps) ** -order,
        noise[decisive] * (paths[:, None] / sizes.n_paths) ** -0.5,
    ).max(axis=2)
    affordable = max(_WORK_LIMIT / max(prices.work, 1.0), 1.0) if None in caps else np.inf
    possible = (growth > 1) & (growth <= min(affordable, _FASTEST_GROWTH))
    if (enough := possible & (predicted <= _AIM)).any():
        # On the same grid, the paths so far need not be simulated again.
        reused = (steps == sizes.n_steps)[:, None] & (growth <= MOST_GROWTH_WITH_REUSE)
        best = np.argmin(np.where(enough, growth - reused, np.inf))
    else:
        lowest = np.where(possible, predicted, np.inf).min()
        if lowest > max(_WORTHWHILE * predicted[0, 0], 1.0):
            return None
        # Of the sizes that come near the lowest error, the cheapest.
        best = np.argmin(np.where(possible & (predicted <= _NEAR_LOWEST * lowest), growth, np.inf))
    row, column = np.unravel_index(best, growth.shape)
    return Sizes(int(steps[row]), int(paths[column]))


def _candidates(sizes: Sizes, most_steps: int, most_paths: int, multiple: int | None) -> tuple[Indices, Indices]:
    """The numbers of steps and of paths to choose from, in increasing order from the present ones."""
    steps = sizes.n_steps * _STEP_FACTORS
    if multiple:
        halfway = 3 * steps[steps % 2 == 0] // 2
        steps = np.union1d(steps, halfway[halfway % multiple == 0])
    paths = np.unique(np.minimum(sizes.n_paths * _PATH_FACTORS, most_paths).astype(np.int64))
    return steps[steps <= max(most_steps, sizes.n_steps)], paths
