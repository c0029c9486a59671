"""Apply a completed `Layout`: from a table of cells to prices, vols and forwards, before any quote is rejected."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._arrays import Flags, Floats
from .. import kinds
from ..american import AmericanOptions
from ..black import black_price, implied_vol
from ..layouts import DELTAS, Layout
from ..tables import Table
from . import contracts, exercise, guessing, strikes, values
from .carry import ChainCarry
from .derived_carry import DerivedCarry
from .early_exercise import AmericanParity, european_prices
from .parity import CoinParity, Parity, pairs_by_expiry
from .request import ReadRequest
from .values import QuoteValues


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
    quoted: QuoteValues
    price: QuoteValues
    vol: QuoteValues
    exercised: Flags


@dataclass(frozen=True)
class ChainBuilder:
    """Builds the `Chain` of a table. The carry comes first, since strikes and kinds may be relative to the forward."""

    table: Table
    layout: Layout
    maturity: Floats
    carry: ChainCarry
    underlying: str
    request: ReadRequest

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
        exercised = np.zeros(len(self.table), bool)
        if self.layout.quoted_as == "vol":
            vol = quoted
            price = QuoteValues(quoted.roles, *black_price(vol=_positive(vol.stacked), **terms))
        else:
            if self.layout.price_unit == "underlying":
                quoted = quoted.scaled(forward * discount)
            price = quoted
            if isinstance(parity, AmericanParity):
                price, exercised = self._without_premium(quoted, sign, strike, forwards, discounts, parity)
            vol = QuoteValues(quoted.roles, *implied_vol(price.stacked, **terms))
        layout = replace(self.layout, exercise="american" if isinstance(parity, AmericanParity) else "european")
        return Chain(layout, self.maturity, strike, sign, forward, discount, quoted, price, vol, exercised)

    def _quotes(self) -> QuoteValues:
        table, unit = self.table, self.layout.vol_unit
        assert self.layout.quotes is not None
        quoted = values.with_own_mids(table, values.read(table, self.layout.quotes, unit), unit)
        if strikes.has_strategies(table):
            return strikes.wing_vols(table, self.maturity, quoted, self.request)
        return quoted

    @cached_property
    def _strikes_before_forwards(self) -> Floats:
        """The strikes as prices, or NaN if they are relative to the forward, which is not known yet."""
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

    def _strikes(self, quoted: QuoteValues, sign: Floats, forward: Floats, discount: Floats) -> Floats:
        """The strikes as prices, in whatever form the table gives them."""
        table, form, strike = self.table, str(self.layout.strike_as), self._strikes_before_forwards
        if form in DELTAS:
            dividend_discount = forward * discount / self.carry.spot  # exp(-q T)
            fx = strikes.is_fx(table, self.underlying)
            strike = strikes.from_deltas(table, form, sign, quoted.mid, self.maturity, forward, dividend_discount, fx)
        elif form in ("forward_moneyness", "log_moneyness"):
            strike = strikes.moneyness(table, form) * forward
        elif self.layout.quoted_as == "vol" and self.request.strike_as is None:
            guessing.check_strikes_are_prices(strike, forward)
        return _positive(strike)

    @property
    def _kinds_follow_the_forward(self) -> bool:
        return "otm" in (self.layout.kinds or ())

    def _signs(self, stated: Floats, strike: Floats, forward: Floats) -> Floats:
        """The stated signs, completed with the layout's kinds for the rows that state none."""
        otm = np.where(np.isnan(forward), 0.0, kinds.out_of_the_money(strike, forward))
        first, second = (otm if kind == "otm" else kinds.SIGNS.get(kind, 0.0) for kind in self.layout.kinds or ("", ""))
        return np.where(stated == 0, np.where(contracts.second_in_row(self.table), second, first), stated)

    def _parity(self, quoted: QuoteValues, stated_sign: Floats) -> Parity:
        """The form of put-call parity that holds for the table's prices, from which their carry is implied."""
        table, layout, carry = self.table, self.layout, self.carry
        are_vols, strike = layout.quoted_as == "vol", _positive(self._strikes_before_forwards)
        prices = values.prices_beside(table, quoted) if are_vols else quoted
        if are_vols and layout.derived_from_vols:
            delta = table.numbers("delta")
            sign = np.where(stated_sign == 0, np.sign(delta), stated_sign)
            derived = delta if prices is None else prices.usable
            return DerivedCarry(carry, np.array([strike, sign, quoted.mid, derived]), are_prices=prices is not None)
        if prices is None:
            return Parity([None] * len(carry.rows), carry.maturities)
        # Out-of-the-money options have no partner at their strike.
        # For the other kinds, `_signs` needs no forward.
        sign = stated_sign if self._kinds_follow_the_forward else self._signs(stated_sign, strike, forward=strike)
        pairs = pairs_by_expiry(strike, sign, prices, carry.rows)
        if layout.price_unit == "underlying":
            return CoinParity(pairs, carry.maturities)
        assert layout.exchange is not None
        early = exercise.american_expiries(table, carry, pairs, layout.exchange, self.underlying, self.request)
        if early.any():
            return AmericanParity(pairs, carry.maturities, early, carry.spot, carry.on_futures)
        return Parity(pairs, carry.maturities)

    def _without_premium(
        self,
        prices: QuoteValues,
        sign: Floats,
        strike: Floats,
        forward: Floats,
        discount: Floats,
        parity: AmericanParity,
    ) -> tuple[QuoteValues, Flags]:
        """European prices, and which American ones are worth no more than exercise at once.

        `forward` and `discount` are by expiry.
        """
        carry, request = self.carry, self.request
        request.assume("The early-exercise premium was removed, so the prices and vols are those of European options.")
        if carry.rate_is_implied:
            exercise.check_rate_is_known(parity, request)
        # A forward that follows from the stated spot must keep that spot.
        spot = carry.spot if carry.forwards_follow_spot else parity.spot
        if np.isnan(spot) and not carry.on_futures:
            request.assume("Nothing gives a spot, so each expiry's options are taken to be on its future.")
        spots = forward if carry.on_futures or np.isnan(spot) else np.full_like(forward, spot)
        rate = -np.log(discount) / carry.maturities
        dividend = rate - np.log(forward / spots) / carry.maturities
        options = AmericanOptions(carry.maturities, spots, rate, dividend, parity.early)
        position = carry.by_row(np.arange(len(forward), dtype=float))
        known, expiry = np.isfinite(position), np.nan_to_num(position).astype(np.intp)
        european = european_prices(options, expiry, sign, np.where(known, strike, np.nan), prices)
        exercised = parity.early[expiry] & np.isnan(european.mid) & (prices.mid <= sign * (spots[expiry] - strike))
        return european, exercised


def _positive(values: Floats) -> Floats:
    return np.where(values > 0, values, np.nan)
