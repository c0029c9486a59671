"""Vendors' files, which may not be redistributed, against the forwards published with them."""

import os
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import ndtr

from roughrde import estimate_hurst, forward_variance, read_quotes, select_quotes

FOLDER = Path(os.environ.get("ROUGHRDE_MARKET_DATA", ""))
pytestmark = pytest.mark.skipif(not os.environ.get("ROUGHRDE_MARKET_DATA"), reason="ROUGHRDE_MARKET_DATA is not set")

# Arguments, rows and front forward. Where only a spot is published, it bounds the forward more loosely.
FILES = {
    "surfaces/paper_slice": ({"spot": 179.83}, 41, 179.83),
    "surfaces/spx_20230215": ({}, 7423, 4146.74),
    "surfaces/spx_20170519": ({}, 3826, 2381.27),
    "chains/cboe_spx_20220610": ({}, 19_670, None),
    "chains/cboe_old_spx_20110124": ({}, 1920, None),
    "chains/optionmetrics_spx_20150819": ({}, 8640, 2082.85),
    "chains/yfinance_spx_20260130": ({"quote_date": "2026-01-30"}, 13_266, 6936.35),
    "chains/optionsdx_aapl_20160104_05": ({"quote_date": "2016-01-04", "exercise": "american"}, 1142, None),
    "chains/nse_nifty_202512": ({"quote_date": "2025-12-04", "expiry": "2025-12-09"}, 170, 26_070.9),
    "chains/yahoo_spx": ({}, 17_193, None),
}
SURFACES = ["surfaces/spx_20230215", "surfaces/spx_20170519"]


@cache
def real(name):
    return read_quotes(next(FOLDER.glob(f"{name}.*")), **FILES[name][0])


@pytest.mark.parametrize("name", FILES)
def test_front_forward_and_count(name):
    quotes, (_, n_rows, forward) = real(name), FILES[name]
    expected = pytest.approx(forward, rel=5e-4) if forward else pytest.approx(quotes.spot, rel=3e-3)
    assert quotes.forward.values[0] == expected
    rejected = sum(count for reason, count in quotes.attrs.items() if reason.startswith("rejected_"))
    assert quotes.sizes["quote"] + rejected == n_rows
    assert rejected < n_rows / 4
    assert 0 < min(forward_variance(quotes).values) <= max(forward_variance(quotes).values) < 0.3


def test_the_authors_slice_is_kept_whole():
    quotes = real("surfaces/paper_slice")
    assert_array_equal(quotes.mid, pd.read_csv(FOLDER / "surfaces/paper_slice.csv").midPrice)
    assert (set(quotes.kind.values), set(quotes.discount.values)) == ({"call"}, {1})
    assert set(quotes.forward.values) == {179.83}


@pytest.mark.parametrize("name", SURFACES)
def test_prices_match_the_call_prices_in_the_file(name):
    quotes = real(name)
    theirs = pd.read_csv(FOLDER / f"{name}.csv").dropna(subset=["Bid", "Ask"]).sort_values(["Texp", "Strike"])
    assert_allclose(
        (quotes.bid + quotes.ask) / 2 + np.maximum(quotes.forward - quotes.strike, 0),
        theirs.CallMid,
        rtol=1e-8,
    )


@pytest.mark.parametrize("name", SURFACES)
def test_benchmark_selection(name):
    chosen = select_quotes(real(name), maturities=[7 / 365, 14 / 365, 1 / 12, 2 / 12, 0.25, 0.5, 1], per_maturity=15)
    assert np.unique(chosen.maturity, return_counts=True)[1].tolist() == [15] * 7
    assert_array_equal(chosen.kind == "call", chosen.strike >= chosen.forward)
    s = chosen.mid_vol * np.sqrt(chosen.maturity)
    delta = ndtr(np.log(chosen.forward / chosen.strike) / s + s / 2).values.reshape(7, 15)
    assert np.all((delta[:, 0] > 0.9) & (delta[:, 0] <= 0.95) & (delta[:, -1] >= 0.05) & (delta[:, -1] < 0.12))
    assert len(forward_variance(chosen).values) == 7


@pytest.mark.parametrize("name", SURFACES)
def test_hurst_matches_a_fit_to_finite_difference_skews(name):
    rows = pd.read_csv(FOLDER / f"{name}.csv").dropna().query("Texp <= 0.5")
    skews = {}
    for t, smile in rows.groupby("Texp"):
        k, vol = np.log(smile.Strike / smile.Fwd), (smile.Bid + smile.Ask) / 2
        step = 0.3 * np.interp(0, k, vol) * np.sqrt(t)
        skews[t] = (np.interp(-step, k, vol) - np.interp(step, k, vol)) / (2 * step)
    slope = np.polyfit(np.log(list(skews)), np.log(list(skews.values())), 1)[0]
    assert estimate_hurst(real(name)) == pytest.approx(slope + 0.5, abs=0.02)


def test_morning_and_afternoon_settlements_stay_apart():
    days = np.unique(real("chains/cboe_spx_20220610").maturity) * 365
    assert_allclose(days[:6], [3, 4, 5, 6, 7 - 6.5 / 24, 7])


def at_the_money(quotes, days, kind):
    smile = quotes.isel(quote=(abs(365 * quotes.maturity - days) < 0.1) & (quotes.kind == kind))
    return float(np.interp(smile.forward[0], smile.strike, smile.mid_vol)), smile.isel(quote=0)


def test_american_quotes_give_the_treasury_rate_and_one_smile():
    quotes = read_quotes(FOLDER / "chains/alphavantage_aapl_20250314.csv", quote_date="2025-03-14")
    for days in (42, 371, 672):
        (call, first), (put, _) = (at_the_money(quotes, days, kind) for kind in ("call", "put"))
        assert call == pytest.approx(put, abs=0.002)
        assert -np.log(first.discount) / first.maturity == pytest.approx(0.042, abs=0.006)


def test_an_unmarked_american_chain_is_noticed():
    with pytest.warns(RuntimeWarning, match="look American"):
        read_quotes(FOLDER / "chains/optionsdx_aapl_20160104_05.csv", quote_date="2016-01-04")


def test_nested_json_with_numbers_as_text():
    quotes = read_quotes(FOLDER / "chains/bybit_eth_20231006.json")
    vol, first = at_the_money(quotes, 13.3, "put")
    assert (quotes.quotes_read, quotes.quote_date) == (406, "2023-10-06 23:55 UTC+0")
    assert (first.forward, vol) == (1644.97, pytest.approx(0.269, abs=0.003))


def test_vix_options_keep_their_name_and_their_futures():
    quotes = read_quotes(FOLDER / "chains/cboe_vix_20230703.csv", quote_date="2023-07-03", spot=13.57)
    assert quotes.underlying == "VIX"
    assert quotes.forward[-1] > 14.5
