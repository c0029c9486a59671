"""Every refusal's advice, followed as written, leads to the right chain. No refusal is left out."""

import ast
import gzip
import io
import json
import sys
import traceback
import zipfile
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from quote_fixtures import CHAIN, DIVIDEND, PLAIN, RATE, SPOT, assert_is_chain, chain, lines, occ, read, workbook

import roughrde._market
from roughrde import read_quotes
from roughrde._market.tables import limits

CSV = PLAIN.to_csv(index=False)
CARRY = {"spot": SPOT, "rate": RATE, "dividend": DIVIDEND}
FIRST = CHAIN[CHAIN.t == CHAIN.t.min()]
CALLS = CHAIN[CHAIN.kind == "call"]
OTM = CHAIN[(CHAIN.kind == "call") == (CHAIN.strike >= CHAIN.forward)]
ONE = FIRST[8:9]
VOLS = OTM[["t", "strike", "vol", "forward", "discount"]].rename(columns={"vol": "iv"})
GRID = OTM.pivot(index="t", columns="strike", values="vol").rename_axis("maturity")
SQUARE = OTM[OTM.strike < 3800]
WEEK = chain(pd.to_datetime(["2024-01-24"]), range(3950, 4051, 50))
ORDINARY_FX = "Tenor,ATM,25D RR,25D BF\n1Y,10,0,0"


def zipped(compression=zipfile.ZIP_DEFLATED, **files):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", compression) as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return file.getvalue()


def by_percent(grid, level):
    return grid.set_axis(100 * grid.columns / level, axis=1)


class Case:
    """`advice` must be in the message. It is followed by `then`, which are arguments, and by passing `corrected`.

    An argument whose value is literal in the advice is taken from there. `rows` are the quotes that must result.
    """

    def __init__(self, source, advice, then=None, *, corrected=None, given=None, rows=CHAIN, patch=None):
        self.source, self.advice, self.given, self.rows, self.patch = source, advice, given or {}, rows, patch
        self.corrected = source if corrected is None else corrected
        self.then = then if then is not None or corrected is not None else self._literal(advice)

    @staticmethod
    def _literal(advice):
        (keyword,) = ast.parse(f"f({advice})", mode="eval").body.keywords
        return {keyword.arg: ast.literal_eval(keyword.value)}

    @cache  # noqa: B019
    def refusal(self):
        with self.patch or mock.patch.dict({}), pytest.raises((ValueError, TypeError, ImportError)) as caught:
            read(self.source() if callable(self.source) else self.source, **self.given)
        return caught.value


def typo(old, new, advice):
    return Case(CSV.replace(old, new, 1), advice, corrected=CSV)


def direct(source):
    """Bypass the fixture's wrapping of text in a file."""
    return lambda: read_quotes(source)


def missing(module):
    return mock.patch.dict(sys.modules, {module: None})


NETCDF = bytes(read(PLAIN).to_netcdf(engine="scipy"))
TWO_DAYS = pd.concat([PLAIN.assign(date="2024-01-16", bid=1.0), PLAIN])
TWO_TIMES = pd.concat([PLAIN.assign(date="2024-01-17T15:00:00Z", bid=1.0), PLAIN.assign(date="2024-01-17T21:00:00Z")])
UNDATED = PLAIN.drop(columns="date")
UNTIMED = PLAIN.drop(columns=["date", "expiry"])
DASHED = PLAIN.assign(expiry=PLAIN.expiry.dt.strftime("%d-%m-%y"), date="17-01-24")
PAIRED = CHAIN.pivot(index=["t", "strike"], columns="kind", values=["bid", "ask"]).set_axis(list("wxyz"), axis=1)
VIX_CALLS = CALLS[["t", "strike", "kind", "mid", "discount"]].assign(ticker="VIX")
NEAR_ONE = OTM.assign(strike=OTM.strike / SPOT * 180, forward=OTM.forward / SPOT * 180, mid=OTM.mid / SPOT * 180)

