"""Forwards and discount factors: from the caller, else the table, else parity, else zero rates."""

from collections.abc import Callable

import numpy as np

from ..._arrays import Flags, Floats
from ..exchanges import COINS, VOLATILITY_INDICES, Exchange
from ..tables.dates import DAYS_A_YEAR
from ..tables.table import Table
from .parity import TERM_SCATTER, Parity
from .request import Request
from .values import middle
from .yields import Yields

_STALE_SPOT = 0.005  # how far a table's spot may be from the one at which its options were quoted
_ONE_SPOT = 0.003  # how far a spot may move while a chain is being downloaded
_SHORTEST_SPAN = 0.1  # years of forwards that show a dividend yield
_STANDARD_ERRORS = 3


def stated(table: Table, role: str) -> Floats:
    """A column's positive numbers, or else the number that the text above the rows gives."""
    values = table.numbers(role)
    if role == "underlying_price" and np.isnan(values).all():
        values = (table.numbers("spot_bid") + table.numbers("spot_ask")) / 2
    if np.isnan(values).all():
        values = table.numbers(f"title {role}")
    return np.where(values > 0, values, np.nan)


class Carry:
    """The rows of each maturity, and what the table and the caller say of its forward and discount factor.

    `forward` is NaN where nothing states it. `on_futures` says that each expiry has an underlying of its own.
    """

    def __init__(self, table: Table, maturity: Floats, exchange: Exchange, underlying: str, request: Request) -> None:
        self._table, self._request, self._yields = table, request, Yields(table, request)
        self._volatility_index = underlying if underlying in VOLATILITY_INDICES else None
        self.times = np.unique(maturity[maturity > 0])
        self.rows = [np.flatnonzero(maturity == time) for time in self.times]
        self.forward = self._each(stated(table, "forward"))
        prices = self._each(stated(table, "underlying_price"))
        known = prices[np.isfinite(prices)]
        differ = known.size > 0 and np.ptp(known) > (0 if exchange is COINS else _ONE_SPOT * known[0])
        self.on_futures = bool(differ or (exchange is COINS and known.size == 1))
        if self.on_futures:
            request.assume("The underlying's price belongs to each expiry, so it is that expiry's forward.")
            self.forward, known = _first_known(self.forward, prices), known[:0]
        spot = middle(stated(table, "spot"))
        self.spot = request.spot or (middle(known) if np.isnan(spot) else spot)
        self.rate_is_implied = self.forwards_follow_spot = False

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

    def discounts(self, parity: Parity) -> Floats:
        request = self._request
        rate = self._yield("rate", request.rate, lambda: (parity.own_rates[0], parity.own_rates[1] + TERM_SCATTER**2))
        discount = np.exp(-rate * self.times)
        if request.rate is None:
            discount = _first_known(self._each(stated(self._table, "discount")), discount)
        if not np.isnan(discount).all():
            self._compare_rates(-np.log(discount) / self.times, parity)
        if not np.isnan(discount).any():
            return discount
        self.rate_is_implied = bool(np.isnan(discount).all())
        rate = _first_known(-np.log(discount) / self.times, parity.rates())
        known = np.isfinite(rate)
        if not known.any():
            request.assume("Nothing gives an interest rate, so it is zero.")
            return np.ones_like(rate)
        if np.isnan(discount[known]).any():
            request.assume(f"Discount factors come from {parity.source}.")
        if not known.all():
            request.assume(f"Rates are interpolated for {np.sum(~known)} of {len(known)} expiries.")
        return _first_known(discount, np.exp(-np.interp(self.times, self.times[known], rate[known]) * self.times))

    def _compare_rates(self, rate: Floats, parity: Parity) -> None:
        implied, variance = parity.own_rates
        telling = np.isfinite(rate + variance) & (variance < TERM_SCATTER**2)
        apart = telling & (np.abs(rate - implied) > TERM_SCATTER + _STANDARD_ERRORS * np.sqrt(variance))
        if _most(apart, telling):
            i = np.flatnonzero(apart)[-1]
            given = self._request.rate is not None
            fix = "leave rate out" if given else "pass columns={'rate': None, 'discount': None}"
            self._request.warn(
                f"At {self._days(i)}, the stated rate is {rate[i] + 0.0:.2%} but {parity.source} gives "
                f"{implied[i]:.2%}. The stated rate was used. To go by the quotes, {fix}."
            )

    def forwards(self, discount: Floats, parity: Parity) -> Floats:
        by_parity = parity.forwards(discount)
        carried = self._carried(discount, by_parity)
        caller_first = self._request.dividend is not None
        given = _first_known(*((carried, self.forward) if caller_first else (self.forward, carried)))
        if np.any(np.abs(carried / self.forward - 1) > _STALE_SPOT):
            used = "The dividend yield was" if caller_first else "The forwards were"
            self._request.assume(f"The table's forwards do not follow from the spot and the rates. {used} used.")
        self.forwards_follow_spot = bool(np.any(given == carried))
        self._compare_forwards(given, by_parity, parity.leeways(discount), parity.source)
        if np.any(np.isnan(given) & np.isfinite(by_parity)):
            self._request.assume(f"Forwards come from {parity.source}.")
        forward = _first_known(given, by_parity)
        return self._completed(forward, discount) if np.isnan(forward).any() else forward

    def _carried(self, discount: Floats, by_parity: Floats) -> Floats:
        """The forwards that follow from the spot and a dividend yield."""
        given = self._request.dividend
        if self._volatility_index:
            if given is not None:
                raise ValueError(
                    f"dividend gives no forwards for {self._volatility_index}, whose forwards are its futures and do "
                    "not follow from its level. Leave dividend out."
                )
            return np.full(len(self.times), np.nan)
        if given is not None and np.isnan(self.spot):
            raise ValueError("dividend gives forwards only with a spot. Pass spot too, or leave dividend out.")
        implied = np.log(self.spot / (by_parity * discount)) / self.times
        dividend = self._yield("dividend", given, lambda: (implied, (_STALE_SPOT / self.times) ** 2))
        return np.asarray(self.spot * np.exp(-dividend * self.times) / discount)

    def _compare_forwards(self, given: Floats, by_parity: Floats, leeway: Floats, source: str) -> None:
        gap = np.nan_to_num(np.abs(given - by_parity) - leeway) / np.nan_to_num(given, nan=1.0)
        i = int(gap.argmax())
        if not gap[i] > _STALE_SPOT / 10:
            return
        roles = [role for role in ("forward", "dividend") if self._table.has(role) or self._table.has(f"title {role}")]
        ignored = dict.fromkeys(roles + ["spot"] * self.on_futures)
        fixes = ["leave dividend out"] * (self._request.dividend is not None) + [f"pass columns={ignored}"] * bool(
            ignored
        )
        # A gap that a stale spot explains is common, and is only recorded.
        (self._request.warn if gap[i] > _STALE_SPOT else self._request.assume)(
            f"At {self._days(i)}, the stated carry gives a forward of {given[i]:.6g} but {source} gives "
            f"{by_parity[i]:.6g}. The stated carry was used. To go by the quotes, {' and '.join(fixes)}."
        )

    def _days(self, expiry: int) -> str:
        return f"{DAYS_A_YEAR * self.times[expiry]:.4g} days"

    def _completed(self, forward: Floats, discount: Floats) -> Floats:
        known = np.isfinite(forward)
        if self._volatility_index:
            return self._futures_completed(forward, known)
        if not known.any():
            if np.isnan(self.spot):
                raise ValueError(
                    "The table gives no spot or forward, and no call and put at one strike from which to "
                    "find it. Pass spot, with rate and dividend unless they are zero, or name a column with "
                    "columns={'forward': ...}."
                )
            self._request.assume("Nothing gives a dividend yield, so it is zero.")
            return np.asarray(self.spot / discount)
        self._request.assume(f"Forwards are interpolated for {np.sum(~known)} of {len(known)} expiries.")
        # The prepaid forward decays at the dividend yield, which is continued past the last one known.
        times, prepaid = self.times[known], np.log(forward * discount)[known]
        if np.isfinite(self.spot):
            times, prepaid = np.r_[0, times], np.r_[np.log(self.spot), prepaid]
        span = times[-1] - times[0]
        slope = (prepaid[-1] - prepaid[0]) / span if span > _SHORTEST_SPAN else 0.0
        beyond = self.times - np.clip(self.times, times[0], times[-1])
        return _first_known(forward, np.exp(np.interp(self.times, times, prepaid) + slope * beyond) / discount)

    def _futures_completed(self, forward: Floats, known: Flags) -> Floats:
        if not known.any():
            raise ValueError(
                f"The forwards of {self._volatility_index} options are its futures, which its level does not give, "
                "and the table has no call and put at one strike. Add a column of the futures, headed 'forward'."
            )
        self._request.assume(
            f"Nothing gives the future for {np.sum(~known)} of {len(known)} expiries, whose quotes count as incomplete."
        )
        return forward


def _most(flags: Flags, among: Flags) -> bool:
    return bool(2 * flags.sum() > among.sum())


def _first_known(first: Floats, second: Floats) -> Floats:
    return np.where(np.isnan(first), second, first)
