"""Every layout of one synthetic chain gives back the forwards, rates and vols that priced it."""

import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from quote_fixtures import CHAIN, PLAIN, SPOT, assert_is_chain, lines, occ, paired_lines

from roughrde import black_price, read_quotes

DATED = {"quote_date": "2024-01-17"}
FIRST = CHAIN[CHAIN.t == CHAIN.t.min()]
CSV = PLAIN.to_csv(index=False)


def read(text, **arguments):
    return read_quotes(io.StringIO(text), **arguments)


def german(number):
    return f"{number:,.6f}".translate(str.maketrans(",.", ".,"))


def sections(template, header):
    return "".join(template(expiry, header, rows) for expiry, rows in CHAIN.groupby("expiry"))


LAYOUTS = {
    "plain": CSV,
    "calls beside puts under a dated title": paired_lines(
        lambda c, p: f"{c.expiry:%a %b %d %Y},{occ(c)},0,{c.bid},{c.ask},{c.strike},{occ(p)},0,{p.bid},{p.ask}",
        '\nXYZ Index,Last: 4000,Change: -1.5\n"Date: January 17, 2024 at 6:10 PM EST",Bid: 3990,Ask: 4010\n'
        "Expiration Date,Calls,Last Sale,Bid,Ask,Strike,Puts,Last Sale,Bid,Ask",
    ),
    "strike and expiry in a month-letter symbol": paired_lines(
        lambda c, p: "".join(
            f"{r.expiry:%y %b} {r.strike:.2f} (XYZ{r.expiry:%y%d}{chr(first + r.expiry.month)}"
            f"{r.strike:.0f}-E),{r.bid},{r.ask},7,"
            for r, first in [(c, 64), (p, 76)]
        ),
        "XYZ (XYZ INDEX),4000,+7.24,\nJan 17 2024 @ 16:15 ET,\nCalls,Bid,Ask,Vol,Puts,Bid,Ask,Vol,",
    ),
    "strikes times 1000": lines(
        lambda r: f"20240117,{r.expiry:%Y%m%d},20231201,{r.kind[0].upper()},{r.strike * 1000:.0f},{r.bid},{r.ask}",
        "date,exdate,last_date,cp_flag,strike_price,best_bid,best_offer",
    ),
    "bracketed headings": paired_lines(
        lambda c, p: f"2024-01-17 16:00, 4000, {c.expiry:%F}, 1, {c.bid}, {c.ask}, {c.strike}, {p.bid}, {p.ask}",
        "[QUOTE_READTIME], [UNDERLYING_LAST], [EXPIRE_DATE], [DTE], [C_BID], [C_ASK], [STRIKE], [P_BID], [P_ASK]",
    ),
    "two snapshots a row": lines(
        lambda r: f"^XYZ,2024-01-17,XYZ,{r.expiry:%F},{r.strike},{r.kind[0]},1,9,{r.bid},{r.ask},3999,4001,1,2",
        "underlying_symbol,quote_date,root,expiration,strike,option_type,close,bid_size_1545,bid_1545,ask_1545,"
        "underlying_bid_1545,underlying_ask_1545,bid_eod,ask_eod",
    ),
    "camel case": paired_lines(
        lambda c, p: f"XYZ,4000,{c.expiry:%m/%d/%Y},{c.strike},5,{c.bid},1,{c.ask},{p.bid},1,{p.ask},.2,1/17/2024",
        "ticker,stkPx,expirDate,strike,cVolu,cBidPx,cValue,cAskPx,pBidPx,pValue,pAskPx,cMidIv,trade_date",
    ),
    "broker's fields": lines(
        lambda r: f"XYZ,{r.expiry:%Y%m%d},{r.strike},{r.kind[0].upper()},{r.bid},{r.ask},-1,4000,2024-01-17",
        "symbol,lastTradeDateOrContractMonth,strike,right,bid,ask,last,undPrice,date",
    ),
    "dated footer": lines(
        lambda r: f'$XYZ|{r.expiry:%Y%m%d}|{r.strike:.2f}W{r.kind[0].upper()},"{r.strike:,.2f}",{r.bid},{r.ask},N/A',
        "Symbol,Strike,Bid,Ask,IV",
    )
    + '"Downloaded as of 01-17-2024 03:15pm CST"\n',
    "two types a row": paired_lines(
        lambda c, p: f"2024-01-17,{c.expiry:%F},Put,{p.bid},{p.ask},{c.strike},Call,{c.bid},{c.ask}",
        "Date,Expiry,Type,Bid,Ask,Strike,Type,Bid,Ask",
    ),
    "expiries in section rows": "As of 17 Jan 2024\nGroup,Exp. Date,c_Bid,c_Ask,strike,p_Bid,p_Ask\n"
    + sections(
        lambda expiry, _, rows: paired_lines(
            lambda c, p: f",{expiry:%b %d},{c.bid},{c.ask},{c.strike},{p.bid},{p.ask}",
            f'"{expiry:%B %d, %Y}",,,,,,',
            rows,
        ),
        "",
    ),
    "a table for each expiry and kind": "Quote date:,2024-01-17\n"
    + "".join(
        lines(lambda r: f"{r.strike},${r.bid},${r.ask}", f"\n{kind}s expiring {expiry:%F}\nStrike,Bid,Ask", rows)
        for (expiry, kind), rows in CHAIN.groupby(["expiry", "kind"])
    ),
    "two header rows with merged cells": paired_lines(
        lambda c, p: f"{f'{c.expiry:%F}' * (c.strike == 3600)},{p.ask},{p.bid},{c.strike},{c.bid},{c.ask}",
        "Valuation date,17/01/2024\nExpiry,PUTS,,Strike,CALLS,\n,Ask,Bid,,Bid,Ask",
    ),
    "mirrored without labels": paired_lines(
        lambda c, p: f"2024-01-17,{c.expiry:%d-%b-%Y},5,{c.bid},{c.ask},{c.strike},{p.bid},{p.ask},5",
        "DATE,EXPIRY,BID QTY,BID,ASK,STRIKE,BID,ASK,BID QTY",
    ),
    "German": lines(
        lambda r: f"17.01.2024;{r.expiry:%d.%m.%y};{r.strike / 1000:.3f};{r.kind};{german(r.bid)};{german(r.ask)}",
        "sep=;\nDatum;Fälligkeit;Basispreis;Typ;Geld;Brief",
    )
    + "Summe;;144.000;;1;2\n",
    "padded with zero bytes": CSV.replace("put", "put\0"),
    "dates grouped like numbers": PLAIN.to_csv(sep=";", date_format="%Y%m%d").replace("20240", "20.240."),
    "bid volumes beside settlement prices": lines(
        lambda r: f"{r.t},{r.strike},{r.kind},50,n/a,75,n/a,{r.mid}",
        "Years,Strike price,Type,Bid vol,Bid price,Ask vol,Ask price,Daily settlem. price",
    ),
    "spaces": PLAIN.to_string(index=False),
    "tenors": lines(lambda r: f"{r.t * 365:.0f}d\t{r.strike}\t{r.kind}\t{r.mid}", "Tenor\tK\tC/P\tPremium ($)"),
    "days": paired_lines(lambda c, p: f"{c.t * 365:.0f},{c.strike},{c.mid},{p.mid}", "Maturity (days),K,Call,Put"),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layout_gives_the_chain_that_made_it(name):
    assert_is_chain(read(LAYOUTS[name]))


@pytest.mark.parametrize("name", ["bracketed headings", "calls beside puts under a dated title", "camel case"])
def test_spot_is_found(name):
    assert read(LAYOUTS[name]).attrs["spot"] == SPOT


@pytest.mark.parametrize(
    "symbol",
    [
        occ,
        lambda r: "O:" + occ(r),
        lambda r: occ(r, "XYZ   ").lower(),
        lambda r: f".XYZ{r.expiry:%y%m%d}{r.kind[0]}{r.strike:g}",
        lambda r: f"XYZ US {r.expiry:%m/%d/%y} {r.kind[0]}{r.strike:g} Index",
        lambda r: f"XYZ {r.expiry:%b%d}'24 {r.strike:g} {r.kind}",
        lambda r: f"XYZ {r.expiry:%d%b%y} {r.strike:g} {r.kind[0]}",
    ],
)
def test_symbols_under_any_heading(symbol):
    assert_is_chain(read(lines(lambda r: f"{symbol(r)},{r.bid},{r.ask}", "id,bid,ask"), **DATED))


@pytest.mark.parametrize("columns", ["Bid,Ask", "IV Bid,IV Ask,Underlying Price"])
def test_coin_exchange(columns):
    def line(r):
        name = f"BTC-{r.expiry:%d%b%y}-{r.strike:g}-{r.kind[0]},2024-01-17T08:00:00Z".upper()
        if columns == "Bid,Ask":
            return f"{name},{r.bid / r.forward / r.discount},{r.ask / r.forward / r.discount}"
        return f"{name},{100 * r.vol - 1},{100 * r.vol + 1},{r.forward}"

    quotes = read(lines(line, f"Instrument,timestamp,{columns}"))
    assert_is_chain(quotes, CHAIN.assign(mid=CHAIN.mid / CHAIN.discount, discount=1.0))
    assert "spot" not in quotes.attrs


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "cp850"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_encodings(encoding, newline):
    text = ("Société Anonyme\n" + CSV).replace("\n", newline)
    assert_is_chain(read_quotes(io.BytesIO(text.encode(encoding))))


@settings(derandomize=True, deadline=None, max_examples=20)
@given(
    st.sampled_from(";\t|,"),
    st.sampled_from([",.", ".,", " ,", "'.", "\u202f,"]),
    st.sampled_from(["%d/%m/%Y", "%m/%d/%y", "%Y.%m.%d", "%d %B %Y", "%b %d, %Y", "%d%b%y", "%y%m%d", "%F %T"]),
    st.permutations(list(PLAIN)),
    st.sampled_from([str.upper, str.title]),
)
def test_any_locale_and_column_order(separator, marks, date_format, order, case):
    numbers = {
        name: [f"{x:,.6f}".translate(str.maketrans(",.", marks)) for x in PLAIN[name]]
        for name in ("strike", "bid", "ask")
    }
    text = PLAIN.assign(**numbers)[order][::-1].to_csv(sep=separator, date_format=date_format)
    assert_is_chain(read(case(text)))


@pytest.mark.parametrize(
    "source",
    [
        PLAIN,
        PLAIN.set_index(["expiry", "strike"]),
        PLAIN.convert_dtypes().astype({"kind": "category"}),
        PLAIN.to_dict("list"),
        PLAIN.to_dict(),
        PLAIN.to_dict("records"),
        {name: PLAIN[name].to_numpy() for name in PLAIN},
        {f"{kind}s": rows.drop(columns="kind") for kind, rows in PLAIN.groupby("kind")},
        PLAIN.pivot(index=["date", "expiry", "strike"], columns="kind"),
        PLAIN.assign(expiry=(PLAIN.expiry - pd.Timestamp("1899-12-30")).dt.days),
        PLAIN.assign(expiry=(PLAIN.expiry - pd.Timestamp("1970-01-01")).dt.total_seconds() * 1000),
        PLAIN.assign(expiry=PLAIN.expiry - PLAIN.date),
        PLAIN.drop(columns="kind").assign(is_call=PLAIN.kind == "call"),
        pd.read_csv(io.StringIO(LAYOUTS["mirrored without labels"])),
    ],
)
def test_tables_in_memory(source):
    assert_is_chain(read_quotes(source))


def test_nested_records():
    records = [
        {
            "details": {"ticker": "O:" + occ(r), "strike_price": r.strike, "exercise_style": "european"},
            "last_quote": {"bid": r.bid, "ask": r.ask, "bid_size": 3},
            "underlying_asset": {"price": SPOT, "ticker": "XYZ"},
        }
        for r in CHAIN.itertuples()
    ]
    quotes = read_quotes(records, **DATED)
    assert_is_chain(quotes)
    assert quotes.attrs["spot"] == SPOT
    assert "early-exercise" not in quotes.assumptions


def test_workbook_with_notes_and_a_sheet_for_each_kind(tmp_path):
    with pd.ExcelWriter(tmp_path / "chain.xlsx") as book:
        pd.DataFrame({"Read me": ["Synthetic"]}).to_excel(book, sheet_name="Notes")
        for kind, rows in PLAIN.groupby("kind"):
            rows.drop(columns="kind").to_excel(book, sheet_name=f"{kind}s", startrow=3, startcol=2, index=False)
    assert_is_chain(read_quotes(tmp_path / "chain.xlsx"))


def test_archives(tmp_path):
    (tmp_path / "chain.csv.gz").write_bytes(gzip.compress(CSV.encode()))
    with zipfile.ZipFile(tmp_path / "chain.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("chain.csv", CSV)
    assert_is_chain(read_quotes(str(tmp_path / "chain.csv.gz")))
    assert_is_chain(read_quotes(tmp_path / "chain.zip"))


@pytest.mark.parametrize(
    "text",
    [
        "Spot,100\nStrike \\ Expiry,6M,1Y\n90,24%,23%\n100,20%,21%\n110,19%,20%",
        "Spot: 100\nMaturity,90,100,110\n0.5,0.24,0.20,0.19\n1,0.23,0.21,0.20",
    ],
)
def test_grids_of_vols(text):
    quotes = read(text)
    assert quotes.maturity.values.tolist() == [0.5] * 3 + [1.0] * 3
    assert_allclose(quotes.mid_vol, [0.24, 0.2, 0.19, 0.23, 0.21, 0.2])


@pytest.mark.parametrize("spelling", ["{:.9f}".format, "{:.7%}".format, lambda vol: f"{100 * vol:.7f}"])
def test_bids_and_asks_that_are_vols(spelling):
    otm = CHAIN[(CHAIN.kind == "call") == (CHAIN.strike >= CHAIN.forward)]
    text = lines(
        lambda r: f"{r.t},{r.strike},{spelling(r.vol - 0.01)},{spelling(r.vol + 0.01)},{r.forward},{r.mid}",
        "Texp,Strike,Bid,Ask,Fwd,CallMid",
        otm,
    )
    quotes = read(text, rate=0.04)
    assert_is_chain(quotes, otm)
    assert_allclose(quotes.ask_vol - quotes.bid_vol, 0.02)


@pytest.mark.parametrize(
    "source",
    [
        PLAIN,
        CHAIN[["t", "strike", "kind", "mid"]],
        CHAIN[["t", "strike", "kind", "forward"]].assign(bid_iv=CHAIN.vol - 0.01, ask_iv=CHAIN.vol + 0.01),
    ],
)
def test_a_result_reads_back_as_itself(source):
    quotes = read_quotes(source)
    for again in (quotes, quotes.to_dataframe(), io.StringIO(quotes.to_dataframe().to_csv())):
        xr.testing.assert_allclose(read_quotes(again), quotes, rtol=1e-12)


@pytest.mark.parametrize("engine", ["scipy", "netcdf4", "h5netcdf"])
def test_a_result_survives_netcdf(engine, tmp_path):
    quotes = read_quotes(PLAIN, spot=SPOT)
    quotes.to_netcdf(tmp_path / "quotes.nc", engine=engine)
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "quotes.nc", engine=engine), quotes)


