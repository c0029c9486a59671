"""Forwards and discount factors: from the caller, else the table, else parity, else zero rates."""

from collections.abc import Callable

import numpy as np

from ..._arrays import Flags, Floats
from ..exchanges import CRYPTO, VOLATILITY_INDICES, Exchange
from ..tables import DAYS_A_YEAR, Table
from .parity import TERM_RATE_STD, Parity
from .request import ReadRequest
from .values import known_median
from .yields import Yields

_STALE_SPOT = 0.005  # how far a table's spot may be from the one at which its options were quoted
_SPOT_DRIFT = 0.003  # how far a spot may move while a chain is being downloaded
_SHORTEST_SPAN = 0.1  # years. Forwards that span less show no dividend yield to extrapolate with.
_NEGLIGIBLE_GAP = _STALE_SPOT / 10  # between a stated forward and that of parity, as a share
_STANDARD_ERRORS = 3  # by which a stated rate must differ from that of parity, beyond TERM_RATE_STD, for a warning


def _positive_numbers(table: Table, role: str) -> Floats:
    """A column's positive numbers, or else the number that the text above the rows gives."""
    values = table.numbers(role)
    if role == "underlying_price" and np.isnan(values).all():
        values = (table.numbers("spot_bid") + table.numbers("spot_ask")) / 2
    if np.isnan(values).all():
        values = table.numbers(f"title {role}")
    return np.where(values > 0, values, np.nan)


