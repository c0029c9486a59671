"""Exchanges: their clocks, holidays and styles of exercise. Here a date or a time becomes an instant."""

import datetime as dt
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

FRIDAY, SATURDAY = 4, 5
_THIRD_WEEK = range(15, 22)  # the days of a month on which its third Friday can fall
_DAY = dt.timedelta(days=1)
# The last listed options that were dated on the Saturday after their last trading day expired in 2017.
_LAST_YEAR_OF_SATURDAYS = 2017


class Moment(NamedTuple):
    """A date as written, perhaps with an hour. Without a zone, that is the exchange's own time."""

    date: dt.date
    hour: float | None = None
    zone: dt.tzinfo | None = None


@dataclass(frozen=True)
class Exchange:
    """The clock, the calendar and the conventions of one market. docs/recipes/layout.rst says how to add one.

    Hours are on the exchange's own clock, as decimals: 9.5 is 09:30.

    Attributes
    ----------
    name
        What the result and ``roughrde quotes`` call it.
    zone
        Its time zone. A time that is written without a zone is taken to be in this one.
    day_starts
        A download before this hour holds the quotes of the previous close.
    close
        The hour for which a date alone stands, and at which options expire unless another field says otherwise.
    calendar
        Its code in `holidays.list_supported_financial`. Without one, it is shut only at weekends.
    continuous
        Whether it trades day and night, every day.
    half_day_close
        The hour at which it closes on the calendar's half days.
    morning_settlement
        The hour at which options expire that settle on the opening prices.
    morning_roots
        The option roots that always settle in the morning.
    morning_monthlies
        The option roots of which only the third Friday's options do so.
    settlement_hours
        The hour of expiry, by underlying, where that is not the close. It is used for quotes taken during a session.
    saturday_expiries
        Whether an expiry on a Saturday before 2018 means the last trading day before it.
    indices
        Tickers, in upper case, that identify the exchange. The options on them are European.
    exercise
        "american" or "european" for the options on any other underlying, or None to judge by the quotes.
    """

    name: str
    zone: dt.tzinfo
    day_starts: float
    close: float
    calendar: str | None = None
    continuous: bool = False
    half_day_close: float | None = None
    morning_settlement: float = 9.5
    morning_roots: frozenset[str] = frozenset()
    morning_monthlies: frozenset[str] = frozenset()
    settlement_hours: Mapping[str, float] = field(default_factory=dict)
    saturday_expiries: bool = False
    indices: frozenset[str] = frozenset()
    exercise: str | None = None

    def trades_on(self, date: dt.date) -> bool:
        return self.continuous or (date.weekday() <= FRIDAY and date not in _holidays(self.calendar, date.year))

    def nearest_session(self, date: dt.date, direction: int = -1) -> dt.date:
        """The date itself if it is a trading day, or else the last one before it, or the next if `direction` is 1."""
        while not self.trades_on(date):
            date += direction * _DAY
        return date

    def instant(self, moment: Moment) -> dt.datetime:
        """The moment as a time in the exchange's zone. A date alone stands for that day's close."""
        # Midnight is how software writes a plain date, but on a market that never shuts it is also a time.
        hour = 0.0 if moment.hour is None and moment.zone and self.continuous else moment.hour
        if hour is None:
            return self._at(moment.date, self.close)
        return self._at(moment.date, hour).replace(tzinfo=moment.zone or self.zone).astimezone(self.zone)

    def quoted_at(self, stamp: Moment) -> dt.datetime:
        """When the quotes of a download were live: at its stamp, or at the last close before it."""
        instant = self.instant(stamp)
        if self.continuous or stamp.hour is None:
            return instant
        at_night = hour_of(instant) < self.day_starts
        session = self.nearest_session(instant.date() - _DAY if at_night else instant.date())
        return instant if instant < self._at(session, self._close_on(session)) else self._at(session, self.close)

    def settles_at(self, expiry: Moment, morning: bool, underlying: str, intraday: bool) -> dt.datetime:
        """The instant at which an option expires.

        `morning` says that it settles on the opening prices, and `intraday` that the quotes were taken during a
        session. For quotes at the close, half days and `settlement_hours` are ignored, so that two dates lie a whole
        number of days apart.
        """
        stated = self.instant(expiry) if expiry.hour is not None else self._at(expiry.date, self.close)
        date = self.last_trading_day(stated.date())
        if morning:
            return self._at(date, self.morning_settlement)
        # Vendors also write an expiry as the first or last instant of its day.
        if expiry.hour is not None and date == stated.date() and (self.continuous or self._in_daytime(stated)):
            return stated
        return self._at(date, self.settlement_hours.get(underlying, self._close_on(date)) if intraday else self.close)

    def last_trading_day(self, date: dt.date) -> dt.date:
        """Monthly options in the United States used to be dated on the Saturday after the third Friday."""
        if self.saturday_expiries and date.weekday() == SATURDAY and date.year <= _LAST_YEAR_OF_SATURDAYS:
            return UNITED_STATES.nearest_session(date) if self.calendar or _is_monthly(date) else date
        return date

    def settles_in_the_morning(self, root: str, expiry: Moment | None) -> bool:
        """Whether the options of this root and expiry settle on the opening prices."""
        if root in self.morning_monthlies:
            return expiry is None or _is_monthly(expiry.date)
        return root in self.morning_roots

    def exercise_of(self, underlying: str) -> str | None:
        """The usual style of exercise of the options on an underlying, or None if there is none."""
        if underlying in self.indices or self.exercise == "european":
            return "european"
        return self.exercise if underlying else None

    def _at(self, date: dt.date, hour: float) -> dt.datetime:
        return dt.datetime.combine(date, dt.time(), self.zone) + dt.timedelta(hours=hour)

    def _close_on(self, date: dt.date) -> float:
        if self.half_day_close and date in _holidays(self.calendar, date.year, "half_day"):
            return self.half_day_close
        return self.close

    def _in_daytime(self, instant: dt.datetime) -> bool:
        """Whether an hour is close enough to the session to be a true time of settlement."""
        return self.day_starts - 1 <= hour_of(instant) <= self.close + 2


