"""Damaged and arbitrary input is read or refused with a message. It never crashes the reader.

ROUGHRDE_FUZZ_EXAMPLES raises the number of examples for a longer search.
"""

import json
import os
import re
import traceback
import warnings

import numpy as np
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from quote_fixtures import PLAIN, occ, read

fuzz = settings(
    derandomize=True,
    deadline=None,
    max_examples=int(os.environ.get("ROUGHRDE_FUZZ_EXAMPLES", 40)),
    suppress_health_check=list(HealthCheck),
    database=None,
)

FEW = PLAIN[6:12].assign(date="2024-01-17 15:00", expiry="2024-03-28")
HEADINGS = "strike bid ask iv mid expiry date symbol calls puts spot forward rate delta moneyness tenor days type data"
LABELS = "time impl_strike impl_volatility style american strikes vols maturities ATM 25DP 25D 25RR 25BF Bid Ask 行权价"
CELLS = "90% 1M 1Y C P VIX 2024-01-17 2024-03-28 2024-01-17T02:00:00Z 01/02/2024 100 0 -5 1,5 1e308"
WORDS = [*f"{HEADINGS} {LABELS} {CELLS}".split(), "XYZ240328C04000000", "BTC-28MAR24-4000-P"]
words = st.sampled_from([*WORDS, ""])
leaves = (
    words | st.none() | st.booleans() | st.floats() | st.integers() | st.sampled_from([0.2, 90, 100, 4000, 1705525200])
)
trees = st.recursive(
    leaves, lambda inner: st.lists(inner, max_size=4) | st.dictionaries(words, inner, max_size=6), max_leaves=25
)
arguments = st.fixed_dictionaries(
    {},
    optional={
        "spot": st.sampled_from([100, 4000]),
        "quote_date": st.just("2024-01-17"),
        "exercise": st.just("american"),
        "strike_as": st.sampled_from(["moneyness", "log_moneyness", "adjusted_spot_delta", "price"]),
    },
)
TABLES = [
    FEW.assign(symbol=[occ(row) for row in PLAIN[6:12].itertuples()], spot=4000).to_csv(index=False),
    "Spot,100\nTenor,Exp Date,Fwd,90%,100%,110%\n,,,90,100,110\n3M,2024-04-17,101,24,20,18\n1Y,2025-01-17,103,23,21,19",
    "USDJPY\nSpot,100\n,ATM,,25RR,,25BF\n,Bid,Ask,Bid,Ask,Bid,Ask\n6M,9,10,-2,-1,0,1\n2Y,9,10,-2,-1,0,1",
    "Spot,100\nDelta,1M,1Y\n-25,24,23\n50,20,21\nDate,2024-01-17\nDelta,1M,1Y\n-25,24,23\n50,20,21",
    "days,delta,impl_volatility,impl_strike,cp_flag\n30,25,.2,104,C\n30,50,.2,100,C\n30,-25,.2,96,P",
]


def outcome(source, given):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"[A-Z'\"].*\.$", RuntimeWarning)  # ours, and not NumPy's
        try:
            return read(source, **given)
        except ValueError as error:
            return error


def read_or_refuse(source, **given):
    quotes = outcome(source, given)
    if isinstance(quotes, ValueError):
        # A fault and a fix, in two sentences: a library's own ValueError would not pass.
        assert re.search(r"\. [A-Z].*[.?]$", str(quotes), re.DOTALL), "".join(traceback.format_exception(quotes))
        return
    for name in ("maturity", "strike", "forward", "discount", "mid", "mid_vol"):
        assert np.all(np.isfinite(quotes[name]) & (quotes[name] > 0)), name
    rejected = sum(count for name, count in quotes.attrs.items() if name.startswith("rejected_"))
    assert quotes.sizes["quote"] + rejected == quotes.quotes_read


@fuzz
@given(trees, arguments)
def test_arbitrary_json(tree, given):
    read_or_refuse(json.dumps([tree]), **given)
    read_or_refuse({"data": [tree]}, **given)


@fuzz
@given(
    st.lists(st.tuples(st.integers(0, 5), words, trees), max_size=3),
    st.dictionaries(words, trees, max_size=3),
    arguments,
)
def test_json_with_altered_fields(changes, beside, given):
    records = FEW.to_dict("records")
    for row, name, value in changes:
        records[row][name] = value
    read_or_refuse(json.dumps(beside | {"options": records}), **given)


@fuzz
@given(st.sampled_from(TABLES), st.lists(st.tuples(st.integers(0, 7), st.integers(0, 7), words), max_size=4), arguments)
def test_tables_with_altered_cells(text, changes, given):
    rows = [line.split(",") for line in text.splitlines()]
    for i, j, cell in changes:
        row = rows[i % len(rows)]
        row[j % len(row)] = cell
    read_or_refuse("\n".join(map(",".join, rows)), **given)


@fuzz
@given(
    st.sampled_from(
        [FEW.to_parquet(), FEW.to_json().encode(), FEW.rename(columns={"strike": "行权价"}).to_csv().encode("gbk")]
    ),
    st.lists(st.tuples(st.integers(0, 10**4), st.integers(0, 255)), min_size=1, max_size=4),
)
def test_files_with_altered_bytes(data, changes):
    damaged = bytearray(data)
    for position, byte in changes:
        damaged[position % len(data)] = byte
    read_or_refuse(bytes(damaged))
