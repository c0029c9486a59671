"""Barrier and lookback options, which depend on the path's highest or lowest value.

Looking only at the times of the grid would miss the extremes between them, with a bias like the root of the step. So
under continuous monitoring the log-price within each cell is taken as a Brownian bridge between its two ends, with that
cell's quadratic variation v. For a bridge from a to b, and any m above both,

    P(maximum >= m) = exp(-2 (m - a) (m - b) / v).

A barrier option is weighted by this probability, and a lookback draws each cell's maximum by inverting it (Glasserman,
"Monte Carlo Methods in Financial Engineering", 2004, section 6.4).
"""

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np

from .. import _checks
from .._arrays import Floats
from .._market import SIGNS
from .base import Fixings, Payoff, option_payoffs
from .observed import SMALLEST_PRICE, ObservedPaths

_SMALLEST_VARIATION = 1e-290  # stands in for a cell without variance. Dividing two logarithms by it cannot overflow.
_SAME_DATE = 1e-6  # the relative distance within which a fixing is the maturity, even if rounded to float32


@dataclass(frozen=True)
class Barrier(Payoff):
    """A call or put that is cancelled, or brought to life, when the underlying reaches a level.

    Parameters
    ----------
    level : float
        The barrier, in the underlying's units.
    knock : {"up-and-out", "up-and-in", "down-and-out", "down-and-in"}
        From which side the level is reached, and what happens then. There is no rebate. If the barrier is
        watched today and the spot is on or beyond it, that has happened, and the Greeks are those of what is left.
    kind : {"call", "put"}, optional
        Whether it is a call or a put.
    fixings : int or sequence of float, optional
        The dates on which the barrier is watched. By default it is watched continuously.

    Notes
    -----
    Under continuous monitoring, the log-price between two times of the grid is taken as a Brownian bridge [1]_. If its
    ends are at the distances a and b from the barrier's logarithm, and v is the cell's quadratic variation, it stays
    clear with probability :math:`1 - e^{-2ab/v}`. Each path is weighted by the product over its cells. That is exact
    under Black-Scholes on any grid. With stochastic volatility a bias remains, which more steps lower.

    References
    ----------
    .. [1] Glasserman, P., "Monte Carlo Methods in Financial Engineering", Springer, 2004, section 6.4.

    Examples
    --------
    >>> from roughrde import models, payoffs, price
    >>> option = payoffs.Barrier(0.9, "down-and-out")
    >>> round(float(price(models.black_scholes(), 1.0, 1.0, payoff=option, n_steps=16, rng=0).price), 3)
    0.065
    """

    level: float
    knock: str
    kind: str = "call"
    _: KW_ONLY
    fixings: Fixings = None
    _continuous_in_path: ClassVar[bool] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "level", _checks.real("level", self.level, above=0))
        _checks.choice("knock", self.knock, ("up-and-out", "up-and-in", "down-and-out", "down-and-in"))

    @property
    def _needs_direct_paths(self) -> bool:
        return self.fixings is None  # the Brownian bridge needs a volatility that is constant within each cell

    @property
    def _side(self) -> float:
        """1 if the underlying starts above the barrier, and -1 if below."""
        return -1.0 if self.knock.startswith("up") else 1.0

    def _as_of_today(self, spot: float) -> Payoff:
        if self.fixings is None:
            later_dates = None
        elif isinstance(self.fixings, tuple) and self.fixings[0] == 0:
            later_dates = self.fixings[1:]
        else:
            return self  # today is not a fixing date
        knocked = self._side * (spot - self.level) <= 0
        if knocked or later_dates == ():
            return _DecidedBarrier(self.kind, alive=knocked == self.knock.endswith("in"))
        return self if later_dates is None else dataclasses.replace(self, fixings=later_dates)

    def _distance_to_kink(self, spot: float) -> float:
        return (self.level - spot) / spot if self.fixings is None else math.inf

    def _tail_payoff(self, strikes: Floats, forwards: Floats, maturity: float) -> Floats:
        sizes, dates = super()._tail_payoff(strikes, forwards, maturity), self._dates(maturity)
        sign = SIGNS[self.kind]
        if dates is not None and not math.isclose(dates[-1], maturity, rel_tol=_SAME_DATE):
            return sizes
        # A fixing at maturity confines the paying paths to one side of the barrier, and that may cap the payment. For
        # a knock-in it does so only if there is no earlier fixing.
        if self.knock.endswith("out"):
            capped = sign != self._side
        else:
            capped = sign == self._side and dates is not None and len(dates) == 1
        return np.minimum(sizes, np.maximum(sign * (self.level - strikes), 0.0)) if capped else sizes

    def _values(self, paths: ObservedPaths, strikes: Floats) -> Iterator[Floats]:
        if self.fixings is None:
            never_reached = self._bridge_survival(paths)
        else:
            never_reached = np.all(self._side * (paths.spot[paths.fixed] - self.level) > 0, axis=0) * 1.0
        alive = never_reached if self.knock.endswith("out") else 1 - never_reached
        return (alive * payment for payment in option_payoffs(self.kind, paths.spot[-1], strikes))

    def _bridge_survival(self, paths: ObservedPaths) -> Floats:
        """The probability that each path never reaches the barrier, given its values on the grid."""
        starts, ends, escrow = paths.cells()
        log_barrier = _log(self.level - escrow)
        start_gap, end_gap = (np.maximum(self._side * (_log(each) - log_barrier), 0.0) for each in (starts, ends))
        variation = np.maximum(np.diff(paths.variation, axis=0), _SMALLEST_VARIATION)
        return np.prod(-np.expm1(-2 * start_gap * end_gap / variation), axis=0)


