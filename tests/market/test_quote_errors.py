"""An ambiguous, incomplete or oversized table gets a message, and the argument that it names settles it."""

import gzip
import sys
import zipfile

import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from quote_fixtures import CHAIN, PLAIN, TODAY, assert_is_chain, chain, lines, occ, read

from roughrde import read_quotes
from roughrde._market.tables import limits

CSV = PLAIN.to_csv(index=False)
FIRST = CHAIN[CHAIN.t == CHAIN.t.min()]


@pytest.mark.parametrize(
    ("source", "message", "arguments"),
    [
        (PLAIN.drop(columns="date"), "Pass quote_date=", {"quote_date": TODAY}),
        (
            pd.concat([PLAIN, PLAIN.assign(date="2024-01-18", bid=1.0)]),
            "2 quote dates: 2024-01-17, 2024-01-18.*quote_date=",
            {"quote_date": "17 Jan 2024"},
        ),
        (
            pd.concat([PLAIN.assign(date="2024-01-17 16:00"), PLAIN.assign(date="2024-01-17 10:00", bid=1.0)]),
            "more than once.*quote_date",
            {"quote_date": "2024-01-17 16:00"},
        ),
        (
            pd.concat([PLAIN.assign(ticker="XYZ"), PLAIN.assign(ticker="ABC", bid=1.0)]),
            "2 underlyings.*underlying=",
            {"underlying": "xyz"},
        ),
        (
            PLAIN.rename(columns={"strike": "Level"}),
            "no column of strikes.*'Level'",
            {"columns": {"strike": "level"}},
        ),
        (PLAIN.rename(columns={"strike": "Level"}), "columns=", {"columns": {"Level": "strike"}}),
        (
            PLAIN.assign(expiry=PLAIN.expiry.dt.strftime("%d-%m-%y"), date="17-01-24"),
            "dayfirst=",
            {"dayfirst": True},
        ),
    ],
)
def test_the_named_argument_settles_it(source, message, arguments):
    with pytest.raises(ValueError, match=message):
        read(source)
    assert_is_chain(read(source, **arguments))


@pytest.mark.parametrize("expiry", ["2024-03-28", 71 / 365, "71d"])
def test_expiry_supplies_or_chooses(expiry):
    undated = PLAIN.loc[FIRST.index].drop(columns="expiry")
    with pytest.raises(ValueError, match="Pass expiry="):
        read(undated)
    assert_is_chain(read(undated, expiry=expiry), FIRST)
    assert_is_chain(read(PLAIN, expiry=expiry), FIRST)


def test_day_or_month_first():
    text = "date,expiry,strike,iv,forward\n01/02/2024,03/04/2024,100,0.2,100"
    with pytest.raises(ValueError, match=r"'01/02/2024' in line 2, column 'date', .* dayfirst=True"):
        read(text)
    assert [read(text, dayfirst=first).maturity.item() * 365 for first in (True, False)] == [62, 62]
    assert [read(text, dayfirst=first).quote_date for first in (True, False)] == ["2024-02-01", "2024-01-02"]


def test_symbols_prove_the_order_of_day_and_month():
    rows = chain(pd.to_datetime(["2024-04-05"]))
    text = lines(lambda r: f"{occ(r)},05/04/2024,{r.bid},{r.ask}", "symbol,expiry,bid,ask", rows)
    assert_is_chain(read(text, quote_date=TODAY), rows)


def test_decimal_mark_or_grouping():
    text = "years;strike;iv;forward\n1;1,250;20%;1,250"
    with pytest.raises(ValueError, match="decimal="):
        read(text)
    assert [read(text, decimal=mark).strike.item() for mark in ".,"] == [1250, 1.25]


def test_vols_or_prices():
    table = {"maturity": 0.5, "strike": [105, 110, 115], "bid": [0.2, 0.19, 0.18], "ask": [0.21, 0.2, 0.19]}
    with pytest.raises(ValueError, match=r"could be prices or implied vols. Pass quoted_as"):
        read(table, spot=100)
    assert_allclose(read(table, spot=100, quoted_as="vol").bid_vol, table["bid"])
    assert_allclose(read(table, spot=100, quoted_as="price").bid, table["bid"])


def test_kind_and_spot_of_a_single_price():
    table = {"maturity": 1, "strike": 100, "price": 8}
    with pytest.raises(ValueError, match="Pass kind="):
        read(table, spot=100)
    with pytest.raises(ValueError, match="Pass spot"):
        read(table, kind="put")
    assert read(table, spot=100, kind="put").kind.item() == "put"


