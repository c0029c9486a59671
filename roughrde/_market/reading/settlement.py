"""When an option settles, and the time from its quote until then: actual days over 365."""

import numpy as np

from ..._arrays import Flags, Floats
from ..tables.dates import DAYS_A_YEAR, Moment
from ..tables.headings import key
from ..tables.table import Table
from . import contracts
from .request import Request

OPEN, CLOSE = 9.5, 16.0
FRIDAY = 4
_MORNING_MONTHLIES = ("SPX", "NDX", "RUT", "DJX")
_MORNING_ALWAYS = ("VIX", "VIXW")


def mornings(table: Table, expiries: list[Moment | None]) -> Flags:
    flagged = key(table.headings.get("settlement", "")) == "amsettlement"
    words = {"am": True, "pm": False, "open": True, "close": False}
    words |= {"1": True, "10": True, "true": True, "0": False, "00": False, "false": False} if flagged else {}
    stated = table.parsed("settlement", lambda cell: words.get(key(cell)))
    rows = zip(stated, contracts.roots(table).tolist(), expiries, strict=True)
    return np.array([_by_root(root, expiry) if said is None else said for said, root, expiry in rows], bool)


def _by_root(root: str, expiry: Moment | None) -> bool:
    if root not in _MORNING_MONTHLIES:
        return root in _MORNING_ALWAYS
    # The third Friday, the Thursday before it in a holiday week, or the Saturday after it.
    return expiry is None or (
        15 <= expiry.date.day + FRIDAY - expiry.date.weekday() <= 21 and (abs(expiry.date.weekday() - FRIDAY) <= 1)
    )


def years_between(table: Table, now: Moment | None, expiries: list[Moment | None], request: Request) -> Floats:
    if now is None:
        raise ValueError(
            "The table gives expiry dates but not one date for its quotes. Pass quote_date='YYYY-MM-DD', or "
            "name its column with columns={'quote_date': ...}."
        )
    listed = (contracts.roots(table) != "").tolist()
    rows = list(zip(expiries, mornings(table, expiries).tolist(), listed, strict=True))
    days = {row: _days(now, *row, request) for row in dict.fromkeys(rows)}
    return np.array([days[row] for row in rows]) / DAYS_A_YEAR


def _days(now: Moment, expiry: Moment | None, morning: bool, listed: bool, request: Request) -> float:
    if expiry is None:
        return np.nan
    days = (expiry.date - now.date).days
    if expiry.hour is not None and expiry.offset is not None:
        if now.hour is None:
            return days
        if now.offset is None:
            request.assume("The time of the quotes is in the expiries' time zone.")
        shift = 0 if now.offset is None else expiry.offset - now.offset
        return days + (expiry.hour - now.hour - shift) / 24
    if listed and expiry.date.weekday() == FRIDAY + 1 and expiry.date.year < 2018:
        request.assume("Options dated on a Saturday settle on the Friday before.")
        days -= 1
    if morning:
        request.assume("Morning-settled options expire at 09:30 and the others at 16:00.")
    if now.hour is None or now.offset is not None:
        request.assume("The quotes are those of the close, 16:00 at the exchange.")
        start = CLOSE
    else:
        start = now.hour if expiry.hour is not None else min(now.hour, CLOSE)
    return days + ((OPEN if morning else expiry.hour or CLOSE) - start) / 24
