"""Time to expiry: actual days over 365, from the time of the quotes to the time of settlement."""

import datetime as dt
from collections.abc import Callable
from itertools import islice
from typing import Any

import numpy as np

from .. import _checks
from .._arrays import Flags, Floats
from . import contracts
from .request import Request, text_of
from .tables import dates, limits, numerals
from .tables.cells import Cell
from .tables.dates import DAYS_A_YEAR, Moment
from .tables.headings import key
from .tables.table import Table

_OPEN, _CLOSE = 9.5, 16.0
_FRIDAY = 4
_MORNING_MONTHLIES = ("SPX", "NDX", "RUT", "DJX")
_MORNING_ALWAYS = ("VIX", "VIXW")
_PER_YEAR = {"years": 1, "months": 12, "days": DAYS_A_YEAR}


def _moments(table: Table, role: str) -> list[Moment | None]:
    def parse(cell: Cell) -> Moment:
        if moment := dates.moment(cell, table.dayfirst):
            return moment
        raise ValueError("is not a date with a day, a month and a year. Write it as 2024-03-15")

    return table.parsed(role, parse)


def keep_one_date(table: Table, request: Request) -> Moment | None:
    """Keep the rows of one quote date, and return the time of their quotes if anything gives it."""
    asked = request.quote_date
    if not table.has("quote_date"):
        return asked or _date_in_title(table, request)
    moments = _moments(table, "quote_date")
    days = sorted({moment.date for moment in moments if moment})
    listed = ", ".join(map(str, days[:6])) + ", ..." * (len(days) > 6)
    if asked is None and len(days) > 1:
        raise ValueError(
            f"The table holds {len(days)} quote dates: {listed}. Choose one, as in quote_date='{days[-1]}'. "
            "If they are the dates of last trades, also pass columns={'quote_date': None}."
        )
    if asked is not None and asked.date not in days:
        raise ValueError(f"quote_date must be a date that the table holds, got {asked.date}. Choose from {listed}.")
    day = asked.date if asked else days[0]
    wanted = [moment.date == day if moment else len(days) == 1 for moment in moments]
    if asked and asked.hour is not None and any(moment and moment[:2] == asked[:2] for moment in moments):
        wanted = [moment is not None and moment[:2] == asked[:2] for moment in moments]
    table.keep(np.array(wanted))
    if asked and asked.hour is not None:
        return asked
    return max((m for m in moments if m and m.date == day), key=lambda moment: moment.hour or 0)


def _date_in_title(table: Table, request: Request) -> Moment | None:
    # Above a table without expiries, a date with no label is the expiry.
    has_expiries = table.has("title expiry") or request.expiry or _expiry_role(table) or table.has("symbol")
    role = "title quote_date" if table.has("title quote_date") or not has_expiries else "title date"
    if _term_role(table, ("years", "term", "maturity", "expiry")):
        return None
    found = {moment for moment in _moments(table, role) if moment}
    if len({moment.date for moment in found}) != 1:
        return None
    stamp = max(found, key=lambda moment: moment.hour or 0)
    request.assume(f"The quote date, {text_of(stamp)}, comes from the text around the table.")
    if stamp.hour is None or table.lists_coins():
        return stamp
    date = stamp.date - dt.timedelta(stamp.offset is None and stamp.hour < _OPEN - 0.5)
    date -= dt.timedelta(max(date.weekday() - _FRIDAY, 0))
    if date == stamp.date:
        return stamp
    request.assume(f"The market was shut at that time, so the quotes are those of the close on {date}.")
    return Moment(date)


def _is_term(cell: Cell) -> bool:
    value = numerals.number(cell, ".")
    return dates.tenor(cell) is not None or (value is not None and abs(value) < 25_000)


def _mostly(table: Table, role: str, test: Callable[[Cell], Any]) -> bool:
    """A vote, so that one mistyped cell is reported as such and does not change the column's meaning."""
    sample = list(islice((cell for cell in table.cells(role) if cell != ""), 9))
    return 2 * sum(bool(test(cell)) for cell in sample) > len(sample)


def _term_role(table: Table, roles: tuple[str, ...]) -> str | None:
    return next((role for role in roles if _mostly(table, role, _is_term)), None)


def _expiry_role(table: Table) -> str | None:
    roles = ("expiry", "maturity", "years")
    return next((role for role in roles if table.has(role) and not _term_role(table, (role,))), None)


def maturities(table: Table, now: Moment | None, request: Request) -> Floats:
    """Years for each row, NaN where it has none. If one expiry is asked for, other rows are removed."""
    asked = request.expiry
    role = _term_role(table, ("years", "term", "maturity", "expiry", "months"))
    needs_dates = role is None or isinstance(asked, Moment)
    expiries: list[Any] = _expiries(table, request) if needs_dates else [None] * len(table)
    if role is None and not (now and any(expiries)):
        role = _term_role(table, ("days",))
    if role is None and not any(expiries):
        if asked is None:
            raise ValueError(
                "The table gives no expiry. Pass expiry='YYYY-MM-DD' or a time in years, or name its column "
                "with columns={'expiry': ...}."
            )
        if not isinstance(asked, Moment):
            return np.full(len(table), asked)
        expiries = [asked] * len(table)
    years = _terms(table, role, request) if role else _between(table, now, expiries, request)
    limits.check_count(len(np.unique(years)), limits.MAX_EXPIRIES, "maturities")
    if asked is None:
        return years
    wanted = _matching(asked, expiries, years)
    table.keep(wanted)
    return np.asarray(years[wanted])