class ChainCarry:
    """The rows of each expiry, and what the table and the caller say of its forward and discount factor.

    Attributes
    ----------
    maturities, rows
        By expiry: the time in years, and the table's rows.
    forward
        By expiry: the forward that the table states, or NaN.
    spot
        The caller's or the table's, or NaN.
    on_futures
        Whether each expiry has an underlying of its own, whose price is then its forward.
    rate_is_implied, forwards_follow_spot
        Set by `discounts` and `forwards`: whether no rate was stated, and whether a forward came from the spot.
    """

    def __init__(
        self, table: Table, maturity: Floats, exchange: Exchange, underlying: str, request: ReadRequest
    ) -> None:
        self._table, self._request, self._yields = table, request, Yields(table, request)
        self._volatility_index = underlying if underlying in VOLATILITY_INDICES else None
        self.maturities = np.unique(maturity[maturity > 0])
        self.rows = [np.flatnonzero(maturity == time) for time in self.maturities]
        self.forward = self._by_expiry(_positive_numbers(table, "forward"))
        prices = self._by_expiry(_positive_numbers(table, "underlying_price"))
        known = prices[np.isfinite(prices)]
        # A price that differs between expiries is that of each one's future. For coins, so is that of a single expiry.
        if exchange is CRYPTO:
            self.on_futures = known.size == 1 or len(set(known)) > 1
        else:
            self.on_futures = bool(known.size > 0 and np.ptp(known) > _SPOT_DRIFT * known[0])
        if self.on_futures:
            request.assume("The underlying's price belongs to each expiry, so it is that expiry's forward.")
            self.forward, known = _first_known(self.forward, prices), known[:0]
        spot = known_median(_positive_numbers(table, "spot"))
        self.spot = request.spot or (known_median(known) if np.isnan(spot) else spot)
        self.rate_is_implied = self.forwards_follow_spot = False

    def _by_expiry(self, values: Floats) -> Floats:
        """The median of each expiry's rows."""
        return np.array([known_median(values[rows]) for rows in self.rows])

    def by_row(self, values: Floats) -> Floats:
        """Values by expiry, repeated for each of its rows. Rows without a positive maturity get NaN."""
        result = np.full(len(self._table), np.nan)
        for rows, value in zip(self.rows, values, strict=True):
            result[rows] = value
        return result

    def approximate_forward(self) -> Floats:
        """For each row, the stated forward or else the spot."""
        return self.by_row(np.where(np.isnan(self.forward), self.spot, self.forward))

    def _yield(self, role: str, given: float | None, by_parity: Callable[[], tuple[Floats, Floats]]) -> Floats:
        """The "rate" or the "dividend" yield by expiry: `given` by the caller, or else the table's as a decimal.

        `by_parity` gives each expiry's estimate of the yield and its variance, in case the table's unit is in doubt.
        """
        if given is not None:
            return np.full(len(self.maturities), given)

        def estimate() -> tuple[Floats, Floats]:
            implied, variance = by_parity()
            return self.by_row(implied), self.by_row(variance)

        return self._by_expiry(self._yields.decimals(role, estimate))

    def discounts(self, parity: Parity) -> Floats:
        """Each expiry's discount factor."""
        request = self._request

        def by_parity() -> tuple[Floats, Floats]:
            rate, variance = parity.rate_estimates
            return rate, variance + TERM_RATE_STD**2

        rate = self._yield("rate", request.rate, by_parity)
        discount = np.exp(-rate * self.maturities)
        if request.rate is None:
            discount = _first_known(self._by_expiry(_positive_numbers(self._table, "discount")), discount)
        if not np.isnan(discount).all():
            self._compare_rates(-np.log(discount) / self.maturities, parity)
        if not np.isnan(discount).any():
            return discount
        self.rate_is_implied = bool(np.isnan(discount).all())
        rate = _first_known(-np.log(discount) / self.maturities, parity.rates())
        known = np.isfinite(rate)
        if not known.any():
            request.assume("Nothing gives an interest rate, so it is zero.")
            return np.ones_like(rate)
        if np.isnan(discount[known]).any():
            request.assume(f"Discount factors come from {parity.source}.")
        if not known.all():
            request.assume(f"Rates are interpolated for {np.sum(~known)} of {len(known)} expiries.")
        rate = np.interp(self.maturities, self.maturities[known], rate[known])
        return _first_known(discount, np.exp(-rate * self.maturities))

    def _compare_rates(self, rate: Floats, parity: Parity) -> None:
        """Warn if the stated rate is far from that of parity, at most of the expiries where parity is precise."""
        implied, variance = parity.rate_estimates
        precise = np.isfinite(rate + variance) & (variance < TERM_RATE_STD**2)
        apart = precise & (np.abs(rate - implied) > TERM_RATE_STD + _STANDARD_ERRORS * np.sqrt(variance))
        if apart.sum() > precise.sum() / 2:
            i = np.flatnonzero(apart)[-1]
            given = self._request.rate is not None
            fix = "leave rate out" if given else "pass columns={'rate': None, 'discount': None}"
            self._request.warn(
                f"At {self._days(i)}, the stated rate is {rate[i] + 0.0:.2%} but {parity.source} gives "
                f"{implied[i]:.2%}. The stated rate was used. To go by the quotes, {fix}."
            )

    def forwards(self, discount: Floats, parity: Parity) -> Floats:
        """Each expiry's forward, given its discount factor."""
        by_parity = parity.forwards(discount)
        from_spot = self._forwards_from_spot(discount, by_parity)
        caller_first = self._request.dividend is not None
        given = _first_known(from_spot, self.forward) if caller_first else _first_known(self.forward, from_spot)
        if np.any(np.abs(from_spot / self.forward - 1) > _STALE_SPOT):
            used = "The dividend yield was" if caller_first else "The forwards were"
            self._request.assume(f"The table's forwards do not follow from the spot and the rates. {used} used.")
        self.forwards_follow_spot = bool(np.any(given == from_spot))
        self._compare_forwards(given, by_parity, parity.half_spreads(discount), parity.source)
        if np.any(np.isnan(given) & np.isfinite(by_parity)):
            self._request.assume(f"Forwards come from {parity.source}.")
        forward = _first_known(given, by_parity)
        return self._completed(forward, discount) if np.isnan(forward).any() else forward

    def _forwards_from_spot(self, discount: Floats, by_parity: Floats) -> Floats:
        """The forwards S exp(-q T) / discount that follow from the spot and a dividend yield, or NaN."""
        given = self._request.dividend
        if self._volatility_index:
            if given is not None:
                raise ValueError(
                    f"dividend gives no forwards for {self._volatility_index}, whose forwards are its futures and do "
                    "not follow from its level. Leave dividend out."
                )
            return np.full(len(self.maturities), np.nan)
        if given is not None and np.isnan(self.spot):
            raise ValueError("dividend gives forwards only with a spot. Pass spot too, or leave dividend out.")
        implied = np.log(self.spot / (by_parity * discount)) / self.maturities
        variance = (_STALE_SPOT / self.maturities) ** 2  # of that yield, which is only as good as the spot
        dividend = self._yield("dividend", given, lambda: (implied, variance))
        return np.asarray(self.spot * np.exp(-dividend * self.maturities) / discount)

    def _compare_forwards(self, given: Floats, by_parity: Floats, half_spread: Floats, source: str) -> None:
        """Report the stated forward that lies furthest outside what the bids and asks allow."""
        gap = np.nan_to_num(np.abs(given - by_parity) - half_spread) / np.nan_to_num(given, nan=1.0)
        i = int(gap.argmax())
        if not gap[i] > _NEGLIGIBLE_GAP:
            return
        roles = [role for role in ("forward", "dividend") if self._table.has(role) or self._table.has(f"title {role}")]
        if self.on_futures:
            roles.append("spot")  # Ignoring the spot also ignores the underlying's prices, which gave the forwards.
        fixes = [] if self._request.dividend is None else ["leave dividend out"]
        if roles:
            fixes.append(f"pass columns={dict.fromkeys(roles)}")
        # A gap that a stale spot explains is common, and is only recorded.
        report = self._request.warn if gap[i] > _STALE_SPOT else self._request.assume
        report(
            f"At {self._days(i)}, the stated carry gives a forward of {given[i]:.6g} but {source} gives "
            f"{by_parity[i]:.6g}. The stated carry was used. To go by the quotes, {' and '.join(fixes)}."
        )

    def _days(self, expiry: int) -> str:
        return f"{DAYS_A_YEAR * self.maturities[expiry]:.4g} days"

    def _completed(self, forward: Floats, discount: Floats) -> Floats:
        """Fill in the forwards that are still unknown, by interpolating the log prepaid forward, log(F discount)."""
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
        times, log_prepaid = self.maturities[known], np.log(forward * discount)[known]
        if np.isfinite(self.spot):
            times, log_prepaid = np.r_[0, times], np.r_[np.log(self.spot), log_prepaid]
        span = times[-1] - times[0]
        slope = (log_prepaid[-1] - log_prepaid[0]) / span if span > _SHORTEST_SPAN else 0.0
        beyond = self.maturities - np.clip(self.maturities, times[0], times[-1])
        prepaid = np.exp(np.interp(self.maturities, times, log_prepaid) + slope * beyond)
        return _first_known(forward, prepaid / discount)

    def _futures_completed(self, forward: Floats, known: Flags) -> Floats:
        """A volatility index's futures cannot be interpolated, so the unknown ones stay NaN."""
        if not known.any():
            raise ValueError(
                f"The forwards of {self._volatility_index} options are its futures, which its level does not give, "
                "and the table has no call and put at one strike. Add a column of the futures, headed 'forward'."
            )
        self._request.assume(
            f"Nothing gives the future for {np.sum(~known)} of {len(known)} expiries, whose quotes count as incomplete."
        )
        return forward


def _first_known(first: Floats, second: Floats) -> Floats:
    return np.where(np.isnan(first), second, first)
