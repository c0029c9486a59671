"""JSON in its many shapes, JSON Lines and Parquet all give back the synthetic chain."""

import bz2
import gzip
import io
import json
import lzma

import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from quote_fixtures import CHAIN, PLAIN, SPOT, assert_is_chain, layout, occ, read

from roughrde._market.tables import limits

ROWS = list(CHAIN.itertuples())
CLOSE = 1705525200  # 2024-01-17, 16:00 in New York
FLAT = PLAIN.assign(date="2024-01-17", expiry=PLAIN.expiry.dt.strftime("%F"), spot=SPOT)
RECORDS = FLAT.to_dict("records")


def quote(row, bid="bid", ask="ask"):
    return {bid: row.bid, ask: row.ask}


def nest(keys, leaf, rows=ROWS):
    """Mappings within mappings, by each function of `keys` in turn."""
    if not keys:
        return leaf(rows)
    groups = {}
    for row in rows:
        groups.setdefault(keys[0](row), []).append(row)
    return {name: nest(keys[1:], leaf, group) for name, group in groups.items()}


def date(row):
    return f"{row.expiry:%F}"


def strike(row):
    return str(row.strike)


def pair(rows):
    call, put = rows
    return {"strikePrice": call.strike, "expiryDate": f"{call.expiry:%d-%b-%Y}", "CE": quote(call), "PE": quote(put)}


SHAPES = {
    "records": RECORDS,
    "under keys, as text": {
        "s": "ok",
        "result": {"list": [{"symbol": occ(r), "bid1Price": str(r.bid), "ask1Price": str(r.ask)} for r in ROWS]},
        "meta": {"indexPrice": str(SPOT)},
        "time": 1000 * CLOSE,
    },
    "maps by kind, expiry and strike": {"symbol": "XYZ", "underlyingPrice": SPOT, "interestRate": 0.1, "volatility": 29}
    | nest(
        [lambda r: f"{r.kind}ExpDateMap", lambda r: f"{date(r)}:71", strike],
        lambda rows: [
            {"putCall": r.kind.upper(), "symbol": f"XYZ_{r.expiry:%m%d%y}{r.kind[0].upper()}{r.strike:g}"}
            | {"strikePrice": r.strike, "tradeDate": None, "quoteTimeInLong": 1000 * CLOSE}
            | quote(r)
            for r in rows
        ],
    ),
    "everything in the keys": {"asOf": "2024-01-17", "last": SPOT}
    | {"chain": nest([date, strike, lambda r: r.kind[0].upper()], lambda rows: quote(rows[0]))},
    "calls apart from puts under each expiry": {
        "quote": {"regularMarketPrice": SPOT, "regularMarketTime": CLOSE, "bid": 1, "ask": 2, "dividendRate": 0.96},
        "options": [
            {"expirationDate": int(expiry.timestamp())}
            | nest([lambda r: f"{r.kind}s"], lambda rows: [{"strike": r.strike} | quote(r) for r in rows], rows)
            for expiry, rows in nest([lambda r: r.expiry], list).items()
        ],
    },
    "a call and a put in each record": {
        "records": {"timestamp": "17-Jan-2024 16:00:00", "underlyingValue": SPOT, "strikePrices": [1, 2]}
        | {"data": list(nest([lambda r: (r.expiry, r.strike)], pair).values())}
    },
    "by symbol": {
        "spot": SPOT,
        "snapshots": {
            occ(r): {
                "latestQuote": quote(r, "bp", "ap") | {"t": "2024-01-17T21:00:00.123456789Z"},
                "latestTrade": {"p": 1, "t": "2024-01-02T15:00:00Z"},
                "greeks": {"delta": 0.5, "iv": 0.3},
            }
            for r in ROWS
        },
    },
    "one option in several parts": [
        {
            "contract": {"strike": {"raw": r.strike, "fmt": "x"}, "expiry": date(r), "right": r.kind},
            "market_data": quote(r),
            "last_trade": {"ticker": occ(r), "price": 1},
            "underlying": {"price": SPOT},
            "date": "2024-01-17",
        }
        for r in ROWS
    ],
    "by day": {"2024-01-17": {"spot": SPOT, "options": FLAT.drop(columns=["date", "spot"]).to_dict("records")}},
    "columns under a key": {"status": "ok", "data": FLAT.to_dict("list")},
    "rows under their headings": [list(FLAT), *FLAT.to_numpy().tolist()],
} | {f"pandas {orient}": json.loads(FLAT.to_json(orient=orient)) for orient in ("columns", "index", "split", "table")}


@pytest.mark.parametrize("name", SHAPES)
def test_shapes_as_text_and_parsed(name):
    before = json.dumps(SHAPES[name])
    for source in (before, SHAPES[name]):
        quotes = read(source)
        assert_is_chain(quotes)
        assert (quotes.spot, quotes.quote_date[:10]) == (SPOT, "2024-01-17")
    assert json.dumps(SHAPES[name]) == before


@pytest.mark.parametrize("compress", [bytes, gzip.compress, bz2.compress, lzma.compress])
def test_json_lines_with_a_heading_line(compress):
    lines = [{"date": "2024-01-17"}, *FLAT.drop(columns="date").to_dict("records")]
    assert_is_chain(read(compress("\r\n".join(map(json.dumps, lines)).encode("utf-8-sig"))))


