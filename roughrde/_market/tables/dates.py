"""Dates, clock times and tenors as people and vendors spell them."""

import datetime as dt
import re
from collections.abc import Iterable
from functools import lru_cache
from zoneinfo import ZoneInfo, available_timezones

from ..exchanges import Moment, hour_of
from .cells import Cell, folded

DAYS_A_YEAR = 365
# Spreadsheets count days from this date. Numbers from 1968 to 2119 are taken for dates, and smaller ones for terms.
_SPREADSHEET_EPOCH = dt.datetime(1899, 12, 30)
FIRST_DAY_NUMBER, _LAST_DAY_NUMBER = 25_000, 80_000
_UNIX_SECONDS = (3e8, 5e9)  # from 1979 to 2128
# Dates that are written as one number: the open range of each form.
_YYYYMM, _YYMMDD, _YYYYMMDD, _YYYYMMDDHHMMSS = (199_000, 210_000), (100_000, 800_000), (19e6, 22e6), (19e12, 22e12)
_SECONDS_A_DAY = 86_400
_LARGEST_OFFSET = 14  # hours from UTC, in any time zone
_FIRST_YEAR, _LAST_YEAR = 1900, 2200
_CENTURY_PIVOT = 80  # A year of two digits is in the 2000s below this, and in the 1900s from it on.

# English, German, French, Spanish, Italian, Dutch and Portuguese. Any unique start of a name will do.
_MONTH_NAMES = [
    "january januar janner janvier enero gennaio januari janeiro",
    "february februar fevrier febrero febbraio februari fevereiro",
    "march marz maerz mrz mars marzo maart mrt marco",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
]
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"  # juin or juillet
}
_MONTH_NAME = rf"(?<![a-z])(?P<name>{'|'.join(sorted(_MONTHS, key=len, reverse=True))})(?![a-z])"
_GAP = r"(?: de |[-/., ']{0,3})"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|er)?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
# A date is not followed by a digit or a colon, unless a time of day starts there.
_END = r"(?:(?![\d:])|(?=\d\d:\d\d)|(?=:\D))"
_SPELLINGS = [
    re.compile(rf"(?<!\d){pattern}{_END}", re.ASCII)
    for pattern in [
        # 2024-03-15
        r"(?P<year>\d{4})(?P<mark>[-/.]) ?(?P<month>\d\d?)(?P=mark) ?(?P<day>\d\d?)",
        # 2024年3月15日, and the same in Korean
        r"(?P<year>\d{4})[年년] ?(?P<month>\d\d?)[月월] ?(?P<day>\d\d?)",
        # 15.03.2024 or 3/15/24, in which either the day or the month is first
        rf"(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<second>\d\d?)(?P=mark) ?{_YEAR}",
        # 2024-Mar-15
        rf"(?P<year>\d{{4}}){_GAP}{_MONTH_NAME}{_GAP}{_DAY}",
        # March 15th, 2024
        rf"{_MONTH_NAME}{_GAP}{_DAY}[-/., ']{{1,3}}{_YEAR}",
        # 15MAR24 or 15 de marzo de 2024
        rf"{_DAY}{_GAP}{_MONTH_NAME}{_GAP}{_YEAR}",
        # 20240315, unless those are the decimals of a number
        r"(?<![.,])(?P<year>(?:19|20)\d\d)(?P<month>[01]\d)(?P<day>[0-3]\d)",
    ]
]
_AREA = "(?:africa|america|asia|australia|canada|etc|europe|pacific|us)"
# A time of day, perhaps with AM or PM, and with a zone as a region, an offset or an abbreviation.
# Examples are 15:45:00.250, 3:45 p.m. ET, 15:45 (CET), 15:45 [Europe/Berlin], 19:45Z and 15:45-04:00.
_CLOCK = re.compile(
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,]\d+)?)? ?"
    r"(?P<half>[ap])?(?(half)\.?m(?!erica)\.?) ?"
    rf"(?P<zone>[\[(]?(?P<region>{_AREA}(?:/[a-z_-]+)+)[\])]?|\((?P<bracketed>[a-z]+)\)|"
    r"(?:z|utc|gmt)?(?:(?P<east>[-+]\d\d?):?(?P<east_minutes>\d\d)?)?(?![a-z])|[a-z]+)",
    re.ASCII,
)
# People write EST in summer too, so an abbreviation names a region and not an offset.
_ZONES = {
    abbreviation: zone
    for zone, abbreviations in {
        "America/New_York": "et est edt eastern",
        "America/Chicago": "ct cst cdt central",
        "America/Denver": "mt mst mdt",
        "America/Los_Angeles": "pt pst pdt pacific",
        "Europe/London": "bst",
        "Europe/Berlin": "cet cest mez mesz",
        "Asia/Kolkata": "ist",
        "Asia/Hong_Kong": "hkt",
        "Asia/Singapore": "sgt",
        "Asia/Tokyo": "jst",
        "Asia/Seoul": "kst",
        "Australia/Sydney": "aest aedt",
    }.items()
    for abbreviation in abbreviations.split()
}
_TENOR = re.compile(r"(\d{1,6}(?:[.,]\d+)?) ?(d|days?|w|wks?|weeks?|m|mo|mths?|months?|y|yrs?|years?)", re.ASCII)
_PER_YEAR = {"d": DAYS_A_YEAR, "w": DAYS_A_YEAR / 7, "m": 12, "y": 1}


