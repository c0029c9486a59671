"""Strikes as prices, from a table that gives them as moneyness, as deltas or as the pillars of an FX smile."""

from collections import defaultdict

import numpy as np
import scipy

from ..._arrays import Flags, Floats
from ..layouts import DELTAS
from ..tables import STRATEGIES, Pillar, Table, pillar, titles
from .request import ReadRequest
from .values import QuoteValues, known_median

# A moneyness above this is in percent: no grid is centred on five times the spot, or on a twentieth of it.
_PERCENT_ABOVE = 5
# By FX convention, a spot delta is quoted up to one year and a forward delta beyond it.
_LONGEST_SPOT_DELTA = 1.1
# The search for an adjusted delta's d2. Sixty bisections of this range leave only rounding errors.
_BISECTIONS, _WIDEST_D2 = 60, 12.0
_LOG_DELTA_TOLERANCE = 1e-8  # A larger error means that no strike has that delta.


def stated(table: Table) -> Floats:
    """The numbers that stand for strikes. NaN for labels such as ATM."""
    numbers = table.numbers("strike", skip=pillar)
    coded = np.array([contract.strike if contract else np.nan for contract in table.contracts])
    return np.where(np.isnan(numbers), coded, numbers)


def pillars(table: Table) -> list[Pillar | None]:
    """Each row's label, such as ATM or 25DP, or None where its strike is a number."""
    return table.parsed("strike", pillar)


def has_strategies(table: Table) -> bool:
    """Whether the table quotes risk reversals or butterflies."""
    return any(label.role in STRATEGIES for label in map(pillar, set(table.cells("strike"))) if label)


def is_fx(table: Table, underlying: str) -> bool:
    return has_strategies(table) or titles.is_currency_pair(underlying)


def moneyness(table: Table, strike_as: str) -> Floats:
    """The strike over the spot or the forward."""
    numbers, at_the_money = stated(table), np.array([label is not None for label in pillars(table)])
    bare = ~table.percent_signs("strike")
    if strike_as != "log_moneyness" and known_median(np.abs(numbers[bare])) > _PERCENT_ABOVE:
        numbers = np.where(bare, numbers / 100, numbers)
    if strike_as == "log_moneyness":
        numbers = np.exp(numbers)
    elif np.any(numbers <= 0):  # distances from the money, such as -10%
        numbers = 1 + numbers
    return np.where(at_the_money, 1.0, numbers)


def wing_vols(table: Table, maturity: Floats, vols: QuoteValues, request: ReadRequest) -> QuoteValues:
    """Put the call's vol in the row of each risk reversal, and the put's in the row of each butterfly.

    call = ATM + butterfly + risk reversal / 2, and put = ATM + butterfly - risk reversal / 2.
    """
    labels = pillars(table)
    if missing := {"atm", *STRATEGIES} - {label.role for label in labels if label}:
        raise ValueError(
            "FX quotes need the at-the-money vol, the risk reversal and the butterfly, but the table has no "
            f"{min(missing).replace('atm', 'at-the-money vol')}. Add it, under a heading such as ATM, 25D RR or 25D BF."
        )
    rows: dict[tuple[float, Pillar | None], list[int]] = defaultdict(list)
    for row, key in enumerate(zip(maturity.tolist(), labels, strict=True)):
        rows[key].append(row)
    mid, half_spread = vols.mid.copy(), (vols.ask - vols.bid) / 2
    for (time, label), own in rows.items():
        if label and label.role in STRATEGIES:
            parts = [Pillar("atm"), *(label._replace(role=role) for role in STRATEGIES)]
            atm, reversal, butterfly = (_partners(rows.get((time, part), []), len(own), vols.mid) for part in parts)
            mid[own] = np.nan
            if atm and reversal and butterfly:
                w = 1 if label.role == "risk reversal" else -1
                mid[own] = vols.mid[atm] + vols.mid[butterfly] + w * vols.mid[reversal] / 2
                half_spread[own] = half_spread[atm]
    request.assume(
        "These are FX quotes: a call's vol is ATM + BF + RR / 2 and a put's is ATM + BF - RR / 2, so butterflies are "
        "smile strangles and not brokers' strangles." + " Each has the spread of ATM." * (len(vols.roles) == 2)
    )
    return QuoteValues(vols.roles, mid - half_spread, mid + half_spread, mid)


