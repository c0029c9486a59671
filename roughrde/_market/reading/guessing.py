"""Complete a `Layout` from the evidence in a table. Nothing here changes a number: `chain.py` applies the result."""

import datetime as dt
from dataclasses import replace

import numpy as np

from ..._arrays import Flags, Floats
from ..exchanges import COINS, EUREX, EXCHANGES, FRIDAY, UNKNOWN, Exchange, Moment, hour_of
from ..layouts import DELTAS, Layout
from ..tables import dates, titles
from ..tables.pillars import pillar
from ..tables.table import Table
from . import contracts, quote_time, strikes, values
from .carry import Carry
from .request import Request
from .slices import Slices
from .values import Values, middle

# Hours in New York at which vendors place the expiry of an American contract.
_NEW_YORK_EXPIRIES = {0.0, 9.5, 16.0, 16.25}
_AMERICAN_OFFSETS = (-8, -4)  # hours from UTC
_EUROPEAN_MORNING = (7, 13)  # hours in UTC at which Europe trades and America does not

_EITHER = [("bid", "ask"), ("mid",)]  # headings that stand over prices and vols alike
# No market's typical implied vol is as high as 300% or as low as 3%. In FX, none is as high as 100% or as low as 1%.
_PERCENT_ABOVE, _FX_PERCENT_ABOVE = 3.0, 1.0
# Below this a heading's percent sign proves nothing: spreadsheets show decimals as percentages.
_HIGH_VOL = 1.5
_VOLS = (0.02, 200)  # the typical vol, as a decimal or in percent
# Along one smile, no vols span the first of these ratios. Values that slope like prices and span the second are prices.
_WIDEST_SMILE, _PRICE_SPAN = 6, 2.5
_FARTHEST = 10  # the factor between a forward and its nearest strike
_LARGEST_LOGARITHM = 5
_THOUSANDTHS_ABOVE = 200  # times the forward
_COIN_PRICES_BELOW = 0.002  # times the strike


def exchange_of(table: Table, underlying: str, request: Request) -> Exchange:
    """From the symbols, else the vendor, else the underlying, else the time zones in the table."""
    by_symbol = next((contract.exchange for contract in table.contracts if contract), None)
    by_name = next((exchange for exchange in EXCHANGES if underlying in exchange.indices), None)
    if known := by_symbol or table.vendor.exchange or by_name:
        return known
    stamps = [request.quote_date, *quote_time.stamps(table, request)]
    stamp = next((each for each in stamps if each and each.zone and each.hour is not None), None)
    exchange = replace(UNKNOWN, zone=_zone_of(stamp)) if stamp else UNKNOWN
    expiries = _timed_expiries(table, request)
    if all(expiry.hour == UNKNOWN.close and not expiry.zone for expiry in expiries):
        return exchange
    if all(expiry.zone and hour_of(UNKNOWN.instant(expiry)) in _NEW_YORK_EXPIRIES for expiry in expiries):
        return UNKNOWN
    if all(expiry.zone and hour_of(COINS.instant(expiry)) == COINS.close for expiry in expiries):
        return COINS
    # Expiries at hours that we do not know are taken at their word, and so are the quotes' times.
    _, hour, zone = expiries[0]
    exchange = replace(exchange, continuous=True, saturday_expiries=False)
    return replace(exchange, zone=zone, close=hour) if zone and hour else exchange


def _timed_expiries(table: Table, request: Request) -> list[Moment]:
    found = [request.expiry]
    for cell in dict.fromkeys(table.cells("expiry")):
        try:
            found.append(dates.moment(cell, table.dayfirst))
        except ValueError:
            continue  # It is reported if it is needed.
    return [expiry for expiry in found if isinstance(expiry, Moment) and expiry.hour is not None]


def _zone_of(stamp: Moment) -> dt.tzinfo:
    assert stamp.zone is not None
    assert stamp.hour is not None
    offset = (stamp.zone.utcoffset(dt.datetime.combine(stamp.date, dt.time(12))) or dt.timedelta()) / dt.timedelta(
        hours=1
    )
    if offset == 0 and _EUROPEAN_MORNING[0] <= stamp.hour < _EUROPEAN_MORNING[1] and stamp.date.weekday() <= FRIDAY:
        return EUREX.zone
    return UNKNOWN.zone if offset == 0 or _AMERICAN_OFFSETS[0] <= offset <= _AMERICAN_OFFSETS[1] else stamp.zone