def test_unit_of_whole_maturities():
    table = {"T": [7, 14], "strike": 100, "iv": 0.2, "forward": 100}
    with pytest.raises(ValueError, match="days, months or years"):
        read(table)
    assert_allclose(read(table, columns={"days": "T"}).maturity * 365, [7, 14])


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("", "empty"),
        (CSV.splitlines()[0], "no row with a strike"),
        (CSV.replace("3700.0", "37OO", 1), "'37OO' in line 4 is not a number"),
        (CSV.replace("put", "putt", 1), "'putt' in line 3, column 'kind'"),
        (CSV.replace("2024-03-28", "2024-02-30", 1), "'2024-02-30' in line 2"),
        (CSV.replace("2024-03-28", "Mar 2024"), "not a date with a day"),
        (CSV + "2024-01-17,2024-03-28,3650,call,=1+1,5", r"'1\+1' in line 38, column 'bid'"),
        (CSV + "2024-01-17,2024-03-28,3,650,call,4,5", "7 cells in line 38 but 6 headings"),
        ("T,K,iv,F\nabout 1,1,.2,1\n1,2,.2,1\n1,3,.2,1", "'about 1' in line 2, column 'T', is not a finite"),
        ("dte,K,iv,F\n5,100,1e300,100", "1 out of bounds"),
        ("dte,K,iv,F\n5,100,.2,1e-200", "nearest is 100, for a forward of 1e-200"),
        ("dte,K,iv,F\n5,100,.2,1e-200\n6,100,1e300,100", "2 out of bounds"),
        (CSV.replace("put", '"put', 1), "line 3 .* never closed"),
        (PLAIN.drop(columns="ask"), "both a bid and an ask"),
        (PLAIN.assign(date="2025-01-17"), "all 36 have expired"),
        (PLAIN.assign(bid=1e4, spot=4000), "No quote is usable: each that has two sides is crossed"),
        ({"strike": [1, 2], "price": [1, 2, 3]}, "'strike' has 2, 'price' has 3"),
        ('{"strike": [1}', "not valid JSON at line 1, column 14"),
        ("<html> <table>", "HTML or XML"),
        (b"PAR1\x15\x04\0\0\x15" * 9, "Parquet file cannot be read"),
        (b"\x15\x04\0\0\x15" * 9, "neither text nor"),
        (b"PK\x03\x04 cut short", "cannot be unpacked"),
        (b"\xd0\xcf\x11\xe0 cut short", "workbook cannot be read"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_faults_are_located(source, message):
    with pytest.raises(ValueError, match=message):
        read(source)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"spot": -1}, "spot must be"),
        ({"rate": 5}, "0.05 for 5%"),
        ({"dividend": 0.01}, "Pass spot too"),
        ({"quote_date": "today"}, "quote_date must be a date"),
        ({"quote_date": "2024-01-18"}, "Choose from 2024-01-17"),
        ({"expiry": "2024-01-18"}, "2024-03-28"),
        ({"quoted_as": "vols"}, "Did you mean 'vol'"),
        ({"columns": {"strik": "K"}}, "Did you mean 'strike'"),
        ({"columns": {"strike": "strikke"}}, "Did you mean 'strike'"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        read(PLAIN, **arguments)


def test_sources_that_are_no_local_table(tmp_path):
    with pytest.raises(ValueError, match="Download it"):
        read_quotes("https://example.invalid/chain.csv")
    with pytest.raises(FileNotFoundError):
        read_quotes(tmp_path / "absent.csv")
    with pytest.raises(TypeError, match="source must be"):
        read_quotes(42)


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    PLAIN.to_excel(tmp_path / "chain.xlsx")
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match=r"roughrde\[excel\]"):
        read_quotes(tmp_path / "chain.xlsx")


def test_huge_files_and_bombs_meet_the_limit(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(limits.MAX_BYTES + 1)
    zeros = bytes(limits.MAX_BYTES + 1)
    (tmp_path / "bomb.gz").write_bytes(gzip.compress(zeros, 1))
    with zipfile.ZipFile(tmp_path / "bomb.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", zeros)
    for name in ("huge.csv", "bomb.gz", "bomb.xlsx"):
        with pytest.raises(ValueError, match="limit of 64 MiB"):
            read_quotes(tmp_path / name)


@pytest.mark.parametrize(
    ("text", "what"),
    [
        (CSV + "\n" * 1_000_001, "rows"),
        (CSV + "x," * 1001, "columns"),
        (CSV + "note\n" * 10_001, "rows that"),
    ],
    ids=["rows", "columns", "notes"],
)
def test_limits_on_shape(text, what):
    with pytest.raises(ValueError, match=f"limit of .* {what}"):
        read(text)


def test_a_workbook_with_one_distant_cell_meets_the_limit(tmp_path):
    book = openpyxl.Workbook()
    book.active["XFD3"] = 1
    book.save(tmp_path / "wide.xlsx")
    with pytest.raises(ValueError, match="limit of 1,000 columns"):
        read_quotes(tmp_path / "wide.xlsx")


def test_wide_rows_of_text_meet_a_limit():
    with pytest.raises(ValueError, match="limit of 100,000 cells in rows that hold no quote"):
        read(CSV + ("x," * 900 + "\n") * 120)


def test_swapped_bids_and_asks_are_named_with_a_fix_that_works():
    swapped = PLAIN.rename(columns={"bid": "Ask", "ask": "Bid"})
    with pytest.raises(ValueError, match=r"crossed.*columns=\{'bid': 'Ask', 'ask': 'Bid'\}"):
        read(swapped)
    assert_is_chain(read(swapped, columns={"bid": "Ask", "ask": "Bid"}))


def test_a_missing_heading_is_shown_as_the_caller_wrote_it():
    with pytest.raises(ValueError, match="the heading 'K',"):
        read(CSV, columns={"strike": "K"})


def test_labels_that_could_be_days_or_deltas_are_refused():
    for text in (",10D,25D,50D\n0.5,.22,.2,.19\n1,.21,.2,.2", ",0.5,1\n10D,.22,.21\n25D,.2,.2"):
        with pytest.raises(ValueError, match="look like deltas"):
            read(text, spot=1.1)
    assert read("Strike,10D,25D,50D\n0.5,.22,.2,.19\n1,.21,.2,.2", spot=1.1).sizes["quote"] == 6
    assert read(",18D,25D,32D\n0.5,.22,.2,.19\n1,.21,.2,.2", spot=1.1).sizes["quote"] == 6
