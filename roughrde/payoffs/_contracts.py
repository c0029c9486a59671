"""The standard contracts."""

import math
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np

from .. import _checks
from .._arrays import Floats
from .._market.kinds import SIGNS
from ._base import Block, Fixings, Payoff, options


@dataclass(frozen=True)
class Digital(Payoff):
    """Pays 1 if the underlying ends above the strike (a call) or below it (a put).

    Parameters
    ----------
    kind : {"call", "put"}, optional
        The side that pays.

    Examples
    --------
    >>> from roughrde import models, payoffs, price
    >>> round(float(price(models.black_scholes(), 1.0, 1.0, payoff=payoffs.Digital(), rng=0).price), 4)
    0.4602
    """

    kind: str = "call"
    _continuous_in_path: ClassVar[bool] = False
    _conditional: ClassVar[bool] = True

    def _unseen_size(self, strikes: Floats, forwards: Floats) -> Floats:
        return np.ones(len(strikes))

    def _values(self, block: Block, strikes: Floats) -> Iterator[Floats]:
        from scipy.special import ndtr

        for strike in strikes:
            if block.hidden_variance is None:
                yield (SIGNS[self.kind] * (block.spot[-1] - strike) > 0) * 1.0
            else:
                deviation = np.sqrt(np.maximum(block.hidden_variance, 1e-60))
                yield ndtr(SIGNS[self.kind] * np.log(block.spot[-1] / strike) / deviation)


@dataclass(frozen=True)
class Asian(Payoff):
    """A call or put on the underlying's average.

    Parameters
    ----------
    kind : {"call", "put"}, optional
        The option on the average.
    average : {"arithmetic", "geometric"}, optional
        The kind of mean.
    fixings : int or sequence of float, optional
        The dates to average over. By default the mean over time, by the trapezoidal rule.

    Examples
    --------
    >>> from roughrde import models, payoffs, price
    >>> monthly = payoffs.Asian(fixings=12)
    >>> round(float(price(models.black_scholes(), 1.0, 1.0, payoff=monthly, n_steps=12, rng=0).price), 3)
    0.049
    """

    kind: str = "call"
    _: KW_ONLY
    average: str = "arithmetic"
    fixings: Fixings = None

    def __post_init__(self) -> None:
        super().__post_init__()
        _checks.choice("average", self.average, ("arithmetic", "geometric"))

    @property
    def _needs_variation(self) -> bool:
        return False

    def _values(self, block: Block, strikes: Floats) -> Iterator[Floats]:
        geometric = self.average == "geometric"
        path = np.log(block.spot) if geometric else block.spot
        if self.fixings is None:
            shares = np.diff(block.times)[:, None] / (block.times[-1] - block.times[0])
            mean = np.sum(shares * (path[1:] + path[:-1]), axis=0) / 2
        else:
            mean = path[block.fixed].mean(axis=0)
        return options(self.kind, np.exp(mean) if geometric else mean, strikes)


