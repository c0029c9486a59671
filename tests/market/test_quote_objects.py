"""Quotes that come as xarray, pandas and NumPy objects, whose conversions add or lose things."""

import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from roughrde import read_quotes, select_quotes

TABLE = {"strike": [90, 100, 110], "implied_vol": 0.2, "forward": 100}
QUOTES = read_quotes(TABLE | {"maturity": 0.5})
VOLS = QUOTES[["maturity", "strike", "kind", "forward", "mid_vol"]]


@pytest.mark.parametrize(
    "convert",
    [
        lambda vols: vols,
        lambda vols: vols.rename(quote="price"),
        lambda vols: vols.assign_coords(quote=[5, 7, 9]),
        lambda vols: vols.assign_coords(quote=["low", "middle", "high"]),
        lambda vols: vols.to_dataframe(),
        lambda vols: vols.to_dataframe().reset_index().rename(columns=str.title),
        lambda vols: io.StringIO(vols.to_dataframe().set_axis([4, 6, 6]).to_csv(index_label="quote")),
        lambda vols: io.StringIO(vols.to_dataframe().to_csv()),
    ],
)
def test_row_numbers_are_not_taken_for_quotes(convert):
    assert_allclose(read_quotes(convert(VOLS)).mid_vol, [0.2] * 3)


def test_a_column_of_prices_may_be_headed_quote():
    table = {"maturity": 0.5, "strike": [90, 100, 110], "kind": "put", "quote": [2, 6, 12], "forward": 100}
    for beside in ({}, {"vol": [35, 120, 14]}, {"last": [3, 7, 13]}):
        assert read_quotes(table | beside).mid.values.tolist() == [2, 6, 12]


def test_an_index_named_quote_may_hold_symbols_or_strikes():
    frame = VOLS.to_dataframe()
    symbols = pd.Index(["ABC240915P00090000", "ABC240915C00100000", "ABC240915C00110000"], name="quote")
    by_symbol = read_quotes(frame[["forward", "mid_vol"]].set_axis(symbols), quote_date="2024-03-15")
    by_strike = read_quotes(frame.set_index("strike").rename_axis("quote"), columns={"strike": "quote"})
    assert by_symbol.strike.values.tolist() == by_strike.strike.values.tolist() == [90, 100, 110]


def test_a_single_quote_is_a_table():
    assert_allclose(read_quotes(QUOTES.isel(quote=1)).mid, [QUOTES.mid[1]])


@pytest.mark.parametrize(
    ("span", "years"),
    [(np.timedelta64(73, "D"), 0.2), (np.timedelta64(73, "D").astype("m8[ns]"), 0.2), (np.timedelta64(3, "M"), 0.25)],
)
def test_numpy_timedeltas(span, years):
    assert_allclose(read_quotes(TABLE, expiry=span, quote_date="2024-03-15").maturity, years)
    assert_allclose(read_quotes(TABLE | {"maturity": np.full(3, span)}).maturity, years)


def test_a_masked_quote_is_missing():
    quotes = read_quotes(TABLE | {"maturity": 0.5, "implied_vol": np.ma.array([0.2, 0.9, 0.2], mask=[0, 1, 0])})
    assert (quotes.strike.values.tolist(), quotes.rejected_unquoted) == ([90, 110], 1)


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_stored_quotes_are_opened_by_xarray_and_a_selection_outlives_their_file(engine, tmp_path):
    QUOTES.to_netcdf(path := tmp_path / "quotes.nc", engine=engine)
    with pytest.raises(ValueError, match=r"xarray\.load_dataset"):
        read_quotes(path)
    with xr.open_dataset(path, engine=engine) as opened:
        chosen = select_quotes(opened)
    path.unlink()
    xr.testing.assert_equal(chosen, select_quotes(QUOTES))