@pytest.mark.parametrize("kind", ["call", "put", "otm"])
def test_kind_follows_from_the_slope_and_mids_have_no_spread(kind):
    rows = FIRST[FIRST.kind == (np.where(FIRST.strike > SPOT, "call", "put") if kind == "otm" else kind)]
    table = {"maturity": rows.t, "strike": rows.strike, "price": rows.mid}
    quotes = read_quotes(table, spot=SPOT, rate=0.04, dividend=0.015)
    assert_is_chain(quotes, rows)
    assert "with the strike" in quotes.assumptions
    assert quotes[["bid", "ask", "bid_vol", "ask_vol"]].isnull().to_dataarray().all()


def test_narrow_slices_at_a_unit_spot():
    strike, spread = np.array([0.9, 1, 1.1]), np.array([[-0.001], [0.001]])
    table = {"maturity": 2, "strike": strike, "forward": 1}
    bid, ask = black_price(1, strike, 2, 0.3) + spread
    assert_allclose(read_quotes(table | {"bid": bid, "ask": ask, "kind": "call"}).mid_vol, 0.3)
    assert_allclose(read_quotes(table | {"bid": 0.29, "ask": 0.31}).mid_vol, 0.3)


def test_kind_chooses_among_stated_kinds_after_parity():
    quotes = read_quotes(PLAIN, kind="put")
    assert_is_chain(quotes, CHAIN[CHAIN.kind == "put"])
    assert quotes.rejected_other_kind == len(CHAIN) / 2


@pytest.mark.parametrize(
    ("heading", "number", "vol", "said"),
    [("IV (%)", 2.5, 0.025, "in percent"), ("IV", 2.5, 2.5, "2.5 is 250%"), ("IV (%)", 0.2, 0.2, "")],
)
def test_the_unit_of_vols(heading, number, vol, said):
    quotes = read_quotes({"years": 1.0, "strike": [99, 100, 101], heading: number, "forward": 100})
    assert_allclose(quotes.mid_vol, vol)
    assert said in quotes.assumptions


@pytest.mark.parametrize("text", [",90,110\n6M,.22,.19\n1Y,.21,.2", ",6M,1Y\n90,.22,.21\n110,.19,.2"])
def test_a_grid_with_a_blank_corner(text):
    quotes = read(text, spot=100)
    assert quotes.maturity.values.tolist() == [0.5, 0.5, 1, 1]
    assert quotes.mid_vol.values.tolist() == [0.22, 0.19, 0.21, 0.2]


def test_whole_maturities_taken_for_years_are_mentioned():
    assert "holds years" in read_quotes({"maturity": [1, 3, 6], "strike": 100, "iv": 0.2}, spot=100).assumptions