@dataclass(frozen=True)
class Barrier(Payoff):
    """A call or put that is cancelled, or brought to life, when the underlying reaches a level.

    Parameters
    ----------
    level : float
        The barrier, in the underlying's units.
    knock : {"up-and-out", "up-and-in", "down-and-out", "down-and-in"}
        From which side the level is reached, and what happens then. There is no rebate.
    kind : {"call", "put"}, optional
        The option.
    fixings : int or sequence of float, optional
        The dates on which the barrier is watched. By default always: each path is then weighted by the
        chance that a Brownian bridge, at each cell's own variance, stays clear between the times of the grid.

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

    def _room(self, spot: float) -> float:
        watched_now = self.fixings is None or (isinstance(self.fixings, tuple) and self.fixings[0] == 0)
        return abs(self.level / spot - 1) if watched_now else math.inf

    def _values(self, block: Block, strikes: Floats) -> Iterator[Floats]:
        side = -1.0 if self.knock.startswith("up") else 1.0
        if self.fixings is None:
            clearance = np.maximum(side * np.log(np.maximum(block.spot, 1e-300) / self.level), 0.0)
            variance = np.maximum(np.diff(block.variation, axis=0), 1e-290)
            survival = np.prod(-np.expm1(-2 * clearance[1:] * clearance[:-1] / variance), axis=0)
        else:
            survival = np.all(side * (block.spot[block.fixed] - self.level) > 0, axis=0) * 1.0
        weight = survival if self.knock.endswith("out") else 1 - survival
        return (weight * value for value in options(self.kind, block.spot[-1], strikes))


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
        The dates that count. By default all: each cell's extreme is then drawn from a Brownian bridge.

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

    def _values(self, block: Block, strikes: Floats) -> Iterator[Floats]:
        sign = SIGNS[self.kind]
        side = -sign if self.floating else sign
        if self.fixings is None:
            path = side * np.log(np.maximum(block.spot, 1e-300))
            draws = block.exponentials()
            reach = np.sqrt(np.diff(path, axis=0) ** 2 + 2 * np.abs(np.diff(block.variation, axis=0)) * draws)
            extreme = np.exp(side * np.max(path[1:] + path[:-1] + reach, axis=0) / 2)
        else:
            extreme = side * np.max(side * block.spot[np.append(0, block.fixed)], axis=0)
        if self.floating:
            return (np.maximum(sign * (block.spot[-1] - strike * extreme), 0.0) for strike in strikes)
        return options(self.kind, extreme, strikes)


@dataclass(frozen=True)
class ForwardStart(Payoff):
    """A call or put whose strike is set later: ``price``'s strike times the underlying at `start`.

    Parameters
    ----------
    start : float
        The date that sets the strike, in years.
    kind : {"call", "put"}, optional
        The option.

    Examples
    --------
    >>> from roughrde import models, payoffs, price
    >>> round(float(price(models.black_scholes(), 1.0, 2.0, payoff=payoffs.ForwardStart(1.0), rng=0).price), 2)
    0.08
    """

    start: float
    kind: str = "call"

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "start", _checks.real("start", self.start, at_least=0))

    def _dates(self, maturity: float) -> Floats:
        return np.array([self.start])

    def _values(self, block: Block, strikes: Floats) -> Iterator[Floats]:
        sign, last, reference = SIGNS[self.kind], block.spot[-1], block.spot[block.fixed[0]]
        return (np.maximum(sign * (last - strike * reference), 0.0) for strike in strikes)


class _OnVariance(Payoff):
    fixings: Fixings

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.fixings == (0.0,):
            raise ValueError("fixings must have a date after 0 for a realised variance, got [0.0]. Add later dates.")

    def _sees_early_levels(self, maturity: float) -> bool:
        return self.fixings is not None

    def _unseen_size(self, strikes: Floats, forwards: Floats) -> Floats:
        return strikes

    def _realised_variance(self, block: Block) -> Floats:
        if self.fixings is None:
            return block.variation[-1] / (block.times[-1] - block.times[0])
        rows = np.append(0, block.fixed)
        returns = np.diff(np.log(block.spot[rows]), axis=0)
        return np.sum(returns**2, axis=0) / (block.times[rows[-1]] - block.times[0])


@dataclass(frozen=True, kw_only=True)
class VarianceSwap(_OnVariance):
    """Pays the realised variance less the strike, both a year. At strike 0 and no rate, this is the fair strike.

    Parameters
    ----------
    fixings : int or sequence of float, optional
        The realised variance is the sum of the squared log returns from time 0 through these dates, over the
        last of them. By default it is the quadratic variation of the logarithm, over the maturity.

    Examples
    --------
    >>> from roughrde import models, payoffs, price
    >>> round(float(price(models.bergomi(xi=0.05), 0.0, 1.0, payoff=payoffs.VarianceSwap(), rng=0).price), 3)
    0.05
    """

    fixings: Fixings = None

    def _least_size(self, strikes: Floats) -> Floats:
        return strikes

    def _values(self, block: Block, strikes: Floats) -> Iterator[Floats]:
        variance = self._realised_variance(block)
        return (variance - strike for strike in strikes)


@dataclass(frozen=True)
class VarianceOption(_OnVariance):
    """A call or put on the realised variance. The strike is a variance, such as ``0.2**2``.

    Parameters
    ----------
    kind : {"call", "put"}, optional
        The option.
    fixings : int or sequence of float, optional
        As for `VarianceSwap`.

    Examples
    --------
    >>> from roughrde import models, payoffs, price
    >>> round(float(price(models.black_scholes(), 0.03, 1.0, payoff=payoffs.VarianceOption(), rng=0).price), 6)
    0.01
    """

    kind: str = "call"
    _: KW_ONLY
    fixings: Fixings = None

    def _values(self, block: Block, strikes: Floats) -> Iterator[Floats]:
        return options(self.kind, self._realised_variance(block), strikes)