@dataclass(frozen=True)
class _DecidedBarrier(Payoff):
    """A barrier option whose fate today's spot has decided: a European option if `alive`, and else nothing."""

    kind: str
    alive: bool
    _integrates_hidden_variance: ClassVar[bool] = True

    def _tail_payoff(self, strikes: Floats, forwards: Floats, maturity: float) -> Floats:
        return self.alive * super()._tail_payoff(strikes, forwards, maturity)

    def _values(self, paths: ObservedPaths, strikes: Floats) -> Iterator[Floats]:
        from scipy.special import ndtr

        last, sign, deviation = paths.spot[-1], SIGNS[self.kind], paths.hidden_deviation()
        if not self.alive:
            yield from (np.zeros(len(last)) for _ in strikes)
        elif deviation is None:
            yield from option_payoffs(self.kind, last, strikes)
        else:
            # Black's formula for the final price last * exp(deviation * Z), with Z standard normal.
            forward = last * np.exp(deviation**2 / 2)
            for strike in strikes:
                d2 = (_log(last) - np.log(strike)) / deviation
                yield np.maximum(sign * (forward * ndtr(sign * (d2 + deviation)) - strike * ndtr(sign * d2)), 0.0)


def _log(values: Floats) -> Floats:
    return np.log(np.maximum(values, SMALLEST_PRICE))


@dataclass(frozen=True)
class Lookback(Payoff):
    """An option on the underlying's highest or lowest value, its initial value included.

    Parameters
    ----------
    kind : {"call", "put"}, optional
        A call pays ``max(highest - strike, 0)``, and a put ``max(strike - lowest, 0)``.
    floating : bool, optional
        If true, a call pays ``max(last - strike * lowest, 0)`` and a put ``max(strike * highest - last, 0)``.
        The usual contract has a strike of 1.
    fixings : int or sequence of float, optional
        The dates that count. By default the underlying is watched continuously.

    Notes
    -----
    Under continuous monitoring, the extreme between two times of the grid is drawn from the law of a Brownian bridge
    with that cell's quadratic variation [1]_. That is exact under Black-Scholes on any grid. With stochastic volatility
    a bias remains, which more steps lower.

    References
    ----------
    .. [1] Glasserman, P., "Monte Carlo Methods in Financial Engineering", Springer, 2004, section 6.4.

    Examples
    --------
    >>> from roughrde import models, payoffs, price
    >>> option = payoffs.Lookback(floating=True)
    >>> round(float(price(models.black_scholes(), 1.0, 1.0, payoff=option, n_steps=16, rng=0).price), 2)
    0.15
    """

    kind: str = "call"
    _: KW_ONLY
    floating: bool = False
    fixings: Fixings = None

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "floating", _checks.flag("floating", self.floating))

    @property
    def _needs_direct_paths(self) -> bool:
        return self.fixings is None  # the Brownian bridge needs a volatility that is constant within each cell

    def _sees_early_levels(self, maturity: float) -> bool:
        return True  # the extreme includes the start

    def _tail_payoff(self, strikes: Floats, forwards: Floats, maturity: float) -> Floats:
        return super()._tail_payoff(strikes * forwards if self.floating else strikes, forwards, maturity)

    def _values(self, paths: ObservedPaths, strikes: Floats) -> Iterator[Floats]:
        sign = SIGNS[self.kind]
        side = -sign if self.floating else sign  # 1 for the highest value, and -1 for the lowest
        if self.fixings is None:
            extreme = _bridge_extreme(paths, side)
        else:
            extreme = side * np.max(side * paths.spot[np.append(0, paths.fixed)], axis=0)
        if self.floating:
            return (np.maximum(sign * (paths.spot[-1] - strike * extreme), 0.0) for strike in strikes)
        return option_payoffs(self.kind, extreme, strikes)


def _bridge_extreme(paths: ObservedPaths, side: float) -> Floats:
    """A draw of each path's highest value if `side` is 1, or of its lowest if -1, given its values on the grid.

    With E standard exponential, a bridge from a to b has the maximum (a + b + sqrt((b - a)**2 + 2 v E)) / 2.
    """
    starts, ends, escrow = paths.cells()
    a, b = side * _log(starts), side * _log(ends)
    variation = np.abs(np.diff(paths.variation, axis=0))
    maximum = (a + b + np.sqrt((b - a) ** 2 + 2 * variation * paths.exponentials())) / 2
    by_cell = np.exp(side * maximum) + escrow
    return side * np.max(side * by_cell, axis=0)
