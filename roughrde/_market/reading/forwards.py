"""Forwards and discount factors: from the caller, else the table, else parity, else zero rates."""

from collections.abc import Callable

import numpy as np

from ..._arrays import Floats
from ..tables.table import Table
from . import parity
from .request import Request
from .yields import Yields

_STALE_SPOT = 0.005  # how far a table's spot may be from the one at which its options were quoted


def stated(table: Table, role: str) -> Floats:
    """A column's positive numbers, or else the number that the text above the rows gives."""
    values = table.numbers(role)
    if role == "underlying_price" and np.isnan(values).all():
        values = (table.numbers("spot_bid") + table.numbers("spot_ask")) / 2
    if np.isnan(values).all():
        values = table.numbers(f"title {role}")
    return np.where(values > 0, values, np.nan)


def middle(values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if known.size else np.nan


class Expiries:
    """The rows of each maturity, and what the table and the caller say of its carry."""

    def __init__(self, table: Table, maturity: Floats, request: Request) -> None:
        self._table, self._request, self._yields = table, request, Yields(table, request)
        self.times = np.unique(maturity[maturity > 0])
        self.rows = [np.flatnonzero(maturity == time) for time in self.times]
        self.forward = self._each(stated(table, "forward"))
        prices = self._each(stated(table, "underlying_price"))
        known = prices[np.isfinite(prices)]
        # Options on futures, coins among them, have a different underlying for each expiry.
        if known.size and (table.lists_coins() or np.ptp(known) > 0.003 * known[0]):
            request.assume("The underlying's price belongs to each expiry, so it is that expiry's forward.")
            self.forward, known = _first_known(self.forward, prices), known[:0]
        spot = middle(stated(table, "spot"))
        self.spot = request.spot or (middle(known) if np.isnan(spot) else spot)

    def _each(self, values: Floats) -> Floats:
        return np.array([middle(values[rows]) for rows in self.rows])

    def by_row(self, values: Floats) -> Floats:
        result = np.full(len(self._table), np.nan)
        for rows, value in zip(self.rows, values, strict=True):
            result[rows] = value
        return result

    def rough_forward(self) -> Floats:
        """For each row, the stated forward or else the spot."""
        return self.by_row(np.where(np.isnan(self.forward), self.spot, self.forward))

    def _yield(self, role: str, given: float | None, by_parity: Callable[[], tuple[Floats, Floats]]) -> Floats:
        """`by_parity` gives each expiry's estimate of the yield, and its variance."""
        if given is not None:
            return np.full(len(self.times), given)

        def estimate() -> tuple[Floats, Floats]:
            implied, variance = by_parity()
            return self.by_row(implied), self.by_row(variance)

        return self._each(self._yields.decimals(role, estimate))

    def discounts(self, pairs: list[parity.Pairs | None]) -> Floats:
        request = self._request
        rate = self._yield("rate", request.rate, lambda: parity.separate_rates(pairs, self.times))
        discount = np.exp(-rate * self.times)
        if request.rate is None:
            discount = _first_known(self._each(stated(self._table, "discount")), discount)
        if not np.isnan(discount).any():
            return discount
        rate = _first_known(-np.log(discount) / self.times, parity.rates(pairs, self.times))
        known = np.isfinite(rate)
        if not known.any():
            request.assume("Nothing gives an interest rate, so it is zero.")
            return np.ones_like(rate)
        if np.isnan(discount[known]).any():
            request.assume("Discount factors come from put-call parity.")
        if not known.all():
            request.assume(f"Rates are interpolated for {np.sum(~known)} of {len(known)} expiries.")
        return _first_known(discount, np.exp(-np.interp(self.times, self.times[known], rate[known]) * self.times))

    def forwards(self, discount: Floats, by_parity: Floats) -> Floats:
        request = self._request
        implied = np.log(self.spot / (by_parity * discount)) / self.times
        dividend = self._yield("dividend", request.dividend, lambda: (implied, (_STALE_SPOT / self.times) ** 2))
        carried = self.spot * np.exp(-dividend * self.times) / discount
        order = (carried, self.forward) if request.dividend is not None else (self.forward, carried)
        given = _first_known(*order)
        if request.dividend is not None and np.isnan(self.spot):
            raise ValueError("dividend gives forwards only with a spot. Pass spot too, or leave dividend out.")
        if np.any(np.isnan(given) & np.isfinite(by_parity)):
            request.assume("Forwards come from put-call parity.")
        forward = _first_known(given, by_parity)
        return self._completed(forward, discount) if np.isnan(forward).any() else forward

    def _completed(self, forward: Floats, discount: Floats) -> Floats:
        known = np.isfinite(forward)
        if not known.any():
            if np.isnan(self.spot):
                raise ValueError(
                    "The table gives no spot or forward, and no call and put at one strike from which to "
                    "find it. Pass spot, or name a column with columns={'forward': ...}."
                )
            self._request.assume("Nothing gives a dividend yield, so it is zero.")
            return np.asarray(self.spot / discount)
        self._request.assume(f"Forwards are interpolated for {np.sum(~known)} of {len(known)} expiries.")
        # The prepaid forward decays at the dividend yield, which is continued past the last one known.
        times, prepaid = self.times[known], np.log(forward * discount)[known]
        if np.isfinite(self.spot):
            times, prepaid = np.r_[0, times], np.r_[np.log(self.spot), prepaid]
        span = times[-1] - times[0]
        slope = (prepaid[-1] - prepaid[0]) / span if span > 0.1 else 0.0
        beyond = self.times - np.clip(self.times, times[0], times[-1])
        return _first_known(forward, np.exp(np.interp(self.times, times, prepaid) + slope * beyond) / discount)


def _first_known(first: Floats, second: Floats) -> Floats:
    return np.where(np.isnan(first), second, first)
