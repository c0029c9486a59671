"""Whether strikes are prices, and in which unit, or else moneyness or deltas."""

import numpy as np

from ...._arrays import Floats
from ...tables import titles
from ...tables.pillars import pillar
from ...tables.table import Table
from .. import strikes
from ..carry import Carry
from ..request import Request
from ..values import middle

_FARTHEST = 10  # the factor between a forward and its nearest strike
_LARGEST_LOGARITHM = 5
_THOUSANDTHS_ABOVE = 200  # times the forward


def strike_form(table: Table, carry: Carry, underlying: str, request: Request) -> str:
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
        if table.is_grid and np.any(numbers < middle(rough)):
            check_strikes_are_prices(numbers, rough)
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


def strike_scale(strike: Floats, price: Floats, sign: Floats, level: float, request: Request) -> float:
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


def check_strikes_are_prices(strike: Floats, forward: Floats) -> None:
    """Any vol has a price at any strike, so nothing later would show that strikes are moneyness."""
    distance = np.nan_to_num(np.abs(np.log(strike / forward)), nan=np.inf, posinf=np.inf)
    if np.log(_FARTHEST) < distance[nearest := distance.argmin()] < np.inf:
        raise ValueError(
            f"Some strike must be within a factor of {_FARTHEST} of its forward, but the nearest is "
            f"{strike[nearest]:g}, for a forward of {forward[nearest]:g}. If the strikes are moneyness, pass "
            "strike_as='moneyness' or strike_as='forward_moneyness', and if deltas, strike_as='spot_delta'. "
            "Otherwise check the spot."
        )
