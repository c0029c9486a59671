"""The one session whose quotes are read, and the instant at which they were live."""

import datetime as dt
import re
from typing import NamedTuple

import numpy as np

from ..exchanges import SATURDAY, UNKNOWN, Exchange, Moment, hour_of
from ..layouts import Layout
from ..tables import Table, dates, folded, normalised, numerals
from . import contracts
from .request import ReadRequest, text_of

# The roles of columns that give a time to expiry, the most precise first.
TERMS = ("years", "term", "tenor", "months", "days")
# Headings of the time at which each option's own quote last changed.
_UPDATE_TIME = re.compile("updated|quotetimeinlong|askdate|latestquotet|^time$")
_LAST_WORD = re.compile(r"([A-Z]?[a-z]+|[A-Z]+)\W*$")  # "utc" in "timestamp_utc", or "CET" in "Time (CET)"
_MOST_ROWS_AN_OPTION = 1.2  # A table with more rows than this for each option holds several downloads.
_MILLISECONDS_AN_HOUR = 3.6e6
_LISTED_DATES = 6  # dates in a message


class QuoteTime(NamedTuple):
    """The time of a download, and the time of the quotes that it holds."""

    stamp: Moment  # as the table or the caller wrote it
    stamped_at: dt.datetime  # the same, in the exchange's zone
    instant: dt.datetime  # when the quotes were live: then, or at the last close before it

    def text(self) -> str:
        """The result's attribute ``quote_date``."""
        if self.instant.date() != self.stamped_at.date():
            return self.instant.date().isoformat()
        as_written = isinstance(self.stamp.zone, dt.timezone) and self.stamp.date == self.instant.date()
        if self.stamp.hour is None or as_written:
            return text_of(self.stamp)
        return text_of(Moment(self.stamped_at.date(), hour_of(self.stamped_at)))


def _quote_time(stamp: Moment, exchange: Exchange) -> QuoteTime:
    return QuoteTime(stamp, exchange.instant(stamp), exchange.quoted_at(stamp))


def merge_update_times(table: Table, request: ReadRequest) -> None:
    """Where each option has the time of its own last update, the latest of those is the time of the download."""
    if not _UPDATE_TIME.search(normalised(table.headings.get("quote_date", ""))):
        return
    options = set(zip(*map(table.cells, ("symbol", "strike", "expiry", "kind", "side", *TERMS)), strict=True))
    if len(table) > _MOST_ROWS_AN_OPTION * len(options):
        return
    try:
        moments = dict(zip(table.cells("quote_date"), table.moments("quote_date"), strict=True))
    except ValueError:
        moments = {}
    instants = {cell: UNKNOWN.instant(moment) for cell, moment in moments.items() if moment}
    latest = max(instants, key=instants.__getitem__, default=None)
    asked = request.quote_date
    if latest is None or table.has("title quote_date") or (asked and asked.date != instants[latest].date()):
        table.drop("quote_date")
        return
    older = {cell for cell, instant in instants.items() if instant.date() < instants[latest].date()}
    if n_older := sum(cell in older for cell in table.cells("quote_date")):
        request.assume(
            f"Some quotes that were read were last updated on an earlier day: {n_older:,} of {len(table):,}."
        )
    table.fill("quote_date", latest)


def stamps(table: Table, request: ReadRequest) -> list[Moment | None]:
    """Each row's quote date, from its column or else from the text around the table."""
    if table.has("quote_date"):
        return _with_zone_of_heading(_with_times(table.moments("quote_date"), table), table)
    # Above a table without expiries, a date with no label is the expiry.
    has_expiries = request.expiry or any(map(table.has, ("title expiry", "symbol", *TERMS)))
    has_expiries = has_expiries or contracts.has_expiry_dates(table)
    role = "title date" if has_expiries and not table.has("title quote_date") else "title quote_date"
    try:
        found = [] if "quote_date" in table.vocabulary.ignored else table.moments(role)
    except ValueError:
        needed = request.quote_date is None and not any(map(table.has, TERMS))
        if needed or len(set(table.cells(role))) > 1:
            raise
        found = []
    return found if found and not _are_expiries(found, table, request) else [None] * len(table)


def _with_times(days: list[Moment | None], table: Table) -> list[Moment | None]:
    """Join a column of dates with one of times of day."""
    if normalised(table.headings.get("quote_time", "")) == "msofday":
        hours = table.numbers("quote_time") / _MILLISECONDS_AN_HOUR
        clocks = [Moment(dt.date.min, hour) if 0 < hour < 24 else None for hour in hours.tolist()]
    else:
        clocks = table.parsed("quote_time", lambda cell: dates.with_clock(dt.date.min, folded(cell)))
    return [
        clock._replace(date=day.date) if day and clock and day.hour is None else day
        for day, clock in zip(days, clocks, strict=True)
    ]


def _with_zone_of_heading(moments: list[Moment | None], table: Table) -> list[Moment | None]:
    """A heading such as "timestamp_utc" or "Time (CET)" gives the zone of the times that have none."""
    names = (_LAST_WORD.search(table.headings.get(role, "")) for role in ("quote_date", "quote_time"))
    zones = (dates.zone_named(name[1].lower()) for name in names if name)
    if (zone := next(filter(None, zones), None)) is None:
        return moments
    return [each._replace(zone=each.zone or zone) if each and each.hour else each for each in moments]


