"""Apply a completed `Layout`: from a table of cells to prices, vols and forwards, before any quote is rejected."""

from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Flags, Floats
from .. import kinds
from ..american import American
from ..black import black_price, implied_vol
from ..layouts import DELTAS, MONEYNESS, Layout
from ..tables.table import Table
from . import contracts, exercise, guessing, strikes, values
from .carry import Carry
from .derived_carry import DerivedCarry
from .early_exercise import AmericanParity, european_prices
from .parity import CoinParity, Pairs, Parity, pairs_of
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


def build_chain(
    table: Table, layout: Layout, maturity: Floats, carry: Carry, underlying: str, request: Request
) -> Chain:
    assert layout.quotes is not None
    are_vols = layout.quoted_as == "vol"
    quoted = values.with_own_mids(table, values.read(table, layout.quotes, layout.vol_unit), layout.vol_unit)
    if strikes.has_strategies(table):
        quoted = strikes.wing_vols(table, maturity, quoted, request)
    strike = _strikes_without_forwards(table, layout, carry)
    stated_sign = contracts.signs(table)
    # Until parity has given the forwards, the spot decides what is out of the money.
    sign = _signs(table, layout, stated_sign, strike, carry.rough_forward())
    prices = values.prices_beside(table, quoted) if are_vols else quoted
    parity = _parity(
        table,
        layout,
        carry,
        strike,
        stated_sign if are_vols and _otm(layout) else sign,
        quoted,
        prices,
        underlying,
        request,
    )
    discounts = carry.discounts(parity)
    forwards = carry.forwards(discounts, parity)
    forward, discount = carry.by_row(forwards), carry.by_row(discounts)
    if layout.strike_as in DELTAS:
        prepaid = forward * discount / carry.spot
        fx = strikes.is_fx(table, underlying)
        strike = strikes.from_deltas(
            table, str(layout.strike_as), stated_sign, quoted.mid, maturity, forward, prepaid, fx
        )
    elif layout.strike_as in MONEYNESS[1:]:
        strike = strikes.moneyness(table, str(layout.strike_as)) * forward
    elif are_vols and request.strike_as is None:
        guessing.check_strikes_are_prices(strike, forward)
    if _otm(layout) and request.kind is None and not stated_sign.all():
        request.assume("Quotes without a kind are puts below the forward and calls from there up.")
    sign = _signs(table, layout, stated_sign, strike, forward)
    terms = {"forward": forward, "strike": strike, "maturity": np.where(maturity > 0, maturity, np.nan)}
    terms |= {"discount": discount, "kind": kinds.names(sign)}
    exercised = np.zeros(len(table), bool)
    if are_vols:
        numbers = np.array(quoted[1:])
        price, vol = Values(quoted.roles, *black_price(vol=np.where(numbers > 0, numbers, np.nan), **terms)), quoted
    else:
        price = quoted = quoted.times(forward * discount) if layout.price_unit == "underlying" else quoted
        if isinstance(parity, AmericanParity):
            price, exercised = _without_premium(quoted, sign, strike, carry, forwards, discounts, parity, request)
        vol = Values(quoted.roles, *implied_vol(np.array(price[1:]), **terms))
    layout = replace(layout, exercise="american" if isinstance(parity, AmericanParity) else "european")
    return Chain(layout, maturity, strike, sign, forward, discount, quoted, price, vol, exercised)


def _otm(layout: Layout) -> bool:
    return "otm" in (layout.kinds or ())


def _strikes_without_forwards(table: Table, layout: Layout, carry: Carry) -> Floats:
    """NaN for strikes that are relative to the forward."""
    if np.isnan(carry.spot) and (layout.strike_as == "moneyness" or "spot" in str(layout.strike_as)):
        other = str(layout.strike_as).replace("spot_", "forward_").replace("moneyness", "forward_moneyness")
        raise ValueError(
            "The table's strikes are relative to the spot, which it does not give. Pass spot, or strike_as="
            f"{other!r} if they are relative to its forwards."
        )
    if layout.strike_as == "moneyness":
        strike = strikes.moneyness(table, "moneyness") * carry.spot
    elif layout.strike_as == "price":
        strike = strikes.stated(table) / (layout.strike_scale or 1)
    else:
        strike = np.full(len(table), np.nan)
    return np.where(strike > 0, strike, np.nan)


def _signs(table: Table, layout: Layout, stated: Floats, strike: Floats, forward: Floats) -> Floats:
    otm = np.where(np.isnan(forward), 0.0, kinds.out_of_the_money(strike, forward))
    first, second = (otm if kind == "otm" else kinds.SIGNS.get(kind, 0.0) for kind in layout.kinds or ("", ""))
    return np.where(stated == 0, np.where(contracts.sides(table), second, first), stated)


def _parity(
    table: Table,
    layout: Layout,
    carry: Carry,
    strike: Floats,
    sign: Floats,
    quoted: Values,
    prices: Values | None,
    underlying: str,
    request: Request,
) -> Parity:
    """The relation between the prices that reveals their carry."""
    assert layout.exchange is not None
    pairs: list[Pairs | None] = [None] * len(carry.rows)
    if layout.derived_from_vols and layout.quoted_as == "vol":
        derived = table.numbers("delta") if prices is None else prices.usable
        terms = np.array([strike, np.where(sign == 0, np.sign(table.numbers("delta")), sign), quoted.mid])
        return DerivedCarry(carry.rows, carry.times, terms, derived, prices is not None, carry.spot)
    if prices is None:
        return Parity(pairs, carry.times)
    mid, spread = np.where(np.isnan(strike), np.nan, prices.usable), prices.ask - prices.bid
    pairs = [pairs_of(strike[rows], sign[rows], mid[rows], spread[rows]) for rows in carry.rows]
    if layout.price_unit == "underlying":
        return CoinParity(pairs, carry.times)
    early = exercise.american_expiries(table, carry, pairs, layout.exchange, underlying, request)
    if early.any():
        return AmericanParity(pairs, carry.times, early, carry.spot, carry.on_futures)
    return Parity(pairs, carry.times)


def _without_premium(
    prices: Values,
    sign: Floats,
    strike: Floats,
    carry: Carry,
    forward: Floats,
    discount: Floats,
    parity: AmericanParity,
    request: Request,
) -> tuple[Values, Flags]:
    """European prices, and which of the American ones are worth no more than exercise at once."""
    request.assume("The early-exercise premium was removed, so the prices and vols are those of European options.")
    if carry.rate_is_implied:
        exercise.check_rate_is_known(parity, request)
    # A stated forward that follows from the stated spot must keep that spot.
    spot = carry.spot if carry.forwards_follow_spot else parity.spot
    if np.isnan(spot) and not carry.on_futures:
        request.assume("Nothing gives a spot, so each expiry's options are taken to be on its future.")
    spots = forward if carry.on_futures or np.isnan(spot) else np.full_like(forward, spot)
    rate = -np.log(discount) / carry.times
    options = American(carry.times, spots, rate, rate - np.log(forward / spots) / carry.times, parity.early)
    position = carry.by_row(np.arange(len(forward), dtype=float))
    known, expiry = np.isfinite(position), np.nan_to_num(position).astype(np.intp)
    european = european_prices(options, expiry, sign, np.where(known, strike, np.nan), prices)
    return european, parity.early[expiry] & np.isnan(european.mid) & (prices.mid <= sign * (spots[expiry] - strike))