def _matching(asked: Moment | float, expiries: list[Any], years: Floats) -> Flags:
    if isinstance(asked, Moment):
        wanted = np.array([expiry is not None and expiry.date == asked.date for expiry in expiries])
        held: list[Any] = sorted({str(expiry.date) for expiry in expiries if expiry})
    else:
        wanted, held = np.abs(years - asked) < 0.5 / DAYS_A_YEAR, []
    if not wanted.any():
        shown = text_of(asked) if isinstance(asked, Moment) else asked
        raise ValueError(
            f"expiry must be one that the table holds, got {shown}. "
            f"Choose from {_checks.show(held or np.unique(years).round(4).tolist())}, or leave it out."
        )
    return wanted


def _expiries(table: Table, request: Request) -> list[Moment | None]:
    """From the expiry column, else the symbol, else the section's title."""
    spare = [contract.expiry if contract else None for contract in table.contracts]
    role = _expiry_role(table)
    whole_dates = role is not None and any(map(_is_date, set(table.cells(role))))
    if not whole_dates and not any(spare):
        title = "title expiry" if table.has("title expiry") else "title date"
        if table.has(title) and (title == "title expiry" or request.expiry is None):
            request.assume("Expiries come from the text above the rows.")
            spare = _moments(table, title)
    # A column without days or years, such as "Mar 24", yields to anything that has them.
    replaced = any(spare) or (role and request.expiry is not None and len(set(table.cells(role))) == 1)
    if role is None or (replaced and not whole_dates):
        return spare
    return [
        other if own is None or (other and other.date == own.date and own.hour is None) else own
        for own, other in zip(_moments(table, role), spare, strict=True)
    ]


def _is_date(cell: Cell) -> bool:
    try:
        return dates.moment(cell, True) is not None
    except ValueError:
        return True


def _terms(table: Table, role: str, request: Request) -> Floats:
    heading = table.headings[role]
    if _mostly(table, role, lambda cell: dates.tenor(cell) is not None):
        years = np.array(table.parsed(role, _tenor), dtype=float)
    else:
        values = table.numbers(role)
        unit = role if role in _PER_YEAR else _unit(values[np.isfinite(values)], heading)
        if (unit != role and key(heading) != "maturity") or unit == "days" != role:
            request.assume(f"The column {heading!r} holds {unit} to expiry.")
        years = values / _PER_YEAR[unit]
    if np.any(years > 100):
        row = int(np.argmax(years > 100))
        raise ValueError(
            f"The maturity in {table.place(row)}, column {heading!r}, is {years[row]:.6g} years, but "
            "must be at most 100. Correct it, or give the column's unit as in columns={'days': ...}."
        )
    # Whole days cannot tell a morning settlement from the afternoon's, and their forwards differ.
    morning = _mornings(table, [contract.expiry if contract else None for contract in table.contracts])
    shared = morning & np.isin(years, years[~morning])
    return np.asarray(years - shared * (_CLOSE - _OPEN) / 24 / DAYS_A_YEAR)


def _tenor(cell: Cell) -> float:
    if (years := dates.tenor(cell)) is None:
        raise ValueError("is not a tenor such as 30d or 6M, as the rest of its column is. Correct it")
    return years


def _unit(values: Floats, heading: str) -> str:
    whole, longest = not np.any(values % 1), values.max()
    if longest <= (5 if whole and key(heading) != "maturity" else 10 if whole else 30):
        return "years"
    if longest > 36 and (whole or np.median(values) > 5):
        return "days"
    raise ValueError(
        f"The column {heading!r} runs up to {longest:g}, which could be days, months or years. Say which, as "
        f"in columns={{'days': {heading!r}}}."
    )


def _mornings(table: Table, expiries: list[Moment | None]) -> Flags:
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
        15 <= expiry.date.day + _FRIDAY - expiry.date.weekday() <= 21 and (abs(expiry.date.weekday() - _FRIDAY) <= 1)
    )


def _between(table: Table, now: Moment | None, expiries: list[Moment | None], request: Request) -> Floats:
    if now is None:
        raise ValueError(
            "The table gives expiry dates but not one date for its quotes. Pass quote_date='YYYY-MM-DD', or "
            "name its column with columns={'quote_date': ...}."
        )
    listed = (contracts.roots(table) != "").tolist()
    rows = list(zip(expiries, _mornings(table, expiries).tolist(), listed, strict=True))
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
    if listed and expiry.date.weekday() == _FRIDAY + 1 and expiry.date.year < 2018:
        request.assume("Options dated on a Saturday settle on the Friday before.")
        days -= 1
    if morning:
        request.assume("Morning-settled options expire at 09:30 and the others at 16:00.")
    if now.hour is None or now.offset is not None:
        request.assume("The quotes are those of the close, 16:00 at the exchange.")
        start = _CLOSE
    else:
        start = now.hour if expiry.hour is not None else min(now.hour, _CLOSE)
    return days + ((_OPEN if morning else expiry.hour or _CLOSE) - start) / 24
