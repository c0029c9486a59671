"""Apply a completed `Layout`: from a table of cells to prices, vols and forwards, before any quote is rejected."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._arrays import Flags, Floats
from .. import kinds
from ..american import American
from ..black import black_price, implied_vol
from ..layouts import DELTAS, Layout
from ..tables.table import Table
from . import contracts, exercise, guessing, strikes, values
from .carry import Carry
from .derived_carry import DerivedCarry
from .early_exercise import AmericanParity, european_prices
from .parity import CoinParity, Parity, pairs_of
from .request import Request
from .values import Values


@dataclass(frozen=True)
class Chain:
    """One element for each row of the table. `sign` is 1 for calls, -1 for puts and 0 if unknown.

    `quoted` is in the table's own measure, and `price` and `vol` are European. `exercised` marks American options that
    are worth no more than exercise at once.
    """

    layout: Layout
    maturity: Floats
    strike: Floats
    sign: Floats
    forward: Floats
    discount: Floats
    quoted: Values
    price: Values
    vol: Values
    exercised: Flags


@dataclass(frozen=True)
class ChainBuilder:
    table: Table
    layout: Layout
    maturity: Floats
    carry: Carry
    underlying: str
    request: Request

    def build(self) -> Chain:
        quoted, stated_sign = self._quotes(), contracts.signs(self.table)
        parity = self._parity(quoted, stated_sign)
        discounts = self.carry.discounts(parity)
        forwards = self.carry.forwards(discounts, parity)
        forward, discount = self.carry.by_row(forwards), self.carry.by_row(discounts)
        strike = self._strikes(quoted, stated_sign, forward, discount)
        sign = self._signs(stated_sign, strike, forward)
        if self._kinds_follow_the_forward and self.request.kind is None:
            self.request.assume("Quotes without a kind are puts below the forward and calls from there up.")

        terms = {"forward": forward, "strike": strike, "discount": discount, "kind": kinds.names(sign)}
        terms["maturity"] = np.where(self.maturity > 0, self.maturity, np.nan)
        american, exercised = isinstance(parity, AmericanParity), np.zeros(len(self.table), bool)
        if self.layout.quoted_as == "vol":
            vols = np.array(quoted[1:])
            price, vol = Values(quoted.roles, *black_price(vol=np.where(vols > 0, vols, np.nan), **terms)), quoted
        else:
            price = quoted = quoted.times(forward * discount) if self.layout.price_unit == "underlying" else quoted
            if isinstance(parity, AmericanParity):
                price, exercised = self._without_premium(quoted, sign, strike, forwards, discounts, parity)
            vol = Values(quoted.roles, *implied_vol(np.array(price[1:]), **terms))
        layout = replace(self.layout, exercise="american" if american else "european")
        return Chain(layout, self.maturity, strike, sign, forward, discount, quoted, price, vol, exercised)

    def _quotes(self) -> Values:
        table, unit = self.table, self.layout.vol_unit
        assert self.layout.quotes is not None
        quoted = values.with_own_mids(table, values.read(table, self.layout.quotes, unit), unit)
        return (
            strikes.wing_vols(table, self.maturity, quoted, self.request) if strikes.has_strategies(table) else quoted
        )

    @cached_property
    def _strikes_before_forwards(self) -> Floats:
        """NaN for strikes that are relative to the forward."""
        form, spot = str(self.layout.strike_as), self.carry.spot
        if np.isnan(spot) and (form == "moneyness" or "spot" in form):
            other = form.replace("spot_", "forward_").replace("moneyness", "forward_moneyness")
            raise ValueError(
                "The table's strikes are relative to the spot, which it does not give. Pass spot, or "
                f"strike_as={other!r} if they are relative to its forwards."
            )
        if form == "moneyness":
            return strikes.moneyness(self.table, form) * spot
        if form == "price":
            return strikes.stated(self.table) / (self.layout.strike_scale or 1)
        return np.full(len(self.table), np.nan)

    def _strikes(self, quoted: Values, sign: Floats, forward: Floats, discount: Floats) -> Floats:
        table, form, strike = self.table, str(self.layout.strike_as), self._strikes_before_forwards
        if form in DELTAS:
            prepaid, fx = forward * discount / self.carry.spot, strikes.is_fx(table, self.underlying)
            strike = strikes.from_deltas(table, form, sign, quoted.mid, self.maturity, forward, prepaid, fx)
        elif form in ("forward_moneyness", "log_moneyness"):
            strike = strikes.moneyness(table, form) * forward
        elif self.layout.quoted_as == "vol" and self.request.strike_as is None:
            guessing.check_strikes_are_prices(strike, forward)
        return _positive(strike)

    @property
    def _kinds_follow_the_forward(self) -> bool:
        return "otm" in (self.layout.kinds or ())

    def _signs(self, stated: Floats, strike: Floats, forward: Floats) -> Floats:
        otm = np.where(np.isnan(forward), 0.0, kinds.out_of_the_money(strike, forward))
        by_side = [otm if kind == "otm" else kinds.SIGNS.get(kind, 0.0) for kind in self.layout.kinds or ("", "")]
        return np.where(stated == 0, np.where(contracts.sides(self.table), by_side[1], by_side[0]), stated)

    def _parity(self, quoted: Values, stated_sign: Floats) -> Parity:
        """The relation between the prices that reveals their carry."""
        table, layout, carry = self.table, self.layout, self.carry
        are_vols, strike = layout.quoted_as == "vol", _positive(self._strikes_before_forwards)
        prices = values.prices_beside(table, quoted) if are_vols else quoted
        if are_vols and layout.derived_from_vols:
            delta = table.numbers("delta")
            terms = np.array([strike, np.where(stated_sign == 0, np.sign(delta), stated_sign), quoted.mid])
            derived = delta if prices is None else prices.usable
            return DerivedCarry(carry.rows, carry.times, terms, derived, prices is not None, carry.spot)
        if prices is None:
            return Parity([None] * len(carry.rows), carry.times)
        # Out-of-the-money options have no partner at their strike.
        sign = stated_sign if self._kinds_follow_the_forward else self._signs(stated_sign, strike, strike)
        mid, spread = np.where(np.isnan(strike), np.nan, prices.usable), prices.ask - prices.bid
        pairs = [pairs_of(strike[rows], sign[rows], mid[rows], spread[rows]) for rows in carry.rows]
        if layout.price_unit == "underlying":
            return CoinParity(pairs, carry.times)
        assert layout.exchange is not None
        early = exercise.american_expiries(table, carry, pairs, layout.exchange, self.underlying, self.request)
        if early.any():
            return AmericanParity(pairs, carry.times, early, carry.spot, carry.on_futures)
        return Parity(pairs, carry.times)

    def _without_premium(
        self, prices: Values, sign: Floats, strike: Floats, forward: Floats, discount: Floats, parity: AmericanParity
    ) -> tuple[Values, Flags]:
        """European prices, and which American ones are worth no more than exercise. The carry is by expiry."""
        carry, request = self.carry, self.request
        request.assume("The early-exercise premium was removed, so the prices and vols are those of European options.")
        if carry.rate_is_implied:
            exercise.check_rate_is_known(parity, request)
        # A forward that follows from the stated spot must keep that spot.
        spot = carry.spot if carry.forwards_follow_spot else parity.spot
        if np.isnan(spot) and not carry.on_futures:
            request.assume("Nothing gives a spot, so each expiry's options are taken to be on its future.")
        spots = forward if carry.on_futures or np.isnan(spot) else np.full_like(forward, spot)
        rate = -np.log(discount) / carry.times
        options = American(carry.times, spots, rate, rate - np.log(forward / spots) / carry.times, parity.early)
        position = carry.by_row(np.arange(len(forward), dtype=float))
        known, expiry = np.isfinite(position), np.nan_to_num(position).astype(np.intp)
        european = european_prices(options, expiry, sign, np.where(known, strike, np.nan), prices)
        exercised = parity.early[expiry] & np.isnan(european.mid) & (prices.mid <= sign * (spots[expiry] - strike))
        return european, exercised


def _positive(strike: Floats) -> Floats:
    return np.where(strike > 0, strike, np.nan)
