"""Which columns hold the quotes, and their numbers."""

from typing import NamedTuple

import numpy as np

from ..._arrays import Floats
from ..tables.table import Table
from .request import Request

# Best first: a spread says more than a mid, and a last trade may be days old.
_CHOICES = [("bid", "ask"), ("bid_vol", "ask_vol"), ("mid",), ("price",), ("mid_vol",), ("last",)]


class Values(NamedTuple):
    """Quotes as the table has them. Without a spread, `bid` and `ask` are NaN."""

    roles: tuple[str, ...]
    bid: Floats
    ask: Floats
    mid: Floats

    def times(self, factor: Floats | float) -> "Values":
        return Values(self.roles, self.bid * factor, self.ask * factor, self.mid * factor)

    @property
    def usable(self) -> Floats:
        """The mids of quotes that are neither one-sided nor crossed."""
        faulty = (self.bid <= 0) | (self.bid > self.ask) | (self.mid <= 0)
        return np.where(faulty, np.nan, self.mid)


def _values(roles: tuple[str, ...], columns: Floats) -> Values:
    if len(roles) == 1:
        unknown = np.full(len(columns[0]), np.nan)
        return Values(roles, unknown, unknown, columns[0])
    bid, ask = columns
    return Values(roles, bid, ask, (bid + ask) / 2)


def _best(table: Table, choices: list[tuple[str, ...]]) -> Values | None:
    complete = (roles for roles in choices if all(map(table.has, roles)))
    present = (_values(roles, np.array([table.numbers(role) for role in roles])) for roles in complete)
    first = None
    for values in present:
        if np.isfinite(values.usable).any():
            return values
        first = first or values
    return first


def quoted_values(table: Table, quoted_as: str | None, request: Request) -> Values:
    vols = [roles for roles in _CHOICES if roles[0].endswith("vol")]
    prices = [roles for roles in _CHOICES if roles not in vols]
    distrusted = table.vendor.vols_need_spreads and table.has("last") and not table.is_named("mid_vol")
    choices = {None: prices if distrusted else _CHOICES, "price": prices, "vol": vols + prices}[quoted_as]
    values = _best(table, sorted(choices, key=lambda roles: not all(map(table.is_named, roles))))
    if values is None:
        if any(all(map(table.has, roles)) for roles in vols):
            raise ValueError("quoted_as is 'price', but the table's quotes are implied vols. Pass quoted_as='vol'.")
        raise ValueError(
            "The table has no quotes: it needs both a bid and an ask, a mid price or an implied vol. "
            "Name their columns, as in columns={'bid': ..., 'ask': ...} or columns={'mid': ...}."
        )
    if not np.isfinite(values.usable).any() and np.any((values.bid > values.ask) & (values.ask > 0)):
        bid, ask = (table.headings[role] for role in values.roles)
        raise ValueError(
            f"No quote is usable: each that has two sides is crossed, with {bid!r} above {ask!r}. If the headings "
            f"are swapped, pass columns={{{values.roles[0]!r}: {ask!r}, {values.roles[1]!r}: {bid!r}}}."
        )
    if values.roles == ("last",):
        request.assume("The table has no usable bids and asks, so last trades stand for mid prices.")
    return values


def prices_beside(table: Table, vols: Values) -> Values | None:
    """Prices in other columns than the vols, from which parity can still find the forward."""
    choices = [roles for roles in _CHOICES if not roles[0].endswith("vol") and roles != vols.roles]
    return _best(table, choices)


def read(table: Table, roles: tuple[str, ...], unit: str | None) -> Values:
    """`unit` is "percent" if the cells without a percent sign are in percent. Those with one are decimals already."""
    numbers = np.array([table.numbers(role) for role in roles])
    if unit == "percent":
        numbers = np.where([table.percent_signs(role) for role in roles], numbers, numbers / 100)
    return _values(roles, numbers)


def with_own_mids(table: Table, quotes: Values, unit: str | None) -> Values:
    """Keep the mids of a sheet titled Mid, and those of an earlier result, which may have been midway in vol."""
    role = "mid_vol" if quotes.roles[0].endswith("vol") else "mid"
    is_result = role == "mid" and all(map(table.has, ("mid", "mid_vol", "forward", "discount")))
    if len(quotes.roles) == 1 or not (table.joined or is_result):
        return quotes
    mid = read(table, (role,), unit).mid
    return quotes._replace(mid=np.where((quotes.bid <= mid) & (mid <= quotes.ask), mid, quotes.mid))


def middle(values: Floats) -> float:
    """The median of those that are known."""
    known = values[np.isfinite(values)]
    return float(np.median(known)) if known.size else np.nan