def completed(
    layout: Layout, table: Table, maturity: Floats, carry: Carry, underlying: str, request: Request
) -> Layout:
    """The caller's arguments overrule the vendor's record, and what neither gives is guessed."""
    strike_as = request.strike_as or layout.strike_as or _strike_as(table, carry, underlying, request)
    quoted_as = request.quoted_as or layout.quoted_as or ("vol" if strike_as in DELTAS else None)
    quotes, sign = values.quoted_values(table, quoted_as, request), contracts.signs(table)
    strike, scale, rough = strikes.stated(table), 1.0, carry.rough_forward()
    if strike_as == "price":
        strike = np.where(strike > 0, strike, np.nan)
        if not _in_coins(layout, quotes, strike, sign):
            scale = _strike_scale(strike, quotes.usable, sign, middle(rough), request)
    elif strike_as not in DELTAS:
        strike = strikes.moneyness(table, strike_as) * rough
    slices = Slices(carry.rows, maturity, strike / scale, quotes.usable, rough)
    side = contracts.sides(table)
    if quoted_as is None:
        asked = np.where(sign == 0, slices.signs(request.kind or ""), sign)
        in_coins = _in_coins(layout, quotes, strike, sign)
        are_vols = not in_coins and _are_vols(table, quotes, slices, asked, strike_as != "price", request)
        quoted_as = "vol" if are_vols else "price"
    prices = values.prices_beside(table, quotes) if quoted_as == "vol" else quotes
    in_coins = prices is not None and _in_coins(layout, prices, strike, sign)
    if in_coins:
        request.assume("Prices in units of the underlying were converted to the strike's currency.")
    if request.kind:
        kinds: tuple[str, ...] = (request.kind,) * 2
    elif quoted_as == "price":
        kinds = _kinds_of_prices(slices, sign, side, request)
    else:
        priced = prices and Slices(carry.rows, maturity, strike / scale, prices.usable, rough)
        kinds = _kinds_of_vols(priced, sign, side, request)
    return replace(
        layout,
        columns=table.headings,
        symbols=next((contract.style for contract in table.contracts if contract), None),
        quotes=quotes.roles,
        quoted_as=quoted_as,
        price_unit=prices and ("underlying" if in_coins else "currency"),
        vol_unit=(layout.vol_unit or _vol_unit(table, quotes, request)) if quoted_as == "vol" else None,
        kinds=kinds if not sign.all() else None,
        strike_as=strike_as,
        strike_scale=scale,
    )


def _strike_as(table: Table, carry: Carry, underlying: str, request: Request) -> str:
    """From the labels, else the heading or title, else the size of a grid's labels beside the forward."""
    heading = table.vocabulary.heading(table.headings.get("strike", ""))
    own = heading.role if heading and heading.role != "strike" else ""
    titled = str(next(filter(None, table.cells("title strike_as")), "")) if table.is_grid or own else ""
    said = " ".join([own.replace("_", " "), titles.strike_form(table.headings.get("strike", "")) or "", titled])
    labels = {label.role for label in map(pillar, set(table.cells("strike"))) if label}
    numbers, rough = strikes.stated(table), carry.rough_forward()
    if labels - {"atm"} or own == "delta" or ("delta" in titled and not np.any(np.abs(numbers) >= 100)):
        return _delta_convention(table, carry, underlying, "forward delta" in said, request)
    percentages = table.percent_signs("strike").any()
    logarithms = np.any(numbers < 0) and np.nanmax(np.abs(numbers)) < _LARGEST_LOGARITHM
    if not (
        own or labels or percentages or logarithms or (table.is_grid and _look_relative(table, numbers, rough, titled))
    ):
        return "price"
    if "log" in said:
        return "log_moneyness"
    if np.any((numbers <= 0) & ~table.percent_signs("strike")):
        raise ValueError(
            f"The moneyness under {table.headings['strike']!r} goes down to {np.nanmin(numbers):g}. If it is "
            "log(strike / forward), pass strike_as='log_moneyness'. If it is strike / spot - 1, pass "
            "strike_as='moneyness'."
        )
    if "forward moneyness" in said:
        return "forward_moneyness"
    if "spot" not in said:
        request.assume("Moneyness is strike over spot. If it is over the forward, pass strike_as='forward_moneyness'.")
    return "moneyness"


