"""Underlyings, contract symbols, and headings in Chinese and Japanese."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from quote_fixtures import CHAIN, PLAIN, assert_is_chain, chain, lines, occ, paired_lines, read

from roughrde import black_price, select_quotes

ROWS = list(CHAIN.itertuples())


@pytest.mark.parametrize(
    "symbol",
    [
        lambda r: f"XYZ_{r.expiry:%m%d%y}{r.kind[0]}{r.strike:g}",
        lambda r: f"XYZ_{r.expiry:%y%m%d}{r.kind[0]}{r.strike:g}",
        lambda r: f"XYZ US {r.expiry.month}/{r.expiry:%d/%Y} {r.kind[0]}{r.strike:g} Index",
        lambda r: f"XYZ {r.expiry:%m/%d/%Y} {r.strike:.2f} {r.kind[0]}",
        lambda r: f"XYZ {r.expiry:%b %d %Y} ${r.strike:g} {r.kind} (Weekly)",
        lambda r: f"XYZ{r.expiry:%d%b%y}{r.kind[0]}{r.strike:g}",
    ],
)
def test_symbols_give_the_contract_and_the_underlying(symbol):
    quotes = read(lines(lambda r: f"{symbol(r)},{r.bid},{r.ask}", "ticker,bid,ask"), quote_date="2024-01-17")
    assert_is_chain(quotes)
    assert quotes.underlying == select_quotes(quotes).underlying == "XYZ"


@pytest.mark.parametrize("heading", ["symbol", "ticker"])
@pytest.mark.parametrize(
    "symbol",
    [
        lambda r: f"XYZ{'CFOR'[2 * (r.kind == 'put') + (r.expiry.month == 6)]}2824{r.strike:.0f}.U",
        lambda r: f"cu{r.expiry:%y%m}{r.kind[0].upper()}{r.strike:.0f}",
        lambda r: f"{10004500 + r.Index}.SH",
    ],
)
def test_symbols_that_cannot_be_parsed_are_not_underlyings(symbol, heading):
    assert_is_chain(read(PLAIN.assign(**{heading: list(map(symbol, ROWS))})))


def test_unparsed_symbols_still_keep_two_underlyings_apart():
    other = chain(strikes=[9000])[list(PLAIN)]
    parts = [
        table.assign(symbol=[f"{name}/{i}" for i in table.index]) for name, table in (("XYZ", PLAIN), ("AB", other))
    ]
    with pytest.raises(ValueError, match=r"2 underlyings: \['AB', 'XYZ'\]"):
        read(pd.concat(parts))
    assert_is_chain(read(pd.concat(parts), underlying="XYZ"))


def test_a_symbol_can_be_ignored():
    assert_is_chain(read(PLAIN.assign(symbol=[occ(r, f"X{r.Index}") for r in ROWS]), columns={"symbol": None}))


def test_prices_in_coins_are_noticed_without_symbols():
    rows = chain(rate=0.0, strikes=range(3800, 4201, 100))
    assert_is_chain(read(rows[list(PLAIN)].assign(bid=rows.bid / rows.forward, ask=rows.ask / rows.forward)), rows)


def vix_chain():
    table = pd.DataFrame([(d, k, c) for d in (30, 60, 90) for k in (14, 16, 18) for c in ("call", "put")])
    table.columns = ["days", "strike", "kind"]
    table["mid"] = black_price(15 + table.days / 30, table.strike, table.days / 365, 0.8, kind=table.kind)
    return table


@pytest.mark.parametrize(
    ("source", "arguments"),
    [
        (lambda table: table.assign(root="VIXW", underlying_price=13, dividend=0), {}),
        (lambda table: table, {"underlying": "^vix", "spot": 13}),
        (lambda table: "VIX (Cboe Volatility Index),13,+0.2\n" + table.to_csv(index=False), {}),
    ],
)
def test_a_vix_forward_never_comes_from_the_index(source, arguments):
    table = vix_chain()
    quotes = read(source(table[(table.days < 90) | (table.kind == "call")]), **arguments)
    assert_allclose(quotes.forward, [16] * 6 + [17] * 6)
    assert (quotes.underlying, quotes.spot, quotes.rejected_incomplete) == ("VIX", 13, 3)


def test_the_vix_in_a_title_does_not_rename_options_on_an_index():
    assert "underlying" not in read("VIX Index\n" + PLAIN.to_csv(index=False)).attrs


def long_table(header, call, put):
    kinds = {"call": call, "put": put}
    return lines(lambda r: f"2024年1月17日,{r.expiry:%Y/%m/%d},{r.strike},{kinds[r.kind]},{r.bid},{r.ask}", header)


EASTERN = [
    ("gbk", long_table("日期,到期日,行权价,期权名称,买价,卖价", "50ETF购3月", "50ETF沽3月")),
    ("gbk", long_table("交易日期,到期日,行权价(元),认购认沽,买一价,卖一价", "认购", "认沽")),
    ("big5", long_table("交易日期,到期日,履約價,買賣權,最後最佳買價,最後最佳賣價", "買權", "賣權")),
    ("cp932", long_table("取引日,満期日,権利行使価格,プットコール,買気配,売気配", "コール", "ﾌﾟｯﾄ")),
    (
        "gbk",
        paired_lines(
            lambda c, p: f"{c.expiry:%F}|{c.bid}|{c.ask}|{c.strike}|{p.bid}|{p.ask}",
            "日期:2024-01-17\n到期日|看涨合约-买价|看涨合约-卖价|行权价|看跌合约-买价|看跌合约-卖价",
        ),
    ),
    (
        "gbk",
        "日期:2024-01-17\n认沽,,行权价,认购\n代码,最新价,,代码,最新价\n"
        + "".join(
            paired_lines(lambda c, p: f"1.SH,{p.mid},{c.strike},2.SH,{c.mid}", f"{day:%Y年%m月}(到期日{day:%F})", rows)
            for day, rows in CHAIN.groupby("expiry")
        ),
    ),
]


@pytest.mark.parametrize(("encoding", "text"), EASTERN, ids=range(len(EASTERN)))
def test_east_asian_encodings_and_headings(encoding, text):
    assert_is_chain(read(text.encode(encoding)))
    assert_is_chain(read(text))


@pytest.mark.parametrize(
    ("encoding", "heading"), [("gbk", "敲定水平"), ("cp932", "ストライク"), ("cp1252", "Ausübung")]
)
def test_an_unknown_heading_is_shown_legibly_and_can_be_named(encoding, heading):
    data = PLAIN.rename(columns={"strike": heading}).to_csv(index=False).encode(encoding)
    with pytest.raises(ValueError, match=heading):
        read(data)
    assert_is_chain(read(data, columns={"strike": heading}))
