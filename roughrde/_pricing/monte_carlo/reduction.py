"""From a batch of solved paths to sums of payoffs. This is all that a worker runs, and returns, for a price."""

import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ... import _checks
from ..._arrays import Floats, Indices
from ..._batches import Key
from ..._engine import Recipe, Solution, count_failures
from ..._kernels import options
from ..._payoffs import ObservedPaths, Payoff
from ..._projected import LIKELIHOOD_RATIO, MARTINGALE_DEFECT
from ..._schemes import HIDDEN_VARIANCE, LOG_GROWTH, QUADRATIC_VARIATION
from ..market import Market
from ..pricer import InfinitePayoffError
from .ex_dates import with_ex_dates


class Sums(NamedTuple):
    """Sums over the paths of one scenario. Several scenarios may be stacked along further leading axes.

    Path p belongs to group p % n_groups. The groups are independent of one another.
    """

    payoffs: Floats  # (claim, group)
    squares: Floats  # (claim,)
    controls: Floats  # (control, group): of mean zero if the underlying is a martingale; first its growth less 1
    growth_squares: float  # of the first control
    failures: Indices  # the number of paths with each status, of which 0 is no failure
    n_paths: int

    @property
    def is_finite(self) -> bool:
        """Whether no path failed or overflowed."""
        return bool(np.isfinite(self.payoffs).all())

    def plus(self, other: "Sums") -> "Sums":
        return Sums._make(map(operator.add, self, other))


class Claims(NamedTuple):
    """Options of one maturity. `payoff` holds signs, 1 for a call and -1 for a put, unless it is a Payoff."""

    strikes: Floats
    forwards: Floats  # all equal, for a Payoff
    payoff: Floats | Payoff
    market: Market | None = None  # needed by a Payoff, a basket, or a start other than the model's


class _Ends(NamedTuple):
    """A solution's values at the end of each of its grids, which the scenarios on those grids share."""

    last: Floats  # (grid, path): the underlying over its initial value, or the logarithm of that
    hidden: Floats | None  # likewise, the variance that Black's formula is to integrate out
    weights: Floats | None  # likewise, under importance sampling
    controls: Floats  # (grid, control, group)
    growth_squares: Floats  # (grid,)
    failures: Indices  # (grid, status)


@dataclass(frozen=True, eq=False)
class Reduction:
    """Takes one scenario's `Sums` from a batch of paths.

    The solution may be that of several maturities' grids, laid end to end. It then reports only at the end of each,
    and the scenario's is number `grid` of `n_grids`.
    """

    solution: Solution
    underlying: str
    spot: float
    claims: Claims
    times: Floats  # of the saved rows
    fixed: Indices  # the places among those of the payoff's fixing dates
    n_groups: int
    key: Key
    grid: int = 0
    n_grids: int = 1

    def ends(self, values: Floats, status: NDArray[np.int8], first: int) -> _Ends:
        """The paths' values at maturity, with their control variates and their failures.

        `values` is (output, saved row, path), for the paths from number `first` on.
        """
        market = self.claims.market
        ends = dict(zip(self.solution.outputs, values[:, -self.n_grids :], strict=True))
        if market is not None and market.is_basket:
            levels = market.levels(dict(zip(self.solution.outputs, values, strict=True)), self.times)
            last = levels[self.underlying][-1:] / self.claims.forwards[0]
        else:
            last = ends[LOG_GROWTH] if LOG_GROWTH in ends else ends[self.underlying] / self.spot
        controls = control_variates(last, ends)
        by_group = sums_by_group(np.stack(controls, axis=1), first, self.n_groups)
        failures = np.tile(count_failures(status), (self.n_grids, 1))
        if self.n_grids > 1 and status.any():  # a path is NaN from the grid on which it fails
            failures = np.array([count_failures(status * np.isnan(each)) for each in last])
        squares = (controls[0] ** 2).sum(axis=1)
        return _Ends(last, ends.get(HIDDEN_VARIANCE), ends.get(LIKELIHOOD_RATIO), by_group, squares, failures)

    def sums(self, values: Floats, ends: _Ends, first: int) -> Sums:
        """The scenario's sums over this batch. Its payoffs are NaN if any path failed."""
        strikes, forwards, payoff, _ = self.claims
        grid, last = self.grid, ends.last[self.grid]
        hidden = None if ends.hidden is None else ends.hidden[grid]
        weights = None if ends.weights is None else ends.weights[grid]
        if ends.failures[grid, 0] < len(last):
            sums, squares = np.full((len(strikes), self.n_groups), np.nan), np.full(len(strikes), np.nan)
        elif isinstance(payoff, Payoff):
            outputs = dict(zip(self.solution.outputs, values, strict=True))
            sums, squares = self._payoff_sums(payoff, self._observed_paths(payoff, outputs, hidden, first), first)
        else:
            # Without any variance to integrate out, Black's formula is the payoff. The first path usually settles that.
            if hidden is not None and not (hidden[0] or hidden.any()):
                hidden = None
            logarithm = LOG_GROWTH in self.solution.outputs
            sums, squares = options.option_sums(
                last, hidden, strikes / forwards, payoff, first, self.n_groups, logarithm, squares=True, weights=weights
            )
            sums *= forwards[:, None]
            squares *= forwards * forwards
        return Sums(sums, squares, ends.controls[grid], ends.growth_squares[grid], ends.failures[grid], len(last))

    def _observed_paths(
        self, payoff: Payoff, outputs: Mapping[str, Floats], hidden: Floats | None, first: int
    ) -> ObservedPaths:
        """The paths as the payoff sees them, with traded prices in place of the simulated ones."""
        market, name = self.claims.market, self.underlying
        assert market is not None
        if LOG_GROWTH in outputs:
            outputs = {**outputs, name: self.spot * np.exp(outputs[LOG_GROWTH])}
        levels = market.levels(outputs, self.times)
        mean, escrow = market.parts(self.times)
        variation = outputs.get(QUADRATIC_VARIATION, np.zeros((0, 0)))
        if market.is_basket and payoff._needs_variation and not payoff._needs_direct_paths:
            # The model's own variation weights the assets without their carry. That matters to a payoff on variance.
            returns = np.diff(np.log((levels[name] - escrow[:, None]) / mean[:, None]), axis=0)
            variation = np.cumsum(np.vstack([np.zeros_like(returns[0]), returns**2]), axis=0)
        others = {output: levels[output] for output in payoff._outputs}
        block = ObservedPaths(
            self.times, self.fixed, name, levels[name], escrow, variation, hidden, others, self.key, first
        )
        return with_ex_dates(block, market, payoff._needs_variation) if payoff._is_monitored_continuously else block

    def _payoff_sums(self, payoff: Payoff, block: ObservedPaths, first: int) -> tuple[Floats, Floats]:
        """By strike: a payoff object's sums for each group of paths, and the sum of its squares."""
        sums, squares = [], []
        for strike, values in zip(self.claims.strikes, payoff._values(block, self.claims.strikes), strict=True):
            if not np.isfinite(values).all():
                raise InfinitePayoffError(
                    f"The payoff must be finite on every path, got {values[~np.isfinite(values)][0]} at strike "
                    f"{_checks.show(strike)}. Check it for a logarithm of, or a division by, an underlying of zero."
                )
            sums.append(sums_by_group(values, first, self.n_groups))
            squares.append(np.sum(values**2))
        return np.array(sums), np.array(squares)


