"""Option symbols, which hold a root, an expiry, a kind and a strike."""

import calendar
import datetime as dt
import re
from typing import NamedTuple

from ..exchanges import CHINA, CRYPTO, FRIDAY, INDIA, UNITED_STATES, Exchange, Moment
from . import dates
from .cells import Cell

_SHORTEST, _LONGEST = 10, 60  # characters in a symbol
_ROOT = r"(?P<root>[A-Z][A-Z0-9._]{0,9}?)"
_YYMMDD = r"(?P<year>\d\d)(?P<month>[01]\d)(?P<day>[0-3]\d)"
_DDMMMYY = r"(?P<day>\d\d?)(?P<name>[A-Z]{3})(?P<year>\d\d)"
_MDY = r"(?P<month>\d\d?)/(?P<day>\d\d?)/(?P<year>(?:20)?\d\d)"
_STRIKE = r"(?P<strike>\d{1,9}(?:[.D]\d{1,4})?)"
_KIND = r"(?P<kind>[CP])(?:ALL|UT|E)?"
# Chinese exchanges have written a root, a year, a month and a kind since 2017, as in CU2405C70000.
_CHINESE = r"[A-Z]{1,2}(?:1[7-9]|[2-9]\d)[01]\d[CP]\d+"
# Each style has a name, which the layout shows, and a pattern under an example. The first that matches is used.
# A pattern is matched against upper case. It names the groups root, year, month (or its name), day, kind and strike.
# A style that belongs to one exchange is also listed in _EXCHANGES.
_STYLES = [
    (style, re.compile(pattern, re.ASCII))
    for style, pattern in [
        # O:SPY240315C00500000
        ("occ", rf"(?:O:|[.^$-])?{_ROOT}[ -]*{_YYMMDD}(?P<kind>[CP])(?P<strike>\d{{8}})(?:\.U)?"),
        # XYZ_041224C90, with the month first
        ("underscore", rf"\$?{_ROOT}_(?P<month>[01]\d)(?P<day>[0-3]\d)(?P<year>\d\d)(?P<kind>[CP]){_STRIKE}"),
        # SPX 150821C1000000 and .SPXW240315C5000
        ("short", rf"[.^$-]?{_ROOT}[ _]*{_YYMMDD}(?P<kind>[CP]){_STRIKE}"),
        # 11 Jan 1075.00 (SPXW1128A1075-E)
        (
            "cboe",
            rf"(?!{_CHINESE}$)(?:[^()]*\()?{_ROOT}(?P<year>\d\d)(?P<day>[0-3]\d)(?P<letter>[A-X]){_STRIKE}(?:-\w+)?\)?",
        ),
        # BTC-27DEC24-50000-C and BTC-USD-241227-50000-C
        ("coin", rf"{_ROOT}-{_DDMMMYY}-{_STRIKE}-{_KIND}(?:-USD[CT])?"),
        ("coin", rf"{_ROOT}(?:-USD[CT]?(?:_UM)?)?-{_YYMMDD}-{_STRIKE}-{_KIND}"),
        # NIFTY26JUN24C22000
        ("nse", rf"{_ROOT}(?P<day>\d\d)(?P<name>[A-Z]{{3}})(?P<year>\d\d)(?P<kind>[CP]){_STRIKE}"),
        # IO2404-C-3500, which expires on the month's third Friday
        ("cffex", rf"(?P<root>[IHM]O)(?P<year>\d\d)(?P<month>[01]\d)-?(?P<kind>[CP])-?{_STRIKE}(?:\.CFE)?"),
        # 510050C2404M02800, which expires on the month's fourth Wednesday. An A in place of M marks another strike.
        ("etf", r"(?P<root>\d{6})(?P<kind>[CP])(?P<year>\d\d)(?P<month>[01]\d)M(?P<strike>\d{5,6})"),
        # $SPX|20240315|5000.00WC
        ("barchart", rf"\$?{_ROOT}\|\d\d{_YYMMDD}\|{_STRIKE}(?P<weekly>W?){_KIND}"),
        # SPX US 03/15/24 C5000 Index
        (
            "bloomberg",
            rf"{_ROOT} (?:(?P<country>[A-Z]{{2}}) )?{_MDY} {_KIND}{_STRIKE}(?: \w+)?",
        ),
        # SPX 03/15/2024 5000.00 C and SPX Mar 15 2024 5000 Call (Weekly)
        ("words", rf"{_ROOT} {_MDY} \$?{_STRIKE} {_KIND}"),
        (
            "words",
            rf"{_ROOT} (?P<name>[A-Z]{{3}}) (?P<day>\d\d?),? (?P<year>\d{{4}}) \$?{_STRIKE} {_KIND}(?: \(\w+\))*",
        ),
        # SPX 15MAR24 5000 C and SPX Mar15'24 5000 CALL
        ("words", rf"{_ROOT} {_DDMMMYY} {_STRIKE} {_KIND}"),
        (
            "words",
            rf"{_ROOT} (?:\(\w+\) )?(?P<name>[A-Z]{{3}}) ?(?P<day>\d\d?) ?'(?P<year>\d\d) \$?{_STRIKE} {_KIND}",
        ),
    ]
]
_EXCHANGES = {"coin": CRYPTO, "nse": INDIA, "cffex": CHINA, "etf": CHINA} | dict.fromkeys(
    ["occ", "underscore", "short", "cboe", "barchart"], UNITED_STATES
)
_IN_THOUSANDTHS = ("occ", "etf")  # the styles whose strikes have three implied decimals
# For symbols without a day: the earliest day of the month on which they expire, and the weekday.
_CHINESE_EXPIRIES = {"cffex": (15, FRIDAY), "etf": (22, calendar.WEDNESDAY)}


class ListedContract(NamedTuple):
    """What a symbol says of its option. `exchange` is None if its style is used on several."""

    style: str
    root: str
    expiry: Moment
    kind: str
    strike: float
    exchange: Exchange | None


def contract(cell: Cell) -> ListedContract | None:
    """The option that a cell names, or None if it is no symbol in a known style."""
    if not isinstance(cell, str) or not _SHORTEST <= len(cell) <= _LONGEST:
        return None
    text = cell.upper()
    for style, pattern in _STYLES:
        if match := pattern.fullmatch(text):
            try:
                return _contract(style, match.groupdict())
            except ValueError:  # Its digits are no date, so it is some other code.
                continue
    return None


def _contract(style: str, parts: dict[str, str]) -> ListedContract:
    """The option whose symbol matched with these named groups. A D in the strike is a decimal point."""
    if "letter" in parts:  # A to L are the calls of January to December, and M to X the puts.
        is_put, month = divmod(ord(parts["letter"]) - ord("A"), 12)
        month += 1
    else:
        is_put = parts["kind"] == "P"
        month = dates.month_number(parts["name"]) if "name" in parts else int(parts["month"])
    earliest, weekday = _CHINESE_EXPIRIES.get(style, (0, 0))
    date = dates.calendar_date(int(parts["year"]), month, int(parts.get("day", earliest)))
    if earliest:
        date = CHINA.nearest_session(date + dt.timedelta((weekday - date.weekday()) % 7), direction=1)
    return ListedContract(
        style,
        parts["root"] + parts.get("weekly", ""),
        Moment(date, CRYPTO.close, CRYPTO.zone) if style == "coin" else Moment(date),
        "put" if is_put else "call",
        float(parts["strike"].replace("D", ".")) / (1000 if style in _IN_THOUSANDTHS else 1),
        UNITED_STATES if parts.get("country") == "US" else _EXCHANGES.get(style),
    )
