"""What a table contradicts or leaves unread is said, and the advice in each warning gives the right chain."""

import ast
import io
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from quote_fixtures import CHAIN, DIVIDEND, PLAIN, RATE, SPOT, assert_is_chain, chain, occ, read, rows_of, workbook

DAYS = (PLAIN.expiry - PLAIN.date).dt.days
SYMBOLS = [occ(row, "SPXW") for row in CHAIN.itertuples()]
UNDATED = PLAIN.drop(columns="expiry")
CALLS = CHAIN[CHAIN.kind == "call"]


def warned(source, match, **arguments):
    """The quotes, and the first `columns` that the warning offers."""
    with pytest.warns(RuntimeWarning, match=match) as caught:
        quotes = read(source, **arguments)
    message = str(caught[0].message)
    assert message in quotes.assumptions
    offered = re.search(r"columns=(\{.*?\})", message)
    return quotes, offered and ast.literal_eval(offered[1])


def test_dates_overrule_years_that_contradict_them():
    table = PLAIN.assign(time_to_expiry=DAYS / 252)
    quotes, columns = warned(table, "gives 236.1 days to expiry in row 18, but the dates give 163")
    assert_is_chain(quotes)
    assert_allclose(read(table, columns=columns).maturity, DAYS / 252)
    assert_allclose(read(PLAIN.assign(ttm=DAYS / 365.25)).maturity, DAYS / 365.25)


def test_dates_overrule_tenors_unless_those_are_named():
    table = PLAIN.assign(tenor=np.where(DAYS < 100, "1M", "1Y"))
    quotes, columns = warned(table, "'tenor' gives 365 days")
    assert_is_chain(quotes)
    assert set(read(table, columns=columns).maturity.values) == {1 / 12, 1}
    assert_is_chain(read(PLAIN.assign(tenor=np.where(DAYS < 100, "2M", "6M"))))


