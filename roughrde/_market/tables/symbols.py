"""Option symbols, which hold a root, an expiry, a kind and a strike."""

import re
from typing import NamedTuple

from . import dates
from .cells import Cell

_ROOT = r"(?P<root>[A-Z][A-Z0-9._]{0,9}?)"
_YYMMDD = r"(?P<year>\d\d)(?P<month>[01]\d)(?P<day>[0-3]\d)"
_DDMMMYY = r"(?P<day>\d\d?)(?P<name>[A-Z]{3})(?P<year>\d\d)"
_MDY = r"(?P<month>\d\d?)/(?P<day>\d\d?)/(?P<year>\d\d)"
_STRIKE = r"(?P<strike>\d{1,9}(?:[.D]\d{1,4})?)"
_KIND = r"(?P<kind>[CP])(?:ALL|UT|E)?"
_STYLES = [
    (style, re.compile(pattern, re.ASCII))
    for style, pattern in [
        # O:SPY240315C00500000
        ("occ", rf"(?:O:|[.^$-])?{_ROOT} *{_YYMMDD}(?P<kind>[CP])(?P<strike>\d{{8}})(?:\.U)?"),
        # SPX 150821C1000000 and .SPXW240315C5000
        ("short", rf"[.^$-]?{_ROOT}[ _]*{_YYMMDD}(?P<kind>[CP]){_STRIKE}"),
        # 11 Jan 1075.00 (SPXW1128A1075-E)
        (
            "cboe",
            rf"(?:[^()]*\()?{_ROOT}(?P<year>\d\d)(?P<day>[0-3]\d)(?P<letter>[A-X]){_STRIKE}(?:-\w+)?\)?",
        ),
        # BTC-27DEC24-50000-C and BTC-USD-241227-50000-C
        ("coin", rf"{_ROOT}-{_DDMMMYY}-{_STRIKE}-{_KIND}(?:-USD[CT])?"),
        ("coin", rf"{_ROOT}(?:-USD[CT]?)?-{_YYMMDD}-{_STRIKE}-{_KIND}"),
        # $SPX|20240315|5000.00WC
        ("words", rf"\$?{_ROOT}\|\d\d{_YYMMDD}\|{_STRIKE}(?P<weekly>W?){_KIND}"),
        # SPX US 03/15/24 C5000 Index
        (
            "words",
            rf"{_ROOT} (?:[A-Z]{{2}} )?{_MDY} {_KIND}{_STRIKE}(?: \w+)?",
        ),
        # SPX 15MAR24 5000 C and SPX Mar15'24 5000 CALL
        ("words", rf"{_ROOT} {_DDMMMYY} {_STRIKE} {_KIND}"),
        (
            "words",
            rf"{_ROOT} (?:\(\w+\) )?(?P<name>[A-Z]{{3}}) ?(?P<day>\d\d?) ?'(?P<year>\d\d) {_STRIKE} {_KIND}",
        ),
    ]
]
_COIN_EXPIRY_HOUR_UTC = 8.0


class Contract(NamedTuple):
    style: str
    root: str
    expiry: dates.Moment
    kind: str
    strike: float


def contract(cell: Cell) -> Contract | None:
    if not isinstance(cell, str) or not 10 <= len(cell) <= 60:
        return None
    text = cell.upper()
    for style, pattern in _STYLES:
        if match := pattern.fullmatch(text):
            try:
                return _contract(style, match.groupdict())
            except ValueError:  # Its digits are no date, so it is some other code.
                continue
    return None


def _contract(style: str, parts: dict[str, str]) -> Contract:
    if "letter" in parts:  # A to L are the calls of January to December, and M to X the puts.
        is_put, month = divmod(ord(parts["letter"]) - ord("A"), 12)
        month += 1
    else:
        is_put = parts["kind"] == "P"
        month = dates.month_number(parts["name"]) if "name" in parts else int(parts["month"])
    date = dates.calendar_date(int(parts["year"]), month, int(parts["day"]))
    return Contract(
        style,
        parts["root"] + parts.get("weekly", ""),
        dates.Moment(date, _COIN_EXPIRY_HOUR_UTC, 0.0) if style == "coin" else dates.Moment(date),
        "put" if is_put else "call",
        float(parts["strike"].replace("D", ".")) / (1000 if style == "occ" else 1),
    )