CASES = {
    "short row under a shared header": Case(
        {"header": {"format": list(PLAIN)}, "response": [*PLAIN.values.tolist(), [1, 2]]},
        "has 2 values, but the header names 6 columns",
        corrected={"header": {"format": list(PLAIN)}, "response": PLAIN.values.tolist()},
    ),
    # Files.
    "binary": Case(b"\x15\x04\0\0\x15" * 9, "Save its table as CSV", corrected=CSV),
    "html": Case("<html>" + PLAIN.to_html(), "pass the DataFrame", corrected=PLAIN),
    "url": Case(direct("https://example.invalid/chain.csv"), "Download it", corrected=CSV),
    "text": Case(direct(CSV), "Wrap it in io.StringIO", corrected=io.StringIO(CSV)),
    "json text": Case(
        direct(PLAIN.to_json(date_format="iso")), "io.StringIO", corrected=io.StringIO(PLAIN.to_json(date_format="iso"))
    ),
    "type": Case(iter(PLAIN.to_dict("records")), "Convert it", corrected=PLAIN),
    "netcdf": Case(NETCDF, "xarray.load_dataset", corrected=xr.load_dataset(io.BytesIO(NETCDF), engine="scipy")),
    "cut archive": Case(gzip.compress(CSV.encode())[:99], "Download or save it again", corrected=CSV),
    "odd archive": Case(zipped(zipfile.ZIP_LZMA, a=CSV), "save it again", corrected=zipped(a=CSV)),
    "two files": Case(zipped(a=CSV, b=CSV), "pass one file", corrected=CSV),
    "cut workbook": Case(b"\xd0\xcf\x11\xe0", "save it again", corrected=workbook(Quotes=PLAIN)),
    "cut parquet": Case(PLAIN.to_parquet()[:-9], "save it again", corrected=PLAIN.to_parquet()),
    "short json column": Case(
        json.dumps(PLAIN.to_dict("list") | {"rate": [RATE, RATE]}, default=str),
        "or a single value for all",
        corrected=json.dumps(PLAIN.to_dict("list") | {"rate": [RATE]}, default=str),
    ),
    "cut json": Case('[{"strike": 1', "download it again", corrected=PLAIN.to_json(date_format="iso")),
    "no openpyxl": Case(workbook(Quotes=PLAIN), "pip install 'roughrde[excel]'", {}, patch=missing("openpyxl")),
    "no pyarrow": Case(PLAIN.to_parquet(), "pip install 'roughrde[parquet]'", {}, patch=missing("pyarrow")),
    "bytes": Case(TWO_DAYS.to_csv(), "on one date", corrected=CSV, patch=mock.patch.object(limits, "MAX_BYTES", 2500)),
    "rows": Case(TWO_DAYS, "on one date", corrected=PLAIN, patch=mock.patch.object(limits, "MAX_ROWS", 50)),
    "depth": Case("[" * 40 + "]" * 40, "only the part that holds the quotes", corrected=PLAIN.to_dict("records")),
    "square": Case(
        json.dumps({"t": [1, 2], "strikes": [3600, 3700], "vols": [[1, 1], [1, 1]]}),
        "a DataFrame whose first column is headed 'maturity'",
        corrected=GRID[[3600, 3700]].reset_index(),
        given=CARRY,
        rows=SQUARE,
    ),
    "labels": Case(
        dict(PLAIN) | {"bid": PLAIN.bid[::-1]},
        "pandas.DataFrame(source)",
        corrected=pd.DataFrame(dict(PLAIN) | {"bid": PLAIN.bid[::-1]}),
    ),
    "lengths": Case(
        PLAIN.to_dict("list") | {"date": [1, 2]}, "a single value", corrected=dict(PLAIN) | {"date": 20240117}
    ),
    # Headings and layout.
    "empty": Case("", "Pass a table", corrected=CSV),
    "header only": Case(CSV.splitlines()[0], "file is complete", corrected=CSV),
    "no header": Case(PLAIN.to_csv(index=False, header=False), "Add a row of them", corrected=CSV),
    "no strikes": Case(PLAIN.rename(columns={"strike": "X"}), "columns={'strike': ...}", {"columns": {"strike": "X"}}),
    "no prices": Case(
        PLAIN.rename(columns={"bid": "X", "ask": "Y"}),
        "columns={'bid': ..., 'ask': ...}",
        {"columns": {"bid": "X", "ask": "Y"}},
    ),
    "no prices, side by side": Case(
        PAIRED,
        "call_bid, call_ask, put_bid and put_ask",
        {"columns": {"call_bid": "w", "put_bid": "x", "call_ask": "y", "put_ask": "z"}},
    ),
    "no asks": Case(PLAIN.rename(columns={"ask": "Y"}), "'ask': ...", {"columns": {"bid": "bid", "ask": "Y"}}),
    "swapped": Case(PLAIN.rename(columns={"bid": "Ask", "ask": "Bid"}), "columns={'bid': 'Ask', 'ask': 'Bid'}"),
    "three bids": Case("strike,bid,bid,bid\n1,2,3,4", "each expiry in rows of its own", corrected=CSV),
    "columns type": Case(PLAIN.rename(columns={"strike": "K"}), "columns={'strike': 'K'}", given={"columns": "K"}),
    "columns role": Case(PLAIN, "mean 'strike'", {"columns": {"strike": "strike"}}, given={"columns": {"strik": "K"}}),
    "columns heading": Case(PLAIN, "mean 'bid'", {"columns": {"bid": "bid"}}, given={"columns": {"bid": "bidd"}}),
    # Cells.
    "quotation mark": typo("put", '"put', "Correct that line"),
    "extra cell": Case(
        CSV.replace("3600.0", "3,600.0"), "put quotation marks", corrected=CSV.replace("3600.0", '"3,600.0"')
    ),
    "strike": typo("3700.0", "37OO", "Correct or remove that row"),
    "kind": typo("put", "putt", "Correct or remove that row"),
    "number": typo(str(PLAIN.bid[0]), "high", "Correct it or leave the cell empty"),
    "day": typo("2024-03-28", "2024-02-30", "Correct it"),
    "offset": typo("2024-01-17", "2024-01-17 16:00+25:00", "Correct it"),
    "month": typo("2024-03-28", "Mar 2024", "Write it as 2024-03-15"),
    "minus one": Case(
        PLAIN.drop(columns="kind").assign(is_call=-1),
        "as 1 and 0",
        corrected=PLAIN.drop(columns="kind").assign(is_call=(PLAIN.kind == "call").astype(int)),
    ),
    "truth": Case(PLAIN.drop(columns="kind").assign(is_call="perhaps"), "Correct or remove", corrected=PLAIN),
    "tenor": Case(UNTIMED.assign(tenor=["71d"] * 17 + ["71x"] + ["163d"] * 18), "Correct it", corrected=PLAIN),
    "decimal": Case(
        lines(lambda r: f"71d;4,000;call;{r.mid * 1e6:.0f}e-6", "T;K;cp;price", ONE),
        "decimal='.'",
        given=CARRY,
        rows=ONE,
    ),
    # Dates.
    "day first": Case(DASHED, "dayfirst=True"),
    "no date": Case(UNDATED, "quote_date='YYYY-MM-DD'", {"quote_date": "2024-01-17"}),
    "unknown date column": Case(
        UNDATED.assign(X=20240117), "columns={'quote_date': ...}", {"columns": {"quote_date": "X"}}
    ),
    "two days": Case(TWO_DAYS, "quote_date='2024-01-17'"),
    "last trades": Case(
        PLAIN.assign(date=PLAIN.date - pd.to_timedelta(PLAIN.index % 3, "D")),
        "quote_date='2024-01-17'. If they are the dates of last trades, also pass columns={'quote_date': None}",
        {"quote_date": "2024-01-17", "columns": {"quote_date": None}},
    ),
    "two times": Case(TWO_TIMES, "quote_date='2024-01-17 21:00 UTC+0'"),
    "date and time": Case(
        pd.concat([PLAIN.assign(time="10:00", bid=1.0), PLAIN.assign(time="4:00 PM")]), "quote_date='2024-01-17 16:00'"
    ),
    "other day": Case(
        PLAIN, "Choose from 2024-01-17", {"quote_date": "2024-01-17"}, given={"quote_date": "2024-01-18"}
    ),
    "no day": Case(UNDATED, "Write it as '2024-03-15'", {"quote_date": "2024-01-17"}, given={"quote_date": "today"}),
    "day first argument": Case(PLAIN, "dayfirst=True", given={"quote_date": "17-01-24"}),
    "expired": Case(UNDATED, "Check quote_date", {"quote_date": "2024-01-17"}, given={"quote_date": "2025-01-17"}),
    "no expiry": Case(PLAIN[:18].drop(columns="expiry"), "expiry='YYYY-MM-DD'", {"expiry": "2024-03-28"}, rows=FIRST),
    "unknown expiry column": Case(
        PLAIN.rename(columns={"expiry": "X"}), "columns={'expiry': ...}", {"columns": {"expiry": "X"}}
    ),
    "other expiry": Case(PLAIN, "'2024-03-28'", {"expiry": "2024-03-28"}, given={"expiry": "2024-03-27"}, rows=FIRST),
    "days as years": Case(UNTIMED.assign(years=365 * CHAIN.t), "columns={'days': 'years'}"),
    "unit": Case(WEEK[list(UNTIMED)].assign(T=7), "columns={'days': 'T'}", given=CARRY, rows=WEEK),
    # Contracts and quotes.
    "two underlyings": Case(
        pd.concat([PLAIN.assign(ticker="ABC"), PLAIN.assign(ticker="XYZ", bid=1.0)]), "underlying='ABC'"
    ),
    "other underlying": Case(
        PLAIN.assign(symbol=[occ(r) for r in CHAIN.itertuples()]),
        "mean 'XYZ'",
        {"underlying": "XYZ"},
        given={"underlying": "XYY"},
    ),
    "underlying type": Case(PLAIN, "a ticker such as 'SPX'", {"underlying": "SPX"}, given={"underlying": 5}),
    "repeated": Case(
        PLAIN.rename(columns={"expiry": "X"}),
        "columns={'expiry': ...}",
        {"columns": {"expiry": "X"}, "expiry": None},
        given={"expiry": 0.3},
    ),
    "no kind": Case(ONE[["t", "strike", "mid"]].rename(columns={"mid": "price"}), "kind='call'", given=CARRY, rows=ONE),
    "other kind": Case(CALLS[list(PLAIN)], "leave kind out", {"kind": None}, given=CARRY | {"kind": "put"}, rows=CALLS),
    "wrong spot": Case(CALLS[list(PLAIN)], "spot is in the strikes' units", CARRY, given={"spot": 4}, rows=CALLS),
    "prices or vols": Case(ONE[["t", "strike"]].assign(mid=ONE.vol), "quoted_as='vol'", given=CARRY, rows=FIRST[9:10]),
    "no prices but vols": Case(VOLS, "quoted_as='vol'", given={"quoted_as": "price"}, rows=OTM),
    # Carry.
    "no spot": Case(CALLS[list(PLAIN)], "Pass spot, with rate and dividend", CARRY, rows=CALLS),
    "dividend alone": Case(PLAIN, "Pass spot too", {"spot": SPOT}, given={"dividend": DIVIDEND}),
    "vix dividend": Case(PLAIN.assign(ticker="VIX"), "Leave dividend out", {"dividend": None}, given=CARRY),
    "vix level": Case(
        VIX_CALLS, "headed 'forward'", corrected=VIX_CALLS.assign(forward=CALLS.forward), given={"spot": 13}, rows=CALLS
    ),
    # Relative strikes.
    "moneyness as strikes": Case(
        VOLS.assign(strike=VOLS.strike / VOLS.forward), "strike_as='forward_moneyness'", rows=OTM
    ),
    "logarithms": Case(VOLS.assign(strike=np.log(VOLS.strike / VOLS.forward)), "strike_as='log_moneyness'", rows=OTM),
    "distances": Case(
        VOLS.assign(strike=VOLS.strike / SPOT - 1), "strike_as='moneyness'", given={"spot": SPOT}, rows=OTM
    ),
    "no spot for moneyness": Case(
        VOLS.rename(columns={"strike": "moneyness"}).assign(moneyness=VOLS.strike / VOLS.forward),
        "strike_as='forward_moneyness'",
        rows=OTM,
    ),
    "percent or price": Case(
        by_percent(GRID, SPOT), "strike_as='moneyness'", given=CARRY | {"spot": 180}, rows=NEAR_ONE
    ),
    "grid rows": Case(
        GRID.rename_axis("Life")
        .reset_index()
        .assign(Life=["71d", "163d"])
        .set_index(["Life", pd.Index(["a", "b"], name="Desk")]),
        "columns={'expiry': ...}",
        {"columns": {"expiry": "Life"}},
        given=CARRY,
        rows=OTM,
    ),
    "deltas as strikes": Case("days,25,-25\n365,.1,.1\n730,,.1", "strike_as='spot_delta'", given=CARRY, rows=None),
    "label twice": Case(
        pd.concat([GRID, GRID], axis=1),
        "Put each grid on a sheet",
        corrected=workbook(Bid=GRID.reset_index(), Ask=GRID.reset_index()),
        given=CARRY,
        rows=OTM,
    ),
    "days or deltas": Case(
        ",25D,50D\n4000,.2,.2",
        "Strike, Delta or Expiry",
        corrected=GRID.T.set_axis(["71D", "163D"], axis=1).to_csv(index_label="Strike"),
        given=CARRY,
        rows=OTM,
    ),
    "unknown zone": Case(
        PLAIN.assign(date="2024-01-17 16:00 America/NewYork"),
        "America/New_York",
        corrected=PLAIN.assign(date="2024-01-17 16:00 America/New_York"),
    ),
    "fx tickers": Case(
        "ticker,last\nEURUSD25R1Y Curncy,0",
        "Tenor, ATM, 25D RR and 25D BF",
        corrected=ORDINARY_FX,
        given=CARRY,
        rows=None,
    ),
    "fx without butterflies": Case(
        "Tenor,ATM,25D RR\n1Y,10,0", "25D BF", corrected=ORDINARY_FX, given=CARRY, rows=None
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_advice_leads_to_the_right_quotes(name):
    case = CASES[name]
    assert case.advice in str(case.refusal())
    quotes = read(case.corrected, **case.given | (case.then or {}))
    if case.rows is None:
        assert quotes.mid_vol.values.tolist() == [0.1] * 3
    else:
        assert_is_chain(quotes, case.rows)


def test_every_refusal_has_a_case():
    package = Path(roughrde._market.__file__).parent
    raised = {
        (str(path), node.lineno)
        for folder in ("tables", "reading")
        for path in (package / folder).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Raise) and node.exc
    }
    for case in CASES.values():
        error = case.refusal()
        while error:
            raised -= {(frame.filename, frame.lineno) for frame in traceback.extract_tb(error.__traceback__)}
            error = error.__context__
    assert not raised