def test_days_that_contradict_the_dates_are_recorded():
    quotes = read(PLAIN.assign(dte=DAYS * 5 // 7))
    assert_is_chain(quotes)
    assert "but the dates give 163" in quotes.assumptions


@pytest.mark.parametrize(
    ("table", "match"),
    [
        (PLAIN.drop(columns=["date", "expiry"]).assign(years=DAYS / 252, days=DAYS), "but 'days' gives 163"),
        (PLAIN.assign(rate=0.01), "stated rate is 1.00% but put-call parity gives 4.00%"),
        (PLAIN.assign(forward=SPOT), "forward of 4000 but put-call parity gives 4044.9"),
        (PLAIN.assign(spot=SPOT, div_yield=0.06), "stated carry gives a forward"),
        ("Spot,4000\nDividend,6%\n" + PLAIN.to_csv(index=False), "stated carry gives a forward"),
        (PLAIN.assign(symbol=SYMBOLS, kind=PLAIN.kind.mask(PLAIN.index == 0, "put")), "'kind' contradicts the symbol"),
        (PLAIN.assign(symbol=SYMBOLS, expiry=PLAIN.expiry + pd.Timedelta(days=7)), "'expiry' contradicts the symbol"),
        (UNDATED.assign(symbol=SYMBOLS, maturity=PLAIN.expiry + pd.Timedelta(days=7)), "'maturity' contradicts"),
        (PLAIN.rename(columns={"bid": "px_bid", "ask": "px_ask"}).assign(last=CHAIN.mid + 1), "may hold bids and asks"),
    ],
    ids=lambda value: value[:25] if isinstance(value, str) else "",
)
def test_the_advice_of_a_warning_gives_the_chain(table, match):
    assert_is_chain(read(table, columns=warned(table, match)[1]))


def test_the_callers_carry_is_used_but_questioned():
    assert_allclose(warned(PLAIN, "leave rate out", rate=0.0)[0].discount, 1)
    quotes = warned(PLAIN, "leave dividend out", spot=SPOT, dividend=0.06)[0]
    assert_allclose(quotes.forward, SPOT * np.exp((RATE - 0.06) * quotes.maturity), rtol=1e-7)
    assert "stated carry" in read(PLAIN, spot=SPOT * 1.003, dividend=DIVIDEND).assumptions


@pytest.mark.parametrize(
    ("columns", "arguments"),
    [
        ({"usd_rate": RATE}, {"spot": SPOT, "dividend": DIVIDEND}),
        ({"FwdLevel": CALLS.forward}, {"spot": SPOT, "rate": RATE}),
        ({"est_div": DIVIDEND}, {"spot": SPOT, "rate": RATE}),
    ],
)
def test_an_unread_column_that_looks_like_carry(columns, arguments):
    table = CALLS[list(PLAIN)].assign(**columns)
    offered = warned(table, f"'{next(iter(columns))}' may hold", **arguments)[1]
    assert_is_chain(read(table, columns=offered, **arguments), CALLS)
    assert "may hold" not in read(table, columns=dict.fromkeys(offered), **arguments).assumptions


def test_columns_that_only_share_letters_with_a_role_are_left_in_peace():
    table = PLAIN.drop(columns=["bid", "ask"]).assign(mid=CHAIN.mid, strategy=1, bid_size=3, forwardPE=20, task=2)
    assert_is_chain(read(table))


@pytest.mark.parametrize("titled", [True, False])
def test_sheets_of_different_days(titled):
    rows = rows_of(PLAIN.drop(columns="date").assign(years=CHAIN.t))
    stale = rows_of(PLAIN.drop(columns="date").assign(years=CHAIN.t + 1 / 365, bid=0.5))
    sheets = {"2024-01-16": stale, "2024-01-17": rows}
    book = workbook(
        **{f"Sheet{i}": [["Date", day], *sheets[day]] for i, day in enumerate(sheets)} if titled else sheets
    )
    with pytest.raises(ValueError, match="2 quote dates"):
        read(book)
    assert_is_chain(read(book, quote_date="2024-01-17"))


@pytest.mark.parametrize("columns", [["expiry"], ["t"], []])
def test_sheets_named_for_their_expiries_are_of_one_day(columns):
    sheets = {f"{day:%F}": rows[["strike", "kind", "bid", "ask", *columns]] for day, rows in CHAIN.groupby("expiry")}
    assert_is_chain(read(workbook(**sheets), quote_date="2024-01-17"))


def test_skipped_sheets():
    book = workbook(Quotes=PLAIN, More=PLAIN.rename(columns={"strike": "level"}), Notes=[["Synthetic"]])
    quotes = warned(book, "sheet 'More' holds numbers")[0]
    assert "sheet 'Notes' holds no quotes" in quotes.assumptions
    opened, file = openpyxl.load_workbook(io.BytesIO(book)), io.BytesIO()
    opened["More"].sheet_state = "hidden"
    opened.save(file)
    assert "sheet 'More' is hidden" in read(file.getvalue()).assumptions


@pytest.mark.parametrize("in_coins", [False, True])
@pytest.mark.parametrize("n_tight", [1, 3])
@pytest.mark.parametrize("seed", range(4))
def test_wide_quotes_cannot_move_the_forward_outside_the_tight_ones(seed, n_tight, in_coins):
    rng, rows = np.random.default_rng(seed), chain(pd.to_datetime(["2024-06-28"]), range(3800, 4201, 25), rate=0.0)
    tight = rows.strike.isin(rng.choice(rows.strike.unique()[5:12], n_tight, replace=False)) | (rows.kind == "put")
    table = rows[list(PLAIN)].assign(ask=rows.ask + ~tight * rng.uniform(20, 30, len(rows)))
    if in_coins:
        symbols = [f"BTC-28JUN24-{row.strike:g}-{row.kind[0]}" for row in rows.itertuples()]
        table = table.assign(symbol=symbols, bid=table.bid / rows.forward, ask=table.ask / rows.forward)
    assert_allclose(read(table, rate=0.0, exercise="european").forward, rows.forward.iloc[0], atol=0.5)


def test_one_stale_tight_pair_does_not_overrule_the_rest():
    shift = np.where(PLAIN.index == 8, 30, 0)
    narrowing = np.where(PLAIN.index.isin([8, 9]), 0.24, 0)
    quotes = read(PLAIN.assign(bid=PLAIN.bid + shift + narrowing, ask=PLAIN.ask + shift - narrowing))
    assert_allclose(quotes.forward, CHAIN.forward, rtol=1e-8)


@pytest.mark.parametrize(("true", "false"), [(1, -1), (-1, 0), ("+1", "-1.0")])
@pytest.mark.parametrize("kind", ["call", "put"])
def test_the_other_flags_say_what_minus_one_means(kind, true, false):
    flags = np.where(PLAIN.kind == kind, true, false)
    assert_is_chain(read(PLAIN.drop(columns="kind").assign(**{f"is_{kind}": flags})))


def test_one_heading_for_two_roles_is_reported():
    with pytest.warns(RuntimeWarning, match="'X' for two roles"):
        quotes = read(PLAIN.assign(X=RATE), columns={"dividend": "X", "rate": "X"})
    assert_is_chain(quotes)


def test_an_fx_expiry_that_is_quoted_twice_keeps_both_smiles():
    quotes = read(io.StringIO("Tenor,ATM,25D RR,25D BF\n1M,8,-1,0.2\n1M,10,-1.6,0.3\n"), spot=1.1)
    assert_allclose(np.sort(100 * quotes.mid_vol), [7.7, 8, 8.7, 9.5, 10, 11.1])


@pytest.mark.parametrize("ticker", ["SUM", "NOTE"])
@pytest.mark.parametrize("form", ["ticker", "ticker without a date for the expiry", "symbol"])
def test_a_ticker_that_reads_like_a_total_is_an_option(ticker, form):
    table = PLAIN.copy()
    if form == "symbol":
        table.insert(0, "symbol", [occ(row, ticker.ljust(6)) for row in CHAIN.itertuples()])
    else:
        table.insert(0, "ticker", ticker)
    if form == "ticker without a date for the expiry":
        table = table.drop(columns="expiry").assign(days=DAYS)
    footer = ",".join({"strike": "144000", table.columns[0]: "Total"}.get(name, "") for name in table.columns)
    quotes = read(table.to_csv(index=False) + footer, exercise="european")
    assert_allclose(np.sort(quotes.bid), np.sort(PLAIN.bid))


def test_asian_options_are_not_taken_for_american_ones():
    with pytest.warns(RuntimeWarning, match="the style 'asian', but only European and American"):
        quotes = read(PLAIN.assign(style="Asian"))
    assert_is_chain(quotes)