def test_what_pandas_makes_of_nested_json():
    document = {
        "timestamp": "2024-01-17 16:00",
        "data": {"options": FLAT.drop(columns="date").to_dict("records"), "n": 1},
    }
    assert_is_chain(read(pd.read_json(io.StringIO(json.dumps(document)))))


def test_a_record_without_a_quote_is_counted():
    quotes = read({"options": [*RECORDS, {"expiry": "2024-03-28", "strike": 5000, "kind": "call"}]})
    assert (quotes.quotes_read, quotes.rejected_unquoted) == (len(RECORDS) + 1, 1)


def test_tickers_among_the_keys_are_underlyings():
    document = {"ABC": [record | {"bid": 0.01} for record in RECORDS], "XYZ": RECORDS}
    assert_is_chain(read(document, underlying="XYZ"))


@pytest.mark.parametrize(
    "document",
    [
        {
            "spot": 100,
            "maturities": [0.5, 1],
            "strikes": [90, 100, 110],
            "vols": [[0.23, 0.2, 0.19], [0.22, 0.21, 0.2]],
        },
        {"spot": 100, "tenors": ["6M", "1Y"], "strike": [90, 100, 110], "iv": [[23, 22], [20, 21], [19, 20]]},
        {
            "spot": 100,
            "vols": {"6M": {"90": 0.23, "100": 0.2, "110": 0.19}, "1Y": {"90": 0.22, "100": 0.21, "110": 0.2}},
        },
        {"spot": 100, "vols": {"6M": {"90%": 23, "ATM": 20, "110%": 19}, "1Y": {"90%": 22, "ATM": 21, "110%": 20}}},
    ],
)
def test_surfaces(document):
    quotes = read(json.dumps(document))
    assert_allclose(quotes.mid_vol, [0.23, 0.2, 0.19, 0.22, 0.21, 0.2])
    assert_allclose(quotes.strike + quotes.maturity, [90.5, 100.5, 110.5, 91, 101, 111])


def test_parquet_and_arrow():
    zoned = PLAIN.assign(date=pd.Timestamp("2024-01-17 21:00", tz="UTC"))
    nested = pd.DataFrame({"symbol": map(occ, ROWS), "quote": map(quote, ROWS), "date": "2024-01-17"})
    for frame in (zoned, zoned.set_index(["expiry", "strike"]), nested):
        assert_is_chain(read(frame.to_parquet()))
    assert_is_chain(read(gzip.compress(PLAIN.to_parquet())))
    assert layout(read(pa.Table.from_pandas(PLAIN)))["quotes"] == ["bid", "ask"]


def test_limits_on_depth_and_size(monkeypatch):
    cycle = {"bid": []}
    cycle["bid"].append(cycle)
    for source in ('{"a":' * 40 + "1" + "}" * 40, "[" * 100_000, cycle):
        with pytest.raises(ValueError, match="limit of 32 levels"):
            read(source)
    with pytest.raises(ValueError, match="limit of 3,000,000 lists and records"):
        read("[" + "{}," * 3_000_000 + "{}]")
    with pytest.raises(ValueError, match="limit of 1,000 columns"):
        read([RECORDS[0] | {f"field {i}": 1} for i in range(1001)])
    with pytest.raises(ValueError, match="limit of 1,000,000 rows"):
        read(pd.DataFrame({"strike": [True] * 1_000_001}).to_parquet())
    monkeypatch.setattr(limits, "MAX_CONTAINERS", 1000)
    shared = {"a": 1}
    for _ in range(30):
        shared = {"a": shared, "b": shared}
    with pytest.raises(ValueError, match="lists and records"):
        read(shared)


@pytest.mark.parametrize("line", ["// saved by hand", "```json"])
def test_json_under_a_comment_is_refused_as_json(line):
    with pytest.raises(ValueError, match="not valid JSON at line 1, column 1"):
        read(line + '\n[{"maturity": 1, "strike": 100, "iv": 0.2, "forward": 100}]')


SMILE = {"maturity": [0.5] * 3, "strike": [90, 100, 110], "iv": [0.22, 0.2, 0.19]}


@pytest.mark.parametrize(
    "table",
    [
        SMILE,
        SMILE | {"maturity": [0.5]},
        {"options": pd.DataFrame(SMILE).to_dict("records")},
        {"maturities": [0.5], "strikes": SMILE["strike"], "vols": [SMILE["iv"]]},
    ],
)
def test_a_list_of_one_value_holds_for_every_quote(table):
    quotes = read(io.StringIO(json.dumps(table | {"spot": [100], "rate": [0.05]})))
    assert_allclose(quotes.mid_vol, SMILE["iv"])
    assert_allclose(quotes.forward, 102.5315120524)  # 100 exp(0.05 / 2)


def test_a_column_of_another_length_is_refused():
    with pytest.raises(ValueError, match="'rate' has 2 values, but there are 3 quotes"):
        read(io.StringIO(json.dumps(SMILE | {"spot": 100, "rate": [0.05, 0.05]})))