@lru_cache(2**12)
def search(text: str) -> re.Match[str] | None:
    """The first date in text that `folded` has prepared."""
    matches = (match for pattern in _SPELLINGS if (match := pattern.search(text)))
    return min(matches, key=lambda match: match.start(), default=None)


def proved_dayfirst(cells: Iterable[Cell]) -> set[bool]:
    """The values of `dayfirst` that some cell proves, by a number above 12. Two of them mean a contradiction."""
    proved = set()
    for cell in cells:
        match = search(folded(cell)) if isinstance(cell, str) else None
        if match and "first" in match.groupdict() and not _year_could_lead(match):
            first, second = int(match["first"]), int(match["second"])
            if max(first, second) > 12 >= min(first, second):
                proved.add(first > 12)
    return proved


def _year_could_lead(match: re.Match[str]) -> bool:
    """Whether a date such as 24-03-15 could be YY-MM-DD, and so proves nothing about day and month."""
    return match["mark"] == "-" and len(match["year"]) == 2 and int(match["second"]) <= 12


def moment(cell: Cell, dayfirst: bool | None) -> Moment | None:
    """The date in a cell, or None. A ValueError says why what looks like a date cannot be read."""
    if isinstance(cell, dt.datetime):
        return _from_datetime(cell)
    if isinstance(cell, float):
        return _from_number(cell)
    text = folded(cell)
    if re.fullmatch(r"\d\d([.,' ])\d{3}\1\d{3}", text, re.ASCII):  # YYYYMMDD with grouped digits, as in 20,240,315
        text = re.sub(r"\D", "", text)
    if re.fullmatch(r"\d+(\.\d+)?", text, re.ASCII):
        return _from_number(float(text))
    if (match := search(text)) is None:
        return None
    return with_clock(_date(match, dayfirst), text[match.end() :])


def _date(match: re.Match[str], dayfirst: bool | None) -> dt.date:
    parts = match.groupdict()
    if "first" not in parts:
        month = _MONTHS[parts["name"]] if "name" in parts else int(parts["month"])
        return calendar_date(int(parts["year"]), month, int(parts["day"]))
    first, second = int(parts["first"]), int(parts["second"])
    if dayfirst is None and parts["mark"] == ".":
        dayfirst = second <= 12  # No locale writes the month first with dots.
    if dayfirst is None and first != second:
        raise ValueError("could have the day or the month first. Pass dayfirst=True or dayfirst=False")
    day, month = (first, second) if dayfirst else (second, first)
    return calendar_date(int(parts["year"]), month, day)


def calendar_date(year: int, month: int, day: int) -> dt.date:
    """The date, or a ValueError whose text continues a sentence about the cell."""
    if year < 100:
        year += 2000 if year < _CENTURY_PIVOT else 1900
    try:
        if _FIRST_YEAR <= year <= _LAST_YEAR:
            return dt.date(year, month, day)
    except ValueError:
        pass
    raise ValueError(f"is no date as year {year}, month {month}, day {day}. Correct it, or check dayfirst")


