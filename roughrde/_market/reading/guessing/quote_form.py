"""Whether quotes are prices or vols, in which unit, and of calls or of puts."""

import numpy as np

from ...._arrays import Flags, Floats, Indices
from ...exchanges import CRYPTO
from ...layouts import Layout
from ...tables import Table
from .. import contracts, strikes
from ..parity import pairs_by_expiry
from ..request import ReadRequest
from ..values import QuoteValues, known_median
from .slices import Slices

_AMBIGUOUS_ROLES = [("bid", "ask"), ("mid",)]  # headings that stand over prices and vols alike
# No market's typical implied vol is as high as 300% or as low as 3%. In FX, none is as high as 100% or as low as 1%.
_PERCENT_ABOVE, _FX_PERCENT_ABOVE = 3.0, 1.0
# Below this a heading's percent sign proves nothing: spreadsheets show decimals as percentages.
_HIGH_VOL = 1.5
_PLAUSIBLE_VOLS = (0.02, 200)  # the typical vol, as a decimal or in percent
# The largest ratio of high to low vols along one smile, once the share _WINGS is cut from either end.
_WIDEST_SMILE, _WINGS = 6, 0.1
_PRICE_SPAN = 2.5  # Values that slope like prices and span a larger ratio are prices.
_COIN_PRICES_BELOW = 0.002  # times the strike
_SAME_FORWARD = 0.2  # the scatter of the forwards that prices in coins imply, as a share of that of the strikes
_LOWEST_COIN_STRIKE = 10  # Near a strike of 1, prices in currency would pass the test for coins too.


def are_in_coins(layout: Layout, prices: QuoteValues, strike: Floats, sign: Floats, expiries: list[Indices]) -> bool:
    """Whether prices are in units of the underlying, in which no call is worth more than 1."""
    if prices.headed_as_vols or np.any(prices.usable[sign > 0] > 1):
        return False
    if not known_median(prices.usable) < min(1, _COIN_PRICES_BELOW * known_median(strike)):
        return False
    if layout.exchange is CRYPTO:
        return True
    # Elsewhere parity must show it: call - put = 1 - strike / forward, so that every pair gives the same forward.
    pairs = pairs_by_expiry(strike, sign, prices, expiries)
    scatter = [np.std(each.strike / (1 - each.difference)) / np.std(each.strike) for each in pairs if each]
    return bool(known_median(np.array(scatter)) < _SAME_FORWARD and known_median(strike) > _LOWEST_COIN_STRIKE)


def look_like_vols(
    table: Table, quotes: QuoteValues, slices: Slices, sign: Floats, relative: bool, request: ReadRequest
) -> bool:
    """Whether the quotes are vols: by their heading, a percent sign, or a size or shape that prices cannot have.

    `relative` says that the strikes are moneyness, by which vols are often quoted and prices seldom. Where either
    reading is plausible, the table is refused.
    """
    if quotes.roles not in _AMBIGUOUS_ROLES:
        return quotes.headed_as_vols
    if table.percent_signs(quotes.roles[0]).any() or (table.is_grid and table.has("title vols")):
        return True
    typical = known_median(slices.value)
    if np.isnan(slices.strike).all() and table.has("strike"):
        return True  # by moneyness, before any forward is known
    if not _PLAUSIBLE_VOLS[0] < typical < _PLAUSIBLE_VOLS[1] or not slices.span(trim=_WINGS) < _WIDEST_SMILE:
        return False
    second_in_row = contracts.second_in_row(table)
    kinds = _kinds_by_slope(slices, sign, second_in_row)
    guess = sign  # the kinds that the numbers would have as prices
    if kinds is not None:
        first, second = map(slices.signs, kinds)
        guess = np.where(sign == 0, np.where(second_in_row, second, first), sign)
    sloped = kinds is not None and slices.slope_like_prices(guess)
    like_prices = sloped and slices.bounded_like_prices(guess)
    labelled = bool(np.any(sign))  # as calls or puts
    names = " and ".join(repr(table.headings[role]) for role in quotes.roles)
    if relative and not (like_prices and slices.give_flat_smiles(guess)):
        request.assume(f"The numbers under {names} are implied vols, as is usual by moneyness.")
        return True
    both_kinds = np.any(guess > 0) and np.any(guess < 0) and slices.span() > 1
    if like_prices and (both_kinds or slices.span() > _PRICE_SPAN):
        return False
    if like_prices and labelled and (typical > 1 or slices.give_flat_smiles(sign)):
        return False
    # What remains may be a single unlabelled quote at each expiry, or have a slope that fits either reading.
    lone = all(rows.size < 2 for rows in slices.groups) and not labelled
    if lone or like_prices or (sloped and labelled and typical > _PERCENT_ABOVE):
        raise ValueError(
            f"The numbers under {names} could be prices or implied vols. Pass quoted_as='price' or quoted_as='vol'."
        )
    request.assume(f"The numbers under {names} are implied vols, because they make no sense as prices.")
    return True


def _kinds_by_slope(slices: Slices, sign: Floats, second_in_row: Flags) -> tuple[str, ...] | None:
    """For the first and the second option in a row, the kind of the prices that lack one. None if undecided."""
    unknown = [(sign == 0) & (second_in_row == second) for second in (False, True)]
    kinds = [slices.kind_by_slope(rows) if rows.any() else "" for rows in unknown]
    return None if None in kinds else tuple(map(str, kinds))


def kinds_of_prices(slices: Slices, sign: Floats, second_in_row: Flags, request: ReadRequest) -> tuple[str, ...]:
    """`Layout.kinds` for prices. A row that lacks a kind, among rows that have theirs, is left without one."""
    if np.any(sign) or not np.isfinite(slices.value).any():
        return "", ""
    kinds = _kinds_by_slope(slices, sign, second_in_row)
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


def kinds_of_vols(prices: Slices | None, sign: Floats, second_in_row: Flags, request: ReadRequest) -> tuple[str, ...]:
    """`Layout.kinds` for vols. One vol in a row is out of the money, and two are a call and a put."""
    if not second_in_row.any() or np.any(sign):
        return "otm", "otm"
    kinds = prices and _kinds_by_slope(prices, sign, second_in_row)
    kinds = kinds if kinds and set(kinds) == {"call", "put"} else ("call", "put")
    request.assume(f"The first option in each row is the {kinds[0]}, and the second is the {kinds[1]}.")
    return kinds


def vol_unit(table: Table, vols: QuoteValues, request: ReadRequest) -> str:
    """The unit, "percent" or "decimal", by the typical size of the vols that have no percent sign."""
    numbers = np.array([table.numbers(role) for role in vols.roles])
    bare = ~np.array([table.percent_signs(role) for role in vols.roles])
    if strikes.has_strategies(table):  # Risk reversals and butterflies are too small to show a unit.
        at_the_money = np.array([label is not None and label.role == "atm" for label in strikes.pillars(table)])
        typical, threshold = known_median(numbers[bare & at_the_money]), _FX_PERCENT_ABOVE
    else:
        typical = known_median(vols.usable if bare.all() else numbers[bare & (numbers > 0)])
        threshold = _HIGH_VOL if "%" in table.headings[vols.roles[0]] else _PERCENT_ABOVE
    if typical > threshold:
        request.assume("The implied vols are in percent.")
        return "percent"
    if typical > _HIGH_VOL:
        request.assume(f"The implied vols are decimals, so {typical:.3g} is {typical:.0%}.")
    return "decimal"
