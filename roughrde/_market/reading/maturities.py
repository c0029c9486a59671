"""Each row's time to expiry, in actual days over 365.

It comes from the quote time and the expiry date, or from a "term": a column of years, months, days or tenors. The role
"term" itself is that of a column of numbers whose heading gives no unit. Where a table has both, each checks the other.
"""

import datetime as dt
from typing import NoReturn

import numpy as np

from ... import _checks
from ..._arrays import Flags, Floats
from ..exchanges import Exchange, Moment, hour_of
from ..tables import DAYS_A_YEAR, Cell, Table, dates, limits, normalised
from . import contracts
from .quote_time import TERMS, QuoteTime
from .request import LONGEST_MATURITY, ReadRequest, text_of

Expiries = list[Moment | None]

_PER_YEAR = {"years": 1, "months": 12, "days": DAYS_A_YEAR}
# How far a term may be from the dates, in days and as a share: enough for the time of day and for actual/360.
# A tenor such as 3M is only the name of the nearest listed expiry.
_TOLERANCES = {"tenor": (10, 0.15), "months": (10, 0.15)}
_USUAL_TOLERANCE = (1.05, 0.02)
# For terms without a unit, by the longest of them:
_WHOLE_YEARS = 5  # whole numbers are years up to this,
_YEARS = 30  # other numbers are years up to this,
_DAYS = 36  # and numbers are days above this, which is three years in months.


def check_expiries_exist(table: Table, request: ReadRequest) -> None:
    """Refuse a table that cannot give expiries, before the slower steps."""
    sources = ("expiry", "symbol", "title expiry", "title date", *TERMS)
    if request.expiry is None and not any(map(table.has, sources)):
        _refuse_for_no_expiry()


def _refuse_for_no_expiry() -> NoReturn:
    raise ValueError(
        "The table gives no expiry. Pass expiry='YYYY-MM-DD' or a time in years, or name its column "
        "with columns={'expiry': ...}."
    )


def maturities(
    table: Table, now: QuoteTime | None, exchange: Exchange, underlying: str, request: ReadRequest
) -> tuple[Floats, Expiries]:
    """Years for each row, NaN where it has none, and its expiry date. If one is asked for, other rows are removed."""
    asked = request.expiry
    named = [role for role in TERMS if table.is_named(role)]
    role = next(filter(table.has, [*named, *TERMS]), None)
    expiries = _stated_expiries(table, role, request)
    if role is None and not any(expiries):
        if asked is None:
            _refuse_for_no_expiry()
        if not isinstance(asked, Moment):
            return np.full(len(table), asked), expiries
        expiries = [asked] * len(table)
    if role is None or (now and any(expiries)):
        years = _from_dates(table, now, expiries, exchange, underlying, request)
        if role and now:
            years = _reconciled(table, role, years, now, exchange, request)
    else:
        years = _terms(table, role, exchange, request)
        _compare_with_days(table, role, years, request)
    limits.check_count(len(np.unique(years)), limits.MAX_EXPIRIES, "maturities")
    if asked is None:
        return years, expiries
    wanted = _matching(asked, expiries, years)
    table.keep(wanted)
    return years[wanted], [expiry for expiry, kept in zip(expiries, wanted, strict=True) if kept]


def _stated_expiries(table: Table, role: str | None, request: ReadRequest) -> Expiries:
    try:
        return contracts.expiries(table, request, from_any_title=role is None or isinstance(request.expiry, Moment))
    except ValueError:
        if role in (None, "days") or isinstance(request.expiry, Moment):
            raise
        return [None] * len(table)  # The dates would only have checked the terms.


def _matching(asked: Moment | float, expiries: Expiries, years: Floats) -> Flags:
    """The rows of the expiry that was asked for, as a date or in years to within half a day."""
    if isinstance(asked, Moment):
        wanted = np.array([expiry is not None and expiry.date == asked.date for expiry in expiries])
        held = sorted({str(expiry.date) for expiry in expiries if expiry})
    else:
        wanted, held = np.abs(years - asked) < 0.5 / DAYS_A_YEAR, []
    if not wanted.any():
        shown = text_of(asked) if isinstance(asked, Moment) else asked
        raise ValueError(
            f"expiry must be one that the table holds, got {shown}. "
            f"Choose from {_checks.show(held or np.unique(years).round(4).tolist())}, or leave it out."
        )
    return wanted


def _from_dates(
    table: Table, now: QuoteTime | None, expiries: Expiries, exchange: Exchange, underlying: str, request: ReadRequest
) -> Floats:
    """The years from the time of the quotes to the settlement of each expiry."""
    if now is None:
        raise ValueError(
            "The table gives expiry dates but not one date for its quotes. Pass quote_date='YYYY-MM-DD', or "
            "name its column with columns={'quote_date': ...}."
        )
    intraday = hour_of(now.instant) < exchange.close
    if now.stamp.hour is None and now.instant == exchange.instant(Moment(now.stamp.date)):
        zone = " UTC" if exchange.zone == dt.UTC else " at the exchange"
        request.assume(f"The quotes are those of the close, {now.instant:%H:%M}{zone}.")

    def days(expiry: Moment | None, morning: bool) -> float:
        if expiry is None:
            return np.nan
        end = exchange.settles_at(expiry, morning, underlying, intraday)
        if exchange.last_trading_day(expiry.date) != expiry.date:
            request.assume("Options dated on a Saturday settle on the last trading day before.")
        if morning:
            request.assume(f"Morning-settled options expire at {end:%H:%M}.")
        # Within one zone Python counts on the wall clock, so that a change to summer time leaves whole days whole.
        exact = all(moment.hour is not None and moment.zone for moment in (now.stamp, expiry))
        return ((end.astimezone(dt.UTC) if exact else end) - now.instant) / dt.timedelta(days=1)

    rows = list(zip(expiries, contracts.mornings(table, exchange, expiries).tolist(), strict=True))
    counts = {row: days(*row) for row in dict.fromkeys(rows)}
    return np.array([counts[row] for row in rows]) / DAYS_A_YEAR