def _are_expiries(titles: list[Moment | None], table: Table, request: ReadRequest) -> bool:
    """Whether the dates in titles head a section for each expiry, and not a section for each day."""
    if not any(titles) or (len(set(titles)) == 1 and (table.has("title quote_date") or any(map(table.has, TERMS)))):
        return False
    rows = zip(titles, contracts.expiries(table, request, from_any_title=False), strict=True)
    if pairs := [(title.date, expiry.date) for title, expiry in rows if title and expiry]:
        # A title may give the Friday before an expiry that is dated on a Saturday.
        return all(0 <= (expiry - title).days <= int(expiry.weekday() == SATURDAY) for title, expiry in pairs)
    # Without expiry dates to compare them with, the titles are expiries if the terms grow with them.
    cells = table.cells(next(filter(table.has, TERMS), "years"))
    terms = [dates.tenor(cell) or numerals.number(cell, ".") for cell in cells]
    ordered = sorted({(title.date, term) for title, term in zip(titles, terms, strict=True) if title and term})
    return len(ordered) > 1 and bool(np.all(np.diff([term for _, term in ordered]) > 0))


def keep_one_session(table: Table, layout: Layout, exchange: Exchange, request: ReadRequest) -> QuoteTime | None:
    """Keep the rows of one trading day, and return the time of their quotes if anything gives it."""
    cells = stamps(table, request)
    naive_zone = dt.UTC if layout.stamps_in_utc else None
    times = {
        stamp: _quote_time(stamp._replace(zone=stamp.zone or naive_zone), exchange) for stamp in set(cells) if stamp
    }
    days = sorted({time.instant.date() for time in times.values()})
    asked = request.quote_date and _quote_time(request.quote_date, exchange)
    if not days or (asked and len(days) == 1 and not table.has("quote_date")):
        if days and asked and asked.instant.date() != days[0]:
            request.assume(f"quote_date was used in place of {days[0]}, which the text around the table gives.")
        return asked and _explained(asked, exchange, request)
    day = _chosen_day(asked, list(times.values()), days, table)
    kept = {stamp for stamp, time in times.items() if time.instant.date() == day}
    # If the caller gave a time of day at which the table has a snapshot, only that is kept.
    asked_time = asked if asked and asked.stamp.hour is not None else None
    snapshot = {stamp for stamp in kept if asked_time and _same_minute(times[stamp], asked_time)}
    kept = snapshot or kept
    keep_undated = len(days) == 1 and not snapshot
    table.keep(np.array([keep_undated if stamp is None else stamp in kept for stamp in cells]))
    latest = max((times[stamp] for stamp in kept), key=lambda time: (time.stamp.hour is not None, time.stamped_at))
    if not table.has("quote_date"):
        request.assume(f"The quote date, {text_of(latest.stamp)}, comes from the text around the table.")
    return _explained(asked_time if asked_time and not snapshot else latest, exchange, request)


def _chosen_day(asked: QuoteTime | None, times: list[QuoteTime], days: list[dt.date], table: Table) -> dt.date:
    """The table's only trading day, or the one that the caller asked for by its own date or that of its download."""
    listed = ", ".join(map(str, days[:_LISTED_DATES])) + ", ..." * (len(days) > _LISTED_DATES)
    if asked is None:
        if len(days) == 1:
            return days[0]
        last_trades = " If they are the dates of last trades, also pass columns={'quote_date': None}."
        raise ValueError(
            f"The table holds {len(days)} quote dates: {listed}. Choose one, as in quote_date='{days[-1]}'."
            + last_trades * table.has("quote_date")
        )
    if asked.instant.date() in days:
        return asked.instant.date()
    if downloaded := [time.instant.date() for time in times if time.stamp.date == asked.stamp.date]:
        return max(downloaded)
    raise ValueError(f"quote_date must be a date that the table holds, got {asked.stamp.date}. Choose from {listed}.")


def _same_minute(time: QuoteTime, asked: QuoteTime) -> bool:
    """Whether two times agree to the minute, also if the caller copied a stamp without its zone."""
    written = text_of(time.stamp._replace(zone=None)) == text_of(asked.stamp)
    return written or f"{time.stamped_at:%F %H:%M}" == f"{asked.stamped_at:%F %H:%M}"


def _explained(time: QuoteTime, exchange: Exchange, request: ReadRequest) -> QuoteTime:
    """Record what was assumed about the time, and return it."""
    if exchange.name == UNKNOWN.name and not exchange.continuous and time.stamp.zone and time.stamp.hour is not None:
        request.assume(f"Nothing names the exchange, so its clock is taken to be that of {exchange.zone}.")
    if time.instant.date() != time.stamped_at.date():
        request.assume(f"The market was shut at that time, so the quotes are those of the close on {time.text()}.")
    elif exchange.calendar and not exchange.trades_on(time.instant.date()):
        request.assume(f"The exchange was shut on {time.instant.date()}, but maturities count from that date.")
    return time
