"""Vendors' downloads whose odd columns, units and codes would be misread without their records."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from quote_fixtures import CHAIN, DIVIDEND, PLAIN, RATE, SPOT, assert_is_chain, chain, layout, occ, read, workbook

ROWS = list(CHAIN.itertuples())
AT_HALF_PAST_TWO = CHAIN.t + 1.5 / 24 / 365


def table(record, rows=ROWS):
    return pd.DataFrame(map(record, rows)).to_csv(index=False)


def terms(row):
    return {"expiry": f"{row.expiry:%F}", "strike": row.strike, "kind": row.kind, "bid": row.bid, "ask": row.ask}


def databento(row, stamp="2024-01-17T21:00:00.000000000Z"):
    return {"ts_recv": stamp, "side": "A", "price": 3, "symbol": occ(row, "SPXW  ")}


DOWNLOADS = {
    "Databento": table(lambda r: databento(r) | {"bid_px_00": r.bid, "ask_px_00": r.ask}),
    "Databento in fixed point": table(
        lambda r: databento(r, 1705525200 * 10**9) | {"bid_px_00": round(r.bid * 1e9), "ask_px_00": round(r.ask * 1e9)}
    ),
    "Databento JSON": "\n".join(
        json.dumps(databento(r) | {"levels": [{"bid_px": str(r.bid), "ask_px": str(r.ask)}]}) for r in ROWS
    ),
    "ORATS": table(
        lambda r: (
            {"trade_date": "2024-01-17", "stkPx": SPOT, "expirDate": r.expiry, "strike": r.strike, "divRate": 0}
            | {"cBidPx": r.bid, "cAskPx": r.ask, "pBidPx": CHAIN.bid[r.Index + 1], "pAskPx": CHAIN.ask[r.Index + 1]}
            | {"residualRateData": DIVIDEND}
        ),
        ROWS[::2],
    ),
    "Interactive Brokers": table(lambda r: terms(r) | {"time": "2024-01-17 21:00:00+00:00", "pvDividend": 11}),
    "NSE": table(
        lambda r: (
            {"date": "17-Jan-2024", "expiryDate": r.expiry, "strikePrice": r.strike, "optionType": r.kind}
            | {"buyPrice1": r.bid, "sellPrice1": r.ask, "impliedVolatility": 31}
        )
    ),
    "NSE bhavcopy with a future": table(
        lambda r: (
            {"SYMBOL": "NIFTY", "EXPIRY_DT": r.expiry, "STRIKE_PR": r.strike}
            | {"OPTION_TYP": f"{r.kind[0].upper()}E", "SETTLE_PR": r.mid, "TIMESTAMP": "17-JAN-2024"}
        )
    )
    + "NIFTY,2024-03-28,0,XX,4020,17-JAN-2024\n",
    "J-Quants": table(
        lambda r: (
            {"Date": "2024-01-17", "StrikePrice": r.strike, "PutCallDivision": 1 + (r.kind == "call")}
            | {
                "LastTradingDay": r.expiry - pd.Timedelta(days=1),
                "SpecialQuotationDay": r.expiry,
                "SettlementPrice": r.mid,
            }
        )
    ),
    "JPX": table(
        lambda r: (
            {"PUT/CAL": r.kind[:3].upper(), "限月": f"{r.expiry:%Y%m}", "権利行使価格": r.strike}
            | {"清算価格": r.mid, "残日数": round(365 * r.t)}
        )
    ).encode("cp932"),
    "Yahoo at night": table(
        lambda r: (
            {"contractSymbol": occ(r, "SPXW"), "date": "2024-01-17", "lastPrice": r.mid, "bid": 0, "ask": 0}
            | {"impliedVolatility": 0.0625, "inTheMoney": False}
        )
    ),
}


@pytest.mark.parametrize("name", DOWNLOADS)
def test_a_download_gives_back_the_chain(name):
    assert_is_chain(read(DOWNLOADS[name]))


def test_databentos_largest_integer_is_no_price():
    text = DOWNLOADS["Databento in fixed point"].replace(str(round(ROWS[0].ask * 1e9)), str(2**63 - 1))
    assert read(text).rejected_one_sided == 1


@pytest.mark.parametrize(
    "stamp",
    [
        {"timestamp_utc": "2024-01-17 19:30:00"},
        {"Date": "2024-01-17", "Time (CET)": "20:30"},
        {"timestamp": "2024-01-17 19:30:00 Europe/London"},
        {"timestamp": "20240117 11:30:00 America/Los_Angeles"},
        {"timestamp": "2024-01-17 19:30 (UTC)"},
        {"date": 20240117143000},
        {"date": 20240117, "ms_of_day": 52_200_000},
    ],
    ids=str,
)
def test_ways_to_write_half_past_two_in_new_york(stamp):
    assert_allclose(read(table(lambda r: stamp | terms(r) | {"ticker": "SPX"})).maturity, AT_HALF_PAST_TWO)


@pytest.mark.parametrize(("ticker", "hours_left"), [("HSI", 6), ("NKY", 4.75)])
def test_an_asian_morning_is_not_the_night_before_in_new_york(ticker, hours_left):
    quotes = read(PLAIN.assign(date="2024-01-17T02:00:00Z", ticker=ticker))
    assert_allclose(quotes.maturity, CHAIN.t + hours_left / 24 / 365)


def test_america_does_not_mean_the_morning():
    quotes = read(PLAIN.assign(date="2024-01-17 12:30 America/Denver", ticker="SPX"))
    assert_allclose(quotes.maturity, AT_HALF_PAST_TWO)


def halved(row):
    return row._replace(strike=row.strike / 2, bid=row.bid / 2, ask=row.ask / 2, mid=row.mid / 2)


@pytest.mark.parametrize(
    ("naming", "wanted"),
    [
        (lambda r, i: {"secid": 5000 + i}, "5000"),
        (lambda r, i: {"TckrSymb": ["NIFTY", "FINNIFTY"][i], "XpryDt": r.expiry, "OptnTp": r.kind}, "NIFTY"),
        (lambda r, i: {"名称": f"{[50, 300][i]}ETF{'购沽'[r.kind == 'put']}{r.expiry.month}月{r.strike:g}"}, "50ETF"),
    ],
)
def test_underlyings_at_different_strikes_are_not_mixed(naming, wanted):
    rows = [(row, 0) for row in ROWS] + [(halved(row), 1) for row in ROWS]
    text = table(lambda pair: {"date": "2024-01-17"} | terms(pair[0]) | naming(*pair), rows)
    with pytest.raises(ValueError, match="2 underlyings"):
        read(text)
    assert_is_chain(read(text, underlying=wanted))


def test_a_number_for_each_contract_names_no_underlying():
    assert_is_chain(read(PLAIN.assign(security_id=range(41000, 41000 + len(PLAIN)))))


def test_underlyings_under_an_unknown_heading_are_suspected():
    other = PLAIN.assign(strike=PLAIN.strike / 2, bid=PLAIN.bid / 2, ask=PLAIN.ask / 2, book="B")
    both = pd.concat([PLAIN.assign(book="A"), other])
    with pytest.warns(RuntimeWarning, match="18 of 36 pairs .* far from parity"):
        read(both, exercise="european")
    assert_is_chain(read(both, columns={"underlying": "book"}, underlying="A"))


def test_a_column_of_spots_read_as_prices_is_suspected():
    frame = CHAIN[["date", "expiry", "strike", "kind"]].assign(price=SPOT, last=CHAIN.mid)
    with pytest.warns(RuntimeWarning, match="prices have no implied vol"):
        read(frame, exercise="european")
    assert_is_chain(read(frame, columns={"mid": "last"}))


def test_chinese_etf_codes_expire_on_the_fourth_wednesday():
    frame = chain(pd.to_datetime(["2024-03-27", "2024-06-26"]))

    def record(row):
        code = f"510050{row.kind[0].upper()}{row.expiry:%y%m}M{row.strike:05.0f}"
        return {"日期": "20240117150000", "合约交易代码": code, "当前价": row.mid / 1000}

    quotes = read(table(record, frame.itertuples()).encode("gbk"))
    assert_allclose(quotes.maturity, frame.t)
    assert_allclose(quotes.mid_vol, frame.vol, atol=1e-6)


def test_kinds_as_signs_are_read_once_their_column_is_named():
    assert_is_chain(read(PLAIN.assign(kind=np.where(PLAIN.kind == "call", 1, -1)), columns={"kind": "kind"}))


def test_vols_are_not_prices_from_which_to_scale_the_strikes():
    frame = CHAIN[["date", "expiry", "kind"]].assign(strike=10 * CHAIN.strike, mark_price=10 * CHAIN.mid)
    quotes = read(frame.assign(bid_iv=CHAIN.vol - 0.01, ask_iv=CHAIN.vol + 0.01))
    assert_allclose(quotes.forward, 10 * CHAIN.forward, rtol=1e-7)


def test_sheets_named_in_camel_case_give_the_sides():
    def grid(vol):
        return [["Expiry", "90%", "100%", "110%"], ["3M", vol, vol, vol], ["1Y", vol, vol, vol]]

    quotes = read(workbook(BidVols=grid(19.5), AskVols=grid(20.5)), spot=SPOT)
    assert_allclose([quotes.bid_vol, quotes.ask_vol], np.repeat([[0.195], [0.205]], 6, axis=1))


SURFACE = pd.DataFrame(
    {"days": (365 * CHAIN.t).round(), "delta": np.where(CHAIN.kind == "call", 50, -50), "cp_flag": CHAIN.kind}
)


@pytest.mark.parametrize(
    "names",
    [("impl_volatility", "impl_strike", "impl_premium"), ("ImpliedVolatility", "ImpliedStrike", "ImpliedPremium")],
)
def test_american_puts_in_a_surface_do_not_move_its_carry(names):
    # Early exercise adds a share of the interest on the strike, which grows as the put goes into the money.
    premium = (CHAIN.kind == "put") * RATE * CHAIN.t * CHAIN.mid / 2
    surface = SURFACE.assign(**dict(zip(names, [CHAIN.vol, CHAIN.strike, CHAIN.mid + premium], strict=True)))
    assert_is_chain(read(surface))


def test_standardized_options_are_read_by_their_vols():
    frame = SURFACE.assign(forward_price=CHAIN.forward, strike_price=CHAIN.strike, premium=CHAIN.mid)
    assert_allclose(read(frame.assign(impl_volatility=CHAIN.vol)[::2]).mid_vol, CHAIN.vol[::2])


def test_noisy_european_quotes_on_a_stock_are_not_taken_for_american_in_silence():
    noise = np.random.default_rng(0).uniform(-2, 2, len(CHAIN))
    frame = PLAIN.assign(symbol=[occ(row) for row in ROWS], bid=CHAIN.mid + noise - 2, ask=CHAIN.mid + noise + 2)
    with pytest.warns(RuntimeWarning, match="somewhat better as European"):
        read(frame, rate=RATE)
    assert layout(read(frame, exercise="european"))["exercise"] == "european"
