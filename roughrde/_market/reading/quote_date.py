"""The one date, and perhaps the time, of the quotes."""

import datetime as dt

import numpy as np

from ..tables.dates import Moment
from ..tables.table import Table
from .maturities import expiry_role, term_role
from .request import Request, text_of
from .settlement import FRIDAY, OPEN


def keep_one_date(table: Table, request: Request) -> Moment | None:
    """Keep the rows of one quote date, and return the time of their quotes if anything gives it."""
    asked = request.quote_date
    if not table.has("quote_date"):
        return asked or _date_in_title(table, request)
    moments = table.moments("quote_date")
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
    has_expiries = table.has("title expiry") or request.expiry or expiry_role(table) or table.has("symbol")
    role = "title quote_date" if table.has("title quote_date") or not has_expiries else "title date"
    if term_role(table, ("years", "term", "maturity", "expiry")):
        return None
    found = {moment for moment in table.moments(role) if moment}
    if len({moment.date for moment in found}) != 1:
        return None
    stamp = max(found, key=lambda moment: moment.hour or 0)
    request.assume(f"The quote date, {text_of(stamp)}, comes from the text around the table.")
    if stamp.hour is None or table.lists_coins():
        return stamp
    date = stamp.date - dt.timedelta(stamp.offset is None and stamp.hour < OPEN - 0.5)
    date -= dt.timedelta(max(date.weekday() - FRIDAY, 0))
    if date == stamp.date:
        return stamp
    request.assume(f"The market was shut at that time, so the quotes are those of the close on {date}.")
    return Moment(date)