def sums_by_group(values: Floats, first: int, n_groups: int) -> Floats:
    """Over the last axis, which holds the paths from number `first` on."""
    rounds, extra = divmod(values.shape[-1], n_groups)
    sums = values[..., : rounds * n_groups].reshape(*values.shape[:-1], rounds, n_groups).sum(axis=-2)
    sums[..., :extra] += values[..., rounds * n_groups :]
    return np.roll(sums, first, axis=-1) if first % n_groups else sums


def control_variates(last: Floats, ends: Mapping[str, Floats]) -> list[Floats]:
    """The growth less 1. With the variation, also its logarithm's martingale part M, and M**2 - [M].

    `last` is the growth, or its logarithm, and `ends` has the scheme's outputs at maturity. Under importance sampling
    each control is multiplied by the paths' weights, and the weights less 1 are one more.
    """
    if LOG_GROWTH not in ends:
        return [last - 1]
    hidden = ends.get(HIDDEN_VARIANCE, 0.0)
    controls = [np.expm1(last + hidden / 2)]
    if MARTINGALE_DEFECT in ends:
        controls[0] += (1 + controls[0]) * ends[MARTINGALE_DEFECT]
    if (variation := ends.get(QUADRATIC_VARIATION)) is not None:
        martingale = last + variation / 2
        controls += [martingale, martingale**2 - (variation - hidden)]
    weights = ends.get(LIKELIHOOD_RATIO)
    return controls if weights is None else [*(weights * control for control in controls), weights - 1]


class ScenarioTask(NamedTuple):
    """One batch of paths, for the scenarios that one recipe simulates together."""

    recipe: Recipe
    reductions: Sequence[Reduction]
    paths: range
    given: Mapping[str, Floats] | None  # the caller's own noise on those paths


def run_task(task: ScenarioTask) -> list[Sums]:
    results, first = task.recipe.run(task.paths, task.given).results, task.paths.start
    shared: dict[tuple[int, float], _Ends] = {}
    sums = []
    with np.errstate(all="ignore"):  # what is not finite is found and reported
        for reduction in task.reductions:
            values, status = results[reduction.solution.result]
            key, market = (reduction.solution.result, reduction.spot), reduction.claims.market
            if key not in shared or (market is not None and market.is_basket):  # a basket's ends depend on its carry
                shared[key] = reduction.ends(values, status, first)
            sums.append(reduction.sums(values, shared[key], first))
    return sums
