"""Each row's time to expiry, from a column of terms or from dates."""

from collections.abc import Callable
from itertools import islice
from typing import Any

import numpy as np

from ... import _checks
from ..._arrays import Flags, Floats
from ..tables import dates, limits, numerals
from ..tables.cells import Cell
from ..tables.dates import DAYS_A_YEAR, Moment
from ..tables.headings import key
from ..tables.table import Table
from .request import Request, text_of
from .settlement import CLOSE, OPEN, mornings, years_between

_PER_YEAR = {"years": 1, "months": 12, "days": DAYS_A_YEAR}


def _is_term(cell: Cell) -> bool:
    value = numerals.number(cell, ".")
    return dates.tenor(cell) is not None or (value is not None and abs(value) < 25_000)


def _mostly(table: Table, role: str, test: Callable[[Cell], Any]) -> bool:
    """A vote, so that one mistyped cell is reported as such and does not change the column's meaning."""
    sample = list(islice((cell for cell in table.cells(role) if cell != ""), 9))
    return 2 * sum(bool(test(cell)) for cell in sample) > len(sample)


def term_role(table: Table, roles: tuple[str, ...]) -> str | None:
    return next((role for role in roles if _mostly(table, role, _is_term)), None)


def expiry_role(table: Table) -> str | None:
    roles = ("expiry", "maturity", "years")
    return next((role for role in roles if table.has(role) and not term_role(table, (role,))), None)


def maturities(table: Table, now: Moment | None, request: Request) -> Floats:
    """Years for each row, NaN where it has none. If one expiry is asked for, other rows are removed."""
    asked = request.expiry
    role = term_role(table, ("years", "term", "maturity", "expiry", "months"))
    needs_dates = role is None or isinstance(asked, Moment)
    expiries: list[Any] = _expiries(table, request) if needs_dates else [None] * len(table)
    if role is None and not (now and any(expiries)):
        role = term_role(table, ("days",))
    if role is None and not any(expiries):
        if asked is None:
            raise ValueError(
                "The table gives no expiry. Pass expiry='YYYY-MM-DD' or a time in years, or name its column "
                "with columns={'expiry': ...}."
            )
        if not isinstance(asked, Moment):
            return np.full(len(table), asked)
        expiries = [asked] * len(table)
    years = _terms(table, role, request) if role else years_between(table, now, expiries, request)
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
    role = expiry_role(table)
    whole_dates = role is not None and any(map(_is_date, set(table.cells(role))))
    if not whole_dates and not any(spare):
        title = "title expiry" if table.has("title expiry") else "title date"
        if table.has(title) and (title == "title expiry" or request.expiry is None):
            request.assume("Expiries come from the text above the rows.")
            spare = table.moments(title)
    # A column without days or years, such as "Mar 24", yields to anything that has them.
    replaced = any(spare) or (role and request.expiry is not None and len(set(table.cells(role))) == 1)
    if role is None or (replaced and not whole_dates):
        return spare
    return [
        other if own is None or (other and other.date == own.date and own.hour is None) else own
        for own, other in zip(table.moments(role), spare, strict=True)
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
        evident = key(heading) == "maturity" and unit == "years" and (np.any(values % 1 > 0) or np.nanmax(values) <= 1)
        if unit != role and not evident:
            request.assume(f"The column {heading!r} holds {unit} to expiry.")
        years = values / _PER_YEAR[unit]
    if np.any(years > 100):
        row = int(np.argmax(years > 100))
        raise ValueError(
            f"The maturity in {table.place(row)}, column {heading!r}, is {years[row]:.6g} years, but "
            "must be at most 100. Correct it, or give the column's unit as in columns={'days': ...}."
        )
    # Whole days cannot tell a morning settlement from the afternoon's, and their forwards differ.
    morning = mornings(table, [contract.expiry if contract else None for contract in table.contracts])
    shared = morning & np.isin(years, years[~morning])
    return np.asarray(years - shared * (CLOSE - OPEN) / 24 / DAYS_A_YEAR)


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
