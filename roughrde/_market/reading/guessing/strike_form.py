"""Whether strikes are prices, and in which unit, or else moneyness or deltas."""

import numpy as np

from ...._arrays import Floats
from ...tables import Table, pillar, titles
from .. import strikes
from ..carry import ChainCarry
from ..request import ReadRequest
from ..values import known_median

_FARTHEST = 10  # the largest factor between a forward and its nearest strike
_LARGEST_LOGARITHM = 5  # Larger labels, some of them negative, are distances in percent and not log moneyness.
# Strikes are in thousandths if they are this many times the forward, or span this many times the dearest option.
_THOUSANDTHS_BY_FORWARD, _THOUSANDTHS_BY_PRICE = 200, 100
# In thousandths, strikes are whole cents from half a dollar up.
_CENT, _LOWEST_STRIKE = 10, 500


def strike_form(table: Table, carry: ChainCarry, underlying: str, request: ReadRequest) -> str:
    """`Layout.strike_as`: by the labels, else the heading or title, else the size of a grid's labels."""
    heading = table.vocabulary.heading(table.headings.get("strike", ""))
    column_role = heading.role if heading and heading.role != "strike" else ""
    in_title = str(next(filter(None, table.cells("title strike_as")), "")) if table.is_grid or column_role else ""
    words = " ".join(
        [column_role.replace("_", " "), titles.strike_form(table.headings.get("strike", "")) or "", in_title]
    )
    labels = {label.role for label in map(pillar, set(table.cells("strike"))) if label}
    numbers, forward = strikes.stated(table), carry.approximate_forward()
    if labels - {"atm"} or column_role == "delta" or ("delta" in in_title and not np.any(np.abs(numbers) >= 100)):
        return _delta_convention(table, carry, underlying, "forward delta" in words, request)
    percentages = table.percent_signs("strike").any()
    logarithms = np.any(numbers < 0) and np.nanmax(np.abs(numbers)) < _LARGEST_LOGARITHM
    marked = column_role or labels or percentages or logarithms
    if not (marked or (table.is_grid and _look_relative(numbers, forward, in_title))):
        if table.is_grid and np.any(numbers < known_median(forward)):
            check_strikes_are_prices(numbers, forward)
        return "price"
    if "log" in words:
        return "log_moneyness"
    if np.any((numbers <= 0) & ~table.percent_signs("strike")):
        raise ValueError(
            f"The moneyness under {table.headings['strike']!r} goes down to {np.nanmin(numbers):g}. If it is "
            "log(strike / forward), pass strike_as='log_moneyness'. If it is strike / spot - 1, pass "
            "strike_as='moneyness'."
        )
    if "forward moneyness" in words:
        return "forward_moneyness"
    if "spot" not in words:
        request.assume("Moneyness is strike over spot. If it is over the forward, pass strike_as='forward_moneyness'.")
    return "moneyness"


def _look_relative(labels: Floats, forward: Floats, in_title: str) -> bool:
    """Whether a grid's plain numbers are centred on 1 or 100, and its forward is elsewhere."""
    low, high, level = np.nanmin(labels, initial=np.inf), np.nanmax(labels, initial=-np.inf), known_median(forward)
    centre = next((each for each in (1.0, 100.0) if low <= each <= high and each / _FARTHEST < low), None)
    if in_title:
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


def _delta_convention(
    table: Table, carry: ChainCarry, underlying: str, says_forward: bool, request: ReadRequest
) -> str:
    """Spot or forward deltas, adjusted for the premium or not."""
    fx = strikes.is_fx(table, underlying)
    # The premium is paid in dollars where the pair has them, and otherwise in its first currency.
    adjusted = fx and titles.is_currency_pair(underlying) and not underlying.endswith("USD")
    if says_forward or np.isnan(carry.spot):
        strike_as, meaning = "forward_delta", "forward deltas"
    else:
        strike_as, meaning = "spot_delta", "spot deltas up to a year, then forward deltas" if fx else "spot deltas"
    request.assume(
        f"Strikes come from {meaning}, {'' if adjusted else 'not '}adjusted for the premium. "
        f"For another convention, pass strike_as. ATM is {'the delta-neutral straddle' if fx else 'the forward'}."
    )
    return f"adjusted_{strike_as}" if adjusted else strike_as


def strike_scale(strike: Floats, price: Floats, sign: Floats, level: float, request: ReadRequest) -> float:
    """1000 where a vendor has multiplied strikes by that to keep them whole. `level` is NaN if no spot is known.

    A put is worth at least its strike less the forward, and so strikes that span hundreds of times the dearest put and
    call cannot be in the prices' units.
    """
    known = strike[np.isfinite(strike)]
    if not known.size or np.any(known % _CENT) or known.min() < _LOWEST_STRIKE:
        return 1.0
    if np.isfinite(level):
        scaled = np.median(known) > _THOUSANDTHS_BY_FORWARD * level
    else:
        puts, calls = (strike[(sign == side) & (price > 0)] for side in (-1, 1))
        overlap = min(puts.max(), calls.max()) - max(puts.min(), calls.min()) if puts.size * calls.size else 0
        scaled = overlap > _THOUSANDTHS_BY_PRICE * np.max(price, initial=0, where=price > 0)
    if scaled:
        request.assume("Strikes were divided by 1000, because they are that far above the prices' scale.")
    return 1000.0 if scaled else 1.0


def check_strikes_are_prices(strike: Floats, forward: Floats) -> None:
    """Refuse vols whose strikes are all far from the forward. Nothing later would show that they are moneyness."""
    distance = np.nan_to_num(np.abs(np.log(strike / forward)), nan=np.inf, posinf=np.inf)
    nearest = distance.argmin()
    if np.log(_FARTHEST) < distance[nearest] < np.inf:
        raise ValueError(
            f"Some strike must be within a factor of {_FARTHEST} of its forward, but the nearest is "
            f"{strike[nearest]:g}, for a forward of {forward[nearest]:g}. If the strikes are moneyness, pass "
            "strike_as='moneyness' or strike_as='forward_moneyness', and if deltas, strike_as='spot_delta'. "
            "Otherwise check the spot."
        )
