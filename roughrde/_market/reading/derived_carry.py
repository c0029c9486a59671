"""The carry that a vendor used, where its surface gives no forward but has prices or deltas beside the vols."""

from typing import NamedTuple

import numpy as np
import scipy

from ..._arrays import Floats
from .. import kinds
from ..black import black_price
from .carry import ChainCarry
from .parity import Parity

_FEWEST_QUOTES = 3  # one more than the unknowns, a forward and a rate
# The puts are taken to be American if the calls alone fit this many times better than all the quotes.
_BETTER_FIT = 3


class _Estimate(NamedTuple):
    forward: float = np.nan
    rate: float = np.nan  # from deltas, this is the dividend yield
    error: float = np.nan  # the standard deviation of the residuals


class DerivedCarry(Parity):
    """Finds each expiry's forward and rate by least squares, so that Black's formula gives the vendor's numbers.

    `quotes` has four rows: the strikes, the signs, the vols, and what the vendor derived from them. That is its prices
    if `are_prices`, and otherwise its spot deltas in percent. Deltas give a rate only with a spot.
    """

    def __init__(self, carry: ChainCarry, quotes: Floats, are_prices: bool) -> None:
        super().__init__([None] * len(carry.rows), carry.maturities)
        self.source, self._are_prices = f"the {'prices' if are_prices else 'deltas'} beside the vols", are_prices
        usable = np.all(np.abs(quotes) > 0, axis=0) & (quotes[2] > 0)
        expiries = zip(carry.rows, carry.maturities, strict=True)
        estimates = [self._estimate(quotes[:, rows[usable[rows]]], maturity) for rows, maturity in expiries]
        self._forward, rate, _ = np.array(estimates).T
        if not are_prices:
            rate = rate + np.log(self._forward / carry.spot) / carry.maturities  # r = q + log(F / S) / T
        self.rate_estimates = np.nan_to_num(rate), np.where(np.isnan(rate), np.inf, 0.0)

    def rates(self) -> Floats:
        return np.where(np.isfinite(self.rate_estimates[1]), self.rate_estimates[0], np.nan)

    def forwards(self, discount: Floats) -> Floats:
        return np.asarray(self._forward)

    def half_spreads(self, discount: Floats) -> Floats:
        return np.zeros_like(discount)

    def _estimate(self, quotes: Floats, maturity: float) -> _Estimate:
        """Estimate the carry from all the quotes, or from the calls alone if they fit much better.

        An American put's early-exercise premium would pass for a lower rate.
        """
        of_all, of_calls = (
            self._least_squares(quotes, maturity),
            self._least_squares(quotes[:, quotes[1] > 0], maturity),
        )
        return of_calls if _BETTER_FIT * of_calls.error < of_all.error else of_all

    def _least_squares(self, quotes: Floats, maturity: float) -> _Estimate:
        """The unknowns are the logarithm of the forward over the median strike, and the rate."""
        strike, sign, vol, derived = quotes
        if len(strike) < _FEWEST_QUOTES:
            return _Estimate()
        level, total_vol = float(np.median(strike)), vol * np.sqrt(maturity)

        def errors(unknowns: Floats) -> Floats:
            forward, discount = level * np.exp(unknowns[0]), np.exp(-maturity * unknowns[1])
            if self._are_prices:
                prices = discount * black_price(forward, strike, maturity, vol, kind=kinds.names(sign))
                return np.asarray((prices - derived) / level)
            d1 = np.log(forward / strike) / total_vol + total_vol / 2
            return np.asarray(discount * scipy.special.ndtr(sign * d1) - np.abs(derived) / 100)

        if not np.isfinite(errors(np.zeros(2)) ** 4).all():  # Absurd numbers would overflow in the solver.
            return _Estimate()
        fit = scipy.optimize.least_squares(errors, np.zeros(2), bounds=(-1, 1), gtol=1e-15)
        sum_of_squares = 2 * fit.cost
        error = float(np.sqrt(sum_of_squares / (len(strike) - len(fit.x))))
        return _Estimate(level * float(np.exp(fit.x[0])), float(fit.x[1]), error)
