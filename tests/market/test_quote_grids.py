"""Vols by moneyness, by delta and as FX quotes. Strikes from deltas are checked against QuantLib."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from numpy.testing import assert_allclose
from quote_fixtures import CHAIN, DIVIDEND, RATE, SPOT, assert_is_chain, layout, read, workbook
from scipy.special import ndtr

CARRY = {"spot": 200, "rate": 0.05, "dividend": 0.02}
YEARS = np.repeat([0.5, 1.0], 3)
FORWARD = 200 * np.exp(0.03 * YEARS)
MONEYNESS = np.tile([0.9, 1.0, 1.1], 2)
VOLS = [0.24, 0.2, 0.18, 0.23, 0.21, 0.19]
BODY = "\n6M,24,20,18\n1Y,23,21,19"
CONVENTIONS = {
    "spot_delta": ql.DeltaVolQuote.Spot,
    "forward_delta": ql.DeltaVolQuote.Fwd,
    "adjusted_spot_delta": ql.DeltaVolQuote.PaSpot,
    "adjusted_forward_delta": ql.DeltaVolQuote.PaFwd,
}


def quantlib_strike(convention, delta, vol, years):
    """`delta` is None for the delta-neutral straddle."""
    kind = ql.Option.Put if delta and delta < 0 else ql.Option.Call
    discounts = np.exp(-0.05 * years), np.exp(-0.02 * years)
    calculator = ql.BlackDeltaCalculator(kind, CONVENTIONS[convention], 200, *discounts, vol * years**0.5)
    return calculator.strikeFromDelta(delta) if delta else calculator.atmStrike(ql.DeltaVolQuote.AtmDeltaNeutral)


@pytest.mark.parametrize(
    ("text", "level"),
    [
        ("Tenor,90%,100%,110%" + BODY, 200),
        ("Expiry,-10%,ATM,+10%" + BODY, 200),
        (",0.9,1.0,1.1" + BODY, 200),
        ("Tenor,90%,100%,110%" + BODY + "\nTotal,47,41,37", 200),
        ("110%,100%,90%,Tenor\n18,20,24,6M\n19,21,23,1Y", 200),
        ("Vols by moneyness\nTenor,90,100,110" + BODY, 200),
        ("Tenor / Moneyness,90,100,110" + BODY, 200),
        ("Moneyness,6M,1Y\n90,24,23\n100,20,21\n110,18,19", 200),
        ("XYZ,6M,1Y\n90%,24,23\n100%,20,21\n110%,18,19", 200),
        ("Forward moneyness\nTenor,90%,100%,110%" + BODY, FORWARD),
        ("K/F,6M,1Y\n0.9,24,23\n1,20,21\n1.1,18,19", FORWARD),
        (pd.DataFrame({"T": YEARS, "moneyness": MONEYNESS, "iv": VOLS}), 200),
        (pd.DataFrame({"T": YEARS, "log_moneyness": np.log(MONEYNESS), "iv": VOLS}), FORWARD),
        (pd.DataFrame(np.reshape(VOLS, (2, 3)), ["6M", "1Y"], ["90%", "100%", "110%"]), 200),
        ("Tenor,45%,50%,55%\n,180,200,220" + BODY, 200),
        ("Tenor,25DP,50D,25DC\n6M,24,20,18\n,180,200,220\n1Y,23,21,19\n,180,200,220", 200),
        (
            "Date,"
            + ",".join(f"{tenor}_IMPVOL_{m}.0%MNY_DF" for tenor in ("6MTH", "12MTH") for m in (90, 100, 110))
            + "\n2024-01-17,24,20,18,23,21,19",
            200,
        ),
    ],
    ids=lambda value: str(value)[:25],
)
def test_moneyness(text, level):
    quotes = read(text, **CARRY)
    assert_allclose(quotes.strike, MONEYNESS * level)
    assert_allclose([quotes.maturity, quotes.mid_vol, quotes.forward], [YEARS, VOLS, FORWARD])


def surface(shift):
    header = ["Act Date", "Spot", "Expiry", "Exp Date", "Risk Free", "Impl (Yld)", "ImplFwd", "90%", "100%", "110%"]
    first = [dt.date(2024, 1, 17), 200, "3M", dt.date(2024, 4, 19), 5, 2, 201.5, 24 + shift, 20 + shift, 18 + shift]
    return [header, first, [None, None, "1Y", dt.date(2025, 1, 17), 5, 2, 206.1, 23 + shift, 21 + shift, 19 + shift]]


def test_bid_ask_and_mid_on_separate_sheets():
    quotes = read(workbook(Mid=surface(0), Bid=surface(-1), Ask=surface(2)))
    assert_allclose([quotes.bid_vol + 0.01, quotes.mid_vol, quotes.ask_vol - 0.02], [VOLS] * 3)
    assert_allclose(365 * quotes.maturity, np.repeat([93, 366], 3))
    assert_allclose([quotes.strike, quotes.forward], [200 * MONEYNESS, np.repeat([201.5, 206.1], 3)])
    assert_allclose(quotes.discount, np.exp(-0.05 * quotes.maturity))
    assert layout(quotes)["name"] == "Bloomberg surface"


def test_bid_and_ask_sheets_that_each_hold_two_days():
    def sheet(shift):
        rows = [
            [["Date", day], ["Tenor", "90%", "100%"], ["1Y", vol + shift, vol + shift]] for day, vol in days.items()
        ]
        return [row for grid in rows for row in grid]

    days = {"2024-01-16": 30, "2024-01-17": 20}
    quotes = read(workbook(Bid=sheet(-1), Ask=sheet(1)), spot=200, quote_date="2024-01-17")
    assert_allclose([quotes.bid_vol, quotes.ask_vol], [[0.19] * 2, [0.21] * 2])


def test_days_down_the_side_are_not_taken_for_deltas():
    assert_allclose(365 * read(",190,200\n10D,.2,.2\n25D,.2,.2\n1Y,.2,.2", spot=200).maturity[::2], [10, 25, 365])


def test_prices_on_sheets_for_each_kind_and_side():
    sheets = {
        f"{kind} {side}": rows.pivot(index="strike", columns="expiry", values=side).reset_index()
        for kind, rows in CHAIN.groupby("kind")
        for side in ("bid", "ask")
    }
    assert_is_chain(read(workbook(**sheets), quote_date="2024-01-17"))


def test_grids_of_several_days_one_below_another():
    def grid(day, spot):
        return (
            f"Date:;{day}/Jan/24\nIndex Spot:;{spot};Strike, cash;1;2;3;Forward\n"
            f"Tenor;Maturity;Expiry/Strike rel. to spot;1,1;1;0,9\n6M;07/{day}/24;0,5;0,18;0,2;0,24;{spot + 3}\n;;\n"
        )

    for day, spot in ((16, 190), (17, 200)):
        quotes = read(grid(16, 190) + grid(17, 200), quote_date=f"2024-01-{day}")
        assert_allclose([quotes.strike / spot, quotes.mid_vol], [MONEYNESS[:3], VOLS[:3]])
        assert_allclose([365 * quotes.maturity[0], quotes.forward[0]], [182, spot + 3])


def test_a_steep_skew_is_not_taken_for_call_prices():
    for text in ("Tenor,60%,80%,100%,120%\n1M,58,38,22,18", "Implied vols\nTenor,60,80,100,120\n1M,58,38,22,18"):
        assert_allclose(read(text, spot=100).mid_vol, [0.58, 0.38, 0.22, 0.18])


def test_prices_by_moneyness():
    rows = CHAIN[CHAIN.kind == "call"]
    grid = rows.assign(label=[f"{strike / SPOT:.1%}" for strike in rows.strike]).pivot(
        index="t", columns="label", values="mid"
    )
    assert_is_chain(read(grid, spot=SPOT, rate=RATE, dividend=DIVIDEND), rows)


def test_a_row_without_its_maturity_is_no_row_of_strikes():
    quotes = read("Tenor,90%,100%,110%\n6M,24,20,18\n,25,21,19\n1Y,23,21,19\n2Y,23,21,19", spot=200)
    assert (quotes.rejected_incomplete, quotes.strike.max()) == (3, pytest.approx(220))


def test_a_mistyped_maturity_is_reported():
    with pytest.raises(ValueError, match="'9N' in line 3"):
        read("Tenor,90%,100%,110%\n6M,24,20,18\n9N,24,20,18\n1Y,23,21,19", spot=200)


@pytest.mark.parametrize("convention", CONVENTIONS)
@pytest.mark.parametrize(
    "text",
    [
        "Tenor,25DP,50D,10DC" + BODY,
        "Delta,6M,1Y\n-25,24,23\n50,20,21\n10,18,19",
        pd.DataFrame({"years": YEARS, "delta": [0.25, 0.5, 0.1] * 2, "cp": list("PCC") * 2, "iv": VOLS}),
    ],
    ids=["across", "down", "rows"],
)
def test_deltas(text, convention):
    quotes = read(text, **CARRY, strike_as=None if convention == "spot_delta" else convention)
    terms = zip([-0.25, 0.5, 0.1] * 2, VOLS, YEARS, strict=True)
    assert_allclose(quotes.strike, [quantlib_strike(convention, *each) for each in terms], rtol=1e-7)
    assert_allclose(quotes.mid_vol, VOLS)


@pytest.mark.parametrize(("pair", "adjusted"), [("EURUSD", ""), ("USDJPY", "adjusted_")])
@pytest.mark.parametrize(
    "text",
    [
        "Tenor,ATM,25D RR,25D BF\n6M,10,-2,0.5\n2Y,10,-2,0.5",
        ",6M,2Y\natm_vol,0.1,0.1\nrr25,-0.02,-0.02\nfly25,0.005,0.005",
        ",ATM,,25RR,,25BF,,Note\n,Bid,Ask,Bid,Ask,Bid,Ask,Source\n6M,9.5,10.5,-2.1,-1.9,0,1\n2Y,9.5,10.5,-2.1,-1.9,0,1",
    ],
)
def test_fx_quotes(text, pair, adjusted):
    quotes = read(f"{pair}\n{text}", **CARRY)
    pillars = [(-0.25, 0.115), (None, 0.1), (0.25, 0.095)]
    expected = [
        quantlib_strike(adjusted + convention, delta, vol, years)
        for years, convention in ((0.5, "spot_delta"), (2, "forward_delta"))
        for delta, vol in pillars
    ]
    assert_allclose(quotes.strike, expected, rtol=1e-7)
    assert_allclose(quotes.mid_vol, [vol for _, vol in pillars] * 2)
    assert_allclose(np.nan_to_num(quotes.ask_vol - quotes.bid_vol), 0.01 * ("Bid" in text))
    assert all(
        words in quotes.assumptions for words in ("smile strangles", "delta-neutral", "adjusted for the premium")
    )


@pytest.mark.parametrize("derived", [["impl_premium"], []])
def test_a_surface_whose_premiums_or_deltas_reveal_its_carry(derived):
    rows = CHAIN[(CHAIN.kind == "call") == (CHAIN.strike > CHAIN.forward)]
    sign, deviation = np.where(rows.kind == "call", 1, -1), rows.vol * np.sqrt(rows.t)
    delta = (
        sign
        * np.exp(-DIVIDEND * rows.t)
        * ndtr(sign * (np.log(rows.forward / rows.strike) / deviation + deviation / 2))
    )
    table = rows.assign(days=365 * rows.t, delta=100 * delta, cp_flag=rows.kind.str[0])
    table = table.rename(columns={"vol": "impl_volatility", "strike": "impl_strike", "mid": "impl_premium"})
    quotes = read(table[["date", "days", "delta", "impl_volatility", "impl_strike", "cp_flag", *derived]], spot=SPOT)
    assert_is_chain(quotes, rows)
    assert_allclose(quotes.discount, np.exp(-RATE * quotes.maturity))


def test_a_greek_does_not_stand_in_for_a_strike_whose_heading_is_unknown():
    with pytest.raises(ValueError, match="no column of strikes"):
        read(CHAIN[["t", "kind", "bid", "ask", "forward"]].assign(level=CHAIN.strike, delta=0.5))