def _reconciled(
    table: Table, role: str, by_dates: Floats, now: QuoteTime, exchange: Exchange, request: ReadRequest
) -> Floats:
    """The maturities of a table that has both dates and a column of terms.

    Years are used as they are if the dates bear them out, and any term is if the caller named its column. Otherwise the
    dates are used.
    """
    named, heading = table.is_named(role), table.headings[role]
    precise = role in ("years", "term") and not table.is_grid
    try:
        terms = _terms(table, role, exchange, request if named or precise else None)
    except ValueError:
        if named:
            raise
        request.assume(f"The column {heading!r} cannot be read as times to expiry, so the dates were used.")
        return by_dates
    # The column may count from the download, some days after the close.
    since_close = (now.stamped_at - now.instant) / dt.timedelta(days=DAYS_A_YEAR)
    row = _contradicted(terms, by_dates, role)
    if row is None or _contradicted(terms + since_close, by_dates, role) is None or named:
        return terms if named or precise else np.where(np.isnan(by_dates), terms, by_dates)
    # Many vendors count trading days, so a column of days that differs is only recorded.
    report = request.assume if role == "days" else request.warn
    report(
        f"The column {heading!r} gives {DAYS_A_YEAR * terms[row]:.4g} days to expiry in {table.place(row)}, but the "
        f"dates give {DAYS_A_YEAR * by_dates[row]:.4g}. The dates were used. To use the column, pass "
        f"columns={{{_unit(table, role)!r}: {heading!r}}}."
    )
    return by_dates


def _compare_with_days(table: Table, role: str, years: Floats, request: ReadRequest) -> None:
    """Warn if a column of days contradicts the column of years that is used."""
    if role not in ("years", "term") or not table.has("days") or table.is_named(role):
        return
    days = table.numbers("days", skip=lambda cell: True)
    if (row := _contradicted(years, days / DAYS_A_YEAR, role)) is not None:
        request.warn(
            f"The column {table.headings[role]!r} gives {DAYS_A_YEAR * years[row]:.4g} days to expiry in "
            f"{table.place(row)}, but {table.headings['days']!r} gives {days[row]:.4g}. The first was used. "
            f"If the second counts calendar days, pass columns={{'days': {table.headings['days']!r}}}."
        )


def _contradicted(terms: Floats, others: Floats, role: str) -> int | None:
    """The row in which two sets of maturities differ most, or None if day counts explain every difference."""
    days, share = _TOLERANCES.get(role, _USUAL_TOLERANCE)
    excess = np.where(others > 0, np.nan_to_num(np.abs(terms - others) - days / DAYS_A_YEAR - share * others), 0)
    return int(excess.argmax()) if excess.max() > 0 else None


def _terms(table: Table, role: str, exchange: Exchange, request: ReadRequest | None) -> Floats:
    """A column of terms, in years. A unit that had to be guessed is recorded in `request`, if there is one."""
    heading, unit = table.headings[role], _unit(table, role)
    if role == "tenor":
        years = np.array(table.parsed(role, _tenor), dtype=float)
    else:
        values = table.numbers(role)
        # Under "maturity", fractions or numbers up to 1 are so plainly years that this is not worth recording.
        in_years = normalised(heading) == "maturity" and unit == "years"
        evident = in_years and (np.any(values % 1 > 0) or np.nanmax(values) <= 1)
        if request and unit != role and not evident:
            request.assume(f"The column {heading!r} holds {unit} to expiry.")
        years = values / _PER_YEAR[unit]
    if np.any(years > LONGEST_MATURITY):
        row = int(np.argmax(years > LONGEST_MATURITY))
        raise ValueError(
            f"The maturity in {table.place(row)}, column {heading!r}, is {years[row]:.6g} years, but must be at "
            f"most {LONGEST_MATURITY}. Correct it, or give the column's unit as in columns={{'days': {heading!r}}}."
        )
    # Morning and afternoon settlements on one date have the same whole days but different forwards, so keep them apart.
    morning = contracts.mornings(table, exchange, [contract and contract.expiry for contract in table.contracts])
    shared = morning & np.isin(years, years[~morning])
    hours_earlier = shared * (exchange.close - exchange.morning_settlement)
    return np.asarray(years - hours_earlier / 24 / DAYS_A_YEAR)


def _tenor(cell: Cell) -> float:
    if (years := dates.tenor(cell)) is None:
        raise ValueError("is not a tenor such as 30d or 6M, as the rest of its column is. Correct it")
    return years


def _unit(table: Table, role: str) -> str:
    """The unit of a column of terms, "years", "months" or "days": by its role, or else by the size of its numbers."""
    if role != "term":
        return role if role in _PER_YEAR else "years"
    heading, values = table.headings[role], table.numbers(role)
    values = values[np.isfinite(values)]
    whole, longest = not np.any(values % 1), values.max()
    # "Maturity" is in years everywhere else in this package, so it gets twice the benefit of the doubt.
    whole_years = 2 * _WHOLE_YEARS if normalised(heading) == "maturity" else _WHOLE_YEARS
    if longest <= (whole_years if whole else _YEARS):
        return "years"
    if longest > _DAYS and (whole or np.median(values) > _WHOLE_YEARS):
        return "days"
    raise ValueError(
        f"The column {heading!r} runs up to {longest:g}, which could be days, months or years. Say which, as "
        f"in columns={{'days': {heading!r}}}."
    )
