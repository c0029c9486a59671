"""Which columns hold the quotes, and whether those are prices or implied vols, of calls or of puts."""

from typing import NamedTuple

import numpy as np

from ..._arrays import Flags, Floats, Indices
from .. import kinds
from ..black import implied_vol
from ..tables.table import Table
from .forwards import middle
from .request import Request

Groups = list[Indices]

# Best first: a spread says more than a mid, and a last trade may be days old.
_CHOICES = [("bid", "ask"), ("bid_vol", "ask_vol"), ("mid",), ("price",), ("mid_vol",), ("last",)]
_EITHER = [("bid", "ask"), ("mid",)]
# No market's typical implied vol is as high as 300% or as low as 3%.
_PERCENT_ABOVE = 3.0
# Below this a heading's percent sign proves nothing: spreadsheets show decimals as percentages.
_HIGH_VOL = 1.5
# The share of steps along the strikes that must go one way, which leaves room for stale quotes.
_MOSTLY = 0.7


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


def quoted_values(table: Table, request: Request) -> Values:
    vols = [roles for roles in _CHOICES if roles[0].endswith("vol")]
    prices = [roles for roles in _CHOICES if roles not in vols]
    choices = {None: _CHOICES, "price": prices, "vol": vols + prices}[request.quoted_as]
    values = _best(table, sorted(choices, key=lambda roles: not table.named.issuperset(roles)))
    if values is None:
        raise ValueError(
            f"The table has no {request.quoted_as or 'quote'}s: it needs both a bid and an ask, a mid "
            "price or an implied vol. Check quoted_as, or name the columns, as in columns={'mid': ...}."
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


def as_decimal_vols(table: Table, vols: Values, request: Request) -> Values:
    """A cell with a percent sign is a decimal already. The others share one unit."""
    numbers = np.array([table.numbers(role) for role in vols.roles])
    bare = ~np.array([table.percent_signs(role) for role in vols.roles])
    typical = middle(vols.usable if bare.all() else numbers[bare & (numbers > 0)])
    if not typical > _HIGH_VOL:
        return vols
    if typical <= _PERCENT_ABOVE and "%" not in table.headings[vols.roles[0]]:
        request.assume(f"The implied vols are decimals, so {typical:.3g} is {typical:.0%}.")
        return vols
    request.assume("The implied vols are in percent.")
    return _values(vols.roles, np.where(bare, numbers / 100, numbers))


class Slices:
    """Quotes along the strikes of each expiry. `forward` may be rough, and NaN where nothing gives it."""

    def __init__(self, groups: Groups, maturity: Floats, strike: Floats, value: Floats, forward: Floats) -> None:
        self.maturity = maturity
        self.strike, self.value, self.forward = strike, value, forward
        usable = [rows[np.isfinite(value[rows] + strike[rows])] for rows in groups]
        self.groups = [rows[np.argsort(strike[rows], kind="stable")] for rows in usable]

    def otm_signs(self) -> Floats:
        return np.where(np.isnan(self.forward), 0.0, kinds.out_of_the_money(self.strike, self.forward))

    def _steps(self, chosen: Flags) -> Floats:
        """Whether the value rises or falls from each strike to the next, leaving out ties."""
        slices = [rows[chosen[rows]] for rows in self.groups]
        steps = np.concatenate([np.sign(np.diff(self.value[rows]) * np.diff(self.strike[rows])) for rows in slices])
        return np.asarray(steps[steps != 0])

    def slope_like_prices(self, sign: Floats) -> bool:
        steps = [self._steps(sign == side) * side for side in (1, -1)]
        return all(np.mean(each < 0) >= _MOSTLY for each in steps if each.size)

    def bounded_like_prices(self, sign: Floats) -> bool:
        """Whether options well in the money are worth about their intrinsic value, or more."""
        intrinsic = sign * (self.forward - self.strike)
        deep = (intrinsic > 0.01 * self.forward) & np.isfinite(self.value)
        return not deep.any() or bool(np.mean(self.value[deep] > 0.3 * intrinsic[deep]) >= _MOSTLY)

    def inferred_signs(self, sign: Floats, side: Floats) -> Floats | None:
        """`sign` with its zeros decided by the slope of the prices, for each side of the table in turn."""
        for number in np.unique(side[sign == 0]):
            unknown = (sign == 0) & (side == number)
            # Out-of-the-money prices mostly rise or mostly fall too, if the strikes are lopsided.
            otm = self.otm_signs()
            peaked = all(self._steps(unknown & (otm == each)).size for each in (1, -1))
            for guess in [otm] * peaked + [np.ones_like(sign), -np.ones_like(sign)]:
                if self._steps(unknown).size and self.slope_like_prices(guess * unknown):
                    sign = np.where(unknown, guess, sign)
                    break
            else:
                return None
        return sign

    def flatten_as_prices(self, sign: Floats) -> bool:
        """Whether the values' implied vols are far more nearly constant than the values are."""
        years, kind = np.abs(self.maturity), kinds.names(sign)
        vols = implied_vol(self.value, self.forward, self.strike, years, kind=kind)
        smiles = Slices(self.groups, years, self.strike, np.where(vols > 0, vols, np.nan), self.forward)
        return smiles.span(0) ** 4 < self.span(0)

    def span(self, trim: float) -> float:
        """The ratio of high to low values within the typical expiry."""
        ends = [np.quantile(self.value[rows], [trim, 1 - trim]) for rows in self.groups if rows.size]
        return middle(np.array([high / low for low, high in ends]))


def are_vols(table: Table, values: Values, slices: Slices, sign: Floats, side: Floats, request: Request) -> bool:
    if request.quoted_as is not None:
        return request.quoted_as == "vol"
    if values.roles not in _EITHER:
        return values.roles[0].endswith("vol")
    if table.percent_signs(values.roles[0]).any():
        return True
    typical = middle(slices.value)
    if not 0.02 < typical < 200 or not slices.span(0.1) < 6:
        return False
    guess = slices.inferred_signs(sign, side)
    sloped = guess is not None and slices.slope_like_prices(guess)
    bounded = guess is not None and slices.bounded_like_prices(guess)
    labelled, in_percent = bool(np.any(sign)), typical > _PERCENT_ABOVE
    both_kinds = guess is not None and np.ptp(guess) == 2 and slices.span(0) > 1
    if sloped and bounded and (both_kinds or slices.span(0) > 2.5):
        return False
    if sloped and bounded and labelled and (typical > 1 or slices.flatten_as_prices(sign)):
        return False
    names = " and ".join(repr(table.headings[role]) for role in values.roles)
    lone = all(rows.size < 2 for rows in slices.groups) and not labelled
    if lone or (sloped and (bounded or (labelled and in_percent))):
        raise ValueError(
            f"The numbers under {names} could be prices or implied vols. Pass quoted_as='price' or quoted_as='vol'."
        )
    request.assume(f"The numbers under {names} are implied vols, because they make no sense as prices.")
    return True


def price_signs(slices: Slices, sign: Floats, side: Floats, request: Request) -> Floats:
    """Every price's kind. A row that lacks one, among rows that have theirs, keeps its zero."""
    if np.any(sign) or not np.isfinite(slices.value).any():
        return sign
    inferred = slices.inferred_signs(sign, side)
    if inferred is None:
        raise ValueError(
            "The table does not say whether its prices are of calls or puts, and their slope along the "
            "strikes does not decide it. Pass kind='call', 'put' or 'otm', or columns={'kind': ...}."
        )
    if np.ptp(inferred) == 0:
        way, kind = ("fall", "calls") if inferred[0] > 0 else ("rise", "puts")
        request.assume(f"The prices {way} with the strike, so they are {kind}.")
    else:
        request.assume("Prices that fall with the strike are calls, and those that rise are puts.")
    return inferred
