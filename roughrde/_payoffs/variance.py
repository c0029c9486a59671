"""Swaps and options on the realised variance."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass

import numpy as np

from .._arrays import Floats
from .base import Fixings, Payoff, option_payoffs
from .observed import SMALLEST_PRICE, ObservedPaths


class _OnVariance(Payoff):
    """The base of contracts on the annualised realised variance. Their strikes are variances too."""

    fixings: Fixings

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.fixings == (0.0,):
            raise ValueError("fixings must have a date after 0 for a realised variance, got [0.0]. Add later dates.")

    def _sees_early_levels(self, maturity: float) -> bool:
        return self.fixings is not None

    def _tail_payoff(self, strikes: Floats, forwards: Floats, maturity: float) -> Floats:
        return strikes

    def _realised_variance(self, paths: ObservedPaths) -> Floats:
        if self.fixings is None:
            return _quadratic_variation(paths) / (paths.times[-1] - paths.times[0])
        rows = np.append(0, paths.fixed)
        returns = np.diff(np.log(paths.spot[rows]), axis=0)
        return np.sum(returns**2, axis=0) / (paths.times[rows[-1]] - paths.times[0])


def _quadratic_variation(paths: ObservedPaths) -> Floats:
    """The quadratic variation of log(spot) up to maturity.

    With cash dividends, spot = M + escrow, where M is the simulated part. So d<log spot> = (M / spot)**2 d<log M>,
    which is integrated by the trapezoidal rule, and each dividend adds the square of its log return.
    """
    if not paths.escrow.any():
        return paths.variation[-1]
    weights = (1 - paths.escrow[:, None] / np.maximum(paths.spot, SMALLEST_PRICE)) ** 2
    diffusive = np.sum(np.diff(paths.variation, axis=0) * (weights[1:] + weights[:-1]) / 2, axis=0)
    cum_dividend = np.flatnonzero(np.diff(paths.times) == 0)
    drops = np.log(paths.spot[cum_dividend + 1] / paths.spot[cum_dividend])
    return diffusive + np.sum(drops**2, axis=0)


@dataclass(frozen=True, kw_only=True)
class VarianceSwap(_OnVariance):
    r"""Pays the annualised realised variance less the strike, which is a variance too.

    Parameters
    ----------
    fixings : int or sequence of float, optional
        The realised variance is the sum of the squared log returns from time 0 through these dates, divided
        by the last of them. By default it is the quadratic variation of the logarithm, divided by the maturity. In
        both cases the drop on an ex-dividend date counts as a return.

    Notes
    -----
    At a strike of 0 and without discounting, the price is the swap's fair strike. Under continuous monitoring and
    without cash dividends, that is the mean of the forward variance curve :math:`\xi`,

    .. math:: K = \frac{1}{T} \int_0^T \xi(t) \, dt,

    which a strip of European options replicates [1]_. `~roughrde.forward_variance` reads that curve from quotes.

    References
    ----------
    .. [1] Demeterfi, K., Derman, E., Kamal, M. and Zou, J., "More than you ever wanted to know about volatility swaps",
       Goldman Sachs Quantitative Strategies Research Notes, 1999.

    Examples
    --------
    >>> from roughrde import models, payoffs, price
    >>> round(float(price(models.bergomi(xi=0.05), 0.0, 1.0, payoff=payoffs.VarianceSwap(), rng=0).price), 3)
    0.05
    """

    fixings: Fixings = None

    def _least_price_scale(self, strikes: Floats) -> Floats:
        return strikes

    def _values(self, paths: ObservedPaths, strikes: Floats) -> Iterator[Floats]:
        variance = self._realised_variance(paths)
        return (variance - strike for strike in strikes)


@dataclass(frozen=True)
class VarianceOption(_OnVariance):
    """A call or put on the realised variance. The strike is a variance, such as ``0.2**2``.

    Parameters
    ----------
    kind : {"call", "put"}, optional
        Whether it is a call or a put.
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

    def _values(self, paths: ObservedPaths, strikes: Floats) -> Iterator[Floats]:
        return option_payoffs(self.kind, self._realised_variance(paths), strikes)