def hour_of(instant: dt.datetime) -> float:
    """The time of day in decimal hours."""
    return instant.hour + instant.minute / 60 + instant.second / 3600


def _is_monthly(date: dt.date) -> bool:
    """Whether it is a month's third Friday, the Thursday before that (in a holiday week) or the Saturday after."""
    days_to_friday = FRIDAY - date.weekday()
    return abs(days_to_friday) <= 1 and date.day + days_to_friday in _THIRD_WEEK


@lru_cache(256)
def _holidays(calendar: str | None, year: int, category: str = "public") -> frozenset[dt.date]:
    if calendar is None:
        return frozenset()
    import holidays

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Outside the years that a calendar covers, only weekends are known.
        return frozenset(holidays.financial_holidays(calendar, years=year, categories=category))


def _names(text: str) -> frozenset[str]:
    return frozenset(text.split())


UNITED_STATES = Exchange(
    "United States",
    ZoneInfo("America/New_York"),
    day_starts=9.0,
    close=16.0,
    calendar="XNYS",
    half_day_close=13.0,
    morning_roots=_names("VIX VIXW"),
    morning_monthlies=_names("SPX NDX RUT DJX"),
    saturday_expiries=True,
    indices=_names(
        "SPX GSPC XSP NANOS SPESG SPEQX NDX XND NQX MNX RUT MRUT RUI RLG RLV DJX XEO VIX MXEA MXEF MXACW MXUSA MXWLD "
        "CBTX MBTX MGTN SOX OSX HGX BKX UTY"
    ),
    exercise="american",
)
CRYPTO = Exchange(
    "coin exchanges", dt.UTC, day_starts=0.0, close=8.0, continuous=True, indices=_names("BTC ETH"), exercise="european"
)
EUREX = Exchange(
    "Eurex",
    ZoneInfo("Europe/Berlin"),
    day_starts=8.0,
    close=17.5,
    calendar="XETR",
    settlement_hours={"DAX": 13.0, "ODAX": 13.0, "SX5E": 12.0, "OESX": 12.0, "ESTX50": 12.0},
    indices=_names("DAX ODAX SX5E OESX ESTX50"),
)
INDIA = Exchange(
    "India",
    ZoneInfo("Asia/Kolkata"),
    day_starts=9.0,
    close=15.5,
    calendar="XNSE",
    indices=_names("NIFTY BANKNIFTY FINNIFTY MIDCPNIFTY SENSEX"),
    exercise="european",
)
CHINA = Exchange("China", ZoneInfo("Asia/Shanghai"), day_starts=9.0, close=15.0, calendar="XSHG")
HONG_KONG = Exchange(
    "Hong Kong",
    ZoneInfo("Asia/Hong_Kong"),
    day_starts=9.0,
    close=16.0,
    calendar="XHKG",
    indices=_names("HSI HSCEI HHI"),
)
JAPAN = Exchange(
    "Japan",
    ZoneInfo("Asia/Tokyo"),
    day_starts=8.5,
    close=15.75,
    calendar="XJPX",
    indices=_names("NKY N225 NK225 日経225"),
)
# For a table that names neither its exchange nor an underlying that we know. Its zone is guessed from its times.
UNKNOWN = Exchange("unknown", UNITED_STATES.zone, day_starts=8.0, close=16.0, saturday_expiries=True)
EXCHANGES = (UNITED_STATES, CRYPTO, EUREX, INDIA, CHINA, HONG_KONG, JAPAN)

# No portfolio holds these, so their forward is a futures price and has nothing to do with today's level.
VOLATILITY_INDICES = _names("VIX VSTOXX V2X OVS2 RVX VXN")
