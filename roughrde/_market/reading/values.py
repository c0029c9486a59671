"""Which columns hold the quotes, and their numbers."""

from typing import NamedTuple

import numpy as np

from ..._arrays import Floats
from ..tables import Table
from .request import ReadRequest

# Best first: a spread says more than a mid, and a last trade may be days old.
_ROLE_CHOICES = [("bid", "ask"), ("bid_vol", "ask_vol"), ("mid",), ("price",), ("mid_vol",), ("last",)]
_VOL_CHOICES = [roles for roles in _ROLE_CHOICES if roles[0].endswith("vol")]
_PRICE_CHOICES = [roles for roles in _ROLE_CHOICES if roles not in _VOL_CHOICES]


class QuoteValues(NamedTuple):
    """Prices or vols, and the roles of the columns that they came from. Without a spread, `bid` and `ask` are NaN."""

    roles: tuple[str, ...]
    bid: Floats
    ask: Floats
    mid: Floats

    def scaled(self, factor: Floats | float) -> "QuoteValues":
        return QuoteValues(self.roles, self.bid * factor, self.ask * factor, self.mid * factor)

    @property
    def headed_as_vols(self) -> bool:
        """Whether the headings say that these are vols. Vols may also stand under a plain "bid" or "mid"."""
        return self.roles[0].endswith("vol")

    @property
    def stacked(self) -> Floats:
        """The bids, asks and mids as the rows of one array."""
        return np.array([self.bid, self.ask, self.mid])

    @property
    def usable(self) -> Floats:
        """The mids of quotes that are neither one-sided nor crossed."""
        faulty = (self.bid <= 0) | (self.bid > self.ask) | (self.mid <= 0)
        return np.where(faulty, np.nan, self.mid)


def _values(roles: tuple[str, ...], columns: Floats) -> QuoteValues:
    if len(roles) == 1:
        unknown = np.full(len(columns[0]), np.nan)
        return QuoteValues(roles, unknown, unknown, columns[0])
    bid, ask = columns
    return QuoteValues(roles, bid, ask, (bid + ask) / 2)


def _best(table: Table, choices: list[tuple[str, ...]]) -> QuoteValues | None:
    """The first of the choices of roles that has a usable quote, or else the first that the table has at all."""
    fallback = None
    for roles in choices:
        if all(map(table.has, roles)):
            values = _values(roles, np.array([table.numbers(role) for role in roles]))
            if np.isfinite(values.usable).any():
                return values
            fallback = fallback or values
    return fallback


def quoted_values(table: Table, quoted_as: str | None, request: ReadRequest) -> QuoteValues:
    """The best quotes that the table has, before any change of unit."""
    if quoted_as == "vol":
        choices = _VOL_CHOICES + _PRICE_CHOICES
    else:
        vols_may_be_placeholders = (
            table.vendor.vols_need_spreads and table.has("last") and not table.is_named("mid_vol")
        )
        choices = _PRICE_CHOICES if quoted_as == "price" or vols_may_be_placeholders else _ROLE_CHOICES
    named_first = sorted(choices, key=lambda roles: not all(map(table.is_named, roles)))
    values = _best(table, named_first)
    if values is None:
        if any(all(map(table.has, roles)) for roles in _VOL_CHOICES):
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


def prices_beside(table: Table, vols: QuoteValues) -> QuoteValues | None:
    """Prices in other columns than the vols, from which parity can still find the forward."""
    return _best(table, [roles for roles in _PRICE_CHOICES if roles != vols.roles])


def read(table: Table, roles: tuple[str, ...], unit: str | None) -> QuoteValues:
    """The quotes under `roles`, as decimals.

    `unit` is "percent" if the cells without a percent sign are in percent. Those with one are decimals already.
    """
    numbers = np.array([table.numbers(role) for role in roles])
    if unit == "percent":
        numbers = np.where([table.percent_signs(role) for role in roles], numbers, numbers / 100)
    return _values(roles, numbers)


def with_own_mids(table: Table, quotes: QuoteValues, unit: str | None) -> QuoteValues:
    """Keep the table's mids in place of (bid + ask) / 2, where they are known to belong to these bids and asks.

    That is so for a sheet titled Mid, and for an earlier result, whose mids may have been midway in vol.
    """
    role = "mid_vol" if quotes.headed_as_vols else "mid"
    is_result = role == "mid" and all(map(table.has, ("mid", "mid_vol", "forward", "discount")))
    if len(quotes.roles) == 1 or not (table.joined or is_result):
        return quotes
    mid = read(table, (role,), unit).mid
    return quotes._replace(mid=np.where((quotes.bid <= mid) & (mid <= quotes.ask), mid, quotes.mid))


def known_median(values: Floats) -> float:
    """The median of the finite values, or NaN if there is none."""
    known = values[np.isfinite(values)]
    return float(np.median(known)) if known.size else np.nan