def _look_relative(table: Table, labels: Floats, forward: Floats, titled: str) -> bool:
    """Whether a grid's plain numbers are centred on 1 or 100, and its forward is elsewhere."""
    low, high, level = np.nanmin(labels, initial=np.inf), np.nanmax(labels, initial=-np.inf), middle(forward)
    centre = next((each for each in (1.0, 100.0) if low <= each <= high and each / _FARTHEST < low), None)
    if titled:
        return centre is not None or bool(low <= 0)
    if centre is None or not (level < low or level > high):
        return False
    if not low / _FARTHEST < level < high * _FARTHEST:
        return True
    if centre in labels and low < centre < high:
        raise ValueError(
            f"The grid's labels run from {low:g} to {high:g}, but its forward is about {level:.6g}. If they are "
            "moneyness, pass strike_as='moneyness' or strike_as='forward_moneyness', and otherwise strike_as='price'."
        )
    return False


def _delta_convention(table: Table, carry: Carry, underlying: str, says_forward: bool, request: Request) -> str:
    fx = strikes.is_fx(table, underlying)
    # The premium is paid in dollars where the pair has them, and otherwise in its first currency.
    adjusted = fx and titles.is_currency_pair(underlying) and not underlying.endswith("USD")
    strike_as = "adjusted_" * adjusted + ("forward_delta" if says_forward or np.isnan(carry.spot) else "spot_delta")
    meaning = "forward deltas" if "forward" in strike_as else "spot deltas" + " up to a year, then forward deltas" * fx
    request.assume(
        f"Strikes come from {meaning}, {'' if adjusted else 'not '}adjusted for the premium. "
        f"For another convention, pass strike_as. ATM is {'the delta-neutral straddle' if fx else 'the forward'}."
    )
    return strike_as


def _strike_scale(strike: Floats, price: Floats, sign: Floats, level: float, request: Request) -> float:
    """1000 where a vendor has multiplied strikes by that to keep them whole. `level` is NaN if no spot is known.

    A put is worth at least its strike less the forward, and so strikes that span hundreds of times the dearest put and
    call cannot be in the prices' units.
    """
    known = strike[np.isfinite(strike)]
    if not known.size or np.any(known % 10) or known.min() < 500:  # Strikes are in whole cents, from 0.5 up.
        return 1.0
    if np.isfinite(level):
        scaled = np.median(known) > _THOUSANDTHS_ABOVE * level
    else:
        puts, calls = (strike[(sign == side) & (price > 0)] for side in (-1, 1))
        overlap = min(puts.max(), calls.max()) - max(puts.min(), calls.min()) if puts.size * calls.size else 0
        scaled = overlap > _THOUSANDTHS_ABOVE / 2 * np.max(price, initial=0, where=price > 0)
    if scaled:
        request.assume("Strikes were divided by 1000, because they are that far above the prices' scale.")
    return 1000.0 if scaled else 1.0


def _in_coins(layout: Layout, prices: Values, strike: Floats, sign: Floats) -> bool:
    """Whether prices are in units of the underlying, in which no call is worth more than 1."""
    if layout.exchange is not COINS or prices.roles[0].endswith("vol") or np.any(prices.usable[sign > 0] > 1):
        return False
    return bool(middle(prices.usable) < min(1, _COIN_PRICES_BELOW * middle(strike)))


def _are_vols(table: Table, quotes: Values, slices: Slices, sign: Floats, relative: bool, request: Request) -> bool:
    """`relative` says that the strikes are moneyness, by which vols are often quoted and prices seldom."""
    if quotes.roles not in _EITHER:
        return quotes.roles[0].endswith("vol")
    if table.percent_signs(quotes.roles[0]).any():
        return True
    typical = middle(slices.value)
    if np.isnan(slices.strike).all() and table.has("strike"):
        return True  # by moneyness, before any forward is known
    if not _VOLS[0] < typical < _VOLS[1] or not slices.span(0.1) < _WIDEST_SMILE:
        return False
    side = contracts.sides(table)
    kinds = _kinds_by_slope(slices, sign, side)
    guess = sign if kinds is None else np.where(sign == 0, np.where(side, *map(slices.signs, kinds[::-1])), sign)
    sloped = kinds is not None and slices.slope_like_prices(guess)
    like_prices, labelled = sloped and slices.bounded_like_prices(guess), bool(np.any(sign))
    both_kinds = np.ptp(guess) == 2 and slices.span(0) > 1
    if like_prices and (both_kinds or slices.span(0) > _PRICE_SPAN):
        return False
    if like_prices and labelled and (typical > 1 or slices.flatten_as_prices(sign)):
        return False
    names = " and ".join(repr(table.headings[role]) for role in quotes.roles)
    if relative and not slices.flatten_as_prices(guess):
        request.assume(f"The numbers under {names} are implied vols, as is usual by moneyness.")
        return True
    lone = all(rows.size < 2 for rows in slices.groups) and not labelled
    if lone or like_prices or (sloped and labelled and typical > _PERCENT_ABOVE):
        raise ValueError(
            f"The numbers under {names} could be prices or implied vols. Pass quoted_as='price' or quoted_as='vol'."
        )
    request.assume(f"The numbers under {names} are implied vols, because they make no sense as prices.")
    return True