def is_clock(cell: Cell) -> bool:
    """Whether the cell is a time of day and nothing else."""
    return isinstance(cell, str) and _CLOCK.fullmatch(folded(cell)) is not None


def is_timestamp(cell: Cell) -> bool:
    """Whether it has both a date and a time. A small decimal does not count, though a spreadsheet's would."""
    try:
        found = moment(cell, True)
    except ValueError:
        return search(folded(cell)) is not None and ":" in str(cell)
    return found is not None and found.hour is not None and not re.fullmatch(r"\d{1,6}\.\d*", str(cell))


def with_clock(date: dt.date, text: str) -> Moment:
    """The date with the time of day that is in `text`, if there is one."""
    if (clock := _CLOCK.search(text)) is None:
        return Moment(date)
    hour = int(clock["hour"])
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"] == "p")
    time = hour + int(clock["minute"]) / 60 + int(clock["second"] or 0) / 3600
    if time >= 24:
        return Moment(date)
    return Moment(date, time or None, _zone(clock))  # Midnight is how software writes a date without a time.


def _zone(clock: re.Match[str]) -> dt.tzinfo | None:
    if clock["east"]:
        minutes = int(clock["east"][0] + (clock["east_minutes"] or "0"))
        if abs(int(clock["east"])) > _LARGEST_OFFSET or abs(minutes) > 59:
            raise ValueError("has an offset from UTC that no time zone has. Correct it")
        return dt.timezone(dt.timedelta(hours=int(clock["east"]), minutes=minutes))
    if not clock["region"]:
        return zone_named(clock["bracketed"] or clock["zone"])
    if clock["region"] not in _regions():
        raise ValueError("names a time zone that does not exist. Write it as America/New_York or as -05:00")
    return ZoneInfo(_regions()[clock["region"]])


def zone_named(abbreviation: str) -> dt.tzinfo | None:
    if abbreviation in ("z", "utc", "gmt"):
        return dt.UTC
    return ZoneInfo(_ZONES[abbreviation]) if abbreviation in _ZONES else None


@lru_cache(1)
def _regions() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones()}


def _from_datetime(value: dt.datetime) -> Moment:
    offset = value.utcoffset()
    zone = None if offset is None else dt.timezone(offset)
    return Moment(calendar_date(value.year, value.month, value.day), hour_of(value) or None, zone)


def _from_number(value: float) -> Moment | None:
    """Spreadsheet day numbers, YYMMDD, YYYYMMDD, YYYYMMDDhhmmss and Unix times lie in separate ranges."""

    def within(ends: tuple[float, float]) -> bool:
        return ends[0] < value < ends[1]

    if within(_YYYYMMDDHHMMSS):
        text = f"{value:.0f}"
        return moment(f"{text[:8]} {text[8:10]}:{text[10:12]}:{text[12:]}", None)
    if FIRST_DAY_NUMBER <= value < _LAST_DAY_NUMBER:
        return _from_datetime(_SPREADSHEET_EPOCH + dt.timedelta(seconds=round(value * _SECONDS_A_DAY)))
    year_and_month = within(_YYYYMM) and value % 100 <= 12  # which is no date, since it has no day
    if value.is_integer() and (within(_YYMMDD) or within(_YYYYMMDD)) and not year_and_month:
        digits = int(value)
        return Moment(calendar_date(digits // 10_000, digits // 100 % 100, digits % 100))
    for ticks_a_second in (1, 1e3, 1e6, 1e9):
        if _UNIX_SECONDS[0] < (seconds := value / ticks_a_second) < _UNIX_SECONDS[1]:
            return _from_datetime(dt.datetime.fromtimestamp(seconds, dt.UTC))
    return None


def tenor(cell: Cell) -> float | None:
    """Years in a spelling such as 30d, 2W, "6 months" or ON, for overnight."""
    if cell in ("ON", "O/N"):
        return 1 / DAYS_A_YEAR
    match = _TENOR.fullmatch(cell.lower()) if isinstance(cell, str) else None
    return float(match[1].replace(",", ".")) / _PER_YEAR[match[2][0]] if match else None


def month_number(name: str) -> int:
    """The month's number from 1 to 12, or 0 if this is not the name of a month."""
    return _MONTHS.get(name.lower(), 0)
