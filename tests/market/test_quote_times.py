"""Stamps, zones, nights, holidays and settlement, by the days to expiry that they give."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from quote_fixtures import layout

from roughrde import read_quotes

HOUR = 1 / 24
FRIDAY = {"symbol": "SPXW240315C04000000"}
ZONED = {"expiry": "2024-03-15T20:00:00Z"}


@pytest.mark.parametrize(
    ("stamp", "columns", "days"),
    [
        # One instant, however it is written.
        ("2024-03-14 10:00", FRIDAY, 1.25),
        ("2024-03-14T14:00:00Z", FRIDAY, 1.25),
        ("2024-03-14 23:00+09:00", FRIDAY, 1.25),
        ("2024-03-14 15:00 CET", FRIDAY, 1.25),
        ("2024-03-14 9:00 AM CST", FRIDAY, 1.25),
        (1710424800000, FRIDAY, 1.25),
        (pd.Timestamp("2024-03-14 07:00", tz="America/Los_Angeles"), FRIDAY, 1.25),
        (pd.Timestamp("2024-03-14 10:00", tz="America/New_York"), {"expiry": "2024-03-15"}, 1.25),
        (pd.Timestamp("2024-03-14 10:00", tz="Australia/Sydney"), {"expiry": "2024-03-15"}, 1.25),
        ("2024-03-14T09:00:00Z", {"expiry": "2024-03-15"}, 1.25),
        # Downloads while the market is shut.
        ("2024-03-14 03:17", FRIDAY, 2),
        ("2024-03-14T00:30:00Z", FRIDAY, 2),
        ("2024-03-14T00:30:00Z", {"expiry": "2024-03-15"}, 2),
        ("2024-03-13T23:00:00Z", FRIDAY | ZONED, 2),
        ("2024-03-11 08:00", FRIDAY, 7),
        ("2024-02-19 12:00", FRIDAY, 28),  # Washington's Birthday
        ("2024-02-20 02:00", FRIDAY, 28),
        ("2024-03-09 12:00", {"expiry": "2024-03-15"}, 7),
        # Settlement.
        ("2024-03-14", {"symbol": "SPX240315C04000000"} | ZONED, 1 - 6.5 * HOUR),
        ("2024-03-14 16:00", {"settlementType": "A"} | ZONED, 1 - 6.5 * HOUR),
        ("2024-03-14", FRIDAY | {"expiry": "2024-03-15T04:00:00Z"}, 1),
        ("2024-03-14", FRIDAY | {"expiry": "2024-03-16T03:59:59Z"}, 1),
        ("2024-11-29 10:00", {"symbol": "SPXW241129C04000000"}, 3 * HOUR),  # a half day
        ("2024-11-27", {"symbol": "SPXW241129C04000000"}, 2),
        ("2014-04-16", {"symbol": "SPY140419C04000000"}, 1),  # Good Friday
        ("2014-03-20", {"expiry": "2014-03-22"}, 1),
        ("2024-03-14", {"expiry": "2024-03-16"}, 2),
        # Summer time begins on 10 March.
        ("2024-03-08", FRIDAY, 7),
        ("2024-03-08T21:00:00Z", FRIDAY | ZONED, 7 - HOUR),
        # Other exchanges.
        ("2024-03-14T04:00:00Z", {"expiry": "2024-03-14", "ticker": "NIFTY"}, 6 * HOUR),
        ("2024-03-14T12:00:00Z", {"expiry": "2024-03-15", "ticker": "DAX"}, 1),
        ("2024-03-14", {"expiry": "2024-03-15", "ticker": "DAX"}, 1),
        ("2024-02-18", {"symbol": "IO2402-C-4000"}, 1),  # The third Friday was in the Spring Festival.
        ("2024-03-10T02:00:00Z", {"symbol": "BTC-11MAR24-4000-C"}, 1.25),
        ("2024-03-10T00:00:00Z", {"symbol": "BTC-11MAR24-4000-C"}, 1 + 8 * HOUR),
        ("2024-03-10T02:00:00Z", {"expiry": "2024-03-11T08:00:00Z"}, 1.25),
        ("2024-03-10 02:00", {"expiry": "2024-03-11 11:00"}, 1 + 9 * HOUR),
    ],
)
def test_days_to_expiry(stamp, columns, days):
    table = {"strike": 4000, "iv": 0.2, "forward": 4000} | columns
    for quotes in (read_quotes(table, quote_date=stamp), read_quotes(table | {"timestamp": stamp})):
        assert_allclose(365 * quotes.maturity, days, rtol=1e-9)


def test_a_session_is_one_date_across_midnight_and_can_be_chosen_by_either():
    stamps = ["2024-03-12T19:00:00Z", "2024-03-13T23:59:00Z", "2024-03-14T00:01:00Z"]
    table = FRIDAY | {"timestamp": stamps, "iv": 0.2, "forward": 4000}
    table["symbol"] = [f"SPXW240315C0{strike}000" for strike in (3900, 4000, 4100)]
    with pytest.raises(ValueError, match=r"2 quote dates: 2024-03-12, 2024-03-13\."):
        read_quotes(table)
    for date in ("2024-03-13", "2024-03-14"):
        assert (365 * read_quotes(table, quote_date=date).maturity).round(9).values.tolist() == [2, 2]


def test_a_vendor_that_stamps_in_utc_without_saying_so():
    record = {"option": FRIDAY["symbol"], "bid": 20, "ask": 21, "iv": 0.2, "theo": 20.5}
    quotes = read_quotes({"timestamp": "2024-03-14 14:00:00", "data": {"options": [record], "current_price": 4000}})
    assert_allclose(365 * quotes.maturity, 1.25)
    assert (layout(quotes)["name"], layout(quotes)["zone"]) == ("Cboe delayed quotes", "America/New_York")


def test_times_of_last_update_do_not_split_a_download():
    table = {"expiry": "2024-03-15", "strike": [3900, 4000], "iv": 0.2, "forward": 4000}
    table["last_updated"] = ["2024-03-11 15:00", "2024-03-14 10:00"]
    for date, days in ((None, 1.25), ("2024-03-14", 1.25), ("2024-03-13", 2)):
        assert_allclose(365 * read_quotes(table, quote_date=date).maturity, [days] * 2)
    assert "earlier day: 1 of 2" in read_quotes(table).assumptions
    assert_allclose(365 * read_quotes(table | {"strike": 4000}, quote_date="2024-03-11").maturity, [4 + HOUR])
