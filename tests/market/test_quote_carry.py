"""Forwards, discount factors, day counts and rejected quotes."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from quote_fixtures import CHAIN, DIVIDEND, PLAIN, RATE, SPOT, TODAY, assert_is_chain, chain

from roughrde import black_price, read_quotes


def test_parity_ignores_stale_quotes():
    rows = chain(strikes=range(3500, 4501, 25))
    stale = np.random.default_rng(0).random(len(rows)) < 0.12
    shift = np.where(stale, 40.0, 0.0)
    quotes = read_quotes(rows[list(PLAIN)].assign(bid=rows.bid + shift, ask=rows.ask + shift))
    assert_allclose(quotes.forward, rows.forward, rtol=1e-8)
    assert_allclose(quotes.discount, rows.discount, rtol=1e-7)


def test_a_short_noisy_expiry_borrows_the_rate_of_the_chain():
    rows = chain(TODAY + pd.to_timedelta([2, 180, 365], "D"), range(3950, 4051, 10))
    noise = np.random.default_rng(0).uniform(-0.2, 0.2, len(rows)) * (rows.t < 0.1)
    quotes = read_quotes(rows[list(PLAIN)].assign(bid=rows.bid + noise, ask=rows.ask + noise))
    assert_allclose(-np.log(quotes.discount) / quotes.maturity, RATE, atol=0.002)


@pytest.mark.parametrize("rate", [-0.0075, 0.0, 0.35])
def test_parity_finds_any_real_rate(rate):
    rows = chain(rate=rate)
    assert_is_chain(read_quotes(rows[list(PLAIN)]), rows)


def test_an_expiry_without_pairs_is_interpolated():
    rows = chain(pd.to_datetime(["2024-02-28", "2024-03-28", "2024-06-28", "2024-12-27"]))
    rows = rows[(rows.kind == "call") | ~rows.expiry.dt.month.isin([3, 12])]
    quotes = read_quotes(rows[list(PLAIN)])
    assert_is_chain(quotes, rows)
    assert "Forwards are interpolated for 2 of 4 expiries" in quotes.assumptions


def test_the_caller_overrules_the_table_and_the_table_parity():
    table = PLAIN.assign(forward=4020.0, discount=0.99)
    with pytest.warns(RuntimeWarning, match="but put-call parity gives"):
        quotes = read_quotes(table)
    assert set(quotes.forward.values) == {4020}
    assert set(quotes.discount.values) == {0.99}
    assert "spot" not in quotes.attrs
    assert_is_chain(read_quotes(table, spot=SPOT, rate=RATE, dividend=DIVIDEND))


def test_spot_and_rate_leave_the_dividend_to_parity():
    assert_is_chain(read_quotes(PLAIN, spot=SPOT, rate=RATE))


@pytest.mark.parametrize(("rate", "dividend"), [(0.04, 0.015), (4, 1.5), ("4%", "1.5%")])
def test_rates_in_the_table(rate, dividend):
    calls = CHAIN[CHAIN.kind == "call"]
    assert_is_chain(read_quotes(calls[list(PLAIN)].assign(spot=SPOT, rate=rate, div_yield=dividend)), calls)


def test_zero_rates_are_recorded():
    quotes = read_quotes({"maturity": 1, "strike": [90, 100], "price": [14, 8]}, spot=100)
    assert set(quotes.forward.values) == {100}
    assert set(quotes.discount.values) == {1}
    assert "interest rate, so it is zero" in quotes.assumptions
    assert "dividend yield, so it is zero" in quotes.assumptions


@pytest.mark.parametrize(
    ("date", "columns", "days"),
    [
        ("2024-03-13", {"symbol": ["SPX240315C04000000", "SPXW240315C04000000"]}, [2 - 6.5 / 24, 2]),
        ("2024-03-13", {"expiry": "2024-03-15", "root": ["SPX", "SPXW"]}, [2 - 6.5 / 24, 2]),
        ("2024-03-13", {"expiry": "2024-03-15", "am_settlement": [1, 0]}, [2 - 6.5 / 24, 2]),
        ("2024-03-13", {"dte": 2, "settlement": ["AM", "PM"]}, [2 - 6.5 / 24, 2]),
        ("2024-03-13", {"expiry": "2024-03-14", "ticker": "SPX"}, [1]),
        ("2024-03-15 10:00", {"expiry": "2024-03-15"}, [0.25]),
        ("2024-03-14 1:00 PM CT", {"expiry": "2024-03-15"}, [1 + 2 / 24]),
        ("2024-03-14T22:00:00+02:00", {"symbol": "BTC-15MAR24-4000-C"}, [0.5]),
        ("2011-02-16", {"symbol": "SPX110219C04000000"}, [2 - 6.5 / 24]),
    ],
)
def test_day_count(date, columns, days):
    quotes = read_quotes({"strike": 4000, "iv": 0.2, "forward": 4000} | columns, quote_date=date)
    assert_allclose(quotes.maturity * 365, days, rtol=1e-12)


def test_a_download_at_the_weekend_holds_the_close_of_friday(tmp_path):
    (tmp_path / "chain.csv").write_text("Date: 20 Jan 2024 8:47 PM\nexpiry,strike,iv,fwd\n2024-01-22,100,0.2,100")
    assert read_quotes(tmp_path / "chain.csv").maturity.item() == 3 / 365


def test_each_rejected_quote_is_counted_once_and_shown():
    day, later = "2024-01-17", "2024-03-28"
    faulty = [
        (day, day, 4000, "call", 0, 2),
        (day, later, None, "call", 1, 2),
        (day, later, 4010, None, 1, 2),
        (day, later, 4020, "call", 0, 0),
        (day, later, 4030, "call", 0, 2),
        (day, later, 4040, "call", 1, None),
        (day, later, 4050, "call", 3, 2),
        (day, later, 3000, "call", 1, 2),
        (day, later, 3010, "put", 5000, 5001),
    ]
    quotes = read_quotes(pd.concat([PLAIN, PLAIN[:1], pd.DataFrame(faulty, columns=PLAIN.columns)]))
    assert_is_chain(quotes)
    counts = {"expired": 1, "incomplete": 2, "unquoted": 1, "one_sided": 2, "crossed": 1, "out_of_bounds": 2}
    for reason, count in (counts | {"duplicate": 1}).items():
        assert quotes.attrs[f"rejected_{reason}"] == count
    assert quotes.quotes_read == len(PLAIN) + 10
    assert "rejected_crossed" in repr(quotes)


def test_a_huge_placeholder_for_an_ask_spoils_only_its_own_quote():
    quotes = read_quotes(PLAIN[:4].assign(ask=PLAIN.ask.mask(PLAIN.index == 1, 1e308)), rate=RATE)
    assert quotes.rejected_out_of_bounds == 1
    assert_allclose(quotes.forward, CHAIN.forward[0])


@pytest.mark.parametrize(("rate", "written"), [(0.0025, 0.25), (0.25, 0.25)])
def test_parity_settles_whether_a_rate_is_in_percent(rate, written):
    rows = chain(strikes=range(4000, 4401, 100), rate=rate)
    quotes = read_quotes(rows[list(PLAIN)].assign(rate=written))
    assert_is_chain(quotes, rows)
    assert ("rate is a decimal, so 0.25 is 25%" if rate == written else "rate is in percent") in quotes.assumptions


def test_a_small_dividend_yield_takes_the_unit_of_the_rate_beside_it():
    table = {"maturity": 1.0, "strike": [90, 100, 110], "iv": 0.2, "spot": 100}
    assert_allclose(read_quotes(table | {"rate": 4.0, "dividend": 0.2}).forward, 100 * np.exp(0.038))
    assert_allclose(read_quotes(table | {"rate": 0.04, "dividend": 0.2}).forward, 100 * np.exp(-0.16))


def test_parity_settles_whether_a_dividend_yield_is_in_percent():
    rows = chain(rate=RATE)
    spot = SPOT * np.exp((0.002 - DIVIDEND) * rows.t.min())
    first = rows[rows.t == rows.t.min()]
    assert_is_chain(read_quotes(first[list(PLAIN)].assign(spot=spot, rate=RATE, dividend=0.2)), first)


def short_chain(days, rate, dividend, strikes=(95, 100, 105)):
    strike, kind, t = np.tile(strikes, 2), np.repeat(["call", "put"], len(strikes)), days / 365
    mid = black_price(100 * np.exp((rate - dividend) * t), strike, t, 0.3, kind=kind, discount=np.exp(-rate * t))
    return {"days": days, "strike": strike, "kind": kind, "bid": mid - 0.05, "ask": mid + 0.05, "spot": 100}


def test_a_unit_that_nothing_settles_is_a_decimal_with_a_warning_whose_fixes_work():
    table = short_chain(30, 0.1375, 0) | {"rate": 0.1375, "dividend": 0}
    with pytest.warns(RuntimeWarning, match=r"rate of 0\.138 is read as 13\.8%, but could be 0\.138%"):
        doubtful = read_quotes(table)
    for quotes in (doubtful, read_quotes(table, rate=0.1375), read_quotes(table | {"rate": "13.75%"})):
        assert_allclose(quotes.mid_vol, 0.3)


def test_a_stale_spot_does_not_change_the_unit_of_a_dividend_yield():
    quotes = read_quotes(short_chain(14, 0.04, 0.12) | {"spot": 99.7, "rate": 0.04, "dividend": 0.12})
    assert_allclose(quotes.forward, 99.7 * np.exp(-0.08 * 14 / 365))


def test_a_dividend_yield_takes_the_unit_that_parity_found_for_the_rate():
    table = short_chain(21, 0.0025, 0.002, range(90, 111, 5))
    assert_allclose(read_quotes(table | {"rate": 0.25, "dividend": 0.2}).mid_vol, [0.3] * 10)


def test_a_small_rate_beside_a_dividend_yield_in_percent_is_checked():
    table = short_chain(365, 0.0005, 0.014, range(80, 121, 5)) | {"rate": 0.05, "dividend": 1.4}
    assert_allclose(read_quotes(table).mid_vol, 0.3)
    with pytest.warns(RuntimeWarning, match=r"rate of 0\.05 is read as 5%"):
        read_quotes({"years": 1, "strike": 100, "iv": 0.2, "spot": 100, "rate": 0.05, "dividend": 1.4})


@pytest.mark.parametrize(
    "text",
    [
        "T,K,IV,Rate\n1,90,22,4.5%\n2,100,20%,4.5\n2,110,19,4.5",
        "Rate,4.5%\nT,K,IV,Rate\n1,90,22,4.5\n2,100,20,4.5\n2,110,19,4.5",
        "Rate (%),4.5\nT,K,Bid IV,Ask IV\n1,90,21%,23\n2,100,19%,21\n2,110,18%,20",
        "Dividend (%),0.05\nT,K,IV,Rate\n1,90,.22,4.55%\n2,100,.2,4.55%\n2,110,.19,4.55%",
    ],
)
def test_a_percent_sign_speaks_for_its_own_number(text):
    quotes = read_quotes(io.StringIO(text), spot=100)
    assert_allclose(quotes.mid_vol, [0.22, 0.2, 0.19])
    assert_allclose(quotes.forward, 100 * np.exp(0.045 * quotes.maturity))


@pytest.mark.parametrize("rate", [0.04, 4.0])
def test_precise_parity_finds_a_decimal_dividend_yield_whatever_the_unit_of_the_rate(rate):
    quotes = read_quotes(short_chain(365, 0.04, 0.12, range(80, 121, 5)) | {"rate": rate, "dividend": 0.12})
    assert_allclose(quotes.forward, 100 * np.exp(-0.08))
