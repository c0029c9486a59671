"""From a table of cells to prices, vols and forwards, before any quote is rejected."""

from dataclasses import dataclass

import numpy as np

from ..._arrays import Floats
from .. import kinds
from ..black import black_price, implied_vol
from ..tables.table import Table
from . import contracts, forwards, parity, values
from .request import Request
from .values import Values

_FARTHEST = 10


@dataclass(frozen=True)
class Chain:
    """One element for each row of the table. `sign` is 1 for calls, -1 for puts and 0 if unknown."""

    maturity: Floats
    strike: Floats
    sign: Floats
    forward: Floats
    discount: Floats
    quoted: Values
    price: Values
    vol: Values
    spot: float


def build_chain(table: Table, maturity: Floats, request: Request) -> Chain:
    if not np.any(maturity > 0):
        raise ValueError(
            f"No quote is usable: all {len(table):,} have expired or have no expiry. "
            "Check quote_date, expiry and dayfirst."
        )
    expiries = forwards.Expiries(table, maturity, request)
    quoted, rough = values.quoted_values(table, request), expiries.rough_forward()
    sign = stated_sign = contracts.signs(table)
    side = (np.array(table.cells("side"), dtype=object) == 1.0).astype(float)
    strike = contracts.strikes(table)
    strike = np.where(strike > 0, strike, np.nan)
    in_coins = _in_coins(table, quoted, strike, request)
    if not in_coins:
        strike = contracts.in_currency(strike, quoted.usable, sign, forwards.middle(rough), request)
    slices = values.Slices(expiries.rows, maturity, strike, quoted.usable, rough)
    if request.kind is not None:
        asked = slices.otm_signs() if request.kind == "otm" else kinds.SIGNS[request.kind]
        sign = np.where(sign == 0, asked, sign)
    are_vols = not in_coins and values.are_vols(table, quoted, slices, sign, side, request)
    if not are_vols and request.kind is None:
        sign = values.price_signs(slices, sign, side, request)
    # So far the spot may have stood in for the forward, which decides what is out of the money.
    guessed_otm = request.kind is None and np.ptp(sign) == 2 and np.array_equal(sign, slices.otm_signs())
    prices = values.prices_beside(table, quoted) if are_vols else quoted
    in_coins = prices is not None and _in_coins(table, prices, strike, request)
    forward, discount = _carry(expiries, strike, sign, prices, in_coins)
    if request.kind == "otm" or guessed_otm or (are_vols and request.kind is None):
        if request.kind is None and not stated_sign.all():
            request.assume("Quotes without a kind are puts below the forward and calls from there up.")
        sign = np.where(stated_sign == 0, kinds.out_of_the_money(strike, forward), sign)
    if are_vols:
        _check_strikes_are_prices(strike, forward)
        quoted = values.as_decimal_vols(table, quoted, request)
    else:
        quoted = quoted.times(forward * discount) if in_coins else _with_own_mids(table, quoted)
    terms = {"forward": forward, "strike": strike, "maturity": np.where(maturity > 0, maturity, np.nan)}
    price, vol = _prices_and_vols(quoted, are_vols, terms | {"discount": discount}, sign)
    return Chain(maturity, strike, sign, forward, discount, quoted, price, vol, expiries.spot)


def _check_strikes_are_prices(strike: Floats, forward: Floats) -> None:
    """Any vol has a price at any strike, so nothing later would show a table by moneyness."""
    distance = np.nan_to_num(np.abs(np.log(strike / forward)), nan=np.inf, posinf=np.inf)
    if np.log(_FARTHEST) < distance[nearest := distance.argmin()] < np.inf:
        raise ValueError(
            f"Some strike must be within a factor of {_FARTHEST} of its forward, but the nearest is "
            f"{strike[nearest]:g}, for a forward of {forward[nearest]:g}. If the strikes are moneyness, multiply them "
            "by the spot; otherwise check the spot."
        )


def _prices_and_vols(quoted: Values, are_vols: bool, terms: dict[str, Floats], sign: Floats) -> tuple[Values, Values]:
    kind, numbers = kinds.names(sign), np.array(quoted[1:])
    if are_vols:
        prices = black_price(vol=np.where(numbers > 0, numbers, np.nan), kind=kind, **terms)
        return Values(quoted.roles, *prices), quoted
    return quoted, Values(quoted.roles, *implied_vol(numbers, kind=kind, **terms))


def _in_coins(table: Table, prices: Values, strike: Floats, request: Request) -> bool:
    """Whether prices are in units of the underlying, as on coin exchanges."""
    if not table.lists_coins() or prices.roles[0].endswith("vol"):
        return False
    calls = prices.usable[contracts.signs(table) > 0]
    if np.any(calls > 1) or not forwards.middle(prices.usable) < min(1, 0.002 * forwards.middle(strike)):
        return False
    request.assume("Prices in units of the underlying were converted to the strike's currency.")
    return True


def _carry(
    expiries: forwards.Expiries, strike: Floats, sign: Floats, prices: Values | None, in_coins: bool
) -> tuple[Floats, Floats]:
    pairs: list[parity.Pairs | None] = [None] * len(expiries.rows)
    if prices is not None:
        mid, spread = np.where(np.isnan(strike), np.nan, prices.usable), prices.ask - prices.bid
        pairs = [parity.pairs_of(strike[rows], sign[rows], mid[rows], spread[rows]) for rows in expiries.rows]
    if in_coins:
        discount = expiries.discounts([None] * len(pairs))
        by_parity = [parity.coin_forward(each) for each in pairs]
    else:
        discount = expiries.discounts(pairs)
        by_parity = [parity.forward(*each) for each in zip(pairs, discount, strict=True)]
    return expiries.by_row(expiries.forwards(discount, np.array(by_parity))), expiries.by_row(discount)


def _with_own_mids(table: Table, prices: Values) -> Values:
    """An earlier result keeps its mids, which are not midway in price if they were midway in vol."""
    if len(prices.roles) == 1 or not all(map(table.has, ("mid", "mid_vol", "forward", "discount"))):
        return prices
    mid = table.numbers("mid")
    return prices._replace(mid=np.where((prices.bid <= mid) & (mid <= prices.ask), mid, prices.mid))