def _kinds_by_slope(slices: Slices, sign: Floats, side: Flags) -> tuple[str, ...] | None:
    """For each side of the table, the kind of its prices that lack one. None if a slope does not decide."""
    unknown = [(sign == 0) & (side == second) for second in (False, True)]
    kinds = [slices.kind_by_slope(rows) if rows.any() else "" for rows in unknown]
    return None if None in kinds else tuple(map(str, kinds))


def _kinds_of_prices(slices: Slices, sign: Floats, side: Flags, request: Request) -> tuple[str, ...]:
    """A row that lacks a kind, among rows that have theirs, is left without one."""
    if np.any(sign) or not np.isfinite(slices.value).any():
        return "", ""
    kinds = _kinds_by_slope(slices, sign, side)
    if kinds is None:
        raise ValueError(
            "The table does not say whether its prices are of calls or puts, and their slope along the "
            "strikes does not decide it. Pass kind='call', 'put' or 'otm', or columns={'kind': ...}."
        )
    if (only := set(kinds) - {""}) in ({"call"}, {"put"}):
        request.assume(f"The prices {'fall' if 'call' in only else 'rise'} with the strike, so they are {only.pop()}s.")
    else:
        request.assume("Prices that fall with the strike are calls, and those that rise are puts.")
    return kinds


def _kinds_of_vols(prices: Slices | None, sign: Floats, side: Flags, request: Request) -> tuple[str, ...]:
    if not side.any() or np.any(sign):
        return "otm", "otm"
    kinds = prices and _kinds_by_slope(prices, sign, side)
    kinds = kinds if kinds and set(kinds) == {"call", "put"} else ("call", "put")
    request.assume(f"The first option in each row is the {kinds[0]}, and the second is the {kinds[1]}.")
    return kinds


def _vol_unit(table: Table, vols: Values, request: Request) -> str:
    numbers = np.array([table.numbers(role) for role in vols.roles])
    bare = ~np.array([table.percent_signs(role) for role in vols.roles])
    if strikes.has_strategies(table):  # Risk reversals and butterflies are too small to show a unit.
        at_the_money = np.array([label is not None and label.role == "atm" for label in strikes.pillars(table)])
        typical, threshold = middle(numbers[bare & at_the_money]), _FX_PERCENT_ABOVE
    else:
        typical = middle(vols.usable if bare.all() else numbers[bare & (numbers > 0)])
        threshold = _HIGH_VOL if "%" in table.headings[vols.roles[0]] else _PERCENT_ABOVE
    if typical > threshold:
        request.assume("The implied vols are in percent.")
        return "percent"
    if typical > _HIGH_VOL:
        request.assume(f"The implied vols are decimals, so {typical:.3g} is {typical:.0%}.")
    return "decimal"


def check_strikes_are_prices(strike: Floats, forward: Floats) -> None:
    """Any vol has a price at any strike, so nothing later would show that strikes are moneyness."""
    distance = np.nan_to_num(np.abs(np.log(strike / forward)), nan=np.inf, posinf=np.inf)
    if np.log(_FARTHEST) < distance[nearest := distance.argmin()] < np.inf:
        raise ValueError(
            f"Some strike must be within a factor of {_FARTHEST} of its forward, but the nearest is "
            f"{strike[nearest]:g}, for a forward of {forward[nearest]:g}. If the strikes are moneyness, pass "
            "strike_as='moneyness' or strike_as='forward_moneyness'. Otherwise check the spot."
        )