def _partners(rows: list[int], count: int, mid: Floats) -> list[int]:
    """Which of one pillar's `rows` go with each of `count` quotes at that expiry, or [] if that is not clear.

    An expiry that is quoted several times, as by two dealers, has its quotes matched in their order.
    """
    if len(rows) == count:
        return rows
    return rows[-1:] * count if len(np.unique(mid[rows])) == 1 else []


def from_deltas(
    table: Table,
    strike_as: str,
    sign: Floats,
    vol: Floats,
    maturity: Floats,
    forward: Floats,
    dividend_discount: Floats,
    fx: bool,
) -> Floats:
    """The strikes at which options of these vols have the table's deltas.

    With w = 1 for a call and -1 for a put, the size of the forward delta is N(w d1). Adjusted for a premium that is
    paid in the underlying, it is N(w d2) K / F. A spot delta is either one times `dividend_discount`, exp(-q T).
    """
    assert strike_as in DELTAS
    w, size, at_the_money = _deltas(table, sign)
    if "spot" in strike_as:
        size = size / np.where(fx & (maturity > _LONGEST_SPOT_DELTA), 1.0, dividend_discount)
    total_vol, adjusted = vol * np.sqrt(maturity), strike_as.startswith("adjusted")
    d2 = _adjusted_d2(w, size, total_vol) if adjusted else w * scipy.special.ndtri(size) - total_vol
    # In FX, at the money is the delta-neutral straddle's strike, where d1 = 0, or d2 = 0 if deltas are adjusted.
    # Elsewhere it is the forward.
    neutral = np.zeros_like(d2) if adjusted else -total_vol
    d2 = np.where(at_the_money, neutral if fx else -total_vol / 2, d2)
    strike = forward * np.exp(-total_vol * (d2 + total_vol / 2))  # from d2 = log(F / K) / s - s / 2, for a total vol s
    return np.where(np.isfinite(strike) & (strike > 0), strike, np.nan)


def _deltas(table: Table, sign: Floats) -> tuple[Floats, Floats, Flags]:
    """For each row: w, which is 1 for a call's delta and -1 for a put's, the delta's size, and whether it is ATM."""
    numbers, labels = stated(table), pillars(table)
    bare = ~table.percent_signs("strike")
    if np.any(np.abs(numbers[bare]) > 1):  # They are in percent.
        numbers = np.where(bare, numbers / 100, numbers)
    roles = np.array([label.role if label else "delta" for label in labels])
    size = np.array([label.delta if label else abs(number) for label, number in zip(labels, numbers, strict=True)])
    size = np.where(size == 1, np.nan, size)  # Like 0, a delta of 100 marks the end of a smile and is at no strike.
    put = np.isin(roles, ["put", "butterfly"]) | ((roles == "delta") & ((numbers < 0) | (sign < 0)))
    return np.where(put, -1.0, 1.0), size, roles == "atm"


def _adjusted_d2(w: Floats, size: Floats, total_vol: Floats) -> Floats:
    """Solve N(w d2) exp(-s d2 - s^2 / 2) = size for d2 by bisection, where s is the total vol.

    A call's adjusted delta rises with d2 to a peak, where n(d2) / N(d2) = s, and then falls. The strike that is meant
    lies before the peak.
    """

    def excess(d2: Floats) -> Floats:
        return np.asarray(scipy.special.log_ndtr(w * d2) - total_vol * (d2 + total_vol / 2) - np.log(size))

    low, high = np.full_like(size, -_WIDEST_D2), np.full_like(size, _WIDEST_D2)
    for _ in range(_BISECTIONS):
        d2 = (low + high) / 2
        log_density = -(d2**2) / 2 - np.log(2 * np.pi) / 2
        past_peak = (w > 0) & (log_density - scipy.special.log_ndtr(d2) < np.log(total_vol))
        too_high = past_peak | (w * excess(d2) > 0)
        low, high = np.where(too_high, low, d2), np.where(too_high, d2, high)
    return np.where(np.abs(excess(d2)) < _LOG_DELTA_TOLERANCE, d2, np.nan)
